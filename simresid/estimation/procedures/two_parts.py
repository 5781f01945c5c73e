"""The maximum of a two-part model: that of each part alone, on the rows that tell of it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from simresid.common.options import counted, listing
from simresid.data.design import aliasing, limits
from simresid.data.design.design import Encodes
from simresid.data.equation_data import EquationData
from simresid.errors import SeparationError, warn
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.identification import failures
from simresid.estimation.problem import Problem
from simresid.estimation.solving.starts import Solve, on_some_rows, probit_start
from simresid.estimation.specification import Specification
from simresid.likelihoods.single.two_part import TwoPart
from simresid.numerics.arrays import Array, Indices, Mask

Equations = Sequence[tuple[EquationData, Array]]


@dataclass(eq=False)
class _Part:
    """The `rows` that an equation is fitted to, and those that it `settled`, for some `reasons`."""

    rows: Mask
    settled: Mask
    reasons: tuple[str, ...] = ()

    @property
    def free(self) -> Mask:
        return np.asarray(self.rows & ~self.settled)


def solve_parts(
    likelihood: TwoPart, equations: Equations, specification: Specification, solve: Solve
) -> tuple[Problem, FittedRegression]:
    """Maximise the likelihood, where `solve` fits the amount.

    With ``separation="drop"``, rows that one part predicts perfectly still count in the other.
    """
    above, rows = likelihood.above, equations[0][0].rows
    parts = [_Part(used, np.zeros_like(above)) for used in (above, np.ones_like(above))]
    problem = Problem.of(likelihood, equations, specification)
    known = len(problem.samples[0].notes)
    while True:
        equation, amount = 1, np.flatnonzero(parts[0].free)
        try:
            choice = _participation(problem, likelihood, parts[1].free)
            equation = 0
            slopes, rest = on_some_rows(
                problem, likelihood.amount, amount, "the rows above the limit", solve
            )
            break
        except SeparationError as error:
            if specification.solver.separation != "drop" or error.separated is None:
                raise
            separated, part = error.separated.rows[rows.positions], parts[equation]
            if (separated & ~above).any():
                _keep_to_zeros(error, rows.positions[above])
                raise
            part.settled, part.reasons = part.settled | separated, (*part.reasons, error.reason)
            problem = _at_limits(likelihood, equations, specification, parts)
    warn(*problem.samples[0].notes[known:])
    return problem, problem.solve(np.concatenate([slopes, choice, rest]))


def _participation(problem: Problem, likelihood: TwoPart, free: Mask) -> Array:
    if free.all():
        return probit_start(problem, 1, likelihood.above, likelihood.participation.distribution)
    choice, rows = likelihood.participation, np.flatnonzero(free)
    return on_some_rows(problem, choice, rows, "the rows that are in doubt", equation=1)[0]


def _keep_to_zeros(error: SeparationError, positive: Indices) -> None:
    """Let only the rows at the limit be dropped. They tell nothing of the amount."""
    zeros = error.separated.rows.copy()
    zeros[positive] = False
    if (zeros != error.separated.rows).any():
        note = (
            f"Dropped {counted(int(zeros.sum()), 'row')} at the limit, whose outcome is predicted "
            f"perfectly by {error.reason}"
        )
        error.separated = replace(error.separated, rows=zeros, notes=(note,))


def _at_limits(
    likelihood: TwoPart, equations: Equations, specification: Specification, parts: Sequence[_Part]
) -> Problem:
    """Return the problem in which each part has an infinite index in the rows that it settled."""
    equations, notes, offsets, infinite = list(equations), [], [np.zeros(1)] * 2, [0, 0]
    for k, part in ((k, part) for k, part in enumerate(parts) if part.reasons):
        (sample, matrix), other = equations[k], equations[1 - k][0].name
        sides, reason = (2.0 * k - 1) * part.settled, " And by ".join(part.reasons)
        cause = (
            f"The {sample.name} is predicted perfectly in "
            f"{counted(int(part.settled.sum()), 'row')}, by {reason}"
        )
        # The chance of participation has a limit on both sides, and a count only below.
        limited = limits.at_limits(sample.design, matrix, part.free, sides, (-1, 2 * k - 1))
        if limited is None:
            raise SeparationError(
                f"{cause} That leaves it without a prediction in some other rows. Remove the term "
                f"from the {sample.name}: formula= has the amount's, and participation= the others."
            )
        equations[k] = replace(sample, design=limited.design), limited.matrix
        offsets[k] = limited.offset
        infinite[k] = len(limited.left_out)
        notes.append(
            f"{cause} They still count in the {other}. Left out {listing(limited.left_out, 20)} "
            f"from the {sample.name}, whose index is infinite in such rows. Predictions and "
            "effects take the outcome's limit there, with no error of its own."
        )
    model = replace(likelihood, infinite=(infinite[0], infinite[1]))
    problem = Problem.of(model, equations, specification).noting(*notes)
    pairs = zip(problem.regression.equations, offsets, strict=True)
    means = tuple(replace(mean, offset=mean.offset + offset) for mean, offset in pairs)
    problem = replace(problem, regression=replace(problem.regression, equations=means))
    return _without_settled_spread(problem, parts[0].free) if parts[0].reasons else problem


def _without_settled_spread(problem: Problem, free: Mask) -> Problem:
    """Leave out the columns of the spread that only rows with a certain amount have."""
    (sample, other), regression = problem.samples, problem.regression
    if sample.spread is None:
        return problem
    ((place, spread),) = regression.varying.items()
    matrix = cast(Encodes, sample.spread.mean).encode(sample.rows)
    aliases = aliasing.dependent_columns(matrix[free], aliasing.effects_first(sample.spread))
    if not aliases:
        return problem
    # Any value of these columns will do, since the dispersion of a certain count has no effect.
    design, matrix = aliasing.without(sample.spread, matrix, {j: 0 * v for j, v in aliases.items()})
    factor = failures.full_rank_factor(matrix, design.names, len(design.names), regression.nobs)
    narrow = replace(LinearPredictor.orthonormal(matrix, factor, spread.offset), link=spread.link)
    note = f"Left out {listing((sample.spread.names[j] for j in aliases), 20)} from the spread too."
    samples = replace(sample, spread=design), other
    regression = replace(regression, varying={place: narrow})
    return replace(problem, regression=regression, samples=samples).noting(note)
