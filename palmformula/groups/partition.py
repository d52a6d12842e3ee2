"""A permutation group, as a partition of the rows."""

from functools import cached_property

import numpy as np
from scipy.special import gammaln

from palmformula._support.arrays import Floats, Integers


class Partition:
    """Every permutation that shuffles rows within their block. A block of one is a fixed row.

    Blocks are numbered by their first row, so equal partitions have equal `codes`.
    """

    def __init__(self, labels: Integers) -> None:
        _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
        self.codes: Integers = np.argsort(np.argsort(first))[inverse]
        self.sizes: Integers = np.bincount(self.codes)

    @classmethod
    def unrestricted(cls, n_rows: int) -> "Partition":
        return cls(np.zeros(n_rows, dtype=np.int64))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Partition) and np.array_equal(self.codes, other.codes)

    def __hash__(self) -> int:
        return hash(self.codes.tobytes())

    @cached_property
    def fixed_rows(self) -> Integers:
        return np.flatnonzero(self.sizes[self.codes] == 1)

    @cached_property
    def moving_rows(self) -> Integers:
        """The rows that can move, block after block. Kernels index rows in this order."""
        rows = np.flatnonzero(self.sizes[self.codes] > 1)
        return rows[np.argsort(self.codes[rows], kind="stable")]

    @cached_property
    def bounds(self) -> Integers:
        """Where each block starts in `moving_rows`, and where the last one ends."""
        return np.concatenate([[0], np.cumsum(self.sizes[self.sizes > 1])])

    @cached_property
    def log_order(self) -> float:
        """The logarithm of the number of permutations in the group."""
        return float(gammaln(self.sizes + 1).sum())

    def can_reach(self, alpha: float) -> bool:
        """Whether the group has enough permutations for a p-value of `alpha`."""
        return self.log_order >= -np.log(alpha) - 1e-9

    def refine(self, labels: Integers) -> "Partition":
        """Split the blocks so that rows with different non-negative labels stay apart."""
        return Partition(self.codes * (int(labels.max()) + 1) + labels)

    def fix(self, rows: Integers) -> "Partition":
        labels = self.codes.copy()
        labels[rows] = len(self.sizes) + rows
        return Partition(labels)

    def expand(self, elements: Integers) -> Integers:
        return elements

    def centre(self, matrix: Floats) -> Floats:
        """Return the moving rows of `matrix`, less their block's mean."""
        moving, sizes = matrix[self.moving_rows], np.diff(self.bounds)
        if moving.size:
            means = np.add.reduceat(moving, self.bounds[:-1]) / sizes[:, None]
            moving -= np.repeat(means, sizes, axis=0)
        return moving
