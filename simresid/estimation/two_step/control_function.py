"""A censored model with the first stage's residuals among its regressors: 2SCML and LIML."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np
import pandas as pd

from simresid.data.design.design import Design, Term
from simresid.data.equation_data import EquationData
from simresid.data.equations.instruments import Instrumented
from simresid.data.rows import Rows
from simresid.errors import CollinearityError, DataError, IdentificationError
from simresid.estimation.design.parameters import Parameters
from simresid.estimation.design.regression import Evaluation, Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.problem import Problem
from simresid.estimation.solving.starts import solve_from_start, start_for
from simresid.estimation.specification import Specification
from simresid.estimation.two_step.first_stage import FirstStage, strength
from simresid.estimation.two_step.first_stage_effect import FirstStageEffect
from simresid.estimation.two_step.stages import Stages
from simresid.estimation.two_step.within import Within, with_effects
from simresid.likelihoods.single.censored import CensoredKernel
from simresid.likelihoods.single.linear import Linear
from simresid.numerics import assembly
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property


@dataclass(frozen=True, eq=False)
class _Conditional:
    """The `LikelihoodFactor` of the outcome: its own parameters, then those of the `first` stage.

    A move of Π adds ``−Z ΔΠ λ`` to the index. So this is a model on the design and the instruments
    together, `wide`, by the chain rule. `loadings` takes the own parameters to λ.
    """

    wide: Regression
    first: FirstStage
    loadings: Array

    def _at(self, theta: Array) -> tuple[Array, Array, slice]:
        """Return the wide parameters, their Jacobian, and where those of the instruments lie."""
        second_size, count = self.loadings.shape[1], len(self.first.slopes)
        place = second_size - len(self.wide.likelihood.ancillary)
        moves, effects = self.first.moves(theta[second_size:]), self.loadings @ theta[:second_size]
        added = np.zeros((count, len(theta)))
        added[:, :second_size] = -moves @ self.loadings
        added[:, second_size : second_size + moves.size] = -np.kron(np.eye(count), effects)
        jacobian = np.insert(np.eye(second_size, len(theta)), [place] * count, added, axis=0)
        return (
            np.insert(theta[:second_size], place, -moves @ effects),
            jacobian,
            slice(place, place + count),
        )

    def evaluate(self, theta: Array) -> Evaluation:
        wide, jacobian, instruments = self._at(theta)
        value, gradient, information = self.wide.evaluate(wide)
        second_order, second_size = np.zeros((len(theta),) * 2), self.loadings.shape[1]
        second_order[second_size : second_size + self.first.slopes.size, :second_size] = np.kron(
            gradient[instruments, None], self.loadings
        )
        return (
            value,
            gradient @ jacobian,
            jacobian.T @ information @ jacobian + second_order + second_order.T,
        )

    def information(self, theta: Array, expected: bool) -> Array:
        """Return the information without the second-order term of mean zero, as 2SLS does."""
        wide, jacobian, _ = self._at(theta)
        estimate = FittedRegression(self.wide, wide)
        inner = estimate.summed_products() if expected else estimate.observed_information
        return np.asarray(jacobian.T @ inner @ jacobian)

    def scores(self, theta: Array) -> Array:
        wide, jacobian, _ = self._at(theta)
        return np.asarray(FittedRegression(self.wide, wide).scores @ jacobian)


@dataclass(frozen=True, eq=False)
class _Augmented:
    """The mean of new rows, which have their first-stage residuals among their columns."""

    structural: Design
    residuals: list[str]

    def __call__(self, rows: Rows, coefficients: Array) -> Array:
        size = len(self.structural.names)
        controls = rows.table()[self.residuals].to_numpy(dtype=float) @ coefficients[size:]
        return np.asarray(self.structural.mean(rows, coefficients[:size]) + controls)


def _with_residuals(data: Instrumented, residuals: Array) -> EquationData:
    """Return the sample with the residuals as columns of its table and terms of its design."""
    sample, names = data.sample, [f"{name}_residual" for name in data.names]
    frame, design = sample.rows.frame.copy(deep=False), sample.design
    if taken := [name for name in names if name in frame.columns]:
        raise DataError(
            f"The name {taken[0]!r} is needed for a first-stage residual. Rename the column."
        )
    for name, values in zip(names, residuals.T, strict=True):
        column = np.full(len(frame), np.nan)
        column[sample.rows.positions] = values
        frame[name] = column
    terms = (Term(name, (j,), (name,), True) for j, name in enumerate(names, len(design.names)))
    wider = Design(
        (*design.names, *names), (*design.terms, *terms), design.factors, _Augmented(design, names)
    )
    return replace(sample, rows=replace(sample.rows, source=frame), design=wider)


@dataclass(frozen=True, eq=False)
class ControlFunction:
    """The second stage's maximum given a `first` stage: least squares, or that of the `joint` fit.

    `plain` takes the residuals for data. If all this is `within` the levels of large factors,
    `whole` is the same second stage with their effects, and otherwise it is `problem` and `plain`.
    """

    data: Instrumented
    first: FirstStage
    problem: Problem
    plain: FittedRegression
    joint: bool
    within: Within | None
    whole: tuple[Problem, FittedRegression]

    @classmethod
    def fitted(
        cls,
        data: Instrumented,
        likelihood: CensoredKernel,
        first: FirstStage,
        specification: Specification,
        joint: bool = False,
        within: Within | None = None,
    ) -> Self:
        """Fit the second stage."""
        equation = _with_residuals(data, first.residuals), np.hstack([data.matrix, first.residuals])
        try:
            problem = Problem.of(likelihood, [equation], specification)
        except CollinearityError as error:
            raise IdentificationError(
                "The instruments do not move each endogenous regressor in a way of its own, so "
                f"the model is not identified. {error}"
            ) from error
        estimate = problem.solve(start_for(likelihood, problem.regression.equations[0]))
        if within is None:
            settled = problem.settle(estimate, Parameters.of(problem.regression, problem.samples))
            return cls(data, first, *settled, joint, None, settled)
        sample = replace(_with_residuals(within.whole, first.residuals), notes=data.sample.notes)
        matrix = assembly.join_columns([within.whole.matrix, first.residuals])
        wide = Problem.of(Linear(within.y, within.y), [(sample, matrix)], specification)
        whole = wide.settle(solve_from_start(wide), Parameters.of(wide.regression, wide.samples))
        parameters = Parameters.of(problem.regression, problem.samples)
        plain = replace(estimate, least_squares=whole[1].least_squares).reporting(parameters)
        return cls(data, first, problem, plain, joint, within, whole)

    @property
    def effect_count(self) -> int:
        """The number of effects that were taken out of the variables."""
        return self.whole[1].regression.equations[0].levels

    @property
    def first_df(self) -> int:
        """The degrees of freedom of the first stage. Effects within one cluster count as one."""
        counted = self.whole[1].least_squares
        nested = (counted and counted.nested) or 0
        size = len(self.first.slopes) + self.effect_count - max(nested - 1, 0)
        return self.first.sampling.nobs - size

    def strength(self) -> pd.DataFrame:
        """Tabulate how strongly the excluded instruments move each endogenous regressor."""
        exogenous = np.delete(self.data.matrix, self.data.endogenous, axis=1)
        return strength(self.first, exogenous, self.data.names, self.first_df)

    @property
    def structural_errors(self) -> Array:
        """The whole errors of a linear equation, with the part of the first-stage residuals."""
        errors = self.first.whitened @ (self.residual_loadings @ self.plain.theta)
        return np.asarray(self.likelihood.lower - self.plain.at.index[0] + errors)

    @cached_property
    def liml(self) -> Self:
        """The joint maximum, found from the two-stage estimate."""
        theta = self.stages.maximized(self.problem.specification.solver.maxiter).theta
        first = self.first.moved(theta[self.stages.second_size :])
        return self.fitted(
            self.data, self.likelihood, first, self.problem.specification, True, self.within
        )

    @property
    def likelihood(self) -> CensoredKernel:
        """The likelihood of the second stage, which holds what each row showed."""
        return cast(CensoredKernel, self.plain.likelihood)

    @property
    def size(self) -> int:
        """The number of structural coefficients. The design's first columns span their terms."""
        return int(self.data.matrix.shape[1])

    @property
    def residual_loadings(self) -> Array:
        """The rows that take the parameters to λ, for the whitened residuals."""
        rows = self.plain.regression.transform[self.size : self.size + len(self.first.root)]
        return np.asarray(self.first.root.T @ rows)

    @property
    def endogenous_loadings(self) -> Array:
        """The rows that take the parameters to γ, for the whitened residuals."""
        return np.asarray(self.first.root.T @ self.plain.regression.transform[self.data.endogenous])

    @cached_property
    def stages(self) -> Stages:
        """Both factors, with the parameters of `plain` as the second one's own."""
        (equation,), instruments = self.plain.regression.equations, self.first.instruments.design
        wide = replace(self.plain.regression, equations=(equation.extended(instruments),))
        second = _Conditional(wide, self.first, self.residual_loadings)
        theta, second_size = np.append(self.plain.theta, self.first.theta), len(self.plain.theta)
        factor = self.small_sample_factor(self.size + self.effect_count)
        reported = self.plain.reported
        if reported is None and self.whole[1].reported is not None:
            reported = self.plain.regression.transform
        if reported is not None:
            reported = reported @ np.eye(second_size, len(theta))
        return Stages(
            self.first,
            second,
            theta,
            second_size,
            self.first.sampling,
            self.joint,
            factor,
            reported,
        )

    def small_sample_factor(self, size: int) -> float:
        """Return what a linear equation with so many coefficients multiplies a covariance by."""
        counted = self.plain.least_squares
        return counted.with_size(size).factor if counted else 1.0

    @cached_property
    def estimate(self) -> FittedRegression:
        """The second stage, allowing for the first."""
        first, stages, second_stage = self.first, self.stages, slice(self.stages.second_size)
        fitted = self.data.matrix.copy()
        fitted[:, self.data.endogenous] -= first.residuals
        overidentifying, effects = first.beyond(fitted), self.residual_loadings @ self.plain.theta
        errors = first.whitened @ effects
        whole, size = self.whole[1], self.size + self.effect_count
        expected = stages.factor * stages.model_covariance(*stages.expected)
        covariances = [
            matrix[second_stage, second_stage] for matrix in (stages.covariance, expected)
        ]
        if self.within:
            mean, columns = whole.regression.equations[0], self.plain.regression.designs[0]
            jacobian = np.eye(stages.second_size, len(stages.theta))
            covariances = [
                with_effects(mean, columns, jacobian, self.structural_errors, stages, matrix)
                for matrix in (None, expected)
            ]
        first_stage_effect = FirstStageEffect(
            first.instruments.design @ overidentifying,
            errors,
            float(effects @ effects),
            first.sampling.nobs,
            overidentifying.T @ first.coordinates(errors[:, None])[:, 0],
            *covariances,
        )
        counted = whole.least_squares and whole.least_squares.with_size(size)
        estimate = replace(whole, first_stage_effect=first_stage_effect, least_squares=counted)
        return estimate.knowing(whole.evaluation)
