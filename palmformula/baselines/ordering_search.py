"""The search for a row ordering with a large O*. It sees the design and never the response.

The search climbs by swapping two rows. It scores a swap with a ridge in each frequency's
regression, which keeps the score informative where O* itself is flat at zero.
"""

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula.baselines.cyclic_weights import (
    Complexes,
    cyclic_weights,
    multiplicities,
    spectrum,
)
from palmformula.geometry.linear_algebra import orthonormal_basis

_GUIDING_RIDGES = (1e-1, 1e-2)
_GUIDING_ROUNDS = 100
_FINAL_RIDGE = 1e-3
_FINAL_ROUNDS = 600
_SWAPS_PER_ROUND = 64
_PATIENCE = 30
# Multiplications that one climb may spend, which cuts the rounds short for hundreds of controls.
_WORK_BUDGET = 1e10
# Scores this close count as equal, so that rounding never chooses between two orderings.
_EQUAL_SCORES = 1e-7


def search_ordering(
    rows: Floats, controls: Floats, cycle_length: int, generator: np.random.Generator
) -> Integers:
    """Return the best ordering found, whose O* may still be zero.

    `rows` is as for `cyclic_weights`; `controls` holds the columns as the user gave them.
    """

    def best_of(*orderings: Integers) -> tuple[Integers, float]:
        o_stars = np.array([cyclic_weights(rows[each], cycle_length)[0] for each in orderings])
        best = int(np.argmax(o_stars >= (1 - _EQUAL_SCORES) * o_stars.max()))
        return orderings[best], o_stars[best]

    ordering, o_star = best_of(*_starting_orderings(controls, cycle_length, generator))
    if o_star == 0 and not _too_many_continuous(controls, len(rows) // cycle_length):
        for ridge in _GUIDING_RIDGES:
            ordering = _climb(rows, ordering, cycle_length, ridge, _GUIDING_ROUNDS, generator)
        ordering, o_star = best_of(ordering)
    if o_star == 0:
        return ordering
    climbed = _climb(rows, ordering, cycle_length, _FINAL_RIDGE, _FINAL_ROUNDS, generator)
    return best_of(ordering, climbed)[0]


def _starting_orderings(
    controls: Floats, cycle_length: int, generator: np.random.Generator
) -> tuple[Integers, Integers, Integers]:
    """A random ordering, and two that line up equal rows of the controls so that they cancel."""
    shuffled = generator.permutation(len(controls))
    _, first, stratum, sizes = np.unique(
        controls[shuffled], axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    stratum = stratum.ravel()
    side_by_side = shuffled[np.lexsort((first[stratum], -sizes[stratum]))]
    rotating = len(controls) - len(controls) % cycle_length
    in_one_cycle = side_by_side.copy()
    in_one_cycle[:rotating] = side_by_side[:rotating].reshape(-1, cycle_length).T.ravel()
    return shuffled, in_one_cycle, side_by_side


def _too_many_continuous(controls: Floats, width: int) -> bool:
    """Whether controls with no repeated value, which no ordering cancels, fill every frequency."""
    no_repeats = (np.diff(np.sort(controls, axis=0), axis=0) > 0).all(axis=0)
    with_constant = np.column_stack([np.ones(len(controls)), controls[:, no_repeats]])
    return orthonormal_basis(with_constant).shape[1] > width


def _climb(
    rows: Floats,
    start: Integers,
    cycle_length: int,
    ridge: float,
    rounds: int,
    generator: np.random.Generator,
) -> Integers:
    """In each round, make the best of some random swaps if it lowers the loss."""
    nobs, n_columns = rows.shape
    round_cost = (cycle_length // 2) * n_columns**2 * (n_columns + _SWAPS_PER_ROUND)
    rounds = min(rounds, int(_WORK_BUDGET / round_cost))
    if rounds == 0:
        return start
    scorer = SwapScorer(rows, start, cycle_length, ridge)
    # In a sparse design most rows are alike: draw one row of each swap by its leverage.
    leverages = (rows**2).sum(axis=1)
    shape = (rounds, _SWAPS_PER_ROUND)
    firsts = generator.choice(nobs, size=shape, p=leverages / leverages.sum())
    seconds = generator.integers(nobs, size=shape)
    idle_rounds = 0
    for first, second in zip(firsts, seconds, strict=True):
        losses = scorer.losses_after(first, second)
        best = np.argmax(losses <= (1 + _EQUAL_SCORES) * losses.min())
        if losses[best] < (1 - _EQUAL_SCORES) * scorer.loss:
            scorer.swap(first[best], second[best])
            idle_rounds = 0
        elif (idle_rounds := idle_rounds + 1) == _PATIENCE:
            break
    return np.argsort(scorer.positions)


class SwapScorer:
    """The loss `sum_k inv(G_k + ridge I)[-1, -1]` of an ordering, before and after a swap.

    `G_k` is the Gram matrix of frequency k, so without the ridge the loss is
    `cycle_length / O*^2`. A swap adds `u d' + d u'` to it, where `d` is the difference of the two
    rows, and Woodbury's identity gives the new loss without another inverse.
    """

    def __init__(self, rows: Floats, ordering: Integers, cycle_length: int, ridge: float) -> None:
        self.positions = np.argsort(ordering)
        self._rows = rows
        self._multiplicities = multiplicities(cycle_length)
        self._spectrum = spectrum(rows[ordering], cycle_length)
        self._cycle_length = cycle_length
        self._gram = self._spectrum.conj().transpose(0, 2, 1) @ self._spectrum
        self._gram += ridge * np.eye(rows.shape[1])
        self._invert()

    def losses_after(self, first: Integers, second: Integers) -> Floats:
        """Return the loss after swapping row `first[i]` with row `second[i]`, for each `i`."""
        u, d = self._gram_change(first, second)
        transposed = self._inverse.conj()
        solved_u, solved_d = u @ transposed, d @ transposed
        uu = np.einsum("ksc,ksc->ks", u.conj(), solved_u).real
        dd = np.einsum("sc,ksc->ks", d, solved_d.real)
        cross = 1 + np.einsum("ksc,ksc->ks", u.conj(), solved_d)
        last_u, last_d = solved_u[..., -1], solved_d[..., -1]
        mixed = (last_u * cross * last_d.conj()).real
        fall = dd * abs(last_u) ** 2 + uu * abs(last_d) ** 2 - 2 * mixed
        return self.loss - self._multiplicities @ (fall / (uu * dd - abs(cross) ** 2))

    def swap(self, first: int, second: int) -> None:
        u, d = self._gram_change(np.array([first]), np.array([second]))
        change = u.transpose(0, 2, 1) * d
        self._gram += change + change.conj().transpose(0, 2, 1)
        cycles, phases = self._locate(np.array([first, second]))
        self._spectrum[:, cycles[0]] += phases[:, 0] * d
        self._spectrum[:, cycles[1]] -= phases[:, 1] * d
        self.positions[[first, second]] = self.positions[[second, first]]
        self._invert()

    def _gram_change(self, first: Integers, second: Integers) -> tuple[Complexes, Floats]:
        d = self._rows[second] - self._rows[first]
        cycle_here, phase_here = self._locate(first)
        cycle_there, phase_there = self._locate(second)
        overlap = (cycle_here == cycle_there)[:, None] * (phase_here * phase_there.conj()).real
        u = phase_here * self._spectrum[:, cycle_here].conj()
        u -= phase_there * self._spectrum[:, cycle_there].conj()
        u += ((abs(phase_here) ** 2 + abs(phase_there) ** 2) / 2 - overlap) * d
        return u, d

    def _locate(self, rows: Integers) -> tuple[Integers, Complexes]:
        """Return each row's cycle, and its factor in each frequency: zero if it is left over."""
        n_frequencies, width, _ = self._spectrum.shape
        segments, cycles = np.divmod(self.positions[rows], width)
        turns = np.outer(np.arange(1, n_frequencies + 1), segments) / self._cycle_length
        phases = np.where(segments < self._cycle_length, np.exp(-2j * np.pi * turns), 0)
        return cycles, phases[:, :, None]

    def _invert(self) -> None:
        self._inverse = np.linalg.inv(self._gram)
        self.loss = float(self._multiplicities @ self._inverse[:, -1, -1].real)
