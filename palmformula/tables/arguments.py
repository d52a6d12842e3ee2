"""Read an argument that gives each row a value: `blocks`, `clusters`, `within` or `weights`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags
from palmformula.errors import PalmError
from palmformula.tables.alignment import match_rows
from palmformula.tables.cleaning import Values, values_of
from palmformula.tables.columns import Column
from palmformula.tables.lookup import Table


@dataclass(frozen=True)
class RowArgument:
    """The named vectors that were given as `argument`; `columns` are those of the frame."""

    argument: str
    named_values: list[tuple[str, Values]]
    columns: tuple[str, ...] = ()

    @cached_property
    def vectors(self) -> list[Column]:
        return [Column(name, values) for name, values in self.named_values]

    @property
    def name(self) -> str:
        return ", ".join(dict.fromkeys(vector.name for vector in self.vectors))

    @property
    def missing(self) -> Flags:
        return np.any([vector.missing for vector in self.vectors], axis=0)


def read_argument(argument: str, value: Any, index: pd.Index, table: Table | None) -> RowArgument:
    """Read one value for each row or, given a `table`, a column's name or a list of names."""
    if table is None:
        return _from_values(argument, value, pd.DataFrame(index=index))
    is_names = _is_list_of_names(value, table)
    if not is_names and not pd.api.types.is_scalar(value):
        return _from_values(argument, value, table.frame)
    names = []
    for written in value if is_names else [value]:
        name = table.find(str(written))
        if name is None:
            raise PalmError(f"{argument} names a column. {table.unknown_column(str(written))}")
        names.append(name)
    return RowArgument(
        argument, [(name, table.column(name).stored) for name in names], tuple(names)
    )


def _is_list_of_names(value: Any, table: Table) -> bool:
    if not isinstance(value, list | tuple | pd.Index):
        return False
    names = set(map(str, value))
    if not names or len(names) < len(value):
        return False
    if len(value) != len(table.frame) and all(isinstance(name, str) for name in value):
        return True
    return all(table.find(name) for name in names)


def _from_values(argument: str, value: Any, frame: pd.DataFrame) -> RowArgument:
    given = match_rows(value, frame, argument)
    vectors = [given] if isinstance(given, pd.Series) else [v for _, v in given.items()]
    if not vectors:
        raise PalmError(f"{argument} has no columns. Give it one, or pass None.")
    named = [(v.name if isinstance(v.name, str) else argument, values_of(v)) for v in vectors]
    return RowArgument(argument, named)
