"""The level on designs that leave it no slack, so that any lapse in the guarantee shows.

The errors are one outlier, equally likely in any row, so a size is a count over a few responses.
With the outlier in a treated row, a comparison is close only if the shuffle treats that row too.
Controls that move then decide it like a coin, half of those are won, and the paper's p-value is
half the share of treated rows: its size is twice its level. (That the factor 2 cannot be improved
is shown in arXiv:2601.17734.)
"""

from itertools import cycle, permutations

import numpy as np
import pandas as pd
import pytest

from palmformula import GreedyRows, palm_power, palm_screen, palm_test

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COLUMNS = ["pvalue", "pvalue_guaranteed"]


def rss(y, tested, controls):
    columns = np.hstack([tested, controls])
    return np.sum((y - columns @ np.linalg.lstsq(columns, y, rcond=1e-9)[0]) ** 2)


def one_by_one(right, data, responses, **options):
    results = [palm_test(f"y ~ {right}", data.assign(y=y), **options) for y in responses]
    return np.array([[getattr(result, name) for result in results] for name in COLUMNS])


def in_a_batch(right, data, responses, **options):
    outcomes = pd.DataFrame(np.transpose(responses)).add_prefix("y")
    return palm_screen(f"~ {right}", data, outcomes, **options)[COLUMNS].to_numpy().T


@pytest.fixture(params=[one_by_one, in_a_batch])
def pvalues(request):
    """The paper's and the guaranteed p-value of each response."""
    defaults = {"selection": "none", "rng": 0, "n_jobs": 1}
    return lambda *arguments, **options: request.param(*arguments, **defaults | options)


def worst_ratio(found):
    """The largest size over level, among all levels, if these p-values are equally likely."""
    assert np.isfinite(found).all()
    return max(np.mean(found <= level) / level for level in found)


def assert_only_the_guaranteed_level_holds(paper, guaranteed):
    assert 1.9 <= worst_ratio(paper) <= 2 + 1e-9
    assert worst_ratio(guaranteed) <= 1 + 1e-9


def outlier_in_turn(pvalues, right, columns, **options):
    """Shuffle two blocks in every way. The outlier visits the first, which has one treated row.

    `columns` fills the second, where a control moves without favouring any row of the first.
    """
    data = pd.DataFrame({name: [0, 0, 0, *values] for name, values in columns.items()})
    data.loc[0, "x"] = 1
    return pvalues(right, data, np.eye(len(data))[:3], blocks=1 * (data.index > 2), **options)


MOVING = {"x": [0.3, -0.1, 0.2, -0.4], "z": [-3, 1, 4, -2]}


@pytest.mark.parametrize(
    "options",
    [{}, {"alternative": "greater"}, {"statistic": rss}],
    ids=["two-sided", "one-sided", "callable"],
)
def test_controls_that_move_need_the_doubling(pvalues, options):
    assert_only_the_guaranteed_level_holds(*outlier_in_turn(pvalues, "x | z", MOVING, **options))


def test_a_control_that_barely_moves_needs_it_too(pvalues):
    found = outlier_in_turn(pvalues, "x | 0 + I(1 + z / 100000)", MOVING)
    assert_only_the_guaranteed_level_holds(*found)


@pytest.mark.parametrize("statistic", ["f", rss])
@pytest.mark.parametrize("right", ["x", "x | z"], ids=["in full", "by half when doubled"])
def test_ties_count(pvalues, right, statistic):
    found = outlier_in_turn(pvalues, right, MOVING | {"x": [0] * 4}, statistic=statistic)
    assert_only_the_guaranteed_level_holds(*found)


def test_a_kept_span_is_not_enough_for_a_loss_that_sees_the_columns(pvalues):
    def loss(y, tested, controls):
        return rss(y, tested, controls) + 1e-5 * np.sum((controls.T @ tested) ** 2)

    # The three controls span the contrasts of the second block, however it is shuffled.
    columns = {"x": [1, 2, -3, 0], "a": [1, -1, 0, 0], "b": [1, 3, -4, 0], "c": [0, 1, 2, -3]}
    design = pvalues, "x | 0 + a + b + c", columns
    assert worst_ratio(outlier_in_turn(*design)[1]) == pytest.approx(1)
    assert_only_the_guaranteed_level_holds(*outlier_in_turn(*design, statistic=loss))


@pytest.mark.parametrize("statistic", ["f", rss])
def test_an_exact_pvalue_is_uniform_over_the_orders_of_the_errors(pvalues, statistic):
    data, orders = pd.DataFrame({"x": [0, 1, 3, 8]}), list(permutations(np.sqrt([2, 3, 5, 11])))
    guaranteed = pvalues("x", data, orders, statistic=statistic)[1]
    assert np.sort(guaranteed) == pytest.approx(np.arange(1, 25) / 24)


def test_with_few_draws_the_level_is_exact_over_the_seeds(pvalues):
    data, errors = pd.DataFrame({"x": np.arange(12) ** 2}), np.random.default_rng(0).normal(size=12)
    orders = np.random.default_rng(1).permuted(np.tile(errors, (150, 2, 1)), axis=2)
    found = [pvalues("x", data, each, n_resamples=3, rng=k)[1] for k, each in enumerate(orders)]
    assert np.mean(np.ravel(found) <= 0.25) == pytest.approx(0.25, abs=0.075)


@pytest.mark.parametrize(
    ("rows", "treated", "alpha", "options"),
    [(50, 4, 0.05, {"n_resamples": 1999}), (24, 6, 0.17, {"n_resamples": 199, "statistic": rss})],
)
def test_drawn_shuffles_exceed_the_level_unless_doubled(rows, treated, alpha, options):
    x = 1.0 * (np.arange(rows) < treated)
    # The control is alike in the treated rows, so that it favours none of them.
    data = {"x": x, "z": (1 - x) * np.random.default_rng(0).normal(size=rows)}
    outliers = cycle(1e4 * np.eye(rows))
    tables = [
        palm_power(
            "~ x | z",
            data,
            0,
            lambda rng, size: next(outliers) + rng.normal(size=size),
            n_simulations=rows,
            alpha=alpha,
            selection="none",
            rng=seed,
            **options,
        )
        for seed in range(3)
    ]
    rates = pd.concat(tables).mean()
    assert 1.25 * alpha < rates["power"] <= 2 * alpha
    assert rates["power_guaranteed"] <= alpha


def test_the_test_draws_none_of_the_shuffles_that_selection_saw():
    x = np.random.default_rng(0).normal(size=30)
    data = pd.DataFrame({"x": x, "y": x / np.linalg.norm(x - x.mean())})
    one_draw = GreedyRows(budget=0, draws=1)
    for seed in range(5):
        result = palm_test("y ~ x", data, selection=one_draw, n_resamples=20, rng=seed)
        # With y the unit x, a permuted loss is D, which tells one shuffle from another.
        seen = result.diagnostics.path["separation"].item()
        assert np.abs(result.paired_statistics[:, 1] - seen).min() > 1e-10


@pytest.mark.parametrize("selection", ["auto", GreedyRows(budget=2, draws=20)])
def test_the_draws_depend_on_selection_only_through_its_group(pvalues, selection):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.standard_cauchy((24, 5)), columns=list("yxabc"))
    blocks = palm_test("y ~ x | a + b + c", data, selection=selection, rng=0).blocks
    design = "x | a + b + c", data.drop(columns="y"), rng.normal(size=(2, 24))
    assert blocks.nunique() > 1
    assert np.array_equal(pvalues(*design, selection=selection), pvalues(*design, blocks=blocks))
