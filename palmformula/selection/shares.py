"""What a part of the rows keeps of the tested columns, once it has its own controls' coefficients.

With `[Z, X]` a part's rows, its share is the Schur complement `B = X*X - X*Z (Z*Z)^+ Z*X`. The
searches maximise the sum of `log det(I + a B)` over the parts. To second order that is
`a (f - a f^2 / 2 df)`, with `f` the sum of the shares and `df` their effective number.
"""

import math

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled
from palmformula.selection.closed_power import Hermitians

# A ridge stands in for the pseudo-inverse: it needs no pivots, and ignores the basis of Z.
RIDGE = 1e-12
_SAME_SIZE = 1e-9


def shares_of(grams: Hermitians, n_controls: int) -> Hermitians:
    """The share of each Gram matrix of `[Z, X]` in a stack."""
    controls, cross = grams[:, :n_controls, :n_controls], grams[:, :n_controls, n_controls:]
    slopes = np.linalg.solve(controls + RIDGE * np.eye(n_controls), cross)
    explained = (cross + RIDGE * slopes).conj().transpose(0, 2, 1) @ slopes
    return grams[:, n_controls:, n_controls:] - explained


def steepness_for(alpha: float) -> float:
    """The `a` at which the criterion trades `f` against `df` as a t-test's power does."""
    return 1.6 * max(-math.log(alpha), 1.0)


def order_by_size(columns: Floats, n_controls: int, units: Integers, count: int) -> Integers:
    """The units by falling squared length of X, then of Z, then by rising number."""
    controls, tested = columns[:, :n_controls], columns[:, n_controls:]
    sizes = np.einsum("ij,ij->i", tested, tested)
    sizes += np.einsum("ij,ij->i", controls, controls) * (1e-3 * math.e / max(n_controls, 1))
    sizes = np.bincount(units, sizes, count)
    order = np.argsort(-sizes)
    ranks = np.zeros(count, dtype=np.int64)
    ranks[order[1:]] = np.cumsum(-np.diff(sizes[order]) > _SAME_SIZE * sizes.mean())
    return np.argsort(ranks, kind="stable")


@compiled
def log_volume(gram: Hermitians, width: int, n_controls: int, steepness: float) -> float:
    """`log det(I + a B)`, from the last pivots of `gram + diag(ridge, 1 / a)`.

    The lower triangle is read, and overwritten by the Cholesky factor with its diagonal inverted.
    """
    total = 0.0
    for i in range(width):
        pivot = gram[i, i].real
        for j in range(i):
            value = gram[i, j]
            for p in range(j):
                value -= gram[i, p] * gram[j, p].conjugate()
            value *= gram[j, j].real
            gram[i, j] = value
            pivot -= value.real**2 + value.imag**2
        pivot = max(pivot, 0.0) + (RIDGE if i < n_controls else 1 / steepness)
        gram[i, i] = 1 / math.sqrt(pivot)
        if i >= n_controls:
            total += math.log(steepness * pivot)
    return total
