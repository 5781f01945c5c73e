"""A model that claims nothing but the mean of its outcome.

Its quasi-likelihood is divided by a dispersion φ, the mean square of ``(y − μ)/√V(μ)``. No result
then depends on the units of the outcome. The Pearson residual ``(y − μ)/√(φV)`` stands for the
error, and the "latent value" is the index plus that residual.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, NoReturn, Self

import numpy as np
from scipy import special

from simresid.errors import NotApplicableError
from simresid.likelihoods.point import Ancillary, Derivatives, Point
from simresid.likelihoods.protocol import Likelihood, Predictions
from simresid.likelihoods.quasi.families import MeanFamily
from simresid.likelihoods.residuals import Hermite, Pearson, Residual, Score
from simresid.likelihoods.seen import SeenOutcome
from simresid.likelihoods.traits import NO_DISTRIBUTION, Response, Traits, Wording
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.quadrature import Nodes

# Residuals may have the tails of this t, the heaviest with a variance. Log-normal amounts need it.
_DEGREES = 3


def _refuse(*_: object, **__: object) -> NoReturn:
    raise NotApplicableError(NO_DISTRIBUTION)


@dataclass(frozen=True)
class MeanResponse(Response):
    """The index gives the mean of a `family`."""

    family: MeanFamily
    dispersion: float
    unit: float
    has_latent_value = False
    picture = "trend"

    @property
    def words(self) -> Wording:  # type: ignore[override]
        """What reports call the index."""
        return self.family.words

    @property
    def has_free_spread(self) -> bool:
        return False

    @property
    def is_log_mean(self) -> bool:
        return self.family.is_log_mean

    def index_unit(self, at: Point, equation: int) -> Array:
        information = self.family.information(at.index[0]) / self.dispersion
        return np.asarray(np.maximum(information, self.unit**-2) ** -0.5)

    def spread(self, at: Point, equation: int) -> Array:
        return np.sqrt(self.dispersion * self.family.variance(at.index[0]))


@dataclass(frozen=True, eq=False)
class MeanModel(Likelihood):
    """Outcomes `y` whose mean is that of a `family`. `nobs` of them gave the `dispersion`.

    `centre` is their mean. Each row's variance is divided by any `precision`.
    """

    y: Array
    family: MeanFamily
    dispersion: float
    nobs: int
    centre: float
    precision: Array | None = None
    ancillary: ClassVar[tuple[Ancillary, ...]] = ()
    caveats: ClassVar[tuple[str, ...]] = (
        "This model claims only the mean. It has no draws, and no check of spread or shape. Its "
        "residuals are Pearson residuals, which may be skewed and unequal in spread.",
    )

    @property
    def name(self) -> str:
        """The model's name in a title."""
        return self.family.name

    def traits(self, equation: int = 0) -> Traits:
        unit = self.family.unit(self.centre, self.dispersion)
        return Traits(
            effects_rest_on="mean",
            assumes_distribution=False,
            is_quasi=True,
            has_distribution=False,
            dispersion=self.dispersion,
            index_unit=unit,
            has_latent_regression=False,
            knows_outcomes=False,
            response=MeanResponse(self.family, self.dispersion, unit),
        )

    @cached_property
    def factors(self) -> Array | float:
        """One over the dispersion of each row."""
        return (1.0 if self.precision is None else self.precision) / self.dispersion

    def derivatives(self, at: Point) -> Derivatives:
        value, score, curvature = (
            term * self.factors for term in self.family.terms(self.y, at.index[0])
        )
        return Derivatives(value, [score], [[curvature]])

    def moments(self, at: Point) -> "_MeanMoments":
        return _MeanMoments(self, at.index[0])

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the tail of Student's t at the residual, as the other rows would scale it."""
        squares = self.moments(at).value(Pearson()) ** 2
        studentized = np.sqrt(squares * self.nobs / np.maximum(self.nobs - squares, 1e-9))
        t = studentized * np.sqrt(_DEGREES / (_DEGREES - 2))
        return np.asarray(np.log(special.stdtr(_DEGREES, -t)))

    def is_hidden(self, equation: int) -> Mask:
        return np.zeros(self.y.shape, bool)

    def open_sides(self, equation: int) -> Array:
        lower, upper = self.family.bounds
        return np.asarray(1.0 * (self.y == upper) - (self.y == lower))

    def take(self, rows: Indices | slice) -> Self:
        return replace(
            self,
            y=self.y[..., rows],
            precision=None if self.precision is None else self.precision[rows],
        )

    def draw(self, at: Point, uniforms: Array) -> Array:
        return np.asarray(at.index[0] + self.moments(at).value(Pearson()) + 0 * uniforms)

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        yield np.ones(()), self.moments(at).value(Pearson())

    observe = outcomes = event = event_probability = _refuse

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the index and the mean."""
        index = at.index[0]
        return Predictions(latent=lambda: index, observed=lambda: self.family.mean(index))

    def seen(self, at: Point) -> SeenOutcome:
        """Return the outcomes."""
        return SeenOutcome(self.y, *self.family.bounds)


@dataclass(frozen=True, eq=False)
class _MeanMoments:
    """Every residual is a multiple of Pearson's. Its working variance is 1."""

    model: MeanModel
    index: Array

    @cached_property
    def _root(self) -> Array:
        return np.sqrt(self.model.family.information(self.index) * self.model.factors)

    @cached_property
    def _score(self) -> Array:
        return self.model.family.terms(self.model.y, self.index)[1] * self.model.factors

    def _factor(self, residual: Residual) -> Array:
        if residual not in (Score(0), Pearson(), Hermite(1)):
            _refuse()
        return self._root if residual == Score(0) else np.ones(self.index.shape)

    def value(self, residual: Residual) -> Array:
        """Return the residual of the observed outcome."""
        return self._score * (self._factor(residual) / self._root)

    def covariance(self, first: Residual, second: Residual) -> Array:
        """Return the product of two residuals that normal errors of the working variance give."""
        if isinstance(second, Hermite) and second.order > 1 and first != second:
            return 0 * self._factor(first)
        return self._factor(first) * self._factor(second)

    cdf = cdf_moments = _refuse
