"""A treatment that starts at different dates is not reported as one figure."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import simresid as sr

BY_CELL = "y ~ on:C(cohort):C(year) | unit + year"


def panel(starts):
    unit, year = np.divmod(np.arange(240), 8)
    rng, cohort = np.random.default_rng(0), np.array(starts)[unit % len(starts)]
    on = 1 * ((cohort > 0) & (year >= cohort))
    y = on * (year - cohort + 1) + rng.normal(size=30)[unit] + rng.normal(size=240)
    return pd.DataFrame({"unit": unit, "year": year, "cohort": cohort, "on": on, "y": y})


@pytest.mark.parametrize("effects", ["| unit + year", "+ C(year) + C(unit)"])
def test_it_is_warned_of_and_gets_no_figure_to_report(effects):
    with pytest.warns(
        sr.SimresidWarning, match="first year with on is not the same for every unit"
    ):
        fit = sr.linear(f"y ~ on {effects}", panel([0, 2, 5]), cov_type="robust")
    report = sr.diagnose(fit, focus="on", repair=False)
    assert report.focus.loc["on", "verdict"] == "unknown"
    text = " ".join(str(report).split())
    assert "starts at different dates" in text
    assert "do not report it" in text
    assert "debiased figure" not in text
    assert report.focus.attrs["to_report"][0]["source"] == "none"
    assert "different dates" in report.paragraph
    assert "no bias" not in report.paragraph


def test_it_is_seen_in_words_that_sort_the_other_way():
    data = panel([0, 2, 5])
    data["on"], data["year"] = (
        np.where(data["on"], "law", "none"),
        "w" + (data["year"] + 5).astype(str),
    )
    with pytest.warns(sr.SimresidWarning, match="first year with on = law .* Code on as 1"):
        sr.linear("y ~ on | unit + year", data)


def test_a_variable_that_the_effects_absorb_gets_no_figure_to_report():
    data = panel([0, 4]).assign(ever=lambda rows: 1 * (rows["cohort"] > 0))
    fit = sr.linear("y ~ I(year >= 4):ever | unit + year", data)
    report = sr.diagnose(fit, focus="ever", repair=False, bootstrap=0)
    assert report.focus.loc["ever", "verdict"] == "unknown"
    assert "ever never changes within unit" in " ".join(str(report).split())


def test_errors_that_the_search_clustered_are_called_so():
    rng, unit = np.random.default_rng(0), np.arange(400) // 10
    x, y = rng.normal(size=(2, 40))[:, unit] + rng.normal(size=(2, 400))
    fit = sr.linear("y ~ x", {"y": y, "x": x, "unit": unit}, cov_type="robust")
    report = sr.diagnose(fit, focus="x", group="unit", bootstrap=0)
    assert "report it with clustered standard errors" in " ".join(str(report).split())
    assert "(clustered standard error" in report.paragraph


def test_one_date_or_a_treatment_that_ends_gets_no_warning():
    ending = panel([0, 2, 5]).assign(on=lambda rows: rows["on"] * (rows["year"] < 7))
    for data in (panel([0, 4]), ending):
        assert "cohort" not in " ".join(sr.linear("y ~ on | unit + year", data).notes)


def test_the_advice_gives_the_mean_of_the_cells_effects():
    data = panel([0, 2, 5])
    effect = sr.linear(BY_CELL, data).marginal_effects(variables="on", among="on == 1")
    data["cell"] = data["on"] * (10 * data["cohort"] + data["year"])
    peer = smf.ols("y ~ C(cell) + C(unit) + C(year)", data).fit()
    shares = data.query("on == 1")["cell"].value_counts(normalize=True)
    weights = shares.rename("C(cell)[T.{}]".format).reindex(peer.params.index, fill_value=0)
    test = peer.t_test(weights.to_numpy())
    assert_allclose(
        effect.loc["on", ["estimate", "std_error"]], [test.effect.item(), test.sd.item()]
    )


def test_an_event_study_leaves_out_the_chosen_reference():
    data = panel([0, 4]).assign(ever=lambda rows: 1 * (rows["cohort"] > 0))
    fit = sr.linear("y ~ C(year, Treatment(3)):ever | unit + year", data)
    years = [int(name.split("[")[1][0]) for name in fit.params.index[:-1]]
    assert years == [0, 1, 2, 4, 5, 6, 7]
