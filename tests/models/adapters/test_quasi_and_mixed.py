"""Fits of shares and amounts, quasi-Poisson fits and random intercepts, from statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import simresid as sr
from tests.calibration import grouped
from tests.models.test_mean_models import DATA, MODELS, every_model, fitted

PANEL = grouped.sample("linear", 40, 5, np.random.default_rng(0))[lambda rows: rows["x"] < 1]


def glm(name):
    return smf.glm(fitted(name).formula, DATA, family=MODELS[name][0])


@every_model
@pytest.mark.parametrize(
    "errors", [{"cov_type": "HC0"}, {"cov_type": "cluster", "cov_kwds": {"groups": DATA["g"]}}]
)
def test_a_model_of_the_mean_keeps_its_estimates_and_errors(name, errors):
    fit = sr.from_statsmodels(result := glm(name).fit(**errors))
    assert_allclose([*fit.params, *fit.bse], [*result.params, *result.bse], rtol=1e-5)
    assert fit.record.model == fitted(name).record.model
    assert_allclose(fit.refit(drop="z").params, fitted(name, "x").params)


@every_model
@pytest.mark.parametrize("scale", [None, "X2"])
def test_errors_from_the_variance_function_give_way_to_robust_ones(name, scale):
    with pytest.warns(sr.SimresidWarning, match="take its variance function for granted"):
        fit = sr.from_statsmodels(glm(name).fit(scale=scale))
    assert_allclose(fit.bse, fitted(name).bse)
    assert_allclose(fit.check()["pvalue"], fitted(name).check()["pvalue"], rtol=1e-6)


def test_a_quasi_poisson_fit_of_counts_is_a_robust_poisson_fit():
    data = DATA.assign(y=(3 * DATA["amount"]).round())
    result = smf.glm("y ~ x", data, family=sm.families.Poisson()).fit(scale="X2")
    with pytest.warns(sr.SimresidWarning, match="robust ones"):
        fit = sr.from_statsmodels(result)
    assert_allclose(fit.bse, sr.poisson("y ~ x", data, cov_type="robust").bse)


def test_a_random_intercept_becomes_our_own():
    model = smf.mixedlm("y ~ x + even", PANEL, groups="group")
    twin = sr.linear("y ~ x + even + (1 | group)", PANEL)
    assert_allclose(sr.from_statsmodels(model.fit(reml=False)).params, twin.params, rtol=1e-6)
    result = model.fit()
    with pytest.warns(sr.SimresidWarning, match="restricted maximum likelihood"):
        fit = sr.from_statsmodels(result)
    assert_allclose(fit.refit(add="I(x**2)").llf, twin.refit(add="I(x**2)").llf)
    assert result.model.reml


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
@pytest.mark.parametrize("effects", ["1 + x", "0 + x"])
def test_a_random_slope_is_checked_by_its_simulations(effects):
    result = smf.mixedlm("y ~ x", PANEL, groups="group", re_formula=effects).fit()
    assert sr.from_statsmodels(result).allows_for_estimation
