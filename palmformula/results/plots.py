"""The plots of one result. Importing this module loads Matplotlib."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from palmformula._support.arrays import Floats
from palmformula.errors import PalmError
from palmformula.results.inversion import Inversion
from palmformula.results.record import Record
from palmformula.results.text import one_line, percent, shorten

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_BLUE, _RED, _GREEN, _SKY, _AMBER = "#0072B2", "#D55E00", "#009E73", "#56B4E9", "#E69F00"
_GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.8}
# Dollar signs and backslashes in a name are not mathematics.
_VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
_LOSSES = {"f": "residual sum of squares", "huber": "Huber loss", "custom": "loss"}
# Each point of a Huber curve repeats the whole test.
_CURVE_POINTS = {"f": 301, "huber": 25}
_MOST_VECTOR_POINTS = 5_000
_MOST_NAMED_ROWS = 5


class _Subject(NamedTuple):
    record: Record
    inversion: Inversion
    column: int

    @property
    def name(self) -> str:
        return shorten(one_line(self.record.tested_names[self.column]), 40)


def draw(
    record: Record, inversion: Inversion, kind: str | None, column: int, ax: Axes | None
) -> Figure:
    """Draw one panel, or with neither `kind` nor `ax`, all that apply."""
    obstacles = _obstacles(record, inversion)
    if kind in obstacles:
        raise PalmError(obstacles[kind])
    kinds = [kind] if kind else [name for name in PANELS if name not in obstacles]
    figure, axes = figure_and_axes(ax, len(kinds))
    for name, panel in zip(kinds, axes, strict=False):
        # Few ticks, since losses and coefficients can need many digits.
        panel.locator_params(axis="x", nbins=6)
        PANELS[name](panel, _Subject(record, inversion, column))
        _legend(panel, below=ax is None)
    return figure


def figure_and_axes(ax: Axes | None, count: int = 1) -> tuple[Figure, list[Axes]]:
    """The caller's `ax`, or else `count` new ones, with the whole figure."""
    if ax is not None and not isinstance(ax, Axes):
        raise PalmError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    axes = _new_axes(count) if ax is None else [ax]
    # The figure of an Axes may be a subfigure, whose own figure is the whole one.
    return cast(Figure, axes[0].figure.figure), axes


def _obstacles(record: Record, inversion: Inversion) -> dict[str, str]:
    obstacles = {}
    if not inversion.is_possible:
        obstacles["pvalue"] = (
            "A result does not keep a callable statistic, so it has no p-value curve. "
            "Use statistic='f' or 'huber'."
        )
    if record.diagnostics.path.empty:
        obstacles["path"] = "Nothing was selected, so there is no path. Use selection='auto'."
    return obstacles


def _new_axes(count: int) -> list[Axes]:
    from matplotlib import pyplot

    rows, columns = (2, 2) if count == 4 else (1, count)
    figure = pyplot.figure(figsize=(5.4 * columns, 4.2 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def _draw_statistics(ax: Axes, subject: _Subject) -> None:
    record = subject.record
    observed, permuted = record.paired_statistics.T
    loss = _LOSSES[record.statistic] if record.alternative == "two-sided" else "signed loss"
    ax.set_title(f"Paired statistics of {len(observed):,} permutations")
    if not len(observed):
        ax.plot([], [], linestyle="none", label="no row can move")
        return
    outcomes = [
        (f"{label}: {np.count_nonzero(chosen):,}", chosen, colour)
        for label, chosen, colour in (
            ("observed fits better", observed < permuted, _BLUE),
            ("tied", observed == permuted, _AMBER),
            ("permuted fits better", observed > permuted, _RED),
        )
    ]
    if record.diagnostics.exact_level:
        # Every pair has the same observed loss, so a scatter would be one vertical line.
        labels, masks, colours = zip(*outcomes, strict=True)
        values = [permuted[chosen] for chosen in masks]
        ax.hist(
            values, _bin_edges(permuted, observed[0]), stacked=True, color=colours, label=labels
        )
        ax.axvline(observed[0], label="observed", **_GUIDE)
        ax.set(xlabel=f"Permuted {loss}", ylabel="Permutations")
        ax.locator_params(axis="y", integer=True)
    else:
        for label, chosen, colour in outcomes:
            _dots(ax, observed[chosen], permuted[chosen], len(observed), color=colour, label=label)
        ax.axline((observed.max(), observed.max()), slope=1, **_GUIDE)
        ax.set(xlabel=f"Observed {loss}", ylabel=f"Permuted {loss}")


def _bin_edges(permuted: Floats, observed: float) -> list[float]:
    """Equal bins, one of which is centred on the observed loss and so holds the ties."""
    low, high = min(permuted.min(), observed), max(permuted.max(), observed)
    width = max(high - low, 1e-9 * abs(observed)) / 40 or 1.0
    first, last = round((low - observed) / width), round((high - observed) / width)
    return [observed + (number - 0.5) * width for number in range(first - 1, last + 3)]


def _draw_pvalue(ax: Axes, subject: _Subject) -> None:
    record, inversion, column = subject
    intervals = [inversion.interval(column, record.alpha, sure) for sure in (True, False)]
    ends = [end for interval in intervals for end in interval if math.isfinite(end)]
    left, right = _window(subject, ends)
    null_value = record.null_value[column]
    # Tied data make the curve jump at single points, so those that matter are on the grid.
    marked = [value for value in (*ends, null_value) if left <= value <= right]
    grid = np.union1d(np.linspace(left, right, _CURVE_POINTS[record.statistic]), marked)
    paper, guaranteed = inversion.pvalues(column, grid).T
    curves = ("guaranteed", guaranteed, _BLUE, "-"), ("paper's", paper, _RED, "--")
    for (name, curve, colour, line), (low, high) in zip(curves, intervals, strict=True):
        ax.plot(grid, curve, line, color=colour, label=name + _remark(record, low, high))
        if low <= high:
            ax.axvspan(max(low, left), min(high, right), color=colour, alpha=0.1, linewidth=0)
    ax.axhline(record.alpha, label=f"alpha = {record.alpha:g}", **_GUIDE)
    if null_value in marked:
        ax.axvline(null_value, linestyle=":", label="null value", **_GUIDE)
    given = ", given the other tested columns" * (len(record.tested_names) > 1)
    ax.set_xlabel(f"Coefficient of {subject.name}{given}", **_VERBATIM)
    ax.set(ylabel="p-value", xlim=(left, right), ylim=(0, 1.03))
    ax.set_title(f"P-values, with {percent(1 - record.alpha)} intervals shaded")


def _window(subject: _Subject, ends: list[float]) -> tuple[float, float]:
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


def _draw_rows(ax: Axes, subject: _Subject) -> None:
    record = subject.record
    group, values = record.permutations.group, record.tested[:, subject.column]
    moving, fixed, sizes = group.moving_rows, group.fixed_rows, np.diff(group.bounds)
    places = np.arange(len(values))
    if len(sizes) > 1:
        places = np.argsort(np.concatenate([moving, fixed]))
        is_odd = np.repeat(np.arange(len(sizes)) % 2 == 1, sizes)
        label = f"shuffled within {len(sizes):,} blocks (alternating shades): {len(moving):,}"
        _dots(
            ax,
            places[moving[~is_odd]],
            values[moving[~is_odd]],
            len(values),
            color=_BLUE,
            label=label,
        )
        _dots(ax, places[moving[is_odd]], values[moving[is_odd]], len(values), color=_SKY)
    else:
        label = f"shuffled together: {len(moving):,}"
        _dots(ax, places[moving], values[moving], len(values), color=_BLUE, label=label)
    label = f"fixed: {len(fixed):,}"
    _dots(ax, places[fixed], values[fixed], len(values), color=_RED, marker="x", label=label)
    if len(fixed) <= _MOST_NAMED_ROWS:
        for row in fixed:
            on_right = places[row] > len(values) / 2
            ax.annotate(
                shorten(one_line(str(record.index[row]))),
                (places[row], values[row]),
                (-4 if on_right else 4, 4),
                textcoords="offset points",
                ha="right" if on_right else "left",
                color=_RED,
                fontsize="small",
                **_VERBATIM,
            )
    ax.set_title("Which rows move")
    ax.set_xlabel("Rows, block after block" if len(sizes) > 1 else "Rows, in the data's order")
    ax.set_ylabel(subject.name, **_VERBATIM)
    ax.locator_params(axis="x", integer=True)
    ax.margins(y=0.1)


def _draw_path(ax: Axes, subject: _Subject) -> None:
    path = subject.record.diagnostics.path
    if path["power"].notna().any():
        scores = path["power"]
        ax.set_ylabel("Power, where the t- or F-test has 0.8")
    else:
        scores = path["separation"]
        ax.set_ylabel(f"Separation: the {percent(subject.record.alpha)} quantile of D")
        if path["collinearity"].any():
            ax.plot(path["collinearity"], linestyle="--", label="share collinear", **_GUIDE)
    colours = ("0.2", _AMBER, _BLUE, _GREEN, _SKY)
    for number, (stage, steps) in enumerate(scores.groupby(path["stage"], sort=False)):
        colour = colours[number % len(colours)]
        _dots(ax, steps.index, steps, len(path), color=colour, label=stage)
    chosen = scores[path["chosen"]]
    ax.plot(chosen, "o", markersize=12, fillstyle="none", color=_RED, label="chosen")
    ax.set(title="Selection, from the design alone", xlabel="Groups assessed, in order")
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)


def _dots(ax: Axes, x: Any, y: Any, crowd: int, marker: str = "o", **style: Any) -> None:
    """Draw markers of a size that suits a panel with `crowd` of them in all."""
    size = min(max(60 / math.sqrt(crowd), 1.5), 5)
    ax.plot(x, y, marker, markersize=size, rasterized=crowd > _MOST_VECTOR_POINTS, **style)


def _legend(ax: Axes, below: bool) -> None:
    """Below the panel it hides nothing, but only our own figures are sure to have room there."""
    place: dict[str, Any] = {"loc": "best"}
    if below:
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17), "ncols": 2}
    legend = ax.legend(fontsize="small", frameon=not below, **place)
    for marker in legend.get_lines():
        marker.set_markersize(max(marker.get_markersize(), 5))


PANELS: dict[str, Callable[[Axes, _Subject], None]] = {
    "statistics": _draw_statistics,
    "pvalue": _draw_pvalue,
    "rows": _draw_rows,
    "path": _draw_path,
}
