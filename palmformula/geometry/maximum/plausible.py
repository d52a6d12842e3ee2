"""A ball that holds the errors' coordinates on the design, except with a chance of a few draws.

Take errors `residual + W v`, with a unit residual. A draw fits them as well as `W` itself where
`|P v + p| >= |v|`, with `P` and `p` the products of `g W` with `W` and the residual. Beyond some
length of `v` hardly any draw does, and a permutation test rules such errors out.
"""

import math

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.compilation import compiled, step

MOST_CHARGED = 2
# Any multiplier between 0 and 1 gives a proof. The best is near 1 if the rows are many.
_MULTIPLIERS = np.array([0.03, 0.07, *np.linspace(0.12, 0.9, 14), 0.94, 0.97, 0.99])
_ROUNDING = 1e-7
_DRAWS_IN_CALL = 50_000


def radii(design: Floats, own: Floats, tolerance: float) -> Floats:
    """Return the lengths of `v` from which on fewer than 1, 2, ... draws fit as well as `W`.

    `design` and `own` are the products of `Overlaps` and `Response`. The unit residual is known to
    within the tolerance.
    """
    squares, margin = np.zeros(MOST_CHARGED), _ROUNDING + 4 * tolerance
    for start in range(0, own.shape[1], _DRAWS_IN_CALL):
        _keep_largest(squares, design, own, margin, start, min(start + _DRAWS_IN_CALL, len(own.T)))
    return np.sqrt(squares)


@compiled
def _keep_largest(
    largest: Floats, design: Floats, own: Floats, margin: float, start: int, stop: int
) -> None:
    """Keep, in falling order, the largest of the draws' squared radii."""
    width = len(design)
    products = np.empty((width + 1, width))
    gram, scratch = np.empty((width + 1, width + 1)), np.empty((width + 1, width + 1))
    best = 0
    for g in range(start, stop):
        for i in range(width):
            products[width, i] = own[i, g]
            for j in range(width):
                products[j, i] = design[j, i, g]
        _fill_gram(gram, products, margin)
        # The last draw's multiplier mostly shows at once that this radius is not among them.
        square = _squared_radius(gram, _MULTIPLIERS[best], scratch)
        for other in range(len(_MULTIPLIERS) if square > largest[-1] else 0):
            trial = _squared_radius(gram, _MULTIPLIERS[other], scratch)
            if trial < square:
                square, best = trial, other
        for place in range(len(largest)):
            if square > largest[place]:
                largest[place], square = square, largest[place]


@step
def _fill_gram(gram: Floats, products: Floats, margin: float) -> None:
    """Fill the lower triangle of `[P, p]'[P, p] + margin * I`."""
    for j in range(len(products)):
        for other in range(j + 1):
            total = margin if other == j else 0.0
            for i in range(products.shape[1]):
                total += products[j, i] * products[other, i]
            gram[j, other] = total


@step
def _squared_radius(gram: Floats, multiplier: float, scratch: Floats) -> float:
    """Return the least `square` with `|P v + p|^2 <= (1 - multiplier) |v|^2 + multiplier * square`.

    Eliminating `v` from that quadratic form leaves its largest value in the last corner.
    """
    last = len(gram) - 1
    for j in range(last + 1):
        for other in range(j + 1):
            scratch[j, other] = gram[j, other]
    for j in range(last):
        pivot = 1 - multiplier - scratch[j, j]
        if not pivot > 0:
            return math.inf
        for row in range(j + 1, last + 1):
            ratio = scratch[row, j] / pivot
            for column in range(j + 1, row + 1):
                scratch[row, column] += ratio * scratch[column, j]
    return float(scratch[last, last] / multiplier)
