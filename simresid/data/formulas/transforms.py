"""Transforms that learn from the fitted rows, and do so as if frequency weights were expanded.

Each keeps what it learnt in `_state`, and gets the weights, if there are any, in `_context`. The
bases themselves are formulaic's, but for R's natural spline, which it lacks.
"""

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS, stateful_transform
from scipy.interpolate import BSpline

from simresid.common import size_limits
from simresid.data.formulas.values import Factor
from simresid.errors import LimitError
from simresid.numerics.arrays import Array

State = dict[str, Any]
Context = Mapping[str, Any] | None

_WIDEST_BASIS = 1_000
_stateful: Callable[[Callable[..., Any]], Callable[..., Any]] = stateful_transform


def _learning(data: Any, context: Context) -> tuple[Array, Array]:
    """Return the finite values with their weights."""
    values, weights = np.asarray(data, dtype=float), (context or {}).get("weights")
    finite = np.isfinite(values)
    return values[finite], (np.ones(len(values)) if weights is None else weights)[finite]


def _require_width(function: str, data: Any, columns: Any) -> None:
    """Refuse a basis that is too wide, before it is built."""
    if not isinstance(columns, Real):
        return
    if float(columns) > _WIDEST_BASIS:
        raise LimitError(
            f"{function} may have at most {_WIDEST_BASIS:,} columns, not {columns:,}. For a "
            "flexible curve, write ns(x, 5)."
        )
    size_limits.require_design(len(data), int(float(columns)))


def _quantiles(values: Array, weights: Array, count: int) -> list[float]:
    """Return `count` evenly spaced quantiles of the expanded values, interpolated as NumPy does."""
    order = np.argsort(values)
    ends = np.cumsum(weights[order])
    places = np.linspace(0, 1, count + 2)[1:-1] * (ends[-1] - 1)
    low, high = (
        values[order[np.searchsorted(ends, place, "right")]]
        for place in (np.floor(places), np.ceil(places))
    )
    return [float(knot) for knot in low + (places % 1) * (high - low)]


def _scaled(data: Any, center: Any, scale: Any, ddof: float, state: State, context: Context) -> Any:
    if not state and np.ndim(data) == 1:
        values, weights = _learning(data, context)
        middle = np.average(values, weights=weights) if center is True else center
        state["center"] = middle
        if scale is True:
            state["scale"] = np.sqrt(weights @ (values - middle) ** 2 / (weights.sum() - ddof))
    return TRANSFORMS["scale"](data, center, scale, ddof, _state=state)


@_stateful
def _center(data: Any, *, _state: State, _context: Context) -> Any:
    return _scaled(data, True, False, 1, _state, _context)


@_stateful
def _scale(
    data: Any,
    center: Any = True,
    scale: Any = True,
    ddof: float = 1,
    *,
    _state: State,
    _context: Context,
) -> Any:
    return _scaled(data, center, scale, ddof, _state, _context)


@_stateful
def _standardize(
    x: Any,
    center: Any = True,
    rescale: Any = True,
    ddof: float = 0,
    *,
    _state: State,
    _context: Context,
) -> Any:
    return _scaled(x, center, rescale, ddof, _state, _context)


@_stateful
def _poly(x: Any, degree: int = 1, raw: bool = False, *, _state: State, _context: Context) -> Any:
    if not isinstance(degree, int) or degree < 1:
        raise ValueError("poly takes one variable and a whole degree, as in poly(x, 2)")
    _require_width("poly", x, degree)
    if not raw and not _state:
        values, weights = _learning(x, _context)
        if degree >= len(pd.unique(values)):
            raise ValueError("the degree must be less than the number of distinct values")
        # The three-term recurrence, with the weights in its inner product
        before, current, means, norms = 0 * values, 1 + 0 * values, {}, {}
        for k in range(degree + 1):
            norms[k] = weights @ current**2
            means[k] = weights @ (values * current**2) / norms[k]
            step = norms[k] / norms[k - 1] if k else 0.0
            before, current = current, (values - means[k]) * current - step * before
        _state.update(alpha=means, norms2=norms)
    return TRANSFORMS["poly"](x, degree, raw, _state=_state)


def _inner_knots(knots: Any, low: float, high: float) -> list[float]:
    ordered = sorted(np.atleast_1d(knots).astype(float).tolist())
    if ordered and not low <= ordered[0] <= ordered[-1] <= high:
        raise ValueError(f"the knots must lie between {low:g} and {high:g}, the ends of the data")
    return ordered


@_stateful
def _bs(
    x: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: str = "raise",
    *,
    _state: State,
    _context: Context,
) -> Any:
    _require_width("bs", x, df or degree)
    if not _state:
        values, weights = _learning(x, _context)
        low = values.min() if lower_bound is None else lower_bound
        high = values.max() if upper_bound is None else upper_bound
        if knots is not None:
            knots = _inner_knots(knots, low, high)
        elif df and (count := df - degree - include_intercept) >= 0:
            used = (values >= low) & (values <= high) | (extrapolation == "extend")
            df, knots = None, _quantiles(values[used], weights[used], count)
        _state.update(lower_bound=low, upper_bound=high)
    options = degree, include_intercept, lower_bound, upper_bound, extrapolation
    return TRANSFORMS["bs"](x, df, knots, *options, _state=_state)


@_stateful
def _ns(
    x: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    *,
    _state: State,
    _context: Context,
) -> Any:
    """The B-splines that are straight at both ends of the data, and beyond them."""
    _require_width("ns", x, df)
    if not _state:
        values, weights = _learning(x, _context)
        if (df is None) == (knots is None) or (df is not None and df < 1):
            raise ValueError("give either df, at least 1, or knots, as in ns(x, 3)")
        low, high = values.min(), values.max()
        inner = _quantiles(values, weights, df - 1) if df else _inner_knots(knots, low, high)
        if inner and not low < inner[0] <= inner[-1] < high:
            raise ValueError("a knot falls on an end of the data. Give fewer, or choose knots=")
        _state["knots"] = np.array([*[low] * 4, *inner, *[high] * 4])
    every, values = _state["knots"], np.asarray(x, dtype=float)
    splines = BSpline(every, np.eye(len(every) - 4)[:, 1:], 3)
    straight = np.linalg.qr(splines(every[[0, -1]], 2).T, mode="complete")[0][:, 2:]
    inside = np.clip(values, every[0], every[-1])
    basis = splines(inside)
    if (values != inside).any():
        basis = basis + (values - inside)[:, None] * splines(inside, 1)
    basis = basis @ straight
    return dict(enumerate(basis.T, 1))


def _cardinal(
    name: str, x: Any, arguments: Any, options: State, state: State, context: Context
) -> Any:
    """A cubic regression spline. Its columns sum to one, unless it is constrained."""
    spline = TRANSFORMS[name]
    _require_width(name, x, arguments[0] if arguments else options.get("df"))
    if not state and isinstance(options.get("constraints"), str):
        free = spline(x, *arguments, _state=state, **options)
        if (weights := (context or {}).get("weights")) is None:
            return free
        state["constraints"] = None
        columns = spline(x, *arguments, _state=state, **options).values()
        state["constraints"] = np.array(
            [[np.average(column, weights=weights) for column in columns]]
        )
    basis = spline(x, *arguments, _state=state, **options)
    return FactorValues(basis, spans_intercept=state["constraints"] is None)


@_stateful
def _cr(x: Any, *arguments: Any, _state: State, _context: Context, **options: Any) -> Any:
    return _cardinal("cr", x, arguments, options, _state, _context)


@_stateful
def _cc(x: Any, *arguments: Any, _state: State, _context: Context, **options: Any) -> Any:
    return _cardinal("cc", x, arguments, options, _state, _context)


@_stateful
def _cut(x: Any, breaks: Any, *, _state: State, **options: Any) -> Factor:
    if np.ndim(breaks) == 0:
        size_limits.require_levels("cut", breaks, size_limits.MAX_CODED_LEVELS)
    if not _state:
        _state["breaks"] = pd.cut(x, breaks, retbins=True, **options)[1]
    return Factor.of(pd.cut(x, _state["breaks"] if np.ndim(breaks) == 0 else breaks, **options))


LEARNING = {
    "center": _center,
    "scale": _scale,
    "standardize": _standardize,
    "poly": _poly,
    "bs": _bs,
    "ns": _ns,
    "cr": _cr,
    "cs": _cr,
    "cc": _cc,
    "cut": _cut,
}
