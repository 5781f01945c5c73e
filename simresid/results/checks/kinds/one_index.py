"""The check that one index decides both whether an outcome passes its limit, and by how much."""

from typing import cast

from simresid.likelihoods.residuals import Event
from simresid.likelihoods.single.tobit import Tobit
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import CheckKind, Failure, Moments, Words
from simresid.results.checks.sizes import SMALL_SHIFT, about

# With less variance than this, the number of censored rows is far from normal.
_LEAST_EVENT_VARIANCE = 3.0


def _moments(case: Examination) -> Moments:
    if case.view.estimate.total_variance(Event()) < _LEAST_EVENT_VARIANCE:
        yield (), "The model all but settles which rows are censored."
    else:
        yield (), case.build.one_index(lambda rows, at: cast(Tobit, rows).hurdle_weights(at))


def _words(failure: Failure) -> Words:
    return Words(
        f"What decides whether {failure.view.sample.outcome.name} is censored differs from what "
        "decides its size",
        "The index for being censored is typically off by "
        f"{about(failure.effect)}{failure.view.words.unit}.",
        "Repair any other fault first. Then give each an equation of its own. The nearest such "
        "model is sr.two_part, with one fixed limit and no instruments; otherwise fit a probit "
        "of whether a row is censored, and sr.truncated to the other rows.",
        failure.effect < SMALL_SHIFT,
    )


ONE_INDEX = CheckKind(
    "one_index",
    60,
    "other",
    "two_part",
    moments=_moments,
    words=_words,
    picture="two_part",
    on_request=True,
    fault="a separate equation of participation",
)
