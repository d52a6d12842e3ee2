import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from palmformula import compare, palm_test
from tests.assumptions.support import QUICK, panel

pytestmark = pytest.mark.filterwarnings("ignore::palmformula.AssumptionWarning")


@pytest.mark.parametrize("tested", [["x"], ["x", "v"]])
@pytest.mark.parametrize("weights", [None, "w"])
def test_hc3_is_that_of_statsmodels(tested, weights):
    data, right = panel(), " + ".join(tested)
    fit = smf.wls(f"y ~ {right} + z", data, weights=data[weights] if weights else 1.0)
    expected = fit.fit(cov_type="HC3").f_test(tested).pvalue
    table = compare(f"y ~ {right} | z", data, methods="hc3", weights=weights)
    assert table["pvalue"].item() == pytest.approx(float(expected))


@pytest.mark.parametrize("controls", ["z", "z + C(unit)"])
def test_cr3_leaves_out_one_cluster_at_a_time(controls):
    data = panel(8, 5)

    def estimate(rows):
        return smf.ols(f"y ~ x + {controls}", rows).fit().params["x"]

    changes = np.array([estimate(data[data["unit"] != unit]) for unit in range(8)]) - estimate(data)
    t = estimate(data) / np.sqrt(7 / 8 * changes @ changes)
    table = compare(f"y ~ x | {controls}", data, methods="cr3", clusters="unit")
    assert table["pvalue"].item() == pytest.approx(2 * stats.t.sf(abs(t), 7))


@pytest.mark.parametrize(
    ("stated", "rival"), [({"errors": "symmetric"}, "hc3"), ({"clusters": "unit"}, "cr3")]
)
def test_another_assumption_adds_its_rival_and_sets_aside_those_that_need_shuffles(stated, rival):
    table = compare("y ~ x | z", panel(), **stated, **QUICK)
    assert table["pvalue"].dropna().index.tolist() == ["palmrt_auto", "palmrt_plain", rival]
    assert (
        table.loc["palmrt_auto", "pvalue"]
        == palm_test("y ~ x | z", panel(), **stated, **QUICK).pvalue
    )
    assert table.loc["palmrt_auto", "guarantee"] == "size <= alpha"
    assert "needs exchangeable rows" in table.loc["cpt", "note"]


def test_the_sharp_method_is_a_row_on_request():
    table = compare("y ~ x | z", panel(), methods=["palmrt_sharp", "cr3"], **QUICK)
    assert (
        table["pvalue"].iloc[0] == palm_test("y ~ x | z", panel(), method="sharp", **QUICK).pvalue
    )
    assert "CR3 needs clusters" in table.loc["cr3", "note"]
