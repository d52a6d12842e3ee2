"""The sweep behind every interval of a screen, on numbers that floats hold exactly."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from palmformula.statistics.verdicts import Lines, Rule

# Every edge is a multiple of 1/8, and the ends of the grid lie beyond them all.
GRID = np.arange(-128, 129) / 16


@pytest.mark.parametrize("rule", [Rule(), Rule(tie_weight=1.0)])
@pytest.mark.parametrize("alternative", ["two-sided", "less", "greater"])
def test_coinciding_edges_give_the_hull_of_what_is_accepted(alternative, rule):
    rng = np.random.default_rng(0)
    for _ in range(12):
        slopes = np.column_stack([np.ones(9), rng.choice([-1, 0, 0, 0, 0, 1], 9)])
        intercepts = rng.integers(-2, 3, (9, 2)) / 2
        # Slopes of one size mean that both sides project on one line.
        intercepts = np.where(slopes[:, 1:], intercepts[:, :1] * slopes, intercepts)
        lines = Lines(intercepts, slopes, 0.25, 0.0, alternative)
        pvalues = rule.pvalue(np.column_stack([lines.verdicts(shift) for shift in GRID]))
        for alpha in np.arange(0.125, 1, 0.05):
            kept = GRID[pvalues > alpha]
            ends = kept[[0, -1]] if len(kept) else np.full(2, np.nan)
            # An open end lies half a step beyond the last point that is kept.
            ends = np.array([np.floor(8 * ends[0]), np.ceil(8 * ends[1])]) / 8
            expected = np.where(np.abs(ends) == GRID[-1], np.copysign(np.inf, ends), ends)
            assert_array_equal(lines.accepted(rule, alpha), expected)
