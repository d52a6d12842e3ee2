"""Signs that a frame does not hold what its file meant."""

import math
import re
from collections.abc import Collection, Container, Iterable

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags
from palmformula.errors import warn
from palmformula.tables.columns import Values, clean, row_label

_UNNAMED = re.compile(r"Unnamed: \d+")
_NUMBER = re.compile(r"-?\d+(\.\d+)*")
_ROWS_SEARCHED_FOR_HEADER = 20


def reading_hint(frame: pd.DataFrame, wanted: str) -> str:
    """Return a sentence on why the column `wanted` may be absent, or nothing."""
    names = [str(label) for label in frame.columns]
    if isinstance(frame.columns, pd.MultiIndex):
        return " Its columns have several levels: flatten them to one name each."
    if any(
        "\0" in name or name.startswith(("\xff\xfe", "\xef\xbb\xbf", "\ufeff")) for name in names
    ):
        return " The file was read in the wrong encoding: try encoding='utf-8-sig' or 'utf-16'."
    for name in names:
        if name.lower().startswith("sep="):
            return " The file's first line names its separator: read it with skiprows=1 and sep=."
        for separator in ";\t,| ":
            fields = [field.strip("\"' ") for field in name.split(separator)]
            if len(fields) > 1 and wanted in fields and (separator != " " or len(names) == 1):
                return (
                    f" It has a column called {name[:60]!r}, so the file was probably read with "
                    f"the wrong separator: try sep={separator!r}."
                )
    unnamed = [name for name in names[1:] if _UNNAMED.fullmatch(name)]
    if _header_is_in_rows(frame, wanted) or 2 * len(unnamed) >= len(names) > 0:
        example = f"a column called {(unnamed or names)[0][:60]!r}"
        return (
            f" It has {example}, so the file was probably read with the wrong header row: "
            "try skiprows= or header=."
        )
    if names and all(_NUMBER.fullmatch(name) for name in names):
        return " Its column names are numbers: if the file has no header row, pass names=."
    return ""


def _header_is_in_rows(frame: pd.DataFrame, wanted: str) -> bool:
    top = frame.iloc[:_ROWS_SEARCHED_FOR_HEADER, :100]
    cells = top.to_numpy(dtype=object).ravel().tolist()
    if top.shape[1] == 1:
        # Under a one-cell title, pandas puts all the other fields in the index.
        cells += [part for label in top.index if isinstance(label, tuple) for part in label]
    return any(isinstance(cell, str) and wanted in re.split(r"\s*[;\t]\s*", cell) for cell in cells)


def warn_of_unnamed_columns(included: Iterable[str]) -> None:
    for name in filter(_UNNAMED.fullmatch, included):
        warn(
            f"The dot includes the column {name!r}, which had no name in its file and is often a "
            f"saved row number. Read the file with index_col=0, or write . - `{name}`."
        )


def warn_of_misread_header(
    frame: pd.DataFrame, names: Container[str], used: Collection[str]
) -> None:
    """Warn of the two misreadings after which the `used` names exist but may hold other data."""
    for name in used:
        for twin in (f"{name}.1", f"{name}_duplicated_0"):
            if twin in names and twin not in used:
                warn(
                    f"The data has columns {name!r} and {twin!r}, which is how a file with two "
                    "columns of one name is read. The first is used: rename one to confirm that."
                )
    if _has_shifted_columns(frame):
        warn(
            f"The last column, {frame.columns[-1]!r}, is empty and the index looks like data. If "
            "the file's rows end with a separator that its header lacks, every name is on the "
            "wrong column: read it with index_col=False. If not, drop the empty column."
        )


def _has_shifted_columns(frame: pd.DataFrame) -> bool:
    index = frame.index
    if any(index.names) or frame.empty or _UNNAMED.fullmatch(str(frame.columns[-1])):
        return False
    return not _may_be_row_numbers(index) and bool(frame.iloc[:, -1].isna().all())


def _may_be_row_numbers(index: pd.Index) -> bool:
    """Filtering leaves row numbers with gaps, from near 0; identifiers seldom look like that."""
    if index.dtype.kind != "i" or not index.is_unique:
        return False
    lowest = index.min()
    has_gaps = index.max() - lowest >= len(index)
    return bool(lowest == 0 or (has_gaps and lowest < len(index)))


def warn_of_totals_row(vectors: Iterable[Values], index: pd.Index, used: Flags) -> None:
    """Warn if the last row used is, in every numeric vector, the sum of the rows above it."""
    last = int(np.flatnonzero(used)[-1])
    stands_out = False
    for values in vectors:
        numbers = clean(values[: last + 1])
        if numbers.dtype != np.float64:
            continue
        above, total = numbers[:-1], numbers[-1]
        with np.errstate(all="ignore"):
            if not math.isclose(np.nansum(above), total, rel_tol=1e-6):
                return
        # Small whole numbers add up by chance; a real total is also far from its parts.
        stands_out |= abs(total) > 2 * np.nanmax(np.abs(above), initial=0.0)
    if stands_out:
        warn(
            f"The last row used, {row_label(index, np.arange(len(index)) == last)}, is the sum of "
            "the rows above it. If it is a spreadsheet's row of totals, remove it."
        )
