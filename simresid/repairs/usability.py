"""Whether a fit with a better likelihood is of any use for the average effects."""

import math
from contextlib import suppress

import numpy as np
import pandas as pd

from simresid.common.facts import facts_of
from simresid.common.formatting import number
from simresid.data.table.columns import numbers
from simresid.errors import NotApplicableError, SimresidError
from simresid.repairs.state import SearchState
from simresid.results.predictions.averages import Averages
from simresid.results.predictions.rows import predict

# A repair is of no use if it multiplies a standard error by more than this.
_MOST_INFLATION = 10.0
# The mean is missed by more than chance beyond this t-value, if by more than this share of it too.
_MISS_T, _MISS_SHARE = 2.58, 0.02


def why_unusable(before: SearchState, after: SearchState) -> str | None:
    """Say why a better fit gives no usable marginal effects, where the old one did."""
    if before is after or (old := before.effects()) is None:
        return None
    kind = facts_of(old)["kind"]
    if _errors_of(before) != _errors_of(after) and (miss := missed_mean(after)):
        return miss
    if after.effects(kind) is None:
        return f"It has no marginal effects. {after.refusals[kind]}"
    if _swells_errors(before, after, kind):
        return f"It makes an effect's standard error over {_MOST_INFLATION:g} times as large."
    return None


def _swells_errors(before: SearchState, after: SearchState, kind: str) -> bool:
    if before.scale.jacobian != after.scale.jacobian or _units(before) != _units(after):
        return False
    ratios = _largest_errors(after, kind) / _largest_errors(before, kind)
    if not (ratios > _MOST_INFLATION).any():
        return False
    with suppress(SimresidError):  # The old standard errors may simply have been too small.
        robust = _largest_errors(before.robust, kind)
        ratios = ratios.clip(upper=_largest_errors(after, kind) / robust)
    # An offset's coefficient was taken for known, so its error must grow once it is estimated.
    return bool((ratios.drop(_of_offsets(before), errors="ignore") > _MOST_INFLATION).any())


def _of_offsets(state: SearchState) -> list[str]:
    """Return the labels of the effects of the variables that only an offset reads."""
    with suppress(NotApplicableError):
        variables = (v for v in state.averages().variables.values() if v.is_offset)
        return [label for v in variables for label in (v.name, *map(v.label, v.levels))]
    return []


def _largest_errors(state: SearchState, kind: str) -> pd.Series:
    """The effect on a middle level can have next to no error, so each variable's largest counts."""
    table = state.effects(kind)
    return pd.Series(dtype=float) if table is None else table["std_error"].groupby(level=0).max()


def _units(state: SearchState) -> tuple[int, int | None]:
    """Return the numbers of the independent units and of the clusters."""
    estimate = state.view.estimate
    return len(estimate.unit_sampling.weights), estimate.cluster_count


def _errors_of(state: SearchState) -> tuple[object, ...]:
    """Return what a fit assumes of its errors. Terms and clusters leave that as it is."""
    call = state.fit.record.specification
    options = (
        repr(call.arguments.get(name)) for name in ("distribution", "spread", "log", "amount")
    )
    return call.constructor, state.scale.jacobian, *options


def missed_mean(state: SearchState) -> str | None:
    """Say by how much a fit misses the mean of its outcome, if by more than chance.

    The average effects are on that mean, so they are likely to be off by as much.
    """
    if "miss" not in state.memo:
        state.memo["miss"] = None
        with suppress(SimresidError):
            state.memo["miss"] = _miss(state)
    return state.memo["miss"]


def _miss(state: SearchState) -> str | None:
    predictor = state.fit.predictor("observed")
    estimate, sample = state.view.estimate, predictor.samples[0]
    if predictor.labels != [None] or estimate.intercepts or estimate.first_stage_effect:
        return None
    y, weights = numbers(sample.outcome, str(sample.outcome.name)), estimate.weights
    if predictor.subject != f"the mean of {sample.outcome.name}" or np.isnan(y).any():
        return None
    level, gradient = Averages(predictor, None, False).level({})
    observed, predicted = float(np.average(y, weights=weights)), float(level.ravel()[0])
    least = _MISS_SHARE * np.average(np.abs(y), weights=weights)
    if not (least < abs(observed - predicted) < math.inf and np.isfinite(gradient).all()):
        return None
    # Each row moves the gap by its own residual, and through the estimates.
    moves = np.linalg.solve(np.asarray(estimate.observed_information), gradient.ravel())
    residuals = y - predict(state.view, None, "observed", {}).to_numpy() - (observed - predicted)
    influence = residuals / weights.sum() - estimate.scores @ moves
    error = math.sqrt(estimate.sampling.outer_product(influence[:, None])[0, 0])
    if abs(observed - predicted) <= _MISS_T * error:
        return None
    return (
        f"It predicts {number(predicted, 3)} for {predictor.subject}, which is "
        f"{number(observed, 3)} in the data. Its effects on that mean would be off too."
    )
