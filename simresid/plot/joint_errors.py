"""Charts of one equation's errors against another's."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties

from simresid import tables
from simresid.common.facts import facts_of
from simresid.numerics.arrays import Seed
from simresid.plot import clouds, figures, fonts, style, typesetting
from simresid.plot.look import chart_of

PAIRS, _FEW_PAIRS = (7.0, 7.0), (3.5, 4.1)
_READING = "If the model is right, the cloud is elliptical, with about 5% of it outside the line."
_RADIUS = np.sqrt(-2 * np.log(0.05))


@chart_of(tables.joint)
def joint(
    source: Any, equations: Sequence[str] | None = None, *, rng: Seed = None, ax: Axes | None = None
) -> Axes:
    """Plot one equation's standardised errors against another's, in the fitted 95% ellipse.

    Returns
    -------
    Axes
        One draw of the two errors, in standard deviations.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.heckman("lwage ~ educ", "inlf ~ educ + age + kidslt6", data)
    >>> ax = sr.plot.joint(fit)
    >>> ax.get_ylabel()
    'Standardised error, selection'
    """
    table = tables.joint(source, equations, rng=rng)
    return joint_on(style.axes(ax), table)


def _cloud_in_ellipse(ax: Axes, table: pd.DataFrame, rho: float, label: str, size: float) -> float:
    """Draw the errors and their 95% ellipse. Return the share that lies outside it."""
    clouds.cloud(ax, table, "y", "both drawn", size, "one of them observed")
    angles, (x, y) = np.linspace(0, 2 * np.pi, 200), table[["x", "y"]].to_numpy().T
    ellipse = _RADIUS * np.cos([angles, angles - np.arccos(rho)])
    ax.plot(*ellipse, color=style.INK, linewidth=0.9, label=label)
    outside = x**2 - 2 * rho * x * y + y**2 > _RADIUS**2 * (1 - rho**2)
    return float(np.average(outside, weights=table.get("weight")))


def joint_on(ax: Axes, table: pd.DataFrame) -> Axes:
    """Draw a table from `tables.joint`."""
    facts = facts_of(table)
    share = _cloud_in_ellipse(ax, table, facts["rho"], f"95% ellipse, ρ = {facts['rho']:.2f}", 1.0)
    style.message(ax, f"{share:.1%} of the errors lie outside the 95% ellipse", _READING)
    return style.finish(
        ax, f"Standardised error, {facts['x']}", f"Standardised error, {facts['y']}"
    )


@chart_of(tables.pairs)
def pairs(source: Any, *, rng: Seed = None, figure: Figure | None = None) -> Figure:
    """Plot the standardised errors of every pair of equations, each in its fitted 95% ellipse.

    Returns
    -------
    Figure
        A triangle of panels on one scale.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz().assign(young=lambda rows: rows["kidslt6"] > 0)
    >>> fit = sr.multivariate_probit(["inlf ~ educ + age", "city ~ huseduc", "young ~ age"], data)
    >>> len(sr.plot.pairs(fit).axes)
    3
    """
    table = tables.pairs(source, rng=rng)
    correlations = facts_of(table)["correlations"]
    names = list(dict.fromkeys(name for pair in correlations for name in pair))
    count, reach = len(names) - 1, max(3.2, 1.04 * table[["x", "y"]].abs().to_numpy().max())
    figure = figures.empty(figure, *(PAIRS if count > 2 else _FEW_PAIRS), "constrained")
    width = figure.bbox.width / figure.dpi
    grid, every = figure.add_gridspec(count, count), []
    for (first, second), rows in table.groupby(["first", "second"], sort=False):
        column, row, rho = names.index(first), names.index(second) - 1, correlations[first, second]
        every.append(ax := style.plain_axes(figure.add_subplot(grid[row, column])))
        share = _cloud_in_ellipse(ax, rows, rho, "fitted 95% ellipse", 1.2 / count)
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach))
        heading = f"ρ = {rho:.2f}, {share:.0%} out".replace("-", "−")
        ax.set_title(heading, fontsize=figures.small_size(ax), pad=2)
        ax.tick_params(labelbottom=row == count - 1, labelleft=not column)
        font, room = ax.xaxis.label.get_fontproperties(), 0.75 * width / count
        ax.set_xlabel(typesetting.wrapped(first, font, room) * (row == count - 1), labelpad=2)
        ax.set_ylabel(typesetting.wrapped(second, font, room) * (not column), labelpad=2)
        fonts.with_fallbacks(ax)
    first, second = max(correlations, key=lambda pair: round(abs(correlations[pair]), 9))
    text = f"The errors of {first} and {second} are the most correlated"
    if not any(correlations.values()):
        text = "The errors, which the model takes for independent"
    font = FontProperties(size=figures.label_size(every[0]), weight="bold")
    title = figure.suptitle(typesetting.wrapped(text, font, 0.95 * width), fontproperties=font)
    fonts.with_fallbacks(title)
    return figure
