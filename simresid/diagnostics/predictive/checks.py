"""The sums of each check, for every data set of a pool, and the size of the observed departure."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simresid.data.neighbours.links import Links
from simresid.diagnostics.checks import quantile_gap
from simresid.diagnostics.pairs import cells_of
from simresid.diagnostics.predictive.counts import has_fixed_variance, robust_tail
from simresid.diagnostics.predictive.pool import Pool
from simresid.diagnostics.predictive.ranking import net_of
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property

SHIFT = "shift of the normal score"
# To leave its own residuals less than this share of their variance, a fit needs a parameter for
# about every three rows.
_NARROW = 0.7


@dataclass(frozen=True, eq=False)
class Pooled:
    """A check's `sums`, one row a data set. They may count only `upwards`.

    A check of the mean of counts has a `robust` p-value too, which needs no right variance.
    """

    sums: Array
    effect: float
    unit: str
    upwards: bool = False
    robust: float = 0.0


def orthonormal(columns: Array, variances: Array, basis: Array | None = None) -> Array:
    """Return what columns add to any orthonormal `basis`, for rows of these variances."""
    root = np.sqrt(variances)
    lengths = np.linalg.norm(columns * root[:, None], axis=0)
    scaled = columns / np.where(lengths > 0, lengths, 1)
    if basis is not None:
        scaled = scaled - basis @ (basis.T @ (variances[:, None] * scaled))
    _, values, axes = np.linalg.svd(scaled * root[:, None], False)
    return np.asarray(scaled @ (axes[values > 1e-7].T / values[values > 1e-7]))


@dataclass(frozen=True, eq=False)
class PoolChecks:
    """Builds the checks of a pool, whose observed outcomes are `y`.

    A fit leaves smaller residuals than its simulations have, and takes up what neighbours share.
    So unless the rows were `held_out`, too little spread or correlation is no fault. The exception
    is far too little spread in outcomes that `are_counts`, if their model has no free dispersion.
    The model is known to have a coefficient for any `regressors`.
    """

    pool: Pool
    y: Array
    held_out: bool
    are_counts: bool = False
    regressors: tuple[str, ...] = ()

    @cached_property
    def _totals(self) -> Array:
        """Each data set's sums of the Hermite residuals of orders 1 to 4."""
        ones = np.ones((len(self.pool.means), 1))
        totals = np.hstack([self.pool.sums(order, ones) for order in range(1, 5)])
        return self.pool.net_of_estimation(totals)

    @cached_property
    def _squares(self) -> Array:
        return self.pool.total(lambda rows: (self.pool.hermite(1, rows) ** 2).sum(axis=0))

    def _split(self, order: int, blocks: Sequence[Array]) -> list[Array]:
        ends = np.cumsum([block.shape[1] for block in blocks])[:-1]
        return np.split(
            self.pool.net_of_estimation(self.pool.sums(order, np.hstack(blocks))), ends, axis=1
        )

    def means(self, blocks: Sequence[Array]) -> list[Pooled]:
        """Check that the residuals are unrelated to each block of orthonormal columns.

        A data set's sums are scaled down if its residuals are too large, which is another fault.
        """
        information = float(self.pool.variance(1).sum())
        scale = np.sqrt(np.maximum(self._squares / information, 1.0))[:, None]
        return [
            Pooled(
                sums / scale,
                float(np.sqrt(sums[0] @ sums[0] / information)),
                SHIFT,
                robust=robust_tail(self.pool, self.y, block) if self.are_counts else 0.0,
            )
            for block, sums in zip(blocks, self._split(1, blocks), strict=True)
        ]

    def spreads(self, blocks: Sequence[Array]) -> list[Pooled]:
        """Check that the spread of the residuals is unrelated to each block of columns.

        The effect compares the 95th percentile of the fitted spread with the 5th.
        """
        checks, ratio = [], self._squares / self.pool.variance(1).sum()
        for block, sums in zip(blocks, self._split(2, blocks), strict=True):
            low, high = np.quantile(block @ sums[0], [0.05, 0.95])
            effect = float(np.exp(min(high - low, 50.0)))
            scaled = sums / np.maximum(ratio, 1.0)[:, None]
            checks.append(Pooled(scaled, effect, "ratio of high spread to low"))
        return checks

    def dispersion(self) -> Pooled:
        """Check the variance of the residuals."""
        ratio = float(self.pool.squares[0] / self.pool.squares[1:].mean())
        sums = net_of(self._totals[:, 1:2], self._totals[:, :1])
        is_narrow = self.are_counts and not self.held_out and ratio < _NARROW and sums[0, 0] < 0
        if is_narrow and has_fixed_variance(self.pool):
            sums = -sums
        return Pooled(sums, ratio, "squared errors over the simulated ones", not self.held_out)

    def normality(self) -> Pooled:
        """Check the skewness and kurtosis of the residuals, given their mean and variance."""
        sums = net_of(self._totals[:, 2:], self._totals[:, :2])
        variances = np.array([self.pool.variance(order).sum() for order in (3, 4)])
        return Pooled(sums, quantile_gap(sums[0] / variances), "gap from normal quantiles")

    def zeros(self) -> Pooled:
        """Check the number of zeros."""
        counts = self.pool.is_low.sum(axis=0, dtype=float)
        ratio = counts[0] / max(counts[1:].mean(), 1 / self.pool.size)
        sums = net_of(self.pool.net_of_estimation(counts[:, None]), self._totals[:, :1])
        return Pooled(sums, ratio, "zeros over those expected")

    def outliers(self) -> tuple[Pooled, int]:
        """Check the largest standardised error, and return its row too."""
        pool, spreads = self.pool, np.where(self.pool.spreads > 0, self.pool.spreads, np.inf)
        row = int(np.argmax(np.abs(errors := (self.y - pool.means) / spreads)))
        # The row's own value is taken out of its mean and standard deviation.
        room = max(pool.size - 1 - errors[row] ** 2, 1e-6)
        effect = float(errors[row] * np.sqrt(pool.size / room))
        sums = np.log(np.maximum(pool.furthest, 1e-3))[:, None]
        return Pooled(sums, effect, "standard deviations from the prediction", True), row

    def dependence(self, links: Links) -> Pooled | None:
        """Check the correlation of linked rows, beyond any that the simulations have."""
        pool, matrix, rows = self.pool, links.matrix, len(links.cells)
        members, self_weights = cells_of(links).members.tocsr(), matrix.diagonal()[links.cells]

        def products(values: Array) -> Array:
            totals = members @ values
            return np.asarray((totals * (matrix @ totals)).sum(axis=0) - self_weights @ values**2)

        if (pairs := float(products(np.ones((rows, 1)))[0])) < 1e-9:
            return None
        correlations, step = [], max(1, 2**20 // rows)
        for start in range(0, pool.size, step):
            values = pool.hermite(1, np.s_[:, start : start + step])
            values -= values.mean(axis=0)
            correlations.append(
                products(values) / pairs / np.maximum((values**2).mean(axis=0), 1e-300)
            )
        sums = np.concatenate(correlations)
        effect, unit = float(sums[0] - sums[1:].mean()), "correlation beyond the simulated one"
        return Pooled(sums[:, None], effect, unit, not self.held_out)
