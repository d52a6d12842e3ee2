"""Vector arithmetic for the kernels, whose matrices are too small for BLAS and for plain loops.

At a few dozen columns both spend most of their time getting started. These operations are written
out in place, eight numbers at a time, and LLVM fits them to the processor. The Python body of each
says what it computes, and is what runs under `NUMBA_DISABLE_JIT=1`.

Like `zip`, they stop at the shortest operand. They are quickest on rows from `workspace`.
"""

import math

import numpy as np

from palmformula._support import instructions
from palmformula._support.arrays import Floats
from palmformula._support.instructions import BYTES, LANES, written_as


def whole_lanes(length: int) -> int:
    return -(-length // LANES) * LANES


def workspace(*shape: int) -> Floats:
    """Return zeros whose rows start on cache lines, and are lengthened to whole lanes."""
    shape = (*shape[:-1], whole_lanes(shape[-1]))
    memory = np.zeros(math.prod(shape) + LANES)
    start = -(memory.ctypes.data // BYTES) % LANES
    return memory[start : start - LANES].reshape(shape)


def padded(matrix: Floats) -> Floats:
    """Return a copy in a workspace."""
    copy = workspace(*matrix.shape)
    copy[:, : matrix.shape[1]] = matrix
    return copy


@written_as(instructions.dot, returns_number=True)
def dot(left: Floats, right: Floats) -> float:
    left, right = _zipped(left, right)
    return np.dot(left, right)


@written_as(instructions.dot, returns_number=True)
def dot_of_differences(left: Floats, left_less: Floats, right: Floats, right_less: Floats) -> float:
    left, left_less, right, right_less = _zipped(left, left_less, right, right_less)
    return np.dot(left - left_less, right - right_less)


@written_as(instructions.set_sum)
def set_multiple(out: Floats, weight: float, row: Floats) -> None:
    out, row = _zipped(out, row)
    out[:] = weight * row


@written_as(instructions.add_sum)
def add_multiple(out: Floats, weight: float, row: Floats) -> None:
    out, row = _zipped(out, row)
    out += weight * row


@written_as(instructions.set_sum)
def set_sum(out: Floats, weight: float, row: Floats, other_weight: float, other: Floats) -> None:
    out, row, other = _zipped(out, row, other)
    out[:] = weight * row + other_weight * other


@written_as(instructions.set_product, strided=2)
def set_product(out: Floats, weight: float, left: Floats, right: Floats) -> None:
    """`out = weight * left @ right`. Of all operands here, only `left` may be strided."""
    part, product = _product(out, left, right)
    part[:] = weight * product


@written_as(instructions.add_product, strided=2)
def add_product(out: Floats, weight: float, left: Floats, right: Floats) -> None:
    """`out += weight * left @ right`, where `out` and `left` are both matrices or both rows."""
    part, product = _product(out, left, right)
    part += weight * product


def _zipped(*rows: Floats) -> list[Floats]:
    """A matrix counts as one long row."""
    length = min(row.size for row in rows)
    return [row.reshape(-1)[:length] for row in rows]


def _product(out: Floats, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    out, left = np.atleast_2d(out, left)
    n_rows, n_columns = min(len(out), len(left)), min(out.shape[1], right.shape[1])
    inner = min(left.shape[1], len(right))
    return out[:n_rows, :n_columns], left[:n_rows, :inner] @ right[:inner, :n_columns]
