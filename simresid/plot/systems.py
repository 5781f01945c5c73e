"""The chart of a system's covariance."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from simresid import tables
from simresid.common.facts import facts_of
from simresid.common.formatting import coverage
from simresid.plot import style
from simresid.plot.look import chart_of

_MOST_PAIRS = 36


@chart_of(tables.covariance)
def covariance(source: Any, *, alpha: float = 0.05, ax: Axes | None = None) -> Axes:
    """Plot observed variances and covariances, with their intervals, against the implied ones.

    Each is divided by the two implied σ. Of more than 36, those furthest off are shown.

    Returns
    -------
    Axes
        A row for each pair of equations, with the observed value, its interval and the implied one.

    Examples
    --------
    >>> import simresid as sr
    >>> data = sr.datasets.mroz()
    >>> fit = sr.sur({"wife": "educ ~ city", "husband": "huseduc ~ city"}, data)
    >>> ax = sr.plot.covariance(fit)
    >>> ax.get_xlabel()
    'Covariance ÷ product of the implied σ'
    """
    return covariance_on(ax, tables.covariance(source, alpha=alpha))


def covariance_on(ax: Axes | None, table: pd.DataFrame) -> Axes:
    """Draw a table from `tables.covariance`."""
    count = int(((table["implied"] < table["lower"]) | (table["implied"] > table["upper"])).sum())
    message = f"The model misses {count} of the {len(table)} variances and covariances"
    misses = (
        (table["observed"] - table["implied"]).abs() / (table["upper"] - table["lower"])
    ).to_numpy()
    table = table.iloc[np.sort(np.argsort(-misses, kind="stable")[:_MOST_PAIRS])]
    scaled, rows = table.div(table["scale"], axis=0), np.arange(len(table))
    ax = style.axes(ax)
    ax.hlines(rows, scaled["lower"], scaled["upper"], color=style.BLUE, linewidth=1.2)
    label = f"observed, {coverage(facts_of(table)['alpha'])} interval"
    ax.plot(scaled["observed"], rows, "o", color=style.BLUE, markersize=3.5, label=label)
    look: dict[str, Any] = {"color": style.INK, "markersize": 9, "markeredgewidth": 1.3}
    ax.plot(scaled["implied"], rows, "|", label="implied", **look)
    style.rows(ax, [", ".join(dict.fromkeys(pair)) for pair in table.index])
    style.message(ax, message, "If the model is right, each implied value lies in its interval.")
    return style.finish(ax, "Covariance ÷ product of the implied σ", "")
