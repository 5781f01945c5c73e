"""Scenarios with instruments, and with several observed equations."""

import numpy as np

import simresid as sr
from simresid.gallery.preamble import panels, survey
from simresid.gallery.scenario import Drawn, Scenario


def endogenous() -> Drawn:
    data = survey(3_000)
    data["d"] = 0.6 * data.z + 0.6 * data.w + data.v
    data["y"] = 0.5 * data.x + 0.5 * data.d - 0.8 * data.v + data.u > 0
    fit = sr.iv_probit("y ~ x + [d ~ z + w]", data)
    plain = sr.probit("y ~ x + d", data)
    axes = panels("Plain probit", "Four IV estimators")
    sr.plot.residuals(plain, "d", ax=axes[0])
    sr.plot.iv_methods(fit, ax=axes[1])
    return axes, {"Plain probit": plain, "IV probit": fit}


def invalid_instrument() -> Drawn:
    data = survey()
    data["d"] = 0.6 * data.z + 0.6 * data.w + data.v
    data["y"] = np.maximum(0.5 * data.d + 0.4 * data.w - 0.8 * data.v + data.u, 0)
    fit = sr.iv_tobit("y ~ [d ~ z + w]", data)
    axes = panels("The valid instrument", "The invalid one")
    for name, ax in zip("zw", axes, strict=True):
        sr.plot.residuals(fit, name, ax=ax)
    return axes, {"IV Tobit": fit}


def system() -> Drawn:
    data = survey()
    shocks = (np.random.default_rng(1).chisquare(4, (4, len(data))) - 4) / np.sqrt(8)
    for year in range(4):
        shocks[year] = 0.7 * shocks[year - 1] + 0.71 * shocks[year] if year else shocks[0]
        data[f"y{year}"] = data.x + shocks[year]
    formulas = [f"y{year} ~ x" for year in range(4)]
    fits = {kind: sr.sur(formulas, data, covariance=kind) for kind in ("equicorrelated", "ar1")}
    axes = panels("Error components", "AR(1)", "Residuals", "Their distribution")
    for fit, ax in zip(fits.values(), axes, strict=False):
        sr.plot.covariance(fit, ax=ax)
    sr.plot.residuals(fits["ar1"].equation("y0"), "x", ax=axes[2])
    sr.plot.qq(fits["ar1"].equation("y0"), ax=axes[3])
    return axes, fits


SCENARIOS = (
    Scenario(
        endogenous,
        "IV probit: a fault that residuals cannot show",
        "d shares an error with the outcome. The plain probit's residuals look clean, and its "
        "slope is close to zero. With two instruments, all four estimators find the effect.",
    ),
    Scenario(
        invalid_instrument,
        "IV Tobit: an instrument that is not one",
        "w has an effect of its own. The residuals tilt against both instruments, in opposite "
        "directions: the data show that they disagree, but not which one is wrong.",
    ),
    Scenario(
        system,
        "SUR: the wrong covariance, and skewed errors",
        "Four years have AR(1) errors that are skewed. One common correlation misses the decay "
        "with the lag, which AR(1) follows. The skew remains, and the sandwich errors allow "
        "for it.",
    ),
)
