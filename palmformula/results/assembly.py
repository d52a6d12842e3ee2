"""Gathering a finished test into its result."""

from typing import Any

import numpy as np

from palmformula.planning import Plan, Problem
from palmformula.results.diagnostics import Diagnostics
from palmformula.results.record import Record
from palmformula.results.result import PALMResults
from palmformula.results.wording import describe_group, selection_name
from palmformula.selection.outcome import Assessment
from palmformula.statistics.base import Comparisons, InvertibleStatistic, PairedStatistic
from palmformula.statistics.verdicts import TIED, Rule, monte_carlo_error


def assemble(
    problem: Problem, plan: Plan, statistic: PairedStatistic, comparisons: Comparisons
) -> PALMResults:
    design, options = problem.design, problem.options
    assert design.response is not None
    record = Record(
        response_name=design.response_name,
        tested_label=design.tested_label,
        tested_names=tuple(design.tested_names),
        control_labels=tuple(term.name for term in design.control_terms),
        blocks_name="" if design.blocks is None else design.blocks_name,
        notes=design.notes,
        index=design.index.copy(),
        response=design.response,
        tested=design.tested,
        controls=design.controls,
        permutations=plan.permutations,
        statistic=options.statistic if isinstance(options.statistic, str) else "custom",
        selection=selection_name(problem),
        alternative=options.alternative,
        alpha=options.alpha,
        null_value=problem.null_value,
        n_jobs=options.n_jobs,
        df_num=problem.spans.rank,
        params=statistic.estimate(),
        pvalue=float(Rule().pvalue(comparisons.verdicts)),
        pvalue_guaranteed=float(statistic.rule(guaranteed=True).pvalue(comparisons.verdicts)),
        paired_statistics=comparisons.losses,
        diagnostics=_diagnose(problem, plan, statistic, comparisons),
    )
    if design.tested.shape[1] == 1 and isinstance(statistic, InvertibleStatistic):
        return PALMResults(record, {0: statistic})
    return PALMResults(record, {})


def _diagnose(
    problem: Problem, plan: Plan, statistic: PairedStatistic, comparisons: Comparisons
) -> Diagnostics:
    selection, verdicts = plan.selection, comparisons.verdicts
    power = selection.after.power if selection.after else np.nan
    after = Assessment.of(comparisons.separation, problem.options.alpha, power)
    before = (
        selection.before if selection.before and selection.group != problem.constraint else after
    )
    enumerated = plan.permutations.is_enumerated
    guaranteed = statistic.rule(guaranteed=True)
    return Diagnostics(
        description=describe_group(problem, selection),
        collinearity_before=before.collinearity,
        collinearity_after=after.collinearity,
        separation_before=before.separation,
        separation_after=after.separation,
        power_before=before.power,
        power_after=after.power,
        min_pvalue=float(Rule().floor(verdicts, comparisons.blind)),
        min_pvalue_guaranteed=float(guaranteed.floor(verdicts, comparisons.blind)),
        tie_share=float(np.count_nonzero(verdicts == TIED) / max(len(verdicts), 1)),
        monte_carlo_error=0.0 if enumerated else monte_carlo_error(verdicts),
        enumerated=enumerated,
        exact_level=statistic.is_exact,
        n_dropped=problem.design.n_dropped,
        heavy_tails=statistic.responses.has_heavy_tails(),
        _path=_path_rows(problem, plan),
    )


def _path_rows(problem: Problem, plan: Plan) -> tuple[tuple[Any, ...], ...]:
    index, selection = problem.design.index, plan.selection
    return tuple(
        (
            step.stage,
            step.strata if step.row is None else f"fix {index[step.row]}",
            step.n_fixed,
            step.n_blocks,
            step.assessment.collinearity,
            step.assessment.separation,
            step.assessment.power,
            number == selection.chosen_step,
        )
        for number, step in enumerate(selection.path)
    )
