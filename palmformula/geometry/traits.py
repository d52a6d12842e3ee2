"""An order of the rows, or of units of them, that no labels and no coding of the design change."""

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula.groups.shuffles import rank_rows


def rank_units(tested: Floats, controls: Floats, units: Integers | None = None) -> Integers:
    """Rank the rows, or their units (-1 for none), by sums of traits, and then by number.

    Both bases are orthonormal. The first traits are a row's share of the tested columns and its
    leverage. The others, their fitted values, tell apart most rows that are equal in both.
    """
    bases = tested, controls
    squares = [np.einsum("ij,ij->i", basis, basis) for basis in bases]
    blend = squares[0] + squares[1] / np.e
    traits = [*squares, *(basis @ (blend @ basis) for basis in bases)]
    if units is not None:
        traits = [np.bincount(units + 1, weights=trait)[1:] for trait in traits]
    sums = np.array(traits, dtype=float).T
    return np.argsort(np.argsort(rank_rows(sums, scale=sums[:, :2].max()), kind="stable"))
