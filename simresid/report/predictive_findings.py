"""The findings on a model that is known by its simulations. None has a fitted repair."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from simresid.data.columns import is_factor
from simresid.data.formatting import number
from simresid.diagnostics.predictive.ranking import distances, net_of
from simresid.errors import SimresidError
from simresid.report import dependence
from simresid.report.findings import Finding
from simresid.report.wording import SMALL_SHIFT, is_near_one
from simresid.results.dependence import KINDS, Dependence
from simresid.results.predictive import Predictive
from simresid.results.predictive_checks import Checked

_SHIFT = "The residuals are typically shifted by {effect} standard deviations."
_BEYOND = "Their correlation is {effect} {side} the simulations'."
# The cause, the title, the size and the advice, by the kind of check
_WORDS = {
    "bias": (
        "bias",
        "The predictions are too {level} on average",
        _SHIFT,
        "See that the model has an intercept, and that the simulations use its offset and scale.",
    ),
    "calibration_slope": (
        "calibration_slope",
        "The predictions vary too much or too little",
        _SHIFT,
        "A falling trend means overfitting: shrink the model, or recalibrate its predictions.",
    ),
    "functional_form": (
        "functional_form",
        "The residuals curve with the prediction",
        _SHIFT,
        "Look for a missing curve or interaction, or try another link.",
    ),
    "omitted": (
        "omitted",
        "The residuals move with {names}",
        _SHIFT,
        "Add {names} to the model. If it is measured after the outcome, it belongs neither there "
        "nor among the variables that are checked.",
    ),
    "nonlinearity": (
        "curve",
        "The effect of {names} has another shape",
        _SHIFT,
        "Give {names} a square, a log or a spline.",
    ),
    "interaction": ("interaction", "{names} interact", _SHIFT, "Add their product to the model."),
    "heteroscedasticity": (
        "spread",
        "The spread of the residuals varies with {names}",
        "Over the usual range it varies by a factor of about {effect}.",
        "Let the model's variance or dispersion depend on {names}.",
    ),
    "dispersion": (
        "dispersion",
        "The outcomes vary {more} than the model allows",
        "Their squared errors are {effect} times those of the simulations.",
        "Use a distribution with a free dispersion, such as the negative binomial for counts, or "
        "look for a missing variable.",
    ),
    "zeros": (
        "zeros",
        "There are {many} zeros than the model allows",
        "There are {zeros}, and the model expects {expected}.",
        "Rule out a wrong dispersion first. Then give the zeros an equation, as a hurdle does.",
    ),
    "normality": (
        "distribution",
        "The outcomes have another distribution",
        "The residuals' quantiles are typically {effect} from the normal ones.",
        "See in the chart where it differs, and try a skewed or a heavy-tailed distribution.",
    ),
    "outliers": (
        "outlier",
        "{row} is far from its prediction",
        "It is {effect} standard deviations away.",
        "See whether it is an error in the data, and whether the estimates change without it.",
    ),
    **{
        kind: (
            kind,
            dependence.WORDS[kind][0].replace("errors", "residuals"),
            _BEYOND,
            advice + dependence.INFLATES,
        )
        for kind, advice in {
            "serial": "Give the model a lag, a trend or correlated errors.",
            "groups": "Give the groups a random effect, and simulate it anew.",
            "spatial": "Give the model a spatial effect, or the variable behind it.",
        }.items()
    },
}
_SHAPE = ("normality", "zeros", "dispersion", "outliers")
# What else each fault sets off, in ways that no regression of the sums can take out
_SETS_OFF = {"dispersion": (*_SHAPE, "heteroscedasticity"), "zeros": _SHAPE, "normality": _SHAPE}
_UNSPECIFIC = 0.8


def _kind(check: str) -> str:
    return check.partition(":")[0]


def _gain(table: pd.DataFrame) -> pd.Series:
    """Rank by the statistic less its mean, as for a fit. Dependence inflates all others."""
    gain = (table["statistic"] - table["df"]).round(6)
    # Of two checks that are close, the one that names a variable is of more use.
    gain[gain.index.isin(["functional_form", "heteroscedasticity"])] *= _UNSPECIFIC
    return gain.add(gain.index.isin(KINDS) * float(1 + gain.max() - gain.min()))


def _family(check: str) -> str:
    kind = _kind(check)
    return "dependence" if kind in KINDS else "mean" if _WORDS[kind][2] == _SHIFT else kind


def _explains(checked: Checked, earlier: list[str], check: str, level: float) -> bool:
    """Say whether a check is a symptom of the last of the `earlier` ones, given the others."""
    kind, _, name = earlier[-1].partition(":")
    is_same_variable = kind == "omitted" and f":{name}:" in f"{check}:"
    if _kind(check) in _SETS_OFF.get(kind, ()) or is_same_variable:
        return True
    if check == "dispersion" and _family(kind) == "mean":
        # A wrong mean adds its square to the variance, and a check sees only a part of it.
        shifts = [checked.sums[own].effect for own in earlier if _family(own) == "mean"]
        return bool(1 < checked.sums[check].effect < 1 + 3 * np.square(shifts).sum())
    if _family(kind) != _family(check):
        return False
    alike = [checked.sums[own].sums for own in earlier if _family(own) == _family(check)]
    given, own = np.hstack(alike), checked.sums[check]
    if 5 * given.shape[1] > len(given):
        return False
    # The observed data set would pull the regression towards itself.
    left = distances(net_of(own.sums, given, fitted=np.s_[1:]), own.upwards)
    return left is None or bool(left.tail[0] > level)


def _are_added(checked: Checked) -> bool:
    """Say whether zeros were added. That widens the residuals too, but skews them to the left."""
    statistic, shape = checked.table["statistic"].fillna(0), checked.sums.get("normality")
    is_strong = 2 * statistic["zeros"] > statistic["dispersion"]
    return bool(shape and shape.sums[0, 0] < 0 and is_strong and checked.sums["zeros"].effect > 1)


def findings(
    source: Predictive,
    checked: Checked,
    variables: Mapping[str, pd.Series],
    neighbours: Dependence,
    alpha: float,
) -> tuple[Finding, ...]:
    """Return a finding for each failed check, unless it is a symptom of a stronger one."""
    table, symptoms = checked.table, dict[str, list[str]]()
    failed = _gain(table)[table["adjusted_pvalue"] <= alpha]
    if "zeros" in failed.index and _are_added(checked):
        failed["zeros"] = failed[failed.index.isin(_SHAPE)].max() + 1e-3
    for check in failed.sort_values(ascending=False, kind="stable").index:
        names, level = list(symptoms), alpha / len(checked.sums)
        causes = (n for j, n in enumerate(names, 1) if _explains(checked, names[:j], check, level))
        if cause := next(causes, None):
            symptoms[cause].append(check)
        else:
            symptoms[check] = []
    return tuple(
        replace(_finding(source, checked, name, variables, neighbours), symptoms=tuple(others))
        for name, others in symptoms.items()
    )


def _concerned(check: str, variables: Mapping[str, pd.Series]) -> list[str]:
    """Return the variables in a check's name. Of two, the better axis comes first."""
    kind, _, rest = check.partition(":")
    if kind != "interaction":
        return [rest] * bool(rest)
    pair = next([a, b] for a in variables for b in variables if rest == f"{a}:{b}")
    is_wide = {n: is_factor(variables[n]) and variables[n].nunique() > 6 for n in pair}
    return sorted(pair, key=lambda name: (not is_wide[name], -min(variables[name].nunique(), 11)))


def _finding(
    source: Predictive,
    checked: Checked,
    check: str,
    variables: Mapping[str, pd.Series],
    neighbours: Dependence,
) -> Finding:
    row, kind, rows = checked.table.loc[check].to_dict(), _kind(check), source.sample.rows
    effect, names, zeros = float(row["effect"]), _concerned(check, variables), source.pool.is_low
    far = rows.name(checked.far_row)
    words = {
        "effect": number(abs(effect), 2),
        "names": " and ".join(names) or "the prediction",
        "level": "low" if checked.sums[check].sums[0, :1].sum() > 0 else "high",
        "more": "more" if effect > 1 else "less",
        "many": "more" if effect > 1 else "fewer",
        "side": "above" if effect > 0 else "below",
        "zeros": f"{zeros[:, 0].sum():,}",
        "expected": f"{zeros[:, 1:].sum() / source.draws:,.0f}",
        "row": far[0].upper() + far[1:],
    }
    cause, *texts = _WORDS[kind]
    title, size, advice = (text.format(**words) for text in texts)
    is_ratio = kind in ("dispersion", "zeros", "heteroscedasticity")
    small = is_near_one(effect) if is_ratio else abs(effect) < SMALL_SHIFT
    axes = [variables[name].rename(name) for name in names]
    # Only one series shows its runs against the time.
    time = neighbours.time if neighbours.group is None else None
    if (spec := {"serial": time, "groups": neighbours.group}.get(kind)) is not None:
        with suppress(SimresidError):
            axes = [rows.dated(spec, kind, labels=kind == "groups")]
    return Finding(
        title,
        size,
        advice,
        check,
        float(row["adjusted_pvalue"]),
        bool(small),
        cause=cause,
        variables=tuple(names),
        rows=tuple(rows.index[[checked.far_row]].tolist()) if kind == "outliers" else (),
        fits=(source,),
        candidate=tuple(axes),
    )
