"""Build a `Design` from a formula and a table."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from palmformula._support.arrays import Flags
from palmformula._support.limits import check_design_size
from palmformula.design import Design, Term
from palmformula.errors import PalmError
from palmformula.formula.blocks import read_blocks
from palmformula.formula.coding import code_terms
from palmformula.formula.evaluation import drop_missing_inputs, evaluate_all
from palmformula.formula.predictors import as_predictor, as_response
from palmformula.formula.scope import Scope
from palmformula.formula.sides import read_sides
from palmformula.formula.variables import Variable
from palmformula.tables.frames import as_frame
from palmformula.tables.misreads import warn_of_misread_header, warn_of_totals_row
from palmformula.tables.rows import Rows


def read_design(
    formula: str,
    data: Any,
    *,
    namespace: Mapping[str, Any],
    subset: Any = None,
    missing: str = "drop",
    blocks: Any = None,
    response: bool = True,
    observed: Flags | None = None,
    reserved: Iterable[object] = (),
    recodable: bool = False,
) -> Design:
    """Read `formula` on `data`, looking in `namespace` for names that are not columns.

    With `response=False` the formula is one-sided. Rows that are False in `observed` count as
    having a missing response. `.` leaves out the `reserved` columns and those in `blocks`.
    A `recodable` design can code some of its terms afresh, but cannot be pickled.

    >>> data = {"y": [1, 2, 4, 3], "x": [0.5, None, 2, 1], "g": ["a", "c", "b", "a"]}
    >>> design = read_design("y ~ g | log(x)", data, namespace={})
    >>> design.tested_names, design.nobs, design.n_dropped
    (['g[T.b]'], 3, 1)
    """
    frame = as_frame(data)
    scope = Scope(frame, namespace)
    grouping = None if blocks is None else read_blocks(blocks, scope)
    reserved = [*reserved, *(grouping.columns if grouping else ())]
    sides = read_sides(formula, scope, response=response, reserved=reserved)
    variables = sides.variables
    warn_of_misread_header(frame, scope, dict.fromkeys(n for v in variables for n in v.columns))
    outcome = sides.response
    if outcome and grouping and outcome.columns and set(outcome.columns) <= set(grouping.columns):
        raise PalmError(
            f"blocks holds the response {outcome.label}. The test is valid only for blocks that "
            "do not depend on it: name other columns."
        )

    rows = Rows(frame.index, subset, missing)
    if observed is not None:
        rows.drop({"outcome": ~np.asarray(observed, dtype=bool)})
    if grouping:
        rows.drop({grouping.name: grouping.missing})
    drop_missing_inputs(variables, rows)
    check_design_size(int(np.count_nonzero(rows.used)), len(sides.tested) + len(sides.controls))
    results = evaluate_all(variables, frame.index, rows)
    warn_of_totals_row((x for v in variables for x in v.vectors.values()), frame.index, rows.used)

    index = frame.index[rows.used]
    notes = sides.notes + _outside_notes(variables)
    notes += [note for result in results.values() for note in result.notes]
    values = as_response(outcome, results.pop(outcome), index, notes) if outcome else None
    predictors = {v: as_predictor(v, results.pop(v), index, notes) for v in sides.predictors}
    tested, controls = code_terms(sides, predictors, index)

    def recode(term: Term, others: tuple[Term, ...]) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
        products = dict(zip(tested, sides.tested, strict=True))
        adjusted_for = [*sides.controls, *(products[other] for other in others)]
        smaller = replace(sides, tested=[products[term]], controls=adjusted_for)
        return code_terms(smaller, predictors, index)

    sources = [name for variable in sides.predictors for name in variable.columns]
    return Design(
        response=values,
        response_name=outcome.label if outcome else "",
        tested_terms=tested,
        control_terms=controls,
        index=index,
        blocks=grouping.codes(rows.used) if grouping else None,
        blocks_name=grouping.name if grouping else "blocks",
        unused_index=frame.index[~rows.used],
        n_dropped=rows.n_dropped,
        notes=tuple(dict.fromkeys(notes)),
        used_rows=rows.used,
        source_columns=frozenset([*sources, *(grouping.columns if grouping else ())]),
        recode=recode if recodable else None,
    )


def _outside_notes(variables: Iterable[Variable]) -> list[str]:
    return [
        f"{name} is a variable of the calling code, not a column of the data."
        for variable in variables
        for name in (*variable.vectors, *variable.tables)
        if name not in variable.columns
    ]
