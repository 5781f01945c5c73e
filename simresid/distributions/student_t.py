"""Student's t distribution, with estimated degrees of freedom."""

import numpy as np
from scipy import special

from simresid.distributions.base import Distribution, Shape
from simresid.numerics import normal
from simresid.numerics.arrays import Array
from simresid.numerics.gamma import log_complement

_DF = Shape(
    "df",
    8.0,
    (0.2, 1_000.0),
    (
        "The tails are heavier than any t distribution's. Look for a pile of equal outcomes, or "
        "fix the degrees of freedom, as in distribution='t(4)'.",
        "The degrees of freedom run to infinity, where t is the normal distribution: these errors "
        "have no heavier tails than normal ones. Use distribution='normal', or fix the degrees of "
        "freedom, as in distribution='t(4)'.",
    ),
)
# Beyond this normal score a tail probability underflows.
_REMOTE = 35.0


class StudentT(Distribution):
    """Symmetric errors whose tails fall as a power. Their variance is ``df/(df − 2)``."""

    name = adjective = "t"
    shapes = (_DF,)
    normal_at_boundary = True

    def log_density(self, e: Array) -> Array:
        (df,) = self.values
        constant = np.log(special.poch(df / 2, 0.5) / np.sqrt(np.pi * df))
        return np.asarray(constant - (df + 1) / 2 * np.log1p(e * e / df))

    def score(self, e: Array) -> Array:
        (df,) = self.values
        return np.asarray((df + 1) * e / (df + e * e))

    def score_slope(self, e: Array) -> Array:
        (df,) = self.values
        return np.asarray((df + 1) * (2 * df / (df + e * e) - 1) / (df + e * e))

    def _log_tail(self, size: Array) -> Array:
        """Return ``log P(e > size)``, by its hypergeometric series where it would underflow."""
        (df,) = self.values
        tail = special.stdtr(df, -size)
        if not (remote := tail < 1e-280).any():
            return np.asarray(np.log(tail))
        far = np.where(remote, size, 1e3)
        series = special.hyp2f1(1, 0.5, df / 2 + 1, -df / far**2) * (1 / far + far / df)
        return np.asarray(
            np.where(remote, self.log_density(far) + np.log(series), np.log(tail + remote))
        )

    def _log_tails(self, e: Array) -> tuple[Array, Array]:
        near = self._log_tail(np.abs(e))
        far = log_complement(near)
        return np.where(e < 0, near, far), np.where(e < 0, far, near)

    def log_cdf(self, e: Array) -> Array:
        return self._log_tails(e)[0]

    def log_sf(self, e: Array) -> Array:
        return self._log_tails(e)[1]

    def from_normal(self, u: Array) -> Array:
        """Return the t error that has the normal score `u`.

        The incomplete beta function is inverted on its small side, and a remote tail by Newton.
        """
        (df,), both = self.values, 2 * normal.cdf(-np.minimum(np.abs(u), _REMOTE))
        central = both > 0.5
        shapes = np.where(central, 0.5, df / 2), np.where(central, df / 2, 0.5)
        share = special.betaincinv(*shapes, np.where(central, 1 - both, both))
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            size = np.sqrt(df * np.where(central, share / (1 - share), (1 - share) / share))
            for _ in range(8 * bool((remote := np.abs(u) > _REMOTE).any())):
                tail = self._log_tail(size)
                step = (tail - normal.log_cdf(-np.abs(u))) * np.exp(tail - self.log_density(size))
                size = np.where(remote & np.isfinite(step), size * np.exp(step / size), size)
        return np.asarray(np.sign(u) * np.minimum(size, 1e150))

    def conditional_mean(self, lower: Array, upper: Array) -> Array:
        """Return the mean of the error on an interval, whose probability does not underflow."""
        return np.asarray(self.partial_mean(lower, upper) / self.probability(lower, upper))

    def partial_mean(self, lower: Array, upper: Array) -> Array:
        """Return ``∫ e f(e)`` over an interval, in closed form.

        With one degree of freedom or less, a tail has no finite mean.
        """
        (df,) = self.values
        power = np.where(df == 1, 1e-12, 1 - df) / 2
        low, high = (np.expm1(power * np.log1p(end * end / df)) for end in (lower, upper))
        with np.errstate(invalid="ignore"):
            return np.asarray(
                np.exp(self.log_density(np.zeros(()))) * df * (high - low) / (2 * power)
            )
