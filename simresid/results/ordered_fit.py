"""The fit of an ordered outcome."""

from typing import Any

import pandas as pd

from simresid.estimation.cutpoints import anchored
from simresid.estimation.parameters import Solution
from simresid.results.coefficients import Coefficients
from simresid.results.fit import Fit


class OrderedFit(Fit):
    """A `Fit` whose `params` are the slopes, and which also has cutpoints."""

    @property
    def _cutpoints(self) -> Coefficients:
        cuts = self._parameters.where(lambda item: item.role == "threshold")
        # Measured from an anchor of zero, the intercept is minus the first cutpoint.
        return Coefficients(
            cuts, Solution(anchored(self._estimate, 0.0).theta, self._covariance), self._clusters
        )

    @property
    def thresholds(self) -> pd.Series:
        """The cutpoints, each named by the levels on its two sides, as in ``"low|high"``."""
        return self._cutpoints.params

    @property
    def thresholds_bse(self) -> pd.Series:
        """Their standard errors."""
        return self._cutpoints.bse

    def _estimates(self) -> pd.DataFrame:
        table = self._cutpoints._estimates()
        return pd.concat([super()._estimates(), table]) if len(self.params) else table

    def to_dict(self) -> dict[str, Any]:
        """Return the fit as plain values, with ``thresholds`` and ``thresholds_bse``."""
        cuts = {
            "thresholds": self.thresholds.to_dict(),
            "thresholds_bse": self._cutpoints._by_label(self.thresholds_bse),
        }
        return super().to_dict() | cuts
