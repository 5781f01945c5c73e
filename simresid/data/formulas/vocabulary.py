"""The functions that a formula offers, under the names that formulaic, R and Stata give them."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from simresid.data.formulas.lags import lag
from simresid.data.formulas.transforms import LEARNING
from simresid.data.formulas.values import Factor
from simresid.data.table import columns


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _factor(x: Any, levels: Iterable[Any] | None = None) -> Factor:
    return Factor.of(x, levels=levels)


def _relevel(x: Any, ref: Any) -> Factor:
    return replace(x if isinstance(x, Factor) else Factor.of(x), contrasts=_TREATMENT(ref))


def _hashed(data: Any, levels: int, contrasts: Any = None, spans_intercept: bool = True) -> Factor:
    return Factor.of(TRANSFORMS["hashed"](data, levels), contrasts, spans_intercept=spans_intercept)


def _as_numeric(x: Any) -> Any:
    return columns.numbers(pd.Series(x), str(getattr(x, "name", None) or "The argument"))


# What a factor after the bar of a formula becomes
FIXED_EFFECT = "fixed_effect"
_TREATMENT = TRANSFORMS["Treatment"]
_NUMPY = ["sqrt", "log1p", "expm1", "sin", "cos", "tan", "tanh", "floor", "ceil", "sign", "trunc"]

# These mean the same whatever the calling code has under their names.
RESERVED: dict[str, Any] = {
    **{name: LEARNING.get(name, function) for name, function in TRANSFORMS.items()},
    "C": Factor.of,
    "exp10": partial(np.power, 10.0),
    FIXED_EFFECT: Factor.of_cells,
    "hashed": _hashed,
    "lag": lag,
    "log": _log,
}
# These give way to a function or a constant of the calling code.
OFFERED: dict[str, Any] = {
    **{name: getattr(np, name) for name in _NUMPY},
    **{name: LEARNING[name] for name in ("ns", "cut")},
    "pd": pd,
    "ln": np.log,
    "asinh": np.arcsinh,
    "ceiling": np.ceil,
    "factor": _factor,
    "relevel": _relevel,
    "as_numeric": _as_numeric,
    "as_integer": lambda x: np.trunc(_as_numeric(x)),
    "ifelse": np.where,
    "pmin": lambda *values: reduce(np.minimum, values),
    "pmax": lambda *values: reduce(np.maximum, values),
    "c": lambda *values: list(values),
    "mean": np.mean,
    "median": np.median,
    "sd": partial(np.std, ddof=1),
    "dmy": partial(columns.ordered_dates, order="dmy"),
    "mdy": partial(columns.ordered_dates, order="mdy"),
    "TRUE": True,
    "FALSE": False,
    "pi": np.pi,
}
# Functions whose first argument is a set of labels, even if it spells numbers or dates
MAKE_FACTORS = ("C", "factor", "relevel", FIXED_EFFECT)
READ_TEXT = ("dmy", "mdy", "to_datetime")
# Functions and methods whose result depends on the order of the rows
FOLLOW_ORDER = ("lag", "shift", "diff", "pct_change", "rolling", "expanding", "ewm", "cumsum")
