"""Cutpoints that take the place of an intercept."""

from dataclasses import replace
from typing import cast

import numpy as np

from simresid.data.options import listing
from simresid.data.sample import Sample
from simresid.errors import SeparationError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.parameters import Parameter, Parameters
from simresid.likelihoods.ordered import Ordered
from simresid.numerics.arrays import Array
from simresid.numerics.separation import separating_direction


def anchored(estimate: FittedRegression, anchor: float) -> FittedRegression:
    """Move the latent scale so that the first cutpoint is at `anchor`. No probability changes."""
    model, theta = cast(Ordered, estimate.model), estimate.theta.copy()
    # The first orthonormal column is the intercept itself.
    theta[0] += anchor - model.anchor
    theta[estimate.regression.having("threshold")] += anchor - model.anchor
    regression = replace(estimate.regression, model=replace(model, anchor=anchor))
    return replace(estimate, regression=regression, theta=theta).knowing(estimate.likelihood)


def slopes_and_cutpoints(estimate: FittedRegression, sample: Sample) -> Parameters:
    """Return the slopes, the spread and any shapes, and then the cutpoints."""
    own = Parameters.of(estimate.regression, [sample])
    intercept, cuts = own.transform[0], own.roles == "threshold"
    kept = np.flatnonzero(~cuts)[1:]
    items = [own.items[j] for j in kept]
    items += [Parameter("", name, "threshold") for name in cast(Ordered, estimate.model).cut_names]
    rows = [own.transform[kept], -intercept, own.transform[cuts] - intercept]
    return Parameters(tuple(items), np.vstack(rows))


def refuse_separated_order(model: Ordered, sample: Sample, matrix: Array) -> None:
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
