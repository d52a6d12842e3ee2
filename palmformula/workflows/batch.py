"""Testing many responses on one plan."""

from dataclasses import dataclass

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.compilation import compiled
from palmformula._support.parallel import Workers
from palmformula.fitting import make_statistic
from palmformula.geometry.explicit import added_directions
from palmformula.geometry.projections import project
from palmformula.planning import Plan, Problem
from palmformula.statistics.base import InvertibleStatistic, visibility
from palmformula.statistics.least_squares import exact_interval, lines_of
from palmformula.statistics.responses import Responses
from palmformula.statistics.verdicts import Rule

_MOST_RESPONSES = 2500
_RESPONSE_NUMBERS = 2_000_000
_KEPT_PROJECTIONS = 3_000_000
# Other statistics share no work, so small batches keep the progress bar moving.
_SLOW_RESPONSES = 8
_SIGNS = {"two-sided": 0.0, "greater": 1.0, "less": -1.0}


@dataclass(frozen=True, eq=False)
class Batch:
    """Results with a last axis for the responses; those in `faults` hold nothing of use.

    `pvalues` has the axes (paper's or guaranteed, null value, response), and `floors` holds the
    two smallest attainable p-values, or NaN if every response has a fault.
    Estimates and intervals exist for one tested column only.
    """

    pvalues: Floats
    floors: Floats
    estimates: Floats
    intervals: Floats
    faults: dict[int, str]


def batch_size(problem: Problem, with_intervals: bool = False) -> int:
    """How many responses one call of `run_batch` should get, to stay small in memory."""
    size = min(_MOST_RESPONSES, _RESPONSE_NUMBERS // problem.design.nobs)
    if problem.options.statistic != "f":
        size = min(size, _SLOW_RESPONSES)
    if with_intervals:
        count = problem.given.count if problem.given else problem.options.n_resamples
        size = min(size, _KEPT_PROJECTIONS // (2 * count))
    return max(size, 1)


def run_batch(
    problem: Problem,
    plan: Plan,
    values: Floats,
    null_values: Floats,
    guaranteed_intervals: bool | None = None,
) -> Batch:
    """Test each column of `values` at each row of `null_values`. None asks for no intervals."""
    count = values.shape[1]
    batch = Batch(
        pvalues=np.ones((2, len(null_values), count)),
        floors=np.full(2, np.nan),
        estimates=np.full(count, np.nan),
        intervals=np.full((2, count), np.nan),
        faults={},
    )
    if problem.design.tested.shape[1] > 1:
        guaranteed_intervals = None
    fill = _fill_together if problem.options.statistic == "f" else _fill_one_by_one
    fill(batch, problem, plan, values, null_values, guaranteed_intervals)
    return batch


def _fill_one_by_one(
    batch: Batch,
    problem: Problem,
    plan: Plan,
    values: Floats,
    null_values: Floats,
    guaranteed_intervals: bool | None,
) -> None:
    serial = Workers()
    for column in range(values.shape[1]):
        responses = Responses.of(problem.spans, values[:, [column]])
        if responses.faults:
            batch.faults[column] = responses.faults[0]
            continue
        statistic = make_statistic(problem, plan, responses)
        rules = statistic.rule(guaranteed=False), statistic.rule(guaranteed=True)
        for row, null_value in enumerate(null_values):
            found = statistic.compare(null_value, serial)
            batch.pvalues[:, row, column] = [rule.pvalue(found.verdicts) for rule in rules]
            batch.floors[:] = [rule.floor(found.verdicts, found.blind) for rule in rules]
        if null_values.shape[1] == 1:
            batch.estimates[column] = statistic.estimate().item()
        if guaranteed_intervals is not None and isinstance(statistic, InvertibleStatistic):
            rule = rules[guaranteed_intervals]
            batch.intervals[:, column] = statistic.interval(rule, problem.options.alpha, serial)


def _fill_together(
    batch: Batch,
    problem: Problem,
    plan: Plan,
    values: Floats,
    null_values: Floats,
    guaranteed_intervals: bool | None,
) -> None:
    """Least squares: all responses share each permutation's directions."""
    view, permutations, alternative = plan.view, plan.permutations, problem.options.alternative
    responses = Responses.of(problem.spans, values)
    targets = np.hstack([view.spans.tested, responses.residuals])[view.row_order]
    shifts = np.array([responses.shifts(null_value) for null_value in null_values])
    tolerances = np.array([responses.tolerance_at(shift) for shift in shifts])
    counts = np.zeros((2, *tolerances.shape))
    blind_counts = np.zeros_like(counts[:, :1])
    keeps = guaranteed_intervals is not None
    # Laid out by response, since each interval reads one response's projections.
    kept = np.empty((keeps * targets.shape[1], permutations.count, 2))
    numbers_each = 8 * view.spans.rank * max(targets.shape)
    for numbers in permutations.chunks(numbers_each, 5 * view.operations):
        projections = project(added_directions(view, permutations.take(numbers)), targets)
        blind = projections[visibility(projections, alternative)[1]]
        _count_verdicts(projections, shifts, tolerances, _SIGNS[alternative], counts)
        _count_verdicts(blind, shifts[:1], tolerances[:1], _SIGNS[alternative], blind_counts)
        if keeps:
            kept[:, numbers] = projections[:, :, 0].transpose(2, 0, 1)

    batch.faults.update(responses.faults)
    usable = np.setdiff1d(np.arange(values.shape[1]), list(responses.faults))
    rules = [Rule.choose(guaranteed, view.preserves_controls) for guaranteed in (False, True)]
    for kind, rule in enumerate(rules):
        pvalues, floors = (
            rule.from_count(lost + rule.tie_weight * tied, permutations.count)
            for lost, tied in (counts, blind_counts)
        )
        batch.pvalues[kind] = pvalues
        batch.floors[kind] = floors[0, usable].min() if len(usable) else np.nan
    if null_values.shape[1] == 1:
        batch.estimates[:] = view.spans.coefficients(responses.effects)[0]
    if guaranteed_intervals is not None:
        by_permutation = kept.transpose(1, 2, 0)[:, :, None]
        for column in usable.tolist():
            lines = lines_of(by_permutation, responses, column, alternative)
            batch.intervals[:, column] = exact_interval(
                lines, responses, column, rules[guaranteed_intervals], problem.options.alpha
            )


@compiled
def _count_verdicts(
    projections: Floats, shifts: Floats, tolerances: Floats, sign: float, counts: Floats
) -> None:
    """Add the losses and the ties that `inference.judge` would find, without storing them."""
    n_nulls, rank, n_responses = shifts.shape
    evidence, part = np.empty((2, n_responses)), np.empty(n_responses)
    for draw in range(len(projections)):
        for null in range(n_nulls):
            for side in range(2):
                total = evidence[side]
                for direction in range(rank):
                    row = projections[draw, side, direction]
                    of_residuals = row[rank:]
                    for j in range(n_responses):
                        part[j] = of_residuals[j]
                    for other in range(rank):
                        slope, shift = row[other], shifts[null, other]
                        for j in range(n_responses):
                            part[j] += slope * shift[j]
                    for j in range(n_responses):
                        if direction:
                            total[j] = np.sqrt(total[j] ** 2 + part[j] ** 2)
                        else:
                            total[j] = sign * part[j] if sign else abs(part[j])
            lost, tied, tolerance = counts[0, null], counts[1, null], tolerances[null]
            for j in range(n_responses):
                gap = evidence[1, j] - evidence[0, j]
                lost[j] += gap > tolerance[j]
                tied[j] += abs(gap) <= tolerance[j]
