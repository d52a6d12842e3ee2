"""Proposals to swap two units, mostly similar ones: a cold search accepts few of the others."""

import numpy as np

from palmformula._support.arrays import Floats, Integers

_NEAREST = 30
_FAR_SWAPS = 0.1
_DISTANCES, _SMALLEST_WINDOW, _LARGEST_WINDOW = 300_000, 8, 400
_JITTER = 1e-3


class Partners:
    """Pairs inside blocks. The units are sorted by block, and similar ones tend to be adjacent."""

    def __init__(self, points: Floats, blocks: Integers) -> None:
        sizes = np.bincount(blocks)
        self._sizes, self._starts = sizes[blocks], (np.cumsum(sizes) - sizes)[blocks]
        self._neighbours = _neighbours(points, blocks)

    def draw(self, steps: int, rng: np.random.Generator) -> Integers:
        """Units and their partners, the logarithm of whose rank in nearness is uniform."""
        units, draws = rng.integers(len(self._sizes), size=steps), rng.random(steps)
        reach = np.minimum(self._sizes[units], self._neighbours.shape[1] + 1)
        partners = self._neighbours[units, (reach**draws).astype(np.int64) - 1]
        far = np.flatnonzero(rng.random(steps) < _FAR_SWAPS)
        partners[far] = self._starts[units[far]] + draws[far] * self._sizes[units[far]]
        return np.column_stack([units, partners])


def _neighbours(points: Floats, blocks: Integers) -> Integers:
    """Each unit's nearest others in its block and its window of the order, and then itself."""
    count = len(points)
    n_windows = -(-count // int(np.clip(_DISTANCES // count, _SMALLEST_WINDOW, _LARGEST_WINDOW)))
    size = -(-count // n_windows)
    units = np.minimum(np.arange(n_windows * size), count - 1).reshape(n_windows, size)
    spread = max(np.sum(points**2) / count, 1e-20)
    windows, homes = points[units], blocks[units]
    distances = (windows**2).sum(axis=2)[:, None] - 2 * windows @ windows.transpose(0, 2, 1)
    # Chance, not rounding, orders those that are equally near.
    distances += _JITTER * spread * np.random.default_rng(0).random((size, size))
    is_barred = (homes[:, None] != homes[..., None]) | (units[:, None] == units[..., None])
    distances[is_barred] = np.inf
    nearest = np.argsort(distances, axis=2)[..., :_NEAREST]
    neighbours = np.take_along_axis(units[:, None], nearest, axis=2)
    is_barred = np.take_along_axis(is_barred, nearest, axis=2)
    return np.where(is_barred, units[..., None], neighbours).reshape(units.size, -1)[:count]
