"""Read the `blocks` argument: the sets of rows that may be exchanged."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags, Integers
from palmformula.errors import PalmError
from palmformula.formula.scope import Scope
from palmformula.tables.columns import Values, is_missing, values_of
from palmformula.tables.frames import as_series_or_frame, check_length, on_index
from palmformula.tables.levels import factorize, warn_of_lookalikes


@dataclass(frozen=True)
class Blocks:
    """The vectors whose combinations of values make the blocks; `columns` are the frame's."""

    vectors: list[tuple[str, Values]]
    columns: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return ", ".join(dict.fromkeys(name for name, _ in self.vectors))

    @property
    def missing(self) -> Flags:
        return np.any([is_missing(values, name) for name, values in self.vectors], axis=0)

    def codes(self, used: Flags) -> Integers:
        combined = np.zeros(np.count_nonzero(used), dtype=np.int64)
        for name, values in self.vectors:
            codes, levels = factorize(values[used], name)
            warn_of_lookalikes(levels, name)
            combined = pd.factorize(combined * len(levels) + codes)[0]
        return combined


def read_blocks(blocks: Any, scope: Scope) -> Blocks:
    """Read a column name, a list of names, or one value for each row."""
    index = scope.frame.index
    is_names = _is_list_of_names(blocks, scope)
    if not is_names and not pd.api.types.is_scalar(blocks):
        return blocks_from_values(blocks, index)
    names = []
    for written in blocks if is_names else [blocks]:
        name = scope.find(str(written))
        if name is None:
            raise PalmError(f"blocks names a column. {scope.unknown_column(str(written))}")
        names.append(name)
    return Blocks([(name, scope.values(name)) for name in names], tuple(names))


def _is_list_of_names(blocks: Any, scope: Scope) -> bool:
    if not isinstance(blocks, list | tuple | pd.Index):
        return False
    names = set(map(str, blocks))
    if not names or len(names) < len(blocks):
        return False
    if len(blocks) != len(scope.frame) and all(isinstance(name, str) for name in blocks):
        return True
    return all(scope.find(name) for name in names)


def blocks_from_values(blocks: Any, index: pd.Index) -> Blocks:
    given = as_series_or_frame(blocks, "blocks")
    if isinstance(blocks, pd.Series | pd.DataFrame):
        given = on_index(given, index, "blocks")
    check_length(len(given), index, "blocks")
    vectors = [given] if isinstance(given, pd.Series) else [v for _, v in given.items()]
    if not vectors:
        raise PalmError("blocks has no columns. Pass None to let all rows be exchanged.")
    return Blocks(
        [(v.name if isinstance(v.name, str) else "blocks", values_of(v)) for v in vectors]
    )
