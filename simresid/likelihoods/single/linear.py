"""The linear model: the latent value is the outcome, or its log."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from simresid.errors import NotApplicableError
from simresid.likelihoods.point import Derivatives, Point
from simresid.likelihoods.protocol import Predictions
from simresid.likelihoods.seen import SeenOutcome
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.likelihoods.single.censored_moments import Cell, Interval
from simresid.likelihoods.traits import Response, Traits, Wording
from simresid.numerics import normal
from simresid.numerics.arrays import Array


@dataclass(frozen=True)
class _Unhidden(Response):
    """The latent value is the outcome itself."""

    words = Wording(mean="mean")


@dataclass(frozen=True, eq=False)
class Linear(CensoredKernel):
    """Rows whose two bounds are equal."""

    name: ClassVar[str] = "Linear"

    def traits(self, equation: int = 0) -> Traits:
        """With normal errors the fit is least squares, which needs no distribution to be right."""
        if self.distribution.is_normal:
            return Traits(
                effects_rest_on="mean",
                assumes_distribution=False,
                response=_Unhidden(),
                is_least_squares=True,
            )
        return Traits(response=_Unhidden())

    @property
    def cells(self) -> list[Cell]:
        """No ranges, since no latent value is hidden."""
        return []

    @property
    def uncensored_range(self) -> Interval:
        """The whole real line, since every latent value is seen exactly."""
        return np.array(-np.inf), np.array(np.inf)

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the index, and the mean of the outcome."""
        line = np.array([-np.inf]), np.array([np.inf])
        shift = partial(self.error_distribution(at).partial_mean, *line)
        return Predictions(
            latent=lambda: at.index[0], observed=lambda: at.index[0] + at.scale[0] * shift()
        )

    def seen(self, at: Point) -> SeenOutcome:
        """Return the outcome."""
        return SeenOutcome(self.lower)

    def outcome_quantile(self, at: Point, level: Array) -> Array:
        """Return a quantile of the outcome."""
        return self.latent_values(at, 0, normal.quantile(level))


@dataclass(frozen=True, eq=False)
class LogLinear(Linear):
    """The bounds of each row are both ``log(y − origin)``."""

    origin: float = 0.0
    name: ClassVar[str] = "Log-linear"

    def traits(self, equation: int = 0) -> Traits:
        """The mean of the outcome depends on the whole distribution of its log."""
        is_normal = self.distribution.is_normal
        return Traits(slopes_rest_on_mean=is_normal, is_least_squares=is_normal)

    def derivatives(self, at: Point) -> Derivatives:
        """Return the derivatives for the log outcome, with the Jacobian in the log-likelihood."""
        rows = super().derivatives(at)
        return replace(rows, loglike=rows.loglike - self.lower)

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the index, and the mean of the outcome."""
        return Predictions(latent=lambda: at.index[0], observed=partial(self._mean, at))

    def seen(self, at: Point) -> SeenOutcome:
        """Return the outcome, and not its log."""
        return SeenOutcome(self.recorded(0), self.origin)

    def recorded(self, equation: int) -> Array:
        """Return the outcome, and not its log."""
        return np.asarray(self.origin + np.exp(self.lower))

    def _mean(self, at: Point) -> Array:
        errors = self.error_distribution(at)
        if (np.isnan(factor := errors.log_mgf(at.scale[0]))).any():
            raise NotApplicableError(
                f"With {errors.adjective} errors of this size in its log, the outcome has no mean "
                "that can be computed. Use kind='latent' or kind='probability', or normal errors."
            )
        return np.asarray(self.origin + np.exp(at.index[0] + factor))

    def outcome_quantile(self, at: Point, level: Array) -> Array:
        """Return a quantile of the outcome."""
        return np.asarray(self.origin + np.exp(super().outcome_quantile(at, level)))
