"""Fitting an ordered probit, and presenting its cutpoints in place of an intercept."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simresid.data.auxiliary import frequencies
from simresid.data.options import listing
from simresid.data.outcome import ordered
from simresid.data.sample import Sample, assemble
from simresid.errors import ConvergenceError, warn
from simresid.estimation.cutpoints import anchored, refuse_separated_order, slopes_and_cutpoints
from simresid.estimation.problem import Options, Problem
from simresid.estimation.sampling import CovType
from simresid.estimation.separation import with_separation
from simresid.likelihoods.ordered import Ordered
from simresid.numerics import normal
from simresid.numerics.arrays import Array
from simresid.results.ordered_fit import OrderedFit


def ordered_probit(
    formula: Any,
    data: Any,
    *,
    levels: Sequence[Any] | None = None,
    freq_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> OrderedFit:
    """Fit ``P(y ≤ j) = Φ(τ_j − x'b)`` by maximum likelihood.

    Parameters
    ----------
    formula, data
        As for `probit`. The cutpoints take the place of the intercept, so a matrix has no constant
        column, and factors keep their reference level.
    levels
        The outcome's levels from low to high. Numbers and ordered categoricals need none. A level
        that no row has is reported, and gets no cutpoint.
    freq_weights, offset, cluster, cov_type, params, maxiter, separation
        As for `probit`. `params` holds the slopes and then the cutpoints.
    """
    auxiliary = {"freq_weights": freq_weights, "offset": offset, "cluster": cluster}
    options = Options(cov_type, params, maxiter)
    return with_separation(
        separation,
        lambda out: fit_ordered(
            *assemble(formula, data, auxiliary, out, intercept=True), levels, options
        ),
    )


def fit_ordered(
    sample: Sample, matrix: Array, levels: Sequence[Any] | None, options: Options
) -> OrderedFit:
    """Fit to rows that are already assembled, with an intercept as their first column."""
    codes, seen, empty = ordered(sample.outcome, levels)
    if empty:
        sample = sample.noting(
            f"No row has {sample.outcome.name} = {listing(empty)}, which gets no cutpoint."
        )
        warn(sample.notes[-1])
    counts = np.bincount(codes, frequencies(sample.rows, sample.auxiliary.get("freq_weights", 1)))
    cuts = normal.quantile(np.cumsum(counts)[:-1] / counts.sum())
    model = Ordered(codes, seen, 1 + int(np.argmin(np.abs(cuts + 1e-9))))
    problem = Problem.of(model, [(sample, matrix)], options)
    flat = problem.regression.equations[0].least_squares(np.full(len(codes), -cuts[0]))[0]
    start = np.append(flat, cuts[1:] - cuts[0])
    try:
        estimate = problem.solve(start)
    except ConvergenceError:
        refuse_separated_order(model, sample, matrix)
        raise
    parameters = slopes_and_cutpoints(estimate, sample)
    problem, estimate = problem.settle(estimate, parameters)
    first = -float(estimate.regression.transform[0] @ estimate.theta)
    facts = {
        "Levels": ", ".join(
            f"{level} ({count:,.0f})" for level, count in zip(seen, counts, strict=True)
        )
    }
    return OrderedFit(anchored(estimate, first), problem.samples, parameters, facts)
