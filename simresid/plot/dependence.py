"""Charts of dependence between rows, and of random intercepts."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from simresid import tables
from simresid.common.facts import facts_of
from simresid.common.formatting import coverage
from simresid.plot import figures, layers, style
from simresid.plot.frame import GAP
from simresid.plot.look import FIXED, chart_of

# With more groups than these, they are not named, and then not all of them are drawn.
_MOST_NAMED, _MOST_DRAWN = 20, 2_000
_SHRUNK = "An intercept is drawn towards zero, the more so the less its group's rows reveal."
_COLOURS = LinearSegmentedColormap.from_list("", [style.VERMILION, "#f4f4f4", style.BLUE])


@chart_of(tables.correlogram)
def correlogram(
    source: Any,
    time: Any,
    group: Any = None,
    *,
    lags: int = 10,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Plot the correlation of the latent errors at each lag, in its band.

    Returns
    -------
    Axes
        The correlations against the lag, in periods. Diamonds mark those outside the band.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.tobit("hours ~ educ + age", sr.datasets.mroz())
    >>> sr.plot.correlogram(fit, "row").get_ylabel()
    'Correlation of the errors'
    """
    table = tables.correlogram(source, time, group, lags=lags, alpha=alpha)
    return correlogram_on(style.axes(ax), table)


def correlogram_on(ax: Axes, table: pd.DataFrame) -> Axes:
    """Draw a table from `tables.correlogram`."""
    x, estimate = table["x"].to_numpy(), table["estimate"].to_numpy()
    outside = table["outside"].to_numpy(bool)
    layers.band_bars(ax, x, table, 1.0)
    layers.baseline(ax, 0)
    ax.vlines(x, 0, estimate, color=style.INK, linewidth=1.0)
    ax.plot(x, estimate, "o", color=style.INK, markersize=3, label="estimate", zorder=4)
    layers.mark_outside(ax, x[outside], estimate[outside], 4.5)
    ax.xaxis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))
    ax.set_xlim(x[0] - 0.6, x[-1] + 0.6)
    count = int(outside.sum())
    message = f"The errors are correlated at {count} of {len(x)} lags"
    style.message(
        ax,
        message if count else "No correlation over time shows",
        "With independent errors, every dot lies in the grey band.",
    )
    return style.finish(
        ax, facts_of(table)["x"], layers.named(table, facts_of(table)["y"].capitalize())
    )


def _ranked(ax: Axes, table: pd.DataFrame) -> tuple[pd.DataFrame, float, float]:
    """Sort the groups. Return those to draw, at places ``x``, a line width and a marker size."""
    table = table.iloc[np.argsort(table["estimate"].round(9).to_numpy(), kind="stable")]
    table = table.assign(x=np.arange(1, len(table) + 1))
    ax.set_xlim(0.5 - 0.01 * len(table), 0.5 + 1.01 * len(table))
    if len(table) <= _MOST_NAMED:
        style.columns(ax, table["x"].tolist(), _names(table))
    shown = np.unique(np.linspace(0, len(table) - 1, _MOST_DRAWN).round().astype(int))
    width, size = np.clip(150 / len(shown), 0.15, 5), np.clip(30 / np.sqrt(len(shown)), 1.2, 3.5)
    return table.iloc[shown], float(width), float(size)


def _names(table: pd.DataFrame) -> list[str]:
    return [f"{key:.12g}" if isinstance(key, float) else str(key) for key in table.index]


def _furthest(table: pd.DataFrame) -> str:
    """Name the groups that lie furthest outside their range, if the axis names none."""
    rows = table[table["outside"].astype(bool)]
    if len(table) <= _MOST_NAMED or rows.empty:
        return ""
    gaps = (2 * rows["estimate"] - rows["upper"] - rows["lower"]) / (rows["upper"] - rows["lower"])
    names = _names(rows.iloc[np.argsort(-gaps.abs().round(9).to_numpy(), kind="stable")[:3]])
    return f" Furthest outside: {'; '.join(names)}."


def _share_outside(table: pd.DataFrame, what: str) -> str:
    judged = table["outside"][table["upper"].notna()].astype(bool)
    expected = facts_of(table)["alpha"] * len(judged)
    return (
        f"{judged.sum():,} of {len(judged):,} {what} lie outside their range, where chance gives "
        f"{expected:,.{int(expected < 2)}f}"
    )


@chart_of(tables.group_means)
def group_means(source: Any, group: Any, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """Plot each group's mean residual over the range that independent rows would give it.

    Returns
    -------
    Axes
        The groups' mean residuals over σ, from the lowest to the highest.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.tobit("hours ~ educ + age", sr.datasets.mroz())
    >>> sr.plot.group_means(fit, "unem").get_ylabel()
    'Mean residual ÷ σ'
    """
    return group_means_on(style.axes(ax), tables.group_means(source, group, alpha=alpha))


def group_means_on(ax: Axes, table: pd.DataFrame) -> Axes:
    """Draw a table from `tables.group_means`."""
    rows, width, size = _ranked(ax, table)
    look: dict[str, Any] = {"color": style.BAND, "alpha": 0.45, "linewidth": 1.4 * width}
    ax.vlines(rows["x"], rows["lower"], rows["upper"], **look)
    level = f"{coverage(facts_of(table)['alpha'])} range"
    ax.fill_between([], [], color=style.BAND, alpha=0.45, label=level)
    layers.baseline(ax, 0)
    ax.plot(rows["x"], rows["estimate"], "o", color=style.INK, markersize=size, label="mean")
    if (outside := rows["outside"].astype(bool)).any():
        marks: dict[str, Any] = {"color": style.VERMILION, "markersize": 1.4 * size}
        ax.plot(rows["x"][outside], rows["estimate"][outside], "D", label="outside", **marks)
    reading = "With independent rows, few means lie outside their grey range."
    style.message(ax, _share_outside(table, "group means"), reading + _furthest(table))
    name = f"{facts_of(table)['group']}, in the order of the means"
    score = "Mean Pearson residual" if facts_of(table).get("pearson") else "Mean normal score"
    return style.finish(ax, name, layers.named(table, "Mean residual ÷ σ", score))


@chart_of(tables.residual_map)
def residual_map(
    source: Any,
    coordinates: Any,
    *,
    distance: str | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Map the mean residual of each area, in standard errors, and mark those beyond chance.

    Returns
    -------
    Axes
        The map. A plus or a minus marks each cell whose mean is above or below its range.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.tobit("hours ~ educ + age", sr.datasets.mroz())
    >>> sr.plot.residual_map(fit, ["age", "husage"]).get_ylabel()
    'husage'
    """
    table = tables.residual_map(source, coordinates, distance=distance, alpha=alpha)
    return residual_map_on(style.axes(ax, 2.3), table)


def residual_map_on(ax: Axes, table: pd.DataFrame) -> Axes:
    """Draw a table from `tables.residual_map`."""
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) * np.array(facts_of(table)["cell"]) / 2
    deviates = table["deviate"].fillna(0).to_numpy()
    reach = float(np.clip(np.ceil(np.quantile(np.abs(deviates), 0.98)), 4, None))
    cells = PolyCollection(
        list(table[["x", "y"]].to_numpy()[:, None] + corners),
        array=deviates,
        cmap=_COLOURS,
        norm=Normalize(-reach, reach),
        edgecolors="face",
        linewidths=0.2,
    )
    ax.add_collection(cells)
    across = np.ptp(table[["x", "y"]].to_numpy(), axis=0) / facts_of(table)["cell"] + 1
    size = float(np.clip(70 / across.max(), 1.0, 4))
    for sign, marker, label in ((1, "+", "above its range"), (-1, "_", "below its range")):
        if len(rows := table[table["outside"].astype(bool) & (sign * deviates > 0)]):
            look: dict[str, Any] = {"color": style.INK, "markersize": size, "markeredgewidth": 0.7}
            ax.plot(rows["x"], rows["y"], marker, label=label, gid=FIXED, **look)
    ax.autoscale_view()
    if 0.2 < across[1] * facts_of(table)["cell"][1] / (across[0] * facts_of(table)["cell"][0]) < 5:
        ax.set_aspect(facts_of(table)["aspect"], "datalim")
    frame, size = style.lettering(ax), figures.small_size(ax)
    frame.ratio, frame.is_beside = 0.035, True
    frame.second = ax.inset_axes((1 + GAP[True], 0, frame.ratio, 1))
    bar = ax.figure.colorbar(cells, cax=frame.second)
    bar.ax.tick_params(labelsize=size, length=2, width=0.6, pad=1.5)
    bar.ax.spines[:].set_visible(False)
    bar.set_label("Mean residual ÷ standard error", fontsize=size, labelpad=1)
    style.message(
        ax,
        _share_outside(table, "areas"),
        "With independent rows, few areas are marked, and not in patches.",
    )
    return style.finish(ax, facts_of(table)["x"], facts_of(table)["y"])


@chart_of(tables.intercepts)
def intercepts(source: Any, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """Plot the random intercepts in their order, each with its interval.

    Returns
    -------
    Axes
        The posterior means in the units of the index, from the lowest to the highest.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.tobit("hours ~ educ + exper", sr.datasets.mroz(), random="age")
    >>> sr.plot.intercepts(fit).get_ylabel()
    'Random intercept'
    """
    return intercepts_on(style.axes(ax), tables.intercepts(source, alpha=alpha))


def intercepts_on(ax: Axes, table: pd.DataFrame) -> Axes:
    """Draw a table from `tables.intercepts`."""
    rows, width, size = _ranked(ax, table)
    colour, level = "#9ecae1", f"{coverage(facts_of(table)['alpha'])} interval"
    ax.vlines(rows["x"], rows["lower"], rows["upper"], color=colour, linewidth=min(1.4 * width, 2))
    ax.fill_between([], [], color=colour, label=level)
    layers.baseline(ax, 0)
    ax.plot(rows["x"], rows["estimate"], "o", color=style.INK, markersize=size, label="estimate")
    share = facts_of(table)["intraclass_correlation"]
    title = f"The intercepts make up {share:.0%} of the latent error's variance"
    if np.isnan(share):  # A count has no latent error.
        factor = np.exp(facts_of(table)["sigma_group"])
        title = f"An intercept of one standard deviation multiplies the mean by {factor:.3g}"
    style.message(ax, title, _SHRUNK)
    return style.finish(
        ax, f"{facts_of(table)['group']}, in the order of the intercepts", "Random intercept"
    )
