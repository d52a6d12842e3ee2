"""A local search on drawn permutations, which sees the rare collinearities that averages hide."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.parallel import Workers
from palmformula.geometry.swaps import separations_after_swaps, splices
from palmformula.geometry.view import GroupView
from palmformula.groups.partition import Partition
from palmformula.groups.permutations import Permutations
from palmformula.selection.moves import FIX, REAL_GAIN, carry, draw_partners, move

DRAWS = 144
_CARRIED = DRAWS // 2
_DRAWS_PER_TASK = DRAWS // 4
# exp(-4 D) is close to the chance that a comparison is lost, at effects that the test can find.
_STEEPNESS = 4.0
_HOSTS, _MEMBERS, _MOST_JOINERS = 4, 2, 40
_KICKS = 2
_PATIENCE = 3


class _Survey(NamedTuple):
    """The loss of each permutation, and for each row its best move with a bound on the change."""

    partition: Partition
    permutations: Integers
    losses: Floats
    changes: Floats
    targets: Integers


@dataclass(frozen=True, eq=False)
class Polisher:
    """Lowers the mean of `exp(-4 D)` over partitions of the view's moving rows."""

    view: GroupView
    rng: np.random.Generator
    workers: Workers

    def walk(self, partition: Partition) -> Iterator[Partition]:
        """Yield the current partition after each proposal, for ever.

        Moves that help alone can hurt together, so a proposal must pass on half of the old
        permutations, carried over. The other half is drawn afresh.
        """
        longest = max(len(partition.codes) // 12, 4)
        here, stride, failures = self._survey(partition), longest // 2, 0
        while True:
            rows, blocks = self._propose(here, stride, failures)
            carried = carry(here.permutations[-_CARRIED:], here.partition, rows, blocks, self.rng)
            there = self._survey(move(here.partition, rows, blocks), carried)
            if np.mean(there.losses[:_CARRIED] - here.losses[-_CARRIED:]) < REAL_GAIN:
                here, stride, failures = there, min(stride + 1, longest), 0
            else:
                stride, failures = max(stride // 2, 1), failures + 1
            if failures == _PATIENCE:
                here, failures = self._survey(here.partition), 0
            yield here.partition

    def _propose(self, here: _Survey, stride: int, failures: int) -> tuple[Integers, Integers]:
        ranked = np.argsort(here.changes)
        helpful = ranked[: np.count_nonzero(here.changes < 0)]
        rows = self.rng.permutation(helpful[: stride + 2 * failures])[:stride]
        # A row changes its block by way of being fixed, so fix a few that are hardly missed.
        others = ranked[(here.targets[ranked] == FIX) & ~np.isin(ranked, rows)]
        kicked = self.rng.permutation(others[: len(others) // 3])[: 0 if failures else _KICKS]
        rows = np.append(rows, kicked)
        return rows, here.targets[rows]

    def _survey(self, partition: Partition, carried: Integers | None = None) -> _Survey:
        rng, codes, moving = self.rng, partition.codes, partition.moving_rows
        draws = Permutations(partition, DRAWS, int(rng.integers(2**63)))
        permutations = draws.take_rows(np.arange(DRAWS)).astype(np.int32)
        if carried is not None:
            permutations[: len(carried)] = carried
        joiners = rng.permutation(partition.fixed_rows)[:_MOST_JOINERS]
        hosts = codes[draw_partners(self.view.group, _HOSTS, rng)[joiners]]
        sizes = partition.sizes[hosts]
        starts = (np.cumsum(partition.sizes) - partition.sizes)[hosts]
        picks = rng.random((DRAWS, _MEMBERS, *hosts.shape))
        members = np.argsort(codes, kind="stable")[starts + (picks * sizes).astype(np.int64)]
        rows, holders = (part[:, moving] for part in splices(permutations))
        losses = self._losses(
            permutations,
            [rows, np.broadcast_to(joiners[:, None], picks.shape).reshape(DRAWS, -1)],
            [holders, members.reshape(DRAWS, -1)],
        )
        fixing, joining = np.hsplit(losses[:, 1:] - losses[:, :1], [len(moving)])
        # In one draw of `size + 1` the newcomer stays where it is.
        joining = self._bound(joining.reshape(picks.shape).mean(axis=1) * (sizes / (sizes + 1)))
        changes, targets = np.full(len(codes), np.inf), codes.copy()
        changes[moving], targets[moving] = self._bound(fixing), FIX
        changes[joiners] = joining.min(axis=1)
        targets[joiners] = hosts[np.arange(len(joiners)), joining.argmin(axis=1)]
        return _Survey(partition, permutations, losses[:, 0], changes, targets)

    def _losses(self, permutations: Integers, *sides: list[Integers]) -> Floats:
        """The loss of each permutation as it is, and then after each exchange."""
        unchanged = np.zeros((DRAWS, 1), dtype=np.int32)
        first, second = (
            np.hstack([unchanged, *side]).astype(np.int32, order="C") for side in sides
        )

        def measure(start: int) -> Floats:
            part = slice(start, start + _DRAWS_PER_TASK)
            arrays = permutations[part], first[part], second[part]
            return np.exp(-_STEEPNESS * separations_after_swaps(self.view, *arrays))

        return np.concatenate(self.workers.map(measure, range(0, DRAWS, _DRAWS_PER_TASK)))

    def _bound(self, changes: Floats) -> Floats:
        """The mean plus a standard error. Chance, not rounding, orders those that are equal."""
        jitter = REAL_GAIN * (1 + self.rng.random(changes.shape[1:]))
        return changes.mean(axis=0) + changes.std(axis=0) / np.sqrt(DRAWS) + jitter
