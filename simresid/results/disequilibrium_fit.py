"""The fit of a market in disequilibrium."""

from typing import cast

import numpy as np
import pandas as pd

from simresid.likelihoods.two_equations import TwoEquations
from simresid.results.fit import Fit


class DisequilibriumFit(Fit):
    """A `Fit` that also gives the probabilities of the regimes."""

    def regime_probabilities(self) -> pd.DataFrame:
        """Return the chance that ``demand``, or ``supply``, was the short side, given the quantity.

        For the chance before the quantity is seen, use ``predict(kind="probability")``.

        Returns
        -------
        DataFrame
            The two probabilities, which sum to one in each row.
        """
        shares = cast(TwoEquations, self.view.model).conditional(self.view.estimate.at).shares
        return pd.DataFrame(
            np.column_stack(shares), self.view.sample.rows.index, ["demand", "supply"]
        )
