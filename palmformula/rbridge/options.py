"""`FitOptions` from R's options; r_bridge/R/options.R is the other end."""

from typing import Any

from palmformula.options import FitOptions, GreedyRows


def options_from_r(options: dict[str, Any], statistic: Any = "f") -> FitOptions:
    options = whole_numbers_as_int(options)
    selection = options.get("selection")
    if isinstance(selection, dict) and selection.keys() == {"budget", "draws"}:
        options["selection"] = GreedyRows(**whole_numbers_as_int(selection))
    return FitOptions(**options, statistic=statistic)


def whole_numbers_as_int(options: dict[str, Any]) -> dict[str, Any]:
    """R writes 1 for a double; NumPy wants an integer seed, and messages should not say 1.0."""
    return {
        name: int(value) if isinstance(value, float) and _is_exact_integer(value) else value
        for name, value in options.items()
    }


def _is_exact_integer(value: float) -> bool:
    return value.is_integer() and abs(value) <= 2**53
