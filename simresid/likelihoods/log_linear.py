"""A linear model for the log of a positive outcome, with its likelihood on the outcome's scale."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from simresid.errors import NotApplicableError
from simresid.likelihoods.linear import Linear
from simresid.likelihoods.protocol import Derivatives, Point, Predictions
from simresid.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class LogLinear(Linear):
    """The bounds of each row are both ``log(y − origin)``."""

    origin: float = 0.0
    name: ClassVar[str] = "Log-linear"

    @property
    def assumes_normality(self) -> bool:
        """The mean of the outcome depends on the whole distribution of its log."""
        return True

    def derivatives(self, at: Point) -> Derivatives:
        """Return those of the log, with its Jacobian in the log-likelihood."""
        rows = super().derivatives(at)
        return replace(rows, loglike=rows.loglike - self.lower)

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the index, and the mean of the outcome."""
        return Predictions(latent=lambda: at.index[0], observed=partial(self._mean, at))

    def _mean(self, at: Point) -> Array:
        own = self.error_distribution(at)
        if (np.isnan(factor := own.log_mgf(at.scale[0]))).any():
            raise NotApplicableError(
                f"With {own.adjective} errors of this size in its log, the outcome has no mean "
                "that can be computed. Use kind='latent' or kind='probability', or normal errors."
            )
        return np.asarray(self.origin + np.exp(at.index[0] + factor))

    def outcome_quantile(self, at: Point, level: Array) -> Array:
        """Return a quantile of the outcome."""
        return np.asarray(self.origin + np.exp(super().outcome_quantile(at, level)))
