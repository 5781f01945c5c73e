"""False and true findings for counts, linear and truncated models with a random intercept."""

import numpy as np
import pandas as pd
from scipy import stats

import simresid as sr
from tests.calibration.causes import diagnosis

MODELS, SLOPE = ("poisson", "negative_binomial", "linear", "truncated"), 0.4


def sample(model, groups, size, rng, square=0.0):
    n, group = groups * size, np.repeat(np.arange(groups), size)
    x, even = rng.normal(size=n), 1.0 * (rng.random(groups) < 0.5)[group]
    index = 0.8 + SLOPE * x - 0.4 * even - square * (x**2 - 1) + rng.normal(0, 0.5, groups)[group]
    if model in ("linear", "truncated"):
        y = stats.truncnorm.rvs(
            -np.inf if model == "linear" else -index / 0.7, np.inf, index, 0.7, random_state=rng
        )
    else:
        y = rng.poisson(np.exp(index) * (1 if model == "poisson" else rng.gamma(3, 1 / 3, n)))
    return pd.DataFrame({"y": y, "x": x, "even": even, "group": group})


def fitted(model, *design):
    return getattr(sr, model)("y ~ x + even + (1 | group)", sample(model, *design))


def correct(model, groups, size, rng):
    report = diagnosis(fit := fitted(model, groups, size, rng))
    lower, upper = fit.conf_int().loc["x"]
    return {"any finding": bool(report.findings), "t of the fit": not lower <= SLOPE <= upper}


def named(model, groups, size, rng):
    report = diagnosis(fitted(model, groups, size, rng, 0.2))
    causes = [(finding.cause, finding.variables) for finding in report.findings]
    return {"first": causes[:1] == [("curve", ("x",))], "only": causes == [("curve", ("x",))]}
