import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from palmformula import PALM, PalmWarning
from palmformula._support.parallel import Workers
from palmformula.groups.permutations import Permutations
from palmformula.statistics.huber import Huber
from palmformula.statistics.huber_kernel import _median_size
from palmformula.statistics.least_squares import LeastSquares
from palmformula.statistics.responses import Responses
from tests import oracle
from tests.cases import KINDS, dummies, fit, make, permutations_of, procedure_for, verdicts_of


def with_cauchy_errors(kind, n=30):
    y, x, z = make(kind, n=n)
    return y + np.random.default_rng(0).standard_cauchy(n), x, z


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "saturated"])
@pytest.mark.parametrize("blocks", [None, np.arange(30) // 10], ids=["free", "blocks"])
def test_the_kernel_agrees_with_reweighted_least_squares(kind, blocks):
    y, x, z = with_cauchy_errors(kind)
    result = fit(y, x, z, blocks, statistic="huber", n_resamples=12)
    expected = oracle.paired_statistics(y, x, z, permutations_of(result), oracle.huber_loss)
    assert_allclose(result.paired_statistics, expected, rtol=1e-6)
    assert_array_equal(verdicts_of(result), oracle.verdicts(expected, tie=1e-7))


@pytest.mark.parametrize("outlier", [0, 1e6])
@pytest.mark.parametrize("kind", ["dense", "factor"])
def test_the_estimate_is_hubers(kind, outlier):
    y, x, z = with_cauchy_errors(kind)
    y[7] += outlier
    fitted = y - oracle.huber_fit(y, x, z)[0]
    expected = np.linalg.lstsq(np.hstack([x, z]), fitted, rcond=None)[0][: x.shape[1]]
    assert_allclose(fit(y, x, z, statistic="huber", n_resamples=1).params, expected, rtol=1e-5)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_fits_that_no_draw_changes_are_those_of_each_draw_alone(alternative):
    y, x, _ = with_cauchy_errors("dense")
    blocks = np.arange(30) % 5
    z, options = dummies(blocks), {"statistic": "huber", "alternative": alternative}
    together = fit(y, x, z, blocks, n_resamples=12, **options)
    draws = permutations_of(together)
    alone = [fit(y, x, z, permutations=[rows], **options).paired_statistics for rows in draws]
    assert_allclose(together.paired_statistics, np.vstack(alone), rtol=1e-9)
    if alternative == "two-sided":
        expected = oracle.paired_statistics(y, x, z, draws, oracle.huber_loss)
        assert_allclose(together.paired_statistics, expected, rtol=1e-6)


def test_an_outlier_is_discounted_or_else_reported():
    y, x, z = make("dense", n=30)

    def with_outlier(value):
        y[7] = value
        return PALM(y, x, z).fit(statistic="huber", selection="none", n_resamples=99, rng=1)

    assert_array_equal(verdicts_of(with_outlier(1e6)), verdicts_of(with_outlier(1e3)))
    with pytest.warns(PalmWarning, match=r"has the value 1e\+09"):
        with_outlier(1e9)


def test_controls_that_fit_everything_leave_only_ties():
    result = fit(*make("saturated"), statistic="huber", n_resamples=5)
    assert result.diagnostics.tie_share == 1


def test_an_exact_fit_is_found_and_its_coefficient_is_not_rejected():
    _, x, z = make("dense")
    y = 3 * x[:, 0] + z[:, 1]
    result = fit(y, x, z, statistic="huber")
    assert result.pvalue == 0.01
    assert_allclose(result.conf_int(), [[3, 3]])
    assert fit(y, x, z, statistic="huber", null_value=3).diagnostics.tie_share == 1


@pytest.mark.parametrize("size", [1, 2, 3, 10, 11, 200])
def test_the_median_size_is_numpys(size):
    rng = np.random.default_rng(size)
    for values in (rng.standard_normal(size), rng.integers(-2, 3, size) * 1.0, np.zeros(size)):
        assert _median_size(values, np.empty(size)) == np.median(np.abs(values))


def rejections(statistic, procedure, responses):
    """Count rejections at 5% by the paper's p-value and by the guaranteed one."""
    counts = np.zeros(2, dtype=int)
    for key, y in enumerate(responses):
        draws = Permutations(procedure.view.group, 39, key)
        test = statistic(
            procedure.view, draws, Responses.of(procedure.view.spans, y[:, None]), "two-sided"
        )
        verdicts = test.compare(np.zeros(1), Workers()).verdicts
        counts += [rule.pvalue(verdicts) <= 0.05 for rule in procedure.rules]
    return counts


@pytest.mark.parametrize("n_controls", [1, 4], ids=["exact", "doubled"])
@pytest.mark.parametrize("noise", ["cauchy", "mostly zero"])
def test_size_holds(n_controls, noise):
    _, x, z = make("dense")
    rng, z = np.random.default_rng(1), z[:, :n_controls]
    errors = rng.standard_cauchy((500, 24))
    if noise == "mostly zero":
        errors = rng.permuted(np.tile(np.arange(24) < 6, (250, 1)), axis=1)
    paper, guaranteed = rejections(Huber, procedure_for(x, z), errors + 1e4 * z.sum(axis=1))
    assert paper <= stats.binom.ppf(0.995, len(errors), 0.10)
    assert 0 < guaranteed <= stats.binom.ppf(0.995, len(errors), 0.05)


def test_power_under_cauchy_errors_is_above_80_percent():
    rng = np.random.default_rng(2)
    huber = least_squares = 0
    for _ in range(20):
        x, z = rng.standard_normal(80), np.column_stack([np.ones(80), rng.standard_normal((80, 5))])
        procedure, responses = procedure_for(x, z), 0.9 * x + rng.standard_cauchy((15, 80))
        huber += rejections(Huber, procedure, responses)[0] / 300
        least_squares += rejections(LeastSquares, procedure, responses)[0] / 300
    assert huber > 0.8
    assert least_squares < 0.4
