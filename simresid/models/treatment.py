"""A continuous outcome with an endogenous dummy, whose own equation is a probit."""

from typing import Any, cast

import numpy as np

from simresid.data import piles
from simresid.data.columns import numbers
from simresid.data.design import require_finite
from simresid.data.outcome import binary
from simresid.data.treated import assemble_treated
from simresid.errors import DataError, warn
from simresid.estimation.peaks import highest_peak
from simresid.estimation.problem import Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.selection import with_treatment
from simresid.estimation.specification import Specification
from simresid.estimation.starts import control_function_start, probit_start
from simresid.likelihoods.treatment import Treatment
from simresid.results.treatment_fit import TreatmentFit


def treatment(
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
) -> TreatmentFit:
    """Fit a linear outcome and a probit for its treatment, by full maximum likelihood.

    The result is the highest proper peak over the correlation, and its notes name any other.

    Parameters
    ----------
    outcome, selection
        The two formulas; the equations have these names. The outcome of `selection` is the
        treatment. It must be a term of `outcome`, and may be in interactions there.
    event
        The level that means "treated", as for `probit`.
    data, offset, cov_type, params, maxiter, separation
        As for `heckman`.
    freq_weights, sampling_weights, cluster, strata
        As for `probit`.

    Returns
    -------
    TreatmentFit
        The estimates of both equations, their correlation ``rho``, and the treatment's effects.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz().assign(college=lambda rows: 1 * (rows["educ"] > 12))
    >>> fit = sr.treatment("np.log(faminc) ~ college + age", "college ~ motheduc + fatheduc", data)
    >>> round(float(fit.treatment_effects()["estimate"]["ate"]), 1)
    0.6
    """
    return cast(TreatmentFit, Specification(treatment, _fit, locals()).fit())


def _fit(specification: Specification) -> TreatmentFit:
    names = ["outcome", "selection"]
    equations, choice = assemble_treated(
        [specification[name] for name in names],
        names,
        specification["data"],
        specification.auxiliary,
        specification.excluded,
    )
    (first, matrix), (second, _) = equations
    name, dummy = str(first.outcome.name), str(second.outcome.name)
    if choice != 1:
        raise DataError(
            f"The treatment {dummy!r} must be a column, and a regressor in {first.formula!r}. Give "
            "the outcome's formula first, and the treatment's second."
        )
    (treated, level), y = (
        binary(second.outcome, specification["event"]),
        numbers(first.outcome, name),
    )
    require_finite(y[:, None], [name], first.rows)
    model = Treatment(y, treated, f"{dummy} = {level}")
    problem = with_treatment(Problem.of(model, equations, specification), matrix, 1, treated)
    doubts = piles.pile_notes(y, problem.regression.weights, name)
    if piles.is_binary(y):
        doubts.append(
            f"The outcome {name!r} is binary, but this model takes it for continuous with normal "
            "errors, so the estimates are inconsistent. Give the same formulas to bivariate_probit."
        )
    for doubt in doubts:
        warn(doubt)
    slopes, every = probit_start(problem, 1, treated), np.ones(len(y), bool)
    start = control_function_start(problem, y, treated, slopes, every)
    facts = {"Treated": f"{model.label} in {problem.count(treated)} observations"}
    return TreatmentFit.of(*highest_peak(problem.noting(*doubts), start), facts)
