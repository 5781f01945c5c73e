"""Inference that holds with weak instruments, in the user's terms."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.formatting import number
from simresid.common.options import listing, significance
from simresid.errors import OptionError
from simresid.estimation.two_step.anderson_rubin import AndersonRubin
from simresid.results.inference.hypothesis_tests import HypothesisTest


def test(inference: AndersonRubin, names: Sequence[str], value: Any) -> HypothesisTest:
    """Return the Anderson–Rubin test that the endogenous regressors' coefficients are `value`."""
    values = dict(value) if isinstance(value, Mapping | pd.Series) else dict.fromkeys(names, value)
    if set(values) != set(names) or not all(
        isinstance(x, Real) and math.isfinite(x) for x in values.values()
    ):
        raise OptionError(
            f"Give a finite number, or a dict with one for each of {listing(names)}, not {value!r}."
        )
    statistic = inference.statistic(np.array([values[n] for n in names], float))
    reference = inference.reference
    null = ", ".join(f"{name} = {values[name]:g}" for name in names)
    pvalue, method = reference.sf(statistic), "holds with weak instruments"
    return HypothesisTest("Anderson–Rubin test", null, statistic, reference.df, pvalue, method)


def confidence_sets(inference: AndersonRubin, names: Sequence[str], alpha: float) -> pd.DataFrame:
    """Tabulate each regressor's Anderson–Rubin intervals. An empty set has one row of NaN."""
    rows = [
        (name, *ends)
        for j, name in enumerate(names)
        for ends in inference.confidence_set(j, significance(alpha)) or [(np.nan, np.nan)]
    ]
    return pd.DataFrame(rows, columns=["regressor", "lower", "upper"]).set_index("regressor")


def in_words(table: pd.DataFrame) -> str:
    """Describe confidence sets in one line."""

    def interval(lower: float, upper: float) -> str:
        if math.isnan(lower):
            return "no value, so the instruments or the model are rejected"
        if math.isinf(lower):
            return "any value" if math.isinf(upper) else f"up to {number(upper)}"
        return f"from {number(lower)}" + (" up" if math.isinf(upper) else f" to {number(upper)}")

    return "; ".join(
        f"{name}: {', or '.join(map(interval, rows['lower'], rows['upper']))}"
        for name, rows in table.groupby(level=0, sort=False)
    )


def as_dict(table: pd.DataFrame) -> dict[str, list[list[float | None]]]:
    """Return each regressor's intervals as plain values, with None for an open end."""
    return {
        str(name): [
            [None if math.isinf(x) else x for x in row] for row in rows.dropna().to_numpy().tolist()
        ]
        for name, rows in table.groupby(level=0, sort=False)
    }
