"""What must not change a result."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from palmformula import GreedyRows
from palmformula.groups import permutations
from tests.cases import KINDS, SEEDED, dummies, fit, make, permutations_of, verdicts_of

GREEDY = GreedyRows(budget=3, draws=40)
EXAMPLES = {
    "kind": st.sampled_from([kind for kind in KINDS if kind != "saturated"]),
    "seed": st.integers(0, 10**6),
    "tied": st.booleans(),
}
STATISTICS = st.sampled_from(["f", "f", "huber"])


def assert_same_test(original, changed, **options):
    one, other = (fit(*data, **{"n_resamples": 39} | options) for data in (original, changed))
    assert one.blocks.equals(other.blocks)
    assert_array_equal(verdicts_of(one), verdicts_of(other))
    assert one.pvalue_guaranteed == other.pvalue_guaranteed
    assert one.diagnostics.min_pvalue == other.diagnostics.min_pvalue
    return one, other


@SEEDED
@given(**EXAMPLES, statistic=STATISTICS, powers=st.tuples(*[st.floats(-50, 50)] * 2))
def test_units(kind, seed, tied, statistic, powers):
    y, x, z = make(kind, seed, tied=tied)
    of_y, of_x = 10.0 ** np.array(powers)
    of_z = 10.0 ** np.random.default_rng(seed).uniform(-50, 50, z.shape[1])
    changed = y * of_y, x * of_x, z * of_z
    one, other = assert_same_test((y, x, z), changed, statistic=statistic, selection=GREEDY)
    assert_allclose(other.params * of_x / of_y, one.params, atol=1e-5)
    if statistic == "f":
        assert_allclose(other.conf_int() * of_x / of_y, one.conf_int(), atol=1e-6)


@SEEDED
@given(**EXAMPLES, offsets=st.tuples(st.floats(-1e8, 1e8), *[st.floats(-1e5, 1e5)] * 2))
def test_offsets_when_there_is_an_intercept(kind, seed, tied, offsets):
    y, x, z = make(kind, seed, tied=tied)
    ones = np.ones((len(y), 1))
    changed = y + offsets[0], x + offsets[1], np.hstack([ones, z + offsets[2]])
    assert_same_test((y, x, np.hstack([ones, z])), changed)


@SEEDED
@given(**EXAMPLES, statistic=STATISTICS)
def test_the_coding_of_the_controls_and_of_the_tested_columns(kind, seed, tied, statistic):
    y, x, z = make(kind, seed, tied=tied)
    rng, (d, p) = np.random.default_rng(seed), (x.shape[1], z.shape[1])
    recoded_x = x @ rng.standard_normal((d, d)) + z @ rng.standard_normal((p, d))
    recoded_z = z @ rng.standard_normal((p, p + 2))
    assert_same_test((y, x, z), (y, recoded_x, recoded_z), statistic=statistic, selection=GREEDY)


@SEEDED
@given(**EXAMPLES, statistic=STATISTICS, power=st.floats(0, 7))
def test_adding_a_combination_of_the_controls(kind, seed, tied, statistic, power):
    y, x, z = make(kind, seed, tied=tied and statistic == "f")
    added = z @ np.random.default_rng(seed).normal(scale=10**power, size=z.shape[1])
    one, other = assert_same_test((y, x, z), (y + added, x, z), statistic=statistic)
    assert_allclose(other.params, one.params, atol=1e-5)


@pytest.mark.parametrize("offset", [1e9, 1e12, 1e13, -1e15])
@pytest.mark.parametrize("n_levels", [1, 2], ids=["intercept", "dummies"])
def test_a_control_is_not_lost_in_its_offset(offset, n_levels):
    y, x, _ = make("dense", effect=0)
    time, constant = np.arange(24.0)[:, None], dummies(np.arange(24) % n_levels)
    y, x = y + time[:, 0], x + time
    assert_same_test(*((y, x, np.hstack([constant, time + shift])) for shift in (0, offset)))


def test_a_control_that_is_constant_but_for_rounding_adds_nothing():
    y, x, z = make("dense")
    total = np.random.default_rng(0).dirichlet(np.ones(5), 24).sum(axis=1)
    assert np.ptp(total) > 0
    assert_same_test((y, x, z), (y, x, np.column_stack([z, total])))


@pytest.mark.parametrize("statistic", ["f", "huber"])
def test_the_order_of_the_rows(statistic):
    y, x, z = make("categorical", tied=True)
    result = fit(y, x, z, statistic=statistic)
    order = np.random.default_rng(0).permutation(len(y))
    same_moves = np.argsort(order)[permutations_of(result)[:, order]]
    reordered = fit(y[order], x[order], z[order], statistic=statistic, permutations=same_moves)
    assert_array_equal(verdicts_of(reordered), verdicts_of(result))


@pytest.mark.parametrize("selection", [GREEDY, "auto"], ids=["greedy", "auto"])
@pytest.mark.parametrize(
    ("kind", "statistic"), [("sparse", "f"), ("factor", "f"), ("dense", "huber")]
)
def test_cores_and_chunk_size(kind, statistic, selection, monkeypatch):
    def run(n_jobs):
        return fit(*make(kind), statistic=statistic, selection=selection, n_jobs=n_jobs)

    expected, threaded = run(1), run(3)
    assert_array_equal(threaded.paired_statistics, expected.paired_statistics)
    monkeypatch.setattr(permutations, "_CHUNK_PERMUTATIONS", 17)
    for found in (threaded, run(1)):
        assert found.blocks.equals(expected.blocks)
        assert_array_equal(verdicts_of(found), verdicts_of(expected))
        assert_allclose(found.conf_int(), expected.conf_int())
