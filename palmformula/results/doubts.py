"""What casts doubt on a result, in the sentences that warnings, summaries and tables share."""

import math
from collections.abc import Iterator

import numpy as np

from palmformula._support.arrays import Floats
from palmformula.planning import Plan
from palmformula.problem import Problem
from palmformula.statistics.huber_kernel import SCALE_FLOOR


def powerless_message(problem: Problem, plan: Plan, floors: Floats) -> str:
    """Return the warning if a smallest attainable p-value is above alpha; for NaN, nothing."""
    alpha, label = problem.options.alpha, problem.design.tested_label
    if not floors[1] > alpha:
        return ""
    if floors[0] > alpha:
        return (
            f"No effect of {label}, however large, could reach alpha = {alpha:g}: the smallest "
            f"attainable p-value is {floors[0]:.3g}. {_remedy(problem, plan)}"
        )
    return (
        f"No effect of {label}, however large, could take the guaranteed p-value to alpha = "
        f"{alpha:g}: its smallest attainable value is {floors[1]:.3g}. {_remedy(problem, plan)}"
    )


def _remedy(problem: Problem, plan: Plan) -> str:
    alpha, design, spans = problem.options.alpha, problem.design, problem.spans
    permutations, rule = plan.procedure.permutations, plan.procedure.guaranteed_rule
    if not permutations.is_enumerated and rule.from_count(0, permutations.count) > alpha:
        option = "n_resamples" if problem.given is None else "the number of permutations"
        return f"Raise {option} to at least {math.ceil(10 / alpha):,}."
    if obstacle := problem.assumption.obstacle(problem.constraint, alpha):
        return obstacle
    n_controls = spans.controls.shape[1]
    if spans.rank > max(spans.residual_df, n_controls):
        return (
            f"It has {spans.rank:,} columns for {design.nobs:,} rows. If it is an identifier, or "
            "a number that was read as text, test another term; else merge its rare levels."
        )
    remedy = "In too many permutations the shuffled design reproduces the tested columns. "
    if design.nobs <= 2 * n_controls:
        remedy += (
            f"With {design.nobs:,} rows and {n_controls:,} control columns only strata "
            "can help: dense controls need more than twice as many rows as columns. "
        )
    if design.weights is not None:
        remedy += (
            "Unequal weights keep strata from absorbing factors; errors='symmetric' allows any "
            "weights. "
        )
    if problem.selection_name == "auto":
        return remedy + "Use fewer controls, more rows or a larger alpha."
    return remedy + "Try selection='auto', fewer controls or more rows."


def huber_messages(response: Floats, name: str) -> Iterator[str]:
    """Warn of a response on which Huber's fit does not do what people expect of it."""
    distances = np.abs(response - np.median(response))
    if np.mean(distances == 0) > 0.5:
        yield (
            f"{name} has one value in over half of its rows. Huber's fit follows those, as a "
            "median would, so the estimate and its intervals are not about means. For means, use "
            "statistic='f'."
        )
    elif SCALE_FLOOR * distances.mean() > np.median(distances):
        yield (
            f"{name} has the value {response[distances.argmax()]:g}, too far from the rest for "
            "Huber's fit to discount fully. The test loses power and the estimate is pulled. "
            "Check for a code that stands for missing."
        )


def response_messages(problem: Problem, response: Floats, name: str) -> list[str]:
    """`response` is as the user gave it, before any weights."""
    return list(huber_messages(response, name)) if problem.options.statistic == "huber" else []
