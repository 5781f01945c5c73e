"""False and true findings for the fits of statsmodels and pyfixest."""

import warnings

import numpy as np
import pandas as pd
import pyfixest as pf
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special, stats
from statsmodels.discrete.truncated_model import HurdleCountModel
from statsmodels.othermod.betareg import BetaModel

import simresid as sr
from tests.calibration.measures import ALPHA

FORMULA, QUIET = "y ~ x + even", {"disp": 0, "maxiter": 500}
_LOG = sm.families.links.Log()


def _spread_out(mean, rng):
    return rng.poisson(mean * rng.gamma(2, 0.5, len(mean)))


def _with_zeros(counts, t, rng):
    return counts * (rng.random(len(t)) > special.expit(-1 + 0.5 * t["z"]))


def _past_hurdle(mean, t, rng):
    positive = stats.poisson.ppf(rng.uniform(np.exp(-mean), 1), mean).clip(1)
    return positive * (rng.poisson(np.exp(0.3 * t["x"])) > 0)


def _generalized(mean, rng, alpha=0.4):
    """The total progeny of a Poisson number of Poisson branching processes."""
    total = generation = rng.poisson(mean / (1 + alpha))
    while generation.any():
        generation = rng.poisson(generation * alpha / (1 + alpha))
        total = total + generation
    return total


def _shared(t, rng, spread=0.4):
    return rng.normal(0, spread, len(t))[t["g"]]


def _inflated(model):
    def fit(table):
        inflated = model.from_formula(FORMULA, table, exog_infl=sm.add_constant(table[["z"]]))
        if (result := inflated.fit(**QUIET)).mle_retvals["converged"]:
            return result
        # From its own start, statsmodels' default method fails in a quarter of the samples.
        return inflated.fit(inflated.fit(method="nm", **QUIET).params, **QUIET)

    return fit


def _glm(family, **options):
    return lambda t: smf.glm(FORMULA, t, family=family).fit(**options)


# The outcome given its index and the table, and the fit of that table
DESIGNS = {
    "gamma": (lambda i, t, r: r.gamma(2, np.exp(i) / 2), _glm(sm.families.Gamma(_LOG))),
    "gamma, inverse link": (
        lambda i, t, r: r.gamma(8, 125 / (i + 6)),
        _glm(sm.families.Gamma()),
    ),
    "Tweedie": (
        lambda i, t, r: r.gamma(2 * r.poisson(np.exp(i / 2)), np.exp(i / 2) / 2),
        _glm(sm.families.Tweedie(_LOG, 1.5)),
    ),
    "negative binomial GLM": (
        lambda i, t, r: _spread_out(np.exp(i), r),
        _glm(sm.families.NegativeBinomial(alpha=1.0)),
    ),
    "quasi-Poisson": (
        lambda i, t, r: _spread_out(np.exp(i), r),
        _glm(sm.families.Poisson(), scale="X2"),
    ),
    "fractional": (
        lambda i, t, r: r.beta(5 * special.expit(i), 5 * special.expit(-i)),
        _glm(sm.families.Binomial()),
    ),
    "WLS": (
        lambda i, t, r: i + r.normal(size=len(t)) / np.sqrt(t["size"]),
        lambda t: smf.wls(FORMULA, t, weights=t["size"]).fit(),
    ),
    "zero-inflated Poisson": (
        lambda i, t, r: _with_zeros(r.poisson(np.exp(i + 1)), t, r),
        _inflated(sm.ZeroInflatedPoisson),
    ),
    "zero-inflated negative binomial": (
        lambda i, t, r: _with_zeros(r.poisson(np.exp(i + 1) * r.gamma(6, 1 / 6, len(t))), t, r),
        _inflated(sm.ZeroInflatedNegativeBinomialP),
    ),
    "hurdle": (
        lambda i, t, r: _past_hurdle(np.exp(i + 1), t, r),
        lambda t: HurdleCountModel.from_formula(FORMULA, t).fit(**QUIET),
    ),
    "generalized Poisson": (
        lambda i, t, r: _generalized(np.exp(i + 1), r),
        lambda t: sm.GeneralizedPoisson.from_formula(FORMULA, t).fit(**QUIET),
    ),
    "beta": (
        lambda i, t, r: r.beta(12 * special.expit(i), 12 * special.expit(-i)),
        lambda t: BetaModel.from_formula(FORMULA, t).fit(**QUIET),
    ),
    "MixedLM, intercept": (
        lambda i, t, r: i + _shared(t, r) + r.normal(0, 0.7, len(t)),
        lambda t: smf.mixedlm(FORMULA, t, groups="g").fit(reml=False),
    ),
    "MixedLM, slopes": (
        lambda i, t, r: i + _shared(t, r) + t["x"] * _shared(t, r) + r.normal(0, 0.7, len(t)),
        lambda t: smf.mixedlm(FORMULA, t, groups="g", re_formula="~x").fit(),
    ),
    "MNLogit": (
        lambda i, t, r: r.gumbel([0 * i, 2 * i - 1, -t["x"] / 2]).argmax(axis=0),
        lambda t: smf.mnlogit(FORMULA, t).fit(disp=0),
    ),
    "feols": (
        lambda i, t, r: i + _shared(t, r) + r.normal(0, 0.7, len(t)),
        lambda t: pf.feols(f"{FORMULA} | g + h", t, vcov={"CRV1": "g"}),
    ),
    "fepois": (
        lambda i, t, r: _spread_out(np.exp(i + 1 + _shared(t, r)), r),
        lambda t: pf.fepois(f"{FORMULA} | g + h", t, vcov="hetero"),
    ),
    "feglm": (
        lambda i, t, r: 1 * (r.logistic(size=len(t)) < 2 * i - 1 + _shared(t, r)),
        lambda t: pf.feglm(f"{FORMULA} | g + h", t, family="logit"),
    ),
}


def fitted(name, n, rng, square=0.0):
    (outcome, fit), (x, z) = DESIGNS[name], rng.normal(size=(2, n))
    table = pd.DataFrame({"x": x, "z": z, "even": 1.0 * (rng.random(n) < 0.5)})
    table = table.assign(g=np.arange(n) // 20, h=np.arange(n) % 5, size=rng.integers(1, 6, n))
    index = (0.6 + 0.4 * x - 0.4 * table["even"] - square * np.minimum(x**2 - 1, 8)).to_numpy()
    with warnings.catch_warnings(action="ignore"):
        return fit(table.assign(y=outcome(index, table, rng)))


def correct(name, n, rng):
    checks = sr.diagnose(fitted(name, n, rng), bootstrap=0, repair=False)
    pvalue = checks.checks["pvalue"].loc[lambda p: p.index.get_level_values(-1) == "nonlinearity:x"]
    return {"any finding": bool(checks.findings), "nonlinearity:x": pvalue.iloc[0] <= ALPHA}


def named(name, n, rng):
    square = 0.5 if "inverse" in name else 0.2
    report = sr.diagnose(fitted(name, n, rng, square), bootstrap=0)
    causes = [(finding.cause, finding.variables) for finding in report.findings]
    return {"first": causes[:1] == [("curve", ("x",))], "only": causes == [("curve", ("x",))]}
