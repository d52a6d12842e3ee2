"""Branch and bound: show that no direction in some boxes has a count above a target.

A draw *survives* in a box if its half-space meets the box, so the survivors bound the count there.
A half-space stays valid in every part of its box. Parts are therefore halved on the same
half-spaces for a while, at one subtraction for each draw, before new ones are taken.
"""

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled
from palmformula.geometry.maximum.cones import LANES, Cones, Singles, apply, rough_count
from palmformula.geometry.maximum.planes import enclose

# A box this narrow, relative to its centre, is taken for a point.
_NARROWEST = 2.0**-13
_MOST_HALVINGS = 12
# Work is counted in draws tested in a halving. These are the other steps' costs in that unit.
_HALVING_OVERHEAD, _ENCLOSING_OVERHEAD, _ENCLOSING_ENTRY = 64, 128, 1.0
_ZERO, _ONE = np.float32(0), np.float32(1)


@compiled
def clear(
    cones: Cones, boxes: Floats, target: int, allowance: float
) -> tuple[Floats, float, int, Floats]:
    """Drop boxes, from the last, in which at most `target` draws can count.

    Return the boxes that are left, the work done, and the largest count met, with its direction.
    Stop once the allowance is spent or that count is above the target.
    """
    stack = [(boxes[i], cones.table, cones.size) for i in range(len(boxes))]
    work, most, worst = 0.0, -1, boxes[0, 0]
    while stack and work < allowance and most <= target:
        box, table, size = stack.pop()
        near = Cones(table, size, cones.tested, cones.two_sided, cones.cos, cones.sin, cones.tie)
        image, lengths = apply(table, cones.tested, box[0])
        count = rough_count(near, image, lengths)
        slopes, tops = enclose(near, box, image, lengths)
        survivors = _survivors(tops, size)
        work += _ENCLOSING_ENTRY * table.shape[0] * table.shape[1] * (size + _ENCLOSING_OVERHEAD)
        if box[1].max() < _NARROWEST * np.abs(box[0]).max():
            count = len(survivors)
        if count > most:
            most, worst = count, box[0]
        if len(survivors) <= target:
            continue
        if count > target:
            stack.append((box, table, size))
            break
        parts, effort = _halve(box, slopes, tops, survivors, target, count)
        work += effort
        if parts:
            kept = _gather(table, cones.tested, survivors)
            work += 2 * table.shape[0] * table.shape[1] * len(survivors)
            for part in parts:
                stack.append((part, kept, len(survivors)))
    left = np.empty((len(stack), 2, boxes.shape[2]))
    for i in range(len(stack)):
        left[i] = stack[i][0]
    return left, work, most, worst.copy()


@compiled
def _survivors(tops: Singles, size: int) -> Integers:
    survivors, found = np.empty(size, np.uint32), 0
    for g in range(size):
        survivors[found] = g
        found += int(not tops[g] < _ZERO)
    return survivors[:found]


@compiled
def _gather(table: Singles, tested: int, draws: Integers) -> Singles:
    columns, height, _ = table.shape
    kept = np.zeros((columns, height, -(-len(draws) // LANES) * LANES), np.float32)
    for column in range(columns):
        for row in range(2 * tested + column):
            for i in range(len(draws)):
                kept[column, row, i] = table[column, row, draws[i]]
    return kept


@compiled
def _halve(
    box: Floats, slopes: Singles, tops: Singles, survivors: Integers, target: int, central: int
) -> tuple[list[Floats], int]:
    """Halve the box again and again on fixed half-spaces. Return the parts that need new ones.

    `levels[2 * depth + side]` holds the tops in one half of the part being halved at `depth - 1`.
    """
    axes, widths = _plan(box)
    steps, levels, certain = _undecided(box, slopes, tops, survivors)
    room = target - certain
    dimension = box.shape[1] - 1
    crowded = room + target - central
    parts = [box for _ in range(0)]
    # A part is its path from the box: a leading 1, then a bit for each side taken.
    pending = np.empty((_MOST_HALVINGS + 2, 3), np.int64)
    pending[0, 0], pending[0, 1], pending[0, 2] = 1, 0, len(survivors) - certain
    waiting, halvings = 1, 0
    deepest = min(_MOST_HALVINGS, 2 * dimension + 2)
    while waiting:
        waiting -= 1
        path, depth, count = pending[waiting, 0], pending[waiting, 1], pending[waiting, 2]
        if depth == deepest or (depth >= dimension and count > crowded):
            parts.append(_part(box, axes, widths, path, depth))
            continue
        row, width = 2 * depth + (path & 1), np.float32(widths[depth])
        lower, upper = _split(levels, row, 2 * depth + 2, steps, axes[depth], width)
        halvings += 1
        for side in range(2):
            count = upper if side else lower
            pending[waiting, 0], pending[waiting, 1] = 2 * path + side, depth + 1
            pending[waiting, 2] = count
            waiting += int(count > room)
    return parts, (halvings + 32) * (levels.shape[1] + _HALVING_OVERHEAD)


@compiled
def _split(
    levels: Singles, parent: int, child: int, steps: Singles, axis: int, width: np.float32
) -> tuple[int, int]:
    """Count the survivors in each half. A top falls by `|slope| * width` in the downhill one."""
    lower, upper = _ZERO, _ZERO
    for g in range(levels.shape[1]):
        top, step = levels[parent, g], width * steps[axis, g]
        low = top - (step if step > _ZERO else _ZERO)
        high = top + (step if step < _ZERO else _ZERO)
        levels[child, g], levels[child + 1, g] = low, high
        lower += _ZERO if low < _ZERO else _ONE
        upper += _ZERO if high < _ZERO else _ONE
    return int(lower), int(upper)


@compiled
def _undecided(
    box: Floats, slopes: Singles, tops: Singles, survivors: Integers
) -> tuple[Singles, Singles, int]:
    """Set aside the survivors whose half-space holds the whole box, and pack the others."""
    bottoms = tops.copy()
    for axis in range(box.shape[1]):
        width = np.float32(2 * box[1, axis])
        for g in range(len(tops)):
            bottoms[g] -= width * abs(slopes[axis + 1, g])
    draws, found = np.empty_like(survivors), 0
    for g in survivors:
        draws[found] = g
        found += int(bottoms[g] < _ZERO)
    padded = -(-found // LANES) * LANES
    steps = np.zeros((box.shape[1], padded), np.float32)
    levels = np.empty((2 * _MOST_HALVINGS + 2, padded), np.float32)
    levels[1] = -_ONE
    for i in range(found):
        levels[1, i] = tops[draws[i]]
    for axis in range(box.shape[1]):
        for i in range(found):
            steps[axis, i] = slopes[axis + 1, draws[i]]
    return steps, levels, len(survivors) - found


@compiled
def _plan(box: Floats) -> tuple[Integers, Floats]:
    """Return the axis to halve at each depth, always the widest, and its half-width before."""
    axes, widths = np.empty(_MOST_HALVINGS, np.int64), np.empty(_MOST_HALVINGS)
    current = box[1].copy()
    for depth in range(_MOST_HALVINGS):
        axis = np.argmax(current)
        axes[depth], widths[depth] = axis, current[axis]
        current[axis] /= 2
    return axes, widths


@compiled
def _part(box: Floats, axes: Integers, widths: Floats, path: int, depth: int) -> Floats:
    part = box.copy()
    for level in range(depth):
        side = (path >> (depth - 1 - level)) & 1
        part[0, axes[level]] += (side - 0.5) * widths[level]
        part[1, axes[level]] = widths[level] / 2
    return part
