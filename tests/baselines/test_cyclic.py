import json
from pathlib import Path

import numpy as np
import pytest

from palmformula.baselines import cpt
from palmformula.baselines.cyclic_weights import cyclic_weights, shifted_statistics
from palmformula.baselines.ordering_search import SwapScorer
from palmformula.baselines.sample import Sample
from palmformula.errors import PalmError

CASES = json.loads((Path(__file__).parents[1] / "reference" / "cpt.json").read_text())
each_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])


def literal_cpt(y, x, z, m):
    """O* and the statistics, from one regression on every shifted column."""
    t = len(y) // (m + 1)
    rotating = (m + 1) * t

    def shift(v, j):
        return np.concatenate([np.roll(v[:rotating], -j * t, axis=0), v[rotating:]])

    others = np.column_stack(
        [shift(z, j) - shift(z, m) for j in range(m)]
        + [shift(x, j) - shift(x, m) for j in range(1, m)]
    )
    target = x - shift(x, m)
    r = target - others @ np.linalg.lstsq(others, target, rcond=1e-10)[0]
    o_star = np.linalg.norm(r)
    return o_star, np.array([r @ shift(y, j) / o_star for j in range(m + 1)])


def orthonormal_rows(x, z):
    spans = Sample.from_arrays(np.cos(np.arange(len(x))), x, z).with_intercept("CPT").spans
    return np.hstack([spans.controls, spans.tested])


def paired_design(n, p):
    design = np.zeros((n, p + 1))
    design[: p + 1], design[p + 1] = np.eye(p + 1), 1
    return design[:, 0], design[:, 1:]


@each_case
def test_reproduces_the_reference(case):
    y, x, z, ordering = (np.array(case[name]) for name in ("y", "x", "Z", "ordering"))
    result = cpt(y, x, z, n_shifts=case["m"], ordering=ordering)
    assert result.pvalue == pytest.approx(case["pvalue"])
    assert result.o_star == pytest.approx(case["o_star"], rel=1e-10)
    unordered = cpt(y, x, z, ordering=np.arange(len(y)))
    assert unordered.o_star == pytest.approx(case["o_star_unordered"], rel=1e-10)
    _, weights = cyclic_weights(orthonormal_rows(x, z)[ordering], case["m"] + 1)
    assert shifted_statistics(weights, y[ordering]) == pytest.approx(case["statistics"], abs=1e-10)


@pytest.mark.parametrize(("n", "p", "m"), [(67, 2, 19), (45, 3, 8), (23, 0, 19), (31, 5, 2)])
@pytest.mark.parametrize("discrete", [False, True])
def test_equals_the_literal_definition(n, p, m, discrete):
    data = np.random.default_rng(n).normal(size=(n, p + 2))
    y, x, z = data[:, 0], data[:, 1], data[:, 2:]
    if discrete:
        z = np.column_stack([z > 1, z <= 1]).astype(float)
    result = cpt(y, x, z, n_shifts=m, rng=0)
    order = result.ordering
    o_star, statistics = literal_cpt(y[order], x[order], z[order], m)
    distances = np.abs(statistics - np.median(statistics))
    assert result.o_star == pytest.approx(o_star, rel=1e-9)
    assert result.pvalue == np.mean(distances >= distances[0] - 1e-9)


@pytest.mark.parametrize("cycle_length", [9, 20])
def test_swap_losses_equal_the_literal_o_star(cycle_length):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=87), rng.normal(size=(87, 2))
    scorer = SwapScorer(np.column_stack([z, x]), rng.permutation(87), cycle_length, ridge=0)
    for first, second in [(3, 3), *rng.integers(87, size=(80, 2))]:
        predicted = scorer.losses_after(np.array([first]), np.array([second]))[0]
        scorer.swap(first, second)
        order = np.argsort(scorer.positions)
        o_star, _ = literal_cpt(x[order], x[order], z[order], cycle_length - 1)
        expected = cycle_length / o_star**2
        assert (predicted, scorer.loss) == pytest.approx((expected, expected), rel=1e-7)


@each_case
def test_search_beats_the_genetic_algorithm(case):
    found = [cpt(case["y"], case["x"], case["Z"], rng=seed).o_star for seed in range(10)]
    assert min(found) > case["o_star"]


@pytest.mark.parametrize("p", [15, 40])
def test_search_finds_an_ordering_for_the_paired_design(p):
    x, z = paired_design(100, p)
    y = 50 * x + np.random.default_rng(0).normal(size=100)
    for seed in range(3):
        result = cpt(y, x, z, rng=seed)
        assert result.o_star > 1
        assert result.pvalue == 0.05


def test_weights_found_for_a_sparse_design_equal_the_literal_ones():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(100, 26)) * (rng.random((100, 26)) < 0.05)
    y, x, z = rng.normal(size=100), design[:, 0], design[:, 1:]
    result = cpt(y + z.sum(axis=1), x, z, rng=0)
    order = result.ordering
    o_star, statistics = literal_cpt(y[order], x[order], z[order], 19)
    distances = np.abs(statistics - np.median(statistics))
    assert result.o_star == pytest.approx(o_star, rel=1e-9)
    assert result.pvalue == np.mean(distances >= distances[0] - 1e-9)


def test_search_lines_up_matched_pairs():
    x, z = np.tile([0.0, 1.0], 20), np.repeat(np.eye(20), 2, axis=0)
    y = np.random.default_rng(0).normal(size=40)
    assert cpt(y, x, z, rng=0).o_star > 2


def test_the_ordering_does_not_depend_on_the_response():
    y, other, x, z = np.random.default_rng(0).normal(size=(4, 60))
    np.testing.assert_array_equal(cpt(y, x, z, rng=1).ordering, cpt(other, x, z, rng=1).ordering)


def test_the_two_middle_statistics_tie():
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, 60))
    pvalues = cpt(rng.normal(size=(60, 500)), x, z, rng=0).pvalue
    assert 1.0 in pvalues
    assert 0.95 not in pvalues


@pytest.mark.parametrize(
    ("n", "p", "density", "reason"),
    [(100, 15, 1, "needs 320 rows"), (60, 12, 0.3, "no ordering"), (19, 1, 1, "fill one cycle")],
)
def test_too_few_rows_give_no_pvalue(n, p, density, reason):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(n, p)) * (rng.random((n, p)) < density)
    with pytest.raises(PalmError, match=f"does not apply.*{reason}"):
        cpt(rng.normal(size=n), rng.normal(size=n), z, rng=0)


def test_an_ordering_without_power_gives_no_pvalue():
    x, z = paired_design(100, 15)
    with pytest.raises(PalmError, match="zero for the ordering given"):
        cpt(np.arange(100), x, z, ordering=np.arange(100))


def test_an_intercept_cannot_be_tested():
    y, z = np.random.default_rng(0).normal(size=(2, 60))
    with pytest.raises(PalmError, match="always adjusts for an intercept"):
        cpt(y, np.ones(60), z)
