"""The steps that every constructor takes from its samples to a fit."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from simresid.data.auxiliary import offset_values
from simresid.data.design.fixed_effects import refuse_absorbed
from simresid.data.design.staggered import staggered_treatments
from simresid.data.equation_data import EquationData
from simresid.errors import CollinearityError, IdentificationError, OptionError, warn
from simresid.estimation import supplied
from simresid.estimation.design.cutpoints import cutpoint_equations
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.design.parameters import Parameters
from simresid.estimation.design.regression import Regression
from simresid.estimation.design.spread import spread_equation
from simresid.estimation.fitted_regression import BOUNDARY, FittedRegression
from simresid.estimation.fixed_effects.factor_predictor import FactorPredictor
from simresid.estimation.identification import failures, unidentified_errors
from simresid.estimation.sampling.clusters import Clusters
from simresid.estimation.sampling.survey import design_notes, sampling_of
from simresid.estimation.solving import maximum_likelihood, warm
from simresid.estimation.specification import Specification
from simresid.likelihoods.protocol import Likelihood
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.dummies import Dummies
from simresid.numerics.newton import Optimum

# A start from an earlier fit is given up after so many steps.
_WARM_STEPS = 12
_INDEFINITE = (
    "The two-way covariance had negative eigenvalues, which were set to zero. Some standard errors "
    "may be too small: compare them with those for each kind of cluster alone."
)


def _predictor(
    sample: EquationData, matrix: Array, offset: Array, is_alone: bool
) -> LinearPredictor:
    if is_alone and (dummies := Dummies.of(matrix)):
        return FactorPredictor.of(dummies, matrix, sample.design, offset)
    matrix = np.asarray(matrix)
    factor = failures.full_rank_factor(matrix, sample.design.names, 0, len(matrix))
    return LinearPredictor.orthonormal(matrix, factor, offset)


@dataclass(frozen=True, eq=False)
class Problem:
    """A likelihood to maximise, and the sample of each of its equations.

    `advice` holds the notes that a diagnosis should repeat in its conclusion.
    """

    regression: Regression
    samples: tuple[EquationData, ...]
    specification: Specification
    advice: tuple[str, ...] = ()

    @classmethod
    def of(
        cls,
        likelihood: Likelihood,
        equations: Sequence[tuple[EquationData, Array]],
        specification: Specification,
    ) -> Self:
        """Join a model to each equation's sample and design matrix, refusing a singular design."""
        first, joined = equations[0][0], list[LinearPredictor]()
        sampling = sampling_of(first.rows, first.auxiliary, specification)
        count = sum(matrix.shape[1] for _, matrix in equations) + len(likelihood.ancillary)
        for sample, matrix in equations:
            failures.require_rows(matrix, sample.design.names, count, sampling.nobs)
            offset = offset_values(sample.rows, sample.auxiliary, sample.unknown)
            try:
                joined.append(_predictor(sample, matrix, offset, len(equations) == 1))
            except CollinearityError:
                refuse_absorbed(sample.design, matrix)
                raise
        first, varying = spread_equation(first, likelihood, sampling.nobs)
        samples = (first, *(sample for sample, _ in equations[1:]))
        varying |= cutpoint_equations(first, equations[0][1], likelihood)
        regression = Regression(likelihood, tuple(joined), sampling, varying)
        return cls(regression, samples, specification.on(first))

    def noting(self, *notes: str) -> Self:
        """Add sentences for the summary and the report."""
        if not notes:
            return self
        return replace(self, samples=tuple(sample.noting(*notes) for sample in self.samples))

    def advising(self, note: str) -> Self:
        """Add a note on the choice of the model."""
        return replace(self.noting(note), advice=(*self.advice, note))

    def count(self, rows: Array) -> str:
        """Return the number of observations in some rows, as text."""
        plain = self.regression.nobs == len(rows)
        return (
            f"{np.count_nonzero(rows) if plain else int(self.regression.sampling.counts @ rows):,}"
        )

    @property
    def key(self) -> Hashable:
        """What this problem shares with any that differs only in its terms."""
        return warm.key_of(self.regression, [sample.name for sample in self.samples])

    def maximize(self, start: Array) -> tuple[FittedRegression, Optimum]:
        """Return where the solver stops, whether or not that is a maximum."""
        regression, maxiter = self.regression, self.specification.solver.maxiter
        if (near := warm.start_of(regression, self.key)) is not None:
            steps = min(maxiter, _WARM_STEPS)
            optimum, evaluation = maximum_likelihood.fit_one(regression, near, steps, is_near=True)
        if near is None or not optimum.converged[0]:
            optimum, evaluation = maximum_likelihood.fit_one(regression, start, maxiter)
        if optimum.converged[0]:
            warm.record(regression, self.key, optimum.point[0])
        estimate = FittedRegression(self.regression, optimum.point[0]).knowing(evaluation)
        if maximum_likelihood.reached_boundary(self.regression, optimum):
            estimate = replace(estimate, at_boundary=True)
        return estimate, optimum

    def solve(self, start: Array) -> FittedRegression:
        """Maximise the likelihood, or say why it has no maximum."""
        estimate, optimum = self.maximize(start)
        if not (optimum.converged[0] or estimate.at_boundary):
            raise failures.explain_failure(
                self.regression, self.samples, optimum, self.specification.solver.maxiter
            )
        return estimate

    def _nested_effects(self, estimate: FittedRegression) -> int | None:
        """Count the effects of the factors that lie wholly within clusters, as fixest does."""
        sample, kinds = self.samples[0], estimate.sampling.clusterings
        terms = [term for term in sample.design.terms if term.is_fixed_effect]
        if not (terms and kinds and estimate.likelihood.traits().is_least_squares):
            return None
        cells = (Clusters.of_cells(sample.rows.labels(term.variables)).codes for term in terms)
        return 1 + sum(
            len(term.columns)
            for term, codes in zip(terms, cells, strict=True)
            if any(kind.confining(codes).all() for kind in kinds)
        )

    def settle(
        self, estimate: FittedRegression, parameters: Parameters
    ) -> tuple[Self, FittedRegression]:
        """Apply any supplied estimates, and add notes on them and on the covariance."""
        unidentified_errors.require_identified(estimate, self.samples[0])
        notes = unidentified_errors.unbounded_notes(estimate, self.samples[0])
        if estimate.cov_type == "expected" and not estimate.has_expected_moments:
            raise OptionError(
                "The expected information needs the intervals that each row could have had."
            )
        if estimate.cov_type == "opg" and not linalg.is_positive_definite(estimate.outer_product):
            raise IdentificationError(
                "The outer product of the scores is singular. Use another cov_type."
            )
        if estimate.at_boundary:
            notes.append(f"{BOUNDARY} The standard errors take rho as known.")
            warn(notes[-1])
        if (params := self.specification.solver.params) is not None:
            estimate, note = supplied.adopt(estimate, params, parameters)
            notes.append(note)
        estimate, reported = estimate.reporting(parameters), parameters.reported
        if not self.specification.origin:  # An imported fit keeps the errors that it had.
            estimate = estimate.counting_degrees_of_freedom(self._nested_effects(estimate))
        if estimate.least_squares:
            sigma = None if estimate.regression.spreads else estimate.scale(0)
            notes += estimate.least_squares.notes(sigma)
        if (confined := estimate.confined).count:
            marked = reported.marking(confined.involves(reported.transform))
            notes += marked.error_notes(confined.reason)
        # The effects of a count's mean, like those of least squares, leave the slopes unbiased.
        traits = map(estimate.likelihood.traits, range(len(self.samples)))
        is_biased = any(t.assumes_distribution and t.response.has_latent_value for t in traits)
        if is_biased and estimate.effects.bias_estimates and not estimate.effects.in_least_squares:
            notes.append(estimate.effects.note)
            warn(notes[-1])
        sampling, first = estimate.sampling, self.samples[0]
        if sampling.second and estimate.was_indefinite:
            notes.append(_INDEFINITE)
            warn(notes[-1])
        problem = self.noting(*notes, *design_notes(sampling, first.rows, first.auxiliary))
        for note in staggered_treatments(first).values():
            warn(note)
            problem = problem.advising(note)
        return problem, estimate
