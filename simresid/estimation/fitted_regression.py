"""A regression at its estimate: informations and covariances, in internal coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol, Self, TypeVar

import numpy as np
import pandas as pd

from simresid.errors import IdentificationError, NotApplicableError
from simresid.estimation.design import links
from simresid.estimation.design.linear_predictor import Constant, LinearPredictor
from simresid.estimation.design.parameters import Parameters
from simresid.estimation.design.regression import Evaluation, Regression
from simresid.estimation.identification.incidental import Effects
from simresid.estimation.least_squares import LeastSquares
from simresid.estimation.sampling import two_way
from simresid.estimation.sampling.clusters import Clusters
from simresid.estimation.sampling.confined import Confined
from simresid.estimation.sampling.sums import Sums
from simresid.estimation.sampling.survey_design import CovType, Products, SurveyDesign
from simresid.estimation.two_step.first_stage_effect import FirstStageEffect
from simresid.likelihoods.point import Point
from simresid.likelihoods.protocol import Conditioned, Likelihood
from simresid.likelihoods.residuals import Hermite, Residual, RowMoments, Score
from simresid.numerics import blocks, linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property
from simresid.numerics.implicit import as_matrix

T = TypeVar("T")
BOUNDARY = (
    "The correlation rho is at the boundary of ±1, where no test has its usual distribution, so "
    "tests, bands and draws are withheld. This often means a missing exclusion restriction, an "
    "empty combination of outcomes or a wrong model."
)

# What an estimate may not pass on once it counts its degrees of freedom
_CORRECTED = ("least_squares", "covariance")

# (part of an estimate, which rows it is, each equation's true errors if simulated) -> the values of
# a moment, shaped ([copy,] row, column)
RowValues = Callable[["FittedRegression", Indices, Array | None], Array]


class UnitSums(Protocol):
    """Sums of residuals with their variances, where the independent unit is not the row."""

    @property
    def source(self) -> str:
        """Where the variances come from, as the table of checks says it."""

    def sums(self, values: RowValues, concerns_mean: bool, doubts_spread: bool = False) -> Sums:
        """Return the sums of some values, with their covariance under the survey design."""

    def with_products(self, values: RowValues) -> tuple[Sums, Products]:
        """Return the sums for independent units, and the products of their efficient scores."""


@dataclass(frozen=True, eq=False)
class Intercepts:
    """The random intercepts of some `groups`, which have `labels` and `sizes` in observations.

    `spread` is σ_group. `means` and `deviations` describe each group's posterior, in units of the
    index. `pooled_loglike` is the log-likelihood of the fit without the intercepts.
    """

    groups: Clusters
    labels: pd.Index
    sizes: Array
    spread: float
    intraclass_correlation: float
    means: Array
    deviations: Array
    pooled_loglike: float


@dataclass(frozen=True, eq=False)
class FittedRegression:
    """A regression and its parameters.

    `second_order` is what a non-linear mean adds to the observed information. An estimate
    `at_boundary` has its correlation at ±1, or next to it. It has a `first_stage_effect` if it
    rests on a first stage, and `least_squares` if its covariance allows for degrees of freedom.
    Beside fixed effects, a two-way covariance is made definite only in the `reported` combinations.
    """

    regression: Regression
    theta: Array
    second_order: Array | float = 0.0
    at_boundary: bool = False
    first_stage_effect: FirstStageEffect | None = None
    least_squares: LeastSquares | None = None
    reported: Array | None = None

    def __getstate__(self) -> dict[str, object]:
        """Leave what is cached out of a pickle."""
        return {attribute.name: getattr(self, attribute.name) for attribute in fields(self)}

    def require_interior(self) -> None:
        """Refuse any test at the boundary."""
        if self.at_boundary:
            raise NotApplicableError(BOUNDARY)

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood, which holds what each row showed."""
        return self.regression.likelihood

    @property
    def parameter_count(self) -> int:
        """The number of parameters, with any that were estimated to be infinite."""
        return len(self.theta) + self.likelihood.traits().infinite_parameters

    @property
    def weights(self) -> Array:
        """The frequencies times any sampling weights."""
        return self.regression.weights

    @property
    def sampling(self) -> SurveyDesign:
        """The weights, the type of covariance and the clusters."""
        return self.regression.sampling

    @property
    def unit_sampling(self) -> SurveyDesign:
        """The survey design of the units that the model takes to be independent: here, the rows."""
        return self.sampling

    def by_unit(self, values: Array) -> Array:
        """Return the rows' values summed within the independent units, which here are the rows."""
        return values

    @property
    def unit_sums(self) -> UnitSums | None:
        """The sums of residuals over units larger than a row, or None if rows are the units."""
        return None

    @property
    def intercepts(self) -> Intercepts | None:
        """The random intercepts, or None if the model has none."""
        return None

    def draw_intercepts(self, rng: np.random.Generator, draws: int) -> Array | None:
        """Draw each row's standardised random intercept, if it has one, shaped (draw, row)."""
        return None

    def residual_slopes(self, part: Self, rows: slice, products: list[Array]) -> Array:
        """Return how a residual moves with the parameters, from its `products` with the scores."""
        return part.regression.row_scores(products)

    def net_of_groups(self, design: Array, rows: slice, equation: int = 0) -> Array:
        """Return some rows of the design, less what any random intercept would take up."""
        return design

    @property
    def judges_shape(self) -> bool:
        """Whether sums that concern more than the mean have a variance to rely on."""
        return True

    @property
    def why_no_samples(self) -> str | None:
        """Why fresh samples cannot be drawn and refitted, if they cannot, as a predicate."""
        if self.likelihood.traits().knows_outcomes:
            return None
        return (
            "needs the bounds, and the regressors, of every outcome that each row could have had. "
            "These data do not give them."
        )

    def departure_size(
        self, columns: Callable[[Self, slice], Array], slopes: Array, moves: Array, score: float
    ) -> float:
        """Return the information-weighted sum of squares of a departure from the mean.

        The departure has `slopes` on some `columns`, of which the parameters take up the `moves`.
        With independent rows the sum of squares is the `score` statistic.
        """
        return score

    def facts(self) -> dict[str, str]:
        """Return any lines of a summary on how the likelihood was computed."""
        return {}

    def to_dict(self) -> dict[str, Any]:
        """Return any keys of the fit's JSON that say how the likelihood was computed."""
        return {}

    @property
    def cov_type(self) -> CovType:
        """How the covariance is estimated."""
        return self.sampling.cov_type

    @property
    def clusters(self) -> Clusters | None:
        """The clusters of the rows, or None if there are none."""
        return self.sampling.clusters

    @cached_property
    def at(self) -> Point:
        """The row parameters."""
        return self.regression.at(self.theta)

    @cached_property
    def moments(self) -> RowMoments:
        """The residuals of the rows and their expected products."""
        return self.regression.moments(self.at)

    @property
    def score_residuals(self) -> list[Score]:
        """The residuals that are derivatives in the row parameters."""
        return [Score(j) for j in range(len(self.regression.blocks))]

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows, without estimating again."""
        first_stage_effect = self.first_stage_effect and self.first_stage_effect.take(rows)
        return replace(
            self,
            regression=self.regression.take(rows),
            first_stage_effect=first_stage_effect,
        )

    def part(self, rows: slice) -> Self:
        """Return a block of rows."""
        return self if rows == slice(None) else self.take(rows)

    def each(self, function: Callable[[Self, slice], T]) -> list[T]:
        """Apply a function to each block of rows, so that memory does not grow with the sample."""
        return blocks.each(lambda rows: function(self.part(rows), rows), len(self.weights))

    def total(self, function: Callable[[Self, slice], T]) -> T:
        """Sum a function over the blocks of rows."""
        return blocks.total(lambda rows: function(self.part(rows), rows), len(self.weights))

    def residual(self, residual: Residual) -> Array:
        """Return one residual for every row."""
        return np.concatenate(self.each(lambda part, _: part.moments.value(residual)), axis=-1)

    def finite_index(self, equation: int) -> Array:
        """Return the index of an equation, as NaN where it stands for an infinite one."""
        return self.likelihood.traits(equation).finite(self.at.index[equation])

    def index_weights(self, equation: int) -> Array:
        """Return the `weights`, as zero in the rows that have no `finite_index`."""
        if self.likelihood.traits(equation).index_limit == np.inf:
            return self.weights
        return np.asarray(self.weights * ~np.isnan(self.finite_index(equation)))

    def expected_error(self, residual: Hermite) -> Array:
        """Return a generalized residual for every row, as the user knows it."""
        if not isinstance(self.likelihood, Conditioned):
            return self.residual(residual)
        regression = replace(self.regression, likelihood=self.likelihood.unconditioned())
        return replace(self, regression=regression).residual(residual)

    def sampled_tail(self, equation: int) -> Array:
        """Return each row's `log_tail`, allowing that a light row may be sampled for being rare."""
        tail, weights = self.likelihood.log_tail(self.at, equation), self.sampling.sampling_weights
        if weights is None:
            return tail
        return np.asarray(np.minimum(tail - np.log(np.minimum(weights, 1)), np.maximum(tail, -0.7)))

    @cached_property
    def has_expected_moments(self) -> bool:
        """Whether the products of residuals are expected ones, and not from the Hessian."""
        return self.likelihood.traits().knows_outcomes or isinstance(self.likelihood, Conditioned)

    @cached_property
    def effects(self) -> Effects:
        """How many effects there are that few rows determine."""
        return Effects.of(self.regression, self._leverages)

    def _leverages(self, equation: int) -> Array:
        block, design = self.regression.blocks[equation], self.regression.designs[equation]
        distance = linalg.distances(design, linalg.inverse(self.summed_products()[block, block]))
        return np.asarray(distance * self.variance(Score(equation)) * self.sampling.case_weights)

    @cached_property
    def confined(self) -> Confined:
        """The directions in which the chosen covariance cannot be estimated."""
        if not self.sampling.is_sandwich:
            return Confined.none(len(self.theta))
        return Confined.joined(
            [
                part.confined(self.sampling)
                if isinstance(part, LinearPredictor)
                else Confined.none(1)
                for part in self.regression.parts
            ]
        )

    def variance(self, residual: Residual) -> Array:
        """Return the variance of one residual under the model, for every row."""
        if residual not in self.memo:
            pieces = self.each(lambda part, _: part.moments.covariance(residual, residual))
            self.memo[residual] = np.concatenate(pieces, axis=-1)
        return np.asarray(self.memo[residual])

    @cached_property
    def memo(self) -> dict[object, Any]:
        """Results that are worth keeping for as long as this estimate lives."""
        return {}

    def total_variance(self, residual: Residual) -> float:
        """Return the sum of `variance` over the observations."""
        return float(
            self.total(lambda part, _: part.weights @ part.moments.covariance(residual, residual))
        )

    def cross(self, columns: Sequence[Array], products: Sequence[Array]) -> Array:
        """Return ``C``, given ``E[h̄ × row score j] = columns[j] × products[j]`` for each `j`.

        With a first stage, the columns for its over-identifying directions follow those for the
        parameters.
        """
        with_parameters = self.regression.cross(columns, products)
        if self.first_stage_effect is None:
            return with_parameters
        overidentifying = linalg.weighted_cross(
            columns[0], self.weights * products[0], self.first_stage_effect.overidentifying
        )
        return np.concatenate([with_parameters, overidentifying], axis=-1)

    @cached_property
    def overidentifying_information(self) -> Array:
        """The information between the over-identifying directions and the parameters."""

        def block_information(part: Self, _: slice) -> Array:
            products = [part.moments.covariance(Score(0), score) for score in part.score_residuals]
            overidentifying = (
                part.first_stage_effect.overidentifying
                if part.first_stage_effect
                else np.zeros((len(part.weights), 0))
            )
            return part.regression.cross([overidentifying] * len(products), products)

        return self.total(block_information)

    @cached_property
    def spread_factor(self) -> Array:
        """The observed variance of ``e²`` over the normal one, where every error is seen."""
        squares = self.total(lambda p, _: (p.moments.value(Hermite(2)) ** 2).dot(p.weights))
        return np.asarray(squares / (2 * self.regression.nobs))

    def scale(self, equation: int) -> float:
        """Return an equation's σ, or its geometric mean if it varies."""
        if (j := self.regression.scale_parts.get(equation)) is None:
            return self.regression.unit
        part, coefficients = self.regression.parts[j], self.theta[self.regression.blocks[j]]
        index = (
            coefficients
            if isinstance(part, Constant)
            else np.average(part.index(coefficients), weights=self.weights)
        )
        return float(links.inverse(part.link, np.ravel(index))[0])

    @cached_property
    def scores(self) -> Array:
        """Each row's score in all parameters, for one observation of that row."""
        return self.regression.row_scores([self.moments.value(s) for s in self.score_residuals])

    @cached_property
    def evaluation(self) -> Evaluation:
        """The log-likelihood, its gradient, and the observed information of a linear mean."""
        return self.regression.evaluate(self.theta)

    def knowing(self, evaluation: Evaluation | None) -> Self:
        """Cache an `evaluation` of the log-likelihood, if one was computed already."""
        if evaluation is not None:
            vars(self)["evaluation"] = evaluation
        return self

    @property
    def loglike(self) -> float:
        """The log-likelihood."""
        return float(self.evaluation[0])

    @property
    def gradient(self) -> Array:
        """The score of the whole sample, which is zero at the maximum."""
        return self.evaluation[1]

    @property
    def observed_information(self) -> Array:
        """Minus the Hessian of the log-likelihood."""
        information = self.evaluation[2]
        return information + self.second_order if np.any(self.second_order) else information

    @cached_property
    def expected_information(self) -> Array:
        """``J = Σ E[s s']``, over the outcomes that each row could have had."""
        self.require_interior()
        information = self.summed_products()
        if information.ndim == 2 and not (
            linalg.is_positive_definite(information, 1e-13)
            and (information.diagonal() > 1e-30 * self.observed_information.diagonal()).all()
        ):
            raise IdentificationError(
                "The fitted model leaves almost no outcome in doubt, so it has no expected "
                "information to test with. Look for extreme values of the offset or a regressor."
            )
        return information

    def summed_products(self) -> Array:
        """Return `expected_information`, whether or not it is singular."""
        return self.total(
            lambda p, _: p.regression.information(
                lambda j, k: p.moments.covariance(Score(j), Score(k))
            )
        )

    @cached_property
    def expected_covariance(self) -> Array:
        """``J⁻¹``, the inverse of the expected information."""
        return linalg.inverse(self.expected_information)

    @cached_property
    def outer_product(self) -> Array:
        """``Σ s s'`` over observations, or over clusters with its small-sample factor."""
        return self.sampling.variance(self.score_products)

    @cached_property
    def score_products(self) -> Products:
        """The sums of squares and the cluster totals of the scores, for the `outer_product`."""
        return self.total(lambda part, _: part.sampling.products(part.scores))

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the estimate, of the chosen type."""
        if self.first_stage_effect:
            return self.first_stage_effect.covariance
        return self._corrected(self._large_sample_covariance())

    def _corrected(self, covariance: Array) -> Array:
        return self.least_squares.corrected(covariance) if self.least_squares else covariance

    @property
    def small_sample_factor(self) -> float:
        """What the degrees of freedom multiply the covariance of the coefficients by."""
        return self.least_squares.factor if self.least_squares else 1.0

    def counting_degrees_of_freedom(self, nested: int | None) -> Self:
        """Give the first equation the covariance of least squares, if that is what fits it.

        Unless their number is given, the `nested` effects are all that lie within one cluster.
        """
        if not self.likelihood.traits().is_least_squares:
            return self
        regression, sampling = self.regression, self.sampling
        mean, nobs = regression.equations[0], sampling.nobs
        if len(regression.equations) > 1:
            nobs = round(float(sampling.counts @ ~self.likelihood.is_hidden(0)))
        if sampling.clusters and nested is None:
            is_alone = len(regression.equations) == 1 and not regression.varying
            nested = (self.confined if is_alone else mean.confined(sampling)).count
        is_survey = sampling.sampling_weights is not None or sampling.strata is not None
        counted = replace(self, least_squares=LeastSquares(nobs, mean.size, nested, not is_survey))
        vars(counted).update({k: v for k, v in vars(self).items() if k not in _CORRECTED})
        return counted

    def _large_sample_covariance(self) -> Array:
        free = ~(self.regression.having("correlation") & self.at_boundary)
        if self.cov_type == "expected":
            return as_matrix(self.expected_covariance * self.sampling.correction)
        if self.cov_type == "opg":
            return linalg.partial_inverse(self.outer_product, free)
        bread = linalg.partial_inverse(self.observed_information, free)
        if self.cov_type == "observed":
            return as_matrix(bread * self.sampling.correction)
        if self.reported is None:
            return linalg.sandwich(bread, self.outer_product)
        return two_way.covariance(bread, self._two_way_products, self.reported)

    def reporting(self, parameters: Parameters) -> Self:
        """Tell a two-way covariance which of the parameters are no fixed effects."""
        if not self.sampling.second or (reported := parameters.reported) is parameters:
            return self
        return replace(self, reported=np.asarray(reported.transform)) if reported.items else self

    @property
    def _two_way_products(self) -> Array:
        return self.sampling.correction * self.sampling.observed(self.score_products)

    @property
    def was_indefinite(self) -> bool:
        """Whether a two-way covariance had negative eigenvalues, which were set to zero."""
        if self.reported is None:
            return self.sampling.is_indefinite(self.score_products)
        bread = linalg.inverse(self.observed_information)
        return bool(two_way.lacking(bread, self._two_way_products, self.reported).any())

    @property
    def base_covariance(self) -> Array:
        """The covariance that the second stage builds on: ``J⁻¹``, unless another was asked for."""
        if not self.is_model_based:
            return self.covariance
        if self.first_stage_effect:
            return self.first_stage_effect.expected_covariance
        return self._corrected(self.expected_covariance)

    @property
    def cluster_count(self) -> int | None:
        """The number of clusters, if there are any."""
        return self.sampling.cluster_count

    @property
    def is_model_based(self) -> bool:
        """Whether the covariance is the inverse of an information matrix of the model."""
        return self.cov_type in ("observed", "expected")
