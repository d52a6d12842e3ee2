"""The variables of a model that statsmodels has fitted, with their values in that fit."""

from collections import OrderedDict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import patsy

from palmformula._support.arrays import Flags, Floats
from palmformula.errors import PalmError
from palmformula.formula.algebra import Product
from palmformula.formula.predictors import Factor, Numeric
from palmformula.formula.tokens import Token
from palmformula.formula.variables import Variable

FORMULA_REMEDY = "Pass the formula and the data instead, as in palm_test('y ~ x | z', data)."


class FittedTerms:
    """patsy remembers each transformation's state, such as a spline's knots, and its functions."""

    def __init__(self, model: Any, used: Flags) -> None:
        # statsmodels 0.15 renamed this.
        info = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
        if not isinstance(info, patsy.DesignInfo):
            raise PalmError(f"This model's formula was not read by patsy. {FORMULA_REMEDY}")
        self._info, self._frame, self._rows = info, model.data.frame, _KeepRows(used)
        rebuilt = self._build(info)
        if rebuilt.shape != model.exog.shape or not np.allclose(rebuilt, model.exog, 1e-12, 0):
            raise changed_error()
        self._variables = {
            factor: Variable(factor.name(), Token("expression", factor.name(), 0, factor.name()))
            for factor in info.factor_infos
        }

    @property
    def products(self) -> list[Product]:
        return [tuple(self._variables[f] for f in term.factors) for term in self._info.terms]

    def predictors(self, rows: Flags) -> dict[Variable, Numeric | Factor]:
        """The variables on some of the fit's rows."""
        return {
            variable: (
                self._numeric(factor, rows)
                if self._info.factor_infos[factor].type == "numerical"
                else self._categorical(factor, rows)
            )
            for factor, variable in self._variables.items()
        }

    def _numeric(self, factor: Any, rows: Flags) -> Numeric:
        width = self._info.factor_infos[factor].num_columns
        suffixes = [f"[{number}]" for number in range(width)] if width > 1 else [""]
        return Numeric(self._alone(factor, {}, width)[rows], suffixes)

    def _categorical(self, factor: Any, rows: Flags) -> Factor:
        levels = self._info.factor_infos[factor].categories
        numbering = patsy.ContrastMatrix(np.arange(len(levels))[:, None], [""])
        numbers = self._alone(factor, {factor: numbering}, 1)[rows, 0].astype(np.int64)
        present, codes = np.unique(numbers, return_inverse=True)
        contrast = _FittedContrast()
        for blocks in self._info.term_codings.values():
            for matrix in filter(None, (each.contrast_matrices.get(factor) for each in blocks)):
                contrast.by_fullness[matrix.matrix.shape[1] == len(levels)] = matrix
        # The fit's contrast has rows and columns for absent levels, which nothing estimates.
        kept = contrast if len(present) == len(levels) else None
        return Factor(self._variables[factor], codes, [levels[at] for at in present], kept)

    def _alone(self, factor: Any, contrasts: dict[Any, Any], width: int) -> Floats:
        codings = OrderedDict(
            {patsy.Term([factor]): [patsy.SubtermInfo([factor], contrasts, width)]}
        )
        infos = {factor: self._info.factor_infos[factor]}
        return self._build(patsy.DesignInfo([f"c{at}" for at in range(width)], infos, codings))

    def _build(self, info: patsy.DesignInfo) -> Floats:
        if not info.factor_infos:
            return np.ones((np.count_nonzero(self._rows.used), len(info.column_names)))
        try:
            return np.asarray(patsy.build_design_matrices([info], self._frame, self._rows)[0])
        except (patsy.PatsyError, IndexError) as error:
            raise changed_error() from error


class _KeepRows(patsy.NAAction):
    """Leaves out the rows that the fit left out, whichever variable was missing there."""

    def __init__(self, used: Flags) -> None:
        super().__init__()
        self.used = used

    def handle_NA(self, values: list[Any], is_NAs: Any, origins: Any) -> list[Any]:
        return [each[self.used] for each in values]


@dataclass
class _FittedContrast:
    """The codings that the fit used, and patsy's default for one that it did not need."""

    by_fullness: dict[bool, patsy.ContrastMatrix] = field(default_factory=dict)

    def code_with_intercept(self, levels: list[Any]) -> patsy.ContrastMatrix:
        return self.by_fullness.get(True) or patsy.Treatment().code_with_intercept(levels)

    def code_without_intercept(self, levels: list[Any]) -> patsy.ContrastMatrix:
        return self.by_fullness.get(False) or patsy.Treatment().code_without_intercept(levels)


def changed_error() -> PalmError:
    return PalmError(
        "The model's data no longer give the columns that it was fitted to, so they have changed "
        "since. Fit it again."
    )
