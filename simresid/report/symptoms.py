"""Findings from the table of checks alone, where no repair was fitted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations

import pandas as pd

from simresid.data.formatting import number
from simresid.data.names import quoted
from simresid.estimation.parameters import JOINT
from simresid.estimation.specification import Specification
from simresid.likelihoods.protocol import HasLimits
from simresid.likelihoods.recursive import Recursive
from simresid.repairs.model import Model
from simresid.report import counts, dependence
from simresid.report.findings import Finding
from simresid.report.wording import SMALL_RATIO, SMALL_SHIFT, Words, variables_of
from simresid.results import interactions
from simresid.results.dependence import KINDS
from simresid.results.view import View

_SHAPE = ["normality", "skewness", "kurtosis"]
_CHI2_AT_1_PERCENT = 6.63
# One step from the fit gives the size of a departure only up to about these values.
_MOST_SHIFT, _MOST_RATIO, _MOST_SHAPE = 0.5, 3.0, 1.0
_LINKS = {
    "spillover": ("Rationing in one market spills over into the other", "spillovers"),
    "correlation": ("The errors of the markets are correlated", "correlated"),
}
_CAUSES = {
    "nonlinearity": "curve",
    "step": "curve",
    "heteroscedasticity": "spread",
    **dict.fromkeys(_SHAPE, "distribution"),
    "one_index": "two_part",
    "outliers": "outlier",
}


@dataclass(frozen=True)
class Subject:
    """What the wording needs to know of a fit.

    `errors` names their distribution. It `can_refit` if it takes another one, and a spread. If
    not, `nearest` is the nearest model that does.
    """

    view: View
    needs_distribution: bool
    errors: str
    can_refit: bool
    spread: str | None
    nearest: str
    has_formula: bool

    @classmethod
    def of(cls, view: View, specification: Specification) -> "Subject":
        """Describe a fit."""
        model, spread = (
            view.model,
            view.sample.auxiliary["spread"].text if view.sample.spread else None,
        )
        can_refit = specification.arguments.get("distribution") is not None and not view.equation
        adjective = model.error_distribution(view.estimate.at, view.equation).adjective
        outcome = view.sample.outcome
        name = (
            "probit"
            if outcome.nunique() == 2
            else "tobit"
            if isinstance(model, HasLimits)
            else "linear"
        )
        nearest = f"the nearest that does is sr.{name}, on this equation alone"
        if isinstance(model, Recursive) and view.equation != model.choice:
            nearest = "given an instrument, sr.iv_linear with cov_type='robust' needs none"
        if "correlated" in specification.arguments:
            nearest = "nor does any other model of a market"
        has_formula = specification.arguments.get("mean") is None
        return cls(
            view, model.assumes_normality, adjective, can_refit, spread, nearest, has_formula
        )


def findings(model: Model, alpha: float) -> tuple[Finding, ...]:
    """Return the findings of each equation's checks, worst first.

    They are ranked by the statistic less its mean under the model, which estimates twice the
    log-likelihood that a repair would gain, and so puts all kinds of fault on one scale. Where
    the estimates do not need normal errors, findings on their distribution come last. Dependence
    comes first, since it inflates the others.
    """
    found: dict[tuple[float, str], Finding] = {}
    specification, checks = model.fit.record.specification, model.checks
    subjects = {part.name: Subject.of(part.view, specification) for part in model.parts}
    first = next(iter(subjects.values()))
    for equation, table in checks.items():
        statistic, subject = table["statistic"], subjects.get(equation, first)
        # Rounding settles the order of checks that are one and the same test.
        gain = (
            (statistic - table["df"])
            .fillna(statistic**2 - 2 * math.log(subject.view.nobs))
            .round(6)
        )
        failed = gain[table["adjusted_pvalue"] <= alpha].sort_values(ascending=False, kind="stable")
        names = list(failed.index)
        for finding in (
            _joint(table, names, len(subjects))
            if equation == JOINT
            else _describe(table, names, subject)
        ):
            if not subject.needs_distribution:
                finding = _harmless(finding)
            title = finding.title if equation in ("", JOINT) else f"{finding.title} ({equation})"
            # Two equations that share an outcome share its outliers, which count once.
            key = gain[finding.check], finding.check
            kind = finding.check.partition(":")[0]
            cause = finding.cause or _CAUSES.get(kind, kind)
            found.setdefault(
                key,
                replace(
                    finding, title=title, equation=equation or None, cause=cause, fits=(model.fit,)
                ),
            )
    ranked = [found[key] for key in sorted(found, key=lambda key: -key[0])]
    if not first.needs_distribution:
        ranked.sort(key=lambda finding: finding.check in (*_SHAPE, "outliers"))
    return tuple(sorted(ranked, key=lambda finding: finding.check not in KINDS))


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


def _joint(checks: pd.DataFrame, failed: list[str], equations: int) -> Iterator[Finding]:
    for name in failed:
        error, pvalue = float(checks["effect"][name]), float(checks["adjusted_pvalue"][name])
        if name in _LINKS:
            title, option = _LINKS[name]
            size = f"The largest is {_about(error, _MOST_SHIFT)} on a standardised scale."
            yield Finding(title, size, f"Try fit.refit({option}=True).", name, pvalue, False)
            continue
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
                error < SMALL_SHIFT,
            )
            continue
        yield Finding(
            f"The {'two ' * (equations == 2)}errors are not jointly normal",
            "The fitted probabilities of the outcomes are typically off by "
            f"{_about(error, 100 * _MOST_SHIFT)}%.",
            "Mend any fault of a single equation first. If none is found, the errors may depend on "
            "each other in another way than by a correlation, and rho is not to be trusted.",
            name,
            pvalue,
            error < 100 * SMALL_SHIFT,
        )


def _describe(checks: pd.DataFrame, failed: list[str], subject: Subject) -> Iterator[Finding]:
    statistic = checks["statistic"]
    confounded = math.isclose(statistic["functional_form"], statistic["normality"], rel_tol=1e-6)
    groups: dict[str, list[str]] = {}
    for name in failed:
        shape = "functional_form" if confounded else "normality"
        group = shape if name in _SHAPE else name
        kind, _, variable = name.partition(":")
        group = f"nonlinearity:{variable}" if kind == "step" else group
        groups.setdefault(
            kind if kind in ("heteroscedasticity", "parallel_lines") else group, []
        ).append(name)
    for group, names in groups.items():
        variables = _variables(names, subject.view)
        if group == "influence":
            words = _influence(checks)
        elif group in dependence.WORDS:
            words = dependence.described(checks, group)
        elif subject.view.counts and group in counts.WORDS:
            words = counts.WORDS[group](checks, names, subject.view.counts)
        elif group == "parallel_lines":
            words = _parallel_lines(checks, names)
        elif group == "heteroscedasticity":
            words = _spread(checks, names, subject)
        elif group == "normality":
            words = _shape(checks, names, subject)
        elif group == "outliers":
            words = _outlier(checks)
        else:
            words = _mean(checks, group if group in names else names[0], subject, confounded)
        title, size, advice, small = words
        size += " That is small, and may not matter for your question." if small else ""
        pvalue, cause = (
            float(checks["adjusted_pvalue"][names[0]]),
            group * (group == "functional_form"),
        )
        yield Finding(title, size, advice, names[0], pvalue, small, None, cause, variables)


def _variables(names: list[str], view: View) -> tuple[str, ...]:
    """Return the columns that some checks concern."""
    if names[0].startswith("interaction:"):
        return tuple(own.variable for own in interactions.pairs(view)[names[0]])
    return tuple(variables_of(names))


def _about(size: float, most: float, digits: int = 2) -> str:
    """Quote a one-step estimate, unless it is too large to be trusted."""
    return number(size, digits) if size <= most else f"more than {most:g}"


def _own_effect(checks: pd.DataFrame, names: list[str]) -> tuple[float, str]:
    """Return the size for the first variable that is named, with words that say which it is."""
    name = next((name for name in names if ":" in name), names[0])
    return float(checks["effect"][name]), name.partition(":")[2] or "the regressors"


def _influence(checks: pd.DataFrame) -> Words:
    return (
        "A few rows move a coefficient on their own",
        f"{checks['note']['influence']} Only a refit can say how far.",
        "Look for an error there, and refit without them to see what changes.",
        False,
    )


def _mean(checks: pd.DataFrame, name: str, subject: Subject, confounded: bool) -> Words:
    """Describe a wrong mean. Its check may be `confounded` with that of the errors."""
    kind, _, variable = name.partition(":")
    shift = float(checks["effect"][name])
    words = subject.view.words
    size = f"The {words.mean} is typically off by {_about(shift, _MOST_SHIFT)}{words.unit}."
    if kind == "omitted":
        title = f"{variable} belongs in the model"
        advice = "Add it, unless it is itself a consequence of the outcome."
    elif kind in ("nonlinearity", "step"):
        title = f"The effect of {variable} has another shape than the one fitted"
        code = quoted(variable)
        advice = f"Add a square, I({code}**2), or use a spline, ns({code}, df=4)."
    elif kind == "interaction":
        title, advice = f"The model lacks the interaction {variable}", "Add it."
    elif kind == "one_index":
        title = "One index does not drive both whether and how much"
        size = (
            f"The index for being censored is typically off by {_about(shift, _MOST_SHIFT)} sigma."
        )
        advice = (
            "Mend any other fault first. Then let the two differ. The nearest model that can is "
            "sr.two_part, with one fixed limit and no instruments; otherwise fit a probit of "
            "whether a row is censored, and sr.truncated to the other rows."
        )
    elif kind == "overidentification":
        title = "The instruments disagree with each other"
        advice = "At least one affects the outcome directly. Make it a regressor, or leave it out."
    else:
        title = "The index has the wrong functional form"
        title += f", or the errors are not {subject.errors}" if confounded else ""
        advice = "Look for a missing square or interaction, or a regressor that belongs in logs."
    if not subject.has_formula and kind in ("omitted", "nonlinearity", "step", "interaction"):
        advice = "Change your mean function to allow for that. Terms are added only to a formula."
    return title, size, advice, shift < SMALL_SHIFT


def _spread(checks: pd.DataFrame, names: list[str], subject: Subject) -> Words:
    variables = variables_of(names)
    (ratio, own), remedy = (
        _own_effect(checks, names),
        f"model it. This model takes no spread; {subject.nearest}",
    )
    if subject.can_refit:
        terms = " + ".join(filter(None, [subject.spread, *map(quoted, variables)]))
        remedy = (
            f"model it, with fit.refit(spread={terms!r})" if variables else "model it, with spread="
        )
    beyond = ", beyond what is modelled" if subject.spread else ""
    return (
        f"The spread of the errors varies with {', '.join(variables) or 'the regressors'}{beyond}",
        f"Over the usual range of {own}, sigma varies by a factor of "
        f"{_about(ratio, _MOST_RATIO, 3)}.",
        "Unequal spread biases these estimates, and robust standard errors do not repair that. "
        f"Rule out a wrong mean first; then {remedy}.",
        ratio < SMALL_RATIO,
    )


def _parallel_lines(checks: pd.DataFrame, names: list[str]) -> Words:
    variables = variables_of(names)
    (shift, own), terms = _own_effect(checks, names), " + ".join(map(quoted, variables))
    remedy = f"fit.refit(nominal={terms!r})" if variables else "nominal="
    return (
        f"The effect of {', '.join(variables) or 'the regressors'} differs between the cutpoints",
        f"With {own}, the distances between the cutpoints are typically off by "
        f"{_about(shift, _MOST_SHIFT)} sigma.",
        f"The lines are not parallel. Let the cutpoints vary, with {remedy}. Unequal spread looks "
        "much the same, and needs fewer parameters.",
        shift < SMALL_SHIFT,
    )


def _shape(checks: pd.DataFrame, names: list[str], subject: Subject) -> Words:
    gap, skewness, kurtosis = (float(checks["effect"][name]) for name in _SHAPE)
    errors = subject.errors
    beside = "" if errors == "normal" else f", compared with {errors} ones"
    faults = {
        "skewness": (f"are skewed to the {'right' if skewness > 0 else 'left'}", skewness),
        "kurtosis": (
            f"have {'heavier' if kurtosis > 0 else 'lighter'} "
            f"tails{'' if beside else ' than normal'}",
            kurtosis,
        ),
    }
    # Where a tail is hidden each mimics the other, so one is named only if the other is not enough.
    beyond = checks["statistic"]["normality"] - checks["statistic"]
    enough = max(_CHI2_AT_1_PERCENT, checks["statistic"]["normality"] / 4)
    named = [a for a, b in permutations(faults) if a in names and beyond[b] > enough]
    sizes = " and ".join(
        f"{checks['unit'][name]} is about {number(faults[name][1], 2)}"
        for name in named
        if max(abs(skewness), abs(kurtosis)) <= _MOST_SHAPE
    )
    sizes = sizes and f" {'As normal scores, their' if beside else 'Their'} {sizes}."
    fault, remedy = (
        " and ".join(faults[name][0] for name in named),
        "a transformation of the outcome",
    )
    if subject.can_refit:
        others = ["t"] * (named == ["kurtosis"] and kurtosis > 0) + ["sinh_arcsinh"]
        other = next((name for name in others if name != errors.replace("-", "_")), None)
        remedy = f"fit.refit(distribution={other!r}), or {remedy}" if other else remedy
    nearest = f" This model takes no other distribution; {subject.nearest}." * (
        not subject.can_refit
    )
    return (
        f"The errors {fault + beside if fault else f'are not {errors}'}",
        f"Their quantiles are typically {_about(gap, _MOST_SHIFT)} sigma from the {errors} ones."
        + sizes,
        f"These estimates rely on {errors} errors. Try {remedy}, and look for outliers or a "
        f"missing group.{nearest}",
        gap < SMALL_SHIFT,
    )


def _outlier(checks: pd.DataFrame) -> Words:
    distance = number(float(checks["statistic"]["outliers"]), 2)
    return (
        "Some outcome is too far out for the model",
        f"{checks['note']['outliers']} It is as improbable as an error of {distance} sigma.",
        "Look for an error in that row, and refit without it to see what changes.",
        False,
    )
