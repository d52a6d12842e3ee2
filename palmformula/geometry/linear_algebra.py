"""Column spaces and residuals that keep their digits, whatever the units and the conditioning."""

import numpy as np
from scipy import linalg

from palmformula._support.arrays import Floats

EPSILON = float(np.finfo(np.float64).eps)

# A unit column this close to the others is a redundant one that was rounded when it was stored.
_REDUNDANT = 1e-12
_SWAMPED = 100 * _REDUNDANT
# Plain arithmetic is used while it cancels no more than this factor.
_HARMLESS_CANCELLATION = 1e3
_HEAD_BITS = 19


class ColumnSpace:
    """The span of a matrix's columns.

    `basis` is orthonormal and spans the stored numbers to working precision, not to precision
    times the condition number: ranks and ties further on depend on that.
    """

    def __init__(self, matrix: Floats) -> None:
        matrix = _without_swamping_offsets(matrix)
        scaled = matrix / column_scales(matrix)
        triangle, order = pivoted_triangle(scaled)
        rank = int(np.count_nonzero(np.abs(np.diag(triangle)) > _REDUNDANT))
        self._columns = scaled[:, order[:rank]]
        inverse = _invert_triangle(triangle[:rank, :rank])
        if np.abs(inverse).max(initial=0.0) > _HARMLESS_CANCELLATION:
            rough = np.add(*_split_product(self._columns, inverse))
        else:
            rough = self._columns @ inverse
        polish = _invert_triangle(np.linalg.cholesky(rough.T @ rough).T)
        self.basis: Floats = rough @ polish
        self._to_coefficients = inverse @ polish

    def residuals(self, vectors: Floats) -> tuple[Floats, Floats]:
        """Return the residuals of the columns, and for each the length that rounding explains."""
        coefficients = self._to_coefficients @ (self.basis.T @ vectors)
        head, tail = _split_product(self._columns, coefficients)
        residuals = (vectors - head) - tail
        residuals -= self.basis @ (self.basis.T @ residuals)
        return residuals, 64 * EPSILON * (column_lengths(vectors) + column_lengths(coefficients))


def orthonormal_basis(matrix: Floats) -> Floats:
    """Return orthonormal columns with the span of `matrix`, whatever its rank and units."""
    return ColumnSpace(matrix).basis


def column_lengths(matrix: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->j", matrix, matrix))


def column_scales(matrix: Floats) -> Floats:
    """Return powers of two near the columns' lengths; dividing by them rounds nothing."""
    peaks = _power_of_two(np.abs(matrix).max(axis=0, initial=0.0))
    return peaks * _power_of_two(column_lengths(matrix / peaks))


def pivoted_triangle(matrix: Floats) -> tuple[Floats, np.ndarray]:
    """Return R and the column order of a QR factorisation with pivoting."""
    if matrix.size == 0:
        return np.empty((0, 0)), np.arange(0)
    _, triangle, order = linalg.qr(matrix, mode="raw", pivoting=True, check_finite=False)
    return triangle, order


def _without_swamping_offsets(matrix: Floats) -> Floats:
    """Shift columns such as nanosecond times, which would pass for a second intercept.

    The subtraction is exact, and keeps the span if the other columns span the constant.
    """
    low, high = matrix.min(axis=0, initial=np.inf), matrix.max(axis=0, initial=-np.inf)
    half_range, level = high / 2 - low / 2, np.abs(high)
    swamped = (half_range > 8 * EPSILON * level) & (half_range < _SWAMPED * level)
    if swamped.any():
        residuals, rounding = ColumnSpace(matrix[:, ~swamped]).residuals(np.ones((len(matrix), 1)))
        if column_lengths(residuals) <= rounding:
            return matrix - np.where(swamped, low, 0.0)
    return matrix


def _invert_triangle(triangle: Floats) -> Floats:
    return linalg.lapack.dtrtri(triangle)[0] if triangle.size else triangle


def _power_of_two(values: Floats) -> Floats:
    return np.ldexp(0.5, np.frexp(values)[1])


def _split_product(left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return `left @ right` as an exact head plus a small tail, for 19 more bits than usual.

    The heads hold so few bits that BLAS sums their products without rounding.
    """
    left_head, right_head = _leading_bits(left, axis=1), _leading_bits(right, axis=0)
    tail = left_head @ (right - right_head) + (left - left_head) @ right
    return left_head @ right_head, tail


def _leading_bits(matrix: Floats, axis: int) -> Floats:
    peaks = np.abs(matrix).max(axis=axis, keepdims=True, initial=0.0)
    unit = _power_of_two(peaks) * 2.0 ** (1 - _HEAD_BITS)
    return np.rint(matrix / unit) * unit
