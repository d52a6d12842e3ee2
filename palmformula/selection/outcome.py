"""What a selection returns."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats
from palmformula.geometry.view import GroupView
from palmformula.groups.base import Group

# Scores this close are equal, so that rounding in another coding of the design decides nothing.
SCORE_TOLERANCE = 1e-9


class Assessment(NamedTuple):
    """How well a group suits a design.

    `collinearity` is the probability that `X` lies in the span of `[PX, Z, PZ]`, `separation` the
    alpha-quantile of `D`, and `power` that at the effect where the F-test has 80%, of the
    paper's p-value and of the guaranteed one.
    """

    collinearity: float
    separation: float
    power: float = math.nan
    power_guaranteed: float = math.nan

    @classmethod
    def of(cls, separations: Floats, alpha: float, *powers: float) -> "Assessment":
        if not len(separations):
            return cls(1.0, 0.0, *powers)
        collinearity = float(np.mean(separations <= SCORE_TOLERANCE))
        return cls(collinearity, float(lower_quantile(separations, alpha)), *powers)


class Step(NamedTuple):
    """A group that was visited. `row` is the one that Algorithm 1 fixed to reach it."""

    stage: str
    n_fixed: int
    n_blocks: int
    assessment: Assessment
    strata: str = ""
    row: int | None = None

    @classmethod
    def of(
        cls,
        stage: str,
        group: Group,
        assessment: Assessment,
        strata: str = "",
        row: int | None = None,
    ) -> "Step":
        return cls(stage, len(group.fixed_rows), len(group.bounds) - 1, assessment, strata, row)


@dataclass(frozen=True)
class Selection:
    """The chosen group; the path to it; and the user's own group and the chosen one, assessed.

    `strata` names the control terms whose levels are exactly the blocks of the moving rows.
    The sharp method also chooses a `route`, and has the group's `view` already.
    """

    group: Group
    path: tuple[Step, ...] = ()
    chosen_step: int = 0
    before: Assessment | None = None
    after: Assessment | None = None
    strata: str = ""
    route: str = ""
    view: GroupView | None = None


def lower_quantile(values: Floats, alpha: float) -> Floats:
    """The inverse of the empirical distribution function at `alpha`, down the first axis."""
    place = quantile_place(len(values), alpha)
    return np.partition(values, place, axis=0)[place]


def quantile_place(count: int, alpha: float) -> int:
    """Where the `lower_quantile` stands among `count` sorted values."""
    return max(math.ceil(alpha * count - 1e-9) - 1, 0)


def first_best(scores: Floats) -> int:
    """The first position whose score is the largest, up to rounding."""
    return int(np.argmax(scores >= scores.max() - SCORE_TOLERANCE))


def derive_key(key: int, *purpose: int) -> int:
    """A seed for one use within a selection, independent of those for other uses."""
    return int(np.random.SeedSequence(key, spawn_key=purpose).generate_state(1, np.uint64)[0])
