"""What makes a chart readable: its scales, its colours, its title and its groups."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import simresid as sr
from tests import examples
from tests.plot.test_charts import FAST, artist, assert_legible
from tests.repairs.samples import DATA


@pytest.fixture(scope="module")
def curved():
    return sr.probit("binary ~ x + z", DATA)


def test_the_trend_fills_a_panel_of_its_own_above_the_points(curved):
    ax = Figure().add_subplot()
    sr.plot.residuals(curved, "z", ax=ax)
    (upper,), trend = ax.child_axes, sr.trend(curved, "z")
    assert np.ptp(trend[["estimate", "lower", "upper"]].to_numpy()) > 0.85 * np.ptp(
        upper.get_ylim()
    )
    assert upper.get_xlim() == ax.get_xlim()
    ax.figure.draw_without_rendering()
    highest = ax.transData.transform((0, sr.tables.residuals(curved)["residual"].max()))[1]
    assert highest < upper.bbox.y0
    assert ax.get_title().startswith("The mean residual falls and then rises")


def test_a_title_of_the_users_is_kept(curved):
    ax = Figure().add_subplot()
    ax.set_title("Mine", loc="left")
    assert sr.plot.trend(curved, ax=ax).get_title() == ""


@pytest.mark.parametrize(
    ("fit", "labels", "heights"),
    [
        (lambda: sr.probit("binary ~ x", DATA), ["binary = 0", "binary = 1"], [0]),
        (lambda: sr.tobit("fine ~ x", DATA), ["drawn", "observed"], [0]),
        (lambda: sr.ordered_logit("rating ~ x", DATA), [f"rating = {j}" for j in range(4)], None),
        (
            lambda: sr.interval_regression(
                "lo + hi ~ x", DATA.assign(lo=DATA.lo.clip(-1, 1), hi=DATA.hi.clip(0, 2))
            ),
            ["-1 to 0", "0 to 1", "1 to 2"],
            [-1, 0, 1, 2],
        ),
        (
            lambda: sr.heckman("seen ~ x", "selected ~ u", DATA).equation("selection"),
            ["otherwise", "selected"],
            [0],
        ),
        (
            lambda: sr.two_part("hurdle ~ x", DATA).equation("participation"),
            ["otherwise", "hurdle > 0"],
            [0],
        ),
    ],
)
def test_the_latent_view_has_each_outcome_between_its_thresholds(fit, labels, heights):
    ax = sr.plot.latent(fit := fit())
    lines = [line.get_ydata()[0] for line in ax.lines[1:]]
    if heights is None:
        assert_allclose(np.diff(lines), np.diff(fit.thresholds))
    else:
        assert lines == heights
    edges = lines if len(lines) > len(labels) else [-np.inf, *lines, np.inf]
    for label, low, high in zip(labels, edges, edges[1:], strict=False):
        own = artist(ax, label).get_offsets()[:, 1]
        assert low <= own.min() < own.max() <= high
    assert sum(len(artist(ax, label).get_offsets()) for label in labels) == len(DATA)


def test_the_trend_of_a_heaped_variable_is_taken_at_values_that_occur():
    data = DATA.assign(count=np.floor(5 * DATA["heaped"]))
    trend = sr.trend(sr.tobit("fine ~ x + z", data), "count")
    assert set(trend["x"]) <= set(data["count"])
    assert (trend["x"].iloc[0], trend["x"].is_unique, len(trend) > 15) == (0, True, True)


def test_the_spread_is_on_the_scale_of_sigma_though_half_is_hidden():
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 40_000))
    g = np.arange(len(x)) % 2
    data = pd.DataFrame(
        {"x": x, "g": g, "y": np.maximum(x + e * 1.3**g, 0), "whole": x + e * 1.3**g}
    )
    hidden, seen = (
        sr.tables.spread(sr.tobit(f"{y} ~ x", data, left=left), "g")
        for y, left in (("y", 0), ("whole", -99))
    )
    assert hidden["estimate"][1] / hidden["estimate"][0] < 1.22
    assert hidden["ratio"][1] / hidden["ratio"][0] == pytest.approx(1.3, abs=0.03)
    assert_allclose(seen["ratio"], seen["estimate"], 1e-6)


def test_one_far_row_does_not_squash_the_influence_chart():
    data = DATA.copy()
    data.loc["r7", ["x", "fine"]] = 60, 90
    ax = sr.plot.influence(fit := sr.tobit("fine ~ x + z", data))
    table = sr.tables.influence(fit)[["leverage", "residual"]].drop("r7")
    assert_legible(ax.figure)
    assert np.ptp(ax.transData.transform(table)[:, 0]) > 0.2 * ax.bbox.width
    assert ax.get_title() == "Row r7 moves the estimates most"


def test_a_file_sorted_by_the_outcome_raises_no_alarm(tobit, mroz):
    ax = sr.plot.trend(tobit, "row")
    assert "sorted by the outcome" in ax.get_title().replace("\n", " ")
    assert "outside band" not in ax.get_legend_handles_labels()[1]
    shuffled = sr.tobit(tobit.formula, mroz.sample(frac=1, random_state=0))
    assert not sr.trend(shuffled, "row").attrs["sorted_by_outcome"]


def test_means_that_are_zero_by_construction_say_so_and_are_not_magnified():
    fit = sr.probit("binary ~ x + g * I(x > 0)", DATA)
    assert sr.plot.trend(fit, "g").get_xlabel() == "Spread ÷ fitted spread"
    ax = sr.plot.trend(fit, "g", by=DATA["x"] > 0, **FAST)
    assert "no freedom" in ax.get_title().replace("\n", " ")
    assert ax.get_ylim() == pytest.approx((-0.1, 0.1))


def test_the_overview_shows_the_suspect_variable(curved):
    assert "z" in [ax.get_xlabel() for ax in sr.plot.overview(curved).axes]
    other = sr.tobit("spread ~ z + x", DATA)
    assert ("x", "Size of residual ÷ σ") in [
        (ax.get_xlabel(), ax.get_ylabel()) for ax in sr.plot.overview(other).axes
    ]


def test_by_gives_each_group_its_own_trend_and_a_share_of_the_level():
    fit = sr.tobit("by_group ~ x + z + g", DATA)
    table, ax = sr.trend(fit, "x", by="g"), sr.plot.residuals(fit, "x", by="g")
    for level in "abc":
        with pytest.warns(sr.SimresidWarning, match="missing"):
            alone = sr.trend(fit, DATA["x"].where(DATA["g"] == level), alpha=0.05 / 3)
        own = table[table["by"] == level]
        assert_allclose(own[["x", "estimate", "upper"]], alone[["x", "estimate", "upper"]])
        assert_allclose(artist(ax.child_axes[0], f"g = {level}").get_ydata(), own["estimate"])
    assert [len(own.get_offsets()) for own in ax.collections] == DATA[
        "g"
    ].value_counts().sort_index().tolist()
    assert_legible(ax.figure)


@pytest.mark.thorough
@pytest.mark.parametrize("chart", [sr.plot.residuals, sr.plot.trend, sr.plot.spread])
def test_facets_share_their_axes_and_one_legend(curved, chart):
    figure = chart(curved, "z", by="x", facets=True, **FAST).figure
    assert [ax.get_title()[:3] for ax in figure.axes] == ["x ≤", "x -", "x >"]
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in figure.axes}) == len(figure.legends) == 1
    assert_legible(figure)
    with pytest.raises(sr.OptionError, match="needs by="):
        chart(curved, facets=True)


def test_by_refuses_more_levels_than_it_can_tell_apart(curved):
    with pytest.raises(sr.NotApplicableError, match="at most 6"):
        sr.trend(curved, by=(DATA["firm"] % 9).map("abcdefghi".__getitem__))


def test_dates_get_a_calendar_under_both_panels():
    data = examples.table().assign(day=lambda d: pd.date_range("2020-01-01", periods=len(d)))
    ax = sr.plot.residuals(sr.tobit("y ~ x", data), "day", **FAST)
    assert_legible(ax.figure)
    assert any(text.get_text() in ("Jul", "2021") for text in ax.get_xticklabels())
