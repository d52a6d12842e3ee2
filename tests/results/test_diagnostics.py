import numpy as np
import pandas as pd
import pytest

from benchmarks import paper_designs
from palmformula import PALM, PalmWarning, palm_test
from tests import oracle
from tests.cases import KINDS, ONE_COLUMN, dummies, fit, make, permutations_of


@pytest.mark.parametrize("kind", KINDS)
def test_the_smallest_pvalue_is_that_of_a_huge_effect(kind):
    y, x, z = make(kind)
    diagnostics = fit(y, x, z).diagnostics
    huge = fit(y + 1e6 * x @ np.sqrt(np.arange(1, 1 + x.shape[1])), x, z)
    assert diagnostics.min_pvalue == huge.pvalue
    assert diagnostics.min_pvalue_guaranteed == huge.pvalue_guaranteed


@pytest.mark.parametrize("kind", ONE_COLUMN)
@pytest.mark.parametrize("statistic", ["f", "huber"])
def test_so_is_the_smallest_one_sided_pvalue(kind, statistic):
    y, x, z = make(kind)
    options = {"alternative": "greater", "statistic": statistic, "n_resamples": 39}
    huge = fit(y + 1e4 * x[:, 0], x, z, **options)
    assert fit(y, x, z, **options).diagnostics.min_pvalue == huge.pvalue


def test_a_reversed_column_ties_two_sided_but_not_one_sided():
    pairs, x = np.arange(10) // 2, np.arange(10) % 2
    y = x + make("dense", n=10)[0]

    def smallest(alternative):
        result = fit(y, x, dummies(pairs), pairs, alternative=alternative)
        return result.diagnostics.min_pvalue_guaranteed

    assert (smallest("two-sided"), smallest("greater")) == (2 / 32, 1 / 32)


@pytest.mark.parametrize(
    ("kind", "options", "remedy"),
    [
        ("dense", {"n_resamples": 18}, "n_resamples"),
        ("dense", {"fixed_rows": range(21)}, "fixed_rows"),
        ("dense", {"fixed_rows": range(24)}, "fixed_rows"),
        ("paired", {}, "selection='auto'"),
        ("saturated", {"selection": "greedy"}, "twice as many rows"),
    ],
)
def test_a_test_that_cannot_reject_warns_and_says_what_would_help(kind, options, remedy):
    with pytest.warns(PalmWarning, match=f"however large.*{remedy}") as caught:
        result = PALM(*make(kind)).fit(**{"selection": "none", "rng": 1} | options)
    assert result.diagnostics.min_pvalue > 0.05
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.filterwarnings("error")
def test_a_test_that_can_just_reject_does_not_warn():
    result = PALM(*make("dense")).fit(selection="none", n_resamples=39, rng=1)
    assert result.diagnostics.min_pvalue_guaranteed == 0.05


def test_a_guaranteed_pvalue_out_of_reach_warns_though_the_papers_can_reject():
    with pytest.warns(PalmWarning, match="guaranteed p-value to alpha = 0.05.* is 0.1. Raise"):
        result = PALM(*make("dense")).fit(selection="none", n_resamples=19, rng=1)
    assert result.diagnostics.min_pvalue == 0.05
    assert len(result.diagnostics.warnings) == 1


@pytest.mark.parametrize("kind", ["dense", "categorical"])
def test_the_monte_carlo_error_is_the_spread_over_seeds(kind):
    data = make(kind, tied=True, effect=0)
    results = [fit(*data, rng=seed) for seed in range(200)]
    reported = np.mean([result.diagnostics.monte_carlo_error for result in results])
    assert reported == pytest.approx(np.std([result.pvalue for result in results]), rel=0.15)


def test_the_monte_carlo_error_of_the_smallest_pvalue_is_not_zero():
    result = fit(*make("dense", effect=10))
    assert result.diagnostics.monte_carlo_error == pytest.approx(result.pvalue, rel=0.02)


def test_collinearity_separation_and_ties_are_those_of_the_permutations_used():
    y, x, z = make("paired")
    result = fit(y, x, z, alpha=0.4)
    rows, diagnostics = permutations_of(result), result.diagnostics
    separations = np.array([oracle.separation(x, z, each) for each in rows])
    verdicts = oracle.verdicts(oracle.paired_statistics(y, x, z, rows))
    assert diagnostics.collinearity_after == np.mean(separations < 1e-9) > 0
    quantile = np.quantile(separations, 0.4, method="inverted_cdf")
    assert diagnostics.separation_after == pytest.approx(quantile)
    assert diagnostics.tie_share == np.mean(verdicts == 0) > 0
    assert diagnostics.path.empty


@pytest.mark.parametrize(("last_fixed", "exact"), [(7, True), (6, False)])
def test_the_group_decides_how_the_guaranteed_pvalue_is_made(last_fixed, exact):
    x, z = paper_designs.paired(n=24, p=6)
    y = make("paired", effect=5)[0]
    result = fit(y, x, z, fixed_rows=range(1, last_fixed + 1))
    pairs = oracle.paired_statistics(y, x, z, permutations_of(result))
    assert result.diagnostics.exact_level is exact
    assert result.pvalue_guaranteed == (oracle.pvalue(pairs, 1) if exact else 2 * result.pvalue)
    assert result.pvalue_guaranteed > result.pvalue


def test_a_doubled_pvalue_stops_at_one():
    y, x, z = make("dense")
    result = fit(y, x, z, null_value=fit(y, x, z).params)
    assert 0.5 < result.pvalue < result.pvalue_guaranteed == 1


def test_dropped_rows_are_counted():
    y, x, _ = make("dense")
    y[[3, 4]] = np.nan
    result = palm_test("y ~ x", pd.DataFrame({"y": y, "x": x[:, 0]}), selection="none")
    assert (result.diagnostics.n_dropped, result.nobs) == (2, 22)
