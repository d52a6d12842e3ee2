"""Numbered elements of a group, made on demand so that they are never all in memory."""

import math
from dataclasses import dataclass

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula.groups.base import Group
from palmformula.groups.partition import Partition

_CHUNK_PERMUTATIONS = 250
_CHUNK_NUMBERS = 2_000_000
_CHUNK_OPERATIONS = 1e9


@dataclass(frozen=True, eq=False)
class Permutations:
    """`count` signed permutations from a group.

    With a `key` they are independent uniform draws; with a `table` they are its rows; with
    neither they are every element but the identity. A table that `lists_images` stands for the
    whole group too. Permutation `i` depends on `i` and the key alone, so chunks and threads
    cannot change a result.
    """

    group: Group
    count: int
    key: int | None = None
    table: Integers | None = None
    lists_images: bool = False

    @classmethod
    def covering(cls, group: Group, count: int, key: int) -> "Permutations":
        """Enumerate the group if it has at most `count + 1` elements, else draw from it."""
        if group.log_order < math.log(count + 2):
            order = math.prod(group.radices.tolist())
            if order <= count + 1:
                return cls(group, order - 1)
        return cls(group, count, key)

    def by_images(self, columns: Floats, up_to_sign: bool) -> "Permutations":
        """Replace random draws by one element for each image of `columns`, if those are fewer.

        Every image has equally many elements, so a statistic that depends on the image alone
        gets the p-value of the whole group.
        """
        table = None if self.key is None else self.group.images(columns, self.count, up_to_sign)
        return self if table is None else Permutations(self.group, len(table), None, table, True)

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
        return self.key is None and (self.table is None or self.lists_images)

    def take(self, numbers: Integers) -> Integers:
        """Return the numbered permutations, as signed indexes of the group's items."""
        if self.table is not None:
            return self.table[numbers]
        return self.group.elements(numbers, self.key)

    def take_rows(self, numbers: Integers) -> Integers:
        """Return the numbered permutations, as signed indexes of all rows."""
        moving, fixed = self.group.moving_rows, self.group.fixed_rows
        rows = np.append(moving, ~moving[::-1]).take(self.group.expand(self.take(numbers)))
        if len(fixed):
            rows = np.hstack([rows, np.tile(fixed, (len(rows), 1))])
        return rows.take(np.argsort(np.append(moving, fixed), kind="stable"), axis=1)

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
