"""From the pooled fit to the maximum with a random intercept."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from simresid.errors import ConvergenceError, IdentificationError, OptionError, warn
from simresid.estimation.design.linear_predictor import Constant
from simresid.estimation.design.regression import Evaluation, Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.identification import unidentified_errors
from simresid.estimation.option_groups import MOST_NODES
from simresid.estimation.problem import Problem
from simresid.estimation.random_effects import quadrature
from simresid.estimation.random_effects.estimate import Accuracy, GroupedEstimate
from simresid.estimation.random_effects.panel import blocks_of
from simresid.estimation.random_effects.quadrature import WIDE_NODES
from simresid.estimation.sampling.clusters import Clusters
from simresid.estimation.sampling.survey import FEW_CLUSTERS, groups_of
from simresid.estimation.solving import solver
from simresid.estimation.solving.starts import shows_scale
from simresid.estimation.specification import Specification
from simresid.likelihoods.random_intercept import Posterior, RandomIntercept
from simresid.likelihoods.residuals import Hermite, Score
from simresid.numerics import linalg
from simresid.numerics.arrays import Array

_FIRST_NODES, _MANY_NODES = 12, 48
# The nodes are doubled until that moves the log-likelihood, and each estimate in standard errors,
# by less than this. It holds for so many groups, and grows with any more up to a limit, which is
# also enough once the nodes are many.
_TOLERANCE, _PER_GROUPS, _LOOSEST = 1e-4, 500, 0.01
_NOTICEABLE, _ROUNDS = 0.05, 30


class _Likelihood:
    """The likelihood of all groups, with nodes that are moved only when it is told to `adapt`."""

    def __init__(self, regression: Regression) -> None:
        self.regression, self._blocks = regression, blocks_of(regression)
        self._rules: list[quadrature.Rule] = []
        self._centres = [np.zeros(len(block.starts)) for block in self._blocks]
        self._last: tuple[Array, Evaluation, list[Posterior]] | None = None

    def adapt(self, theta: Array, nodes: int) -> Evaluation:
        """Centre the nodes for these parameters, and evaluate there."""
        self._rules, self._last = [], None
        for block, centre in zip(self._blocks, self._centres, strict=True):
            at = block.regression.at(theta)
            self._rules.append(quadrature.adapted(block, block.likelihood.given, at, centre, nodes))
        if np.isfinite((evaluation := self(theta))[0]):
            self._centres = [rule.nodes.mean(axis=0) for rule in self._rules]
        return evaluation

    def __call__(self, theta: Array) -> Evaluation:
        if self._last is None or (self._last[0] != theta).any():
            with np.errstate(all="ignore"):
                total, posteriors = quadrature.evaluate(self._blocks, theta, self._rules)
            self._last = theta.copy(), total, list(posteriors)
        return self._last[1]

    def posterior(self) -> Posterior:
        """Return the posterior of the intercepts at the last evaluation."""
        pieces = zip(*(self._last[2] if self._last else []), strict=True)
        return Posterior(*(np.concatenate(by_block, axis=-1) for by_block in pieces))

    def approach(self, theta: Array, nodes: int, maxiter: int) -> Array:
        """Return a point near the maximum, found with nodes that follow every step."""
        evaluate, nobs = partial(self.adapt, nodes=nodes), self.regression.nobs
        return solver.maximize(evaluate, theta, nobs, min(maxiter, _ROUNDS), 1e-2)[0]

    def maximize(self, theta: Array, nodes: int, maxiter: int) -> Array | None:
        """Climb with the nodes held, and centre them again, until that changes nothing."""
        place, nobs = int(self.regression.having("group").argmax()), self.regression.nobs
        for _ in range(_ROUNDS):
            theta[place] = abs(theta[place])
            information = self.adapt(theta, nodes)[2]
            maximum, converged = solver.maximize(self, theta, nobs, maxiter)
            if not converged:
                return None
            step, theta = maximum - theta, maximum
            if abs(theta[place]) * math.sqrt(abs(information[place, place])) < 1e-4:
                theta[place] = 0.0
            if step @ information @ step < 1e-4 and theta[place] >= 0:
                return theta
        return None


def with_random_intercept(
    problem: Problem, pooled: FittedRegression
) -> tuple[Problem, FittedRegression]:
    """Add the random intercept of the call, if it has one, to its pooled maximum."""
    sample, call = problem.samples[0], problem.specification
    if call.random_effect.random is None:
        return problem, pooled
    groups, labels = groups_of(sample.rows, call.random_effect.random, "random")
    sizes = groups.total(pooled.sampling.counts)
    _require_identified(pooled, groups, labels, sizes)
    _require_nested(pooled, groups, labels)
    likelihood = RandomIntercept.of(pooled.likelihood, groups.codes, sizes)
    varying = {j + 1: predictor for j, predictor in pooled.regression.varying.items()}
    regression = replace(pooled.regression, likelihood=likelihood, varying=varying)
    integrated = _Likelihood(regression)
    nodes = call.random_effect.nodes or _FIRST_NODES
    theta = integrated.approach(start := _start(pooled, groups), nodes, call.solver.maxiter)
    while True:
        is_last = call.random_effect.nodes is not None or nodes == MOST_NODES
        if (maximum := integrated.maximize(theta.copy(), nodes, call.solver.maxiter)) is not None:
            theta = maximum
            peak, posterior = integrated(theta), integrated.posterior()
            accuracy = _accuracy(regression, peak, integrated.adapt(theta, 2 * nodes), nodes)
            tolerance = _TOLERANCE * max(1, len(sizes) / _PER_GROUPS)
            tolerance = max(tolerance, _LOOSEST * (nodes >= _MANY_NODES))
            if is_last or (accuracy.move < min(tolerance, _LOOSEST) and accuracy.gap < tolerance):
                break
        elif is_last or nodes >= (2 * _FIRST_NODES if regression.shapes else WIDE_NODES):
            raise unidentified_errors.explain(regression, sample, theta) or _no_maximum(call)
        nodes *= 2
        if nodes >= WIDE_NODES:  # Fewer nodes may have led far astray.
            with np.errstate(all="ignore"):
                is_better = integrated.adapt(theta, nodes)[0] > integrated.adapt(start, nodes)[0]
            theta = integrated.approach(theta if is_better else start, nodes, call.solver.maxiter)
    at = regression.at(theta)
    step = float(np.clip(0.5 * at.scale[0].min() / max(at.ancillary[0][0], 1e-300), 0.005, 0.5))
    regression = replace(regression, likelihood=replace(likelihood, posterior=posterior, step=step))
    estimate = GroupedEstimate(
        regression, theta, labels=labels, accuracy=accuracy, pooled_loglike=pooled.loglike
    )
    return replace(problem, regression=regression).noting(*_notes(estimate)), estimate.knowing(peak)


def _no_maximum(call: Specification) -> ConvergenceError:
    finer = "more nodes, or " * bool(call.random_effect.nodes)
    return ConvergenceError(
        "The fit with a random intercept did not converge. The regressors may predict all changes "
        f"within the groups perfectly. Try {finer}cluster= in the place of random=."
    )


def _accuracy(regression: Regression, peak: Evaluation, finer: Evaluation, nodes: int) -> Accuracy:
    inverse, transform = linalg.inverse(peak[2]), regression.transform
    errors = np.sqrt(np.abs((transform @ inverse * transform).sum(axis=1)))
    moves = np.abs(transform @ inverse @ (finer[1] - peak[1])) / errors
    return Accuracy(nodes, float(moves.max()), abs(float(finer[0] - peak[0])))


def _start(pooled: FittedRegression, groups: Clusters) -> Array:
    """Split the pooled error by a rough estimate of the correlation within groups."""
    counts, first = pooled.sampling.counts, Hermite(1)
    observed, most = (
        (groups.total(counts * values) ** 2).sum() - counts @ values**2
        for values in (pooled.residual(first), pooled.variance(first))
    )
    rho = float(np.clip(observed / max(most, 1e-300), 0.05, 0.7))
    regression, theta, shrink = pooled.regression, pooled.theta.copy(), math.sqrt(1 - rho)
    spread = (
        math.sqrt(rho) * pooled.scale(0) * pooled.likelihood.error_distribution(pooled.at).width
    )
    if not pooled.likelihood.traits().response.has_latent_value:
        spread = _spread_of_counts(pooled, groups)
    elif not shows_scale(pooled.likelihood):
        theta[regression.having("coefficient") | regression.having("threshold")] /= shrink
        spread /= shrink
    elif isinstance(regression.parts[regression.scale_parts[0]], Constant):
        theta[regression.having("scale")] *= shrink
    return np.insert(theta, regression.blocks[len(regression.equations) - 1].stop, spread)


def _spread_of_counts(pooled: FittedRegression, groups: Clusters) -> float:
    """Estimate σ_group from how much more than the pooled model the groups' totals vary."""
    score, information = (
        groups.total(pooled.weights * values)
        for values in (pooled.residual(Score(0)), pooled.variance(Score(0)))
    )
    excess = (score**2 - information).sum() / (information**2).sum()
    return math.sqrt(math.log1p(np.clip(excess, 0.01, 10.0)))


def _require_identified(
    pooled: FittedRegression, groups: Clusters, labels: pd.Index, sizes: Array
) -> None:
    name = labels.name
    if groups.count < 2 or sizes.max() < 2:
        what = "All rows are in one group" if groups.count < 2 else "Every group has a single row"
        raise IdentificationError(f"{what} of {name!r}, so sigma_group is not identified.")
    sides = pooled.likelihood.open_sides(0)
    if (np.abs(groups.total(pooled.sampling.counts * sides)) == sizes).all():
        raise IdentificationError(
            f"The outcome never changes within a group of {name!r}, so sigma_group is infinite. "
            f"Use cluster={name!r}, or keep one row of each group."
        )
    design = pooled.regression.designs[0]
    if groups.count <= design.shape[1]:
        dummies = groups.members.T.toarray()
        if not pooled.regression.equations[0].new_directions(dummies).size:
            raise IdentificationError(
                f"The terms give each group of {name!r} an effect already, which leaves nothing "
                "for a random intercept. Remove them, or leave out random."
            )


def _require_nested(pooled: FittedRegression, groups: Clusters, labels: pd.Index) -> None:
    """Refuse a design that splits a group."""
    sampling = pooled.sampling
    for clusters in sampling.clusterings:
        if not (inside := clusters.confining(groups.codes)).all():
            raise OptionError(
                f"The group {labels.tolist()[int(np.argmin(inside))]!r} of {labels.name!r} lies in "
                "several clusters or strata. With a random intercept, each must lie in one."
            )
    weights = sampling.case_weights
    differs = ~np.isclose(weights, weights[groups.representatives][groups.codes], 1e-6, 0)
    if differs.any():
        label = labels.tolist()[groups.codes[np.argmax(differs)]]
        raise OptionError(
            "With a random intercept, sampling_weights are those of the groups, but they vary in "
            f"the group {label!r} of {labels.name!r}. Give each group one weight, or use cluster= "
            "in the place of random=."
        )


def _notes(estimate: GroupedEstimate) -> list[str]:
    notes, count = [], len(estimate.labels)
    if estimate.accuracy.move > _NOTICEABLE:
        advice = "Give more nodes." if estimate.accuracy.nodes < MOST_NODES else "Use cluster=."
        notes.append(
            f"The quadrature is too coarse: twice as many nodes would move an estimate by "
            f"{estimate.accuracy.move:.2g} standard errors. {advice}"
        )
        warn(notes[-1])
    if estimate.spread == 0:
        notes.append("sigma_group is at its boundary of 0, so the estimates are the pooled ones.")
    if count < FEW_CLUSTERS and not estimate.clusters:
        notes.append(
            f"With only {count} groups, p-values are rough for terms that vary little within them."
        )
    return notes
