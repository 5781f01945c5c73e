"""Labelled estimates with their standard errors, shared by a fit and its second stage."""

import math
import sys
from typing import Protocol

import numpy as np
import pandas as pd

from simresid.common.console import Printable
from simresid.common.docstrings import shares
from simresid.common.options import significance
from simresid.errors import NotApplicableError
from simresid.estimation.design.parameters import Parameters
from simresid.estimation.fitted_regression import BOUNDARY
from simresid.estimation.sampling.reference import Reference, reference_tail
from simresid.likelihoods.point import SPREADS
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.results.base.parameter_texts import INTERVALS

_LONG = ["estimate", "std_error", "statistic", "pvalue", "lower", "upper"]


class Solved(Protocol):
    """Internal parameters and their covariance, which may be computed when first asked for."""

    @property
    def theta(self) -> Array: ...

    @property
    def covariance(self) -> Array: ...


class Coefficients(Printable):
    """Turns internal parameters and their covariance into pandas objects in the user's units.

    `shown` says which parameters those are.
    """

    _needs_one_rho = True

    def __init__(
        self, shown: Parameters, source: Solved, clusters: int | None, at_boundary: bool = False
    ) -> None:
        self.shown, self._source = shown.reported, source
        self._clusters, self._at_boundary = clusters, at_boundary

    @property
    def _reference(self) -> Reference:
        self._require_interior()
        return Reference(1, self._clusters)

    def _require_interior(self) -> None:
        if self._at_boundary:
            raise NotApplicableError(BOUNDARY)

    def _errors(self, covariance: Array) -> pd.Series:
        jacobian = self.shown.jacobian(self._source.theta)
        variances = linalg.variances(jacobian, covariance)
        return pd.Series(np.sqrt(np.abs(variances)), self.shown.index, copy=False)

    @cached_property
    def _known_errors(self) -> pd.Series:
        return self._errors(self._source.covariance)

    @property
    def params(self) -> pd.Series:
        """The coefficients, then any spread, ``sigma`` and shapes; by equation if there are two."""
        return pd.Series(self.shown.values(self._source.theta), self.shown.index, copy=False)

    @property
    def bse(self) -> pd.Series:
        """The standard errors of `params`; NaN for one that the covariance cannot estimate."""
        # maketables takes whatever has a bse for a statsmodels result, before it looks for hooks.
        if sys._getframe(1).f_globals.get("__name__") == "maketables.extractors":
            raise AttributeError("maketables is served by __maketables_coef_table__.")
        errors, known = self._known_errors.copy(), self.shown.with_errors
        return errors if known.all() else errors.where(known)

    @property
    def tvalues(self) -> pd.Series:
        """Each estimate over its standard error; for a correlation, on Fisher's scale ``atanh``."""
        self._require_interior()
        centre, error = self._on_fisher_scale()
        return centre / error.where(error > 0)

    def _on_fisher_scale(self) -> tuple[pd.Series, pd.Series]:
        """Return the estimates and their errors, with ``atanh`` of any correlation."""
        rho = self.params * (self.shown.roles == "correlation")
        return self.params - rho + np.arctanh(rho), self.bse / (1 - rho**2)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for zero: normal, or t with one less than the clusters."""
        squares = self.tvalues**2
        return pd.Series(
            reference_tail(squares.to_numpy(), np.array(1), self._clusters), squares.index
        )

    @property
    def rho(self) -> float:
        """The correlation of the two errors, where it is estimated."""
        if self._needs_one_rho and (self.shown.roles == "correlation").sum() > 1:
            raise AttributeError("There are several correlations. See params, or fit.correlations.")
        for value in self.params[self.shown.roles == "correlation"]:
            return float(value)
        raise AttributeError("No correlation is estimated here, so there is no rho.")

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates.

        Returns
        -------
        DataFrame
            The covariance matrix, with rows and columns labelled like `params`. The square roots of
            its diagonal are `bse`.
        """
        known, index = self.shown.with_errors, self.shown.index
        jacobian = self.shown.jacobian(self._source.theta)
        values = np.asarray(linalg.sandwich(jacobian, self._source.covariance))
        return pd.DataFrame((values + values.T) / 2, index, index).where(known & known[:, None])

    @shares(INTERVALS)
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return ``1 − alpha`` confidence intervals.

        They are symmetric in ``atanh`` of a correlation, and in the log of a positive shape or of
        a sigma that has a spread.

        Returns
        -------
        DataFrame
            One row for each parameter, with the ends ``lower`` and ``upper`` in its units.

        Examples
        --------
        >>> import simresid as sr
        >>> data = sr.datasets.mroz()
        >>> fit = sr.tobit("hours ~ educ + age", data)
        >>> fit.conf_int().loc["educ"].round().to_dict()
        {'lower': 44.0, 'upper': 138.0}
        """
        multiple = math.sqrt(self._reference.critical(significance(alpha)))
        centre, error = (values.to_numpy()[:, None] for values in self._on_fisher_scale())
        rho, logged = self.shown.roles == "correlation", self.shown.logged
        ends = centre + error * [-multiple, multiple]
        ends[rho] = np.tanh(ends[rho])
        ends[self.shown.roles == "group"] = ends[self.shown.roles == "group"].clip(0)
        with np.errstate(over="ignore"):
            ends[logged] = centre[logged] * np.exp(ends[logged] / centre[logged] - 1)
        return pd.DataFrame(ends, self.shown.index, ["lower", "upper"])

    def _long(self, alpha: float) -> pd.DataFrame:
        table = tabulate(self, intervals=False)
        table = table if self._at_boundary else table.join(self.conf_int(alpha))
        table = table.rename(columns={"t": "statistic", "z": "statistic"}).reindex(columns=_LONG)
        for name, field in (("term", "name"), ("equation", "equation")):
            table.insert(0, name, [getattr(p, field) for p in self.shown.items])
        return table.set_axis(list(self.shown.labels))

    @property
    def __maketables_coef_table__(self) -> pd.DataFrame:
        """The estimates for maketables. What is not tested has no p-value, and so no stars."""
        table = self._long(0.05)[_LONG].set_axis(["b", "se", "t", "p", "ci95l", "ci95u"], axis=1)
        table[["ci90l", "ci90u"]] = self._long(0.1)[["lower", "upper"]]
        return table.rename_axis("Coefficient")


def long_table(result: Coefficients, alpha: float) -> pd.DataFrame:
    """Return one row for every parameter, with the same columns for every model."""
    return result._long(significance(alpha)).reset_index(drop=True)


def tabulate(result: Coefficients, intervals: bool = True) -> pd.DataFrame:
    """Tabulate estimates, with tests for those that could sensibly be zero."""
    table = pd.DataFrame({"estimate": result.params, "std_error": result.bse})
    if result._at_boundary:
        return table
    tested = ~np.isin(result.shown.roles, [*SPREADS, "threshold", "group"]) & ~result.shown.logged
    table["t" if result._clusters else "z"] = result.tvalues.where(tested)
    table = table.assign(pvalue=result.pvalues.where(tested))
    return table.join(result.conf_int().add_suffix("_95")) if intervals else table
