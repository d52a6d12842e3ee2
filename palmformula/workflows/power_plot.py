"""Power curves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import pandas as pd

from palmformula._support.checks import check_flag, checks_keywords
from palmformula.errors import PalmError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@checks_keywords
def plot_power(
    tables: pd.DataFrame | Mapping[str, pd.DataFrame],
    *,
    guaranteed: bool = False,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw power against the effect, with bands of two standard errors.

    Parameters
    ----------
    tables : pandas.DataFrame or dict of them
        Results of `palm_power`. The keys of a dict label the curves.
    guaranteed : bool, default False
        Draw the power of ``pvalue_guaranteed`` instead of that of ``pvalue``.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> from palmformula import palm_power, plot_power
    >>> design = {"dose": range(20)}
    >>> kinds = ("gaussian", "t3")
    >>> tables = {kind: palm_power("~ dose", design, [0, 0.1, 0.2], kind, rng=1) for kind in kinds}
    >>> len(plot_power(tables).axes[0].lines)
    2
    """
    guaranteed = check_flag("guaranteed", guaranteed)
    column = "power_guaranteed" if guaranteed else "power"
    labelled = dict(tables) if isinstance(tables, Mapping) else {"": tables}
    for table in labelled.values() or [None]:
        if not (isinstance(table, pd.DataFrame) and {column, f"{column}_se"} <= set(table.columns)):
            raise PalmError("tables must be a result of palm_power, or a dict of such results.")
    from palmformula.results.plots import figure_and_axes

    figure, (axes,) = figure_and_axes(ax)
    curves = []
    for table in labelled.values():
        is_numeric = pd.api.types.is_numeric_dtype(table.index)
        table = table.sort_index() if is_numeric else table.set_axis(table.index.map(str))
        rates, margin = table[column], 2 * table[f"{column}_se"]
        curves += axes.plot(list(table.index), rates, marker="o", markersize=3)
        band, colour = (rates - margin, rates + margin), curves[-1].get_color()
        axes.fill_between(list(table.index), *band, color=colour, alpha=0.2, linewidth=0)
    axes.set(
        xlabel="True coefficient", ylabel="Power" + ", guaranteed" * guaranteed, ylim=(-0.02, 1.02)
    )
    if isinstance(tables, Mapping):
        # Older Matplotlib would drop a curve whose label starts with an underscore.
        legend = axes.legend(curves, ["curve"] * len(curves), frameon=False)
        for text, label in zip(legend.get_texts(), labelled, strict=True):
            text.set(text=str(label), parse_math=False, usetex=False)
    return figure
