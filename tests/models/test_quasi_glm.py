"""Gamma, Tweedie and negative binomial GLMs and weighted least squares, as models of the mean."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate

import simresid as sr
from simresid.likelihoods.quasi.powers import PowerFamily

F, LINKS = sm.families, sm.families.links
FAMILIES = {
    "gamma": (F.Gamma(LINKS.Log()), {"power": 2}),
    "inverse gamma": (F.Gamma(), {"power": 2, "link": "inverse"}),
    "inverse Gaussian": (F.InverseGaussian(), {"power": 3, "link": "inverse_squared"}),
    "Tweedie": (F.Tweedie(LINKS.Log(), 1.4), {"power": 1.4}),
    "negative binomial": (F.NegativeBinomial(alpha=0.02), {"overdispersion": 0.02}),
    "root": (F.Poisson(LINKS.Sqrt()), {"link": "sqrt"}),
    "additive Poisson": (F.Poisson(LINKS.Identity()), {"link": "identity"}),
    "log Gaussian": (F.Gaussian(LINKS.Log()), {"power": 0}),
}


@cache
def table():
    rng = np.random.default_rng(3)
    data = pd.DataFrame({"x": rng.uniform(-1, 1, 400), "d": rng.integers(2, size=400)})
    data["size"], data["g"] = rng.integers(1, 9, 400), np.arange(400) // 8
    shape = 3.0 * data["size"]
    return data.assign(y=rng.gamma(shape, 50 * np.exp(0.3 * data["x"] - 0.2 * data["d"]) / shape))


@pytest.mark.parametrize("name", FAMILIES)
def test_a_fit_and_its_import_are_those_of_statsmodels(name):
    (family, options), data = FAMILIES[name], table()
    with warnings.catch_warnings(action="ignore"):
        model = smf.glm("y ~ x + d", data, family=family, var_weights=data["size"])
        result = model.fit(cov_type="HC0", tol=1e-13)
    fit = sr.quasi_glm("y ~ x + d", data, var_weights="size", **options)
    for ours in (fit, sr.from_statsmodels(result)):
        assert_allclose(ours.params, result.params, 1e-6)
        assert_allclose(ours.bse, result.bse, 1e-5)
        assert_allclose(ours.refit().predict(data.head(), "observed"), result.mu[:5], 1e-6)
    assert_allclose(-2 * fit.llf * data["size"].mean(), result.deviance, 1e-8)
    means = (result.predict(data.assign(x=data["x"] + step)).mean() for step in (-1e-5, 1e-5))
    assert_allclose(fit.marginal_effects(variables="x")["estimate"], np.diff([*means]) / 2e-5, 1e-5)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_quasi_likelihood_is_the_integral_of_its_score(name):
    family = PowerFamily(**{"link": "log", "power": 1.0} | FAMILIES[name][1])
    y, index = np.array([0.0 if family.power < 2 else 0.5, 1.0, 7.0]), family.index(np.full(3, 2.0))
    (value, score, curvature), step = family.terms(y, index), 1e-6
    slopes = np.subtract(family.terms(y, index + step), family.terms(y, index - step)) / (2 * step)
    assert_allclose([score, -curvature], slopes[:2], 1e-6, 1e-8)

    def pull(mean, outcome):
        return (outcome - mean) / family.variance(family.index(np.array(mean)))

    assert_allclose(value, [integrate.quad(pull, a, 2.0, a)[0] for a in y], 1e-6)


@pytest.mark.parametrize("link", ["identity", "inverse"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_no_result_depends_on_the_units_of_the_outcome(link, unit):
    fit, other = (
        sr.quasi_glm("y ~ x + d", table().assign(y=table()["y"] * k), link=link, power=2)
        for k in (1, unit)
    )
    columns = ["pvalue", "effect"]
    assert_allclose(other.check()[columns], fit.check()[columns], 1e-5)
    assert_allclose(
        other.marginal_effects()["estimate"] / unit, fit.marginal_effects()["estimate"], 1e-5
    )
    assert_allclose(sr.trend(other, "x")["shift"], sr.trend(fit, "x")["shift"], 1e-5)


@pytest.mark.parametrize("errors", [{"cov_type": "HC1"}, {"cov_type": "cluster"}])
def test_weighted_least_squares_keeps_its_errors_and_its_unweighted_effects(errors):
    data = table()
    groups = {"cov_kwds": {"groups": data["g"]}} if errors["cov_type"] == "cluster" else {}
    result = smf.wls("y ~ x * d", data, weights=data["size"]).fit(**errors, **groups)
    fit = sr.from_statsmodels(result)
    assert_allclose([fit.params, fit.bse], [result.params, result.bse], 1e-8)
    slope = result.params["x"] + result.params["x:d"] * data["d"].mean()
    assert_allclose(fit.marginal_effects(variables="x")["estimate"], slope, 1e-6)
    assert "var_weights='size'" in fit.record.specification.code


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(y * d) ~ x", {"power": 2}, "must be positive. Use a power below 2"),
        ("I(y - 50) ~ x", {}, "outcome of 0 or more"),
        ("I(-y) ~ x", {"power": 0, "link": "sqrt"}, "with this link it must be positive"),
        ("y ~ x", {"power": -1}, "power is a number from 0 up"),
        ("y ~ x", {"power": 2, "overdispersion": 1}, "needs power=1"),
        ("y ~ x", {"link": "identity", "exposure": "size"}, "needs the log link"),
        ("y ~ x", {"var_weights": "d"}, "var_weights is 0 in row"),
    ],
)
def test_bad_input_is_named(formula, options, message):
    with pytest.raises(sr.SimresidError, match=message):
        sr.quasi_glm(formula, table(), **options)
