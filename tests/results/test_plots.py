import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

from palmformula import GreedyRows, PalmError
from tests import oracle
from tests.cases import HOSTILE, fit, make, named, verdicts_of

GREEDY = GreedyRows(budget=3, draws=50)


@pytest.fixture(autouse=True)
def no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def panel(result, kind, **options):
    ax = Figure().subplots()
    assert result.plot(kind, ax=ax, **options) is ax.figure
    return ax


def line(ax, label):
    (found,) = (line for line in ax.lines if line.get_label().startswith(label))
    return found.get_xydata()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def shaded(ax):
    to_data = ax.transData.inverted()
    return [patch.get_window_extent().transformed(to_data).intervalx for patch in ax.patches]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("kind", "options", "n_panels"),
    [
        ("paired", {"selection": GREEDY}, 4),
        ("dense", {"statistic": "huber", "alternative": "less"}, 3),
        ("factor", {"blocks": np.arange(24) // 2}, 3),
        ("saturated", {}, 3),
        ("dense", {"fixed_rows": range(24)}, 1),
        ("no controls", {"statistic": oracle.rss}, 2),
        ("dense", {"method": "sharp"}, 3),
        ("dense", {"errors": "symmetric", "selection": "auto", "fixed_rows": [0]}, 4),
        ("dense", {"clusters": np.arange(24) // 3, "within": np.arange(24) % 3}, 3),
    ],
)
def test_the_default_draws_every_panel_that_shows_something(kind, options, n_panels):
    figure = fit(*make(kind, tied=True), **options).plot()
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert [bool(ax.lines) for ax in figure.axes] == [True] * n_panels


def test_given_axes_get_the_statistics_and_no_new_figure():
    figure = Figure()
    ax = figure.subfigures(1, 2)[0].subplots()
    assert fit(*make("dense")).plot(ax=ax) is figure
    assert ax.get_title() == "Paired statistics of 99 permutations"
    assert not pyplot.get_fignums()


def test_each_pair_is_drawn_under_its_verdict():
    result = fit(*make("paired", tied=True))
    ax = panel(result, "statistics")
    for verdict, label in ((-1, "observed fits"), (0, "tied"), (1, "permuted fits")):
        pairs = result.paired_statistics[verdicts_of(result) == verdict]
        assert len(pairs)
        assert_array_equal(line(ax, label), pairs)


@pytest.mark.parametrize("null_value", [0, 0.5])
def test_one_observed_loss_gives_a_histogram_of_every_permutation(null_value):
    x = np.arange(24) % 2
    result = fit(0.5 * x, x, np.ones(24), null_value=null_value)
    ax = panel(result, "statistics")
    counts = [sum(bar.get_height() for bar in bars) for bars in ax.containers]
    assert counts == np.bincount(verdicts_of(result) + 1, minlength=3).tolist()


@pytest.mark.parametrize("statistic", ["f", "huber"])
def test_the_curves_pass_through_the_pvalues_and_the_intervals_are_shaded(statistic):
    result = fit(*make("dense"), statistic=statistic, null_value=0.2)
    ax = panel(result, "pvalue")
    assert dict(line(ax, "paper's"))[0.2] == result.pvalue
    assert dict(line(ax, "guaranteed"))[0.2] == result.pvalue_guaranteed
    assert_allclose(
        shaded(ax), [result.conf_int(guaranteed=sure).iloc[0] for sure in (True, False)]
    )


def test_an_unbounded_interval_fills_the_panel_and_says_so():
    result = fit(*make("dense"), n_resamples=9)
    ax = panel(result, "pvalue")
    assert "guaranteed (unbounded interval)" in legend(ax)
    assert ax.get_xlim()[0] < result.params.iloc[0] < ax.get_xlim()[1]
    assert_allclose(shaded(ax), [ax.get_xlim()] * 2)


def test_a_one_sided_interval_runs_to_the_edge():
    result = fit(*make("dense"), alternative="greater")
    ax = panel(result, "pvalue")
    assert "guaranteed" in legend(ax)
    assert_allclose(shaded(ax)[1], [result.conf_int().iloc[0, 0], ax.get_xlim()[1]])


def test_term_chooses_the_column_even_if_it_is_not_estimable():
    y, x, z = make("factor", n=40)
    result = fit(y, np.column_stack([x, x[:, 0]]), z)
    assert_allclose(shaded(panel(result, "pvalue", term="x2"))[1], result.conf_int().loc["x2"])
    assert (line(panel(result, "pvalue", term="x4"), "paper's")[:, 1] == 1).all()
    assert_array_equal(line(panel(result, "rows", term="x3"), "shuffled")[:, 1], x[:, 2])


def test_fixed_rows_are_marked_and_named():
    y, x, z = make("dense")
    ax = panel(fit(y, x, z, fixed_rows=[3, 20]), "rows")
    assert_array_equal(line(ax, "fixed"), [[3, x[3, 0]], [20, x[20, 0]]])
    assert [text.get_text() for text in ax.texts] == ["3", "20"]


def test_many_rows_and_blocks_make_a_small_file():
    y, x, z = make("dense", n=20_000)
    blocks = np.arange(20_000) % 5_000
    ax = panel(fit(y, x, z, blocks, fixed_rows=range(100), n_resamples=9), "rows")
    assert_array_equal(line(ax, "shuffled within 5,000 blocks")[:4, 1], x[100::5_000, 0])
    assert sum(len(each.get_xdata()) for each in ax.lines) == 20_000
    picture = io.BytesIO()
    ax.figure.savefig(picture, format="svg")
    assert picture.tell() < 500_000


@pytest.mark.parametrize("score", ["separation", "power"])
def test_the_path_shows_each_stage_and_the_choice(score):
    result = fit(*make("paired"), selection=GREEDY)
    if score == "power":
        state = result.__getstate__()
        state["diagnostics"]["path"] = tuple(
            (stage, "", step, 1, 0.1, 0.5, step / 10, stage == "search")
            for step, stage in enumerate(["start", "strata", "strata", "fix", "search", "final"])
        )
        result.__setstate__(state)
    ax, path = panel(result, "path"), result.diagnostics.path
    for label, steps in [*path.groupby("stage"), ("chosen", path[path["chosen"]])]:
        assert_array_equal(line(ax, label), steps[score].reset_index())


@pytest.mark.parametrize("name", HOSTILE)
@pytest.mark.parametrize("kind", ["pvalue", "rows"])
def test_names_stay_text(name, kind):
    figure = panel(named(name), kind).figure
    figure.draw_without_rendering()
    texts = [text for text in figure.findobj(Text) if name.replace("\n", " ") in text.get_text()]
    assert texts
    assert not any(text.get_parse_math() for text in texts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "pvalues"}, "Did you mean 'pvalue'"),
        ({"kind": "pvalue"}, "callable statistic"),
        ({"kind": "path"}, "Nothing was selected"),
        ({"term": "z1"}, "term must be one of 'x'"),
        ({"ax": Figure().subplots(2)}, "one Matplotlib Axes"),
    ],
)
def test_what_cannot_be_drawn_is_refused_before_a_figure_opens(options, message):
    with pytest.raises(PalmError, match=message):
        fit(*make("dense"), statistic=oracle.rss).plot(**options)
    assert not pyplot.get_fignums()


@pytest.mark.parametrize("options", [{"method": "sharp"}, {"errors": "symmetric"}])
def test_a_sharp_result_has_one_curve_and_one_interval(options):
    result = fit(*make("dense", n=40), selection="auto", **options)
    ax = panel(result, "pvalue")
    assert not any("paper" in label for label in legend(ax))
    assert_allclose(shaded(ax), result.conf_int())


def test_the_residuals_are_those_of_the_full_model_against_the_tested_column():
    y, x, z = make("dense")
    ax = panel(fit(y, x, z), "residuals")
    assert_allclose(line(ax, "residuals"), np.column_stack([x, oracle.residual(y, x, z)]))


def test_the_band_is_twice_the_spread_in_each_arm():
    x = np.arange(40) % 2
    y = np.tile([1, 3, -1, -3], 10)
    assert_allclose(line(panel(fit(y, x, np.ones(40)), "residuals"), "twice"), [[0, 2], [1, 6]])


def test_the_residuals_are_laid_out_to_show_the_evidence():
    rng = np.random.default_rng(0)
    wave = np.sin(np.arange(200) / 9)
    in_order = fit(np.cos(np.arange(200) / 11) + rng.normal(size=200) / 9, wave, np.ones(200))
    assert "neighbouring" in panel(in_order, "residuals").get_title()
    clustered = fit(*make("dense"), clusters=np.arange(24) % 8)
    assert legend(panel(clustered, "residuals")) == ["8 levels, in alternating shades"]
