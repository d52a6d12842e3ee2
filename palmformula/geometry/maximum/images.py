"""Inner products with the design's images under the drawn elements: the only work in `n`."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.parallel import Workers
from palmformula.geometry.linear_algebra import column_lengths, column_scales
from palmformula.geometry.maximum.case import WorstCase
from palmformula.geometry.maximum.cones import Overlaps, Response

Rows = Callable[[Integers], Integers]

_CELLS_IN_CHUNK = 1 << 20
_MOST_DRAWS_IN_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Images:
    """The work that depends on the design and the draws alone.

    `basis` is `W = [tested, controls]`. `compass` is a fixed vector that gives residuals a sign.
    """

    basis: Floats
    compass: Floats
    rows: Rows
    overlaps: Overlaps

    @classmethod
    def of(
        cls, controls: Floats, tested: Floats, rows: Rows, count: int, workers: Workers
    ) -> "Images":
        """Take orthonormal moving controls and tested columns; `g v = v[rows(numbers)[i]]`."""
        generic = np.random.default_rng(0).random((controls.shape[1] + 1, len(controls))) - 0.5
        basis = np.hstack([tested, _canonical(controls, generic[1:].T)])
        products = _products(basis, basis, rows, count, workers)
        return cls(basis, generic[0], rows, Overlaps.of(products, tested.shape[1]))

    def worst_cases(
        self, residuals: Floats, tolerances: Floats, alternative: str, workers: Workers
    ) -> list[WorstCase]:
        """Return the worst case of each column of residuals on the tested columns and controls.

        Projections of a response tie within its tolerance.
        """
        scales = column_scales(residuals)
        scaled = residuals / scales
        lengths = column_lengths(scaled)
        signs = np.where(self.compass @ scaled < 0, -1.0, 1.0)
        units = scaled * (signs / np.where(lengths > 0, lengths, 1.0))
        products = _products(self.basis, units, self.rows, self.overlaps.count, workers)
        return [
            WorstCase(Response(self.overlaps, own, length, float(tolerance)), sign, alternative)
            for own, length, tolerance, sign in zip(
                products, (lengths * scales).tolist(), tolerances, signs.tolist(), strict=True
            )
        ]


def _canonical(basis: Floats, generic: Floats) -> Floats:
    """Orthonormalise the projections of fixed vectors, which depend on the span alone."""
    rotation, triangle = np.linalg.qr(basis.T @ generic)
    return basis @ (rotation * np.where(np.diag(triangle) < 0, -1.0, 1.0))


def _products(basis: Floats, vectors: Floats, rows: Rows, count: int, workers: Workers) -> Floats:
    """Return `products[j, i, g] = vectors[:, j] . (g basis[:, i])`."""
    n, width = basis.shape
    columns = np.ascontiguousarray(basis.T)
    products = np.empty((vectors.shape[1], width, count))
    step = min(max(1, _CELLS_IN_CHUNK // basis.size), _MOST_DRAWS_IN_CHUNK)

    def fill(start: int) -> None:
        numbers = np.arange(start, min(start + step, count))
        moved = np.take(columns, rows(numbers), axis=1).reshape(-1, n)
        products[:, :, start : start + step] = (vectors.T @ moved.T).reshape(
            -1, width, len(numbers)
        )

    workers.map(fill, range(0, count, step), "permuting")
    return products
