"""Inner products with the design's images under the drawn elements: the only work in `n`."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.parallel import Workers
from palmformula.geometry.linear_algebra import column_lengths, column_scales
from palmformula.geometry.maximum.case import WorstCase
from palmformula.geometry.maximum.cones import Overlaps, Response
from palmformula.geometry.maximum.effort import charging_pays
from palmformula.geometry.traits import rank_units

Rows = Callable[[Integers], Integers]

# For vectors that must be unrelated to the design, which may well be simulated from a small seed.
SEED = 0x6D61_7869_6D75_6D

_CELLS_IN_CHUNK, _PRODUCTS_AT_ONCE = 1 << 20, 1 << 22
_MOST_DRAWS_IN_CHUNK = 1024


@dataclass(frozen=True, eq=False)
class Images:
    """The work that depends on the design and the draws alone.

    `basis` is `W = [tested, controls]`, whose axes no coding changes. `turn` takes the caller's
    coordinates on the tested columns to these. `compass` gives each residual a sign.
    """

    basis: Floats
    turn: Floats
    compass: Floats
    rows: Rows
    overlaps: Overlaps

    @classmethod
    def of(
        cls,
        controls: Floats,
        tested: Floats,
        rows: Rows,
        count: int,
        workers: Workers,
        may_charge: bool = True,
    ) -> "Images":
        """Take orthonormal moving controls and tested columns; `g v = v[rows(numbers)[i]]`.

        Without `may_charge`, bounds cover the implausible directions too.
        """
        n, k = controls.shape
        generic = np.random.default_rng(SEED).random((1 + max(k, tested.shape[1]), n)) - 0.5
        # The axes move a bound within its tolerance, so they must not follow the order of the rows.
        generic = generic[:, rank_units(tested, controls)]
        turn = _canonical_axes(tested, generic[1:])
        basis = np.hstack([tested @ turn.T, controls @ _canonical_axes(controls, generic[1:]).T])
        products = _products(basis, basis, rows, count, workers)
        overlaps = Overlaps.of(products, len(turn), may_charge and charging_pays(k, n))
        return cls(basis, turn, generic[0], rows, overlaps)

    def worst_cases(
        self, residuals: Floats, tolerances: Floats, alternative: str, workers: Workers
    ) -> Iterator[WorstCase]:
        """Yield the worst case of each column of residuals on the tested columns and controls.

        Projections of a response tie within its tolerance.
        """
        scales = column_scales(residuals)
        scaled = residuals / scales
        # The triangular factors magnify any lean of a residual towards the basis.
        scaled -= self.basis @ (self.basis.T @ scaled)
        lengths = column_lengths(scaled)
        signs = np.where(self.compass @ scaled < 0, -1.0, 1.0)
        units = scaled * (signs / np.where(lengths > 0, lengths, 1.0))
        step = max(1, _PRODUCTS_AT_ONCE // self.overlaps.products[0].size)
        for start in range(0, len(signs), step):
            some = units[:, start : start + step]
            products = _products(self.basis, some, self.rows, self.overlaps.count, workers)
            for i, own in enumerate(products, start):
                length, tolerance = float(lengths[i] * scales[i]), float(tolerances[i])
                response = Response(self.overlaps, own, length, tolerance)
                yield WorstCase(response, signs[i] * self.turn, alternative)


def _canonical_axes(basis: Floats, generic: Floats) -> Floats:
    """Orthonormalise the projections of fixed rows, which depend on the span alone."""
    rotation, triangle = np.linalg.qr((generic[: basis.shape[1]] @ basis).T)
    return (rotation * np.where(np.diag(triangle) < 0, -1.0, 1.0)).T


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
