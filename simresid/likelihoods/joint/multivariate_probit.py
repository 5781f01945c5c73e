"""The multivariate probit: the signs of several correlated latent values are seen."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import ClassVar, Self

import numpy as np

from simresid.likelihoods.joint import several_equations as several
from simresid.likelihoods.joint.bivariate_probit import BivariateProbit
from simresid.likelihoods.point import Ancillary, Derivatives, Point
from simresid.likelihoods.protocol import Likelihood, Predictions
from simresid.likelihoods.residuals import Cross, Event, Hermite, Residual, RowMoments, Score
from simresid.likelihoods.traits import Traits
from simresid.numerics import blocks, interpolation, linalg, normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.orthant import SMALL, Orthant, Partial, partials
from simresid.numerics.quadrature import Nodes

_INFINITY = np.array(np.inf)
# An outcome that is less probable than this adds nothing but rounding to an expected product.
_IMPOSSIBLE = 1e-10
_VALUES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class MultivariateProbit(Likelihood):
    """`signs` holds, for each equation, +1 where its event happened and −1 where it did not."""

    signs: tuple[Array, ...]
    names: tuple[str, ...]
    events: tuple[str, ...]

    name: ClassVar[str] = "Multivariate probit"
    caveats: ClassVar[tuple[str, ...]] = (
        *BivariateProbit.caveats[:2],
        "Only combinations of signs are seen, so the clouds of one error against another take "
        "their shape from the model. The check of joint normality says more than those charts.",
    )

    @cached_property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """The correlation of the errors of each pair of equations."""
        return several.correlations_of(self.names)

    @property
    def outcome_count(self) -> int:
        """The number of possible combinations of the signs."""
        return int(2 ** len(self.names))

    def traits(self, equation: int = 0) -> Traits:
        return Traits(is_slow=len(self.names) > 3)

    def orthant(self, at: Point, signs: Sequence[Array] | None = None) -> Orthant:
        """Return the orthant that was seen, or that of other signs."""
        return Orthant(
            at.index, signs or self.signs, several.correlation_matrix(self.ancillary, at)
        )

    def every_orthant(self, at: Point) -> Orthant:
        """Return the orthants of all outcomes, with a leading axis for each equation's sign."""
        axes = len(self.names) + at.index[0].ndim
        signs = [
            np.array([-1.0, 1.0]).reshape(-1, *[1] * (axes - 1 - k)) for k in range(len(self.names))
        ]
        return self.orthant(at, signs)

    def by_outcome(self, at: Point, values: Array) -> Array:
        """Turn the leading axes of `every_orthant` into a last one."""
        shape = at.index[0].shape
        whole = np.broadcast_to(values, (*[2] * len(self.names), *shape))
        return np.moveaxis(whole.reshape(-1, *shape), 0, -1)

    @cached_property
    def _keys(self) -> list[Partial]:
        """The derivative in each row parameter, written as a partial derivative in the means."""
        means = [(k,) for k in range(len(self.names))]
        return [*means, *((parameter.equation, parameter.other) for parameter in self.ancillary)]

    def derivatives(self, at: Point) -> Derivatives:
        loglike, table = self.orthant(at).relative_derivatives(4)
        curvature = [
            [table[a] * table[b] - table[tuple(sorted(a + b))] for b in self._keys[j:]]
            for j, a in enumerate(self._keys)
        ]
        return Derivatives(loglike, [table[key] for key in self._keys], curvature)

    def _operators(self, at: Point, wanted: Sequence[Residual], order: int) -> Array:
        correlation, axes = several.correlation_matrix(self.ancillary, at), np.eye(len(self.names))

        def operator(residual: Residual) -> Array:
            if isinstance(residual, Score):
                return several.along(list(axes[list(self._keys[residual.parameter])]), order)
            if isinstance(residual, Hermite | Cross):
                return several.hermite_operator(residual, correlation, order)
            return np.zeros(len(partials(len(axes), order)))

        return several.stacked(list(map(operator, wanted)))

    def residuals(self, at: Point, wanted: Sequence[Residual], order: int) -> Array:
        """Return the `wanted` residuals of the observed outcome, on a last axis."""
        table = self.orthant(at).relative_derivatives(order)[1]
        columns = np.stack([table[key] for key in partials(len(self.names), order)], axis=-1)
        values = columns @ linalg.transpose(self._operators(at, wanted, order)[..., 0, :, :])
        for j, residual in enumerate(wanted):
            if isinstance(residual, Event):
                k = residual.equation
                values[..., j] = (self.signs[k] > 0) - normal.cdf(at.index[k])
        return np.asarray(values)

    def possible(self, at: Point, wanted: Sequence[Residual], order: int) -> Array:
        """Return each outcome's residuals times the root of its probability, on two last axes."""
        orthants = self.every_orthant(at)
        table = orthants.derivatives(order)
        columns = [self.by_outcome(at, table[key]) for key in partials(len(self.names), order)]
        values = self._operators(at, wanted, order) @ several.stacked(columns)
        for j, residual in enumerate(wanted):
            if isinstance(residual, Event):
                k = residual.equation
                gap: Array = (orthants.signs[k] > 0) - normal.cdf(at.index[k])
                values[..., j, :] = columns[0] * self.by_outcome(at, gap)
        return np.asarray(values * _inverse_root(columns[0])[..., None, :])

    def moments(self, at: Point) -> RowMoments:
        return _SignMoments(self, at)

    def draw(self, at: Point, uniforms: Array) -> Array:
        """Draw by acceptance and rejection. The uniforms seed as many more as that takes."""
        rng = np.random.default_rng((uniforms.flat[:4] * 2**53).astype(np.int64))
        return self.orthant(at).draw(rng, uniforms.shape[1:])

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        orthant, sign, index = self.orthant(at), self.signs[equation], at.index[equation]
        mass = np.exp(normal.log_cdf(sign * index) - orthant.log_probability())
        for level, weight in nodes:
            error = sign * normal.truncated_quantile(-sign * index, _INFINITY, level)
            rest = orthant.given(equation, error).log_probability(mass > 1 / SMALL)
            yield weight * mass * np.exp(rest), error

    def recorded(self, equation: int) -> Array:
        """Return 1 for the equation's event, and 0 otherwise."""
        return np.asarray(self.signs[equation] > 0, float)

    def observe(self, at: Point, latent: Array) -> Self:
        return replace(self, signs=tuple(np.where(latent > 0, 1.0, -1.0)))

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        for signs in product(np.array([[-1.0], [1.0]]), repeat=len(self.names)):
            yield np.maximum(self.orthant(at, signs).probability, 0), replace(self, signs=signs)

    def log_tail(self, at: Point, equation: int) -> Array:
        return normal.log_cdf(self.signs[equation] * at.index[equation])

    def is_hidden(self, equation: int) -> Mask:
        return np.ones(self.signs[0].shape, bool)

    def event(self, equation: int) -> str:
        return self.events[equation]

    def event_probability(self, at: Point, equation: int) -> Array:
        return normal.cdf(at.index[equation])

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the index and the chance of the event, and with the first that of all events."""

        def chance() -> Array:
            return self.event_probability(at, equation)

        def together() -> Array:
            return np.exp(self.orthant(at, [np.ones(1)] * len(self.names)).log_probability())

        joint = {} if equation else {"all": together}
        return Predictions(
            latent=lambda: at.index[equation], probability=chance, observed=chance, **joint
        )

    def take(self, rows: Indices | slice) -> Self:
        return replace(self, signs=tuple(signs[..., rows] for signs in self.signs))


def _inverse_root(chance: Array) -> Array:
    return np.asarray((chance > _IMPOSSIBLE) / np.sqrt(np.maximum(chance, _IMPOSSIBLE)))


def _below(orthant: Orthant, points: Array, equation: int) -> Array:
    """Return the probability of an orthant with one error below each point, on a last axis."""
    precision = np.linalg.inv(orthant.correlation)[..., equation, equation]
    nodes, integral = interpolation.running_integral(points, float(precision.max()) ** -0.5)
    means, signs = (
        [values[..., None] for values in group] for group in (orthant.means, orthant.signs)
    )
    wide = Orthant(means, signs, orthant.correlation[..., None, :, :])
    whole, mass = wide.given(equation, nodes).probability @ integral, orthant.probability[..., None]
    rest = wide.keeping([k for k in range(len(means)) if k != equation]).probability
    return np.asarray(np.clip(whole - (signs[equation] > 0) * (rest - mass), 0, np.abs(mass)))


class _SignMoments(several.SeveralMoments):
    """The residuals of a multivariate probit, with the distribution function of an error."""

    def __init__(self, likelihood: MultivariateProbit, at: Point) -> None:
        super().__init__(likelihood, at, [Event(k) for k in range(len(at.index))])
        self._probit = likelihood

    def cdf(self, points: Array, equation: int) -> Array:
        orthant = self._probit.orthant(self._at)
        share = (
            _below(orthant, points, equation) / np.maximum(orthant.probability, SMALL)[..., None]
        )
        if (small := orthant.probability < SMALL).any():
            far = orthant.among(small)
            sign, means = far.signs[equation], list(far.means)
            means[equation] = sign * np.minimum(sign * means[equation], -sign * points[:, None])
            beyond = np.exp(replace(far, means=means).log_probability() - far.log_probability())
            share[small] = np.where(sign > 0, 1 - beyond, beyond).T
        return np.asarray(share)

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        likelihood, level = self._probit, normal.cdf(points)
        *samples, count = self._at.index[0].shape
        squares = np.multiply.outer(weights.sum(axis=-1), np.outer(level, level))
        size, products = likelihood.outcome_count * len(points) * math.prod(samples), []
        for rows in blocks.split(count, max(1, _VALUES_AT_ONCE // size)):
            orthants = likelihood.every_orthant(at := several.part_of(self._at, rows))
            apart = _below(orthants, points, equation) - orthants.probability[..., None] * level
            apart = apart * _inverse_root(orthants.probability)[..., None]
            apart = np.moveaxis(apart.reshape(-1, *apart.shape[len(at.index) :]), 0, -2)
            flat = (apart * np.sqrt(weights[rows, None, None])).reshape(*samples, -1, len(points))
            squares = squares + linalg.cross(flat, flat)
            products.append(likelihood.possible(at, self.scores, 2) @ apart)
        return squares, list(np.moveaxis(np.concatenate(products, axis=-3), -2, 0))
