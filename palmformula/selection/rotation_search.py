"""Annealing of the units' places in tables of given shapes."""

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula.selection.annealing import schedule
from palmformula.selection.partners import Partners
from palmformula.selection.rotation_criteria import exact_cost, rough_cost
from palmformula.selection.rotation_walk import start, tables_of, walk

_FIRST_TEMPERATURE = 0.1
_STEPS_PER_PAIR = 50
# The exact criterion's part of the work, if that gives each unit so many swaps; and its warmth.
_EXACT_PART, _FEWEST_SWEEPS, _POLISH = 0.5, 5, 0.4


class Swapper:
    """Swaps of two units in one block.

    `values` has each unit's T rows of `[Z, X]`. The units are sorted by block, and then by X.
    """

    def __init__(self, values: Floats, blocks: Integers, n_controls: int, steepness: float) -> None:
        self._values, self._n_controls, self._steepness = values, n_controls, steepness
        # A swap disturbs the criterion as much through X as through all the controls together.
        scales = np.where(np.arange(values.shape[2]) < n_controls, max(n_controls, 1) ** -0.5, 1.0)
        self._partners = Partners((values * scales).reshape(len(values), -1), blocks)

    def anneal(self, tables: list[Integers], operations: float) -> list[Integers]:
        """Tables of the same shapes, annealed on the rough criterion and then on the exact one."""
        count, depth, width = self._values.shape
        longest = max(table.shape[1] for table in tables)
        shape = longest, depth, self._n_controls, width - self._n_controls
        exact = _EXACT_PART * operations
        if exact < _FEWEST_SWEEPS * count * exact_cost(*shape):
            return self._cool(tables, operations, rough_cost(*shape), is_exact=False)
        tables = self._cool(tables, operations - exact, rough_cost(*shape), is_exact=False)
        return self._cool(tables, exact, exact_cost(*shape), is_exact=True)

    def _cool(
        self, tables: list[Integers], operations: float, cost: float, is_exact: bool
    ) -> list[Integers]:
        count = len(self._values)
        walker = start(self._values, tables, self._n_controls, self._steepness, is_exact)
        steps = int(min(operations / cost, _STEPS_PER_PAIR * count**2))
        rng, temperature = np.random.default_rng(0), np.array([_FIRST_TEMPERATURE / count])
        for rules in schedule(steps, count, cost, rng, _POLISH if is_exact else 1.0):
            walk(walker, self._partners.draw(len(rules), rng), rules, temperature)
        return tables_of(walker)
