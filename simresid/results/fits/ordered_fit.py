"""The fit of an ordered outcome."""

from dataclasses import replace
from typing import Any

import pandas as pd

from simresid.estimation.design.cutpoints import anchored
from simresid.estimation.design.parameters import Solution
from simresid.results.base.coefficients import Coefficients, tabulate
from simresid.results.base.record import FitRecord
from simresid.results.base.view import FitView
from simresid.results.fits.fit import Fit


class OrderedFit(Fit):
    """The fit of an ordered outcome. Get one from `ordered_probit` or `ordered_logit`.

    It has every attribute of a `Fit`, but cutpoints take the place of the intercept in `params`.

    Attributes
    ----------
    thresholds, thresholds_bse
        The cutpoints on the latent scale and their standard errors, as Series. Each is named by the
        levels on its two sides, as in ``"low|high"``.
    """

    def __init__(self, view: FitView, record: FitRecord) -> None:
        cuts = view.parameters.where(lambda p: p.role == "threshold")
        # Measured from an anchor of zero, the intercept is minus the first cutpoint.
        theta = anchored(view.estimate, 0.0).theta
        estimate = anchored(view.estimate, cuts.values(theta)[0])
        super().__init__(replace(view, estimate=estimate), record)
        cuts = self.view.parameters.where(lambda p: p.role == "threshold")
        self._cutpoints = Coefficients(
            cuts, Solution(theta, self._source.covariance), self._clusters
        )

    @property
    def thresholds(self) -> pd.Series:
        """The cutpoints, each named by the levels on its two sides, as in ``"low|high"``."""
        return self._cutpoints.params

    @property
    def thresholds_bse(self) -> pd.Series:
        """The standard errors of the cutpoints in `thresholds`."""
        return self._cutpoints.bse

    def _table(self) -> pd.DataFrame:
        table = tabulate(self._cutpoints)
        return pd.concat([super()._table(), table]) if len(self.params) else table

    def _long(self, alpha: float) -> pd.DataFrame:
        table = self._cutpoints._long(alpha)
        return pd.concat([super()._long(alpha), table]) if len(self.params) else table

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain values, with ``thresholds`` and ``thresholds_bse``.

        Returns
        -------
        dict
            The ``model``, its ``specification``, ``nobs``, ``llf``, ``params`` and ``bse`` by name,
            the cutpoints, and the summary's tests and notes. It holds only text, numbers, None,
            lists and dicts.
        """
        errors = self._cutpoints.shown.by_label(self.thresholds_bse)
        return super().to_dict() | {
            "thresholds": self.thresholds.to_dict(),
            "thresholds_bse": errors,
        }
