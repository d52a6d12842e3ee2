"""A column on its way to numbers: cleaned once, cut to the rows used, and converted."""

from functools import cached_property

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags, Floats, Integers
from palmformula.errors import PalmError
from palmformula.tables.cleaning import Values, clean, values_of
from palmformula.tables.disguises import offending_value, refuse_disguised_numbers
from palmformula.tables.frames import reading

_DOUBLE = np.dtype(np.float64)
_DAY = np.timedelta64(1, "D")


class Column:
    """The values under one name, as they are `stored`. They may be the caller's own: never write.

    A column that was cut from another remembers the `whole`, where the cause of a fault may lie.
    """

    def __init__(self, name: str, stored: Values, whole: Values | None = None) -> None:
        self.name, self.stored = name, stored
        self.whole = stored if whole is None else whole

    @cached_property
    def cleaned(self) -> Values:
        if self.stored.dtype == _DOUBLE:
            return self.stored
        with reading(repr(self.name)):
            return clean(self.stored)

    @cached_property
    def missing(self) -> Flags:
        values = self.stored if isinstance(self.stored.dtype, pd.StringDtype) else self.cleaned
        return np.isnan(values) if values.dtype == np.float64 else np.asarray(pd.isna(values))

    @property
    def is_float(self) -> bool:
        return bool(self.cleaned.dtype == _DOUBLE)

    def take(self, rows: Flags | Integers) -> "Column":
        """Some rows are cleaned afresh: without its row of units, a column may be numbers."""
        if rows.dtype == bool and rows.all():
            return self
        return Column(self.name, self.stored[rows], self.whole)

    def refuse_disguised_numbers(self, *, may_be_factor: bool) -> None:
        if self.cleaned.dtype == object:
            present = self.cleaned[~self.missing]
            refuse_disguised_numbers(
                present, self.name, may_be_factor=may_be_factor, whole=self.whole
            )

    def numbers(self, notes: list[str]) -> Floats:
        """Return new floats, with NaN for gaps; `notes` gains a sentence if they become days."""
        cleaned, name = self.cleaned, self.name
        kind = cleaned.dtype.kind
        if kind in "fb":
            return np.array(cleaned, dtype=np.float64)
        if kind == "m":
            notes.append(f"{name} is counted in days.")
            return np.asarray(cleaned) / _DAY
        if kind == "M":
            return _days_since_first(pd.DatetimeIndex(cleaned), name, notes)
        if isinstance(cleaned, pd.Categorical):
            raise PalmError(
                f"{name!r} is categorical, but numbers are needed here. Convert it with "
                ".astype(float), or compare it with one of its levels to get 0 and 1. If it came "
                "from Stata or SPSS, read the file with convert_categoricals=False."
            )
        self.refuse_disguised_numbers(may_be_factor=False)
        example = offending_value(cleaned[~self.missing])
        raise PalmError(
            f"{name!r} holds {'text' if isinstance(example, str) else 'values'} such as "
            f"{example!r}, but numbers are needed here. Convert it to real numbers, or compare it "
            "with one of its values to get 0 and 1."
        )


def _days_since_first(moments: pd.DatetimeIndex, name: str, notes: list[str]) -> Floats:
    origin = moments.min()
    if origin is pd.NaT:
        return np.full(len(moments), np.nan)
    notes.append(f"{name} is counted in days since {str(origin).removesuffix(' 00:00:00')}.")
    instants = (moments if moments.tz is None else moments.tz_convert(None)).to_numpy()
    # Whole days first: nanoseconds overflow when the dates lie three centuries apart.
    days = instants.astype("datetime64[D]")
    first, time_of_day = moments.argmin(), instants - days
    return (days - days[first]) / _DAY + (time_of_day - time_of_day[first]) / _DAY


def row_label(index: pd.Index, flags: Flags) -> str:
    """Name the first flagged row, and count the others."""
    label = index[flags][:1].tolist()[0]
    others = int(np.count_nonzero(flags)) - 1
    shown = repr(label) if isinstance(label, str) else str(label)
    return f"row {shown}" + (f" and {others:,} more" if others else "")


def refuse_infinite(numbers: Floats, name: str, index: pd.Index) -> None:
    infinite = np.isinf(numbers)
    if infinite.any():
        rows = row_label(index, np.asarray(infinite.reshape(len(index), -1).any(axis=1)))
        raise PalmError(
            f"{name!r} is infinite in {rows}. Correct the value, set it to NaN so that the row "
            "is dropped, or leave the row out with subset=."
        )


def read_outcome(column: pd.Series, rows: Flags | None = None) -> Floats:
    """Clean a response, or some `rows` of it, into a new float64 array with NaN for gaps."""
    rows = np.ones(len(column), dtype=bool) if rows is None else rows
    name = "outcome" if column.name is None else str(column.name)
    numbers = Column(name, values_of(column)).take(rows).numbers(notes=[])
    refuse_infinite(numbers, name, column.index[rows])
    return numbers
