"""The sinh-arcsinh distribution of Jones and Pewsey: ``u = sinh(δ asinh(e) − ε)`` is normal."""

from dataclasses import replace
from typing import Self

import numpy as np

from simresid.distributions.base import Distribution, Shape
from simresid.numerics import normal
from simresid.numerics.arrays import Array

_SKEWED = (
    "The errors are more skewed to the {} than this distribution can be. Try "
    "distribution='gumbel_{}', or a transformation of the outcome."
)
_SKEW = Shape(
    "skew", 0.0, (-4.0, 4.0), (_SKEWED.format("left", "min"), _SKEWED.format("right", "max"))
)
_TAIL_WEIGHT = Shape(
    "tail_weight",
    1.0,
    (0.05, 20.0),
    (
        "The tails are heavier than this distribution's can be. Try distribution='t', and look for "
        "a pile of equal outcomes.",
        "The tails are lighter than this distribution's can be. Look for a limit on the outcome, "
        "or for a missing dummy.",
    ),
)


def _root(x: Array) -> Array:
    """Return ``√(1 + x²)``, several times as fast as ``hypot`` and as safe from overflow."""
    size = np.abs(x)
    return np.asarray(np.maximum(np.sqrt(1 + np.minimum(size, 1e9) ** 2), size))


class SinhArcsinh(Distribution):
    """The normal distribution at a `skew` ε of 0 and a `tail_weight` δ of 1.

    A positive ε skews it to the right, and a δ below 1 makes both tails heavier.
    """

    name, adjective = "sinh_arcsinh", "sinh-arcsinh"
    shapes = (_SKEW, _TAIL_WEIGHT)

    @property
    def includes_normal(self) -> bool:
        pairs = zip(self.shapes, self.values, strict=True)
        return all(s.name not in self.fixed or value == s.start for s, value in pairs)

    def for_binary_outcome(self) -> Self:
        return replace(self, fixed=self.fixed | {_TAIL_WEIGHT.name})

    def _angle(self, e: Array) -> Array:
        skew, weight = self.values
        return np.asarray(weight * np.arcsinh(e) - skew)

    def to_normal(self, e: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.sinh(self._angle(e)))

    def from_normal(self, u: Array) -> Array:
        skew, weight = self.values
        return np.asarray(np.sinh((np.arcsinh(u) + skew) / weight))

    def log_density(self, e: Array) -> Array:
        u = self.to_normal(e)
        slope = self.values[1] * _root(u) / _root(e)
        return np.asarray(normal.log_density(u) + np.log(slope))

    def score(self, e: Array) -> Array:
        u, root = self.to_normal(e), _root(e)
        return np.asarray((self.values[1] * u * u * u / _root(u) + e / root) / root)

    def score_slope(self, e: Array) -> Array:
        u, root, weight = self.to_normal(e), _root(e), self.values[1]
        inner = weight * u * u * (2 + 1 / (1 + u * u)) - u * u * u / _root(u) * e / root
        return np.asarray((weight * inner + 2 / root**2 - 1) / root**2)

    def _log_tails(self, e: Array) -> tuple[Array, Array]:
        return normal.log_tails(self.to_normal(e))

    def log_cdf(self, e: Array) -> Array:
        return normal.log_cdf(self.to_normal(e))

    def log_sf(self, e: Array) -> Array:
        return normal.log_cdf(-self.to_normal(e))
