"""Curves with their simultaneous bands under the model."""

from collections.abc import Callable
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd

from simresid.data import options
from simresid.diagnostics import bands, smoothing
from simresid.diagnostics.bootstrap import describe
from simresid.diagnostics.ecdf import TailShares
from simresid.diagnostics.sampler import require_outcomes
from simresid.errors import NotApplicableError, OptionError
from simresid.likelihoods.residuals import Event, Hermite
from simresid.numerics.arrays import Array, Seed
from simresid.results.bootstrap_options import BootstrapOptions, bands_need_bootstrap
from simresid.results.view import View
from simresid.tables.covariate import Covariate
from simresid.tables.sources import drawn_scores, scale_attrs, simulation_of, view_of

_MOST_BINS = 50


class BandOptions(TypedDict, total=False):
    """The options of every band. See `trend`."""

    alpha: float
    bootstrap: int | None
    n_jobs: int | None
    progress: bool


class _Request:
    """A fit and the options of a band. `view` has a row for each observation if it is resampled."""

    def __init__(self, view: View, band: BandOptions) -> None:
        given: dict[str, Any] = dict(band)
        for name in given.keys() - BandOptions.__annotations__.keys():
            hint = options.suggestion(name, BandOptions.__annotations__)
            raise OptionError(f"There is no option {name!r}. {hint}")
        view.estimate.require_interior()
        self._alpha = options.significance(given.pop("alpha", 0.05))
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

    def along(
        self, x: Any, order: int, power: float, scale: Callable[[Array], Array]
    ) -> pd.DataFrame:
        """Tabulate the local means of a generalized residual along a variable."""
        covariate = Covariate.of(self.view, x)
        smoother = covariate.smoother(self.view)
        curve = smoother.curve(Hermite(order, self.view.equation), power)
        table = self.table(curve, covariate.shown(smoother.x), scale)
        if covariate.groups and (clusters := self.view.estimate.clusters):
            # A clustered band would take any departure of such a group for chance.
            alone = clusters.confining(covariate.codes)
            table.loc[alone, ["lower", "upper", "outside"]] = np.nan, np.nan, False
        table.attrs |= covariate.attrs
        return table


def trend(source: Any, x: Any = None, **band: Unpack[BandOptions]) -> pd.DataFrame:
    """Return the local mean of the generalized residuals, with its band under the model.

    No draws are involved. A correct model keeps the whole curve inside the band with probability
    ``1 − alpha``, allowing for the estimation of the model. With a spread, or errors that are not
    normal, the residuals are normal scores.

    Parameters
    ----------
    source
        A fit, a simulation or a statsmodels result.
    x
        A column of the data, an expression or values; ``"row"`` for the order of the rows; or None
        for the fitted index. A factor, or a variable with at most ten values, gives group means.
    **band
        ``alpha`` (0.05), and ``bootstrap``, ``n_jobs`` and ``progress`` as for `Fit.check`.

    Returns
    -------
    DataFrame
        ``x``, ``estimate``, ``lower``, ``upper``, and whether the estimate is ``outside``. A group
        too small for the normal approximation has limits only under the bootstrap, and one that
        lies within a single cluster has none.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> sr.trend(fit, "age").columns.tolist()
    ['x', 'estimate', 'lower', 'upper', 'outside']
    """
    request = _Request(view_of(source), band)
    return request.along(x, 1, 1.0, lambda mean: request.view.chart_unit * mean)


def spread(source: Any, x: Any = None, **band: Unpack[BandOptions]) -> pd.DataFrame:
    """Return the local root mean square of the errors over σ, ``√E[e² | y]``, like `trend`.

    Parameters
    ----------
    source
        A fit, a simulation or a statsmodels result.
    x
        The variable, as for `simresid.trend`.
    **band
        As for `simresid.trend`.

    Returns
    -------
    DataFrame
        The columns of `trend`.
    """
    return _Request(view_of(source), band).along(
        x, 2, 1 / 3, lambda m: np.sqrt(np.maximum(1 + m, 0))
    )


def worm(source: Any, **band: Unpack[BandOptions]) -> pd.DataFrame:
    """Return the seed-free QQ curve less the diagonal, like `trend`.

    At each standardised error ``x`` it is ``x − Φ⁻¹(F(x))``, with `F` the mean of ``P(e ≤ x | y)``.
    Without the bootstrap, it ends where a tail is too well hidden to be judged.

    Parameters
    ----------
    source
        A fit, a simulation or a statsmodels result.
    **band
        As for `simresid.trend`.

    Returns
    -------
    DataFrame
        The columns of `trend`.
    """
    request = _Request(view_of(source), band)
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
        A fit, a simulation or a statsmodels result.
    rng
        The seed of the draw, if `source` is not a simulation.
    **band
        As for `simresid.trend`.

    Returns
    -------
    DataFrame
        ``error``, ``estimate``, ``lower``, ``upper`` and ``outside``.
    """
    sim = simulation_of(source, rng)
    request = _Request(sim.view, band)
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
        A fit, a simulation or a statsmodels result.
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
    request = _Request(view_of(source), band)
    estimate, equation = request.view.estimate, request.view.equation
    if not estimate.has_expected_moments:
        require_outcomes(estimate, "Calibration")
    if not estimate.model.assumes_normality or not estimate.total_variance(Event(equation)):
        raise NotApplicableError(
            "Every outcome is seen exactly, so there is no share to calibrate."
        )
    event = estimate.model.event(equation)
    if estimate.total_variance(Event(equation)) < 0.5:
        raise NotApplicableError(
            f"The model all but settles which rows are {event}, so there is no share to calibrate."
        )
    smoother = smoothing.probability_bins(estimate, equation, bins)
    table = request.table(
        smoother.curve(Event(equation)), smoother.x, lambda m: np.clip(smoother.x + m, 0, 1)
    )
    table.attrs["event"] = event
    return table
