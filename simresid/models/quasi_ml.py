"""A system whose mean, and perhaps covariance, are the user's own functions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.data import limits
from simresid.data.design import require_finite
from simresid.data.functions import Caller, UserFunction, starting_values
from simresid.data.system import assemble_outcomes
from simresid.errors import OptionError
from simresid.estimation.parameters import Parameter, Parameters
from simresid.estimation.quasi_ml.nonlinear_system import NonlinearSystemMean, tuned_system
from simresid.estimation.quasi_ml.procedures import Procedures
from simresid.estimation.quasi_ml.structures import Structure
from simresid.estimation.quasi_ml.system import Part, System
from simresid.estimation.quasi_ml.user_parts import UserCovariance, UserMean
from simresid.estimation.specification import Specification
from simresid.models.sur import covariance_facts, outcome_matrix, sandwich_sampling
from simresid.numerics.arrays import Array
from simresid.results.system_fit import SystemDescription, SystemFit


def _callers(
    role: str, function: Any, derivative: Any, names: tuple[str, ...], option: str
) -> tuple[Caller, Caller | None]:
    given = f"the parameters named in {option}, and the columns on the right of the formula"
    own = None if derivative is None else Caller(derivative, names, f"{role}_derivative", given)
    return Caller(function, names, role, given), own


def _joined(
    names: tuple[str, ...], values: Array, covariance_start: Any
) -> tuple[tuple[str, ...], dict[str, float]]:
    """Return the names of the covariance's parameters, and the start of all parameters."""
    start, (own, given) = (
        dict(zip(names, values, strict=True)),
        starting_values(covariance_start, "covariance_start"),
    )
    for name, value in zip(own, given, strict=True):
        if start.setdefault(name, value) != value:
            raise OptionError(f"{name!r} is shared, but has two different starting values.")
    return own, start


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
    maxiter: int = 200,
) -> SystemFit:
    """Fit ``Y = f(X, γ) + ε`` with ``Var(ε) = Ω(X, ω)`` by Gaussian quasi-maximum likelihood.

    Parameters
    ----------
    formula
        ``"y1 + y2 ~ x + z"``: the outcomes, and the columns that the functions read.
    mean, start
        ``mean(parameters, data)`` returns a column for each outcome, as a list, a dict or a matrix.
        `start` names its parameters and gives their starting values.
    covariance, covariance_start
        One of the structures of `sur`; or likewise a function, which returns a matrix, one for each
        row, or nested lists of columns. A parameter in both starts is shared.
    mean_derivative, covariance_derivative
        Optional functions that return a dict with the derivative in each parameter, shaped like the
        value. They are checked against numerical ones.
    data, method, freq_weights, sampling_weights, cluster, strata, maxiter
        As for `sur`. Shared parameters need ``"joint"``.

    Returns
    -------
    SystemFit
        The estimates, with sandwich standard errors and tests.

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
    sampling, (names, values) = (
        sandwich_sampling(samples[0], specification),
        starting_values(specification["start"], "start"),
    )
    facts = covariance_facts(specification)
    curve = UserMean(
        *_callers("mean", specification["mean"], specification["mean_derivative"], names, "start"),
        table,
        equations,
        values,
    )
    require_finite(
        curve.value(values), [f"The mean of {name} at the start" for name in equations], rows
    )
    items = [Parameter("", name, "coefficient") for name in names]
    spread: Part
    if isinstance(covariance, str):
        if covariance_start is not None or specification["covariance_derivative"] is not None:
            raise OptionError(
                "covariance_start and covariance_derivative go with a covariance function."
            )
        spread = structure = Structure.named(covariance, equations)
        items += [Parameter("", item.label, item.role) for item in structure.parameters]
        theta, places = (
            np.append(values, np.ones(len(items) - len(names))),
            np.arange(len(names), len(items)),
        )
    else:
        own, everything = _joined(names, values, covariance_start)
        items += [Parameter("", name, "scale") for name in own if name not in names]
        theta, places = (
            np.array(list(everything.values())),
            np.array([list(everything).index(name) for name in own]),
        )
        calls = _callers(
            "covariance",
            covariance,
            specification["covariance_derivative"],
            own,
            "covariance_start",
        )
        spread = UserCovariance(*calls, table, equations, theta[places])
    parameters = Parameters(tuple(items), np.eye(len(items), len(items) + 1))
    limits.require_design(outcomes.size * len(spread.value(theta[places])[0]), len(items))
    system = System(outcomes, sampling.weights, curve, spread, np.arange(len(names)), places)
    solver = Procedures(system, parameters.labels, equations, rows, specification.maxiter)
    if isinstance(spread, UserCovariance):
        solver.require_covariance(theta)
    # The second round takes its differences over steps that suit the estimate.
    for _ in range(2):
        system = tuned_system(system, theta)
        outcome = replace(solver, system=system).run(specification["method"], theta)
        theta = outcome.theta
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
    return SystemFit(description, outcome, sampling, specification)
