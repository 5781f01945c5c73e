"""The score test that the trials of a row are independent, so that its count is binomial.

A row adds ``[(k − np)² − (1 − 2p)(k − np) − np(1 − p)] / p(1 − p)``, the sum of the products of
its trials' standardised residuals. That is ``n − 1`` times the square of the row's own standardised
residual, less the squares of ``n − 1`` contrasts between its trials. Estimation moves only the
first, so the cumulants of the sum are those of a quadratic form in the rows' residuals.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from simresid.data.auxiliary import frequencies
from simresid.data.equation_data import EquationData
from simresid.diagnostics.dependence import NeighbourCorrelation, trace
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.sampling.clusters import Clusters
from simresid.likelihoods.point import Point
from simresid.likelihoods.random_intercept import (
    RandomIntercept,
    given_intercept,
    without_intercept,
)
from simresid.likelihoods.residuals import Event, Score
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property
from simresid.numerics.implicit import as_matrix

# A probability is kept this far from 0 and 1.
_EDGE = 1e-13
# The residuals need about this many degrees of freedom.
_LEAST_FREEDOM = 0.5


class TrialVariance(NamedTuple):
    """The test's normal `deviate`, and the `ratio` of the variance to the binomial one.

    `pearson` is Pearson's statistic of the rows with several trials, on `freedom` degrees.
    """

    deviate: float
    ratio: float
    pearson: float
    freedom: float


@dataclass(frozen=True, eq=False)
class TrialCounts:
    """The `events` among the `trials` of each row of the table, which stands for some `cases`.

    The rows have these `places` in the sample of the `estimate`.
    """

    estimate: FittedRegression
    places: Indices
    events: Array
    trials: Array
    cases: Array

    @classmethod
    def of(cls, estimate: FittedRegression, sample: EquationData) -> Self:
        """Join each row's successes and failures, which the fit holds apart."""
        places, rows = sample.distinct, Clusters.of(sample.rows.positions)
        trials = frequencies(sample.rows, sample.auxiliary["trials"], "trials")[places]
        cases = rows.total(sample.weights) / trials
        events = rows.total(sample.weights * sample.outcome.to_numpy()) / cases
        return cls(estimate, places, events, trials, cases)

    @cached_property
    def _part(self) -> FittedRegression:
        return self.estimate.take(self.places)

    @cached_property
    def _weights(self) -> Array:
        return self._part.sampling.case_weights

    @cached_property
    def _at(self) -> Point:
        """The row parameters, with any random intercept at its posterior mean."""
        if isinstance(likelihood := self._part.likelihood, RandomIntercept):
            u = likelihood.posterior.moments[0][likelihood.groups]
            return given_intercept(self._part.at, u)
        return self._part.at

    def _chances_at(self, at: Point) -> Array:
        chances = without_intercept(self._part.likelihood).event_probability(at, 0)
        return np.asarray(chances.clip(_EDGE, 1 - _EDGE))

    @cached_property
    def chances(self) -> Array:
        """The fitted probability of each row's event."""
        return self._chances_at(self._at)

    @cached_property
    def _deviations(self) -> Array:
        return np.asarray(np.sqrt(self.trials * self.chances * (1 - self.chances)))

    @cached_property
    def residuals(self) -> Array:
        """Pearson's residuals."""
        return np.asarray((self.events - self.trials * self.chances) / self._deviations)

    @cached_property
    def _pulls(self) -> list[Array]:
        """Minus the derivatives of the residuals in the row parameters."""
        moments = without_intercept(self._part.likelihood).moments(self._at)
        count = len(self._at.index) + len(self._at.ancillary)
        scale = self.trials / self._deviations
        return [scale * moments.covariance(Event(), Score(j)) for j in range(count)]

    @cached_property
    def _slopes(self) -> Array:
        """The same in the parameters, for rows that are scaled by the root of their weight."""
        pulls = [np.sqrt(self._weights) * pull for pull in self._pulls]
        if not self.estimate.intercepts:
            return self._part.regression.row_scores(pulls)
        whole = np.zeros(len(self.estimate.weights))
        whole[self.places] = pulls[0]
        return self.estimate.residual_slopes(self.estimate, slice(None), [whole])[self.places]

    @cached_property
    def _shared(self) -> tuple[Clusters, Array]:
        """The groups of any random intercept, and each row's leverage on that of its group."""
        if not (intercepts := self.estimate.intercepts):
            return Clusters(np.zeros(len(self.places), np.intp), 1), np.zeros(len(self.places))
        groups, pulls = intercepts.groups.take(self.places), intercepts.spread * self._pulls[0]
        return groups, pulls**2 / (1 + groups.total(self.cases * pulls**2))[groups.codes]

    @cached_property
    def shares(self) -> Array:
        """The share of each residual's variance that estimation leaves: one less its leverage."""
        taken = linalg.variances(self._slopes, self.estimate.expected_covariance)
        return np.asarray((1 - taken - self._shared[1]).clip(0))

    def _scales(self, chances: Array) -> Array:
        """Return ``1/p(1 − p)``, but no more than `n`.

        Two events in a row that expects hardly any would otherwise outweigh all other rows.
        """
        return np.asarray(np.minimum(1 / (chances * (1 - chances)), self.trials))

    def _terms_at(self, at: Point) -> Array:
        p = self._chances_at(at)
        gaps = self.events - self.trials * p
        return np.asarray(self._scales(p) * (gaps * (gaps - 1 + 2 * p) - self.trials * p * (1 - p)))

    @cached_property
    def _terms(self) -> Array:
        """Each row's part of the score, averaged over the posterior of any random intercept."""
        if not isinstance(likelihood := self._part.likelihood, RandomIntercept):
            return self._terms_at(self._at)
        at, nodes = self._part.at, zip(*likelihood.row_nodes, strict=True)
        return np.asarray(sum(share * self._terms_at(given_intercept(at, u)) for u, share in nodes))

    def _estimation(self, loads: Array) -> Array:
        """Return what the estimates add to the traces of the first three powers of ``ΛΩ``.

        ``Λ`` has the diagonal `loads`, and the covariance of the residuals is ``Ω = D + B K B'``.
        """
        slopes, inverse, weights = self._slopes, self.estimate.expected_covariance, self._weights
        columns, middle = slopes, -inverse
        if self.estimate.sampling.sampling_weights is not None:
            meat = linalg.weighted_cross(slopes, self.cases * weights, slopes)
            columns = assembly.join_columns([slopes, as_matrix(weights[:, None] * slopes)])
            middle = assembly.symmetric_blocks(
                [[inverse @ meat @ inverse, -inverse], [0 * inverse]]
            )
        first, second, third = (
            middle @ linalg.weighted_cross(columns, self.cases * loads * power, columns)
            for power in (1.0, loads * weights, (loads * weights) ** 2)
        )
        return np.array(
            [
                trace(first),
                2 * trace(second) + trace(first, first),
                3 * (trace(third) + trace(first, second)) + trace(first @ first, first),
            ]
        )

    def _intercepts(self, loads: Array) -> Array:
        """Return what random intercepts add to those traces. The posterior restores the first."""
        groups, leverages = self._shared
        first, second, third = (
            groups.total(self.cases * leverages * (loads * self._weights) ** r) for r in (1, 2, 3)
        )
        return np.array(
            [0, (first**2 - 2 * second).sum(), (3 * first * second - 3 * third - first**3).sum()]
        )

    def _heaviness(self, variances: Array) -> float:
        """Return the factor on the variance, if the weights are largest in the farthest rows."""
        weights, squares = self._weights, self._terms**2
        seen, expected = (
            np.average(weights, weights=self.cases * weights * part + 1e-300)
            for part in (squares, variances)
        )
        return max(1.0, float(seen / expected))

    def dispersion(self) -> TrialVariance | None:
        """Test the variance of the counts, unless the fit leaves them no freedom."""
        n, p, mass = self.trials, self.chances, self.cases * self._weights * (self.trials > 1)
        if (freedom := float((self.cases * (n > 1)) @ self.shares)) < _LEAST_FREEDOM:
            return None
        unit = self._scales(p) * p * (1 - p)
        loads, each = unit * (n - 1), unit * self._weights
        pairs = self.cases * n * (n - 1)
        mean, square, cube = self._estimation(loads) + self._intercepts(loads)
        variance = 2 * (pairs @ each**2 + square)
        third = 8 * (pairs * (n - 2) @ each**3 + cube)
        # Rare events skew a product of two residuals, which normal theory misses.
        third += 4 * pairs @ (each**3 * (1 - 2 * p) ** 2 / (p * (1 - p)))
        if not variance > 0:
            return None
        excess = float(mass @ self._terms - mean)
        spread = math.sqrt(variance * self._heaviness(n * (n - 1) * unit**2))
        test = NeighbourCorrelation(excess, spread, third / variance**1.5, np.zeros(0))
        ratio = float(mass @ self.residuals**2 / (mass @ self.shares))
        pearson = ratio * freedom
        if (ratio > 1) != (excess > 0):  # The rows with many trials differ from those with few.
            ratio = max(1 + excess / float(mass @ (unit * n * self.shares)), 0.0)
        return TrialVariance(test.deviate, ratio, pearson, freedom)
