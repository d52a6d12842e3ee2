"""The numeric model that every front end builds and every later stage reads."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from palmformula._support.arrays import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Labels:
    """A code for each row used. Codes follow the sorted `levels`, not the order of the rows."""

    name: str
    codes: Integers
    levels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Term:
    """The columns of one model term; `factors` names the variables that it crosses.

    A term that is one factor may have its `labels`, with the levels in the order of its coding.
    """

    name: str
    columns: Floats
    column_names: tuple[str, ...]
    factors: frozenset[str] = frozenset()
    labels: Labels | None = None


# Given one tested term and the others that join the controls: the tested terms and the controls,
# coded as in a formula with those terms alone.
Recode = Callable[[Term, tuple[Term, ...]], tuple[tuple[Term, ...], tuple[Term, ...]]]


@dataclass(frozen=True, eq=False)
class Design:
    """Finite float64 columns for the rows used, with the names that reports need.

    The intercept, if there is one, is a term called "Intercept" with no factors: the tested term
    of `"y ~ 1"`, and otherwise a control.

    `response` is None for a one-sided formula. `blocks` holds integer codes. `unused_index`
    has the labels of the frame's other rows, `n_dropped` of which had a missing value.
    `notes` are sentences for the summary, and `borrowed` names the variables that came from the
    calling code and not from the data. `errors` is as the user gave it. `weights` are positive,
    and the columns are not yet multiplied by their roots.

    A design read from a formula also has `used_rows`, a mask over the frame, whose labels may
    repeat, and, if it was asked for, `recode`. `source_columns` has the frame's columns behind the
    terms, blocks, clusters, `within` and weights; from R, the variables of the terms.
    """

    response: Floats | None
    response_name: str
    tested_terms: tuple[Term, ...]
    control_terms: tuple[Term, ...]
    index: pd.Index
    blocks: Integers | None = None
    blocks_name: str = "blocks"
    errors: str | None = None
    clusters: Labels | None = None
    within: Labels | None = None
    weights: Floats | None = None
    weights_name: str = "weights"
    unused_index: pd.Index = field(default_factory=lambda: pd.Index([]))
    n_dropped: int = 0
    notes: tuple[str, ...] = ()
    borrowed: tuple[str, ...] = ()
    used_rows: Flags | None = None
    source_columns: frozenset[str] = frozenset()
    recode: Recode | None = None

    @property
    def nobs(self) -> int:
        return len(self.index)

    @cached_property
    def tested(self) -> Floats:
        return self._stack(self.tested_terms)

    @cached_property
    def controls(self) -> Floats:
        return self._stack(self.control_terms)

    @property
    def tested_names(self) -> list[str]:
        return [name for term in self.tested_terms for name in term.column_names]

    @property
    def tested_label(self) -> str:
        return " + ".join(term.name for term in self.tested_terms)

    def _stack(self, terms: tuple[Term, ...]) -> Floats:
        return np.hstack([np.empty((self.nobs, 0)), *(term.columns for term in terms)])
