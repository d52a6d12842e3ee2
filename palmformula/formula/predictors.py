"""Decide whether an evaluated variable is numeric or a factor, and give its columns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Floats, Integers
from palmformula.formula.expression import Evaluated
from palmformula.formula.variables import Variable
from palmformula.tables.columns import refuse_infinite
from palmformula.tables.disguises import warn_of_labelled_numbers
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


def as_numeric(variable: Variable, result: Evaluated, index: pd.Index, notes: list[str]) -> Numeric:
    vectors = [vector.numbers(notes) for vector in result.vectors.values()]
    columns = vectors[0][:, None] if len(vectors) == 1 else np.column_stack(vectors)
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
    variable: Variable, result: Evaluated, index: pd.Index, notes: list[str], is_tested: bool
) -> Numeric | Factor:
    vector, *others = result.vectors.values()
    if result.categories:
        if others:
            raise variable.token.error("C takes one column. Cross factors with a:b.")
        codes, levels = find_levels(vector.stored, variable.label, result.categories.levels)
        return Factor(variable, codes, levels, result.categories.contrast)
    values = vector.cleaned
    if others or values.dtype.kind in "fmM":
        return as_numeric(variable, result, index, notes)
    vector.refuse_disguised_numbers(may_be_factor=True)
    # An expression such as x.astype("category") or pd.cut asks for a factor.
    if isinstance(values, pd.Categorical) and variable.code is None:
        declared = values.categories.tolist()
        warn_of_labelled_numbers(
            declared, variable.label, is_ordered=bool(values.ordered), is_tested=is_tested
        )
    return Factor(variable, *find_levels(values, variable.label))
