"""The one picture of a finding, before and after its repair."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simresid import tables
from simresid.common.facts import facts_of
from simresid.plot import clouds, dependence, layers, messages, scales, style
from simresid.plot.distribution import EXCESS, WORM, calibration_on
from simresid.plot.frequencies import rootogram_on
from simresid.plot.joint_errors import joint_on
from simresid.plot.look import chart_of
from simresid.plot.residual import RATIO
from simresid.plot.systems import covariance_on
from simresid.tables.findings import AFTER, BEFORE

Series = dict[str, pd.DataFrame]

_REPAIRED = "after the repair"
_READINGS = {
    "trend": "A model without this fault stays in the grey band.",
    "curve": (
        "Above are the fitted effects, beside what the data suggest. Below, a model without this "
        "fault stays in the grey band."
    ),
    "groups": "A model without this fault keeps each group in the band of its colour.",
    "clouds": "A model without this fault has a cloud of even height.",
    "spread": "If the fitted spread were right, the data would stay in the grey band around 1.",
    "worm": WORM,
    "forest": "The lines are 95% intervals.",
    "cutpoints": "If the lines were parallel, the effect would be the same at every cutpoint.",
    "rows": "The ringed rows lie far from what the model predicts.",
    "trials": "With independent trials, about 95% of the rows would lie in the grey band.",
}


@chart_of(tables.finding)
def finding(source: Any, number: int | None = None, *, ax: Axes | None = None, **band: Any) -> Axes:
    """Plot what shows a finding best, before and after its repair.

    Returns
    -------
    Axes
        The chart. If it has two panels, the upper one is its ``child_axes[0]``.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.linear("lwage ~ educ + age", sr.datasets.mroz().query("inlf == 1"))
    >>> report = sr.diagnose(fit, add="exper", bootstrap=0)
    >>> sr.plot.finding(report.findings[0]).get_xlabel()
    'exper'
    """
    table = tables.finding(source, number, **band)
    if (kind := facts_of(table)["kind"]) == "covariance":
        return covariance_on(ax, table)
    series = {str(name): rows for name, rows in table.groupby("series", sort=False)}
    for rows in series.values():
        facts_of(rows).update(facts_of(table))
    ax = style.axes(ax, style.TALL if kind in ("curve", "groups", "clouds", "rootogram") else 2.1)
    if kind == "curve" and (shape := series.get(f"shape {AFTER}")) is not None:
        words, equation = messages.shape(shape), facts_of(table)["equation"]
        style.message(ax, words + f" ({equation} equation)" * bool(equation) if words else "")
    style.message(ax, facts_of(table)["title"], _READINGS.get(kind, ""))
    # The finding has a test of its own, which allows for all the checks.
    style.lettering(_DRAW[kind](ax, series)).test = ""
    return ax


def _both_curves(
    ax: Axes, series: Series, level: float = 0, names: tuple[str, str] = ("as fitted", _REPAIRED)
) -> str:
    """Draw the curves before and after the repair, and return the label of their variable."""
    before = series[BEFORE].astype({"outside": bool})
    label = layers.horizontal(ax, before) if "x" in facts_of(before) else ""
    layers.baseline(ax, level)
    layers.banded_curve(ax, before, names[0])
    if AFTER in series:
        layers.second_curve(ax, series[AFTER], names[1])
    return label


def _mean_label(series: Series) -> str:
    is_pearson = facts_of(next(iter(series.values()))).get("pearson")
    return "Mean Pearson residual" if is_pearson else "Mean residual ÷ σ"


def _trend(ax: Axes, series: Series) -> Axes:
    return style.finish(ax, _both_curves(ax, series), _mean_label(series))


def _curve(ax: Axes, series: Series) -> Axes:
    xlabel, data = _both_curves(ax, series), series["data"]
    index = facts_of(data).get("index", "index ÷ σ")
    upper = style.second_panel(ax, 1.15, f"Effect on the {index}")
    for when, colour, line in ((BEFORE, style.INK, "-"), (AFTER, style.BLUE, (0, (4, 1.5)))):
        if (shape := series.get(f"shape {when}")) is not None:
            look: dict[str, Any] = {"color": colour, "linestyle": line, "linewidth": 1.4}
            upper.plot(layers.positions(shape), shape["estimate"], **look)
    dots: dict[str, Any] = {"color": style.ORANGE, "markersize": 3.2, "zorder": 1.8}
    upper.plot(layers.positions(data), data["estimate"], "o", label="the data", **dots)
    return style.finish(ax, xlabel, _mean_label(series))


def _before_above_after(
    ax: Axes,
    series: Series,
    draw: Callable[[Axes, pd.DataFrame], None],
    columns: list[str],
    label: str,
) -> Axes:
    """Draw the fit above its repair, on one scale. Without a repair there is one panel."""
    ends = pd.concat(series.values())[columns].to_numpy(dtype=float)
    low, high = np.nanmin(ends), np.nanmax(ends)
    panels = {AFTER if AFTER in series else BEFORE: ax}
    ax.set_ylim(limits := (low - 0.05 * (high - low), high + 0.05 * (high - low)))
    xlabel = layers.horizontal(ax, series[BEFORE])
    if AFTER in series:
        panels[BEFORE] = style.second_panel(ax, 1.0, f"{label}, as fitted")
        panels[BEFORE].set_ylim(limits)
    for when, panel in panels.items():
        layers.baseline(panel, 0)
        draw(panel, series[when])
    return style.finish(ax, xlabel, label + f", {_REPAIRED}" * (AFTER in series))


def _groups(ax: Axes, series: Series) -> Axes:
    draw = partial(layers.banded_curve, label="")
    return _before_above_after(
        ax, series, draw, ["estimate", "lower", "upper"], _mean_label(series)
    )


def _clouds(ax: Axes, series: Series) -> Axes:
    draw = partial(clouds.cloud, y="residual")
    return _before_above_after(ax, series, draw, ["residual"], "Residual ÷ σ")


def _spread(ax: Axes, series: Series) -> Axes:
    xlabel = _both_curves(ax, series, 1, ("the data", "the repair's spread"))
    scales.ratios(ax)
    return style.finish(ax, xlabel, RATIO)


def _worm(ax: Axes, series: Series) -> Axes:
    _both_curves(ax, series)
    return style.finish(ax, "Normal score of the error", EXCESS)


def _forest(ax: Axes, series: Series) -> Axes:
    first = next(iter(series.values()))
    rows = {name: table.assign(row=np.arange(len(table))) for name, table in series.items()}
    layers.intervals(ax, rows, list(first["x"]))
    return style.finish(ax, facts_of(first)["x"], "")


def _cutpoints(ax: Axes, series: Series) -> Axes:
    layers.baseline(ax, 0)
    for rank, (term, rows) in enumerate(series.items()):
        x = np.arange(len(rows)) + 0.12 * (rank - (len(series) - 1) / 2)
        colour = style.COLOURS[rank]
        ax.vlines(x, rows["lower"], rows["upper"], color=colour, linewidth=1.2)
        look: dict[str, Any] = {"color": colour, "markersize": 4, "linewidth": 0.8}
        ax.plot(x, rows["estimate"], f"{style.MARKERS[rank]}-", label=layers.entry(term), **look)
        label = "if the lines were parallel" if rank == len(series) - 1 else None
        ax.plot(x, rows["parallel"], linestyle=(0, (1, 2)), label=label, **look)
    style.columns(ax, range(len(rows)), [name.replace("|", " | ") for name in rows["x"]])
    ax.set_xlim(-0.5, len(rows) - 0.5)
    return style.finish(ax, facts_of(rows)["x"], "Effect on the index at that cutpoint")


def _rows(ax: Axes, series: Series) -> Axes:
    table = series[BEFORE].set_index("row")
    scales.compress(ax, "y", table["residual"].to_numpy(), 2.0)
    xlabel = layers.horizontal(ax, table)
    clouds.cloud(ax, table, "residual", "expected")
    layers.baseline(ax, 0)
    layers.name_rows(ax, table[table["far"]].head(8), "far out")
    return style.finish(ax, xlabel, "Generalized residual ÷ σ")


def _trials(ax: Axes, series: Series) -> Axes:
    table = series[BEFORE]
    (lower, upper, reach), many = table[["lower", "upper", "reach"]].iloc[0], len(table) > 300
    ax.axhspan(lower, upper, color=style.BAND, alpha=0.4, linewidth=0, label="95% range, binomial")
    line: dict[str, Any] = {"color": style.BLUE, "linestyle": (0, (4, 1.5)), "linewidth": 1.2}
    ax.axhline(reach, label="95% range, the data", zorder=4, **line)
    ax.axhline(-reach, zorder=4, **line)
    layers.baseline(ax, 0)
    dots: dict[str, Any] = {"color": style.INK, "markersize": 1.8 if many else 3, "alpha": 0.7}
    dots |= {"markeredgewidth": 0, "rasterized": len(table) > clouds.MAX_POINTS}
    ax.plot(table["x"], table["estimate"], "o", label="a row", **dots)
    ax.use_sticky_edges = False
    return style.finish(ax, facts_of(table)["x"], "Residual ÷ binomial standard deviation")


_DRAW: dict[str, Callable[[Axes, Series], Axes]] = {
    "trend": _trend,
    "curve": _curve,
    "groups": _groups,
    "clouds": _clouds,
    "spread": _spread,
    "worm": _worm,
    "forest": _forest,
    "cutpoints": _cutpoints,
    "rows": _rows,
    "trials": _trials,
    "joint": lambda ax, series: joint_on(ax, series[BEFORE]),
    "correlogram": lambda ax, series: dependence.correlogram_on(ax, series[BEFORE]),
    "group means": lambda ax, series: dependence.group_means_on(
        ax, series[BEFORE].set_index("label")
    ),
    "map": lambda ax, series: dependence.residual_map_on(ax, series[BEFORE]),
    "intercepts": lambda ax, series: dependence.intercepts_on(
        ax, series[BEFORE].set_index("label")
    ),
    "rootogram": lambda ax, series: rootogram_on(ax, series[BEFORE], series.get(AFTER)),
    "calibration": lambda ax, series: calibration_on(ax, series[BEFORE]),
}
