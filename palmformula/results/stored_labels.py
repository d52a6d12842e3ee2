"""Single row labels, time zones and frequencies without NumPy's or pandas' classes, and back.

A value of theirs becomes a list, which no hashable label can be: a tag, and then its parts. A value
of any other class stays as it is, for pickle to store, since only that class can make its equal.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd


def store_label(label: Any) -> Any:
    if type(label) in (str, int):
        return label
    if isinstance(label, tuple) and type(label).__eq__ is tuple.__eq__:
        return tuple(store_label(part) for part in label)
    tagged = _take_apart(label)
    return label if tagged is None else [store_label(part) for part in tagged]


def restore_label(stored: Any) -> Any:
    if type(stored) is tuple:
        return tuple(restore_label(part) for part in stored)
    if type(stored) is list:
        return _BUILDERS[stored[0]](*map(restore_label, stored[1:]))
    return stored


def _take_apart(label: Any) -> tuple[Any, ...] | None:
    if label is pd.NA or label is pd.NaT:
        return ("NA",) if label is pd.NA else ("NaT",)
    if type(label) in (list, frozenset):
        return type(label).__name__, *label
    if isinstance(label, np.generic) and not isinstance(label, np.void):
        array = np.asarray(label)
        return "numpy", array.dtype.str, array.tobytes()
    if isinstance(label, pd.Timestamp):
        return "timestamp", label.asm8, label.tz
    if isinstance(label, pd.Timedelta):
        return "timedelta", label.asm8
    if isinstance(label, pd.Period):
        return "period", label.ordinal, label.freq
    if isinstance(label, pd.Interval):
        return "interval", label.left, label.right, label.closed
    if isinstance(label, pd.offsets.BaseOffset):
        return _take_offset_apart(label)
    if type(label).__module__.startswith("pytz") and getattr(label, "zone", None):
        return "pytz", label.zone
    return None


def _take_offset_apart(offset: Any) -> tuple[Any, ...] | None:
    """Use the class and its arguments: the text leaves out holidays, and changes with pandas."""
    name = type(offset).__name__
    keywords = tuple(item for item in offset.kwds.items() if item[0] != "calendar")
    parts = name, offset.n, offset.normalize, keywords
    is_rebuilt = type(offset) is getattr(pd.offsets, name, None) and _offset(*parts) == offset
    return ("offset", *parts) if is_rebuilt else None


def _offset(name: str, n: int, normalize: bool, keywords: tuple[tuple[str, Any], ...]) -> Any:
    return getattr(pd.offsets, name)(n=n, normalize=normalize, **dict(keywords))


def _timestamp(instant: np.datetime64, zone: Any) -> pd.Timestamp:
    stamp = pd.Timestamp(instant)
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone)


def _pytz_zone(name: str) -> Any:
    """Fall back on the standard library, since pandas 3 no longer brings pytz with it."""
    try:
        return import_module("pytz").timezone(name)
    except ImportError:
        return ZoneInfo(name)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "list": lambda *members: list(members),
    "frozenset": lambda *members: frozenset(members),
    "numpy": lambda dtype, data: np.frombuffer(data, dtype)[0],
    "timestamp": _timestamp,
    "timedelta": pd.Timedelta,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": pd.Interval,
    "offset": _offset,
    "pytz": _pytz_zone,
}
