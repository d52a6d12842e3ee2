"""Projections of the tested basis, and of any residuals, on what each side of the test adds."""

from functools import cached_property

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula.geometry.explicit import added_directions
from palmformula.geometry.gram import gram_projections
from palmformula.geometry.pooling import pool
from palmformula.geometry.view import NEGLIGIBLE_TESTED, GroupView
from palmformula.groups.permutations import Permutations

_EXPLICIT_NUMBERS = 2_000_000


class Projector:
    """Routes each permutation to the fast kernel, or to the careful one where that is in doubt.

    Calling it gives an array indexed by permutation, side (observed, permuted), direction and
    target. The targets are the tested basis followed by the columns of `residuals`, which must
    be orthogonal to the controls.
    """

    def __init__(self, view: GroupView, residuals: Floats | None = None) -> None:
        view, residuals = pool(view, view.spans.tested[:, :0] if residuals is None else residuals)
        tested = view.spans.tested
        self._view = view
        self._targets = np.hstack([tested, residuals])
        self._residuals = residuals
        self._overlap = tested.T @ self._targets

    @cached_property
    def _stacked(self) -> Floats:
        view = self._view
        return np.ascontiguousarray(np.hstack([view.within, view.group.centre(self._residuals)]))

    @cached_property
    def _ordered_targets(self) -> Floats:
        return self._targets[self._view.row_order]

    def chunks(self, permutations: Permutations) -> list[Integers]:
        return permutations.chunks(
            len(self._stacked) + 2 * self._overlap.size, self._view.operations
        )

    def __call__(self, permutations: Integers) -> Floats:
        return self.with_absorbed(permutations)[0]

    def explicitly(self, permutations: Integers) -> Floats:
        """The same through the careful kernel, whose directions many targets can share."""
        return project(added_directions(self._view, permutations), self._ordered_targets)

    def explicit_chunks(self, permutations: Permutations) -> list[Integers]:
        numbers_each = 8 * self._view.spans.rank * max(self._targets.shape)
        return permutations.chunks(numbers_each, 5 * self._view.operations)

    def with_absorbed(self, permutations: Integers) -> tuple[Floats, Floats]:
        """Also return the sum of squares that `PZ` explains of the last target."""
        view, count = self._view, len(permutations)
        out = np.empty((count, 2, *self._overlap.shape))
        absorbed, clear = np.empty(count), np.empty(count, dtype=bool)
        gram_projections(
            self._stacked,
            view.spread,
            self._overlap,
            view.group.expand(permutations),
            out,
            absorbed,
            clear,
        )
        doubtful, moved = np.flatnonzero(~clear), view.n_moved_controls
        step = max(1, _EXPLICIT_NUMBERS // (len(self._targets) * (moved + 2 * view.spans.rank)))
        for start in range(0, len(doubtful), step):
            chosen = doubtful[start : start + step]
            directions = added_directions(view, permutations[chosen], with_controls=True)
            out[chosen] = project(directions[:, moved:], self._ordered_targets)
            on_controls = directions[:, :moved] @ self._ordered_targets[:, -1].copy()
            absorbed[chosen] = np.square(on_controls).sum(axis=1)
        return out, absorbed


def project(directions: Floats, ordered_targets: Floats) -> Floats:
    """Project columns, in the view's row order, on the result of `added_directions`."""
    count, both_sides, n_rows = directions.shape
    flat = directions.reshape(count * both_sides, n_rows) @ ordered_targets
    return flat.reshape(count, 2, both_sides // 2, ordered_targets.shape[1])


def retained_and_separation(projections: Floats) -> Floats:
    """Return two columns: the tested basis's squared distance from `[Z, PZ]` and `[PX, Z, PZ]`.

    Both are averaged over the basis. The second is the paper's `D`, for `X` of unit length.
    """
    rank = projections.shape[2]
    explained = np.square(projections[..., :rank]).sum(axis=(2, 3)) / rank
    distances = np.column_stack([explained[:, 0], explained[:, 0] - explained[:, 1]])
    return np.where(distances > NEGLIGIBLE_TESTED**2, distances, 0.0)
