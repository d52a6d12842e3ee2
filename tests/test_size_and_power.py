"""The guarantees and the paper's claims, by seeded simulation."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from benchmarks import paper_designs
from palmformula import GreedyRows, palm_power
from tests.cases import dummies, fit, make

pytestmark = pytest.mark.filterwarnings("ignore::palmformula.PalmWarning")

ERRORS = {
    "gaussian": lambda rng, size: rng.standard_normal(size),
    "t3": lambda rng, size: rng.standard_t(3, size),
    "cauchy": lambda rng, size: rng.standard_cauchy(size),
    "outlier": lambda rng, size: rng.standard_normal(size) + 1e4 * (rng.permutation(size) == 0),
    "tied": lambda rng, size: rng.random(size) < 0.2,
}


def rejection_rates(x, z, noise, mean=0.0, effect=0, count=3000, seeds=6, **options):
    """The paper's and the guaranteed rate at 5%, over errors and over the draws of some seeds."""
    options = {"selection": "none", "n_resamples": 99, "n_jobs": 1} | options
    tested, controls = pd.DataFrame(x).add_prefix("x"), pd.DataFrame(z).add_prefix("z")
    tables = [
        palm_power(
            f"~ {' + '.join(tested)} | 0 + .",
            tested.join(controls),
            effect,
            lambda rng, size: mean + ERRORS[noise](rng, size),
            n_simulations=count // seeds,
            rng=seed,
            **options,
        )
        for seed in range(seeds)
    ]
    return np.mean([table[["power", "power_guaranteed"]].iloc[0] for table in tables], axis=0)


def assert_size_holds(paper, guaranteed, count=3000):
    assert paper < 0.10 + 3 * np.sqrt(0.10 * 0.90 / count)
    assert guaranteed < 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)


def group_of(x, z, **options):
    """A fit whose response does not matter: the group comes from the design alone."""
    return fit(np.random.default_rng(2).standard_normal(len(x)), x, z, **options)


@cache
def planned(design, selection):
    x, z = paper_designs.DESIGNS[design](np.random.default_rng(0))
    # Size holds for any group, and only the paired design's tests need the paper's many draws.
    if selection == "greedy" and design != "paired":
        selection = GreedyRows(draws=100)
    return x, z, group_of(x, z, selection=selection).blocks.to_numpy()


@pytest.mark.parametrize("noise", ERRORS)
@pytest.mark.parametrize("selection", ["greedy", "auto"])
@pytest.mark.parametrize("design", paper_designs.DESIGNS)
def test_size_holds_on_the_papers_designs_with_large_control_effects(design, selection, noise):
    x, z, blocks = planned(design, selection)
    mean = z @ np.random.default_rng(1).normal(scale=1e6, size=z.shape[1])
    assert_size_holds(*rejection_rates(x, z, noise, mean, blocks=blocks))


@pytest.mark.parametrize("noise", ERRORS)
@pytest.mark.parametrize(
    ("kind", "alternative"),
    [("dense", "greater"), ("categorical", "less"), ("factor", "two-sided")],
)
def test_size_holds_one_sided_and_for_several_columns(kind, alternative, noise):
    _, x, z = make(kind, n=40)
    assert_size_holds(*rejection_rates(x, z, noise, 1e6 * z.sum(axis=1), alternative=alternative))


def test_an_exact_test_spends_its_level():
    blocks = np.arange(40) // 4
    x, z = make("dense", n=40)[1], dummies(blocks)
    assert group_of(x, z, blocks=blocks).diagnostics.exact_level
    rates = rejection_rates(x, z, "t3", 1e6 * blocks, count=15_000, seeds=15, blocks=blocks)
    assert rates[1] == pytest.approx(0.05, abs=0.006)


def test_the_sizes_are_near_those_of_the_papers_table():
    def size(design, selection):
        x, z, blocks = planned(design, selection)
        return rejection_rates(x, z, "gaussian", count=4500, n_resamples=399, blocks=blocks)[0]

    assert size("gaussian", "none") == pytest.approx(0.019, abs=0.008)
    assert size("paired", "none") == 0
    assert size("paired", "greedy") == pytest.approx(0.048, abs=0.012)


def test_remark_1_is_false_with_half_ties_and_the_guaranteed_pvalue_repairs_it():
    x, z = paper_designs.paired(n=28, p=15)
    options = {"fixed_rows": range(1, 17), "n_resamples": 1999}
    assert group_of(x, z, **options).diagnostics.exact_level
    paper, guaranteed = rejection_rates(x, z, "gaussian", count=6000, seeds=15, **options)
    # The tested row is the most extreme of the 12 free ones 1 time in 12, and then p is near 1/24.
    assert paper == pytest.approx(1 / 12, abs=0.012)
    assert guaranteed <= 0.05


@pytest.mark.parametrize("selection", ["greedy", "auto"])
def test_fixing_rows_gives_the_paired_design_the_power_that_it_lacked(selection):
    x, z, blocks = planned("paired", selection)
    options = {"effect": 4, "count": 900, "n_resamples": 399}
    assert rejection_rates(x, z, "gaussian", **options)[0] == 0
    assert rejection_rates(x, z, "gaussian", blocks=blocks, **options).min() > 0.9
