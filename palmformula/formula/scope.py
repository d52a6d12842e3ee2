"""What the names in a formula can refer to: the frame's columns and the caller's variables."""

import sys
import unicodedata
from collections import ChainMap
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from palmformula.errors import PalmError, suggestion
from palmformula.tables.columns import Values, values_of
from palmformula.tables.frames import as_series_or_frame, covers, on_index
from palmformula.tables.misreads import reading_hint


def caller_namespace(depth: int) -> Mapping[str, Any]:
    """Return the variables seen `depth` frames above the function that calls this one."""
    frame = sys._getframe(depth + 1)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


class Scope:
    """Columns are looked up by the text of their labels, and are never evaluated."""

    def __init__(self, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        self.frame, self.namespace = frame, namespace
        labels = frame.columns.tolist()
        self._names = list(map(str, labels))
        self._labels = dict(zip(self._names, labels, strict=True))

    @property
    def column_names(self) -> list[str]:
        return list(self._labels)

    @cached_property
    def _by_composed_name(self) -> dict[str, str]:
        # One accent can be stored as one character or two, and no reader can tell them apart.
        return {unicodedata.normalize("NFC", name): name for name in self._labels}

    def __contains__(self, name: object) -> bool:
        return name in self._labels

    def find(self, name: str) -> str | None:
        """Return the frame's own spelling of `name`, or None if it has no such column."""
        if name in self._labels:
            return name
        if name.isascii():
            return None
        return self._by_composed_name.get(unicodedata.normalize("NFC", name))

    def values(self, name: str) -> Values:
        if len(self._labels) < len(self._names) and (count := self._names.count(name)) > 1:
            raise PalmError(
                f"The data has {count} columns named {name!r}. Rename or drop all but one."
            )
        column = self.frame[self._labels[name]]
        if isinstance(column, pd.DataFrame):
            # Labels such as 1 and 1.0 are equal although they read differently.
            column = self.frame.iloc[:, self._names.index(name)]
        return values_of(column)

    def unknown_column(self, name: str) -> str:
        """Explain that there is no column `name`, with the likeliest remedy."""
        problem = f"The data has no column {name!r}."
        if name in self.frame.index.names:
            return f"{problem} It is in the index: use data.reset_index()."
        if isinstance(self.namespace.get(name), np.ndarray | pd.Series | list):
            problem += f" The variable {name} does not have one value for each of its rows."
        names = self.column_names
        padded = [known for known in names if known.strip().lower() == name.strip().lower()]
        nearest = f" Did you mean {padded[0]!r}?" if padded else suggestion(name, names)
        if padded and padded[0] != padded[0].strip():
            return f"{problem}{nearest} Trim the names with data.rename(columns=str.strip)."
        listed = ", ".join(repr(known[:40]) for known in names[:10]) + ", ..." * (len(names) > 10)
        return problem + (nearest + reading_hint(self.frame, name) or f" Its columns: {listed}.")

    def row_data(self, name: str) -> pd.Series | pd.DataFrame | None:
        """Return the caller's variable `name` on the frame's index, if it has a value per row."""
        value, index = self.namespace[name], self.frame.index
        if isinstance(value, pd.Series | pd.DataFrame):
            is_row_data = len(value) == len(index) or covers(value.index, index)
        elif isinstance(value, list | tuple | range):
            is_row_data = len(value) == len(index)
        else:
            shape = getattr(value, "shape", None)
            is_row_data = isinstance(shape, tuple) and len(shape) < 3 and shape[:1] == index.shape
        if not is_row_data:
            return None
        if isinstance(value, np.ndarray) and value.dtype.names:
            return None
        argument = f"The variable {name}"
        if isinstance(value, pd.Series | pd.DataFrame):
            return on_index(value, index, argument)
        return as_series_or_frame(value, argument).set_axis(index)
