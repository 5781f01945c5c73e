"""Confidence intervals for a prediction, and prediction intervals for the outcome."""

from collections.abc import Sequence

import numpy as np

from simresid.errors import NotApplicableError
from simresid.estimation.sampling.reference import critical_t
from simresid.likelihoods.point import Point
from simresid.likelihoods.protocol import HasQuantiles, Likelihood
from simresid.likelihoods.random_intercept import RandomIntercept
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array
from simresid.results.base.view import FitView
from simresid.results.predictions.predictor import Function, Predictor


def _covariances(predictor: Predictor, columns: Sequence[Array]) -> list[list[Array]]:
    """Return the covariance of each two estimated indices, by row."""
    sides = [x @ index.loadings for x, index in zip(columns, predictor.indices, strict=True)]
    return [[linalg.covariances(a, predictor.covariance, b) for b in sides] for a in sides]


def confidence(
    predictor: Predictor,
    function: Function,
    values: Sequence[Array],
    columns: Sequence[Array],
    alpha: float,
) -> tuple[Array, Array]:
    """Return the lower and upper ends of the confidence interval of each prediction.

    They are the predictions at the parameters that the delta method takes for the two ends. So they
    keep to the range of the prediction, and with one index they are those of its own interval.
    """
    centre, slopes = predictor.gradient(function, values)
    multiple, ends = critical_t(alpha, predictor.clusters), []
    covariances = _covariances(predictor, columns)
    for label in range(len(centre)):
        # An index that a row lacks does not count there.
        gradient = [np.nan_to_num(slope[label]) for slope in slopes]
        directions = [sum(map(np.multiply, row, gradient)) for row in covariances]
        error = np.sqrt(np.abs(sum(map(np.multiply, directions, gradient))))
        moves = [step * multiple / np.where(error > 0, error, np.inf) for step in directions]
        with np.errstate(all="ignore"):
            ends.append(
                [
                    function([v + sign * m for v, m in zip(values, moves, strict=True)])[label]
                    for sign in (-1, 1)
                ]
            )
    lower, upper = np.swapaxes(ends, 0, 1)
    return np.minimum(lower, centre), np.maximum(upper, centre)


def for_outcome(
    view: FitView,
    predictor: Predictor,
    likelihood: Likelihood,
    at: Point,
    columns: Sequence[Array],
    alpha: float,
) -> tuple[Array, Array]:
    """Return quantiles of the outcome or the latent value, widened for the index's error."""
    kind, ends = predictor.kind, []
    if isinstance(likelihood, RandomIntercept):
        if not likelihood.adds_to_normal_error:
            raise NotApplicableError(
                "With a random intercept, a prediction interval needs normal errors."
            )
        at, likelihood = likelihood.widened(at), likelihood.given
    view.traits.require_distribution()
    has_outcome = isinstance(likelihood, HasQuantiles) and kind == "observed" and view.equation == 0
    if not (kind == "latent" or has_outcome):
        raise NotApplicableError(
            "A prediction interval is for kind='latent', or for kind='observed' where the outcome "
            "is a number that is seen. For a probability, use interval='confidence'."
        )
    if view.traits.is_quasi or (kind == "latent" and not view.traits.response.has_latent_value):
        raise NotApplicableError(
            "A prediction interval of a count is for kind='observed'. It rests on the "
            "distribution, which a Poisson fit with a robust covariance does not claim."
        )
    multiple = critical_t(alpha, predictor.clusters)
    for k in view.equations if kind == "latent" else [0]:
        gradient = columns[k] @ predictor.indices[k].loadings
        width = likelihood.error_distribution(at, k).width
        unit = likelihood.traits(k).response.index_unit(at, k) * width
        error = counted.variance_ratio if (counted := view.estimate.least_squares) and not k else 1
        score = multiple * np.sqrt(
            error + linalg.variances(gradient, predictor.covariance) / unit**2
        )
        if isinstance(likelihood, HasQuantiles) and has_outcome:
            levels = (normal.cdf(sign * np.minimum(score, 8)) for sign in (-1, 1))
            ends.append([likelihood.outcome_quantile(at, level) for level in levels])
        else:
            ends.append([likelihood.latent_values(at, k, sign * score) for sign in (-1, 1)])
    lower, upper = np.swapaxes(ends, 0, 1)
    return lower, upper
