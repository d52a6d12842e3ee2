"""Read an argument that gives each row a value: `blocks`, `clusters`, `within` or `weights`."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags
from palmformula.errors import PalmError
from palmformula.tables.columns import Values, is_missing, values_of
from palmformula.tables.frames import as_series_or_frame, check_length, on_index
from palmformula.tables.lookup import Table


@dataclass(frozen=True)
class RowArgument:
    """The named vectors that were given as `argument`; `columns` are those of the frame."""

    argument: str
    vectors: list[tuple[str, Values]]
    columns: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return ", ".join(dict.fromkeys(name for name, _ in self.vectors))

    @property
    def missing(self) -> Flags:
        return np.any([is_missing(values, name) for name, values in self.vectors], axis=0)


def read_argument(argument: str, value: Any, index: pd.Index, table: Table | None) -> RowArgument:
    """Read one value for each row or, given a `table`, a column's name or a list of names."""
    if table is None:
        return _from_values(argument, value, index)
    is_names = _is_list_of_names(value, table)
    if not is_names and not pd.api.types.is_scalar(value):
        return _from_values(argument, value, index)
    names = []
    for written in value if is_names else [value]:
        name = table.find(str(written))
        if name is None:
            raise PalmError(f"{argument} names a column. {table.unknown_column(str(written))}")
        names.append(name)
    return RowArgument(argument, [(name, table.values(name)) for name in names], tuple(names))


def _is_list_of_names(value: Any, table: Table) -> bool:
    if not isinstance(value, list | tuple | pd.Index):
        return False
    names = set(map(str, value))
    if not names or len(names) < len(value):
        return False
    if len(value) != len(table.frame) and all(isinstance(name, str) for name in value):
        return True
    return all(table.find(name) for name in names)


def _from_values(argument: str, value: Any, index: pd.Index) -> RowArgument:
    given = as_series_or_frame(value, argument)
    if isinstance(value, pd.Series | pd.DataFrame):
        given = on_index(given, index, argument)
    check_length(len(given), index, argument)
    vectors = [given] if isinstance(given, pd.Series) else [v for _, v in given.items()]
    if not vectors:
        raise PalmError(f"{argument} has no columns. Give it one, or pass None.")
    named = [(v.name if isinstance(v.name, str) else argument, values_of(v)) for v in vectors]
    return RowArgument(argument, named)
