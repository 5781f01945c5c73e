"""The data-generating processes of the calibration study."""

from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import stats

import simresid as sr

FORMULAS = {"paper": "y ~ x", "five": "y ~ x + skewed + flat + even + rare"}
SLOPES = {"paper": 1.0, "five": 0.5}
# The constructor, the options and the error with a given normal score, of each model beyond those
# with normal errors of one σ. Any spread is in `v`, with a slope of 0.3.
_LOGISTIC = {"distribution": "logistic"}, lambda u: stats.logistic.ppf(stats.norm.cdf(u))
_SPREAD = {"spread": "v"}, lambda u: u
OTHER_ERRORS = {
    "logit": ("probit", *_LOGISTIC),
    "logistic Tobit": ("tobit", *_LOGISTIC),
    "probit, spread": ("probit", *_SPREAD),
    "Tobit, spread": ("tobit", *_SPREAD),
    "cloglog": (
        "probit",
        {"distribution": "gumbel_max"},
        lambda u: stats.gumbel_r.ppf(stats.norm.cdf(u)),
    ),
    "t Tobit": ("tobit", {"distribution": "t"}, lambda u: stats.t.ppf(stats.norm.cdf(u), 4)),
    "skewed Tobit": (
        "tobit",
        {"distribution": "sinh_arcsinh"},
        lambda u: np.sinh((np.arcsinh(u) + 0.3) / 0.9),
    ),
}


def regressors(design, n, rng):
    """Return the columns and the true index. `w` and `noise` have no effect."""
    if design == "paper":
        x = -1 + np.sqrt(24) * (np.arange(1, n + 1) - (n + 1) / 2) / n
        columns, index = {"x": x}, 1 + x
    else:
        columns = {
            "x": rng.normal(size=n),
            "skewed": rng.lognormal(sigma=0.75, size=n),
            "flat": rng.uniform(-1, 1, n),
            "even": 1.0 * (rng.random(n) < 0.5),
            "rare": 1.0 * (rng.permutation(n) < n // 20),
        }
        index = -0.2 + np.column_stack(list(columns.values())) @ [0.5, 0.3, -0.5, -0.4, 0.3]
    return pd.DataFrame(
        {**columns, "w": np.cos(np.arange(1, n + 1)), "noise": rng.normal(size=n)}
    ), index


def observe(model, data, latent):
    return data.assign(y=1 * (latent > 0) if model == "probit" else np.maximum(latent, 0))


def normal_errors(data, rng):
    return rng.normal(size=len(data))


def clustered_errors(data, rng):
    """Put the rows in 50 clusters. Half the variance of the error, and of `w`, is shared."""
    data["group"] = group = np.arange(len(data)) * 50 // len(data)
    data["w"] = rng.normal(size=50)[group] + rng.normal(size=len(data))
    return (rng.normal(size=50)[group] + rng.normal(size=len(data))) / np.sqrt(2)


def fitted(model, design, n, rng, errors=normal_errors, formula=None, **options):
    """Return a fit. A sample that has no estimate, as under separation, is replaced by the next."""
    model, own, transform = OTHER_ERRORS.get(model, (model, {}, lambda u: u))
    for _ in range(1_000):
        data, index = regressors(design, n, rng)
        error = transform(errors(data, rng))
        if "spread" in own:
            data["v"] = rng.normal(size=n)
            error = error * np.exp(0.3 * data["v"])
        with suppress(sr.IdentificationError):
            observed = observe(model, data, index + error)
            return getattr(sr, model)(formula or FORMULAS[design], observed, **own, **options)
    raise AssertionError("Hardly any sample has an estimate.")
