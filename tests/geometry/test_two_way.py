"""The kernel for one large factor, against a fresh factorisation of the dense columns."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from palmformula.geometry.projections import Projector
from palmformula.geometry.spans import Spans
from palmformula.geometry.two_way import TwoWay
from palmformula.geometry.view import GroupView
from palmformula.groups.flips import Flips
from palmformula.groups.partition import Partition
from palmformula.groups.permutations import Permutations
from palmformula.groups.signed import act
from tests import oracle
from tests.cases import all_rows, dummies, fit, permutations_of, verdicts_of

N = 240
ROWS = np.arange(N)
LEVELS = {
    "even": ROWS % 80,
    # Pairs and their images form long cycles, which is the worst conditioning.
    "pairs": np.minimum(ROWS // 2, 110),
    "single rows": np.minimum(ROWS, 90),
    "mixed": np.minimum(ROWS, 60 + np.sqrt(ROWS).astype(int) + ROWS % 7),
}
GROUPS = {
    "free": Partition(0 * ROWS),
    "blocks and fixed rows": Partition(np.where(ROWS % 11, ROWS % 3, 3 + ROWS)),
    "flips": Flips(ROWS - 1),
}


def design(levels, rank=1, covariates=1):
    rng = np.random.default_rng(0)
    y, x, w = np.hsplit(rng.standard_normal((N, 1 + rank + covariates)), [1, 1 + rank])
    return y[:, 0], x, np.column_stack([np.ones(N), 3 * dummies(levels)[:, 1:], w])


@pytest.mark.parametrize(
    ("levels", "group"),
    [(each, "free") for each in LEVELS] + [("even", "flips"), ("mixed", "blocks and fixed rows")],
)
@pytest.mark.parametrize("rank", [1, 2])
def test_it_explains_what_a_refit_does(levels, group, rank):
    y, x, z = design(LEVELS[levels], rank, covariates=2 - rank)
    view, y = GroupView.of(Spans.of(x, z), GROUPS[group]), oracle.residual(y, z)
    assert TwoWay.of(view)
    draws = Permutations(view.group, 4, key=1)
    values, absorbed = Projector(view, y[:, None]).with_absorbed(draws.take(np.arange(4)))
    left = y @ y - absorbed[:, None] - np.square(values[..., -1]).sum(axis=2)
    for found, rows in zip(left, all_rows(draws), strict=True):
        expected = [oracle.rss(y, side, z, act(rows, z)) for side in (x, act(rows, x))]
        assert_allclose(found, expected, rtol=1e-12)


def test_a_sparse_tested_column_keeps_its_ties():
    y, _, z = design(LEVELS["single rows"], covariates=0)
    x = np.eye(N)[:, -1:]
    result = fit(y, x, z, n_resamples=60)
    expected = oracle.verdicts(oracle.paired_statistics(y, x, z, permutations_of(result)))
    assert set(expected) == {-1, 0, 1}
    assert_array_equal(verdicts_of(result), expected)


def test_it_leaves_slopes_and_absorbed_factors_to_the_other_kernels():
    y, x, z = design(LEVELS["even"])
    assert not TwoWay.of(GroupView.of(Spans.of(x, z * y[:, None]), GROUPS["free"]))
    assert not TwoWay.of(GroupView.of(Spans.of(x, z), Partition(LEVELS["even"])))
