"""The shapes of the tables to try: how long the lines are, and how many lines make a table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from palmformula._support.arrays import Floats, Integers
from palmformula.selection.closed_power import NEGLIGIBLE_SHARE, Goal
from palmformula.selection.rotation_criteria import rough_cost
from palmformula.selection.shares import steepness_for

_LENGTHS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 16, 20, 30, 40, 60, 100)
_MOST_DF = 300
# The part of a random layout's loss that annealing leaves: at best, and at worst after long.
_LEAST_LEFT, _USUALLY_LEFT = 0.005, 0.008
# Power given up for each doubling of a closure that already takes this many operations.
_HEAVY_CLOSURE, _PRICE_OF_DOUBLING = 3e8, 0.003
# The power that a test with just one rejected element loses to one with very many.
_COARSENESS = 0.04
_GRID = 2.0**20


class Shape(NamedTuple):
    """A starting layout, the power expected of it after annealing, and the price of its closure."""

    tables: list[Integers]
    promise: float
    price: float


def power_ceiling(
    n_rows: int, k: int, d: int, alpha: float, effect: float, one_sided: bool = False
) -> float:
    """An optimistic power for layouts of `n_rows` rows with `k` moving controls and `d` tested."""
    # The orders of cycles whose product reaches 1 / alpha sum to at least e log(1 / alpha).
    if n_rows < (k + 1) * math.e * -math.log(alpha):
        return 0.0
    height = _best_height(n_rows, k, d, alpha, _LEAST_LEFT)
    kept = 1 - _LEAST_LEFT * k / (height - k)
    return _f_power(kept, n_rows / height, d, Goal(alpha, effect, one_sided)) + 0.01


def _best_height(n_rows: float, k: int, d: int, alpha: float, left: float) -> float:
    """The rows `m` of a table that minimise the loss `left k / (m - k) + a / (2 df)`."""
    return k + max(math.sqrt(2 * left * k * n_rows / steepness_for(alpha)), d)


def _f_power(kept: float, df: float, d: int, goal: Goal) -> float:
    """The power of an F-test that keeps a part of the information, `df` for each tested column."""
    level, residual_df = min(goal.alpha * (1 + goal.one_sided), 0.99), d * (df - 1)
    if level <= 0 or residual_df < 0.5 or kept <= 0:
        return 0.0
    critical = special.fdtri(d, residual_df, 1 - level)
    missed = special.ncfdtr(d, residual_df, kept * goal.effect**2, critical)
    return 1.0 if math.isnan(missed) else float(1 - missed)


@dataclass(frozen=True, eq=False)
class Planner:
    """Proposes shapes for units sorted by block.

    `tested` has each unit's T x d values, and `keys` their projections on a leading direction.
    `widest` caps the sum of `L - 1` over the tables, and `operations` is the work of the annealing.
    """

    tested: Floats
    keys: Integers
    blocks: Integers
    n_controls: int
    goal: Goal
    widest: float
    operations: float

    def shapes(self, margin: float) -> list[Shape]:
        """The best shape for each length of line, best first, down to `margin` below the best."""
        shapes: list[Shape] = []
        floor, longest = 0.0, np.bincount(self.blocks).max()
        for length in sorted({min(length, longest) for length in _LENGTHS} - {1}):
            stacks = list(self._lines(length))
            if not stacks or stacks[0].shape[1] < length:
                continue
            cells = sum(stack.size for stack in stacks)
            ideal = [np.full(len(stack), stack.shape[1] / cells) for stack in stacks]
            if self._divide(stacks, ideal)[0] - self._price(length) < floor:
                continue
            stacks = [self._balanced(stack) for stack in stacks]
            energies = [self._energies(stack) for stack in stacks]
            promise, counts = self._divide(stacks, energies)
            if promise > 0:
                tables = [
                    table
                    for parts in zip(stacks, energies, counts, strict=True)
                    for table in _dealt(*parts)
                ]
                shapes.append(Shape(tables, promise, self._price(length)))
                floor = max(floor, promise - shapes[-1].price - margin)
        shapes.sort(key=lambda shape: round(shape.price - shape.promise, 6))
        return [shape for shape in shapes if shape.promise - shape.price >= floor or floor == 0]

    def _lines(self, longest: int) -> Iterator[Integers]:
        """Lines as long as their blocks allow, by length, wherever there are enough for a table."""
        _, depth, width = self.tested.shape
        sizes = np.bincount(self.blocks)
        starts = np.cumsum(sizes) - sizes
        for length in range(longest, 1, -1):
            counts = sizes // length
            if counts.sum() * depth < self.n_controls + width:
                continue
            homes = np.repeat(np.arange(len(sizes)), counts)
            places = np.arange(len(homes)) - np.repeat(np.cumsum(counts) - counts, counts)
            yield (starts[homes] + places)[:, None] + counts[homes, None] * np.arange(length)
            starts, sizes = starts + counts * length, sizes - counts * length

    def _balanced(self, lines: Integers) -> Integers:
        """Even out the lines' sums, which rotations cannot test, by the rearrangement algorithm.

        Each column in turn is ordered against the sum of the others, inside each block.
        """
        homes, length = self.blocks[lines[:, 0]] * 2**40, lines.shape[1]
        cells = lines.ravel()
        shuffled = np.lexsort((np.random.default_rng(0).random(len(cells)), self.blocks[cells]))
        lines = cells[shuffled].reshape(lines.shape)
        sums = self.keys[lines].sum(axis=1)
        for column in [*range(length)] * 2:
            units = lines[:, column].copy()
            sums -= self.keys[units]
            ranked = units[np.argsort(homes - self.keys[units], kind="stable")]
            lines[np.argsort(homes + sums, kind="stable"), column] = ranked
            sums += self.keys[lines[:, column]]
        return lines

    def _energies(self, lines: Integers) -> Floats:
        """The part of the tested columns that varies along each line."""
        values = self.tested[lines]
        values -= values.mean(axis=1, keepdims=True)
        return np.einsum("ijtc,ijtc->i", values, values) / self.tested.shape[-1]

    def _divide(self, stacks: list[Integers], energies: list[Floats]) -> tuple[float, list[int]]:
        """The best promise, and the number of tables that each stack of lines then makes."""
        count, depth, width = self.tested.shape
        k, length = self.n_controls, stacks[0].shape[1]
        sweeps = self.operations / rough_cost(length, depth, k, width) / count
        left = _USUALLY_LEFT + (1 + sweeps / 1.5) ** -0.8
        n_lines = sum(map(len, stacks))
        height = _best_height(n_lines * depth * (length - 1), k, width, self.goal.alpha, left)
        most = min(self.widest, _MOST_DF) // (length - 1)
        middle = min(n_lines * depth / height, n_lines, most)
        best: tuple[float, list[int]] = (0.0, [])
        for total in sorted(
            {
                round(middle * factor) + step
                for factor, step in [(0.7, -1), (1, -1), (1, 0), (1, 1), (1.3, 2)]
            }
        ):
            counts = [max(round(total * len(stack) / n_lines), 1) for stack in stacks]
            columns = sum(n * (stack.shape[1] - 1) for n, stack in zip(counts, stacks, strict=True))
            if total > 0 and columns <= self.widest:
                promise = self._promise(stacks, energies, counts, left)
                best = (promise, counts) if promise > best[0] + 1e-6 else best
        return best

    def _promise(
        self, stacks: list[Integers], energies: list[Floats], counts: list[int], left: float
    ) -> float:
        """An F-test's power, at the level that the tables which carry the tested columns attain."""
        _, depth, width = self.tested.shape
        kept, squares, size = 0.0, 0.0, 1
        for stack, energy, count in zip(stacks, energies, counts, strict=True):
            spare = len(stack) * depth / count - self.n_controls
            if count > len(stack) or spare < width - 0.01:
                return 0.0
            if energy.sum() > NEGLIGIBLE_SHARE:
                share = energy.sum() / (1 + left * self.n_controls / spare)
                carriers = min(count, round(energy.sum() ** 2 / (energy @ energy) + 0.01))
                kept += share
                squares += share**2 / (carriers * (stack.shape[1] - 1))
                size *= stack.shape[1] ** carriers
        size = min(size // (2 if stacks[0].shape[1] == 2 and not self.goal.one_sided else 1), 10**9)
        rejected = math.floor(self.goal.alpha * size + 1e-9)
        if rejected == 0:
            return 0.0
        goal = self.goal._replace(alpha=rejected / size)
        return _f_power(kept, kept**2 / squares, width, goal) * (1 - _COARSENESS / rejected)

    def _price(self, length: int) -> float:
        """The power worth giving up to avoid factorising tables with lines so long."""
        count, depth, _ = self.tested.shape
        operations = count * depth * ((length - 1) * self.n_controls) ** 2
        return _PRICE_OF_DOUBLING * math.log2(1 + operations / _HEAVY_CLOSURE)


def on_grid(values: Floats) -> Integers:
    """Whole numbers in proportion to `values`, so that rounding cannot order those that tie."""
    return np.rint(values * (_GRID / math.e / max(np.abs(values).max(), 1e-6))).astype(np.int64)


def _dealt(lines: Integers, energies: Floats, count: int) -> list[Integers]:
    """Deal the lines to `count` tables, back and forth from the strongest down."""
    ranked = lines[np.argsort(-on_grid(energies), kind="stable")]
    rounds, seats = np.divmod(np.arange(len(lines)), count)
    seats = np.where(rounds % 2, count - 1 - seats, seats)
    return [ranked[seats == seat] for seat in range(count)]
