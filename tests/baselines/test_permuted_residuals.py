import itertools

import numpy as np
import pytest

from palmformula.baselines import freedman_lane
from palmformula.errors import PalmError
from palmformula.groups.partition import Partition
from palmformula.groups.permutations import Permutations
from palmformula.options import FitOptions


def literal_freedman_lane(y, x, z, permutations):
    def residuals(v, columns):
        return v - columns @ np.linalg.lstsq(columns, v, rcond=1e-10)[0]

    def share_explained(v):
        reduced = np.sum(residuals(v, z) ** 2)
        full = np.sum(residuals(v, np.column_stack([x, z])) ** 2)
        return round(1 - full / reduced, 9) if reduced > 1e-18 else 0.0

    e = residuals(y, z)
    permuted = np.array([share_explained(y - e + e[list(rows)]) for rows in permutations])
    return (1 + np.sum(permuted >= share_explained(y))) / (len(permuted) + 1)


@pytest.mark.parametrize("blocks", [None, np.arange(30) % 4])
@pytest.mark.parametrize("n_tested", [1, 3])
@pytest.mark.parametrize("n_controls", [0, 4])
def test_equals_the_literal_definition(blocks, n_tested, n_controls):
    rng = np.random.default_rng(0)
    y, x, z = (rng.normal(size=shape) for shape in (30, (30, n_tested), (30, n_controls)))
    group = Partition.unrestricted(30) if blocks is None else Partition(blocks)
    drawn = Permutations(group, 299, FitOptions(rng=1).keys.test).take_rows(np.arange(299))
    result = freedman_lane(y, x, z, blocks=blocks, n_resamples=299, rng=1)
    assert result.pvalue == literal_freedman_lane(y, x, z, drawn)


def test_a_small_group_is_enumerated_with_its_ties():
    # Some permutations put the residuals in the span of the controls.
    y, x = np.array([1.0, -1, 1, -1, 0, 0]), np.array([1.0, 0, 0, 0, 1, 0])
    z = np.repeat(np.eye(3), 2, axis=0)
    result = freedman_lane(0.1 * y + 7, x, z)
    others = list(itertools.permutations(range(6)))[1:]
    assert result.n_resamples == 719
    assert result.pvalue == literal_freedman_lane(y, x, z, others)


def test_designs_without_a_test_are_refused():
    rng = np.random.default_rng(0)
    y, blocks = rng.normal(size=8), np.arange(8) // 2
    with pytest.raises(PalmError, match="as many columns as rows"):
        freedman_lane(y, rng.normal(size=8), rng.normal(size=(8, 7)))
    with pytest.raises(PalmError, match="constant among the rows that can be permuted"):
        freedman_lane(y, blocks % 2, np.ones(8), blocks=blocks)
