"""Heckman's selection model: the outcome is seen only where a second latent value is positive."""

from typing import Any, cast

import numpy as np

from simresid.data import piles
from simresid.data.columns import numbers
from simresid.data.design import require_finite
from simresid.data.outcome import binary
from simresid.data.selected import assemble_selected, exclusion_notes, unused_notes
from simresid.errors import warn
from simresid.estimation import identification
from simresid.estimation.peaks import highest_peak
from simresid.estimation.problem import Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.selection import with_stand_ins
from simresid.estimation.specification import Specification
from simresid.estimation.starts import control_function_start, probit_start
from simresid.likelihoods.heckman import Heckman, PartlyKnownHeckman
from simresid.results.fit import Fit


def heckman(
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
    """Fit Heckman's selection model by full maximum likelihood.

    The result is the highest proper peak over the correlation, and its notes name any other.

    Parameters
    ----------
    outcome, selection
        The two formulas; the equations have these names. The outcome and its regressors may be
        missing where the row was not selected.
    event
        The level of the selection variable that means "selected", as for `probit`.
    offset
        A dict of offsets by the name of the equation.
    data, freq_weights, sampling_weights, cluster, strata, cov_type, params, maxiter, separation
        As for `probit`. In `params`, write ``"outcome.educ"``, ``"outcome.sigma"`` and ``"rho"``.

    Returns
    -------
    Fit
        The estimates of both equations, and their correlation ``rho``.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.heckman("lwage ~ educ", "inlf ~ educ + age + kidslt6", data)
    >>> fit.equation("outcome").params.round(2).to_dict()
    {'Intercept': 0.65, 'educ': 0.07, 'sigma': 0.8}
    """
    return cast(Fit, Specification(heckman, _fit, locals()).fit())


def _fit(specification: Specification) -> Fit:
    outcome, selection, data, event = (
        specification[name] for name in ("outcome", "selection", "data", "event")
    )
    equations = assemble_selected(
        outcome, selection, data, specification.auxiliary, event, specification.excluded
    )
    (first, matrix), (second, _) = equations
    selected, level = binary(second.outcome, event)
    name = str(first.outcome.name)
    y = np.where(selected, numbers(first.outcome, name), 0.0)
    require_finite(y[:, None], [name], first.rows)
    model = (Heckman if first.unknown is None else PartlyKnownHeckman)(y, selected)
    problem, names = Problem.of(model, equations, specification), first.design.names
    weights = problem.regression.weights
    identification.full_rank_factor(
        matrix[selected], names, len(names) + 1, float(weights @ selected)
    )
    doubts = piles.pile_notes(y[selected], weights[selected], name)
    if piles.is_binary(y[selected]):
        doubts.append(
            f"The outcome {name!r} is binary, but this model takes it for continuous with normal "
            "errors, so the estimates are inconsistent. The right model is the probit with sample "
            "selection, heckman_probit."
        )
    for doubt in (doubts := doubts + exclusion_notes(first, second)):
        warn(doubt)
    choice = probit_start(problem, 1, selected)
    problem = with_stand_ins(problem, [own for _, own in equations], selected, choice)
    facts = {
        "Selected": f"{second.outcome.name} = {level} in {problem.count(selected)} observations"
    }
    start = control_function_start(problem, y, selected, choice, selected)
    problem = problem.noting(*unused_notes(first, selected), *doubts)
    return Fit.of(*highest_peak(problem, start), facts)
