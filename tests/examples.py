"""One simulated table, and a correct fit of every model to it."""

from functools import cache, partial

import numpy as np
import pandas as pd
from scipy import stats

import simresid as sr

MROZ_TERMS = "nwifeinc + educ + exper + expersq + age + kidslt6 + kidsge6"
BREAKS = [-1.0, 0.0, 0.6, 1.5]
TERMS = "x + z + kind"


def traded(notional, spillovers):
    """Return the quantities of two markets, by revising the plans until they settle."""
    plans = notional
    for _ in range(100):
        quantities = np.minimum(plans[::2], plans[1::2])
        unmet = plans - quantities.repeat(2, axis=0)
        plans = notional + np.array(spillovers)[:, None] * unmet[::-1]
    return quantities


def table(n=400, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {
            "x": rng.normal(size=n),
            "z": rng.uniform(0, 4, n),
            "w": rng.normal(size=n),
            "kind": rng.choice(["a", "b", "c"], n),
            "group": rng.integers(40, size=n),
            "count": rng.integers(1, 4, n),
            "floor": rng.uniform(-1.5, 0, n),
            "shift": rng.normal(size=n) / 4,
        },
        index=[f"r{i}" for i in range(n)],
    )
    error, data["u"] = rng.normal(size=n), rng.normal(size=n)
    latent = 0.7 * data.x - 0.3 * data.z + 0.5 * (data.kind == "b") + 0.5 + error
    other = 0.3 + 0.6 * data.u - 0.4 * data.x + 0.5 * error + np.sqrt(0.75) * rng.normal(size=n)
    edges, code = np.r_[np.nan, BREAKS, np.nan], np.searchsorted(BREAKS, latent)
    mean, level, spread = latent - error, stats.norm.cdf(error), np.exp(0.3 * data.u)
    logistic, weibull = stats.logistic.ppf(level), mean + stats.gumbel_l.ppf(level)
    inside = stats.truncnorm.ppf(level, -0.8 - mean, 3 - mean, mean)
    takes_part = 0.6 + 0.6 * data.u - 0.4 * data.x + rng.normal(size=n) > 0
    cuts = np.array([-1.0, 0.0, 1.0]) + np.outer(data.z - 2, [0.0, 0.1, 0.25])
    a, b, c, third, fourth = rng.normal(size=(5, n))
    data["a"], data["b"], third = a, b, 0.4 * error + np.sqrt(0.84) * third
    plans = [latent, 2.2 * data.u + 0.9 * c, 2 * a + third, 2 * b + 0.9 * fourth]
    sold, hired = traded(np.array(plans), [-0.2, -0.1, -0.3, -0.2])
    treated = latent + 0.6 * (other > 0)
    data["span"] = 1.0 + data["count"]
    rate = data.span * np.exp(mean)
    counts = stats.nbinom(2, 2 / (2 + rate))
    return data.assign(
        visits=stats.poisson.ppf(level, rate),
        claims=counts.ppf(level),
        trips=takes_part * counts.ppf(1 - (1 - level) * counts.sf(0)),
        sold=sold,
        hired=hired,
        third=1 * (0.6 * a + third > 0),
        earned=2 * treated,
        cured=1 * (treated > 0),
        voted=(1 * (latent > 0)).where(other > 0),
        inside=inside,
        spent=takes_part * stats.truncnorm.ppf(level, -1.5 - mean, np.inf, mean + 1.5),
        cost=takes_part * np.exp(mean + spread * error),
        step=(latent.to_numpy()[:, None] > cuts).sum(axis=1),
        logit=1 * (mean + logistic > 0),
        uneven=1 * (mean + spread * error > 0),
        heavy=(mean + spread * stats.t.ppf(level, 3)).clip(lower=-0.5),
        skewed=(mean + np.sinh((np.arcsinh(error) + 0.3) / 0.9)).clip(-1, 3),
        rank=np.searchsorted(BREAKS, mean + spread * logistic),
        life=np.minimum(weibull, data.floor + 1.5),
        died=weibull.where(weibull < data.floor + 1.5),
        d=1 * (latent > 0),
        y=3 * latent.clip(lower=0),
        both=latent.clip(data.floor, 1.2),
        lo=edges[code],
        hi=edges[code + 1],
        grade=code,
        spell=np.minimum(latent, data.floor + 1.5),
        ended=latent.where(latent < data.floor + 1.5),
        chosen=1 * (other > 0),
        pay=(2 * latent).where(other > 0),
        traded=np.minimum(latent, 1.3 * (other + data.u) - 0.2),
    )


MODELS = {
    "probit": partial(sr.probit, f"d ~ {TERMS}"),
    "tobit": partial(sr.tobit, f"y ~ {TERMS}"),
    "two_limit_tobit": partial(sr.tobit, f"both ~ {TERMS}", left="floor", right=1.2),
    "brackets": partial(sr.interval_regression, f"lo + hi ~ {TERMS}", breaks=BREAKS),
    "durations": partial(sr.interval_regression, f"spell + ended ~ {TERMS}"),
    "ordered": partial(sr.ordered_probit, f"grade ~ {TERMS}"),
    "logit": partial(sr.logit, f"logit ~ {TERMS}"),
    "spread_probit": partial(sr.probit, f"uneven ~ {TERMS}", spread="u"),
    "spread_t_tobit": partial(
        sr.tobit, f"heavy ~ {TERMS}", left=-0.5, spread="u", distribution="t"
    ),
    "skewed_tobit": partial(
        sr.tobit, f"skewed ~ {TERMS}", left=-1, right=3, distribution="sinh_arcsinh"
    ),
    "spread_ordered_logit": partial(sr.ordered_logit, f"rank ~ {TERMS}", spread="u"),
    "weibull": partial(sr.interval_regression, f"life + died ~ {TERMS}", distribution="gumbel_min"),
    "truncated": partial(sr.truncated, f"inside ~ {TERMS}", left=-0.8, right=3),
    "cragg": partial(sr.two_part, f"spent ~ {TERMS}", participation="x + u"),
    "lognormal": partial(
        sr.two_part,
        f"cost ~ {TERMS}",
        participation="x + u",
        amount="lognormal",
        link="logit",
        spread="u",
    ),
    "poisson": partial(sr.poisson, f"visits ~ {TERMS}", exposure="span"),
    "negative_binomial": partial(sr.negative_binomial, f"claims ~ {TERMS}", exposure="span"),
    "hurdle": partial(
        sr.two_part,
        f"trips ~ {TERMS}",
        participation="x + u",
        amount="negative_binomial",
        exposure="span",
    ),
    "heckman": partial(sr.heckman, f"pay ~ {TERMS}", "chosen ~ x + u"),
    "bivariate": partial(sr.bivariate_probit, f"d ~ {TERMS}", "chosen ~ x + u"),
    "disequilibrium": partial(
        sr.disequilibrium, f"traded ~ {TERMS}", "traded ~ x + u", correlated=True
    ),
    "heckman_probit": partial(sr.heckman_probit, f"voted ~ {TERMS}", "chosen ~ x + u"),
    "recursive": partial(sr.bivariate_probit, f"cured ~ {TERMS} + chosen", "chosen ~ x + u"),
    "treatment": partial(sr.treatment, f"earned ~ {TERMS} + chosen + chosen:x", "chosen ~ x + u"),
    "trivariate": partial(sr.multivariate_probit, [f"d ~ {TERMS}", "chosen ~ x + u", "third ~ a"]),
    "markets": partial(
        sr.multi_market,
        {"goods": (f"sold ~ {TERMS}", "sold ~ u"), "labour": ("hired ~ a", "hired ~ b")},
        spillovers=True,
    ),
}
# All but two know what else each row could have shown, and so can be sampled from.
SAMPLED = [name for name in MODELS if name not in ("durations", "weibull")]


def fitted(model, data=None, **options):
    return MODELS[model](table() if data is None else data, **options)


@cache
def standard(model):
    return fitted(model)


def views(fit):
    """Return a fit as seen from each of its equations."""
    return [fit.equation(name) for name in fit.equations] or [fit]


def _limits(fit):
    """Return the limits of a truncated equation; None for any other."""
    if fit.record.model == "truncated":
        return -0.8, 3
    is_cragg = fit.record.specification.arguments.get("amount") == "truncated"
    return (0, np.inf) if is_cragg and fit.view.equation == 0 else None


def _distribution(fit):
    link = fit.record.specification.arguments.get("link")
    return "logistic" if link == "logit" and fit.view.equation else fit.distribution


def is_count(fit):
    return not fit.view.traits.response.has_latent_value


def is_plain(fit):
    """Say whether the errors are normal with one σ."""
    return (
        fit.distribution == "normal"
        and fit.spread is None
        and not _limits(fit)
        and not is_count(fit)
        and _distribution(fit) == "normal"
    )


def to_normal(fit, errors):
    """Return the normal scores of standardised errors, without the package's distributions."""
    b = fit.params
    if limits := _limits(fit):
        ends = ((limit - fit.predict().to_numpy()) / b["sigma"] for limit in limits)
        own, values = stats.truncnorm(*ends), np.asarray(errors).T
        below, above = (np.maximum(tail(values).T, 1e-300) for tail in (own.cdf, own.sf))
        return np.where(below < 0.5, stats.norm.ppf(below), stats.norm.isf(above))
    if is_count(fit) or _distribution(fit) == "normal":
        return errors
    if fit.distribution == "sinh_arcsinh":
        return np.sinh(b["tail_weight"] * np.arcsinh(errors) - b["skew"])
    own = {"logistic": stats.logistic, "gumbel_min": stats.gumbel_l}.get(
        _distribution(fit)
    ) or stats.t(b["df"])
    below, above = (np.maximum(tail(errors), 1e-300) for tail in (own.cdf, own.sf))
    return np.where(below < 0.5, stats.norm.ppf(below), stats.norm.isf(above))


def normal_scores(fit, residuals, params=None):
    """Return those of residuals on the latent scale of a fit to the standard `table`."""
    b = fit.params if params is None else params
    sigma = b.get("sigma", 1.0) * np.exp(b.get("log_sigma[u]", 0.0) * table()["u"])
    return residuals * 0 + to_normal(fit, residuals.div(sigma, axis=0))


def selection_bias(fit, order=1):
    """Return the mean that a treatment gives the outcome's generalized residual of order 1 or 2."""
    if "chosen" not in fit.params.index:
        return 0.0
    whole = standard("treatment" if "sigma" in fit.params else "recursive")
    index, sign = views(whole)[1].predict(), 2 * table()["chosen"] - 1
    mills = sign * stats.norm.pdf(index) / stats.norm.cdf(sign * index)
    return whole.rho * mills * (fit.params.get("sigma", 1.0) if order == 1 else -whole.rho * index)


def is_slow(fit):
    """Say whether the model is too slow for a bootstrap, as two markets are."""
    return fit.view.traits.is_slow


def hides(fit):
    """Say whether any latent value is not seen."""
    return any(view.view.likelihood.is_hidden(view.view.equation or 0).any() for view in views(fit))


# Drawing is slow. These stand for the others, which differ only in their errors or their limits.
DRAWN = [
    *("probit", "two_limit_tobit", "durations", "spread_ordered_logit", "skewed_tobit"),
    *("truncated", "cragg", "heckman", "bivariate", "disequilibrium"),
]
# With --quick, a test over all models runs on these.
QUICK = {"tobit", "hurdle", "heckman"}
# One of each family. Tests that are marked `costly` run on the others with --rest only.
REPRESENTATIVE = [
    *("probit", "two_limit_tobit", "durations", "ordered", "cragg", "heckman"),
    *("negative_binomial", "two_limits", "iv_probit", "sur"),
]
