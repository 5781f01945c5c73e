"""The marks that charts are built from: points, density, bands and reference lines."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.dates import date2num

from simresid.numerics.arrays import Array
from simresid.plot import style

# With more points than this, a cloud is drawn as density shading.
MAX_POINTS = 5_000
_CELLS = (64, 48)
_LONELY = 2


def positions(table: pd.DataFrame) -> Array:
    """Return the horizontal place of each row; a group's place is its number."""
    x = table["x"]
    if x.dtype.kind == "M":
        return np.asarray(date2num(x.to_numpy()))  # type: ignore[no-untyped-call]
    return np.asarray(x.cat.codes if isinstance(x.dtype, pd.CategoricalDtype) else x, dtype=float)


def is_grouped(table: pd.DataFrame) -> bool:
    """Say whether a table is against a discrete variable."""
    return "groups" in table.attrs


def group_gap(table: pd.DataFrame) -> float:
    """Return the distance between the two closest groups."""
    places = np.array(list(table.attrs["groups"]))
    return float(np.diff(places).min()) if places.size > 1 else 1.0


def label_groups(ax: Axes, table: pd.DataFrame) -> None:
    """Put the groups' names, or dates, on the horizontal axis, if the table has those."""
    if table["x"].dtype.kind == "M":
        style.date_ticks(ax)
    if is_grouped(table):
        places, names = list(table.attrs["groups"]), list(table.attrs["groups"].values())
        gap = group_gap(table)
        ax.set_xlim(places[0] - 0.6 * gap, places[-1] + 0.6 * gap)
        if places[-1] - places[0] < 1.5 * gap * len(places):
            style.category_ticks(ax, places, names)


def cloud(
    ax: Axes,
    table: pd.DataFrame,
    y: str,
    hidden: str = "drawn",
    size: float = 1.0,
    seen: str = "observed",
) -> None:
    """Draw a table's points: filled where the latent value was observed, open where it was not."""
    x, values, drawn = positions(table), table[y].to_numpy(), table["hidden"].to_numpy()
    if is_grouped(table):
        # The golden ratio spreads each group evenly, and the same way every time.
        x = x + 0.6 * group_gap(table) * (np.arange(len(x)) * 0.6180339887498949 % 1 - 0.5)
    shown = _shade(ax, x, values, drawn) if len(x) > MAX_POINTS else np.ones(len(x), bool)
    area = size * float(np.clip(160 / np.sqrt(len(x)), 3, 14))
    alpha = 0.9 if len(x) <= 300 else 0.65
    looks: list[tuple[Any, str, dict[str, Any]]] = [
        (drawn, hidden, {"facecolors": "none", "edgecolors": style.ORANGE, "linewidths": 0.6}),
        (~drawn, seen, {"color": style.BLUE, "linewidths": 0}),
    ]
    for members, label, look in looks:
        if members.any():
            ax.scatter(
                x[members & shown], values[members & shown], area, alpha=alpha, label=label, **look
            )


def _shade(ax: Axes, x: Array, y: Array, drawn: Array) -> Array:
    """Shade crowded cells in the colour of their majority. Return the points left to draw."""
    edges = [
        np.histogram_bin_edges(values, cells) for values, cells in zip((x, y), _CELLS, strict=True)
    ]
    places = [
        np.searchsorted(edge[1:-1], values) for edge, values in zip(edges, (x, y), strict=True)
    ]
    cell = np.ravel_multi_index(places, _CELLS)
    total, hidden = (np.bincount(cell, w, _CELLS[0] * _CELLS[1]) for w in (None, drawn))
    for colour, majority in ((style.BLUE, 2 * hidden < total), (style.ORANGE, 2 * hidden >= total)):
        counts = np.ma.masked_array(total, ~majority | (total <= _LONELY)).reshape(_CELLS).T
        mesh = ax.pcolormesh(
            *edges,
            counts,
            cmap=sns.blend_palette(["white", colour], as_cmap=True),
            norm=PowerNorm(0.4, 0, total.max()),
            rasterized=True,
            zorder=0,
        )
        mesh.sticky_edges.x.clear()
        mesh.sticky_edges.y.clear()
    return np.asarray(total[cell] <= _LONELY)


def band_label(table: pd.DataFrame) -> str:
    """Name a band by its level."""
    return f"{100 * (1 - table.attrs['alpha']):g}% band"


def banded_curve(ax: Axes, table: pd.DataFrame, label: str) -> None:
    """Draw an estimate over its band under the model, and mark where it leaves the band."""
    x, estimate, outside = (
        positions(table),
        table["estimate"].to_numpy(),
        table["outside"].to_numpy(),
    )
    look: dict[str, Any] = {"color": style.BAND, "alpha": 0.4, "linewidth": 0, "zorder": 2}
    if is_grouped(table):
        width = 0.75 * group_gap(table)
        bars = ax.bar(
            x,
            table["upper"] - table["lower"],
            width,
            table["lower"],
            label=band_label(table),
            **look,
        )
        for bar in bars:
            bar.sticky_edges.y.clear()
        thin = table["lower"].isna().to_numpy()
        for rows, face, name in ((~thin, style.INK, label), (thin, "white", "too few for a band")):
            if rows.any():
                marks: dict[str, Any] = {
                    "color": style.INK,
                    "markerfacecolor": face,
                    "markersize": 3.5,
                }
                ax.plot(x[rows], estimate[rows], "s", label=name, zorder=4, **marks)
    else:
        ax.fill_between(x, table["lower"], table["upper"], label=band_label(table), **look)
        ax.plot(x, estimate, color=style.INK, linewidth=1.2, label=label, zorder=4)
    mark_outside(ax, x[outside], estimate[outside], 5.5 if is_grouped(table) else 3.8)


def mark_outside(ax: Axes, x: Array, y: Array, size: float = 3.8) -> None:
    """Mark the places at which a curve is outside its band."""
    if len(x):
        look: dict[str, Any] = {
            "markeredgecolor": style.INK,
            "markeredgewidth": 0.5,
            "markersize": size,
        }
        ax.plot(x, y, "D", color=style.VERMILION, label="outside band", zorder=5, **look)


def baseline(ax: Axes, height: float) -> None:
    """Draw the level that a correct model predicts."""
    ax.axhline(height, color=style.GREY, linewidth=0.6, zorder=1.5)


def usual_range(ax: Axes, table: pd.DataFrame) -> None:
    """Draw the lines between which 95% of the residuals lie under the model."""
    name = "±1.96" if table.attrs["normal_scores"] else "±1.96σ"
    for sign, label in ((1, name), (-1, None)):
        height = sign * 1.96 * table.attrs["sigma"]
        ax.axhline(height, color=style.GREY, linewidth=0.7, linestyle=(0, (4, 3)), label=label)


def line(ax: Axes, x: Array, slope: float, label: str | None) -> None:
    """Draw a dashed line through the origin, across the range of `x`."""
    ends = np.array([np.min(x), np.max(x)])
    ax.plot(
        ends,
        slope * ends,
        color=style.INK,
        linewidth=0.8,
        linestyle=(0, (4, 2)),
        label=label,
        zorder=3,
    )


def named(table: pd.DataFrame, label: str, for_scores: str | None = None) -> str:
    """Label an axis, in other words if it shows normal scores, and with its equation if any."""
    label = for_scores if for_scores and table.attrs["normal_scores"] else label
    return ", ".join(filter(None, [label, table.attrs["equation"]]))
