"""Branch and bound: show that no plausible direction in some boxes has a count above a target.

A draw *survives* in a box if its half-space meets the box, so the survivors bound the count there.
No box has a coordinate of both signs.
"""

import math

import numpy as np

from palmformula._support.arrays import Floats, Integers
from palmformula._support.compilation import compiled, step
from palmformula.geometry.maximum.cones import LANES, Cones, Singles, apply, rough_count
from palmformula.geometry.maximum.halving import depth_in_ball, halve
from palmformula.geometry.maximum.planes import enclose

# A box this narrow, relative to its centre, is taken for a point.
_NARROWEST = 2.0**-13
# Work is counted in draws tested in a halving. These give an enclosing's cost in that unit.
_ENCLOSING_OVERHEAD, _ENCLOSING_ENTRY, _GATHERING_ENTRY = 128, 1.3, 2.0


@compiled
def clear(
    cones: Cones, boxes: Floats, target: int, allowance: float
) -> tuple[Floats, float, int, Floats]:
    """Drop boxes, from the last, in which at most `target` draws can count.

    Return the boxes that are left, the work done, and the largest count met, with its direction.
    Stop once the allowance is spent or that count is above the target.
    """
    stack = [(boxes[i], cones.table, cones.size) for i in range(len(boxes))]
    entries = cones.table.shape[0] * cones.table.shape[1]
    work, most, worst = 0.0, -1, boxes[0, 0]
    while len(stack) and work < allowance and most <= target:
        box, table, size = stack.pop()
        if not _trim(box, cones.radius):
            continue
        near = Cones(table, size, *cones[2:])
        image, lengths = apply(table, cones.tested, box[0])
        central = rough_count(near, image, lengths)
        slopes, tops = enclose(near, box, image, lengths)
        survivors = _survivors(tops, size)
        work += _ENCLOSING_ENTRY * entries * (size + _ENCLOSING_OVERHEAD)
        met = _count_met(box, cones.radius, central, len(survivors))
        if met > most:
            most, worst = met, box[0]
        if len(survivors) <= target:
            continue
        if met > target:
            stack.append((box, table, size))
            break
        parts, effort = halve(box, cones.radius, slopes, tops, survivors, target, central)
        work += effort
        if len(parts):
            kept = _gather(table, cones.tested, survivors)
            work += _GATHERING_ENTRY * entries * len(survivors)
            for i in range(len(parts)):
                stack.append((parts[i], kept, len(survivors)))
    left = np.empty((len(stack), 2, boxes.shape[2]))
    for i in range(len(stack)):
        box = stack[i][0]
        for axis in range(box.shape[1]):
            left[i, 0, axis], left[i, 1, axis] = box[0, axis], box[1, axis]
    return left, work, most, worst


@step
def _trim(box: Floats, radius: float) -> bool:
    """Cut off the ends of the box that hold nothing plausible. Say whether anything is left."""
    depth = depth_in_ball(box, radius)
    if depth < 0:
        return False
    for axis in range(box.shape[1] - 1):
        inner = abs(box[0, axis]) - box[1, axis]
        width = (math.sqrt(depth + inner * inner) - inner) / 2
        if width < box[1, axis]:
            box[0, axis], box[1, axis] = math.copysign(inner + width, box[0, axis]), width
    return True


@step
def _count_met(box: Floats, radius: float, central: int, surviving: int) -> int:
    """Return a count that no halving of the box can bring the bound below."""
    squares, widest, last = 0.0, 0.0, box.shape[1] - 1
    for axis in range(last + 1):
        squares += box[0, axis] * box[0, axis]
        widest = max(widest, box[1, axis])
    if widest < _NARROWEST * math.sqrt(squares):
        return surviving
    return central if squares <= (1 + radius * radius) * box[0, last] * box[0, last] else 0


@compiled
def _survivors(tops: Singles, size: int) -> Integers:
    survivors, found = np.empty(size, np.uint32), 0
    for g in range(size):
        survivors[found] = g
        found += int(not tops[g] < 0)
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
