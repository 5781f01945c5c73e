"""Labelled estimates with their standard errors, shared by a fit and its second stage."""

import math

import numpy as np
import pandas as pd

from simresid.data.options import significance
from simresid.inference.estimate import Estimate
from simresid.inference.results import Reference
from simresid.numerics.arrays import Array


class Coefficients:
    """Turns internal parameters and their covariance into pandas objects in the user's units."""

    def __init__(
        self, estimate: Estimate, names: pd.Index, theta: Array, covariance: Array
    ) -> None:
        self._names, self._transform = names, estimate.regression.transform
        self._theta, self._covariance = theta, covariance
        self._reference = Reference(1, estimate.cluster_count)

    def _labelled(self, covariance: Array) -> pd.DataFrame:
        values = self._transform @ covariance @ self._transform.T
        return pd.DataFrame((values + values.T) / 2, self._names, self._names)

    def _errors(self, covariance: Array) -> pd.Series:
        return pd.Series(np.sqrt(np.abs(np.diag(self._labelled(covariance)))), self._names)

    @property
    def params(self) -> pd.Series:
        """The coefficients, then ``sigma`` if it is estimated."""
        return pd.Series(self._transform @ self._theta, self._names)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._errors(self._covariance)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for zero: normal, or t with one less than the clusters."""
        return self.tvalues.map(lambda t: self._reference.sf(t * t))

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates."""
        return self._labelled(self._covariance)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``1 − alpha`` confidence intervals, in columns ``lower`` and ``upper``."""
        margin = math.sqrt(self._reference.critical(significance(alpha))) * self.bse
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def _table(self, ancillary: int) -> pd.DataFrame:
        """Tabulate the estimates. The last `ancillary` of them are not tested against zero."""
        tested = np.arange(len(self._names)) < len(self._names) - ancillary
        columns = {
            "estimate": self.params,
            "std_error": self.bse,
            "z" if self._reference.clusters is None else "t": self.tvalues.where(tested),
            "pvalue": self.pvalues.where(tested),
        }
        return pd.DataFrame(columns)
