"""Cutpoints that take the place of an intercept."""

from dataclasses import replace
from typing import cast

import numpy as np

from simresid.common.options import listing
from simresid.data.equation_data import EquationData
from simresid.errors import SeparationError
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.design.parameters import Parameter, Parameters
from simresid.estimation.fitted_regression import FittedRegression
from simresid.likelihoods.protocol import Likelihood
from simresid.likelihoods.random_intercept import RandomIntercept, without_intercept
from simresid.likelihoods.single.ordered import Ordered
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array
from simresid.numerics.separation import separating_direction


def anchored(estimate: FittedRegression, anchor: float) -> FittedRegression:
    """Move the latent scale so that the first cutpoint is at `anchor`. No probability changes."""
    likelihood, theta = cast(Ordered, without_intercept(estimate.likelihood)), estimate.theta.copy()
    # The orthonormal columns' means are the coefficients that make a constant of them.
    mean = estimate.regression.equations[0]
    theta[: mean.size] += (anchor - likelihood.anchor) * mean.means
    for parameter, block in zip(
        estimate.likelihood.ancillary, estimate.regression.blocks[1:], strict=True
    ):
        theta[block.start] += (anchor - likelihood.anchor) * (parameter.role == "threshold")
    moved: Likelihood = replace(likelihood, anchor=anchor)
    if isinstance(estimate.likelihood, RandomIntercept):
        moved = replace(estimate.likelihood, given=moved)
    regression = replace(estimate.regression, likelihood=moved)
    return replace(estimate, regression=regression, theta=theta).knowing(estimate.evaluation)


def slopes_and_cutpoints(estimate: FittedRegression, sample: EquationData) -> Parameters:
    """Return the slopes, the spread and any shapes, then the cutpoints' slopes and the cutpoints.

    A cutpoint is its distance from the first one, less the mean's intercept. Likewise its slopes.
    """
    parameters = Parameters.of(estimate.regression, [sample])
    names = cast(Ordered, without_intercept(estimate.likelihood)).cut_names
    shared = parameters.transform[[0, *sample.nominal]]
    moving = np.isin(parameters.roles, ["threshold", "nominal"])
    distances = np.vstack([0 * shared, parameters.transform[moving]]).reshape(
        len(names), *shared.shape
    )
    kept = np.setdiff1d(np.flatnonzero(~moving), [0, *sample.nominal])
    items = [parameters.items[j] for j in kept]
    items += [
        Parameter("", f"{name}:{sample.design.names[j]}", "nominal")
        for j in sample.nominal
        for name in names
    ]
    items += [Parameter("", name, "threshold") for name in names]
    cuts, *slopes = (distances - shared).swapaxes(0, 1)
    return Parameters(tuple(items), assembly.join_rows([parameters.transform[kept], *slopes, cuts]))


def cutpoint_equations(
    sample: EquationData, matrix: Array, likelihood: Likelihood
) -> dict[int, LinearPredictor]:
    """Return the design of each cutpoint that depends on regressors, by its number."""
    if not sample.nominal:
        return {}
    columns = np.asfortranarray(matrix[:, [0, *sample.nominal]])
    zero = np.broadcast_to(0.0, len(columns))
    equation = LinearPredictor.orthonormal(columns, linalg.triangular_factor(columns), zero)
    return {
        j: equation
        for j, parameter in enumerate(likelihood.ancillary)
        if parameter.role == "threshold"
    }


def refuse_separated_order(likelihood: Ordered, sample: EquationData, matrix: Array) -> None:
    """Look for slopes that, with cutpoints of their own, put some rows in order for certain."""
    above, below = likelihood.codes > 0, likelihood.codes < len(likelihood.levels) - 1
    cuts = np.concatenate([likelihood.codes[above] - 1, likelihood.codes[below]])
    dummies = cuts[:, None] == np.arange(1, len(likelihood.levels) - 1)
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
