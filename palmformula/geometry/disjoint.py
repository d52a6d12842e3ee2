"""Columns that share no row, such as the dummies of a factor, and so are orthogonal already."""

from dataclasses import dataclass

import numpy as np

from palmformula._support.arrays import Floats, Integers

# With fewer, a dense factorisation is as quick.
_FEWEST = 64


@dataclass(frozen=True, eq=False)
class DisjointColumns:
    """Row `i` has `entries[i]` in column `owners[i]`, and zeros in the others.

    `positions` says where the columns stand in their matrix. None of them is zero.
    """

    positions: Integers
    owners: Integers
    entries: Floats

    @classmethod
    def among(cls, matrix: Floats) -> "DisjointColumns | None":
        """Take the sparsest columns that do not meet, if there are many."""
        if matrix.shape[1] < _FEWEST:
            return None
        is_filled = np.ascontiguousarray((matrix != 0).T)
        counts = np.count_nonzero(is_filled, axis=1)
        owners, entries = np.zeros(len(matrix), np.intp), np.zeros(len(matrix))
        positions: list[int] = []
        for column in np.argsort(counts, kind="stable").tolist():
            rows = np.flatnonzero(is_filled[column])
            if len(rows) and not entries[rows].any():
                owners[rows], entries[rows] = len(positions), matrix[rows, column]
                positions.append(column)
        return cls(np.array(positions), owners, entries) if len(positions) >= _FEWEST else None

    def __len__(self) -> int:
        return len(self.positions)

    def are_dummies(self) -> bool:
        """Whether each column has one value besides zero."""
        filled, values = np.flatnonzero(self.entries), np.zeros(len(self))
        values[self.owners[filled]] = self.entries[filled]
        return np.array_equal(values[self.owners[filled]], self.entries[filled])

    def divided_by(self, scales: Floats) -> "DisjointColumns":
        return DisjointColumns(self.positions, self.owners, self.entries / scales[self.owners])

    def lengths(self) -> Floats:
        return np.sqrt(np.bincount(self.owners, self.entries**2))

    def remove_from(self, vectors: Floats) -> Floats:
        """Turn `vectors` into their residuals on these columns, and return the coefficients."""
        coefficients = self.coefficients(vectors)
        vectors -= self.entries[:, None] * coefficients[self.owners]
        return coefficients

    def coefficients(self, vectors: Floats) -> Floats:
        """Least squares, which here is one weighted mean for each column."""
        from scipy.sparse import csc_array

        starts = np.arange(len(self.owners) + 1)
        transposed = csc_array((self.entries, self.owners, starts), (len(self), len(self.owners)))
        return transposed @ vectors / self.lengths()[:, None] ** 2

    def basis_before(self, others: Floats) -> Floats:
        """Return these columns at unit length followed by `others`, as one dense matrix."""
        basis = np.zeros((len(others), len(self) + others.shape[1]))
        basis[np.arange(len(others)), self.owners] = self.divided_by(self.lengths()).entries
        basis[:, len(self) :] = others
        return basis
