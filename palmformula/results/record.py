"""Everything that a result knows."""

from dataclasses import dataclass

import pandas as pd

from palmformula._support.arrays import Floats, Integers
from palmformula.groups.permutations import Permutations
from palmformula.results.diagnostics import Diagnostics


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """The numeric model is kept so that intervals can be computed at any level, on demand.

    `statistic` is "f", "huber" or "custom"; `selection` is "auto", "greedy", "none" or "given".
    `assumption` names what was assumed, and `statement` says it in full. `blocks_name` is empty
    unless the user gave blocks. The columns are weighted. `start` holds the draws that the user's
    own group would have had, from which the sharp method plans each column's interval.
    `objection` is the kind of evidence that the residuals gave against the assumption, if any, and
    `level_codes` holds the factor that it names, or else the clusters, or else nothing.
    """

    response_name: str
    tested_label: str
    tested_names: tuple[str, ...]
    control_labels: tuple[str, ...]
    blocks_name: str
    assumption: str
    statement: str
    objection: str
    levels_name: str
    level_codes: Integers
    notes: tuple[str, ...]
    index: pd.Index
    response: Floats
    tested: Floats
    controls: Floats
    permutations: Permutations
    start: Permutations
    method: str
    statistic: str
    selection: str
    alternative: str
    alpha: float
    null_value: Floats
    n_jobs: int | None
    df_num: int
    params: Floats
    pvalue: float
    pvalue_guaranteed: float
    paired_statistics: Floats
    diagnostics: Diagnostics

    @property
    def is_sharp(self) -> bool:
        return self.method == "sharp"
