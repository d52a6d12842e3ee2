"""The step-down maximum of a screen, a strip of outcomes and a share of the draws at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.parallel import start_workers
from palmformula.options import FitOptions
from palmformula.statistics.procedure import Procedure
from palmformula.statistics.responses import Responses
from palmformula.statistics.stepdown import Climbed, Ladder
from palmformula.workflows.adjustment import share_level
from palmformula.workflows.jobs import run_tasks

_STRIP_NUMBERS, _HUBER_STRIP = 2_000_000, 64
# Fixed, so that the number of cores cannot change a result. A cluster gets a strip for each share.
_MOST_SHARES = 8
_NUMBERS_WORTH_A_SHARE = 20_000


@dataclass(frozen=True, eq=False)
class Family:
    """Outcomes that have the same rows. `read` gives any of its `columns`, ready to be tested."""

    columns: Integers
    procedure: Procedure
    read: Callable[[list[int]], Responses]


def adjust_by_maximum(
    pvalues: Floats, evidence: Floats, families: list[Family], options: FitOptions
) -> Floats:
    """Adjust the guaranteed p-values that are not NaN. An outcome in no family is on its own."""
    is_tested = ~np.isnan(pvalues)
    within, labels = pvalues.copy(), np.arange(len(pvalues))
    climbs = []
    for family in families:
        columns = family.columns[is_tested[family.columns]]
        if len(columns) > 1:
            # Rounded, so that equal evidence is ordered by position and not by rounding errors.
            order = np.argsort(-evidence[columns].round(9), kind="stable")
            climbs.append(_Climb(family, columns[order[::-1]]))
            labels[columns] = columns[0]

    # Each strip needs the maxima of those below it, but families do not wait for each other.
    while going := [climb for climb in climbs if not climb.is_done]:
        tasks = (task for climb in going for task in climb.tasks())
        total = sum(len(climb.shares) for climb in going)
        results = iter(run_tasks(tasks, total, options, "Adjusting"))
        for climb in going:
            climb.record([next(results) for _ in climb.shares])
    for climb in climbs:
        strongest_first = climb.columns[::-1]
        # A p-value that was raised to agree with its interval stays raised.
        raised = np.maximum(climb.pvalues()[::-1], pvalues[strongest_first])
        within[strongest_first] = np.maximum.accumulate(raised)
    if is_tested.any():
        within[is_tested] = share_level(within[is_tested], labels[is_tested])
    return within


class _Climb:
    """One family's way from its weakest outcome to its strongest."""

    def __init__(self, family: Family, columns: Integers) -> None:
        procedure = family.procedure
        n_rows, n_draws = procedure.view.group.n_rows, procedure.permutations.count
        self._family, self.columns = family, columns
        self._size, n_shares = max(1, _STRIP_NUMBERS // n_rows), _MOST_SHARES
        if procedure.shares_directions:
            n_shares = min(n_shares, 1 + n_rows * len(columns) // _NUMBERS_WORTH_A_SHARE)
        else:
            self._size = min(self._size, _HUBER_STRIP)
        self.shares = np.array_split(np.arange(n_draws), max(1, min(n_shares, n_draws)))
        self._maxima = np.full((n_draws, 2), -np.inf)
        self._counts = np.empty((0, 2))

    @property
    def is_done(self) -> bool:
        return len(self._counts) == len(self.columns)

    def tasks(self) -> Iterator[Callable[[], Climbed]]:
        strip = self.columns[len(self._counts) :][: self._size]
        with start_workers(1, False):
            ladder = Ladder.of(self._family.procedure, self._family.read(strip.tolist()))
        return (partial(ladder.climb, numbers, self._maxima[numbers]) for numbers in self.shares)

    def record(self, results: list[Climbed]) -> None:
        self._maxima = np.vstack([each.maxima for each in results])
        self._counts = np.vstack([self._counts, sum(each.counts for each in results)])

    def pvalues(self) -> Floats:
        rule, n_draws = self._family.procedure.guaranteed_rule, len(self._maxima)
        won, tied = self._counts.T
        return np.asarray(rule.from_count(n_draws - won - (1 - rule.tie_weight) * tied, n_draws))
