"""One equation of a system as a linear regression, which gives it the checks and the charts."""

from collections.abc import Sequence

import numpy as np

from simresid.data.equation_data import EquationData
from simresid.diagnostics.covariance_structure import structure_test
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.design.parameters import JOINT, Parameters
from simresid.estimation.design.regression import Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.quasi_ml.system import State
from simresid.estimation.sampling.reference import Reference
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.likelihoods.single.linear import Linear
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.results.base.view import FitView
from simresid.results.checks.kind import CheckId, CheckRow
from simresid.results.checks.kinds.links import COVARIANCE
from simresid.results.checks.table import CheckTable, adjusted


def equation_view(
    state: State, number: int, sample: EquationData, design: Array, sampling: SurveyDesign
) -> FitView:
    """Return an equation's fitted mean and residuals, with a `design` of full rank as its terms.

    Every check and band is made net of that design, so it holds however the system was estimated.
    A spread that is modelled is divided out.
    """
    spread, weights = np.sqrt(state.covariance[:, number, number]), sampling.weights
    scaling = np.sqrt(np.average(np.broadcast_to(spread**2, len(design)), weights=weights)) / spread
    mean, residuals = state.mean[:, number], state.residuals[:, number] * scaling
    design = design * scaling[:, None]
    equation = LinearPredictor.orthonormal(design, linalg.triangular_factor(design), mean)
    regression = Regression(Linear(mean + residuals, mean + residuals), (equation,), sampling)
    theta = np.append(np.zeros(equation.size), np.sqrt(np.average(residuals**2, weights=weights)))
    estimate, parameters = FittedRegression(regression, theta), Parameters.of(regression, [sample])
    return FitView(estimate, [sample], parameters, 0, draws_residuals=False)


def covariance_check(state: State | None, sampling: SurveyDesign) -> CheckRow:
    """Return the row of the checks on the structure of the covariance."""
    statistic, df, effect = structure_test(state, sampling) if state else (np.nan, 0, np.nan)
    if np.isnan(statistic) or df >= (sampling.cluster_count or np.inf):
        reason = "The data are too few for it." if df else "The covariance is not restricted."
        return CheckRow.not_applicable(reason)
    pvalue = Reference(df, sampling.cluster_count).sf(statistic)
    return CheckRow(statistic, df, pvalue, pvalue, effect, "error of a standardised covariance")


def joined_checks(tables: Sequence[CheckTable], covariance: CheckRow) -> CheckTable:
    """Put the equations' checks in one table, with p-values adjusted for all of it."""
    rows = {check: row for table in tables for check, row in table.rows.items()}
    rows[CheckId(COVARIANCE, (), JOINT)] = covariance
    counted = [check for check, row in rows.items() if not np.isnan(row.adjusted_pvalue)]
    return CheckTable(adjusted(rows, counted), tables[0].facts)
