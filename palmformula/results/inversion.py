"""Intervals and p-value curves for a finished test, computed when they are first asked for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.blas import single_threaded_blas
from palmformula._support.parallel import Workers, start_workers
from palmformula.design import Term
from palmformula.errors import PalmError
from palmformula.geometry.spans import Spans
from palmformula.geometry.view import GroupView
from palmformula.groups.permutations import Permutations
from palmformula.planning import goal_for, procedure_for
from palmformula.results.record import Record
from palmformula.selection.outcome import Selection
from palmformula.selection.sharp import route_as_given, select_sharply
from palmformula.statistics.base import InvertibleStatistic
from palmformula.statistics.columnwise import Columnwise
from palmformula.statistics.least_squares import LeastSquares
from palmformula.statistics.procedure import BUILT_IN, Procedure, Settings
from palmformula.statistics.responses import Responses
from palmformula.statistics.verdicts import Rule

# Up to this many columns, each gets a whole search.
_FULLY_SEARCHED = 3


class Inverter(NamedTuple):
    """The test of one column, with the rules of its two p-values."""

    statistic: InvertibleStatistic
    rules: tuple[Rule, Rule]


class Inversion:
    """Tests each tested column given the others. `inverters` holds those that the fit has made."""

    def __init__(self, record: Record, inverters: dict[int, Inverter | None]) -> None:
        self._record, self._inverters = record, inverters
        self._intervals: dict[tuple[int, float, bool], tuple[float, float]] = {}
        self._columnwise: list[Columnwise | None] = []

    @property
    def is_possible(self) -> bool:
        return self._record.statistic in BUILT_IN

    def intervals(self, alpha: float, guaranteed: bool) -> Floats:
        columns = range(len(self._record.tested_names))
        # Held once, since each change of the limit starts a thread.
        with single_threaded_blas():
            return np.array([self.interval(column, alpha, guaranteed) for column in columns])

    def interval(self, column: int, alpha: float, guaranteed: bool) -> tuple[float, float]:
        request = column, alpha, guaranteed or self._record.is_sharp
        if request not in self._intervals:
            with start_workers(self._record.n_jobs, False) as workers:
                ends, inverter = (-np.inf, np.inf), self._inverter(column, workers)
                if inverter is not None:
                    ends = inverter.statistic.interval(inverter.rules[guaranteed], alpha, workers)
                self._intervals[request] = self._with_accepted_null(ends, alpha)
        return self._intervals[request]

    def pvalues(self, column: int, coefficients: Floats) -> Floats:
        """`pvalue` and `pvalue_guaranteed`, for each null value of the coefficient."""
        with start_workers(self._record.n_jobs, False) as workers:
            inverter = self._inverter(column, workers)
            if inverter is None:
                return np.ones((len(coefficients), 2))
            return inverter.statistic.curve(coefficients, inverter.rules, workers)

    def standard_error(self, column: int) -> float:
        """That of least squares, but never zero: a scale for an axis where no interval ends."""
        inverter = self._inverter(column, Workers())
        assert inverter is not None
        responses = inverter.statistic.responses
        df = max(len(responses.residuals) - self._record.controls.shape[1] - 1, 1)
        noise = np.linalg.norm(responses.residuals) / np.sqrt(df)
        return float((noise + responses.tolerance[0]) / responses.spans.coordinates.item())

    def _with_accepted_null(self, ends: tuple[float, float], alpha: float) -> tuple[float, float]:
        """Two searches with a tolerance can disagree about the null value; widening is safe."""
        record = self._record
        if not (record.is_sharp and len(record.params) == 1 and record.pvalue > alpha):
            return ends
        null_value = record.null_value.item()
        return float(np.fmin(ends[0], null_value)), float(np.fmax(ends[1], null_value))

    def _inverter(self, column: int, workers: Workers) -> Inverter | None:
        if not self.is_possible:
            raise PalmError(
                "A result does not keep a callable statistic, so it cannot be inverted. Use "
                "statistic='f' or 'huber', or repeat the test over a grid of null_value."
            )
        if column not in self._inverters:
            inverter = _inverter_for(self._record, column, workers)
            if inverter and isinstance(inverter.statistic, LeastSquares):
                self._lend_comparisons(column, inverter.statistic, workers)
            self._inverters[column] = inverter
        return self._inverters[column]

    def _lend_comparisons(self, column: int, statistic: LeastSquares, workers: Workers) -> None:
        """Under the paper's method all columns have the same draws, and one pass serves them."""
        record = self._record
        if record.is_sharp or len(record.params) == 1:
            return
        if not self._columnwise:
            spans, permutations = Spans.of(record.tested, record.controls), record.permutations
            residuals = Responses.of(spans, record.response[:, None]).residuals
            view = GroupView.of(spans, permutations.group)
            self._columnwise.append(Columnwise.of(view, residuals, permutations, workers))
        if columnwise := self._columnwise[0]:
            columnwise.lend(column, statistic)


def _inverter_for(record: Record, column: int, workers: Workers) -> Inverter | None:
    """Test one column with the others as controls; None if they determine it."""
    tested = record.tested[:, [column]]
    controls = np.hstack([record.controls, np.delete(record.tested, column, axis=1)])
    spans = Spans.of(tested, controls)
    if spans.rank == 0:
        return None
    choices = record.statistic, record.alternative, record.alpha, record.null_value[[column]]
    procedure = _procedure(
        record, spans, Settings(*choices, record.is_sharp, tested, controls), workers
    )
    responses = procedure.responses(Responses.of(spans, record.response[:, None]))
    statistic = next(procedure.statistics(responses, workers))
    assert isinstance(statistic, InvertibleStatistic)
    return Inverter(statistic, procedure.rules)


def _procedure(record: Record, spans: Spans, settings: Settings, workers: Workers) -> Procedure:
    permutations, n_columns = record.permutations, len(record.tested_names)
    goal = goal_for(settings, record.selection)
    if record.is_sharp and n_columns > 1 and record.selection != "given":
        # The other tested columns now move as controls, so the joint test's route would not serve.
        start = record.start
        assert start.key is not None
        terms = [
            Term(str(number), each[:, None], (), frozenset([str(number)]))
            for number, each in enumerate(settings.controls.T)
        ]
        goal = replace(goal, effort=min(_FULLY_SEARCHED / n_columns, 1.0))
        selection = select_sharply(spans, start.group, terms, goal, workers)
        permutations = Permutations.covering(selection.group, start.count, start.key)
    elif record.is_sharp and n_columns == 1:
        view = GroupView.of(spans, permutations.group)
        selection = Selection(view.group, route=record.diagnostics.route, view=view)
    else:
        selection = route_as_given(GroupView.of(spans, permutations.group), goal)
    return procedure_for(selection, permutations, settings, workers)
