"""The residuals of a fit, of a simulation from it, and of one equation of a system."""

from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.common import options, size_limits
from simresid.common.facts import facts_of, with_facts
from simresid.diagnostics import smoothing
from simresid.diagnostics.ecdf import TailShares
from simresid.diagnostics.moments import Weighted, constant, moment_sums
from simresid.diagnostics.sampler import BootstrapSampler, require_outcomes
from simresid.diagnostics.simulated.second_stage import SecondStage
from simresid.errors import ConvergenceError, NotApplicableError, OptionError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.likelihoods.residuals import Event, Hermite
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array, Seed
from simresid.results.base.regressors import regressors
from simresid.results.base.view import FitView
from simresid.results.checks.running import check_options
from simresid.results.checks.table import CheckTable
from simresid.results.fits.fit import Fit
from simresid.results.fits.simulation import Simulation
from simresid.results.fits.system_fit import SystemFit
from simresid.tables import chart_checks
from simresid.tables.band_request import BandRequest
from simresid.tables.banded import BandOptions, shape_facts
from simresid.tables.covariate import ChartGroups, Covariate, chartable
from simresid.tables.frequencies import fitted_outcomes, fitted_rootogram
from simresid.tables.observations import drawn_scores, per_observation
from simresid.tables.overview import Panel, main_panels
from simresid.tables.sources.base import ResidualSource, no_qq_band

_DRAWS = 199


@dataclass(frozen=True, eq=False)
class FitSource(ResidualSource):
    """A `regression`, with the simulation if its latent values are `drawn` already.

    With draws, `cases` may hold the view in which each observation has a row of its own.
    """

    regression: Fit
    drawn: Simulation | None = None
    cases: FitView | None = None

    @property
    def fit(self) -> Fit:
        return self.regression

    @property
    def view(self) -> FitView:
        return self.cases or self.regression.view.of_equation(self.regression.view.equation)

    @property
    def draws_residuals(self) -> bool:
        return self.view.draws_residuals

    @property
    def table(self) -> pd.DataFrame:
        return self.view.sample.rows.frame

    def regressors(self) -> list[str]:
        return chartable(regressors(self.view))

    def whole_simulation(self, rng: Seed) -> Simulation:
        if self.drawn is None:
            return super().whole_simulation(rng)
        if rng is not None:
            raise OptionError("A simulation has its draws already. Leave out rng, or pass the fit.")
        return self.drawn

    def with_one_draw(self, rng: Seed) -> tuple[Self, Seed]:
        sim = self.simulation(rng)
        return replace(self, regression=sim.fit, drawn=sim), None

    def checks(self) -> CheckTable:
        return self.fit.check_table(None, *check_options(bootstrap=0))

    def panels(self, checks: CheckTable) -> list[Panel]:
        return main_panels(self.view, checks)

    def axis(self, x: Any) -> Covariate:
        return Covariate.of(self.view, x)

    def groups(self, by: Any) -> ChartGroups:
        return ChartGroups.of(self.view, by)

    def residuals(self, drawn: bool, rng: Seed) -> tuple[Self, Array]:
        if not (drawn and self.draws_residuals):
            return self, self.view.generalized_residuals(1, standardized=self.view.on_normal_scores)
        sim = self.simulation(rng)
        return replace(self, cases=sim.view), _simulated(sim.view, sim.stage)

    def points(self, axis: Covariate, **columns: Any) -> pd.DataFrame:
        return per_observation(self.view, axis, **columns)

    def trend(self, x: Any, by: Any, band: BandOptions) -> pd.DataFrame:
        request = BandRequest(self.view, band)
        return request.along(x, by, request.trend, chart_checks.of_mean)

    def spread(self, x: Any, by: Any, band: BandOptions) -> pd.DataFrame:
        request = BandRequest(self.view, band)
        return request.along(x, by, request.spread, chart_checks.of_spread)

    def worm(self, band: BandOptions) -> pd.DataFrame:
        request = BandRequest(self.view, band)
        shares = TailShares.on_grid(request.view.estimate, request.view.equation)
        table = request.table(
            shares.curve(), shares.points, lambda m: shares.points - shares.quantiles(m)
        )
        table = table.dropna().reset_index(drop=True)
        if (table["upper"] == table["lower"]).all():
            raise NotApplicableError(
                "The model leaves these data no freedom to show the error distribution."
            )
        request.add_check(table, *chart_checks.of_shape(request.view))
        return with_facts(table, shape=_shape(self.view))

    def qq_band(self, rng: Seed, band: BandOptions) -> pd.DataFrame:
        sim = self.simulation(rng)
        request = BandRequest(sim.view, band)
        try:
            shares = TailShares.on_grid(sim.view.estimate, sim.view.equation, drawn_scores(sim))
        except NotApplicableError:
            return no_qq_band()
        table = request.table(shares.curve(), shares.points, shares.quantiles)
        rows = sim.view.nobs / sim.view.estimate.sampling.design_effect
        return with_facts(table.rename(columns={"x": "error"}), rows=rows, shape=_shape(self.view))

    def calibration(self, bins: int | None, band: BandOptions) -> pd.DataFrame:
        request = BandRequest(self.view, band)
        estimate, equation = request.view.estimate, request.view.equation
        if not estimate.has_expected_moments:
            require_outcomes(estimate, "Calibration")
        # An outcome that is seen can have the event of another equation, such as being treated.
        hides = any(
            estimate.likelihood.is_hidden(k).any() for k in range(len(request.view.samples))
        )
        variance = estimate.total_variance(Event(equation)) if hides else 0.0
        if not variance:
            raise NotApplicableError(
                "Every outcome is seen exactly, so there is no share to calibrate."
            )
        event = estimate.likelihood.event(equation)
        if variance < 0.5:
            raise NotApplicableError(
                f"The model all but settles which rows are {event}, so there is no share to "
                "calibrate."
            )
        smoother = smoothing.probability_bins(estimate, equation, bins)
        table = request.table(
            smoother.curve(Event(equation)), smoother.x, lambda m: np.clip(smoother.x + m, 0, 1)
        )
        facts_of(table)["event"] = event
        return table

    def rootogram(self, band: BandOptions) -> pd.DataFrame:
        return fitted_rootogram(self.view, band)

    def outcomes(self, draws: int | None, alpha: float, rng: Seed) -> pd.DataFrame:
        return fitted_outcomes(self.view, draws or _DRAWS, alpha, rng)

    def qq(self, rng: Seed) -> pd.DataFrame:
        self.view.traits.require_distribution()
        sim = self.simulation(rng)
        errors = drawn_scores(sim)
        order = np.argsort(errors)
        weights = sim.view.estimate.weights[order]
        quantiles = normal.quantile((weights.cumsum() - weights / 2) / weights.sum())
        axis = Covariate("Normal quantile", quantiles[np.argsort(order)])
        return per_observation(sim.view, axis, error=errors).iloc[order]

    def lineup(self, x: Any, panels: int, generator: np.random.Generator) -> pd.DataFrame:
        real = lineup_place(self.view, generator, panels)
        sim = self.simulation(None if self.drawn else generator)
        view, equation = sim.view, sim.view.equation
        if view.estimate.sampling.sampling_weights is not None:
            raise NotApplicableError(
                "A lineup needs samples like yours, and the weights do not say how to draw those."
            )
        size_limits.require_draws(view.nobs, 4 * panels, len(view.estimate.theta))
        covariate = Covariate.of(view, x)
        on_index = np.array_equal(covariate.values, view.estimate.at.index[equation])
        covariate = replace(covariate, groups=None) if on_index else covariate
        stages = [
            SecondStage.draw(null, generator, 1) for null in _nulls(view, generator, panels - 1)
        ]
        stages.insert(real - 1, sim.stage)
        tables = []
        for number, stage in enumerate(stages, 1):
            estimate = stage.estimate
            axis = replace(covariate, values=estimate.at.index[equation]) if on_index else covariate
            table = per_observation(view, axis, residual=_simulated(view, stage))
            table["hidden"] = estimate.likelihood.is_hidden(equation)[~np.isnan(axis.values)]
            del table["outcome"]
            table.insert(0, "panel", number)
            tables.append(table)
        result = pd.concat(tables)
        facts_of(result).update({**facts_of(tables[real - 1]), "real_panel": real})
        return result


@dataclass(frozen=True, eq=False)
class SystemSource(FitSource):
    """A system, whose charts show one equation as a linear `regression`."""

    whole: SystemFit = field(kw_only=True)

    @property
    def fit(self) -> Fit:
        raise NotApplicableError(
            "Every outcome of a system is seen, so there are no draws or instruments to show."
        )

    @property
    def estimates(self) -> SystemFit:
        return self.whole

    @property
    def system(self) -> SystemFit:
        return self.whole

    def simulation(self, rng: Seed) -> Simulation:
        return FitSource(self.regression, self.drawn).simulation(rng)

    def checks(self) -> CheckTable:
        return self.whole.check_table(None, *check_options(bootstrap=0))


def _shape(view: FitView) -> dict[str, float]:
    """Return the checks of the errors' second, third and fourth moments."""
    estimate, key = view.estimate, ("shape", view.equation)
    if key not in estimate.memo:
        orders = tuple(Hermite(order, view.equation) for order in (2, 3, 4))
        (sums,) = moment_sums(estimate, [Weighted(orders, constant)])
        is_free = sums.independent.diagonal() > linalg.NEGLIGIBLE * sums.raw
        estimate.memo[key] = shape_facts(
            sums.total * is_free, sums.covariance, estimate.weights.sum()
        )
    return dict(estimate.memo[key])


def _simulated(view: FitView, stage: SecondStage) -> Array:
    """Return the residuals of the first draw from the second stage, on the scale of the charts."""
    if view.on_normal_scores:
        return np.asarray(stage.normal_scores(view.equation, stage.theta)[0])
    return np.asarray(stage.residuals(view.equation)[0] - view.selection_bias)


def lineup_place(view: FitView, rng: Seed, panels: int) -> int:
    """Return the number of the real panel. With one seed it still differs between data sets."""
    drawn = int(options.generator(rng).integers(panels))
    return (drawn + int(1e3 * abs(view.estimate.loglike))) % panels + 1


def _nulls(view: FitView, rng: np.random.Generator, count: int) -> list[FittedRegression]:
    sampler = BootstrapSampler.of(view.estimate)
    fits = (sampler.refit_one(rng) for _ in range(50 * count))
    refits = list(islice(filter(None, fits), count))
    if len(refits) < count:
        raise ConvergenceError("Too few samples from the model could be fitted to make a lineup.")
    return refits
