"""The fast kernel: one matrix product and a small Cholesky factorisation for each permutation."""

import math

import numpy as np

from palmformula._support.arrays import Flags, Floats, Integers
from palmformula._support.compilation import compiled, prefetch
from palmformula.groups.signed import unpack

# Inner products halve the digits. Below these values the explicit kernel decides.
_CLEAR_PIVOT = 1e-3
_CLEAR_SEPARATION = 1e-6
# In a design larger than the cache, permutations share each tile and gathered rows are sent for.
_TILE_ROWS, _TOGETHER = 128, 8
_ROWS_AHEAD, _CACHE_LINE = 96, 64


@compiled
def gram_projections(
    stacked: Floats,
    spread: Floats,
    overlap: Floats,
    permutations: Integers,
    out: Floats,
    absorbed: Floats,
    clear: Flags,
) -> None:
    """Project the tested basis `x` and residuals `y` on what `x` and `Px` add to `[Z, PZ]`.

    `stacked` is `[V, x, y]` centred within blocks (see `GroupView`), and `overlap` is `x'[x, y]`.
    With `U = [V, x]`, `S = diag(spread)` and `D = PU - U`, the single product `K = stacked' D`
    gives every inner product needed: `D'D = -(U'D + D'U)`, and the coordinates of `D` on the
    controls are `S V'D`. Eliminating the controls' columns from that Gram matrix, then the
    columns of `x` or of `Px`, leaves `out[draw, side, direction, column of [x, y]]`.
    `absorbed[draw]` gets what `PZ` explains of the last column, and `clear[draw]` is False where
    a pivot was too small to trust.
    """
    moved = len(spread)
    rank, n_targets = overlap.shape
    width = moved + rank
    products = np.zeros((_TOGETHER, stacked.shape[1], width))
    on_controls = np.empty((moved, width))
    explained = np.zeros((width, width))
    # Rows and columns run over the moved controls, Px and x; the columns go on to y.
    gram = np.empty((width + rank, width + n_targets))
    factor = np.empty((width, width + n_targets))
    pivots = np.empty(width + n_targets)

    for draw in range(len(permutations)):
        if draw % _TOGETHER == 0:
            _shift_products(stacked, permutations[draw : draw + _TOGETHER], products)
        product = products[draw % _TOGETHER]
        if moved:
            for i in range(moved):
                for j in range(width):
                    on_controls[i, j] = spread[i] * product[i, j]
            np.dot(on_controls.T, on_controls, explained)
        for i in range(width):
            for j in range(width):
                gram[i, j] = -product[i, j] - product[j, i] - explained[i, j]
            for j in range(n_targets):
                gram[i, width + j] = product[moved + j, i]
        for i in range(rank):
            for j in range(width):
                gram[width + i, j] = product[moved + i, j]
            for j in range(n_targets):
                gram[width + i, width + j] = overlap[i, j]
        # Px is x plus its shift.
        for i in range(rank):
            for j in range(width + n_targets):
                gram[moved + i, j] += gram[width + i, j]
        for i in range(width + rank):
            for j in range(rank):
                gram[i, moved + j] += gram[i, width + j]

        trusted = True
        separation = 0.0
        for stage in range(3):
            first = (0, width, moved)[stage]
            done, count = (moved, rank) if stage else (np.int64(0), moved)
            trusted = trusted and _eliminate(gram, first, count, factor, done, pivots)
            if stage and trusted:
                for i in range(rank):
                    for j in range(n_targets):
                        out[draw, stage - 1, i, j] = factor[moved + i, width + j]
                    for j in range(rank):
                        separation += (3 - 2 * stage) * factor[moved + i, width + j] ** 2
        absorbed[draw] = 0.0
        for i in range(moved):
            absorbed[draw] += factor[i, width + n_targets - 1] ** 2
        clear[draw] = trusted and separation > _CLEAR_SEPARATION


@compiled
def _shift_products(stacked: Floats, permutations: Integers, products: Floats) -> None:
    """Fill `products` with `stacked' (PU - U)`, where `U` is the leading columns of `stacked`."""
    n_rows, n_stacked = stacked.shape
    width, address = products.shape[2], np.int64(stacked.ctypes.data)
    shifts, partial = np.empty((_TILE_ROWS, width)), np.empty((n_stacked, width))
    for start in range(0, n_rows, _TILE_ROWS):
        size = min(_TILE_ROWS, n_rows - start)
        for draw in range(len(permutations)):
            permutation, product = permutations[draw], products[draw]
            for row in range(start, start + size):
                if row + _ROWS_AHEAD < n_rows:
                    ahead = address + 8 * n_stacked * permutation[row + _ROWS_AHEAD]
                    for offset in range(0, 8 * width + _CACHE_LINE - 8, _CACHE_LINE):
                        prefetch(ahead + offset)
                origin, sign = unpack(permutation[row])
                source, target, shift = stacked[origin], stacked[row], shifts[row - start]
                for j in range(width):
                    shift[j] = sign * source[j] - target[j]
            np.dot(stacked[start : start + size].T, shifts[:size], partial)
            for i in range(n_stacked):
                for j in range(width):
                    product[i, j] = partial[i, j] + (product[i, j] if start else 0.0)


@compiled
def _eliminate(
    gram: Floats, first: int, count: int, factor: Floats, done: int | np.int64, pivots: Floats
) -> bool:
    """Extend a Cholesky factor of `done` rows by `count` columns, the largest pivot first."""
    n_columns = gram.shape[1]
    for j in range(first, first + count):
        pivots[j] = gram[j, j]
        for i in range(done):
            pivots[j] -= factor[i, j] ** 2
    for step in range(done, done + count):
        best = first
        for j in range(first, first + count):
            if pivots[j] > pivots[best]:
                best = j
        if not pivots[best] > _CLEAR_PIVOT:
            return False
        row = factor[step]
        for j in range(n_columns):
            row[j] = gram[best, j]
        for i in range(step):
            earlier = factor[i]
            weight = earlier[best]
            for j in range(n_columns):
                row[j] -= weight * earlier[j]
        scale = 1 / math.sqrt(pivots[best])
        for j in range(n_columns):
            row[j] *= scale
            pivots[j] -= row[j] ** 2
        pivots[best] = -1.0
    return True
