"""The checks of the dispersion and the zeros of counts, and their words for spread and shape."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import special

from simresid.common.formatting import number
from simresid.data.table.names import quoted
from simresid.diagnostics import counts
from simresid.likelihoods.counts.response import HasCounts, count_response
from simresid.likelihoods.residuals import Event
from simresid.numerics import normal
from simresid.results.base.view import FitView
from simresid.results.checks.examination import Examination
from simresid.results.checks.kind import (
    CheckKind,
    CheckRow,
    Failure,
    Moments,
    RowsOfChecks,
    SimulatedWords,
    Words,
)
from simresid.results.checks.kinds.shape import NORMALITY
from simresid.results.checks.kinds.spread import HETEROSCEDASTICITY
from simresid.results.checks.sizes import MOST_RATIO, SMALL_RATIO, SMALL_SHIFT, about, is_near_one

_ROBUST = (
    "Use cov_type='robust'. If the mean is right, the coefficients of a Poisson fit stay "
    "consistent."
)
_TRUNCATED = "A truncated count model is biased by a wrong distribution, so mind the estimates."
# With less variance than this, the number of zeros is far from normal.
_LEAST_VARIANCE, _PROBED = 3.0, 2_000


def _has_few_zeros(view: FitView) -> bool:
    estimate = view.estimate
    least = _LEAST_VARIANCE * estimate.sampling.design_effect
    # In a large sample the first rows mostly settle it.
    parts = (estimate.part(rows) for rows in (slice(_PROBED), slice(None)))
    return all(part.total_variance(Event()) < least for part in parts)


def only_the_mean(view: FitView) -> str:
    """Offer the Poisson fit that needs no distribution, with clusters for any random intercept."""
    option = "cluster= in the place of random=" if view.estimate.intercepts else "cov_type='robust'"
    return (
        f"If the mean is all that matters, use sr.poisson with {option}, which needs no "
        "distribution to be right."
    )


def _advice(failure: Failure, model: str) -> str:
    """Advise another `model`. After Poisson that is only an alternative to robust errors."""
    if failure.view.traits.estimates_mean:
        alternative = f" For the probabilities of single counts: {model[:1].lower()}{model[1:]}"
        return _ROBUST + alternative * bool(model)
    if count_response(failure.view.traits).family.smallest:
        return f"{model} {_TRUNCATED}".strip()
    return f"{model} {only_the_mean(failure.view)}".strip()


def _dispersion(case: Examination) -> Moments:
    yield (), counts.dispersion(case.view.estimate, count_response(case.view.traits))


def _dispersion_words(failure: Failure) -> Words:
    effect = failure.effect
    if failure.view.traits.response.has_free_spread:
        return Words(
            f"The variance grows {'faster' if effect > 2 else 'more slowly'} with the mean than "
            "the model allows",
            f"Its excess over the mean goes with about the power {number(effect, 2)} of the mean, "
            "and not with its square.",
            _advice(failure, "Let alpha vary with the regressors, with spread=."),
        )
    return Words(
        f"The counts are {'over' if effect > 1 else 'under'}dispersed",
        f"Their variance is about {number(effect, 2)} times the fitted one, so the standard errors "
        f"are too {'small' if effect > 1 else 'large'}.",
        _advice(failure, "Fit a negative binomial model." * (effect > 1)),
        is_near_one(effect),
    )


DISPERSION = CheckKind(
    "dispersion",
    50,
    "spread",
    "dispersion",
    moments=_dispersion,
    words=_dispersion_words,
    simulated=SimulatedWords(
        "The outcomes vary {more} than the model allows",
        "Their squared errors are {effect} times those of the simulations.",
        "Use a distribution with a free dispersion, such as the negative binomial for counts, or "
        "look for a missing variable.",
        "pooled_distribution",
        is_ratio=True,
    ),
    picture="rootogram",
    on_request=True,
    fault="too much or too little variance",
)


def _zeros(case: Examination) -> Moments:
    if not _has_few_zeros(case.view):
        yield (), counts.zeros(case.view.estimate)


def _rare_zeros(case: Examination) -> RowsOfChecks:
    """Test few zeros by the Poisson limit of their number, adjusted by Bonferroni's rule."""
    if not _has_few_zeros(case.view):
        return
    estimate = case.view.estimate
    expected = max(counts.expected_zeros(estimate), 1e-300)
    observed = float(estimate.weights @ (cast(HasCounts, estimate.likelihood).y == 0))
    if expected > 2 * _LEAST_VARIANCE or estimate.sampling.sampling_weights is not None:
        yield (), CheckRow.not_applicable("The model all but settles which counts are zero.")
        return
    above = special.gammainc(observed, expected) if observed else 1.0
    pvalue = min(1.0, 2 * float(min(above, special.gammaincc(observed + 1, expected))))
    statistic = float(normal.quantile(np.maximum(pvalue / 2, 1e-300)) ** 2)
    # The family has the check of outliers too, and this one.
    pvalues = pvalue, min(1.0, (case.family_size + 2) * pvalue)
    note = f"There are {observed:,.0f} zeros, where {expected:.2g} are expected."
    yield (), CheckRow(statistic, 1, *pvalues, observed / expected, counts.ZERO_RATIO, note)


def _zero_words(failure: Failure) -> Words:
    ratio, clusters = failure.effect, ", with cluster=" * bool(failure.view.estimate.intercepts)
    return Words(
        f"There are {'more' if ratio > 1 else 'fewer'} zeros than the model allows",
        failure.row(ZEROS).note or f"There are {number(ratio, 3)} times as many as it expects.",
        _advice(
            failure,
            f"Rule out a wrong dispersion, then fit a hurdle model by sr.two_part{clusters}.",
        ),
        is_near_one(ratio),
    )


ZEROS = CheckKind(
    "zeros",
    51,
    "shape",
    "zeros",
    moments=_zeros,
    rows=_rare_zeros,
    words=_zero_words,
    simulated=SimulatedWords(
        "There are {many} zeros than the model allows",
        "There are {zeros}, and the model expects {expected}.",
        "Rule out a wrong dispersion first. Then give the zeros an equation, as a hurdle does.",
        "pooled_zeros",
        is_ratio=True,
    ),
    picture="rootogram",
    on_request=True,
    fault="too many or too few zeros",
)


def _shape_words(failure: Failure) -> Words:
    gap = failure.row(NORMALITY).effect
    return Words(
        f"The counts are not {count_response(failure.view.traits).family.name}",
        f"The quantiles of their residuals are typically {about(gap)} from the normal ones.",
        _advice(failure, "See in the rootogram which counts are too frequent."),
        gap < SMALL_SHIFT,
    )


def _spread_words(failure: Failure) -> Words:
    variables = failure.variables
    terms = f"spread={' + '.join(map(quoted, variables))!r}" if variables else "spread="
    return Words(
        f"The dispersion varies with {', '.join(variables) or 'the regressors'}",
        "Over the usual range, the spread of the residuals varies by a factor of "
        f"{about(failure.effect, MOST_RATIO, 3)}.",
        _advice(failure, f"Fit a negative binomial model with {terms}."),
        failure.effect < SMALL_RATIO,
    )


COUNT_SHAPE = replace(NORMALITY, words=_shape_words, picture="rootogram", on_request=True)
COUNT_SPREAD = replace(HETEROSCEDASTICITY, words=_spread_words, on_request=True)
