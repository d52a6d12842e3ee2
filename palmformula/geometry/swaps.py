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
from a group into a uniform draw from the subgroup. Releasing a row is the reverse.
"""

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled
from palmformula.geometry.explicit import load_shifts, orthonormalise
from palmformula.geometry.view import NEGLIGIBLE_CONTROL, GroupView

# s.s is a difference of squares, so it has half the digits of a length.
_NEGLIGIBLE_SQUARE = 1e-12
_NEGLIGIBLE_DETERMINANT = 1e-7


def separations_after_swaps(
    view: GroupView, permutations: Integers, first: Integers, second: Integers
) -> Floats:
    """Return `D` after each exchange; `first` and `second` have a row for each permutation."""
    arrays = view.within, view.ordered_controls, view.ordered_tested
    return _after_swaps(*arrays, permutations, first, second)[0]


def ranks_after_swaps(
    view: GroupView, permutations: Integers, first: Integers, second: Integers
) -> Floats:
    """Return the rank of `Z - PZ` after each exchange."""
    moved = np.ascontiguousarray(view.within[:, : view.n_moved_controls])
    nothing = np.empty((0, len(moved)))
    return _after_swaps(moved, nothing, nothing, permutations, first, second)[1]


def splices(permutations: Integers) -> tuple[Integers, Integers]:
    """Return the exchanges that fix each moving row in turn."""
    rows = np.tile(np.arange(permutations.shape[1], dtype=np.int32), (len(permutations), 1))
    holders = np.empty_like(rows)
    np.put_along_axis(holders, permutations, rows, axis=1)
    return rows, holders


@compiled
def _after_swaps(
    within: Floats,
    controls: Floats,
    tested: Floats,
    permutations: Integers,
    first: Integers,
    second: Integers,
) -> Floats:
    n_moving, width = within.shape
    n_tested, n_rows = tested.shape
    end = width + n_tested
    out = np.zeros((2, first.shape[0], first.shape[1]))
    if width == 0:
        return out
    vectors = np.empty((end, n_rows + width))
    combinations = np.empty((end, width))
    # By data row: the orthonormal basis of A then r, and the columns of U that map to them.
    images = np.empty((n_moving, end))
    sources = np.empty((n_moving, end))
    loadings = np.empty((n_moving, len(controls)))
    for i in range(n_moving):
        for j in range(len(controls)):
            loadings[i, j] = controls[j, i]

    for draw in range(len(permutations)):
        load_shifts(within, controls, tested, permutations[draw], vectors)
        for j in range(end):
            for i in range(width):
                vectors[j, n_rows + i] = 1.0 if i == j else 0.0
        rank = orthonormalise(vectors, np.int64(0), width, end, n_rows, NEGLIGIBLE_CONTROL)
        for j in range(end):
            for i in range(width):
                combinations[j, i] = vectors[j, n_rows + i]
            for i in range(n_moving):
                images[i, j] = vectors[j, i]
        np.dot(within, combinations.T, sources)
        before = 0.0
        for j in range(width, end):
            for i in range(n_rows):
                before += vectors[j, i] ** 2

        for swap in range(first.shape[1]):
            one, other = first[draw, swap], second[draw, swap]
            image, other_image = images[one], images[other]
            leaving, coming = sources[permutations[draw, one]], sources[permutations[draw, other]]
            ss, hh, g, outside = (0.0 if one == other else 2.0), 0.0, 1.0, 0.0
            for j in range(len(controls)):
                ss -= (loadings[one, j] - loadings[other, j]) ** 2
            for j in range(rank):
                c, h = image[j] - other_image[j], coming[j] - leaving[j]
                ss -= c * c
                hh += h * h
                g += h * c
            for j in range(rank, width):
                outside += (coming[j] - leaving[j]) ** 2
            escapes, inside = ss > _NEGLIGIBLE_SQUARE, outside <= NEGLIGIBLE_CONTROL**2
            singular = g * g <= _NEGLIGIBLE_DETERMINANT**2 * (1 + hh)
            collapses = inside and singular and not escapes
            after = before
            for j in range(width, end):
                rs, hx = image[j] - other_image[j], leaving[j] - coming[j]
                if escapes:
                    after -= rs * rs / ss
                    if inside:
                        after += (ss * hx - g * rs) ** 2 / (ss * (ss * hh + g * g))
                elif collapses:
                    after += hx * hx / hh
            out[0, draw, swap] = max(after, 0.0) / max(n_tested, 1)
            out[1, draw, swap] = rank + (escapes and not inside) - collapses
    return out
