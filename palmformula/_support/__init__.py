"""Array types, argument checks, limits, compilation and threads, for every stage."""
