"""Print how far the sharp p-value moves between seeds, orders of the rows and labels of clusters.

Each response is given the effect at which its p-value is about 0.05, where a move matters most.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.datasets import grunfeld, statecrime

from benchmarks import fresh_designs
from palmformula import PALMResults, palm_test


class Case(NamedTuple):
    """The formula tests `x`, and the clusters, if there are any, are in `unit`."""

    name: str
    right: str
    data: pd.DataFrame
    options: dict[str, Any]


def cases() -> Iterator[Case]:
    rng, sharp, flips = np.random.default_rng(0), {"method": "sharp"}, {"clusters": "unit"}
    states = statecrime.load_pandas().data.rename(columns={"poverty": "x"})
    firms = grunfeld.load_pandas().data.rename(columns={"capital": "x", "firm": "unit"})
    yield Case("statecrime, sharp", "x | urban + single", states, sharp)
    yield Case("300 rows, 8 controls", *fresh_designs.student(rng, 300, 8, 30), sharp)
    yield Case("60 rows, 12 controls", *fresh_designs.student(rng, 60, 12, 30), sharp)
    yield Case("Latin square, 12 x 12", *fresh_designs.latin_square(rng, 12), sharp)
    yield Case("statecrime, symmetric", "x | urban + single", states, {"errors": "symmetric"})
    yield Case("grunfeld, by firm", "x | value + C(unit)", firms, flips)
    unit, time = np.divmod(np.arange(400), 10)
    panel = pd.DataFrame({"unit": unit, "time": time, "z": rng.standard_normal(40)[unit]})
    staggered = panel.assign(x=1.0 * (time >= rng.integers(2, 16, size=40)[unit]))
    yield Case("trial of 40 clusters, a covariate", "x | z", panel.assign(x=unit % 2), flips)
    yield Case("staggered panel of 40 units", "x | C(unit) + C(time)", staggered, flips)


def measure(case: Case, n_responses: int, n_repeats: int) -> dict[str, Any]:
    """The standard deviations of the p-value, as root mean squares over the responses."""
    rng, variances = np.random.default_rng(0), []

    def fit(data: pd.DataFrame, seed: int = 0, **more: Any) -> PALMResults:
        return palm_test(f"y ~ {case.right}", data, rng=seed, **case.options, **more)

    for _ in range(n_responses):
        data = case.data.assign(y=rng.standard_normal(len(case.data)))
        first = fit(data)
        data["y"] -= first.conf_int().iloc[0, 0] * data["x"]
        changes: dict[str, Callable[[int], PALMResults]] = {
            "seeds": lambda seed, data=data: fit(data, seed),
            "row orders": lambda _, data=data: fit(data.sample(frac=1, random_state=rng)),
        }
        if "clusters" in case.options:
            changes["labels"] = lambda _, data=data: fit(_relabelled(data, rng))
        variances.append(
            {
                name: np.var([change(seed).pvalue for seed in range(n_repeats)], ddof=1)
                for name, change in changes.items()
            }
        )
    return {"route": first.diagnostics.route, **pd.DataFrame(variances).mean() ** 0.5}


def _relabelled(data: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    codes = pd.factorize(data["unit"])[0]
    return data.assign(unit=rng.permutation(codes.max() + 1)[codes])


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stability", description=__doc__)
    parser.add_argument("--responses", type=int, default=4)
    parser.add_argument("--repeats", type=int, default=5)
    wanted, columns = parser.parse_args(arguments), ["seeds", "row orders", "labels"]
    warnings.simplefilter("ignore")
    print(f"| design | route | {' | '.join(columns)} |\n" + "|---" * 5 + "|")
    for case in cases():
        row = measure(case, wanted.responses, wanted.repeats)
        cells = [f"{row[name]:.3f}" if name in row else "" for name in columns]
        print(f"| {' | '.join([case.name, row['route'], *cells])} |", flush=True)


if __name__ == "__main__":
    main()
