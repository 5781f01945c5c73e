"""The table of checks of a model that is known only by its simulations."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
import pandas as pd
from scipy import stats

from simresid.data.equation_data import EquationData
from simresid.data.table.columns import is_factor
from simresid.diagnostics import multiplicity
from simresid.diagnostics.predictive.checks import PoolChecks, Pooled, orthonormal
from simresid.diagnostics.predictive.ranking import distances
from simresid.numerics import normal, weighted
from simresid.numerics.arrays import Array
from simresid.results.checks.dependence import Dependence
from simresid.results.checks.kind import NO_FREEDOM, CheckId, CheckRow
from simresid.results.checks.kinds.counts import DISPERSION, ZEROS
from simresid.results.checks.kinds.dependence import DEPENDENCE
from simresid.results.checks.kinds.mean import (
    BIAS,
    CALIBRATION_SLOPE,
    FUNCTIONAL_FORM,
    NONLINEARITY,
    OMITTED,
)
from simresid.results.checks.kinds.screened import INTERACTION
from simresid.results.checks.kinds.shape import NORMALITY, OUTLIERS
from simresid.results.checks.kinds.spread import HETEROSCEDASTICITY
from simresid.results.checks.table import CheckTable
from simresid.results.inference.hypotheses import as_columns

_MOST_PAIRS, _MOST_PRODUCTS = 45, 20
# Predictions count as equal unless they vary this many times as much as their own noise.
_NOISE = 3.0
NARROW = (
    "The residuals vary less than those of the simulations, and charts of their spread or shape "
    "may show it. A fit with many parameters, such as random effects that were not drawn anew, "
    "does that by itself, so it is no finding. In a fit with few, it means underdispersion."
)


@dataclass(frozen=True, eq=False)
class Checked:
    """The `table`, and each check's `sums` in every data set.

    Any outlier is in the `far_rows`, which has one for each class without an order.
    """

    table: CheckTable
    sums: Mapping[CheckId, Pooled]
    far_rows: Mapping[str, int]


def _centred(column: pd.Series) -> Array:
    values = as_columns(column)
    return np.asarray(values - values.mean(axis=0))


def _index(checks: PoolChecks) -> Array | None:
    """Return the normal scores of the predictions, if those differ between the rows."""
    pool = checks.pool
    if pool.means.var() < _NOISE * (pool.spreads**2).mean() / pool.size:
        return None
    return normal.quantile(stats.rankdata(pool.means) / (len(pool.means) + 1))[:, None]


def _pairs(columns: Mapping[str, Array]) -> list[tuple[str, str]]:
    widths = {name: matrix.shape[1] for name, matrix in columns.items()}
    return [(a, b) for a, b in combinations(columns, 2) if widths[a] * widths[b] <= _MOST_PRODUCTS]


def _mean_columns(
    checks: PoolChecks, variables: Mapping[str, pd.Series]
) -> Iterator[tuple[CheckId, Array]]:
    """Yield the columns of each check of the mean. Curves and products are net of linear terms."""
    variances, index = checks.pool.variance(1), _index(checks)
    columns = {name: _centred(column) for name, column in variables.items()}
    constant = orthonormal(np.ones((len(variances), 1)), variances)
    linear = orthonormal(np.hstack([constant, *columns.values()]), variances)
    if not checks.regressors:
        yield CheckId(BIAS), constant
    if index is not None:
        if checks.held_out:
            yield CheckId(CALIBRATION_SLOPE), orthonormal(index, variances, constant)
        with_index = orthonormal(np.hstack([linear, index]), variances)
        yield (
            CheckId(FUNCTIONAL_FORM),
            orthonormal(np.hstack([index**2, index**3]), variances, with_index),
        )
    for name, centred in columns.items():
        if name not in checks.regressors:
            yield CheckId(OMITTED, (name,)), orthonormal(centred, variances, constant)
    for name, centred in columns.items():
        if not is_factor(variables[name]) and weighted.more_than(2, x := centred[:, 0]):
            basis = weighted.spline_basis(
                weighted.spline_knots(x, weighted.twentieths(x, np.ones(len(x)))), x
            )
            yield CheckId(NONLINEARITY, (name,)), orthonormal(basis, variances, linear)
    for a, b in islice(_pairs(columns), _MOST_PAIRS):
        products = (columns[a][:, :, None] * columns[b][:, None]).reshape(len(variances), -1)
        yield CheckId(INTERACTION, (a, b)), orthonormal(products, variances, linear)


def _spread_columns(
    checks: PoolChecks, variables: Mapping[str, pd.Series]
) -> Iterator[tuple[CheckId, Array]]:
    variances = checks.pool.variance(2)
    constant = orthonormal(np.ones((len(variances), 1)), variances)
    if (index := _index(checks)) is not None:
        yield CheckId(HETEROSCEDASTICITY), orthonormal(index, variances, constant)
    for name, column in variables.items():
        yield (
            CheckId(HETEROSCEDASTICITY, (name,)),
            orthonormal(_centred(column), variances, constant),
        )


def _family(
    checks: PoolChecks, variables: Mapping[str, pd.Series]
) -> Iterator[tuple[CheckId, Pooled]]:
    means = dict(_mean_columns(checks, variables))
    yield from zip(means, checks.means(list(means.values())), strict=True)
    if checks.pool.is_binary:  # Its mean is all there is to it.
        return
    if spreads := dict(_spread_columns(checks, variables)):
        yield from zip(spreads, checks.spreads(list(spreads.values())), strict=True)
    yield CheckId(DISPERSION), checks.dispersion()
    if checks.pool.is_low.any():
        yield CheckId(ZEROS), checks.zeros()
    yield CheckId(NORMALITY), checks.normality()


def _is_narrow(dispersion: Pooled) -> bool:
    downwards = distances(-dispersion.sums, upwards=True)
    return downwards is not None and bool(downwards.tail[0] < 0.01)


def check(
    parts: Mapping[str, PoolChecks],
    sample: EquationData,
    variables: Mapping[str, pd.Series],
    neighbours: Dependence,
) -> Checked:
    """Rank the observed data set among the simulated ones, in each check and in all together.

    Classes without an order are several `parts`, whose checks are all adjusted as one family.
    """
    family, notes, far_rows = dict[CheckId, Pooled | None](), dict[CheckId, str](), dict[str, int]()
    every = dict(neighbours.links(sample))
    for part, checks in parts.items():
        family |= {check.in_equation(part): sums for check, sums in _family(checks, variables)}
        family[check := CheckId(OUTLIERS, (), part)], far_rows[part] = checks.outliers()
        notes[check] = f"The most surprising is {sample.rows.name(far_rows[part])}."
        for name, links in every.items():
            check = CheckId(DEPENDENCE[name], (), part)
            family[check], notes[check] = checks.dependence(links), " ".join(links.notes)
    sums = {check: pooled for check, pooled in family.items() if pooled}
    if (spread := sums.get(CheckId(DISPERSION))) and spread.upwards and _is_narrow(spread):
        notes[CheckId(DISPERSION)] = NARROW
    tested = {check: far for check, s in sums.items() if (far := distances(s.sums, s.upwards))}
    tails = np.column_stack([far.tail for far in tested.values()])
    pvalues = np.column_stack(multiplicity.calibrated(tails[0], tails[1:])).tolist()
    rows = dict.fromkeys(family, CheckRow.not_applicable(NO_FREEDOM))
    for (check, far), (pvalue, adjusted) in zip(tested.items(), pvalues, strict=True):
        described = sums[check].effect, sums[check].unit, notes.get(check, "")
        rows[check] = CheckRow(float(far.statistic[0]), far.df, pvalue, adjusted, *described)
    pairs = len(_pairs({name: as_columns(column.head(1)) for name, column in variables.items()}))
    if pairs > _MOST_PAIRS:
        note = (
            f"Only the first {_MOST_PAIRS} of {pairs:,} pairs are checked. Choose with variables=."
        )
        rows[CheckId(INTERACTION, (), part)] = CheckRow(note=note)
    method = f"rank among {checks.pool.size - 1:,} simulated data sets"
    table = CheckTable(rows, {"method": method, "variance": "that of the simulations"})
    return Checked(table, {check: sums[check] for check in tested}, far_rows)
