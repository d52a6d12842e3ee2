"""Build a `Design` from a fitted statsmodels `ols` or `wls`, with its rows and weights."""

from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags
from palmformula.design import Design
from palmformula.errors import PalmError, suggestion, warn
from palmformula.formula.algebra import Product, term_name
from palmformula.formula.coding import Coder
from palmformula.formula.fitted_terms import FORMULA_REMEDY, FittedTerms, changed_error
from palmformula.formula.rounding import nudged_results
from palmformula.formula.sides import Sides
from palmformula.tables.columns import refuse_infinite
from palmformula.tables.frames import as_frame
from palmformula.tables.lookup import Table
from palmformula.tables.rows import Rows
from palmformula.tables.structure import read_structure

EVERY_TERM = object()


def design_from_fit(
    fit: Any,
    terms: Any,
    *,
    missing: str,
    blocks: Any,
    errors: str | None,
    clusters: Any,
    within: Any,
    recodable: bool = False,
    sum_coded: bool = False,
) -> Design:
    """Test `terms` given the model's others. `EVERY_TERM` means all but the intercept."""
    model = _least_squares_model(fit)
    dropped = list(getattr(model.data, "missing_row_idx", None) or [])
    used = np.ones(len(model.endog) + len(dropped), dtype=bool)
    used[dropped] = False
    fitted, whole = FittedTerms(model, used), _frame_of(model, used)
    frame, weights = whole[used], np.broadcast_to(model.weights, len(model.endog))
    blocks, clusters, within = (
        _on_used_rows(each, whole.index, used) for each in (blocks, clusters, within)
    )
    given = None if (weights == 1).all() else weights
    structure = read_structure(frame.index, Table(frame), blocks, clusters, within, given)
    rows = Rows(frame.index, None, missing)
    structure.leave_out_weightless(rows)
    rows.drop({vectors.name: vectors.missing for vectors in structure.droppable})
    index, name = frame.index[rows.used], str(model.endog_names)
    response = np.array(model.endog, dtype=np.float64)[rows.used]
    refuse_infinite(response, name, index)
    structure.refuse_response_values(name, response, {}, rows.used)
    if errors is None and clusters is None:
        _warn_of_robust_covariance(fit)

    tested, notes = _find_terms(terms, fitted.products), list[str]()
    sides = Sides(None, tested, [each for each in fitted.products if each not in tested], notes)
    predictors = fitted.predictors(rows.used)
    coder = Coder.of(predictors, nudged_results(predictors), index, sum_coded)
    tested_terms, control_terms = coder.code(sides, notes)
    return Design(
        response=response,
        response_name=name,
        tested_terms=tested_terms,
        control_terms=control_terms,
        index=index,
        errors=errors,
        **structure.fields(rows),
        unused_index=whole.index[~used].append(frame.index[~rows.used]),
        n_dropped=len(dropped) + rows.n_dropped,
        notes=tuple(dict.fromkeys(notes)),
        recode=coder.recoder(sides, tested_terms) if recodable else None,
    )


def _least_squares_model(fit: Any) -> Any:
    from statsmodels.regression.linear_model import OLS, WLS

    model = getattr(fit, "model", fit)
    if type(model) not in (OLS, WLS):
        raise PalmError(
            f"This is a {type(model).__name__} model, and only least squares (ols or wls) can be "
            "tested: the guarantee is for a linear model with additive errors. For random effects "
            "or GEE, fit ols and pass the groups as clusters; for outliers, use statistic='huber'."
        )
    if model is not fit and not hasattr(fit, "cov_type"):
        raise PalmError("This fit is penalised, and only least squares can be tested. Use fit().")
    if not hasattr(model, "formula"):
        raise PalmError(
            "This model was made from arrays, so it has no terms. Fit it with "
            "statsmodels.formula.api, or use PALM(endog, exog, controls)."
        )
    if model.endog is None or model.exog is None:
        raise PalmError(f"This fit's data were removed. {FORMULA_REMEDY}")
    return model


def _frame_of(model: Any, used: Flags) -> pd.DataFrame:
    source = model.data.frame
    if isinstance(source, pd.DataFrame) and len(source.columns):
        if len(source) != len(used) or not source.index[used].equals(model.data.row_labels):
            raise changed_error()
        return source
    # The formula may have taken all its variables from the calling code.
    frame = pd.DataFrame() if source is None or not len(source) else as_frame(source)
    return frame if len(frame) == len(used) else pd.DataFrame(index=pd.RangeIndex(len(used)))


def _on_used_rows(value: Any, index: pd.Index, used: Flags) -> Any:
    """Cut values for all rows of the data down to those of the fit. Labels are matched later."""
    if used.all() or isinstance(value, str) or not hasattr(value, "__len__"):
        return value
    if isinstance(value, pd.Series | pd.DataFrame):
        return value[used] if value.index.equals(index) else value
    if len(value) != len(used):
        return value
    return [each for each, is_used in zip(value, used, strict=True) if is_used]


def _find_terms(terms: Any, products: list[Product]) -> list[Product]:
    others = [product for product in products if product]
    if terms is EVERY_TERM or (terms is None and len(others) < 2):
        return others or products
    names = [term_name(product) for product in products]
    wanted = list(terms) if isinstance(terms, list | tuple | pd.Index) else [terms]
    if terms is None or not wanted:
        raise PalmError(f"Say which of the model's terms to test, with terms=. It has {names}.")
    known = {_spelling(name): product for name, product in zip(names, products, strict=True)}
    for each in wanted:
        if _spelling(str(each)) not in known:
            raise PalmError(
                f"terms has {each!r}, which is not a term of the model. Give one of {names}, or "
                f"a list of them.{suggestion(each, names)}"
            )
    tested = list(dict.fromkeys(known[_spelling(str(each))] for each in wanted))
    if () in tested and len(tested) > 1:
        raise PalmError("The intercept can only be tested alone. Leave it out of terms.")
    return tested


def _spelling(name: str) -> tuple[str, ...]:
    """Neither spaces, the kind of quotes nor the order of an interaction tell terms apart."""
    return tuple(sorted("".join(name.split()).replace('"', "'").split(":")))


def _warn_of_robust_covariance(fit: Any) -> None:
    kind = getattr(fit, "cov_type", "nonrobust")
    if kind not in ("nonrobust", "fixed scale"):
        warn(
            f"The fit has cov_type={kind!r}, but this test assumes exchangeable errors unless it "
            "is told otherwise. Pass errors='symmetric' for unequal variances, clusters= for "
            "dependent rows, or errors='exchangeable' to confirm."
        )
