"""Two markets in disequilibrium, which correlated errors and spillovers may link."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.data.markets import quantity_notes, quantity_of
from simresid.data.options import flag
from simresid.errors import DataError, IdentificationError, OptionError
from simresid.estimation import supplied, two_markets
from simresid.estimation.parameters import Parameters
from simresid.estimation.problem import Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.multi_market import MultiMarket, is_short
from simresid.numerics import weighted
from simresid.numerics.arrays import Array
from simresid.results.multi_market_fit import MultiMarketFit


def multi_market(
    markets: Mapping[str, Sequence[str]],
    data: Any,
    *,
    correlated: bool = False,
    spillovers: bool = False,
    start: Any = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
) -> MultiMarketFit:
    """Fit two markets, each with ``quantity = min(demand, supply)``, by maximum likelihood.

    The result is the highest peak found that is coherent and not degenerate.

    Parameters
    ----------
    markets
        A dict of two markets, each a pair of formulas: its demand and its supply. The equations
        are named like ``"goods_demand"``.
    correlated
        Whether to estimate the six correlations of the errors.
    spillovers
        Whether a side that is rationed in one market changes its plan in the other. Those who
        demand in one market supply in the other. Each equation's ``spillover`` is the change in its
        plan for each unit of their unmet amount in the other market.
    data, start, freq_weights, sampling_weights, offset, cluster, strata, cov_type, params, maxiter
        As for `disequilibrium`.

    Returns
    -------
    MultiMarketFit
        The estimates of the four sides, with the probabilities of the regimes.

    Raises
    ------
    SimresidError
        If every peak that is found is incoherent or degenerate. It says which.

    Examples
    --------
    >>> import simresid as sr
    >>> import numpy as np
    >>> a, b, c, d, *e = np.random.default_rng(0).normal(size=(8, 500))
    >>> sold, hours = np.minimum(2 * a + e[0], 2 * b + e[1]), np.minimum(2 * c + e[2], 2 * d + e[3])
    >>> data = {"sold": sold, "hours": hours, "a": a, "b": b, "c": c, "d": d}
    >>> markets = {"goods": ("sold ~ a", "sold ~ b"), "labour": ("hours ~ c", "hours ~ d")}
    >>> round(float(sr.multi_market(markets, data).params["labour_supply", "d"]))
    2
    """
    return cast(MultiMarketFit, Specification(multi_market, _fit, locals()).fit())


def _formulas(markets: Any) -> dict[str, Any]:
    """Return the formulas by the names of their equations."""
    pairs = markets.values() if isinstance(markets, Mapping) else ()
    if len(pairs) != 2 or not all(isinstance(own, list | tuple) and len(own) == 2 for own in pairs):
        raise OptionError(
            "Give two markets, each with the formulas of its demand and its supply, as in "
            "{'goods': ('q ~ income', 'q ~ cost'), 'labour': ('h ~ sales', 'h ~ tax')}. For one "
            "market, use disequilibrium."
        )
    return {
        f"{market}_{side}": text
        for market, pair in markets.items()
        for side, text in zip(("demand", "supply"), pair, strict=True)
    }


def _fit(specification: Specification) -> MultiMarketFit:
    formulas = _formulas(specification["markets"])
    correlated, spillovers = (flag(own, specification[own]) for own in ("correlated", "spillovers"))
    equations = specification.assemble_system(list(formulas.values()), list(formulas))
    samples = [sample for sample, _ in equations]
    quantities = quantity_of(*samples[:2]), quantity_of(*samples[2:])
    middles, units = weighted.mean_and_spread(np.column_stack(quantities), samples[0].weights)
    if np.array_equal(*quantities):
        raise DataError(
            f"Both markets have the quantity {samples[0].outcome.name!r}. Each needs its own."
        )
    for sample in (own for own, unit in zip(samples[::2], units, strict=True) if not unit):
        raise IdentificationError(f"The quantity {sample.outcome.name!r} is constant.")
    model = MultiMarket(quantities, tuple(formulas), correlated, spillovers, middles, units)
    problem = Problem.of(model, equations, specification)
    doubts = [n for own in zip(samples[::2], quantities, strict=True) for n in quantity_notes(*own)]
    parameters = _parameters(problem, units)
    start, _ = (_given(problem, parameters, option) for option in ("start", "params"))
    estimate, search, notes = two_markets.best_peak(problem, start)
    shares = two_markets.regime_counts(estimate) / problem.regression.nobs
    short = (
        f"{name}: {is_short(2 * k) @ shares:.0%}" for k, name in enumerate(specification["markets"])
    )
    facts = {"Demand is short": ", ".join(short), "Search": search}
    return MultiMarketFit.of(problem.noting(*doubts, *notes), estimate, facts, parameters)


def _parameters(problem: Problem, units: Array) -> Parameters:
    """Show the spillovers in the user's units."""
    own = Parameters.of(problem.regression, problem.samples)
    factors, ratio = np.ones(len(own.items)), units[0] / units[1]
    if (spillovers := own.roles == "spillover").any():
        factors[spillovers] = ratio, ratio, 1 / ratio, 1 / ratio
    return replace(own, transform=factors[:, None] * own.transform)


def _given(problem: Problem, parameters: Parameters, option: str) -> Array | None:
    """Return values that the user gave, refusing any that are incoherent."""
    if (values := problem.specification[option]) is None:
        return None
    regression = problem.regression
    theta = supplied.internal(values, parameters, option, regression)
    if reason := two_markets.incoherence(cast(MultiMarket, regression.model), regression.at(theta)):
        raise OptionError(f"In {option}, {reason}.")
    return theta
