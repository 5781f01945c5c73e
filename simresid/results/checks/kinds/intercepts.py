"""Checks that random intercepts are normal, and unrelated to the regressors."""

from simresid.common.formatting import number
from simresid.data.design.group_means import informative_means
from simresid.diagnostics.moments import fixed
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import CheckKind, Failure, Moments, Words
from simresid.results.checks.kinds.mean import wrong_mean
from simresid.results.checks.sizes import SMALL_SHIFT


def _group_means(case: Examination) -> Moments:
    view = case.view
    means = view.mean.new_directions(informative_means(view.sample, view.mean.design)[1])
    reason = "No regressor has group means that the terms do not hold already."
    yield (), case.build.omitted(fixed(means)) if means.size else reason


def _mundlak_words(failure: Failure) -> Words:
    advice = "Add the groups' means of the regressors, with fit.refit(mundlak=True)."
    title = "The random intercept is related to the regressors"
    return wrong_mean(failure, failure.effect, title, advice)


MUNDLAK = CheckKind(
    "mundlak",
    90,
    "mean",
    "mundlak",
    moments=_group_means,
    words=_mundlak_words,
    picture="mundlak",
    on_request=True,
    fault="intercepts related to the regressors",
)


def _shape(case: Examination) -> Moments:
    varies = (intercepts := case.view.estimate.intercepts) and intercepts.spread
    yield (), case.build.intercept_normality() if varies else "sigma_group is 0."


def _shape_words(failure: Failure) -> Words:
    return Words(
        "The random intercepts are not normal",
        f"Their quantiles are typically about {number(failure.effect, 2)} standard deviations "
        "from the normal ones.",
        "Look for a missing variable that is constant within groups. The slopes of other terms "
        "suffer little; to confirm that, compare the effects with those of a fit with cluster= in "
        "the place of random=.",
        failure.effect < SMALL_SHIFT,
    )


INTERCEPT_NORMALITY = CheckKind(
    "intercept_normality",
    91,
    "other",
    "intercept_normality",
    moments=_shape,
    words=_shape_words,
    picture="intercepts",
    on_request=True,
    fault="intercepts that are not normal",
)
