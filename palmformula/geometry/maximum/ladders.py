"""Three uses of the search: test one count, find a low count, and find a near shift.

The last two start just above what is seen, and go up a rung whenever the search meets a larger
count or falls behind. Cleared boxes stay cleared. The rungs decide only how tight the result is.
"""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.parallel import Workers
from palmformula.geometry.maximum.cones import Null, climb
from palmformula.geometry.maximum.effort import Effort
from palmformula.geometry.maximum.search import Search

_PATIENCE = 1.5
_WIDENING = 1.4
# However much is spent, the next rung gets this share of the work.
_RESERVE = 0.15
# Above this p-value, precision matters little.
_UNREMARKABLE, _LOOSE, _LOOSE_WORK = 0.15, 0.25, 5e5
# A count falls about this many times as fast as the statistic rises, relative to its spread.
_STEEPNESS = 2.5
_FARTHEST = 1e9
_STEPS_FOR_CONTROL, _NEAR = 16, 0.03


def at_most(null: Null, target: int, effort: Effort, workers: Workers) -> bool:
    """Try to prove that no direction has a count above the target."""
    overlaps = null.response.overlaps
    if target >= overlaps.count:
        return True
    count = null.count(_pole(null))
    if count > target:
        return False
    if 2 * count > target and null.count(_climb(null, _pole(null), target)) > target:
        return False
    search = Search(overlaps.controls)
    return search.attempt(null.cones, target, effort.work, workers, _PATIENCE).proved


def least_count(
    null: Null, floor: int, ceiling: int, effort: Effort, workers: Workers
) -> tuple[int, Floats]:
    """Return a proved count from `floor` to the known `ceiling`, and the worst direction seen."""
    draws = null.response.overlaps.count
    best = max(_pole(null), _climb(null, _pole(null), draws), key=null.count)
    met, gap, work = null.count(best), _STEEPNESS * effort.gap, effort.work
    if met + 1 > _UNREMARKABLE * (draws + 1):
        gap, work = max(gap, _LOOSE), min(work, _LOOSE_WORK * draws)
    search, spent = Search(null.response.overlaps.controls), 0.0
    target = max(floor, int(met * (1 + gap)))
    while target < ceiling:
        attempt = search.attempt(null.cones, target, max(work - spent, _RESERVE * work), workers)
        spent += attempt.work
        if attempt.count > met:
            nearby = _climb(null, attempt.direction, draws, _NEAR)
            best = max(best, attempt.direction, nearby, key=null.count)
            met = max(attempt.count, null.count(best))
        if attempt.proved:
            return target, best
        if attempt.count <= target:
            gap = _WIDENING * max(gap, (target + 1) / (met + 1) - 1, 1 / (met + 1))
        target = max(target + 1, int(met * (1 + gap)), int((met + 1) * gap))
    return ceiling, best


def least_distance(null: Null, target: int, effort: Effort, workers: Workers) -> float:
    """Return a distance from which on no count is above the target, or infinity."""
    response = null.response
    if not 0 <= target < response.overlaps.count:
        return math.inf if target < 0 else -math.inf
    unit = max(response.length, response.tolerance)
    if not unit:
        return 0.0 if at_most(replace(null, distance=1.0), target, effort, workers) else math.inf
    spread = unit * max(float(np.sqrt(np.mean(response.products[0] ** 2))), 1e-4)
    direction, gap = _pole(null), effort.gap
    for _ in range(2):
        null = replace(null, distance=_critical(null, direction, target))
        direction = _climb(null, direction, response.overlaps.count)
    null = replace(null, distance=_critical(null, direction, target))
    search, spent, rungs = Search(response.overlaps.controls), 0.0, 0
    met = null.distance
    while True:
        raised = replace(null, distance=met + gap * max(spread, abs(met) / 2))
        if not raised.distance < _FARTHEST * unit:
            return math.inf
        if rungs:
            search.stretch(raised.length / null.length)
        null, rungs = raised, rungs + 1
        allowance = max(effort.work - spent, _RESERVE * effort.work)
        attempt = search.attempt(null.cones, target, allowance, workers)
        spent += attempt.work
        if attempt.proved:
            return null.distance
        if attempt.count > target:
            met = max(null.distance, _critical(null, attempt.direction, target))
        if attempt.count <= target or rungs > 4:
            gap *= _WIDENING


def _critical(null: Null, direction: Floats, target: int) -> float:
    """The distance at which the observed statistic passes all but `target` of those here."""
    sine = float(-np.partition(-null.correlations(direction), target)[target])
    if abs(sine) > 0.999:
        return null.distance
    return null.response.length * sine / math.sqrt(1 - sine**2)


def _pole(null: Null) -> Floats:
    """The direction with nothing of the controls."""
    return np.eye(null.response.overlaps.controls + 1)[-1]


def _climb(null: Null, start: Floats, enough: int, reach: float = 1.0) -> Floats:
    return climb(null.cones, start, reach * _steps(len(start) - 1), enough)


@cache
def _steps(controls: int) -> Floats:
    """Fixed steps in all directions: first far, then nearer and nearer."""
    count = _STEPS_FOR_CONTROL * controls
    lengths = np.geomspace(3.0, 0.05, count)[:, None] / math.sqrt(controls + 1)
    return lengths * np.random.default_rng(0).standard_normal((count, controls + 1))
