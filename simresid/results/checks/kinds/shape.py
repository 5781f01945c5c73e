"""Checks of the distribution of the errors: their skewness, their tails and their outliers."""

from collections.abc import Callable
from functools import partial
from itertools import combinations, permutations

from simresid.common.formatting import number
from simresid.diagnostics.checks import EquationChecks, MomentCheck, joint_normality
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import CheckKind, Failure, Moments, SimulatedWords, Words
from simresid.results.checks.sizes import MOST_SHIFT, SMALL_SHIFT, about
from simresid.results.checks.standing_out import values_of

_CHI2_AT_1_PERCENT = 6.63
# One step from the fit gives a skewness or a kurtosis only up to about this value.
_MOST_SHAPE = 1.0


def _of_builder(method: Callable[[EquationChecks], MomentCheck], case: Examination) -> Moments:
    yield (), method(case.build)


def _advice(failure: Failure, has_heavy_tails: bool) -> str:
    if failure.view.traits.estimates_mean:
        return (
            "If nothing else is wrong, the coefficients and their standard errors stay valid. For "
            f"sigma, trust only robust (sandwich) standard errors.{failure.on_own_units}"
        )
    view, errors, ending = failure.view, failure.errors, ""
    # Categories and signs stay the same under any transformation.
    remedies = ["a transformation of the outcome"] * (
        not view.likelihood.is_hidden(view.equation).all()
    )
    others = ["t"] * has_heavy_tails + ["sinh_arcsinh"]
    if nearest := failure.nearest_flexible:
        ending = f" This model takes no other distribution; {nearest}."
    elif other := next((name for name in others if name != errors.replace("-", "_")), None):
        remedies.insert(0, f"fit.refit(distribution={other!r})")
    look = f"Try {', or '.join(remedies)}, and look" if remedies else "Look"
    return (
        f"These estimates rely on {errors} errors. {look} for outliers or a missing group.{ending}"
    )


def _words(failure: Failure) -> Words:
    both, skewness, kurtosis = map(failure.row, (NORMALITY, SKEWNESS, KURTOSIS))
    errors, failed = failure.errors, [check.kind for check in failure.checks]
    beside = "" if errors == "normal" else f", compared with {errors} ones"
    faults = {
        SKEWNESS: f"are skewed to the {'right' if skewness.effect > 0 else 'left'}",
        KURTOSIS: f"have {'heavier' if kurtosis.effect > 0 else 'lighter'} tails"
        + " than normal" * (not beside),
    }
    # Where a tail is hidden each mimics the other, so one is named only if the other is not enough.
    enough = max(_CHI2_AT_1_PERCENT, both.statistic / 4)
    named = [
        kind
        for kind, other in permutations(faults)
        if kind in failed and both.statistic - failure.row(other).statistic > enough
    ]
    size = (
        f"Their quantiles are typically {about(both.effect)} standard deviations from the "
        f"{errors} ones."
    )
    if named and max(abs(skewness.effect), abs(kurtosis.effect)) <= _MOST_SHAPE:
        sizes = (f"{row.unit} is about {number(row.effect, 2)}" for row in map(failure.row, named))
        size += f" {'As normal scores, their' if beside else 'Their'} {' and '.join(sizes)}."
    fault = " and ".join(faults[kind] for kind in named)
    return Words(
        f"The errors {fault + beside if fault else f'are not {errors}'}",
        size,
        _advice(failure, named == [KURTOSIS] and kurtosis.effect > 0),
        both.effect < SMALL_SHIFT,
    )


NORMALITY = CheckKind(
    "normality",
    40,
    "shape",
    "distribution",
    moments=partial(_of_builder, EquationChecks.normality),
    words=_words,
    simulated=SimulatedWords(
        "The outcomes have another distribution",
        "The residuals' quantiles are typically {effect} from the normal ones.",
        "See in the chart where it differs, and try a skewed or a heavy-tailed distribution.",
        "pooled_distribution",
    ),
    picture="worm",
    fault="a wrong distribution",
)
SKEWNESS, KURTOSIS = (
    CheckKind(
        method.__name__,
        order,
        "shape",
        "distribution",
        partial(_of_builder, method),
        reported_with="normality",
    )
    for order, method in ((41, EquationChecks.skewness), (42, EquationChecks.kurtosis))
)


def _outlier_words(failure: Failure) -> Words:
    row, view = failure.row(OUTLIERS), failure.view
    values = values_of(view, view.estimate.sampled_tail(view.equation).argmin(0, keepdims=True))
    return Words(
        "Some outcome is too far out for the model",
        f"{row.note} It is as improbable as a normal error of {number(row.statistic, 2)} standard "
        f"deviations. {values}",
        "Look for an error in that row, and refit without it to see what changes.",
    )


# It is the least tail probability and no moment, so the main family computes it itself.
OUTLIERS = CheckKind(
    "outliers",
    100,
    "shape",
    "outlier",
    words=_outlier_words,
    simulated=SimulatedWords(
        "{row} is far from its prediction",
        "It is {effect} standard deviations away.",
        "See whether it is an error in the data, and whether the estimates change without it.",
        "pooled_outlier",
    ),
    picture="outlier",
    fault="outliers",
)


def _joint(case: Examination) -> Moments:
    if len(case.view.equations) > 1 and case.view.traits.has_joint_errors:
        yield (), joint_normality(case.view.nobs, list(combinations(case.view.equations, 2)))


def _joint_words(failure: Failure) -> Words:
    return Words(
        f"The {'two ' * (len(failure.view.samples) == 2)}errors are not jointly normal",
        "The fitted probabilities of the outcomes are typically off by "
        f"{about(failure.effect, 100 * MOST_SHIFT)}%.",
        "Repair any fault of a single equation first. If none is found, the errors may depend on "
        "each other in another way than by a correlation, and rho is not to be trusted.",
        failure.effect < 100 * SMALL_SHIFT,
    )


JOINT_NORMALITY = CheckKind(
    "normality",
    120,
    "shape",
    "distribution",
    moments=_joint,
    words=_joint_words,
    picture="joint",
    is_joint=True,
    fault="errors that are not jointly normal",
)
