"""The rows whose removal would move a coefficient further than chance explains."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import special

from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.sampling.reference import log_chi2_tail
from simresid.likelihoods.residuals import Pearson, Score
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array, Indices

# A move of one standard error counts. One Newton step can fall short of it.
_MOVE = 0.8
# No residual of a correct model is further out than this, in σ.
_FURTHEST = 6.0
# Far rows can hide each other, so up to this many with this leverage are also removed together.
_GROUP, _HIGH_LEVERAGE = 5, 0.1


@dataclass(frozen=True)
class Influence:
    """Some `rows`, their χ² `statistic`, and the largest `move` of a slope in standard errors.

    The `pvalue` allows for every row that could have moved a slope so far.
    """

    rows: Indices
    statistic: float
    pvalue: float
    move: float


def most_influential(estimate: FittedRegression, equation: int, slopes: Sequence[int]) -> Influence:
    """Return the least probable rows among those that move one of the `slopes`; there may be none.

    The statistic is the likelihood displacement plus the rows' squared normal deviates. For one
    row of a linear model that is its squared studentized residual.
    """
    block = estimate.regression.blocks[equation]
    information = estimate.observed_information[block, block]
    inverse = linalg.inverse(information)
    transform = np.asarray(estimate.regression.equations[equation].transform[list(slopes)])
    variances = linalg.variances(transform, inverse) * estimate.sampling.design_effect
    traits = estimate.likelihood.traits(equation)
    dispersion, response = 1.0, traits.response
    if estimate.least_squares and not equation:
        variances = variances * (dispersion := estimate.least_squares.variance_ratio)
    if not traits.has_distribution:
        # A far row swells the dispersion and the sandwich, so the other rows give the yardstick.
        largest = (estimate.residual(Pearson()) ** 2).max() / estimate.regression.nobs
        variances = variances * max(1 - largest, 1e-12)
    elif not response.has_free_spread:
        # Most counts vary more than Poisson ones, and by that yardstick many rows would be far.
        outer = estimate.sampling.squares(estimate.scores[:, block])
        robust = linalg.variances(transform @ inverse, outer)
        if traits.is_quasi:
            robust = linalg.variances(transform, estimate.covariance)
        squares = estimate.weights @ estimate.residual(Score(equation)) ** 2
        dispersion = max(float(squares) / estimate.total_variance(Score(equation)), 1.0)
        variances = np.maximum(variances, robust)
    # What a unit of the gradient does to each slope, in its standard errors
    effects = inverse @ (transform.T / np.sqrt(variances))

    def suspects(part: FittedRegression, rows: slice) -> tuple[Array, ...]:
        derivatives = part.likelihood.derivatives(part.at)
        design = estimate.net_of_groups(part.regression.designs[equation], rows, equation)
        weight = part.sampling.case_weights
        score = derivatives.scores[equation] * weight
        curvature = np.maximum(derivatives.curvature[equation][0], 0) * weight
        distance = linalg.distances(design, inverse)
        sigma = response.index_unit(part.at, equation) / weight / math.sqrt(dispersion)
        room = 1 - curvature * distance
        # A negative binomial's curvature grows with the count, so it would pick the largest ones.
        expected = (
            curvature if response.has_latent_value else part.variance(Score(equation)) * weight
        )
        leverage = expected * distance
        largest = np.maximum(np.abs(score), _FURTHEST / sigma)
        # A row with a parameter of its own moves no other.
        kept = np.flatnonzero((np.sqrt(distance) * largest > _MOVE * room) & (room > 1e-9))
        reach = np.zeros(len(room))
        reach[kept] = np.abs(design[kept] @ effects).max(axis=1, initial=0.0) / room[kept]
        matters = (reach * largest)[kept] > _MOVE
        matters[np.argsort(-leverage[kept])[:_GROUP]] = True
        kept = kept[matters]
        # Of a row with a frequency, no more observations are needed than can be removed together.
        copies = np.minimum(part.sampling.counts, _GROUP)
        kept, count = np.repeat(kept, copies[kept].astype(np.intp)), part.sampling.counts / copies
        by_row = reach, score, curvature, room, leverage, sigma, count
        return kept + (rows.start or 0), *(values[kept] for values in by_row)

    pieces = zip(*estimate.each(suspects), strict=True)
    rows, reach, score, curvature, room, leverage, sigma, count = map(np.concatenate, pieces)
    nothing = Influence(np.zeros(0, np.intp), 0.0, 1.0, 0.0)
    if not len(rows):
        return nothing
    candidates = estimate.take(rows)
    design = estimate.net_of_groups(
        candidates.regression.designs[equation], cast(slice, rows), equation
    )
    squares = np.maximum(-normal.log_quantile(candidates.sampled_tail(equation)), 0) ** 2
    groups = list(_far_groups(leverage))
    best, least = nothing, 0.0
    for chosen in [*np.flatnonzero(reach * np.abs(score) > _MOVE)[:, None], *groups]:
        # By Woodbury's formula, the information without these rows is never formed.
        columns, root = np.asarray(design[chosen]), np.sqrt(curvature[chosen])
        hat = columns @ inverse @ columns.T
        rest = np.eye(len(chosen)) - root[:, None] * hat * root
        if np.linalg.eigvalsh(rest)[0] <= 1e-10:
            continue
        pull = score[chosen] + root * np.linalg.solve(rest, root * (hat @ score[chosen]))
        displacement = score[chosen] @ hat @ pull / candidates.sampling.case_weights[chosen].mean()
        statistic = (displacement + squares[chosen].sum()) / dispersion
        move = np.abs(pull @ columns @ effects).max()
        if move > _MOVE and (tail := log_chi2_tail(float(statistic), len(chosen))) < least:
            best, least = Influence(rows[chosen], float(statistic), 1.0, float(move)), tail
    with np.errstate(divide="ignore"):
        chances = 2 * special.ndtr(-_MOVE * sigma / (reach * np.sqrt(room)))
    pvalue = count @ np.minimum(chances, np.exp(least)) + len(groups) * np.exp(least)
    if not traits.has_distribution:  # Its tails are heavy, so any row could move a slope.
        pvalue = (estimate.regression.nobs + len(groups)) * np.exp(least)
    return Influence(best.rows, best.statistic, min(1.0, pvalue) if least else 1.0, best.move)


def effective_rows(estimate: FittedRegression, equation: int, slopes: Sequence[int]) -> Array:
    """Return how many rows' squared residuals a robust variance of each slope rests on.

    It is Satterthwaite's ``(Σ a²)² / Σ a⁴``, where `a` is the standard deviation of a row's pull.
    """
    block = estimate.regression.blocks[equation]
    transform = np.asarray(estimate.regression.equations[equation].transform[list(slopes)])
    effects = linalg.inverse(estimate.observed_information[block, block]) @ transform.T

    def powers(part: FittedRegression, _: slice) -> Array:
        pulls = np.asarray(part.regression.designs[equation] @ effects)
        squares = pulls**2 * np.atleast_1d(part.variance(Score(equation)))[:, None]
        return np.array([part.weights @ squares, part.weights @ squares**2])

    second, fourth = estimate.total(powers)
    return np.asarray(second**2 / fourth)


def _far_groups(leverage: Array) -> Iterator[Indices]:
    order = np.argsort(-leverage)[: min(_GROUP, int((leverage > _HIGH_LEVERAGE).sum()))]
    return (order[:count] for count in range(2, len(order) + 1))
