"""The numbers that show dependence between rows, and the random intercepts that allow for it."""

from typing import Any

import numpy as np
import pandas as pd

from simresid.common import options
from simresid.common.docstrings import shares
from simresid.common.facts import facts_of, with_facts
from simresid.data.neighbours.links import group_codes
from simresid.diagnostics.dependence import Residuals
from simresid.errors import NotApplicableError, OptionError
from simresid.estimation.sampling.clusters import Clusters
from simresid.numerics import normal
from simresid.numerics.arrays import Array
from simresid.results.base.view import FitView
from simresid.results.checks import dependence
from simresid.tables.observations import scale_facts
from simresid.tables.parameter_texts import FITTED, INTERVALS
from simresid.tables.sources import view_of

_MOST_LAGS, _MOST_CELLS, _ROWS_PER_CELL = 100, 900, 12


def _view(source: Any) -> FitView:
    (view := view_of(source)).estimate.require_interior()
    return view


def _deviate(alpha: float) -> float:
    return -float(normal.quantile(alpha / 2))


@shares(FITTED)
def correlogram(
    source: Any, time: Any, group: Any = None, *, lags: int = 10, alpha: float = 0.05
) -> pd.DataFrame:
    """Return the correlation of the latent errors at each lag ``x``, with its band under the model.

    Independent errors stay inside the band at all lags with probability ``1 − alpha``. With a
    random intercept, it is the correlation that the intercept leaves.

    Parameters
    ----------
    time
        The time of each row, as numbers or dates: a column name or values, or ``"row"`` for the
        order of the rows. Gaps are allowed.
    group
        The labels of the series of a panel, within which rows are paired: a column name or values.
        By default the groups of a random intercept are the series, or the fit's clusters if times
        repeat, and otherwise all rows form one series.
    lags
        The longest lag, in periods: at most 100, and by default 10. A lag that no two rows have is
        left out.
    alpha
        The probability that independent errors leave the band at any lag, 0.05 by default.

    Returns
    -------
    DataFrame
        One row for each lag ``x``, with the correlation as ``estimate``, the band from ``lower`` to
        ``upper``, and whether the estimate is ``outside``.
    """
    view, alpha = _view(source), options.significance(alpha)
    if options.whole_number("lags", lags) > _MOST_LAGS:
        raise OptionError(f"lags must be at most {_MOST_LAGS}, not {lags}.")
    periods = dependence.Dependence(time, group).periods(view.sample, lags)
    every = {lag: links for lag in range(1, lags + 1) if (links := periods.links(lag)).matrix.nnz}
    tested = dependence.tested(view, "serial", list(every.values())) if every else None
    by_lag = {
        lag: corr
        for lag, corr in zip(every, tested.correlations if tested else (), strict=True)
        if corr
    }
    if not (tested and by_lag):
        raise NotApplicableError(
            "No two rows of a series are near enough in time to show a correlation."
        )
    reach = _deviate(1 - (1 - alpha) ** (1 / len(by_lag)))
    table = pd.DataFrame(
        [
            (lag, corr.estimate, corr.at(-reach), corr.at(reach), abs(corr.deviate) > reach)
            for lag, corr in by_lag.items()
        ],
        columns=["x", "estimate", "lower", "upper", "outside"],
    )
    with_facts(table, x=f"Lag, in steps of {periods.length}", y=tested.unit, alpha=alpha)
    return with_facts(table, **scale_facts(view))


def _means(view: FitView, groups: Clusters, alpha: float) -> pd.DataFrame:
    """Tabulate the mean residual of each group, and the range that independent rows would give."""
    if random := view.intercepts:
        totals, variances = Residuals.of(view.estimate, 0).totals_between(groups, random.groups)
        free = variances > 0
    else:
        totals, variances, shares = Residuals.of(view.estimate, view.equation).group_totals(groups)
        free = shares > dependence.ABSORBED
    weights = np.maximum(groups.total(view.estimate.weights), 1e-300)
    margin = np.where(free, _deviate(alpha) * np.sqrt(variances) / weights, np.nan)
    columns = {"estimate": totals / weights, "lower": -margin, "upper": margin}
    table = pd.DataFrame({"size": groups.total(view.estimate.sampling.counts), **columns})
    table["outside"] = table["estimate"].abs() > margin
    facts_of(table).update({**scale_facts(view), "alpha": alpha})
    return table


def _with_unplaced(codes: Array, count: int) -> Clusters:
    """Put the rows whose code is −1 in one more group."""
    return Clusters(codes % (count + 1), count + 1)


@shares(FITTED)
def group_means(source: Any, group: Any, *, alpha: float = 0.05) -> pd.DataFrame:
    """Return each group's mean generalized residual over σ, and its range if rows are independent.

    The range is for one group at a time, so about the share `alpha` of them lie ``outside``.

    Parameters
    ----------
    group
        The label of each row's group: a column name or values.
    alpha
        The probability that one group's mean leaves its range by chance, 0.05 by default.

    Returns
    -------
    DataFrame
        One row a group, with its ``size`` in observations, the mean residual over σ as
        ``estimate``, the range from ``lower`` to ``upper``, and whether the mean is ``outside``.
    """
    view = _view(source)
    codes, labels = group_codes(view.sample.rows, group)
    table = _means(view, _with_unplaced(codes, len(labels)), options.significance(alpha))
    if table["upper"].iloc[:-1].isna().all():
        raise NotApplicableError(
            "The model gives each group an effect, which leaves its mean residual no freedom."
        )
    facts_of(table)["group"] = labels.name
    return table.iloc[:-1].set_axis(labels)


@shares(FITTED)
def residual_map(
    source: Any, coordinates: Any, *, distance: str | None = None, alpha: float = 0.05
) -> pd.DataFrame:
    """Return the mean generalized residual over σ in each cell of a grid on a map.

    A cell has about a dozen rows, or more in a large sample. ``attrs["cell"]`` holds its width and
    its height.

    Parameters
    ----------
    coordinates
        The place of each row: two column names, or their values.
    distance
        ``"euclidean"``, or ``"great_circle"`` for longitude and latitude in degrees, which is the
        default for columns that are named like those.
    alpha
        The probability that one cell's mean leaves its range by chance, 0.05 by default.

    Returns
    -------
    DataFrame
        One row for each cell that has any rows, with its centre ``x`` and ``y``, its ``size`` in
        observations and the mean as ``estimate``. ``lower`` and ``upper`` give the range for
        independent rows, ``outside`` says whether the mean leaves it, and ``deviate`` is the mean
        over its standard error.
    """
    view, alpha = _view(source), options.significance(alpha)
    places = dependence.Dependence(coordinates=coordinates, distance=distance).places(view.sample)
    known = ~np.isnan(places.coordinates).any(axis=1)
    if (
        len(places.names) != 2
        or not known.any()
        or not np.ptp(places.coordinates[known], axis=0).all()
    ):
        raise NotApplicableError("A map needs two coordinates that vary.")
    points = places.coordinates[known]
    stretch = max(np.cos(np.radians(points[:, 1].mean())), 0.05) if places.on_sphere else 1.0
    corner, extent = points.min(axis=0), np.ptp(points, axis=0) * (1 + 1e-9)
    wanted = np.clip(len(points) / _ROWS_PER_CELL, 9, _MOST_CELLS)
    # Rows that crowd into a part of the map get finer cells, up to a limit.
    for count in wanted * 2.0 ** np.arange(4):
        across = np.clip(np.sqrt(count * stretch * extent[0] / extent[1]), 2, count / 2)
        size = extent / np.rint([across, count / across])
        numbers = np.floor((points - corner) / size).astype(np.int64)
        keys, cells = np.unique(numbers @ [2**20, 1], return_inverse=True)
        if len(keys) > wanted / 2:
            break
    codes = np.full(known.shape, -1)
    codes[known] = cells
    table = _means(view, _with_unplaced(codes, len(keys)), alpha).iloc[:-1]
    centres = corner + size * (np.column_stack(np.divmod(keys, 2**20)) + 0.5)
    table = table.assign(
        x=centres[:, 0],
        y=centres[:, 1],
        deviate=_deviate(alpha) * table["estimate"] / table["upper"],
    )
    return with_facts(
        table, x=places.names[0], y=places.names[1], cell=tuple(size.tolist()), aspect=1 / stretch
    )


@shares(INTERVALS)
def intercepts(source: Any, *, alpha: float = 0.05) -> pd.DataFrame:
    """Return each group's random intercept: its posterior mean, standard deviation and interval.

    They take the estimates for known. The interval is that of a normal posterior.

    Parameters
    ----------
    source
        A fit with ``random=``, or its simulation.

    Returns
    -------
    DataFrame
        One row a group, with its ``size``, the posterior mean as ``estimate``, the posterior
        standard deviation as ``std_error``, and the interval from ``lower`` to ``upper``, in the
        units of the index.
    """
    if not (random := view_of(source).estimate.intercepts):
        raise NotApplicableError("The fit has no random intercept. Give it one with random=.")
    centre, spread = random.means, random.deviations
    margin = _deviate(alpha := options.significance(alpha)) * spread
    columns = {"size": random.sizes, "estimate": centre, "std_error": spread}
    ends = {"lower": centre - margin, "upper": centre + margin}
    table = pd.DataFrame({**columns, **ends}, random.labels)
    with_facts(table, group=random.labels.name, alpha=alpha, sigma_group=random.spread)
    facts_of(table)["intraclass_correlation"] = random.intraclass_correlation
    return table
