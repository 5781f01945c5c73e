"""From the table of checks to findings in plain words."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import permutations

import pandas as pd

from simresid.data.console import Printable
from simresid.data.formatting import number, p_equals
from simresid.estimation.parameters import JOINT

_SHAPE = ["normality", "skewness", "kurtosis"]
# A departure counts as small below this share of σ, or this ratio of one σ to another.
_SMALL_SHIFT, _SMALL_RATIO = 0.05, 1.1
_CHI2_AT_1_PERCENT = 6.63


@dataclass(frozen=True)
class Finding(Printable):
    """A departure from the model that survives the adjustment for the number of checks.

    Attributes
    ----------
    title, size, advice
        What is wrong, how much, and what to try.
    check
        The row of `Fit.check` with the strongest evidence for it.
    pvalue
        That row's adjusted p-value.
    small
        Whether the departure is so slight that it may not matter.
    equation
        The equation that it concerns, or ``"joint"``; None if the model has only one.
    """

    title: str
    size: str
    advice: str
    check: str
    pvalue: float
    small: bool
    equation: str | None = None

    @property
    def evidence(self) -> str:
        """The check and its adjusted p-value, in words."""
        return f"{self.check}, adjusted {p_equals(self.pvalue)}"


def findings(
    checks: Mapping[str, pd.DataFrame], alpha: float, nobs: int, needs_normality: bool
) -> tuple[Finding, ...]:
    """Return the findings of each equation's checks, worst first.

    They are ranked by the statistic less its mean under the model, which estimates twice the
    log-likelihood that a repair would gain, and so puts all kinds of fault on one scale. Where
    the estimates do not need normal errors, findings on their distribution come last.
    """
    found: dict[tuple[float, str], Finding] = {}
    for equation, table in checks.items():
        statistic = table["statistic"]
        # Rounding settles the order of checks that are one and the same test.
        gain = (statistic - table["df"]).fillna(statistic**2 - 2 * math.log(nobs)).round(6)
        failed = gain[table["adjusted_pvalue"] <= alpha].sort_values(ascending=False, kind="stable")
        for finding in (_joint if equation == JOINT else _describe)(table, list(failed.index)):
            if not needs_normality:
                finding = _harmless(finding)
            title = finding.title if equation in ("", JOINT) else f"{finding.title} ({equation})"
            # Two equations that share an outcome share its outliers, which count once.
            key = gain[finding.check], finding.check
            found.setdefault(key, replace(finding, title=title, equation=equation or None))
    ranked = [found[key] for key in sorted(found, key=lambda key: -key[0])]
    if not needs_normality:
        ranked.sort(key=lambda finding: finding.check in (*_SHAPE, "outliers"))
    return tuple(ranked)


def _harmless(finding: Finding) -> Finding:
    """Change the advice on the error distribution, for estimates that do not rest on it."""
    if finding.check.startswith("heterosc"):
        advice = (
            "The coefficients stay consistent. Use robust (sandwich) standard errors, and model "
            "the spread if you want more precision."
        )
    elif finding.title.startswith("The errors"):
        advice = (
            "The coefficients and their standard errors stay valid. For sigma, rho and any other "
            "variance, trust only robust (sandwich) standard errors."
        )
    else:
        return finding
    return replace(finding, advice=advice)


def _joint(checks: pd.DataFrame, failed: list[str]) -> Iterator[Finding]:
    for name in failed:
        error, pvalue = float(checks["effect"][name]), float(checks["adjusted_pvalue"][name])
        if name == "covariance":
            size = f"The standardised covariances are typically off by {number(error, 2)}."
            advice = (
                "The coefficients stay consistent, but sigma and rho describe a structure that the "
                "errors lack. Try another one, or covariance='unrestricted'."
            )
            yield Finding(
                "The covariance has another structure",
                size,
                advice,
                name,
                pvalue,
                error < _SMALL_SHIFT,
            )
            continue
        yield Finding(
            "The two errors are not jointly normal",
            f"The fitted probabilities of the outcomes are typically off by {number(error, 2)}%.",
            "Mend any fault of either equation first. If none is found, the errors may depend on "
            "each other in another way than by a correlation, and rho is not to be trusted.",
            name,
            pvalue,
            error < 100 * _SMALL_SHIFT,
        )


def _describe(checks: pd.DataFrame, failed: list[str]) -> Iterator[Finding]:
    statistic = checks["statistic"]
    confounded = math.isclose(statistic["functional_form"], statistic["normality"], rel_tol=1e-6)
    groups: dict[str, list[str]] = {}
    for name in failed:
        shape = "functional_form" if confounded else "normality"
        group = shape if name in _SHAPE else name
        groups.setdefault("spread" if name.startswith("heterosc") else group, []).append(name)
    for group, names in groups.items():
        if group == "spread":
            words = _spread(checks, names)
        elif group == "normality":
            words = _shape(checks, names)
        elif group == "outliers":
            words = _outlier(checks)
        else:
            words = _mean(checks, group, confounded)
        title, size, advice, small = words
        size += " That is small, and may not matter for your question." if small else ""
        yield Finding(
            title, size, advice, names[0], float(checks["adjusted_pvalue"][names[0]]), small
        )


def _mean(checks: pd.DataFrame, name: str, confounded: bool) -> tuple[str, str, str, bool]:
    kind, _, variable = name.partition(":")
    shift = float(checks["effect"][name])
    size = f"The latent mean is typically off by {number(shift, 2)} error standard deviations."
    if kind == "omitted":
        title = f"{variable} belongs in the model"
        advice = "Add it, unless it is itself a consequence of the outcome."
    elif kind == "nonlinearity":
        title = f"The effect of {variable} has another shape than the one fitted"
        quoted = variable if variable.isidentifier() else f"`{variable}`"
        advice = (
            f"Add a square, I({quoted}**2), take its logarithm, or use a spline, bs({quoted}, "
            "df=4)."
        )
    elif kind == "one_index":
        title = "One index does not drive both whether and how much"
        size = f"The index for being censored is typically off by {number(shift, 2)} sigma."
        advice = (
            "Mend any other fault first. Then fit the two parts apart, as a probit and a model of "
            "the amount, or try heckman."
        )
    elif kind == "overidentification":
        title = "The instruments disagree with each other"
        advice = "At least one affects the outcome directly. Make it a regressor, or leave it out."
    else:
        title = "The index has the wrong functional form"
        title += ", or the errors are not normal" if confounded else ""
        advice = "Look for a missing square or interaction, or a regressor that belongs in logs."
    return title, size, advice, shift < _SMALL_SHIFT


def _spread(checks: pd.DataFrame, names: list[str]) -> tuple[str, str, str, bool]:
    variables = [name.partition(":")[2] for name in names if ":" in name]
    ratio = float(checks["effect"][names[0]])
    return (
        f"The spread of the errors varies with {', '.join(variables[:5]) or 'the regressors'}",
        f"Where it is high, sigma is about {number(ratio, 3)} times what it is where it is low.",
        "Unequal spread biases these estimates, and robust standard errors do not repair that. "
        "Rule out a wrong mean first; then try the outcome in logs or per unit of size, or "
        "separate fits by group.",
        ratio < _SMALL_RATIO,
    )


def _shape(checks: pd.DataFrame, names: list[str]) -> tuple[str, str, str, bool]:
    gap, skewness, kurtosis = (float(checks["effect"][name]) for name in _SHAPE)
    faults = {
        "skewness": (f"are skewed to the {'right' if skewness > 0 else 'left'}", skewness),
        "kurtosis": (
            f"have {'heavier' if kurtosis > 0 else 'lighter'} tails than normal",
            kurtosis,
        ),
    }
    # Where a tail is hidden each mimics the other, so one is named only if the other is not enough.
    beyond = checks["statistic"]["normality"] - checks["statistic"]
    enough = max(_CHI2_AT_1_PERCENT, checks["statistic"]["normality"] / 4)
    named = [a for a, b in permutations(faults) if a in names and beyond[b] > enough]
    sizes = (
        f" Their {checks['unit'][name]} is about {number(faults[name][1], 2)}." for name in named
    )
    return (
        f"The errors {' and '.join(faults[name][0] for name in named) or 'are not normal'}",
        f"Their quantiles are typically {number(gap, 2)} sigma from the normal ones."
        + "".join(sizes),
        "These estimates rely on normal errors. Try a transformation of the outcome, and look for "
        "outliers or a missing group.",
        gap < _SMALL_SHIFT,
    )


def _outlier(checks: pd.DataFrame) -> tuple[str, str, str, bool]:
    distance = number(float(checks["statistic"]["outliers"]), 2)
    return (
        "Some outcome is too far out for the model",
        f"{checks['note']['outliers']} It is as improbable as an error of {distance} sigma.",
        "Look for an error in that row, and refit without it to see what changes.",
        False,
    )
