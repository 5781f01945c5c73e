"""The charts of linear regression, on the simulated latent values."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from simresid import tables
from simresid.common.facts import facts_of
from simresid.common.formatting import number
from simresid.common.options import whole_number
from simresid.errors import OptionError
from simresid.numerics.arrays import Seed
from simresid.plot import clouds, layers, levels, residual, scales, style
from simresid.plot.look import chart_of
from simresid.tables.parameter_texts import BAND

_MOST_LABELS = 12
_INFLUENCE = (
    "A row moves the estimates if its regressors are unusual (high leverage) and its residual is "
    "large."
)


@chart_of(tables.latent)
def latent(source: Any, *, xscale: str = "auto", rng: Seed = None, ax: Axes | None = None) -> Axes:
    """Plot the latent values against the fitted index, by outcome, with the limits or cutpoints.

    Returns
    -------
    Axes
        The latent values against the index. Open points were drawn, and filled ones observed.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.latent(fit)
    >>> ax.get_ylabel()
    'Simulated latent value'
    """
    table = tables.latent(source, rng=rng)
    xlabel = layers.horizontal(ax := style.axes(ax), table, xscale)
    clouds.cloud(ax, table, "latent")
    fitted = "fitted index" if facts_of(table)["normal_scores"] else "fitted mean"
    layers.line(ax, table["x"].to_numpy(), 1, fitted)
    share, lines = table["hidden"].mean(), facts_of(table)["thresholds"]
    name = "limit" if share < 1 else "threshold" if len(lines) == 1 else "cutpoint"
    for j, height in enumerate(lines):
        label = None if j else name + "s" * (len(lines) > 1)
        ax.axhline(height, color=style.VERMILION, linewidth=0.9, label=label, zorder=2.5)
    drawn = {0: "No latent value is hidden", 1: "Latent values, drawn given the outcome"}
    title = drawn.get(share, f"{number(100 * share, 2)}% of the latent values are hidden")
    reading = "Open points are drawn from the model, given what their row showed. " * bool(share)
    style.message(
        ax,
        title,
        reading + "If the model is right, the points scatter evenly about the dashed line.",
    )
    return style.finish(ax, xlabel, layers.named(table, "Simulated latent value"))


@chart_of(tables.component, BAND)
def component(
    source: Any,
    x: str,
    *,
    xscale: str = "auto",
    rng: Seed = None,
    ax: Axes | None = None,
    **band: Any,
) -> Axes:
    """Plot a regressor's fitted effect plus the residual, and above it the trend in its band.

    Returns
    -------
    Axes
        The partial residuals against `x`. The panel of the trend is its ``child_axes[0]``.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.component(fit, "age")
    >>> ax.get_ylabel()
    'Component + residual'
    """
    points, curve = tables.component(source, x, rng=rng), residual.curve_for(source, x, None, band)
    places, first = np.unique(layers.positions(points), return_index=True)
    fitted, ax = points["component"].to_numpy()[first], style.axes(ax, style.TALL)
    label = layers.named(points, "Component + residual")
    look: dict[str, Any] = {"label": "fitted effect", "zorder": 4.5}
    if is_sideways := levels.is_sideways(curve):
        scales.horizontal(ax, facts_of(points), xscale)
        levels.boxes(ax, points, "partial_residual")
        rows = layers.group_numbers(points)[first]
        ax.plot(fitted, rows, "o", color=style.VERMILION, markersize=3.5, **look)
        levels.name_levels(ax, points)
        style.finish(ax, label, facts_of(points)["x"])
    else:
        style.finish(ax, layers.horizontal(ax, points, xscale), label)
        width = 2 * facts_of(points)["sigma"] * facts_of(points)["trend_factor"]
        scales.compress(ax, "y", points["partial_residual"].to_numpy(), width)
        clouds.cloud(ax, points, "partial_residual")
        ax.plot(places, fitted, color=style.INK, linestyle=(0, (4, 1.5)), linewidth=1.3, **look)
    return residual.add_curve(ax, curve, is_sideways)


@chart_of(tables.added_variable)
def added_variable(
    source: Any, x: Any, *, xscale: str = "auto", rng: Seed = None, ax: Axes | None = None
) -> Axes:
    """Plot the latent values against one term, both net of the other terms.

    Returns
    -------
    Axes
        The net latent values against the net term, with a line whose slope is its coefficient.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.added_variable(fit, "kidslt6")
    >>> ax.get_ylabel()
    'Latent value, net of other terms'
    """
    table = tables.added_variable(source, x, rng=rng)
    name, slope, ax = facts_of(table)["x"], facts_of(table)["slope"], style.axes(ax)
    label = layers.horizontal(ax, table, xscale).replace(name, f"{name}, net of other terms", 1)
    clouds.cloud(ax, table, "residual")
    layers.baseline(ax, 0)
    layers.line(ax, table["x"].to_numpy(), slope, f"slope {number(slope, 3)}")
    title = f"Net of the other terms, {name} has a slope of {number(slope, 2)}"
    of_draw = "The slope is that of this draw. " * bool(table["hidden"].any())
    style.message(ax, title, f"{of_draw}See whether a few rows make the slope alone.")
    of_count = "Index + residual, net of other terms" if "index" in facts_of(table) else None
    return style.finish(
        ax, label, layers.named(table, "Latent value, net of other terms", of_count)
    )


@chart_of(tables.influence)
def influence(source: Any, *, labels: int = 5, ax: Axes | None = None) -> Axes:
    """Plot generalized residuals against leverage, and name the `labels` most influential rows.

    Parameters
    ----------
    labels
        How many rows to name, by the size of Cook's distance: from 0 to 12, and by default 5.

    Returns
    -------
    Axes
        The residuals over σ against leverage. An axis turns logarithmic if a row is far out.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.influence(fit)
    >>> ax.get_ylabel()
    'Generalized residual ÷ σ'
    """
    if whole_number("labels", labels, 0) > _MOST_LABELS:
        raise OptionError(
            f"At most {_MOST_LABELS} rows can be labelled. See tables.influence for all."
        )
    table = tables.influence(source)
    order = np.argsort(-table["cooks_distance"].to_numpy(), kind="stable")
    shown, ax = table.rename(columns={"leverage": "x"}), style.axes(ax)
    scales.compress(ax, "x", shown["x"].to_numpy(), float(shown["x"].median()))
    scales.compress(ax, "y", shown["residual"].to_numpy(), 2.0)
    clouds.cloud(ax, shown, "residual", "expected")
    layers.baseline(ax, 0)
    ax.set_xlim(left=0)
    if labels:
        layers.name_rows(ax, shown.iloc[order[:labels]], "most influential")
    style.message(ax, f"Row {table.index[order[0]]} moves the estimates most", _INFLUENCE)
    if layers.is_pearson(table):
        return style.finish(ax, "Leverage", layers.named(table, layers.PEARSON))
    label = layers.named(table, "Generalized residual ÷ σ", "Expected normal score")
    return style.finish(ax, "Leverage", label)
