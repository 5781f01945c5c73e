"""Checks that the mean is right: its form, its curves, and the variables that it may lack."""

import math
from collections.abc import Mapping

from simresid.data.table.columns import is_factor
from simresid.data.table.names import quoted
from simresid.diagnostics.moments import fixed
from simresid.numerics import weighted
from simresid.results.base.regressors import twentieths
from simresid.results.checks.examination import Examination, named_candidates
from simresid.results.checks.interactions import own_terms
from simresid.results.checks.kind import (
    CheckId,
    CheckKind,
    CheckRow,
    Failure,
    Moments,
    SimulatedWords,
    Words,
)
from simresid.results.checks.kinds.shape import NORMALITY
from simresid.results.checks.sizes import SMALL_SHIFT, about

JUST_IDENTIFIED = "There are only as many instruments as endogenous regressors, so F = 0."
SHIFTED = "The residuals are typically shifted by {effect} standard deviations."


def wrong_mean(failure: Failure, shift: float, title: str, advice: str) -> Words:
    """Return the words for a mean that is typically off by this `shift`."""
    words = failure.view.words
    size = f"The {words.mean} is typically off by {about(shift)}{words.unit}."
    return Words(title, size, advice, shift < SMALL_SHIFT)


def missing_term(failure: Failure, title: str, advice: str) -> Words:
    """Return the words for a missing term, which a mean of the user's own cannot simply take."""
    if failure.specification.mean is not None:
        advice = "Change your mean function to allow for that. Terms are added only to a formula."
    first = min(failure.checks, key=lambda check: check.kind.order)
    return wrong_mean(failure, failure.rows[first].effect, title, advice)


def is_confounded(rows: Mapping[CheckId, CheckRow], equation: str) -> bool:
    """Say whether the checks of the form and of normality are one test, as after a probit."""
    form, shape = (
        rows.get(CheckId(kind, (), equation), CheckRow()) for kind in (FUNCTIONAL_FORM, NORMALITY)
    )
    return math.isclose(form.statistic, shape.statistic, rel_tol=1e-6)


def _form(case: Examination) -> Moments:
    yield (), case.build.functional_form()


def _form_words(failure: Failure) -> Words:
    title = "The index has the wrong functional form"
    if is_confounded(failure.rows, failure.checks[0].equation):
        title += f", or the errors are not {failure.errors}"
    advice = "Look for a missing square or interaction, or a regressor that belongs in logs."
    return wrong_mean(failure, failure.row(FUNCTIONAL_FORM).effect, title, advice)


FUNCTIONAL_FORM = CheckKind(
    "functional_form",
    10,
    "mean",
    "functional_form",
    moments=_form,
    words=_form_words,
    simulated=SimulatedWords(
        "The residuals curve with the prediction",
        SHIFTED,
        "Look for a missing curve or interaction, or try another link.",
    ),
    fault="a wrong functional form",
)


def _curves(case: Examination) -> Moments:
    for name, column in case.regressors.items():
        if not is_factor(column) and weighted.more_than(2, values := column.to_numpy()):
            yield (name,), case.build.nonlinearity(values, twentieths(case.view, name, column))


def _curve_words(failure: Failure) -> Words:
    name, code = failure.variables[0], quoted(failure.variables[0])
    title = f"The effect of {name} has another shape than the one fitted"
    advice = f"Add a square, I({code}**2), or replace its terms with a spline, ns({code}, df=4)."
    if len(own_terms(failure.view, name)) > 1:
        advice = f"It has several terms already. Replace them with a spline, ns({code}, df=4)."
    return missing_term(failure, title, advice)


NONLINEARITY = CheckKind(
    "nonlinearity",
    20,
    "mean",
    "curve",
    moments=_curves,
    words=_curve_words,
    picture="curve",
    simulated=SimulatedWords(
        "The effect of {names} has another shape",
        SHIFTED,
        "Give {names} a square, a log or a spline.",
    ),
    fault="a curve in {}",
)


def _instruments(case: Examination) -> Moments:
    if first_stage := case.view.estimate.first_stage_effect:
        spare = first_stage.overidentifying
        yield (), case.build.omitted(fixed(spare)) if spare.size else JUST_IDENTIFIED


def _instrument_words(failure: Failure) -> Words:
    advice = "At least one affects the outcome directly. Make it a regressor, or leave it out."
    return wrong_mean(failure, failure.effect, "The instruments disagree with each other", advice)


OVERIDENTIFICATION = CheckKind(
    "overidentification",
    80,
    "mean",
    "overidentification",
    moments=_instruments,
    words=_instrument_words,
    picture="overidentification",
    fault="instruments that disagree",
)


def _candidates(case: Examination) -> Moments:
    view = case.view
    for name, (_, columns) in named_candidates(view, case.add).items():
        if not columns.size and view.samples[0].unknown is not None:
            yield (name,), "It is not known in every row of this equation."
        elif not columns.size and view.estimate.regression.counterfactual:
            yield (name,), "It reads the outcome of this equation."
        elif (new := view.mean.new_directions(columns)).size:
            yield (name,), view.hidden_by_clusters(columns, new) or case.build.omitted(fixed(new))
        else:
            yield (name,), "It is in the model already, or is a combination of its terms."


def _omitted_words(failure: Failure) -> Words:
    advice = "Add it, unless it is itself a consequence of the outcome."
    return missing_term(failure, f"{failure.variables[0]} belongs in the model", advice)


OMITTED = CheckKind(
    "omitted",
    200,
    "mean",
    "omitted",
    moments=_candidates,
    words=_omitted_words,
    simulated=SimulatedWords(
        "The residuals move with {names}",
        SHIFTED,
        "Add {names} to the model. If it is measured after the outcome, it belongs neither there "
        "nor among the variables that are checked.",
    ),
    fault="an effect of {}",
)
# A fit passes these two by construction, so only outside simulations get them.
BIAS = CheckKind(
    "bias",
    1,
    "mean",
    "bias",
    simulated=SimulatedWords(
        "The predictions are too {level} on average",
        SHIFTED,
        "See that the model has an intercept, and that the simulations use its offset and scale.",
    ),
    fault="a bias in the predictions",
)
CALIBRATION_SLOPE = CheckKind(
    "calibration_slope",
    2,
    "mean",
    "calibration_slope",
    simulated=SimulatedWords(
        "The predictions vary too much or too little",
        SHIFTED,
        "A falling trend means overfitting: shrink the model, or recalibrate its predictions.",
    ),
    fault="predictions that vary too much or too little",
)
