"""Offers of a group and a route to a level of alpha, and the choice among them."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from palmformula.geometry.view import GroupView
from palmformula.groups.base import Group
from palmformula.selection.appraisal import Appraiser
from palmformula.selection.goal import Goal
from palmformula.selection.outcome import Assessment, Selection, Step
from palmformula.selection.power import REFERENCE_POWER

# The power that an offer must gain to be worth an arbitrary choice, a wait or a doubling.
_STAGE_HANDICAPS = {"start": 0.0, "strata": 0.003, "search": 0.01}
_ROUTE_HANDICAPS = {"exact": 0.0, "closed": 0.0, "maximised": 0.008, "doubled": 0.015}
# The least that a route falls short of its ceiling, so that one which cannot win is not appraised.
_SHORTFALLS = {"exact": 0.005, "closed": 0.015, "maximised": 0.01, "doubled": 0.005}
# The power that a selection with no effort to spare does not look for.
_FORGONE = 0.07


@dataclass(frozen=True, eq=False)
class Offer:
    """A group and a route. `strata` names the terms whose levels are the group's blocks."""

    stage: str
    route: str
    group: Group
    power: float
    strata: str = ""

    @property
    def merit(self) -> float:
        return _merit(self.stage, self.route, self.power)

    @property
    def step(self) -> Step:
        assessment = Assessment(math.nan, math.nan, self.power, self.power)
        change = ", ".join(filter(None, [self.route, self.strata]))
        return Step.of(self.stage, self.group, assessment, change)


@dataclass(eq=False)
class Offers:
    """Collects the offers for one design."""

    appraiser: Appraiser
    made: list[Offer] = field(default_factory=list)

    @property
    def goal(self) -> Goal:
        return self.appraiser.goal

    @property
    def best(self) -> Offer:
        return max(self.made, key=lambda offer: offer.merit)

    def could_gain(self, stage: str, route: str, ceiling: float | None = None) -> bool:
        """Whether such an offer could beat those made so far."""
        if ceiling is None:
            ceiling = self.appraiser.doubled_ceiling if route == "doubled" else self.appraiser.limit
        wanted = _SHORTFALLS[route] + _FORGONE * (1 - self.goal.effort)
        most = _merit(stage, route, ceiling - wanted)
        return all(most > offer.merit for offer in self.made)

    def add_exact(self, stage: str, view: GroupView, strata: str = "") -> None:
        if self.goal.is_exact(view) and self.could_gain(stage, "exact"):
            self.made.append(Offer(stage, "exact", view.group, self.appraiser.paired(view), strata))

    def add_maximised(self, stage: str, view: GroupView, strata: str = "") -> None:
        is_needed = self.goal.can_maximise(view) and not self.goal.is_exact(view)
        ceiling = self.appraiser.maximised_ceiling(view)
        if is_needed and self.could_gain(stage, "maximised", ceiling):
            power = self.appraiser.maximised(view, self.best.merit if self.made else 0.0)
            self.made.append(Offer(stage, "maximised", view.group, power, strata))

    def add_closed(self, stage: str, group: Group, power: float, strata: str = "") -> None:
        self.made.append(Offer(stage, "closed", group, power, strata))

    def add_doubled(self, stage: str, view: GroupView, strata: str = "") -> None:
        if not self.goal.is_exact(view) and self.could_gain(stage, "doubled"):
            power = self.appraiser.paired(view)
            self.made.append(Offer(stage, "doubled", view.group, power, strata))

    def choose(self, stated: GroupView, restore: Callable[[Group], GroupView]) -> Selection:
        """The best offer, and the earlier of equals, whose route holds on the design itself.

        The offers were made on a stand-in, and `restore` gives a group's view of the real design.
        """
        path = tuple(offer.step for offer in self.made)
        for offer in sorted(self.made, key=lambda offer: -offer.merit):
            view = restore(offer.group)
            route = "exact" if self.goal.is_exact(view) else offer.route
            if self.goal.allows(route, view):
                number = self.made.index(offer)
                after = path[number].assessment
                return Selection(view.group, path, number, None, after, offer.strata, route, view)
        return Selection(stated.group, route="doubled", view=stated)


def _merit(stage: str, route: str, power: float) -> float:
    """Rounded, so that another coding of the design decides nothing."""
    handicap = _STAGE_HANDICAPS[stage] + _ROUTE_HANDICAPS[route]
    return round(power * (1 - handicap / REFERENCE_POWER), 6)
