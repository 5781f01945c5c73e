"""The charts of linear regression, on the simulated latent values."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simresid import tables
from simresid.data.formatting import number
from simresid.data.options import whole_number
from simresid.errors import OptionError
from simresid.numerics.arrays import Seed
from simresid.plot import layers, messages, style

_MOST_LABELS = 12


def latent(source: Any, *, rng: Seed = None, ax: Axes | None = None) -> Axes:
    """Plot the latent values against the fitted index, by outcome, with the limits or cutpoints.

    Parameters
    ----------
    source, rng
        As for `simresid.tables.latent`.
    ax
        Where to draw. By default a new figure is made.

    Returns
    -------
    Axes
        The chart.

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
    ax = style.axes(ax)
    layers.cloud(ax, table, "latent")
    layers.line(
        ax,
        table["x"].to_numpy(),
        1,
        "fitted index" if table.attrs["normal_scores"] else "fitted mean",
    )
    share, lines = table["hidden"].mean(), table.attrs["thresholds"]
    name = "limit" if share < 1 else "threshold" if len(lines) == 1 else "cutpoint"
    for j, height in enumerate(lines):
        label = None if j else name + "s" * (len(lines) > 1)
        ax.axhline(height, color=style.VERMILION, linewidth=0.9, label=label, zorder=2.5)
    drawn = {0: "No latent value is hidden", 1: "Latent values, drawn given the outcome"}
    style.message(ax, drawn.get(share, f"{number(100 * share, 2)}% of the latent values are drawn"))
    return style.finish(ax, table.attrs["x"], layers.named(table, "Simulated latent value"))


def component(
    source: Any, x: str, *, rng: Seed = None, ax: Axes | None = None, **band: Any
) -> Axes:
    """Plot a regressor's fitted effect plus the residual, and above it the trend in its band.

    Parameters
    ----------
    source, x, rng
        As for `simresid.tables.component`.
    ax
        Where to draw. By default a new figure is made.
    **band
        As for `simresid.trend`.

    Returns
    -------
    Axes
        The chart.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.component(fit, "age")
    >>> ax.get_ylabel()
    'Component + residual'
    """
    points, curve = tables.component(source, x, rng=rng), tables.trend(source, x, **band)
    first = np.unique(layers.positions(points), return_index=True)[1]
    fitted = pd.DataFrame(
        {"x": points["x"].array[first], "estimate": points["component"].to_numpy()[first]}
    )
    fitted.attrs = points.attrs
    ax = style.axes(ax, style.TALL)
    layers.cloud(ax, points, "partial_residual")
    layers.second_curve(ax, fitted, "fitted")
    ax.lines[-1].set_color(style.INK)
    layers.label_groups(ax, points)
    upper = style.upper_panel(ax, 0.42)
    layers.baseline(upper, 0)
    layers.banded_curve(upper, curve, "trend")
    style.label_y(upper, "Mean residual")
    style.message(ax, messages.trend(curve))
    return style.finish(ax, points.attrs["x"], layers.named(points, "Component + residual"))


def added_variable(source: Any, x: Any, *, rng: Seed = None, ax: Axes | None = None) -> Axes:
    """Plot the latent values against one term, both net of the other terms.

    Parameters
    ----------
    source, x, rng
        As for `simresid.tables.added_variable`.
    ax
        Where to draw. By default a new figure is made.

    Returns
    -------
    Axes
        The chart.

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
    ax = style.axes(ax)
    layers.cloud(ax, table, "residual")
    layers.baseline(ax, 0)
    layers.line(
        ax, table["x"].to_numpy(), table.attrs["slope"], f"slope {number(table.attrs['slope'], 3)}"
    )
    style.message(
        ax,
        f"Net of the others, {table.attrs['x']} has a slope of {number(table.attrs['slope'], 2)}",
    )
    return style.finish(
        ax,
        f"{table.attrs['x']}, net of other terms",
        layers.named(table, "Latent value, net of other terms"),
    )


def influence(source: Any, *, labels: int = 5, ax: Axes | None = None) -> Axes:
    """Plot generalized residuals against leverage, and name the `labels` most influential rows.

    Parameters
    ----------
    source
        As for `simresid.tables.influence`.
    labels
        How many rows to name.
    ax
        Where to draw. By default a new figure is made.

    Returns
    -------
    Axes
        The chart.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.influence(fit)
    >>> ax.get_ylabel()
    'Generalized residual / σ'
    """
    if whole_number("labels", labels, 0) > _MOST_LABELS:
        raise OptionError(
            f"At most {_MOST_LABELS} rows can be labelled. See tables.influence for all."
        )
    table = tables.influence(source)
    order = np.argsort(-table["cooks_distance"].to_numpy(), kind="stable")
    shown, ax = table.rename(columns={"leverage": "x"}), style.axes(ax)
    style.compress(ax, "x", shown["x"].to_numpy(), float(shown["x"].median()))
    style.compress(ax, "y", shown["residual"].to_numpy(), 2.0)
    layers.cloud(ax, shown, "residual", "expected")
    layers.baseline(ax, 0)
    ax.set_xlim(left=0)
    if labels:
        layers.name_rows(ax, shown.iloc[order[:labels]], "most influential")
    style.message(ax, f"Row {table.index[order[0]]} moves the estimates most")
    return style.finish(
        ax, "Leverage", layers.named(table, "Generalized residual / σ", "Expected normal score")
    )
