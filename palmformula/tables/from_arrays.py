"""Build a `Design` from arrays, one term for each column."""

from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags
from palmformula._support.limits import check_design_size
from palmformula.design import Design, Term
from palmformula.errors import PalmError
from palmformula.tables.cleaning import values_of
from palmformula.tables.columns import Column, row_label
from palmformula.tables.dependencies import with_exact_dependencies
from palmformula.tables.frames import as_series_or_frame
from palmformula.tables.rows import Rows
from palmformula.tables.structure import read_structure

_LETTERS = {"endog": "y", "exog": "x", "controls": "z"}


def design_from_arrays(
    endog: Any,
    exog: Any,
    controls: Any = None,
    blocks: Any = None,
    *,
    errors: str | None = None,
    clusters: Any = None,
    within: Any = None,
    weights: Any = None,
) -> Design:
    """Copy the arrays into a design. No intercept is added, and only a weight of 0 drops a row.

    >>> design_from_arrays([1, 2, 4], [[0, 1], [1, 1], [2, 0]]).tested_names
    ['x1', 'x2']
    """
    given = {"endog": endog, "exog": exog} | ({} if controls is None else {"controls": controls})
    _check_size(given)
    tables = {argument: as_series_or_frame(value, argument) for argument, value in given.items()}
    n_rows = len(tables["endog"])
    if not n_rows:
        raise PalmError("endog has no rows. Check how it was read or filtered.")
    for argument, table in tables.items():
        if len(table) != n_rows:
            raise PalmError(
                f"{argument} has {len(table):,} rows, but endog has {n_rows:,}. "
                "Give one row for each observation."
            )
    _check_size(tables)
    beside = {"blocks": blocks, "clusters": clusters, "within": within, "weights": weights}
    index = _shared_index(given | beside, n_rows)
    structure = read_structure(index, None, **beside)
    rows = Rows(index, None, "drop")
    structure.leave_out_weightless(rows)
    for vectors in structure.droppable:
        _refuse(vectors.missing & rows.used, f"{vectors.argument} is missing", index)
    notes: list[str] = []
    terms = {
        argument: _terms(table, argument, isinstance(given[argument], pd.DataFrame), rows, notes)
        for argument, table in tables.items()
    }
    if len(terms["endog"]) != 1:
        raise PalmError(
            f"endog must be one column, not {len(terms['endog'])}. "
            "palm_screen tests many responses."
        )
    if not terms["exog"]:
        raise PalmError("exog has no columns. Give at least one column to test.")
    response, fields = terms["endog"][0], structure.fields(rows)
    structure.refuse_response_values(response.name, response.columns[:, 0], {}, rows.used)
    design = Design(
        response=response.columns[:, 0],
        response_name=response.name,
        tested_terms=terms["exog"],
        control_terms=terms.get("controls", ()),
        index=index[rows.used],
        errors=errors,
        **fields,
        unused_index=rows.index[~rows.used],
        notes=tuple(notes),
    )
    return with_exact_dependencies(design)


def _check_size(arrays: dict[str, Any]) -> None:
    """Check the sizes that are known; a list has none until it is converted."""
    shapes = [getattr(value, "shape", ()) for name, value in arrays.items() if name != "endog"]
    sizes = [(*shape, 1)[:2] for shape in shapes if shape]
    if sizes:
        check_design_size(max(rows for rows, _ in sizes), sum(width for _, width in sizes))


def _shared_index(given: dict[str, Any], n_rows: int) -> pd.Index:
    indexes = [(k, v.index) for k, v in given.items() if isinstance(v, pd.Series | pd.DataFrame)]
    if not indexes:
        return pd.RangeIndex(n_rows)
    (first, index), *others = indexes
    for argument, other in others:
        if not other.equals(index):
            raise PalmError(
                f"{first} and {argument} have different indexes, so their rows may not match. "
                "Align them, or use .to_numpy() to match the rows by position."
            )
    return index.copy() if len(index) == n_rows else pd.RangeIndex(n_rows)


def _terms(
    table: pd.Series | pd.DataFrame, argument: str, named: bool, rows: Rows, notes: list[str]
) -> tuple[Term, ...]:
    columns = [table] if isinstance(table, pd.Series) else [column for _, column in table.items()]
    terms: dict[str, Term] = {}
    index = rows.index[rows.used]
    for number, column in enumerate(columns, start=1):
        name = _LETTERS[argument] + (str(number) if len(columns) > 1 else "")
        if named or isinstance(column.name, str):
            name = str(column.name)
        if name in terms:
            raise PalmError(f"{argument} has two columns named {name!r}. Rename or drop one.")
        numbers = Column(name, values_of(column)).take(rows.used).numbers(notes)
        _refuse(np.isnan(numbers), f"{name!r} in {argument} is missing", index)
        _refuse(np.isinf(numbers), f"{name!r} in {argument} is infinite", index)
        terms[name] = Term(name, numbers[:, None], (name,), frozenset([name]))
    return tuple(terms.values())


def _refuse(flags: Flags, problem: str, index: pd.Index) -> None:
    if flags.any():
        raise PalmError(
            f"{problem} in {row_label(index, flags)}. Remove such rows from every array, "
            "or use a formula, which drops rows with missing values."
        )
