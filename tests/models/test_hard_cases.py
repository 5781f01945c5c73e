"""Awkward samples and their right results."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import simresid as sr
from tests import examples


@pytest.mark.parametrize("sign", [1, -1])
def test_a_row_forty_sigma_out(sign):
    # The mirrored row balances it, so the intercept is exactly zero.
    data = {"y": [1, 0, 1, 0], "offset": [-40.0, 40.0, 0, 0]}
    fit = sr.probit("y ~ 1", data, offset="offset")
    row = 0 if sign == 1 else 1
    assert_allclose((fit.llf - 2 * np.log(0.5)) / 2, -804.608, atol=5e-4)
    assert_allclose(fit.generalized_residuals()[row], sign * 40.025, atol=5e-4)
    draws = sign * fit.simulate(0, 200).latent.loc[row]
    assert np.isfinite(fit.bse).all()
    assert draws.between(0, 0.5).all()
    assert fit.check(bootstrap=0)["pvalue"]["outliers"] < 1e-300


def test_an_observed_row_is_not_capped():
    # One row apart from n − 1 equal ones lies √(n − 1) standard deviations from the mean.
    fit = sr.tobit("y ~ 1", {"y": [101.0] + [100.0] * 144}, left=None)
    assert_allclose(fit.generalized_residuals(standardized=True)[0], 12)
    assert_allclose(fit.simulate(0).residuals[0] / fit.params["sigma"], 12)
    assert_allclose(fit.check(bootstrap=0)["statistic"]["outliers"], 12)


def test_nothing_censored():
    fit = sr.tobit("y ~ x", {"x": [0, 1, 2, 3], "y": [5.1, 6.9, 8.9, 11.1]}, left=0)
    sim = fit.simulate(0)
    assert_allclose(fit.params, [5, 2, 0.1])
    assert_allclose(sim.bse, sim.naive_bse)


def separated(kind):
    data = examples.table(200)
    if kind == "dummy":
        data["d"] = np.where(data.kind == "c", 1, data.d)
    else:
        data["d"] = 1 * (data.x + data.z > 2)
    return data


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ x", {"x": [1, 2, 3, 4], "y": [0, 0, 1, 1]}, "Complete separation by 'x'"),
        ("y ~ x", {"x": [1, 2, 2, 3], "y": [0, 0, 1, 1]}, "Quasi-complete separation by 'x'"),
        ("d ~ x + kind", separated("dummy"), r"by 'kind\[T.c\]'.*kind = 'c'"),
        ("d ~ x + z", separated("sum"), "separation by 'x', 'z'"),
    ],
)
def test_separation_names_the_terms(formula, data, message):
    with pytest.raises(sr.SeparationError, match=message):
        sr.probit(formula, data)


@pytest.mark.parametrize("level", ["a", "c"])
def test_a_wholly_censored_level_is_named(level):
    data = examples.table()
    data.loc[data.kind == level, "y"] = 0
    with pytest.raises(sr.SeparationError, match=f"kind = '{level}' are censored"):
        examples.fitted("tobit", data)


@pytest.mark.parametrize(
    ("model", "y", "formula", "message"),
    [
        (sr.tobit, [0, 0, 0, 0], "y ~ x", "All 4 rows are censored"),
        (sr.tobit, [2, 2, 2, 2], "y ~ x", "constant"),
        (sr.probit, [1, 1, 1, 1], "y ~ x", "constant"),
        (sr.tobit, [1, 2, 3, 4], "y ~ x", "fit the outcome exactly"),
        (sr.tobit, [0, 0, 1, 2], "y ~ x", "sigma is zero"),
        (sr.tobit, [1, 0, 4, 2], "y ~ C(x)", "fewer rows"),
        (sr.probit, [0.9, 0.8, 1.0, 1.0], "y ~ x", "not binary"),
        (sr.probit, [0.25, 0.75, 0.25, 0.75], "y ~ x", "not binary"),
        (sr.probit, [0, 1, 2, 1], "y ~ x", "not binary"),
    ],
)
def test_a_sample_without_information_says_which(model, y, formula, message):
    with pytest.raises(sr.SimresidError, match=message):
        model(formula, {"x": [1, 2, 3, 4], "y": y})


def test_collinear_terms_are_named(mroz):
    with pytest.raises(sr.CollinearityError, match=r"'kids' is a .* of 'kidslt6', 'kidsge6'\."):
        sr.probit(
            "inlf ~ age + kidslt6 + kidsge6 + kids", mroz.assign(kids=mroz.kidslt6 + mroz.kidsge6)
        )


def test_failure_to_converge_is_an_error(mroz):
    with pytest.raises(sr.ConvergenceError, match="did not converge in 1 iteration"):
        sr.tobit("hours ~ educ", mroz, maxiter=1)


@pytest.mark.parametrize(("model", "y"), [(sr.probit, "inlf"), (sr.tobit, "hours")])
def test_cents_and_calendar_years_give_the_same_fit_and_checks(mroz, model, y):
    formula = f"{y} ~ income + city + year + I(year**2)"
    plain = mroz.assign(income=mroz.nwifeinc, year=mroz.age / 10 - 4)
    awkward = mroz.assign(income=1e5 * mroz.nwifeinc, year=mroz.age + 1950, hours=3600 * mroz.hours)
    fits = [model(formula, data) for data in (plain, awkward)]
    assert_allclose(*(fit.tvalues[["income", "city", "I(year ** 2)"]] for fit in fits), rtol=1e-7)
    assert_allclose(*(fit.check(bootstrap=39)[["statistic", "pvalue"]] for fit in fits), rtol=1e-6)


def test_values_beyond_the_limit_count_as_censored(mroz):
    moved = mroz.assign(hours=mroz.hours.mask((mroz.hours == 0) & (mroz.index % 100 == 0), -5))
    with pytest.warns(sr.SimresidWarning, match="3 rows with hours beyond the left limit"):
        fit = sr.tobit("hours ~ educ", moved)
    assert_allclose(fit.params, sr.tobit("hours ~ educ", mroz).params)


def test_a_pile_above_the_limit_is_pointed_out(mroz):
    with pytest.warns(sr.SimresidWarning, match="325 rows have hours = 1.0"):
        sr.tobit("hours ~ educ", mroz.assign(hours=mroz.hours + 1))


def test_frequencies_of_one_and_three():
    fit = sr.probit("y ~ 1", {"y": [0, 1]}, freq_weights=[1, 3])
    assert (round(fit.params["Intercept"], 4), fit.nobs) == (0.6745, 4)


def test_an_offset_enters_the_residual():
    fit = sr.probit("y ~ 1", {"y": [1, 0]}, offset=[1, -1])
    assert round(fit.generalized_residuals()[0], 4) == 0.2876


def test_the_latent_and_the_observed_mean_have_separate_names():
    fit = sr.tobit("y ~ x", {"x": [0, 0, 1, 1], "y": [19.0, 21, 29, 31]})
    means = [
        fit.predict({"x": [-2.1]}, kind=kind)[0] for kind in ("latent", "observed", "probability")
    ]
    assert_allclose(means, [-1, 0.0833, stats.norm.cdf(-1)], atol=5e-5)


@pytest.mark.parametrize("formula", ["inlf ~ 1", "inlf ~ city"])
def test_checks_that_cannot_apply_say_why(mroz, formula):
    fit = sr.probit(formula, mroz)
    checks = fit.check().drop("outliers")
    assert checks["pvalue"].isna().all()
    assert checks["note"].str.startswith("Does not apply. ").all()
    trend = sr.trend(fit)
    assert len(trend) == len(fit.params) == len(trend.attrs["groups"])
    assert (trend[["estimate", "lower", "upper"]] == 0).all().all()
    assert not sr.diagnose(fit).findings


@pytest.mark.slow
def test_a_huge_sample_puts_a_small_effect_beside_a_small_pvalue():
    rng = np.random.default_rng(0)
    x = rng.normal(size=50_000)
    report = sr.diagnose(
        sr.tobit("y ~ x", {"x": x, "y": np.maximum(1 + x + rng.standard_t(30, x.size), 0)})
    )
    row = report.checks.loc["kurtosis"]
    assert row["pvalue"] < 1e-6
    assert_allclose(row["effect"], 6 / 26, atol=0.07)
    assert report.findings[0].small
    assert "heavier tails" in report.findings[0].title


def test_a_fine_qq_plot_gives_false_comfort():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    fit = sr.probit("y ~ x", pd.DataFrame({"x": x, "y": x**2 + rng.normal(size=500) > 1}))
    assert fit.check()["pvalue"]["functional_form"] < 1e-6
    assert sr.tables.qq(fit)[["x", "error"]].corr().iloc[0, 1] > 0.995
