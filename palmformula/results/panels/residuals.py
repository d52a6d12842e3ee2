"""Do the residuals look as the assumption says?"""

import numpy as np
from matplotlib.axes import Axes

from palmformula.results.panels.style import BLUE, GUIDE, RED, SKY, VERBATIM, Subject, dots
from palmformula.results.residuals import ResidualPlot


def draw_residuals(ax: Axes, subject: Subject) -> None:
    plot = ResidualPlot.of(subject.record, subject.column)
    places, residuals = plot.places, plot.residuals
    ax.axhline(0, **GUIDE)
    for shade, colour in enumerate((BLUE, SKY)):
        chosen = plot.runs % 2 == shade
        label = plot.legend if shade == 0 else None
        dots(ax, places[chosen], residuals[chosen], len(places), color=colour, label=label)
    if len(plot.band):
        centres, spreads = plot.band.T
        for sign, label in ((1, "twice the local standard deviation"), (-1, None)):
            ax.plot(centres, 2 * sign * spreads, "_-", color=RED, linewidth=1, label=label)
    ax.set_title(plot.question, **VERBATIM)
    ax.set_xlabel(plot.axis, **VERBATIM)
    ax.set_ylabel("Least-squares residual")
    ax.locator_params(axis="x", integer=bool(np.all(places % 1 == 0)))
