"""A regression at its estimate: informations and covariances, in internal coordinates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

import numpy as np

from simresid.errors import IdentificationError, NotApplicableError
from simresid.estimation import links
from simresid.estimation.clusters import Clusters
from simresid.estimation.confined import Confined
from simresid.estimation.equation import Constant, Equation
from simresid.estimation.first_stage_effect import FirstStageEffect
from simresid.estimation.incidental import Effects
from simresid.estimation.regression import Evaluation, Regression
from simresid.estimation.sampling import CovType, Products, Sampling
from simresid.likelihoods.protocol import Conditioned, LatentModel, Point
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


@dataclass(frozen=True, eq=False)
class FittedRegression:
    """A regression and its parameters.

    `second_order` is what a non-linear mean adds to the observed information. An estimate
    `at_boundary` has its correlation at ±1, or next to it. It has a `first_stage_effect` if it
    rests on a first stage.
    """

    regression: Regression
    theta: Array
    second_order: Array | float = 0.0
    at_boundary: bool = False
    first_stage_effect: FirstStageEffect | None = None

    def __getstate__(self) -> dict[str, object]:
        """Leave what is cached out of a pickle."""
        return {item.name: getattr(self, item.name) for item in fields(self)}

    def require_interior(self) -> None:
        """Refuse any test at the boundary."""
        if self.at_boundary:
            raise NotApplicableError(BOUNDARY)

    @property
    def model(self) -> LatentModel:
        """The observed rows."""
        return self.regression.model

    @property
    def weights(self) -> Array:
        """The frequencies times any sampling weights."""
        return self.regression.weights

    @property
    def sampling(self) -> Sampling:
        """The weights, the type of covariance and the clusters."""
        return self.regression.sampling

    @property
    def unit_sampling(self) -> Sampling:
        """The same for what the model takes to be independent, which here is the rows."""
        return self.sampling

    def by_unit(self, values: Array) -> Array:
        """Return the rows' values summed within those units."""
        return values

    def net_of_groups(self, design: Array, rows: slice) -> Array:
        """Return some rows of the design, less what any random intercept would take up."""
        return design

    @property
    def judges_shape(self) -> bool:
        """Whether sums that concern more than the mean have a variance to rely on."""
        return True

    @property
    def why_no_samples(self) -> str | None:
        """Why fresh samples cannot be drawn and refitted, if they cannot, as a predicate."""
        if self.model.knows_outcomes:
            return None
        return (
            "needs the bounds, and the regressors, of every outcome that each row could have had. "
            "These data do not give them."
        )

    def departure_size(
        self, columns: Callable[[Self, slice], Array], slopes: Array, moves: Array, score: float
    ) -> float:
        """Return the information-weighted sum of squares of a departure from the mean.

        It has `slopes` on some `columns`, of which the parameters take up the `moves`. With
        independent rows that is the `score` statistic.
        """
        return score

    def facts(self) -> dict[str, str]:
        """Return any lines of a summary on how the likelihood was computed."""
        return {}

    @property
    def cov_type(self) -> CovType:
        """How the covariance is estimated."""
        return self.sampling.cov_type

    @property
    def clusters(self) -> Clusters | None:
        """Any clusters."""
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

    def expected_error(self, residual: Hermite) -> Array:
        """Return a generalized residual for every row, as the user knows it."""
        if not isinstance(self.model, Conditioned):
            return self.residual(residual)
        regression = replace(self.regression, model=self.model.unconditioned())
        return replace(self, regression=regression).residual(residual)

    def sampled_tail(self, equation: int) -> Array:
        """Return each row's `log_tail`, allowing that a light row may be sampled for being rare."""
        tail, weights = self.model.log_tail(self.at, equation), self.sampling.sampling_weights
        if weights is None:
            return tail
        return np.asarray(np.minimum(tail - np.log(np.minimum(weights, 1)), np.maximum(tail, -0.7)))

    @cached_property
    def has_expected_moments(self) -> bool:
        """Whether the products of residuals are expected ones, and not from the Hessian."""
        return self.model.knows_outcomes or isinstance(self.model, Conditioned)

    @cached_property
    def effects(self) -> Effects:
        """How many effects there are that few rows determine."""
        return Effects.of(self.regression, self._leverages)

    def _leverages(self, equation: int) -> Array:
        block, design = self.regression.blocks[equation], self.regression.designs[equation]
        distance = linalg.variances(design, linalg.inverse(self.summed_products()[block, block]))
        return np.asarray(distance * self.variance(Score(equation)) * self.sampling.case_weights)

    @cached_property
    def confined(self) -> Confined:
        """The directions in which the chosen covariance cannot be estimated."""
        if not self.sampling.is_sandwich:
            return Confined.none(len(self.theta))
        return Confined.joined(
            [
                Confined.of(part.design, self.sampling)
                if isinstance(part, Equation)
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
        own = self.regression.cross(columns, products)
        if self.first_stage_effect is None:
            return own
        overidentifying = linalg.weighted_cross(
            columns[0], self.weights * products[0], self.first_stage_effect.overidentifying
        )
        return np.concatenate([own, overidentifying], axis=-1)

    @cached_property
    def overidentifying_information(self) -> Array:
        """The information between the over-identifying directions and the parameters."""

        def own(part: Self, _: slice) -> Array:
            products = [part.moments.covariance(Score(0), score) for score in part.score_residuals]
            overidentifying = (
                part.first_stage_effect.overidentifying
                if part.first_stage_effect
                else np.zeros((len(part.weights), 0))
            )
            return part.regression.cross([overidentifying] * len(products), products)

        return self.total(own)

    @cached_property
    def spread_factor(self) -> Array:
        """The observed variance of ``e²`` over the normal one, where every error is seen."""
        squares = self.total(lambda p, _: (p.moments.value(Hermite(2)) ** 2).dot(p.weights))
        return np.asarray(squares / (2 * self.regression.nobs))

    def scale(self, equation: int) -> float:
        """Return an equation's σ, or its geometric mean if it varies."""
        if (j := self.regression.scale_parts.get(equation)) is None:
            return 1.0
        part, own = self.regression.parts[j], self.theta[self.regression.blocks[j]]
        index = (
            own if isinstance(part, Constant) else np.average(part.index(own), weights=self.weights)
        )
        return float(links.inverse(part.link, np.ravel(index))[0])

    @cached_property
    def scores(self) -> Array:
        """Each row's score in all parameters, for one observation of that row."""
        return self.regression.row_scores([self.moments.value(s) for s in self.score_residuals])

    @cached_property
    def likelihood(self) -> Evaluation:
        """The log-likelihood, its gradient, and the observed information of a linear mean."""
        return self.regression.evaluate(self.theta)

    def knowing(self, likelihood: Evaluation | None) -> Self:
        """Take the `likelihood` from where it was computed already, if it was."""
        if likelihood is not None:
            vars(self)["likelihood"] = likelihood
        return self

    @property
    def loglike(self) -> float:
        """The log-likelihood."""
        return float(self.likelihood[0])

    @property
    def gradient(self) -> Array:
        """The score of the whole sample, which is zero at the maximum."""
        return self.likelihood[1]

    @property
    def observed_information(self) -> Array:
        """Minus the Hessian of the log-likelihood."""
        information = self.likelihood[2]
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
        """``J⁻¹``."""
        return linalg.inverse(self.expected_information)

    @cached_property
    def outer_product(self) -> Array:
        """``Σ s s'`` over observations, or over clusters with its small-sample factor."""
        return self.sampling.variance(self.score_products)

    @cached_property
    def score_products(self) -> Products:
        """What that is made from."""
        return self.total(lambda part, _: part.sampling.products(part.scores))

    @cached_property
    def covariance(self) -> Array:
        """The covariance of the estimate, of the chosen type."""
        if self.first_stage_effect:
            return self.first_stage_effect.covariance
        free = ~(self.regression.having("correlation") & self.at_boundary)
        if self.cov_type == "expected":
            return self.expected_covariance
        if self.cov_type == "opg":
            return linalg.partial_inverse(self.outer_product, free)
        bread = linalg.partial_inverse(self.observed_information, free)
        if self.cov_type == "observed":
            return as_matrix(bread * self.sampling.correction)
        return linalg.sandwich(bread, self.outer_product)

    @property
    def base_covariance(self) -> Array:
        """The covariance that the second stage builds on: ``J⁻¹``, unless another was asked for."""
        if not self.is_model_based:
            return self.covariance
        return (self.first_stage_effect or self).expected_covariance

    @property
    def cluster_count(self) -> int | None:
        """The number of clusters, if there are any."""
        return self.sampling.cluster_count

    @property
    def is_model_based(self) -> bool:
        """Whether the covariance is the inverse of an information matrix of the model."""
        return self.cov_type in ("observed", "expected")
