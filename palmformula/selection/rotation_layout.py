"""Laying units out in tables whose columns rotate, for the power of the closed test."""

from typing import NamedTuple

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula.selection.closed_power import NEGLIGIBLE_SHARE, Goal, closed_power
from palmformula.selection.rotation_criteria import frequency_grams
from palmformula.selection.rotation_search import Swapper
from palmformula.selection.rotation_shapes import Planner, on_grid, power_ceiling
from palmformula.selection.shares import order_by_size, shares_of, steepness_for

__all__ = ["Layout", "lay_out", "power_ceiling", "rotation_power"]

_OPERATIONS, _OPERATIONS_PER_ROW = 3.5e8, 1e5
_MOST_OPERATIONS = 8e8
# The shapes that are tried briefly, each one's part of the work, and how far they may lag.
_PROBES, _PROBE, _MARGIN = 3, 0.1, 0.03
# With more units a probe has too few steps for each to tell more than the shape's promise does.
_MOST_PROBED = 5000


class Layout(NamedTuple):
    """Tables of unit numbers, each m x L, and the closed test's estimated power."""

    tables: list[Integers]
    power: float


def lay_out(
    controls: Floats,
    tested: Floats,
    units: Integers,
    blocks: Integers,
    alpha: float,
    effect: float,
    most_columns: int | None = None,
    effort: float = 1.0,
    one_sided: bool = False,
) -> Layout:
    """Choose tables whose columns rotate independently, each with its own controls' coefficients.

    `controls` and `tested` are orthonormal together. `units` has the T row numbers of each unit,
    and the units of a line share a block. `most_columns` caps the sum of `(L - 1) k`. The power is
    that of `eta` without the part that the rotations fix. Where no layout can reach `alpha`, there
    are no tables.
    """
    goal = Goal(alpha, effect, one_sided)
    blocks = np.unique(blocks, return_inverse=True)[1]
    numbers = np.flatnonzero(np.bincount(blocks)[blocks] > 1)
    if len(numbers) == 0:
        return Layout([], 0.0)
    values, n_controls = _inside_blocks(
        controls[units[numbers]], tested[units[numbers]], blocks[numbers]
    )
    order, blocks, keys = _arranged(values, n_controls, blocks[numbers])
    numbers, values = numbers[order], values[order]

    operations = effort * min(_OPERATIONS + _OPERATIONS_PER_ROW * units.size, _MOST_OPERATIONS)
    widest = (
        np.inf if most_columns is None or not controls.size else most_columns // controls.shape[1]
    )
    planner = Planner(values[..., n_controls:], keys, blocks, n_controls, goal, widest, operations)
    is_probed = len(values) <= _MOST_PROBED and effort >= 1
    shapes = planner.shapes(_MARGIN if is_probed else 0.0)[: _PROBES if is_probed else 1]
    if not shapes:
        return Layout([], 0.0)

    def assess(tables: list[Integers]) -> Layout:
        return Layout(tables, rotation_power(values, n_controls, tables, goal))

    swapper, best = (
        Swapper(values, blocks, n_controls, steepness_for(alpha)),
        Layout(shapes[0].tables, 0.0),
    )
    if len(shapes) > 1:
        probes = [assess(swapper.anneal(shape.tables, _PROBE * operations)) for shape in shapes]
        merits = [
            round(probe.power - shape.price, 6) for probe, shape in zip(probes, shapes, strict=True)
        ]
        best, operations = probes[np.argmax(merits)], operations * (1 - _PROBE * len(shapes))
    final = assess(swapper.anneal(best.tables, operations))
    best = final if final.power > best.power - 1e-6 else best
    return (
        Layout([numbers[table] for table in best.tables], best.power)
        if best.power
        else Layout([], 0.0)
    )


def rotation_power(values: Floats, n_controls: int, tables: list[Integers], goal: Goal) -> float:
    """The power of rotating `tables`, where `values` has each unit's T rows of `[Z, X]`."""
    shares, orders = [], []
    for table in tables:
        length = table.shape[1]
        # Every frequency but L / 2 stands for its conjugate too.
        copies = 1 + (2 * np.arange(1, length // 2 + 1) < length)
        shares.append(shares_of(frequency_grams(values, table), n_controls) * copies[:, None, None])
        orders.append(length)
    return closed_power(np.concatenate(shares), orders, goal)


def _inside_blocks(controls: Floats, tested: Floats, blocks: Integers) -> tuple[Floats, int]:
    """`[Z, X]` less the blocks' means, which never move, with Z orthonormal again; and its k."""
    values = np.concatenate([controls, tested], axis=2)
    sizes, flat = np.bincount(blocks), values.reshape(len(values), -1)
    sums = np.column_stack([np.bincount(blocks, column) for column in flat.T])
    flat -= (sums / np.maximum(sizes, 1)[:, None])[blocks]
    controls, tested = np.split(flat.reshape(-1, values.shape[2]), [controls.shape[2]], axis=1)
    squares, axes = np.linalg.eigh(controls.T @ controls)
    is_kept = squares > NEGLIGIBLE_SHARE
    columns = np.hstack([controls @ (axes[:, is_kept] / np.sqrt(squares[is_kept])), tested])
    return columns.reshape(*values.shape[:2], -1), int(is_kept.sum())


def _arranged(
    values: Floats, n_controls: int, blocks: Integers
) -> tuple[Integers, Integers, Integers]:
    """An order by block and along X that ignores labels and codings; its blocks and its keys."""
    count, depth, width = values.shape
    order = order_by_size(
        values.reshape(-1, width), n_controls, np.arange(count).repeat(depth), count
    )
    _, firsts, blocks = np.unique(blocks[order], return_index=True, return_inverse=True)
    blocks = np.argsort(np.argsort(firsts))[blocks]
    tested = values[order, :, n_controls:].reshape(count, -1)
    # A few power iterations lead towards the direction in which the units differ most.
    projections: Floats = np.random.default_rng(0).standard_normal(len(tested))
    for _ in range(3):
        projections = tested @ (projections @ tested)
        projections /= max(float(np.linalg.norm(projections)), NEGLIGIBLE_SHARE)
    keys = on_grid(projections)
    ranks = np.lexsort((keys, blocks))
    return order[ranks], blocks[ranks], keys[ranks]
