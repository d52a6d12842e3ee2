"""Pivoted Cholesky factorisations of small Gram matrices, whose columns have unit scale."""

import math
from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled, step
from palmformula._support.lanes import add_product, set_multiple, workspace

# Inner products halve the digits, so a smaller pivot is not to be trusted.
_CLEAR_PIVOT = 1e-3


class Cholesky(NamedTuple):
    """A Gram matrix, the rows found so far of its factor, and the squared lengths that are left.

    A row of `factor` holds the projections of all columns on one new orthonormal direction, and
    `order` says which column gave it. Further columns of `gram` are carried along.
    """

    gram: Floats
    factor: Floats
    pivots: Floats
    order: Integers


@step
def eliminate(cholesky: Cholesky, first: int, count: int, done: int) -> int:
    """Extend the first `done` rows of the factor by `count` columns, the largest pivot first.

    Returns how many it added, which is fewer if the pivots that are left are too small.
    """
    gram, factor, pivots, order = cholesky
    stop = first + count
    for j in range(first, stop):
        pivots[j] = gram[j, j]
        for i in range(done):
            pivots[j] -= factor[i, j] ** 2
    for number in range(done, done + count):
        best, largest = first, 0.0
        for j in range(first, stop):
            if pivots[j] > largest:
                best, largest = j, pivots[j]
        if not largest > _CLEAR_PIVOT:
            return number - done
        row, scale, order[number] = factor[number], 1 / math.sqrt(largest), best
        set_multiple(row, scale, gram[best])
        add_product(row, -scale, factor[:number, best], factor)
        for j in range(first, stop):
            pivots[j] -= row[j] ** 2
    return count


def invert_grams(grams: Floats) -> tuple[Floats, Floats]:
    """Return each `R` with `R'R` a generalised inverse, and unit null vectors as columns.

    Both are padded with zeros. A null vector is one of a small pivot, and may not be truly null.
    """
    count, size, _ = grams.shape
    augmented = workspace(size, 2 * size)
    augmented[:, size : 2 * size] = np.eye(size)
    cholesky = Cholesky(
        augmented, workspace(size, 2 * size), np.empty(size), np.empty(size, np.intp)
    )
    roots, nulls = np.zeros((2, count, size, size))
    nullity = _invert_each(grams, cholesky, roots, nulls)
    nulls = nulls[:, :nullity].swapaxes(1, 2)
    return roots, nulls / np.maximum(np.linalg.norm(nulls, axis=1, keepdims=True), 1.0)


@compiled
def _invert_each(grams: Floats, cholesky: Cholesky, roots: Floats, nulls: Floats) -> int:
    """Beside `G`, the identity turns into the combinations of columns that are the directions.

    A column that is left over, less its projections on those directions, is a null vector.
    """
    gram, factor, _, order = cholesky
    size, most = len(order), 0
    for draw in range(len(grams)):
        for i in range(size):
            set_multiple(gram[i], 1.0, grams[draw, i])
        rank, nullity = eliminate(cholesky, 0, size, 0), 0
        for i in range(rank):
            set_multiple(roots[draw, i], 1.0, factor[i, size:])
        for column in range(size):
            is_left = True
            for i in range(rank):
                is_left &= order[i] != column
            if is_left:
                nulls[draw, nullity, column] = 1.0
                add_product(nulls[draw, nullity], -1.0, factor[:rank, column], roots[draw])
                nullity += 1
        most = max(most, nullity)
    return most
