"""The probit estimators that start from the reduced form: Lee's IVP and Amemiya's G2SP."""

from dataclasses import dataclass, replace

import numpy as np

from simresid.data.design.design import Design
from simresid.errors import OptionError
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.design.parameters import Solution
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.two_step import scales
from simresid.estimation.two_step.control_function import ControlFunction
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property


@dataclass(frozen=True, eq=False)
class ReducedForm:
    """The probit on the instruments alone, whose coefficients are ``τ = H δ`` for ``δ = (γ*, β*)``.

    The 2SCML fit `function` supplies the preliminary γ* and λ*, and the factors between scales.
    """

    function: ControlFunction

    def __post_init__(self) -> None:
        if "offset" in self.function.data.sample.auxiliary:
            raise OptionError(
                "An offset has the coefficient 1 on the conditional scale, which IVP and G2SP do "
                "not estimate. Use method='2scml' or 'liml'."
            )

    def _probit(self, equation: LinearPredictor, design: Design) -> FittedRegression:
        problem = self.function.problem
        regression = replace(problem.regression, equations=(equation,))
        sample = replace(problem.samples[0], design=design)
        probit = replace(problem, regression=regression, samples=(sample,))
        return probit.solve(np.zeros(equation.size))

    @cached_property
    def _free(self) -> FittedRegression:
        return self._probit(self.function.first.instruments, self.function.data.first_design)

    @cached_property
    def _information(self) -> Array:
        """``S̄``, the information of the reduced-form probit, of the chosen type."""
        kind = self.function.plain.cov_type
        if kind == "expected":
            return self._free.expected_information
        return self._free.outer_product if kind == "opg" else self._free.observed_information

    @cached_property
    def _structure(self) -> Array:
        """`H` of ``τ = H δ``: the orthonormal structural columns, regressed on the instruments."""
        design = self.function.plain.regression.designs[0]
        return self.function.first.coordinates(design[:, : self.function.size])

    @cached_property
    def _effects(self) -> tuple[Array, Array]:
        """γ* and λ* for the whitened residuals."""
        function = self.function
        theta = function.plain.theta / scales.error_spread(function, "reduced")[0]
        return function.endogenous_loadings @ theta, function.residual_loadings @ theta

    @cached_property
    def _errors(self) -> Array:
        """Each row's term of ``τ̂ − Ĥ δ``."""
        first = self.function.first
        probit_influence = self._free.scores @ linalg.inverse(self._information)
        passed = first.instruments.design * (first.whitened @ self._effects[0])[:, None]
        return np.asarray(probit_influence - passed / first.sampling.nobs)

    @cached_property
    def _variance(self) -> Array:
        """``Ve = S̄⁻¹ − (γ*'Σγ* + 2γ*'Σλ*)(X'X)⁻¹``, or its sandwich."""
        sampling, (slopes, loadings) = self.function.first.sampling, self._effects
        if sampling.is_sandwich:
            return sampling.outer_product(self._errors)
        shared = slopes @ (slopes + 2 * loadings) / sampling.nobs
        return np.asarray(
            linalg.inverse(self._information) - shared * np.eye(len(self._information))
        )

    def _solve(self, method: str) -> tuple[Array, Array]:
        """Return δ in the user's units, and the matrix that takes the error of τ to that of δ."""
        structure, function = self._structure, self.function
        transform = function.plain.regression.transform[: function.size, : function.size]
        if not linalg.is_positive_definite(self._variance):
            raise OptionError(
                "The covariance of the reduced form is singular, as it is with fewer clusters than "
                "instruments. Use method='2scml' or 'liml'."
            )
        weight = self._information if method == "ivp" else linalg.inverse(self._variance)
        combine = (
            transform @ linalg.inverse(structure.T @ weight @ structure) @ structure.T @ weight
        )
        if method == "g2sp":
            return combine @ self._free.theta, combine
        instruments = function.first.instruments
        fitted = LinearPredictor(instruments.design @ structure, transform, instruments.offset)
        return transform @ self._probit(fitted, function.data.sample.design).theta, combine

    def on_scale(self, method: str, scale: str) -> Solution:
        """Return an estimator's coefficients on a scale, with their covariance.

        Off the reduced scale the covariance is a sandwich over this estimator and 2SCML together.
        """
        values, combine = self._solve(method)
        if scale == "reduced":
            return Solution(values, combine @ self._variance @ combine.T)
        stages = self.function.stages
        top, rise = scales.error_spread(self.function, "reduced")
        bottom, fall = scales.error_spread(self.function, scale)
        relative = stages.influence @ (rise / top - fall / bottom)
        rows = top / bottom * (self._errors @ combine.T + np.outer(relative, values))
        return Solution(top / bottom * values, stages.sampling.outer_product(rows))
