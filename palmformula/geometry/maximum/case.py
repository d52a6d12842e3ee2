"""Decisions, p-values and intervals for one response, from certified counts."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.parallel import Workers
from palmformula.geometry.maximum import ladders
from palmformula.geometry.maximum.cones import Null, Response
from palmformula.geometry.maximum.effort import Effort

# Shares of a decision's work.
_COUNT_SHARE, _END_SHARE, _CURVE_SHARE = 0.5, 0.6, 0.02
# Keeps an end of the interval clear of the tested shift. The allowance for rounding covers it.
_CLEARANCE = 1e-9


@dataclass(frozen=True, eq=False)
class Bound:
    """A certified count, the largest count seen, and the partial correlations where it was seen."""

    bound: int
    seen: int
    observed: Floats
    permuted: Floats


class WorstCase:
    """One response's largest count over the controls' coefficients.

    A `shift` is the estimate less the null value, in coordinates of the tested columns. With one
    tested column, whatever is certified for a shift holds for all shifts with more evidence.
    """

    def __init__(self, response: Response, sign: float, alternative: str) -> None:
        """`response` is the residual times `sign`."""
        self._response, self._sign = response, sign
        self._side = {"two-sided": 0.0, "greater": 1.0, "less": -1.0}[alternative]
        self._draws = response.overlaps.count
        self._effort = Effort.of(response.overlaps.controls, self._draws)
        self._decisions: dict[tuple[bytes, int], bool] = {}

    def rejects(self, shift: Any, alpha: float) -> bool:
        """Say whether `(1 + bound) / (count + 1) <= alpha`, without finding the bound."""
        # A simulation holds many cases, so each keeps only its products.
        null = replace(self._null(shift), response=replace(self._response))
        return self._decide(null, self._most_allowed(alpha), Workers())

    def bound(self, shift: Any, alpha: float, workers: Workers) -> Bound:
        """Decide at `alpha`, then lower the bound as far as is useful, on the same side of it."""
        null, allowed = self._null(shift), self._most_allowed(alpha)
        rejected = self._decide(null, allowed, workers)
        limits = (0, allowed) if rejected else (allowed + 1, self._draws)
        effort = replace(self._effort, work=_COUNT_SHARE * self._effort.work)
        bound, direction = ladders.least_count(null, *limits, effort, workers)
        observed = np.full(self._draws, null.angle[1])
        return Bound(bound, null.count(direction), observed, null.correlations(direction))

    def accepted(self, alpha: float, workers: Workers, shift: Any = None) -> tuple[float, float]:
        """Return an interval outside which every shift is rejected, for one tested column.

        A given `shift` lies outside it exactly when `rejects(shift, alpha)`.
        """
        allowed = self._most_allowed(alpha)
        effort = replace(self._effort, work=_END_SHARE * self._effort.work)
        ends = {-1.0: math.inf, 1.0: math.inf}
        for side in [self._side] if self._side else ends:
            null = Null(self._response, np.array([side * self._sign]), 0.0, not self._side)
            ends[side] = ladders.least_distance(null, allowed, effort, workers)
        if shift is not None:
            null = self._null(shift)
            side = float(null.heading[0]) * self._sign
            clearance = max(_CLEARANCE * abs(null.distance), math.ulp(0.0))
            if self._decide(null, allowed, workers):
                ends[side] = min(ends[side], null.distance - clearance)
            else:
                ends[side] = max(ends[side], null.distance + clearance)
        return -ends[-1.0], ends[1.0]

    def curve(self, shifts: Any) -> Integers:
        """Return quick certified counts, for one tested column."""
        nulls = [self._null(shift) for shift in shifts]
        effort = Effort(_CURVE_SHARE * self._effort.work, 2 * self._effort.gap)
        counts = np.empty(len(nulls), np.int64)
        ceilings = {-1.0: self._draws, 1.0: self._draws}
        for i in np.argsort([null.distance for null in nulls], kind="stable"):
            side = float(nulls[i].heading[0])
            ceilings[side], _ = ladders.least_count(nulls[i], 0, ceilings[side], effort, Workers())
            counts[i] = ceilings[side]
        return counts

    def _null(self, shift: Any) -> Null:
        shift = np.asarray(shift, dtype=float).reshape(self._response.overlaps.tested)
        if self._side:
            heading = np.array([self._side * self._sign])
            return Null(self._response, heading, self._side * float(shift[0]), False)
        distance = math.hypot(*shift)
        heading = self._sign * shift / distance if distance else np.eye(len(shift))[0]
        return Null(self._response, heading, distance, True)

    def _most_allowed(self, alpha: float) -> int:
        """The largest count that rejects, by the very division that gives the p-value."""
        count = min(math.floor(alpha * (self._draws + 1)), self._draws)
        while count >= 0 and (1 + count) / (self._draws + 1) > alpha:
            count -= 1
        return count

    def _decide(self, null: Null, allowed: int, workers: Workers) -> bool:
        key = np.append(null.heading, null.distance).tobytes(), allowed
        if key not in self._decisions:
            self._decisions[key] = ladders.at_most(null, allowed, self._effort, workers)
        return self._decisions[key]
