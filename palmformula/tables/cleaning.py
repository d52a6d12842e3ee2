"""The one cleaning step that every column goes through, whatever stores it."""

import datetime
from collections.abc import Callable
from decimal import Decimal
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags
from palmformula.tables.frames import reading
from palmformula.tables.levels import as_text_if_bytes

Values: TypeAlias = np.ndarray | pd.api.extensions.ExtensionArray


def values_of(column: pd.Series) -> Values:
    """Return the column's values, without loss, in a form that can be indexed and compared."""
    dtype = column.dtype
    if isinstance(dtype, np.dtype):
        values = column.to_numpy()
        # pandas cannot factorize the big-endian arrays that some file formats yield.
        return values if dtype.isnative else values.astype(dtype.newbyteorder("="))
    if isinstance(dtype, pd.SparseDtype):
        return np.asarray(column)
    if isinstance(dtype, pd.ArrowDtype) and dtype.kind not in "bfiu":
        with reading(repr(column.name)):
            return values_of(column.array.__arrow_array__().to_pandas())
    return column.array


def clean(values: Values) -> Values:
    """Return float64, Booleans, dates, durations, a Categorical, or objects for anything else.

    Missing values stay in place, which makes floats of Booleans that have some.
    """
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        if dtype.kind in "fiu":
            return values.astype(np.float64, copy=False)
        return values if dtype.kind in "bmM" else _from_objects(values.astype(object, copy=False))
    if isinstance(dtype, pd.CategoricalDtype | pd.DatetimeTZDtype):
        return values
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(values).to_timestamp().to_numpy()
    if isinstance(dtype, pd.StringDtype):
        return np.asarray(values, dtype=object)
    column = pd.Series(values, copy=False)
    if dtype.kind == "b" and not column.hasnans:
        return column.to_numpy(dtype=bool)
    if dtype.kind in "bfiu":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    return _from_objects(column.to_numpy(dtype=object))


def _from_objects(values: np.ndarray) -> Values:
    missing = pd.isna(values)
    types = set(map(type, values[~missing]))

    def all_are(*kinds: type) -> bool:
        return all(issubclass(found, kinds) for found in types)

    if all_are(bool, np.bool_) and not missing.any():
        return values.astype(bool)
    if types and all_are(datetime.timedelta, np.timedelta64):
        return pd.to_timedelta(_fill(values, missing, None)).to_numpy()
    if all_are(Real, Decimal, np.bool_):
        return np.array([_to_float(value) for value in _fill(values, missing, np.nan)])
    if all_are(datetime.time):
        return _from_objects(_convert(values, missing, _since_midnight))
    if all_are(pd.Period):
        return _from_objects(_convert(values, missing, pd.Period.to_timestamp))
    if all_are(datetime.date, np.datetime64):
        return _from_dates(_fill(values, missing, None))
    if bytes in types:
        return _convert(values, missing, as_text_if_bytes)
    return values


def _fill(values: np.ndarray, missing: Flags, mark: Any) -> np.ndarray:
    """Give None, NaN, NA and NaT the one `mark` that the next conversion understands."""
    return np.where(missing, mark, values)


def _convert(values: np.ndarray, missing: Flags, convert: Callable[[Any], Any]) -> np.ndarray:
    converted = np.full(len(values), None)
    converted[~missing] = np.fromiter(map(convert, values[~missing]), dtype=object)
    return converted


def _since_midnight(time: datetime.time) -> datetime.timedelta:
    midnight = datetime.datetime.min
    return datetime.datetime.combine(midnight, time, tzinfo=None) - midnight


def _to_float(number: Any) -> float:
    try:
        return float(number)
    except OverflowError:
        return np.inf


def _from_dates(dates: np.ndarray) -> Values:
    zones = {getattr(date, "tzinfo", None) for date in dates if date is not None}
    if zones == {None}:
        return np.array(dates, dtype="datetime64[us]")
    if None in zones:
        # Left as objects, to be refused: times with and without a zone cannot be compared.
        return dates
    moments = pd.to_datetime(dates, utc=True)
    return (moments.tz_convert(zones.pop()) if len(zones) == 1 else moments).array
