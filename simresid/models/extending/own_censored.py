"""The base class from which users derive censored models of their own."""

from dataclasses import dataclass

import numpy as np

from simresid.data.rows import Rows
from simresid.errors import DataError
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.solving.starts import censored_start
from simresid.likelihoods.single import censored
from simresid.likelihoods.single.censored_moments import Interval
from simresid.likelihoods.user_models import LatentModel
from simresid.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Censored(LatentModel, censored.CensoredKernel):
    """Rows that each bound the latent value; the bounds are equal where it is seen exactly.

    A subclass gives the partition of the line: its `cells`, and its `uncensored_range` if it has
    one. It may give that as `stretch` instead.
    """

    @property
    def stretch(self) -> Interval | None:
        """Another name under which a subclass may give its `uncensored_range`."""
        return None

    @property
    def uncensored_range(self) -> Interval | None:
        """The range on which the latent value is seen exactly, if there is one."""
        return self.stretch

    def start(self, equation: LinearPredictor) -> Array:
        """Return parameters to start a fit from: the regression of the `rough_values`.

        Parameters
        ----------
        equation
            The design of the mean.

        Returns
        -------
        ndarray
            The coefficients of its orthonormal columns, and then any σ.
        """
        return censored_start(self, equation)

    def require_partition(self, rows: Rows) -> None:
        """Refuse a row whose bounds are neither one of the cells nor an uncensored value.

        Parameters
        ----------
        rows
            Those of the sample, by which a row is named.
        """
        fits = np.zeros(len(rows), bool)
        for cell in self.cells:
            fits |= (self.lower == cell.lower) & (self.upper == cell.upper)
        if seen := self.uncensored_range:
            fits |= (self.lower == self.upper) & (self.lower >= seen[0]) & (self.upper <= seen[1])
        if not fits.all():
            row = int(np.argmin(fits))
            raise DataError(
                f"The bounds {self.lower[row]:g} and {self.upper[row]:g} in {rows.name(row)} are "
                "neither a cell of the model nor a value in its uncensored range."
            )
