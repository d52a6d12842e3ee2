"""A `Design` from the columns that R coded; r_bridge/R/design.R is the other end."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Floats, Integers
from palmformula.design import Design, Labels, Term
from palmformula.errors import PalmError
from palmformula.tables.arguments import RowArgument
from palmformula.tables.columns import Column
from palmformula.tables.dependencies import with_exact_dependencies
from palmformula.tables.disguises import refuse_disguised_numbers, warn_of_labelled_numbers
from palmformula.tables.levels import warn_of_lookalikes
from palmformula.tables.misreads import warn_of_totals_row
from palmformula.tables.rows import Rows
from palmformula.tables.structure import Structure

# From the variables of a tested term, and those of each further control, to all the coded terms.
RecodeInR = Callable[[np.ndarray, list[np.ndarray]], list[dict[str, Any]]]


def design_from_r(parts: dict[str, Any], recode_in_r: RecodeInR | None = None) -> Design:
    """Rows are labelled by their number in R's data, so that messages count them from 1."""
    index, all_rows = pd.Index(parts["rows"]), pd.RangeIndex(1, parts["n_rows"] + 1)
    for name, text in (parts["text"] or {}).items():
        _check_text(name, **text)

    # R has left out rows already, so the structure sees only those that are used.
    structure, rows = _structure(parts["row_arguments"]), Rows(index, None, "drop")
    response, offset = parts["response"], parts["offset"]
    if offset is not None:
        _refuse_infinite(offset, "The offset", index)
    if response is not None:
        _refuse_infinite(response, f"The response {parts['response_name']!r}", index)
        structure.refuse_response_values(parts["response_name"], response, {}, rows.used)
        response = response if offset is None else response - offset

    def recode(term: Term, others: tuple[Term, ...]) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
        assert recode_in_r is not None
        tested, *controls = (np.array(sorted(each.factors)) for each in (term, *others))
        sides = _sides(recode_in_r(tested, controls), index)
        mended = with_exact_dependencies(
            replace(design, tested_terms=sides[0], control_terms=sides[1])
        )
        return mended.tested_terms, mended.control_terms

    tested, controls = _sides(parts["terms"], index)
    borrowed = [
        f"{name} is a variable of the calling code, not a column of the data."
        for name in parts["borrowed"]
    ]
    design = Design(
        response=response,
        response_name=parts["response_name"],
        tested_terms=tested,
        control_terms=controls,
        index=index,
        errors=parts["errors"],
        **structure.fields(rows),
        unused_index=all_rows.difference(index),
        n_dropped=int(parts["n_dropped"]),
        notes=(*parts["notes"], *borrowed),
        borrowed=tuple(parts["borrowed"]),
        used_rows=all_rows.isin(index),
        # R computes every variable before it leaves out rows, so each is as good as a column.
        source_columns=frozenset(name for term in (*tested, *controls) for name in term.factors),
        recode=recode if recode_in_r else None,
    )
    warn_of_totals_row(_plain_columns(design), index, rows.used)
    return with_exact_dependencies(design)


def _check_text(
    name: str,
    levels: np.ndarray,
    codes: Integers,
    all_levels: np.ndarray,
    is_factor: bool,
    is_as_read: bool,
) -> None:
    if not is_factor:
        refuse_disguised_numbers(levels[codes - 1], name, whole=all_levels)
    elif is_as_read:
        warn_of_labelled_numbers([level for level in all_levels if level is not None], name)
    warn_of_lookalikes(levels.tolist(), name)


def _plain_columns(design: Design) -> Iterator[Column]:
    if design.response is not None:
        yield Column(design.response_name, design.response)
    for term in (*design.tested_terms, *design.control_terms):
        if len(term.factors) == 1 and term.column_names == (term.name,):
            yield Column(term.name, term.columns[:, 0])


def _structure(given: dict[str, dict[str, np.ndarray]]) -> Structure:
    def read(argument: str) -> RowArgument | None:
        columns = given.get(argument)
        return RowArgument(argument, list(columns.items())) if columns else None

    return Structure(read("blocks"), read("clusters"), read("within"), read("weights"))


def _sides(
    coded: list[dict[str, Any]], index: pd.Index
) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    return (
        tuple(_term(term, index) for term in coded if term["tested"]),
        tuple(_term(term, index) for term in coded if not term["tested"]),
    )


def _term(term: dict[str, Any], index: pd.Index) -> Term:
    _refuse_infinite(term["columns"], f"The term {term['name']!r}", index)
    names, factors = tuple(term["column_names"]), frozenset(term["factors"])
    labels = None
    if given := term["labels"]:
        labels = Labels(term["name"], given["codes"], tuple(given["levels"]))
    return Term(term["name"], term["columns"], names, factors, labels)


def _refuse_infinite(values: Floats, subject: str, index: pd.Index) -> None:
    # Missing values are gone by now, so a NaN is an infinity times a zero.
    is_finite = np.isfinite(values).reshape(len(index), -1).all(axis=1)
    if not is_finite.all():
        raise PalmError(
            f"{subject} is infinite in row {index[np.argmin(is_finite)]}. Correct the value, or "
            "make it NA so that the row is dropped."
        )
