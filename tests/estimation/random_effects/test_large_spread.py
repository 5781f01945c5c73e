"""A random intercept that dwarfs the error, against the likelihood on a fine grid."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import simresid as sr

pytestmark = pytest.mark.filterwarnings("ignore::simresid.SimresidWarning")
GRID = np.linspace(-7, 7, 2_001)[:, None]


def sample(seed=0, groups=60):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.arange(5 * groups) // 5, "x": rng.normal(size=5 * groups)})
    latent = data.x + 12 * rng.normal(size=groups)[data.g] + rng.normal(size=len(data))
    edges = np.array([-np.inf, -10, 0, 10, np.inf])
    k = np.searchsorted(edges, latent)
    return data.assign(
        t=latent.clip(lower=0), d=1 * (latent > 0), k=k, lo=edges[k - 1], hi=edges[k]
    )


def between(lower, upper, index):
    with np.errstate(divide="ignore"):
        return np.log(special.ndtr(np.c_[upper].T - index) - special.ndtr(np.c_[lower].T - index))


def tobit(data, index, b):
    density = stats.norm.logpdf(data.t.to_numpy(), index + b["Intercept"], b["sigma"])
    return np.where(data.t > 0, density, special.log_ndtr(-(index + b["Intercept"]) / b["sigma"]))


def ordered(data, index, b):
    cuts = np.array([-np.inf, b["1|2"], b["2|3"], b["3|4"], np.inf])
    return between(cuts[data.k - 1], cuts[data.k], index)


def interval(data, index, b):
    return between(
        data.lo / b["sigma"], data.hi / b["sigma"], (index + b["Intercept"]) / b["sigma"]
    )


def binary(log_cdf):
    return lambda data, index, b: log_cdf((2 * data.d.to_numpy() - 1) * (index + b["Intercept"]))


MODELS = {
    "tobit": (sr.tobit, "t ~ x", tobit),
    "probit": (sr.probit, "d ~ x", binary(special.log_ndtr)),
    "logit": (sr.logit, "d ~ x", binary(special.log_expit)),
    "ordered": (sr.ordered_probit, "k ~ x", ordered),
    "interval": (sr.interval_regression, "lo + hi ~ x", interval),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_the_estimates_are_the_maximum_of_the_likelihood_on_a_grid(model):
    (constructor, formula, by_row), data = MODELS[model], sample()
    fit = constructor(formula, data, random="g")
    params, errors = fit.params.to_dict(), fit.bse.to_dict()
    params |= dict(getattr(fit, "thresholds", {}))

    def loglike(b):
        rows = by_row(data, b["x"] * data.x.to_numpy() + b["sigma_group"] * GRID, b)
        joint = rows.reshape(len(GRID), -1, 5).sum(axis=2) + stats.norm.logpdf(GRID)
        return (special.logsumexp(joint, axis=0) + np.log(0.007)).sum()

    assert params["sigma_group"] > 10
    assert_allclose(fit.llf, loglike(params), atol=1e-3)
    for name, error in errors.items():
        up, down = (loglike(params | {name: params[name] + s * error}) for s in (1e-3, -1e-3))
        assert abs(up - down) / 2e-3 < 0.02, name


@pytest.mark.thorough
def test_its_predictions_draws_and_checks_work():
    fit = sr.logit("d ~ x", data := sample(), random="g")
    index = fit.predict(kind="latent").to_numpy() + fit.params["sigma_group"] * GRID
    expected = 0.007 * stats.norm.pdf(GRID[:, 0]) @ special.expit(index)
    assert_allclose(fit.predict(kind="probability"), expected, atol=1e-7)
    estimate = fit.view.estimate
    draws = estimate.draw_intercepts(np.random.default_rng(0), 2_000)[:, :: len(data) // 60]
    mean, spread = estimate.likelihood.posterior.moments
    assert np.abs((draws.mean(axis=0) - mean) / spread).max() < 4 / np.sqrt(2_000)


@pytest.mark.slow
def test_errors_and_checks_hold_their_level():
    pvalues = []
    for seed in range(30):
        fit = sr.tobit("t ~ x", sample(seed), random="g")
        checks = fit.check(bootstrap=0)["pvalue"].dropna()
        pvalues.append({"wald": fit.wald_test("x = 1").pvalue, **checks})
    rates = (pd.DataFrame(pvalues) < 0.05).mean()
    assert rates.max() < 0.22, rates
    assert 0.01 < rates.mean() < 0.09, rates
