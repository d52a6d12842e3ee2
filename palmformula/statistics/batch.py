"""Testing many responses on one procedure."""

from dataclasses import dataclass

import numpy as np

from palmformula._support.arrays import Flags, Floats
from palmformula._support.compilation import compiled
from palmformula._support.parallel import Workers
from palmformula.geometry.projections import Projector
from palmformula.options import FitOptions
from palmformula.statistics.base import InvertibleStatistic, visibility
from palmformula.statistics.custom import UndefinedLossError
from palmformula.statistics.hulls import accepted_hulls
from palmformula.statistics.procedure import Procedure
from palmformula.statistics.responses import Responses

_MOST_RESPONSES = 2500
_RESPONSE_NUMBERS = 2_000_000
_KEPT_PROJECTIONS = 3_000_000
# Other statistics share no work, so small batches keep the progress bar moving.
_SLOW_RESPONSES = 8
# Up to this many are quicker without the explicit directions.
_FEW_RESPONSES = 100
# Work this small is over before splitting it would pay.
_ONE_CHUNK = 5_000_000
_SIGNS = {"two-sided": 0.0, "greater": 1.0, "less": -1.0}


@dataclass(frozen=True, eq=False)
class Batch:
    """Results with a last axis for the responses; those in `faults` hold nothing of use.

    `pvalues` has the axes (paper's or guaranteed, null value, response), and `floors` holds the
    two smallest attainable p-values, or NaN if every response has a fault.
    `estimates` has a row for each tested column. Intervals exist for one tested column only.
    """

    pvalues: Floats
    floors: Floats
    estimates: Floats
    intervals: Floats
    faults: dict[int, str]


def batch_size(options: FitOptions, n_rows: int, n_resamples: int, keeps_lines: bool) -> int:
    """How many responses one batch should hold, to stay small in memory."""
    size = min(_MOST_RESPONSES, _RESPONSE_NUMBERS // n_rows)
    if options.statistic != "f":
        size = min(size, _SLOW_RESPONSES)
    if keeps_lines:
        size = min(size, _KEPT_PROJECTIONS // (2 * n_resamples))
    return max(size, 1)


def run_batch(
    procedure: Procedure,
    fitted: Responses,
    null_values: Floats,
    guaranteed_intervals: bool | None = None,
) -> Batch:
    """Test each response at each row of `null_values`. None asks for no intervals."""
    batch = Batch(
        pvalues=np.ones((2, len(null_values), fitted.count)),
        floors=np.full(2, np.nan),
        estimates=np.full((null_values.shape[1], fitted.count), np.nan),
        intervals=np.full((2, fitted.count), np.nan),
        faults=dict(fitted.faults),
    )
    if null_values.shape[1] > 1:
        guaranteed_intervals = None
    fill = _fill_together if procedure.shares_directions else _fill_one_by_one
    fill(batch, procedure, fitted, null_values, guaranteed_intervals)
    return batch


def find_rejections(
    procedure: Procedure, fitted: Responses, null_values: Floats
) -> tuple[Flags, Floats]:
    """Return whether each p-value of `run_batch` is at most alpha, and its `floors`."""
    usable = [column for column in range(fitted.count) if column not in fitted.faults]
    if procedure.shares_directions:
        batch = run_batch(procedure, fitted, null_values)
        rejected = batch.pvalues <= procedure.settings.alpha
        rejected[..., list(fitted.faults)] = False
        return rejected, batch.floors
    rejected = np.zeros((2, len(null_values), fitted.count), dtype=bool)
    floors, serial = np.full(2, np.nan), Workers()
    for column, statistic in enumerate(procedure.statistics(procedure.responses(fitted), serial)):
        if column in fitted.faults:
            continue
        if column == usable[0]:
            floors = procedure.floors(statistic, null_values[0])
        for row, null_value in enumerate(null_values):
            rejected[:, row, column] = procedure.rejects(statistic, null_value)
    return rejected, floors


def _fill_one_by_one(
    batch: Batch,
    procedure: Procedure,
    fitted: Responses,
    null_values: Floats,
    guaranteed_intervals: bool | None,
) -> None:
    serial, alpha = Workers(), procedure.settings.alpha
    for column, statistic in enumerate(procedure.statistics(procedure.responses(fitted), serial)):
        if column in batch.faults:
            continue
        try:
            for row, null_value in enumerate(null_values):
                _, batch.pvalues[:, row, column], batch.floors[:] = procedure.test(
                    statistic, null_value, serial
                )
        except UndefinedLossError as error:
            batch.faults[column] = f"got {error.value!r} from the statistic, not a finite loss"
            continue
        batch.estimates[:, column] = procedure.estimate(fitted.take(column), statistic)
        if guaranteed_intervals is not None and isinstance(statistic, InvertibleStatistic):
            rule = procedure.rules[guaranteed_intervals]
            batch.intervals[:, column] = statistic.interval(rule, alpha, serial)


def _fill_together(
    batch: Batch,
    procedure: Procedure,
    fitted: Responses,
    null_values: Floats,
    guaranteed_intervals: bool | None,
) -> None:
    """Least squares: all responses share each permutation's directions."""
    permutations, settings = procedure.permutations, procedure.settings
    responses, alternative = procedure.responses(fitted), settings.alternative
    projector = Projector(procedure.view, responses.residuals)
    shifts = np.array([responses.shifts(null_value) for null_value in null_values])
    tolerances = np.array([responses.tolerance_at(shift) for shift in shifts])
    counts = np.zeros((2, *tolerances.shape))
    blind_counts = np.zeros_like(counts[:, :1])
    keeps = guaranteed_intervals is not None or procedure.must_reconcile
    # Laid out by response, since each interval reads one response's projections.
    kept = np.empty((keeps * (1 + responses.count), 2, permutations.count))
    project, done = projector.explicitly if responses.count > _FEW_RESPONSES else projector, 0
    chunks, width = projector.explicit_chunks(permutations), procedure.view.within.shape[1]
    if permutations.count * len(responses.values) * (width + responses.count) <= _ONE_CHUNK:
        chunks = [np.arange(permutations.count)]
    for numbers in chunks:
        projections = project(permutations.take(numbers))
        blind = projections[visibility(projections, alternative)[1]]
        _count_verdicts(projections, shifts, tolerances, _SIGNS[alternative], counts)
        _count_verdicts(blind, shifts[:1], tolerances[:1], _SIGNS[alternative], blind_counts)
        if keeps:
            kept[:, :, done : done + len(numbers)] = projections[:, :, 0].T
            done += len(numbers)

    usable = np.setdiff1d(np.arange(responses.count), list(batch.faults))
    for kind, rule in enumerate(procedure.rules):
        pvalues, floors = (
            rule.from_count(lost + rule.tie_weight * tied, permutations.count)
            for lost, tied in (counts, blind_counts)
        )
        batch.pvalues[kind] = pvalues
        batch.floors[kind] = floors[0, usable].min() if len(usable) else np.nan
    batch.estimates[:] = fitted.spans.coefficients(fitted.effects)
    if not keeps:
        return
    if guaranteed_intervals is None:
        usable = usable[(batch.pvalues[1] <= settings.alpha).any(axis=0)[usable]]
    intervals = np.full_like(batch.intervals, np.nan)
    if len(usable):
        hulls = accepted_hulls(
            kept[1:] if len(usable) == responses.count else kept[1 + usable],
            kept[0],
            responses.tolerance[usable],
            responses.spans.resolution,
            alternative,
            procedure.rules[bool(guaranteed_intervals)],
            settings.alpha,
        )
        intervals[:, usable] = responses.coefficients_at(usable, *hulls)
    if procedure.must_reconcile:
        is_inside = (intervals[0] <= null_values) & (null_values <= intervals[1])
        batch.pvalues[:] = procedure.reconcile(batch.pvalues, is_inside)
    if guaranteed_intervals is not None:
        batch.intervals[:] = intervals


@compiled
def _count_verdicts(
    projections: Floats, shifts: Floats, tolerances: Floats, sign: float, counts: Floats
) -> None:
    """Add the losses and the ties that `verdicts.judge` would find, without storing them."""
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
