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
    assert "report it" not in text
    assert "report the debiased" not in text
    assert "staggered" in report.paragraph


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
