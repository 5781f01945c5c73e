"""Intervals for predictions and for outcomes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

import simresid as sr
from simresid.numerics import differences
from simresid.results.predictions.predictor import kinds
from simresid.results.predictions.rows import predict
from tests import examples

DATA = examples.table()


def test_a_probability_has_the_interval_of_its_index():
    glm = smf.glm("d ~ x + z", DATA, family=sm.families.Binomial(sm.families.links.Probit())).fit(
        tol=1e-13
    )
    found = sr.from_statsmodels(glm).predict(
        DATA.head(20), "probability", interval="confidence", alpha=0.1
    )
    expected = glm.get_prediction(DATA.head(20)).summary_frame(0.1)
    assert_allclose(found, expected[["mean", "mean_ci_lower", "mean_ci_upper"]], rtol=1e-6)


def test_those_of_least_squares_in_a_large_sample():
    data, new = examples.table(4_000), {"x": [0.5, 40]}
    expected = smf.ols("traded ~ x", data).fit().get_prediction(pd.DataFrame(new)).summary_frame()
    for interval, name in (("confidence", "mean"), ("prediction", "obs")):
        found = sr.linear("traded ~ x", data).predict(new, "observed", interval=interval)
        assert_allclose(
            found["upper"] - found["lower"],
            expected[f"{name}_ci_upper"] - expected[f"{name}_ci_lower"],
            rtol=1e-3,
        )


@pytest.mark.slow
def test_the_width_is_that_of_the_delta_method(fit):
    new, estimate = DATA.head(6), fit.view.estimate
    for kind in kinds(fit.view):
        found = (
            fit.predict(new, kind, interval="confidence", alpha=0.9).to_numpy().reshape(6, -1, 3)
        )

        def values(theta, kind=kind):
            view = replace(fit.view, estimate=replace(estimate, theta=theta))
            return predict(view, new, kind, {}).to_numpy().reshape(6, -1)

        gradient = differences.slopes(values, estimate.theta, np.eye(len(estimate.theta)))
        error = np.sqrt((gradient @ estimate.covariance * gradient).sum(axis=-1))
        assert_allclose(found[..., 2] - found[..., 1], 2 * stats.norm.isf(0.45) * error, rtol=3e-3)
        fitted = fit.predict(kind=kind, interval="confidence", alpha=0.9)
        assert_allclose(fitted.head(6), found.reshape(6, -1), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        ("tobit", "y"),
        ("spread_t_tobit", "heavy"),
        ("truncated", "inside"),
        ("cragg", "spent"),
        ("lognormal", "cost"),
        ("heckman", "pay"),
        ("disequilibrium", "traded"),
    ],
)
def test_new_outcomes_leave_their_interval_as_often_as_stated(model, y):
    fit, new = (
        examples.fitted(model, examples.table(6_000)),
        examples.table(6_000, 1).dropna(subset=y),
    )
    found = fit.predict(new, "observed", interval="prediction", alpha=0.2)
    assert_allclose((new[y] > found["upper"]).mean(), 0.1, atol=0.025)
    # An interval that reaches the limit has no outcome below it.
    inside = found["lower"] > new[y].min()
    assert_allclose((new[y] < found["lower"])[inside].mean(), 0.1, atol=0.04)


def test_what_has_no_such_interval_is_refused():
    with pytest.raises(sr.NotApplicableError, match="use interval='confidence'"):
        examples.standard("probit").predict(kind="observed", interval="prediction")
    with pytest.raises(sr.OptionError, match="needs structural=True"):
        sr.iv_probit("d ~ [traded ~ u]", DATA).predict(interval="confidence")
    with pytest.raises(sr.OptionError, match="interval must be"):
        examples.standard("probit").predict(interval=True)
    with pytest.warns(sr.SimresidWarning, match="No prediction for 1 row"):
        found = examples.standard("tobit").predict(
            DATA.head(2).assign(x=[np.nan, 1]), interval="prediction"
        )
    assert found.isna().sum(axis=1).tolist() == [3, 0]
