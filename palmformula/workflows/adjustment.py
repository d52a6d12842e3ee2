"""Adjusting a screen's p-values for their number."""

import math

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.checks import check_choice
from palmformula.problem import Problem

_METHODS = (
    "bonferroni",
    "sidak",
    "holm",
    "holm-sidak",
    "simes-hochberg",
    "hommel",
    "fdr_bh",
    "fdr_by",
    "fdr_tsbh",
    "fdr_tsbky",
    "fdr_gbs",
)


def check_adjustment(method: str | None) -> None:
    if method is not None:
        check_choice("adjust", method, _METHODS, " or None")


def adjust_pvalues(pvalues: Floats, method: str | None, alpha: float) -> Floats:
    """Adjust those that are not NaN."""
    from statsmodels.stats.multitest import multipletests

    adjusted, tested = pvalues.copy(), ~np.isnan(pvalues)
    if method is not None and np.count_nonzero(tested) > 1:
        # Sidak's formula takes the logarithm of one minus a p-value of 1.
        with np.errstate(divide="ignore"):
            adjusted[tested] = multipletests(pvalues[tested], alpha, method)[1]
    return adjusted


def describe_adjustment(method: str | None, column: str, alpha: float) -> str:
    if method is None:
        return f"none; a copy of {column}"
    # These estimate the share of true nulls by a first stage at alpha.
    is_two_stage = method.startswith("fdr_ts")
    return f"{method} of {column}" + f"; compare only with {alpha:g}" * is_two_stage


def out_of_reach_message(
    adjusted: Floats, method: str | None, floor: float, problem: Problem
) -> str:
    """Return the warning if nothing was rejected, nor would one p-value at `floor` be."""
    alpha, count = problem.options.alpha, int(np.count_nonzero(~np.isnan(adjusted)))
    if (adjusted <= alpha).any():
        return ""
    lone = adjust_pvalues(np.append(floor, np.ones(count - 1)), method, alpha)[0]
    if lone <= alpha:
        return ""
    option, drawn = "n_resamples", problem.options.n_resamples
    if problem.given is not None:
        option, drawn = "the number of permutations", problem.given.count
    penalty = count * (1 + math.log(count) if method == "fdr_by" else 1)
    remedy = f"Raise {option} to {math.ceil(2 * penalty / alpha):,} or more"
    if floor > 2.5 / (drawn + 1):
        remedy = f"The design, not {option}, sets that floor. Use more rows"
    return (
        "Nothing was rejected, and a lone effect could not have been: the smallest attainable "
        f"p-value, {floor:.2g}, becomes {lone:.2g} under {method} with {count:,} outcomes. "
        f"{remedy}, or screen fewer outcomes."
    )
