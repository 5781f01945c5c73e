"""Figures of several panels."""

import inspect
import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from simresid import tables
from simresid.common.facts import facts_of
from simresid.errors import NotApplicableError
from simresid.numerics.arrays import Seed
from simresid.plot import clouds, figures, fonts, layers, scales, style, typesetting
from simresid.plot.dependence import intercepts
from simresid.plot.distribution import calibration, qq, worm
from simresid.plot.frequencies import outcomes, rootogram
from simresid.plot.look import chart_of
from simresid.plot.regression import influence, latent
from simresid.plot.residual import residuals, spread, trend
from simresid.tables.overview import Panel
from simresid.tables.parameter_texts import BAND, RESIDUALS
from simresid.tables.sources import resolve

LINEUP = (7.0, 5.8)
_LINEUP = (
    "One panel shows your data, and the others samples from the model. If you can pick it out, "
    "the model is wrong."
)
# The charts without their decorator, since the overview finishes them all together
_CHARTS: dict[str, Callable[..., Axes]] = {
    chart.__name__: inspect.unwrap(chart)
    for chart in (
        *(calibration, influence, intercepts, latent, outcomes, qq),
        *(residuals, rootogram, spread, trend, worm),
    )
}


@chart_of(None, RESIDUALS, BAND)
def overview(source: Any, *, rng: Seed = None, figure: Figure | None = None, **band: Any) -> Figure:
    """Plot the six charts that say most, with the most suspect variables, under one legend.

    Returns
    -------
    Figure
        Six panels, lettered from (a), or fewer if not that many charts apply.

    See Also
    --------
    diagnose : A report with these charts, the checks, and repairs of what fails.
    plot.residuals : The residuals against a variable of your choice.
    plot.worm : The distribution of the errors.

    Notes
    -----
    The checks are run first, without a bootstrap. The residuals are then shown against the fitted
    index and against the variable that is most suspected of a curve, and their spread against the
    one most suspected of heteroscedasticity. The other panels depend on the model. All show the
    same draw. Each band has its own level, so among six charts a curve leaves its band by chance
    more often than ``alpha``.

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> len(sr.plot.overview(fit).axes)
    6
    """
    drawn, rng = resolve(source).with_one_draw(rng)
    panels = iter(drawn.panels(drawn.checks()))
    every = figures.grid(figure, 6, 2)
    whole: Any = every[0].figure
    for letter, ax in zip("abcdef", every, strict=True):
        # A chart that does not apply says so before it draws.
        for panel in panels:
            with suppress(NotApplicableError):
                frame = style.lettering(_draw_panel(panel, drawn, rng, ax, band))
                frame.title = f"({letter}) {frame.title}"
                break
        else:
            ax.remove()
    return cast(Figure, whole)


def _draw_panel(panel: Panel, source: Any, rng: Seed, ax: Axes, band: Mapping[str, Any]) -> Axes:
    options = panel.options(band, rng)
    return _CHARTS[panel.chart](source, *filter(None, [panel.x]), ax=ax, **options)


@chart_of(tables.lineup)
def lineup(
    source: Any, x: Any = None, *, panels: int = 20, rng: Seed = None, figure: Figure | None = None
) -> Figure:
    """Hide the real residual plot among plots of samples from the fitted model.

    With the same arguments, ``tables.lineup(...).attrs["real_panel"]`` says which one is real.

    Returns
    -------
    Figure
        The panels, numbered from 1, on one scale and without ticks.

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
    figure = figures.empty(figure, *LINEUP, "constrained")
    grid = figure.subplots(
        math.ceil(panels / columns), columns, sharex=True, sharey=True, squeeze=False
    )
    for ax in grid.flat[panels:]:
        ax.remove()
    scale = scales.horizontal(grid.flat[0], facts_of(table))
    for (number, points), ax in zip(table.groupby("panel"), grid.flat, strict=False):
        facts_of(points).update(facts_of(table))
        clouds.cloud(style.plain_axes(ax), points, "residual", size=0.45)
        for points_of_a_kind in ax.collections:  # A legend would have to stand on the label.
            points_of_a_kind.set_label(f"_{points_of_a_kind.get_label()}")
        layers.baseline(ax, 0)
        ax.set_title(str(number), fontsize=figures.label_size(ax), fontweight="bold", pad=3)
        # Ticks would tempt the reader to recognise the data instead of judging the pattern.
        ax.set(xticks=[], yticks=[])
    font = FontProperties(size=figures.label_size(ax))
    width, height = np.divide(figure.bbox.size, figure.dpi)
    beside = layers.named(table, "Simulated residual", "Simulated residual, as a normal score")
    for put, text, room in (
        (figure.suptitle, _LINEUP, width),
        (figure.supxlabel, facts_of(table)["x"] + scale, width),
        (figure.supylabel, beside, height),
    ):
        fonts.with_fallbacks(put(typesetting.wrapped(text, font, 0.9 * room), fontproperties=font))
    return figure
