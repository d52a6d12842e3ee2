"""Annealing whose temperature follows a falling rate of accepted losses, whatever their scale."""

from collections.abc import Iterator

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.compilation import compiled

# A change in a search's criterion that rounding cannot explain.
REAL_GAIN = 1e-9
_OPERATIONS_PER_CALL, _MOST_STEPS_PER_CALL = 1e8, 20_000
_HOTTEST, _COOLING, _QUENCHED = 0.15, 0.02, 0.04
# A search with fewer steps than this for each unit cannot repair what more heat would undo.
_SWEEPS_TO_MELT = 150
# By how many factors of e the temperature could move in a whole run.
_AGILITY = 100


def schedule(
    steps: int, count: int, cost: float, rng: np.random.Generator, warmth: float = 1.0
) -> Iterator[Floats]:
    """The rules of `steps` proposals among `count` units, in parts that each take a moment.

    A rule is the loss allowed, in temperatures, and the temperature's factors after a loss is
    accepted and after one is refused.
    """
    hottest = warmth * _HOTTEST * min(steps / (count * _SWEEPS_TO_MELT), 1.0)
    stride = int(np.clip(_OPERATIONS_PER_CALL / cost, 1, _MOST_STEPS_PER_CALL))
    for first in range(0, steps, stride):
        progress = np.arange(first, min(first + stride, steps)) / steps
        rates = hottest * _COOLING**progress
        pace = np.minimum(_AGILITY / (steps * rates), 0.2)
        slack = rng.standard_exponential(len(progress)) * (progress < 1 - _QUENCHED)
        yield np.column_stack([slack, 1 - pace * (1 - rates), 1 + pace * rates])


@compiled
def accepts(gain: float, rules: Floats, step: int, temperature: Floats) -> bool:
    """The Metropolis rule. A loss also steers `temperature[0]`, which stays below 1."""
    if gain > -REAL_GAIN:
        return True
    is_accepted = -gain < temperature[0] * rules[step, 0]
    temperature[0] = min(temperature[0] * rules[step, 1 if is_accepted else 2], 1.0)
    return is_accepted
