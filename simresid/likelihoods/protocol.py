"""The seam between a model and everything else.

A model is a normal latent regression seen through a mapping. It holds what was observed in each
row, and answers questions about the rows at a `Point`. It never sees regressors, coefficients or
weights: `Regression` does that algebra for every model.

All answers are elementwise. Arrays have rows on their last axis, and may have leading axes, which
is how a bootstrap refits many samples at once.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Literal, Protocol, Self, runtime_checkable

import numpy as np

from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes


@dataclass(frozen=True)
class Ancillary:
    """A parameter that is no coefficient.

    It is an equation's σ, the correlation of two errors, or a threshold: a parameter of the
    mapping, which the latent model lacks.
    """

    name: str
    role: Literal["scale", "correlation", "threshold"]
    equation: int = 0


@dataclass(frozen=True)
class Point:
    """The row parameters: each equation's latent mean, then the ancillary parameters.

    `scale` repeats each equation's σ, which is 1 where the model does not estimate it.
    """

    index: tuple[Array, ...]
    ancillary: tuple[Array, ...]
    scale: tuple[Array, ...]


@dataclass(frozen=True)
class Derivatives:
    """Each row's log-likelihood, with its derivatives in the row parameters.

    ``curvature[j][k]`` is minus the second derivative in parameters ``j`` and ``j + k``.
    """

    loglike: Array
    scores: list[Array]
    curvature: list[list[Array]]


@dataclass(frozen=True)
class Score:
    """The derivative of a row's log-likelihood in one of its row parameters."""

    parameter: int


@dataclass(frozen=True)
class Hermite:
    """The generalized residual ``E[He_order(e) | y]`` of one equation's standardised error."""

    order: int
    equation: int = 0


@dataclass(frozen=True)
class Cross:
    """The same for the bivariate Hermite polynomial that starts with ``e₁^first e₂^second``."""

    first: int
    second: int


@dataclass(frozen=True)
class Event:
    """The indicator of an equation's event, less its probability."""

    equation: int = 0


# A function of what a row showed, with mean zero under the model.
Residual = Score | Hermite | Cross | Event
# One value for each row, or several by their labels
Prediction = Array | Mapping[object, Array]


class RowMoments(Protocol):
    """Residuals of each row, and their moments over the outcomes that the row could have had."""

    def value(self, residual: Residual) -> Array:
        """Return the residual of the observed outcome."""

    def covariance(self, first: Residual, second: Residual) -> Array:
        """Return the expected product of two residuals."""

    def cdf(self, points: Array, equation: int) -> Array:
        """Return ``P(e ≤ t | y)``, with the points `t` on a new last axis."""

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        """Return the weighted sum over rows of ``E[cdf cdf']``, and ``E[cdf × score]`` by row."""


class LatentModel(Protocol):
    """What a model must say about its rows. Latent arrays have one equation a leading entry.

    A model has one or two equations. Inherit from this class to get the methods that have defaults.
    """

    @property
    def name(self) -> str:
        """The model's name in a title, such as 'Probit'."""

    @property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """The parameters that follow the coefficients."""

    @property
    def caveats(self) -> tuple[str, ...]:
        """Sentences on what data of this kind cannot reveal."""
        return ()

    @property
    def knows_outcomes(self) -> bool:
        """Whether it is known what else each row could have shown.

        If not, `observe`, `outcomes` and the event are never asked for.
        """
        return True

    @property
    def assumes_normality(self) -> bool:
        """Whether the estimates need normal errors. They do unless every latent value is seen."""
        return True

    def derivatives(self, at: Point) -> Derivatives:
        """Return the log-likelihood of each row and its first two derivatives."""

    def moments(self, at: Point) -> RowMoments:
        """Return the conditional moments of the errors and their expected products."""

    def draw(self, at: Point, uniforms: Array) -> Array:
        """Turn uniforms into exact draws of the latent values, given what was observed."""

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        """Yield the weights and the values of a quadrature over one error, given the outcome."""

    def observe(self, at: Point, latent: Array) -> Self:
        """Return the sample that these latent values would have shown."""

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        """Yield the outcomes that the rows could have had, each after its probability.

        A continuum of outcomes is visited at the quantiles that `nodes` gives.
        """

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the log probability of an outcome as far out as the observed one, on its side."""

    def is_hidden(self, equation: int) -> Mask:
        """Say which rows do not show the latent value exactly."""

    def open_sides(self, equation: int) -> Array:
        """Return +1 for a row that gains from any rise of its mean, −1 for a fall, otherwise 0.

        This serves only to explain a likelihood without a maximum.
        """
        return np.zeros(self.is_hidden(equation).shape)

    def event(self, equation: int) -> str:
        """Name the event whose probability the calibration chart checks, such as 'censored'."""

    def event_probability(self, at: Point, equation: int) -> Array:
        """Return the probability of the `event`."""

    def predictions(self, at: Point, equation: int) -> Mapping[str, Prediction]:
        """Return every kind of prediction that the model offers."""
        return {"latent": at.index[equation]}

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""


@runtime_checkable
class Conditioned(Protocol):
    """A model that cannot be sampled from, but has expected moments given part of the outcome.

    Its residuals are centred given that part.
    """

    def unconditioned(self) -> LatentModel:
        """Return the model whose residuals are the plain expected errors."""
