"""Scenarios with a treatment, a selected binary outcome, many probits and two markets."""

import numpy as np

import simresid as sr
from simresid.gallery.preamble import panels, survey
from simresid.gallery.scenario import Drawn, Scenario


def treatment() -> Drawn:
    data = survey(2_000)
    data["trained"] = 1 * (data.z + 0.6 * data.u + 0.8 * data.v > 0)
    data["earnings"] = data.x + data.trained * (0.5 + 0.4 * data.x) + data.u
    fit = sr.treatment("earnings ~ x + trained", "trained ~ x + z", data)
    axes = panels("Both errors", "Outcome, by treatment")
    sr.plot.joint(fit, ax=axes[0])
    sr.plot.trend(fit, "x", by="trained", ax=axes[1])
    return axes, {"Treatment": fit}


def heckman_probit() -> Drawn:
    data = survey(2_000)
    data["granted"] = 0.3 + data.z + 0.6 * data.u + 0.8 * data.v > 0
    data["repaid"] = (1 * (data.x + 0.5 * data.w + data.u > 0)).where(data.granted)
    fit = sr.heckman_probit("repaid ~ x", "granted ~ x + z", data)
    axes = panels("The latent outcome", "Its residuals")
    sr.plot.latent(fit, ax=axes[0])
    sr.plot.residuals(fit, "w", ax=axes[1])
    return axes, {"Heckman probit": fit}


def multivariate_probit() -> Drawn:
    data = survey()
    common, *specific = np.random.default_rng(1).normal(size=(5, len(data)))
    for name, loading, error in zip(
        ("bus", "rail", "bike", "car"), (0.8, 0.8, 0.2, -0.7), specific, strict=True
    ):
        data[name] = 0.5 * data.x + loading * common + np.sqrt(1 - loading**2) * error > 0
    fit = sr.multivariate_probit(["bus ~ x", "rail ~ x", "bike ~ x", "car ~ x"], data)
    axes = sr.plot.pairs(fit).axes
    return axes, {"Multivariate probit": fit}


def two_markets() -> Drawn:
    data = survey(500)
    errors = np.random.default_rng(1).normal(size=(4, len(data)))
    labour = 1.5 * data.u + errors[2], 1.5 * data.v + errors[3]
    data["hours"] = np.minimum(*labour)
    demand = 1.5 * data.x - 0.6 * (labour[1] - data.hours) + errors[0]
    data["sold"] = np.minimum(demand, 1.5 * data.z - 0.5 + errors[1])
    markets = {"goods": ("sold ~ x", "sold ~ z"), "labour": ("hours ~ u", "hours ~ v")}
    fits = {"Apart": sr.multi_market(markets, data)}
    fits["With spillovers"] = fits["Apart"].refit(spillovers=True)
    axes = panels(*fits)
    for fit, ax in zip(fits.values(), axes, strict=True):
        sr.plot.trend(fit, "v", ax=ax).set_ylim(-0.9, 0.6)
    return axes, fits


SCENARIOS = (
    Scenario(
        treatment,
        "Treatment: an effect that differs between people",
        "Training pays more at high x, and is fitted as one effect for all. Net of selection, the "
        "residuals of the trained rise with x and those of the others fall.",
    ),
    Scenario(
        heckman_probit,
        "Heckman probit: an omitted variable",
        "Repayment is seen only for loans that were granted, and w is left out of it. The other "
        "rows are drawn on both sides of the threshold, and dilute the trend.",
        add="w",
    ),
    Scenario(
        multivariate_probit,
        "Multivariate probit: the errors in pairs",
        "One taste drives four choices of transport, and the model is right. Drawn errors fill "
        "their ellipses almost whatever the truth, so leave the verdict to the check of joint "
        "normality.",
    ),
    Scenario(
        two_markets,
        "Two markets: a spillover",
        "Households that find too little work buy less. Fitted apart, the demand for goods falls "
        "short where v raises the supply of labour. With spillovers that trend is gone.",
    ),
)
