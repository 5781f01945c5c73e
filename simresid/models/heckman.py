"""Heckman's selection model: the outcome is seen only where a second latent value is positive."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.data import piles
from simresid.data.columns import numbers
from simresid.data.design import require_finite
from simresid.data.options import counted
from simresid.data.outcome import binary
from simresid.data.sample import Sample
from simresid.data.selected import assemble_selected
from simresid.errors import warn
from simresid.estimation import identification
from simresid.estimation.peaks import highest_peak
from simresid.estimation.problem import Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.estimation.starts import heckman_start, probit_start
from simresid.likelihoods.heckman import Heckman, PartlyKnownHeckman
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Mask
from simresid.results.fit import Fit


def heckman(
    outcome: str,
    selection: str,
    data: Any,
    *,
    event: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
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
    data, freq_weights, cluster, cov_type, params, maxiter, separation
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
    y, notes = _seen_outcome(first, selected)
    model = (Heckman if first.unknown is None else PartlyKnownHeckman)(y, selected)
    problem, names = Problem.of(model, equations, specification), first.design.names
    weights = problem.regression.weights
    identification.full_rank_factor(
        matrix[selected], names, len(names) + 1, float(weights @ selected)
    )
    doubts = _doubts(first, second, y[selected], weights[selected])
    for doubt in doubts:
        warn(doubt)
    choice = probit_start(problem, 1, selected)
    if first.unknown is not None:
        # With the Mills ratio as their weights, the stand-ins are unrelated to the selection's
        # errors in the whole sample, as the regression on draws needs its regressors to be.
        mills = normal.upper_tail(-problem.regression.equations[1].index(choice))[1]
        first = replace(first, stand_in=mills * selected)
        problem = Problem.of(model, [(first, first.filled(matrix)), equations[1]], specification)
    facts = {
        "Selected": f"{second.outcome.name} = {level} in {problem.count(selected)} observations"
    }
    start = heckman_start(problem, y, selected, choice)
    problem, estimate = highest_peak(problem.noting(*notes, *doubts), start)
    return Fit.of(problem, estimate, facts)


def _doubts(outcome: Sample, selection: Sample, seen: Array, weights: Array) -> list[str]:
    """Say why the model may not suit the data."""
    name = str(outcome.outcome.name)
    doubts = piles.pile_notes(seen, weights, name)
    if piles.is_binary(seen):
        doubts.append(
            f"The outcome {name!r} is binary, but this model takes it for continuous with normal "
            "errors, so the estimates are inconsistent. The right model is a probit with sample "
            "selection (the Heckman probit, Stata's heckprobit), which simresid does not fit."
        )
    own, other = (s.rows.spelled(s.design.variables) for s in (outcome, selection))
    if set(other) <= set(own):
        doubts.append(
            "There is no exclusion restriction: every variable in the selection equation is in the "
            "outcome equation too. The estimates then rest on normality alone."
        )
    return doubts


def _seen_outcome(sample: Sample, selected: Mask) -> tuple[Array, list[str]]:
    name = str(sample.outcome.name)
    y = numbers(sample.outcome, name)
    require_finite(np.where(selected, y, 0.0)[:, None], [name], sample.rows)
    unused = int(np.isfinite(y[~selected]).sum())
    note = (
        f"{name} has values in {counted(unused, 'row')} that were not selected. They are not used."
    )
    return np.where(selected, y, 0.0), [note] if unused else []
