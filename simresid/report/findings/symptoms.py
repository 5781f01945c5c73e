"""Findings from the table of checks alone, where no repair was fitted."""

import math
from collections.abc import Mapping
from dataclasses import replace

from simresid.likelihoods.traits import Traits
from simresid.repairs.state import SearchState
from simresid.report.findings.finding import Finding, in_equation
from simresid.results.checks.catalogue import kinds_for
from simresid.results.checks.kind import CheckId, CheckKind, CheckRow, Failure
from simresid.results.checks.kinds.mean import FUNCTIONAL_FORM, is_confounded
from simresid.results.checks.kinds.shape import NORMALITY


def findings(state: SearchState, alpha: float) -> tuple[Finding, ...]:
    """Return the findings of each equation's checks, worst first.

    They are ranked by the statistic less its mean under the model, which estimates twice the
    log-likelihood that a repair would gain, and so puts all kinds of fault on one scale. Where
    the estimates do not need normal errors, findings on their distribution come last. Dependence
    comes first, since it inflates the others. A model of the mean with robust errors has no
    finding on its spread or shape.
    """
    rows, views = state.checks.rows, {part.name: part.view for part in state.parts}

    def gain(check: CheckId) -> float:
        if math.isnan((row := rows[check]).df):  # The statistic is the largest of many deviates.
            return round(row.statistic**2 - 2 * math.log(state.view.nobs), 6)
        return row.excess

    groups: dict[CheckId, list[CheckId]] = {}
    failing = state.failing(alpha)
    failed = [check for check in rows if check in failing]
    if state.scope == "all" and state.needs_only_mean:
        failed = [check for check in failed if not check.kind.is_of_errors]
    for check in sorted(failed, key=lambda check: -gain(check)):
        view = views.get(check.equation, state.view)
        groups.setdefault(_heading(check, rows, view.traits), []).append(check)
    # Two equations that share an outcome share its outliers, which count once.
    distinct: dict[tuple[float, str], Finding] = {}
    for heading, checks in groups.items():
        view = views.get(heading.equation, state.view)
        failure = Failure(checks, rows, view, state.fit.record.specification)
        finding = replace(described(heading.kind, failure), fits=(state.fit,))
        distinct.setdefault((gain(checks[0]), finding.check), finding)
    needs_shape = state.view.traits.assumes_distribution

    def urgency(finding: Finding) -> tuple[bool, bool]:
        is_harmless = not needs_shape and finding.identifier.kind.concerns == "shape"
        return not finding.comes_first, is_harmless

    return tuple(sorted(distinct.values(), key=urgency))


def _heading(check: CheckId, rows: Mapping[CheckId, CheckRow], traits: Traits) -> CheckId:
    """Return the check under which a failed one is reported."""
    kind = check.kind
    if kind.reported_with:
        kind = kinds_for(traits)[kind.reported_with]
    if kind == NORMALITY and is_confounded(rows, check.equation):
        kind = FUNCTIONAL_FORM
    return CheckId(kind, () if kind.joins_variables else check.variables, check.equation)


def described(kind: CheckKind, failure: Failure) -> Finding:
    """Return the finding on some failed checks, in the words of the kind that they come under."""
    if kind.words is None:
        raise TypeError(f"{kind} can fail after a fit, and so needs words.")
    (title, size, advice, is_small), worst = kind.words(failure), failure.checks[0]
    return Finding(
        in_equation(title, worst.equation),
        size + " That is small, and may not matter for your question." * is_small,
        advice,
        worst.name,
        failure.rows[worst].adjusted_pvalue,
        is_small,
        worst.equation or None,
        kind.cause,
        failure.variables,
        identifier=worst,
        comes_first=kind.concerns == "dependence",
        picture=kind.picture,
    )
