"""What the panels share."""

import math
from typing import Any, NamedTuple

from matplotlib.axes import Axes

from palmformula.results.inversion import Inversion
from palmformula.results.record import Record
from palmformula.results.text import one_line, shorten

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, SKY, AMBER = "#0072B2", "#D55E00", "#009E73", "#56B4E9", "#E69F00"
GUIDE: dict[str, Any] = {"color": "0.4", "linewidth": 0.8}
# Dollar signs and backslashes in a name are not mathematics.
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
_MOST_VECTOR_POINTS = 5_000


class Subject(NamedTuple):
    record: Record
    inversion: Inversion
    column: int

    @property
    def name(self) -> str:
        return shorten(one_line(self.record.tested_names[self.column]), 40)


def dots(ax: Axes, x: Any, y: Any, crowd: int, marker: str = "o", **style: Any) -> None:
    """Draw markers of a size that suits a panel with `crowd` of them in all."""
    size = min(max(60 / math.sqrt(crowd), 1.5), 5)
    ax.plot(x, y, marker, markersize=size, rasterized=crowd > _MOST_VECTOR_POINTS, **style)
