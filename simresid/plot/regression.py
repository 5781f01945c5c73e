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
from simresid.plot import layers, style

_MOST_LABELS = 12


def latent(source: Any, *, rng: Seed = None, ax: Axes | None = None) -> Axes:
    """Plot the simulated latent values against the fitted index.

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
    return style.finish(ax, table.attrs["x"], layers.named(table, "Simulated latent value"))


def component(
    source: Any, x: str, *, rng: Seed = None, ax: Axes | None = None, **band: Any
) -> Axes:
    """Plot a regressor's fitted effect plus the residual, with the seed-free trend in its band.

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
    places, first = np.unique(layers.positions(points), return_index=True)
    fitted = points["component"].to_numpy()[first]
    for name in ("estimate", "lower", "upper"):
        curve[name] *= points.attrs["trend_factor"]
        curve[name] += np.interp(layers.positions(curve), places, fitted)
    ax = style.axes(ax)
    layers.cloud(ax, points, "partial_residual")
    if layers.is_grouped(points):
        half = 0.38 * layers.group_gap(points)
        ax.hlines(
            fitted,
            places - half,
            places + half,
            color=style.INK,
            linewidth=0.8,
            linestyles="--",
            label="fitted",
        )
    else:
        ax.plot(
            places, fitted, color=style.INK, linewidth=0.8, linestyle=(0, (4, 2)), label="fitted"
        )
    layers.banded_curve(ax, curve, "trend")
    layers.label_groups(ax, points)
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
    top = table.iloc[np.argsort(-table["cooks_distance"].to_numpy(), kind="stable")[:labels]]
    ax = style.axes(ax)
    layers.cloud(ax, table.rename(columns={"leverage": "x"}), "residual", "expected")
    layers.baseline(ax, 0)
    if labels:
        ax.scatter(
            top["leverage"],
            top["residual"],
            42,
            facecolors="none",
            edgecolors=style.INK,
            linewidths=0.7,
            label="most influential",
        )
        ax.set_xlim(0, 1.32 * table["leverage"].max())
        _name_rows(ax, top.sort_values("residual"))
    return style.finish(
        ax, "Leverage", layers.named(table, "Generalized residual / σ", "Expected normal score")
    )


def _name_rows(ax: Axes, rows: pd.DataFrame) -> None:
    """Write row labels in the right margin, near their points but never on each other."""
    (low, high), gap = ax.get_ylim(), 0.075
    heights = (rows["residual"].to_numpy() - low) / (high - low)
    steps = gap * np.arange(len(rows))
    heights = np.minimum(np.maximum.accumulate(heights - steps), 0.97 - steps[-1]) + steps
    for (label, row), height in zip(rows.iterrows(), heights, strict=True):
        ax.annotate(
            style.literal(label, 9, 1),
            (row["leverage"], row["residual"]),
            (0.81, height),
            textcoords="axes fraction",
            fontsize=style.SMALL,
            verticalalignment="center",
            arrowprops={
                "arrowstyle": "-",
                "color": style.GREY,
                "linewidth": 0.4,
                "shrinkB": 3.5,
                "relpos": (0, 0.5),
            },
        )
