"""A test for each term of a model."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.checks import check_flag
from palmformula._support.parallel import Workers, start_workers
from palmformula.design import Design, Term
from palmformula.errors import warn
from palmformula.fitting import fit_problem, read_response
from palmformula.formula import read_design
from palmformula.model import user_namespace
from palmformula.options import FitOptions
from palmformula.planning import Problem, UntestableError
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
    subset, missing, blocks, **fit_options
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
        recodable=True,
    )
    return anova_table(design, options, guaranteed=guaranteed)


def anova_table(design: Design, options: FitOptions, *, guaranteed: bool = False) -> pd.DataFrame:
    guaranteed = check_flag("guaranteed", guaranteed)
    with start_workers(options.n_jobs, options.progress) as workers:
        terms = list(_testable_terms(design, options))
        rows = {
            term.name: _row(_design_for(term, design), options, guaranteed, workers)
            for term in workers.track(terms, len(terms), "Terms")
        }
    index = pd.Index([term.name for term in design.tested_terms], name="term")
    untested = {"df_num": 0, "nobs": design.nobs, "permutations": ""}
    return pd.DataFrame([rows.get(name, untested) for name in index], index, _COLUMNS)


def _testable_terms(design: Design, options: FitOptions) -> Iterator[Term]:
    """Check every term before any is tested. Their designs are too large to keep all at once."""
    refusals = []
    for term in design.tested_terms:
        try:
            read_response(Problem.of(_design_for(term, design), options))
        except UntestableError as error:
            refusals.append(error.with_traceback(None))
            continue
        if design.recode is None:
            _warn_of_borrowed_margin(term, design)
        yield term
    if len(refusals) == len(design.tested_terms):
        raise refusals[0]
    for refusal in refusals:
        warn(f"{refusal} Its row has no p-value.")


def _design_for(term: Term, design: Design) -> Design:
    others = tuple(other for other in design.tested_terms if not term.factors <= other.factors)
    as_coded = (term,), (*design.control_terms, *others)
    tested, controls = design.recode(term, others) if design.recode else as_coded
    return replace(design, tested_terms=tested, control_terms=controls)


def _warn_of_borrowed_margin(term: Term, design: Design) -> None:
    """In `0 + a + b`, `b` leaves the constant to `a`, and so lacks a column while `a` is tested."""
    present = {other.factors for other in _design_for(term, design).control_terms}
    in_coding_order = sorted(design.tested_terms, key=lambda other: len(other.factors))
    for lender, borrower in combinations(in_coding_order, 2):
        margin = lender.factors & borrower.factors
        is_lost = term.factors <= lender.factors and borrower.factors in present
        if (
            is_lost
            and margin not in present
            and _is_coded(lender, margin)
            and _is_coded(borrower, margin)
        ):
            warn(
                f"The test of {term.name} may depend on the reference level of {borrower.name}, "
                f"since the model lacks {':'.join(sorted(margin)) or 'an intercept'}. Add that, or "
                f"use palm_test with {borrower.name} after the bar."
            )
            return


def _is_coded(term: Term, margin: frozenset[str]) -> bool:
    """Whether all that the term adds to the margin may be factors, whose columns name a level."""
    first_column = f":{term.column_names[0]}:"
    return not any(f":{name}:" in first_column for name in term.factors - margin)


def _row(design: Design, options: FitOptions, guaranteed: bool, workers: Workers) -> dict[str, Any]:
    problem = Problem.of(design, options)
    result = fit_problem(problem, read_response(problem), workers)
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
