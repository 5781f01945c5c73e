"""The likelihood of whole groups, by adaptive Gauss–Hermite quadrature."""

from typing import NamedTuple, cast

import numpy as np

from simresid.estimation.equation import Constant
from simresid.estimation.random_effects.panel import Block
from simresid.estimation.regression import Evaluation
from simresid.likelihoods.protocol import LatentModel, Point
from simresid.likelihoods.random_intercept import AtNodes, Posterior, given_intercept
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.quadrature import gauss_hermite

_MOST_STEPS = 60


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
    block: Block, given: LatentModel, at: Point, start: Array, count: int, within: float = 1e-5
) -> Rule:
    """Put `count` nodes round each group's posterior mode, which is sought from a `start`.

    It is found to `within` so many posterior standard deviations.
    """

    def terms(u: Array) -> Array:
        own = given.derivatives(given_intercept(at, u[..., block.codes]))
        loglike, score, second = map(block.total, (own.loglike, own.scores[0], own.curvature[0][0]))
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
        places, weights = (own.reshape(-1, *[1] * start.ndim) for own in gauss_hermite(count))
        nodes = best[0] + best[2] / best[3] + places / np.sqrt(best[3])
        return Rule(nodes, np.log(weights) + (places**2 - nodes**2 - np.log(best[3])) / 2)


def evaluate(block: Block, theta: Array, rule: Rule) -> tuple[Evaluation, Posterior]:
    """Return the likelihood with its derivatives for nodes that stay put, and the posterior.

    The information is Louis's: that given the intercept, less the variance of the score.
    """
    regression = block.regression
    at_nodes = AtNodes(block.model.given, rule.nodes[:, block.codes])
    rows = regression.derivatives(cast(LatentModel, at_nodes), regression.at(theta))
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
