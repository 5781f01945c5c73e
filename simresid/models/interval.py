"""Interval regression: each row gives bounds on the latent value."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.common.docstrings import shares
from simresid.common.options import counted, listing
from simresid.data.equation_data import EquationData
from simresid.data.outcomes import piles, precision
from simresid.data.outcomes.bounds import assemble_bounds
from simresid.distributions.base import Distribution
from simresid.errors import DataError, IdentificationError, OptionError, warn
from simresid.estimation.procedures.censored import solve_censored
from simresid.estimation.sampling.survey_design import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.likelihoods.single.interval import Bounded, Bracketed
from simresid.models.keywords import constructor
from simresid.models.parameters import EVERY_MODEL, LIKELIHOOD, ONE_EQUATION
from simresid.numerics.arrays import Array
from simresid.results.fits.fit import Fit

_MOST_BREAKS = 200


@constructor
@shares(EVERY_MODEL, LIKELIHOOD, ONE_EQUATION)
def interval_regression(
    formula: Any,
    data: Any,
    *,
    breaks: Sequence[float] | None = None,
    distribution: str | Distribution = "normal",
    spread: str | Sequence[str] | None = None,
    freq_weights: Any = None,
    sampling_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    strata: Any = None,
    subpopulation: Any = None,
    random: Any = None,
    nodes: int | None = None,
    mundlak: bool = False,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit ``lo ≤ x'b + σe ≤ hi`` by maximum likelihood, for an outcome known only by its bounds.

    Parameters
    ----------
    formula
        The lower bound, the upper bound and the regressors, written ``"lo + hi ~ x"``. A missing or
        infinite bound means that the interval is open at that end, and equal bounds mean that the
        value was observed exactly. A row without either bound is dropped. A formula is run as
        Python code, so use none from a source that you do not trust. You may instead give two
        columns of bounds here, and a matrix of regressors as `data`.
    breaks
        The edges of the brackets that all rows share, as 2 to 200 increasing numbers in the units
        of the outcome. By default they are inferred if the bounds form one set of brackets. Without
        shared brackets it is unknown what other intervals a row could have shown. Checks and bands
        then rest on the observed Hessian, and ``cov_type="expected"``, the bootstrap, the lineup,
        the calibration chart and moment tests are not available.

    Returns
    -------
    Fit
        The fitted model, with its estimates, predictions, marginal effects, residuals and checks.

    See Also
    --------
    ordered_probit : Ordered categories whose boundaries are unknown.
    tobit : An outcome that is observed exactly between two limits.

    Notes
    -----
    The latent variable ``y* = x'b + σe`` is known to lie between a row's bounds. With ``F`` the
    distribution function of ``e``, a row contributes this probability to the likelihood, or the
    density of ``y*`` if its bounds are equal:

        F((hi − x'b)/σ) − F((lo − x'b)/σ).

    Since the bounds are known, σ is identified, and the coefficients are effects on ``y*`` in the
    units of the bounds, as in a linear regression. The model assumes that ``e``, by default normal,
    is independent of the regressors and of how the brackets were set. The estimates are in general
    inconsistent if the distribution of ``e`` or the model of σ is wrong.

    References
    ----------
    Wooldridge, J. M. (2010). *Econometric Analysis of Cross Section and Panel Data*, 2nd edition.
    MIT Press.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> data["lo"] = data["faminc"] // 10_000
    >>> data["hi"] = data["lo"] + 1
    >>> fit = sr.interval_regression("lo + hi ~ educ", data)
    >>> fit.params.round(2).to_dict()
    {'Intercept': -0.03, 'educ': 0.19, 'sigma': 1.15}
    """
    return cast(Fit, Specification(interval_regression, _fit, locals()).fit())


def _fit(specification: Specification) -> Fit:
    inputs = specification["formula"], specification["data"], specification.auxiliary
    sample, matrix, lower, upper = assemble_bounds(*inputs, specification.excluded)
    breaks = specification["breaks"]
    _require_information(lower, upper)
    declared = None if breaks is None else _declared(breaks)
    sample, lower, upper = _on_edges(sample, lower, upper, declared)
    edges = (
        _inferred(lower, upper) if declared is None else _checked(declared, sample, lower, upper)
    )
    weights = sample.weights
    likelihood: CensoredKernel = Bounded(lower, upper)
    if edges is None:
        facts = {"Brackets": "not shared, so checks and bands use the observed Hessian"}
        notes = piles.pile_notes(likelihood.rough_values(), weights, "both bounds", lower != upper)
        warn(*notes)
        sample = sample.noting(*notes)
    else:
        below = np.array([np.average(upper <= edge, weights=weights) for edge in edges])
        likelihood = Bracketed(lower, upper, edges, float(edges[np.argmin(np.abs(below - 0.4999))]))
        source = " (inferred from the bounds)" if breaks is None else ""
        facts = {"Breaks": ", ".join(f"{edge:g}" for edge in edges) + source}
    likelihood = replace(likelihood, distribution=specification.distribution)
    problem, estimate = solve_censored(likelihood, sample, matrix, specification)
    kinds = {"exact": lower == upper, "open below": lower == -np.inf, "open above": upper == np.inf}
    facts["Bounds"] = ", ".join(f"{problem.count(rows)} {kind}" for kind, rows in kinds.items())
    return Fit.of(problem, estimate, facts)


def _edges(lower: Array, upper: Array) -> Array:
    ends = np.unique(np.concatenate([lower, upper]))
    return np.asarray(ends[np.isfinite(ends)])


def _require_information(lower: Array, upper: Array) -> None:
    if len(_edges(lower, upper)) < 2:
        raise IdentificationError(
            "All bounds are at one value, so there is nothing to estimate sigma from. For an "
            "outcome with two values, use a probit."
        )
    if lower.max() <= upper.min():
        raise IdentificationError(
            "One value lies within the bounds of every row, so sigma is zero."
        )


def _misfits(edges: Array, lower: Array, upper: Array) -> Array:
    """Say which rows have bounds that are not exactly one of the brackets between `edges`."""
    ends, place = np.r_[-np.inf, edges, np.inf], np.searchsorted(edges, lower, "right")
    return np.asarray((lower != ends[place]) | (upper != ends[place + 1]))


def _inferred(lower: Array, upper: Array) -> Array | None:
    edges = _edges(lower, upper)
    return None if len(edges) > _MOST_BREAKS or _misfits(edges, lower, upper).any() else edges


def _on_edges(
    sample: EquationData, lower: Array, upper: Array, edges: Array | None
) -> tuple[EquationData, Array, Array]:
    """Move each bound that misses a bracket's edge only by rounding onto that edge.

    Without declared `edges`, the rows' lower bounds serve as the edges.
    """
    targets = _edges(lower, lower) if edges is None else edges
    if not 0 < len(targets) <= _MOST_BREAKS:
        return sample, lower, upper
    ends = np.array([lower, upper])
    nearest = targets[np.searchsorted((targets[1:] + targets[:-1]) / 2, ends)]
    moved = np.array(list(map(precision.same_but_for_storage, ends, nearest)))
    if count := int(moved.any(axis=0).sum()):
        sample = sample.noting(
            f"Moved to the edge of a bracket: the bounds of {counted(count, 'row')} that differ "
            "from it by rounding alone."
        )
    lower, upper = np.where(moved, nearest, ends)
    return sample, lower, upper


def _declared(breaks: Any) -> Array:
    try:
        edges = np.asarray(breaks, dtype=float)
        edges = edges[~np.isinf(edges)]
    except (TypeError, ValueError) as error:
        raise OptionError(f"breaks must be numbers, not {breaks!r}.") from error
    if not 2 <= len(edges) <= _MOST_BREAKS or not (np.diff(edges) > 0).all():
        raise OptionError(
            f"breaks must be 2 to {_MOST_BREAKS} increasing numbers, not {listing(edges)}."
        )
    return np.asarray(edges)


def _checked(edges: Array, sample: EquationData, lower: Array, upper: Array) -> Array:
    if (misfits := _misfits(edges, lower, upper)).any():
        row = int(np.argmax(misfits))
        raise DataError(
            f"The bounds {lower[row]:g} and {upper[row]:g} in {sample.rows.name(row)} are not one "
            f"of the brackets that breaks makes ({int(misfits.sum()):,} such in all). Correct "
            "them, or leave breaks out."
        )
    return edges
