"""What users of matplotlib and seaborn do with any chart."""

import io
import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import simresid as sr
from tests import examples
from tests.plot.test_charts import FAST, artist, assert_legible, note_of, title_of

DATA = examples.table().assign(
    income=lambda rows: np.exp(1.5 * rows.w), debt=lambda rows: np.sinh(3 * rows.a)
)


@pytest.fixture(scope="module")
def fit():
    return sr.tobit("y ~ x + z + kind", DATA)


def test_new_limits_hide_no_point_behind_the_upper_panel(fit):
    ax = sr.plot.residuals(fit, "x", **FAST)
    ax.set_ylim(-3, 3)
    ax.set_xlim(-1, 1)
    ax.figure.draw_without_rendering()
    (upper,) = ax.child_axes
    assert ax.transData.transform((0, 3))[1] == pytest.approx(ax.bbox.y1)
    assert (ax.bbox.y1 < upper.bbox.y0, upper.get_xlim()) == (True, (-1, 1))


def test_labels_titles_and_legends_that_are_set_afterwards_find_room(fit):
    ax = sr.plot.residuals(fit, "x", **FAST)
    ax.set(title="Mine\nin two lines", xlabel="Also\nin two", ylabel="Mine too")
    ax.figure.suptitle("Above it all")
    ax.get_legend().remove()
    assert_legible(ax.figure)
    assert ax.title.get_window_extent().y0 > ax.child_axes[0].bbox.y1


@pytest.mark.filterwarnings("ignore:The figure layout has changed")
@pytest.mark.parametrize("kind", ["png", "pdf", "svg"])
def test_a_chart_survives_tight_layout_a_tight_box_and_a_pickle(fit, kind):
    figure = sr.plot.residuals(fit, "income", **FAST).figure
    figure.tight_layout()
    figure.savefig(buffer := io.BytesIO(), format=kind, bbox_inches="tight", dpi=60)
    assert len(buffer.getvalue()) > 5_000
    assert_legible(pickle.loads(pickle.dumps(figure)))


def test_color_makes_every_mark_one_colour_and_leaves_the_users_own(fit):
    _, ax = plt.subplots()
    (mine,) = ax.plot([0, 1], [0, 1], color="red")
    sr.plot.residuals(sr.tobit("y ~ z", DATA), "x", color="navy", ax=ax, **FAST)
    colours = (
        artist(ax, "drawn").get_edgecolor()[0],
        artist(ax, "observed").get_facecolor()[0],
        artist(ax, "trend").get_color(),
        artist(ax, "outside band").get_markerfacecolor(),
        ax.get_legend().legend_handles[1].get_facecolor()[0],
    )
    assert {to_hex(colour) for colour in colours} == {to_hex("navy")}
    assert (mine.get_color(), to_hex(artist(ax, "95% band").get_facecolor()[0])) == (
        "red",
        "#8c8c8c",
    )


def test_palette_s_legend_and_note(fit):
    ax = sr.plot.residuals(
        fit,
        "x",
        by="kind",
        palette=["red", "green", "blue"],
        s=30,
        legend=False,
        note=False,
        **FAST,
    )
    assert [to_hex(c.get_edgecolor()[0]) for c in ax.collections] == [
        to_hex(c) for c in ("red", "green", "blue")
    ]
    assert to_hex(ax.child_axes[0].lines[1].get_color()) == "#ff0000"
    assert {float(size) for points in ax.collections for size in points.get_sizes()} == {30}
    assert (ax.get_legend(), list(ax.texts)) == (None, [])


def test_alpha_is_still_the_level_of_the_band(fit):
    assert artist(sr.plot.residuals(fit, "x", alpha=0.01, **FAST), "99% band")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"color": "reddish"}, "one colour"),
        ({"color": "red", "palette": "dark"}, "not both"),
        ({"palette": "no such"}, "list of colours"),
        ({"s": -1}, "positive number"),
        ({"legend": "brief"}, "legend"),
        ({"xscale": "logit"}, "xscale"),
        ({"xscale": "log"}, "zero or less"),
        ({"x": "kind", "xscale": "rank"}, "shown in groups"),
        ({"x": ["x", "z"], "facets": True}, "neither ax nor facets"),
        ({"figure": object()}, "several variables"),
    ],
)
def test_an_option_that_cannot_be_honoured_is_refused(fit, options, message):
    with pytest.raises(sr.OptionError, match=message):
        sr.plot.residuals(fit, **{"x": "x"} | options, **FAST)


@pytest.mark.parametrize(
    ("x", "wanted", "label", "scale"),
    [
        ("x", "auto", "x", "linear"),
        ("income", "auto", "income (log scale)", "log"),
        ("debt", "auto", "debt (rank scale)", "function"),
        ("income", "linear", "income", "linear"),
        ("x", "rank", "x (rank scale)", "function"),
    ],
)
def test_the_scale_suits_the_variable_and_keeps_its_units(fit, x, wanted, label, scale):
    ax = sr.plot.residuals(fit, x, xscale=wanted, **FAST)
    assert (ax.get_xlabel(), ax.get_xscale(), ax.child_axes[0].get_xscale()) == (
        label,
        scale,
        scale,
    )
    assert_allclose(artist(ax, "observed").get_offsets()[:, 0], DATA[x][DATA["y"] > 0])
    ax.figure.draw_without_rendering()
    shown = [float(text.get_text().replace("−", "-")) for text in ax.get_xticklabels()]
    assert len(shown) > 2
    assert_allclose(shown, ax.get_xticks(), atol=1e-9)
    if scale == "function":
        places = ax.xaxis.get_transform().transform(DATA[x].to_numpy())
        assert_allclose(places, DATA[x].rank(pct=True), atol=0.02 if x == "x" else 0.1)


def test_a_label_does_not_name_a_scale_that_the_user_has_replaced(fit):
    ax = sr.plot.trend(fit, "income", **FAST)
    ax.set_xscale("linear")
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() == "income"
    ax.set_xlabel("my own (log scale)")
    ax.figure.draw_without_rendering()
    assert ax.get_xlabel() == "my own (log scale)"


def test_the_trend_is_the_same_on_any_scale_of_its_variable(fit):
    plain, logs = (sr.trend(fit, x, **FAST) for x in ("income", "np.log(income)"))
    assert_allclose(plain[["estimate", "upper"]], logs[["estimate", "upper"]])


def test_a_grid_has_a_chart_for_each_regressor_with_one_draw_and_one_legend(fit):
    figure = sr.plot.residuals(fit, "all", rng=np.random.default_rng(1), **FAST)
    first, second, third = figure.axes
    assert (first.get_xlabel(), second.get_xlabel(), third.get_ylabel()) == ("x", "z", "kind")
    assert_allclose(*(artist(ax, "drawn").get_offsets()[:, 1] for ax in (first, second)))
    assert (len(figure.legends), [ax.get_legend() for ax in figure.axes]) == (1, [None] * 3)
    assert all(
        "p = " in note_of(ax) and "If the model is right" in note_of(ax) for ax in figure.axes
    )
    assert title_of(second) == title_of(sr.plot.residuals(fit, "z", **FAST))


def test_a_list_of_values_is_still_one_variable(fit):
    for values in (DATA["w"].tolist(), DATA["kind"].tolist()):
        assert len(sr.plot.residuals(fit, values, **FAST).child_axes) == 1


NOTEBOOK = """
import matplotlib, matplotlib.pyplot as plt
from IPython.core.interactiveshell import InteractiveShell
from matplotlib_inline import backend_inline
shell, shown = InteractiveShell.instance(), []
shell.enable_gui = lambda gui=None: None
shell.run_line_magic("matplotlib", "inline")
shell.display_formatter.active_types = shell.display_formatter.format_types
shell.display_pub.publish = lambda data, *_, **__: shown.append("image/png" in data)
shell.displayhook.write_format_data = lambda data, *_: shown.append("image/png" in data)
shell.displayhook.write_output_prompt = lambda: None
shell.run_cell("import simresid as sr; fit = sr.linear('educ ~ age', sr.datasets.mroz())")
for cell in ("sr.plot.overview(fit)", "figure = sr.plot.residuals(fit, ['age'])"):
    shown.clear()
    shell.run_cell(cell).raise_error()
    print(sum(shown))
"""


@pytest.mark.slow
def test_a_notebook_shows_a_figure_once(tmp_path, monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    assert subprocess.check_output([sys.executable, "-c", NOTEBOOK], text=True).split() == [
        "1",
        "1",
    ]


def test_a_twin_lies_on_the_panel_of_the_points(fit):
    ax = sr.plot.residuals(fit, "x", **FAST)
    (twin := ax.twinx()).plot([0, 1], [0, 1e4])
    twin.set_ylabel("Mine")
    ax.set_title("At the left", loc="left")
    assert_legible(ax.figure)
    assert_allclose(twin.bbox.bounds, ax.bbox.bounds)


def test_a_shared_axis_is_true_for_every_chart_or_is_refused(fit):
    _, (first, second, third) = plt.subplots(1, 3, sharex=True, sharey=True, figsize=(10, 4))
    sr.plot.residuals(fit, "count", ax=first, **FAST)
    sr.plot.residuals(fit, "income", ax=second, **FAST)
    assert artist(first, "group's mean").get_xdata().tolist() == [1, 2, 3]
    assert (second.get_xlabel(), first.get_xlim()[1] > DATA["income"].max()) == ("income", True)
    with pytest.raises(sr.OptionError, match="without sharey=True"):
        sr.plot.residuals(fit, "kind", ax=third, **FAST)
