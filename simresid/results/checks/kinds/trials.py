"""The check that so many events out of so many trials vary as binomial counts do."""

from scipy import special

from simresid.common.formatting import number
from simresid.diagnostics.trials import TrialCounts
from simresid.estimation.sampling.clusters import Clusters
from simresid.results.base.view import FitView
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import (
    NO_FREEDOM,
    CheckKind,
    CheckRow,
    Failure,
    RowsOfChecks,
    Words,
)
from simresid.results.checks.kinds.counts import DISPERSION
from simresid.results.checks.kinds.dependence import INFLATES
from simresid.results.checks.sizes import is_near_one


def has_trials(view: FitView) -> bool:
    """Say whether the outcome counts the events among some trials."""
    return "trials" in view.sample.auxiliary


def table_rows(view: FitView) -> Clusters:
    """Return the row of the table that each of the fit's successes and failures comes from."""
    return Clusters.of(view.sample.rows.positions)


def _rows(case: Examination) -> RowsOfChecks:
    if has_trials(case.view):
        yield (), _row(case.view)


def _row(view: FitView) -> CheckRow:
    counts, intercepts = TrialCounts.of(view.estimate, view.sample), view.estimate.intercepts
    if counts.trials.max() < 2:
        return CheckRow.not_applicable("No row has more than one trial.")
    if intercepts and intercepts.spread and intercepts.groups.count == counts.cases.sum():
        return CheckRow.not_applicable("The random intercept allows for it.")
    if (test := counts.dispersion()) is None:
        return CheckRow.not_applicable(NO_FREEDOM)
    note = f"Pearson's statistic is {test.pearson:,.0f} on {test.freedom:,.0f} degrees of freedom."
    # A cluster is a value of the row, so any clusters hold all of its trials.
    if is_allowed := bool(view.estimate.clusters):
        note += " The clusters hold whole rows, so the standard errors allow for it."
    return CheckRow(
        test.deviate**2,
        1,
        2 * float(special.ndtr(-abs(test.deviate))),
        effect=test.ratio,
        unit="variance over the binomial one",
        note=note,
        is_fault=not is_allowed,
    )


def title(ratio: float) -> str:
    """Name the fault by its side."""
    return f"The counts of events are {'over' if ratio > 1 else 'under'}dispersed"


def size(ratio: float, view: FitView) -> str:
    """Say how large the fault is, and what it does to the fit's standard errors."""
    text = (
        f"Their variance is about {number(ratio, 2)} times the binomial one"
        f"{', given the random intercept' * bool(view.estimate.intercepts)}, so the standard "
        f"errors are too {'small' if ratio > 1 else 'large'}."
    )
    robust = " Robust ones take each trial as independent, and do not allow for it."
    return text + robust * (view.estimate.cov_type == "robust")


def _words(failure: Failure) -> Words:
    view, ratio = failure.view, failure.effect
    if view.estimate.intercepts:
        advice = "Cluster the standard errors by the groups of the random intercept."
    elif ratio > 1 and view.estimate.sampling.sampling_weights is None:
        advice = "Number the rows, and give each a random intercept, with random=, or a cluster."
    else:
        advice = "Number the rows, and cluster the standard errors by them."
    if TrialCounts.of(view.estimate, view.sample).cases.max() > 1:
        advice = (
            "Repeat each row as often as its frequency, as with "
            f"data.loc[data.index.repeat(weights)], and leave out freq_weights. {advice}"
        )
    if ratio > 1:
        advice += INFLATES
    return Words(title(ratio), size(ratio, view), advice, is_near_one(ratio))


# In a model of counts, the kind of the same name takes its place.
TRIAL_DISPERSION = CheckKind(
    DISPERSION.name,
    DISPERSION.order,
    "dependence",
    DISPERSION.cause,
    rows=_rows,
    words=_words,
    picture="trials",
    share=0.05,
    fault="too much or too little variance",
)
