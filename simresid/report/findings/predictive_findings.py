"""The findings on a model that is known by its simulations. None has a fitted repair."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from simresid.common.formatting import number, sentence
from simresid.data.table.columns import is_factor
from simresid.diagnostics.predictive.counts import extra_zeros, zeros_carry_variance
from simresid.diagnostics.predictive.ranking import distances, net_of
from simresid.errors import SimresidError
from simresid.report.findings.finding import Finding
from simresid.results.checks.dependence import Dependence
from simresid.results.checks.kind import CheckId, CheckKind, SimulatedWords
from simresid.results.checks.kinds.counts import DISPERSION, ZEROS
from simresid.results.checks.kinds.dependence import GROUPS, SERIAL
from simresid.results.checks.kinds.mean import FUNCTIONAL_FORM, OMITTED
from simresid.results.checks.kinds.shape import NORMALITY, OUTLIERS
from simresid.results.checks.kinds.spread import HETEROSCEDASTICITY
from simresid.results.checks.predictive_checks import Checked
from simresid.results.checks.sizes import SMALL_SHIFT, is_near_one
from simresid.results.checks.standing_out import plain
from simresid.results.fits.predictive import Predictive, parts_of

_SHAPE = (NORMALITY, ZEROS, DISPERSION, OUTLIERS)
# What else each fault sets off, in ways that no regression of the sums can take out
_SETS_OFF = {DISPERSION: (*_SHAPE, HETEROSCEDASTICITY), ZEROS: _SHAPE, NORMALITY: _SHAPE}
# Of two checks that are close, the one that names a variable is of more use than these.
_UNSPECIFIC, _DISCOUNT = (CheckId(FUNCTIONAL_FORM), CheckId(HETEROSCEDASTICITY)), 0.8
# Too little variance means too few zeros, so those are the cause only if they stand out this much.
_FAR_STRONGER = 10.0
# Where the model expects hardly any zeros, overdispersion alone makes their statistic huge.
_BEYOND_CHANCE = 3.0
_TOO_NARROW = "Use a distribution that can have less variance, or else robust standard errors."
_OR_OVERFITTED = (
    " But if the model has a parameter for every few rows, such as a random effect that was not "
    "drawn anew, that alone can be the cause. Then check it on held-out rows."
)


def _family(kind: CheckKind) -> str:
    """Name the group of checks among which one can account for another."""
    return kind.concerns if kind.concerns in ("dependence", "mean") else kind.name


def _explains(checked: Checked, earlier: list[CheckId], check: CheckId, level: float) -> bool:
    """Say whether a check is a symptom of the last of the `earlier` ones, given the others."""
    last = earlier[-1]
    is_same_variable = last.kind == OMITTED and last.variables[0] in check.variables
    is_in_other_class = (check.kind, check.variables) == (last.kind, last.variables)
    if check.kind in _SETS_OFF.get(last.kind, ()) or is_same_variable or is_in_other_class:
        return True
    alike = [checked.sums[other] for other in earlier if _family(other.kind) == _family(last.kind)]
    pooled = checked.sums[check]
    if last.kind in (DISPERSION, ZEROS) and check.kind.concerns == "mean":
        ratio = checked.sums[last].effect
        # Errors so large move the pool's means, from which the index is made.
        is_tainted = check.kind == FUNCTIONAL_FORM and last.kind == DISPERSION
        return (is_tainted and ratio > len(pooled.sums)) or (ratio > 1 and pooled.robust > level)
    if check.kind == DISPERSION and last.kind.concerns == "mean":
        # A wrong mean adds its square to the variance, and a check sees only a part of it.
        return bool(1 < pooled.effect < 1 + 3 * sum(other.effect**2 for other in alike))
    controls = np.hstack([other.sums for other in alike])
    if _family(last.kind) != _family(check.kind) or 5 * controls.shape[1] > len(controls):
        return False
    # The observed data set would pull the regression towards itself.
    left = distances(net_of(pooled.sums, controls, fitted=np.s_[1:]), pooled.upwards)
    return left is None or bool(left.tail[0] > level)


def _are_added(checked: Checked) -> bool:
    """Say whether there are excess zeros, which widen the residuals and skew them to the left."""
    zeros, dispersion = (checked.table[CheckId(kind)] for kind in (ZEROS, DISPERSION))
    is_strong = 2 * zeros.statistic > np.nan_to_num(dispersion.statistic)
    shape = checked.sums.get(CheckId(NORMALITY))
    return bool(shape and shape.sums[0, 0] < 0 and is_strong and zeros.effect > 1)


def _leading_shape(
    source: Predictive, checked: Checked, gains: Mapping[CheckId, float]
) -> CheckId | None:
    """Return the check that accounts for the other failed ones of shape, whatever their size."""
    zeros, dispersion = CheckId(ZEROS), CheckId(DISPERSION)
    are_added = zeros in gains and _are_added(checked)
    if not source.are_counts or dispersion not in gains:
        return zeros if are_added else None
    if zeros not in gains:
        return dispersion
    if checked.table[zeros].effect < 1:
        return zeros if gains[zeros] > _FAR_STRONGER * gains[dispersion] else dispersion
    extra = extra_zeros(source.pool, y := source.observed.to_numpy())
    if are_added and extra > 0 and zeros_carry_variance(source.pool, y):
        return zeros
    is_rival = are_added or gains[zeros] > gains[dispersion]
    return zeros if is_rival and extra > _BEYOND_CHANCE else dispersion


def findings(
    source: Predictive,
    checked: Checked,
    variables: Mapping[str, pd.Series],
    dependence: Dependence,
    alpha: float,
) -> tuple[Finding, ...]:
    """Return a finding for each failed check, unless it is a symptom of a stronger one.

    They are ranked by the statistic less its mean, as for a fit, and dependence comes first.
    """
    gains = {
        check: row.excess * (_DISCOUNT if check.in_equation("") in _UNSPECIFIC else 1)
        for check, row in checked.table.rows.items()
        if row.adjusted_pvalue <= alpha
    }
    if leading := _leading_shape(source, checked, gains):
        gains[leading] = max(gains[check] for check in gains if check.kind in _SHAPE) + 1e-3
    symptoms, level = dict[CheckId, list[str]](), alpha / len(checked.sums)

    def rank(check: CheckId) -> tuple[bool, bool, float]:
        # Once the estimation is allowed for, a wrong mean shows in the spread and the shape too.
        is_sound = check.kind.concerns == "mean" and checked.sums[check].robust <= level
        leads = source.allows_for_estimation and is_sound
        return check.kind.concerns != "dependence", not leads, -gains[check]

    for check in sorted(gains, key=rank):
        earlier = list(symptoms)
        causes = (
            c for j, c in enumerate(earlier, 1) if _explains(checked, earlier[:j], check, level)
        )
        if cause := next(causes, None):
            symptoms[cause].append(check.label)
        else:
            symptoms[check] = []
    return tuple(
        replace(_finding(source, checked, check, variables, dependence), symptoms=tuple(others))
        for check, others in symptoms.items()
    )


def _axis_first(names: Sequence[str], variables: Mapping[str, pd.Series]) -> list[str]:
    """Order a check's variables so that the one that makes the better axis comes first."""
    is_wide = {n: is_factor(variables[n]) and variables[n].nunique() > 6 for n in names}
    return sorted(names, key=lambda name: (not is_wide[name], -min(variables[name].nunique(), 11)))


def _finding(
    source: Predictive,
    checked: Checked,
    check: CheckId,
    variables: Mapping[str, pd.Series],
    dependence: Dependence,
) -> Finding:
    kind, rows, effect = check.kind, source.sample.rows, checked.table[check].effect
    names, far_row = _axis_first(check.variables, variables), checked.far_rows[check.equation]
    part = parts_of(source)[check.equation]
    zeros, template = part.pool.is_low, cast(SimulatedWords, kind.simulated)
    words = {
        "effect": number(abs(effect), 2),
        "names": " and ".join(names) or "the prediction",
        "level": "low" if checked.sums[check].sums[0, :1].sum() > 0 else "high",
        "more": "more" if effect > 1 else "less",
        "many": "more" if effect > 1 else "fewer",
        "side": "above" if effect > 0 else "below",
        "zeros": f"{zeros[:, 0].sum():,}",
        "expected": f"{zeros[:, 1:].sum() / source.draws:,.0f}",
        "row": sentence(rows.name(far_row)),
    }
    title, size, advice = (text.format(**words) for text in template[:3])
    if kind == OUTLIERS:
        seen, mean = part.observed, part.predicted
        size = (
            f"It has {seen.name} = {plain(seen.iloc[far_row])}, where the model predicts "
            f"{number(mean.iloc[far_row], 3)}. {size}"
        )
    if kind == DISPERSION and effect < 1:
        advice = _TOO_NARROW + _OR_OVERFITTED * (not source.held_out)
    axes = [variables[name].rename(name) for name in names]
    # Only one series shows its runs against the time.
    time = dependence.time if dependence.group is None else None
    if (spec := {SERIAL: time, GROUPS: dependence.group}.get(kind)) is not None:
        with suppress(SimresidError):
            axes = [rows.dated(spec, kind.name, labels=kind == GROUPS)]
    return Finding(
        f"{title} (class {check.equation})" if check.equation else title,
        size,
        advice,
        check.name,
        checked.table[check].adjusted_pvalue,
        bool(is_near_one(effect) if template.is_ratio else abs(effect) < SMALL_SHIFT),
        equation=check.equation or None,
        cause=kind.cause,
        variables=tuple(names),
        rows=tuple(rows.index[[far_row]].tolist()) if kind == OUTLIERS else (),
        identifier=check,
        picture=template.picture,
        fits=(source,),
        candidate=tuple(axes),
    )
