"""How often a chart's title names a fault: in a correct model, and with one that is planted."""

import numpy as np
import pandas as pd
from scipy import stats

import simresid as sr
from simresid.plot import messages
from simresid.tables import quantile_band

ALPHA = 0.05


def _correct(model, n, rng):
    x, z, w, error = rng.normal(size=(4, n))
    z, group = np.exp(0.75 * z), np.arange(n) // 5
    data = pd.DataFrame({"x": x, "z": z, "w": w, "kind": rng.choice(list("abcd"), n), "g": group})
    mean, options = 0.5 * x + 0.2 * z, {}
    if model == "random Tobit":
        model, options, mean = "tobit", {"random": "g"}, mean + rng.normal(size=n)[group] / 2
    if model == "clustered Tobit":
        model, options = "tobit", {"cluster": "g"}
        error = (error + rng.normal(size=n)[group]) / np.sqrt(2)
    rate = np.exp(0.5 + mean / 2)
    data["y"] = {
        "probit": 1 * (mean + error > 0),
        "tobit": np.maximum(mean + error, 0),
        "linear": mean + error,
        "ordered_probit": np.digitize(mean + error, [-0.8, 0, 0.6, 1.5]),
        "poisson": rng.poisson(rate),
        "negative_binomial": rng.negative_binomial(2, 2 / (2 + rate)),
    }[model]
    return getattr(sr, model)("y ~ x + z + w + kind", data, **options), data


def leaves_the_qq_band(fit, rng):
    sim = fit.simulate(rng)
    points, curve = sr.tables.qq(sim), sr.tables.qq_band(sim, bootstrap=0)
    low, high = quantile_band.around(points["x"].to_numpy(), curve, curve.attrs["rows"], ALPHA)
    return bool(((points["error"] < low) | (points["error"] > high)).any())


def correct(model, n, rng):
    fit, data = _correct(model, n, rng)
    curves = {
        "trend, a skewed regressor": sr.trend(fit, "z", bootstrap=0),
        "spread, a regressor": sr.tables.spread(fit, "x", bootstrap=0),
        "spread, a factor": sr.tables.spread(fit, "kind", bootstrap=0),
        "worm": sr.tables.worm(fit, bootstrap=0),
    }
    squares = (data["x"] ** 2 - (data["x"] ** 2).mean()).to_numpy()
    statistics = {
        "variance": lambda y: y.to_numpy().var(),
        "share of zeros or less": lambda y: (y.to_numpy() <= 0).mean(),
        "covariance with x²": lambda y: y.to_numpy() @ squares,
    }
    tests = {name: fit.outcome_test(f, draws=199, rng=rng) for name, f in statistics.items()}
    (word, _), outcomes = (
        sr.tables.effects(fit, "w", values=[-1, 0, 1]).attrs["courses"][0],
        sr.tables.outcomes(fit, rng=rng),
    )
    return {
        **{f"title: {name}": messages.rejects(curve) for name, curve in curves.items()},
        "title: QQ": leaves_the_qq_band(fit, rng),
        "title: outcomes": outcomes["outside"].any(),
        "title: effects": word != "flat",
        **{f"any, outcome test: {name}": test.pvalue <= ALPHA for name, test in tests.items()},
        "mean p-value of the trend's band": curves["trend, a skewed regressor"].attrs["pvalue"],
    }


def _standard(law):
    return lambda x, u: (law.ppf(stats.norm.cdf(u)) - law.mean()) / law.std()


_RIGHT = _standard(stats.gamma(4))
_LONG_UP, _LONG_DOWN = ("upper tail of the errors is longer", "lower tail of the errors is longer")
_SHORT_UP, _SHORT_DOWN = (text.replace("longer", "shorter") for text in (_LONG_UP, _LONG_DOWN))
# Each fault's chart, its latent error, and what a title may truly say of it
FAULTS = {
    "skewed right": ("worm", _RIGHT, ("to the right", _LONG_UP, _SHORT_DOWN)),
    "skewed left": ("worm", lambda x, u: -_RIGHT(x, u), ("to the left", _SHORT_UP, _LONG_DOWN)),
    "log-normal": ("worm", _standard(stats.lognorm(0.8)), ("to the right", _LONG_UP, _SHORT_DOWN)),
    "heavy tails": ("worm", _standard(stats.t(4)), ("heavier", _LONG_UP, _LONG_DOWN)),
    "light tails": ("worm", _standard(stats.uniform()), ("lighter", _SHORT_UP, _SHORT_DOWN)),
    "arch": ("trend", lambda x, u: u - 0.2 * x**2, ("rises and then falls",)),
    "bowl": ("trend", lambda x, u: u + 0.2 * x**2, ("falls and then rises",)),
    "spread rises": ("spread", lambda x, u: u * np.exp(0.25 * x), ("rises with",)),
    "spread falls": ("spread", lambda x, u: u * np.exp(-0.25 * x), ("falls with",)),
}
# Titles that are true of any fault, or of one end of it
_VAGUE = ("depart from", "varies with", " where ")


def title_of(fault, censored, n, rng):
    """Plant a fault in a Tobit with this per cent censored. Return any title that names one."""
    (chart, error, _), (x, z, u) = FAULTS[fault], rng.normal(size=(3, n))
    latent = 0.3 * x + 0.5 * z + error(x, u)
    data = pd.DataFrame({"x": x, "z": z, "y": latent - np.percentile(latent, censored)})
    fit = sr.tobit("y ~ x + z", data.assign(y=data["y"].clip(lower=0)))
    table = getattr(sr.tables, chart)(fit, *["x"] * (chart != "worm"), bootstrap=0)
    words = messages.distribution if chart == "worm" else getattr(messages, chart)
    return words(table) if messages.rejects(table) else None


def planted(fault, censored, n, rng):
    title = title_of(fault, censored, n, rng)
    is_right = title is not None and any(text in title for text in FAULTS[fault][2])
    is_right = is_right and not (FAULTS[fault][0] == "spread" and "and then" in title)
    is_vague = title is not None and not is_right and any(text in title for text in _VAGUE)
    return {
        "names it": is_right,
        "says less": is_vague,
        "finds nothing": title is None,
        "says something false": not (title is None or is_right or is_vague),
    }
