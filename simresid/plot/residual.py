"""Residuals, their trend and their spread, against any variable."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from simresid import tables
from simresid.common.facts import facts_of, with_facts
from simresid.errors import NotApplicableError, OptionError
from simresid.numerics.arrays import Seed
from simresid.plot import clouds, figures, layers, levels, messages, scales, style
from simresid.plot.look import chart_of
from simresid.tables.curves import as_ratios
from simresid.tables.parameter_texts import BAND, RESIDUALS
from simresid.tables.sources import resolve

RATIO = "Spread ÷ fitted spread"
_IN_BAND = "If the model is right, the line stays in the grey band."
_ON_BARS = "If the model is right, each mark lies on its grey bar."
_ONLY_SPREAD = "Each level has its own coefficient, so its spread is shown and not its mean."
# The size of the curve's panel beside that of the points, and the least range of a mean in σ
_UPPER, _BESIDE, _ABSORBED = 0.8, 0.6, 0.1
_MOST_CHARTS = 36


@chart_of(tables.residuals, BAND)
def residuals(
    source: Any,
    x: Any = None,
    *,
    by: Any = None,
    facets: bool = False,
    kind: str = "simulated",
    trend: bool = True,
    xscale: str = "auto",
    rng: Seed = None,
    ax: Axes | None = None,
    figure: Figure | None = None,
    **band: Any,
) -> Any:
    """Plot residuals with the ±1.96σ lines, and above them the seed-free trend in its band.

    Parameters
    ----------
    x
        The variable on the horizontal axis: a column of the data, in the model or not, an
        expression such as ``"np.log(faminc)"``, an array of values, or ``"row"`` for the order of
        the rows. The default is the fitted index, or the predicted mean of a `Predictive`. A list
        of names gives a grid with a chart for each, and ``"all"`` one for every regressor.
    trend
        Whether to draw the trend and its band, as is the default. If False, leave out the options
        of the band.

    Returns
    -------
    Axes or Figure
        The chart of the points, or the first facet. The trend's panel is its ``child_axes[0]``. A
        grid returns its Figure.

    See Also
    --------
    tables.residuals : The points of this chart.
    trend : The numbers of its upper panel.
    plot.spread : The size of the residuals, for heteroscedasticity.

    Notes
    -----
    Where the latent value is hidden, it is drawn from the fitted distribution given the row's
    outcome. The simulated residuals are those of the regression on the completed values, and can be
    read like those of a linear model. With a spread, or errors that are not normal, they are normal
    scores. Open points were drawn, and filled ones were observed.

    Drawn points follow the model by construction, so they dilute any pattern. The trend is the
    local mean of the generalized residuals ``E[e | y]``, which involves no draw. Diamonds mark
    where it leaves its band.

    A factor gets a horizontal box for each level, beside the levels' means. If the model gives each
    level a coefficient, those means are zero by construction, and the levels' spreads are shown.

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.residuals(fit, "age")
    >>> ax.get_ylabel()
    'Simulated residual'
    >>> len(sr.plot.residuals(fit, ["educ", "age"], color="black").axes)
    2
    """
    if band and not trend:
        raise OptionError(f"{min(band)}= is an option of the band, which trend=False leaves out.")

    def draw(source: Any, x: Any, rng: Seed, ax: Axes | None) -> Axes:
        points = tables.residuals(source, x, by=by, kind=kind, rng=rng)
        curve = curve_for(source, x, by, band) if trend else None
        return _drawn(partial(_residuals, kind=kind, xscale=xscale), [points, curve], facets, ax)

    if (names := _several(source, x)) is None:
        if figure is not None:
            raise OptionError("figure= is for a grid of several variables. For one, give ax=.")
        return draw(source, x, rng, ax)
    if facets or ax is not None:
        raise OptionError("A grid of several variables takes figure=, and neither ax nor facets.")
    source, rng = resolve(source).with_one_draw(rng) if kind == "simulated" else (source, rng)
    every = figures.grid(figure, len(names), min(len(names), 2 if len(names) < 7 else 3))
    for name, cell in zip(names, every, strict=True):
        draw(source, name, rng, cell)
    return every[0].figure


def _several(source: Any, x: Any) -> list[str] | None:
    """Return the variables of a grid; None if `x` is one variable, or a list of its values."""
    resolved = resolve(source)
    if isinstance(x, str) and x == "all" and x not in resolved.table.columns:
        names = resolved.regressors()
    elif isinstance(x, list | tuple | pd.Index) and len(x) != len(resolved.table):
        if not all(isinstance(name, str) for name in x):
            return None
        names = list(x)
    else:
        return None
    if not 0 < len(names) <= _MOST_CHARTS:
        raise NotApplicableError(
            f"A grid holds from 1 to {_MOST_CHARTS} variables, and there are {len(names):,}. Give "
            "a list of the names to show."
        )
    return names


def curve_for(source: Any, x: Any, by: Any, band: Any) -> pd.DataFrame:
    """Return the trend, or the spread of groups whose means are zero by construction."""
    curve = tables.trend(source, x, by=by, **band)
    if facts_of(curve)["absorbed"] and by is None:
        with suppress(NotApplicableError):
            return with_facts(tables.spread(source, x, **band), only_spread=True)
    return curve


def _explain(ax: Axes, curve: pd.DataFrame) -> None:
    """Title a chart by its curve, of the mean or of the spread, with the test of that."""
    title = messages.spread(curve) if "ratio" in curve else messages.trend(curve)
    if messages.why_untested(curve):
        return style.message(ax, title, _ONLY_SPREAD * bool(facts_of(curve).get("only_spread")))
    reading = _ON_BARS if layers.is_grouped(curve) else _IN_BAND
    if "by" in curve:
        reading = "If the model is right, each group stays in the band of its colour."
    reading = f"{_ONLY_SPREAD} {reading}" if facts_of(curve).get("only_spread") else reading
    return style.message(ax, title, reading, messages.tests(curve))


def _curve_label(curve: pd.DataFrame, has_unit: bool) -> str:
    """Label the axis of a curve, of the mean or of the spread."""
    if "ratio" in curve:
        return RATIO
    if facts_of(curve).get("pearson"):
        return "Mean Pearson residual"
    unit = facts_of(curve).get("unit", "normal scores")
    return f"Mean residual, in {unit}" if has_unit else "Mean residual"


def _curve_on(ax: Axes, curve: pd.DataFrame, is_sideways: bool) -> None:
    """Draw a curve, of the mean or of the spread, in its band."""
    is_spread, which = "ratio" in curve, "x" if is_sideways else "y"
    shown = as_ratios(curve) if is_spread else curve
    name = "group's spread" if is_spread else "group's mean"
    layers.baseline(ax, float(is_spread), is_sideways)
    if is_sideways:
        levels.ranges(ax, shown, name)
    else:
        layers.banded_curve(ax, shown, name if layers.is_grouped(curve) else "trend")
    if is_spread:
        return scales.ratios(ax, which)
    # Means that are zero by construction must not be magnified into a pattern.
    sigma = facts_of(curve)["sigma"]
    largest = np.nanmax(curve[["estimate", "lower", "upper"]].abs())
    if largest < sigma * (_ABSORBED if facts_of(curve)["absorbed"] else 1e-5):
        ax.set(**{f"{which}lim": (-_ABSORBED * sigma, _ABSORBED * sigma)})
    return None


def _with_curve(
    ax: Axes | None,
    points: pd.DataFrame,
    curve: pd.DataFrame | None,
    labels: tuple[str, str],
    xscale: str,
) -> Axes:
    """Draw the residuals with any curve. The `labels` are of their axis and of hidden rows."""
    is_sideways = levels.is_sideways(points) or bool(
        curve is not None and facts_of(curve).get("only_spread")
    )
    ax = style.axes(ax, style.PANEL if curve is None else style.TALL)
    name, label = facts_of(points)["x"], layers.named(points, labels[0])
    values = np.append(points["residual"], facts_of(points).get("range", ()))
    scales.compress(ax, "x" if is_sideways else "y", values, 2 * facts_of(points)["sigma"])
    if is_sideways:
        scales.horizontal(ax, facts_of(points), xscale)
        levels.boxes(ax, points, "residual", labels[1])
        levels.name_levels(ax, points)
        style.finish(ax, label, name)
    else:
        style.finish(ax, layers.horizontal(ax, points, xscale), label)
        clouds.cloud(ax, points, "residual", labels[1])
        ax.update_datalim([(0, values.min()), (0, values.max())], updatex=False)
    return ax if curve is None else add_curve(ax, curve, is_sideways)


def add_curve(ax: Axes, curve: pd.DataFrame, is_sideways: bool) -> Axes:
    """Give a chart of points a second panel for a curve, and the title of that curve."""
    size, label = _BESIDE if is_sideways else _UPPER, _curve_label(curve, not is_sideways)
    _curve_on(style.second_panel(ax, size, label, is_beside=is_sideways), curve, is_sideways)
    _explain(ax, curve)
    return ax


def _residuals(
    ax: Axes | None, points: pd.DataFrame, curve: pd.DataFrame | None, kind: str, xscale: str
) -> Axes:
    facts, is_drawn = facts_of(points), kind == "simulated"
    name = f"{kind.capitalize()} residual" if points["hidden"].any() else "Residual"
    if facts["normal_scores"]:
        name = f"{name}, as a normal score" if is_drawn else "Expected normal score"
    if facts.get("quantile_residuals") and is_drawn:
        name = "Randomised quantile residual"
    if is_pearson := layers.is_pearson(points):
        name = layers.PEARSON
    ax = _with_curve(ax, points, curve, (name, "drawn" if is_drawn else "expected"), xscale)
    is_sideways = style.lettering(ax).rows is not None
    layers.baseline(ax, 0, is_sideways)
    if not is_pearson:
        layers.usual_range(ax, points, is_sideways)
    if curve is None:
        reading = "If the model is right, about 95% of the points lie between the dashed lines."
        if is_pearson:
            reading = "If the model is right, the points average zero, whatever their spread."
        if not is_drawn and points["hidden"].any():
            reading = (
                "Generalized residuals form patterns even if the model is right. Look only for "
                "far ones."
            )
        style.message(ax, f"The residuals against {facts['x_in_words']}", reading)
    return ax


def _drawn(
    draw: Callable[..., Axes], frames: list[pd.DataFrame | None], facets: bool, ax: Axes | None
) -> Axes:
    """Draw some tables on one chart, or each group of them on its own."""
    if not facets:
        return draw(ax, *frames)
    first = next(table for table in frames if table is not None)
    if "by" not in first or ax is not None:
        raise OptionError("facets=True needs by=, and makes its own figure: leave out ax.")
    names = list(first["by"].unique().sort_values())
    every = figures.grid(None, len(names), 2 if len(names) in (2, 4) else min(3, len(names)))
    for name, cell in zip(names, every, strict=True):
        parts = (None if table is None else _facet(table, name) for table in frames)
        frame = style.lettering(draw(cell, *parts))
        frame.title, frame.is_facet = layers.group_name(first, name), True
        frame.test = frame.test.replace("it stays in the band", "all groups stay in their bands")
    for panels in zip(*(style.lettering(cell).panels for cell in every), strict=True):
        layers.same_ranges(panels)
    return every[0]


def _facet(table: pd.DataFrame, name: str) -> pd.DataFrame:
    rows = table[table["by"] == name].drop(columns="by")
    if "residual" in table:
        facts_of(rows)["range"] = table["residual"].min(), table["residual"].max()
    return rows


@chart_of(tables.trend)
def trend(
    source: Any,
    x: Any = None,
    *,
    by: Any = None,
    facets: bool = False,
    xscale: str = "auto",
    ax: Axes | None = None,
    **band: Any,
) -> Axes:
    """Plot the seed-free trend in its band, without the points.

    Returns
    -------
    Axes
        The mean generalized residual against `x`, or the first facet.

    See Also
    --------
    tables.trend : The numbers of this chart.
    plot.residuals : The trend above the residuals themselves.

    Notes
    -----
    The trend is the local mean of the generalized residuals ``E[e | y]``. Where it is positive, the
    model predicts too little. Diamonds mark where it leaves its band.

    References
    ----------
    Gourieroux, C., A. Monfort, E. Renault and A. Trognon (1984). *Simulated Residuals*. Working
    paper 8502. It is the source of the generalized and simulated residuals.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.trend(fit, "age")
    >>> ax.get_ylabel()
    'Mean residual, in units of hours'
    """
    return _drawn(partial(_curve, xscale=xscale), [curve_for(source, x, by, band)], facets, ax)


def _curve(ax: Axes | None, curve: pd.DataFrame, xscale: str) -> Axes:
    ax, label = style.axes(ax), layers.named(curve, _curve_label(curve, has_unit=True))
    if is_sideways := levels.is_sideways(curve):
        scales.horizontal(ax, facts_of(curve), xscale)
        levels.name_levels(ax, curve)
        style.finish(ax, label, facts_of(curve)["x"])
    else:
        style.finish(ax, layers.horizontal(ax, curve, xscale), label)
    _curve_on(ax, curve, is_sideways)
    _explain(ax, curve)
    return ax


@chart_of(None, RESIDUALS, BAND)
def spread(
    source: Any,
    x: Any = None,
    *,
    by: Any = None,
    facets: bool = False,
    points: bool = True,
    xscale: str = "auto",
    rng: Seed = None,
    ax: Axes | None = None,
    **band: Any,
) -> Axes:
    """Plot the size of the residuals, and above them σ over the fitted σ, in its band.

    Parameters
    ----------
    points
        Whether to draw the absolute simulated residuals below the curve, as is the default.

    Returns
    -------
    Axes
        The chart of the absolute residuals over σ, or the first facet. The panel of the ratio of σ
        is its ``child_axes[0]``, or without `points` the chart itself.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.spread(fit, "age")
    >>> ax.get_ylabel()
    'Size of residual ÷ σ'
    """
    curve = tables.spread(source, x, by=by, **band)
    if not points:
        return _drawn(partial(_curve, xscale=xscale), [curve], facets, ax)
    cloud = tables.residuals(source, x, by=by, rng=rng)
    cloud["residual"] = cloud["residual"].abs() / facts_of(cloud)["sigma"]
    is_score = facts_of(cloud)["normal_scores"]
    name = "Absolute residual, as a normal score" if is_score else "Size of residual ÷ σ"
    draw = partial(_with_curve, labels=(name, "drawn"), xscale=xscale)
    return _drawn(draw, [with_facts(cloud, sigma=1.0), curve], facets, ax)
