"""Whether two fits are of the same outcomes, and whether one is a special case of the other."""

from typing import Any

import numpy as np
import pandas as pd

from simresid.data.columns import is_factor
from simresid.data.sample import Sample
from simresid.errors import OptionError
from simresid.estimation.equation import Constant, Equation
from simresid.likelihoods.censored import Censored
from simresid.likelihoods.counts.count import Count
from simresid.likelihoods.counts.equations import is_within
from simresid.likelihoods.protocol import Conditioned, HasLimits, LatentModel, Nests
from simresid.likelihoods.random_intercept import RandomIntercept, without_intercept
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.implicit import is_implicit
from simresid.results.view import View

_TOLERANCE = 1e-7


def require_same_data(first: View, second: View) -> None:
    """Refuse fits whose log-likelihoods are not those of the same observations."""
    one, other = first.samples[0], second.samples[0]
    if len(one.rows) != len(other.rows) or not one.rows.index.equals(other.rows.index):
        raise OptionError(
            f"The fits use different rows ({len(one.distinct):,} and {len(other.distinct):,}), or "
            "the same in another order. Make one from the other with refit, which keeps the rows."
        )
    if not np.allclose(first.estimate.weights, second.estimate.weights, rtol=1e-13, atol=0):
        raise OptionError("The fits give the rows different weights.")
    outcomes = [{_fingerprint(sample) for sample in view.samples} for view in (first, second)]
    if outcomes[0] != outcomes[1]:
        raise OptionError(
            f"The fits have different outcomes ({one.outcome.name!r} and {other.outcome.name!r}), "
            "so their log-likelihoods cannot be compared."
        )
    if not np.array_equal(first.model.is_hidden(0), second.model.is_hidden(0)) or not _same_bounds(
        first.model, second.model
    ):
        raise OptionError(
            "The fits take different rows for censored, or put other bounds on them. One then has "
            "a density where the other has a probability, and their log-likelihoods cannot be "
            "compared."
        )


def _fingerprint(sample: Sample) -> bytes:
    outcome = sample.outcome if is_factor(sample.outcome) else sample.outcome.astype(float)
    return bytes(pd.util.hash_pandas_object(outcome, index=False).to_numpy().tobytes())


def _same_bounds(first: LatentModel, second: LatentModel) -> bool:
    first, second = without_intercept(first), without_intercept(second)
    if not (isinstance(first, Censored) and isinstance(second, Censored)):
        return True
    return np.array_equal(first.lower, second.lower) and np.array_equal(first.upper, second.upper)


def why_not_nested(small: View, large: View) -> str | None:
    """Say why one model is no special case of another on the same data, unless it is one."""
    inner, outer = small.estimate.regression, large.estimate.regression
    if isinstance(outer.model, Nests) and outer.model.nests(inner.model) and not inner.varying:
        # The limit and σ turn the one index into that of participation.
        (mean,), ones = inner.equations, np.ones((len(inner.weights), 1))
        (amount, choice), shifted = outer.equations, mean.offset[:, None] - outer.model.limit * ones
        if _within(mean, amount) and _spans(
            choice, np.column_stack([mean.design, shifted, choice.offset])
        ):
            return None
        return "each part must have all the terms of the other model"
    if not _same_kind(inner.model, outer.model) or len(inner.equations) != len(outer.equations):
        return "they are different models"
    if isinstance(inner.model, RandomIntercept) and not (
        isinstance(outer.model, RandomIntercept)
        and np.array_equal(inner.model.groups, outer.model.groups)
    ):
        return "the larger lacks the random intercept of the smaller"
    if not inner.model.distribution.is_within(outer.model.distribution):
        return "their error distributions differ"
    if not all(map(_within, inner.equations, outer.equations)):
        return "the larger lacks a term of the smaller"
    designs = [
        dict(zip(r.model.ancillary, r.parts[len(r.equations) :], strict=True))
        for r in (inner, outer)
    ]
    for item, part in designs[0].items():
        wider = designs[1].get(item)
        if wider is None or (
            isinstance(part, Equation) and not _holds(wider, part, item.normalized)
        ):
            return f"the larger does not let {item.name} vary as the smaller does"
    return None


def _same_kind(first: Any, second: Any) -> bool:
    """Say whether two likelihoods see the latent values in the same way, and so do their parts."""
    first, second = (
        own.unconditioned() if isinstance(own, Conditioned) else without_intercept(own)
        for own in (first, second)
    )
    if isinstance(first, Nests) and isinstance(second, Nests):
        return first.is_like(second)
    if isinstance(first, Count) and isinstance(second, Count):
        return is_within(first, second)
    if (
        isinstance(first, HasLimits)
        and isinstance(second, HasLimits)
        and not (np.all(first.left == second.left) and np.all(first.right == second.right))
    ):
        return False
    return type(first) is type(second)


def _holds(wider: Equation | Constant, part: Equation, normalized: bool) -> bool:
    if isinstance(wider, Constant):
        return False
    if normalized:  # A constant in log σ only rescales the other parameters.
        return _spans(wider.extended(np.ones((len(part.columns), 1))), part.design)
    return _spans(wider, part.design)


def _within(small: Equation, large: Equation) -> bool:
    return _spans(large, small.design) and _spans(large, (small.offset - large.offset)[:, None])


def _spans(equation: Equation, columns: Array) -> bool:
    design = equation.design
    if is_implicit(columns):  # With irrational weights, a sum lacks whatever one of them does.
        columns = columns @ linalg.irrational_weights(columns.shape[1])[:, None]
    rest = columns - design @ linalg.solve(design.T @ design, design.T @ columns)
    return bool(
        (np.linalg.norm(rest, axis=0) <= _TOLERANCE * np.linalg.norm(columns, axis=0)).all()
    )
