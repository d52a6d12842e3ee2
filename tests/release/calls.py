"""Seeded calls that between them use every option and workflow of release 0.1.0.

`tests/reference/release_0_1_0.json` holds what commit df6a3db gave for them. It is never
regenerated: a new option gets a new test.
"""

import numpy as np
import pandas as pd

from palmformula import (
    PALM,
    GreedyRows,
    baselines,
    compare,
    palm_anova,
    palm_power,
    palm_screen,
    palm_test,
)


def study(n=48):
    # NumPy keeps the stream of the legacy generator fixed for ever.
    rng, rows = np.random.RandomState(2506), np.arange(n)
    data = pd.DataFrame(rng.standard_normal((n, 5)), columns=["x", "z1", "z2", "y", "other"])
    data["site"] = np.array(list("abcdef"))[rows % 6]
    data["dose"] = np.array(["low", "mid", "high"])[rng.permutation(n) % 3]
    data["rare"] = np.isin(rows, [3, 11, 29]) * 1.0
    data["y"] += 0.4 * data.x + data.z1 + 0.3 * (rows % 6)
    data["gappy"] = data.other.mask(rows % 13 == 5) + 0.5 * data.x
    return data.set_axis([f"r{row}" for row in rows])


def sparse_arrays(n=60, p=18):
    rng = np.random.RandomState(2906)
    columns = rng.standard_normal((n, p)) * (rng.random_sample((n, p)) < 0.15)
    return rng.standard_normal(n) + columns[:, 0], columns[:, 0], np.c_[np.ones(n), columns[:, 1:]]


def sum_of_squares(y, tested, controls):
    both = np.hstack([tested, controls])
    return np.sum((y - both @ np.linalg.lstsq(both, y, rcond=1e-10)[0]) ** 2)


def of_result(result, intervals=True):
    found = {
        "pvalues": [result.pvalue, result.pvalue_guaranteed],
        "params": result.params.tolist(),
        "counts": [result.nobs, result.df_num, result.n_resamples],
        "blocks": result.blocks.tolist(),
        "selected_rows": result.selected_rows.tolist(),
        "floors": [result.diagnostics.min_pvalue, result.diagnostics.min_pvalue_guaranteed],
        "paired_statistics": result.paired_statistics[:5].ravel().tolist(),
    }
    if intervals:
        found["intervals"] = [
            *result.conf_int().to_numpy().ravel(),
            *result.conf_int(0.2, guaranteed=True).to_numpy().ravel(),
        ]
    return found


def of_table(table):
    numbers = table.drop(columns="seconds", errors="ignore").select_dtypes("number")
    return {"index": list(map(str, table.index))} | numbers.to_dict("list")


def single(formula, intervals=True, **options):
    return lambda: of_result(palm_test(formula, study(), **options), intervals)


def given_permutations():
    rng = np.random.RandomState(1)
    table = np.array([rng.permutation(48) for _ in range(199)])
    return of_result(palm_test("y ~ x | z1", study(), permutations=table, missing="raise"))


def rivals():
    data = study()
    arrays = data.y, data.x, data[["z1"]].assign(one=1.0)
    tests = baselines.cpt, baselines.rpt, baselines.freedman_lane
    return {"pvalues": [test(*arrays, rng=5).pvalue for test in tests]}


OUTCOMES = ["y", "other", "gappy"]
CALLS = {
    "default": single("y ~ x | z1 + z2", rng=1),
    "strata": single("y ~ x | site + z1", rng=2, alpha=0.1, n_jobs=1, progress=False),
    "exact": single("y ~ x | site", blocks="site", alternative="greater", rng=3),
    "factor": single("y ~ dose | z1", null_value=[0.1, -0.2], n_resamples=499, rng=4),
    "greedy": single("y ~ rare | site + z1", selection=GreedyRows(budget=4, draws=300), rng=5),
    "plain": single(
        "gappy ~ x | z1",
        selection="none",
        fixed_rows=["r0", "r7"],
        subset=study().z2 < 1,
        alternative="less",
        null_value=1,
        rng=6,
    ),
    "enumerated": single("y ~ x", subset=[f"r{row}" for row in range(6)], rng=7),
    "huber": single("y ~ x | z1", statistic="huber", n_resamples=199, rng=8),
    "callable": single("y ~ x | z1", False, statistic=sum_of_squares, n_resamples=99, rng=9),
    "given": given_permutations,
    "arrays": lambda: of_result(PALM(*sparse_arrays()).fit(rng=10)),
    "algorithm 1": lambda: of_result(
        PALM.from_formula("y ~ rare | site", study()).fit(selection="greedy", rng=11)
    ),
    "anova": lambda: of_table(palm_anova("y ~ x * dose | z1", study(), guaranteed=True, rng=12)),
    "screen": lambda: of_table(palm_screen("~ x | z1", study(), OUTCOMES, "holm", rng=13)),
    "huber screen": lambda: of_table(
        palm_screen(
            "~ x | z1",
            study(),
            OUTCOMES,
            statistic="huber",
            conf_int=False,
            n_resamples=199,
            rng=14,
        )
    ),
    "power": lambda: of_table(
        palm_power("~ x | site + z1", study(), [0, 1], "t3", scale=2, n_simulations=200, rng=15)
    ),
    "compare": lambda: of_table(compare("y ~ x | z1", study(), n_resamples=499, rng=16)),
    "baselines": rivals,
}
