"""A test for each term of a model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.checks import check_flag
from palmformula._support.parallel import start_workers
from palmformula.design import Design, Term
from palmformula.fitting import fit_problem, read_response
from palmformula.formula import read_design
from palmformula.model import user_namespace
from palmformula.options import FitOptions
from palmformula.problem import Problem, UntestableError
from palmformula.results.evidence import assumption_message
from palmformula.results.result import PALMResults
from palmformula.workflows.notices import with_notices
from palmformula.workflows.signatures import takes_fit_options

_COLUMNS = [
    "df_num",
    "estimate",
    "pvalue",
    "pvalue_guaranteed",
    "conf_low",
    "conf_high",
    "nobs",
    "permutations",
]


@takes_fit_options
def palm_anova(
    formula: str,
    data: Any,
    *,
    guaranteed: bool = False,
    subset: Any = None,
    missing: str = "drop",
    blocks: Any = None,
    errors: str | None = None,
    clusters: Any = None,
    within: Any = None,
    weights: Any = None,
    **fit_options: Any,
) -> pd.DataFrame:
    """Test each term given the terms that do not contain it (type II).

    Every term is tested on the same rows, with a permutation group chosen for that term.
    Under one seed, a row is what `palm_test` gives with the other terms after the bar.
    The p-values are not adjusted for their number.

    Parameters
    ----------
    formula : str
        ``"y ~ a + b + a:b"``. Terms after a bar are adjusted for, and get no row.
    data : pandas.DataFrame
        In any form that `palm_test` takes.
    guaranteed : bool, default False
        Whether the intervals invert ``pvalue_guaranteed``, as in `PALMResults.conf_int`.
    subset, missing, blocks, errors, clusters, within, weights, **fit_options
        As in `palm_test`.

    Returns
    -------
    pandas.DataFrame
        Indexed by term, with ``df_num``, ``pvalue``, ``pvalue_guaranteed``, ``nobs`` and the
        ``permutations`` in words. A term of one column also has ``estimate``, ``conf_low`` and
        ``conf_high``. A term that the others determine gets a warning and no p-value.

    Examples
    --------
    >>> from statsmodels.datasets import statecrime
    >>> from palmformula import palm_anova
    >>> data = statecrime.load_pandas().data
    >>> table = palm_anova("murder ~ poverty + single | urban", data, rng=1)
    >>> (table["pvalue_guaranteed"] < 0.05).to_dict()
    {'poverty': False, 'single': True}
    """
    options = FitOptions(**fit_options)
    design = read_design(
        formula,
        data,
        namespace=user_namespace(),
        subset=subset,
        missing=missing,
        blocks=blocks,
        errors=errors,
        clusters=clusters,
        within=within,
        weights=weights,
        recodable=True,
    )
    return anova_table(design, options, guaranteed=guaranteed)


def anova_table(design: Design, options: FitOptions, *, guaranteed: bool = False) -> pd.DataFrame:
    guaranteed = check_flag("guaranteed", guaranteed)
    rows, objection = {}, ""
    with start_workers(options.n_jobs, options.progress) as workers:
        terms, doubts = _testable_terms(design, options)
        for term in workers.track(terms, len(terms), "Terms"):
            problem = Problem.of(_design_for(term, design), options)
            fitted = read_response(problem)
            objection = objection or assumption_message(problem, fitted, len(terms))
            result = fit_problem(problem, fitted, workers)
            rows[term.name] = _row(result, options, guaranteed)
            doubts += result.diagnostics.warnings
    index = pd.Index([term.name for term in design.tested_terms], name="term")
    untested = {"df_num": 0, "nobs": design.nobs, "permutations": ""}
    table = pd.DataFrame([rows.get(name, untested) for name in index], index, _COLUMNS)
    return with_notices(table, problem, doubts, objection)


def _testable_terms(design: Design, options: FitOptions) -> tuple[list[Term], list[str]]:
    """Check every term before any is tested. Their designs are too large to keep all at once."""
    terms, refusals = [], []
    for term in design.tested_terms:
        try:
            read_response(Problem.of(_design_for(term, design), options))
            terms.append(term)
        except UntestableError as error:
            refusals.append(error.with_traceback(None))
    if not terms:
        raise refusals[0]
    return terms, [f"{refusal} Its row has no p-value." for refusal in refusals]


def _design_for(term: Term, design: Design) -> Design:
    others = tuple(other for other in design.tested_terms if not term.factors <= other.factors)
    assert design.recode is not None
    tested, controls = design.recode(term, others)
    return replace(design, tested_terms=tested, control_terms=controls)


def _row(result: PALMResults, options: FitOptions, guaranteed: bool) -> dict[str, Any]:
    is_one_column = len(result.params) == 1
    low = high = np.nan
    if is_one_column and not callable(options.statistic):
        low, high = result.conf_int(guaranteed=guaranteed).iloc[0]
    return {
        "df_num": result.df_num,
        "estimate": result.params.iloc[0] if is_one_column else np.nan,
        "pvalue": result.pvalue,
        "pvalue_guaranteed": result.pvalue_guaranteed,
        "conf_low": low,
        "conf_high": high,
        "nobs": result.nobs,
        "permutations": result.diagnostics.description,
    }
