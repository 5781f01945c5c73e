"""The errors of a likelihood that does not name its distribution, and is sampled from with one."""

from dataclasses import replace

import numpy as np

from simresid.distributions import registry
from simresid.distributions.base import Distribution
from simresid.errors import warn
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.problem import Problem
from simresid.likelihoods.user_models import completed, declares
from simresid.numerics import normal

_NODES, _ROWS = 1_000, 64
# A score whose mean is this share of its standard deviation is not that of the sampled model.
_TOLERANCE = 0.015


def with_checked_errors(
    problem: Problem, estimate: FittedRegression
) -> tuple[Problem, FittedRegression]:
    """Make sure that fresh samples come from the model, which by default are given normal errors.

    If the model's scores do not have mean zero under those, use the distribution under which they
    do, or else make no samples. A warning says which.
    """
    likelihood = estimate.likelihood
    if len(problem.samples) > 1 or not likelihood.traits().knows_outcomes:
        return problem, estimate
    if any(declares(likelihood, name) for name in ("distribution", "latent_values")):
        return problem, estimate
    part = estimate.take(np.linspace(0, len(estimate.weights) - 1, _ROWS).astype(np.intp))
    if _bias(part, likelihood.distribution) < _TOLERANCE:
        return problem, estimate
    others = [kind() for kind in registry.available().values() if not kind.shapes]
    best = min(others, key=lambda distribution: _bias(part, distribution))
    if _bias(part, best) < _TOLERANCE:
        likelihood = completed(likelihood, distribution=best)
        action = f"It is given {best.adjective} ones"
    else:
        likelihood = completed(likelihood, knows_outcomes=False)
        action = "It gets no bootstrap or lineup"
    note = (
        f"The likelihood of {likelihood.name} does not have normal errors. {action}. Give it a "
        "distribution attribute that says what they are."
    )
    warn(note)
    regression = replace(problem.regression, likelihood=likelihood)
    problem = replace(problem, regression=regression).noting(note)
    return problem, replace(estimate, regression=regression)


def _bias(part: FittedRegression, distribution: Distribution) -> float:
    """Return the mean score over its standard deviation, under errors of this distribution."""
    at = part.at
    errors = distribution.from_normal(normal.quantile((np.arange(_NODES) + 0.5) / _NODES))
    samples = part.likelihood.observe(at, (at.index[0] + at.scale[0] * errors[:, None])[None])
    with np.errstate(all="ignore"):
        scores = np.array(samples.derivatives(at).scores)
        shares = (scores.mean(axis=1) ** 2).sum(axis=1) / (scores**2).mean(axis=1).sum(axis=1)
        return float(np.sqrt(shares).max())
