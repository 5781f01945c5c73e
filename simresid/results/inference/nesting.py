"""Whether two fits are of the same outcomes, and whether one is a special case of the other."""

from typing import Any

import numpy as np
import pandas as pd

from simresid.data.equation_data import EquationData
from simresid.data.table.columns import is_factor
from simresid.errors import OptionError
from simresid.estimation.design.linear_predictor import Constant, LinearPredictor
from simresid.likelihoods.counts.count import Count
from simresid.likelihoods.counts.hurdle import is_within
from simresid.likelihoods.counts.response import CountResponse
from simresid.likelihoods.protocol import Conditioned, HasLimits, Nests
from simresid.likelihoods.random_intercept import RandomIntercept, without_intercept
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.implicit import is_implicit
from simresid.results.base.view import FitView
from simresid.results.inference.outcome_scales import Scales, has_density

_TOLERANCE = 1e-7
_OTHER_BOUNDS = (
    "The fits take different rows for censored, or put other bounds on them. One then has a "
    "density where the other has a probability, and their log-likelihoods cannot be compared."
)


def require_same_data(first: FitView, second: FitView, rescaled: bool) -> Array | None:
    """Refuse fits whose log-likelihoods are not those of the same observations.

    If one outcome may be `rescaled`, and is, return the log of the Jacobian. Added to each row's
    log-likelihood in the second fit, it gives that on the scale of the first.
    """
    one, other = first.samples[0], second.samples[0]
    if len(one.rows) != len(other.rows) or not one.rows.index.equals(other.rows.index):
        raise OptionError(
            f"The fits use different rows ({len(one.distinct):,} and {len(other.distinct):,}), or "
            "the same in another order. Make one from the other with refit, which keeps the rows."
        )
    if not np.allclose(first.estimate.weights, second.estimate.weights, rtol=1e-13, atol=0):
        raise OptionError("The fits give the rows different weights.")
    outcomes = [[_fingerprint(sample) for sample in view.samples] for view in (first, second)]
    scales, names = None, f"{one.outcome.name!r} and {other.outcome.name!r}"
    if set(outcomes[0]) != set(outcomes[1]):
        further = [set(each) - {each[0]} for each in outcomes]
        scales = Scales.between(first, second) if further[0] == further[1] else None
        if not (scales and rescaled):
            advice = " Use vuong_test, which allows for the change of scale." * bool(scales)
            raise OptionError(
                f"The fits have different outcomes ({names}), so their log-likelihoods cannot be "
                f"compared.{advice}"
            )
    dense = has_density(first)
    same_bounds = scales.keeps_bounds if scales else _same_bounds
    if not np.array_equal(dense, has_density(second)) or not (
        dense.all() or same_bounds(first, second)
    ):
        raise OptionError(_OTHER_BOUNDS)
    if scales is None:
        return None
    if (lacking := ~np.isfinite(jacobian := scales.log_jacobian(dense))).any():
        raise OptionError(
            f"Between {names} the slope is zero or infinite in "
            f"{one.rows.name(int(np.argmax(lacking)))} ({int(lacking.sum()):,} such in all), so "
            "the densities cannot be compared. Censor such rows in both fits, or leave them out."
        )
    return jacobian


def _fingerprint(sample: EquationData) -> bytes:
    outcome = sample.outcome if is_factor(sample.outcome) else sample.outcome.astype(float)
    return bytes(pd.util.hash_pandas_object(outcome, index=False).to_numpy().tobytes())


def _same_bounds(*views: FitView) -> bool:
    first, second = (without_intercept(view.likelihood) for view in views)
    if not (isinstance(first, CensoredKernel) and isinstance(second, CensoredKernel)):
        return True
    return np.array_equal(first.lower, second.lower) and np.array_equal(first.upper, second.upper)


def differ_in_units(first: FitView, second: FitView, jacobian: Array) -> bool:
    """Say whether two fits with other outcomes have latent values that differ in units alone."""
    one, other = (without_intercept(view.likelihood) for view in (first, second))
    if not (isinstance(one, CensoredKernel) and isinstance(other, CensoredKernel)):
        return bool(np.ptp(jacobian[has_density(first)]) < 1e-6) if jacobian.any() else True
    ends = np.array([np.append(side.lower, side.upper) for side in (one, other)])
    return bool(abs(np.corrcoef(ends[:, np.isfinite(ends).all(axis=0)])[0, 1]) > 1 - 1e-10)


def why_not_nested(small: FitView, large: FitView, any_units: bool = False) -> str | None:
    """Say why one model is no special case of another on the same data, unless it is one.

    With `any_units`, their latent values are known to differ in their units at most.
    """
    inner, outer = small.estimate.regression, large.estimate.regression
    if (
        isinstance(outer.likelihood, Nests)
        and outer.likelihood.nests(inner.likelihood)
        and not inner.varying
    ):
        # The limit and σ turn the one index into that of participation.
        (mean,), ones = inner.equations, np.ones((len(inner.weights), 1))
        amount, choice = outer.equations
        shifted = mean.offset[:, None] - outer.likelihood.limit * ones
        if _within(mean, amount) and _spans(
            choice, np.column_stack([mean.design, shifted, choice.offset])
        ):
            return None
        return "each part must have all the terms of the other model"
    is_same_kind = _same_kind(inner.likelihood, outer.likelihood, any_units)
    if not is_same_kind or len(inner.equations) != len(outer.equations):
        return "they are different models"
    if isinstance(inner.likelihood, RandomIntercept) and not (
        isinstance(outer.likelihood, RandomIntercept)
        and np.array_equal(inner.likelihood.groups, outer.likelihood.groups)
    ):
        return "the larger lacks the random intercept of the smaller"
    if not inner.likelihood.distribution.is_within(outer.likelihood.distribution):
        return "their error distributions differ"
    if not all(_holds_mean(small, large, k) for k in range(len(inner.equations))):
        return "the larger lacks a term of the smaller"
    designs = [
        dict(zip(r.likelihood.ancillary, r.parts[len(r.equations) :], strict=True))
        for r in (inner, outer)
    ]
    for ancillary, part in designs[0].items():
        wider = designs[1].get(ancillary)
        if wider is None and isinstance(part, Constant) and has_infinite_alpha(large):
            continue
        if wider is None or (
            isinstance(part, LinearPredictor) and not _holds(wider, part, ancillary.normalized)
        ):
            return f"the larger does not let {ancillary.name} vary as the smaller does"
    return None


def has_infinite_alpha(view: FitView) -> bool:
    """Say whether a fit of counts estimated alpha, and found it infinite."""
    response = view.likelihood.traits().response
    return isinstance(response, CountResponse) and response.family.has_infinite_alpha


def _holds_mean(small: FitView, large: FitView, equation: int) -> bool:
    """Say whether one mean lies within the other, in the rows where that one is finite."""
    inner, outer = (view.estimate.regression.equations[equation] for view in (small, large))
    if (finite := large.estimate.index_weights(equation) > 0).all():
        return _within(inner, outer)
    return _within(*(mean.take(np.flatnonzero(finite)) for mean in (inner, outer)))


def _same_kind(first: Any, second: Any, any_units: bool) -> bool:
    """Say whether two likelihoods see the latent values in the same way, and so do their parts."""
    first, second = (
        model.unconditioned() if isinstance(model, Conditioned) else without_intercept(model)
        for model in (first, second)
    )
    if isinstance(first, Nests) and isinstance(second, Nests):
        return first.is_like(second)
    if isinstance(first, Count) and isinstance(second, Count):
        return is_within(first, second)
    if any_units:
        return isinstance(first, type(second)) or isinstance(second, type(first))
    if (
        isinstance(first, HasLimits)
        and isinstance(second, HasLimits)
        and not (np.all(first.left == second.left) and np.all(first.right == second.right))
    ):
        return False
    return type(first) is type(second)


def _holds(wider: LinearPredictor | Constant, part: LinearPredictor, normalized: bool) -> bool:
    if isinstance(wider, Constant):
        return False
    if normalized:  # A constant in log σ only rescales the other parameters.
        return _spans(wider.extended(np.ones((len(part.columns), 1))), part.design)
    return _spans(wider, part.design)


def _within(small: LinearPredictor, large: LinearPredictor) -> bool:
    return _spans(large, small.design) and _spans(large, (small.offset - large.offset)[:, None])


def _spans(equation: LinearPredictor, columns: Array) -> bool:
    design = equation.design
    if is_implicit(columns):  # With irrational weights, a sum lacks whatever one of them does.
        columns = columns @ linalg.irrational_weights(columns.shape[1])[:, None]
    # Each column is judged by its own length, or a long one would hide what a short one lacks.
    rest = columns - design @ linalg.solve(design.T @ design, design.T @ columns)
    lengths = np.linalg.norm(columns, axis=0)
    return bool((np.linalg.norm(rest, axis=0) <= _TOLERANCE * lengths).all())
