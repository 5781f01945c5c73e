"""Interval regression: each row gives bounds on the latent value."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from simresid.data import piles, precision
from simresid.data.bounds import assemble_bounds
from simresid.data.options import counted, listing
from simresid.data.sample import Sample
from simresid.distributions.base import Distribution
from simresid.errors import DataError, IdentificationError, OptionError, warn
from simresid.estimation.nonlinear_mean import solve_censored
from simresid.estimation.sampling import CovType
from simresid.estimation.specification import Specification
from simresid.likelihoods.censored import Censored
from simresid.likelihoods.interval import Bounded, Bracketed
from simresid.numerics.arrays import Array
from simresid.results.fit import Fit

_MOST_BREAKS = 200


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
    random: Any = None,
    nodes: int | None = None,
    mundlak: bool = False,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit ``lo ≤ x'b + σe ≤ hi`` by maximum likelihood.

    Parameters
    ----------
    formula, data
        ``"lo + hi ~ x"`` and a table; or two columns of bounds and a matrix. A missing
        or infinite end is open, and equal ends mean that the value was seen.
    breaks
        The edges of the brackets, if all rows share them. They are inferred where the bounds form
        one set of brackets. Without them, checks and bands rest on the observed Hessian, and there
        is no bootstrap, lineup, calibration chart or moment test.
    spread
        Terms in which log σ is linear, as for `probit`. ``"sigma"`` is σ where they are zero.
    distribution, offset, cov_type, params, maxiter, separation
        As for `probit`.
    freq_weights, sampling_weights, cluster, strata, random, nodes, mundlak
        As for `probit`.

    Returns
    -------
    Fit
        The estimates, with their checks, draws and predictions.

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
    given = specification["formula"], specification["data"], specification.auxiliary
    sample, matrix, lower, upper = assemble_bounds(*given, specification.excluded)
    breaks = specification["breaks"]
    _require_information(lower, upper)
    declared = None if breaks is None else _declared(breaks)
    sample, lower, upper = _on_edges(sample, lower, upper, declared)
    edges = (
        _inferred(lower, upper) if declared is None else _checked(declared, sample, lower, upper)
    )
    weights = sample.weights
    model: Censored = Bounded(lower, upper)
    if edges is None:
        facts = {"Brackets": "not shared, so checks and bands use the observed Hessian"}
        notes = piles.pile_notes(model.rough_values(), weights, "both bounds", lower != upper)
        for note in notes:
            warn(note)
        sample = sample.noting(*notes)
    else:
        below = np.array([np.average(upper <= edge, weights=weights) for edge in edges])
        model = Bracketed(lower, upper, edges, float(edges[np.argmin(np.abs(below - 0.4999))]))
        source = " (inferred from the bounds)" if breaks is None else ""
        facts = {"Breaks": ", ".join(f"{edge:g}" for edge in edges) + source}
    model = replace(model, distribution=specification.distribution)
    problem, estimate = solve_censored(model, sample, matrix, specification)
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
    """Say which rows are not exactly one of the brackets."""
    ends, place = np.r_[-np.inf, edges, np.inf], np.searchsorted(edges, lower, "right")
    return np.asarray((lower != ends[place]) | (upper != ends[place + 1]))


def _inferred(lower: Array, upper: Array) -> Array | None:
    edges = _edges(lower, upper)
    return None if len(edges) > _MOST_BREAKS or _misfits(edges, lower, upper).any() else edges


def _on_edges(
    sample: Sample, lower: Array, upper: Array, edges: Array | None
) -> tuple[Sample, Array, Array]:
    """Move bounds to the breaks, or upper bounds to the lower ones, that they were rounded from."""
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


def _checked(edges: Array, sample: Sample, lower: Array, upper: Array) -> Array:
    if (misfits := _misfits(edges, lower, upper)).any():
        row = int(np.argmax(misfits))
        raise DataError(
            f"The bounds {lower[row]:g} and {upper[row]:g} in {sample.rows.name(row)} are not one "
            f"of the brackets that breaks makes ({int(misfits.sum()):,} such in all). Correct "
            "them, or leave breaks out."
        )
    return edges
