"""Which values of the coefficient do the data allow?"""

import math

import numpy as np
from matplotlib.axes import Axes

from palmformula.results.panels.style import BLUE, GUIDE, RED, VERBATIM, Subject
from palmformula.results.record import Record
from palmformula.results.text import percent

# Each point of a Huber curve repeats the whole test.
_CURVE_POINTS = {"f": 301, "huber": 25}


def draw_pvalue(ax: Axes, subject: Subject) -> None:
    record, inversion, column = subject
    kinds = (True,) if record.is_sharp else (True, False)
    intervals = [inversion.interval(column, record.alpha, sure) for sure in kinds]
    ends = [end for interval in intervals for end in interval if math.isfinite(end)]
    left, right = _window(subject, ends)
    null_value = record.null_value[column]
    # Tied data make the curve jump at single points, so those that matter are on the grid.
    marked = [value for value in (*ends, null_value) if left <= value <= right]
    grid = np.union1d(np.linspace(left, right, _CURVE_POINTS[record.statistic]), marked)
    paper, guaranteed = inversion.pvalues(column, grid).T
    curves = ("guaranteed", guaranteed, BLUE, "-"), ("paper's", paper, RED, "--")
    for (name, curve, colour, line), (low, high) in zip(curves, intervals, strict=False):
        ax.plot(grid, curve, line, color=colour, label=name + _remark(record, low, high))
        if low <= high:
            ax.axvspan(max(low, left), min(high, right), color=colour, alpha=0.1, linewidth=0)
    ax.axhline(record.alpha, label=f"alpha = {record.alpha:g}", **GUIDE)
    if null_value in marked:
        ax.axvline(null_value, linestyle=":", label="null value", **GUIDE)
    given = ", given the other tested columns" * (len(record.tested_names) > 1)
    ax.set_xlabel(f"Coefficient of {subject.name}{given}", **VERBATIM)
    ax.set(ylabel="p-value", xlim=(left, right), ylim=(0, 1.03))
    shaded = f"{percent(1 - record.alpha)} interval{'s' * (len(intervals) > 1)}"
    ax.set_title(f"P-values, with the {shaded} shaded")


def _window(subject: Subject, ends: list[float]) -> tuple[float, float]:
    """Span the estimate and the finite ends, and the null value unless it would dwarf them."""
    record, inversion, column = subject
    estimate, null_value = record.params[column], record.null_value[column]
    if math.isnan(estimate):
        return null_value - 1, null_value + 1
    reach = max((abs(end - estimate) for end in ends), default=0.0)
    reach = reach or 4 * inversion.standard_error(column)
    low, high = estimate - reach, estimate + reach
    if abs(null_value - estimate) < 5 * reach:
        low, high = min(low, null_value), max(high, null_value)
    return low - 0.3 * reach, high + 0.3 * reach


def _remark(record: Record, low: float, high: float) -> str:
    if math.isnan(low):
        return " (empty interval)"
    open_ends = math.isinf(low) + math.isinf(high)
    return " (unbounded interval)" * (open_ends > (record.alternative != "two-sided"))
