"""Curves with their simultaneous bands under the model."""

from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from simresid.data import options
from simresid.diagnostics import bands, smoothing
from simresid.diagnostics.bootstrap import describe
from simresid.diagnostics.ecdf import TailShares
from simresid.diagnostics.sampler import require_outcomes
from simresid.errors import NotApplicableError, OptionError
from simresid.likelihoods.counts.equations import mean_residual
from simresid.likelihoods.residuals import Event, Hermite, Residual, Score
from simresid.numerics.arrays import Array, Seed
from simresid.results.bootstrap_options import BootstrapOptions, bands_need_bootstrap
from simresid.results.predictive import Predictive
from simresid.results.view import View
from simresid.tables import outcomes, predictive
from simresid.tables.banded import BandOptions, in_groups, split_level, with_ratios
from simresid.tables.covariate import Covariate, Groups
from simresid.tables.sources import drawn_scores, scale_attrs, simulation_of, view_of

_MOST_BINS = 50


class Request:
    """A fit and the options of a band. `view` has a row for each observation if it is resampled."""

    def __init__(self, view: View, band: BandOptions) -> None:
        self._alpha, given = split_level(band)
        view.estimate.require_interior()
        self.view, self._plan = BootstrapOptions(**given).plan(view, bands_need_bootstrap(view))

    def table(self, curve: bands.Curve, x: Any, scale: Callable[[Array], Array]) -> pd.DataFrame:
        """Tabulate a band, with `scale` taking departures to the units of the chart."""
        band = bands.simultaneous(self.view.estimate, curve, self._alpha, self._plan)
        ends = scale(band.lower), scale(band.upper)
        columns = {"estimate": scale(band.estimate), "lower": np.minimum(*ends)}
        table = pd.DataFrame(
            {"x": x, **columns, "upper": np.maximum(*ends), "outside": band.outside}
        )
        table.attrs.update(
            {"alpha": self._alpha, **scale_attrs(self.view), **describe(band.replicates)}
        )
        return table

    def along(self, x: Any, by: Any, tabulate: Callable[[Covariate], pd.DataFrame]) -> pd.DataFrame:
        """Tabulate along a variable, in all rows or in each group. The groups share the level."""
        covariate, alpha = Covariate.of(self.view, x), self._alpha
        if by is None:
            table = tabulate(covariate)
        else:
            groups = Groups.of(self.view, by)
            self._alpha = alpha / len(groups.names)
            table = in_groups(covariate, groups, tabulate)
            table.attrs["alpha"] = alpha
        table.attrs.update(covariate.attrs, sigma=self.view.chart_unit)
        if isinstance(x, str) and x == "row" and covariate.label != x:
            table.attrs["sorted_by_outcome"] = outcomes.is_sorted_by_outcome(self.view)
        return table

    def local(
        self,
        covariate: Covariate,
        residual: Residual,
        power: float,
        scale: Callable[[Array], Array],
    ) -> tuple[pd.DataFrame, Array]:
        """Tabulate a generalized residual's local means. Return its local variance too."""
        smoother, estimate = covariate.smoother(self.view), self.view.estimate
        table = self.table(smoother.curve(residual, power), covariate.shown(smoother.x), scale)
        if covariate.groups and estimate.clusters:
            # A clustered band would take any departure of such a group for chance.
            alone = estimate.sampling.confining(covariate.codes)
            table.loc[alone, ["lower", "upper", "outside"]] = np.nan, np.nan, False
        return table, np.maximum(
            smoother.means(estimate.variance(residual), estimate.weights), 1e-9
        )

    def trend(self, covariate: Covariate) -> pd.DataFrame:
        """Tabulate the mean residual, and the shift of the latent mean that would give it."""
        view, residual = self.view, mean_residual(self.view.model, self.view.equation)
        table, slope = self.local(covariate, residual, 1.0, lambda mean: view.chart_unit * mean)
        if view.counts:  # A shift of the log mean moves a large count's residual further.
            pair = residual, Score(view.equation)
            rows = np.concatenate(
                view.estimate.each(lambda part, _: part.moments.covariance(*pair))
            )
            slope = np.maximum(covariate.smoother(view).means(rows, view.estimate.weights), 1e-9)
        table["shift"] = table["estimate"] / (view.chart_unit * slope)
        table.attrs["absorbed"] = _is_absorbed(self.view, covariate)
        return table

    def spread(self, covariate: Covariate) -> pd.DataFrame:
        """Tabulate the root mean square, and the σ that would give it."""
        residual = Hermite(2, self.view.equation)
        table, variance = self.local(
            covariate, residual, 1 / 3, lambda m: np.sqrt(np.maximum(1 + m, 0))
        )
        return with_ratios(table, variance)


def _is_absorbed(view: View, covariate: Covariate) -> bool:
    """Say whether each group has a coefficient, so that its mean is zero by construction."""
    if not covariate.groups or np.isnan(covariate.values).any() or not view.draws_residuals:
        return False
    terms = (
        term for term in view.sample.design.terms if term.variables in ((), (covariate.label,))
    )
    return sum(len(term.columns) for term in terms) >= len(covariate.groups) > 1


def trend(
    source: Any, x: Any = None, *, by: Any = None, **band: Unpack[BandOptions]
) -> pd.DataFrame:
    """Return the local mean of the generalized residuals, with its band under the model.

    No draws are involved. A correct model keeps the whole curve inside the band with probability
    ``1 − alpha``, allowing for the estimation of the model. With a spread, or errors that are not
    normal, the residuals are normal scores. Those of a Poisson fit with a robust covariance are
    Pearson's, which need only the mean to be right.

    Parameters
    ----------
    source
        A fit, a simulation, a statsmodels result or a `Predictive`.
    x
        A column of the data, an expression or values; ``"row"`` for the order of the rows; or None
        for the fitted index. A factor, or a variable with at most ten values, gives group means.
    by
        Another such variable, for a trend in each of its groups: up to six levels, or else thirds.
        The bands then hold together.
    **band
        ``alpha`` (0.05), and ``bootstrap``, ``n_jobs`` and ``progress`` as for `Fit.check`.

    Returns
    -------
    DataFrame
        ``x``, ``estimate``, ``lower``, ``upper``, and whether the estimate is ``outside``. A group
        too small for the normal approximation has limits only under the bootstrap, and one that
        lies within a single cluster has none. ``shift`` is the one-step estimate of how far the
        latent mean is off there, in σ; for counts, the log of the mean.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> sr.trend(fit, "age").columns.tolist()
    ['x', 'estimate', 'lower', 'upper', 'outside', 'shift']
    """
    if isinstance(source, Predictive):
        return predictive.trend(source, x, by, band)
    request = Request(view_of(source), band)
    return request.along(x, by, request.trend)


def spread(
    source: Any, x: Any = None, *, by: Any = None, **band: Unpack[BandOptions]
) -> pd.DataFrame:
    """Return the local root mean square of the errors over σ, ``√E[e² | y]``, like `trend`.

    Parameters
    ----------
    source
        A fit, a simulation, a statsmodels result or a `Predictive`.
    x, by, **band
        As for `simresid.trend`.

    Returns
    -------
    DataFrame
        The first five columns of `trend`. Hidden values draw those towards 1, so ``ratio`` is the
        one-step estimate of σ over the fitted σ, with ``ratio_lower`` and ``ratio_upper``.
    """
    if isinstance(source, Predictive):
        return predictive.spread(source, x, by, band)
    request = Request(view_of(source), band)
    return request.along(x, by, request.spread)


def as_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table from `spread` with the ratios in the place of the root mean square."""
    names = {"ratio": "estimate", "ratio_lower": "lower", "ratio_upper": "upper"}
    return table.drop(columns=list(names.values())).rename(columns=names)


def worm(source: Any, **band: Unpack[BandOptions]) -> pd.DataFrame:
    """Return the seed-free QQ curve less the diagonal, like `trend`.

    At each standardised error ``x`` it is ``x − Φ⁻¹(F(x))``, with `F` the mean of ``P(e ≤ x | y)``.
    Without the bootstrap, it ends where a tail is too well hidden to be judged.

    Parameters
    ----------
    source
        A fit, a simulation, a statsmodels result or a `Predictive`.
    **band
        As for `simresid.trend`.

    Returns
    -------
    DataFrame
        The columns of `trend`.
    """
    if isinstance(source, Predictive):
        return predictive.worm(source, band)
    request = Request(view_of(source), band)
    shares = TailShares.on_grid(request.view.estimate, request.view.equation)
    table = request.table(
        shares.curve(), shares.points, lambda m: shares.points - shares.quantiles(m)
    )
    table = table.dropna().reset_index(drop=True)
    if (table["upper"] == table["lower"]).all():
        raise NotApplicableError(
            "The model leaves these data no freedom to show the error distribution."
        )
    return table


def qq_band(source: Any, *, rng: Seed = None, **band: Unpack[BandOptions]) -> pd.DataFrame:
    """Return the band for `qq`: at each ``error``, the range of the normal quantile.

    It allows for both the estimation and the draw. Below 20 observations it is empty.

    Parameters
    ----------
    source
        A fit, a simulation, a statsmodels result or a `Predictive`.
    rng
        The seed of the draw, if `source` is not a simulation.
    **band
        As for `simresid.trend`.

    Returns
    -------
    DataFrame
        ``error``, ``estimate``, ``lower``, ``upper`` and ``outside``.
    """
    if isinstance(source, Predictive):
        return predictive.qq_band(source, rng, band)
    sim = simulation_of(source, rng)
    request = Request(sim.view, band)
    try:
        shares = TailShares.on_grid(sim.view.estimate, sim.view.equation, drawn_scores(sim))
    except NotApplicableError:
        return pd.DataFrame(columns=["error", "estimate", "lower", "upper", "outside"])
    table = request.table(shares.curve(), shares.points, shares.quantiles)
    return table.rename(columns={"x": "error"})


def calibration(
    source: Any, *, bins: int | None = None, **band: Unpack[BandOptions]
) -> pd.DataFrame:
    """Return the share of the event against its mean fitted probability ``x``, like `trend`.

    The event of a Tobit is being censored. The `bins`, by default three to ten, hold equal
    information rather than equal counts.

    Parameters
    ----------
    source
        A fit, a simulation, a statsmodels result or a `Predictive`.
    bins
        How many, up to 50.
    **band
        As for `simresid.trend`.

    Returns
    -------
    DataFrame
        The columns of `trend`, one row a bin.
    """
    if bins is not None and options.whole_number("bins", bins) > _MOST_BINS:
        raise OptionError(f"bins must be at most {_MOST_BINS}, not {bins}.")
    if isinstance(source, Predictive):
        return predictive.calibration(source, bins, band)
    request = Request(view_of(source), band)
    estimate, equation = request.view.estimate, request.view.equation
    if not estimate.has_expected_moments:
        require_outcomes(estimate, "Calibration")
    # An outcome that is seen can have the event of another equation, such as being treated.
    hides = any(estimate.model.is_hidden(k).any() for k in range(len(request.view.samples)))
    variance = estimate.total_variance(Event(equation)) if hides else 0.0
    if not variance:
        raise NotApplicableError(
            "Every outcome is seen exactly, so there is no share to calibrate."
        )
    event = estimate.model.event(equation)
    if variance < 0.5:
        raise NotApplicableError(
            f"The model all but settles which rows are {event}, so there is no share to calibrate."
        )
    smoother = smoothing.probability_bins(estimate, equation, bins)
    table = request.table(
        smoother.curve(Event(equation)), smoother.x, lambda m: np.clip(smoother.x + m, 0, 1)
    )
    table.attrs["event"] = event
    return table
