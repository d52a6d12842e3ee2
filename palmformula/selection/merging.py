"""Merging units into sets that flip as wholes, for the power of the closed test."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula.selection.annealing import REAL_GAIN
from palmformula.selection.closed_power import NEGLIGIBLE_SHARE, Goal, closed_power
from palmformula.selection.merging_search import Trial, anneal, assess, deal, step_cost
from palmformula.selection.partners import Partners
from palmformula.selection.shares import order_by_size, shares_of, steepness_for

_MOST_SETS, _MOST_PARCELS = 200, 2000
_MOST_CELLS = 4_000_000
# Power that is not worth an arbitrary choice, and information that is not worth a search.
_INDIFFERENCE, _NOTHING_LEFT = 0.01, 0.004
_OPERATIONS, _OPERATIONS_PER_PARCEL = 1.5e8, 1.2e6
_STEPS_PER_PAIR = 30
# Up to this many sets above the fewest, one weak set can cost a large part of the power.
_COARSE = 4
# Flips lose more to few sets than a t-test does, and unequal variances make the sets fewer still.
_STEEPER = 3.0
# With few sets the criterion is a poor guide to the power, so its neighbours are tried too.
_OTHER_SLOPES = (1 / 3, 3.0)
# At this steepness the criterion nearly counts the sets that keep anything.
_COUNTING = 1e5
_LADDER, _PATIENCE = 1.25, 2
_SAMPLE, _PROMISING = 200, 0.9


class Merger(NamedTuple):
    """Each unit's set, numbered by first appearance, and the closed test's estimated power."""

    sets: Integers
    power: float


def merge_units(
    controls: Floats,
    tested: Floats,
    units: Integers,
    alpha: float,
    effect: float,
    one_sided: bool,
    most_sets: int | None = None,
    effort: float = 1.0,
) -> Merger:
    """Choose the sets that flip as wholes, each with its own coefficients for the controls.

    `controls` and `tested` are orthonormal together. `units` numbers each row's unit from 0, with
    -1 for rows that never flip and so add nothing to the test. The units stay unmerged unless
    merging gains a point of power. Where no layout reaches `alpha`, the one with the smallest
    attainable p-value is returned, with a power of 0. With no `effort` nothing is merged.
    """
    goal, n_controls = Goal(alpha, effect, one_sided), controls.shape[1]
    columns = np.hstack([controls, tested])
    if units.min() < 0:
        columns, units = columns[units >= 0], units[units >= 0]
    count = int(units.max(initial=-1)) + 1
    if count == 0:
        return Merger(np.arange(0), 0.0)
    ranks = np.argsort(order_by_size(columns, n_controls, units, count))
    n_parcels = min(count, _MOST_PARCELS, max(_MOST_CELLS // columns.shape[1] ** 2, 16))
    parcels = ranks if n_parcels == count else deal(count, n_parcels)[ranks]
    grams = np.zeros((n_parcels, columns.shape[1], columns.shape[1]))
    for numbers, batch in _gram_batches(columns, parcels[units]):
        grams[numbers] = batch

    if most_sets is not None and count > most_sets:
        unmerged = None
    elif n_parcels == count:
        unmerged = shares_of(grams, n_controls)
    elif not effort or _keep_much_alone(columns, n_controls, ranks[units]):
        unmerged = _unit_shares(columns, n_controls, ranks[units])
    else:
        unmerged = None
    unmerged_power = 0.0 if unmerged is None else flip_power(unmerged, goal)
    if not effort:
        return Merger(np.arange(count), unmerged_power)
    if unmerged is not None:
        # No merger beats the units as they would be if their coefficients cost nothing.
        ceiling = flip_power(grams[:, n_controls:, n_controls:], goal) if unmerged_power else 1.0
        if n_controls == 0 or unmerged_power >= ceiling - _INDIFFERENCE:
            return Merger(np.arange(count), unmerged_power)

    most = min(n_parcels, _MOST_SETS, most_sets or _MOST_SETS)
    trials = _Search(grams, n_controls, goal, most, effort).finalists()
    powers = [flip_power(trial.shares, goal) for trial in trials]
    merits = powers if max(powers) > 0 else [_count_live(trial.shares) for trial in trials]
    best = int(np.argmax(np.asarray(merits) >= max(merits) - 1e-6))
    if unmerged is not None and (
        unmerged_power >= max(powers[best] - _INDIFFERENCE, REAL_GAIN)
        or (powers[best] == 0 and _count_live(unmerged) >= merits[best])
    ):
        return Merger(np.arange(count), unmerged_power)
    _, firsts, sets = np.unique(trials[best].sets[parcels], return_index=True, return_inverse=True)
    return Merger(np.argsort(np.argsort(firsts))[sets], powers[best])


def flip_power(shares: Floats, goal: Goal) -> float:
    """The power of flipping sets whose parts of `eta' eta` are the d x d matrices `shares`."""
    if len(shares) > _MOST_SETS:
        # Many small sets act as a few sums of them do.
        apart = _MOST_SETS // 2
        sums = np.zeros((apart, *shares.shape[1:]))
        np.add.at(sums, deal(len(shares) - apart, apart), shares[apart:])
        shares = np.concatenate([shares[:apart], sums])
    live = shares[np.trace(shares, axis1=1, axis2=2) > NEGLIGIBLE_SHARE]
    return closed_power(live, [2] * len(live), goal) if len(live) >= _fewest_sets(goal) else 0.0


def _fewest_sets(goal: Goal) -> int:
    """The smallest p-value is `2^-K` on one side, and twice that on two."""
    return math.ceil(-math.log2(goal.alpha) - 1e-9) + (not goal.one_sided)


def _count_live(shares: Floats) -> float:
    return float(np.count_nonzero(np.trace(shares, axis1=1, axis2=2) > NEGLIGIBLE_SHARE))


def _gram_batches(columns: Floats, labels: Integers) -> Iterator[tuple[Integers, Floats]]:
    """Labels with equally many rows, and the Gram matrix of each one's rows."""
    sizes, rows = np.bincount(labels), np.argsort(labels, kind="stable")
    starts, width = np.cumsum(sizes) - sizes, columns.shape[1]
    for size in np.unique(sizes[sizes > 0]):
        alike = np.flatnonzero(sizes == size)
        stride = max(_MOST_CELLS // (width * max(width, size)), 1)
        for first in range(0, len(alike), stride):
            numbers = alike[first : first + stride]
            parts = columns[rows[starts[numbers, None] + np.arange(size)]]
            yield numbers, parts.transpose(0, 2, 1) @ parts


def _unit_shares(columns: Floats, n_controls: int, units: Integers) -> Floats:
    shares = np.zeros((units.max() + 1, *[columns.shape[1] - n_controls] * 2))
    for numbers, batch in _gram_batches(columns, units):
        shares[numbers] = shares_of(batch, n_controls)
    return shares


def _keep_much_alone(columns: Floats, n_controls: int, units: Integers) -> bool:
    """Whether a sample of very many units loses little to coefficients of their own."""
    stride = max(int(units.max()) // _SAMPLE, 1)
    is_sampled = units % stride == 0
    sample = columns[is_sampled]
    kept = np.trace(_unit_shares(sample, n_controls, units[is_sampled] // stride).sum(axis=0))
    return bool(kept >= _PROMISING * np.sum(sample[:, n_controls:] ** 2))


@dataclass(frozen=True, eq=False)
class _Search:
    """The choice of the number of sets, and the division of the work among the choices."""

    grams: Floats
    n_controls: int
    goal: Goal
    most: int
    effort: float

    def finalists(self) -> list[Trial]:
        """Climb from the best dealt layout to more sets while that pays, then search at length."""
        steepness, fewest = self._steepness, min(_fewest_sets(self.goal), self.most)
        ladder = [fewest]
        while ladder[-1] < self.most:
            ladder.append(min(max(round(ladder[-1] * _LADDER), ladder[-1] + 1), self.most))
        dealt = [self._assess(deal(len(self.grams), n_sets)) for n_sets in ladder]
        rung = int(np.argmax([trial.value - REAL_GAIN * len(trial.shares) for trial in dealt]))
        ceiling = assess(self._tested(), 0, dealt[-1].sets, steepness).value
        if dealt[rung].value >= ceiling - _NOTHING_LEFT and ladder[rung] > fewest + _COARSE:
            return [dealt[rung]]
        best, failures = self._anneal(dealt[rung], steepness, 1 / 12), 0
        for start in dealt[rung + 1 :]:
            trial = self._anneal(start, steepness, 1 / 12)
            if trial.value >= best.value + REAL_GAIN:
                best, failures = trial, 0
            elif (failures := failures + 1) == _PATIENCE:
                break
        trials = [best, self._anneal(best, steepness, 1 / 2)]
        if _count_live(best.shares) <= 3 * fewest and self.effort >= 1:
            trials += [self._anneal(trials[1], each * steepness, 1 / 5) for each in _OTHER_SLOPES]
        if _count_live(best.shares) <= fewest + _COARSE:
            coarse = [start for start in dealt if len(start.shares) <= fewest + _COARSE]
            trials += [
                self._anneal(start, _OTHER_SLOPES[-1] * steepness, 1 / 10) for start in coarse
            ]
        if max(_count_live(trial.shares) for trial in trials) < fewest:
            trials.append(self._anneal(dealt[0], _COUNTING, 1 / 4))
        return trials

    @property
    def _steepness(self) -> float:
        return _STEEPER * steepness_for(self.goal.alpha)

    @cached_property
    def _partners(self) -> Partners:
        """Units are alike if they bring a set the same products with the tested columns."""
        products = self.grams[:, self.n_controls :].reshape(len(self.grams), -1)
        return Partners(products, np.zeros(len(products), dtype=np.int64))

    def _tested(self) -> Floats:
        return self.grams[:, self.n_controls :, self.n_controls :]

    def _assess(self, sets: Integers) -> Trial:
        return assess(self.grams, self.n_controls, sets, self._steepness)

    def _anneal(self, start: Trial, steepness: float, part: float) -> Trial:
        count, width = self.grams.shape[:2]
        affordable = (_OPERATIONS + _OPERATIONS_PER_PARCEL * count) / step_cost(width)
        steps = min(self.effort * part * affordable, _STEPS_PER_PAIR * count**2)
        return self._assess(
            anneal(self.grams, self.n_controls, self._partners, start.sets, steepness, int(steps))
        )
