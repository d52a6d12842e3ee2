"""The panels of a result's figure. Each answers one question."""
