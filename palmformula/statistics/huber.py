"""Paired Huber losses, after Hilbert, MacEachern and Zhang (arXiv:2501.00583)."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.parallel import Workers
from palmformula.geometry.explicit import added_directions
from palmformula.statistics.base import (
    Comparisons,
    InvertibleStatistic,
    agree_with,
    signed_losses,
)
from palmformula.statistics.huber_kernel import fit_common, fit_with_scale, huber_pairs
from palmformula.statistics.root_finding import EndFinder, Margins
from palmformula.statistics.verdicts import Rule, judge

# Typical counts, for sizing chunks: of one side, and of the shared fit with the other side.
_SIDE_ITERATIONS, _SHARED_ITERATIONS = 4, 26
# With few rows one of them can bend the losses sharply, and with few draws one bend can decide.
# Below each of these products of rows and draws, the search for an end looks twice as closely.
_SMALL_PROBLEMS = (50_000, 25_000, 12_000)


class Fits(NamedTuple):
    """For each permutation: the loss on `[Z, PZ]`, and how far `X` and `PX` lower it.

    A gain has the sign of its model's coefficient. Gains within `tolerance` are tied.
    """

    shared: Floats
    gains: Floats
    tolerance: Floats
    threshold: Floats


@dataclass(eq=False)
class Huber(InvertibleStatistic):
    """Takes a scale from the fit on `[Z, PZ]`, holds it, and compares the two full models."""

    @cached_property
    def _controls(self) -> Floats:
        return self.view.reorder(self.view.spans.controls)

    @cached_property
    def _full_fit(self) -> tuple[Floats, float]:
        """The Huber estimate, as coordinates on the tested basis, and its threshold."""
        spans, responses = self.view.spans, self.responses
        basis = np.ascontiguousarray(np.hstack([spans.controls, spans.tested]).T)
        response = np.ascontiguousarray(responses.residuals[:, 0])
        residuals, threshold = fit_with_scale(basis, response, responses.tolerance[0])
        return responses.effects - spans.tested.T @ residuals[:, None], threshold

    def estimate(self) -> Floats:
        return self.view.spans.coefficients(self._full_fit[0])[:, 0]

    def fit(
        self, null_value: Floats, workers: Workers, among: Integers | None = None, label: str = ""
    ) -> Fits:
        view, rank, moved = self.view, self.view.spans.rank, self.view.n_moved_controls
        response = view.reorder(self.responses.under_null(null_value))[0]
        rounding = self.responses.tolerance_at(self.responses.shifts(null_value))[0]
        common = None
        if not moved:
            common = fit_common(self._controls, view.ordered_tested, response, rounding)

        def fit_chunk(numbers: Integers) -> Floats:
            directions = added_directions(view, self.permutations.take(numbers), True)
            return huber_pairs(self._controls, directions, rank, response, rounding, common)

        width = len(self._controls) + moved + 2 * rank
        iterations = _SIDE_ITERATIONS + _SHARED_ITERATIONS * (moved > 0)
        chunks = self.permutations.chunks(
            (moved + 2 * rank) * len(response), iterations * len(response) * width**2, among
        )
        fits = np.concatenate(workers.map(fit_chunk, chunks, label))
        threshold, shared, gains = fits[:, 0], fits[:, 1], fits[:, 2:]
        tolerance = 1e-10 * threshold**2 + 1e-13 * shared + threshold * rounding
        return Fits(shared, gains, tolerance, threshold)

    def _judge(self, fits: Fits) -> Integers:
        return judge(fits.gains[:, 0], fits.gains[:, 1], self.alternative, fits.tolerance)

    def compare(self, null_value: Floats, workers: Workers) -> Comparisons:
        fits = self.fit(null_value, workers, label="Permuting")
        if self.alternative == "two-sided":
            losses = fits.shared[:, None] - np.abs(fits.gains)
        else:
            losses = signed_losses(fits.gains, self.alternative)
        verdicts = self._judge(fits)
        return Comparisons(agree_with(losses, verdicts), verdicts, *self.visibility(workers))

    def verdicts(self, coefficient: float, workers: Workers) -> Integers:
        return self._judge(self.fit(np.array([coefficient]), workers))

    def _margins(self, workers: Workers, coefficient: float, among: Integers | None) -> Margins:
        """Two-sided, the gains differ by `(a - c)(a + c)`, with `a` and `c` their signed roots."""
        _, gains, tolerance, _ = self.fit(np.array([coefficient]), workers, among)
        if self.alternative == "two-sided":
            a, c = np.copysign(np.sqrt(np.abs(gains)), gains).T
            return Margins(a - c, a + c, tolerance, gains[:, 0])
        observed, permuted = signed_losses(gains, self.alternative).T
        return Margins(permuted - observed, np.ones(len(gains)), tolerance, np.zeros(len(gains)))

    def interval(self, rule: Rule, alpha: float, workers: Workers) -> tuple[float, float]:
        centre = self.estimate().item()
        if rule.floor(self.verdicts(centre, workers), self.visibility(workers)[1]) > alpha:
            return -np.inf, np.inf
        # About three standard errors, and never nothing.
        reach = max(2.5 * self._full_fit[1], self.responses.tolerance[0])
        reach /= self.view.spans.coordinates.item()
        size = self.permutations.count * len(self.responses.residuals)
        ends = EndFinder(
            partial(self._margins, workers),
            lambda verdicts: bool(rule.pvalue(verdicts) > alpha),
            centre,
            caution=sum(size < limit for limit in _SMALL_PROBLEMS),
        )
        low = -np.inf if self.alternative == "less" else ends.find(-reach)
        high = np.inf if self.alternative == "greater" else ends.find(reach)
        return low, high
