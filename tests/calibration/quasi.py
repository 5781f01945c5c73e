"""The calibration of the models that claim only a mean, whatever the variance is."""

import numpy as np
import pandas as pd
from scipy import special

import simresid as sr
from tests.calibration.causes import diagnosis
from tests.calibration.measures import ALPHA

FORMULA, SLOPE = "y ~ x + skewed + even", 0.4


def _log_normal(mean, variance, rng):
    spread = np.log1p(variance / mean**2)
    return mean * rng.lognormal(-spread / 2, np.sqrt(spread))


def _beta(mean, precision, rng):
    return rng.beta(mean * precision, (1 - mean) * precision)


def _with_zeros(mean, rng):
    counts = rng.poisson(0.7 * np.sqrt(mean))
    return rng.gamma(2 * counts, np.sqrt(mean) / 1.4)


# The link, and the outcome given its mean, x and an effect that ten rows share
DESIGNS = {
    "amounts, constant variance": ("log", lambda m, x, u, rng: _log_normal(m, 1.0, rng)),
    "amounts, variance μ²": ("log", lambda m, x, u, rng: _log_normal(m, m**2, rng)),
    "amounts, 40% zeros": ("log", lambda m, x, u, rng: _with_zeros(m, rng)),
    "amounts, clusters": ("log", lambda m, x, u, rng: m * u * rng.gamma(2, 0.5, len(m))),
    "logit, piles at 0 and 1": (
        "logit",
        lambda m, x, u, rng: rng.binomial(4, _beta(m, 5, rng)) / 4,
    ),
    "probit, spread in x": ("probit", lambda m, x, u, rng: _beta(m, 4 * np.exp(x), rng)),
}
_MEANS = {"log": np.exp, "logit": special.expit, "probit": special.ndtr}


def fitted(name, n, rng, square=0.0):
    (link, outcome), (x, w) = DESIGNS[name], rng.normal(size=(2, n))
    skewed, even = rng.lognormal(sigma=0.5, size=n), 1.0 * (rng.random(n) < 0.5)
    group = np.arange(n) // 10
    mean = _MEANS[link](0.3 + SLOPE * x + 0.3 * skewed - 0.4 * even - square * (x**2 - 1))
    y = outcome(
        mean.clip(1e-9, None if link == "log" else 1 - 1e-9), x, rng.gamma(4, 0.25, n)[group], rng
    )
    data = pd.DataFrame({"y": y, "x": x, "skewed": skewed, "even": even, "w": w, "group": group})
    if link != "log":
        return sr.fractional(FORMULA, data, link=link)
    errors = {"cluster": "group"} if "clusters" in name else {"cov_type": "robust"}
    return sr.poisson(FORMULA, data, **errors)


def correct(name, n, rng):
    report = diagnosis(fit := fitted(name, n, rng))
    pvalues, (lower, upper) = report.checks["pvalue"], fit.conf_int().loc["x"]
    names = ("functional_form", "nonlinearity:x", "nonlinearity:skewed", "interaction:x:even")
    return {
        "any finding": bool(report.findings),
        "t of the fit": not lower <= SLOPE <= upper,
        "seed-free score": fit.score_test("w").pvalue <= ALPHA,
        **{check: pvalues[check] <= ALPHA for check in (*names, "influence")},
        "trend, index": sr.trend(fit)["outside"].any(),
        "trend, x": sr.trend(fit, "x")["outside"].any(),
    }


def named(name, n, rng):
    causes = [(f.cause, f.variables) for f in diagnosis(fitted(name, n, rng, 0.15)).findings]
    return {"first": causes[:1] == [("curve", ("x",))], "only": causes == [("curve", ("x",))]}
