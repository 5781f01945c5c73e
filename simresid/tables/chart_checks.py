"""The check that a chart stands for, which can see a smooth fault before the band does."""

from collections.abc import Callable

import numpy as np

from simresid.diagnostics.checks import EquationChecks, MomentCheck
from simresid.diagnostics.moments import derived
from simresid.numerics import weighted
from simresid.numerics.arrays import Array
from simresid.results.base.view import FitView
from simresid.results.inference.bootstrap_options import checks_need_bootstrap
from simresid.tables.covariate import Covariate

# What is tested for, in words, and the check if there is one
Named = tuple[str, MomentCheck | None]
Builder = Callable[[FitView, Covariate], Named]


def _dummies(covariate: Covariate) -> Callable[[Array], Array]:
    levels = np.array(list(covariate.groups or ()))[1:]
    return lambda values: np.asarray(values[:, None] == levels, float)


def of_mean(view: FitView, covariate: Covariate) -> Named:
    """Return the check of the functional form, of a curve in a regressor, or of any effect."""
    build, values = EquationChecks(view.estimate, view.equation), covariate.values
    if np.array_equal(values, view.estimate.at.index[view.equation]):
        return "a wrong functional form", build.functional_form()
    if covariate.levels is not None or not weighted.more_than(2, values):
        return "differences between the groups", build.omitted(derived(_dummies(covariate), values))
    fault = "a curve" if covariate.label in view.sample.design.variables else "an effect"
    return fault, build.nonlinearity(values, weighted.twentieths(values, view.estimate.weights))


def of_spread(view: FitView, covariate: Covariate) -> Named:
    """Return the check of heteroscedasticity in a variable, if the model claims a spread."""
    values, build = covariate.values, EquationChecks(view.estimate, view.equation)
    columns = values[:, None] if covariate.levels is None else _dummies(covariate)(values)
    return "heteroscedasticity", None if view.traits.is_quasi else build.heteroscedasticity(columns)


def of_shape(view: FitView) -> Named:
    """Return the check of skewness and kurtosis, whose large-sample test needs many rows."""
    is_valid = not (view.traits.is_quasi or checks_need_bootstrap(view))
    check = EquationChecks(view.estimate, view.equation).normality() if is_valid else None
    return "skewness or kurtosis", check
