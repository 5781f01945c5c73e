"""Tests that the first-stage residuals have no effect: ``λ = 0``."""

from dataclasses import replace

import numpy as np
import pandas as pd

from simresid.diagnostics.moments import Weighted, fixed, moment_sums
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.solving.starts import start_for
from simresid.estimation.two_step.control_function import ControlFunction
from simresid.likelihoods.residuals import Score
from simresid.numerics import linalg
from simresid.results.inference.hypothesis_tests import Discrepancy


def _restricted(function: ControlFunction) -> FittedRegression:
    """Fit the model that takes the regressors for exogenous."""
    (equation,), size = function.plain.regression.equations, function.size
    narrow = equation.leading(size)
    regression = replace(function.plain.regression, equations=(narrow,))
    sample = replace(function.problem.samples[0], design=function.data.sample.design)
    problem = replace(function.problem, regression=regression, samples=(sample,))
    theta = problem.solve(start_for(function.likelihood, narrow)).theta
    return replace(function.plain, regression=regression, theta=theta)


def exogeneity_tests(function: ControlFunction) -> pd.DataFrame:
    """Tabulate the four exogeneity tests of 2SCML. Under the null the first stage is ignorable."""
    plain, restricted, size = function.plain, _restricted(function), function.size
    added = np.arange(size, size + len(function.data.endogenous))
    block, inverse = np.ix_(added, added), plain.expected_covariance
    variance = (
        plain.covariance if plain.sampling.is_sandwich else plain.small_sample_factor * inverse
    )[block]
    discrepancy = Discrepancy("exogeneity", inverse[block], variance, plain.cluster_count)
    wald = discrepancy.quadratic("Wald", plain.theta[added])
    ratio = discrepancy.weighted("LR", max(0.0, 2 * (plain.loglike - restricted.loglike)))
    columns = plain.regression.designs[0][:, added]
    (score,) = moment_sums(restricted, [Weighted((Score(0),), fixed(columns))])
    by_score = float(score.statistic) / plain.small_sample_factor
    # With both covariances from one information matrix, the gap in γ is `slopes` times λ.
    transform, endogenous = plain.regression.transform, function.data.endogenous
    as_exogenous = (restricted.regression.transform @ restricted.theta)[endogenous]
    gap = (transform @ plain.theta)[endogenous] - as_exogenous
    slopes = transform[endogenous] @ inverse[:, added] @ linalg.inverse(inverse[block])
    hausman = discrepancy.quadratic("Hausman", np.linalg.solve(slopes, gap))
    rows = {
        "modified_wald": (wald.statistic, wald.pvalue),
        "conditional_lr": (ratio.statistic, ratio.pvalue),
        "conditional_score": (by_score, discrepancy.reference.sf(by_score)),
        "hausman": (hausman.statistic, hausman.pvalue),
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["statistic", "pvalue"])
    table.insert(1, "df", len(added))
    return table
