"""The routes to a level of alpha, and the power that each would have on a group."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import special

from palmformula._support.arrays import Integers
from palmformula._support.parallel import Workers
from palmformula.geometry.maximum import MOST_CONTROLS, Images, estimated_power
from palmformula.geometry.spans import Spans
from palmformula.geometry.view import NEGLIGIBLE_CONTROL, GroupView
from palmformula.groups.permutations import Permutations
from palmformula.groups.shuffles import rank_rows
from palmformula.selection.effort import simulation_draws
from palmformula.selection.outcome import Assessment, Selection, Step, derive_key
from palmformula.selection.power import REFERENCE_POWER, PowerSimulator, reference_effect

# Not the user's seed, so that trying seeds cannot shop for a layout.
SEARCH_KEY = 0x5EED_0F_5EA2C4
# The power that an offer must gain to be worth an arbitrary choice, a wait or a doubling.
_STAGE_HANDICAPS = {"start": 0.0, "strata": 0.003, "search": 0.01}
_ROUTE_HANDICAPS = {"exact": 0.0, "closed": 0.0, "maximised": 0.008, "doubled": 0.015}
_LOSSES, _PILOT_DRAWS = 40, 400


@dataclass(frozen=True)
class Goal:
    """What the test asks of a route.

    `sees_only_span` is whether the statistic sees the controls only through their span, and
    `most_columns` how many columns a closure may add before the statistic becomes too slow.
    """

    alpha: float
    one_sided: bool = False
    sees_only_span: bool = True
    may_maximise: bool = True
    most_columns: int | None = None
    may_split: bool = True
    effort: float = 1.0

    def is_exact(self, view: GroupView) -> bool:
        if self.sees_only_span or not view.preserves_controls:
            return view.preserves_controls
        return bool(np.linalg.norm(view.group.centre(view.spans.controls)) <= NEGLIGIBLE_CONTROL)

    def can_maximise(self, view: GroupView) -> bool:
        return (
            self.may_maximise and 0 < view.n_moved_controls <= MOST_CONTROLS + 1 - view.spans.rank
        )


@dataclass(frozen=True, eq=False)
class Offer:
    """A group and a route. `strata` names the terms whose levels are the group's blocks."""

    stage: str
    route: str
    view: GroupView
    power: float
    strata: str = ""

    @property
    def merit(self) -> float:
        """Rounded, so that another coding of the design decides nothing."""
        handicap = _STAGE_HANDICAPS[self.stage] + _ROUTE_HANDICAPS[self.route]
        return round(self.power * (1 - handicap / REFERENCE_POWER), 6)


@dataclass(eq=False)
class Offers:
    """Collects the offers for one design, and appraises them without a response."""

    spans: Spans
    goal: Goal
    workers: Workers
    made: list[Offer] = field(default_factory=list)

    @property
    def limit(self) -> float:
        return max(REFERENCE_POWER, (1 + self.goal.alpha) / 2)

    @cached_property
    def effect(self) -> float:
        return reference_effect(self.spans, self.goal.alpha, self.limit)

    @cached_property
    def row_traits(self) -> np.ndarray:
        """Each row's leverage and share of the tested columns, which no coding changes."""
        bases = self.spans.tested, self.spans.controls
        return np.column_stack([np.einsum("ij,ij->i", basis, basis) for basis in bases])

    def canonical_order(self, units: Integers) -> Integers:
        """Order units of rows by their traits, so that their labels decide only among equals."""
        sums = [np.bincount(units + 1, weights=trait)[1:] for trait in self.row_traits.T]
        return np.argsort(rank_rows(np.column_stack(sums)), kind="stable")

    def could_gain(self, power: float) -> bool:
        """Whether an offer with this power could beat those made so far."""
        return not self.made or power > max(offer.merit for offer in self.made)

    @property
    def doubling_could_gain(self) -> bool:
        """At best a doubled test is the t-test at half the level."""
        half, quarter = special.ndtri(self.goal.alpha / np.array([2, 4]))
        ceiling = float(special.ndtr(special.ndtri(self.limit) - half + quarter))
        return self.could_gain(ceiling - _ROUTE_HANDICAPS["doubled"])

    def add_undoubled(self, stage: str, view: GroupView, strata: str = "") -> None:
        """Offer the exact or the maximised route, if the group allows one."""
        if self.goal.is_exact(view):
            self.made.append(Offer(stage, "exact", view, self._paired_power(view), strata))
        elif self.goal.can_maximise(view):
            self.made.append(Offer(stage, "maximised", view, self._maximised_power(view), strata))

    def add_closed(self, stage: str, view: GroupView, power: float, strata: str = "") -> None:
        if self.goal.is_exact(view):
            self.made.append(Offer(stage, "exact", view, power, strata))
        elif view.closed is not None:
            self.made.append(Offer(stage, "closed", view, power, strata))

    def add_doubled(self, stage: str, view: GroupView, strata: str = "") -> None:
        if self.doubling_could_gain and not self.goal.is_exact(view):
            power = self._paired_power(view, doubled=True)
            self.made.append(Offer(stage, "doubled", view, power, strata))

    def choose(self) -> Selection:
        """The best offer, and the earlier of equals."""
        best = max(self.made, key=lambda offer: offer.merit)
        path = tuple(self._steps())
        return Selection(
            best.view.group,
            path,
            self.made.index(best),
            after=path[self.made.index(best)].assessment,
            strata=best.strata,
            route=best.route,
            view=best.view,
        )

    def _steps(self) -> Iterator[Step]:
        for offer in self.made:
            assessment = Assessment(math.nan, math.nan, offer.power, offer.power)
            change = ", ".join(filter(None, [offer.route, offer.strata]))
            yield Step.of(offer.stage, offer.view.group, assessment, change)

    @cached_property
    def _simulator(self) -> PowerSimulator:
        return PowerSimulator(self.spans, self.goal.alpha, SEARCH_KEY, self.workers)

    def _paired_power(self, view: GroupView, doubled: bool = False) -> float:
        level = self.goal.alpha / (1 + doubled)
        draws = max(simulation_draws(view, level, _LOSSES), math.ceil(2 / max(level, 1e-3)))
        return self._simulator.assess(view, draws).power_guaranteed

    def _maximised_power(self, view: GroupView) -> float:
        if not view.group.can_reach(self.goal.alpha):
            return 0.0
        count = min(max(_PILOT_DRAWS, math.ceil(20 / self.goal.alpha)), 10 * _PILOT_DRAWS)
        draws = Permutations.covering(view.group, count, derive_key(SEARCH_KEY, 6))
        images = Images.of(
            view.moved_controls, self.spans.tested, draws.take_rows, draws.count, self.workers
        )
        return estimated_power(images, self.spans.residual_df, self.goal.alpha, self.effect)
