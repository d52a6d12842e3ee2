"""Build a `Design` from a formula and a table."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from palmformula._support.arrays import Flags
from palmformula._support.limits import check_design_size
from palmformula.design import Design
from palmformula.formula.coding import Coder
from palmformula.formula.evaluation import drop_missing_inputs, evaluate_all
from palmformula.formula.pitfalls import warn_of_pitfalls
from palmformula.formula.predictors import as_predictor, as_response
from palmformula.formula.rounding import nudged_predictors
from palmformula.formula.scope import Scope
from palmformula.formula.sides import read_sides
from palmformula.formula.variables import Variable
from palmformula.tables.frames import as_frame
from palmformula.tables.misreads import warn_of_misread_header, warn_of_totals_row
from palmformula.tables.rows import Rows
from palmformula.tables.structure import read_structure


def read_design(
    formula: str,
    data: Any,
    *,
    namespace: Mapping[str, Any],
    subset: Any = None,
    missing: str = "drop",
    blocks: Any = None,
    errors: str | None = None,
    clusters: Any = None,
    within: Any = None,
    weights: Any = None,
    response: bool = True,
    observed: Flags | None = None,
    reserved: Iterable[object] = (),
    recodable: bool = False,
    sum_coded: bool = False,
) -> Design:
    """Read `formula` on `data`, looking in `namespace` for names that are not columns.

    With `response=False` the formula is one-sided. Rows that are False in `observed` count as
    having a missing response. `.` leaves out the `reserved` columns and those that `blocks`,
    `clusters`, `within` and `weights` name. A `recodable` design can code some of its terms afresh,
    but cannot be pickled. `sum_coded` overrides every factor's contrast with one that sums to zero.

    >>> data = {"y": [1, 2, 4, 3], "x": [0.5, None, 2, 1], "g": ["a", "c", "b", "a"]}
    >>> design = read_design("y ~ g | log(x)", data, namespace={})
    >>> design.tested_names, design.nobs, design.n_dropped
    (['g[T.b]'], 3, 1)
    """
    frame = as_frame(data)
    scope = Scope(frame, namespace)
    structure = read_structure(frame.index, scope, blocks, clusters, within, weights)
    sides = read_sides(formula, scope, response=response, reserved=[*reserved, *structure.columns])
    variables = sides.variables
    warn_of_misread_header(frame, scope, dict.fromkeys(n for v in variables for n in v.columns))
    outcome = sides.response
    if outcome:
        structure.refuse_response_columns(outcome.label, outcome.columns)

    rows = Rows(frame.index, subset, missing)
    structure.leave_out_weightless(rows)
    if observed is not None:
        rows.drop({"outcome": ~np.asarray(observed, dtype=bool)})
    rows.drop({vectors.name: vectors.missing for vectors in structure.droppable})
    drop_missing_inputs(variables, rows)
    check_design_size(int(np.count_nonzero(rows.used)), len(sides.tested) + len(sides.controls))
    results = evaluate_all(variables, rows)
    controls = {variable for product in sides.controls for variable in product}
    for variable, result in results.items():
        warn_of_pitfalls(variable, result, rows, is_control=variable in controls)
    warn_of_totals_row((x for v in variables for x in v.vectors.values()), frame.index, rows.used)

    index = frame.index[rows.used]
    borrowed = _borrowed_names(variables)
    notes = sides.notes + [
        f"{name} is a variable of the calling code, not a column of the data." for name in borrowed
    ]
    notes += [note for result in results.values() for note in result.notes]
    values = as_response(outcome, results.pop(outcome), index, notes) if outcome else None
    fields = structure.fields(rows)
    if outcome and values is not None:
        structure.refuse_response_values(outcome.label, values, outcome.vectors, rows.used)
    predictors = {
        v: as_predictor(v, results.pop(v), index, notes, is_tested=v not in controls)
        for v in sides.predictors
    }
    coder = Coder.of(predictors, nudged_predictors(predictors, rows), index, sum_coded)
    tested, control_terms = coder.code(sides, notes)
    sources = [name for variable in sides.predictors for name in variable.columns]
    return Design(
        response=values,
        response_name=outcome.label if outcome else "",
        tested_terms=tested,
        control_terms=control_terms,
        index=index,
        errors=errors,
        **fields,
        unused_index=frame.index[~rows.used],
        n_dropped=rows.n_dropped,
        notes=tuple(dict.fromkeys(notes)),
        borrowed=borrowed,
        used_rows=rows.used,
        source_columns=frozenset([*sources, *structure.columns]),
        recode=coder.recoder(sides, tested) if recodable else None,
    )


def _borrowed_names(variables: Iterable[Variable]) -> tuple[str, ...]:
    names = (name for v in variables for name in (*v.vectors, *v.tables) if name not in v.columns)
    return tuple(dict.fromkeys(names))
