"""The observed outcomes as one data set among the simulated ones.

Under the model they are exchangeable. Whatever is computed alike for every data set of the pool
therefore has an exact Monte Carlo test, however the rows depend on each other.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from simresid.diagnostics.replicas import net_of_estimation
from simresid.numerics import blocks, normal
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.caching import cached_property

# The values that are worked on at a time
_CELLS = 2**18
_LEFT_IN, _SETS_PER_SCORE = 0.25, 3


def _spans(rows: int, size: int) -> list[slice]:
    return blocks.split(rows, max(1, _CELLS // size))


def _ranks(values: Array) -> tuple[Array, Array]:
    """Return how many of its row are below each value, and how many are not above it."""
    size, order = values.shape[1], np.argsort(values, axis=1)
    rises = np.diff(np.take_along_axis(values, order, 1), axis=1) > 0
    edges, counts = np.arange(1, size), np.empty((2, *values.shape), np.intp)
    first, last = np.zeros(values.shape, np.intp), np.full(values.shape, size)
    first[:, 1:] = np.maximum.accumulate(rises * edges, axis=1)
    last[:, -2::-1] = np.minimum.accumulate(np.where(rises, edges, size)[:, ::-1], axis=1)
    for unsorted, ranks in zip(counts, (first, last), strict=True):
        np.put_along_axis(unsorted, order, ranks, 1)
    return counts[0], counts[1]


@dataclass(frozen=True, eq=False)
class Pool:
    """Arrays are rows by data sets, and the observed data set is the first.

    Each outcome's normal score lies between those of the shares `below` it and `upto` it in its
    row. It `is_low` if it is 0, or the lesser of two values. `means` and `spreads` are those of the
    rows. `squares` and `furthest` are each data set's sum of squared errors and largest
    standardised one. `scores` are each data set's at the estimate, if they are known and few
    enough to regress on.
    """

    below: Array
    upto: Array
    is_low: Mask
    is_binary: bool
    means: Array
    spreads: Array
    squares: Array
    furthest: Array
    scores: Array | None = None

    @classmethod
    def of(cls, y: Array, draws: Array, scores: Array | None = None) -> Self:
        """Rank the outcomes `y` among draws by rows."""
        rows, size = len(y), len(draws) + 1
        low, high = min(y.min(), draws.min()), max(y.max(), draws.max())
        is_binary = all(((outcomes == low) | (outcomes == high)).all() for outcomes in (y, draws))
        below, upto = np.empty((2, rows, size), np.min_scalar_type(size))
        is_low, (means, spreads) = np.empty((rows, size), bool), np.empty((2, rows))
        squares, furthest = np.zeros((2, size))
        for span in _spans(rows, size):
            values = np.column_stack([y[span], draws[:, span].T])
            below[span], upto[span] = _ranks(values)
            is_low[span] = values == low * is_binary
            means[span], spreads[span] = values.mean(axis=1), values.std(axis=1)
            errors = values - means[span, None]
            squares += (errors**2).sum(axis=0)
            unit = np.where(np.ptp(values, axis=1) > 0, spreads[span], np.inf)
            furthest = np.maximum(furthest, (np.abs(errors) / unit[:, None]).max(axis=0))
        if scores is not None and _SETS_PER_SCORE * scores.shape[1] > size:
            scores = None
        return cls(below, upto, is_low, is_binary, means, spreads, squares, furthest, scores)

    @property
    def size(self) -> int:
        """The number of data sets."""
        return int(self.below.shape[1])

    def net_of_estimation(self, statistics: Array) -> Array:
        """Return each data set's statistics as they would be had the model been fitted to it.

        That holds to the first order, so a little of what a fit would take up is left in. All
        are shifted alike to keep the observed values.
        """
        if self.scores is None:
            return statistics
        net = net_of_estimation(statistics, self.scores - self.scores.mean(axis=0))
        net += _LEFT_IN * (statistics - net)
        return np.asarray(net + (statistics[0] - net[0]))

    def total(self, function: Callable[[slice], Array]) -> Array:
        """Sum a function over blocks of rows."""
        return np.asarray(sum(map(function, _spans(*self.below.shape))))

    def gather(self, function: Callable[[slice], Array]) -> Array:
        """Join a function's values for blocks of rows."""
        return np.concatenate([function(span) for span in _spans(*self.below.shape)])

    @cached_property
    def _integrals(self) -> Array:
        """``size × ∫ He_k φ`` from each possible bound upwards, for `k` from 1 to 4."""
        ends = normal.quantile(np.arange(self.size + 1) / self.size).clip(-38, 38)
        return np.asarray(
            self.size * np.exp(normal.log_density(ends)) * np.array(normal.hermite(ends, 3))
        )

    def hermite(self, order: int, rows: Any) -> Array:
        """Return ``E[He_order(u) | y]``. In each row its mean over the data sets is zero."""
        below, upto, table = self.below[rows], self.upto[rows], self._integrals[order - 1]
        return np.asarray((table[below] - table[upto]) / (upto - below))

    @cached_property
    def _variances(self) -> dict[int, Array]:
        return {}

    def variance(self, order: int) -> Array:
        """Return each row's variance of the Hermite residual of an `order`, over the data sets."""
        if order not in self._variances:
            variances = self.gather(lambda rows: (self.hermite(order, rows) ** 2).mean(axis=1))
            self._variances[order] = variances
        return self._variances[order]

    def sums(self, order: int, columns: Array) -> Array:
        """Return each data set's products of the Hermite residual of an `order` with columns."""
        return self.total(lambda rows: self.hermite(order, rows).T @ columns[rows])

    def levels(self, rows: Any, uniforms: Array) -> Array:
        """Return randomised quantiles, which are uniform under the model."""
        below = self.below[rows]
        return np.asarray((below + uniforms * (self.upto[rows] - below)) / self.size)

    def shares_below(self, points: Array) -> Array:
        """Return each data set's mean of ``P(u ≤ t | y)``, for some normal scores `t`."""

        def block_sums(rows: slice) -> Array:
            below = self.below[rows].astype(np.float32)
            slope = 1 / (self.upto[rows] - below)
            ranks = (self.size * normal.cdf(points)).astype(np.float32)
            return np.array([((t - below) * slope).clip(0, 1).sum(0, float) for t in ranks]).T

        return self.total(block_sums) / len(self.below)
