"""The partial correlation, permuted with the errors that are least favourable to rejecting."""

from dataclasses import dataclass

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.parallel import Workers
from palmformula.geometry.maximum import WorstCase
from palmformula.statistics.base import Comparisons, InvertibleStatistic, agree_with
from palmformula.statistics.verdicts import Rule, judge


@dataclass(frozen=True, eq=False)
class BoundedComparisons(Comparisons):
    """The comparisons are those of the worst errors seen; `bound` covers all that were not."""

    bound: int
    seen: int
    least_bound: int

    @property
    def gap(self) -> int:
        return self.bound - self.seen

    def pvalue(self, rule: Rule) -> float:
        return float(rule.from_count(self.bound, len(self.verdicts)))

    def floor(self, rule: Rule) -> float:
        return float(rule.from_count(min(self.least_bound, self.bound), len(self.verdicts)))


@dataclass(eq=False)
class MaximisedCorrelation(InvertibleStatistic):
    """The interval at `alpha` leaves `null_value` out exactly when the test rejects it."""

    case: WorstCase
    alpha: float
    null_value: Floats

    def rejects(self, null_value: Floats) -> bool:
        return self.case.rejects(self._shift(null_value), self.alpha)

    def least_bound(self) -> int:
        """The count that remains under an infinite effect."""
        return self.case.least_bound(self.alpha)

    def compare(self, null_value: Floats, workers: Workers) -> Comparisons:
        found = self.case.bound(self._shift(null_value), self.alpha, workers)
        verdicts = judge(found.observed, found.permuted, "greater", found.tolerance)
        losses = agree_with(-np.column_stack([found.observed, found.permuted]), verdicts)
        seen = self.visibility(workers)
        return BoundedComparisons(
            losses, verdicts, *seen, found.bound, found.seen, self.least_bound()
        )

    def curve(self, coefficients: Floats, rules: tuple[Rule, ...], workers: Workers) -> Floats:
        shifts = np.array([self._shift(each).item() for each in coefficients[:, None]])
        counts = self.case.curve(shifts, self.alpha, workers, self._shift(self.null_value))
        return np.column_stack([rule.from_count(counts, self.permutations.count) for rule in rules])

    def interval(self, rule: Rule, alpha: float, workers: Workers) -> tuple[float, float]:
        shift = self._shift(self.null_value) if alpha == self.alpha else None
        return self.responses.coefficients_at(0, *self.case.accepted(alpha, workers, shift))

    def _shift(self, null_value: Floats) -> Floats:
        return self.responses.shifts(null_value)[:, 0]
