"""Tests between two fits of the same data."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from simresid.common import options
from simresid.errors import NotApplicableError, OptionError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.sampling.reference import Reference
from simresid.estimation.sampling.survey_design import Products
from simresid.likelihoods.counts.count import ALPHA
from simresid.numerics import assembly, blocks, linalg
from simresid.numerics.arrays import Array
from simresid.results.base.view import FitView
from simresid.results.inference import nesting
from simresid.results.inference.hypothesis_tests import Discrepancy, HypothesisTest

_PENALTIES = {"none": "no correction", "aic": "Akaike's correction", "bic": "Schwarz's correction"}
WITH_FIRST_STAGE = (
    "The log-likelihood of a fit with instruments includes a first stage that changes with the "
    "terms. Use wald_test, or exogeneity_tests."
)
ONLY_A_MEAN = (
    "A model of the mean alone has no likelihood to compare. To test terms, use wald_test or "
    "score_test."
)


def _require_comparable(first: FitView, second: FitView, rescaled: bool = False) -> Array | None:
    """Refuse fits that cannot be compared. Return any log Jacobian between their outcomes."""
    for view in (first, second):
        view.estimate.require_interior()
        if view.estimate.first_stage_effect:
            raise NotApplicableError(WITH_FIRST_STAGE)
        if not view.traits.has_distribution:
            raise NotApplicableError(ONLY_A_MEAN)
    jacobian = nesting.require_same_data(first, second, rescaled)
    if not first.estimate.sampling.has_same_design(second.estimate.sampling):
        raise OptionError(
            "Give both fits the same clusters and strata, or both a robust covariance, or neither."
        )
    return jacobian


def _by_size(first: FitView, second: FitView) -> list[FitView]:
    return sorted([first, second], key=lambda view: view.estimate.parameter_count)


def lr_test(first: FitView, second: FitView) -> HypothesisTest:
    """Test the smaller of two nested models against the larger."""
    _require_comparable(first, second)
    small, large = _by_size(first, second)
    df = large.estimate.parameter_count - small.estimate.parameter_count
    gain = large.estimate.loglike - small.estimate.loglike
    if reason := nesting.why_not_nested(small, large) if df else "they have as many parameters":
        raise NotApplicableError(f"The fits are not nested: {reason}. Use vuong_test.")
    if gain < -1e-6:
        raise NotApplicableError(
            "The larger model has the lower log-likelihood, so its estimates are not at its "
            "highest peak. Start it from those of the smaller."
        )
    statistic = max(0.0, 2 * gain)
    null = f"the smaller model, with {options.counted(df, 'restriction')}"
    edge = _boundary(small, large)
    if large.estimate.sampling.is_sandwich:
        weights = (
            lr_weights(small.estimate, large.estimate, df) * large.estimate.small_sample_factor
        )
        test = Discrepancy(
            null, np.eye(df), np.diag(weights), large.estimate.cluster_count
        ).weighted("LR", statistic)
        return replace(test, method=test.method + "; conservative at the boundary" * bool(edge))
    pvalue, method = Reference(df).sf(statistic), "chi-squared"
    if (exact := _by_least_squares(small.estimate, large.estimate, statistic, df)) is not None:
        pvalue, method = exact, "with the degrees of freedom of least squares"
    if edge:
        pvalue = (pvalue + (Reference(df - 1).sf(statistic) if df > 1 else 0.0)) / 2
        method = f"a mixture of chi-squared, since {edge} is at the boundary"
    return HypothesisTest("LR test", null, statistic, df, pvalue, method)


def ratio_pvalue(large: FittedRegression, statistic: float, df: int) -> float:
    """Return the p-value of the LR statistic of some restrictions on the coefficients."""
    if large.least_squares and len(large.theta) == large.least_squares.size + 1:
        return large.least_squares.ratio_pvalue(statistic, df)
    return Reference(df).sf(statistic)


def _by_least_squares(
    small: FittedRegression, large: FittedRegression, statistic: float, df: int
) -> float | None:
    """Return the p-value where least squares has a share in the statistic, and otherwise None.

    That share has the F test's p-value. Beside another, it counts as the χ² value with that one.
    """
    inner, outer = small.least_squares, large.least_squares
    if not (inner and outer) or not (count := outer.size - inner.size):
        return None
    if large.regression.varying:  # Nothing is exact here, but the factor is the same.
        return Reference(df).sf(statistic / outer.variance_ratio)
    if len(large.regression.equations) == 1:
        return outer.ratio_pvalue(statistic, df)
    share = min(max(2 * outer.nobs * math.log(small.scale(0) / large.scale(0)), 0.0), statistic)
    equivalent = special.chdtri(count, max(outer.ratio_pvalue(share, count), 1e-300))
    return Reference(df).sf(statistic - share + equivalent)


def _boundary(small: FitView, large: FitView) -> str:
    """Name what puts the smaller model at the boundary of the larger, if anything does."""
    if large.estimate.intercepts and not small.estimate.intercepts:
        return "sigma_group = 0"
    inner, outer = (
        ALPHA in view.likelihood.ancillary or nesting.has_infinite_alpha(view)
        for view in (small, large)
    )
    if outer and not inner:
        return "alpha = 0"
    is_limit = (
        small.likelihood.distribution.is_normal and large.likelihood.distribution.normal_at_boundary
    )
    return "the normal" * is_limit


def lr_weights(small: FittedRegression, large: FittedRegression, count: int) -> Array:
    """Return the weights of the χ² variables in the LR statistic, after Vuong (1989).

    It is the difference of two quadratic forms, each in the scores of one fit.
    """

    def products(rows: slice) -> Products:
        parts = large.part(rows), small.part(rows)
        return parts[0].sampling.products(assembly.join_columns([part.scores for part in parts]))

    sampling = large.sampling
    if sampling.clusters and not sampling.second and sampling.has_same_design(small.sampling):
        # Such a variance needs only the clusters' totals, which each fit has already.
        totals = assembly.join_columns([fit.score_products.totals[0] for fit in (large, small)])
        variance = sampling.variance(replace(large.score_products, totals=(totals,)))
    else:
        variance = sampling.variance(blocks.total(products, len(large.weights)))
    forms = linalg.inverse(large.observed_information), -linalg.inverse(small.observed_information)
    values = linalg.largest_eigenvalues(forms, variance, count)
    return np.asarray(np.maximum(values, 1e-6 * values[-1]))


def vuong_test(first: FitView, second: FitView, correction: str) -> HypothesisTest:
    """Test that two models are equally close to the truth. Above zero, the first is ahead."""
    options.choice("correction", correction, _PENALTIES)
    jacobian = _require_comparable(first, second, rescaled=True)
    may_nest = jacobian is None or nesting.differ_in_units(first, second, jacobian)
    small, large = _by_size(first, second)
    if may_nest and nesting.why_not_nested(small, large, jacobian is not None) is None:
        how = "Use lr_test." if jacobian is None else "Give them one outcome, and use lr_test."
        raise NotApplicableError(
            f"The fits are nested, where Vuong's statistic is not normal. {how}"
        )
    one, other, sampling = first.estimate, second.estimate, first.estimate.sampling
    if not sampling.clusters and (one.intercepts or other.intercepts):
        raise NotApplicableError(
            "With a random intercept the unit of Vuong's test is the group. Give both fits its "
            "column as cluster=."
        )
    gaps = row_loglike(one) - row_loglike(other) - (0.0 if jacobian is None else jacobian)
    total = float(sampling.weights @ gaps)
    variance = float(sampling.outer_product((gaps - total / sampling.nobs)[:, None])[0, 0])
    if variance < 1e-10:
        raise NotApplicableError(
            "The fits give every row the same likelihood, so no test tells them apart."
        )
    penalty = {"none": 0.0, "aic": 1.0, "bic": math.log(sampling.nobs) / 2}[correction]
    lead = total - penalty * (one.parameter_count - other.parameter_count)
    statistic = lead / math.sqrt(variance)
    pvalue = Reference(1, sampling.cluster_count).sf(statistic**2)
    ahead = "this" if statistic > 0 else "the other"
    method = f"two-sided, {_PENALTIES[correction]}; {ahead} fit is ahead"
    method += "; with the Jacobian between the outcomes" * (jacobian is not None)
    return HypothesisTest(
        "Vuong test", "equal closeness to the truth", statistic, 1, pvalue, method
    )


def row_loglike(estimate: FittedRegression) -> Array:
    """Return each row's term of the log-likelihood."""
    return np.concatenate(
        estimate.each(lambda part, _: part.likelihood.derivatives(part.at).loglike)
    )
