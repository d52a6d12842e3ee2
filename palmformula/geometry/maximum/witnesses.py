"""Directions with large counts, found by climbing. They steer the search and prove no bound."""

import math
from dataclasses import replace
from functools import cache

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.compilation import compiled
from palmformula.geometry.maximum.cones import Cones, Null, apply, rough_count

_STEPS_FOR_CONTROL = 16
_CLIMBS, _MOST_SECANTS, _CLOSE = 3, 8, 2e-3
_STEEPEST = 0.9999


def pole(null: Null) -> Floats:
    """The direction with nothing of the controls."""
    return np.eye(null.response.overlaps.controls + 1)[-1]


def climb(null: Null, start: Floats, enough: float = math.inf, reach: float = 1.0) -> Floats:
    """Return a direction with a large count, or the first whose count is more than `enough`."""
    steps = reach * min(1.0, null.radius) * _steps(len(start) - 1)
    return _climb(null.cones, start, steps, float(enough))


def last_accepted(null: Null, target: int) -> Null:
    """Move the null to about the largest distance at which a count above the target is found."""
    direction = pole(null)
    null = critical(replace(null, distance=0.0), direction, target)
    for _ in range(_CLIMBS):
        direction = climb(null, direction)
        null = critical(null, direction, target)
    return null


def critical(null: Null, direction: Floats, target: int) -> Null:
    """Move the null outward until its statistic passes all but `target` draws in one direction.

    The draws' statistics move with it, so solve by secants. A perfect fit has nothing to solve.
    """
    sine, slope, before = null.angle[1], 0.0, None
    for _ in range(_MOST_SECANTS if null.response.length else 0):
        quantile = float(-np.partition(-null.correlations(direction), target)[target])
        if before is not None:
            slope = min(max((quantile - before[1]) / (sine - before[0]), 0.0), 0.8)
        before = sine, quantile
        step = (quantile - sine) / (1 - slope)
        if abs(step) <= _CLOSE * abs(sine) or (step < 0 and not slope and sine):
            break
        sine = min(max(sine + step, -_STEEPEST), _STEEPEST)
        if sine == before[0]:
            break
        null = replace(null, distance=null.response.length * sine / math.sqrt(1 - sine**2))
    return null


@cache
def _steps(controls: int) -> Floats:
    """Fixed steps in all directions: none at first, then far, then nearer and nearer."""
    count = _STEPS_FOR_CONTROL * controls
    lengths = np.append(0.0, np.geomspace(3.0, 0.05, count)) / math.sqrt(controls + 1)
    return lengths[:, None] * np.random.default_rng(0).standard_normal((count + 1, controls + 1))


@compiled
def _climb(cones: Cones, start: Floats, steps: Floats, enough: float) -> Floats:
    """Take each step that does not lower the count."""
    best, trial, most = start.copy(), start.copy(), -1
    for step in range(len(steps)):
        squares = 0.0
        for axis in range(len(best) - 1):
            trial[axis] = best[axis] + steps[step, axis]
            squares += trial[axis] * trial[axis]
        trial[-1] = max(abs(best[-1] + steps[step, -1]), math.sqrt(squares) / cones.radius)
        squares += trial[-1] * trial[-1]
        image, lengths = apply(cones.table, cones.tested, trial)
        count = rough_count(cones, image, lengths)
        if count >= most:
            most = count
            for axis in range(len(best)):
                best[axis] = trial[axis] / math.sqrt(squares)
        if most > enough:
            break
    return best
