"""Seemingly unrelated regressions: linear equations from formulas."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.common.docstrings import shares
from simresid.data.design.design import require_finite
from simresid.data.equation_data import EquationData
from simresid.data.outcomes import piles
from simresid.data.table.columns import numbers
from simresid.errors import OptionError
from simresid.estimation.design.parameters import JOINT, Parameter, Parameters
from simresid.estimation.quasi_ml.linear_mean import linear_mean
from simresid.estimation.quasi_ml.procedures import Procedures
from simresid.estimation.quasi_ml.structures import Structure
from simresid.estimation.quasi_ml.system import System
from simresid.estimation.sampling.survey import sampling_of
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.estimation.specification import Specification
from simresid.models.keywords import constructor
from simresid.models.parameters import EVERY_MODEL, SYSTEMS
from simresid.numerics.arrays import Array
from simresid.results.fits.system_fit import SystemDescription, SystemFit
from simresid.results.inference import hypotheses


def outcome_matrix(samples: Sequence[EquationData]) -> Array:
    """Return the outcomes side by side, as finite numbers."""
    names = [str(sample.outcome.name) for sample in samples]
    matrix = np.column_stack(
        [numbers(sample.outcome, name) for sample, name in zip(samples, names, strict=True)]
    )
    require_finite(matrix, names, samples[0].rows)
    return matrix


def sandwich_sampling(sample: EquationData, specification: Specification) -> SurveyDesign:
    """Return the weights and clusters of a system, whose covariance is always a sandwich."""
    cov_type = "cluster" if "cluster" in sample.auxiliary else "robust"
    return sampling_of(sample.rows, sample.auxiliary, specification.changed(cov_type=cov_type))


def covariance_facts(specification: Specification) -> dict[str, str]:
    """Return the summary's line on the error covariance, refusing one that the method ignores."""
    covariance = specification["covariance"]
    if specification["method"] != "least_squares":
        return {"Errors": covariance if isinstance(covariance, str) else "your own covariance"}
    if covariance != "unrestricted":
        raise OptionError("method='least_squares' uses no model of the covariance. Leave that out.")
    return {}


@constructor
@shares(EVERY_MODEL, SYSTEMS)
def sur(
    formulas: Mapping[str, str] | Sequence[str],
    data: Any,
    *,
    covariance: str = "unrestricted",
    restrictions: str | Sequence[str] | None = None,
    method: str = "joint",
    freq_weights: Any = None,
    sampling_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    maxiter: int = 200,
) -> SystemFit:
    """Fit seemingly unrelated regressions, with inference that does not need normal errors.

    Parameters
    ----------
    formulas
        The linear equations: a dict of formulas by the name of the equation, or a list of formulas,
        whose equations are named after their outcomes. A formula is run as Python code, so use none
        from a source that you do not trust.
    covariance
        The structure of the covariance matrix of a row's errors. ``"unrestricted"``, the default,
        has a σ for each equation and a correlation for each pair. ``"diagonal"`` has no
        correlations. ``"equicorrelated"`` has one σ and one correlation ρ, as with error
        components. ``"ar1"`` has one σ, and the correlation ``ρ^k`` between equations that are
        ``k`` places apart in `formulas`.
    restrictions
        Linear restrictions to impose on the coefficients, as one equation or a list of them. A
        coefficient is named ``equation.term``, as in ``"earn.educ = bens.educ"``. By default there
        are none.

    Returns
    -------
    SystemFit
        The fitted system, with sandwich standard errors and tests that do not assume normality.

    See Also
    --------
    quasi_ml : A system whose mean or covariance is a function of your own.
    linear : A single linear equation.

    Notes
    -----
    Every outcome is observed in every row, and the errors of one row may be correlated:

        y_k = x_k'b_k + ε_k,    Var(ε) = Ω.

    The default estimator maximises the Gaussian likelihood, which is iterated SUR. The coefficients
    are effects on the outcomes' means, in their units. They are consistent if every error has mean
    zero given the regressors of all equations, whatever the errors' distribution.

    The standard errors ``bse`` always come from the sandwich estimator, which is clustered if
    `cluster` is given. ``naive_bse`` holds those that assume normal errors and a correct
    covariance.

    References
    ----------
    Zellner, A. (1962). "An Efficient Method of Estimating Seemingly Unrelated Regressions and Tests
    for Aggregation Bias". *Journal of the American Statistical Association* 57, 348–368.

    MaCurdy, T. E. (1981). *Asymptotic Properties of Quasi-Maximum Likelihood Estimators and Test
    Statistics*. NBER Technical Paper 14.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.sur({"wife": "educ ~ city", "husband": "huseduc ~ city"}, data)
    >>> round(fit.rho, 2)
    0.6
    """
    return cast(SystemFit, Specification(sur, _fit, locals()).fit())


def _fit(specification: Specification) -> SystemFit:
    formulas, restrictions = specification["formulas"], specification["restrictions"]
    if isinstance(formulas, str) or not isinstance(formulas, Mapping | Sequence) or not formulas:
        raise OptionError("Give the equations as a dict such as {'earn': 'hrearn ~ educ', ...}.")
    texts, equation_names = (
        (list(formulas.values()), list(map(str, formulas)))
        if isinstance(formulas, Mapping)
        else (formulas, None)
    )
    if equation_names is not None and "" in equation_names:
        raise OptionError("An equation's name cannot be empty.")
    equations = specification.assemble_system(texts, equation_names)
    outcomes = outcome_matrix([sample for sample, _ in equations])
    notes = [
        n for (s, _), y in zip(equations, outcomes.T, strict=True) for n in piles.of_linear(s, y)
    ]
    samples = [sample.noting(*notes) for sample, _ in equations]
    names = [sample.name for sample in samples]
    sampling = sandwich_sampling(samples[0], specification)
    structure = Structure.named(specification["covariance"], names)
    facts = covariance_facts(specification)
    slopes = [
        Parameter(sample.name, name, "coefficient")
        for sample in samples
        for name in sample.design.names
    ]
    labels = [parameter.label for parameter in slopes]
    imposed = (
        None if restrictions is None else hypotheses.linear(restrictions, pd.Index(labels))[:2]
    )
    mean = linear_mean(equations, labels, imposed, sampling.nobs)
    size, count = mean.design.shape[2], len(structure.parameters)
    places = np.arange(size + count)
    system = System(outcomes, sampling.weights, mean, structure, places[:size], places[size:])
    labels = ["the coefficients"] * size + [parameter.label for parameter in structure.parameters]
    solution = Procedures(system, labels, names, samples[0].rows, specification.solver.maxiter).run(
        specification["method"], np.zeros(size + count)
    )
    transform = np.vstack(
        [
            np.insert(mean.coefficients, [size] * count, 0.0, axis=1),
            np.eye(count, size + count + 1, size),
        ]
    )
    declared = [*slopes, *structure.parameters]
    order = np.argsort(
        [[*names, JOINT].index(parameter.equation) for parameter in declared], kind="stable"
    )
    if restrictions is not None:
        facts["Restrictions"] = (
            restrictions if isinstance(restrictions, str) else ", ".join(restrictions)
        )
    parameters = Parameters(tuple(declared[j] for j in order), transform[order])
    description = SystemDescription(
        "sur",
        "SUR",
        facts,
        samples,
        parameters,
        mean.of_rows,
        mean.terms,
        [s.design for s in samples],
    )
    return SystemFit(description, solution, sampling, specification)
