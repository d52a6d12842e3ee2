"""Huber regressions on orthonormal rows.

Every step depends on the span of the rows and not on their basis, and both sides start from the
fit that they share. So the comparison is symmetric even where an iteration stops at its cap.
"""

import math

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.compilation import compiled

TUNING = 1.345
_NORMAL_MAD = 0.6744897501960817
# With over half the residuals at zero the MAD collapses; the loss then tends to absolute values.
SCALE_FLOOR = 1e-6
_SCALE_PRECISION = 1e-8
_MAX_ITERATIONS = 200


@compiled
def huber_pairs(
    controls: Floats, directions: Floats, rank: int, response: Floats, tolerance: float, out: Floats
) -> None:
    """Fill `out[draw]` with the threshold, the shared loss and each side's signed gain on it.

    `directions[draw]` has the rows that `PZ` adds to `controls`, then `rank` rows for each side.
    A response that the shared rows fit to within `tolerance` leaves zeros.
    """
    n_controls, n_rows = controls.shape
    moved = directions.shape[1] - 2 * rank
    shared = n_controls + moved
    basis = np.empty((shared + rank, n_rows))
    for j in range(n_controls):
        for i in range(n_rows):
            basis[j, i] = controls[j, i]
    for draw in range(len(directions)):
        for j in range(moved):
            for i in range(n_rows):
                basis[n_controls + j, i] = directions[draw, j, i]
        start = response.copy()
        threshold = fit_with_scale(basis[:shared], start, tolerance)
        if threshold == 0:
            continue
        out[draw, 0] = threshold
        out[draw, 1] = _loss(start, threshold)
        for side in range(2):
            for j in range(rank):
                for i in range(n_rows):
                    basis[shared + j, i] = directions[draw, moved + side * rank + j, i]
            residuals = start.copy()
            _descend(basis, residuals, threshold, -1.0)
            coefficient = 0.0
            for i in range(n_rows):
                coefficient += basis[shared, i] * (start[i] - residuals[i])
            gain = max(out[draw, 1] - _loss(residuals, threshold), 0.0)
            out[draw, 2 + side] = math.copysign(gain, coefficient)


@compiled
def fit_with_scale(basis: Floats, residuals: Floats, tolerance: float) -> float:
    """Turn a response into its Huber residuals, with the scale from their MAD.

    Returns `TUNING` times that scale, or 0 if the fit is exact.
    """
    for row in basis:
        weight = 0.0
        for i in range(len(row)):
            weight += row[i] * residuals[i]
        for i in range(len(row)):
            residuals[i] -= weight * row[i]
    spread = 0.0
    for value in residuals:
        spread += abs(value) / len(residuals)
    if spread <= tolerance:
        return 0.0
    return _descend(basis, residuals, 0.0, SCALE_FLOOR * spread)


@compiled
def _loss(residuals: Floats, threshold: float) -> float:
    total = 0.0
    for i in range(len(residuals)):
        inner = min(abs(residuals[i]), threshold)
        total += inner * (abs(residuals[i]) - 0.5 * inner)
    return total


@compiled
def _descend(basis: Floats, residuals: Floats, threshold: float, floor: float) -> float:
    """Minimise the loss in place, re-estimating the threshold if `floor` is not negative.

    Outliers get `damping` times their usual weight: 0 is Newton's method, which ends in a few
    steps, and 1 is reweighted least squares, which always descends.
    """
    size, n_rows = basis.shape
    by_row = np.empty((n_rows, size))
    for i in range(n_rows):
        for j in range(size):
            by_row[i, j] = basis[j, i]
    scratch, outliers = np.empty(n_rows), np.empty((n_rows, size))
    hessian, step = np.empty((size, size)), np.empty(size)
    damping, settled = 0.1, True
    for _ in range(_MAX_ITERATIONS):
        if floor >= 0:
            previous = threshold
            threshold = TUNING * max(_median_size(residuals, scratch) / _NORMAL_MAD, floor)
            settled = abs(threshold - previous) <= _SCALE_PRECISION * threshold
        count = 0
        for i in range(n_rows):
            scratch[i] = min(max(residuals[i], -threshold), threshold)
            if abs(residuals[i]) > threshold:
                removed = math.sqrt(1 - damping * threshold / abs(residuals[i]))
                for j in range(size):
                    outliers[count, j] = removed * by_row[i, j]
                count += 1
        for j in range(size):
            slope = 0.0
            for i in range(n_rows):
                slope += basis[j, i] * scratch[i]
            step[j] = slope
        promised = 0.0
        if count and size:
            np.dot(outliers[:count].T, outliers[:count], hessian)
            promised = 0.5 * _solve_complement(hessian, step)
        else:
            for j in range(size):
                promised += 0.5 * step[j] ** 2
        if settled and promised <= (_SCALE_PRECISION * threshold) ** 2:
            break
        for i in range(n_rows):
            scratch[i] = residuals[i]
        for j in range(size):
            for i in range(n_rows):
                scratch[i] -= step[j] * basis[j, i]
        before = _loss(residuals, threshold)
        if damping == 1 or before - _loss(scratch, threshold) >= 0.3 * promised - 1e-13 * before:
            for i in range(n_rows):
                residuals[i] = scratch[i]
            damping = max(damping / 5, 1e-6)
        else:
            damping = min(damping * 25, 1.0)
    return threshold


@compiled
def _solve_complement(matrix: Floats, vector: Floats) -> float:
    """Overwrite `vector` with `inv(I - matrix) @ vector`, and return the product of the two."""
    size = len(vector)
    product = 0.0
    for j in range(size):
        # `matrix` stays the complement: its rows below become I minus the Schur complement.
        pivot = max(1 - matrix[j, j], 1e-13)
        matrix[j, j] = pivot
        product += vector[j] ** 2 / pivot
        for i in range(j + 1, size):
            ratio = matrix[j, i] / pivot
            vector[i] += ratio * vector[j]
            for k in range(i, size):
                matrix[i, k] += ratio * matrix[j, k]
    for j in range(size - 1, -1, -1):
        for k in range(j + 1, size):
            vector[j] += matrix[j, k] * vector[k]
        vector[j] /= matrix[j, j]
    return product


@compiled
def _median_size(values: Floats, scratch: Floats) -> float:
    """The median of the absolute values, by quickselect."""
    count = len(values)
    for i in range(count):
        scratch[i] = abs(values[i])
    middle, low, high = count // 2, 0, count
    while high - low > 1:
        pivot, smaller = scratch[(low + high) // 2], low
        for i in range(low, high):
            value = scratch[i]
            scratch[i], scratch[smaller] = scratch[smaller], value
            smaller += value < pivot
        if middle < smaller:
            high = smaller
            continue
        low = smaller
        for i in range(smaller, high):
            value = scratch[i]
            scratch[i], scratch[low] = scratch[low], value
            low += not value > pivot
        if middle < low:
            break
    below = scratch[middle] if count % 2 else 0.0
    for i in range(middle):
        below = max(below, scratch[i])
    return 0.5 * (below + scratch[middle])
