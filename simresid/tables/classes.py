"""What each row showed, for the colour of its point, and where the latent scale is cut."""

from collections.abc import Sequence
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd

from simresid.common.formatting import number
from simresid.data.formulas.values import level_label
from simresid.likelihoods.point import Point
from simresid.likelihoods.protocol import Classifies, HasLimits
from simresid.likelihoods.random_intercept import rows_model, without_intercept
from simresid.likelihoods.residuals import Event
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.results.base.view import FitView

OBSERVED, DRAWN = "observed", "drawn"
_MOST_CLASSES = 10


@runtime_checkable
class _Categories(Protocol):
    """A model whose rows fall into ordered `levels`, between cutpoints that are estimated."""

    codes: Indices
    levels: Sequence[Any]

    def interval(self, at: Point) -> CensoredKernel: ...


def of_rows(view: FitView) -> pd.Categorical:
    """Return each row's outcome if all are hidden in a few ways, and else whether it was seen."""
    key = "classes", view.equation
    if key not in view.estimate.memo:
        hidden = view.likelihood.is_hidden(view.equation)
        few = _few_outcomes(view) if hidden.all() else None
        codes, labels = few or (np.asarray(~hidden, dtype=np.intp), [DRAWN, OBSERVED])
        view.estimate.memo[key] = pd.Categorical.from_codes(codes, pd.Index(labels))
    return pd.Categorical(view.estimate.memo[key])


def _bounds(view: FitView) -> CensoredKernel | None:
    """Return each row's bounds on the latent value, if the model has them."""
    likelihood, at = rows_model(view.likelihood, view.estimate.at)
    if isinstance(likelihood, _Categories):
        return likelihood.interval(at)
    return likelihood if isinstance(likelihood, CensoredKernel) else None


def _events(view: FitView) -> Mask | None:
    """Return the rows in which the event happened, if that is all that an equation shows."""
    bounds, residual = _bounds(view), Event(view.equation)
    if bounds is not None:
        sides = bounds.open_sides(0)
        return np.asarray(sides > 0) if (sides != 0).all() and np.ptp(sides) else None
    if view.sample.outcome.nunique() > 2 and not view.likelihood.open_sides(view.equation).all():
        return None
    return np.asarray(view.estimate.residual(residual) > 0)


def _few_outcomes(view: FitView) -> tuple[Indices, list[str]] | None:
    outcome = view.sample.outcome
    if isinstance(view.likelihood, Classifies):
        return view.likelihood.classes(view.estimate.at, view.equation)
    if isinstance(likelihood := without_intercept(view.likelihood), _Categories):
        labels = [f"{outcome.name} = {level_label(level)}" for level in likelihood.levels]
        return (likelihood.codes, labels) if len(labels) <= _MOST_CLASSES else None
    if (happened := _events(view)) is not None:
        event, others = view.likelihood.event(view.equation), outcome[~happened]
        is_named = event.startswith(f"{outcome.name} = ") and outcome.nunique() == 2
        other = f"{outcome.name} = {level_label(others.iloc[0])}" if is_named else "otherwise"
        return happened.astype(np.intp), [other, event]
    if (bounds := _bounds(view)) is None or weighted.more_than(
        _MOST_CLASSES, bounds.rough_values()
    ):
        return None
    ends, places = np.unique(
        np.column_stack([bounds.lower, bounds.upper]), return_inverse=True, axis=0
    )
    labels = [_range(low, high) for low, high in ends]
    return (places.ravel(), labels) if len(set(labels)) == len(labels) <= _MOST_CLASSES else None


def _range(low: float, high: float) -> str:
    first, second = (
        f"{float(number(end, 4)):g}" if np.isfinite(end) else "" for end in (low, high)
    )
    if not first:
        return f"under {second}"
    return f"{first} to {second}" if second else f"over {first}"


def thresholds(view: FitView) -> list[float]:
    """Return the limits or the cutpoints on the latent scale, unless they vary between rows."""
    hidden = view.likelihood.is_hidden(view.equation)
    if isinstance(view.likelihood, HasLimits):
        ends: Array = np.concatenate(
            [np.ravel(view.likelihood.left), np.ravel(view.likelihood.right)]
        )
    elif (bounds := _bounds(view)) is not None:
        ends = np.concatenate(
            [np.broadcast_to(end, hidden.shape)[hidden] for end in (bounds.lower, bounds.upper)]
        )
    else:
        return [0.0] if hidden.all() and _events(view) is not None else []
    ends = ends[np.isfinite(ends)]
    is_few = len(ends) and not weighted.more_than(2 * _MOST_CLASSES, ends)
    return np.unique(ends).tolist() if is_few else []


def is_sorted_by_outcome(view: FitView) -> bool:
    """Say whether the rows stand in the order of the outcome, or of whether it was seen."""
    order = np.argsort(view.sample.rows.positions, kind="stable")
    codes, outcome = np.asarray(of_rows(view).codes)[order], view.sample.outcome
    shares = np.bincount(codes) / len(codes)
    expected = (1 - shares @ shares) * len(codes)
    # A second key of the sort, or a few rows added later, leave a few changes more.
    if np.count_nonzero(np.diff(codes)) < expected / 10:
        return True
    in_order = outcome.iloc[order].dropna()
    return bool(in_order.is_monotonic_increasing or in_order.is_monotonic_decreasing)
