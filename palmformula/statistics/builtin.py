"""The statistics that have a name, and their tests of one column given the others."""

import numpy as np

from palmformula._support.arrays import Floats
from palmformula.geometry.spans import Spans
from palmformula.geometry.view import GroupView
from palmformula.groups.permutations import Permutations
from palmformula.statistics.base import InvertibleStatistic
from palmformula.statistics.huber import Huber
from palmformula.statistics.least_squares import LeastSquares
from palmformula.statistics.responses import Responses

BUILT_IN: dict[str, type[InvertibleStatistic]] = {"f": LeastSquares, "huber": Huber}


def statistic_for_column(
    name: str,
    response: Floats,
    tested: Floats,
    controls: Floats,
    column: int,
    permutations: Permutations,
    alternative: str,
) -> InvertibleStatistic | None:
    """Test one tested column with the others as controls; None if they determine it."""
    spans = Spans.of(tested[:, [column]], np.hstack([controls, np.delete(tested, column, axis=1)]))
    if spans.rank == 0:
        return None
    view, responses = (
        GroupView.of(spans, permutations.group),
        Responses.of(spans, response[:, None]),
    )
    return BUILT_IN[name](view, permutations, responses, alternative)
