"""The variance of any sum of residuals, where the independent unit is a group of rows."""

from functools import reduce
from operator import add

import numpy as np

from simresid.diagnostics.replicates import Copies, Replicates, Values
from simresid.diagnostics.sums import Sums
from simresid.estimation.random_effects.estimate import GroupedEstimate
from simresid.estimation.sampling import Products
from simresid.numerics import linalg
from simresid.numerics.arrays import Array

NEEDS_OUTCOMES = (
    "With a random intercept, spread and shape can be judged only where it is known what else each "
    "row could have shown."
)
# Quadrature leaves noise in a direction that estimation uses up, so more than usual is negligible.
_NOISE = 1e3


def _row_scores(copies: Copies) -> Array:
    own = copies.estimate
    return own.regression.row_scores([own.moments.value(score) for score in own.score_residuals])


def _inverse_information(estimate: GroupedEstimate) -> Array:
    """Return ``J⁻¹`` from the same copies as all else. At its boundary, σ_group has no score."""
    if "inverse" not in estimate.memo:
        information = Replicates.of(estimate).expected(_row_scores)[0]
        root = linalg.informative_directions(information, information.diagonal())
        estimate.memo["inverse"] = root @ root.T
    return np.asarray(estimate.memo["inverse"])


def independent(estimate: GroupedEstimate, values: Values) -> Sums:
    """Return the sums of some values, and their covariance for independent groups."""
    replicates = Replicates.of(estimate)
    squares, cross = replicates.expected(values)
    projection = cross @ _inverse_information(estimate)
    total = sum(
        sampling.weights @ (totals - scores @ projection.T)
        for sampling, totals, scores in replicates.observed(values)
    )
    covariance = squares - projection @ cross.T
    loadings = covariance @ linalg.informative_directions(covariance, _NOISE * squares.diagonal())
    return Sums(np.asarray(total), loadings @ loadings.T, squares.diagonal(), projection)


def products(estimate: GroupedEstimate, values: Values, sums: Sums) -> Products:
    """Return the observed products of the groups' efficient scores."""
    found = Replicates.of(estimate).observed(values)
    return reduce(add, (own.products(h - s @ sums.projection.T) for own, h, s in found))


def group_sums(estimate: GroupedEstimate, values: Values, concerns_mean: bool) -> Sums:
    """Return the sums with their covariance under the design."""
    sums, sampling = independent(estimate, values), estimate.unit_sampling
    if not sampling.inflates(concerns_mean):
        return sums
    free = products(estimate, values, sums).along(slice(None), sums.directions)
    return sums.inflated(sampling, free, concerns_mean)
