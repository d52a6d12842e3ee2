"""Terms that are computed, but not as they were meant, and their sound neighbours."""

import numpy as np
import pandas as pd
import pytest

from palmformula import PalmError, PalmWarning
from tests.formula.support import N, read, tidy, with_holes

NAMESPACE = {
    "smooth": lambda v: np.convolve(v, [0.5, 0.5], "same"),
    "demean": lambda v: v - v.mean(),
    "other": tidy(),
    "wanted": ["A", "b"],
}
GAPS = {
    "missing": {"data": with_holes(tidy(), y=[10, 20])},
    "subset": {"subset": tidy().k != tidy().k[10]},
    "weights": {"weights": 1.0 * (np.arange(N) != 10)},
    "outcome": {"observed": np.arange(N) != 10},
}


@pytest.mark.parametrize("gaps", GAPS.values(), ids=GAPS)
@pytest.mark.parametrize(
    "term",
    [
        "z.rolling(3, min_periods=1).mean()",
        "z.shift(1, fill_value=0)",
        "z.groupby(g).cumsum()",
        "z.sort_index().ewm(span=3).mean()",
        "np.cumsum(z)",
        "np.arange(len(z))",
        "smooth(z)",
        "np.gradient(other.w)",
    ],
)
def test_a_term_that_runs_across_gaps_warns(term, gaps):
    with pytest.warns(PalmWarning, match="depends on the order of the rows"):
        read(f"y ~ x | {term}", namespace=NAMESPACE, **gaps)
    assert read(f"y ~ x | {term}", namespace=NAMESPACE).nobs == N


@pytest.mark.parametrize(
    "term",
    [
        "demean(z)",
        "z.rank()",
        "z.groupby(g).transform('mean')",
        "pd.qcut(w, 3)",
        "C(g, levels=['c', 'b', 'a'])",
        "bs(w, knots=[4])",
        "other.w",
        "g.str.upper()",
    ],
)
def test_a_term_that_ignores_the_order_is_silent(term):
    assert read(f"y ~ x | {term}", namespace=NAMESPACE, **GAPS["missing"]).nobs == N - 2


def test_gaps_that_change_nothing_are_silent():
    assert read("y ~ z.cumsum()", with_holes(tidy(), y=[N - 1])).nobs == N - 1
    assert read("y ~ z.groupby(g).cumsum()", subset=tidy().g != "a").nobs == 2 * N // 3


@pytest.mark.parametrize(
    "term",
    ["I(z > 100)", "I(k == 99)", "g.str.startswith('A')", "g.isin(['d'])", "I(z - z)", "C(k < 0)"],
)
@pytest.mark.parametrize("gaps", [{}, GAPS["subset"]])
def test_a_control_that_comes_out_constant_warns(term, gaps):
    with pytest.warns(PalmWarning, match="adjusts for nothing"):
        read(f"y ~ x | {term}", **gaps)


@pytest.mark.parametrize(
    "term", ["g.isin(wanted)", "np.isin(g, ['b', 'A'])", "I(('A' == g) | flag)", "k.isin([3, '4'])"]
)
def test_a_misspelt_level_warns_beside_sound_ones(term):
    with pytest.warns(PalmWarning, match="is never equal to"):
        read(f"y ~ {term}", tidy(k=np.arange(N) % 6), NAMESPACE)


def test_constant_columns_and_generous_lists_are_silent():
    formula = "y ~ x | one + log(one) + g.isin(['a', 'd']) + g.isin(['B', 'b'])"
    assert read(formula, tidy(one=2)).controls.shape == (N, 5)


DOSES = np.arange(N) % 4


@pytest.mark.parametrize("dose", [DOSES, 1.0 * DOSES, DOSES.astype(str), pd.Categorical(DOSES)])
@pytest.mark.parametrize("level", [0, 1, 2])
@pytest.mark.parametrize("term", ["C(dose, Treatment({}))", "z:C(dose, Sum(omit={})) | z"])
def test_a_reference_level_without_rows_is_not_a_position(dose, level, term):
    with pytest.raises(PalmError, match=f"reference level {level} is not among"):
        read(f"y ~ {term.format(level)}", tidy(dose=dose), subset=level != DOSES)


def test_a_reference_level_that_was_filtered_out_beforehand():
    frame = tidy(dose=DOSES + 1)
    with pytest.raises(PalmError, match="reference level 1 is not among"):
        read("y ~ C(dose, Treatment(1))", frame[frame.dose > 1])
    with pytest.warns(PalmWarning, match="the reference is 20"):
        read("y ~ C(dose, Treatment(1))", tidy(dose=10 * DOSES + 10))


def test_a_position_or_a_reference_that_decides_nothing_is_accepted():
    frame = tidy(dose=10 * DOSES + 10)
    assert read("y ~ C(g, Treatment(1))").tested_names[1].endswith("[T.c]")
    assert read("y ~ C(dose, Treatment(0))", frame).tested_names[0].endswith("[T.20]")
    assert read("y ~ C(dose, Treatment(-1))", frame).tested_names[-1].endswith("[T.30]")
    gone = {"data": tidy(dose=DOSES), "subset": DOSES != 1}
    assert read("y ~ x | C(dose, Treatment(1))", **gone).controls.shape[1] == 3
