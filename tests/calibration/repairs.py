"""The calibration of truncated, two-part, linear and ordered models, and of what is published."""

from functools import cache

import numpy as np
import pandas as pd
from scipy import stats

import simresid as sr
from tests.calibration.family import row_name
from tests.calibration.measures import check_rejections, rejections
from tests.examples import views


def _regressors(n, rng):
    x, u, w = rng.normal(size=(3, n))
    return pd.DataFrame(
        {"x": x, "z": rng.uniform(-1, 1, n), "u": u, "w": w, "d": 1 * (rng.random(n) < 0.4)}
    )


def _fit(model, data, rng):
    """`w` has no effect. About a third of a truncated population lies below the limit."""
    index, (error, other) = (
        0.3 + 0.7 * data.x - 0.5 * data.z + 0.4 * data.d,
        rng.normal(size=(2, len(data))),
    )
    takes_part, formula = 0.5 - 0.4 * data.x + 0.8 * data.u + other > 0, "y ~ x + z + d"
    positive = stats.truncnorm.ppf(stats.norm.cdf(error), -index, np.inf, index)
    cuts = np.array([-0.5, 0.4, 1.3]) + np.outer(data.z, [0, 0.2, 0.4]) * (model == "nominal")
    match model:
        case "truncated":
            return sr.truncated(formula, data.assign(y=positive))
        case "Cragg":
            return sr.two_part(formula, data.assign(y=takes_part * positive), participation="x + u")
        case "log-normal":
            y = takes_part * np.exp(index / 2 + 0.7 * error)
            return sr.two_part(formula, data.assign(y=y), participation="x + u", amount="lognormal")
        case "linear":
            return sr.linear(formula, data.assign(y=index + error))
        case "ordered" | "nominal":
            y = ((index + error).to_numpy()[:, None] > cuts).sum(axis=1)
            return sr.ordered_probit(
                formula, data.assign(y=y), nominal="z" if model == "nominal" else None
            )
        case "Tobit, spread":
            y = np.maximum(index + 0.2 * data.x**2 + error * np.exp(0.2 * data.x), 0)
            return sr.tobit(f"{formula} + I(x**2)", data.assign(y=y), spread="x")
        case "probit, clusters":
            group = np.arange(len(data)) // 5
            y = index + 0.6 * rng.normal(size=len(data) // 5)[group] + 0.8 * error > 0
            return sr.probit(formula, data.assign(y=y), cluster=group)
        case "Heckman":
            y = (index + 0.5 * other + 0.87 * error).where(takes_part)
            return sr.heckman(formula, "s ~ x + u", data.assign(y=y, s=takes_part)).equation(
                "outcome"
            )
        case "IV probit":
            x = 0.8 * data.u + 0.6 * other
            y = index + 0.7 * (x - data.x) + 0.6 * other + 0.8 * error > 0
            return sr.iv_probit("y ~ z + d + [x ~ u]", data.assign(y=y, x=x))


def correct_fit(model, n, rng):
    return _fit(model, _regressors(n, rng), rng)


def repairs(model, n, rng):
    fit = correct_fit(model, n, rng)
    first, last, band = views(fit)[0], views(fit)[-1], {"bootstrap": 0}
    tables = {
        "trend, index": sr.trend(first, **band),
        "trend, a column outside the model": sr.trend(last, "w", **band),
        "spread": sr.tables.spread(first, "x", **band),
        "worm": sr.tables.worm(first, **band),
        "QQ": sr.tables.qq_band(first, rng=rng, **band),
    }
    if model not in ("truncated", "linear"):
        tables["calibration"] = sr.tables.calibration(last, **band)
    checks = {row_name(fit, key): rejected for key, rejected in check_rejections(fit).items()}
    return checks | {name: table["outside"].any() for name, table in tables.items()}


@cache
def _design(n):
    return _regressors(n, np.random.default_rng(n))


def _published(fit):
    """Return the ends of each interval. Of several levels, the last is taken."""
    effects, at = fit.marginal_effects(variables=["x", "d"]), {"x": 1.0, "z": 0.5, "d": 1, "u": 0.0}
    options = {"structural": True} if isinstance(fit, sr.IVFit) else {}
    mean = fit.predict(at, effects.attrs["kind"], interval="confidence", **options)
    found = {f"effect of {name}": effects.loc[[name]].iloc[-1] for name in ("x", "d")}
    return {name: own[["estimate", "lower", "upper"]].to_numpy() for name, own in found.items()} | {
        "a prediction": mean.to_numpy()[0, -3:]
    }


@cache
def _truth(model, n):
    """Return the values in 400 copies of the design, whose error is a twentieth of a sample's."""
    data = pd.concat([_design(n)] * 400, ignore_index=True)
    return {
        name: ends[0]
        for name, ends in _published(_fit(model, data, np.random.default_rng(0))).items()
    }


def intervals(model, n, rng):
    fit, truth = _fit(model, _design(n), rng), _truth(model, n)
    return {
        name: not low <= truth[name] <= high for name, (_, low, high) in _published(fit).items()
    }


def between_fits(model, n, rng):
    data = _regressors(n, rng)
    group, index = np.arange(n) % 100, 0.3 + 0.7 * data.x
    error, options = rng.normal(size=n), {}
    if model == "clusters":
        error, options = 0.6 * rng.normal(size=100)[group] + 0.8 * error, {"cluster": group}
        data["w"] += rng.normal(size=100)[group]
    fit = sr.tobit("y ~ x", data.assign(y=np.maximum(index + error, 0)), **options)
    wider = fit.refit(add="w + z")
    # Each of these lacks one of two equally important variables, so they are equally close.
    both = data.assign(y=np.maximum(0.5 * (data.x + data.u) + error, 0))
    tests = {
        "Wald": wider.wald_test(drop="w + z"),
        "LR, terms": wider.lr_test(fit),
        "LR, spread": fit.refit(spread="x").lr_test(fit),
        "LR, Cragg": sr.two_part(
            "y ~ x", data.assign(y=np.maximum(index + error, 0)), **options
        ).lr_test(fit),
        "Vuong": sr.tobit("y ~ x", both, **options).vuong_test(sr.tobit("y ~ u", both, **options)),
    }
    return rejections(tests)
