"""What the names in a formula can refer to: the frame's columns and the caller's variables."""

import sys
from collections import ChainMap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from palmformula.tables.alignment import match_rows
from palmformula.tables.frames import covers
from palmformula.tables.lookup import Table


def caller_namespace(depth: int) -> Mapping[str, Any]:
    """Return the variables seen `depth` frames above the function that calls this one."""
    frame = sys._getframe(depth + 1)
    return ChainMap(dict(frame.f_locals), frame.f_globals)


class Scope(Table):
    """The frame's columns, and behind them the caller's variables."""

    def __init__(self, frame: pd.DataFrame, namespace: Mapping[str, Any]) -> None:
        super().__init__(frame)
        self.namespace = namespace

    def unknown_column(self, name: str, aside: str = "") -> str:
        if isinstance(self.namespace.get(name), np.ndarray | pd.Series | list):
            aside += f" The variable {name} does not have one value for each of its rows."
        return super().unknown_column(name, aside)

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
        return match_rows(value, self.frame, f"The variable {name}")
