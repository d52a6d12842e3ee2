"""The search for an interval's end, on comparisons whose windows of loss are known."""

import math

import numpy as np
import pytest

from palmformula.statistics.root_finding import EndFinder, Margins
from palmformula.statistics.verdicts import LOST
from tests.cases import fit, make


def finder(windows, needed, bump=lambda value: 0.0, caution=0):
    """A comparison is lost inside its window, and a value is accepted with `needed` losses."""
    starts, ends = np.transpose(windows)

    def margins_at(value, among):
        first, second = starts - value, ends - value + bump(value)
        margins = Margins(first, second, np.zeros(len(starts)), first + second)
        return margins if among is None else margins.take(among)

    return EndFinder(margins_at, lambda verdicts: (verdicts == LOST).sum() >= needed, 0.0, caution)


def test_a_narrow_island_far_beyond_a_gap_is_found():
    ends = finder([(-1, 1), (-2, 0.5), (-0.3, 300.00001), (300, 700)], needed=2)
    assert 300.00001 <= ends.find(1.0) < 300.0001
    assert -1.0001 < ends.find(-1.0) <= -1


def test_the_accepted_values_need_not_hold_the_centre():
    ends = finder([(3, 5), (4, 9)], needed=2)
    assert (ends.find(-1.0), ends.find(1.0)) == pytest.approx((4, 5), abs=1e-5)
    assert math.isnan(finder([(3, 5), (6, 9)], needed=2).find(1.0))


def test_a_factor_that_turns_back_between_two_points_is_noticed():
    def bump(value):
        return 3 * max(1 - abs(value - 2.75) / 0.3, 0.0)

    ends = finder([(-1, 0.5)], needed=1, bump=bump, caution=2)
    assert ends.find(1.0) == pytest.approx(31 / 11, abs=1e-5)


# In each of these, release 0.1.0 left out an accepted value.
@pytest.mark.parametrize(
    ("kind", "seed"), [("categorical", 6), ("dense", 9), ("rank-deficient", 15), ("dense", 16)]
)
def test_hubers_interval_holds_every_accepted_value_of_a_fine_grid(kind, seed):
    _, x, z = make(kind, seed, n=14)
    y = np.random.default_rng(seed).standard_t(2, 14)
    result = fit(y, x, z, statistic="huber", n_resamples=39)
    grid = np.sinh(np.linspace(-3, 3, 301))
    pvalues = result._inversion.pvalues(0, grid)[:, 0]
    for alpha in (0.1, 0.2):
        (low, high), accepted = result.conf_int(alpha).iloc[0], grid[pvalues > alpha]
        assert low <= accepted.min() <= accepted.max() <= high
