"""How much work a question may take, and what that buys. No guarantee rests on these numbers.

The unit of work is one draw tested in one halving, which takes about a quarter of a nanosecond.
"""

import math

from scipy import special

# The most moving controls, plus tested columns beyond the first, that are ever worth trying; and
# the most with which searching all directions beats doubling.
MOST_CONTROLS, FEW_CONTROLS = 8, 5
# With up to this many, a search takes milliseconds.
QUICK_CONTROLS = 2
# The factors of all draws are kept in memory: up to three kilobytes each.
USUAL_DRAWS, MOST_DRAWS = 2_000, 1_000_000

# With fewer controls the search is quick, and with fewer rows most directions are plausible.
_LEAST_CHARGED_CONTROLS, _ROWS_FOR_CONTROL = 4, 5
# Fewer than four controls hardly ever use it up, and four gain little from more.
_LEAST_WORK, _MOST_WORK = 1e9, 3e9


def work_for(controls: int, draws: int) -> float:
    """Return the work for one decision."""
    return (_LEAST_WORK if controls == 4 else _MOST_WORK) * max(1.0, draws / USUAL_DRAWS)


def charging_pays(controls: int, rows: int) -> bool:
    """Whether leaving out implausible directions is worth a share of the level."""
    return controls >= _LEAST_CHARGED_CONTROLS and rows > _ROWS_FOR_CONTROL * controls


def ceded(controls: int, radius: float, work: float, draws: int) -> float:
    """Return how far beyond the worst direction seen the work proves a bound, as a z-score.

    The work buys a number of boxes, which share the area of the plausible directions. A box
    loosens each draw by about `controls` half-widths. The constants are fitted to normal designs.
    """
    hemisphere = math.pi ** ((controls + 1) / 2) / math.gamma((controls + 1) / 2)
    area = hemisphere * special.betainc(controls / 2, 0.5, math.sin(math.atan(radius)) ** 2)
    boxes = work / (2.5 * (draws + 1000))
    slack = 0.48 * controls * (area / boxes) ** (1 / controls)
    # The worst of few draws stands well above the rest, which makes the rest quick to clear.
    flatness = max(1 - math.sqrt(USUAL_DRAWS / draws), 0.0)
    return float(0.85 * min(slack**1.5, slack) + 0.008 * (controls - 1) * flatness)
