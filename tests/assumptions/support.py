"""A small panel, and the ways to state what its errors are like."""

import numpy as np
import pandas as pd

from palmformula.groups.permutations import Permutations
from palmformula.groups.signed import act

STATED = {
    "sharp rows": {"method": "sharp"},
    "symmetric rows": {"errors": "symmetric"},
    "symmetric clusters": {"clusters": "unit"},
    "exchangeable clusters": {"clusters": "unit", "within": "time"},
}
QUICK = {"n_resamples": 199, "rng": 1, "n_jobs": 1}


def panel(n_units=16, length=3, seed=0):
    rng = np.random.default_rng(seed)
    n_rows = n_units * length
    data = pd.DataFrame(rng.standard_normal((n_rows, 4)), columns=["x", "z", "v", "e"])
    data["unit"], data["time"] = np.divmod(np.arange(n_rows), length)
    data["w"] = rng.uniform(0.5, 2, n_rows)
    return data.assign(y=0.3 * data["x"] + data["z"] + data["e"])


def matrices(group):
    """Every element of one of the package's groups, the identity first."""
    others = Permutations.covering(group, 10**6, 0)
    identity = np.eye(group.n_rows)
    return np.array([identity, *act(others.take_rows(np.arange(others.count)), identity)])


def worst_ratio(pvalues):
    assert np.isfinite(pvalues).all()
    return max(np.mean(pvalues <= level) / level for level in np.unique(pvalues))
