"""Numbered permutations from a group, made on demand so that they are never all in memory."""

import math
from dataclasses import dataclass

import numpy as np

from palmformula._support.arrays import Integers
from palmformula._support.compilation import compiled
from palmformula.groups.partition import Partition

_CHUNK_PERMUTATIONS = 250
_CHUNK_NUMBERS = 2_000_000
_CHUNK_OPERATIONS = 1e9


@dataclass(frozen=True, eq=False)
class Permutations:
    """`count` permutations of a group's moving rows.

    With a `key` they are independent uniform draws; with a `table` they are its rows; with
    neither they are every element but the identity. Permutation `i` depends on `i` and the key
    alone, so chunks and threads cannot change a result. Stored results hold the key: what
    `_shuffle` returns must never change.
    """

    group: Partition
    count: int
    key: int | None = None
    table: Integers | None = None

    @classmethod
    def covering(cls, group: Partition, count: int, key: int) -> "Permutations":
        """Enumerate the group if it has at most `count + 1` elements, else draw from it."""
        if group.log_order < math.log(count + 2):
            order = math.prod(math.factorial(size) for size in np.diff(group.bounds).tolist())
            if order <= count + 1:
                return cls(group, order - 1)
        return cls(group, count, key)

    @classmethod
    def given(cls, table: Integers) -> "Permutations":
        """Wrap permutations of all rows; their orbits are the blocks of the group."""
        from scipy.sparse import coo_array, csgraph

        count, n_rows = table.shape
        edges = (np.tile(np.arange(n_rows, dtype=np.int32), count), table.astype(np.int32).ravel())
        graph = coo_array((np.ones(table.size, dtype=bool), edges), shape=(n_rows, n_rows))
        group = Partition(csgraph.connected_components(graph, directed=False)[1])
        position = np.zeros(n_rows, dtype=np.int32)
        position[group.moving_rows] = np.arange(len(group.moving_rows))
        return cls(group, count, table=np.ascontiguousarray(position[table[:, group.moving_rows]]))

    @property
    def is_enumerated(self) -> bool:
        return self.key is None and self.table is None

    def take(self, numbers: Integers) -> Integers:
        """Return the numbered permutations, as positions in `group.moving_rows`."""
        if self.table is not None:
            return self.table[numbers]
        shuffled = np.empty((len(numbers), self.group.bounds[-1]), dtype=np.int32)
        _shuffle(self.group.bounds, numbers, np.uint64(self.key or 0), self.is_enumerated, shuffled)
        return shuffled

    def take_rows(self, numbers: Integers) -> Integers:
        """Return the numbered permutations as index arrays over all rows."""
        moving = self.group.moving_rows
        rows = np.tile(np.arange(len(self.group.codes)), (len(numbers), 1))
        rows[:, moving] = moving[self.take(numbers)]
        return rows

    def chunks(
        self, numbers_each: int, operations_each: float, among: Integers | None = None
    ) -> list[Integers]:
        """Split the numbers into at least one piece, each brief and small in memory."""
        size = min(
            _CHUNK_PERMUTATIONS,
            _CHUNK_NUMBERS // max(numbers_each, 1),
            int(_CHUNK_OPERATIONS / max(operations_each, 1)),
        )
        numbers = np.arange(self.count) if among is None else among
        # An even number of equal pieces keeps two threads busy to the end.
        pieces = 2 * math.ceil(len(numbers) / max(size, 1) / 2)
        return np.array_split(numbers, max(1, min(pieces, len(numbers))))


@compiled
def _scramble(state: np.uint64) -> np.uint64:
    """The output function of the SplitMix64 generator."""
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@compiled
def _shuffle(
    bounds: Integers, numbers: Integers, key: np.uint64, enumerate_all: bool, out: Integers
) -> None:
    """Fisher-Yates within blocks, its choices random or the mixed-radix digits of the number."""
    step, word = np.uint64(0x9E3779B97F4A7C15), np.uint64(2**32)
    for draw in range(len(numbers)):
        digits = numbers[draw] + 1
        state = _scramble(key + np.uint64(digits) * step)
        for block in range(len(bounds) - 1):
            start = bounds[block]
            for row in range(start, bounds[block + 1]):
                choices = row - start + 1
                if enumerate_all:
                    back = digits % choices
                    digits //= choices
                else:
                    # Lemire's multiply-and-reject, which has no modulo bias.
                    span = np.uint64(choices)
                    while True:
                        state += step
                        product = (_scramble(state) // word) * span
                        if product % word >= span or product % word >= word % span:
                            break
                    back = np.int64(product // word)
                out[draw, row] = out[draw, row - back]
                out[draw, row - back] = row
