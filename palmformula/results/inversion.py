"""Intervals and p-value curves for a finished test, computed when they are first asked for."""

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.parallel import start_workers
from palmformula.errors import PalmError
from palmformula.results.record import Record
from palmformula.statistics.base import InvertibleStatistic
from palmformula.statistics.builtin import BUILT_IN, statistic_for_column


class Inversion:
    """Tests each tested column given the others, on the permutations of the record.

    `statistics` holds, by column, those that the fit has made already.
    """

    def __init__(self, record: Record, statistics: dict[int, InvertibleStatistic | None]) -> None:
        self._record, self._statistics = record, statistics
        self._intervals: dict[tuple[int, float, bool], tuple[float, float]] = {}

    @property
    def is_possible(self) -> bool:
        return self._record.statistic in BUILT_IN

    def intervals(self, alpha: float, guaranteed: bool) -> Floats:
        columns = range(len(self._record.tested_names))
        return np.array([self.interval(column, alpha, guaranteed) for column in columns])

    def interval(self, column: int, alpha: float, guaranteed: bool) -> tuple[float, float]:
        request = column, alpha, guaranteed
        if request not in self._intervals:
            with start_workers(self._record.n_jobs, False) as workers:
                statistic = self._statistic(column)
                self._intervals[request] = (
                    (-np.inf, np.inf)
                    if statistic is None
                    else statistic.interval(statistic.rule(guaranteed), alpha, workers)
                )
        return self._intervals[request]

    def pvalues(self, column: int, coefficients: Floats) -> Floats:
        """The paper's p-value and the guaranteed one, for each null value of the coefficient."""
        with start_workers(self._record.n_jobs, False) as workers:
            statistic = self._statistic(column)
            if statistic is None:
                return np.ones((len(coefficients), 2))
            rules = statistic.rule(guaranteed=False), statistic.rule(guaranteed=True)
            verdicts = (statistic.verdicts(value, workers) for value in coefficients)
            return np.array([[rule.pvalue(found) for rule in rules] for found in verdicts])

    def standard_error(self, column: int) -> float:
        """That of least squares, but never zero: a scale for an axis where no interval ends."""
        statistic = self._statistic(column)
        assert statistic is not None
        responses, spans = statistic.responses, statistic.view.spans
        noise = np.linalg.norm(responses.residuals) / np.sqrt(max(spans.residual_df, 1))
        return float((noise + responses.tolerance[0]) / spans.coordinates.item())

    def _statistic(self, column: int) -> InvertibleStatistic | None:
        record = self._record
        if not self.is_possible:
            raise PalmError(
                "A result does not keep a callable statistic, so it cannot be inverted. Use "
                "statistic='f' or 'huber', or repeat the test over a grid of null_value."
            )
        if column not in self._statistics:
            self._statistics[column] = statistic_for_column(
                record.statistic,
                record.response,
                record.tested,
                record.controls,
                column,
                record.permutations,
                record.alternative,
            )
        return self._statistics[column]
