"""The fit of two markets in disequilibrium."""

from itertools import product
from typing import cast

import numpy as np
import pandas as pd

from simresid.data.options import flag
from simresid.likelihoods.multi_market import MultiMarket, is_short
from simresid.results.fit import Fit


class MultiMarketFit(Fit):
    """A `Fit` that also gives the probabilities of the regimes. Get one from `multi_market`."""

    def regime_probabilities(self, *, by_market: bool = False) -> pd.DataFrame:
        """Return the chance of each regime, given both quantities. It is named by its short sides.

        For the chance before the quantities are seen, use ``predict(kind="probability")``.

        Parameters
        ----------
        by_market
            Whether to give, for each equation, the chance that it is the short side of its market.

        Returns
        -------
        DataFrame
            The four regimes, which sum to one in each row. Its columns have a level for each
            market, which is ``"demand"`` or ``"supply"``.
        """
        model, index = cast(MultiMarket, self.view.model), self.view.sample.rows.index
        shares = model.shares(self.view.estimate.at).T
        if flag("by_market", by_market):
            sides = np.column_stack([is_short(k) for k in range(4)])
            return pd.DataFrame(shares @ sides, index, list(model.names))
        markets = list(self.record.specification["markets"])
        regimes = list(product(("demand", "supply"), repeat=2))
        return pd.DataFrame(shares, index, pd.MultiIndex.from_tuples(regimes, names=markets))
