"""From a design and the options to the permutations of the test, without the response."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palmformula._support.arrays import Floats, Integers
from palmformula._support.limits import MAX_RESAMPLES
from palmformula._support.parallel import Workers
from palmformula.design import Design
from palmformula.errors import PalmError, suggestion
from palmformula.geometry.spans import Spans
from palmformula.geometry.view import GroupView
from palmformula.groups.partition import Partition
from palmformula.groups.permutations import Permutations
from palmformula.options import FitOptions, GreedyRows
from palmformula.selection.automatic import select_automatically
from palmformula.selection.greedy import select_greedily
from palmformula.selection.outcome import Selection
from palmformula.statistics.custom import check_invariances, warn_if_reversed
from palmformula.statistics.responses import LARGEST


class UntestableError(PalmError):
    """The tested columns add nothing to the controls."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A design and options that have been checked against each other. Making one is quick."""

    design: Design
    options: FitOptions
    spans: Spans
    null_value: Floats
    constraint: Partition
    given: Permutations | None

    @classmethod
    def of(cls, design: Design, options: FitOptions) -> "Problem":
        spans = testable_spans(design)
        n_columns = design.tested.shape[1]
        if options.alternative != "two-sided" and n_columns > 1:
            raise PalmError(
                f"A one-sided test needs one tested column, but {design.tested_label} has "
                f"{n_columns}. Use alternative='two-sided', or test one column."
            )
        if len(options.null_value) not in (1, n_columns):
            raise PalmError(
                f"null_value has {len(options.null_value)} numbers for {n_columns} tested "
                "column(s). Give one number, or one for each column."
            )
        constraint = Partition.unrestricted(design.nobs)
        if design.blocks is not None:
            constraint = Partition(design.blocks)
        if options.fixed_rows is not None:
            constraint = constraint.fix(_positions(design, options.fixed_rows))
        given = None
        if options.permutations is not None:
            given = _read_permutations(options.permutations, constraint)
        if callable(options.statistic):
            check_invariances(options.statistic, design.tested, design.controls)
            warn_if_reversed(options.statistic, design.tested, design.controls, spans.tested[:, 0])
        null_value = np.broadcast_to(options.null_value, n_columns).copy()
        check_coefficients("null_value", null_value, options.null_labels, design)
        return cls(design, options, spans, null_value, constraint, given)


@dataclass(frozen=True, eq=False)
class Plan:
    """The chosen group, the design in its coordinates, and the permutations to use."""

    selection: Selection
    view: GroupView
    permutations: Permutations

    @classmethod
    def of(cls, problem: Problem, workers: Workers) -> "Plan":
        options, permutations = problem.options, problem.given
        if permutations is None:
            selection = _select(problem, workers)
            permutations = Permutations.covering(
                selection.group, options.n_resamples, options.keys.test
            )
        else:
            selection = Selection(permutations.group)
        return cls(selection, GroupView.of(problem.spans, selection.group), permutations)


def check_coefficients(name: str, values: Floats, labels: tuple[str, ...], design: Design) -> None:
    """Refuse values for the tested columns that are labelled in another order, or too large."""
    names = design.tested_names
    if len(names) > 1 and labels and list(labels) != names:
        raise PalmError(
            f"{name} is labelled {list(labels)}, but the tested columns are {names}. "
            "Give a value for each of them, in that order."
        )
    if (np.abs(values) / LARGEST * np.abs(design.tested).max(axis=0) > 1).any():
        raise PalmError(
            f"{name} times {design.tested_label} is too large to square. "
            f"Check {name}, or rescale the data."
        )


def _select(problem: Problem, workers: Workers) -> Selection:
    method, start = problem.options.selection, problem.constraint
    if method == "none":
        return Selection(start)
    shared = problem.options.alpha, problem.options.keys.selection, workers
    if method == "auto":
        return select_automatically(problem.spans, start, problem.design.control_terms, *shared)
    settings = method if isinstance(method, GreedyRows) else GreedyRows()
    return select_greedily(problem.spans, start, settings, *shared)


def testable_spans(design: Design) -> Spans:
    spans = Spans.of(design.tested, design.controls)
    if spans.rank:
        return spans
    label = design.tested_label
    if (design.tested == design.tested[:1]).all():
        raise UntestableError(
            f"The tested term {label} is constant in the {design.nobs:,} row(s) used, so it has "
            "no effect to test. Check the column, the subset and the missing values."
        )
    if spans.controls.shape[1] == design.nobs:
        raise UntestableError(
            f"The controls fit all {design.nobs:,} rows exactly, so nothing is left for {label} "
            "to explain. Use fewer controls or more rows; an ID column cannot be a control."
        )
    raise UntestableError(
        f"The tested term {label} lies in the span of the controls, so its effect cannot be told "
        "from theirs. Remove the controls that determine it, or test another term."
    )


def _positions(design: Design, fixed_rows: Any) -> Integers:
    """The rows with these labels. Labels of rows that were dropped or left out are ignored."""
    is_one_tuple = isinstance(fixed_rows, tuple) and isinstance(design.index, pd.MultiIndex)
    is_one_tuple = is_one_tuple and not any(isinstance(part, tuple) for part in fixed_rows)
    is_many = pd.api.types.is_list_like(fixed_rows) and not is_one_tuple
    labels = list(fixed_rows) if is_many else [fixed_rows]
    if not labels:
        return np.arange(0)
    if design.index.dtype != bool and any(isinstance(label, bool | np.bool_) for label in labels):
        raise PalmError("fixed_rows takes index labels, not a mask. Pass data.index[mask].")
    known = design.index.append(design.unused_index) if len(design.unused_index) else design.index
    codes, known = known.factorize(use_na_sentinel=False)
    try:
        found = known.get_indexer(pd.Index(labels))
    except (TypeError, ValueError, AssertionError, pd.errors.InvalidIndexError):
        found = np.full(len(labels), -1)
    if (found < 0).any():
        label = labels[int(np.argmax(found < 0))]
        hint = suggestion(label, known[:10_000]) if isinstance(label, str) else ""
        raise PalmError(
            f"fixed_rows has {label!r}, which is not a row label. Use labels of the data's index, "
            f"such as {known[:1].tolist()[0]!r} (positions from 0, for arrays).{hint}"
        )
    return np.flatnonzero(np.isin(codes[: design.nobs], found))


def _read_permutations(permutations: Any, constraint: Partition) -> Permutations:
    n_rows = len(constraint.codes)
    try:
        table = np.asarray(permutations)
    except ValueError:
        table = np.empty(0)
    if table.ndim != 2 or table.shape[1] != n_rows or not 0 < len(table) <= MAX_RESAMPLES:
        raise PalmError(
            f"permutations must have shape (B, {n_rows}), with B from 1 to {MAX_RESAMPLES:,} and "
            f"a column for each row left after dropping missing values, not {table.shape}."
        )
    valid = np.zeros(len(table), dtype=bool)
    if table.dtype.kind in "iuf":
        valid = (np.sort(table, axis=1) == np.arange(n_rows)).all(axis=1)
    if not valid.all():
        raise PalmError(
            f"Row {np.argmin(valid)} of permutations is not a permutation. Each row must hold "
            f"every whole number from 0 to {n_rows - 1} once."
        )
    table = table.astype(np.int64)
    respects = (constraint.codes[table] == constraint.codes).all(axis=1)
    if not respects.all():
        raise PalmError(
            f"Row {np.argmin(respects)} of permutations moves a fixed row, or moves a row out of "
            "its block. Pass permutations that respect blocks and fixed_rows, or leave those out."
        )
    return Permutations.given(table)
