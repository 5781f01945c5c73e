"""The one protocol for a source of residuals, which all checks and charts work through."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.errors import NotApplicableError
from simresid.numerics.arrays import Array, Seed
from simresid.results.base.view import FitView
from simresid.results.checks.table import CheckTable
from simresid.results.fits.fit import Fit
from simresid.results.fits.simulation import Simulation
from simresid.results.fits.system_fit import SystemFit
from simresid.results.predictions.predicting import Predicting
from simresid.tables.banded import BandOptions
from simresid.tables.covariate import ChartGroups, Covariate
from simresid.tables.overview import Panel


class ResidualSource(ABC):
    """Whatever has residuals. `resolve` makes one from the user's object, once.

    The public functions of `tables` check their arguments and document the columns. Each then
    calls the method of the same name here. A source without estimates keeps the defaults of `fit`,
    `view` and `simulation`, which refuse the charts that need them.
    """

    @property
    def fit(self) -> Fit:
        """The fit by maximum likelihood, with all the equations that it shows."""
        raise NotApplicableError(
            "This needs a model's estimates, which simulations do not give. They have residuals, "
            "trend, spread, qq, worm, calibration, outcomes, rootogram, lineup and overview."
        )

    @property
    def estimates(self) -> Predicting:
        """The result that makes predictions and has marginal effects."""
        return self.fit

    @property
    def system(self) -> SystemFit:
        """The fully observed system."""
        raise NotApplicableError("Only a fit from sur or quasi_ml has a covariance to compare.")

    @property
    def view(self) -> FitView:
        """The fit as seen from the one equation that charts show."""
        return self.fit.view.of_equation(self.fit.view.equation)

    def whole_simulation(self, rng: Seed) -> Simulation:
        """Return draws of the latent values of all equations, by default with the seed 0."""
        return Simulation(self.fit, self.fit.view.draw(0 if rng is None else rng, 1))

    def simulation(self, rng: Seed) -> Simulation:
        """Return the `whole_simulation`, as seen from the one equation that charts show."""
        sim = self.whole_simulation(rng)
        return sim.equation(sim.view.sample.name) if len(sim.view.samples) > 1 else sim

    @property
    def draws_residuals(self) -> bool:
        """Whether the residuals involve a draw, as all do but those of a system."""
        return True

    @property
    @abstractmethod
    def table(self) -> pd.DataFrame:
        """The rows of the user's table that are in the model."""

    @abstractmethod
    def regressors(self) -> list[str]:
        """Return the names of the variables that a chart can show the residuals against."""

    @abstractmethod
    def with_one_draw(self, rng: Seed) -> tuple[Self, Seed]:
        """Return a source and a seed from which all tables show the same draw."""

    @abstractmethod
    def checks(self) -> CheckTable:
        """Return the usual checks, without a bootstrap."""

    @abstractmethod
    def panels(self, checks: CheckTable) -> list[Panel]:
        """Return the charts of an overview in the order of their worth, given the checks."""

    @abstractmethod
    def axis(self, x: Any) -> Covariate:
        """Return the variable on the horizontal axis: by default, the fitted index or mean."""

    @abstractmethod
    def groups(self, by: Any) -> ChartGroups:
        """Return the few groups of rows that ``by=`` names."""

    @abstractmethod
    def residuals(self, drawn: bool, rng: Seed) -> tuple[Self, Array]:
        """Return a source with a row for each residual, and the drawn or generalized residuals."""

    @abstractmethod
    def points(self, axis: Covariate, **columns: Any) -> pd.DataFrame:
        """Tabulate some values for each observation, with what that observation showed."""

    @abstractmethod
    def qq(self, rng: Seed) -> pd.DataFrame:
        """Tabulate one draw of the normal scores, sorted, beside their quantiles."""

    @abstractmethod
    def lineup(self, x: Any, panels: int, generator: np.random.Generator) -> pd.DataFrame:
        """Tabulate the residuals of the real sample among those of samples from the model."""

    @abstractmethod
    def trend(self, x: Any, by: Any, band: BandOptions) -> pd.DataFrame:
        """Tabulate the local mean of the residuals, in its band."""

    @abstractmethod
    def spread(self, x: Any, by: Any, band: BandOptions) -> pd.DataFrame:
        """Tabulate the local root mean square of the residuals, in its band."""

    @abstractmethod
    def worm(self, band: BandOptions) -> pd.DataFrame:
        """Tabulate the seed-free QQ curve less the diagonal, in its band."""

    @abstractmethod
    def qq_band(self, rng: Seed, band: BandOptions) -> pd.DataFrame:
        """Tabulate the band of the QQ plot of one draw."""

    @abstractmethod
    def calibration(self, bins: int | None, band: BandOptions) -> pd.DataFrame:
        """Tabulate the share of an event against its fitted probability, in its band."""

    @abstractmethod
    def rootogram(self, band: BandOptions) -> pd.DataFrame:
        """Tabulate the observed and the expected frequency of each count, with a band."""

    @abstractmethod
    def outcomes(self, draws: int | None, alpha: float, rng: Seed) -> pd.DataFrame:
        """Tabulate the frequencies of the observed outcomes, in the envelope of simulated ones."""


def no_qq_band() -> pd.DataFrame:
    """Return the empty band of a sample that is too small for one."""
    return pd.DataFrame(columns=["error", "estimate", "lower", "upper", "outside"])
