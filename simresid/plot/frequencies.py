"""Charts of how often each outcome occurs, in the data and under the model."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simresid import tables
from simresid.common.facts import facts_of
from simresid.numerics.arrays import Array, Seed
from simresid.plot import layers, messages, scales, style
from simresid.plot.look import chart_of

_IN_RANGE = "If the model is right, each bar ends within the range of the simulated samples."
_ROOTS = " The bars are on a square-root scale."


@chart_of(tables.rootogram)
def rootogram(source: Any, *, ax: Axes | None = None, **band: Any) -> Axes:
    """Plot the roots of the observed and expected frequencies, and above them the gap in its band.

    Returns
    -------
    Axes
        The chart of the square roots of the frequencies against the count. The panel of the gaps is
        its ``child_axes[0]``.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.poisson("exper ~ age + kidsge6", sr.datasets.mroz())
    >>> sr.plot.rootogram(fit).get_ylabel()
    'Rows with each count'
    """
    return rootogram_on(style.axes(ax, style.TALL), tables.rootogram(source, **band))


@chart_of(tables.outcomes)
def outcomes(
    source: Any,
    *,
    draws: int | None = None,
    alpha: float = 0.05,
    rng: Seed = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the observed outcomes beside those that the fitted model gives.

    Returns
    -------
    Axes
        A histogram of the observed outcomes, with the range of the simulated ones on each bar. A
        category has a bar for each group of rows that are predicted alike.

    See Also
    --------
    Fit.simulate_outcomes : The simulated outcomes themselves.
    Fit.outcome_test : Test any statistic of the outcomes.
    plot.rootogram : The same comparison for counts, without simulation.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.tobit("hours ~ educ + age", sr.datasets.mroz())
    >>> sr.plot.outcomes(fit).get_xlabel()
    'hours'
    """
    table, ax = tables.outcomes(source, draws=draws, alpha=alpha, rng=rng), style.axes(ax)
    title, reading = _message(table), _IN_RANGE
    if "prediction" in table:
        table, x, slot, labels = _categories(ax, table)
    else:
        x, slot, labels = layers.positions(table), 0.8, _histogram(ax, table)
        reading += _ROOTS
    widths = _widths(table)
    low, expected, high, observed = (
        table[name] / widths for name in ("lower", "expected", "upper", "observed")
    )
    label = f"simulated, {layers.band_label(table)}"
    ax.vlines(x, low, high, color=style.INK, linewidth=1.2, label=label, zorder=3)
    ax.hlines(
        expected.clip(low, high),
        x - slot / 4,
        x + slot / 4,
        color=style.INK,
        linewidth=0.8,
        zorder=3,
    )
    outside = table["outside"].to_numpy(bool)
    layers.mark_outside(ax, x[outside], observed.to_numpy()[outside])
    ax.set_ylim(bottom=0)
    if "conservative" in facts_of(table)["method"] or "data sets" in facts_of(table)["method"]:
        reading += " The test is conservative."
    style.message(ax, title, reading, messages.tests(table))
    if facts_of(table)["pvalue"] * (1 + facts_of(table)["samples"]) < 1.5:  # No sample went as far.
        style.lettering(ax).test = style.lettering(ax).test.replace("=", "≤")
    return style.finish(ax, layers.named(table, labels[0]), labels[1])


def _categories(
    ax: Axes, table: pd.DataFrame
) -> tuple[pd.DataFrame, Array, float, tuple[str, str]]:
    """Draw each category within each group. Return the bars' rows, places, width and labels."""
    (codes, names), facts = pd.factorize(table["prediction"]), facts_of(table)
    if len(facts["groups"]) == 2:  # The second category says all.
        is_event, (_, event) = layers.positions(table) == 1, facts["groups"].values()
        table, x = table[is_event], codes[is_event] * 1.0
        ax.bar(x, table["observed"], 0.8, color=style.ORANGE, alpha=0.6, label="observed frequency")
        ax.set_xlim(-0.6, len(names) - 0.4)
        style.columns(ax, range(len(names)), list(names))
        counted = f"{facts['x']} = {event}"
        label = f"Rows with {counted}" if len(counted) < 20 else "Events"
        return table, x, 0.8, ("Rows grouped by their prediction", label)
    slot = 0.8 / len(names)
    x = layers.positions(table) + slot * (codes - (len(names) - 1) / 2)
    for j, name in enumerate(names):
        look: dict[str, Any] = {"color": style.ORANGE, "alpha": 0.2 + 0.25 * j, "linewidth": 0}
        ax.bar(
            x[codes == j],
            table["observed"][codes == j],
            0.92 * slot,
            label=f"{name} predictions",
            **look,
        )
    return table, x, slot, (layers.horizontal(ax, table), "Rows")


def _gaps(table: pd.DataFrame) -> pd.DataFrame:
    """Return the roots of the observed frequencies and their limits, less the expected roots."""
    roots = table[["observed", "lower", "upper"]].pow(0.5).sub(table["expected"] ** 0.5, axis=0)
    gaps = roots.rename(columns={"observed": "estimate"})
    gaps = gaps.assign(x=table["x"], outside=table["outside"].astype(bool))
    facts_of(gaps).update(facts_of(table))
    return gaps


def _widths(table: pd.DataFrame) -> Array:
    """Return how many counts each bin holds. A bar's height is its frequency over that."""
    if not facts_of(table)["counts"]:
        return np.ones(len(table))
    widths = (table["to"] - table["from"] + 1).to_numpy(copy=True)
    widths[-1] = widths[-2] if len(table) > 1 else 1.0
    return np.asarray(widths)


def _histogram(ax: Axes, table: pd.DataFrame) -> tuple[str, str]:
    """Draw the observed frequencies, and return the labels of the axes."""
    x, heights, facts = layers.positions(table), table["observed"] / _widths(table), facts_of(table)
    is_limit = (table["from"] == table["to"]).to_numpy() & (not facts["counts"])
    is_open = ~np.isfinite(table[["from", "to"]].to_numpy()).all(axis=1)
    filled = {"color": style.ORANGE, "alpha": 0.6, "linewidth": 0}
    hollow = {"fill": False, "edgecolor": style.ORANGE, "linewidth": 0.8}
    kinds: list[tuple[Any, str, dict[str, Any]]] = [
        (~is_open & ~is_limit, "observed frequency", filled),
        (is_limit, "observed at the limit", {"color": style.BLUE, "alpha": 0.5, "linewidth": 0}),
        (is_open, "the rest, in one bin", hollow),
    ]
    for rows, label, look in kinds:
        if rows.any():
            ax.bar(x[rows], heights[rows], 0.8, label=label, **look)
    scales.roots(ax)
    ax.set_xlim(-0.7, len(x) - 0.3)
    places, names = x, np.array(list(facts["groups"].values()))
    if not facts["counts"]:  # A limit is named under its bar, and any other number at a bar's end.
        is_named = is_limit | (np.isfinite(table["to"]) & ~np.append(is_limit[1:], False))
        places = (x + 0.5 * ~is_limit)[is_named]
        names = np.array(list(map(scales.PlainNumbers(), table["to"][is_named])))
    style.columns(ax, list(places), list(names), may_skip=True)
    return facts["x"], "Rows with each count" if facts["counts"] else "Rows"


def _message(table: pd.DataFrame) -> str:
    """Name the bin that is furthest off, or a limit if that is off too."""
    if not (outside := table["outside"].to_numpy(bool)).any():
        return "No misfit shows in the frequencies"
    gaps, name = messages.departures(_gaps(table)) * outside, facts_of(table)["x"]
    is_single = (table["from"] == table["to"]).to_numpy()
    is_first = outside[0] and is_single[0] and "prediction" not in table
    worst = table.iloc[0 if is_first else int(np.argmax(np.abs(gaps).round(9)))]
    amount = "more" if worst["observed"] > worst["expected"] else "fewer"
    what = f"{name} {'= ' * int(worst['from'] == worst['to'])}{worst['x']}"
    if worst["from"] < worst["to"] and not str(worst["x"]).startswith(("≤", ">")):
        what = f"{name} of {worst['x']}"
    among = f"among the {worst['prediction']} predictions, " if "prediction" in table else ""
    return f"{among}{amount} rows have".capitalize() + f" {what} than the model expects"


def rootogram_on(ax: Axes, table: pd.DataFrame, repaired: pd.DataFrame | None = None) -> Axes:
    """Draw a table from `tables.rootogram`, and that of a repaired fit."""
    x, widths, labels = layers.positions(table), _widths(table), _histogram(ax, table)
    fits: list[tuple[pd.DataFrame, str, dict[str, Any]]] = [
        (table, "expected", {"color": style.INK, "linewidth": 1.0, "markersize": 2.5})
    ]
    if repaired is not None:
        look: dict[str, Any] = {"color": style.BLUE, "linestyle": (0, (4, 1.5)), "linewidth": 1.3}
        fits.append(
            (repaired, "after the repair", look | {"markerfacecolor": "none", "markersize": 3.5})
        )
    for fit, label, look in fits:
        heights = (fit["expected"] / widths).to_numpy()
        # The last bin has no end, so a line to it would suggest a second peak.
        ax.plot(
            np.insert(x, -1, np.nan),
            np.insert(heights, -1, np.nan),
            marker="o",
            label=label,
            **look,
        )
    ax.set_ylim(bottom=0)
    upper = style.second_panel(ax, 0.8, "Gap, in square roots")
    layers.baseline(upper, 0)
    layers.banded_curve(upper, _gaps(table), "observed less expected")
    if repaired is not None:
        look = {"color": style.BLUE, "markerfacecolor": "none", "markersize": 4.5, "zorder": 4.5}
        upper.plot(x, _gaps(repaired)["estimate"], "o", **look)
    reading = "If the model is right, each mark in the upper panel lies on its grey bar."
    style.message(ax, _message(table), reading + _ROOTS, messages.tests(table))
    return style.finish(ax, *labels)
