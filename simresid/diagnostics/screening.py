"""Score tests of many terms that the mean may lack, each alone, in two passes over the rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from simresid.diagnostics.checks import Checks
from simresid.diagnostics.moments import separate_sums
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.reference import reference_tail
from simresid.numerics.arrays import Array


@dataclass(frozen=True)
class Terms:
    """Several terms of these `widths`. `columns` makes all of them for a block of rows."""

    columns: Callable[[slice], Array]
    widths: Sequence[int]


@dataclass(frozen=True)
class Screened:
    """A term's large-sample test, and as its `effect` the typical shift of the mean in σ."""

    statistic: float
    df: int
    pvalue: float
    effect: float


def screen(
    estimate: FittedRegression, equation: int, batches: Sequence[Terms]
) -> list[Screened | None]:
    """Test each term. There is no test where the data leave no freedom for one."""
    build, found = Checks(estimate, equation), list[Screened | None]()
    checks = [build.omitted(partial(_columns, batch)) for batch in batches]
    widths = [batch.widths for batch in batches]
    for sums in separate_sums(estimate, [check.moment for check in checks], widths):
        if not 0 < sums.df < (estimate.cluster_count or np.inf):
            found.append(None)
            continue
        statistic = estimate.effects.discounted(sums.statistic, sums.df)
        pvalue = float(reference_tail(statistic, sums.df, estimate.cluster_count))
        found.append(Screened(float(sums.statistic), int(sums.df), pvalue, build.shift(sums)))
    return found


def _columns(batch: Terms, _: FittedRegression, rows: slice) -> Array:
    return batch.columns(rows)
