"""The checks of a correct model that has a dummy for each of many small groups."""

import numpy as np
import pandas as pd

import simresid as sr
from tests.calibration.measures import ALPHA, check_rejections


def many_effects(model, groups, size, rng):
    """The effects are correlated with x, and `w`, which has no effect, with x and its square."""
    group = np.repeat(range(groups), size)
    effect = rng.normal(size=groups)[group] / 2
    x = rng.normal(size=len(group)) + effect / 2
    w, error = rng.normal(size=(2, len(group)))
    latent = x + effect + error
    y = 1 * (latent > 0) if model == "probit" else np.maximum(latent, 0)
    data = pd.DataFrame({"g": group, "x": x, "w": w + 0.5 * x + 0.3 * x**2, "y": y})
    try:
        fit = getattr(sr, model)("y ~ x + C(g)", data, separation="drop")
    except sr.ConvergenceError:  # x all but separates the outcomes within every group.
        return many_effects(model, groups, size, rng) | {"samples replaced": True}
    found = check_rejections(fit)
    return {name: found[name] for name in found if name != "outliers"} | {"samples replaced": False}


def large_factor(model, groups, size, rng):
    """The same with up to thousands of groups, for more models and with all the checks."""
    group = np.repeat(range(groups), size)
    effect = rng.normal(size=groups)[group] / 2
    x, z, error = rng.normal(size=(3, len(group)))
    x += effect / 2
    mean = 0.5 * x - 0.3 * z + effect
    options = {"cluster": "g"} if "clustered" in model else {}
    model = model.removeprefix("clustered ").replace(" ", "_")
    y = {
        "probit": 1 * (mean + error > 0),
        "tobit": np.maximum(mean + error, 0),
        "linear": mean + error,
        "poisson": rng.poisson(np.exp(mean)),
        "negative_binomial": rng.negative_binomial(1, 1 / (1 + np.exp(mean))),
    }[model]
    data = pd.DataFrame({"g": group, "x": x, "z": z, "y": y})
    options |= {} if model == "linear" else {"separation": "drop"}
    table = getattr(sr, model)("y ~ x + z + C(g)", data, **options).check(bootstrap=0)
    table = table.dropna(subset="adjusted_pvalue")
    found = table["pvalue"] <= ALPHA
    return {**found, "any of them, adjusted": (table["adjusted_pvalue"] <= ALPHA).any()}
