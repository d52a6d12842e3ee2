"""The boxes of directions that are not yet cleared, and the pace at which effort goes into them."""

import itertools
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from palmformula._support.arrays import Floats
from palmformula._support.parallel import Workers
from palmformula.geometry.maximum.boxes import clear
from palmformula.geometry.maximum.cones import Null

# Piles are worked on side by side. Their number never depends on that of the threads.
_MOST_PILES, _CELLS_IN_PILE = 8, 8
# Ctrl-C is seen between calls of the kernel.
_ROUNDS, _LONGEST_CALL = 32, 2e8
# The share of the allowance by which spending may run ahead of progress.
_HEAD_START = 0.08
# Beyond this radius the top of the cube alone is a poor map of the directions.
_WIDEST_TOP = 3.0


@dataclass(frozen=True, eq=False)
class Attempt:
    """Whether every box is now cleared; and the largest count met, in single precision.

    `needed` is the work that the boxes that are left would take at the same pace.
    """

    proved: bool
    work: float
    needed: float
    count: int
    direction: Floats


class Search:
    """Covers the plausible directions with boxes.

    A box that is cleared stays so for larger targets and, with one tested column, larger distances.
    """

    def __init__(self, null: Null) -> None:
        self._null, cells = null, _cells(null.response.overlaps.controls)
        if null.radius < _WIDEST_TOP:
            cells = cells[cells[:, 1, -1] == 0]
            cells[:, :, :-1] *= null.radius
        piles = min(_MOST_PILES, max(1, len(cells) // _CELLS_IN_PILE))
        self._piles = [cells[start::piles].copy() for start in range(piles)]

    def attempt(
        self, target: int, allowance: float, workers: Workers, patience: float = 1.0
    ) -> Attempt:
        """Clear boxes until none is left, a count passes the target, or the pace is too slow.

        The pace is too slow if finishing would take `patience` times the allowance.
        """
        step = min(allowance / (_ROUNDS * len(self._piles)), _LONGEST_CALL)
        run = partial(clear, self._null.cones, target=target, allowance=step)
        whole, work, count, direction = self._volume(), 0.0, -1, self._piles[0][0, 0]
        while True:
            outcomes = workers.map(run, self._piles)
            self._piles = [left for left, *_ in outcomes if len(left)]
            for _, spent, most, worst in outcomes:
                work += spent
                if most > count:
                    count, direction = int(most), worst
            progress = 1 - self._volume() / whole if self._piles else 1.0
            is_slow = work > allowance * min(1.0, _HEAD_START + patience * progress)
            if not self._piles or count > target or is_slow:
                needed = work * (1 - progress) / max(progress, _HEAD_START / 10)
                return Attempt(not self._piles, work, needed, count, direction)

    def move_out(self, null: Null) -> None:
        """Go on at a larger distance. A box keeps its coefficients of the controls."""
        for pile in self._piles:
            pile[:, :, -1] *= null.length / self._null.length
        self._null = null

    def _volume(self) -> float:
        """Each box is flat along one axis."""
        widths = np.concatenate(self._piles)[:, 1]
        return float(widths.prod(axis=1, where=widths > 0).sum())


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
