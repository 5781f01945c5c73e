"""The marks that charts are built from: bands, curves, intervals and reference lines."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import date2num
from matplotlib.font_manager import FontProperties

from simresid.common import options
from simresid.common.facts import facts_of
from simresid.common.formatting import coverage
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.plot import figures, fonts, scales, style, typesetting

BAND_LOOK: dict[str, Any] = {"color": style.BAND, "alpha": 0.4, "linewidth": 0, "zorder": 2}
PEARSON = "Pearson residual"


def positions(table: pd.DataFrame) -> Array:
    """Return the horizontal place of each row. The levels of a factor stand at 0, 1 and so on."""
    x = table["x"]
    if x.dtype.kind == "M":
        return np.asarray(date2num(x.to_numpy()))  # type: ignore[no-untyped-call]
    return np.asarray(x.cat.codes if isinstance(x.dtype, pd.CategoricalDtype) else x, dtype=float)


def group_numbers(table: pd.DataFrame) -> Indices:
    """Return the number of each row's group, from 0."""
    places = list(facts_of(table)["groups"])
    return np.interp(positions(table), places, range(len(places))).round().astype(np.intp)


def group_gap(table: pd.DataFrame) -> float:
    """Return the distance between the two closest groups."""
    places = np.array(list(facts_of(table)["groups"]))
    return float(np.diff(places).min()) if places.size > 1 else 1.0


def is_grouped(table: pd.DataFrame) -> bool:
    """Say whether a table is against a discrete variable."""
    return "groups" in facts_of(table)


def horizontal(ax: Axes, table: pd.DataFrame, xscale: str = "auto") -> str:
    """Give the horizontal axis its groups, its dates or its scale, and return its label."""
    options.choice("xscale", xscale, scales.XSCALES)
    facts, is_shared = facts_of(table), style.is_shared(ax.xaxis)
    label = facts["x"] + scales.horizontal(
        ax, facts, "linear" if is_shared and xscale == "auto" else xscale
    )
    if is_grouped(table):
        places, gap = list(facts["groups"]), group_gap(table)
        ends = places[0] - 0.6 * gap, places[-1] + 0.6 * gap
        if is_shared:
            ax.update_datalim([(end, 0) for end in ends], updatey=False)
        else:
            ax.set_xlim(ends)
        is_even = not is_shared and places[-1] - places[0] < 1.5 * gap * len(places)
        if is_even or table["x"].dtype.kind not in "fM":
            style.columns(ax, places, list(facts["groups"].values()))
        elif table["x"].dtype.kind == "M":
            scales.calendar(ax)
    elif table["x"].dtype.kind == "M":
        scales.calendar(ax)
    return label


def group_name(table: pd.DataFrame, name: str) -> str:
    """Name a group of ``by=``, or an outcome."""
    if "by" not in table:
        return name
    is_range = name.startswith(("≤", ">")) or " to " in name
    return f"{facts_of(table)['by']} {'' if is_range else '= '}{name}"


def entry(name: object) -> str:
    """Return a user's name for a legend, which would leave out one that begins with ``_``."""
    text = typesetting.escaped(fonts.drawable(str(name)))
    return "\N{ZERO WIDTH SPACE}" * text.startswith("_") + text


def group_label(table: pd.DataFrame, name: str) -> str:
    """Label a group of ``by=``, or an outcome, in a legend."""
    return entry(group_name(table, name))


def band_label(table: pd.DataFrame) -> str:
    """Name a band by its level."""
    return f"{coverage(facts_of(table)['alpha'])} band"


def banded_curve(ax: Axes, table: pd.DataFrame, label: str) -> None:
    """Draw an estimate over its band under the model, and mark where it leaves the band."""
    if "by" in table:
        return _curves_by_group(ax, table)
    x = positions(table)
    estimate, outside = table["estimate"].to_numpy(), table["outside"].to_numpy()
    if is_grouped(table):
        band_bars(ax, x, table, 0.75 * group_gap(table))
        squares(ax, x, estimate, table["lower"].isna().to_numpy(), label)
    else:
        ax.fill_between(x, table["lower"], table["upper"], label=band_label(table), **BAND_LOOK)
        ax.plot(x, estimate, color=style.INK, linewidth=1.2, label=label, zorder=4)
    if not (facts_of(table).get("sorted_by_outcome") or facts_of(table).get("absorbed")):
        mark_outside(ax, x[outside], estimate[outside], 5.5 if is_grouped(table) else 3.8)
    return None


def band_bars(ax: Axes, x: Array, table: pd.DataFrame, width: float) -> None:
    """Draw a band as a bar at each place."""
    heights = table["upper"] - table["lower"]
    for bar in ax.bar(x, heights, width, table["lower"], label=band_label(table), **BAND_LOOK):
        bar.sticky_edges.y.clear()


def squares(ax: Axes, x: Array, y: Array, is_thin: Mask, label: str) -> None:
    """Mark the estimate of each group, with an open square where it has no band."""
    for rows, face, name in (
        (~is_thin, style.INK, label),
        (is_thin, style.PAPER, "too few rows for a band"),
    ):
        if rows.any():
            look: dict[str, Any] = {"color": style.INK, "markerfacecolor": face, "markersize": 3.5}
            ax.plot(x[rows], y[rows], "s", label=name, zorder=4, **look)


def _curves_by_group(ax: Axes, table: pd.DataFrame) -> None:
    names = list(table["by"].cat.categories)
    for j, name in enumerate(names):
        rows, colour = table[table["by"] == name], style.COLOURS[j]
        x, look = positions(rows), dict[str, Any](linestyle=style.LINES[j], linewidth=1.3)
        if is_grouped(table):
            x = x + 0.6 * group_gap(table) * (j - (len(names) - 1) / 2) / len(names)
            ax.vlines(x, rows["lower"], rows["upper"], color=colour, alpha=0.25, linewidth=4)
            look |= {"marker": style.MARKERS[j], "markersize": 3.5, "linewidth": 0.8}
            # Levels without an order have no line between them.
            look |= {"linestyle": ""} if isinstance(table["x"].dtype, pd.CategoricalDtype) else {}
        else:
            ax.fill_between(x, rows["lower"], rows["upper"], color=colour, alpha=0.1, linewidth=0)
        ax.plot(x, rows["estimate"], color=colour, label=group_label(table, name), zorder=4, **look)
        if not facts_of(table).get("sorted_by_outcome"):
            outside = rows["outside"].to_numpy(dtype=bool)
            mark_outside(ax, x[outside], rows["estimate"].to_numpy()[outside], 3.4)
    ax.fill_between([], [], color=style.BAND, alpha=0.3, linewidth=0, label=band_label(table))


def second_curve(ax: Axes, table: pd.DataFrame, label: str) -> None:
    """Draw the curve of a repaired fit over that of the original."""
    look: dict[str, Any] = {"linestyle": (0, (4, 1.5)), "linewidth": 1.6}
    if is_grouped(table) and len(table) <= len(facts_of(table)["groups"]):
        look = {"linestyle": "", "marker": "o", "markerfacecolor": "none", "markersize": 7}
    ax.plot(positions(table), table["estimate"], color=style.BLUE, label=label, zorder=4.5, **look)


def mark_outside(ax: Axes, x: Array, y: Array, size: float = 3.8) -> None:
    """Mark the places at which a curve is outside its band."""
    if len(x):
        edge: dict[str, Any] = {"markeredgecolor": style.INK, "markeredgewidth": 0.5}
        ax.plot(x, y, "D", color=style.VERMILION, ms=size, label="outside band", zorder=5, **edge)


def baseline(ax: Axes, height: float, is_sideways: bool = False) -> None:
    """Draw the level that a correct model predicts."""
    rule = ax.axvline if is_sideways else ax.axhline
    rule(height, color=style.GREY, linewidth=0.6, zorder=1.5)


def usual_range(ax: Axes, table: pd.DataFrame, is_sideways: bool) -> None:
    """Draw the lines between which 95% of the residuals lie under the model."""
    name = "±1.96" if facts_of(table)["normal_scores"] else "±1.96σ"
    for sign, label in ((1, name), (-1, None)):
        height = sign * 1.96 * facts_of(table)["sigma"]
        rule = ax.axvline if is_sideways else ax.axhline
        rule(height, color=style.GREY, linewidth=0.7, linestyle=(0, (4, 3)), label=label)


def line(ax: Axes, x: Array, slope: float, label: str) -> None:
    """Draw a dashed line through the origin, across the range of `x`."""
    ends = scales.across(ax, x)
    look: dict[str, Any] = {"color": style.INK, "linewidth": 0.8, "linestyle": (0, (4, 2))}
    ax.plot(ends, slope * ends, label=label, zorder=3, **look)


def named(table: pd.DataFrame, label: str, for_scores: str | None = None) -> str:
    """Label an axis, in other words if it shows normal scores, and with its equation if any."""
    label = for_scores if for_scores and facts_of(table)["normal_scores"] else label
    return label + f" ({facts_of(table)['equation']})" * bool(facts_of(table)["equation"])


def is_pearson(table: pd.DataFrame) -> bool:
    """Say whether each row's residual is Pearson's, since the model has no distribution."""
    return bool(facts_of(table).get("pearson") and not facts_of(table)["quantile_residuals"])


def same_ranges(panels: Sequence[Axes]) -> None:
    """Give some panels the same limits on both axes."""
    for name in ("xlim", "ylim"):
        limits = np.array([getattr(panel, f"get_{name}")() for panel in panels])
        ends = sorted([limits.min(), limits.max()], reverse=bool(limits[0, 0] > limits[0, 1]))
        for panel in panels:
            panel.set(**{name: ends})


def name_rows(ax: Axes, rows: pd.DataFrame, label: str) -> None:
    """Ring some points, and write their labels in the right margin, never on each other."""
    rows, font = rows.sort_values("residual"), FontProperties(size=figures.small_size(ax))
    places = np.column_stack([positions(rows), rows["residual"]])
    look: dict[str, Any] = {"facecolors": "none", "edgecolors": style.INK, "linewidths": 0.7}
    ax.scatter(places[:, 0], places[:, 1], 42, label=label, **look)
    frame, line = style.lettering(ax), typesetting.height("x", font)
    width, height = frame.panel_inches()
    texts = [typesetting.wrapped(name, font, 0.42 * width, 4) for name in rows.index]
    margin = min(0.5, (max(typesetting.width(text, font) for text in texts) + line) / width)
    across, upward = (axis.get_transform() for axis in (ax.xaxis, ax.yaxis))
    (left, right), (low, high) = across.transform(ax.get_xlim()), upward.transform(ax.get_ylim())
    ax.set_xlim(right=across.inverted().transform([left + (right - left) / (1 - margin)])[0])
    sizes = np.array([typesetting.height(text, font) for text in texts])
    frame.height = max(frame.height, 1.1 * sizes.sum())
    sizes = sizes / max(height, sizes.sum())
    steps = sizes.cumsum() - sizes / 2
    heights = (upward.transform(places[:, 1]) - low) / (high - low)
    heights = np.clip(np.maximum.accumulate(heights - steps), 0, 1 - sizes.sum()) + steps
    arrow = {
        "arrowstyle": "-",
        "color": style.BAND,
        "linewidth": 0.4,
        "shrinkB": 3.5,
        "relpos": (0, 0.5),
    }
    look = {"fontproperties": font, "verticalalignment": "center", "color": figures.text_colour(ax)}
    for text, place, level in zip(texts, places, heights, strict=True):
        where = 1 - margin + line / width, level
        ax.annotate(text, tuple(place), where, textcoords="axes fraction", arrowprops=arrow, **look)


def intervals(ax: Axes, series: Mapping[str, pd.DataFrame], names: Sequence[str]) -> None:
    """Draw a forest plot. Each table has a `row` among the names, and an estimate with its ends."""
    ax.axvline(0, color=style.GREY, linewidth=0.6)
    for rank, (label, rows) in enumerate(series.items()):
        heights = rows["row"] + 0.7 * (rank - (len(series) - 1) / 2) / len(series)
        colour = style.COLOURS[rank]
        ax.hlines(heights, rows["lower"], rows["upper"], color=colour, linewidth=1.1)
        look: dict[str, Any] = {"color": colour, "markersize": 3.5, "label": entry(label) or None}
        ax.plot(rows["estimate"], heights, style.MARKERS[rank], **look)
    style.rows(ax, names, 0.14 + 0.07 * len(series))
