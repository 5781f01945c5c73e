"""Instruments beside large factors in a linear model, by the Frisch–Waugh–Lovell theorem.

Both stages are fitted on what the factors leave of each variable. The effects are then put back,
since the checks and the predictions need them.
"""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from simresid.data.auxiliary import offset_values
from simresid.data.design import aliasing
from simresid.data.design.design import Design
from simresid.data.design.fixed_effects import refuse_absorbed
from simresid.data.equations.instruments import Instrumented
from simresid.errors import CollinearityError
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.estimation.two_step.stages import Stages
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array
from simresid.numerics.dummies import Dummies
from simresid.numerics.implicit import as_matrix
from simresid.numerics.lazy import Chain, Sum


@dataclass(frozen=True, eq=False)
class Within:
    """The `whole` model with its outcome `y`, and the `data` and `outcome` within the levels."""

    whole: Instrumented
    y: Array
    data: Instrumented
    outcome: Array

    @classmethod
    def of(cls, whole: Instrumented, y: Array, sampling: SurveyDesign) -> Self | None:
        """Take the effects out of every variable, if any are kept as codes."""
        dummies, first = Dummies.of(whole.matrix), Dummies.of(whole.first_matrix)
        if dummies is None or first is None:
            return None
        sample, weights = whole.sample, sampling.weights
        design, matrix = _within(sample.design, whole.matrix, dummies, weights)
        first_design, first_matrix = _within(whole.first_design, whole.first_matrix, first, weights)
        offset = offset_values(sample.rows, sample.auxiliary, sample.unknown)
        outcome = dummies.levels.demeaned((y - offset)[:, None], weights)[0][:, 0] + offset
        endogenous = [design.names.index(name) for name in whole.names]
        sample = replace(sample, design=design)
        data = Instrumented(sample, matrix, endogenous, first_design, first_matrix, whole.excluded)
        return cls(whole, y, data, outcome)

    def first_coefficients(self, slopes: Array, weights: Array) -> Array:
        """Complete the first stage's `slopes` within the levels with its effects."""
        dummies, whole = cast(Dummies, Dummies.of(self.whole.first_matrix)), self.whole
        left = np.asarray(whole.matrix[:, whole.endogenous]) - dummies.others @ slopes
        result = np.empty((whole.first_matrix.shape[1], slopes.shape[1]))
        result[dummies.other_places] = slopes
        result[dummies.places] = dummies.coefficients(dummies.levels.demeaned(left, weights)[1])
        return result


def _within(
    design: Design, matrix: Array, dummies: Dummies, weights: Array
) -> tuple[Design, Array]:
    if dependent := dummies.first_dependency():
        refuse_absorbed(design, matrix)
        raise CollinearityError(
            f"The terms are collinear: {design.names[dependent[-1]]!r} is a linear combination of "
            "the other terms and the factors. Remove one term."
        )
    narrow = aliasing.narrowed(design, dummies.places.tolist())[0]
    return narrow, dummies.levels.demeaned(dummies.others, weights)[0]


def with_effects(
    mean: LinearPredictor,
    columns: Array,
    jacobian: Array,
    errors: Array,
    stages: Stages,
    covariance: Array | None = None,
) -> Array:
    """Return the covariance of the coefficients of a `mean` with effects, and then of a σ.

    The `jacobian` takes the parameters of the `stages` to the coefficients of some `columns` within
    the levels, and that σ. The effects are the levels' means of the rest, so they err by those of
    the structural `errors`. A `covariance` of the stages is one for independent, equal errors.
    """
    sampling = stages.sampling
    on_mean = np.column_stack([mean.regress(column) for column in columns.T])
    loadings = assembly.block_diagonal(on_mean, np.eye(1)) @ jacobian
    of_slopes = stages.covariance if covariance is None else covariance
    terms = [Chain([loadings, of_slopes, loadings.T])]
    dummies = mean.columns[:, : mean.levels]
    inverse = linalg.inverse(sampling.squares(dummies))
    placing = assembly.identity_for(mean.columns)[: mean.levels]
    placing = assembly.join_columns([placing, np.zeros((mean.levels, 1))]).T
    if covariance is not None or not sampling.is_sandwich:
        variance = stages.factor * float(sampling.weights @ errors**2) / sampling.nobs
        return as_matrix(Sum([*terms, Chain([placing, inverse, placing.T]) * variance]))
    rows = assembly.join_columns([errors[:, None] * dummies, stages.influence])
    meat = Sum([sampling.observed(sampling.products(rows))]) * stages.factor
    bread = Chain([placing, inverse, assembly.identity_for(rows)[: mean.levels]])
    count = len(stages.theta)
    cross = bread @ (meat @ np.eye(rows.shape[1], count, -mean.levels))
    terms += [Chain([bread, meat, bread.T]), Chain([cross, loadings.T]), Chain([loadings, cross.T])]
    return as_matrix(Sum(terms))
