"""Seed-free tests of terms, and of moments, that the user names."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simresid.common import options, size_limits
from simresid.data.design.design import require_finite
from simresid.diagnostics import checks
from simresid.diagnostics.bootstrap import Plan
from simresid.diagnostics.moments import fixed
from simresid.diagnostics.user_moment import user_sums
from simresid.errors import NotApplicableError, OptionError
from simresid.estimation.sampling.reference import Reference
from simresid.numerics.arrays import Array
from simresid.results.base.view import FitView
from simresid.results.checks.running import SATURATED, pvalue_source, variance_source
from simresid.results.inference.bootstrap_options import BootstrapOptions
from simresid.results.inference.hypothesis_tests import HypothesisTest

MomentFunction = Callable[[Array, pd.DataFrame], Any]


def score_test(view: FitView, add: Any, resampling: BootstrapOptions) -> HypothesisTest:
    """Test that terms do not belong in the mean."""
    cases, plan = resampling.plan(view, False)
    test = omitted_test(cases, *cases.addition(add), plan)
    return replace(test, method=f"{test.method}; {variance_source(view)}")


def omitted_test(
    view: FitView, columns: Array, null: str, plan: Plan | None = None
) -> HypothesisTest:
    """Return the score test that some columns do not belong in the mean."""
    Reference(columns.shape[1], view.estimate.cluster_count)  # refuses too few clusters
    omitted = checks.EquationChecks(view.estimate, view.equation).omitted(
        fixed(columns), as_fitted=True
    )
    test = checks.run(view.estimate, [omitted], [], plan)
    if np.isnan(test.pvalue[0]):
        raise NotApplicableError(f"The test of {null} does not apply. {SATURATED}")
    statistic, df, pvalue = float(test.statistic[0]), int(test.df[0]), float(test.pvalue[0])
    return HypothesisTest(
        "Score test", null, statistic, df, pvalue, pvalue_source(view, test)["method"]
    )


def moment_test(view: FitView, function: MomentFunction, errors: Array | None) -> HypothesisTest:
    """Test a function of the errors: seed-free, or on drawn `errors` shaped (draw, row)."""
    if not callable(function):
        raise OptionError("Give a function h(e, data), such as lambda e, data: e * data['age'].")
    sample = view.sample
    data = sample.rows.table().drop(columns=list(sample.outcome_variables))

    def evaluate(values: Array) -> Array:
        result = _called(function, values, data, sample.outcome_variables)
        require_finite(result, ["The moment function"] * result.shape[1], sample.rows)
        size_limits.require_moments(*result.shape)
        return result

    sums = user_sums(view.estimate, view.equation, evaluate, errors)
    if not sums.df:
        raise NotApplicableError(
            "The moment test does not apply: the function is constant, or the fit already makes "
            "its sum zero."
        )
    statistic = float(sums.statistic)
    reference = Reference(int(sums.df), view.estimate.cluster_count)
    how = "seed-free" if errors is None else f"on {options.counted(len(errors), 'draw')}"
    null = view.in_equation("the mean that the model implies")
    return HypothesisTest(
        "Moment test", null, statistic, reference.df, reference.sf(statistic), how
    )


def _called(
    function: MomentFunction, errors: Array, data: pd.DataFrame, outcome: tuple[str, ...]
) -> Array:
    try:
        with np.errstate(all="ignore"):
            result = np.asarray(function(errors.copy(), data), dtype=float)
    except (KeyError, AttributeError) as error:
        if any(repr(name) in str(error) for name in outcome):
            raise OptionError(
                f"The moment function cannot use the outcome {options.listing(outcome)}. It sees "
                "the outcome only through the error e."
            ) from error
        raise
    if result.ndim not in (1, 2) or len(result) != len(data) or not result.size:
        raise OptionError(
            f"The moment function must return {len(data):,} values, or that many rows of several "
            f"moments, not an array of shape {result.shape}."
        )
    return result.reshape(len(data), -1)
