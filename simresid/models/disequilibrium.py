"""The disequilibrium model: only the smaller of demand and supply is seen."""

from typing import Any, cast

import numpy as np

from simresid.data.markets import quantity_notes, quantity_of
from simresid.data.options import flag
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
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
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
    data, freq_weights, sampling_weights, offset, cluster, strata, cov_type, params, maxiter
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
    correlated, start = flag("correlated", specification["correlated"]), specification["start"]
    sides = ["demand", "supply"]
    equations = specification.assemble_system([specification[side] for side in sides], sides)
    (first, _), (second, _) = equations
    quantity = quantity_of(first, second)
    middle = float(weighted.mean_and_spread(quantity, first.weights)[0])
    model = Disequilibrium(quantity, correlated, middle)
    problem = Problem.of(model, equations, specification)
    if start is not None:
        start = supplied.internal(
            start, Parameters.of(problem.regression, problem.samples), "start", problem.regression
        )
    doubts = quantity_notes(first, quantity)
    estimate, search, notes = regimes.best_peak(problem, quantity, start)
    problem = problem.noting(*doubts, *notes)
    share = np.average(model.conditional(estimate.at).shares[0], weights=estimate.weights)
    facts = {"Demand is short": f"in about {share:.0%} of the observations", "Search": search}
    return DisequilibriumFit.of(problem, estimate, facts)
