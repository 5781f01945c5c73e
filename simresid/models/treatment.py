"""A continuous outcome with an endogenous dummy, whose own equation is a probit."""

from typing import Any, cast

import numpy as np

from simresid.common.docstrings import shares
from simresid.data.design.design import require_finite
from simresid.data.equations.treated import assemble_treated
from simresid.data.outcomes import piles
from simresid.data.outcomes.categories import binary
from simresid.data.table.columns import numbers
from simresid.errors import DataError, warn
from simresid.estimation.problem import Problem
from simresid.estimation.procedures.peaks import highest_peak
from simresid.estimation.procedures.selection import with_treatment
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.solving.starts import control_function_start, probit_start
from simresid.estimation.specification import Specification
from simresid.likelihoods.joint.treatment import Treatment
from simresid.models.keywords import constructor
from simresid.models.parameters import EVERY_MODEL, LIKELIHOOD, SEVERAL_EQUATIONS
from simresid.results.fits.treatment_fit import TreatmentFit


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, SEVERAL_EQUATIONS)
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
    subpopulation: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> TreatmentFit:
    """Fit a linear outcome and a probit for its endogenous treatment by full maximum likelihood.

    Parameters
    ----------
    outcome
        The formula of the continuous outcome, such as ``"wage ~ union + educ"``, which is named
        ``"outcome"`` in the results. The treatment must be one of its regressors. Write any
        interactions with the treatment in the formula, so that they change with it.
    selection
        The formula of the probit for the treatment, such as ``"union ~ educ + south"``, which is
        named ``"selection"`` in the results. Its dependent variable must be a binary column of
        `data`. It should have a regressor that `outcome` lacks (an exclusion restriction);
        otherwise the estimates rest on normality alone, and the fit warns.
    event
        The value of the treatment variable that means "treated". By default it is the larger
        number, True, the last category, or the label that sorts last.

    Returns
    -------
    TreatmentFit
        The fitted model, with the estimates of both equations, their errors' correlation ``rho``,
        and the method ``treatment_effects``.

    See Also
    --------
    bivariate_probit : An endogenous treatment with a binary outcome.
    iv_linear : Two-stage least squares, which does not need normal errors.
    heckman : An outcome that is observed only in selected rows.

    Notes
    -----
    The outcome is observed in every row, and depends on a binary treatment ``d``:

        y = x'b + δd + σe,    d = 1 if z'g + u > 0.

    The errors ``e`` and ``u`` are standard bivariate normal with correlation ρ, and independent of
    ``x`` and ``z``. The treatment is endogenous unless ρ is 0. Without interactions, δ is the
    average treatment effect, in the units of the outcome. `TreatmentFit.treatment_effects` gives
    the average effect over all rows and over the treated. Predictions and marginal effects set the
    treatment from outside. The estimates are in general inconsistent if the errors are not jointly
    normal, or if σ or ρ differs between the treated and the untreated.

    The likelihood can have several local maxima in ρ. The fit returns the highest one that it finds
    strictly between −1 and 1, and its notes list any others. If there is none, it returns the
    estimates at the boundary, with a warning.

    References
    ----------
    Heckman, J. J. (1978). "Dummy Endogenous Variables in a Simultaneous Equation System".
    *Econometrica* 46, 931–959.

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
    treated, level = binary(second.outcome, specification["event"])
    y = numbers(first.outcome, name)
    require_finite(y[:, None], [name], first.rows)
    likelihood = Treatment(y, treated, f"{dummy} = {level}")
    problem = with_treatment(Problem.of(likelihood, equations, specification), matrix, 1, treated)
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
    facts = {"Treated": f"{likelihood.label} in {problem.count(treated)} observations"}
    return TreatmentFit.of(*highest_peak(problem.noting(*doubts), start), facts)
