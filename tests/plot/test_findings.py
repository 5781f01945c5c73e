"""The picture of each cause."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import simresid as sr
from tests.plot.test_charts import FAST, artist, assert_legible
from tests.repairs.samples import DATA

FAR = DATA.copy()
FAR.loc["r7", ["x", "fine"]] = 60, 1
FAR.loc["r8", ["x", "z", "lacks_w"]] = 0.5, 1.3, 8.5
CASES = {
    "sr.tobit('square ~ x + z', DATA)": "curve",
    "sr.tobit('levels ~ x + z + few', DATA)": "curve",
    "sr.heckman('seen ~ x + z', 'selected ~ u', DATA)": "curve",
    "sr.iv_probit('bent ~ x + [d ~ u]', DATA)": "curve",
    "sr.sur(['d ~ u', 'whole ~ x + z'], DATA)": "trend",
    "sr.tobit('lacks_w ~ x + z', DATA)": "trend",
    "sr.tobit('by_group ~ x + z + g', DATA)": "groups",
    "sr.tobit('product ~ x + z', DATA)": "groups",
    "sr.tobit('spread ~ x + z', DATA)": "spread",
    "sr.tobit('tails ~ x + z', DATA)": "worm",
    "sr.linear('wage ~ x', DATA)": "clouds",
    "sr.tobit('hurdle ~ x', DATA)": "forest",
    "sr.tobit('fine ~ x + z', FAR)": "forest",
    "sr.tobit('lacks_w ~ x + z + w', FAR.drop('r7'))": "rows",
    "sr.ordered_probit('crossing ~ x + z', DATA)": "cutpoints",
    "sr.iv_tobit('lacks_w ~ x + z + [d ~ u + w]', DATA)": "trend",
}


def first(call, **options):
    return sr.diagnose(
        eval(call), add="w" if "iv_" not in call else None, **FAST, **options
    ).findings[0]


@pytest.mark.slow
@pytest.mark.parametrize("call", CASES)
def test_each_cause_has_a_legible_picture_with_and_without_its_repair(call):
    finding = first(call)
    assert sr.tables.finding(finding, **FAST).attrs["kind"] == CASES[call]
    assert_legible(sr.plot.finding(finding, **FAST).figure)
    ax = Figure().add_subplot()
    assert sr.plot.finding(first(call, repair=False), ax=ax, **FAST) is ax
    assert ax.has_data()
    assert ax.get_title()


def test_a_curve_shows_both_fitted_shapes_over_both_trends():
    report = sr.diagnose(sr.tobit("square ~ x + z", DATA))
    ax, fits = sr.plot.finding(report), (report.fit, report.repaired)
    for label, fit, shape in zip(
        ("as fitted", "after the repair"), fits, ax.child_axes[0].lines, strict=False
    ):
        trend, (z, height) = sr.trend(fit, "z"), shape.get_data()
        assert_allclose(artist(ax, label).get_ydata(), trend["estimate"] / fit.params["sigma"])
        effect = fit.params["z"] * z + fit.params.get("I(z ** 2)", 0) * z**2
        assert np.ptp(height - effect / fit.params["sigma"]) < 1e-9
    lowest = -report.repaired.params["z"] / (2 * report.repaired.params["I(z ** 2)"])
    assert ax.get_title() == f"The effect of z is lowest near {lowest:.1f}"


def test_before_and_after_share_their_scale():
    ax = sr.plot.finding(first("sr.tobit('by_group ~ x + z + g', DATA)"))
    assert ax.child_axes[0].get_ylim() == pytest.approx(ax.get_ylim())


def test_the_spread_in_the_picture_is_the_one_in_the_text():
    finding = first("sr.tobit('spread ~ x + z', DATA)")
    ax = sr.plot.finding(finding)
    curves = (artist(ax, label).get_data() for label in ("the data", "the repair's spread"))
    one_step, repaired = (np.polyfit(x, np.log(ratio), 1)[0] for x, ratio in curves)
    assert repaired == pytest.approx(finding.repair.fit.params["log_sigma[x]"], rel=0.1)
    # One step from the fit falls short of so gross a fault.
    assert 0.7 * repaired < one_step < repaired


def test_two_parts_are_compared_in_one_unit():
    finding = first("sr.tobit('hurdle ~ x', DATA)")
    ax, params, spread = sr.plot.finding(finding), finding.repair.fit.params, DATA["x"].std(ddof=0)
    assert_allclose(
        artist(ax, "whether above the limit").get_xdata(), params["participation", "x"] * spread
    )
    amount = params["amount", "x"] / params["amount", "sigma"]
    assert_allclose(artist(ax, "how far above").get_xdata(), amount * spread)


def test_the_effects_at_the_cutpoints_lie_round_the_parallel_one():
    finding = first("sr.ordered_probit('crossing ~ x + z', DATA)")
    table = sr.tables.finding(finding)
    assert_allclose(table["estimate"], -0.3 - np.array([-0.3, 0.3, -0.1]), atol=0.15)
    assert table["estimate"].min() < table["parallel"].iloc[0] < table["estimate"].max()
    assert (table["lower"] < table["upper"]).all()


def test_influence_shows_the_estimate_with_and_without():
    finding = first("sr.tobit('fine ~ x + z', FAR)")
    ax, whole = sr.plot.finding(finding), sr.tobit("fine ~ x + z", FAR)
    with_row, without = (
        artist(ax, name).get_xdata()[0] for name in ("all rows", "without the named rows")
    )
    assert without / with_row == pytest.approx(finding.repair.fit.params["x"] / whole.params["x"])


def test_what_is_no_finding_is_refused(tobit):
    report = sr.diagnose(sr.tobit("fine ~ x + z", DATA))
    with pytest.raises(sr.NotApplicableError, match="0 findings"):
        sr.plot.finding(report)
    with pytest.raises(sr.OptionError, match="Expected a finding"):
        sr.plot.finding(tobit)
