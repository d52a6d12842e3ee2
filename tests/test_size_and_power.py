"""The guarantees and the paper's claims, by seeded simulation."""

from functools import cache

import numpy as np
import pytest

from benchmarks import paper_designs
from palmformula import GreedyRows
from palmformula._support.parallel import start_workers
from palmformula.geometry.projections import Projector
from palmformula.groups.permutations import Permutations
from palmformula.statistics.least_squares import judge_evidence, signed_evidence
from palmformula.statistics.responses import Responses
from palmformula.statistics.verdicts import Rule
from palmformula.workflows.noise import NOISES, draw_errors
from tests.cases import dummies, fit, make, plan_for

ERRORS = NOISES | {"tied": lambda rng, size: rng.random(size) < 0.2}


@pytest.fixture(autouse=True)
def one_blas_thread():
    with start_workers(1, False):
        yield


def pvalues(view, permutations, values, alternative="two-sided"):
    """The paper's and the guaranteed p-value of each column, sharing all work on the design."""
    responses = Responses.of(view.spans, values)
    draws = permutations.take(np.arange(permutations.count))
    evidence = signed_evidence(Projector(view, responses.residuals)(draws), responses.effects)
    verdicts = judge_evidence(evidence, responses, responses.effects, alternative)
    rules = (Rule.choose(sure, view.preserves_controls) for sure in (False, True))
    return np.array([rule.pvalue(verdicts) for rule in rules])


def rejection_rates(view, mean, noise, count=3000, n_resamples=99, alternative="two-sided"):
    """Rates at 5%. The promises hold over the draws too, so every batch gets fresh ones."""
    errors = draw_errors(ERRORS[noise], np.random.default_rng(0), len(mean), count)
    found = [
        pvalues(view, Permutations.covering(view.group, n_resamples, key), batch, alternative)
        for key, batch in enumerate(np.hsplit(mean[:, None] + errors, 15))
    ]
    return (np.hstack(found) <= 0.05).mean(axis=1)


def assert_size_holds(paper, guaranteed, count=3000):
    assert paper < 0.10 + 3 * np.sqrt(0.10 * 0.90 / count)
    assert guaranteed < 0.05 + 3 * np.sqrt(0.05 * 0.95 / count)


@cache
def planned(design, selection):
    x, z = paper_designs.DESIGNS[design](np.random.default_rng(0))
    # Size holds for any group, and only the paired design's tests need the paper's many draws.
    if selection == "greedy" and design != "paired":
        selection = GreedyRows(draws=100)
    return x, z, plan_for(x, z, selection=selection).view


@pytest.mark.parametrize("kind", ["dense", "categorical", "paired", "factor"])
def test_the_shortcut_of_these_simulations_is_the_public_test(kind):
    y, x, z = make(kind, tied=True)
    options = {"n_resamples": 99, "fixed_rows": range(1, 8)}
    plan, result = plan_for(x, z, **options), fit(y, x, z, **options)
    found = pvalues(plan.view, plan.permutations, np.column_stack([-y[::-1], y]))
    assert found[:, 1].tolist() == [result.pvalue, result.pvalue_guaranteed]


@pytest.mark.parametrize("noise", ERRORS)
@pytest.mark.parametrize("selection", ["greedy", "auto"])
@pytest.mark.parametrize("design", paper_designs.DESIGNS)
def test_size_holds_on_the_papers_designs_with_large_control_effects(design, selection, noise):
    _, z, view = planned(design, selection)
    mean = z @ np.random.default_rng(1).normal(scale=1e6, size=z.shape[1])
    assert_size_holds(*rejection_rates(view, mean, noise))


@pytest.mark.parametrize("noise", ERRORS)
@pytest.mark.parametrize(
    ("kind", "alternative"),
    [("dense", "greater"), ("categorical", "less"), ("factor", "two-sided")],
)
def test_size_holds_one_sided_and_for_several_columns(kind, alternative, noise):
    _, x, z = make(kind, n=40)
    view = plan_for(x, z).view
    assert_size_holds(*rejection_rates(view, 1e6 * z.sum(axis=1), noise, alternative=alternative))


def test_an_exact_test_spends_its_level():
    blocks = np.arange(40) // 4
    view = plan_for(make("dense", n=40)[1], dummies(blocks), blocks).view
    assert view.preserves_controls
    assert rejection_rates(view, 1e6 * blocks, "t3", 15_000)[1] == pytest.approx(0.05, abs=0.006)


def test_the_sizes_are_near_those_of_the_papers_table():
    def size(design, selection):
        return rejection_rates(planned(design, selection)[2], np.zeros(100), "gaussian", 4500, 399)[
            0
        ]

    assert size("gaussian", "none") == pytest.approx(0.019, abs=0.008)
    assert size("paired", "none") == 0
    assert size("paired", "greedy") == pytest.approx(0.048, abs=0.012)


def test_remark_1_is_false_with_half_ties_and_the_guaranteed_pvalue_repairs_it():
    x, z = paper_designs.paired(n=28, p=15)
    view = plan_for(x, z, fixed_rows=range(1, 17)).view
    assert view.preserves_controls
    paper, guaranteed = rejection_rates(view, np.zeros(28), "gaussian", 6000, n_resamples=1999)
    # The tested row is the most extreme of the 12 free ones 1 time in 12, and then p is near 1/24.
    assert paper == pytest.approx(1 / 12, abs=0.012)
    assert guaranteed <= 0.05


@pytest.mark.parametrize("selection", ["greedy", "auto"])
def test_fixing_rows_gives_the_paired_design_the_power_that_it_lacked(selection):
    x, _, unrestricted = planned("paired", "none")
    selected = planned("paired", selection)[2]
    assert rejection_rates(unrestricted, 4 * x, "gaussian", 900, n_resamples=399)[0] == 0
    assert rejection_rates(selected, 4 * x, "gaussian", 900, n_resamples=399).min() > 0.9
