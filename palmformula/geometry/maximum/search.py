"""The boxes of directions that are not yet cleared, and the pace at which effort goes into them."""

import itertools
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.parallel import Workers
from palmformula.geometry.maximum.boxes import clear
from palmformula.geometry.maximum.cones import Cones

# Piles are worked on side by side. Their number never depends on that of the threads.
_MOST_PILES, _CELLS_IN_PILE = 8, 20
_ROUNDS, _LONGEST_CALL = 32, 3e8
# The share of the allowance by which spending may run ahead of progress.
_HEAD_START = 0.08


@dataclass(frozen=True, eq=False)
class Attempt:
    """Whether every box is now cleared; and the largest count met, in single precision."""

    proved: bool
    work: float
    count: int
    direction: Floats


class Search:
    """Covers all directions with boxes. One cleared for a target is cleared for larger ones."""

    def __init__(self, controls: int) -> None:
        cells = _cells(controls)
        piles = min(_MOST_PILES, max(1, len(cells) // _CELLS_IN_PILE))
        self._piles = [cells[start::piles].copy() for start in range(piles)]

    def attempt(
        self, cones: Cones, target: int, allowance: float, workers: Workers, patience: float = 1.0
    ) -> Attempt:
        """Clear boxes until none is left, a count passes the target, or the pace is too slow.

        The pace is too slow if finishing would take `patience` times the allowance.
        """
        step = min(allowance / (_ROUNDS * len(self._piles)), _LONGEST_CALL)
        run = partial(clear, cones, target=target, allowance=step)
        whole, work, count, direction = self._volume(), 0.0, -1, self._piles[0][0, 0]
        while True:
            outcomes = workers.map(run, self._piles)
            self._piles = [left for left, *_ in outcomes if len(left)]
            for _, spent, most, worst in outcomes:
                work += spent
                if most > count:
                    count, direction = int(most), worst
            if not self._piles or count > target:
                break
            progress = 1 - self._volume() / whole
            if work > allowance * min(1.0, _HEAD_START + patience * progress):
                break
        return Attempt(not self._piles, work, count, direction)

    def stretch(self, factor: float) -> None:
        """Keep the same coefficients of the controls when the errors grow by this factor."""
        for pile in self._piles:
            pile[:, :, -1] *= factor

    def _volume(self) -> float:
        """The boxes' solid angle, roughly. Each is flat along one axis."""
        boxes = np.concatenate(self._piles)
        lengths = np.sqrt(np.square(boxes[:, 0]).sum(axis=1, keepdims=True))
        sides = np.where(boxes[:, 1] > 0, boxes[:, 1], np.abs(boxes[:, 0])) / lengths
        return float(sides.prod(axis=1).sum())


@cache
def _cells(controls: int) -> Floats:
    """Cut the surface of the cube `[-1, 1]^k x [0, 1]`, without its base, into boxes of side 1.

    Their order is scrambled, so that the first ones show what the rest will cost.
    """
    cells = []
    for signs in itertools.product((-1.0, 1.0), repeat=controls):
        for face in range(controls + 1):
            centre, widths = np.array([*signs, 1.0]) / 2, np.full(controls + 1, 0.5)
            centre[face], widths[face] = 2 * centre[face], 0.0
            cells.append((centre, widths))
    return np.random.default_rng(0).permutation(np.array(cells))
