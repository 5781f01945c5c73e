"""The field guide: each cause as planted in simulated data, and as found in real data."""

import numpy as np

import simresid as sr
from simresid.gallery.preamble import pictures, survey
from simresid.gallery.scenario import Drawn, Scenario


def curve() -> Drawn:
    data = survey(2_000)
    data["y"] = 0.6 * data.x - 0.25 * data.x**2 + data.u > 0
    planted = sr.probit("y ~ x", data)
    real = sr.probit("pira ~ inc", sr.datasets.load("401ksubs"))
    axes, reports = pictures(planted, real)
    return axes, reports


def interaction() -> Drawn:
    data = survey(2_000)
    data["d"] = 1 * (data.z > 0)
    data["y"] = (0.5 * data.x + 0.5 * data.x * data.d + data.u).clip(lower=0)
    planted = sr.tobit("y ~ x + d", data)
    real = sr.linear("lwage ~ educ + exper + expersq + female", sr.datasets.load("beauty"))
    axes, reports = pictures(planted, real)
    return axes, reports


def omitted() -> Drawn:
    data = survey(2_000)
    data["kidslt6"] = 1 * (data.w > 0.8)
    planted = sr.probit("y ~ x", data.assign(y=0.6 * data.x - 0.5 * data.kidslt6 + data.u > 0))
    real = sr.probit("inlf ~ educ + age", sr.datasets.mroz())
    axes, reports = pictures(planted, real, add="kidslt6")
    return axes, reports


def spread() -> Drawn:
    data = survey(2_000)
    data["y"] = (0.5 + 0.6 * data.x + data.u * np.exp(0.35 * data.z)).clip(lower=0)
    planted = sr.tobit("y ~ x + z", data)
    real = sr.linear("children ~ ns(age, df=4)", sr.datasets.load("fertil2"))
    axes, reports = pictures(planted, real)
    return axes, reports


def distribution() -> Drawn:
    data = survey(2_000)
    data["y"] = (0.5 + 0.6 * data.x + np.exp(0.4 * data.u) / 0.4 - 2.5).clip(lower=0)
    planted = sr.tobit("y ~ x", data)
    real = sr.linear("hours ~ married", sr.datasets.load("wagepan"))
    axes, reports = pictures(planted, real)
    return axes, reports


def two_parts() -> Drawn:
    data = survey(2_000)
    amount = (5 + 0.5 * data.x - 0.4 * data.z + data.u).abs()
    data["y"] = amount * (0.3 + 0.5 * data.x + 0.5 * data.z + data.v > 0)
    planted = sr.tobit("y ~ x + z", data)
    real = sr.tobit("hours ~ educ + exper + age + kidslt6", sr.datasets.mroz())
    axes, reports = pictures(planted, real)
    return axes, reports


def parallel_lines() -> Drawn:
    data = survey(2_000)
    cuts = np.array([-1.0, 0.0, 1.0]) + np.outer(data.z.clip(-2, 2), [0.0, 0.25, 0.0])
    data["y"] = ((data.x + 0.3 * data.z + data.u).to_numpy()[:, None] > cuts).sum(axis=1)
    planted = sr.ordered_probit("y ~ x + z", data)
    mroz = sr.datasets.mroz()
    mroz["work"] = np.digitize(mroz.hours, [1, 1_000, 1_900])
    real = sr.ordered_probit("work ~ educ + exper + age + kidslt6 + kidsge6", mroz)
    axes, reports = pictures(planted, real)
    return axes, reports


def logs() -> Drawn:
    data = survey(2_000)
    planted = sr.linear("y ~ x", data.assign(y=np.exp(1 + 0.4 * data.x + 0.5 * data.u)))
    real = sr.linear("salary ~ np.log(sales) + roe", sr.datasets.load("ceosal1"))
    axes, reports = pictures(planted, real)
    return axes, reports


def influence() -> Drawn:
    data = survey(2_000)
    data["y"] = (0.5 * data.x + 0.3 * data.z + data.u).clip(lower=0)
    data.loc[7, ["x", "y"]] = 40, 0.5
    planted = sr.tobit("y ~ x + z", data)
    real = sr.tobit("gift ~ giftlast", sr.datasets.load("charity"))
    axes, reports = pictures(planted, real, height=3.3)
    return axes, reports


def _entry(looks: str, mistaken: str, repair: str, case: str) -> str:
    parts = {
        "It looks like": looks,
        "It is mistaken for": mistaken,
        "The repair": repair,
        "In real data": case,
    }
    return "\n".join(f"- **{label}:** {text}" for label, text in parts.items())


SCENARIOS = (
    Scenario(
        curve,
        "A curve",
        _entry(
            "an arch or a bowl in the trend against one variable.",
            "a spread in that variable, or skewed errors. In a binary model these can be rivals "
            "that the data cannot tell apart.",
            "a square, a log or a spline.",
            "in `401ksubs`, the chance of having a retirement account rises with income, but each "
            "further dollar adds less to the probit's index.",
        ),
    ),
    Scenario(
        interaction,
        "An interaction",
        _entry(
            "trends that cross: up in one group and down in another. Together they can be flat.",
            "a spread in either variable, or a wrong functional form.",
            "the product of the two variables.",
            "in `beauty`, wages rise less with experience for women than for men. The repair "
            "removes most of the pattern, though the men's trend still leaves its band near twelve "
            "years.",
        ),
    ),
    Scenario(
        omitted,
        "An omitted variable",
        _entry(
            "a trend against a variable that is not in the model. Offer it with `add=`.",
            "nothing, if it is not offered: the error then absorbs it.",
            "the variable, unless it is a consequence of the outcome.",
            "in `mroz`, women with young children work less often than their age and schooling "
            "predict.",
        ),
    ),
    Scenario(
        spread,
        "A spread that varies",
        _entry(
            "a σ that rises or falls with a variable.",
            "heavy tails, outliers, or a curve. Unlike in OLS, it biases the coefficients.",
            "`spread=`. After least squares, robust standard errors are enough.",
            "in `fertil2`, the older the women, the more their numbers of children differ. The "
            "standard deviation is 0.2 children at age 15, and about 3 at age 45.",
        ),
    ),
    Scenario(
        distribution,
        "Another error distribution",
        _entry(
            "a worm in the shape of a U for a skew to the right, or of an S for heavy tails.",
            "outliers, or a Tobit that needs two parts.",
            "`distribution=`. Least squares needs no distribution, and only robust errors.",
            "in `wagepan`, most young men work close to full time, and a few work far less or far "
            "more. The worm has the S of heavy tails.",
        ),
    ),
    Scenario(
        two_parts,
        "Two parts",
        _entry(
            "a variable with one coefficient for whether the outcome passes its limit, and another "
            "for how far. A Tobit forces them to be equal, in units of σ.",
            "skewed errors or a spread. No residual plot shows it directly.",
            "`sr.two_part`.",
            "in `mroz`, schooling makes women more likely to work, but shows no effect on the "
            "hours of those who do.",
        ),
    ),
    Scenario(
        parallel_lines,
        "Lines that are not parallel",
        _entry(
            "an effect that differs from one cutpoint of an ordered model to the next.",
            "a spread, which makes it rise or fall steadily and needs fewer parameters.",
            "`nominal=`.",
            "in `mroz`, schooling moves women from no work to some, but shows no effect on working "
            "full time. The effect falls steadily, so a spread is a rival explanation.",
        ),
    ),
    Scenario(
        logs,
        "An outcome that belongs in logs",
        _entry(
            "residuals that fan out, with a floor below and a long tail above.",
            "three faults at once: a curve, a spread and a skew.",
            "in a Tobit, the log of the outcome and of its limit. After least squares it is robust "
            "errors, and `log=True` is an alternative that answers another question.",
            "in `ceosal1`, half of the chief executives earn less than 1.04 million dollars, and "
            "two earn more than ten times that. The floor and the long tail show, but the fan "
            "hardly does.",
        ),
    ),
    Scenario(
        influence,
        "An influential row",
        _entry(
            "an estimate that moves by standard errors when one row is left out.",
            "a curve or an interaction, either of which can bend to fit that row.",
            "none until you have looked at the row. If it is right, report both estimates.",
            "in `charity`, the median of the previous gifts is 10 guilders, and that of row 677 is "
            "10,000. Without that row, the coefficient of the previous gift rises from 0.008 to "
            "0.37.",
        ),
    ),
)
