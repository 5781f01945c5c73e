"""Figures of several panels."""

import math
import textwrap
from collections.abc import Callable
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simresid import tables
from simresid.errors import NotApplicableError
from simresid.numerics.arrays import Seed
from simresid.plot import fonts, layers, style
from simresid.plot.distribution import calibration, qq, worm
from simresid.plot.regression import influence
from simresid.plot.residual import residuals, spread
from simresid.tables.sources import simulation_of

OVERVIEW = (7.0, 8.4)
LINEUP = (7.0, 5.6)


def overview(source: Any, *, rng: Seed = None, figure: Figure | None = None, **band: Any) -> Figure:
    """Plot six diagnostics in one figure: trend, spread, QQ, worm, calibration and influence.

    Parameters
    ----------
    source
        A fit, a simulation or a statsmodels result.
    rng
        The seed of the draw, if `source` is not a simulation.
    figure
        Where to draw. By default a new one is made.
    **band
        As for `simresid.trend`.

    Returns
    -------
    Figure
        The six panels.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> len(sr.plot.overview(fit).axes)
    6
    """
    sim = simulation_of(source, rng)
    panels: dict[str, Callable[[Axes], Axes]] = {
        "Residuals": lambda ax: residuals(sim, ax=ax, **band),
        "Spread": lambda ax: spread(sim, ax=ax, **band),
        "QQ, one draw": lambda ax: qq(sim, ax=ax, **band),
        "Worm, seed-free": lambda ax: worm(sim, ax=ax, **band),
        "Calibration": lambda ax: calibration(sim, ax=ax, **band),
        "Influence": lambda ax: influence(sim, ax=ax),
    }
    figure = figure or style.new_figure(OVERVIEW)
    for letter, (name, draw), ax in zip(
        "abcdef", panels.items(), figure.subplots(3, 2).flat, strict=True
    ):
        try:
            draw(ax)
        except NotApplicableError as reason:
            ax.set_axis_off()
            ax.text(
                0.5,
                0.5,
                textwrap.fill(str(reason), 40),
                fontsize=style.FONT,
                ha="center",
                va="center",
            )
        style.title(ax, f"({letter}) {name}")
    return figure


def lineup(
    source: Any, x: Any = None, *, panels: int = 20, rng: Seed = None, figure: Figure | None = None
) -> Figure:
    """Hide the real residual plot among plots of samples from the fitted model.

    With the same arguments, ``tables.lineup(...).attrs["real_panel"]`` says which one is real.

    Parameters
    ----------
    source, x, panels, rng
        As for `simresid.tables.lineup`.
    figure
        Where to draw. By default a new one is made.

    Returns
    -------
    Figure
        The panels.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> len(sr.plot.lineup(fit, panels=4).axes)
    4
    """
    table = tables.lineup(source, x, panels=panels, rng=rng)
    columns = math.ceil(math.sqrt(panels))
    figure = figure or style.new_figure(LINEUP)
    grid = figure.subplots(
        math.ceil(panels / columns), columns, sharex=True, sharey=True, squeeze=False
    )
    for ax in grid.flat[panels:]:
        ax.remove()
    for (number, points), ax in zip(table.groupby("panel"), grid.flat, strict=False):
        points.attrs = table.attrs
        style.axes(ax)
        layers.cloud(ax, points, "residual", size=0.45)
        layers.baseline(ax, 0)
        style.title(ax, str(number))
        # Ticks would tempt the reader to recognise the data instead of judging the pattern.
        ax.tick_params(length=0, labelbottom=False, labelleft=False)
        for axis in (ax.xaxis, ax.yaxis):
            axis.get_offset_text().set_visible(False)
    below, beside = (
        table.attrs["x"],
        layers.named(table, "Simulated residual", "Simulated residual (normal score)"),
    )
    fonts.with_fallbacks(figure.supxlabel(style.literal(below, 80), fontsize=style.FONT))
    fonts.with_fallbacks(figure.supylabel(style.literal(beside), fontsize=style.FONT))
    return figure
