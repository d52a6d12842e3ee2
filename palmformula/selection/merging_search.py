"""Annealing of the assignment of units to sets, on the units' Gram matrices of `[Z, X]`."""

from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled
from palmformula.selection.annealing import REAL_GAIN, accepts, schedule
from palmformula.selection.partners import Partners
from palmformula.selection.shares import log_volume, shares_of

_SWAPS = 0.7
_FIRST_TEMPERATURE = 0.1


class Trial(NamedTuple):
    """Each unit's set, each set's share, and the sum of `log det(I + a B) / (a d)`."""

    sets: Integers
    shares: Floats
    value: float


class Walker(NamedTuple):
    """An assignment under way: the units' and the sets' Gram matrices, and the best one so far."""

    grams: Floats
    totals: Floats
    sets: Integers
    best: Integers
    n_controls: int
    steepness: float


def step_cost(width: int) -> float:
    """The work of one proposal."""
    return width**3 / 3 + 12 * width**2 + 40 * width + 250


def deal(count: int, n_sets: int) -> Integers:
    """Give each run of `n_sets` units one to a set, in orders that no design shares."""
    rounds = np.tile(np.arange(n_sets), (-(-count // n_sets), 1))
    return np.random.default_rng(0).permuted(rounds, axis=1).ravel()[:count]


def assess(grams: Floats, n_controls: int, sets: Integers, steepness: float) -> Trial:
    shares = shares_of(_totals(grams, sets, int(sets.max()) + 1), n_controls)
    volumes = np.log1p(steepness * np.maximum(np.linalg.eigvalsh(shares), 0.0))
    return Trial(sets, shares, float(volumes.mean(axis=1).sum() / steepness))


def anneal(
    grams: Floats,
    n_controls: int,
    partners: Partners,
    start: Integers,
    steepness: float,
    steps: int,
) -> Integers:
    """The best assignment seen in `steps` proposals, each a move of one unit or a swap of two."""
    count, n_sets = len(grams), int(start.max()) + 1
    rng, temperature = np.random.default_rng(0), np.array([_FIRST_TEMPERATURE / count])
    sets, best, record = start.copy(), start.copy(), -np.inf
    for rules in schedule(steps, count, step_cost(grams.shape[1]), rng):
        targets = rng.integers(n_sets, size=len(rules))
        targets[rng.random(len(rules)) < _SWAPS] = -1
        proposals = np.column_stack([partners.draw(len(rules), rng), targets])
        walker = Walker(grams, _totals(grams, sets, n_sets), sets, best, n_controls, steepness)
        record = walk(walker, proposals, rules, temperature, record)
    return best


def _totals(grams: Floats, sets: Integers, n_sets: int) -> Floats:
    totals = np.zeros((n_sets, *grams.shape[1:]))
    for number in range(n_sets):
        totals[number] = grams[sets == number].sum(axis=0)
    return totals


@compiled
def walk(
    walker: Walker, proposals: Integers, rules: Floats, temperature: Floats, record: float
) -> float:
    """Try each proposal, and return the record of the sum of `log det(I + a B) / a`.

    A proposal is a unit, a partner and a set; where the set is -1 the two units change places.
    """
    grams, totals, sets, best, n_controls, steepness = walker
    width = grams.shape[1]
    scratch, values, value = np.empty((width, width)), np.empty(len(totals)), 0.0

    def value_after(number: int, mover: int, partner: int, joins: float, leaves: float) -> float:
        for i in range(width):
            for j in range(i + 1):
                change = joins * grams[mover, i, j] - leaves * grams[partner, i, j]
                scratch[i, j] = totals[number, i, j] + change
        return log_volume(scratch, width, n_controls, steepness) / steepness

    for number in range(len(totals)):
        values[number] = value_after(number, 0, 0, 0.0, 0.0)
        value += values[number]
    record = max(record, value)
    for step in range(len(proposals)):
        mover, partner, target = proposals[step, 0], proposals[step, 1], proposals[step, 2]
        source, swaps = sets[mover], 1.0 if target < 0 else 0.0
        if swaps:
            target = sets[partner]
        if source == target:
            continue
        left = value_after(source, mover, partner, -1.0, -swaps)
        joined = value_after(target, mover, partner, 1.0, swaps)
        gain = left + joined - values[source] - values[target]
        if not accepts(gain, rules, step, temperature):
            continue
        for i in range(width):
            for j in range(i + 1):
                change = grams[mover, i, j] - swaps * grams[partner, i, j]
                totals[source, i, j] -= change
                totals[target, i, j] += change
        values[source], values[target], sets[mover] = left, joined, target
        if swaps:
            sets[partner] = source
        value += gain
        if value > record + REAL_GAIN:
            record = value
            for unit in range(len(sets)):
                best[unit] = sets[unit]
    return record
