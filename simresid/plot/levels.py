"""Charts against a factor, with a row for each level so that its name can be read."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simresid.common.facts import facts_of
from simresid.numerics import weighted
from simresid.plot import clouds, layers, style

_LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
# With more rows than this, only the points beyond the whiskers are drawn.
_ALL_POINTS = 1_000


def is_sideways(table: pd.DataFrame) -> bool:
    """Say whether a table is against the levels of a factor, without a second variable."""
    is_factor = isinstance(table["x"].dtype, pd.CategoricalDtype)
    return bool(is_factor or facts_of(table).get("only_spread")) and "by" not in table


def name_levels(ax: Axes, table: pd.DataFrame) -> None:
    """Give each level its row."""
    names = list(facts_of(table)["groups"].values())
    style.rows(ax, names, float(np.clip(1.9 / len(names), 0.17, 0.5)))


def boxes(ax: Axes, table: pd.DataFrame, column: str, hidden: str = "drawn") -> None:
    """Draw each level's quartiles, with whiskers over the central 95%, on top of its points."""
    codes, values = layers.group_numbers(table), table[column].to_numpy()
    weights = table["weight"].to_numpy() if "weight" in table else np.ones(len(table))
    rows, ends = np.unique(codes), np.zeros((codes.max() + 1, len(_LEVELS)))
    for row in rows:
        ends[row] = weighted.quantiles(values[codes == row], weights[codes == row], _LEVELS)
    is_shown = (values < ends[codes, 0]) | (values > ends[codes, -1]) | (len(table) <= _ALL_POINTS)
    clouds.cloud(ax, table[is_shown], column, hidden, 0.55, is_sideways=True)
    low, first, median, third, high = ends[rows].T
    line: dict[str, Any] = {"color": style.INK, "zorder": 4}
    box: dict[str, Any] = {"fill": False, "linewidth": 0.8, "edgecolor": style.INK, "zorder": 4}
    for bar in ax.barh(rows, third - first, 0.62, first, label="middle half", **box):
        bar.sticky_edges.x.clear()
    starts, stops = np.append(low, third), np.append(first, high)
    ax.hlines(np.tile(rows, 2), starts, stops, linewidth=0.8, label="middle 95%", **line)
    ax.vlines(median, rows - 0.31, rows + 0.31, linewidth=1.5, **line)


def ranges(ax: Axes, curve: pd.DataFrame, label: str) -> None:
    """Draw each level's estimate on a bar for its band."""
    rows, estimate = layers.group_numbers(curve) * 1.0, curve["estimate"].to_numpy()
    widths, look = curve["upper"] - curve["lower"], layers.BAND_LOOK
    for bar in ax.barh(rows, widths, 0.62, curve["lower"], label=layers.band_label(curve), **look):
        bar.sticky_edges.x.clear()
    layers.squares(ax, estimate, rows, curve["lower"].isna().to_numpy(), label)
    if not facts_of(curve).get("absorbed"):
        outside = curve["outside"].to_numpy(bool)
        layers.mark_outside(ax, estimate[outside], rows[outside], 5.5)
