"""One contract for every chart, and each chart's artists against its table."""

import itertools

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.collections import PathCollection, QuadMesh
from matplotlib.figure import Figure
from matplotlib.text import Annotation, Text
from numpy.testing import assert_allclose

import simresid as sr
from tests import examples
from tests.calibration import designs

FAST = {"bootstrap": 0}
CHARTS = {
    "residuals": lambda sim, **k: sr.plot.residuals(sim, **FAST, **k),
    "grouped": lambda sim, **k: sr.plot.residuals(sim, "kind", kind="generalized", **FAST, **k),
    "trend": lambda sim, **k: sr.plot.trend(sim, "w", **FAST, **k),
    "spread": lambda sim, **k: sr.plot.spread(sim, "row", **FAST, **k),
    "qq": lambda sim, **k: sr.plot.qq(sim, **FAST, **k),
    "worm": lambda sim, **k: sr.plot.worm(sim, **FAST, **k),
    "calibration": lambda sim, **k: sr.plot.calibration(sim, **FAST, **k),
    "latent": sr.plot.latent,
    "component": lambda sim, **k: sr.plot.component(sim, "x", **FAST, **k),
    "added_variable": lambda sim, **k: sr.plot.added_variable(sim, "w", **k),
    "influence": lambda sim, **k: sr.plot.influence(sim, labels=8, **k),
    "outcomes": lambda sim, **k: sr.plot.outcomes(sim, draws=19, **k),
    "intervals": sr.plot.intervals,
    "verdict": lambda sim, **k: sr.plot.verdict(sim.t_test(add="w"), **k),
    "seed_spread": lambda sim, **k: sr.plot.seed_spread(sim, add="w", seeds=5, **k),
}


def shown_texts(figure):
    """Return the texts that a draw really paints, with their boxes."""
    painted, paint = [], Text.draw
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            Text, "draw", lambda text, renderer: painted.append(text) or paint(text, renderer)
        )
        figure.canvas.draw()
    texts = [text for text in dict.fromkeys(painted) if text.get_visible() and text.get_text()]
    return [(text, Text.get_window_extent(text)) for text in texts]


def assert_legible(figure):
    texts = shown_texts(figure)
    for text, box in texts:
        assert text.get_fontsize() >= 7, text
        assert (box.min >= -1).all(), text
        assert (box.max <= figure.bbox.max + 1).all(), text
    for (first, one), (second, other) in itertools.combinations(texts, 2):
        assert not one.padded(-1).overlaps(other.padded(-1)), (first, second)


def title_of(ax):
    return " ".join(ax.get_title().split())


def note_of(ax):
    (note,) = [text for text in ax.texts if text.get_gid() == "note"]
    return " ".join(note.get_text().split())


def artist(ax, label):
    items = (item for panel in (ax, *ax.child_axes) for item in panel.get_children())
    (found,) = [item for item in items if item.get_label() == label]
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", CHARTS)
@pytest.mark.parametrize("kind", examples.DRAWN)
def test_every_chart_is_labelled_legible_and_leaves_no_trace(kind, name):
    fit = examples.standard(kind)
    has_shares = name != "calibration" or examples.hides(fit)
    if name in ("calibration", "outcomes") and not (fit.view.traits.knows_outcomes and has_shares):
        with pytest.raises(sr.NotApplicableError, match=r"could have had|no share"):
            CHARTS[name](fit)
        return
    settings = dict(matplotlib.rcParams)
    ax = CHARTS[name](fit.simulate(0))
    assert ax.figure.get_figwidth() == 3.5
    assert ax.get_xlabel()
    assert ax.get_title()
    assert_legible(ax.figure)
    assert dict(matplotlib.rcParams) == settings


def test_a_chart_on_given_axes_needs_no_pyplot():
    ax = Figure().add_subplot()
    assert CHARTS["residuals"](examples.standard("tobit"), ax=ax) is ax
    assert ax.has_data()
    assert not plt.get_fignums()


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted({*examples.DRAWN, "poisson"} & {*examples.SAMPLED}))
def test_the_figures_of_several_panels(name):
    sampled = examples.standard(name)
    overview, lineup = sr.plot.overview(sampled, **FAST), sr.plot.lineup(sampled, panels=5)
    assert (len(overview.axes), len(lineup.axes)) == (6, 5)
    assert_legible(overview)
    assert (len(overview.legends), [ax.get_legend() for ax in overview.axes]) == (1, [None] * 6)
    table = sr.tables.lineup(sampled, panels=5)
    for ax, (_, rows) in zip(lineup.axes, table.groupby("panel"), strict=True):
        hides = sampled.view.likelihood.is_hidden(0).any()
        label, shown = ("_drawn", rows[rows["hidden"]]) if hides else ("_observed", rows)
        assert_allclose(artist(ax, label).get_offsets(), shown[["x", "residual"]])


def test_the_residual_plot_shows_the_residuals_the_lines_and_the_band(tobit, mroz):
    sim = tobit.simulate(0)
    ax, trend = sr.plot.residuals(sim), sr.trend(tobit)
    points = np.column_stack([tobit.predict(), sim.residuals])
    assert_allclose(artist(ax, "drawn").get_offsets(), points[mroz.hours == 0])
    assert_allclose(artist(ax, "observed").get_offsets(), points[mroz.hours > 0])
    # Open against filled keeps the two apart in greyscale.
    assert [len(artist(ax, label).get_facecolor()) for label in ("drawn", "observed")] == [0, 1]
    assert_allclose(artist(ax, "±1.96σ").get_ydata(), 1.96 * tobit.params["sigma"])
    assert_allclose(artist(ax, "trend").get_xydata(), trend[["x", "estimate"]])
    outline = set(artist(ax, "95% band").get_paths()[0].vertices[:, 1])
    assert outline == {*trend["lower"], *trend["upper"]}


def test_a_curve_is_marked_where_it_leaves_its_band(mroz):
    fit = sr.tobit("hours ~ educ + age", mroz)
    trend = sr.trend(fit, "exper")
    marks = artist(sr.plot.trend(fit, "exper"), "outside band").get_xydata()
    assert 0 < len(marks) < len(trend)
    assert_allclose(marks, trend[trend["outside"]][["x", "estimate"]])


@pytest.mark.parametrize(
    ("name", "arguments", "label", "columns"),
    [
        ("spread", ["age"], "trend", ["x", "ratio"]),
        ("worm", [], "trend", ["x", "estimate"]),
        ("calibration", [], "observed share", ["x", "estimate"]),
        ("qq", [], "inlf = 1", ["x", "error"]),
        ("latent", [], "inlf = 1", ["x", "latent"]),
        ("component", ["age"], "inlf = 1", ["x", "partial_residual"]),
        ("added_variable", ["age"], "inlf = 1", ["x", "residual"]),
        ("influence", [], "inlf = 1", ["leverage", "residual"]),
    ],
)
def test_each_chart_draws_its_table(probit, name, arguments, label, columns):
    drawn = artist(getattr(sr.plot, name)(probit, *arguments), label)
    found = drawn.get_offsets() if isinstance(drawn, PathCollection) else drawn.get_xydata()
    table = getattr(sr.tables, name)(probit, *arguments)
    assert_allclose(found, (table[table["outcome"] == 1] if "=" in label else table)[columns])


def test_intervals_and_verdicts_are_drawn_to_scale(probit):
    sim = probit.simulate(0)
    corrected, naive = (
        np.ptp(lines.get_segments(), axis=1)[:, 0] for lines in sr.plot.intervals(sim).collections
    )
    assert_allclose(corrected, 2 * 1.959964, rtol=1e-6)
    assert_allclose(naive / corrected, sim.naive_bse / sim.bse)
    test = sim.t_test("educ = 0.1")
    ax = sr.plot.verdict(test)
    zone = ax.transData.inverted().transform(artist(ax, "inconclusive").get_window_extent())
    assert_allclose(zone[:, 0], test.bounds)
    assert_allclose(ax.lines[0].get_xdata(), abs(test.naive_statistic))


def test_the_most_influential_rows_are_named(fit):
    names = {
        text.get_text() for text in sr.plot.influence(fit).texts if isinstance(text, Annotation)
    }
    assert names == set(sr.tables.influence(fit)["cooks_distance"].nlargest(5).index)


def test_a_large_sample_is_shaded_and_loses_no_point():
    ax = sr.plot.residuals(designs.fitted("tobit", "five", 30_000, np.random.default_rng(0)))
    meshes = [mesh for mesh in ax.collections if isinstance(mesh, QuadMesh)]
    shaded = sum(mesh.get_array().sum() for mesh in meshes)
    single = sum(len(artist(ax, label).get_offsets()) for label in ("drawn", "observed"))
    assert shaded + single == pytest.approx(30_000, abs=1e-6)
    assert single < 1_000


def test_awkward_names_are_shown_literally():
    name, levels = "$x_$ <b>", {"a": "$a_$", "b": "a very long level name indeed", "c": "é"}
    data = examples.table().assign(**{name: lambda d: d.kind.map(levels)})
    ax = sr.plot.residuals(sr.tobit(f"y ~ `{name}` + x", data), name)
    assert ax.get_ylabel() == r"\$x_\$ <b>"
    assert ax.get_yticklabels()[0].get_text() == r"\$a_\$"
    assert_legible(ax.figure)


def test_a_band_option_without_a_band_is_refused(probit):
    with pytest.raises(sr.OptionError, match="trend=False"):
        sr.plot.residuals(probit, trend=False, alpha=0.1)


@pytest.mark.parametrize("model", ["heckman", "bivariate", "disequilibrium"])
def test_one_error_against_the_other_in_its_ellipse(model):
    fit = examples.standard(model)
    sim = fit.simulate(0)
    ax = sr.plot.joint(sim)
    scales = [view.params.get("sigma", 1.0) for view in examples.views(fit)]
    errors = (sim.latent - fit.predict()) / scales
    assert_allclose(artist(ax, "both drawn").get_offsets(), errors[sr.tables.joint(sim)["hidden"]])
    x, y = ax.lines[0].get_data()
    assert_allclose((x**2 - 2 * fit.rho * x * y + y**2) / (1 - fit.rho**2), 5.991465, rtol=1e-6)
    assert_legible(ax.figure)
    second = sr.plot.residuals(sim.equation(fit.equations[1]), **FAST)
    assert fit.equations[1] in second.get_ylabel()
    heights = np.concatenate([own.get_offsets()[:, 1] for own in second.collections])
    assert_allclose(np.sort(heights), np.sort(sim.residuals[fit.equations[1]]))


def test_a_single_equation_has_no_joint_chart(probit):
    with pytest.raises(sr.NotApplicableError, match="single equation"):
        sr.plot.joint(probit)


def test_the_pairs_chart_has_each_pair_in_its_fitted_ellipse():
    fit = examples.standard("trivariate")
    figure = sr.plot.pairs(sim := fit.simulate(0))
    assert_legible(figure)
    for ax, pair in zip(figure.axes, itertools.combinations(fit.equations, 2), strict=True):
        assert_allclose(
            artist(ax, "both drawn").get_offsets(), (sim.latent - fit.predict())[list(pair)]
        )
        (x, y), rho = artist(ax, "fitted 95% ellipse").get_data(), fit.correlations.loc[pair]
        assert_allclose((x**2 - 2 * rho * x * y + y**2) / (1 - rho**2), -2 * np.log(0.05))
    with pytest.raises(sr.OptionError, match="takes two of"):
        sr.plot.joint(fit, ["d", "d"])
