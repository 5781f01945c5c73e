"""Fitting an ordered probit, and presenting its cutpoints in place of an intercept."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from simresid.data.options import listing
from simresid.data.outcome import ordered
from simresid.data.sample import Sample, assemble
from simresid.data.sides import frequencies
from simresid.errors import ConvergenceError, SeparationError, warn
from simresid.inference.estimate import Estimate
from simresid.inference.sampling import CovType
from simresid.models.coefficients import Coefficients, Solution
from simresid.models.fit import Fit
from simresid.models.fitting import Options, Problem
from simresid.models.ordered import Ordered
from simresid.models.parameters import Parameter, Parameters
from simresid.models.separation import with_separation
from simresid.numerics import normal
from simresid.numerics.arrays import Array
from simresid.numerics.separation import separating_direction


class OrderedFit(Fit):
    """A `Fit` whose `params` are the slopes, and which also has cutpoints."""

    @property
    def _cutpoints(self) -> Coefficients:
        cuts = self._parameters.where(lambda item: item.role == "threshold")
        # Measured from an anchor of zero, the intercept is minus the first cutpoint.
        return Coefficients(
            cuts, Solution(_anchored(self._estimate, 0.0).theta, self._covariance), self._clusters
        )

    @property
    def thresholds(self) -> pd.Series:
        """The cutpoints, each named by the levels on its two sides, as in ``"low|high"``."""
        return self._cutpoints.params

    @property
    def thresholds_bse(self) -> pd.Series:
        """Their standard errors."""
        return self._cutpoints.bse

    def _estimates(self) -> pd.DataFrame:
        table = self._cutpoints._estimates()
        return pd.concat([super()._estimates(), table]) if len(self.params) else table

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain values, with ``thresholds`` and ``thresholds_bse``."""
        cuts = {
            "thresholds": self.thresholds.to_dict(),
            "thresholds_bse": self._cutpoints._by_label(self.thresholds_bse),
        }
        return super().to_dict() | cuts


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
    sides = {"freq_weights": freq_weights, "offset": offset, "cluster": cluster}
    options = Options(cov_type, params, maxiter)
    return with_separation(
        separation,
        lambda out: fit_ordered(
            *assemble(formula, data, sides, out, intercept=True), levels, options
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
    counts = np.bincount(codes, frequencies(sample.rows, sample.sides.get("freq_weights", 1)))
    cuts = normal.quantile(np.cumsum(counts)[:-1] / counts.sum())
    model = Ordered(codes, seen, 1 + int(np.argmin(np.abs(cuts + 1e-9))))
    problem = Problem.of(model, [(sample, matrix)], options)
    flat = problem.regression.equations[0].least_squares(np.full(len(codes), -cuts[0]))[0]
    start = np.append(flat, cuts[1:] - cuts[0])
    try:
        estimate = problem.solve(start)
    except ConvergenceError:
        _refuse_separation(model, sample, matrix)
        raise
    parameters = _slopes_and_cutpoints(estimate, sample)
    problem, estimate = problem.settle(estimate, parameters)
    first = -float(estimate.regression.transform[0] @ estimate.theta)
    facts = {
        "Levels": ", ".join(
            f"{level} ({count:,.0f})" for level, count in zip(seen, counts, strict=True)
        )
    }
    return OrderedFit(_anchored(estimate, first), problem.samples, parameters, facts)


def _anchored(estimate: Estimate, anchor: float) -> Estimate:
    """Move the latent scale so that the first cutpoint is at `anchor`. No probability changes."""
    model, theta = cast(Ordered, estimate.model), estimate.theta.copy()
    # The first orthonormal column is the intercept itself.
    theta[0] += anchor - model.anchor
    theta[estimate.regression.blocks[0].stop :] += anchor - model.anchor
    regression = replace(estimate.regression, model=replace(model, anchor=anchor))
    return replace(estimate, regression=regression, theta=theta).knowing(estimate.likelihood)


def _slopes_and_cutpoints(estimate: Estimate, sample: Sample) -> Parameters:
    transform, size = estimate.regression.transform, len(sample.design.names)
    items = [Parameter("", name, "coefficient") for name in sample.design.names[1:]]
    items += [Parameter("", name, "threshold") for name in cast(Ordered, estimate.model).cut_names]
    rows = [transform[1:size], -transform[:1], transform[size:] - transform[0]]
    return Parameters(tuple(items), np.vstack(rows))


def _refuse_separation(model: Ordered, sample: Sample, matrix: Array) -> None:
    """Look for slopes that, with cutpoints of their own, put some rows in order for certain."""
    above, below = model.codes > 0, model.codes < len(model.levels) - 1
    cuts = np.concatenate([model.codes[above] - 1, model.codes[below]])
    dummies = cuts[:, None] == np.arange(1, len(model.levels) - 1)
    stacked = np.hstack([np.vstack([matrix[above], matrix[below]]), dummies])
    direction = separating_direction(stacked, np.r_[np.ones(above.sum()), -np.ones(below.sum())])
    if direction is not None:
        terms = [
            name
            for name, slope in zip(sample.design.names[1:], direction[1:], strict=False)
            if slope
        ]
        raise SeparationError(
            f"Separation by {listing(terms)}: the order of some outcomes is predicted perfectly, "
            "so the estimates are infinite. Remove the term, or merge levels."
        ) from None
