"""Groups, and the permutations drawn from them."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from palmformula import PalmError
from palmformula.groups.partition import Partition
from palmformula.groups.permutations import Permutations
from tests import oracle
from tests.cases import all_rows, fit, make, permutations_of

LABELS = np.array([7, 2, 7, 5, 2, 7])
GROUP = Partition(LABELS)
ELEMENTS = [
    rows for rows in itertools.permutations(range(6)) if (LABELS[list(rows)] == LABELS).all()
]


def as_tuples(permutations):
    return list(map(tuple, all_rows(permutations).tolist()))


def test_a_group_is_its_partition():
    assert GROUP.codes.tolist() == [0, 1, 0, 2, 1, 0]
    assert {GROUP, Partition(-LABELS)} == {GROUP}
    assert GROUP.fixed_rows.tolist() == [3]
    assert math.exp(GROUP.log_order) == pytest.approx(len(ELEMENTS))


def test_fixing_and_refining_only_split_blocks():
    assert GROUP.fix(np.array([1, 2])).fixed_rows.tolist() == [1, 2, 3, 4]
    assert GROUP.refine(np.array([0, 0, 0, 0, 0, 1])).codes.tolist() == [0, 1, 0, 2, 1, 3]


def test_a_small_group_is_enumerated_without_its_identity():
    enumerated = Permutations.covering(GROUP, len(ELEMENTS) - 1, key=1)
    assert sorted(as_tuples(enumerated)) == ELEMENTS[1:]
    assert not Permutations.covering(GROUP, len(ELEMENTS) - 2, key=1).is_enumerated


@pytest.mark.parametrize("key", [0, 1, 2**63 - 1])
def test_draws_are_uniform_and_independent_of_the_one_before(key):
    draws = as_tuples(Permutations(GROUP, 20_000, key))
    pairs = Counter(zip(draws[::2], draws[1::2], strict=True))
    assert set(pairs) == set(itertools.product(ELEMENTS, repeat=2))
    assert stats.chisquare(list(pairs.values())).pvalue > 1e-3


def test_every_row_goes_everywhere_equally_often():
    draws = all_rows(Permutations(Partition.unrestricted(50), 10_000, key=3))
    counts = np.array([np.bincount(column, minlength=50) for column in draws.T])
    statistic = stats.chisquare(counts, axis=None).statistic * 49 / 50
    assert 1e-3 < stats.chi2.sf(statistic, 49**2) < 1 - 1e-3


def test_a_draw_depends_only_on_its_number_and_the_key():
    group = Partition.unrestricted(30)
    draws = all_rows(Permutations(group, 100, key=5))
    assert_array_equal(Permutations(group, 70, key=5).take_rows(np.array([60, 2])), draws[[60, 2]])
    assert not set(as_tuples(Permutations(group, 100, key=6))) & set(map(tuple, draws.tolist()))


def test_an_enumerated_test_is_the_sum_over_the_group_for_any_seed():
    y, x, z = make("no controls", n=6)
    expected = oracle.paired_statistics(y, x, z, np.array(ELEMENTS[1:]))
    for rng in (1, 2):
        result = fit(y, x, z, LABELS, rng=rng)
        assert result.pvalue == oracle.pvalue(expected)
        assert result.n_resamples == len(ELEMENTS) - 1
        assert result.diagnostics.enumerated
        assert result.diagnostics.monte_carlo_error == 0


def test_given_permutations_are_used_as_they_are():
    data = make("dense")
    drawn = fit(*data, np.arange(24) % 2, fixed_rows=[4, 11])
    given = fit(*data, permutations=permutations_of(drawn), selection="auto", n_resamples=5)
    assert_array_equal(given.paired_statistics, drawn.paired_statistics)
    assert given.blocks.equals(drawn.blocks)
    assert given.selected_rows.tolist() == [4, 11]


@pytest.mark.parametrize(
    ("table", "options", "cause"),
    [
        (np.arange(24), {}, r"shape \(B, 24\)"),
        (np.empty((0, 24), dtype=int), {}, r"shape \(B, 24\)"),
        ([range(24), range(23)], {}, r"shape \(B, 24\)"),
        ([range(1, 25)], {}, "from 0 to 23"),
        ([range(24), [0] * 24], {}, "Row 1 of permutations"),
        ([np.roll(range(24), 1)], {"fixed_rows": [3]}, "moves a fixed row"),
        ([np.roll(range(24), 1)], {"blocks": np.arange(24) % 2}, "out of its block"),
    ],
)
def test_bad_permutations_are_refused(table, options, cause):
    with pytest.raises(PalmError, match=cause):
        fit(*make("dense"), permutations=table, **options)
