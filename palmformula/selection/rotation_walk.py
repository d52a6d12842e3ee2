"""The walk of swaps between the tables' cells, under either criterion."""

from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled
from palmformula.selection.annealing import accepts
from palmformula.selection.closed_power import Hermitians
from palmformula.selection.rotation_criteria import (
    exact_criterion,
    rough_criterion,
    shift_correlations,
    shift_grams,
    states_of,
)

# The weight that Wishart matrices imply for the controls starves the other terms of the criterion.
_WEIGHT = 0.15


class Walker(NamedTuple):
    """A layout under way. The cells run line by line, and end with those of the units left out."""

    homes: Integers  # each unit's cell
    placed: Floats  # each cell's T rows of [Z, X]
    owners: Integers  # each cell's table, or -1
    positions: Integers  # each cell's column
    lengths: Integers
    states: Floats
    weights: Floats
    waves: Hermitians
    n_controls: int
    steepness: float
    is_exact: bool


def start(
    values: Floats, tables: list[Integers], n_controls: int, steepness: float, is_exact: bool
) -> Walker:
    """A walker at `tables`, where `values` has each unit's T rows of `[Z, X]`."""
    count, depth, width = values.shape
    heights, lengths = np.array([table.shape for table in tables]).T.copy()
    cells = np.concatenate([table.ravel() for table in tables])
    occupants = np.append(cells, np.flatnonzero(np.bincount(cells, minlength=count) == 0))
    owners, positions = np.full(count, -1), np.zeros(count, dtype=np.int64)
    owners[: len(cells)] = np.repeat(np.arange(len(tables)), heights * lengths)
    positions[: len(cells)] = np.concatenate(
        [np.indices(table.shape)[1].ravel() for table in tables]
    )
    weights = np.full((len(tables), width), steepness / 2)
    spare = np.maximum(heights * depth - n_controls, 1)
    weights[:, :n_controls] = (_WEIGHT * count * depth / spare)[:, None]
    orders = np.maximum(np.arange(lengths.max() + 1), 1)[:, None]
    waves = np.exp(-2j * np.pi * np.arange(lengths.max()) / orders) / np.sqrt(orders)
    states = states_of(values, tables, n_controls, is_exact)
    layout = np.argsort(occupants), values[occupants], owners, positions, lengths
    return Walker(*layout, states, weights, waves, n_controls, float(steepness), is_exact)


def tables_of(walker: Walker) -> list[Integers]:
    occupants = np.argsort(walker.homes)
    ends = np.cumsum(np.bincount(walker.owners[walker.owners >= 0]))
    parts = np.split(occupants, ends)[:-1]
    return [part.reshape(-1, length) for part, length in zip(parts, walker.lengths, strict=True)]


@compiled
def walk(walker: Walker, pairs: Integers, rules: Floats, temperature: Floats) -> Floats:
    """Try to swap each pair of units, and return each table's criterion."""
    homes, placed, owners, positions, lengths, states, weights, waves, k, steepness, is_exact = (
        walker
    )
    _, depth, width = placed.shape
    trial = np.empty((2, states.shape[1], states.shape[2], width))
    change, sums, scratch = (
        np.empty((depth, width)),
        np.empty(width),
        np.empty((width + 1, width), np.complex128),
    )
    values, tried = np.empty(len(lengths)), np.empty(2)

    def judge(stack: Floats, slot: int, table: int) -> float:
        if is_exact:
            return exact_criterion(stack, slot, lengths[table], k, steepness, scratch)
        return rough_criterion(stack, slot, lengths[table], weights, table, sums)

    for table in range(len(lengths)):
        values[table] = judge(states, table, table)
    for step in range(len(pairs)):
        unit, partner = pairs[step, 0], pairs[step, 1]
        # In this order only the second cell can be outside the tables.
        cells = min(homes[unit], homes[partner]), max(homes[unit], homes[partner])
        tables = owners[cells[0]], owners[cells[1]]
        if unit == partner or tables[0] < 0:
            continue
        n_tables = 2 if tables[1] > tables[0] else 1
        for slot in range(n_tables):
            _copy(states, tables[slot], trial, slot)
        for row in range(depth):
            for column in range(width):
                change[row, column] = placed[cells[1], row, column] - placed[cells[0], row, column]
        for side in range(2):
            cell, slot = cells[side], min(side, n_tables - 1)
            length = lengths[tables[side]] if tables[side] >= 0 else 0
            if is_exact:
                shift_grams(
                    trial, slot, placed, cell, positions[cell], length, change, waves, scratch
                )
            else:
                shift_correlations(trial, slot, placed, cell, positions[cell], length, change)
            _add_and_negate(placed, cell, change)
        gain = 0.0
        for slot in range(n_tables):
            tried[slot] = judge(trial, slot, tables[slot])
            gain += tried[slot] - values[tables[slot]]
        if accepts(gain, rules, step, temperature):
            homes[unit], homes[partner] = homes[partner], homes[unit]
            for slot in range(n_tables):
                values[tables[slot]] = tried[slot]
                _copy(trial, slot, states, tables[slot])
        else:
            _add_and_negate(placed, cells[1], change)
            _add_and_negate(placed, cells[0], change)
    return values


@compiled
def _copy(source: Floats, number: int, target: Floats, slot: int) -> None:
    for i in range(source.shape[1]):
        for j in range(source.shape[2]):
            for column in range(source.shape[3]):
                target[slot, i, j, column] = source[number, i, j, column]


@compiled
def _add_and_negate(placed: Floats, cell: int, change: Floats) -> None:
    """Add the change to one cell of a swap, and make it that of the other."""
    for row in range(placed.shape[1]):
        for column in range(placed.shape[2]):
            placed[cell, row, column] += change[row, column]
            change[row, column] = -change[row, column]
