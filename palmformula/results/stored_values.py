"""Arrays and row labels as values of the standard library, and back."""

import datetime
import decimal
import uuid
from typing import Any

import numpy as np
import pandas as pd

_STANDARD_MODULES = {"builtins", datetime.__name__, decimal.__name__, uuid.__name__}


def store_array(array: np.ndarray) -> dict[str, Any]:
    return {"dtype": array.dtype.str, "shape": array.shape, "bytes": array.tobytes()}


def restore_array(stored: dict[str, Any]) -> np.ndarray:
    flat = np.frombuffer(stored["bytes"], dtype=stored["dtype"])
    return flat.astype(flat.dtype.newbyteorder("=")).reshape(stored["shape"])


def store_index(index: pd.Index) -> dict[str, Any]:
    names = [_store_label(name) for name in index.names]
    parts: tuple[Any, ...]
    if isinstance(index, pd.MultiIndex):
        levels = range(index.nlevels)
        kind, parts = "multi", tuple(store_index(index.get_level_values(i)) for i in levels)
    elif isinstance(index, pd.RangeIndex):
        kind, parts = "range", (index.start, index.stop, index.step)
    elif isinstance(index, pd.CategoricalIndex):
        categories = store_index(index.categories)
        kind, parts = "categorical", (store_array(index.codes), categories, bool(index.ordered))
    elif isinstance(index, pd.IntervalIndex):
        ends = store_index(index.left), store_index(index.right)
        kind, parts = "interval", (*ends, index.closed)
    elif isinstance(index, pd.PeriodIndex):
        kind, parts = "period", (store_array(index.asi8), index.freqstr)
    elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        zone = index.tz if isinstance(index.tz, datetime.timezone) else _zone_name(index.tz)
        kind, parts = "zoned", (store_array(index.tz_convert(None).to_numpy()), zone)
    elif isinstance(index.dtype, np.dtype) and index.dtype != object:
        kind, parts = "array", (store_array(index.to_numpy()),)
    else:
        kind, parts = "labels", ([_store_label(label) for label in index], str(index.dtype))
    return {"kind": kind, "parts": parts, "names": names}


def restore_index(stored: dict[str, Any]) -> pd.Index:
    kind, parts = stored["kind"], stored["parts"]
    if kind == "multi":
        index = pd.MultiIndex.from_arrays([restore_index(level) for level in parts])
    elif kind == "range":
        index = pd.RangeIndex(*parts)
    elif kind == "categorical":
        codes, categories = restore_array(parts[0]), restore_index(parts[1])
        index = pd.Index(pd.Categorical.from_codes(codes, categories, ordered=parts[2]))
    elif kind == "interval":
        index = pd.IntervalIndex.from_arrays(*map(restore_index, parts[:2]), closed=parts[2])
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(restore_array(parts[0]), freq=parts[1])
    elif kind == "zoned":
        index = pd.DatetimeIndex(restore_array(parts[0]), tz="UTC").tz_convert(parts[1] or "UTC")
    elif kind == "array":
        index = pd.Index(restore_array(parts[0]))
    else:
        index = pd.Index(parts[0], dtype=object, tupleize_cols=False)
        try:
            index = index.astype(parts[1])
        except (TypeError, ValueError, ImportError, NotImplementedError):
            # The labels matter, not a dtype that this installation lacks.
            index = index.infer_objects()
    return index.set_names(stored["names"])


def _zone_name(zone: Any) -> str | None:
    return getattr(zone, "key", None) or getattr(zone, "zone", None)


def _store_label(label: Any) -> Any:
    """Standard-library values stay as they are; an object of any other class becomes its text."""
    if isinstance(label, tuple):
        return tuple(_store_label(part) for part in label)
    if label is pd.NA or label is pd.NaT:
        return None
    if isinstance(label, pd.Timestamp):
        return label.to_pydatetime(warn=False)
    if isinstance(label, np.generic):
        label = label.item()
    return label if type(label).__module__ in _STANDARD_MODULES else str(label)
