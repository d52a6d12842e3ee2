"""What every paired statistic is given, and what it returns."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from palmformula._support.arrays import Flags, Floats, Integers
from palmformula._support.parallel import Workers
from palmformula.geometry.projections import Projector, retained_and_separation
from palmformula.geometry.view import NEGLIGIBLE_TESTED, GroupView
from palmformula.groups.permutations import Permutations
from palmformula.statistics.responses import Responses
from palmformula.statistics.verdicts import LOST, TIED, WON, Rule


@dataclass(frozen=True, eq=False)
class Comparisons:
    """For each permutation: the two losses, the verdict, and what the design lets it see."""

    losses: Floats
    verdicts: Integers
    separation: Floats
    blind: Flags

    @property
    def gap(self) -> int:
        """How many permutations count against rejecting without having been seen to."""
        return 0

    def pvalue(self, rule: Rule) -> float:
        return float(rule.pvalue(self.verdicts))

    def floor(self, rule: Rule) -> float:
        return float(rule.floor(self.verdicts, self.blind))


@dataclass(eq=False)
class PairedStatistic(ABC):
    """One response, tested on one set of permutations."""

    view: GroupView
    permutations: Permutations
    responses: Responses
    alternative: str

    def estimate(self) -> Floats:
        return self.view.spans.coefficients(self.responses.effects)[:, 0]

    @abstractmethod
    def compare(self, null_value: Floats, workers: Workers) -> Comparisons: ...

    def visibility(self, workers: Workers) -> tuple[Floats, Flags]:
        projector = Projector(self.view)
        parts = workers.map(
            lambda numbers: visibility(
                projector(self.permutations.take(numbers)), self.alternative
            ),
            projector.chunks(self.permutations),
        )
        separation, blind = map(np.concatenate, zip(*parts, strict=True))
        return separation, blind


class InvertibleStatistic(PairedStatistic):
    """A statistic whose test of one column can be inverted into an interval."""

    def curve(self, coefficients: Floats, rules: tuple[Rule, ...], workers: Workers) -> Floats:
        """Return the p-value for each null value and rule."""
        found = (self.verdicts(value, workers) for value in coefficients)
        return np.array([[rule.pvalue(verdicts) for rule in rules] for verdicts in found])

    def verdicts(self, coefficient: float, workers: Workers) -> Integers:
        return self.compare(np.array([coefficient]), workers).verdicts

    @abstractmethod
    def interval(self, rule: Rule, alpha: float, workers: Workers) -> tuple[float, float]: ...


def visibility(projections: Floats, alternative: str) -> tuple[Floats, Flags]:
    """Return each permutation's `D`, and whether its verdict is the same for every effect."""
    separation = retained_and_separation(projections)[:, 1]
    blind = separation == 0
    if alternative != "two-sided":
        # Px = -x is a tie for the two-sided test, but the clearest win for a one-sided one.
        blind &= projections[:, 0, 0, 0] - projections[:, 1, 0, 0] <= NEGLIGIBLE_TESTED
    return separation, blind


def agree_with(losses: Floats, verdicts: Integers) -> Floats:
    """Remove the rounding that would make a count of the losses differ from the verdicts."""
    observed, permuted = losses.T
    permuted = np.select(
        [verdicts == TIED, verdicts == WON, verdicts == LOST],
        [
            observed,
            np.maximum(permuted, np.nextafter(observed, np.inf)),
            np.minimum(permuted, np.nextafter(observed, -np.inf)),
        ],
    )
    return np.column_stack([observed, permuted])


def signed_losses(evidence: Floats, alternative: str) -> Floats:
    """One-sided evidence as a loss: smaller where the data point to the alternative."""
    return -evidence if alternative == "greater" else evidence
