"""One point for each row, or shading where there are too many to tell apart."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, LinearSegmentedColormap, PowerNorm, to_rgba

from simresid.common.facts import facts_of
from simresid.likelihoods.joint.heckman_probit import UNSELECTED
from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Mask
from simresid.plot import layers, style
from simresid.plot.lettering import Lettering
from simresid.tables import classes

# With more points than this, a cloud is drawn as density shading.
MAX_POINTS = 5_000
# The gid of a cloud's points
CLOUD = "cloud"
_CELLS, _LONELY, _MOST_STEPS = (64, 48), 2, 2_000


def _kinds(table: pd.DataFrame, hidden: str, seen: str) -> list[tuple[Mask, str, str, str | None]]:
    """Return each kind of point's rows, label and colour, and its marker if it is open."""
    if "by" in table:
        names, codes = list(table["by"].cat.categories), table["by"].cat.codes.to_numpy()
    elif "outcome" in table and classes.DRAWN not in facts_of(table)["outcomes"]:
        names, codes = facts_of(table)["outcomes"], table["outcome"].to_numpy()
    else:
        drawn = table["hidden"].to_numpy()
        return [(drawn, hidden, style.ORANGE, "o"), (~drawn, seen, style.BLUE, None)]
    colours: Sequence[Any] = style.COLOURS if "by" in table else [style.ORANGE, style.BLUE]
    if "by" not in table and names[-1] == UNSELECTED:
        colours = [*colours, style.BAND]
    elif "by" not in table and len(names) > 2:
        colours = sns.blend_palette(
            [style.ORANGE, style.GREEN, style.BLUE, style.PURPLE], len(names)
        )
    markers = "o^" if len(names) == 2 and "by" not in table else style.MARKERS
    return [
        (codes == j, layers.group_label(table, name), colours[j], markers[j])
        for j, name in enumerate(names)
    ]


def cloud(
    ax: Axes,
    table: pd.DataFrame,
    y: str,
    hidden: str = "drawn",
    size: float = 1.0,
    seen: str = "observed",
    *,
    is_sideways: bool = False,
) -> None:
    """Draw a table's points by outcome: filled if the latent value was seen, and else open.

    The area of a point is proportional to any sampling weight.
    """
    x = layers.group_numbers(table) * 1.0 if is_sideways else layers.positions(table)
    kinds = _kinds(table, hidden, seen)
    if layers.is_grouped(table):
        # The golden ratio spreads each group evenly, and the same way every time.
        width = 0.6 * (1 if is_sideways else layers.group_gap(table))
        x = x + width * (np.arange(len(x)) * 0.6180339887498949 % 1 - 0.5)
    x, values = (table[y].to_numpy(), x) if is_sideways else (x, table[y].to_numpy())
    shown = np.ones(len(x), bool)
    weights = table["weight"].to_numpy() if "weight" in table else None
    if len(x) > MAX_POINTS:
        masses = {
            c: members if weights is None else members * weights for members, _, c, _ in kinds
        }
        shown = _shade(ax, x, values, masses)
    area = size * float(np.clip(160 / np.sqrt(max(1, len(x))), 3, 14))
    alpha, frame = 0.9 if len(x) <= 300 else 0.65, ax.get_axes_locator()
    for members, label, colour, marker in (kind for kind in kinds if kind[0].any()):
        look: dict[str, Any] = {"color": colour, "linewidths": 0}
        if marker:
            look = {"facecolors": "none", "edgecolors": colour, "linewidths": 0.6, "marker": marker}
        rows = members & shown
        areas = area if weights is None else area * np.clip(weights[rows], 0.1, 10)
        marks = ax.scatter(
            x[rows], values[rows], areas, alpha=alpha, label=label, gid=CLOUD, **look
        )
        if isinstance(frame, Lettering):
            named = pd.DataFrame({"x": table["x"].array[rows], "y": table[y].array[rows]})
            frame.clouds.append(
                (marks, named.set_axis(pd.Index(table.get("row", table.index))[rows]))
            )


def shades(colour: Any) -> Colormap:
    """Return the shades of a colour from nearly clear to full, which suit any background."""
    return LinearSegmentedColormap.from_list("", [to_rgba(colour, 0.08), to_rgba(colour, 0.9)])


def _edges(values: Array, count: int, scale: Any) -> Array:
    """Return the edges of cells of about one size on an axis's `scale`.

    Whole numbers, and other values in equal steps, get edges halfway between the steps. Otherwise
    some cells would hold one of the values, and their neighbours none or two.
    """
    places = np.histogram_bin_edges(scale.transform(values), count)
    edges = np.asarray(scale.inverted().transform(places))
    if weighted.more_than(_MOST_STEPS, values) or not np.ptp(values):
        return edges
    levels = np.unique(values)
    steps = (levels - levels[0]) / (step := np.diff(levels).min())
    if np.abs(steps - steps.round()).max() > 0.01:
        return edges
    halves = np.unique(np.floor((edges[1:-1] - levels[0]) / step + 1e-9) + 0.5)
    inner = levels[0] + step * halves[halves < steps[-1]]
    # An outer cell reaches as far beyond its value as within, on the scale of the axis.
    ends = 2 * places[[0, -1]] - scale.transform(levels[[0, -1]] + [step / 2, -step / 2])
    low, high = scale.inverted().transform(ends)
    return np.concatenate([[low], inner, [high]])


def _shade(ax: Axes, x: Array, y: Array, kinds: dict[Any, Array]) -> Mask:
    """Shade crowded cells by the density of each kind of row. Return the points left to draw."""
    edges, sizes, cell = [], [], np.zeros(len(x), np.intp)
    for values, count, axis in zip((x, y), _CELLS, (ax.xaxis, ax.yaxis), strict=True):
        edges.append(edge := _edges(values, count, axis.get_transform()))
        sizes.append(np.diff(axis.get_transform().transform(edge)))
        cell = cell * (len(edge) - 1) + np.searchsorted(edge[1:-1], values, "right")
    areas = np.outer(*sizes)
    counts = np.array([np.bincount(cell, masses, areas.size) for masses in kinds.values()])
    total = counts.sum(axis=0)
    densities = np.where(total > _LONELY, counts * np.median(areas) / areas.ravel(), 0.0)
    for colour, density in zip(kinds, densities, strict=True):
        mesh = ax.pcolormesh(
            *edges,
            np.ma.masked_equal(density, 0).reshape(areas.shape).T,
            cmap=shades(colour),
            norm=PowerNorm(0.45, 0, max(densities.max(), 1)),
            rasterized=True,
            zorder=0.8,
        )
        mesh.sticky_edges.x.clear()
        mesh.sticky_edges.y.clear()
    return np.asarray(total[cell] <= _LONELY)
