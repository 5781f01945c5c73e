"""The correlogram, the group means, the map and the intercepts draw their tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import simresid as sr
from tests.diagnostics.test_dependence import table
from tests.plot.test_charts import note_of


def marks(ax, label):
    return next(line for line in ax.lines if line.get_label() == label).get_xydata()


def test_the_correlogram_of_an_autoregression_decays():
    fit = sr.tobit("y ~ x + z", table("serial", 200))
    found, ax = sr.tables.correlogram(fit, "t", "g"), sr.plot.correlogram(fit, "t", "g")
    assert found["x"].tolist() == [*range(1, 8)]
    assert_allclose(found["estimate"][:3], [0.5, 0.25, 0.125], atol=0.09)
    assert (found["outside"] == ~found["estimate"].between(found["lower"], found["upper"])).all()
    assert_allclose(marks(ax, "estimate"), found[["x", "estimate"]])
    assert_allclose([bar.get_y() for bar in ax.patches], found["lower"])
    assert_allclose(marks(ax, "outside band")[:, 0], found["x"][found["outside"]])
    assert_allclose(found["estimate"][0], fit.check(time="t", group="g")["effect"]["serial"])


def test_group_means_are_sorted_over_their_range():
    fit = sr.tobit("y ~ x + z", data := table("groups"))
    found, ax = sr.tables.group_means(fit, "g"), sr.plot.group_means(fit, "g")
    residuals = fit.generalized_residuals(standardized=True)
    assert_allclose(found["estimate"], residuals.groupby(data.g).mean())
    assert_allclose(marks(ax, "mean")[:, 1], np.sort(found["estimate"]))
    assert len(marks(ax, "outside")) == found["outside"].sum() > 15
    assert ax.get_title().startswith(f"{found['outside'].sum()} of 80 group means")
    furthest = (found["estimate"] / found["upper"]).abs().nlargest(3).index
    assert note_of(ax).endswith(f"Furthest outside: {'; '.join(map(str, furthest))}.")


def test_a_few_groups_are_named_as_text():
    data = table("groups").assign(name=lambda own: np.array(["$a$", "_b", "c"])[own.g % 3])
    ax = sr.plot.group_means(sr.tobit("y ~ x", data, random="g"), "name")
    assert sorted(text.get_text() for text in ax.get_xticklabels()) == [r"\$a\$", "_b", "c"]


def test_the_map_finds_a_patch():
    data = table(groups=200)
    inside = (data.east > 0.5) & (data.north > 0.5)
    fit = sr.tobit("y ~ x + z", data.assign(y=(data.latent + 1.5 * inside).clip(0)))
    found, ax = (own.residual_map(fit, ["east", "north"]) for own in (sr.tables, sr.plot))
    assert found["size"].sum() == fit.nobs
    assert_allclose(ax.collections[0].get_array(), found["deviate"].fillna(0))
    assert (np.median(marks(ax, "above its range"), axis=0) > 0.5).all()


def test_the_intercepts_are_drawn_in_order_with_their_intervals():
    fit = sr.probit("d ~ x + z", table("groups"), random="g")
    found, ax = sr.tables.intercepts(fit).sort_values("estimate"), sr.plot.intercepts(fit)
    assert_allclose(marks(ax, "estimate")[:, 1], found["estimate"])
    assert_allclose(np.array(ax.collections[0].get_segments())[..., 1], found[["lower", "upper"]])
    # At the maximum, the posterior second moments average to the variance.
    assert_allclose(found.eval("estimate**2 + std_error**2").mean(), fit.params.iloc[-1] ** 2, 1e-4)


def test_a_chart_with_nothing_to_show_says_why():
    fit = sr.probit("d ~ x + C(t)", table())
    for message, draw in {
        "no random intercept": lambda: sr.plot.intercepts(fit),
        "no freedom": lambda: sr.plot.group_means(fit, "t"),
        "two coordinates": lambda: sr.plot.residual_map(fit, ["east"]),
        "near enough in time": lambda: sr.plot.correlogram(fit, "t", "x"),
    }.items():
        with pytest.raises(sr.NotApplicableError, match=message):
            draw()


@pytest.mark.parametrize(("alpha", "level"), [(0.025, "97.5%"), (0.001, "99.9%")])
def test_the_legend_gives_the_exact_level(alpha, level):
    fit = sr.tobit("y ~ x + z", table("groups"), random="g")
    means, intercepts = (
        sr.plot.group_means(fit, "t", alpha=alpha),
        sr.plot.intercepts(fit, alpha=alpha),
    )
    assert f"{level} range" in means.get_legend_handles_labels()[1]
    assert f"{level} interval" in intercepts.get_legend_handles_labels()[1]
