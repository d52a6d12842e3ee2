"""The power that each route would have on a group, under normal errors and without a response."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from palmformula._support.arrays import Floats
from palmformula._support.parallel import Workers
from palmformula.geometry.maximum import Images, estimated_power
from palmformula.geometry.spans import Spans
from palmformula.geometry.view import GroupView
from palmformula.groups.permutations import Permutations
from palmformula.selection.effort import simulation_draws
from palmformula.selection.goal import SEARCH_KEY, Goal
from palmformula.selection.outcome import SCORE_TOLERANCE, derive_key
from palmformula.selection.power import REFERENCE_POWER, PowerSimulator, reference_effect

_LOSSES, _MOST_DRAWS, _NOISES = 100, 5000, 16
_PILOT_CELLS, _FEWEST_DRAWS, _USUAL_DRAWS = 400_000, 400, 2000
# Multiples of a critical effect. One residual and the pilot's draws seldom add as much as the last.
_MARGINS = (2.0, 1.5, 1.2)
# The least power that a maximum was seen to lose for each control, and for each control per row.
_COST_OF_CONTROL, _COST_OF_CROWDING = 0.004, 0.15


@dataclass(frozen=True, eq=False)
class Appraiser:
    """Powers are at the `effect` where the F-test, or the one-sided t-test, has power `limit`."""

    spans: Spans
    goal: Goal
    workers: Workers

    @property
    def limit(self) -> float:
        return max(REFERENCE_POWER, (1 + self.goal.alpha) / 2)

    @cached_property
    def effect(self) -> float:
        return reference_effect(self.spans, self.goal.two_sided_level, self.limit)

    @cached_property
    def doubled_ceiling(self) -> float:
        """At best a doubled test is the F-test at half the level."""
        rank, df = self.spans.rank, max(self.spans.residual_df, 1)
        critical = special.fdtri(rank, df, 1 - self.goal.two_sided_level / 2)
        return float(np.fmin(1 - special.ncfdtr(rank, df, self.effect**2, critical), self.limit))

    def maximised_ceiling(self, view: GroupView) -> float:
        k = view.n_moved_controls
        return self.limit - k * (_COST_OF_CONTROL + _COST_OF_CROWDING / len(self.spans.tested))

    def paired(self, view: GroupView) -> float:
        """The power of the exact test if the group keeps the controls, else of the doubled one."""
        level = self.goal.alpha / (1 if view.preserves_controls else 2)
        affordable = min(simulation_draws(view, level, _LOSSES), _MOST_DRAWS)
        draws = max(affordable, math.ceil(2 / max(level, 1e-3)))
        return self._simulator.assess(view, draws).power_guaranteed

    def maximised(self, view: GroupView, to_beat: float) -> float:
        """An estimate, which the proved search must bear out if it is above `to_beat`."""
        goal, tested = self.goal, self.spans.tested
        if not view.group.can_reach(goal.alpha):
            return 0.0
        too_few = math.ceil(1 / goal.alpha - 1e-9) - 2
        if goal.one_sided and view.group.images(tested, too_few, up_to_sign=False) is not None:
            return 0.0
        cheap = min(max(_PILOT_CELLS // len(tested), _FEWEST_DRAWS), _USUAL_DRAWS)
        count = min(max(cheap, math.ceil(20 / goal.alpha)), 2 * _USUAL_DRAWS)
        draws = Permutations.covering(view.group, count, derive_key(SEARCH_KEY, 6))
        images = Images.of(view.moved_controls, tested, draws.take_rows, draws.count, self.workers)
        noise, df = self._confined_noise(view)
        power = estimated_power(images, df, goal.two_sided_level, self.effect)
        if power <= to_beat:
            return power
        noise = noise[:, :1] * math.sqrt(df) / np.linalg.norm(noise[:, 0])
        return self._borne_out(images, noise, power)

    def _confined_noise(self, view: GroupView) -> tuple[Floats, int]:
        """Residuals as the maximised route sees them, and about their degrees of freedom."""
        basis = np.hstack([self.spans.controls, self.spans.tested])
        rng = np.random.default_rng(derive_key(SEARCH_KEY, 8))
        noise = rng.standard_normal((_NOISES, len(basis))).T
        noise -= basis @ (basis.T @ noise)
        confined = view.confine(noise)
        share = np.square(confined).sum() / max(np.square(noise).sum(), 1e-30)
        return confined, round(self.spans.residual_df * share)

    def _borne_out(self, images: Images, noise: Floats, power: float) -> float:
        """Lower `power` unless the search rejects effects a little beyond its critical one.

        The search stalls where many draws nearly keep a direction inside the controls' span.
        """
        spans, rng = self.spans, np.random.default_rng(derive_key(SEARCH_KEY, 9))
        case = next(images.worst_cases(noise, np.zeros(1), "two-sided", self.workers))
        usual = math.sqrt(self.effect**2 + spans.rank - 1)
        critical, heading = (
            usual - special.ndtri(power),
            rng.standard_normal(len(noise)) @ spans.tested,
        )
        shift, proved = critical * heading / np.linalg.norm(heading), 0.0
        for factor in _MARGINS:
            if not case.rejects(factor * shift, self.goal.two_sided_level):
                return proved
            proved = float(special.ndtr(usual - factor / _MARGINS[-1] * critical))
        return power

    @cached_property
    def _simulator(self) -> PowerSimulator:
        shared = self.spans, self.goal.alpha, SEARCH_KEY, self.workers
        return _OneSided(*shared, self.effect) if self.goal.one_sided else PowerSimulator(*shared)


class _OneSided(PowerSimulator):
    """Here `gx = -x` is the clearest win and not a tie, so half as many elements will do."""

    def __init__(
        self, spans: Spans, alpha: float, key: int, workers: Workers, effect: float
    ) -> None:
        super().__init__(spans, alpha, key, workers)
        self._effect = effect

    def _last_losses(self, projections: Floats) -> Floats:
        advantage = (projections[:, 0, 0] - projections[:, 1, 0]).T
        slope, noise = advantage[0], np.vstack([advantage[1:], -advantage[1:]])
        return np.where(slope > SCORE_TOLERANCE, noise / np.maximum(slope, SCORE_TOLERANCE), np.inf)
