"""The careful kernel: a pivoted QR factorisation of explicit residuals, right at any rank."""

import math
from typing import Any

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled
from palmformula.geometry.view import NEGLIGIBLE_CONTROL, NEGLIGIBLE_TESTED, GroupView
from palmformula.groups.signed import unpack

_LOST_ORTHOGONALITY = 1e-2


def added_directions(
    view: GroupView, permutations: Integers, with_controls: bool = False
) -> Floats:
    """Return orthonormal rows for what `X`, and then `PX`, add to `[Z, PZ]`.

    The shape is (permutation, direction, row in `view.row_order`), and a direction that
    vanishes is zero. `with_controls` puts first the directions that `PZ` adds to `Z`.
    """
    rank, n_rows = view.ordered_tested.shape
    kept = 2 * rank + with_controls * view.n_moved_controls
    out = np.empty((len(permutations), kept, n_rows))
    rows = view.group.expand(permutations)
    _directions(view.within, view.ordered_controls, view.ordered_tested, rows, out)
    return out


@compiled
def load_shifts(
    within: Floats, controls: Floats, tested: Floats, permutation: Integers, vectors: Floats
) -> None:
    """Fill `vectors` with the residuals on `Z` of `PV - V` and of `Px`, followed by `x`."""
    n_moving, width = within.shape
    rank, n_rows = tested.shape
    shifts = np.zeros((width, n_rows))
    for i in range(n_moving):
        source, sign = unpack(permutation[i])
        for j in range(width):
            shifts[j, i] = sign * within[source, j] - within[i, j]
    fitted = np.zeros((width, n_rows))
    if len(controls):
        coordinates = np.empty((width, len(controls)))
        np.dot(shifts, controls.T, coordinates)
        np.dot(coordinates, controls, fitted)
    for j in range(width):
        for i in range(n_rows):
            vectors[j, i] = shifts[j, i] - fitted[j, i]
    for j in range(rank):
        for i in range(n_rows):
            vectors[width - rank + j, i] += tested[j, i]
            vectors[width + j, i] = tested[j, i]


@compiled
def remove_component(vectors: Floats, row: int, unit: int, length: int) -> float:
    """Make one row orthogonal to a unit row, and return its squared length.

    Only the first `length` entries count in inner products. Any others are carried along, and
    so record the combination that was taken.
    """
    target, direction = vectors[row], vectors[unit]
    weight = 0.0
    for i in range(length):
        weight += target[i] * direction[i]
    square = 0.0
    for i in range(length):
        value = target[i] = target[i] - weight * direction[i]
        square += value * value
    carried, along = target[length:], direction[length:]
    for i in range(len(carried)):
        carried[i] -= weight * along[i]
    return square


@compiled
def orthonormalise(
    vectors: Floats, first: Any, stop: int, end: int, length: int, negligible: float
) -> int:
    """Run Gram-Schmidt on rows `first:stop`, longest first, and return their rank.

    The orthonormal rows move to the front, the negligible ones behind them become zero in their
    first `length` entries, and rows `stop:end` are left as residuals.
    """
    squares = np.zeros(end)
    for row in range(first, stop):
        for i in range(length):
            squares[row] += vectors[row, i] ** 2
    for step in range(first, stop):
        best = step
        for row in range(step, stop):
            if squares[row] > squares[best]:
                best = row
        square = squares[best]
        if square <= negligible**2:
            for row in range(step, stop):
                for i in range(length):
                    vectors[row, i] = 0.0
            return step - first
        squares[best] = squares[step]
        for i in range(vectors.shape[1]):
            vectors[step, i], vectors[best, i] = vectors[best, i], vectors[step, i]
        if square < _LOST_ORTHOGONALITY**2:
            for row in range(first, step):
                square = remove_component(vectors, step, row, length)
        scale = 1 / math.sqrt(square)
        for i in range(vectors.shape[1]):
            vectors[step, i] *= scale
        for row in range(step + 1, end):
            squares[row] = remove_component(vectors, row, step, length)
    return stop - first


@compiled
def _directions(
    within: Floats, controls: Floats, tested: Floats, permutations: Integers, out: Floats
) -> None:
    rank, n_rows = tested.shape
    width = within.shape[1]
    moved, end, skipped = width - rank, width + rank, out.shape[1] - 2 * rank
    vectors = np.empty((end, n_rows))
    for draw in range(len(permutations)):
        load_shifts(within, controls, tested, permutations[draw], vectors)
        orthonormalise(vectors, np.int64(0), moved, end, n_rows, NEGLIGIBLE_CONTROL)
        permuted_rank = orthonormalise(vectors, moved, width, width, n_rows, NEGLIGIBLE_TESTED)
        observed_rank = orthonormalise(vectors, width, end, end, n_rows, NEGLIGIBLE_TESTED)
        for i in range(n_rows):
            for j in range(skipped):
                out[draw, j, i] = vectors[j, i]
            for j in range(rank):
                out[draw, skipped + j, i] = vectors[width + j, i]
                out[draw, skipped + rank + j, i] = vectors[moved + j, i]

        # Two sides with one span are tied for every response: make that exact.
        agreement = gap = 0.0
        for i in range(n_rows):
            agreement += vectors[moved, i] * vectors[width, i]
        for row in range(moved, width):
            square = 0.0
            for unit in range(width, end):
                square = remove_component(vectors, row, unit, n_rows)
            gap += square
        if observed_rank == permuted_rank and gap <= NEGLIGIBLE_TESTED**2:
            sign = math.copysign(1.0, agreement)
            for j in range(rank):
                for i in range(n_rows):
                    out[draw, skipped + rank + j, i] = sign * vectors[width + j, i]
