"""False and true findings for counts, linear and truncated models with a random intercept."""

import numpy as np
import pandas as pd
from scipy import stats

import simresid as sr
from tests.calibration.causes import diagnosis

MODELS, SLOPE = ("poisson", "negative_binomial", "linear", "truncated"), 0.4
TWO_PARTS = "lognormal", "hurdle"


def sample(model, groups, size, rng, square=0.0):
    n, group = groups * size, np.repeat(np.arange(groups), size)
    x, even = rng.normal(size=n), 1.0 * (rng.random(groups) < 0.5)[group]
    index = 0.8 + SLOPE * x - 0.4 * even - square * (x**2 - 1) + rng.normal(0, 0.5, groups)[group]
    if model in TWO_PARTS:
        # The groups have an effect on participation too, which the model leaves to its clusters.
        takes_part = 0.6 + x / 2 + rng.normal(0, 0.5, groups)[group] > rng.normal(size=n)
        counts = stats.poisson.ppf(rng.uniform(np.exp(-np.exp(index)), 1), np.exp(index)).clip(1)
        y = takes_part * (counts if model == "hurdle" else rng.lognormal(index, 0.7))
    elif model in ("linear", "truncated"):
        y = stats.truncnorm.rvs(
            -np.inf if model == "linear" else -index / 0.7, np.inf, index, 0.7, random_state=rng
        )
    else:
        y = rng.poisson(np.exp(index) * (1 if model == "poisson" else rng.gamma(3, 1 / 3, n)))
    return pd.DataFrame({"y": y, "x": x, "even": even, "group": group})


def fitted(model, *design):
    if model in TWO_PARTS:
        amount = model.replace("hurdle", "poisson")
        return sr.two_part("y ~ x + even + (1 | group)", sample(model, *design), amount=amount)
    return getattr(sr, model)("y ~ x + even + (1 | group)", sample(model, *design))


def correct(model, groups, size, rng):
    report = diagnosis(fit := fitted(model, groups, size, rng))
    lower, upper = (fit.equation("amount") if fit.equations else fit).conf_int().loc["x"]
    return {"any finding": bool(report.findings), "t of the fit": not lower <= SLOPE <= upper}


def named(model, groups, size, rng):
    report = diagnosis(fitted(model, groups, size, rng, 0.2))
    causes = [(finding.cause, finding.variables) for finding in report.findings]
    return {"first": causes[:1] == [("curve", ("x",))], "only": causes == [("curve", ("x",))]}
