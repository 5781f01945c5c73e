"""A random intercept for counts, and for linear and truncated models."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special, stats

import simresid as sr
from tests.calibration import grouped

NODES, WEIGHTS = np.linspace(-8, 8, 801), stats.norm.pdf(np.linspace(-8, 8, 801)) * 0.02
every_model = pytest.mark.parametrize("name", grouped.MODELS)


def table(name, groups=40):
    return grouped.sample(name, groups, 5, np.random.default_rng(0))


def fitted(name, data, **options):
    return getattr(sr, name)("y ~ x + even", data, random="group", **options)


def law(name, data, b):
    """Return SciPy's distribution of each row at each node."""
    index = (b["Intercept"] + b["x"] * data["x"] + b["even"] * data["even"]).to_numpy()
    index = index + b["sigma_group"] * NODES[:, None]
    if name == "poisson":
        return stats.poisson(np.exp(index))
    if name == "negative_binomial":
        return stats.nbinom(1 / b["alpha"], 1 / (1 + b["alpha"] * np.exp(index)))
    return stats.norm(index, b["sigma"])


def loglike(name, data, b):
    rows = law(name, data, b)
    terms = (rows.logpdf if "sigma" in b else rows.logpmf)(data["y"].to_numpy())
    terms -= rows.logsf(0) if name == "truncated" else 0
    totals = terms.reshape(len(NODES), -1, 5).sum(axis=2)
    return special.logsumexp(totals, axis=0, b=WEIGHTS[:, None]).sum()


@every_model
def test_it_maximises_the_likelihood_on_a_grid_and_averages_its_predictions(name):
    fit = fitted(name, data := table(name))
    assert_allclose(fit.llf, loglike(name, data, fit.params), atol=2e-4)
    # Along each column of the covariance, the likelihood is level and has the stated curvature.
    for label, column in fit.cov_params().items():
        step = 0.02 * column / fit.bse[label]
        up, middle, down = (loglike(name, data, fit.params + k * step) for k in (1, 0, -1))
        assert_allclose([(up - down) / 0.04, (2 * middle - up - down) / 4e-4], [0, 1], atol=3e-3)
    rows = law(name, data, fit.params)
    means = rows.mean()
    if name == "truncated":
        means = means + rows.var() * np.exp(rows.logpdf(0) - rows.logsf(0))
    assert_allclose(fit.predict(kind="observed"), WEIGHTS @ means, rtol=1e-6, atol=1e-9)


def test_the_linear_model_matches_statsmodels():
    fit = fitted("linear", data := table("linear"))
    other = smf.mixedlm("y ~ x + even", data, groups="group").fit(reml=False)
    assert_allclose(fit.llf, other.llf)
    assert_allclose(fit.params[:3], other.fe_params, rtol=1e-4)
    effects = pd.DataFrame(other.random_effects).iloc[0]
    assert_allclose(sr.tables.intercepts(fit)["estimate"], effects, atol=1e-4)


def test_counts_have_no_intraclass_correlation():
    fit = fitted("poisson", table("poisson"))
    assert json.loads(json.dumps(fit.to_dict()))["random"]["intraclass_correlation"] is None
    assert "nan" not in repr(fit.summary())
    factor = np.exp(fit.params["sigma_group"])
    assert sr.plot.intercepts(fit).get_title().endswith(f" {factor:.3g}")


def test_intercepts_that_are_all_the_overdispersion_leave_alpha_at_zero():
    data = table("poisson")
    data["y"] = np.round(np.exp(1.5 + 0.4 * data["x"] + np.sin(data["group"])))
    assert sr.negative_binomial("y ~ x + even", data).params["alpha"] > 0.1
    with pytest.warns(sr.SimresidWarning, match="not overdispersed"):
        fit = fitted("negative_binomial", data)
    assert_allclose(fit.params, [*fitted("poisson", data).params, 0])


@pytest.mark.slow
@every_model
def test_grouped_rows_get_an_intercept_unless_the_fit_needs_only_its_mean(name):
    pooled = getattr(sr, name)("y ~ x + even", data := table(name, 100))
    finding = sr.diagnose(pooled, group="group", bootstrap=0).findings[0]
    offered = finding.repair.code
    if name in ("linear", "poisson"):
        assert_allclose(finding.repair.fit.params, pooled.params)
        offered = finding.alternative.code
    assert (finding.cause, offered) == (
        "groups",
        f"sr.{name}('y ~ x + even', data, random='group')",
    )
    assert eval(offered, {"sr": sr, "data": data}).params["sigma_group"] > 0.3


@pytest.mark.slow
def test_skewed_errors_move_no_coefficient_of_a_linear_model():
    data = table("linear", 100)
    data["y"] += 5 + np.random.default_rng(1).lognormal(size=len(data))
    report = sr.diagnose(fit := fitted("linear", data))
    assert (bool(report.findings), report.repaired.cov_type) == (True, "robust")
    assert_allclose(report.repaired.params, fit.params)


@pytest.mark.slow
def test_excess_zeros_get_a_hurdle_that_keeps_the_intercept():
    data = table("poisson", 60)
    data["y"] = (data["y"] + 3) * (np.arange(len(data)) % 4 > 0)
    report = sr.diagnose(fitted("poisson", data))
    assert report.findings[0].cause == "zeros"
    assert "sigma_group" in report.repaired.params["amount"]


def test_an_amount_with_an_intercept_is_sent_to_clusters():
    with pytest.raises(sr.DataError, match="cluster= in the place of the random intercept"):
        fitted("poisson", table("truncated"), cov_type="robust")


@pytest.mark.thorough
def test_two_parts_are_a_random_intercept_in_the_amount_beside_a_clustered_probit():
    data = grouped.sample("lognormal", 60, 6, np.random.default_rng(2))
    data = data[data.groupby("group")["y"].transform("max") > 0]
    fit = sr.two_part("y ~ x + even + (1 | group)", data, amount="lognormal")
    amount = sr.linear(
        "y ~ x + even", data[data["y"] > 0], log=True, random="group", cluster="group"
    )
    choice = sr.probit("I(y > 0) ~ x + even", data, cluster="group")
    for name, alone in (("amount", amount), ("participation", choice)):
        assert_allclose([fit.params[name], fit.bse[name]], [alone.params, alone.bse], 1e-5)
    assert_allclose(fit.llf, amount.llf + choice.llf)
    means = amount.predict(data, "observed") * choice.predict(data, "probability")
    assert_allclose(fit.predict(kind="observed"), means, 1e-6)
    assert_allclose(fit.simulate_outcomes(0, 400).to_numpy().mean(), means.mean(), 0.03)
    assert "mundlak" not in fit.check().loc["participation"].index
    with pytest.warns(sr.SimresidWarning, match="standard errors are too small"):
        fit.refit(cov_type="observed")
