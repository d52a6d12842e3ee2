"""The outermost value that a test without a closed form accepts, found so as to err outwards.

The accepted values can have gaps and narrow islands, which probing single values would miss. So
the search works inwards from far out, and drops a stretch only if the test rejects even with every
comparison at the worst that it could be there.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula.statistics.verdicts import LOST, judge

_MAX_DOUBLINGS = 60
_HALVINGS = 24
# A factor may stray from its chord this many times as far as its parent's did at the middle.
_ALLOWED_BEND = 2.0
_MOST_STRETCHES = 1000


class Margins(NamedTuple):
    """By permutation: a comparison is won where `first * second` exceeds the tolerance.

    Each factor is nearly linear in the null value, so it changes sign across even the narrowest
    window of losses. The product is at most 0 where `pull`, the observed evidence, vanishes.
    """

    first: Floats
    second: Floats
    tolerance: Floats
    pull: Floats

    def take(self, chosen: Integers) -> "Margins":
        return Margins(*(part[chosen] for part in self))

    def worst_beyond(self, step: float) -> Integers:
        """Where the evidence pulls further out, a loss is still to come."""
        verdicts = _verdicts(self.first * self.second, self.tolerance)
        return np.where(np.sign(step) * self.pull > self.tolerance, LOST, verdicts)


class _Point(NamedTuple):
    value: float
    margins: Margins


class _Stretch(NamedTuple):
    """The margins are those of the `unsettled` permutations, for which `worst` is only a bound."""

    outer: _Point
    inner: _Point
    unsettled: Integers
    worst: Integers
    depth: int


@dataclass(frozen=True)
class EndFinder:
    """`margins_at(value, among)` evaluates some or, with None, all of the permutations.

    `caution` is how many doublings to look further out, and how many halvings to make, before
    the factors are trusted to be nearly linear.
    """

    margins_at: Callable[[float, Integers | None], Margins]
    accepts: Callable[[Integers], bool]
    centre: float
    caution: int

    def find(self, step: float) -> float:
        """Return the end in the direction of `step`, or NaN if no value is accepted."""
        points, clear = [self._point(0.0)], 0
        while clear <= self.caution:
            if len(points) > _MAX_DOUBLINGS:
                return math.copysign(math.inf, step)
            points.append(self._point(step * 2 ** (len(points) - 1)))
            clear = 0 if self.accepts(points[-1].margins.worst_beyond(step)) else clear + 1
        outer = points.pop()
        count = len(outer.margins.first)
        past_centre = (self._point(-step * 2**power) for power in range(_MAX_DOUBLINGS))
        for inner in chain(reversed(points), past_centre):
            end = self._search(_Stretch(outer, inner, np.arange(count), np.full(count, LOST), 0))
            if end is not None:
                return end
            outer = inner
        return math.nan

    def _point(self, offset: float) -> _Point:
        return _Point(self.centre + offset, self.margins_at(self.centre + offset, None))

    def _search(self, whole: _Stretch) -> float | None:
        """Return the outer edge of the outermost stretch that cannot be dropped."""
        waiting = [whole]
        for _ in range(_MOST_STRETCHES):
            stretch = waiting.pop()
            if stretch.depth == _HALVINGS or not len(stretch.unsettled):
                return stretch.outer.value
            waiting += (half for half in self._halves(stretch) if self.accepts(half.worst))
            if not waiting:
                return None
        return waiting[-1].outer.value

    def _halves(self, stretch: _Stretch) -> Iterator[_Stretch]:
        """Yield the inner half, then the outer one."""
        outer, inner, unsettled, before, depth = stretch
        value = (outer.value + inner.value) / 2
        middle = _Point(value, self.margins_at(value, unsettled))
        at_outer, at_middle, at_inner = (np.array(p.margins[:2]) for p in (outer, middle, inner))
        bend = _ALLOWED_BEND * np.abs(at_middle - (at_outer + at_inner) / 2)
        for ends in ((middle, inner), (outer, middle)):
            worst = before.copy()
            still = np.arange(len(unsettled))
            if depth >= self.caution:
                best, worst[unsettled] = _extreme_verdicts(ends[0].margins, ends[1].margins, bend)
                still = np.flatnonzero(best != worst[unsettled])
            first, last = (_Point(end.value, end.margins.take(still)) for end in ends)
            yield _Stretch(first, last, unsettled[still], worst, depth + 1)


def _extreme_verdicts(one: Margins, other: Margins, bend: Floats) -> tuple[Integers, Integers]:
    """The best and the worst verdicts between two values, by interval arithmetic."""
    factors = np.array([one[:2], other[:2]])
    extremes = np.array([factors.min(axis=0) - bend, factors.max(axis=0) + bend])
    products = extremes[:, None, 0] * extremes[None, :, 1]
    tolerances = one.tolerance, other.tolerance
    best, worst = (
        [_verdicts(product, tolerance) for tolerance in tolerances]
        for product in (products.max(axis=(0, 1)), products.min(axis=(0, 1)))
    )
    return np.minimum(*best), np.maximum(*worst)


def _verdicts(margins: Floats, tolerance: Floats) -> Integers:
    return judge(margins, np.zeros(1), "greater", tolerance)
