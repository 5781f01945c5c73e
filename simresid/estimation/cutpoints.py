"""Cutpoints that take the place of an intercept."""

from dataclasses import replace
from typing import cast

import numpy as np

from simresid.data.options import listing
from simresid.data.sample import Sample
from simresid.errors import SeparationError
from simresid.estimation.equation import Equation
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.parameters import Parameter, Parameters
from simresid.likelihoods.ordered import Ordered
from simresid.likelihoods.protocol import LatentModel
from simresid.likelihoods.random_intercept import RandomIntercept, without_intercept
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array
from simresid.numerics.separation import separating_direction


def anchored(estimate: FittedRegression, anchor: float) -> FittedRegression:
    """Move the latent scale so that the first cutpoint is at `anchor`. No probability changes."""
    model, theta = cast(Ordered, without_intercept(estimate.model)), estimate.theta.copy()
    # The orthonormal columns' means are the coefficients that make a constant of them.
    mean = estimate.regression.equations[0]
    theta[: mean.size] += (anchor - model.anchor) * mean.means
    for item, block in zip(estimate.model.ancillary, estimate.regression.blocks[1:], strict=True):
        theta[block.start] += (anchor - model.anchor) * (item.role == "threshold")
    moved: LatentModel = replace(model, anchor=anchor)
    if isinstance(estimate.model, RandomIntercept):
        moved = replace(estimate.model, given=moved)
    regression = replace(estimate.regression, model=moved)
    return replace(estimate, regression=regression, theta=theta).knowing(estimate.likelihood)


def slopes_and_cutpoints(estimate: FittedRegression, sample: Sample) -> Parameters:
    """Return the slopes, the spread and any shapes, then the cutpoints' slopes and the cutpoints.

    A cutpoint is its distance from the first one, less the mean's intercept. Likewise its slopes.
    """
    own, names = (
        Parameters.of(estimate.regression, [sample]),
        cast(Ordered, without_intercept(estimate.model)).cut_names,
    )
    shared, moving = (
        own.transform[[0, *sample.nominal]],
        np.isin(own.roles, ["threshold", "nominal"]),
    )
    distances = np.vstack([0 * shared, own.transform[moving]]).reshape(len(names), *shared.shape)
    kept = np.setdiff1d(np.flatnonzero(~moving), [0, *sample.nominal])
    items = [own.items[j] for j in kept]
    items += [
        Parameter("", f"{name}:{sample.design.names[j]}", "nominal")
        for j in sample.nominal
        for name in names
    ]
    items += [Parameter("", name, "threshold") for name in names]
    cuts, *slopes = (distances - shared).swapaxes(0, 1)
    return Parameters(tuple(items), assembly.join_rows([own.transform[kept], *slopes, cuts]))


def cutpoint_equations(sample: Sample, matrix: Array, model: LatentModel) -> dict[int, Equation]:
    """Return the design of each cutpoint that depends on regressors, by its number."""
    if not sample.nominal:
        return {}
    columns = np.asfortranarray(matrix[:, [0, *sample.nominal]])
    zero = np.broadcast_to(0.0, len(columns))
    equation = Equation.orthonormal(columns, linalg.triangular_factor(columns), zero)
    return {j: equation for j, item in enumerate(model.ancillary) if item.role == "threshold"}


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
