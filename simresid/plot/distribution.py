"""Charts of the error distribution and of the fitted probabilities."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simresid import tables
from simresid.common.facts import facts_of
from simresid.numerics.arrays import Seed
from simresid.plot import clouds, layers, messages, style
from simresid.plot.look import chart_of
from simresid.tables import quantile_band
from simresid.tables.sources import resolve

_TAIL_POINTS = 400
_CALM = "No departure from the fitted distribution shows"
WORM = (
    "If the model is right, the line stays in the grey band. A line that rises at its right end "
    "means a long upper tail. It stops short of the most extreme rows."
)
EXCESS = "Quantile less the normal one"


def _score(table: pd.DataFrame) -> str:
    is_quantile = facts_of(table).get("quantile_residuals")
    return "Randomised quantile residual" if is_quantile else "Normal score of the error"


@chart_of(tables.qq_band)
def qq(source: Any, *, rng: Seed = None, ax: Axes | None = None, **band: Any) -> Axes:
    """Plot one draw of the standardised errors against normal quantiles, in a simultaneous band.

    Returns
    -------
    Axes
        The sorted errors, as normal scores, against standard normal quantiles.

    See Also
    --------
    plot.worm : The same comparison without a draw, and with the diagonal taken out.
    tables.qq : The points of this chart.
    tables.qq_band : Its band.

    Notes
    -----
    Each hidden latent error is drawn from the fitted distribution, given the row's outcome. The
    ``i``-th smallest of ``n`` errors is plotted against ``Φ⁻¹((i − ½) / n)``, so that a correct
    model puts the points near the diagonal. The band allows for the estimation and for the draw.

    Open points were drawn, and follow the line by construction. Look for filled points, which were
    observed, off the line.

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.qq(fit)
    >>> ax.get_ylabel()
    'Standardised latent error'
    """
    source, rng = resolve(source).with_one_draw(rng)
    points, curve = tables.qq(source, rng=rng), tables.qq_band(source, rng=rng, **band)
    ax, is_judged = style.axes(ax), len(curve) > 0 and curve["lower"].notna().all()
    if is_judged:
        facts = facts_of(curve)
        ends = quantile_band.around(points["x"].to_numpy(), curve, facts["rows"], facts["alpha"])
        outside = (points["error"] < ends[0]) | (points["error"] > ends[1])
        points, count = points.assign(lower=ends[0], upper=ends[1], outside=outside), outside.sum()
    if len(points) > clouds.MAX_POINTS:
        # Sorted points lie on a curve, so the middle can be thinned without changing the picture.
        middle = np.linspace(_TAIL_POINTS, len(points) - _TAIL_POINTS - 1, 1_200).astype(int)
        points = points.take(np.r_[:_TAIL_POINTS, middle, -_TAIL_POINTS:0])
    clouds.cloud(ax, points, "error")
    layers.line(ax, points["x"].to_numpy(), 1, "model")
    reading = " Drawn points follow the line by construction." * bool(points["hidden"].any())
    if is_judged:
        look: dict[str, Any] = layers.BAND_LOOK | {"zorder": 0.5, "label": layers.band_label(curve)}
        ax.fill_between(points["x"], points["lower"], points["upper"], **look)
        # Diamonds on them all would hide the points, so one stands for its neighbours.
        marked = points[points["outside"]]
        marked = marked[~(marked["x"] * 4).round().duplicated()]
        layers.mark_outside(ax, marked["x"].to_numpy(), marked["error"].to_numpy())
        title = messages.distribution(curve) if count else "Every point lies within the band"
        style.message(
            ax, title, f"If the model is right, all points stay in the grey band.{reading}"
        )
        bound = style.NO_BREAK.join(["p", "≤" if count else ">", f"{facts['alpha']:g}"])
        style.lettering(ax).test = f"Test that it stays in the band: {bound}."
    style.message(ax, "The errors against normal quantiles", "" if is_judged else reading)
    name = "Standardised latent error" if points["hidden"].any() else "Standardised residual"
    return style.finish(ax, "Normal quantile", layers.named(points, name, _score(points)))


@chart_of(tables.worm)
def worm(source: Any, *, ax: Axes | None = None, **band: Any) -> Axes:
    """Plot the seed-free QQ curve with the diagonal taken out, in a simultaneous band.

    Returns
    -------
    Axes
        The excess over the normal quantile against the standardised error.

    See Also
    --------
    plot.qq : The QQ plot of one draw of the errors.
    tables.worm : The numbers of this chart.
    Fit.check : Tests of skewness and kurtosis.

    Notes
    -----
    At each standardised error ``x`` the curve is ``x − Φ⁻¹(F(x))``, where ``F(x)`` is the mean over
    the rows of ``P(e ≤ x | y)``. It involves no draw, and is near zero if the errors have the
    fitted distribution. A U means errors that are skewed to the right, and a rising S means heavy
    tails. Diamonds mark where the curve leaves its band.

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.worm(fit)
    >>> ax.get_ylabel()
    'Quantile less the normal one'
    """
    curve = tables.worm(source, **band)
    ax = style.axes(ax)
    layers.baseline(ax, 0)
    layers.banded_curve(ax, curve, "trend")
    title = messages.distribution(curve) if messages.rejects(curve) else messages.calm(curve, _CALM)
    style.message(ax, title, WORM, messages.tests(curve))
    return style.finish(ax, layers.named(curve, "Standardised latent error", _score(curve)), EXCESS)


@chart_of(tables.calibration)
def calibration(
    source: Any, *, bins: int | None = None, ax: Axes | None = None, **band: Any
) -> Axes:
    """Plot the share of the event, or of censoring, against its fitted probability, in bins.

    Returns
    -------
    Axes
        Each bin's observed share against its mean fitted probability, on a bar for the band.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.probit("inlf ~ educ + age", data)
    >>> ax = sr.plot.calibration(fit)
    >>> ax.get_ylabel()
    'Observed share, inlf = 1'
    """
    table = tables.calibration(source, bins=bins, **band)
    return calibration_on(style.axes(ax), table)


def calibration_on(ax: Axes, table: pd.DataFrame) -> Axes:
    """Draw a table from `tables.calibration`."""
    x, outside = table["x"].to_numpy(), table["outside"].to_numpy()
    ax.vlines(
        x,
        table["lower"],
        table["upper"],
        color=style.BAND,
        alpha=0.45,
        linewidth=5,
        label=layers.band_label(table),
    )
    layers.line(ax, np.array([table["lower"].min(), table["upper"].max()]), 1, "model")
    ax.plot(
        x, table["estimate"], "o", color=style.BLUE, markersize=4, label="observed share", zorder=4
    )
    layers.mark_outside(ax, x[outside], table["estimate"].to_numpy()[outside], 5.5)
    title = "No misfit shows in the fitted probabilities"
    if count := outside.sum():
        title = (
            f"{count} of {len(x)} observed shares differ{'s' * int(count == 1)} from the fitted "
            "probability"
        )
    reading = (
        "Rows are grouped by their fitted probability. If the model is right, each dot lies on "
        "its grey bar."
    )
    style.message(ax, title, reading, messages.tests(table))
    return style.finish(ax, "Fitted probability", f"Observed share, {facts_of(table)['event']}")
