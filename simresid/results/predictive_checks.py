"""The table of checks of a model that is known only by its simulations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from simresid.data.columns import is_factor
from simresid.data.sample import Sample
from simresid.diagnostics import multiplicity
from simresid.diagnostics.predictive.checks import Checks, Pooled, orthonormal
from simresid.diagnostics.predictive.ranking import distances
from simresid.numerics import normal, weighted
from simresid.numerics.arrays import Array
from simresid.results.dependence import Dependence
from simresid.results.hypotheses import as_columns

_MOST_PAIRS, _MOST_PRODUCTS = 45, 20
# Predictions count as equal unless they vary this many times as much as their own noise.
_NOISE = 3.0
_COLUMNS = ["statistic", "df", "pvalue", "adjusted_pvalue", "effect", "unit", "note"]
NARROW = (
    "The residuals vary less than those of the simulations, and charts of their spread or shape "
    "may show it. A fit with many parameters, such as random effects that were not drawn anew, "
    "does that by itself, so it is no finding. In a fit with few, it means underdispersion."
)
_NO_FREEDOM = "Does not apply. The data leave no freedom to test it."


@dataclass(frozen=True, eq=False)
class Checked:
    """The `table`, and each check's `sums` in every data set. An outlier is in the `far_row`."""

    table: pd.DataFrame
    sums: Mapping[str, Pooled]
    far_row: int


def _centred(column: pd.Series) -> Array:
    values = as_columns(column)
    return np.asarray(values - values.mean(axis=0))


def _index(checks: Checks) -> Array | None:
    """Return the normal scores of the predictions, if those differ between the rows."""
    pool = checks.pool
    if pool.means.var() < _NOISE * (pool.spreads**2).mean() / pool.size:
        return None
    return normal.quantile(stats.rankdata(pool.means) / (len(pool.means) + 1))[:, None]


def _pairs(columns: Mapping[str, Array]) -> list[tuple[str, str]]:
    widths = {name: own.shape[1] for name, own in columns.items()}
    return [(a, b) for a, b in combinations(columns, 2) if widths[a] * widths[b] <= _MOST_PRODUCTS]


def _mean_columns(
    checks: Checks, variables: Mapping[str, pd.Series]
) -> Iterator[tuple[str, Array]]:
    """Curves and products are taken net of all linear terms, which a fit is likely to have."""
    variances, index = checks.pool.variance(1), _index(checks)
    columns = {name: _centred(own) for name, own in variables.items()}
    constant = orthonormal(np.ones((len(variances), 1)), variances)
    linear = orthonormal(np.hstack([constant, *columns.values()]), variances)
    yield "bias", constant
    if index is not None:
        if checks.held_out:
            yield "calibration_slope", orthonormal(index, variances, constant)
        given = orthonormal(np.hstack([linear, index]), variances)
        yield "functional_form", orthonormal(np.hstack([index**2, index**3]), variances, given)
    for name, own in columns.items():
        yield f"omitted:{name}", orthonormal(own, variances, constant)
    for name, own in columns.items():
        if not is_factor(variables[name]) and weighted.more_than(2, x := own[:, 0]):
            basis = weighted.spline_basis(
                weighted.spline_knots(x, weighted.twentieths(x, np.ones(len(x)))), x
            )
            yield f"nonlinearity:{name}", orthonormal(basis, variances, linear)
    for a, b in islice(_pairs(columns), _MOST_PAIRS):
        products = (columns[a][:, :, None] * columns[b][:, None]).reshape(len(variances), -1)
        yield f"interaction:{a}:{b}", orthonormal(products, variances, linear)


def _spread_columns(
    checks: Checks, variables: Mapping[str, pd.Series]
) -> Iterator[tuple[str, Array]]:
    variances = checks.pool.variance(2)
    constant = orthonormal(np.ones((len(variances), 1)), variances)
    if (index := _index(checks)) is not None:
        yield "heteroscedasticity", orthonormal(index, variances, constant)
    for name, column in variables.items():
        yield f"heteroscedasticity:{name}", orthonormal(_centred(column), variances, constant)


def _family(checks: Checks, variables: Mapping[str, pd.Series]) -> Iterator[tuple[str, Pooled]]:
    means = dict(_mean_columns(checks, variables))
    yield from zip(means, checks.means(list(means.values())), strict=True)
    if checks.pool.is_binary:  # Its mean is all there is to it.
        return
    if spreads := dict(_spread_columns(checks, variables)):
        yield from zip(spreads, checks.spreads(list(spreads.values())), strict=True)
    yield "dispersion", checks.dispersion()
    if checks.pool.is_low.any():
        yield "zeros", checks.zeros()
    yield "normality", checks.normality()


def _is_narrow(dispersion: Pooled) -> bool:
    downwards = distances(-dispersion.sums, upwards=True)
    return downwards is not None and bool(downwards.tail[0] < 0.01)


def check(
    checks: Checks, sample: Sample, variables: Mapping[str, pd.Series], neighbours: Dependence
) -> Checked:
    """Rank the observed data set among the simulated ones, in each check and in all together."""
    family: dict[str, Pooled | None] = dict(_family(checks, variables))
    family["outliers"], row = checks.outliers(sample.outcome.to_numpy())
    notes = {"outliers": f"The most surprising is {sample.rows.name(row)}."}
    for kind, links in neighbours.links(sample):
        family[kind], notes[kind] = checks.dependence(links), " ".join(links.notes)
    sums = {name: own for name, own in family.items() if own}
    if (own := sums.get("dispersion")) and own.upwards and _is_narrow(own):
        notes["dispersion"] = NARROW
    tested = {name: far for name, own in sums.items() if (far := distances(own.sums, own.upwards))}
    tails = np.column_stack([own.tail for own in tested.values()])
    pvalues = zip(*multiplicity.calibrated(tails[0], tails[1:]), strict=True)
    rows: dict[str, dict[str, Any]] = {name: {"unit": "", "note": _NO_FREEDOM} for name in family}
    for (name, far), pair in zip(tested.items(), pvalues, strict=True):
        values = far.statistic[0], far.df, *pair, sums[name].effect, sums[name].unit
        rows[name] = dict(zip(_COLUMNS, (*values, notes.get(name, "")), strict=True))
    if (
        pairs := len(_pairs({k: as_columns(v.head(1)) for k, v in variables.items()}))
    ) > _MOST_PAIRS:
        note = (
            f"Only the first {_MOST_PAIRS} of {pairs:,} pairs are checked. Choose with variables=."
        )
        rows["interaction"] = {"unit": "", "note": note}
    table = pd.DataFrame(list(rows.values()), pd.Index(rows, name="check"), _COLUMNS)
    table.attrs = {
        "method": f"rank among {checks.pool.size - 1:,} simulated data sets",
        "variance": "that of the simulations",
    }
    return Checked(table, {name: sums[name] for name in tested}, row)
