"""Three uses of the search: test one count, find a low count, and find a near shift.

The last two start just above what is seen, and go up a rung whenever the search meets a larger
count or falls behind. Cleared boxes stay cleared. The rungs decide only how tight the result is.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from palmformula._support.arrays import Floats
from palmformula._support.parallel import Workers
from palmformula.geometry.maximum.cones import Null
from palmformula.geometry.maximum.effort import ceded
from palmformula.geometry.maximum.search import Attempt, Search
from palmformula.geometry.maximum.witnesses import climb, critical, last_accepted, pole

_PATIENCE = 1.5
# Gaps are differences of z-scores.
_LEAST_COUNT_GAP, _LEAST_END_GAP = 0.004, 0.015
_LEAST_WIDENING, _MOST_WIDENING = 1.06, 1.4
# However much is spent, the next rung gets this share of the work.
_RESERVE = 0.25
# Above this p-value precision matters little, so it gets a share of the work and cedes more.
_UNREMARKABLE, _LOOSE_SHARE, _LOOSE_GAP = 0.15, 0.3, 0.08
# So few draws may be all that a large effect leaves, and are then quick to prove.
_HANDFUL = 3
_FINE_RUNGS, _FARTHEST = 6, 1e9
_NEAR = 0.03
_USUAL_PVALUE, _MOST_EASE = 0.05, 10.0


def at_most(null: Null, target: int, work: float, workers: Workers) -> bool:
    """Try to prove that no plausible direction has a count above the target."""
    if target >= null.response.overlaps.count:
        return True
    count = null.count(pole(null))
    if count > target:
        return False
    if 2 * count > target and null.count(climb(null, pole(null), target)) > target:
        return False
    return Search(null).attempt(target, work, workers, _PATIENCE).proved


def least_count(
    null: Null, floor: int, ceiling: int, work: float, workers: Workers
) -> tuple[int, Floats]:
    """Return a proved count from `floor` to the known `ceiling`, and the worst direction seen."""
    best = max(pole(null), climb(null, pole(null)), key=null.count)
    met, gap = null.count(best), 0.0
    if met + 1 > _UNREMARKABLE * (null.response.overlaps.count + 1):
        work, gap = _LOOSE_SHARE * work, _LOOSE_GAP
    # A box costs about as much as the draws that survive in it.
    ease = min(_USUAL_PVALUE * null.response.overlaps.count / (met + 1), _MOST_EASE)
    gap += _first_gap(null, work * max(ease, 1.0), _LEAST_COUNT_GAP)
    search, left = Search(null), work
    target = max(floor, met if met <= _HANDFUL else _count_beyond(null, met, gap))
    while target < ceiling:
        attempt = search.attempt(target, left, workers)
        left = max(left - attempt.work, _RESERVE * work)
        if attempt.count > met:
            nearby = climb(null, attempt.direction, reach=_NEAR)
            best = max(best, attempt.direction, nearby, key=null.count)
            met = max(attempt.count, null.count(best))
        if attempt.proved:
            return target, best
        if attempt.count <= target:
            gap = max(gap, _score(null, met) - _score(null, target)) * _widening(
                null, attempt, left
            )
        target = max(target + 1, _count_beyond(null, met, gap))
    return ceiling, best


def least_distance(null: Null, target: int, work: float, workers: Workers) -> float:
    """Return a distance from which on no plausible count is above the target, or infinity."""
    response = null.response
    if not 0 <= target < response.overlaps.count:
        return math.inf if target < 0 else -math.inf
    unit = max(response.length, response.tolerance)
    if not unit:
        return 0.0 if at_most(replace(null, distance=1.0), target, work, workers) else math.inf
    spread = unit * max(float(np.sqrt(np.mean(response.products[0] ** 2))), 1e-4)
    null = last_accepted(null, target)
    met, gap = null.distance, _first_gap(null, work, _LEAST_END_GAP)
    search, left, rungs = None, work, 0
    while (distance := met + gap * max(spread, abs(met) / 2)) < _FARTHEST * unit:
        null, rungs = replace(null, distance=distance), rungs + 1
        search = search or Search(null)
        search.move_out(null)
        attempt = search.attempt(target, left, workers)
        left = max(left - attempt.work, _RESERVE * work)
        if attempt.proved:
            return distance
        if attempt.count > target:
            nearby = climb(null, attempt.direction, reach=_NEAR)
            met = max(distance, critical(null, nearby, target).distance)
        if rungs > _FINE_RUNGS:
            gap *= _MOST_WIDENING
        elif attempt.count <= target:
            gap *= _widening(null, attempt, left)
    return math.inf


def _first_gap(null: Null, work: float, least: float) -> float:
    overlaps = null.response.overlaps
    return least + ceded(overlaps.controls, null.radius, work, overlaps.count)


def _widening(null: Null, attempt: Attempt, left: float) -> float:
    """The factor for the gap that should make the work that is left suffice."""
    factor = (attempt.needed / left) ** (1.5 / null.response.overlaps.controls)
    return float(np.clip(factor, _LEAST_WIDENING, _MOST_WIDENING))


def _tails(null: Null) -> int:
    return (null.response.overlaps.count + 2) * (1 + null.two_sided)


def _score(null: Null, count: int) -> float:
    """The z-score with about the same p-value."""
    return float(-special.ndtri((count + 1) / _tails(null)))


def _count_beyond(null: Null, count: int, gap: float) -> int:
    return int(_tails(null) * special.ndtr(gap - _score(null, count))) - 1
