"""Compute one variable of a formula on some of the frame's rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags, Integers
from palmformula._support.limits import check_design_size
from palmformula.errors import PalmError
from palmformula.formula.functions import Categories
from palmformula.formula.operators import Operands
from palmformula.formula.variables import Variable
from palmformula.tables.cleaning import Values, values_of
from palmformula.tables.columns import Column
from palmformula.tables.frames import as_series_or_frame, on_index


@dataclass(frozen=True)
class Evaluated:
    """The vectors that a variable gives, by the suffix that each adds to its name.

    A plain column has no `operands`.
    """

    vectors: dict[str, Column]
    categories: Categories | None = None
    operands: Operands | None = None

    @property
    def notes(self) -> list[str]:
        return self.operands.notes if self.operands else []


def evaluate(
    variable: Variable,
    index: pd.Index,
    rows: Flags | Integers,
    inputs: Mapping[str, Column] | None = None,
) -> Evaluated:
    """Compute `variable` on `rows` of the frame; `inputs` are its vectors, already cut to them."""
    if inputs is None:
        inputs = {name: vector.take(rows) for name, vector in variable.vectors.items()}
    if variable.code is None:
        (only,) = inputs.values()
        is_renamed = only.name != variable.label
        return Evaluated(
            {"": Column(variable.label, only.stored, only.whole) if is_renamed else only}
        )
    labels = index[rows]
    operands = Operands(variable.label, labels)
    names = {
        **variable.constants,
        **operands.hooks(),
        **{name: getattr(table, "iloc", table)[rows] for name, table in variable.tables.items()},
        **{alias: operands.series(inputs[name]) for alias, name in variable.aliases.items()},
    }
    try:
        with np.errstate(all="ignore"):
            result = eval(variable.code, names)
        categories = result if isinstance(result, Categories) else None
        found = _as_vectors(categories.values if categories else result, labels, rows, len(index))
    except PalmError as error:
        raise variable.token.error(str(error)) from None
    except Exception as error:
        for vector in inputs.values():
            vector.refuse_disguised_numbers(may_be_factor=False)
        cause = str(error).rstrip(".")
        raise variable.token.error(
            f"{variable.label} could not be computed ({type(error).__name__}: {cause}). "
            "Correct it, or compute it as a column of the data first."
        ) from error
    vectors = {suffix: Column(variable.label + suffix, values) for suffix, values in found.items()}
    for vector in vectors.values():
        operands.undefined |= vector.missing
    return Evaluated(vectors, categories, operands)


def _on_labels(table: pd.Series | pd.DataFrame, labels: pd.Index) -> pd.Series | pd.DataFrame:
    # In a shuffled frame, the 0, 1, 2... of a newly made Series would pass for labels.
    if table.index.equals(pd.RangeIndex(len(labels))) and not table.index.equals(labels):
        raise PalmError(
            "The term has a new index, not the data's, so its rows could be matched by label or "
            "by position. Keep the index of its argument, or return .to_numpy()."
        )
    return on_index(table, labels, "The term")


def _as_vectors(
    result: Any, labels: pd.Index, rows: Flags | Integers, n_rows: int
) -> dict[str, Values]:
    problem = (
        f"A term must give one value for each of the {len(labels):,} rows used, but this gives"
    )
    if isinstance(result, str | dict) or not hasattr(result, "__len__") or np.ndim(result) == 0:
        raise PalmError(f"{problem} one {type(result).__name__}. Make it a function of columns.")
    table = as_series_or_frame(result, "The term")
    if isinstance(result, pd.Series | pd.DataFrame):
        table = _on_labels(table, labels)
    elif len(table) == n_rows != len(labels):
        table = table.iloc[rows]
    if len(table) != len(labels) or table.empty:
        raise PalmError(f"{problem} {table.size:,}. Make it a function of columns.")
    if isinstance(table, pd.Series):
        return {"": values_of(table)}
    check_design_size(*table.shape)
    if table.shape[1] == 1:
        return {"": values_of(table.iloc[:, 0])}
    suffixes = table.columns if table.columns.is_unique else range(table.shape[1])
    return {f"[{s}]": values_of(v) for s, (_, v) in zip(suffixes, table.items(), strict=True)}
