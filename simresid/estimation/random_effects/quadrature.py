"""The likelihood of whole groups, by adaptive quadrature.

Few nodes follow Gauss and Hermite. Beside a large σ_group, though, a group whose outcomes are alike
has the prior for its posterior, cut off at a cliff. So many nodes follow Gauss and Legendre,
between the points where the posterior has died away. They crowd at both ends, where any cliff is.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np

from simresid.estimation.design.linear_predictor import Constant
from simresid.estimation.design.regression import Evaluation
from simresid.estimation.random_effects.panel import Block
from simresid.likelihoods.point import Point
from simresid.likelihoods.protocol import Likelihood
from simresid.likelihoods.random_intercept import AtNodes, Posterior, given_intercept
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array
from simresid.numerics.quadrature import gauss_hermite, gauss_legendre

_MOST_STEPS = 60
WIDE_NODES = 96
# So many nodes reach to where the log of the posterior has fallen by this much.
_FALL = 24.0


class Rule(NamedTuple):
    """The nodes of each group, and the logs of their weights under the prior."""

    nodes: Array
    log_weights: Array

    def posterior(self, loglike: Array) -> Posterior:
        """Return the posterior, given the groups' log-likelihood at the nodes."""
        joint = self.log_weights + loglike
        chances = np.exp(joint - (peak := joint.max(axis=0)))
        total = chances.sum(axis=0)
        return Posterior(*self, chances / total, peak + np.log(total))


def adapted(
    block: Block,
    inner: Likelihood,
    at: Point,
    start: Array,
    count: int,
    within: float = 1e-5,
    is_wide: bool = False,
) -> Rule:
    """Put `count` nodes round each group's posterior mode, which is sought from a `start`.

    `inner` is the likelihood given the intercept. The mode is found to `within` so many posterior
    standard deviations. The rule is Legendre's from `WIDE_NODES` on, or if it `is_wide`.
    """

    def terms(u: Array) -> Array:
        derivatives = inner.derivatives(given_intercept(at, u[..., block.codes]))
        by_row = derivatives.loglike, derivatives.scores[0], derivatives.curvature[0][0]
        loglike, score, second = map(block.total, np.broadcast_arrays(*by_row))
        spread = at.ancillary[0]
        return np.array(
            [u, loglike - u * u / 2, spread * score - u, spread**2 * second.clip(0) + 1]
        )

    with np.errstate(all="ignore"):
        best, length = terms(start), np.ones_like(start)
        for _ in range(_MOST_STEPS):
            step = best[2] / best[3]
            if not (np.abs(step) * np.sqrt(best[3]) > within).any():
                break
            trial = terms(best[0] + length * step)
            is_better = trial[1] >= best[1] - 1e-9 * (1 + np.abs(best[1]))
            best, length = np.where(is_better, trial, best), np.where(is_better, 1.0, length / 2)
        if is_wide or count >= WIDE_NODES:
            return _between(_end(terms, best, -1), _end(terms, best, 1), count)
        places, weights = (values.reshape(-1, *[1] * start.ndim) for values in gauss_hermite(count))
        nodes = best[0] + best[2] / best[3] + places / np.sqrt(best[3])
        return Rule(nodes, np.log(weights) + (places**2 - nodes**2 - np.log(best[3])) / 2)


def _end(terms: Callable[[Array], Array], peak: Array, side: int) -> Array:
    """Return where the log posterior has fallen by `_FALL` or a little more, on one side."""
    # With a concave likelihood, the prior alone makes it fall that far within this distance.
    near, far = np.zeros_like(peak[0]), np.full_like(peak[0], math.sqrt(2 * _FALL + 2))
    trial = far / np.sqrt(peak[3])
    for _ in range(_MOST_STEPS):
        _, value, slope, _ = terms(peak[0] + side * trial)
        excess = peak[1] - value - _FALL
        near, far = np.where(excess < 0, trial, near), np.where(excess < 0, far, trial)
        if (is_done := (np.abs(excess - 1) <= 1) | (far - near < 1e-3 * far)).all():
            break
        step = trial + (excess - 1) / (side * slope)
        step = np.where((near < step) & (step < far), step, (near + far) / 2)
        trial = np.where(is_done, trial, step)
    return np.asarray(peak[0] + side * far)


def _between(low: Array, high: Array, count: int) -> Rule:
    places, weights = (values.reshape(-1, *[1] * low.ndim) for values in gauss_legendre(count))
    half = (high - low) / 2
    nodes = low + half * (1 + places)
    return Rule(nodes, np.log(weights * half) + normal.log_density(nodes))


def evaluate(
    blocks: Sequence[Block], theta: Array, rules: Sequence[Rule]
) -> tuple[Evaluation, Sequence[Posterior]]:
    """Return the likelihood and its derivatives at fixed nodes, and each block's posterior."""
    by_block = (_of_block(block, theta, rule) for block, rule in zip(blocks, rules, strict=True))
    evaluations, posteriors = zip(*by_block, strict=True)
    return cast(Evaluation, tuple(map(sum, zip(*evaluations, strict=True)))), posteriors


def _of_block(block: Block, theta: Array, rule: Rule) -> tuple[Evaluation, Posterior]:
    """Evaluate one block.

    The information is Louis's: that given the intercept, less the variance of the score.
    """
    regression = block.regression
    at_nodes = AtNodes(block.likelihood.given, rule.nodes[:, block.codes])
    rows = regression.derivatives(cast(Likelihood, at_nodes), regression.at(theta))
    posterior = rule.posterior(block.total(rows.loglike))
    chances = posterior.chances[:, block.codes]
    information = regression.information(
        lambda j, k: np.einsum("qi,qi->i", chances, rows.curvature[j][k - j])
    )
    scores = np.stack(
        [
            block.total(score if isinstance(part, Constant) else score * column)
            for score, part in zip(rows.scores, regression.parts, strict=True)
            for column in part.design.T
        ],
        axis=-1,
    )
    means = np.einsum("qg,qgk->gk", posterior.chances, scores)
    centred = (scores - means).reshape(-1, len(theta))
    missing = linalg.weighted_cross(centred, (posterior.chances * block.weights).ravel(), centred)
    loglike = np.asarray(block.weights @ posterior.loglike)
    return (loglike, block.weights @ means, information - missing), posterior
