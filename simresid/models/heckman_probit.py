"""The probit with sample selection: a binary outcome is seen only in the selected rows."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from simresid.data.outcome import binary, events_by_equation, other_level
from simresid.data.selected import assemble_selected, exclusion_notes, unused_notes
from simresid.errors import warn
from simresid.estimation.peaks import highest_peak
from simresid.estimation.problem import Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.selection import with_stand_ins
from simresid.estimation.specification import Specification
from simresid.estimation.starts import probit_start, selected_probit_start
from simresid.likelihoods.heckman_probit import HeckmanProbit, PartlyKnownHeckmanProbit
from simresid.results.fit import Fit


def heckman_probit(
    outcome: str,
    selection: str,
    data: Any,
    *,
    event: Any = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit a probit with sample selection by full maximum likelihood.

    The result is the highest proper peak over the correlation, and its notes name any other.

    Parameters
    ----------
    outcome, selection
        The two formulas; the equations have these names. The outcome and its regressors may be
        missing where the row was not selected.
    event
        The level of the selection variable that means "selected", as for `heckman`; or a dict of
        levels by the name of the equation.
    data, offset, cov_type, params, maxiter, separation
        As for `heckman`.
    freq_weights, sampling_weights, cluster, strata
        As for `probit`.

    Returns
    -------
    Fit
        The estimates of both equations, and their correlation ``rho``.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz().assign(fulltime=lambda rows: rows["hours"] > 1500)
    >>> fit = sr.heckman_probit(
    ...     "fulltime ~ educ + exper + age", "inlf ~ educ + exper + age + kidslt6 + nwifeinc", data
    ... )
    >>> round(fit.rho, 2)
    -0.61
    """
    return cast(Fit, Specification(heckman_probit, _fit, locals()).fit())


def _fit(specification: Specification) -> Fit:
    event, names = specification["event"], ["outcome", "selection"]
    own, choice = events_by_equation(
        event if isinstance(event, Mapping) else {"selection": event}, names
    )
    given = specification["outcome"], specification["selection"], specification["data"]
    equations = assemble_selected(*given, specification.auxiliary, choice, specification.excluded)
    (first, _), (second, _) = equations
    selected, level = binary(second.outcome, choice)
    happened, seen = np.zeros(len(selected), bool), first.outcome[selected]
    happened[selected], label = binary(seen, own)
    labels = f"{seen.name} = {other_level(seen, label)}", f"{seen.name} = {label}"
    kind = HeckmanProbit if first.unknown is None else PartlyKnownHeckmanProbit
    problem = Problem.of(kind(2.0 * happened - 1, selected, labels), equations, specification)
    for doubt in (doubts := exclusion_notes(first, second)):
        warn(doubt)
    slopes = probit_start(problem, 1, selected)
    problem = with_stand_ins(problem, [matrix for _, matrix in equations], selected, slopes)
    start = np.concatenate([selected_probit_start(problem, happened, selected), slopes, [0.0]])
    facts = {
        "Selected": f"{second.outcome.name} = {level} in {problem.count(selected)} observations",
        "Event": f"{labels[1]} in {problem.count(happened)} of those",
    }
    problem = problem.noting(*unused_notes(first, selected), *doubts)
    return Fit.of(*highest_peak(problem, start), facts)
