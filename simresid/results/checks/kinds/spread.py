"""The check that the errors have the same spread in all rows."""

import pandas as pd

from simresid.common import size_limits
from simresid.data.formulas.encoding import is_large
from simresid.data.table.columns import is_factor
from simresid.data.table.names import quoted
from simresid.diagnostics.checks import EquationChecks, MomentCheck
from simresid.numerics import weighted
from simresid.results.base.view import IN_ONE_CLUSTER, FitView
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import CheckKind, Failure, Moments, SimulatedWords, Words
from simresid.results.checks.sizes import MOST_RATIO, SMALL_RATIO, about
from simresid.results.inference import hypotheses

_CONSISTENT = "If the mean is right, the coefficients stay consistent"


def _moments(case: Examination) -> Moments:
    view, estimate = case.view, case.view.estimate
    if estimate.clusters and estimate.confined.concern(estimate.regression.blocks[view.equation]):
        yield (), IN_ONE_CLUSTER
    else:
        yield (), case.build.heteroscedasticity(None) or "No regressor varies."
    for name, column in case.regressors.items():
        yield (name,), _spread_by(view, case.build, column)


def _spread_by(view: FitView, build: EquationChecks, column: pd.Series) -> MomentCheck | str:
    if _confines(view, column):
        return IN_ONE_CLUSTER
    levels = len(column.cat.categories) if is_factor(column) else 0
    if levels > size_limits.MAX_LEVELS:
        return f"It would compare over {size_limits.MAX_LEVELS:,} levels."
    if view.mean.has_crossed_effects and is_large(levels, len(column)):
        return "It would compare the levels of one of several large factors."
    return build.heteroscedasticity(hypotheses.as_columns(column)) or "It does not vary."


def _confines(view: FitView, column: pd.Series) -> bool:
    """Say whether a level of a factor or a dummy lies in a single cluster."""
    sampling = view.estimate.sampling
    if not sampling.clusters or (
        not is_factor(column) and weighted.more_than(2, column.to_numpy())
    ):
        return False
    return bool(sampling.confining(pd.factorize(column)[0]).any())


def _words(failure: Failure) -> Words:
    variables, sample = failure.variables, failure.view.sample
    present = sample.auxiliary["spread"].text if sample.spread else None
    terms = " + ".join(filter(None, [present, *map(quoted, variables)]))
    remedy = (
        f"model it, with fit.refit(spread={terms!r})" if variables else "model it, with spread="
    )
    if nearest := failure.nearest_flexible:
        remedy = f"model it. This model takes no spread; {nearest}"
    advice = (
        "Unequal spread biases these estimates, and robust standard errors do not repair that. "
        f"Rule out a wrong mean first; then {remedy}."
    )
    if failure.view.traits.estimates_mean:
        advice = f"{_CONSISTENT}. Use robust (sandwich) standard errors.{failure.on_own_units}"
        advice += " Model the spread if you want more precision." * (not nearest)
    names, beyond = variables or ("the regressors",), ", beyond what is modelled" * bool(present)
    return Words(
        f"The spread of the errors varies with {', '.join(names)}{beyond}",
        f"Over the usual range of {names[0]}, their standard deviation varies by a factor of "
        f"{about(failure.effect, MOST_RATIO, 3)}.",
        advice,
        failure.effect < SMALL_RATIO,
    )


HETEROSCEDASTICITY = CheckKind(
    "heteroscedasticity",
    30,
    "spread",
    "spread",
    moments=_moments,
    words=_words,
    simulated=SimulatedWords(
        "The spread of the residuals varies with {names}",
        "Over the usual range it varies by a factor of about {effect}.",
        "Let the model's variance or dispersion depend on {names}.",
        "pooled_spread",
        is_ratio=True,
    ),
    picture="spread",
    joins_variables=True,
    fault="heteroscedasticity[ in {}]",
)
