"""Algorithm 1 of the paper: fix rows one at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from palmformula._support.arrays import Flags, Floats, Integers
from palmformula._support.limits import MAX_DESIGN_CELLS
from palmformula._support.parallel import Workers
from palmformula.errors import PalmError
from palmformula.geometry.projections import Projector, retained_and_separation
from palmformula.geometry.spans import Spans
from palmformula.geometry.swaps import Swaps, splices
from palmformula.geometry.view import GroupView
from palmformula.groups.partition import Partition
from palmformula.groups.permutations import Permutations
from palmformula.options import GreedyRows
from palmformula.selection.outcome import (
    SCORE_TOLERANCE,
    Assessment,
    Selection,
    Step,
    derive_key,
    first_best,
    lower_quantile,
)
from palmformula.selection.power import PowerSimulator


def select_greedily(
    spans: Spans, start: Partition, settings: GreedyRows, alpha: float, key: int, workers: Workers
) -> Selection:
    """Run the shield and the augmentation from `start`, and return the best iterate."""
    if settings.draws * len(start.moving_rows) > MAX_DESIGN_CELLS:
        raise PalmError(
            f"Algorithm 1 would hold {settings.draws:,} draws for each of "
            f"{len(start.moving_rows):,} rows; the limit is {MAX_DESIGN_CELLS:,} numbers. "
            "Use selection='auto', or GreedyRows with fewer draws."
        )
    iterates = _Iterates(spans, settings, alpha, key, workers)
    groups, path = zip(*workers.track(iterates.walk(start), None, "Fixing rows"), strict=True)
    shielded = sum(step.stage == "shield" for step in path)
    best = shielded + first_best(np.array([step.assessment.separation for step in path[shielded:]]))
    # Fresh draws, since the path's own figures are maxima over the candidates.
    simulator = PowerSimulator(spans, alpha, key, workers)
    before, after = (
        simulator.assess(GroupView.of(spans, group), settings.draws)
        for group in (start, groups[best])
    )
    return Selection(groups[best], path, best, before, after)


def draws_at_step(group: Partition, draws: int, key: int, step: int) -> Permutations:
    """The permutations that all candidates of one step share."""
    return Permutations(group, draws, derive_key(key, 2, step))


@dataclass
class _Iterates:
    spans: Spans
    settings: GreedyRows
    alpha: float
    key: int
    workers: Workers

    def walk(self, group: Partition) -> Iterator[tuple[Partition, Step]]:
        """Yield the start, each step of the shield, then each step of the augmentation."""
        step, stage, row = 0, "start", None
        while True:
            view, draws = self._prepare(group, step)
            retained, separations = self._geometry(view, draws).T
            yield group, Step.of(stage, group, Assessment.of(separations, self.alpha), row=row)
            if np.mean(retained == 0) <= self.alpha or not self._may_fix(group).any():
                break
            mean_ranks = self._for_each_splice(Swaps.of_controls(view).ranks, view, draws).mean(
                axis=0
            )
            row = int(group.moving_rows[self._choose(group, -mean_ranks)])
            group, step, stage = group.fix(np.array([row])), step + 1, "shield"

        budget = self.settings.budget
        if budget is None:
            budget = round(14 + 0.4 * self.spans.controls.shape[1])
        for later in range(step, step + budget):
            if not self._may_fix(group).any():
                break
            view, draws = self._prepare(group, later)
            separations = self._for_each_splice(Swaps.of(view).separations, view, draws)
            scores = lower_quantile(separations, self.alpha)
            if scores.max() <= SCORE_TOLERANCE:
                # The shield stopped on a lucky estimate. Row position alone could now fix the
                # very row that carries X, after which no step recovers.
                scores = separations.mean(axis=0)
            chosen = self._choose(group, scores)
            row = int(group.moving_rows[chosen])
            group = group.fix(np.array([row]))
            assessment = Assessment.of(separations[:, chosen], self.alpha)
            yield group, Step.of("augment", group, assessment, row=row)

    def _prepare(self, group: Partition, step: int) -> tuple[GroupView, Permutations]:
        draws = draws_at_step(group, self.settings.draws, self.key, step)
        return GroupView.of(self.spans, group), draws

    def _may_fix(self, group: Partition) -> Flags:
        """The moving rows whose fixing leaves enough permutations for a p-value of alpha."""
        block_sizes = group.sizes[group.codes[group.moving_rows]]
        return group.log_order - np.log(block_sizes) >= -math.log(self.alpha) - 1e-9

    def _choose(self, group: Partition, scores: Floats) -> int:
        by_position = np.argsort(group.moving_rows)
        allowed = np.where(self._may_fix(group), scores, -np.inf)
        return int(by_position[first_best(allowed[by_position])])

    def _geometry(self, view: GroupView, draws: Permutations) -> Floats:
        projector = Projector(view)
        parts = self.workers.map(
            lambda numbers: retained_and_separation(projector(draws.take(numbers))),
            projector.chunks(draws),
        )
        return np.concatenate(parts)

    def _for_each_splice(
        self,
        measure: Callable[[Integers, Integers, Integers], Floats],
        view: GroupView,
        draws: Permutations,
    ) -> Floats:
        def measure_chunk(numbers: Integers) -> Floats:
            permutations = draws.take(numbers)
            return measure(permutations, *splices(permutations))

        chunks = draws.chunks(4 * len(view.within), 10 * view.operations)
        return np.concatenate(self.workers.map(measure_chunk, chunks))
