"""Every chart on hard data, in any style and any grid: nothing is clipped, cut or overlapping."""

import itertools
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import seaborn as sns
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_rgb

import simresid as sr
from tests.plot.test_charts import FAST, assert_legible, shown_texts

INCOME, YEARS = "household_disposable_income_after_taxes", "years_at_the_present_address"
JOB, GIFT = "occupation_of_the_respondent", "donations_to_charities_in_the_last_year"
JOBS = [
    *("Legislators, senior officials and managers", "Professionals", "Clerical support workers"),
    *("Technicians and associate professionals", "Service and sales workers", "Armed forces"),
    *("Skilled agricultural and fishery workers", "Craft and related trades workers", "Retired"),
    *("Plant and machine operators", "Elementary occupations", "Unemployed, looking for work"),
]
TERMS = f"{INCOME} + {YEARS} + debt + age + {JOB}"
WORDS = {
    word for name in (INCOME, YEARS, JOB, GIFT, *JOBS) for word in name.replace("_", " ").split()
}


@cache
def table(n):
    """Income is log-normal, debt is mostly zero and then skewed, and the years are heaped."""
    rng = np.random.default_rng(0)
    e, v, z, u = rng.normal(size=(4, n))
    data = pd.DataFrame(
        {
            INCOME: np.exp(10 + 1.1 * rng.normal(size=n)).round(),
            YEARS: np.where(rng.random(n) < 0.5, 5 * rng.integers(0, 7, n), rng.integers(0, 30, n)),
            "debt": (rng.random(n) < 0.4) * np.exp(8 + 1.5 * rng.normal(size=n)),
            "age": rng.integers(18, 66, n),
            JOB: np.resize(JOBS, n),
            "region": np.resize(JOBS[::2], n)[rng.permutation(n)],
            "household": np.arange(n) // 5,
            "wave": np.arange(n) % 5,
            "east": rng.random(n),
            "north": rng.random(n),
            "z": z,
            "spending": z + v + 0.3 * e,
        },
        index=[f"respondent_{i:06}" for i in range(n)],
    )
    mean = 0.5 * (np.log(data[INCOME]) - 10) - ((data["age"] - 42) / 16) ** 2 + 0.6
    data[GIFT], data["member"] = 300 * (mean + e).clip(lower=0), 1 * (0.5 * z + u + 0.3 * e > 0)
    data["visits"] = rng.negative_binomial(1, 1 / (1 + np.exp(2 + mean / 2)))
    data["rating"] = pd.cut(mean + e, [-99, -1, 0, 1, 99], labels=JOBS[:4])
    return data


@cache
def fit(model, n):
    data = table(n)
    return {
        "tobit": lambda: sr.tobit(f"{GIFT} ~ {TERMS}", data),
        "counts": lambda: sr.poisson(f"visits ~ {TERMS}", data),
        "ordered": lambda: sr.ordered_probit(f"rating ~ {TERMS}", data),
        "random": lambda: sr.tobit(f"{GIFT} ~ age", data, random="region"),
        "iv": lambda: sr.iv_tobit(f"{GIFT} ~ {INCOME} + {YEARS} + [spending ~ z]", data),
        "joint": lambda: sr.bivariate_probit(f"I({GIFT} > 0) ~ age", "member ~ z", data),
        "system": lambda: sr.sur([f"{INCOME} ~ age", f"{YEARS} ~ age", "spending ~ z"], data),
    }[model]()


@cache
def report(n):
    model = sr.probit(f"I({GIFT} > 0) ~ np.log({INCOME}) + age + {YEARS}", table(n))
    return sr.diagnose(model, focus=INCOME, **FAST)


def of(model, name, *arguments, **options):
    source = report if model == "report" else lambda n: fit(model, n)
    return lambda n, **more: getattr(sr.plot, name)(source(n), *arguments, **options, **more)


POINTS = {
    "residuals": of("tobit", "residuals", **FAST),
    "residuals, skewed": of("tobit", "residuals", INCOME, **FAST),
    "residuals, zeros": of("tobit", "residuals", "debt", **FAST),
    "residuals, heaped": of("tobit", "residuals", YEARS, **FAST),
    "spread": of("tobit", "spread", INCOME, **FAST),
    "component": of("tobit", "component", "debt", **FAST),
    "added_variable": of("tobit", "added_variable", INCOME),
    "latent": of("ordered", "latent"),
}
LEVELS = {
    "residuals, a factor": of("tobit", "residuals", JOB, **FAST),
    "residuals, another factor": of("tobit", "residuals", "region", **FAST),
    "spread, a factor": of("tobit", "spread", JOB, **FAST),
    "trend, a factor": of("tobit", "trend", JOB, **FAST),
    "component, a factor": of("tobit", "component", JOB, **FAST),
    "effects, a factor": of("tobit", "effects", JOB),
    "residuals, by": of("tobit", "residuals", "region", by="member", **FAST),
    "marginal_effects": of("tobit", "marginal_effects"),
    "intervals": of("tobit", "intervals"),
    "intercepts": of("random", "intercepts"),
    "group_means": of("tobit", "group_means", "region"),
    "influence": of("tobit", "influence"),
    "covariance": of("system", "covariance"),
    "iv_methods": of("iv", "iv_methods"),
    "focus": of("report", "focus"),
    "impact": of("report", "impact"),
}
OTHERS = {
    "trend": of("tobit", "trend", INCOME, **FAST),
    "qq": of("tobit", "qq", **FAST),
    "worm": of("tobit", "worm", **FAST),
    "calibration": of("tobit", "calibration", **FAST),
    "outcomes": of("tobit", "outcomes", draws=39),
    "outcomes, ordered": of("ordered", "outcomes", draws=39),
    "rootogram": of("counts", "rootogram", **FAST),
    "effects": of("tobit", "effects", INCOME),
    "correlogram": of("tobit", "correlogram", "wave", "household"),
    "residual_map": of("tobit", "residual_map", ["east", "north"]),
    "joint": of("joint", "joint"),
    "seed_spread": of("tobit", "seed_spread", drop=[INCOME], seeds=3),
    "verdict": lambda n, **k: sr.plot.verdict(fit("tobit", n).simulate(0).t_test(drop=INCOME), **k),
    "outcome_test": lambda n, **k: sr.plot.outcome_test(
        fit("tobit", n).outcome_test(max, draws=39), **k
    ),
    "outcomes, binary": of("joint", "outcomes", draws=39),
    "trend, by": of("tobit", "trend", "age", by="member", **FAST),
    "residuals, few values": of("tobit", "residuals", "wave", **FAST),
    "finding": of("report", "finding", **FAST),
    "bias": of("report", "bias"),
    "overlap": of("report", "overlap"),
}
CHARTS = POINTS | LEVELS | OTHERS
FIGURES = {
    "overview": of("tobit", "overview", **FAST),
    "grid": of("tobit", "residuals", "all", **FAST),
    "lineup": of("tobit", "lineup", INCOME, panels=4),
    "pairs": of("joint", "pairs"),
    "facets": lambda n: (
        of("tobit", "residuals", INCOME, by="region", facets=True, **FAST)(n).figure
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")


def panels(figure):
    return [panel for ax in figure.axes for panel in (ax, *ax.child_axes)]


def assert_clean(figure):
    """No text leaves the figure, meets another or lies on a panel, and no word is cut."""
    assert_legible(figure)
    texts = shown_texts(figure)
    for first, second in itertools.combinations(panels(figure), 2):
        assert not first.bbox.overlaps(second.bbox)
    for text, box in texts:
        if not any(text in panel.texts and text.get_gid() != "note" for panel in panels(figure)):
            assert not any(box.padded(-1).overlaps(panel.bbox) for panel in panels(figure)), text
        assert "…" not in text.get_text().replace("knots=…", ""), text
        for before, after in itertools.pairwise(text.get_text().split("\n")):
            joined = before.replace("_", "_ ").split()[-1] + after.replace("_", " ").split()[0]
            assert joined not in WORDS, text
    for panel in panels(figure):
        assert panel.bbox.height > 0.35 * figure.dpi
        for points in (c for c in panel.collections if c.get_gid() == "cloud"):
            pixels = panel.transData.transform(points.get_offsets())
            assert ((pixels >= panel.bbox.min) & (pixels <= panel.bbox.max)).all()


def test_every_public_chart_is_drawn_here():
    named = {name.split(",")[0] for name in CHARTS | FIGURES} - {"grid", "facets"}
    assert named == set(sr.plot.__all__) - {"restyle"}


@pytest.mark.slow
@pytest.mark.parametrize("name", CHARTS | FIGURES)
def test_a_chart_of_200_rows_is_clean(name):
    drawn = (CHARTS | FIGURES)[name](200)
    assert_clean(drawn if name in FIGURES else drawn.figure)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [*POINTS, "residuals, a factor", "influence", "qq", "worm", "outcomes", "rootogram"]
)
def test_a_chart_of_50000_rows_is_clean(name):
    assert_clean(CHARTS[name](50_000).figure)


@pytest.mark.parametrize("n", [200, pytest.param(50_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", [name for name in POINTS if name != "latent"])
def test_the_points_fill_their_axis(name, n):
    ax = POINTS[name](n)
    model, variable = fit("tobit", n), ax.get_xlabel().replace("\n", "").split(" (")[0]
    if name == "added_variable":
        x = sr.tables.added_variable(model, INCOME)["x"]
    else:
        x = model.predict() if name == "residuals" else table(n)[variable.split("(")[0]]
    # Rows that share the lowest value stand in one place on any scale.
    places = (ax.transData + ax.transAxes.inverted()).transform(np.column_stack([x, 0 * x]))[:, 0]
    low, high = np.quantile(places[x > x.min()], [0.05, 0.95])
    assert high - low > 0.33
    assert 0 < places.min() < places.max() < 1


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["residuals, a factor", "effects, a factor", "marginal_effects"])
def test_every_level_is_named_in_full(name):
    ax = CHARTS[name](200)
    text = "".join(t.get_text() for t in (*ax.get_xticklabels(), *ax.get_yticklabels()))
    for level in sorted(JOBS)[1:]:
        assert "".join(level.split()) in "".join(text.split())


def _lightness(colour):
    return np.dot(to_rgb(colour), [0.3, 0.59, 0.11])


@pytest.mark.slow
@pytest.mark.parametrize("name", CHARTS | FIGURES)
def test_a_dark_style_hides_nothing(name):
    with plt.style.context("dark_background"):
        drawn = (CHARTS | FIGURES)[name](200)
        figure = drawn if name in FIGURES else drawn.figure
        assert _lightness(figure.get_facecolor()) == 0
        assert min(_lightness(text.get_color()) for text, _ in shown_texts(figure)) > 0.6
    lines = (line for panel in panels(figure) for line in panel.lines if line.get_gid() != "fixed")
    assert min((_lightness(line.get_color()) for line in lines), default=1) > 0.4


def _fours(charts):
    names = list(charts)
    return [names[j : j + 4] for j in range(0, len(names), 4)]


@pytest.mark.slow
@pytest.mark.parametrize("names", _fours(POINTS | OTHERS), ids="; ".join)
def test_a_plain_grid_of_matplotlibs_default_size_is_clean(names):
    figure, cells = plt.subplots(2, 2)
    for name, ax in zip(names, cells.flat, strict=True):
        assert CHARTS[name](200, ax=ax) is ax
    assert_legible(figure)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("names", "layout"),
    list(zip(_fours(CHARTS), itertools.cycle([None, "constrained", "tight"]))),
    ids=str,
)
def test_a_users_grid_is_clean_under_any_layout(names, layout):
    figure, cells = plt.subplots(2, 2, figsize=(10, 11), layout=layout)
    figure.suptitle("My own title")
    for name, ax in zip(names, cells.flat, strict=True):
        CHARTS[name](200, ax=ax)
    assert_clean(figure)


@pytest.mark.parametrize("context", ["paper", "talk"])
def test_seaborns_contexts_set_the_size_of_the_text(context):
    with sns.plotting_context(context), sns.axes_style("whitegrid"):
        ax = CHARTS["residuals, skewed"](200)
        assert_clean(ax.figure)
        sizes = {panel.yaxis.label.get_fontsize() for panel in panels(ax.figure)}
        assert sizes == {ax.title.get_fontsize()} == {plt.rcParams["axes.labelsize"]}
        assert ax.xaxis.get_gridlines()[0].get_visible()


@pytest.mark.thorough
def test_the_shading_of_whole_numbers_has_no_stripes():
    data = table(50_000)
    ax = sr.plot.residuals(sr.tobit(f"{GIFT} ~ z", data), "age", trend=False)
    meshes = [mesh for mesh in ax.collections if isinstance(mesh, QuadMesh)]
    columns = sum(mesh.get_array().filled(0).sum(axis=0) for mesh in meshes)
    # Age is uniform, so each of its 48 values has a column, and all are shaded alike.
    assert len(columns) == 48
    assert columns.min() > 0.8 * columns.max()


@pytest.mark.slow
def test_the_charts_of_a_report_are_clean():
    charts = list(report(200)._document.charts())
    assert len(charts) > 8
    for chart in charts:
        assert_clean(chart.figure)
