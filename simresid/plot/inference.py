"""Charts of what the simulation does to standard errors and tests."""

from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes

from simresid import tables
from simresid.common.facts import facts_of
from simresid.common.formatting import coverage, number, p_equals, sentence
from simresid.numerics.arrays import Seed
from simresid.plot import figures, layers, scales, style
from simresid.plot.look import FIXED, chart_of
from simresid.results.inference.hypothesis_tests import SimulatedTest
from simresid.results.inference.simulated_outcomes import OutcomeTest

_MOST_ESTIMATES = 12
_ZONES = {"accept": ("#dcebf5", ""), "inconclusive": ("#f4f4f4", "////"), "reject": ("#e9a877", "")}
_METHODS = [
    ("o", style.BLUE, style.BLUE),
    ("s", style.INK, style.INK),
    ("o", style.ORANGE, style.PAPER),
    ("^", style.VERMILION, style.PAPER),
]


@chart_of(tables.intervals)
def intervals(
    source: Any, *, alpha: float = 0.05, rng: Seed = None, ax: Axes | None = None
) -> Axes:
    """Plot naive beside corrected intervals of the second-stage coefficients.

    Each is divided by its corrected standard error, so that all terms share one axis.

    Returns
    -------
    Axes
        The two intervals of each coefficient, in corrected standard errors.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.intervals(fit)
    >>> ax.get_xlabel()
    'Estimate ÷ corrected standard error'
    """
    table = tables.intervals(source, alpha=alpha, rng=rng)
    scaled = table.div(table["std_error"], axis=0)
    ax = style.axes(ax)
    rows = np.arange(len(table))
    ax.axvline(0, color=style.GREY, linewidth=0.6)
    for prefix, shift, colour, face in (
        ("", -0.17, style.BLUE, style.BLUE),
        ("naive_", 0.17, style.ORANGE, style.PAPER),
    ):
        lower, upper = scaled[f"{prefix}lower"], scaled[f"{prefix}upper"]
        ax.hlines(rows + shift, lower, upper, color=colour, linewidth=1.4)
        label = f"{prefix.rstrip('_') or 'corrected'} {coverage(alpha)}"
        look: dict[str, Any] = {"color": colour, "markerfacecolor": face, "markersize": 3.5}
        ax.plot(scaled["estimate"], rows + shift, "o", label=label, **look)
    style.rows(ax, [" ".join(np.atleast_1d(name)) for name in table.index], 0.26)
    ratios = (table["naive_upper"] - table["naive_lower"]) / (table["upper"] - table["lower"])
    short = 1 - ratios.median()
    words = f"typically {abs(short):.0%} too {'short' if short > 0 else 'long'}"
    style.message(
        ax,
        f"Naive intervals are {words}"
        if abs(short) >= 0.005
        else "The correction hardly changes the intervals",
        "Naive intervals take the drawn values for data.",
    )
    return style.finish(ax, "Estimate ÷ corrected standard error", "")


@chart_of(tables.verdict)
def verdict(test: SimulatedTest, *, ax: Axes | None = None) -> Axes:
    """Plot a naive statistic on its accept / inconclusive / reject scale.

    Returns
    -------
    Axes
        The three ranges, with a mark at the absolute value of the naive statistic.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> sr.plot.verdict(fit.simulate(0).t_test("age = 0")).get_title()
    't test of age = 0'
    """
    table = tables.verdict(test)
    size = facts_of(table)["statistic"]
    end = 1.2 * max(size, 1.15 * table["lower"].max())
    ax = style.axes(ax, 0.75)
    for name, (left, right) in zip(table.index, table.clip(upper=end).to_numpy(), strict=True):
        colour, hatch = _ZONES[name]
        ax.axvspan(
            left,
            right,
            0,
            0.6,
            facecolor=colour,
            edgecolor="#b0b0b0",
            hatch=hatch,
            linewidth=0.5,
            label=name,
            gid=FIXED,
        )
    ax.plot(
        [size, size],
        [0, 0.72],
        color=style.INK,
        linewidth=1.4,
        marker="v",
        markevery=[1],
        markersize=5,
    )
    side = "left" if size < 0.3 * end else "right" if size > 0.7 * end else "center"
    ax.text(
        size,
        0.84,
        f"{number(size, 3)}: {test.verdict}",
        fontsize=figures.label_size(ax),
        color=figures.text_colour(ax),
        horizontalalignment=side,
    )
    ax.set(xlim=(0, end), ylim=(0, 1.1), yticks=[])
    sns.despine(ax=ax, left=True)
    style.message(
        ax,
        f"{test.name} of {test.null}",
        "The naive statistic settles the test only outside the hatched range."
        * bool(np.ptp(test.bounds) > 0.01 * end),
    )
    return style.finish(ax, f"Naive statistic (corrected {p_equals(test.pvalue)})", "")


@chart_of(tables.seed_spread)
def seed_spread(
    source: Any, hypothesis: Any = None, *, ax: Axes | None = None, **options: Any
) -> Axes:
    """Plot how a simulated test's p-value varies over seeds, beside the seed-free p-value.

    Parameters
    ----------
    **options
        ``add`` gives terms outside the model for a score test, and ``drop`` terms of the model for
        a Wald test. ``seeds`` is the number of seeds to try, 200 by default, and ``draws`` the
        number of draws for each observation with each seed, 1 by default.

    Returns
    -------
    Axes
        The histogram of the corrected p-values, with lines at 0.05 and at the seed-free p-value.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.tobit("hours ~ educ + age", data)
    >>> ax = sr.plot.seed_spread(fit, add="city", seeds=20)
    >>> ax.get_xlabel()
    'p-value for no effect of city'
    """
    table = tables.seed_spread(source, hypothesis, **options)
    ax = style.axes(ax)
    sns.histplot(
        x=table["pvalue"],
        bins=20,
        binrange=(0, 1),
        color=style.ORANGE,
        alpha=0.6,
        edgecolor=style.PAPER,
        label="simulated",
        ax=ax,
    )
    exact = facts_of(table)["seed_free_pvalue"]
    ax.axvline(0.05, color=style.GREY, linewidth=0.8, linestyle=(0, (4, 3)), label="0.05")
    ax.axvline(exact, color=style.INK, linewidth=1.4, label=f"seed-free, {p_equals(exact)}")
    ax.set_xlim(-0.02, 1.02)
    style.message(
        ax,
        f"{(table['pvalue'] <= 0.05).mean():.0%} of the seeds reject at 0.05",
        "A test on one draw changes with the seed. The seed-free test does not.",
    )
    return style.finish(ax, f"p-value for {facts_of(table)['null']}", "Number of seeds")


@chart_of(tables.iv_methods)
def iv_methods(
    source: Any, *, scale: str = "structural", alpha: float = 0.05, ax: Axes | None = None
) -> Axes:
    """Plot the coefficients of an IV fit by every method, on one scale, with their intervals.

    Each term is divided by its standard error under 2SCML, so that all share one axis. The
    endogenous terms come first, and at most twelve are shown.

    Returns
    -------
    Axes
        Each term's estimates and intervals, in its standard errors under 2SCML.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.iv_probit("inlf ~ educ + [nwifeinc ~ huseduc + huswage]", data)
    >>> ax = sr.plot.iv_methods(fit)
    >>> ax.get_xlabel()
    'Estimate ÷ standard error, structural scale'
    """
    table = tables.iv_methods(source, scale=scale, alpha=alpha)
    terms = sorted(
        table.index.unique("term"), key=lambda term: term not in facts_of(table)["endogenous"]
    )[:_MOST_ESTIMATES]
    names = table.index.get_level_values("method")
    methods = {name: table[names == name].droplevel("method").loc[terms] for name in names.unique()}
    ax = style.axes(ax)
    ax.axvline(0, color=style.GREY, linewidth=0.6)
    for rank, (name, rows) in enumerate(methods.items()):
        scaled = rows.div(methods["2SCML"]["std_error"], axis=0)
        marker, colour, face = _METHODS[rank]
        places = np.arange(len(terms)) + 0.18 * (rank - (len(methods) - 1) / 2)
        ax.hlines(places, scaled["lower"], scaled["upper"], color=colour, linewidth=1.0)
        look: dict[str, Any] = {"color": colour, "markerfacecolor": face, "markersize": 3.2}
        ax.plot(scaled["estimate"], places, marker, label=name, **look)
    style.rows(ax, terms, 0.42)
    estimates = pd.concat([rows["estimate"] for rows in methods.values()], axis=1)
    gap = (np.ptp(estimates.to_numpy(), axis=1) / methods["2SCML"]["std_error"]).max()
    style.message(
        ax,
        f"The estimators differ by up to {gap:.1f} standard errors",
        "If the model is right, all estimate the same coefficients, and should agree.",
    )
    return style.finish(ax, f"Estimate ÷ standard error, {scale} scale", "")


@chart_of(tables.outcome_test)
def outcome_test(test: OutcomeTest, *, ax: Axes | None = None) -> Axes:
    """Plot a statistic of the observed outcomes among those of the simulated samples.

    Returns
    -------
    Axes
        The histogram of the simulated statistics, with a line at the observed one.

    Examples
    --------
    >>> import simresid as sr
    >>> fit = sr.tobit("hours ~ educ + age", sr.datasets.mroz())
    >>> sr.plot.outcome_test(fit.outcome_test(max, draws=99)).get_xlabel()
    'Max of hours'
    """
    table, ax = tables.outcome_test(test), style.axes(ax)
    facts, values = facts_of(table), table["statistic"].to_numpy()
    # On a scale of ranks every histogram would be flat.
    is_log = facts.get("xscale", "linear") != "linear" and min(values.min(), test.statistic) > 0
    label = sentence(facts["x"])
    label += scales.horizontal(ax, facts, "log" if is_log else "linear")
    edges = np.histogram_bin_edges(np.log(values) if is_log else values, 25)
    if is_log:  # Rounding must not leave the extremes outside.
        edges = np.exp(edges) * (1 + 1e-12 * np.linspace(-1, 1, len(edges)))
    ax.hist(values, list(edges), color=style.ORANGE, alpha=0.6, label="simulated")
    ax.axvspan(test.lower, test.upper, label="95% range", **layers.BAND_LOOK | {"zorder": 0.5})
    ax.axvline(test.statistic, color=style.INK, linewidth=1.4, label="observed")
    side = "larger" if test.statistic > np.median(values) else "smaller"
    title = (
        f"The statistic is {side} than the model gives"
        if test.pvalue <= 0.05
        else "No misfit shows in this statistic"
    )
    reading = "The grey range allows for the estimation, so it can be narrower than the histogram."
    style.message(ax, title, reading * ("conservative" not in test.method), {"Test": test.pvalue})
    return style.finish(ax, label, "Number of samples")
