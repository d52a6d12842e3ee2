"""All of a test that is fixed before any response is seen. Each route is one implementation."""

from abc import ABC
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.parallel import Workers
from palmformula.geometry.linear_algebra import column_lengths
from palmformula.geometry.maximum import Images
from palmformula.geometry.view import GroupView
from palmformula.groups.permutations import Permutations
from palmformula.options import Loss
from palmformula.statistics.base import Comparisons, InvertibleStatistic, PairedStatistic
from palmformula.statistics.custom import CustomLoss
from palmformula.statistics.huber import Huber
from palmformula.statistics.least_squares import LeastSquares
from palmformula.statistics.maximised import MaximisedCorrelation
from palmformula.statistics.responses import Responses
from palmformula.statistics.verdicts import Rule

BUILT_IN: dict[str, type[InvertibleStatistic]] = {"f": LeastSquares, "huber": Huber}
# The most that the controls are taken to hide of the errors, in lengths of the residual.
_UNSEEN_ERRORS = 1e3


@dataclass(frozen=True, eq=False)
class Settings:
    """The user's choices, and the columns as coded, which only a callable statistic sees."""

    statistic: str | Loss
    alternative: str
    alpha: float
    null_value: Floats
    is_sharp: bool
    tested: Floats
    controls: Floats


class Tested(NamedTuple):
    """`pvalues` and `floors`, the smallest attainable ones, follow `Procedure.rules`."""

    comparisons: Comparisons
    pvalues: Floats
    floors: Floats


class Procedure(ABC):
    """`view` is that of the comparisons, and `spans` are those of the model that is estimated."""

    route: ClassVar[str]
    guaranteed_rule: ClassVar[Rule] = Rule(tie_weight=1.0)

    def __init__(
        self, view: GroupView, permutations: Permutations, settings: Settings, workers: Workers
    ) -> None:
        self.spans, self.settings = view.spans, settings
        self.view, self.permutations = view, permutations

    @property
    def rules(self) -> tuple[Rule, Rule]:
        """Those of `pvalue` and of `pvalue_guaranteed`."""
        return self.guaranteed_rule if self.settings.is_sharp else Rule(), self.guaranteed_rule

    @property
    def shares_directions(self) -> bool:
        """Whether one pass over the permutations serves many responses."""
        return self.settings.statistic == "f"

    @property
    def must_reconcile(self) -> bool:
        """Whether a rejected null value could lie inside the interval, and must not."""
        return False

    def batch_size(self, most: int) -> int:
        """How many responses a task should test, if memory allows `most`."""
        return most

    def responses(self, fitted: Responses) -> Responses:
        """Split responses for the comparisons, given their split for the model."""
        # A leak times the errors' unseen part in the controls must not decide a tie.
        least = _UNSEEN_ERRORS * self.view.leak * column_lengths(fitted.residuals)
        return replace(fitted, tolerance=np.maximum(fitted.tolerance, least))

    def statistics(self, responses: Responses, workers: Workers) -> Iterator[PairedStatistic]:
        """Yield the statistic of each response."""
        settings = self.settings
        for column in range(responses.count):
            shared = self.view, self.permutations, responses.take(column), settings.alternative
            if isinstance(settings.statistic, str):
                yield BUILT_IN[settings.statistic](*shared)
            else:
                yield CustomLoss(*shared, settings.statistic, settings.tested, self._controls)

    def estimate(self, fitted: Responses, statistic: PairedStatistic) -> Floats:
        """The coefficients in the full model."""
        return statistic.estimate()

    def test(self, statistic: PairedStatistic, null_value: Floats, workers: Workers) -> Tested:
        comparisons = statistic.compare(null_value, workers)
        pvalues = np.array([comparisons.pvalue(rule) for rule in self.rules])
        # Huber's interval takes many fits, so it is sought only where a gap is conceivable.
        lowest = 0.0 if self.shares_directions else self.settings.alpha / 2
        if self.must_reconcile and lowest < pvalues[1] <= self.settings.alpha:
            assert isinstance(statistic, InvertibleStatistic)
            low, high = statistic.interval(self.guaranteed_rule, self.settings.alpha, workers)
            pvalues = self.reconcile(pvalues, (low <= null_value) & (null_value <= high))
        return Tested(comparisons, pvalues, np.array([comparisons.floor(r) for r in self.rules]))

    def rejects(self, statistic: PairedStatistic, null_value: Floats) -> np.ndarray:
        """Whether each p-value is at most alpha, which can be far cheaper than finding it."""
        return self.test(statistic, null_value, Workers()).pvalues <= self.settings.alpha

    def floors(self, statistic: PairedStatistic, null_value: Floats) -> Floats:
        """The `floors` of `test` alone."""
        return self.test(statistic, null_value, Workers()).floors

    def reconcile(self, pvalues: Floats, is_inside: np.ndarray) -> Floats:
        """Raise the p-values of null values inside the interval. Raising keeps the level."""
        least = self.guaranteed_rule.just_above(self.settings.alpha, self.permutations.count)
        return np.where(is_inside, np.maximum(pvalues, least), pvalues)

    @property
    def _controls(self) -> Floats:
        return self.settings.controls


class Doubled(Procedure):
    """Theorem 1 of the paper: its p-value has size below twice alpha, under any group."""

    route = "doubled"
    guaranteed_rule = Rule(factor=2.0)

    @property
    def must_reconcile(self) -> bool:
        # Each comparison has its own estimate, so the accepted values can have gaps.
        settings = self.settings
        is_invertible = isinstance(settings.statistic, str) and settings.tested.shape[1] == 1
        return settings.is_sharp and is_invertible


class Exact(Procedure):
    """The group keeps the controls' span, so this is an ordinary permutation test."""

    route = "exact"

    def __init__(
        self, view: GroupView, permutations: Permutations, settings: Settings, workers: Workers
    ) -> None:
        super().__init__(view, permutations, settings, workers)
        self.view = self._compared(view)
        if settings.is_sharp and isinstance(settings.statistic, str):
            is_two_sided = settings.alternative == "two-sided"
            self.permutations = permutations.by_images(self.view.spans.tested, is_two_sided)
        elif settings.is_sharp:
            self.permutations = permutations.by_images(settings.tested, up_to_sign=False)

    def _compared(self, view: GroupView) -> GroupView:
        return view


class Closed(Exact):
    """The exact test, with every image of the controls added to them."""

    route = "closed"

    def _compared(self, view: GroupView) -> GroupView:
        assert view.closed is not None
        return GroupView.of_kept(view.closed, view.group)

    def responses(self, fitted: Responses) -> Responses:
        closed = Responses.of(self.view.spans, fitted.values)
        return super().responses(replace(closed, faults=fitted.faults))

    def estimate(self, fitted: Responses, statistic: PairedStatistic) -> Floats:
        return replace(
            statistic, view=replace(self.view, spans=self.spans), responses=fitted
        ).estimate()

    @property
    def _controls(self) -> Floats:
        return self.view.spans.controls


class Maximised(Procedure):
    """The largest p-value over the controls' coefficients, bounded from above."""

    route = "maximised"

    def __init__(
        self, view: GroupView, permutations: Permutations, settings: Settings, workers: Workers
    ) -> None:
        super().__init__(view, permutations, settings, workers)
        design = view.moved_controls, view.spans.tested
        # The user's own permutations get the plain maximum, which other software can check.
        draws, may_charge = (permutations.take_rows, permutations.count), permutations.table is None
        self._images = Images.of(*design, *draws, workers, may_charge)

    @property
    def shares_directions(self) -> bool:
        return False

    def batch_size(self, most: int) -> int:
        # Each response has its own search. Short tasks use every core, and end soon after Ctrl-C.
        return min(most, max(256 >> self.view.n_moved_controls, 4))

    def responses(self, fitted: Responses) -> Responses:
        # Noise inside clusters would shrink the observed correlation, but not the worst case's.
        return replace(super().responses(fitted), residuals=self.view.confine(fitted.residuals))

    def statistics(self, responses: Responses, workers: Workers) -> Iterator[PairedStatistic]:
        settings = self.settings
        cases = self._images.worst_cases(
            responses.residuals, responses.tolerance, settings.alternative, workers
        )
        for column, case in enumerate(cases):
            shared = self.view, self.permutations, responses.take(column), settings.alternative
            yield MaximisedCorrelation(*shared, case, settings.alpha, settings.null_value)

    def rejects(self, statistic: PairedStatistic, null_value: Floats) -> np.ndarray:
        assert isinstance(statistic, MaximisedCorrelation)
        return np.full(2, statistic.rejects(null_value))

    def floors(self, statistic: PairedStatistic, null_value: Floats) -> Floats:
        assert isinstance(statistic, MaximisedCorrelation)
        return np.full(
            2, self.guaranteed_rule.from_count(statistic.least_bound(), self.permutations.count)
        )


ROUTES = {each.route: each for each in (Exact, Closed, Maximised, Doubled)}
