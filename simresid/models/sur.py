"""Seemingly unrelated regressions: linear equations from formulas."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.data import piles
from simresid.data.columns import numbers
from simresid.data.design import require_finite
from simresid.data.sample import Sample
from simresid.errors import OptionError
from simresid.estimation.parameters import JOINT, Parameter, Parameters
from simresid.estimation.quasi_ml.linear_mean import linear_mean
from simresid.estimation.quasi_ml.procedures import Procedures
from simresid.estimation.quasi_ml.structures import Structure
from simresid.estimation.quasi_ml.system import System
from simresid.estimation.sampling import Sampling
from simresid.estimation.specification import Specification
from simresid.estimation.survey import sampling_of
from simresid.numerics.arrays import Array
from simresid.results import hypotheses
from simresid.results.system_fit import SystemDescription, SystemFit


def outcome_matrix(samples: Sequence[Sample]) -> Array:
    """Return the outcomes side by side, as finite numbers."""
    names = [str(sample.outcome.name) for sample in samples]
    matrix = np.column_stack(
        [numbers(sample.outcome, name) for sample, name in zip(samples, names, strict=True)]
    )
    require_finite(matrix, names, samples[0].rows)
    return matrix


def sandwich_sampling(sample: Sample, specification: Specification) -> Sampling:
    """Return the weights and clusters of a system, whose covariance is always a sandwich."""
    cov_type = "cluster" if "cluster" in sample.auxiliary else "robust"
    return sampling_of(sample.rows, sample.auxiliary, specification.changed(cov_type=cov_type))


def covariance_facts(specification: Specification) -> dict[str, str]:
    """Name the model of the covariance, and refuse one that the method would not use."""
    covariance = specification["covariance"]
    if specification["method"] != "least_squares":
        return {"Errors": covariance if isinstance(covariance, str) else "your own covariance"}
    if covariance != "unrestricted":
        raise OptionError("method='least_squares' uses no model of the covariance. Leave that out.")
    return {}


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
    maxiter: int = 200,
) -> SystemFit:
    """Fit linear equations with correlated errors, with inference that does not need normality.

    Parameters
    ----------
    formulas
        A dict of formulas by the name of the equation, or a list, named after the outcomes.
    covariance
        ``"unrestricted"``, ``"diagonal"``, ``"equicorrelated"`` (one σ and one ρ, as with error
        components) or ``"ar1"`` (one σ, and ``ρ^lag`` in the order of the equations).
    restrictions
        Linear equations in the coefficients to impose, such as ``"earn.educ = bens.educ"``.
    method
        ``"joint"`` for everything together, which is iterated SUR; ``"gls"`` for the coefficients
        at a covariance from least-squares residuals; ``"covariance"`` for that covariance; or
        ``"least_squares"`` for the coefficients without a model of it.
    data, freq_weights, sampling_weights, cluster, strata, maxiter
        As for `probit`. A row that lacks a value for any equation is dropped from all.

    Returns
    -------
    SystemFit
        The estimates, with sandwich standard errors and tests.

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
    texts, given = (
        (list(formulas.values()), list(map(str, formulas)))
        if isinstance(formulas, Mapping)
        else (formulas, None)
    )
    if given is not None and "" in given:
        raise OptionError("An equation's name cannot be empty.")
    equations = specification.assemble_system(texts, given)
    outcomes = outcome_matrix([sample for sample, _ in equations])
    notes = [
        n for (s, _), y in zip(equations, outcomes.T, strict=True) for n in piles.of_linear(s, y)
    ]
    samples = [sample.noting(*notes) for sample, _ in equations]
    names, sampling = (
        [sample.name for sample in samples],
        sandwich_sampling(samples[0], specification),
    )
    structure = Structure.named(specification["covariance"], names)
    facts = covariance_facts(specification)
    slopes = [
        Parameter(sample.name, name, "coefficient")
        for sample in samples
        for name in sample.design.names
    ]
    labels = [item.label for item in slopes]
    imposed = (
        None if restrictions is None else hypotheses.linear(restrictions, pd.Index(labels))[:2]
    )
    mean = linear_mean(equations, labels, imposed, sampling.nobs)
    size, count = mean.design.shape[2], len(structure.parameters)
    places = np.arange(size + count)
    system = System(outcomes, sampling.weights, mean, structure, places[:size], places[size:])
    labels = ["the coefficients"] * size + [item.label for item in structure.parameters]
    outcome = Procedures(system, labels, names, samples[0].rows, specification.maxiter).run(
        specification["method"], np.zeros(size + count)
    )
    transform = np.vstack(
        [
            np.insert(mean.coefficients, [size] * count, 0.0, axis=1),
            np.eye(count, size + count + 1, size),
        ]
    )
    items = [*slopes, *structure.parameters]
    order = np.argsort([[*names, JOINT].index(item.equation) for item in items], kind="stable")
    if restrictions is not None:
        facts["Restrictions"] = (
            restrictions if isinstance(restrictions, str) else ", ".join(restrictions)
        )
    parameters = Parameters(tuple(items[j] for j in order), transform[order])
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
    return SystemFit(description, outcome, sampling, specification)
