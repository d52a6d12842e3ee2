"""Find the levels of a factor."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Integers
from palmformula.errors import PalmError, warn

# What files and .astype(str) leave for a missing value. "none" and "-" are often real levels.
_MISSING_MARKS = frozenset(["", ".", "?", "NA", "N/A", "n/a", "#N/A", "nan", "NaN", "<NA>", "NaT"])


def factorize(values: Any, name: str) -> tuple[Integers, list[Any]]:
    """Return codes and distinct values, in order of first appearance."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "f":
        values = values.astype(np.float64, copy=False)
    try:
        codes, distinct = pd.factorize(values)
        levels = pd.Series(distinct, dtype=distinct.dtype).tolist()
    except (TypeError, NotImplementedError):
        raise PalmError(
            f"{name!r} holds values such as {values[0]!r}, which are neither numbers nor labels. "
            "Give it one plain value in each row."
        ) from None
    return codes, [_plain(level) for level in levels]


def _plain(level: Any) -> Any:
    # One missing value turns a column of integers into floats; its levels keep their names.
    if isinstance(level, float) and level.is_integer() and abs(level) < 2**53:
        return int(level)
    return as_text_if_bytes(level)


def as_text_if_bytes(value: Any) -> Any:
    return value.decode(errors="backslashreplace") if isinstance(value, bytes) else value


def find_levels(values: Any, name: str, order: Any = None) -> tuple[Integers, list[Any]]:
    """Return codes and the levels that occur: in the given `order`, the declared one, or sorted."""
    codes, levels = factorize(values, name)
    if order is None and isinstance(values, pd.Categorical):
        order = [_plain(level) for level in values.categories]
    ranked = _in_sorted_order(levels) if order is None else _in_given_order(levels, order, name)
    warn_of_lookalikes(levels, name)
    return np.argsort(ranked)[codes], [levels[position] for position in ranked]


def sorted_levels(values: Any, name: str) -> tuple[Integers, list[Any]]:
    """Return codes and the levels that occur, sorted by value however they are stored."""
    codes, levels = factorize(values, name)
    ranked = _in_sorted_order(levels)
    return np.argsort(ranked)[codes], [levels[position] for position in ranked]


def _in_sorted_order(levels: Sequence[Any]) -> list[int]:
    try:
        return sorted(range(len(levels)), key=levels.__getitem__)
    except TypeError:
        return sorted(range(len(levels)), key=lambda position: str(levels[position]))


def _in_given_order(levels: Sequence[Any], order: Any, name: str) -> list[int]:
    try:
        rank = {level: position for position, level in enumerate(order)}
    except TypeError:
        raise PalmError(f"levels= in {name} must be a list of the factor's values.") from None
    for level in levels:
        if level not in rank:
            raise PalmError(f"{name} has the value {level!r}. Add it to levels=.")
    return sorted(range(len(levels)), key=lambda position: rank[levels[position]])


def warn_of_lookalikes(levels: Sequence[Any], name: str) -> None:
    """Warn of two levels that read as one, and of a level that reads as a missing value."""
    if not any(isinstance(level, str) for level in levels):
        return
    seen: dict[str, Any] = {}
    for level in levels:
        key = _as_it_reads(level).casefold()
        if key in seen:
            warn(
                f"{name!r} has the levels {seen[key]!r} and {level!r}, which differ only in case, "
                "spaces or type and are treated as different. If they are one level, tidy the "
                "column, for instance with .str.strip().str.lower()."
            )
            return
        seen[key] = level
    for level in levels:
        if str(level).strip() in _MISSING_MARKS:
            warn(
                f"{name!r} has the value {level!r}, which is treated as a level of its own. "
                "If it marks a missing value, replace it with NaN; if not, rename it."
            )
            return


def _as_it_reads(level: Any) -> str:
    text = " ".join(unicodedata.normalize("NFKC", str(level)).split())
    return text if text.isprintable() else "".join(filter(str.isprintable, text)).strip()
