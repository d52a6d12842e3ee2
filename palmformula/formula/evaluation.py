"""Compute each variable of a formula on the rows that are finally used."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags
from palmformula._support.limits import check_design_size
from palmformula.errors import PalmError, suggestion, warn
from palmformula.formula.functions import Categories
from palmformula.formula.operators import Operands
from palmformula.formula.variables import Variable
from palmformula.tables.columns import (
    Values,
    clean,
    is_missing,
    refuse_infinite,
    row_label,
    values_of,
)
from palmformula.tables.disguises import refuse_disguised_numbers
from palmformula.tables.frames import as_series_or_frame, on_index
from palmformula.tables.levels import factorize, warn_of_lookalikes
from palmformula.tables.rows import Rows

_HANDLES_MISSING = re.compile(
    r"\b(fillna|ffill|bfill|interpolate|isna|isnull|notna|notnull|isnan|nan_to_num)\s*\("
)


@dataclass(frozen=True)
class Evaluated:
    """The vectors that a variable gives, by the suffix that each adds to its name."""

    vectors: dict[str, Values]
    categories: Categories | None = None
    undefined: Flags | None = None
    notes: list[str] = field(default_factory=list)


def drop_missing_inputs(variables: Sequence[Variable], rows: Rows) -> None:
    """Drop rows before anything is computed, so that no function can hide or spread a NaN."""
    vectors = {name: values for v in variables for name, values in v.vectors.items()}
    missing = {name: is_missing(values, name) for name, values in vectors.items()}
    for variable in variables:
        if variable.code and _HANDLES_MISSING.search(variable.label):
            for name in variable.vectors:
                if (missing[name] & rows.used).any():
                    warn(
                        f"Rows where {name!r} is missing are dropped before {variable.label} is "
                        "computed. To keep them, compute it as a column of the data first."
                    )
    rows.drop(missing)


def evaluate_all(
    variables: Sequence[Variable], index: pd.Index, rows: Rows
) -> dict[Variable, Evaluated]:
    """Evaluate the variables; where one is undefined, drop the row and evaluate all again."""
    results = _evaluate_each(variables, index, rows.used)
    undefined = _undefined_rows(results, rows.used)
    if not undefined:
        return results
    rows.drop({variable.label: flags for variable, flags in undefined.items()})
    results = _evaluate_each(variables, index, rows.used)
    if unstable := next(iter(_undefined_rows(results, rows.used)), None):
        raise unstable.token.error(
            f"{unstable.label} depends on other rows: dropping those where it is undefined "
            "makes it undefined in more. Compute it as a column of the data first."
        )
    for variable, flags in undefined.items():
        warn(
            f"{variable.label} is undefined (NaN) in {row_label(index, flags)}; such rows are "
            "dropped. Change the term, or leave the rows out with subset=."
        )
    return results


def _undefined_rows(results: dict[Variable, Evaluated], used: Flags) -> dict[Variable, Flags]:
    found = {}
    for variable, result in results.items():
        if result.undefined is not None and result.undefined.any():
            found[variable] = np.zeros_like(used)
            found[variable][used] = result.undefined
    return found


def _evaluate_each(
    variables: Sequence[Variable], index: pd.Index, used: Flags
) -> dict[Variable, Evaluated]:
    labels, results = index[used], {}
    # The response is not a column of the design.
    width = -1
    for variable in variables:
        stored = {name: values[used] for name, values in variable.vectors.items()}
        for name, values in stored.items():
            cleaned = clean(values)
            if cleaned.dtype == np.float64:
                refuse_infinite(np.asarray(cleaned), name, labels)
        if variable.code is None:
            results[variable] = Evaluated({"": next(iter(stored.values()))})
        else:
            results[variable] = _evaluate(variable, stored, labels, used)
        width += len(results[variable].vectors)
        check_design_size(len(labels), width)
    return results


def _evaluate(
    variable: Variable, stored: dict[str, Values], labels: pd.Index, used: Flags
) -> Evaluated:
    assert variable.code is not None
    operands = Operands(variable.label, labels)
    names = {
        **variable.constants,
        **operands.hooks(),
        **{name: table[used] for name, table in variable.tables.items()},
        **{alias: operands.series(name, stored[name]) for alias, name in variable.aliases.items()},
    }
    try:
        with np.errstate(all="ignore"):
            result = eval(variable.code, names)
        categories = result if isinstance(result, Categories) else None
        vectors = _as_vectors(categories.values if categories else result, labels, used)
    except PalmError as error:
        raise variable.token.error(str(error)) from None
    except Exception as error:
        for name, values in stored.items():
            if clean(values).dtype == object:
                refuse_disguised_numbers(values, name, may_be_factor=False)
        cause = str(error).rstrip(".")
        raise variable.token.error(
            f"{variable.label} could not be computed ({type(error).__name__}: {cause}). "
            "Correct it, or compute it as a column of the data first."
        ) from error
    for name, values in operands.compared_labels.items():
        warn_of_lookalikes(factorize(values, name)[1], name)
    for name, constant in operands.matched:
        _warn_if_never_equal(variable, name, constant)
    undefined = operands.undefined
    for values in vectors.values():
        undefined |= is_missing(values, variable.label)
    return Evaluated(vectors, categories, undefined, operands.notes)


def _warn_if_never_equal(variable: Variable, name: str, constant: Any) -> None:
    """A misspelt level makes a constant control, which would adjust for nothing."""
    values = clean(variable.vectors[name])
    kind = values.dtype.kind
    if kind in "mM" or (kind in "bf" and not isinstance(constant, str)):
        return
    levels = factorize(values, name)[1]
    if constant not in levels:
        warn(
            f"{name!r} is never equal to {constant!r}, in {variable.label}. Check the spelling "
            f"and the quotes.{suggestion(constant, levels)}"
        )


def _on_labels(table: pd.Series | pd.DataFrame, labels: pd.Index) -> pd.Series | pd.DataFrame:
    # In a shuffled frame, the 0, 1, 2... of a newly made Series would pass for labels.
    if table.index.equals(pd.RangeIndex(len(labels))) and not table.index.equals(labels):
        raise PalmError(
            "The term has a new index, not the data's, so its rows could be matched by label or "
            "by position. Keep the index of its argument, or return .to_numpy()."
        )
    return on_index(table, labels, "The term")


def _as_vectors(result: Any, labels: pd.Index, used: Flags) -> dict[str, Values]:
    problem = (
        f"A term must give one value for each of the {len(labels):,} rows used, but this gives"
    )
    if isinstance(result, str | dict) or not hasattr(result, "__len__") or np.ndim(result) == 0:
        raise PalmError(f"{problem} one {type(result).__name__}. Make it a function of columns.")
    table = as_series_or_frame(result, "The term")
    if isinstance(result, pd.Series | pd.DataFrame):
        table = _on_labels(table, labels)
    elif len(table) == len(used) != len(labels):
        table = table[used]
    if len(table) != len(labels) or table.empty:
        raise PalmError(f"{problem} {table.size:,}. Make it a function of columns.")
    if isinstance(table, pd.Series):
        return {"": values_of(table)}
    check_design_size(*table.shape)
    if table.shape[1] == 1:
        return {"": values_of(table.iloc[:, 0])}
    suffixes = table.columns if table.columns.is_unique else range(table.shape[1])
    return {f"[{s}]": values_of(v) for s, (_, v) in zip(suffixes, table.items(), strict=True)}
