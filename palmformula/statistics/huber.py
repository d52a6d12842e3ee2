"""Paired Huber losses, after Hilbert, MacEachern and Zhang (arXiv:2501.00583)."""

import math
from dataclasses import dataclass
from functools import cached_property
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
from palmformula.statistics.huber_kernel import fit_with_scale, huber_pairs
from palmformula.statistics.root_finding import find_accepted_beyond, find_boundary
from palmformula.statistics.verdicts import WON, Rule, judge

# Typical counts, for sizing chunks: of one side, and of the shared fit with the other side.
_SIDE_ITERATIONS, _SHARED_ITERATIONS = 4, 26


class _Fits(NamedTuple):
    """For each permutation. The gain has the sign of the observed model's coefficient."""

    losses: Floats
    verdicts: Integers
    observed_gain: Floats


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
        residuals = responses.residuals[:, 0].copy()
        threshold = fit_with_scale(basis, residuals, responses.tolerance[0])
        return responses.effects - spans.tested.T @ residuals[:, None], threshold

    def estimate(self) -> Floats:
        return self.view.spans.coefficients(self._full_fit[0])[:, 0]

    def _fit(
        self, null_value: Floats, workers: Workers, among: Integers | None = None, label: str = ""
    ) -> _Fits:
        view, rank = self.view, self.view.spans.rank
        response = view.reorder(self.responses.under_null(null_value))[0]
        rounding = self.responses.tolerance_at(self.responses.shifts(null_value))[0]

        def fit_chunk(numbers: Integers) -> Floats:
            directions = added_directions(view, self.permutations.take(numbers), True)
            out = np.zeros((len(numbers), 4))
            huber_pairs(self._controls, directions, rank, response, rounding, out)
            return out

        width = len(self._controls) + view.n_moved_controls + 2 * rank
        size = (view.n_moved_controls + 2 * rank) * len(response)
        iterations = _SIDE_ITERATIONS + _SHARED_ITERATIONS * (view.n_moved_controls > 0)
        chunks = self.permutations.chunks(size, iterations * len(response) * width**2, among)
        fits = np.concatenate(workers.map(fit_chunk, chunks, label))
        threshold, shared, gains = fits[:, 0], fits[:, 1], fits[:, 2:]
        tolerance = 1e-10 * threshold**2 + 1e-13 * shared + threshold * rounding
        verdicts = judge(gains[:, 0], gains[:, 1], self.alternative, tolerance)
        if self.alternative == "two-sided":
            return _Fits(shared[:, None] - np.abs(gains), verdicts, gains[:, 0])
        return _Fits(signed_losses(gains, self.alternative), verdicts, gains[:, 0])

    def compare(self, null_value: Floats, workers: Workers) -> Comparisons:
        losses, verdicts, _ = self._fit(null_value, workers, label="Permuting")
        return Comparisons(agree_with(losses, verdicts), verdicts, *self.visibility(workers))

    def verdicts(
        self, coefficient: float, workers: Workers, among: Integers | None = None
    ) -> Integers:
        return self._fit(np.array([coefficient]), workers, among).verdicts

    def interval(self, rule: Rule, alpha: float, workers: Workers) -> tuple[float, float]:
        centre = self.estimate().item()
        at_centre = self.verdicts(centre, workers)
        if rule.floor(at_centre, self.visibility(workers)[1]) > alpha:
            return -np.inf, np.inf
        # About three standard errors, and never nothing.
        reach = max(2.5 * self._full_fit[1], self.responses.tolerance[0])
        reach /= self.view.spans.coordinates.item()

        def accepts(verdicts: Integers) -> bool:
            return bool(rule.pvalue(verdicts) > alpha)

        def verdicts_at(coefficient: float, among: Integers | None) -> Integers:
            return self.verdicts(coefficient, workers, among)

        def boundary(step: float) -> float:
            one_sided = self.alternative != "two-sided"
            end = find_boundary(verdicts_at, accepts, centre, at_centre, step, one_sided)
            while math.isfinite(end) and not one_sided:
                # A comparison is lost around the estimate of its own model. Where that lies
                # further out, one that is won here is yet to be lost, and p can rise again.
                fits = self._fit(np.array([end]), workers)
                is_won, is_ahead = fits.verdicts == WON, np.sign(step) * fits.observed_gain > 0
                unsettled = np.flatnonzero(~is_won | is_ahead)
                if not (is_won & is_ahead).any():
                    break
                found = find_accepted_beyond(
                    verdicts_at, accepts, end, fits.verdicts, unsettled, step
                )
                if found is None:
                    break
                end = find_boundary(verdicts_at, accepts, *found, step / 8, one_sided)
            return end

        low = -np.inf if self.alternative == "less" else boundary(-reach)
        high = np.inf if self.alternative == "greater" else boundary(reach)
        return low, high
