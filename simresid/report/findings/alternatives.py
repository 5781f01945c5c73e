"""Other models that a finding offers beside its repair, since they assume less or tell more."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from simresid.data.auxiliary import limits_of
from simresid.errors import SimresidError
from simresid.estimation.specification import Specification
from simresid.models import counts, mean_models
from simresid.models.tobit import tobit
from simresid.repairs.code import code
from simresid.repairs.dependence import as_one, can_add_intercept, with_intercept
from simresid.repairs.state import SearchState
from simresid.report.findings.finding import Alternative, Finding

# The faults of a Tobit that a model of the mean cannot have
_OF_A_DISTRIBUTION = ("two_part", "distribution", "spread")
_OF_THE_MEAN = (
    "If only the effects on the mean matter, {} needs no distribution to be right. Diagnose that "
    "fit too, since its mean has another form."
)
_OF_GROUPS = (
    "A random intercept also says how much the groups differ, and is more precise. Unlike "
    "clusters, it changes the estimates, and it assumes that the groups' effects are unrelated "
    "to the regressors."
)


def with_alternatives(findings: Sequence[Finding], state: SearchState) -> tuple[Finding, ...]:
    """Give each alternative to the first finding that it answers, if it can be fitted."""
    offered = list(findings)
    for causes, offer in ((_OF_A_DISTRIBUTION, _mean_model), (("groups",), _random_intercept)):
        places = [j for j, f in enumerate(offered) if f.cause in causes and not f.alternative]
        with suppress(SimresidError):
            if places and (other := offer(state)):
                purpose, call = other
                if call.fit().nobs == state.fit.nobs:
                    alternative = Alternative(purpose, code(state, other=call))
                    offered[places[0]] = replace(offered[places[0]], alternative=alternative)
    return tuple(offered)


def _mean_model(state: SearchState) -> tuple[str, Specification] | None:
    """Return the Poisson model for a Tobit from 0 up, or the fractional logit for one up to 1."""
    call, sample = state.specification, state.view.sample
    if call.constructor is not tobit or call.mean is not None or "offset" in sample.auxiliary:
        return None
    left, right = limits_of(sample.rows, sample.auxiliary)
    if (left != 0).any():
        return None
    cluster = call.sampling.cluster
    call = call.changed(cluster=call.random_effect.random if cluster is None else cluster)
    call = call.changed(random=None, nodes=None, mundlak=False, cov_type=None)
    if (right == 1).all():
        other = call.passed_to(mean_models.fractional, mean_models.estimate)
        return _OF_THE_MEAN.format("a fractional logit"), other
    call = call if call.sampling.is_sandwich else call.changed(cov_type="robust")
    other = call.passed_to(counts.poisson, counts.estimate)
    return (_OF_THE_MEAN.format("a Poisson regression"), other) if np.isinf(right).all() else None


def _random_intercept(state: SearchState) -> tuple[str, Specification] | None:
    """Return a model of the mean with a random intercept, which is never its repair."""
    part = state.parts[0]
    if not (state.estimates_mean and can_add_intercept(part)):
        return None
    group = as_one(part.view.sample.rows, state.dependence.group)
    return _OF_GROUPS, state.specification.changed(**with_intercept(part, group))
