"""Notice a control that was computed from varying columns, and came out constant."""

import numpy as np

from palmformula.errors import warn
from palmformula.tables.cleaning import Values
from palmformula.tables.levels import factorize


def is_constant(values: Values, name: str) -> bool:
    """Missing values do not count as a second value."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return not np.fmin.reduce(values) < np.fmax.reduce(values)
    return len(factorize(values, name)[1]) <= 1


def warn_of_constant_control(label: str) -> None:
    warn(
        f"The control {label} has the same value in every row, so it adjusts for nothing. Check "
        "its levels, thresholds and spelling against the data."
    )
