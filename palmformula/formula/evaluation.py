"""Compute each variable of a formula on the rows that are finally used."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags
from palmformula._support.limits import check_design_size
from palmformula.errors import warn
from palmformula.formula.expression import Evaluated, evaluate
from palmformula.formula.pitfalls import warn_of_dropping_first
from palmformula.formula.variables import Variable
from palmformula.tables.columns import refuse_infinite, row_label
from palmformula.tables.rows import Rows


def drop_missing_inputs(variables: Sequence[Variable], rows: Rows) -> None:
    """Drop rows before anything is computed, so that no function can hide or spread a NaN."""
    for variable in variables:
        warn_of_dropping_first(variable, rows.used)
    rows.drop({name: vector.missing for v in variables for name, vector in v.vectors.items()})


def evaluate_all(variables: Sequence[Variable], rows: Rows) -> dict[Variable, Evaluated]:
    """Evaluate the variables; where one is undefined, drop the row and evaluate all again."""
    index = rows.index
    results = _evaluate_each(variables, index, rows.used)
    undefined = _undefined_rows(results, rows.used)
    if not undefined:
        return results
    rows.drop({variable.label: flags for variable, flags in undefined.items()})
    results = _evaluate_each(variables, index, rows.used)
    if unstable := next(iter(_undefined_rows(results, rows.used)), None):
        raise unstable.token.error(
            f"{unstable.label} depends on other rows: dropping those where it is undefined "
            "makes it undefined in more. Compute it as a column of the data first."
        )
    for variable, flags in undefined.items():
        warn(
            f"{variable.label} is undefined (NaN) in {row_label(index, flags)}; such rows are "
            "dropped. Change the term, or leave the rows out with subset=."
        )
    return results


def _undefined_rows(results: dict[Variable, Evaluated], used: Flags) -> dict[Variable, Flags]:
    found = {}
    for variable, result in results.items():
        if result.operands and result.operands.undefined.any():
            found[variable] = np.zeros_like(used)
            found[variable][used] = result.operands.undefined
    return found


def _evaluate_each(
    variables: Sequence[Variable], index: pd.Index, used: Flags
) -> dict[Variable, Evaluated]:
    labels, results = index[used], {}
    # The response is not a column of the design.
    width = -1
    for variable in variables:
        inputs = {name: vector.take(used) for name, vector in variable.vectors.items()}
        for name, vector in inputs.items():
            if vector.stored.dtype.kind not in "biu" and vector.is_float:
                refuse_infinite(np.asarray(vector.cleaned), name, labels)
        results[variable] = evaluate(variable, index, used, inputs)
        width += len(results[variable].vectors)
        check_design_size(len(labels), width)
    return results
