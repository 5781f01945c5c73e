"""A system whose mean, and perhaps covariance, are the user's own functions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.common import size_limits
from simresid.common.docstrings import shares
from simresid.data.design.design import require_finite
from simresid.data.equations.system import assemble_outcomes
from simresid.data.functions import Caller, UserFunction, starting_values
from simresid.errors import OptionError
from simresid.estimation.design.parameters import Parameter, Parameters
from simresid.estimation.quasi_ml.nonlinear_system import NonlinearSystemMean, tuned_system
from simresid.estimation.quasi_ml.procedures import Procedures
from simresid.estimation.quasi_ml.structures import Structure
from simresid.estimation.quasi_ml.system import System, SystemMoment
from simresid.estimation.quasi_ml.user_parts import UserCovariance, UserMean
from simresid.estimation.specification import Specification
from simresid.models.keywords import constructor
from simresid.models.parameters import EVERY_MODEL, SYSTEMS
from simresid.models.sur import covariance_facts, outcome_matrix, sandwich_sampling
from simresid.numerics.arrays import Array
from simresid.results.fits.system_fit import SystemDescription, SystemFit


def _callers(
    role: str, function: Any, derivative: Any, names: tuple[str, ...], option: str
) -> tuple[Caller, Caller | None]:
    readable = f"the parameters named in {option}, and the columns on the right of the formula"
    derivative_caller = (
        None if derivative is None else Caller(derivative, names, f"{role}_derivative", readable)
    )
    return Caller(function, names, role, readable), derivative_caller


def _joined(
    names: tuple[str, ...], values: Array, covariance_start: Any
) -> tuple[tuple[str, ...], dict[str, float]]:
    """Return the names of the covariance's parameters, and the start of all parameters."""
    start = dict(zip(names, values, strict=True))
    covariance_names, covariance_values = starting_values(covariance_start, "covariance_start")
    for name, value in zip(covariance_names, covariance_values, strict=True):
        if start.setdefault(name, value) != value:
            raise OptionError(f"{name!r} is shared, but has two different starting values.")
    return covariance_names, start


@constructor
@shares(EVERY_MODEL, SYSTEMS)
def quasi_ml(
    formula: str,
    data: Any,
    *,
    mean: UserFunction,
    start: Mapping[str, float],
    covariance: UserFunction | str = "unrestricted",
    covariance_start: Mapping[str, float] | None = None,
    mean_derivative: UserFunction | None = None,
    covariance_derivative: UserFunction | None = None,
    method: str = "joint",
    freq_weights: Any = None,
    sampling_weights: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    maxiter: int = 200,
) -> SystemFit:
    """Fit ``Y = f(X, γ) + ε`` with ``Var(ε) = Ω(X, ω)`` by Gaussian quasi-maximum likelihood.

    Parameters
    ----------
    formula
        The outcomes on the left, and on the right the columns that your functions read, as in
        ``"y1 + y2 ~ x + z"``. Each equation is named after its outcome.
    mean
        A function ``mean(parameters, data)`` of a dict of parameters and a DataFrame of the columns
        on the right of `formula`. It returns the mean of each outcome in each row: a list of
        columns, a dict of columns by the name of the outcome, or a matrix with a column for each
        outcome.
    start
        The starting values of the parameters of `mean`, as a dict whose keys name those parameters.
    covariance
        The covariance matrix of a row's errors, as a name or a function. ``"unrestricted"``, the
        default, has a σ for each equation and a correlation for each pair. ``"diagonal"`` has no
        correlations. ``"equicorrelated"`` has one σ and one correlation ρ. ``"ar1"`` has one σ, and
        the correlation ``ρ^k`` between outcomes that are ``k`` places apart. A function
        ``covariance(parameters, data)`` returns one matrix for all rows, an array of one matrix for
        each row, or nested lists whose entries are numbers or columns.
    covariance_start
        The starting values of the parameters of a `covariance` function, as a dict whose keys name
        those parameters. Give it only with such a function. A parameter that is also in `start` is
        shared by the mean and the covariance, and must have the same starting value in both. Shared
        parameters need ``method="joint"``.
    mean_derivative
        A function with the arguments of `mean` that returns a dict with the derivative of the mean
        in each parameter, each shaped like the mean. It is checked against numerical derivatives.
        By default the derivatives are numerical.
    covariance_derivative
        A function with the arguments of a `covariance` function that returns a dict with the
        derivative of the covariance in each parameter, each shaped like the covariance. It is
        checked against numerical derivatives. By default such a function's derivatives are
        numerical.

    Returns
    -------
    SystemFit
        The fitted system, with sandwich standard errors and tests that do not assume normality.

    See Also
    --------
    sur : A system of linear equations, written as formulas.
    two_stage : A likelihood of your own with two factors.

    Notes
    -----
    With ``r = Y − f(X, γ)`` a row's vector of residuals, the default estimator maximises the sum
    over the rows of the Gaussian log-likelihood:

        −(log det Ω + r'Ω⁻¹r) / 2.

    The estimates are consistent if the mean and the covariance are correctly specified, whatever
    the distribution of the errors. That needs every outcome to be fully observed: it does not
    extend to censored or binary outcomes with a latent mean.

    The standard errors ``bse`` always come from the sandwich estimator, which is clustered if
    `cluster` is given. ``naive_bse`` holds those that assume normal errors and a correct
    covariance.

    References
    ----------
    MaCurdy, T. E. (1981). *Asymptotic Properties of Quasi-Maximum Likelihood Estimators and Test
    Statistics*. NBER Technical Paper 14.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> def mean(b, data):
    ...     return [b["wife"] + b["city"] * data["city"], b["husband"] + b["city"] * data["city"]]
    >>> start = {"wife": 12, "husband": 12, "city": 0}
    >>> fit = sr.quasi_ml("educ + huseduc ~ city", data, mean=mean, start=start)
    >>> round(float(fit.params["city"]), 2)
    0.9
    """
    return cast(SystemFit, Specification(quasi_ml, _fit, locals()).fit())


def _fit(specification: Specification) -> SystemFit:
    covariance, covariance_start = specification["covariance"], specification["covariance_start"]
    samples = assemble_outcomes(
        specification["formula"],
        specification["data"],
        specification.auxiliary,
        specification.excluded,
    )
    rows, design, equations = samples[0].rows, samples[0].design, tuple(s.name for s in samples)
    table, outcomes = rows.columns(design.variables, design.factors), outcome_matrix(samples)
    sampling = sandwich_sampling(samples[0], specification)
    names, values = starting_values(specification.solver.start, "start")
    facts = covariance_facts(specification)
    curve = UserMean(
        *_callers("mean", specification.mean, specification["mean_derivative"], names, "start"),
        table,
        equations,
        values,
    )
    require_finite(
        curve.value(values), [f"The mean of {name} at the start" for name in equations], rows
    )
    declared = [Parameter("", name, "coefficient") for name in names]
    covariance_model: SystemMoment
    if isinstance(covariance, str):
        if covariance_start is not None or specification["covariance_derivative"] is not None:
            raise OptionError(
                "covariance_start and covariance_derivative go with a covariance function."
            )
        covariance_model = structure = Structure.named(covariance, equations)
        declared += [
            Parameter("", parameter.label, parameter.role) for parameter in structure.parameters
        ]
        theta = np.append(values, np.ones(len(declared) - len(names)))
        places = np.arange(len(names), len(declared))
    else:
        covariance_names, all_starts = _joined(names, values, covariance_start)
        declared += [Parameter("", name, "scale") for name in covariance_names if name not in names]
        theta = np.array(list(all_starts.values()))
        places = np.array([list(all_starts).index(name) for name in covariance_names])
        calls = _callers(
            "covariance",
            covariance,
            specification["covariance_derivative"],
            covariance_names,
            "covariance_start",
        )
        covariance_model = UserCovariance(*calls, table, equations, theta[places])
    parameters = Parameters(tuple(declared), np.eye(len(declared), len(declared) + 1))
    size_limits.require_design(
        outcomes.size * len(covariance_model.value(theta[places])[0]), len(declared)
    )
    system = System(
        outcomes, sampling.weights, curve, covariance_model, np.arange(len(names)), places
    )
    solver = Procedures(system, parameters.labels, equations, rows, specification.solver.maxiter)
    if isinstance(covariance_model, UserCovariance):
        solver.require_covariance(theta)
    # The second round takes its differences over steps that suit the estimate.
    for _ in range(2):
        system = tuned_system(system, theta)
        solution = replace(solver, system=system).run(specification["method"], theta)
        theta = solution.theta
    curves = NonlinearSystemMean(cast(UserMean, system.mean), samples)
    description = SystemDescription(
        "quasi_ml",
        "System",
        facts,
        samples,
        parameters,
        curves.of_rows,
        curves.terms,
        curves.designs,
    )
    return SystemFit(description, solution, sampling, specification)
