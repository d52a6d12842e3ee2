"""Independent rows or clusters, each distributed as its negative: the group flips their signs."""

import numpy as np

from palmformula._support.arrays import Integers
from palmformula.assumptions.base import (
    SERIES_REMEDY,
    Assumption,
    and_fixed,
    checked_clusters,
    count_of,
)
from palmformula.design import Design
from palmformula.groups.base import Group
from palmformula.groups.flips import Flips
from palmformula.selection.outcome import Selection


class SymmetricRows(Assumption):
    name = "symmetric rows"
    changes_signs = True
    _noun, _of = "row", ""

    group: Flips

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.group = Flips(self._read_units())

    def _read_units(self) -> Integers:
        return np.arange(self.design.nobs)

    def fixing(self, rows: Integers) -> Flips:
        return Flips(np.where(np.isin(self.group.sets, self.group.sets[rows]), -1, self.group.sets))

    @property
    def statement(self) -> str:
        return "the errors are independent and each is symmetric about zero, with any variance"

    @property
    def notes(self) -> tuple[str, ...]:
        if self.design.blocks is None:
            return ()
        return (
            f"Flips move no {self._noun} to another's place, so blocks have no effect here. "
            f"If errors are dependent inside {self.design.blocks_name}, give that as clusters.",
        )

    def describe(self, selection: Selection, start: Group) -> str:
        group = selection.group
        n_fixed = len(np.unique(self.group.sets[group.fixed_rows]))
        n_units, n_sets = self.group.n_sets - n_fixed, len(group.bounds) - 1
        text = f"signs flipped in {count_of(n_units, self._noun)}{self._of}"
        return and_fixed(
            text + f", in {count_of(n_sets, 'set')}" * (n_sets < n_units), n_fixed, self._noun
        )

    def obstacle(self, start: Group, alpha: float) -> str:
        n_units, needed = len(start.bounds) - 1, int(np.ceil(1 - np.log2(alpha) - 1e-9))
        if n_units < needed:
            cause = f"Only {count_of(n_units, self._noun)} can flip"
        else:
            cause = f"Too few {self._noun}s carry information on it beyond the controls"
        return f"{cause}, and two-sided flips need {needed} that do. {self._alternative}"

    @property
    def _alternative(self) -> str:
        return (
            "Use more rows or fewer controls. If the errors are alike, errors='exchangeable' can "
            "test a rare treatment."
        )

    def remedy(self, kind: str, factor: str) -> str:
        if kind == "factor":
            return f"If the levels of {factor} are independent of each other, give it as clusters."
        return SERIES_REMEDY


class SymmetricClusters(SymmetricRows):
    name = "symmetric clusters"
    _noun = "cluster"

    def _read_units(self) -> Integers:
        self._clusters = checked_clusters(self.design)
        self._of = f" of {self._clusters.name}"
        return self._clusters.codes

    @property
    def statement(self) -> str:
        return (
            f"the clusters of {self._clusters.name} are independent and each one's errors are "
            "symmetric about zero, with any variances and any dependence inside it"
        )

    @property
    def _alternative(self) -> str:
        return (
            "If the clusters are alike, and their rows match by time or condition, give that as "
            "within: shuffles of whole clusters can test even one treated cluster among 20. "
            "Otherwise use more clusters, or smaller ones that are still independent."
        )

    def remedy(self, kind: str, factor: str) -> str:
        return "If larger groups of them are independent, give those as clusters."
