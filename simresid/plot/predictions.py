"""Charts of what a fit predicts, and of its marginal effects."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from simresid import tables
from simresid.common import options
from simresid.common.facts import facts_of
from simresid.common.formatting import coverage, sentence
from simresid.data.formulas.values import level_label
from simresid.errors import NotApplicableError
from simresid.plot import layers, messages, scales, style
from simresid.plot.look import chart_of

_MOST_EFFECTS, _MOST_CHANGES = 40, 12
# Predictions that span more than this factor get a log axis.
_STEEP = 1e3
_PER_SD = " +1 SD is a rise by one standard deviation of the variable."


def _require_few(count: int, what: str) -> None:
    if count > len(style.COLOURS):
        raise NotApplicableError(
            f"A chart can tell {len(style.COLOURS)} {what} apart, and there are {count}. Take the "
            "numbers from sr.tables."
        )


@chart_of(tables.effects)
def effects(
    source: Any,
    x: str,
    kind: str | None = None,
    at: Any = None,
    *,
    values: Any = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Plot the average prediction against one variable, in a pointwise band, for each fit.

    Returns
    -------
    Axes
        The average prediction against `x`, with a curve for each fit and each level or equation.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.probit("inlf ~ educ + age", data)
    >>> sr.plot.effects({"line": fit, "curve": fit.refit(add="I(age**2)")}, "age").get_ylabel()
    'Probability of inlf = 1'
    """
    table = tables.effects(source, x, kind, at, values=values, alpha=alpha)
    keys = [key for key in ("fit", "outcome") if key in table and table[key].nunique() > 1]
    curves = list(table.groupby(keys or ["fit"], sort=False))
    numbers = {
        key: {name: j for j, name in enumerate(table[key].unique())} for key in keys or ["fit"]
    }
    _require_few(len(numbers.get("fit", "")), "fits")
    ax, levels = style.axes(ax), list(table["x"].unique())
    count = max(map(len, numbers.values()))
    palette = style.COLOURS if count <= len(style.COLOURS) else sns.color_palette("viridis", count)
    for rank, (key, rows) in enumerate(curves):
        places = [place_of[name] for place_of, name in zip(numbers.values(), key, strict=True)]
        colour = palette[places[-1]]
        label = layers.entry(", ".join(map(str, key))) if keys else None
        if facts_of(table)["discrete"]:
            where = np.arange(len(levels)) + 0.5 * (rank - (len(curves) - 1) / 2) / len(curves)
            ax.vlines(where, rows["lower"], rows["upper"], color=colour, linewidth=1.2)
            marker = style.MARKERS[places[0] % 6]
            ax.plot(where, rows["estimate"], marker, color=colour, markersize=4, label=label)
        else:
            ax.fill_between(
                rows["x"], rows["lower"], rows["upper"], color=colour, alpha=0.18, linewidth=0
            )
            ax.plot(
                rows["x"],
                rows["estimate"],
                color=colour,
                linestyle=style.LINES[places[0] % 6],
                linewidth=1.3,
                label=label,
            )
    if facts_of(table)["discrete"]:
        style.columns(ax, range(len(levels)), list(map(level_label, levels)))
        ax.set_xlim(-0.6, len(levels) - 0.4)
    low, high = table["estimate"].min(), table["estimate"].max()
    if 0 < _STEEP * low < high and "probability" not in facts_of(table)["prediction"]:
        ax.set_yscale("log")
        ax.set_ylim(low / 2, 2 * high)
        scales.plain(ax.yaxis, scales.RoundTicks())
    subject = facts_of(table)["prediction"].removeprefix("the ")
    (title, pvalue), interval = messages.prediction(table), f"{coverage(alpha)} interval"
    reading = f"Each prediction is an average over the rows, with its {interval}."
    style.message(
        ax, title, reading, None if pvalue is None else {"Test that it does not change": pvalue}
    )
    return style.finish(ax, x, sentence(subject))


@chart_of(tables.marginal_effects)
def marginal_effects(
    source: Any,
    kind: str | None = None,
    *,
    variables: Any = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Axes:
    """Plot the average marginal effects of one fit or several, with their intervals.

    A continuous variable's effect is shown for one standard deviation, so that all share an axis.

    Returns
    -------
    Axes
        A forest plot with a row for each effect, in the units of the prediction.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.probit("inlf ~ educ + age", data)
    >>> sr.plot.marginal_effects([fit, fit.refit(add="kidslt6")]).get_yticklabels()[0].get_text()
    'educ (+1 SD)'
    """
    table = tables.marginal_effects(source, kind, variables=variables, alpha=alpha)
    ax, scaled, names = _forest(ax, table, alpha)
    style.message(ax, messages.largest_effect(scaled, names))
    return ax


def _forest(
    ax: Axes | None, table: pd.DataFrame, alpha: float
) -> tuple[Axes, pd.DataFrame, list[str]]:
    """Draw some fits' effects, each for its ``unit``. Return them as drawn, with their names."""
    names = table["variable"].str.replace(r"\[T\.(.*)]$", r" = \1", regex=True)
    names += (table["unit"] != 1).map({True: " (+1 SD)", False: ""})
    if "outcome" in table:
        names += ": " + table["outcome"].astype(str)
    (places, rows), fits = pd.factorize(names), list(table["fit"].unique())
    _require_few(len(fits), "fits")
    if len(rows) > _MOST_EFFECTS:
        raise NotApplicableError(
            f"A chart holds {_MOST_EFFECTS} effects, and there are {len(rows)}. Choose some with "
            "variables=."
        )
    scaled = table[["estimate", "lower", "upper"]].mul(table["unit"], axis=0).assign(row=places)
    ax = style.axes(ax)
    layers.intervals(ax, {name: scaled[table["fit"] == name] for name in fits}, list(rows))
    reading = f"The lines are {coverage(alpha)} intervals."
    style.message(ax, "", reading + _PER_SD * bool((table["unit"] != 1).any()))
    label = f"Average effect on {facts_of(table)['prediction']}"
    return style.finish(ax, label, ""), scaled, list(names)


@chart_of(tables.impact)
def impact(source: Any, *, ax: Axes | None = None) -> Axes:
    """Plot a report's average effects as fitted, after the repairs and debiased.

    A continuous variable's effect is shown for one standard deviation, so that all share an axis.

    Returns
    -------
    Axes
        A forest plot with a row for each effect. Of more than twelve, those that change come first
        and the last are left to the table.

    Examples
    --------
    >>> import simresid as sr
    >>> report = sr.diagnose(sr.probit("inlf ~ educ + exper", sr.datasets.mroz()), bootstrap=0)
    >>> sr.plot.impact(report).get_yticklabels()[0].get_text()
    'educ (+1 SD)'
    """
    table = tables.impact(source)
    changes = table["verdict"].str.contains("changes|significance")
    columns = [name for name in ("variable", "outcome") if name in table]
    keys = table[columns].astype(str).agg(" ".join, axis=1)
    shown = keys.isin(pd.concat([keys[changes], keys]).unique()[:_MOST_CHANGES])
    ax = _forest(ax, table[shown], facts_of(table)["alpha"])[0]
    count, total = keys[changes].nunique(), keys.nunique()
    title = f"{count} of {options.counted(total, 'effect')} change{'s' * (count == 1)} materially"
    if not count:
        is_sure = (table["verdict"] != "unknown").all()
        title = "No effect changes materially" if is_sure else "No effect is shown to change"
    style.message(ax, title)
    style.lettering(ax).reading += "".join(f" {note}" for note in facts_of(table)["notes"])
    if total > _MOST_CHANGES:
        style.lettering(ax).reading += f" The chart shows {_MOST_CHANGES} of them."
    return ax
