"""The functions that every formula can call."""

import functools
import math
from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from patsy import builtins as patsy_builtins

from palmformula._support.arrays import Floats
from palmformula._support.limits import check_design_size


class Categories(NamedTuple):
    """What `C(...)` returns: values to be coded as a factor, whatever their type."""

    values: Any
    contrast: Any
    levels: Any


def _categories(data: Any, contrast: Any = None, levels: Any = None) -> Categories:
    if isinstance(data, Categories):
        return Categories(
            data.values,
            data.contrast if contrast is None else contrast,
            data.levels if levels is None else levels,
        )
    return Categories(data, contrast, levels)


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _on_finite_rows(transform: Callable[..., Any]) -> Callable[..., Floats]:
    """Keep a NaN or an infinity in its own row, where the caller can find and report it."""

    @functools.wraps(transform)
    def transform_finite_rows(x: Any, *args: Any, **options: Any) -> Floats:
        numbers = np.asarray(x, dtype=float)
        by_row = numbers.reshape(len(numbers), -1)
        finite = np.isfinite(by_row).all(axis=1)
        if not finite.any():
            return numbers
        transformed = np.asarray(transform(numbers[finite], *args, **options))
        if finite.all():
            return transformed
        result = np.full((len(numbers), *transformed.shape[1:]), np.nan)
        result[finite] = transformed
        result[np.isinf(by_row).any(axis=1)] = np.inf
        return result

    return transform_finite_rows


def center(x: Floats) -> Floats:
    return standardize(x, rescale=False)


def standardize(x: Floats, center: bool = True, rescale: bool = True, ddof: int = 0) -> Floats:
    # Subtracting a value first leaves a constant column exactly zero, not rounding noise.
    deviations = x - x[0]
    deviations -= deviations.mean(axis=0)
    spread = np.hypot.reduce(deviations) / math.sqrt(max(len(x) - ddof, 1)) if rescale else 1.0
    return (deviations if center else x) / np.where(spread > 0, spread, 1.0)


def poly(x: Floats, degree: int = 1, raw: bool = False) -> Floats:
    """Return polynomials of degrees 1 to `degree`, orthonormal and centred as in R."""
    if x.ndim != 1 or not isinstance(degree, Integral) or degree < 1:
        raise ValueError("poly takes one column and a whole degree from 1, as in poly(x, 2)")
    check_design_size(len(x), degree, "Lower the degree of poly.")
    if raw:
        return x[:, None] ** np.arange(1, degree + 1)
    distinct = len(np.unique(x))
    if degree >= distinct:
        raise ValueError(f"the degree must be below the number of distinct values, {distinct}")
    scaled = standardize(x)
    basis = np.empty((degree + 1, len(x)))
    basis[0] = 1 / math.sqrt(len(x))
    for order in range(1, degree + 1):
        # Arnoldi's recurrence stays accurate where a QR of the raw powers does not.
        vector = scaled * basis[order - 1]
        for _ in range(2):
            vector -= (basis[:order] @ vector) @ basis[:order]
        basis[order] = vector / np.linalg.norm(vector)
    return basis[1:].T


def _check_basis_size(x: Floats, df: Any, knots: Any, degree: Any = 0) -> None:
    width = max(df or 0, degree + np.size(knots))
    check_design_size(len(x), width, "Lower the spline's df or degree.")


def bs(x: Floats, df: Any = None, knots: Any = None, degree: int = 3, *a: Any, **k: Any) -> Any:
    _check_basis_size(x, df, knots, degree)
    return patsy_builtins.bs(x, df, knots, degree, *a, **k)


def cr(x: Floats, df: Any = None, knots: Any = None, *args: Any, **options: Any) -> Any:
    _check_basis_size(x, df, knots)
    return patsy_builtins.cr(x, df, knots, *args, **options)


def cc(x: Floats, df: Any = None, knots: Any = None, *args: Any, **options: Any) -> Any:
    _check_basis_size(x, df, knots)
    return patsy_builtins.cc(x, df, knots, *args, **options)


def _tensor_product(*bases: Floats, **options: Any) -> Any:
    width = math.prod(np.size(basis[0]) for basis in bases)
    check_design_size(len(bases[0]), width, "Lower the df of the splines inside te.")
    return patsy_builtins.te(*bases, **options)


NUMERIC_HELPERS: dict[str, Callable[..., Any]] = {
    "log": _log,
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "sqrt")},
    **{f.__name__: _on_finite_rows(f) for f in (center, standardize, poly, bs, cr, cc)},
    "scale": _on_finite_rows(standardize),
}
HELPERS: dict[str, Callable[..., Any]] = {
    **NUMERIC_HELPERS,
    "C": _categories,
    "factor": _categories,
    "te": _tensor_product,
    **{
        name: getattr(patsy_builtins, name)
        for name in ("I", "Treatment", "Sum", "Helmert", "Diff", "Poly", "ContrastMatrix")
    },
}
MODULES = {"np": np, "pd": pd}
