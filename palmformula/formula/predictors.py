"""Decide whether an evaluated variable is numeric or a factor, and give its columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from patsy.contrasts import code_contrast_matrix

from palmformula._support.arrays import Floats, Integers
from palmformula.formula.evaluation import Evaluated
from palmformula.formula.variables import Variable
from palmformula.tables.columns import as_numbers, clean, is_quantity, refuse_infinite
from palmformula.tables.disguises import refuse_disguised_numbers
from palmformula.tables.levels import find_levels


@dataclass(frozen=True)
class Numeric:
    """Columns, with the suffix that each adds to the variable's name."""

    columns: Floats
    suffixes: list[str]


@dataclass(frozen=True)
class Factor:
    variable: Variable
    codes: Integers
    levels: list[Any]
    contrast: Any = None

    def coded(self, full: bool) -> Numeric:
        """Return columns that span the constant too if `full`, and otherwise leave it out."""
        if self.contrast is None or len(self.levels) == 1:
            # patsy's default, without its levels-by-levels matrix.
            kept = np.arange(0 if full else 1, len(self.levels))
            suffixes = [f"[{'' if full else 'T.'}{self.levels[level]}]" for level in kept]
            return Numeric((self.codes[:, None] == kept).astype(np.float64), suffixes)
        try:
            contrast = code_contrast_matrix(full, self.levels, self.contrast)
            matrix = np.asarray(contrast.matrix, dtype=np.float64)
            if len(matrix) != len(self.levels) or not np.isfinite(matrix).all():
                raise ValueError("it needs one row of finite numbers for each level")
        except Exception as error:
            raise self.variable.token.error(
                f"The contrast does not fit the levels in the rows used, {self.levels[:10]} "
                f"({error}). Give one such as Sum or Treatment(level)."
            ) from error
        return Numeric(matrix[self.codes], list(contrast.column_suffixes))


def as_numeric(variable: Variable, result: Evaluated, index: pd.Index, notes: list[str]) -> Numeric:
    columns = np.empty((len(index), len(result.vectors)))
    for position, (suffix, values) in enumerate(result.vectors.items()):
        columns[:, position] = as_numbers(clean(values), variable.label + suffix, notes)
    if variable.code is not None:
        refuse_infinite(columns, variable.label, index)
    return Numeric(columns, list(result.vectors))


def as_response(variable: Variable, result: Evaluated, index: pd.Index, notes: list[str]) -> Floats:
    if result.categories or len(result.vectors) > 1:
        raise variable.token.error(
            "The response must be one column of numbers, not a factor or a matrix. "
            "palm_screen tests many responses."
        )
    return as_numeric(variable, result, index, notes).columns[:, 0]


def as_predictor(
    variable: Variable, result: Evaluated, index: pd.Index, notes: list[str]
) -> Numeric | Factor:
    stored, *others = result.vectors.values()
    if result.categories:
        if others:
            raise variable.token.error("C takes one column. Cross factors with a:b.")
        codes, levels = find_levels(stored, variable.label, result.categories.levels)
        return Factor(variable, codes, levels, result.categories.contrast)
    values = clean(stored)
    if others or is_quantity(values):
        return as_numeric(variable, result, index, notes)
    if values.dtype == object:
        refuse_disguised_numbers(values, variable.label)
    return Factor(variable, *find_levels(values, variable.label))
