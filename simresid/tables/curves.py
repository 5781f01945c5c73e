"""Curves with their simultaneous bands under the model."""

from typing import Any, Unpack

import pandas as pd

from simresid.common import options, size_limits
from simresid.common.docstrings import shares
from simresid.errors import OptionError
from simresid.numerics.arrays import Seed
from simresid.tables.banded import BandOptions
from simresid.tables.parameter_texts import BAND, RESIDUALS
from simresid.tables.sources import resolve

_MOST_BINS = 50


@shares(RESIDUALS, BAND)
def trend(
    source: Any, x: Any = None, *, by: Any = None, **band: Unpack[BandOptions]
) -> pd.DataFrame:
    """Return the local mean of the generalized residuals, with its band under the model.

    No draws are involved. A correct model keeps the whole curve inside the band with probability
    ``1 − alpha``, allowing for the estimation of the model. With a spread, or errors that are not
    normal, the residuals are normal scores. Those of a Poisson fit with a robust covariance are
    Pearson's, which need only the mean to be right.

    Returns
    -------
    DataFrame
        One row for each point or group ``x``. ``estimate`` is the mean residual there, in the units
        of the latent variable unless the residuals are normal scores or Pearson's. ``lower`` and
        ``upper`` are the limits of the band, and ``outside`` says whether the estimate leaves it. A
        group too small for the normal approximation has limits only under the bootstrap, and one
        that lies within a single cluster has none. ``shift`` is the one-step estimate of how far
        the latent mean is off there, in σ; for counts, the log of the mean. With `by`, the column
        ``by`` names each group. ``attrs["pvalue"]`` is the least `alpha` at which the curve leaves
        its band.

    See Also
    --------
    plot.trend : Draw this table.
    tables.spread : The local spread of the errors, in place of their mean.
    Fit.check : Tests for curves, steps and omitted variables.

    Notes
    -----
    The generalized residual of a row is ``E[e | y]``, the mean of its latent error given the
    outcome. In a correct model it has mean zero at every value of a regressor. The trend is its
    mean in each group, or at up to 30 points with Gaussian kernel weights on the ranks of `x`. A
    positive trend means that the model predicts too little there.

    The band lies around zero, not around the estimate. Its half width is the standard error of each
    local mean times the ``1 − alpha`` quantile of the largest standardised departure. For a
    `Predictive`, the band is an envelope of the curves of the simulated data sets.

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> sr.trend(fit, "age").columns.tolist()
    ['x', 'estimate', 'lower', 'upper', 'outside', 'shift']
    """
    return resolve(source).trend(x, by, band)


@shares(RESIDUALS, BAND)
def spread(
    source: Any, x: Any = None, *, by: Any = None, **band: Unpack[BandOptions]
) -> pd.DataFrame:
    """Return the local root mean square of the errors over σ, ``√E[e² | y]``, with its band.

    No draws are involved. Under homoscedasticity the curve is near 1, and a correct model keeps all
    of it inside the band with probability ``1 − alpha``.

    Returns
    -------
    DataFrame
        One row for each point or group ``x``, with the root mean square as ``estimate``, the band
        from ``lower`` to ``upper``, and whether the estimate is ``outside``. Hidden values pull
        these numbers towards 1, so ``ratio`` gives the one-step estimate of σ over the fitted σ,
        with the band from ``ratio_lower`` to ``ratio_upper``. With `by`, ``by`` names each group.
    """
    return resolve(source).spread(x, by, band)


def as_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table from `spread` with the ratios in the place of the root mean square."""
    names = {"ratio": "estimate", "ratio_lower": "lower", "ratio_upper": "upper"}
    return table.drop(columns=list(names.values())).rename(columns=names)


@shares(RESIDUALS, BAND)
def worm(source: Any, **band: Unpack[BandOptions]) -> pd.DataFrame:
    """Return the seed-free QQ curve less the diagonal, with its band under the model.

    At each standardised error ``x`` it is ``x − Φ⁻¹(F(x))``, with `F` the mean of ``P(e ≤ x | y)``.
    Without the bootstrap, it ends where a tail is too well hidden to be judged.

    Returns
    -------
    DataFrame
        One row for each ``x`` of a grid, with the curve as ``estimate``, the band from ``lower`` to
        ``upper``, and whether the estimate is ``outside``. The unit is that of a normal score.
    """
    return resolve(source).worm(band)


@shares(RESIDUALS, BAND)
def qq_band(source: Any, *, rng: Seed = None, **band: Unpack[BandOptions]) -> pd.DataFrame:
    """Return the band for `qq`: at each ``error``, the range of the normal quantile.

    It allows for both the estimation and the draw. Below 20 observations it is empty.

    Returns
    -------
    DataFrame
        One row for each standardised ``error`` of a grid. ``estimate`` is the normal quantile of
        the share of the drawn errors below it. The band runs from ``lower`` to ``upper``, and
        ``outside`` says whether the estimate leaves it.
    """
    return resolve(source).qq_band(rng, band)


@shares(RESIDUALS, BAND)
def calibration(
    source: Any, *, bins: int | None = None, **band: Unpack[BandOptions]
) -> pd.DataFrame:
    """Return the observed share of the event against its fitted probability, in bins, with a band.

    The event of a Tobit is being censored. The bins hold equal information rather than equal
    numbers of rows.

    Parameters
    ----------
    bins
        The number of bins, up to 50. By default there are three to ten. Rows with the same
        fitted probability share a bin, so there may be fewer.

    Returns
    -------
    DataFrame
        One row a bin, with the mean fitted probability ``x``, the observed share as ``estimate``,
        the band from ``lower`` to ``upper``, and whether the share is ``outside``.
        ``attrs["event"]`` names the event.
    """
    if bins is not None and options.whole_number("bins", bins) > _MOST_BINS:
        raise OptionError(f"bins must be at most {_MOST_BINS}, not {bins}.")
    return resolve(source).calibration(bins, band)


@shares(BAND)
def rootogram(source: Any, **band: Unpack[BandOptions]) -> pd.DataFrame:
    """Return the ``observed`` and the ``expected`` frequency of each count, with a band.

    A correct model keeps all observed frequencies between ``lower`` and ``upper`` with probability
    ``1 − alpha``, allowing for its estimation. Where under seven are expected, the limits are those
    of a Poisson count.

    Parameters
    ----------
    source
        A fit to counts or its simulation, a statsmodels result, or a `Predictive` of counts.

    Returns
    -------
    DataFrame
        One row for each bin ``x``, which holds the counts ``from`` one number ``to`` another.
        ``observed``, ``expected``, ``lower`` and ``upper`` are numbers of observations, and
        ``outside`` says whether the observed number leaves the band.
    """
    return resolve(source).rootogram(band)


@shares(RESIDUALS)
def outcomes(
    source: Any, *, draws: int | None = None, alpha: float = 0.05, rng: Seed = None
) -> pd.DataFrame:
    """Return the frequencies of the observed outcomes, and of outcomes simulated from the model.

    A correct model keeps every observed frequency between ``lower`` and ``upper`` with probability
    ``1 − alpha`` or more. A fit matches the total of each category by construction, so a binary or
    an ordered outcome is counted within groups of rows that are predicted alike.

    Parameters
    ----------
    draws
        The number of samples to simulate from a fit, 199 by default. A `Predictive` has its own.
    alpha
        The probability that a correct model leaves the band anywhere, 0.05 by default.
    rng
        The seed of the simulated samples of a fit: a whole number or a ``numpy.random.Generator``,
        by default 0.

    Returns
    -------
    DataFrame
        One row for each bin ``x``, which holds the outcomes ``from`` one number ``to`` another.
        ``observed``, ``expected``, ``lower`` and ``upper`` are numbers of observations, and
        ``outside`` says whether the observed number leaves the band. For categories,
        ``prediction`` names the group of rows. ``attrs["pvalue"]`` tests all bins together.
    """
    if draws is not None:
        size_limits.require_replications(options.whole_number("draws", draws, 19))
    return resolve(source).outcomes(draws, options.significance(alpha), rng)
