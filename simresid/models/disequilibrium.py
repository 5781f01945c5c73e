"""The disequilibrium model: only the smaller of demand and supply is seen."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.data import piles
from simresid.data.columns import numbers
from simresid.data.design import require_finite
from simresid.errors import DataError, IdentificationError, OptionError, warn
from simresid.estimation import regimes, supplied
from simresid.estimation.parameters import Parameters
from simresid.estimation.problem import Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.disequilibrium import Disequilibrium
from simresid.numerics import weighted
from simresid.results.disequilibrium_fit import DisequilibriumFit


def disequilibrium(
    demand: str,
    supply: str,
    data: Any,
    *,
    correlated: bool = False,
    start: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
) -> DisequilibriumFit:
    """Fit ``quantity = min(demand, supply)`` by maximum likelihood, from many starts.

    The likelihood has several peaks, and is unbounded where a σ goes to zero. The result is the
    highest peak found that is not degenerate.

    Parameters
    ----------
    demand, supply
        The two formulas, each with the quantity as its outcome. The equations have these names.
    correlated
        Whether to estimate the correlation of the two errors.
    start
        One start, given like `params`, in place of the search. Use it to reach a chosen peak.
    data, freq_weights, offset, cluster, cov_type, params, maxiter
        As for `heckman`.

    Returns
    -------
    DisequilibriumFit
        The estimates of both sides, with the probabilities of the regimes.

    Raises
    ------
    SimresidError
        If the two sides have the same terms, or every peak that is found is degenerate.

    Examples
    --------
    >>> import simresid as sr
    >>> import numpy as np
    >>> income, cost, *errors = np.random.default_rng(0).normal(size=(4, 500))
    >>> sold = np.minimum(2 * income + errors[0], -2 * cost + errors[1])
    >>> data = {"sold": sold, "income": income, "cost": cost}
    >>> fit = sr.disequilibrium("sold ~ income", "sold ~ cost", data)
    >>> round(float(fit.params["demand", "income"]))
    2
    """
    return cast(DisequilibriumFit, Specification(disequilibrium, _fit, locals()).fit())


def _fit(specification: Specification) -> DisequilibriumFit:
    correlated, start, sides = (
        specification["correlated"],
        specification["start"],
        ["demand", "supply"],
    )
    if not isinstance(correlated, bool | np.bool_):
        raise OptionError(f"correlated must be True or False, not {correlated!r}.")
    equations = specification.assemble_system([specification[side] for side in sides], sides)
    (first, _), (second, _) = equations
    name = str(first.outcome.name)
    if name.casefold() != str(second.outcome.name).casefold() or not first.outcome.equals(
        second.outcome
    ):
        raise DataError(
            f"Both formulas must have the quantity as their outcome, not {name!r} and "
            f"{second.outcome.name!r}."
        )
    if set(first.design.names) == set(second.design.names) and not any(
        "offset" in sample.auxiliary for sample in (first, second)
    ):
        raise IdentificationError(
            "Demand and supply have the same terms, so nothing tells them apart. Give one a term "
            "of its own."
        )
    quantity = numbers(first.outcome, name)
    require_finite(quantity[:, None], [name], first.rows)
    model = Disequilibrium(quantity, bool(correlated), 0.0)
    problem = Problem.of(model, equations, specification)
    middle = float(weighted.mean_and_spread(quantity, problem.regression.weights)[0])
    problem = replace(
        problem, regression=replace(problem.regression, model=replace(model, middle=middle))
    )
    if start is not None:
        start = supplied.internal(
            start, Parameters.of(problem.regression, problem.samples), "start"
        )
    doubts = piles.pile_notes(quantity, problem.regression.weights, name)
    if piles.is_binary(quantity):
        doubts.append(f"The quantity {name!r} has only two values, but is taken for continuous.")
    for doubt in doubts:
        warn(doubt)
    estimate, search, notes = regimes.best_peak(problem, quantity, start)
    problem = problem.noting(*doubts, *notes)
    share = np.average(model.conditional(estimate.at).shares[0], weights=estimate.weights)
    facts = {"Demand is short": f"in about {share:.0%} of the observations", "Search": search}
    return DisequilibriumFit.of(problem, estimate, facts)
