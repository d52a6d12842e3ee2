"""The part of the design that a group can move."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula.geometry.spans import Spans
from palmformula.groups.partition import Partition

# A unit direction of the controls that is shorter than this, once moved, explains nothing.
NEGLIGIBLE_CONTROL = 1e-8
# The same for a tested direction, whose residual inherits the error of the controls' basis.
NEGLIGIBLE_TESTED = 1e-7


@dataclass(frozen=True, eq=False)
class GroupView:
    """A design in the coordinates that suit one group.

    Centred within blocks, the basis of the controls is `V diag(spread)` times a rotation, with
    `V` orthonormal. Then `[Z, PZ]` spans `Z` and the residuals of `PV - V`, so the kernels never
    see fixed rows, nor controls that are constant within blocks. `within` holds `V` and the
    centred tested basis, on the moving rows.
    """

    spans: Spans
    group: Partition
    within: Floats
    spread: Floats
    rotation: Floats

    @classmethod
    def of(cls, spans: Spans, group: Partition) -> "GroupView":
        centred = group.centre(spans.controls)
        spread, rotation = _principal_axes(centred)
        within = np.hstack([centred @ (rotation / spread), group.centre(spans.tested)])
        return cls(spans, group, np.ascontiguousarray(within), spread, rotation)

    @property
    def n_moved_controls(self) -> int:
        return len(self.spread)

    @property
    def operations(self) -> float:
        """Roughly the arithmetic that one permutation costs."""
        rows, width = self.within.shape
        return 2.0 * (rows + width) * (width + 4) ** 2

    @cached_property
    def row_order(self) -> Integers:
        return np.concatenate([self.group.moving_rows, self.group.fixed_rows])

    @cached_property
    def ordered_controls(self) -> Floats:
        """The controls that move, one to a row, with the moving rows first."""
        return self.reorder(self.spans.controls @ self.rotation)

    @cached_property
    def ordered_tested(self) -> Floats:
        return self.reorder(self.spans.tested)

    def reorder(self, columns: Floats) -> Floats:
        """Lay columns out as the explicit kernels want them: as rows, in `row_order`."""
        return np.ascontiguousarray(columns[self.row_order].T)

    @cached_property
    def preserves_controls(self) -> bool:
        """Whether every permutation of the group leaves the span of the controls unchanged.

        A swap is a reflection, so it does exactly when the contrast of the two rows is
        orthogonal to the span or lies in it. Hence each block must hold either no variation
        of the controls, or all of its contrasts.
        """
        if self.n_moved_controls == 0:
            return True
        if self.spread.min() < 0.5:
            return False
        starts, sizes = self.group.bounds[:-1], np.diff(self.group.bounds)
        moved = self.within[:, : self.n_moved_controls]
        variation = np.add.reduceat(np.einsum("ij,ij->i", moved, moved), starts)
        varied = variation > NEGLIGIBLE_CONTROL**2
        if (sizes[varied] - 1).sum() != self.n_moved_controls:
            return False
        between = self.ordered_controls.copy()
        between[:, : len(moved)] -= (moved * self.spread).T
        return bool(np.abs(between).max() < NEGLIGIBLE_CONTROL)


def _principal_axes(centred: Floats) -> tuple[Floats, Floats]:
    """Return the singular values that are not negligible, and their right singular vectors."""
    if centred.size == 0:
        return np.empty(0), np.empty((centred.shape[1], 0))
    squares, axes = np.linalg.eigh(centred.T @ centred)
    # The eigenvalues have half the digits, so the small ones are found again from the columns.
    clear = squares > 1e-3
    spread, rotation, doubtful = np.sqrt(squares[clear]), axes[:, clear], axes[:, ~clear]
    rest = centred @ doubtful
    if np.linalg.norm(rest) > NEGLIGIBLE_CONTROL:
        _, values, right = np.linalg.svd(centred, full_matrices=False)
        kept = values > NEGLIGIBLE_CONTROL
        spread, rotation = values[kept], right[kept].T
    return spread, rotation
