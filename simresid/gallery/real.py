"""Scenarios with real data, for the charts that such data need."""

import matplotlib.pyplot as plt

import simresid as sr
from simresid.gallery.preamble import panels
from simresid.gallery.scenario import Drawn, Scenario


def outcomes() -> Drawn:
    hours = sr.linear("hours ~ married", sr.datasets.load("wagepan"))
    looks = sr.ordered_probit("looks ~ educ + exper + female", sr.datasets.load("beauty"))
    axes = panels("", "")
    sr.plot.outcomes(hours, ax=axes[0])
    sr.plot.outcomes(looks, ax=axes[1])
    return axes, {"Looks": looks}


def skewed_regressor() -> Drawn:
    fit = sr.tobit("gift ~ giftlast", sr.datasets.load("charity"))
    axes = panels("On a linear axis", "On the automatic axis")
    sr.plot.residuals(fit, "giftlast", xscale="linear", ax=axes[0])
    sr.plot.residuals(fit, "giftlast", ax=axes[1])
    return axes, {}


def factor() -> Drawn:
    data = sr.datasets.load("ceosal1")
    names = {"indus": "Industry", "finance": "Finance", "consprod": "Consumer products"}
    names["utility"] = "Transport or utilities"
    data["sector"] = data[list(names)].idxmax(axis=1).map(names)
    fit = sr.linear("np.log(salary) ~ np.log(sales)", data)
    axes = [plt.subplots(figsize=(7.4, 3.4), layout="constrained")[1]]
    sr.plot.residuals(fit, "sector", ax=axes[0])
    return axes, {"Log salary": fit}


def several_variables() -> Drawn:
    fit = sr.linear("lwage ~ educ + exper + female", sr.datasets.load("beauty"))
    axes = sr.plot.residuals(fit, ["exper", "educ", "looks", "bigcity"]).axes
    return axes, {}


def real_counts() -> Drawn:
    data = sr.datasets.load("fertil2")
    line = sr.poisson("children ~ age + educ + urban", data)
    curve = sr.poisson("children ~ age + I(age**2) + educ + urban", data)
    axes = panels("A line in age", "A parabola in age")
    sr.plot.rootogram(line, ax=axes[0])
    sr.plot.rootogram(curve, ax=axes[1])
    return axes, {}


def impact() -> Drawn:
    fit = sr.probit("pira ~ inc + age", sr.datasets.load("401ksubs"))
    report = sr.diagnose(fit, bootstrap=0)
    axes = [plt.subplots(figsize=(5.5, 3.2), layout="constrained")[1]]
    sr.plot.impact(report, ax=axes[0])
    return axes, {"Probit": report}


def real_panel() -> Drawn:
    fit = sr.probit("union ~ married", sr.datasets.load("wagepan"))
    axes = panels("The pooled probit", "With a random intercept", height=3.4)
    sr.plot.correlogram(fit, "year", "nr", lags=7, ax=axes[0])
    sr.plot.correlogram(fit.refit(random="nr"), "year", lags=7, ax=axes[1])
    return axes, {"Pooled probit": fit}


SCENARIOS = (
    Scenario(
        outcomes,
        "Observed against simulated outcomes",
        "The bars count the observed outcomes, and the black lines give the range in samples from "
        "the fitted model. On the left, a quarter of the rows of `wagepan` report exactly 2,080 "
        "hours, which is 40 hours in each of 52 weeks. No normal error gives such a heap. On the "
        "right, an ordered probit explains the rating of looks in `beauty`. Among the workers with "
        "the lowest predictions, it expects too many ratings of 2 and too few of 3. Both bars lie "
        "only just outside their ranges, and `sr.diagnose` makes no finding.",
    ),
    Scenario(
        skewed_regressor,
        "A skewed regressor",
        "In `charity`, one previous gift of 10,000 guilders squeezes all other rows against the "
        "edge of a linear axis. By default the chart spaces the rows by rank instead, and labels "
        "the axis in guilders. The trend then shows that the Tobit predicts too much after small "
        "gifts and too little after large ones.",
    ),
    Scenario(
        factor,
        "A factor",
        "Each level of a factor gets a box of its residuals, and beside it their mean against a "
        "band. In `ceosal1`, the chief executives of transport and utility firms earn less than "
        "their firms' sales predict, and those in consumer products earn more.",
        add="sector",
    ),
    Scenario(
        several_variables,
        "Several variables at once",
        "A list of names gives a chart for each, whether or not the variable is in the model. This "
        "equation for the log wage in `beauty` needs a curve in experience, and shows no pattern "
        "against schooling. Looks and the size of the city were left out. Workers whose looks are "
        "rated 2 earn less than predicted, and those in big cities earn more.",
    ),
    Scenario(
        real_counts,
        "Real counts",
        "The outcome is the number of living children of the women in `fertil2`. With a line in "
        "age, the Poisson model expects too few childless women, which looks like excess zeros. "
        "The main cause is a wrong mean: with a parabola in age the excess is gone, and only two "
        "counts lie just outside the band.",
    ),
    Scenario(
        impact,
        "Does the repair change the answer?",
        "This probit for having a retirement account in `401ksubs` needs a curve in income. The "
        "repair raises the average effect of income by about a third, and the debiased estimate "
        "agrees. The effect of age hardly moves.",
    ),
    Scenario(
        real_panel,
        "A real panel",
        "`wagepan` follows the union membership of 545 men for eight years. An effect that is "
        "fixed for each man would give every lag the same correlation. Here the correlation is "
        "high at every lag but fades, so a random intercept leaves too much of it at short lags "
        "and too little at long ones.",
        options={"time": "year", "group": "nr"},
    ),
)
