"""Decisions, p-values and intervals for one response, from certified counts."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.parallel import Workers
from palmformula.geometry.maximum import ladders
from palmformula.geometry.maximum.cones import Null, Response
from palmformula.geometry.maximum.effort import QUICK_CONTROLS, work_for
from palmformula.geometry.maximum.plausible import MOST_CHARGED

# Shares of a decision's work.
_COUNT_SHARE, _END_SHARE, _POINT_SHARE = 0.6, 0.8, 0.02
# Unless searches are quick, a curve is bounded at this many shifts and level between them.
_CURVE_POINTS = 60
# Keeps an end of the interval clear of the tested shift. The allowance for rounding covers it.
_CLEARANCE = 1e-9
# In lengths of the residual: as good as an infinite effect.
_FAR = 1e6


@dataclass(frozen=True, eq=False)
class Bound:
    """A certified count, the largest count seen, and the partial correlations where it was seen.

    `bound` includes the draws that are charged for leaving out implausible directions.
    Correlations tie within `tolerance`.
    """

    bound: int
    seen: int
    observed: Floats
    permuted: Floats
    tolerance: float


class WorstCase:
    """One response's largest count over the controls' coefficients.

    A `shift` is the estimate less the null value, in coordinates of the tested columns. With one
    tested column, a rejection holds for all shifts with more evidence too.
    """

    def __init__(self, response: Response, turn: Floats, alternative: str) -> None:
        """The orthogonal matrix `turn` takes a shift to the coordinates of `response`."""
        self._response, self._turn, self._sign = response, turn, float(turn[0, 0])
        self._side = {"two-sided": 0.0, "greater": 1.0, "less": -1.0}[alternative]
        self._draws = response.overlaps.count
        self._work = work_for(response.overlaps.controls, self._draws)
        self._decisions: dict[tuple[bytes, float], bool] = {}
        self._ends: dict[tuple[float, float], float] = {}

    def rejects(self, shift: Any, alpha: float) -> bool:
        """Say whether `(1 + bound) / (count + 1) <= alpha`, without finding the bound."""
        return self._decide(self.null(shift, alpha), alpha, Workers())

    def bound(self, shift: Any, alpha: float, workers: Workers) -> Bound:
        """Decide at `alpha`, then lower the bound as far as is useful, on the same side of it."""
        null, target = self.null(shift, alpha), self.target(alpha)
        is_rejected = self._decide(null, alpha, workers)
        limits = (0, target) if is_rejected else (target + 1, self._draws - null.charge)
        null = replace(null, and_beyond=False)
        bound, direction = ladders.least_count(null, *limits, _COUNT_SHARE * self._work, workers)
        observed = np.full(self._draws, null.angle[1])
        seen, permuted = null.count(direction), null.correlations(direction)
        return Bound(bound + null.charge, seen, observed, permuted, null.tolerance)

    def accepted(self, alpha: float, workers: Workers, shift: Any = None) -> tuple[float, float]:
        """Return an interval outside which every shift is rejected, for one tested column.

        A given `shift` lies outside it exactly when `rejects(shift, alpha)`.
        """
        ends = {side: self._end(side, alpha, workers) for side in (-1.0, 1.0)}
        if shift is not None:
            null = self.null(shift, alpha)
            side = float(null.heading[0]) * self._sign
            clearance = max(_CLEARANCE * abs(null.distance), math.ulp(0.0))
            if self._decide(null, alpha, workers):
                ends[side] = min(ends[side], null.distance - clearance)
            else:
                ends[side] = max(ends[side], null.distance + clearance)
        return -ends[-1.0], ends[1.0]

    def curve(self, shifts: Floats, alpha: float, workers: Workers, shift: Any = None) -> Integers:
        """Return quick certified counts, which reject just where `accepted` does."""
        nulls, target = [self.null(each, alpha) for each in shifts], self.target(alpha)
        least, most = self.accepted(alpha, workers, shift)
        is_easy = self._response.overlaps.controls <= QUICK_CONTROLS
        stride = 1 if is_easy else math.ceil(len(nulls) / _CURVE_POINTS)
        counts = np.empty(len(nulls), np.int64)
        ceilings = dict.fromkeys((-1.0, 1.0), self._draws - self._charge(alpha))
        for i in np.argsort([null.distance for null in nulls], kind="stable"):
            side, is_inside = float(nulls[i].heading[0]), least <= shifts[i] <= most
            ceiling = ceilings[side] if is_inside else min(ceilings[side], target)
            if i % stride == 0:
                limits = (target + 1) * is_inside, ceiling
                ceiling, _ = ladders.least_count(nulls[i], *limits, self._point_work, workers)
            counts[i] = ceilings[side] = ceiling
        return counts + self._charge(alpha)

    def least_bound(self, alpha: float) -> int:
        """Return the bound that remains under an infinite effect."""
        far = _FAR * (self._response.length + self._response.tolerance)
        null = self.null(self._side * far or far * self._turn[0], alpha)
        limits = 0, self._draws - null.charge
        count = ladders.least_count(null, *limits, self._point_work, Workers())[0]
        # With many controls the quick search proves little, and the test's own decision counts.
        if count > self.target(alpha) >= 0 and self._decide(null, alpha, Workers()):
            count = self.target(alpha)
        return null.charge + count

    def null(self, shift: Any, alpha: float) -> Null:
        """Return the null hypothesis with this shift, turned to look along the evidence."""
        shift = np.asarray(shift, dtype=float).reshape(len(self._turn))
        if self._side:
            return self._along(self._side, self._side * float(shift[0]), alpha)
        distance = math.hypot(*shift)
        heading = self._turn @ (shift / distance) if distance else np.eye(len(shift))[0]
        return Null(self._response, heading, distance, True, self._charge(alpha), len(shift) == 1)

    def target(self, alpha: float) -> int:
        """Return the largest count over plausible directions that rejects."""
        return self._most_allowed(alpha) - self._charge(alpha)

    @property
    def _point_work(self) -> float:
        return _POINT_SHARE * self._work

    def _along(self, side: float, distance: float, alpha: float) -> Null:
        heading = np.array([side * self._sign])
        return Null(self._response, heading, distance, not self._side, self._charge(alpha), True)

    def _most_allowed(self, alpha: float) -> int:
        """The largest count that rejects, by the very division that gives the p-value."""
        count = min(math.floor(alpha * (self._draws + 1)), self._draws)
        while count >= 0 and (1 + count) / (self._draws + 1) > alpha:
            count -= 1
        return count

    def _charge(self, alpha: float) -> int:
        """The draws given up to leave out implausible directions: at most a tenth of the level."""
        if not self._response.overlaps.may_charge:
            return 0
        return min(math.isqrt((self._most_allowed(alpha) + 1) // 10), MOST_CHARGED)

    def _decide(self, null: Null, alpha: float, workers: Workers) -> bool:
        key = np.append(null.heading, null.distance).tobytes(), alpha
        if key not in self._decisions:
            self._decisions[key] = ladders.at_most(null, self.target(alpha), self._work, workers)
        return self._decisions[key]

    def _end(self, side: float, alpha: float, workers: Workers) -> float:
        """The distance from which on all shifts to this side are rejected."""
        if side == -self._side:
            return math.inf
        if (side, alpha) not in self._ends:
            null, work = self._along(side, 0.0, alpha), _END_SHARE * self._work
            self._ends[side, alpha] = ladders.least_distance(
                null, self.target(alpha), work, workers
            )
        return self._ends[side, alpha]
