"""Refuse text that is really numbers or dates, and would silently become dummy columns."""

import re
from collections import Counter
from numbers import Real
from typing import Any

import numpy as np

from palmformula.errors import PalmError
from palmformula.tables.levels import factorize

_DIGITS = r"[.,]?\d(?:[\d.,'\u2019_\s]*\d)?[.,]?(?:[eEdD][+-]?\d+)?"
_CURRENCY = r"(?:[A-Z]{0,2}\$|[\xa2-\xa5\u20a0-\u20cf]|USD|EUR|GBP|CHF)"
_SIGN = r"[-+\u2212\u2013]"
_AMOUNT = rf"['(]?{_SIGN}?(?:{_CURRENCY}\s*{_SIGN}?)?{_DIGITS}"
_NUMBER = re.compile(rf"{_AMOUNT}(?:\s*(?:[%\u2030]|{_CURRENCY}))?[-)*]*|\d+/\d+")
_MEASUREMENT = re.compile(rf"{_AMOUNT}\s*(?P<unit>[^\d\s]{{1,8}})")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[+-]\d\d:?\d\d)?"
_DATE = re.compile(
    rf"(?:\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|(?:19|20)\d\d-(?:0[1-9]|1[0-2])"
    rf"|(?:\d\d?[-\s])?{_MONTH}[-\s](?:\d\d?,?\s)?\d{{2,4}})(?:[t,\s]+{_TIME})?|{_TIME}",
    re.IGNORECASE,
)
_MISSING_MARK = re.compile(r"\W*|n/?\.?a\.?|nan|null|none|missing|#.*", re.IGNORECASE)
# A few doses such as "5 mg" and "10 mg" are a factor; many distinct weights are not.
_MAX_LEVELS_WITH_UNITS = 10
_LONGEST_NUMBER = 60


def refuse_disguised_numbers(values: Any, name: str, *, may_be_factor: bool = True) -> None:
    """Refuse objects, none of them missing, that are mostly numbers or dates."""
    codes, levels = factorize(values, name)
    if any(isinstance(level, complex) for level in levels):
        raise PalmError(f"{name!r} holds complex numbers. Use their real part or their modulus.")
    texts = [str(level).strip()[:_LONGEST_NUMBER] for level in levels]
    counts = np.bincount(codes, minlength=len(levels))
    telling = np.array([not _MISSING_MARK.fullmatch(text) for text in texts], dtype=bool)
    as_factor = f" If it is a factor, wrap it in C(): C({_spelling(name)})." * may_be_factor

    def are_most(flags: list[bool]) -> bool:
        return any(flags) and bool(
            2 * sum(flags) > telling.sum() or 2 * counts[flags].sum() > counts[telling].sum()
        )

    dates = [bool(_DATE.fullmatch(text)) for text in texts]
    if are_most(dates):
        raise PalmError(
            f"{name!r} is text that is mostly dates or times, such as "
            f"{levels[dates.index(True)]!r}. Convert it with pandas.to_datetime, giving its "
            f"format.{as_factor}"
        )
    numbers = _read_as_numbers(texts)
    if are_most(numbers):
        obstacles = (level for level in levels if not _is_plain_number(level))
        raise PalmError(
            f"{name!r} is text that is mostly numbers, with values such as "
            f"{next(obstacles, levels[numbers.index(True)])!r}. Convert it with pandas.to_numeric, "
            f"or read the file with decimal=, thousands= or na_values=.{as_factor}"
        )


def _read_as_numbers(texts: list[str]) -> list[bool]:
    """Flag the numbers, and the measurements in a unit that many of the texts share."""
    units = [match and match["unit"] for match in map(_MEASUREMENT.fullmatch, texts)]
    counts = Counter(filter(None, units))
    return [
        bool(_NUMBER.fullmatch(text) or (unit and counts[unit] > _MAX_LEVELS_WITH_UNITS))
        for text, unit in zip(texts, units, strict=True)
    ]


def _is_plain_number(level: Any) -> bool:
    return isinstance(level, Real) or bool(re.fullmatch(r"-?\d+(\.\d+)?", str(level)))


def _spelling(name: str) -> str:
    return name if name.isidentifier() or name.endswith(")") else f"`{name}`"
