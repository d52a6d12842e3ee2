"""The directions of the errors in which each draw counts.

A direction `b` holds coefficients for the `k` moving controls and, last, for the unit vector
`cos * residual + sin * tested`. With `A b` its coordinates on the permuted tested columns, and
`|R b|` its distance from the whole permuted design, a draw counts where

    cos * |A b| >= sin * |R b|,

which compares two t or F statistics. A one-sided test has the signed `A b` on the left.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from palmformula._support.arrays import Floats
from palmformula._support.compilation import compiled, step
from palmformula.geometry.maximum import plausible

Singles = NDArray[np.float32]

# Arrays of draws are padded to a multiple of this, so that loops are whole vector operations.
LANES = 16
# Keeps Cholesky's pivots positive. It lengthens `R b` by at most 1e-6 |b|.
_RIDGE = 1e-12
# Statistics in double precision tie within this, and squared lengths vanish below its square.
_ROUNDING = 1e-12
_VANISHING = 1e-13


class Cones(NamedTuple):
    """What the kernels know of one null hypothesis.

    `table[1 + j, :, g]` is column `j` of draw `g`'s `A` stacked on its `R`, and is zero from row
    `2 * tested + 1 + j`. With one tested column, `table[0]` is the same for that column itself.
    A direction is plausible if its controls' part is at most `radius` times its last entry.
    """

    table: Singles
    size: int
    tested: int
    two_sided: bool
    cos: float
    sin: float
    tie: float
    radius: float
    and_beyond: bool


@dataclass(frozen=True, eq=False)
class Overlaps:
    """For `W = [tested, controls]`: `products[j, i, g] = W_j . g W_i`, and a triangular factor.

    `factor[j, :, g]` is column `j` of `R`, where `R'R` is the Gram matrix of `W`'s residuals
    on `g W`. `table` is the part of `Cones.table` that no response changes. `may_charge` is
    whether implausible directions may be left out, at a charge of a few draws.
    """

    products: Floats
    factor: Floats
    table: Singles
    tested: int
    may_charge: bool

    @classmethod
    def of(cls, products: Floats, tested: int, may_charge: bool) -> "Overlaps":
        width, _, count = products.shape
        factor = np.zeros((width, width + 1, count))
        for j in range(width):
            factor[j, : j + 1] = _next_column(products[:j], factor, products[j])
        shape = width - tested + 2, tested + width + 1, -(-count // LANES) * LANES
        table = np.zeros(shape, np.float32)
        first = 0 if tested == 1 else 1
        columns = np.concatenate([products[:, :tested], factor], axis=1)
        table[first:-1, :, :count] = columns[tested - 1 + first :]
        return cls(products, factor, table, tested, may_charge)

    @property
    def count(self) -> int:
        return self.products.shape[2]

    @property
    def controls(self) -> int:
        return len(self.products) - self.tested


def _next_column(earlier: Floats, factor: Floats, products: Floats) -> Floats:
    """Extend Cholesky's factor of `I - P'P` by a unit vector orthogonal to the earlier ones."""
    column = np.empty((len(earlier) + 1, products.shape[1]))
    column[:-1] = -np.einsum("jig,ig->jg", earlier, products)
    for j in range(len(earlier)):
        column[j] -= np.einsum("ig,ig->g", factor[j, :j], column[:j])
        column[j] /= factor[j, j]
    explained = np.einsum("ig,ig->g", products, products)
    explained += np.einsum("ig,ig->g", column[:-1], column[:-1])
    column[-1] = np.sqrt(np.maximum(1 - explained, 0.0) + _RIDGE)
    return column


@dataclass(frozen=True, eq=False)
class Response:
    """A residual of some `length`, whose unit vector has `products[i, g]` with `g W_i`."""

    overlaps: Overlaps
    products: Floats
    length: float
    tolerance: float

    @cached_property
    def column(self) -> Floats:
        return _next_column(self.overlaps.products, self.overlaps.factor, self.products)

    @cached_property
    def _radii(self) -> Floats:
        return plausible.radii(self.overlaps.products, self.products, self.tolerance / self.length)

    def radius(self, charge: int) -> float:
        """Errors with a longer projection on `W` are implausible at this charge."""
        if not (charge and self.length > self.tolerance):
            return math.inf
        return self.length * float(self._radii[charge - 1])


@dataclass(frozen=True, eq=False)
class Null:
    """Errors `residual + distance * tested @ heading + controls @ anything`, for a unit heading.

    Only a one-sided test, which looks along the heading, has a negative distance. Errors that are
    implausible at the `charge` are left out. With `and_beyond`, which needs one tested column, a
    bound must hold for all larger distances too.
    """

    response: Response
    heading: Floats
    distance: float
    two_sided: bool
    charge: int
    and_beyond: bool

    @property
    def length(self) -> float:
        return math.hypot(self.response.length, self.distance)

    @property
    def angle(self) -> tuple[float, float]:
        """The cosine, and the sine, which is the observed partial correlation."""
        length = self.length
        return (self.response.length / length, self.distance / length) if length else (1.0, 0.0)

    @property
    def tie(self) -> float:
        """Moving the response by its tolerance turns each of two angles by half of this."""
        tolerance, length = self.response.tolerance, self.length
        return 2 * tolerance / length + _ROUNDING if length > tolerance else 2.0

    @property
    def tolerance(self) -> float:
        """The gap within which two partial correlations tie."""
        return self.angle[0] * self.tie + 1e-14

    @property
    def radius(self) -> float:
        """The longest plausible part along the controls, in units of `length`.

        It holds for all larger distances too, since they take up more of the response's radius.
        """
        whole = self.response.radius(self.charge)
        if math.isinf(whole):
            return whole
        squares = (whole / self.length) ** 2 - max(self.angle[1], 0.0) ** 2
        return math.sqrt(max(squares, 0.0) + _ROUNDING)

    @cached_property
    def _products(self) -> Floats:
        overlaps, (cos, sin) = self.response.overlaps, self.angle
        tested = np.einsum("j,jig->ig", sin * self.heading, overlaps.products[: overlaps.tested])
        return cos * self.response.products + tested

    @cached_property
    def cones(self) -> Cones:
        overlaps, (cos, sin) = self.response.overlaps, self.angle
        tested, count = overlaps.tested, overlaps.count
        table = overlaps.table.copy()
        table[-1, :tested, :count] = self._products[:tested]
        factor = np.einsum("j,jig->ig", sin * self.heading, overlaps.factor[:tested])
        table[-1, tested:, :count] = cos * self.response.column + factor
        if tested == 1 and self.heading[0] < 0:
            table[1:, :2] *= -1  # as if the tested column pointed the other way
        return Cones(
            table, count, tested, self.two_sided, cos, sin, self.tie, self.radius, self.and_beyond
        )

    def correlations(self, direction: Floats) -> Floats:
        """Return each draw's partial correlation, or 1 where the controls leave nothing."""
        overlaps, tested = self.response.overlaps, len(self.heading)
        unit = direction / np.linalg.norm(direction)
        image = unit[-1] * self._products
        if unit[:-1].any():
            image += np.einsum("j,jig->ig", unit[:-1], overlaps.products[tested:])
        left = 1 - np.einsum("ig,ig->g", image[tested:], image[tested:])
        if self.two_sided:
            along = np.sqrt(np.einsum("ig,ig->g", image[:tested], image[:tested]))
        else:
            along = self.heading[0] * image[0]
        ratios = along / np.sqrt(np.maximum(left, _VANISHING))
        return np.where(left > _VANISHING, np.clip(ratios, -1.0, 1.0), 1.0)

    def count(self, direction: Floats) -> int:
        """Count the draws whose statistic reaches the observed one, in one direction."""
        gaps = self.correlations(direction) - self.angle[1]
        return int(np.count_nonzero(gaps >= -self.tolerance))


@compiled
def apply(table: Singles, tested: int, direction: Floats) -> tuple[Singles, Singles]:
    """Return `A b` stacked on `R b` for every draw, and the two rows `|A b|` and `|R b|`."""
    columns, height, draws = table.shape
    image = np.zeros((height, draws), np.float32)
    for column in range(1, columns):
        weight = np.float32(direction[column - 1])
        for row in range(2 * tested + column):
            for g in range(draws):
                image[row, g] += weight * table[column, row, g]
    lengths = np.zeros((2, draws), np.float32)
    for row in range(height):
        part = 0 if row < tested else 1
        for g in range(draws):
            lengths[part, g] += image[row, g] * image[row, g]
    for part in range(2):
        for g in range(draws):
            lengths[part, g] = math.sqrt(lengths[part, g])
    return image, lengths


@step
def rough_count(cones: Cones, image: Singles, lengths: Singles) -> int:
    """Count in single precision at a direction given to `apply`. No bound rests on this."""
    cos, sin = np.float32(cones.cos), np.float32(cones.sin)
    along = lengths if cones.two_sided else image
    count = 0
    for g in range(cones.size):
        count += int(cos * along[0, g] >= sin * lengths[1, g])
    return count
