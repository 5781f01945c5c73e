"""One equation of a system as a linear regression, which gives it the checks and the charts."""

import numpy as np
import pandas as pd

from simresid.data.sample import Sample
from simresid.diagnostics.covariance_structure import structure_test
from simresid.estimation.equation import Equation
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.parameters import Parameters, two_level
from simresid.estimation.quasi_ml.system import State
from simresid.estimation.reference import reference_tail
from simresid.estimation.regression import Regression
from simresid.estimation.sampling import Sampling
from simresid.likelihoods.linear import Linear
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.results.check_table import adjusted_pvalues
from simresid.results.view import View


def equation_view(
    state: State, number: int, sample: Sample, design: Array, sampling: Sampling
) -> View:
    """Return an equation's fitted mean and residuals, with a `design` of full rank as its terms.

    Every check and band is made net of that design, so it holds however the system was estimated.
    A spread that is modelled is divided out.
    """
    spread, weights = np.sqrt(state.covariance[:, number, number]), sampling.weights
    scaling = np.sqrt(np.average(np.broadcast_to(spread**2, len(design)), weights=weights)) / spread
    mean, residuals = state.mean[:, number], state.residuals[:, number] * scaling
    design = design * scaling[:, None]
    equation = Equation.orthonormal(design, linalg.triangular_factor(design), mean)
    regression = Regression(Linear(mean + residuals, mean + residuals), (equation,), sampling)
    theta = np.append(np.zeros(equation.size), np.sqrt(np.average(residuals**2, weights=weights)))
    estimate, parameters = FittedRegression(regression, theta), Parameters.of(regression, [sample])
    return View(estimate, [sample], parameters, 0, draws_residuals=False)


def covariance_check(state: State | None, sampling: Sampling) -> pd.DataFrame:
    """Return the row of the checks on the structure of the covariance."""
    statistic, df, effect = structure_test(state, sampling) if state else (np.nan, 0, np.nan)
    if np.isnan(statistic) or df >= (sampling.cluster_count or np.inf):
        reason = "The data are too few for it." if df else "The covariance is not restricted."
        row: dict[str, object] = {"unit": "", "note": f"Does not apply. {reason}"}
    else:
        pvalue = float(reference_tail(np.array(statistic), np.array(df), sampling.cluster_count))
        numbers = {"statistic": statistic, "df": float(df), "pvalue": pvalue, "effect": effect}
        row = {
            **numbers,
            "adjusted_pvalue": pvalue,
            "unit": "error of a standardised covariance",
            "note": "",
        }
    return pd.DataFrame([row], pd.Index(["covariance"], name="check"))


def joined_checks(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Put the equations' checks in one table, with p-values adjusted for all of it."""
    table = pd.concat(tables.values(), ignore_index=True)
    table.index = two_level(
        [(name, check) for name, own in tables.items() for check in own.index], "check"
    )
    table["adjusted_pvalue"] = adjusted_pvalues(table, table["adjusted_pvalue"].notna().to_numpy())
    table.attrs = dict(next(iter(tables.values())).attrs)
    return table
