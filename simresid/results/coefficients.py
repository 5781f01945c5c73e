"""Labelled estimates with their standard errors, shared by a fit and its second stage."""

import math
from typing import Protocol

import numpy as np
import pandas as pd

from simresid.data.console import Printable
from simresid.data.options import significance
from simresid.errors import NotApplicableError
from simresid.estimation.fitted_regression import BOUNDARY
from simresid.estimation.parameters import Parameters
from simresid.estimation.reference import Reference
from simresid.numerics.arrays import Array


class _Source(Protocol):
    """Internal parameters and their covariance, which may be computed when first asked for."""

    @property
    def theta(self) -> Array: ...

    @property
    def covariance(self) -> Array: ...


class Coefficients(Printable):
    """Turns internal parameters and their covariance into pandas objects in the user's units."""

    def __init__(
        self, shown: Parameters, source: _Source, clusters: int | None, at_boundary: bool = False
    ) -> None:
        self._shown, self._source = shown, source
        self._clusters, self._at_boundary = clusters, at_boundary

    @property
    def _theta(self) -> Array:
        return self._source.theta

    @property
    def _covariance(self) -> Array:
        return self._source.covariance

    @property
    def _reference(self) -> Reference:
        self._require_interior()
        return Reference(1, self._clusters)

    def _require_interior(self) -> None:
        if self._at_boundary:
            raise NotApplicableError(BOUNDARY)

    def _labelled(self, covariance: Array) -> pd.DataFrame:
        values = self._shown.transform @ covariance @ self._shown.transform.T
        return pd.DataFrame((values + values.T) / 2, self._shown.index, self._shown.index)

    def _errors(self, covariance: Array) -> pd.Series:
        variances = (self._shown.transform @ covariance * self._shown.transform).sum(axis=1)
        return pd.Series(np.sqrt(np.abs(variances)), self._shown.index, copy=False)

    @property
    def params(self) -> pd.Series:
        """The coefficients, then ``sigma`` if it is estimated; by equation if there are two."""
        return pd.Series(self._shown.transform @ self._theta, self._shown.index, copy=False)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        errors, known = self._errors(self._covariance), self._shown.with_errors
        return errors if known.all() else errors.where(known)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error; for a correlation, on Fisher's scale ``atanh``."""
        self._require_interior()
        centre, error = self._straightened()
        return centre / error.where(error > 0)

    def _straightened(self) -> tuple[pd.Series, pd.Series]:
        """Return the estimates and their errors on scales where they are closest to normal."""
        rho = self.params * (self._shown.roles == "correlation")
        return self.params - rho + np.arctanh(rho), self.bse / (1 - rho**2)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for zero: normal, or t with one less than the clusters."""
        return self.tvalues.map(lambda t: self._reference.sf(t * t))

    @property
    def rho(self) -> float:
        """The correlation of the two errors, where it is estimated."""
        for value in self.params[self._shown.roles == "correlation"]:
            return float(value)
        raise AttributeError("No correlation is estimated here, so there is no rho.")

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates."""
        known = self._shown.with_errors
        return self._labelled(self._covariance).where(known & known[:, None])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``1 − alpha`` confidence intervals, in columns ``lower`` and ``upper``."""
        multiple = math.sqrt(self._reference.critical(significance(alpha)))
        (centre, error), rho = self._straightened(), self._shown.roles == "correlation"
        ends = centre.to_numpy()[:, None] + np.outer(error, [-multiple, multiple])
        ends[rho] = np.tanh(ends[rho])
        return pd.DataFrame(ends, self._shown.index, ["lower", "upper"])

    def _table(self) -> pd.DataFrame:
        """Tabulate the estimates, with tests for those that could sensibly be zero."""
        table = pd.DataFrame({"estimate": self.params, "std_error": self.bse})
        if self._at_boundary:
            return table
        tested = np.isin(self._shown.roles, ["coefficient", "correlation"])
        table["t" if self._clusters else "z"] = self.tvalues.where(tested)
        return table.assign(pvalue=self.pvalues.where(tested))

    def _estimates(self) -> pd.DataFrame:
        table = self._table()
        return table if self._at_boundary else table.join(self.conf_int().add_suffix("_95"))

    def _exhibits(self) -> dict[str, tuple[str, pd.DataFrame]]:
        """Return the tables that are shown with this kind of estimate, each after a line on it."""
        return {}

    def _by_label(self, values: pd.Series) -> dict[str, float | None]:
        plain = (None if math.isnan(value) else value for value in values.tolist())
        return dict(zip(self._shown.labels, plain, strict=True))
