"""Where a test that has no closed form starts to reject."""

import math
from collections.abc import Callable

import numpy as np

from palmformula._support.arrays import Integers

_MAX_DOUBLINGS = 60
_HALVINGS = 24
# In steps, farthest first.
_PROBE_DISTANCES = np.geomspace(8, 1e-3, 64)

Verdicts = Callable[[float, Integers | None], Integers]


def find_boundary(
    verdicts_at: Verdicts,
    accepts: Callable[[Integers], bool],
    inside: float,
    at_inside: Integers,
    step: float,
    one_sided: bool,
) -> float:
    """Walk from `inside` in the direction of `step`, and return the first rejected value.

    `verdicts_at(value, among)` evaluates some or, with None, all of the permutations. NaN means
    that no accepted value was found to start from.
    """
    retreat = step
    while not accepts(at_inside):
        if not one_sided or abs(retreat / step) > 2**_MAX_DOUBLINGS:
            return math.nan
        inside, retreat = inside - retreat, 2 * retreat
        at_inside = verdicts_at(inside, None)
    for _ in range(_MAX_DOUBLINGS):
        outside = inside + step
        at_outside = verdicts_at(outside, None)
        if accepts(at_outside):
            step *= 2
        else:
            outside = _bisect(verdicts_at, accepts, inside, at_inside, outside, at_outside)
            at_outside = verdicts_at(outside, None)
            if not accepts(at_outside):
                return outside
            # A verdict flipped twice inside the bracket. The boundary is a little further out.
            step /= 4
        inside, at_inside = outside, at_outside
    return math.copysign(math.inf, step)


def find_accepted_beyond(
    verdicts_at: Verdicts,
    accepts: Callable[[Integers], bool],
    boundary: float,
    at_boundary: Integers,
    unsettled: Integers,
    step: float,
) -> tuple[float, Integers] | None:
    """Look past a boundary for a value that is accepted again; only `unsettled` verdicts vary."""
    verdicts = at_boundary.copy()
    for value in boundary + step * _PROBE_DISTANCES:
        verdicts[unsettled] = verdicts_at(value, unsettled)
        if accepts(verdicts):
            return value, verdicts
    return None


def _bisect(
    verdicts_at: Verdicts,
    accepts: Callable[[Integers], bool],
    inside: float,
    at_inside: Integers,
    outside: float,
    at_outside: Integers,
) -> float:
    """Halve the bracket, evaluating only the permutations whose verdicts differ at its ends."""
    for _ in range(_HALVINGS):
        middle = (inside + outside) / 2
        undecided = np.flatnonzero(at_inside != at_outside)
        at_middle = at_inside.copy()
        at_middle[undecided] = verdicts_at(middle, undecided)
        if accepts(at_middle):
            inside, at_inside = middle, at_middle
        else:
            outside, at_outside = middle, at_middle
    return outside
