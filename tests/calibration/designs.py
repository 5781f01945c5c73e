"""The data-generating processes of the calibration study."""

import numpy as np
import pandas as pd

import simresid as sr

FORMULAS = {"paper": "y ~ x", "five": "y ~ x + skewed + flat + even + rare"}
SLOPES = {"paper": 1.0, "five": 0.5}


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
    """Return a fit. A sample that is refused for separation is replaced by the next."""
    while True:
        data, index = regressors(design, n, rng)
        latent = index + errors(data, rng)
        try:
            return getattr(sr, model)(
                formula or FORMULAS[design], observe(model, data, latent), **options
            )
        except sr.SeparationError:
            continue
