"""Code the terms of both sides as one design, with patsy's choice of contrasts."""

import math
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
import pandas as pd
import patsy
from patsy.redundancy import pick_contrasts_for_term

from palmformula._support.limits import check_design_size
from palmformula.design import Term
from palmformula.errors import warn
from palmformula.formula.algebra import Product, term_name
from palmformula.formula.predictors import Factor, Numeric
from palmformula.formula.sides import Sides
from palmformula.formula.variables import Variable
from palmformula.tables.columns import refuse_infinite

Predictors = Mapping[Variable, Numeric | Factor]
# For each block of a term's columns: the factors that enter it, and whether each is coded in full.
Codings = list[dict[Variable, bool]]

# patsy looks at every subset of the factors in a term.
_MAX_FACTORS_IN_TERM = 10


def code_terms(
    sides: Sides, predictors: Predictors, index: pd.Index
) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
    """Return the tested terms and the controls, each in the order written."""
    nested = _nested_pairs(sides)
    codings = _plan(_coding_order(sides, nested, predictors), predictors, len(index))
    tested, controls = (
        tuple(_build(product, codings[product], predictors, index) for product in side)
        for side in (sides.tested, sides.controls)
    )
    for product, term in zip(sides.tested, tested, strict=True):
        if not term.column_names:
            factor = next(v for v in product if _width(predictors[v], full=False) == 0)
            raise factor.token.error(
                f"The tested term {term.name} is constant: {factor.label} has only one level in "
                "the rows used. Test another term, or use rows in which it varies."
            )
    if nested:
        inner, outer = nested[0]
        others = ", ".join(variable.label for variable in outer if variable not in inner)
        warn(
            f"The tested term {term_name(inner)} is contained in the control {term_name(outer)}, "
            f"so the result depends on the coding of {others}: the effect is tested only at its "
            f"reference level or zero. To test the whole effect, move {term_name(outer)} to the "
            "left of the bar."
        )
    if sides.tested == [()]:
        _warn_of_reference_levels(sides.controls, predictors)
    return tested, tuple(term for term in controls if term.column_names)


def _warn_of_reference_levels(controls: list[Product], predictors: Predictors) -> None:
    """Beside a factor's default coding, the intercept is the mean of one arbitrary level."""
    for variable in (v for term in controls if not _numeric_part(term, predictors) for v in term):
        factor = predictors[variable]
        if isinstance(factor, Factor) and factor.contrast is None and len(factor.levels) > 1:
            warn(
                f"The intercept is tested at the reference level of {variable.label}, "
                f"{factor.levels[0]!r}. For the mean over its levels, code it with C(..., Sum); "
                "to confirm one level, name it with C(..., Treatment(level))."
            )
            return


def _nested_pairs(sides: Sides) -> list[tuple[Product, Product]]:
    """Pair each tested term with each control that contains it."""
    interactions = [(frozenset(outer), outer) for outer in sides.controls if len(outer) > 1]
    return [
        (inner, outer)
        for inner in sides.tested
        for variables, outer in interactions
        if inner and variables.issuperset(inner)
    ]


def _numeric_part(product: Product, predictors: Predictors) -> frozenset[Variable]:
    return frozenset(v for v in product if isinstance(predictors[v], Numeric))


def _coding_order(
    sides: Sides, nested: list[tuple[Product, Product]], predictors: Predictors
) -> list[Product]:
    """Put the controls first, so that they span what they would span on their own.

    The exception is a control that would then swallow a tested term: it follows that term.
    """
    rank = dict.fromkeys(sides.controls, 0) | {term: 2 if term else 0 for term in sides.tested}
    for inner, outer in nested:
        if _numeric_part(inner, predictors) == _numeric_part(outer, predictors):
            rank[inner] = rank[outer] = 1
    return sorted(rank, key=lambda product: (rank[product], len(product)))


def _width(predictor: Numeric | Factor, full: bool | None) -> int:
    if isinstance(predictor, Numeric):
        return len(predictor.suffixes)
    return 1 if full is None else len(predictor.levels) - (not full)


def _plan(order: list[Product], predictors: Predictors, n_rows: int) -> dict[Product, Codings]:
    """Choose every term's coding, and refuse a design that is too large before building it."""
    spanned: dict[frozenset[Variable], set[object]] = defaultdict(set)
    codings: dict[Product, Codings] = {}
    total, widest, cause = 0, 1, ""
    for product in order:
        numeric = _numeric_part(product, predictors)
        if len(product) - len(numeric) > _MAX_FACTORS_IN_TERM:
            raise product[0].token.error(
                f"The term {term_name(product)} crosses more than the limit of "
                f"{_MAX_FACTORS_IN_TERM} factors. Combine them into one column first."
            )
        codings[product] = pick_contrasts_for_term(patsy.Term(product), numeric, spanned[numeric])
        width = sum(
            math.prod(_width(predictors[variable], coding.get(variable)) for variable in product)
            for coding in codings[product]
        )
        total += width
        if width > widest:
            widest, cause = width, _size_cause(product, predictors, width)
        check_design_size(n_rows, total, cause if 2 * widest > total else "")
    return codings


def _size_cause(product: Product, predictors: Predictors, width: int) -> str:
    only = predictors[product[0]]
    if len(product) == 1 and isinstance(only, Factor):
        return (
            f"{term_name(product)} has {len(only.levels):,} levels. If it identifies rows, leave "
            "it out; otherwise merge its levels."
        )
    return f"The term {term_name(product)} alone makes {width:,} columns. Simplify or remove it."


def _build(product: Product, codings: Codings, predictors: Predictors, index: pd.Index) -> Term:
    blocks, names = [], []
    for coding in codings:
        if any(_width(predictors[variable], full) == 0 for variable, full in coding.items()):
            continue
        parts = []
        for variable in product:
            predictor = predictors[variable]
            if isinstance(predictor, Numeric):
                parts.append(_labelled(variable, predictor))
            elif variable in coding:
                parts.append(_labelled(variable, predictor.coded(coding[variable])))
        block = parts[0] if parts else Numeric(np.ones((len(index), 1)), ["Intercept"])
        for part in parts[1:]:
            block = _interact(block, part)
            refuse_infinite(block.columns, term_name(product), index)
        blocks.append(block.columns)
        names += block.suffixes
    columns = blocks[0] if len(blocks) == 1 else np.hstack([np.empty((len(index), 0)), *blocks])
    return Term(term_name(product), columns, tuple(names), frozenset(v.label for v in product))


def _labelled(variable: Variable, numeric: Numeric) -> Numeric:
    return Numeric(numeric.columns, [variable.label + suffix for suffix in numeric.suffixes])


def _interact(left: Numeric, right: Numeric) -> Numeric:
    """Multiply every pair of columns; the left one changes fastest, as in R and patsy."""
    with np.errstate(over="ignore"):
        products = right.columns[:, :, None] * left.columns[:, None, :]
    names = [f"{a}:{b}" for b in right.suffixes for a in left.suffixes]
    return Numeric(products.reshape(len(products), len(names)), names)
