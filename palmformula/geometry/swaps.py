"""What exchanging two entries of a permutation does, without a new factorisation.

Let `U = [V, x]` (see `GroupView`) and let `A` hold the residuals on `Z` of `PV - V` and `Px`.
Exchanging entries `i` and `j` turns `A` into `A + c v'`, where `c` is the residual of `e_i - e_j`
and `v = U[perm[j]] - U[perm[i]]`. Write `r` and `s` for the parts of `x` and `c` outside the
span of `A`, `h = pinv(A)' v` and `g = 1 + h.c`. Then `D = r.r` changes as follows.

    s != 0, v outside the row space    rank + 1    D - (r.s)^2 / s.s
    s != 0, v inside                   same        that, + (w.x)^2 / w.w with w = (s.s) h - g s
    s == 0, v inside, g == 0           rank - 1    D + (h.x)^2 / h.h
    otherwise                          same        D

Fixing row `k` is the exchange of `k` with the position that holds it, and turns a uniform draw
from a group into a uniform draw from the subgroup. Releasing a row is the reverse. So one
factorisation for each draw serves every candidate row of the paper's Algorithm 1.
"""

from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled, step
from palmformula._support.lanes import (
    dot,
    dot_of_differences,
    set_multiple,
    set_product,
    whole_lanes,
    workspace,
)
from palmformula.geometry.explicit import Shifter, load_shifts, orthonormalise
from palmformula.geometry.view import NEGLIGIBLE_CONTROL, GroupView

# s.s is a difference of squares, so it has half the digits of a length.
_NEGLIGIBLE_SQUARE = 1e-12
_NEGLIGIBLE_DETERMINANT = 1e-7


class _Factorisation(NamedTuple):
    """One draw's `A`, reduced to the `vectors` `[basis of A, zeros, r]`.

    Each vector goes on with the combination of `A`'s columns that made it. By data row, `images`
    holds the basis and `sources` its combinations of `U`, so that `A'c` and `h` are differences
    of two rows. The rows of `others` are the combinations of `U` behind the zeros and `r`.
    """

    vectors: Floats
    squares: Floats
    combinations: Floats
    images: Floats
    sources: Floats
    others: Floats


def separations_after_swaps(
    view: GroupView, permutations: Integers, first: Integers, second: Integers
) -> Floats:
    """Return the paper's `D` after each exchange.

    `first` and `second` have a row for each permutation.
    """
    shifter = Shifter.of(view.within, view.ordered_controls, view.ordered_tested)
    return _after_swaps(shifter, permutations, first, second)[0]


def ranks_after_swaps(
    view: GroupView, permutations: Integers, first: Integers, second: Integers
) -> Floats:
    """Return the rank of `Z - PZ` after each exchange. Its mean is the paper's `mu`."""
    moved = np.ascontiguousarray(view.within[:, : view.n_moved_controls])
    nothing = np.empty((0, len(moved)))
    return _after_swaps(Shifter.of(moved, nothing, nothing), permutations, first, second)[1]


def splices(permutations: Integers) -> tuple[Integers, Integers]:
    """Return the exchanges that fix each moving row in turn."""
    rows = np.tile(np.arange(permutations.shape[1], dtype=np.int32), (len(permutations), 1))
    holders = np.empty_like(rows)
    np.put_along_axis(holders, permutations, rows, axis=1)
    return rows, holders


def _after_swaps(
    shifter: Shifter, permutations: Integers, first: Integers, second: Integers
) -> Floats:
    (n_moving, width), (n_tested, length) = shifter.within.shape, shifter.tested.shape
    end = width + n_tested
    factors = _Factorisation(
        workspace(end, length + whole_lanes(width)),
        workspace(end),
        workspace(width, width),
        workspace(n_moving, width),
        workspace(n_moving, width),
        workspace(end, n_moving),
    )
    out = np.empty((2, *first.shape))
    _score_swaps(shifter, factors, permutations, first, second, out)
    return out


@compiled
def _score_swaps(
    shifter: Shifter,
    factors: _Factorisation,
    permutations: Integers,
    first: Integers,
    second: Integers,
    out: Floats,
) -> None:
    for draw in range(len(permutations)):
        permutation = permutations[draw]
        rank, before = _factorise(shifter, permutation, factors)
        _update(
            shifter, factors, rank, before, permutation, first[draw], second[draw], out[:, draw]
        )


@step
def _factorise(
    shifter: Shifter, permutation: Integers, factors: _Factorisation
) -> tuple[int, float]:
    """Fill `factors` for one draw, and return the rank of `A` and `r.r`."""
    vectors, squares, combinations, images, sources, others = factors
    width, length = len(shifter.columns), shifter.tested.shape[1]
    load_shifts(shifter, permutation, vectors)
    for j in range(len(vectors)):
        set_multiple(vectors[j, length:], 0.0, vectors[j])
        if j < width:
            vectors[j, length + j] = 1.0
    rank = orthonormalise(vectors, width, length, NEGLIGIBLE_CONTROL, squares)
    for j in range(width):
        for i in range(width):
            combinations[i, j] = vectors[j, length + i] if j < rank else 0.0
        for i in range(len(images)):
            images[i, j] = vectors[j, i]
    set_product(sources, 1.0, shifter.within, combinations)
    set_product(others[rank:], 1.0, vectors[rank:, length:], shifter.columns)
    separation = 0.0
    for j in range(width, len(vectors)):
        separation += dot(vectors[j, :length], vectors[j])
    return rank, separation


@step
def _update(
    shifter: Shifter,
    factors: _Factorisation,
    rank: int,
    before: float,
    permutation: Integers,
    first: Integers,
    second: Integers,
    out: Floats,
) -> None:
    """Fill the two rows of `out` with `D` and the rank after each exchange, by the table above."""
    vectors, _, _, images, sources, others = factors
    loadings, width, end = shifter.loadings, len(shifter.columns), len(vectors)
    for swap in range(len(first)):
        i, j = first[swap], second[swap]
        leaving, coming = permutation[i], permutation[j]
        ss = 0.0 if i == j else 2.0
        ss -= dot_of_differences(loadings[i], loadings[j], loadings[i], loadings[j])
        ss -= dot_of_differences(images[i], images[j], images[i], images[j])
        hh = dot_of_differences(
            sources[coming], sources[leaving], sources[coming], sources[leaving]
        )
        g = 1 + dot_of_differences(sources[coming], sources[leaving], images[i], images[j])
        outside = 0.0
        for null in range(rank, width):
            outside += (others[null, coming] - others[null, leaving]) ** 2
        escapes, inside = ss > _NEGLIGIBLE_SQUARE, outside <= NEGLIGIBLE_CONTROL**2
        collapses = inside and not escapes and g * g <= _NEGLIGIBLE_DETERMINANT**2 * (1 + hh)
        after = before
        for tested in range(width, end):
            rs = vectors[tested, i] - vectors[tested, j]
            hx = others[tested, leaving] - others[tested, coming]
            if escapes:
                after -= rs * rs / ss
                if inside:
                    after += (ss * hx - g * rs) ** 2 / (ss * (ss * hh + g * g))
            elif collapses:
                after += hx * hx / hh
        out[0, swap] = after / (end - width) if after > 0 else 0.0
        out[1, swap] = rank + (escapes and not inside) - collapses
