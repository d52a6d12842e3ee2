"""The weights of the cyclic permutation test, found one Fourier frequency at a time.

Lay the ordered rows out as `cycle_length` segments of `width` rows. A shift rotates the segments,
so a Fourier transform across them splits one regression on all the shifted columns into a small
one for each frequency k > 0. With `r_k` the residual of the tested column on the controls there,

    O*^2 = cycle_length / sum_k |r_k|^-2,

and the transform of the weights is `O* r_k / |r_k|^2`.
"""

import numpy as np
from numpy.typing import NDArray

from palmformula._support.arrays import Floats
from palmformula.geometry.view import NEGLIGIBLE_CONTROL, NEGLIGIBLE_TESTED

Complexes = NDArray[np.complex128]


def spectrum(rows: Floats, cycle_length: int) -> Complexes:
    """Transform across the segments, for the frequencies 1 to `cycle_length // 2`."""
    width = len(rows) // cycle_length
    segments = rows[: cycle_length * width].reshape(cycle_length, width, -1)
    return np.fft.rfft(segments, axis=0)[1:]


def multiplicities(cycle_length: int) -> Floats:
    """Count each frequency of `spectrum` together with its mirror image."""
    frequencies = np.arange(1, cycle_length // 2 + 1)
    return np.where(2 * frequencies == cycle_length, 1.0, 2.0)


def cyclic_weights(rows: Floats, cycle_length: int) -> tuple[float, Floats]:
    """Return O* and the unit weights by segment; both are zero if no weights exist.

    The columns of `rows` are orthonormal, and the last is the tested one.
    """
    transformed = spectrum(rows, cycle_length)
    residuals = np.array([_residual(part[:, -1], part[:, :-1]) for part in transformed])
    lengths = np.linalg.norm(residuals, axis=1)
    width = residuals.shape[1]
    if lengths.min() <= NEGLIGIBLE_TESTED:
        return 0.0, np.zeros((cycle_length, width))
    o_star = float(np.sqrt(cycle_length / (multiplicities(cycle_length) @ lengths**-2)))
    by_frequency = np.vstack([np.zeros(width), o_star * residuals / lengths[:, None] ** 2])
    return o_star, np.fft.irfft(by_frequency, n=cycle_length, axis=0)


def shifted_statistics(weights: Floats, responses: Floats) -> Floats:
    """Return `weights . S_j y` for every shift `j` (rows) and response `y` (columns)."""
    rotating = responses[: weights.size]
    return np.array([np.roll(weights, j, axis=0).ravel() @ rotating for j in range(len(weights))])


def _residual(tested: Complexes, controls: Complexes) -> Complexes:
    directions, sizes, _ = np.linalg.svd(controls, full_matrices=False)
    directions = directions[:, sizes > NEGLIGIBLE_CONTROL]
    return tested - directions @ (directions.conj().T @ tested)
