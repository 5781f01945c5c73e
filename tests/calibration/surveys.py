"""The calibration of every model under sampling weights, strata and clusters."""

import contextlib
import itertools

import numpy as np
import pandas as pd
from scipy import special, stats

import simresid as sr
from tests.calibration.measures import ALPHA, check_rejections, rejections
from tests.examples import traded

_BREAKS = np.array([-1.0, 0.0, 0.6, 1.5])
_EDGES = np.r_[np.nan, _BREAKS, np.nan]
_MEAN = "y ~ x + z"
# Each model's outcome, from the first latent value and the table, and its constructor.
MODELS = {
    "probit": (lambda v, t: v > 0, lambda t, **o: sr.probit(_MEAN, t, **o)),
    "logit": (
        lambda v, t: v - t.e + stats.logistic.ppf(special.ndtr(t.e)) > 0,
        lambda t, **o: sr.logit(_MEAN, t, **o),
    ),
    "tobit": (lambda v, t: v.clip(lower=0), lambda t, **o: sr.tobit(_MEAN, t, **o)),
    "linear": (lambda v, t: v, lambda t, **o: sr.linear(_MEAN, t, **o)),
    "interval": (
        lambda v, t: _EDGES[np.searchsorted(_BREAKS, v)],
        lambda t, **o: sr.interval_regression("y + hi ~ x + z", t, breaks=_BREAKS, **o),
    ),
    "ordered": (
        lambda v, t: np.searchsorted(_BREAKS, v),
        lambda t, **o: sr.ordered_probit(_MEAN, t, **o),
    ),
    "truncated": (
        lambda v, t: v.where(v > -1),
        lambda t, **o: sr.truncated(_MEAN, t, left=-1, **o),
    ),
    "two-part": (
        lambda v, t: np.exp(v) * (t.third > 0),
        lambda t, **o: sr.two_part(_MEAN, t, amount="lognormal", participation="u", **o),
    ),
    "Heckman": (lambda v, t: v.where(t.s), lambda t, **o: sr.heckman(_MEAN, "s ~ x + u", t, **o)),
    "bivariate": (
        lambda v, t: v > 0,
        lambda t, **o: sr.bivariate_probit(_MEAN, "s ~ x + u", t, **o),
    ),
    "selected probit": (
        lambda v, t: (1.0 * (v > 0)).where(t.s),
        lambda t, **o: sr.heckman_probit(_MEAN, "s ~ x + u", t, **o),
    ),
    "recursive": (
        lambda v, t: v + 0.6 * t.s > 0,
        lambda t, **o: sr.bivariate_probit(f"{_MEAN} + s", "s ~ x + u", t, **o),
    ),
    "treatment": (
        lambda v, t: v + 0.6 * t.s,
        lambda t, **o: sr.treatment(f"{_MEAN} + s", "s ~ x + u", t, **o),
    ),
    "three probits": (
        lambda v, t: v > 0,
        lambda t, **o: sr.multivariate_probit([_MEAN, "s ~ x + u", "I(third > 0) ~ u"], t, **o),
    ),
    "market": (
        lambda v, t: np.minimum(v, t.third + 0.7 * t.u),
        lambda t, **o: sr.disequilibrium(_MEAN, "y ~ u", t, **o),
    ),
    "two markets": (
        lambda v, t: traded(np.array([v, t.third + 0.7 * t.u, t.a, t.b]), [0] * 4)[0],
        lambda t, **o: sr.multi_market({"q": (_MEAN, "y ~ u"), "h": ("h ~ z", "h ~ x")}, t, **o),
    ),
    "IV probit": (
        lambda v, t: v + 0.5 * t.d - 0.6 * t.v > 0,
        lambda t, **o: sr.iv_probit(f"{_MEAN} + [d ~ u + spare]", t, **o),
    ),
    "IV Tobit": (
        lambda v, t: (v + 0.5 * t.d - 0.6 * t.v).clip(lower=0),
        lambda t, **o: sr.iv_tobit(f"{_MEAN} + [d ~ u + spare]", t, **o),
    ),
    "two-stage Tobit": (
        lambda v, t: v.clip(lower=0),
        lambda t, **o: sr.two_stage_tobit(_MEAN, t, **o),
    ),
    "SUR": (lambda v, t: v, lambda t, **o: sr.sur([_MEAN, "other ~ x + u"], t, **o)),
}
_COLUMNS = ["x", "z", "u", "w", "spare", "e", "second", "third", "v", "a", "b"]


def _population(design, n, rng):
    """Return standard normal columns, of which any clusters share 30% of the variance."""
    values, labels = rng.normal(size=(n, len(_COLUMNS))), {}
    if design in ("clusters", "survey"):
        labels = {"psu": np.arange(n) % 100, "stratum": np.arange(n) % 20}
    elif design == "two-way":
        labels = {"psu": np.arange(n) % 50, "year": np.arange(n) * 40 // n}
    for name, count in {"psu": 100, "year": 40}.items():
        if name in labels:
            shared = rng.normal(size=(count, len(_COLUMNS)))[labels[name]]
            values = np.sqrt(0.7) * values + np.sqrt(0.3) * shared
    return pd.DataFrame(values, columns=_COLUMNS).assign(**labels)


def sample(model, design, n, rng):
    """Return about `n` rows and their options. The first latent value has the slope 0.7 in x."""
    is_weighted = design in ("outcome", "regressor", "survey")
    table = _population(design, round(n * (1.9 if is_weighted else 1)), rng)
    latent = 0.2 + 0.7 * table.x - 0.5 * table.z + table.e
    other = 0.3 - 0.4 * table.x + 0.8 * table.u + 0.4 * table.e + np.sqrt(0.84) * table.second
    table = table.assign(other=other, s=other > 0, third=table.third + 0.8 * table.u + 0.3)
    table = table.assign(a=table.a + 1.5 * table.z, b=table.b + 1.5 * table.x)
    table["d"], table["h"] = table.u + 0.5 * table.spare + table.v, np.minimum(table.a, table.b)
    table["y"] = MODELS[model][0](latent, table)
    table["hi"] = _EDGES[np.searchsorted(_BREAKS, latent) + 1]
    options = {
        "clusters": {"cluster": "psu"},
        "two-way": {"cluster": ["psu", "year"]},
        "survey": {"cluster": "psu", "strata": "stratum"},
    }.get(design, {})
    if is_weighted:  # The chance of being sampled rises from 0.1 to 1, and at once for a binary y.
        level = table.x if design == "regressor" else table.y.astype(float).fillna(latent)
        rank = level.rank(pct=True)
        table["weight"] = 1 / (0.1 + 0.9 * (rank - rank.min()) / np.ptp(rank))
        table = table[rng.random(len(table)) < 1 / table["weight"]]
        options["sampling_weights"] = "weight"
    return table, options


def fitted(model, design, n, rng):
    """Return a fit that can be tested, in the place of any that cannot."""
    for _ in itertools.count():
        with contextlib.suppress(sr.ConvergenceError, sr.IdentificationError):
            table, options = sample(model, design, n, rng)
            if not getattr(fit := MODELS[model][1](table, **options), "at_boundary", False):
                return fit


def _misses_slope(fit):
    ends = fit.conf_int()
    lower, upper = ends[ends.index.get_level_values(-1) == "x"].iloc[0]
    return not lower <= 0.7 <= upper


def survey(model, design, n, rng):
    fit = fitted(model, design, n, rng)
    sim, checks = fit.simulate(rng), check_rejections(fit)
    if design != "regressor":  # There the weights do matter.
        checks.pop("weights", None)
    tests = {
        "corrected t": sim.t_test("x = 0.7"),
        "corrected LR, add": sim.lr_test(add="w"),
        "LR between fits": fit.refit(add="w").lr_test(fit),
    }
    tables = {
        "trend": sr.trend(fit, "w", bootstrap=0),
        "spread": sr.tables.spread(fit, "x", bootstrap=0),
        "worm": sr.tables.worm(fit, bootstrap=0),
        "QQ": sr.tables.qq_band(sim, bootstrap=0),
        "calibration": sr.tables.calibration(fit, bootstrap=0),
    }
    bands = {name: table["outside"].any() for name, table in tables.items()}
    return {"t of the fit": _misses_slope(fit), **rejections(tests), **checks, **bands}


def every_model(model, n, rng):
    """Test the slope in a survey, and then with clusters alone, which the checks get too."""
    found = {}
    for design in ("survey", "clusters"):
        fit = fitted(model, design, n, rng)
        found[f"{design}: t of the fit"] = _misses_slope(fit)
        if isinstance(fit, sr.Fit):
            found[f"{design}: corrected t"] = fit.simulate(rng).t_test("x = 0.7").pvalue <= ALPHA
    if model == "two markets":  # All of their checks would take as long as the rest of the study.
        found["checks of the mean"] = fit.score_test("w").pvalue <= ALPHA
    elif hasattr(fit, "check"):
        table = fit.check("w", bootstrap=0).dropna(subset="adjusted_pvalue")
        kinds = table.index.get_level_values(-1).str.split(":").str[0]
        rejected = (table["pvalue"] <= ALPHA).groupby(kinds).mean()
        found["checks of the mean"] = rejected[
            ["functional_form", "nonlinearity", "omitted"]
        ].mean()
        found["of the spread"] = rejected["heteroscedasticity"]
        found["of normality"] = rejected["normality"]
        found["any check, adjusted"] = (table["adjusted_pvalue"] <= ALPHA).any()
    return found
