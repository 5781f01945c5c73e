"""The scenarios for probit and Tobit: those of the paper, and a few more."""

import numpy as np

import simresid as sr
from simresid.gallery.preamble import both_fits, both_kinds, design, panels
from simresid.gallery.scenario import Drawn, Scenario


def well_specified() -> Drawn:
    data = design()
    fits = both_fits(data, 1 + data.x + data.u)
    axes = both_kinds(fits, "x")
    return axes, fits


def latent_values() -> Drawn:
    data = design()
    latent = 1 + data.x + data.u
    sim = both_fits(data, latent)["Probit"].simulate(rng=0)
    axes = panels("Efficiency of one draw", "Latent and simulated values", height=3.4)
    r = np.linspace(0, 1, 101)
    axes[0].plot(r, 1 / (1 + r - r**2), color="#0072B2")
    axes[0].set(xlabel="Share of information observed, r", ylabel="1 / (1 + r − r²)")
    axes[1].scatter(latent, sim.latent, 14, facecolors="none", edgecolors="#E69F00", linewidths=0.6)
    axes[1].axline((0, 0), slope=1, color="black", linewidth=0.8, linestyle="--")
    axes[1].set(xlabel="True latent value", ylabel="Simulated latent value")
    for ax in axes:
        sr.plot.restyle(ax)
    return axes, {}


def outliers() -> Drawn:
    data = design()
    latent = 1 + data.x + data.u
    latent.loc[[33, 66]] = 10, -10
    fits = both_fits(data, latent)
    axes = both_kinds(fits, "x")
    return axes, fits


def heteroscedasticity() -> Drawn:
    data = design()
    fits = both_fits(data, 1 + data.x + data.x * data.u)
    axes = both_kinds(fits, "x")
    for ax in axes[::2]:
        for cone in (1.96 * data.x, -1.96 * data.x):
            ax.plot(data.x, cone, color="black", linewidth=0.8, linestyle=":")
    return axes, fits


def omitted_uncorrelated() -> Drawn:
    data = design()
    data["w"] = np.cos(data.i)
    fits = both_fits(data, 1 + data.x + data.w + data.u)
    axes = both_kinds(fits, "w")
    return axes, fits


def omitted_correlated() -> Drawn:
    data = design().assign(w=lambda rows: np.cos(rows.x))
    fits = both_fits(data, 1 + data.x + data.w + data.u)
    axes = both_kinds(fits, "w")
    return axes, fits


def skewed_errors() -> Drawn:
    data = design(500)
    errors = (np.random.default_rng(0).chisquare(4, 500) - 4) / np.sqrt(8)
    fits = both_fits(data, 1 + data.x + errors)
    axes = panels("Probit, QQ", "Probit, worm", "Tobit, QQ", "Tobit, worm")
    for fit, left, right in zip(fits.values(), axes[::2], axes[1::2], strict=True):
        sr.plot.qq(fit, ax=left)
        sr.plot.worm(fit, ax=right)
    return axes, fits


def functional_form() -> Drawn:
    data = design(500)
    fits = both_fits(data, data.x + 0.5 * data.x**2 + data.u)
    axes = panels("Probit, QQ", "Probit, residuals", "Tobit, QQ", "Tobit, component + residual")
    sr.plot.qq(fits["Probit"], ax=axes[0])
    sr.plot.residuals(fits["Probit"], "x", ax=axes[1])
    sr.plot.qq(fits["Tobit"], ax=axes[2])
    sr.plot.component(fits["Tobit"], "x", ax=axes[3])
    return axes, fits


def mroz_hours() -> Drawn:
    terms = "nwifeinc + educ + exper + age + kidslt6 + kidsge6"
    fit = sr.tobit(f"hours ~ {terms}", sr.datasets.mroz())
    axes = panels("", "")
    sr.plot.latent(fit, ax=axes[0])
    sr.plot.residuals(fit, "exper", ax=axes[1])
    return axes, {}


def mroz_focus() -> Drawn:
    data = sr.datasets.mroz()
    fit = sr.tobit("hours ~ nwifeinc + educ + exper + age + kidslt6 + kidsge6", data)
    report = sr.diagnose(fit, focus="educ")
    axes = [sr.plot.focus(report)]
    return axes, {"Tobit": report}


def retirement_focus() -> Drawn:
    fit = sr.probit("pira ~ e401k + inc + age + fsize + marr", sr.datasets.load("401ksubs"))
    report = sr.diagnose(fit, focus="e401k")
    axes = [sr.plot.focus(report)]
    return axes, {"Probit": report}


SCENARIOS = (
    Scenario(
        well_specified,
        "A well-specified model",
        "Simulated residuals form the even cloud that one knows from OLS. The generalized "
        "residuals of the same fits fall on curves, although nothing is wrong. The probit's "
        "trend just leaves its band, as one in twenty does by chance; it makes no finding.",
        (1, 12, 0, 13),
    ),
    Scenario(
        latent_values,
        "What a draw costs, and what it is not",
        "A regression on one draw is at least 80% as efficient as the fit itself. The draws are "
        "not estimates of the true latent values: they share their signs and their distribution.",
        (2, 3),
    ),
    Scenario(
        outliers,
        "Outliers",
        "Rows 33 and 66 are moved to +10 and −10. The Tobit sees the first in full. Of the second, "
        "and in the probit of both, only the sign is seen.",
        (4, 14, 5, 15),
    ),
    Scenario(
        heteroscedasticity,
        "Heteroscedasticity",
        "The error is x times u, so 95% of the true errors lie inside the dotted cone. Where the "
        "latent value is observed the residuals narrow towards x = 0. Drawn points cannot.",
        (6, 16, 7, 17),
    ),
    Scenario(
        omitted_uncorrelated,
        "An omitted variable, unrelated to x",
        "w = cos(i) is left out. Plotted against it, the residuals rise.",
        (8, 18, 9, 19),
        "w",
    ),
    Scenario(
        omitted_correlated,
        "An omitted variable, correlated with x",
        "w = cos(x) is left out, and x absorbs most of its effect. The cloud shows little, as it "
        "would after OLS. The band allows for the absorption, so the Tobit's trend can "
        "still tell. The probit's stays inside its band.",
        (10, 20, 11, 21),
        "w",
    ),
    Scenario(
        skewed_errors,
        "Errors that are not normal",
        "The errors are a standardised χ²(4). The probit's QQ plot is straight, as it nearly "
        "always is. The worm uses no draws, and bends into the U of a skew to the right.",
    ),
    Scenario(
        functional_form,
        "A wrong functional form",
        "The true mean is a parabola. The probit's QQ plot gives false comfort; the trend does "
        "not.",
    ),
    Scenario(
        mroz_hours,
        "Mroz: hours of work",
        "The Tobit of the [tutorial](../docs/first-diagnosis.md). The 325 women who did not work "
        "have their latent hours drawn below zero.",
    ),
    Scenario(
        mroz_focus,
        "Mroz: one effect under every model",
        "The effect of a year of schooling on hours of work, in the Tobit and under each repair "
        "that was tried. The shaded interval is the debiased one, which rests on none of them.",
    ),
    Scenario(
        retirement_focus,
        "Retirement accounts: an effect that a wrong curve made",
        "The probit says that a household with access to a 401(k) plan is more likely to have a "
        "private retirement account too. A curve in income about halves that effect.",
    ),
)
