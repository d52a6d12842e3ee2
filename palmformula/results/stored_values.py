"""Arrays and indexes without NumPy's or pandas' classes, and back."""

from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from palmformula.results.stored_labels import restore_label, store_label


def store_array(array: np.ndarray) -> dict[str, Any]:
    return {"dtype": array.dtype.str, "shape": array.shape, "bytes": array.tobytes()}


def restore_array(stored: dict[str, Any]) -> np.ndarray:
    flat = np.frombuffer(stored["bytes"], dtype=stored["dtype"])
    return flat.astype(flat.dtype.newbyteorder("=")).reshape(stored["shape"])


def store_index(index: pd.Index) -> dict[str, Any]:
    parts: tuple[Any, ...]
    if isinstance(index, pd.MultiIndex):
        levels = [store_index(level) for level in index.levels]
        kind, parts = "levels", (levels, [store_array(codes) for codes in index.codes])
    elif isinstance(index, pd.RangeIndex):
        kind, parts = "range", (index.start, index.stop, index.step)
    elif isinstance(index, pd.CategoricalIndex):
        categories = store_index(index.categories)
        kind, parts = "categorical", (store_array(index.codes), categories, bool(index.ordered))
    elif isinstance(index, pd.IntervalIndex):
        ends = store_index(index.left), store_index(index.right)
        kind, parts = "interval", (*ends, index.closed)
    elif isinstance(index, pd.PeriodIndex):
        kind, parts = "period", (store_array(index.asi8), store_label(index.freq))
    elif isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        instants = index.tz_convert(None).to_numpy()
        kind, parts = "zoned", (store_array(instants), store_label(index.tz))
    elif isinstance(index.dtype, np.dtype) and index.dtype != object:
        kind, parts = "array", (store_array(index.to_numpy()),)
    else:
        labels = [store_label(label) for label in index.tolist()]
        kind, parts = "objects", (labels, _store_dtype(index.dtype))
    stored = {"kind": kind, "parts": parts, "names": [store_label(name) for name in index.names]}
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) and index.freq is not None:
        stored["freq"] = store_label(index.freq)
    return stored


def restore_index(stored: dict[str, Any]) -> pd.Index:
    """Rebuild an index. Only format 1 has the kinds "multi" and "labels"."""
    kind, parts = stored["kind"], stored["parts"]
    if kind == "levels":
        levels, codes = map(restore_index, parts[0]), map(restore_array, parts[1])
        index = pd.MultiIndex(list(levels), list(codes))
    elif kind == "multi":
        index = pd.MultiIndex.from_arrays([restore_index(level) for level in parts])
    elif kind == "range":
        index = pd.RangeIndex(*parts)
    elif kind == "categorical":
        categories = restore_index(parts[1])
        index = pd.Index(pd.Categorical.from_codes(restore_array(parts[0]), categories, parts[2]))
    elif kind == "interval":
        index = pd.IntervalIndex.from_arrays(*map(restore_index, parts[:2]), closed=parts[2])
    elif kind == "period":
        index = pd.PeriodIndex.from_ordinals(restore_array(parts[0]), freq=restore_label(parts[1]))
    elif kind == "zoned":
        zone = restore_label(parts[1]) or "UTC"
        index = pd.DatetimeIndex(restore_array(parts[0]), tz="UTC").tz_convert(zone)
    elif kind == "array":
        index = pd.Index(restore_array(parts[0]))
    else:
        labels = parts[0] if kind == "labels" else map(restore_label, parts[0])
        index = pd.Index(np.fromiter(labels, dtype=object), dtype=object)
        try:
            index = index.astype(_restore_dtype(parts[1]))
        except (TypeError, ValueError, ImportError, NotImplementedError):
            # The labels matter, not a dtype that this installation lacks.
            index = index.infer_objects()
    if "freq" in stored:
        # Nor a frequency to which this release of pandas gives another meaning, or that it
        # cannot check: pandas 2.2 fails on some of dateutil's zones.
        with suppress(ValueError, AttributeError):
            index.freq = restore_label(stored["freq"])
    return index.set_names([restore_label(name) for name in stored["names"]])


def _store_dtype(dtype: Any) -> Any:
    """Return its name where that is enough: Arrow's types and the kinds of text share names."""
    if isinstance(dtype, pd.StringDtype):
        return "text", dtype.storage, dtype.na_value is pd.NA
    if isinstance(dtype, pd.ArrowDtype):
        schema = import_module("pyarrow").schema([("label", dtype.pyarrow_dtype)])
        return "arrow", schema.serialize().to_pybytes()
    if isinstance(dtype, pd.SparseDtype):
        return "sparse", dtype.subtype.str, store_label(dtype.fill_value)
    with suppress(TypeError):
        if pd.api.types.pandas_dtype(str(dtype)) == dtype:
            return str(dtype)
    return dtype


def _restore_dtype(stored: Any) -> Any:
    match stored:
        case "text", storage, has_na:
            return pd.StringDtype(storage) if has_na else pd.StringDtype(storage, na_value=np.nan)
        case "arrow", schema:
            arrow = import_module("pyarrow")
            return pd.ArrowDtype(arrow.ipc.read_schema(arrow.py_buffer(schema)).types[0])
        case "sparse", subtype, fill_value:
            return pd.SparseDtype(subtype, restore_label(fill_value))
    return stored
