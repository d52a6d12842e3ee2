"""Agreement with tests that others wrote, and with literal enumerations."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from palmformula import palm_test
from tests import oracle
from tests.assumptions.support import QUICK, STATED, matrices, panel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SIDES = {"two-sided": 0, "greater": 1, "less": -1}


def columns(data, tested="x", controls="z"):
    return (
        data["y"].to_numpy(),
        data[list(tested)].to_numpy(),
        data.assign(one=1.0)[["one", *controls]].to_numpy(),
    )


@pytest.mark.parametrize("alternative", SIDES)
@pytest.mark.parametrize("digits", [0, 6], ids=["ties and zeros", "no ties"])
def test_the_one_sample_test_is_fishers(alternative, digits):
    d = np.random.default_rng(3).normal(0.8, 1.5, 10).round(digits)
    fisher = stats.permutation_test(
        [d], np.mean, permutation_type="samples", alternative=alternative
    )
    result = palm_test("d ~ 1", {"d": d}, errors="symmetric", alternative=alternative)
    assert result.pvalue == result.pvalue_guaranteed == pytest.approx(fisher.pvalue)
    assert result.params["Intercept"] == pytest.approx(d.mean())
    assert result.diagnostics.route == "exact"


def test_flipping_pairs_in_long_form_is_the_test_of_their_differences():
    data = panel(10, 2)
    differences = {"d": np.diff(data["y"].to_numpy().reshape(10, 2)).ravel()}
    wide = palm_test("d ~ 1", differences, errors="symmetric")
    for options in ({"clusters": "unit"}, {"blocks": "unit", "method": "sharp"}):
        long = palm_test("y ~ time | C(unit)", data, **options)
        assert long.pvalue == pytest.approx(wide.pvalue)
        assert_allclose(long.conf_int(), wide.conf_int(), rtol=1e-7)


@pytest.mark.parametrize("alternative", SIDES)
def test_one_treated_unit_gives_the_placebo_test(alternative):
    data, model = panel(25, 4), "treated | C(unit) + C(time)"
    placebos = [data.assign(treated=1.0 * ((data.unit == u) & (data.time > 1))) for u in range(25)]
    effects = np.array(
        [
            smf.ols(f"y ~ {model.replace('|', '+')}", each).fit().params["treated"]
            for each in placebos
        ]
    )
    evidence = SIDES[alternative] * effects if SIDES[alternative] else np.abs(effects)
    result = palm_test(
        f"y ~ {model}", placebos[7], clusters="unit", within="time", alternative=alternative
    )
    assert result.pvalue == pytest.approx(np.mean(evidence >= evidence[7]))
    assert result.diagnostics.min_pvalue == pytest.approx(1 / 25)
    assert result.diagnostics.monte_carlo_error == 0


@pytest.mark.parametrize(
    ("tested", "alternative"), [*(("x", side) for side in SIDES), ("xv", "two-sided")]
)
def test_closed_flips_are_the_literal_enumeration(tested, alternative):
    data = panel(9, 8)
    result = palm_test(
        f"y ~ {'+'.join(tested)} | z", data, clusters="unit", alternative=alternative
    )
    assert result.diagnostics.route == "closed"
    assert (result.blocks.groupby(data["unit"]).nunique() == 1).all()
    group = oracle.flips(result.blocks)
    expected = oracle.closed_pvalue(*columns(data, tested), group, SIDES[alternative])
    assert result.pvalue == pytest.approx(expected)


def test_doubled_flips_are_the_literal_enumeration():
    data = panel(9, 1)
    result = palm_test("y ~ x | z", data, errors="symmetric", selection="none")
    assert result.diagnostics.route == "doubled"
    assert result.pvalue == pytest.approx(
        oracle.doubled_pvalue(*columns(data), oracle.flips(range(9)))
    )


def test_huber_under_closed_flips_is_the_literal_enumeration():
    data = panel(6, 8)
    result = palm_test(
        "y ~ x", data, clusters="unit", statistic="huber", selection="none", alpha=0.1
    )
    y, x, z = columns(data, controls="")
    group = oracle.flips(data["unit"])
    closure = oracle.basis(*(g @ z for g in group))
    losses = np.array([oracle.huber_loss(y, g @ x, closure, closure) for g in group])
    assert result.diagnostics.route == "closed"
    assert result.pvalue == pytest.approx(np.mean(losses <= losses[0] + 1e-7))


@pytest.mark.parametrize("alternative", SIDES)
def test_exact_cluster_shuffles_are_the_literal_enumeration(alternative):
    data = panel(5, 3)
    result = palm_test(
        "y ~ x | C(time)", data, clusters="unit", within="time", alternative=alternative
    )
    y, x, _ = columns(data)
    z, group = pd.get_dummies(data["time"]).to_numpy(float), oracle.cluster_shuffles(5, 3)
    assert result.pvalue == pytest.approx(oracle.closed_pvalue(y, x, z, group, SIDES[alternative]))


def test_doubled_cluster_shuffles_are_the_literal_enumeration():
    data = panel(5, 3).assign(y=lambda data: data["y"] + data["x"])

    def loss(y, tested, controls):
        return oracle.rss(y, tested, controls)

    result = palm_test(
        "y ~ x | z", data, clusters="unit", within="time", statistic=loss, selection="none"
    )
    assert result.diagnostics.route == "doubled"
    expected = oracle.doubled_pvalue(*columns(data), oracle.cluster_shuffles(5, 3))
    assert result.pvalue == pytest.approx(expected)


@pytest.mark.parametrize("stated", STATED)
@pytest.mark.parametrize("weights", [None, "w"])
def test_the_estimate_is_that_of_statsmodels_on_every_route(stated, weights):
    data = panel(30)
    result = palm_test("y ~ x + v | z", data, weights=weights, **STATED[stated], **QUICK)
    fitted = smf.wls("y ~ x + v + z", data, weights=data[weights] if weights else 1.0).fit()
    assert_allclose(result.params, fitted.params[["x", "v"]])


@pytest.mark.parametrize("stated", STATED)
def test_weights_multiply_each_row_by_their_root(stated):
    data, options = panel(), STATED[stated] | QUICK
    root = np.sqrt(data["w"])
    by_hand = data.assign(root=root, **{name: root * data[name] for name in "yxz"})
    expected = palm_test("y ~ x | 0 + root + z", by_hand, **options)
    result = palm_test("y ~ x | z", data, weights="w", **options)
    assert result.pvalue == expected.pvalue
    assert_allclose(result.conf_int(), expected.conf_int(), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "literal"),
    [
        ({"clusters": "unit"}, oracle.flips(np.arange(12) // 3)),
        ({"clusters": "unit", "within": "time"}, oracle.cluster_shuffles(4, 3)),
    ],
)
def test_the_stated_group_is_the_literal_one(options, literal):
    result = palm_test("y ~ x | z", panel(4, 3), selection="none", **options)
    found = matrices(result._record.permutations.group)
    assert {(g + 0).tobytes() for g in found} == {(g + 0).tobytes() for g in literal}
