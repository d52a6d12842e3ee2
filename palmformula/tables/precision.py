"""Tell from its values that a column was once rounded to single or half precision.

The type does not say: readers of Stata's files, and R, hand such columns over as doubles.
"""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from palmformula._support.arrays import Floats

Key = TypeVar("Key")

_HEAD = 8


def rounding_noise(columns: Mapping[Key, Floats]) -> dict[Key, Floats]:
    """Return errors like those of their storage, for the columns that were rounded."""
    types = {key: kind for key, values in columns.items() if (kind := _storage_type(values))}
    if not types:
        return {}
    # A square that is exact in double precision was made of the stored values, and shares their
    # errors. Errors in only one of the two would make a cubic in years look collinear.
    heads = {values[:_HEAD].tobytes() for key, values in columns.items() if key not in types}
    return {
        key: _errors(columns[key].astype(kind))
        for key, kind in types.items()
        if not (columns[key][:_HEAD].any() and (columns[key][:_HEAD] ** 2).tobytes() in heads)
    }


def _storage_type(values: Floats) -> type[np.floating] | None:
    """Counts, halves and quarters fit a narrow type too, but leave its last digits unused."""
    # One value settles nearly every column of doubles.
    if math.frexp(values[0])[0] * 2**24 % 1 or not _fits(values, np.float32):
        return None
    inexact = values[(values != np.rint(values)) | (np.abs(values) > 2**24)]
    if not inexact.size:
        return None
    if (inexact.astype(np.float32).view(np.uint32) & 0b111).any():
        return np.float32
    if not _fits(values, np.float16):
        return None
    # On a fixed grid such as eighths, only the largest values need every digit.
    full = inexact[inexact.astype(np.float16).view(np.uint16) & 1 == 1]
    exponents = np.unique(np.frexp(full)[1])
    return np.float16 if len(exponents) > 1 or (exponents <= 4).any() else None


def _fits(values: Floats, kind: type[np.floating]) -> bool:
    with np.errstate(over="ignore", under="ignore"):
        return bool((values.astype(kind) == values).all())


def _errors(stored: np.ndarray) -> Floats:
    """A quarter to a half of the last digit, either way, from a hash of each value.

    So equal values get equal errors, as they did, and the order of the rows decides nothing.
    """
    hashed = stored.astype(np.float32).view(np.uint32) * np.uint32(0x9E3779B1)
    hashed = (hashed ^ (hashed >> 15)) * np.uint32(0x85EBCA6B)
    uniform = hashed.view(np.int32) / 2.0**31
    last_digit = np.ldexp(np.finfo(stored.dtype).eps / 2, np.frexp(stored)[1], dtype=np.float64)
    return np.where(stored == 0, 0.0, last_digit * (uniform + np.copysign(1.0, uniform)) / 4)
