"""Fresh outcomes from a fitted model, and statistics of them net of the estimation."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from simresid.diagnostics.sampler import BootstrapSampler
from simresid.errors import NotApplicableError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.likelihoods.random_intercept import RandomIntercept, without_intercept
from simresid.likelihoods.seen import recorded
from simresid.numerics import blocks
from simresid.numerics.arrays import Array

_VALUES_AT_ONCE = 100_000
# The estimation is allowed for if there are this many samples to each parameter.
_SAMPLES_PER_PARAMETER = 4
# A statistic keeps this share of its variance, however closely the fit determines it. What the
# linear correction leaves of such a statistic is second-order, and has no known distribution.
_LEAST_VARIANCE = 0.1


class Batch(NamedTuple):
    """Some samples' `values`, shaped (sample, row), and each sample's total `scores`, if any."""

    values: Array
    scores: Array


@dataclass(frozen=True, eq=False)
class Replicas:
    """So many `draws` of one equation's outcome. Each row of the `estimate` is one observation."""

    estimate: FittedRegression
    equation: int
    draws: int
    is_corrected: bool

    @classmethod
    def of(cls, estimate: FittedRegression, equation: int, draws: int, corrects: bool) -> Self:
        """Refuse a model that has no outcomes to draw. If it `corrects`, get the scores too."""
        estimate.require_interior()
        traits = estimate.likelihood.traits(equation)
        traits.require_distribution()
        if traits.is_quasi:
            raise NotApplicableError(
                "With a robust covariance this model claims only the mean, so it has no "
                "distribution to draw outcomes from. Fit it without one, or use sr.plot.residuals."
            )
        if not without_intercept(estimate.likelihood).traits(equation).knows_outcomes:
            raise NotApplicableError(f"Drawing outcomes {estimate.why_no_samples}")
        has_room = _SAMPLES_PER_PARAMETER * len(estimate.theta) <= draws
        return cls(estimate, equation, draws, corrects and has_room and not traits.is_slow)

    @property
    def observed(self) -> Array:
        """The outcomes of the real sample."""
        return recorded(self.estimate.likelihood, self.equation)

    @property
    def method(self) -> str:
        """Where a p-value comes from, in words."""
        text = f"{self.draws:,} simulated samples"
        if self.is_corrected:
            return f"{text}, allowing for the estimation"
        return f"{text}; conservative, since it does not allow for the estimation"

    def batches(self, rng: np.random.Generator) -> Iterator[Batch]:
        """Yield the samples, a few at a time."""
        estimate, likelihood = self.estimate, self.estimate.likelihood
        spans = blocks.split(self.draws, max(1, _VALUES_AT_ONCE // len(estimate.weights)))
        counts = [len(range(self.draws)[span]) for span in spans]
        if isinstance(likelihood, RandomIntercept):
            for count in counts:
                rows = likelihood.with_new_intercepts(estimate.at, rng, count, likelihood.groups)[0]
                yield Batch(recorded(rows, self.equation), np.zeros((count, 0)))
            return
        sampler = BootstrapSampler.of(estimate)
        for count in counts:
            sample = estimate.regression.observing(
                estimate.theta, estimate.at, sampler.latent(rng, count)
            )
            scores = np.zeros((count, 0))
            if self.is_corrected:
                stack = replace(
                    estimate, regression=sample, theta=np.tile(estimate.theta, (count, 1))
                )
                scores = sample.total(sample.derivatives(sample.likelihood, stack.at).scores)
            yield Batch(recorded(sample.likelihood, self.equation), scores)


def net_of_estimation(statistics: Array, scores: Array) -> Array:
    """Return the samples' statistics, shaped (sample, statistic), as if their scores were zero.

    The real sample has a score of zero, since the model was fitted to it. It therefore lies nearer
    to the model than simulated samples do, and a plain comparison rejects too seldom. To first
    order, the part of a statistic that a fit would take up is its regression on the score.
    """
    if not scores.size:
        return statistics
    lengths = np.linalg.norm(scores, axis=0)
    design = np.column_stack(
        [np.full(len(scores), len(scores) ** -0.5), scores / (lengths + 1e-300)]
    )
    inverse = np.linalg.pinv(design, 1e-7)
    slopes = inverse @ statistics
    centre, explained = design[0, 0] * slopes[0], design[:, 1:] @ slopes[1:]
    leverage = np.einsum("ij,ji->i", design, inverse).clip(max=0.9)
    left = (statistics - centre - explained) / np.sqrt(1 - leverage)[:, None]
    lacking = np.maximum(_LEAST_VARIANCE * statistics.var(axis=0) - left.var(axis=0), 0)
    kept = np.sqrt(lacking / (explained.var(axis=0) + 1e-300))
    return np.where(np.ptp(statistics, axis=0) > 0, centre + left + kept * explained, statistics)
