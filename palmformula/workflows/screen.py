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
from palmformula.errors import PalmError, warn
from palmformula.fitting import outlier_message
from palmformula.formula import as_frame, read_design
from palmformula.model import user_namespace
from palmformula.options import FitOptions
from palmformula.planning import Plan, Problem
from palmformula.results.wording import powerless_message
from palmformula.workflows.adjustment import adjust_pvalues, check_adjustment, warn_if_out_of_reach
from palmformula.workflows.batch import Batch, batch_size, run_batch
from palmformula.workflows.jobs import run_tasks
from palmformula.workflows.outcomes import Outcomes, choose_outcomes, refuse_outcomes_in_design
from palmformula.workflows.signatures import takes_fit_options

# Given the rows where an outcome is observed: the design for it, with its `used_rows`.
DesignFor = Callable[[Flags], Design]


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
    guaranteed : bool, default False
        Adjust and invert ``pvalue_guaranteed`` instead of ``pvalue``.
    conf_int : bool, default True
        Whether to compute intervals. They take most of the time of a large screen.
    subset, missing, blocks, **fit_options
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
        numbers[:, columns] = [batch.estimates, *batch.pvalues[:, 0], *batch.intervals]
        nobs[columns] = n_rows
        reasons |= {columns[at]: f"The outcome {fault}." for at, fault in batch.faults.items()}
    numbers[:, list(reasons)] = np.nan
    if len(reasons) == outcomes.shape[1]:
        warn(f"No outcome could be tested. For {outcomes.columns[0]!r}: {reasons[0]}")
    useful = [each for each in done if not np.isnan(each.batch.floors[0])]
    _pass_on_warnings(useful)

    name = "pvalue_guaranteed" if guaranteed else "pvalue"
    adjusted = adjust_pvalues(numbers[1 + guaranteed], adjust, options.alpha)
    if not all(each.powerless for each in useful):
        floor = min(each.batch.floors[int(guaranteed)] for each in useful)
        warn_if_out_of_reach(adjusted, adjust, floor, complete)
    table = {
        "estimate": numbers[0] if has_estimates else np.nan,
        "pvalue": numbers[1],
        "pvalue_guaranteed": numbers[2],
        "pvalue_adjusted": adjusted,
        "conf_low": numbers[3],
        "conf_high": numbers[4],
        "nobs": nobs,
        "adjustment": f"{adjust} of {name}" if adjust else f"none; a copy of {name}",
        "reason": [reasons.get(column, "") for column in range(len(nobs))],
    }
    index = outcomes.columns
    return pd.DataFrame(table, index=index.rename("outcome") if index.nlevels == 1 else index)


class _Done(NamedTuple):
    """A batch and the warnings that it deserves, which another process could not issue."""

    batch: Batch
    powerless: str
    outliers: list[str]


def _pass_on_warnings(done: list[_Done]) -> None:
    if powerless := [each.powerless for each in done if each.powerless]:
        warn("For some outcomes: " * (len(powerless) < len(done)) + powerless[0])
    if outliers := [message for each in done for message in each.outliers]:
        others = f" The same goes for {len(outliers) - 1:,} more outcome(s)."
        warn(outliers[0] + others * (len(outliers) > 1))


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
        return batch_size(self.complete, self.guaranteed_intervals is not None)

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
        batch = run_batch(problem, plan, values, problem.null_value[None], guaranteed_intervals)
    powerless = powerless_message(problem, plan, batch.floors[0])
    outliers = (
        outlier_message(problem, values[:, column], f"The outcome {name!r}")
        for column, name in enumerate(names)
        if column not in batch.faults
    )
    return _Done(batch, powerless, list(filter(None, outliers)))
