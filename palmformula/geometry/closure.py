"""The smallest span that holds the controls and that a group keeps: `Z` with every `gZ`.

The group is a product of factors that move separate runs of rows. So the closure is the sum of
three orthogonal parts: what the group kept already; on each run, every image of the moved
controls; and the means of the moved controls over the group, which no element changes.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from palmformula._support.arrays import Floats
from palmformula.geometry.spans import Spans
from palmformula.geometry.view import NEGLIGIBLE_CONTROL, GroupView
from palmformula.groups.numbering import bounds_of

# Less of a tested direction than this is of no use, and would have few digits.
_LEAST_RETAINED = 1e-4


class Closure:
    """Held as one small basis for each run of rows, so that a residual costs one pass."""

    def __init__(self, view: GroupView) -> None:
        self._view, self._rows = view, view.group.moving_rows
        centred = view.within[:, : view.n_moved_controls] * view.spread
        self._runs = [_basis(columns) for columns in view.group.orbit_columns(centred)]
        self._bounds = bounds_of(np.array([len(run) for run in self._runs]))
        means = view.moved_controls.copy()
        means[self._rows] -= centred
        self._means = _basis(means)

    def residuals(self, vectors: Floats) -> tuple[Floats, Floats]:
        """As `ColumnSpace.residuals`. The controls go first, so that a huge `Z t` costs nothing."""
        residuals, rounding = self._view.spans.control_space.residuals(vectors)
        return self.remainder(residuals), rounding

    def remainder(self, residuals: Floats) -> Floats:
        """Turn residuals on the controls into residuals on their closure."""
        remainder = residuals - self._means @ (self._means.T @ residuals)
        moving = remainder[self._rows]
        for run, part in zip(self._runs, np.split(moving, self._bounds[1:-1]), strict=True):
            part -= run @ (run.T @ part)
        remainder[self._rows] = moving
        return remainder

    @cached_property
    def basis(self) -> Floats:
        """Dense and orthonormal, for the statistics that fit the whole model."""
        view, ends = self._view, bounds_of(np.array([run.shape[1] for run in self._runs]))
        images = np.zeros((view.group.n_rows, ends[-1]))
        for number, run in enumerate(self._runs):
            rows = self._rows[self._bounds[number] : self._bounds[number + 1]]
            images[rows, ends[number] : ends[number + 1]] = run
        unmoved = np.linalg.svd(view.rotation)[0][:, view.n_moved_controls :]
        return np.hstack([view.spans.controls @ unmoved, self._means, images])


def close(view: GroupView) -> Spans | None:
    """Return the design with its controls closed, or None if that absorbs a tested direction."""
    closure, spans = Closure(view), view.spans
    remainder = closure.remainder(spans.tested)
    left, retained, right = np.linalg.svd(remainder, full_matrices=False)
    if retained.min() < _LEAST_RETAINED:
        return None
    # The nearest orthonormal basis, which for one column keeps the sign of an effect.
    tested = closure.remainder(left @ right)
    coordinates = tested.T @ spans.tested @ spans.coordinates
    resolution = spans.resolution / retained.min()
    return replace(
        spans, control_space=closure, tested=tested, coordinates=coordinates, resolution=resolution
    )


def _basis(columns: Floats) -> Floats:
    """The columns are parts of unit vectors, so their rank is judged on an absolute scale."""
    if np.linalg.norm(columns) <= NEGLIGIBLE_CONTROL:
        return columns[:, :0]
    left, values, _ = np.linalg.svd(columns, full_matrices=False)
    return left[:, values > NEGLIGIBLE_CONTROL]
