"""Tests between two fits of the same data."""

import math
from dataclasses import replace

import numpy as np

from simresid.data import options
from simresid.data.options import counted
from simresid.errors import NotApplicableError, OptionError
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.random_effects.estimate import GroupedEstimate
from simresid.estimation.reference import Reference
from simresid.estimation.sampling import Products
from simresid.likelihoods.counts.count import ALPHA
from simresid.numerics import assembly, blocks, linalg
from simresid.numerics.arrays import Array
from simresid.results import nesting
from simresid.results.hypothesis_tests import Discrepancy, HypothesisTest
from simresid.results.view import View

_PENALTIES = {"none": "no correction", "aic": "Akaike's correction", "bic": "Schwarz's correction"}


def _require_comparable(first: View, second: View) -> None:
    for view in (first, second):
        view.estimate.require_interior()
        if view.estimate.first_stage_effect:
            raise NotApplicableError(
                "The log-likelihood of a fit with instruments includes a first stage that changes "
                "with the terms. Use wald_test, or exogeneity_tests."
            )
    nesting.require_same_data(first, second)
    if not first.estimate.sampling.has_same_design(second.estimate.sampling):
        raise OptionError(
            "Give both fits the same clusters and strata, or both a robust covariance, or neither."
        )


def _has_groups(view: View) -> bool:
    return isinstance(view.estimate, GroupedEstimate)


def _by_size(first: View, second: View) -> list[View]:
    return sorted([first, second], key=lambda view: len(view.estimate.theta))


def lr_test(first: View, second: View) -> HypothesisTest:
    """Test the smaller of two nested models against the larger."""
    _require_comparable(first, second)
    small, large = _by_size(first, second)
    df, gain = (
        len(large.estimate.theta) - len(small.estimate.theta),
        large.estimate.loglike - small.estimate.loglike,
    )
    if reason := nesting.why_not_nested(small, large) if df else "they have as many parameters":
        raise NotApplicableError(f"The fits are not nested: {reason}. Use vuong_test.")
    if gain < -1e-6:
        raise NotApplicableError(
            "The larger model has the lower log-likelihood, so its estimates are not at its "
            "highest peak. Start it from those of the smaller."
        )
    statistic, null = max(0.0, 2 * gain), f"the smaller model, with {counted(df, 'restriction')}"
    edge = _boundary(small, large)
    if large.estimate.sampling.is_sandwich:
        weights = lr_weights(small.estimate, large.estimate, df)
        test = Discrepancy(
            null, np.eye(df), np.diag(weights), large.estimate.cluster_count
        ).weighted("LR", statistic)
        return replace(test, method=test.method + "; conservative at the boundary" * bool(edge))
    pvalue, method = Reference(df).sf(statistic), "chi-squared"
    if edge:
        pvalue = (pvalue + (Reference(df - 1).sf(statistic) if df > 1 else 0.0)) / 2
        method = f"a mixture of chi-squared, since {edge} is at the boundary"
    return HypothesisTest("LR test", null, statistic, df, pvalue, method)


def _boundary(small: View, large: View) -> str:
    """Name what puts the smaller model at the boundary of the larger, if anything does."""
    if _has_groups(large) and not _has_groups(small):
        return "sigma_group = 0"
    if ALPHA in large.model.ancillary and ALPHA not in small.model.ancillary:
        return "alpha = 0"
    is_limit = small.model.distribution.is_normal and large.model.distribution.normal_at_boundary
    return "the normal" * is_limit


def lr_weights(small: FittedRegression, large: FittedRegression, count: int) -> Array:
    """Return the weights of the χ² variables in the LR statistic, after Vuong (1989).

    It is the difference of two quadratic forms, each in the scores of one fit.
    """

    def products(rows: slice) -> Products:
        parts = large.part(rows), small.part(rows)
        return parts[0].sampling.products(assembly.join_columns([part.scores for part in parts]))

    variance = large.sampling.variance(blocks.total(products, len(large.weights)))
    forms = linalg.inverse(large.observed_information), -linalg.inverse(small.observed_information)
    values = linalg.largest_eigenvalues(assembly.block_diagonal(*forms), variance, count)
    return np.asarray(np.maximum(values, 1e-6 * values[-1]))


def vuong_test(first: View, second: View, correction: str) -> HypothesisTest:
    """Test that two models are equally close to the truth. Above zero, the first is ahead."""
    options.choice("correction", correction, _PENALTIES)
    _require_comparable(first, second)
    if nesting.why_not_nested(*_by_size(first, second)) is None:
        raise NotApplicableError(
            "The fits are nested, where Vuong's statistic is not normal. Use lr_test."
        )
    one, other, sampling = first.estimate, second.estimate, first.estimate.sampling
    if not sampling.clusters and (_has_groups(first) or _has_groups(second)):
        raise NotApplicableError(
            "With a random intercept the unit of Vuong's test is the group. Give both fits its "
            "column as cluster=."
        )
    gaps = row_loglike(one) - row_loglike(other)
    total = float(sampling.weights @ gaps)
    variance = float(sampling.outer_product((gaps - total / sampling.nobs)[:, None])[0, 0])
    if variance < 1e-10:
        raise NotApplicableError(
            "The fits give every row the same likelihood, so no test tells them apart."
        )
    penalty = {"none": 0.0, "aic": 1.0, "bic": math.log(sampling.nobs) / 2}[correction]
    statistic = (total - penalty * (len(one.theta) - len(other.theta))) / math.sqrt(variance)
    pvalue = Reference(1, sampling.cluster_count).sf(statistic**2)
    ahead = "this" if statistic > 0 else "the other"
    method = f"two-sided, {_PENALTIES[correction]}; {ahead} fit is ahead"
    return HypothesisTest(
        "Vuong test", "equal closeness to the truth", statistic, 1, pvalue, method
    )


def row_loglike(estimate: FittedRegression) -> Array:
    """Return each row's term of the log-likelihood."""
    return np.concatenate(estimate.each(lambda part, _: part.model.derivatives(part.at).loglike))
