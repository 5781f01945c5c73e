"""Charts of the effect in focus: under each model, where its bias builds up, and the overlap."""

import re
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from simresid import tables
from simresid.common.facts import facts_of
from simresid.common.formatting import coverage, number
from simresid.common.options import counted
from simresid.plot import layers, scales, style
from simresid.plot.look import chart_of
from simresid.results.debiased.effects import FEW_ROWS

# The label, the colour, the marker and the filling of each role
_ROLES = {
    "fitted": (None, style.INK, "s", style.INK),
    "kept": ("repair offered", style.BLUE, "o", style.BLUE),
    "tried": ("repair tried", style.BAND, "o", style.PAPER),
    "debiased": (None, style.VERMILION, "D", style.VERMILION),
}
# The bias is said to build up over a stretch of no more than this share of the rows.
_STRETCH = 0.35
_TICK_GAP, _MOST_MODELS = 0.14, 40
# The names of repairs are long, so their chart takes two columns of a journal.
_WIDE = 6.5

_RUNNING_SUM = (
    "The line adds up each row's part of the correction. Without a bias it ends in the grey range."
)
_TITLES = {
    "unchecked": "The effect of {} under each model",
    "extrapolated": "The effect of {} is extrapolated",
    "biased": "The fitted effect of {} is biased",
    "slightly biased": "The fitted effect of {} has a bias too small to matter",
    "doubtful": "The fitted effect of {} is in doubt",
    "unbiased": "The residuals show no bias in the effect of {}",
}


def _on_bias(table: pd.DataFrame) -> str:
    return _TITLES[facts_of(table)["case"]].format(facts_of(table)["effect"])


@chart_of(tables.focus)
def focus(source: Any, effect: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot the effect in focus as fitted, under every repair that was tried, and debiased.

    Returns
    -------
    Axes
        A forest plot with a row for each model, and the debiased interval shaded behind them all.
        Beyond 40 models, the last of those that were only tried are left to the table.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.probit("inlf ~ educ + kidslt6", sr.datasets.mroz())
    >>> report = sr.diagnose(fit, focus="educ", bootstrap=0)
    >>> sr.plot.focus(report).get_yticklabels()[-1].get_text()
    'debiased'
    """
    table = tables.focus(source, effect)
    shown = table.dropna(subset="estimate")
    is_tried = (shown["role"] == "tried").to_numpy()
    shown = shown[~is_tried | (is_tried.cumsum() <= _MOST_MODELS - (~is_tried).sum())]
    ax, places = style.axes(ax, width=_WIDE), np.arange(len(shown))
    ax.axvline(0, color=style.GREY, linewidth=0.6)
    for _, row in shown[shown["role"] == "debiased"].dropna().iterrows():
        ax.axvspan(row["lower"], row["upper"], color=style.VERMILION, alpha=0.1, linewidth=0)
    for role, (label, colour, marker, filling) in _ROLES.items():
        if (chosen := (shown["role"] == role).to_numpy()).any():
            look: dict[str, Any] = {"color": colour, "markerfacecolor": filling, "markersize": 4}
            rows = shown[chosen]
            ax.hlines(places[chosen], rows["lower"], rows["upper"], color=colour, linewidth=1.1)
            ax.plot(rows["estimate"], places[chosen], marker, label=label, **look)
    style.rows(ax, [re.sub(r"knots=\[.*?]", "knots=…", name) for name in shown.index])
    reading = " The shading is the debiased one." * bool((shown["role"] == "debiased").any())
    reading += " Later repairs include those offered before." * (len(shown) > 3)
    level = coverage(facts_of(table)["alpha"])
    style.message(ax, _on_bias(table), f"The lines are {level} intervals.{reading}")
    return style.finish(ax, f"Effect on {facts_of(table)['prediction']}", "")


def _steepest(table: pd.DataFrame) -> str:
    """Say over which values of a regressor the sum gains most towards its end."""
    shares, sums = (np.append(0, table[name]) for name in ("share", "estimate"))
    spans, steps = shares - shares[:, None], np.subtract.outer(*[np.arange(len(shares))] * 2).T
    is_short = (steps == 1) | (
        (steps > 0) & (spans <= _STRETCH) & (not facts_of(table)["discrete"])
    )
    gains = np.where(is_short, (sums - sums[:, None]) * np.sign(sums[-1]), -np.inf)
    start, stop = np.unravel_index(gains.argmax(), gains.shape)
    ends = [_short(value) for value in table["x"]]
    if facts_of(table)["discrete"]:
        return f"is {ends[stop - 1]}"
    if start == 0:
        return f"is up to {ends[stop - 1]}"
    return f"is above {ends[start - 1]}" + f" and up to {ends[stop - 1]}" * int(stop < len(ends))


def _short(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if value.is_integer() and abs(value) < 1e9 else number(value, 3)


@chart_of(tables.bias)
def bias(source: Any, x: str | None = None, effect: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot the running sum of the weighted residuals along a regressor, which ends at the bias.

    Returns
    -------
    Axes
        The sum against the share of the rows, with ticks in the units of `x`, in a pointwise band.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.probit("inlf ~ educ + age", sr.datasets.mroz())
    >>> sr.plot.bias(sr.diagnose(fit, focus="educ", bootstrap=0), "age").get_xlabel()
    'Rows in order of age'
    """
    table, ax = tables.bias(source, x, effect), style.axes(ax)
    facts = facts_of(table)
    shares, sums, lower, upper = (
        np.append(0, table[name]) for name in ("share", "estimate", "lower", "upper")
    )
    layers.baseline(ax, 0)
    ax.fill_between(
        shares, lower, upper, color=style.BAND, alpha=0.3, linewidth=0, label="range without a bias"
    )
    ax.plot(shares, sums, color=style.INK, linewidth=1.3, label="running sum")
    ax.plot(shares[-1:], sums[-1:], "o", color=style.BLUE, markersize=4, label="all rows")
    if facts["discrete"]:
        style.columns(ax, list((shares[1:] + shares[:-1]) / 2), list(map(str, table["x"])))
    else:
        ticks = np.unique(np.abs(shares[1:, None] - np.linspace(0.1, 0.9, 5)).argmin(axis=0))
        ticks = ticks[np.diff(shares[1:][ticks], prepend=-1) > _TICK_GAP]
        names = [_short(value) for value in table["x"].iloc[ticks]]
        style.columns(ax, list(shares[1:][ticks]), names, may_skip=True)
    where = f"The bias builds up most where {facts['x']} {_steepest(table)}"
    style.message(ax, where if facts["case"] == "biased" else _on_bias(table), _RUNNING_SUM)
    return style.finish(
        ax, f"Rows in order of {facts['x']}", f"Correction to the effect of {facts['effect']}"
    )


@chart_of(tables.overlap)
def overlap(source: Any, effect: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot how far the rows that the effect in focus compares are alike.

    Returns
    -------
    Axes
        For a dummy or a factor, the two groups' propensity scores, one above the axis and one
        below. For a continuous variable, its rows above and the estimate's variance below.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.probit("inlf ~ educ + city", sr.datasets.mroz())
    >>> sr.plot.overlap(sr.diagnose(fit, focus="city", bootstrap=0)).get_xlabel()
    'Chance of city = 1, given the others'
    """
    table, ax = tables.overlap(source, effect), style.axes(ax)
    facts, name = facts_of(table), facts_of(table)["x"]
    if facts["discrete"]:
        (base, below), (level, above) = table.groupby("group", sort=False)
        halves = {f"{name} = {level}": above["share"], f"{name} = {base}": -below["share"]}
        xlabel, ylabel = f"Chance of {name} = {level}, given the others", "Share of each group"
    else:
        above, xlabel, ylabel = table, name + scales.horizontal(ax, facts), "Share"
        halves = {"rows": table["share"], "variance of the estimate": -table["variance"]}
    looks: tuple[dict[str, Any], ...] = (
        {"facecolor": style.BLUE, "edgecolor": style.PAPER},
        {"facecolor": style.PAPER, "edgecolor": style.VERMILION, "hatch": "////"},
    )
    for (label, shares), look in zip(halves.items(), looks, strict=True):
        bins: dict[str, Any] = {"width": above["upper"] - above["lower"], "linewidth": 0.6}
        ax.bar(above["lower"], shares, align="edge", label=layers.entry(label), **bins, **look)
    layers.baseline(ax, 0)
    ax.yaxis.set_major_formatter(FuncFormatter(_per_cent))
    count = counted(round(facts["effective_rows"]), "effective row")
    title = f"The effect of {facts['effect']} rests on {count}"
    if facts["case"] == "extrapolated":
        is_few = facts["effective_rows"] < FEW_ROWS
        title = f"{title}, and is extrapolated" if is_few else _on_bias(table)
    reading = "The effect can be estimated only where both groups have rows."
    if not facts["discrete"]:
        reading = "Where the lower bar is much the longer, a few rows decide the estimate."
    style.message(ax, title, reading)
    return style.finish(ax, xlabel, ylabel)


def _per_cent(share: float, _: int) -> str:
    return f"{100 * abs(share):g}%"
