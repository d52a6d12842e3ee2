"""Annealing of the assignment of units to sets, on the units' Gram matrices of `[Z, X]`."""

from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled
from palmformula.selection.shares import REAL_GAIN, log_volume, shares_of

_OPERATIONS_PER_CALL = 2e8
_SWAPS = 0.7
_HOT, _COOLING = 0.5, 0.02


class Trial(NamedTuple):
    """Each unit's set, each set's share, and the sum of `log det(I + a B) / (a d)`."""

    sets: Integers
    shares: Floats
    value: float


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


def anneal(grams: Floats, n_controls: int, start: Trial, steepness: float, steps: int) -> Integers:
    """The best assignment seen in `steps` proposals, each a move of one unit or a swap of two."""
    n_sets, n_tested = start.shares.shape[:2]
    # Each coefficient that a set fits costs about half the temperature.
    lost = max(n_tested - np.trace(start.shares.sum(axis=0)), 1 / len(grams))
    hot = _HOT * steepness * lost / (n_sets * max(n_controls, 1) * n_tested)
    hot = max(hot, _HOT * np.log1p(steepness / n_sets) / len(grams) * (steepness > 100))
    rng = np.random.default_rng(0)
    sets, best, record = start.sets.copy(), start.sets.copy(), -np.inf
    stride = max(int(_OPERATIONS_PER_CALL / step_cost(grams.shape[1])), 1)
    for first in range(0, steps, stride):
        progress = np.arange(first, min(first + stride, steps)) / steps
        slack = hot * _COOLING**progress * rng.standard_exponential(len(progress))
        movers, partners = rng.integers(len(grams), size=(2, len(progress)))
        targets = rng.integers(n_sets, size=len(progress))
        targets[rng.random(len(progress)) < _SWAPS] = -1
        proposals = np.column_stack([movers, partners, targets])
        totals = _totals(grams, sets, n_sets)
        record = walk(grams, totals, n_controls, steepness, proposals, slack, sets, best, record)
    return best


def _totals(grams: Floats, sets: Integers, n_sets: int) -> Floats:
    totals = np.zeros((n_sets, *grams.shape[1:]))
    for number in range(n_sets):
        totals[number] = grams[sets == number].sum(axis=0)
    return totals


@compiled
def walk(
    grams: Floats,
    totals: Floats,
    n_controls: int,
    steepness: float,
    proposals: Integers,
    slack: Floats,
    sets: Integers,
    best: Integers,
    record: float,
) -> float:
    """Accept each proposal that loses less than its slack, and return the record of the criterion.

    A proposal is a unit, a partner and a set; where the set is -1 the two units change places.
    `sets` and `totals` follow the walk, and `best` follows the record.
    """
    width = grams.shape[1]
    factor, left, joined = (
        np.empty((width, width)),
        np.empty((width, width)),
        np.empty((width, width)),
    )
    volumes, value = np.empty(len(totals)), 0.0
    for number in range(len(totals)):
        volumes[number] = log_volume(totals[number], n_controls, steepness, factor)
        value += volumes[number]
    record = max(record, value)
    for step in range(len(proposals)):
        mover, partner, target = proposals[step, 0], proposals[step, 1], proposals[step, 2]
        source, is_swap = sets[mover], target < 0
        if is_swap:
            target = sets[partner]
        if source == target:
            continue
        for i in range(width):
            for j in range(i + 1):
                change = grams[mover, i, j] - is_swap * grams[partner, i, j]
                left[i, j] = totals[source, i, j] - change
                joined[i, j] = totals[target, i, j] + change
        left_volume = log_volume(left, n_controls, steepness, factor)
        joined_volume = log_volume(joined, n_controls, steepness, factor)
        gain = left_volume + joined_volume - volumes[source] - volumes[target]
        if gain < -slack[step] - REAL_GAIN:
            continue
        for i in range(width):
            for j in range(i + 1):
                totals[source, i, j], totals[target, i, j] = left[i, j], joined[i, j]
        volumes[source], volumes[target], sets[mover] = left_volume, joined_volume, target
        if is_swap:
            sets[partner] = source
        value += gain
        if value > record + REAL_GAIN * steepness:
            record = value
            for unit in range(len(sets)):
                best[unit] = sets[unit]
    return record
