"""What every assumption provides: its group, and the words for it."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from palmformula._support.arrays import Integers
from palmformula.design import Design, Labels
from palmformula.errors import PalmError
from palmformula.groups.base import Group
from palmformula.selection.outcome import Selection


class Assumption(ABC):
    """`group` is the largest that the assumption allows. Any subgroup of it is valid too."""

    name: ClassVar[str]
    is_the_papers: ClassVar[bool] = False
    changes_signs: ClassVar[bool] = False

    group: Group

    def __init__(self, design: Design) -> None:
        self.design = design

    @abstractmethod
    def fixing(self, rows: Integers) -> Group:
        """The subgroup that leaves these rows alone."""

    @property
    @abstractmethod
    def statement(self) -> str:
        """A clause that completes "The test assumes that"."""

    @abstractmethod
    def describe(self, selection: Selection, start: Group) -> str:
        """What was done, in a few words."""

    @abstractmethod
    def obstacle(self, start: Group, alpha: float) -> str:
        """If this assumption leaves the design no power: why, and what else to state."""

    @abstractmethod
    def remedy(self, kind: str, factor: str) -> str:
        """What to state instead, given evidence of this kind."""

    @property
    def notes(self) -> tuple[str, ...]:
        return ()

    @property
    def _errors(self) -> str:
        if self.design.weights is None:
            return "the errors"
        return f"the errors, times the root of {self.design.weights_name},"

    @property
    def _within_blocks(self) -> str:
        return "" if self.design.blocks is None else f" within levels of {self.design.blocks_name}"


def checked_clusters(design: Design) -> Labels:
    clusters = design.clusters
    assert clusters is not None
    if len(clusters.levels) == 1:
        raise PalmError(
            f"clusters has one level: all {design.nobs:,} rows used have {clusters.name} = "
            f"{clusters.levels[0]!r}. The test compares independent clusters, and needs about six "
            "or more. One cluster, such as one long time series, allows no guarantee."
        )
    if design.blocks is not None:
        crossing = of_each_cluster(clusters, design.blocks)[clusters.codes] != design.blocks
        if crossing.any():
            raise PalmError(
                f"The cluster {clusters.name} = {clusters.levels[clusters.codes[crossing][0]]!r} "
                f"lies in more than one level of {design.blocks_name}. Clusters must not cross "
                "blocks. If the labels restart in each block, give both columns as clusters."
            )
    return clusters


def of_each_cluster(clusters: Labels, values: Integers) -> Integers:
    """The value in one row of each cluster."""
    found = np.empty(len(clusters.levels), dtype=values.dtype)
    found[clusters.codes] = values
    return found


def count_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def and_fixed(text: str, count: int, noun: str) -> str:
    return f"{text}; {count_of(count, noun)} fixed" if count else text


SERIES_REMEDY = (
    "If the rows come in independent groups, such as firms, schools or subjects, name those in "
    "clusters. For one long time series this package has no guarantee."
)
