"""A `Design` from the columns that R coded; r_bridge/R/design.R is the other end."""

from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Floats
from palmformula.design import Design, Term
from palmformula.errors import PalmError
from palmformula.tables.disguises import refuse_disguised_numbers
from palmformula.tables.levels import warn_of_lookalikes


def design_from_r(parts: dict[str, Any]) -> Design:
    """Rows are labelled by their number in R's data, so that messages count them from 1."""
    index, all_rows = pd.Index(parts["rows"]), pd.RangeIndex(1, parts["n_rows"] + 1)
    for name, text in (parts["text"] or {}).items():
        if not text["is_factor"]:
            refuse_disguised_numbers(text["levels"][text["codes"] - 1], name)
        warn_of_lookalikes(text["levels"].tolist(), name)

    response, offset = parts["response"], parts["offset"]
    if offset is not None:
        _refuse_infinite(offset, "The offset", index)
    if response is not None:
        _refuse_infinite(response, f"The response {parts['response_name']!r}", index)
        response = response if offset is None else response - offset

    def terms(tested: bool) -> tuple[Term, ...]:
        return tuple(_term(term, index) for term in parts["terms"] if term["tested"] == tested)

    return Design(
        response=response,
        response_name=parts["response_name"],
        tested_terms=terms(tested=True),
        control_terms=terms(tested=False),
        index=index,
        blocks=None if parts["blocks"] is None else pd.factorize(parts["blocks"])[0],
        blocks_name=parts["blocks_name"] or "blocks",
        unused_index=all_rows.difference(index),
        n_dropped=parts["n_dropped"],
        notes=tuple(parts["notes"]),
        used_rows=all_rows.isin(index),
    )


def _term(term: dict[str, Any], index: pd.Index) -> Term:
    _refuse_infinite(term["columns"], f"The term {term['name']!r}", index)
    names, factors = tuple(term["column_names"]), frozenset(term["factors"])
    return Term(term["name"], term["columns"], names, factors)


def _refuse_infinite(values: Floats, subject: str, index: pd.Index) -> None:
    # Missing values are gone by now, so a NaN is an infinity times a zero.
    is_finite = np.isfinite(values).reshape(len(index), -1).all(axis=1)
    if not is_finite.all():
        raise PalmError(
            f"{subject} is infinite in row {index[np.argmin(is_finite)]}. Correct the value, or "
            "make it NA so that the row is dropped."
        )
