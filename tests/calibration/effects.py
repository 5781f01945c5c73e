"""The checks of a correct model that has a dummy for each of many small groups."""

from contextlib import suppress

import numpy as np
import pandas as pd

import simresid as sr
from tests.calibration.causes import diagnosis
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


def crossed_fit(model, groups, size, rng, square=0.0):
    """Each row has one of the `groups`, and one of a tenth as many levels of a second factor."""
    g, h = np.repeat(range(groups), size), rng.integers(groups // 10, size=groups * size)
    effect = (rng.normal(size=groups)[g] + rng.normal(size=groups // 10)[h]) / 3
    x, z, w, noise, error = rng.normal(size=(5, len(g)))
    x += effect / 2
    mean = 0.5 * x - 0.3 * z + effect - square * (x**2 - 1)
    options = {"cluster": "g"} if "clustered" in model else {}
    model = model.removeprefix("clustered ").replace(" ", "_")
    y = {
        "probit": 1 * (mean + error > 0),
        "tobit": np.maximum(mean + error, 0),
        "linear": mean + error,
        "iv_linear": mean + error,
        "poisson": rng.poisson(np.exp(mean)),
    }[model]
    data = pd.DataFrame({"g": g, "h": h, "x": x, "z": z, "w": w, "noise": noise, "y": y})
    if model == "iv_linear":
        data["u"] = rng.normal(size=len(g))
        data["d"] = data["u"] + (error + rng.normal(size=len(g))) / 2
        return sr.iv_linear("y ~ x + z | g + h | d ~ u", data, **options)
    options |= {} if model == "linear" else {"separation": "drop"}
    return getattr(sr, model)("y ~ x + z | g + h", data, **options)


def crossed(model, groups, size, rng):
    fit = crossed_fit(model, groups, size, rng)
    lower, upper = fit.conf_int().loc["x"]
    failed = (fit.check(bootstrap=0)["adjusted_pvalue"] <= ALPHA).any()
    return {"any check, adjusted": failed, "t of the fit": not lower <= 0.5 <= upper}


def crossed_bands(model, groups, size, rng):
    fit = crossed_fit(model, groups, size, rng)
    tables = {
        "trend, index": lambda: sr.trend(fit, bootstrap=0),
        "trend, a regressor": lambda: sr.trend(fit, "x", bootstrap=0),
        "spread, index": lambda: sr.tables.spread(fit, bootstrap=0),
        "spread, a regressor": lambda: sr.tables.spread(fit, "x", bootstrap=0),
        "worm": lambda: sr.tables.worm(fit, bootstrap=0),
        "QQ": lambda: sr.tables.qq_band(fit, rng=rng, bootstrap=0),
        "calibration": lambda: sr.tables.calibration(fit, bootstrap=0),
        "rootogram": lambda: sr.tables.rootogram(fit, bootstrap=0),
    }
    found = {}
    for name, table in tables.items():
        with suppress(sr.NotApplicableError):
            found[name] = table()["outside"].any()
    return found


def crossed_named(model, groups, size, rng):
    report = diagnosis(crossed_fit(model, groups, size, rng, 0.1))
    causes = [(finding.cause, finding.variables) for finding in report.findings]
    return {"first": causes[:1] == [("curve", ("x",))], "only": causes == [("curve", ("x",))]}
