"""Many outcomes against one design."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags, Floats
from palmformula._support.checks import check_flag
from palmformula._support.parallel import start_workers
from palmformula.design import Design
from palmformula.errors import PalmError
from palmformula.formula import as_frame, read_design
from palmformula.model import user_namespace
from palmformula.options import FitOptions
from palmformula.planning import Plan
from palmformula.problem import Problem
from palmformula.results.doubts import powerless_message, response_messages
from palmformula.results.evidence import assumption_message
from palmformula.statistics.batch import Batch, batch_size, run_batch
from palmformula.statistics.responses import Responses
from palmformula.workflows.adjustment import (
    adjust_pvalues,
    check_adjustment,
    describe_adjustment,
    out_of_reach_message,
)
from palmformula.workflows.jobs import run_tasks
from palmformula.workflows.notices import with_notices
from palmformula.workflows.outcomes import Outcomes, choose_outcomes, refuse_outcomes_in_design
from palmformula.workflows.signatures import takes_fit_options

# Given the rows where an outcome is observed: the design for it, with its `used_rows`.
DesignFor = Callable[[Flags], Design]
_MOST_CHECKED = 64


@takes_fit_options
def palm_screen(
    formula: str,
    data: Any,
    outcomes: Any,
    adjust: str | None = "fdr_bh",
    *,
    guaranteed: bool = False,
    conf_int: bool = True,
    subset: Any = None,
    missing: str = "drop",
    blocks: Any = None,
    errors: str | None = None,
    clusters: Any = None,
    within: Any = None,
    weights: Any = None,
    **fit_options: Any,
) -> pd.DataFrame:
    """Test many outcomes against one design, such as genes, metabolites or voxels.

    Outcomes that lack the same rows share one selection and one set of permutations. Under one
    seed, each row of the result is what `palm_test` gives for that outcome.

    Parameters
    ----------
    formula : str
        ``"~ tested | controls"``, with no response. ``.`` leaves out the outcomes.
    data : pandas.DataFrame
        In any form that `palm_test` takes.
    outcomes : list of str, or table
        Names of columns of ``data``, or a table or matrix with a column for each outcome. The
        rows of a pandas frame are matched by their index, and those of other tables by position.
    adjust : str or None, default "fdr_bh"
        A method of ``statsmodels.stats.multitest.multipletests``, or None for no adjustment.
        The values of ``"fdr_tsbh"`` and ``"fdr_tsbky"`` are made for ``alpha``, and may be
        compared with that level alone.
    guaranteed : bool, default False
        Adjust and invert ``pvalue_guaranteed`` instead of ``pvalue``.
    conf_int : bool, default True
        Whether to compute intervals. They take most of the time of a large screen.
    subset, missing, blocks, errors, clusters, within, weights, **fit_options
        As in `palm_test`.

    Returns
    -------
    pandas.DataFrame
        Indexed by outcome, with ``estimate``, ``pvalue``, ``pvalue_guaranteed``,
        ``pvalue_adjusted``, ``conf_low``, ``conf_high`` and ``nobs``. ``adjustment`` says which
        p-value was adjusted, and how. An outcome that cannot be tested has NaN and a ``reason``,
        and does not count in the adjustment. Estimates and intervals need one tested column.

    Warns
    -----
    PalmWarning
        If nothing was rejected and ``n_resamples`` is too small for a lone effect to be; and of
        what `palm_test` would warn of, such as a design without power.

    Examples
    --------
    >>> from statsmodels.datasets import statecrime
    >>> from palmformula import palm_screen
    >>> data = statecrime.load_pandas().data
    >>> table = palm_screen("~ single | urban", data, ["murder", "violent", "white"], rng=1)
    >>> table.loc["murder", "adjustment"], bool(table.loc["murder", "pvalue_adjusted"] < 0.05)
    ('fdr_bh of pvalue', True)
    """
    options, frame, namespace = FitOptions(**fit_options), as_frame(data), user_namespace()
    table, reserved = choose_outcomes(frame, outcomes)

    def design_for(observed: Flags) -> Design:
        design = read_design(
            formula,
            frame,
            namespace=namespace,
            subset=subset,
            missing=missing,
            blocks=blocks,
            errors=errors,
            clusters=clusters,
            within=within,
            weights=weights,
            response=False,
            observed=observed,
            reserved=reserved,
        )
        if observed.all():
            refuse_outcomes_in_design(table, frame, design)
        return design

    return screen_table(
        design_for,
        table,
        options,
        adjust=adjust,
        guaranteed=guaranteed,
        conf_int=conf_int,
        may_drop=missing == "drop",
    )


def screen_table(
    design_for: DesignFor,
    outcomes: pd.DataFrame,
    options: FitOptions,
    *,
    adjust: str | None = "fdr_bh",
    guaranteed: bool = False,
    conf_int: bool = True,
    may_drop: bool = True,
) -> pd.DataFrame:
    check_adjustment(adjust)
    guaranteed, conf_int = check_flag("guaranteed", guaranteed), check_flag("conf_int", conf_int)
    if not outcomes.shape[1]:
        raise PalmError("outcomes is empty. Name at least one column.")
    design = design_for(np.ones(len(outcomes), dtype=bool))
    with start_workers(1, False):
        complete = Problem.of(design, options)
    reader = Outcomes(outcomes, _used_rows(design))
    if not may_drop:
        _refuse_gaps(reader, outcomes)
    # Gaps may leave a factor with one column, but the table could not say which one it estimates.
    has_estimates = design.tested.shape[1] == 1
    intervals = guaranteed if conf_int and has_estimates else None
    screen = _Screen(design_for, reader, complete, outcomes.columns, intervals)
    total = sum(-(-len(columns) // screen.size) for _, columns in reader.patterns())
    done = run_tasks(screen.tasks(), total, options, "Screening")

    numbers = np.full((5, outcomes.shape[1]), np.nan)
    nobs, reasons = np.zeros(outcomes.shape[1], dtype=np.int64), reader.faults | screen.faults
    for (columns, n_rows), (batch, *_) in zip(screen.sent, done, strict=True):
        numbers[:, columns] = [batch.estimates[0], *batch.pvalues[:, 0], *batch.intervals]
        nobs[columns] = n_rows
        reasons |= {columns[at]: f"The outcome {fault}." for at, fault in batch.faults.items()}
    numbers[:, list(reasons)] = np.nan
    useful = [each for each in done if not np.isnan(each.batch.floors[0])]
    doubts = list(_pool_doubts(useful))
    if len(reasons) == outcomes.shape[1]:
        doubts.append(f"No outcome could be tested. For {outcomes.columns[0]!r}: {reasons[0]}")

    name = "pvalue_guaranteed" if guaranteed else "pvalue"
    adjusted = adjust_pvalues(numbers[1 + guaranteed], adjust, options.alpha)
    if not all(each.powerless for each in useful):
        floor = min(each.batch.floors[int(guaranteed)] for each in useful)
        doubts.append(out_of_reach_message(adjusted, adjust, floor, complete))
    table = {
        "estimate": numbers[0] if has_estimates else np.nan,
        "pvalue": numbers[1],
        "pvalue_guaranteed": numbers[2],
        "pvalue_adjusted": adjusted,
        "conf_low": numbers[3],
        "conf_high": numbers[4],
        "nobs": nobs,
        "adjustment": describe_adjustment(adjust, name, options.alpha),
        "reason": [reasons.get(column, "") for column in range(len(nobs))],
    }
    index = outcomes.columns
    frame = pd.DataFrame(table, index=index.rename("outcome") if index.nlevels == 1 else index)
    return with_notices(frame, complete, doubts, screen.objection())


class _Done(NamedTuple):
    """A batch and the warnings that it deserves, which another process could not issue."""

    batch: Batch
    powerless: str
    outliers: list[str]


def _pool_doubts(done: list[_Done]) -> Iterator[str]:
    if powerless := [each.powerless for each in done if each.powerless]:
        yield "For some outcomes: " * (len(powerless) < len(done)) + powerless[0]
    if outliers := [message for each in done for message in each.outliers]:
        others = f" The same goes for {len(outliers) - 1:,} more outcome(s)."
        yield outliers[0] + others * (len(outliers) > 1)


def _used_rows(design: Design) -> Flags:
    assert design.used_rows is not None
    return design.used_rows


def _refuse_gaps(reader: Outcomes, outcomes: pd.DataFrame) -> None:
    for observed, columns in reader.patterns():
        if not observed.all():
            raise PalmError(
                f"The outcome {outcomes.columns[columns[0]]!r} is missing in row "
                f"{outcomes.index[np.argmin(observed)]}. Fill in the value, or pass "
                "missing='drop' to leave such rows out."
            )


@dataclass
class _Screen:
    """Makes the tasks, and notes for each the outcomes that it holds and its number of rows."""

    design_for: DesignFor
    reader: Outcomes
    complete: Problem
    names: pd.Index
    guaranteed_intervals: bool | None
    faults: dict[int, str] = field(default_factory=dict)
    sent: list[tuple[list[int], int]] = field(default_factory=list)

    @property
    def size(self) -> int:
        problem = self.complete
        keeps_lines = self.guaranteed_intervals is not None or problem.is_sharp
        return batch_size(problem.options, problem.design.nobs, problem.n_resamples, keeps_lines)

    def objection(self) -> str:
        """One check of the assumption, on the most outcomes that share their rows."""
        usable = [each for each in self.reader.patterns() if each[1][0] not in self.faults]
        if not usable:
            return ""
        observed, columns = max(usable, key=lambda each: len(each[1]))
        problem = self._problem_for(observed)
        spaced = columns[:: -(-len(columns) // _MOST_CHECKED)]
        values = problem.weigh(self.reader.read(spaced)[_used_rows(problem.design)])
        with start_workers(1, False):
            return assumption_message(problem, Responses.of(problem.spans, values))

    def tasks(self) -> Iterator[Callable[[], _Done]]:
        options = self.complete.options
        for observed, columns in self.reader.patterns():
            try:
                problem = self._problem_for(observed)
            except PalmError as error:
                self.faults |= dict.fromkeys(columns, str(error))
                continue
            plan, used = None, _used_rows(problem.design)
            # One task among many selects for itself, so that selections run side by side.
            if len(columns) > self.size or self.reader.n_patterns == 1:
                with start_workers(options.n_jobs, options.progress) as workers:
                    plan = Plan.of(problem, workers)
            for start in range(0, len(columns), self.size):
                chosen = columns[start : start + self.size]
                self.sent.append((chosen, problem.design.nobs))
                values, names = self.reader.read(chosen)[used], self.names[chosen].tolist()
                yield partial(_test, problem, plan, values, names, self.guaranteed_intervals)

    def _problem_for(self, observed: Flags) -> Problem:
        if observed.all():
            return self.complete
        with start_workers(1, False):
            design = self.design_for(observed)
            # The outcomes were read only in the rows of the complete design.
            if (_used_rows(design) & ~_used_rows(self.complete.design)).any():
                raise PalmError(
                    "The rows in which a term is undefined change with the outcome's missing "
                    "values. Compute the term as a column of the data first."
                )
            return Problem.of(design, self.complete.options)


def _test(
    problem: Problem,
    plan: Plan | None,
    values: Floats,
    names: list[Any],
    guaranteed_intervals: bool | None,
) -> _Done:
    with start_workers(1, False) as workers:
        plan = plan or Plan.of(problem, workers)
        fitted = Responses.of(problem.spans, problem.weigh(values))
        batch = run_batch(plan.procedure, fitted, problem.null_value[None], guaranteed_intervals)
    outliers = [
        message
        for column, name in enumerate(names)
        if column not in batch.faults
        for message in response_messages(problem, values[:, column], f"The outcome {name!r}")
    ]
    return _Done(batch, powerless_message(problem, plan, batch.floors), outliers)
