"""A scenario with one planted fault for each of the other models."""

import numpy as np

import simresid as sr
from simresid.gallery.preamble import panels, survey
from simresid.gallery.scenario import Drawn, Scenario


def interval() -> Drawn:
    data = survey()
    edges = np.array([np.nan, 10, 15, 20, 30, 50, np.nan])
    place = np.searchsorted(edges[1:-1], np.exp(3 + 0.3 * data.x + 0.5 * data.u))
    data["lo"], data["hi"] = edges[place], edges[place + 1]
    fits = {
        "In levels": sr.interval_regression("lo + hi ~ x", data),
        "In logs": sr.interval_regression("np.log(lo) + np.log(hi) ~ x", data),
    }
    axes = panels(*fits)
    for fit, ax in zip(fits.values(), axes, strict=True):
        sr.plot.worm(fit, ax=ax)
    return axes, fits


def ordered() -> Drawn:
    data = survey()
    data["grade"] = np.searchsorted([-1.2, -0.4, 0.4, 1.2], data.x + data.u * np.exp(0.4 * data.z))
    fit = sr.ordered_probit("grade ~ x + z", data)
    axes = panels("Residuals", "Their spread")
    sr.plot.residuals(fit, "z", ax=axes[0])
    sr.plot.spread(fit, "z", points=False, ax=axes[1])
    return axes, {"Ordered probit": fit}


def heckman() -> Drawn:
    data = survey()
    data["works"] = 0.4 + data.z + 0.3 * data.x + 0.6 * data.u + 0.8 * data.v > 0
    data["wage"] = (data.x - 0.25 * data.x**2 + data.u).where(data.works)
    fit = sr.heckman("wage ~ x", "works ~ x + z", data)
    axes = panels("Outcome", "Selection")
    for name, ax in zip(fit.equations, axes, strict=True):
        sr.plot.residuals(fit.equation(name), "x", ax=ax)
    return axes, {"Heckman": fit}


def bivariate_probit() -> Drawn:
    data = survey()
    data["union"] = data.x + data.u > 0
    data["pension"] = data.z + 0.5 * data.w + 0.6 * data.u + 0.8 * data.v > 0
    fit = sr.bivariate_probit("union ~ x", "pension ~ z", data)
    axes = panels("Both errors", "Second equation")
    sr.plot.joint(fit, ax=axes[0])
    sr.plot.residuals(fit.equation("pension"), "w", ax=axes[1])
    return axes, {"Bivariate probit": fit}


def disequilibrium() -> Drawn:
    data = survey()
    data["quantity"] = np.minimum(-1.5 * data.x + data.u, 1.5 * data.z + 0.5 * data.w + data.v)
    fit = sr.disequilibrium("quantity ~ x", "quantity ~ z", data)
    axes = panels("Demand", "Supply")
    for name, ax in zip(fit.equations, axes, strict=True):
        sr.plot.residuals(fit.equation(name), "w", ax=ax)
    return axes, {"Disequilibrium": fit}


SCENARIOS = (
    Scenario(
        interval,
        "Interval regression: incomes that belong in logs",
        "Log-normal incomes are reported in six brackets. Fitted in levels, the worm bends into "
        "the U of a skew to the right. In logs it lies flat.",
    ),
    Scenario(
        ordered,
        "Ordered probit: a spread that varies",
        "z leaves the latent mean alone and widens the error. The cloud dilutes it, as every "
        "point is drawn. The seed-free spread shows it clearly.",
    ),
    Scenario(
        heckman,
        "Heckman: a non-linear outcome",
        "The wage is a parabola in x and is fitted as a line. The residuals of the outcome arch. "
        "The two errors are correlated, so a weaker arch leaks into the selection equation.",
    ),
    Scenario(
        bivariate_probit,
        "Bivariate probit: an omitted variable",
        "w is left out of the second equation. The two errors look jointly normal, as drawn ones "
        "will. Against w, the second one rises.",
        add="w",
    ),
    Scenario(
        disequilibrium,
        "Disequilibrium: which side lacks a variable?",
        "w shifts supply and is left out. The short side is never seen, so the fault leaks into "
        "demand, but the trend is far steeper on the side where it belongs.",
        add="w",
    ),
)
