"""What a model says of its rows beside the terms: blocks, clusters, `within` and weights."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags, Floats, Integers
from palmformula.design import Labels
from palmformula.errors import PalmError
from palmformula.tables.arguments import RowArgument, read_argument
from palmformula.tables.circularity import circularity_error, refuse_response_as
from palmformula.tables.cleaning import Values
from palmformula.tables.columns import Column, row_label
from palmformula.tables.levels import factorize, find_levels, warn_of_lookalikes
from palmformula.tables.lookup import Table
from palmformula.tables.rows import Rows


@dataclass(frozen=True)
class Structure:
    blocks: RowArgument | None
    clusters: RowArgument | None
    within: RowArgument | None
    weights: RowArgument | None

    @property
    def given(self) -> list[RowArgument]:
        return list(filter(None, (self.blocks, self.clusters, self.within, self.weights)))

    @property
    def columns(self) -> list[str]:
        return [name for each in self.given for name in each.columns]

    @property
    def droppable(self) -> list[RowArgument]:
        """The arguments whose gaps count as missing values. A gap in the others is refused."""
        return list(filter(None, (self.blocks, self.weights)))

    def leave_out_weightless(self, rows: Rows) -> None:
        if self.weights:
            weightless = np.zeros_like(rows.used)
            weightless[rows.used] = _as_weights(self.weights, rows.used) == 0
            rows.leave_out(weightless, "every weight is 0. Give some rows a positive weight.")

    def refuse_response_columns(self, label: str, columns: Collection[str]) -> None:
        for each in self.given:
            if columns and set(columns) <= set(each.columns):
                raise circularity_error(each.argument, f"the response {label}")

    def refuse_response_values(
        self, label: str, response: Floats, sources: Mapping[str, Column], used: Flags
    ) -> None:
        """Refuse the response, and the vector behind it if only one of `sources` is."""
        forms: dict[str, Values] = {label: response}
        if self.given and len(sources) == 1:
            forms = {name: each.take(used).stored for name, each in sources.items()} | forms
        for each in self.given:
            for vector in each.vectors:
                given, subject = vector.take(used).stored, f"the response {label}"
                for name, values in forms.items():
                    refuse_response_as(each.argument, given, values, subject, name == vector.name)

    def fields(self, rows: Rows) -> dict[str, Any]:
        """Return the fields of a `Design` for the rows that are finally used."""
        fields: dict[str, Any] = {}
        if self.blocks:
            fields.update(blocks=_block_codes(self.blocks, rows.used), blocks_name=self.blocks.name)
        for each in filter(None, (self.clusters, self.within)):
            fields[each.argument] = _labels(each, rows)
        if self.weights:
            fields.update(weights=_positive(self.weights, rows), weights_name=self.weights.name)
        return fields


def read_structure(
    index: pd.Index, table: Table | None, blocks: Any, clusters: Any, within: Any, weights: Any
) -> Structure:
    given = {"blocks": blocks, "clusters": clusters, "within": within, "weights": weights}
    return Structure(
        **{
            argument: None if value is None else read_argument(argument, value, index, table)
            for argument, value in given.items()
        }
    )


def _block_codes(blocks: RowArgument, used: Flags) -> Integers:
    combined = np.zeros(np.count_nonzero(used), dtype=np.int64)
    for vector in blocks.vectors:
        codes, levels = factorize(vector.take(used).stored, vector.name)
        warn_of_lookalikes(levels, vector.name)
        combined = pd.factorize(combined * len(levels) + codes)[0]
    return combined


def _labels(given: RowArgument, rows: Rows) -> Labels:
    if (missing := given.missing & rows.used).any():
        described = given.argument + f" ({given.name})" * (given.name != given.argument)
        raise PalmError(
            f"{described} is missing in {row_label(rows.index, missing)}, so it is not known where "
            "the row belongs. Fill in the label, or leave such rows out, for instance with subset=."
        )
    parts = []
    for vector in given.vectors:
        codes, levels = find_levels(vector.take(rows.used).stored, vector.name, as_declared=False)
        parts.append((codes, list(map(str, levels))))
    (combined, names), *others = parts
    for codes, more in others:
        combined, pairs = pd.factorize(combined * len(more) + codes, sort=True)
        names = [f"{names[pair // len(more)]}, {more[pair % len(more)]}" for pair in pairs.tolist()]
    return Labels(given.name, combined, tuple(names))


def _as_weights(weights: RowArgument, used: Flags) -> Floats:
    vector, *others = weights.vectors
    if others:
        raise PalmError(
            f"weights must be one column, not {len(weights.vectors)}. Multiply them into one."
        )
    vector = vector.take(used)
    if vector.cleaned.dtype.kind in "mM":
        raise PalmError("weights holds dates or durations. Convert them to positive numbers.")
    try:
        return vector.numbers(notes=[])
    except PalmError as error:
        raise PalmError(f"weights must be numbers. {error}") from None


def _positive(weights: RowArgument, rows: Rows) -> Floats:
    numbers = _as_weights(weights, rows.used)
    for fault, flags in (("infinite", np.isinf(numbers)), ("negative", numbers < 0)):
        if flags.any():
            raise PalmError(
                f"weights is {fault} in {row_label(rows.index[rows.used], flags)}. A weight must "
                "be a positive number, or 0 to leave the row out."
            )
    return numbers
