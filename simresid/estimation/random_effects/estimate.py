"""The estimate of a model with a random intercept, whose independent unit is the group."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from simresid.estimation.design.regression import Evaluation
from simresid.estimation.fitted_regression import FittedRegression, Intercepts
from simresid.estimation.random_effects import quadrature
from simresid.estimation.random_effects.intercepts import draw_intercepts
from simresid.estimation.random_effects.panel import blocks_of
from simresid.estimation.random_effects.simulated_groups import SimulatedGroups
from simresid.estimation.sampling.clusters import Clusters
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.likelihoods.random_intercept import NO_SAMPLES, RandomIntercept
from simresid.likelihoods.residuals import Score
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.numerics.quadrature import gauss_hermite


class Accuracy(NamedTuple):
    """What twice as many `nodes` would do: the largest `move` in standard errors, and the `gap`."""

    nodes: int
    move: float
    gap: float


@dataclass(frozen=True, eq=False)
class GroupedEstimate(FittedRegression):
    """A fitted regression with a random intercept.

    It holds the groups' `labels`, the `accuracy` of the quadrature and the `pooled_loglike`.
    """

    labels: pd.Index = field(kw_only=True)
    accuracy: Accuracy = field(kw_only=True)
    pooled_loglike: float = field(kw_only=True)

    @property
    def likelihood(self) -> RandomIntercept:
        """The likelihood, which holds what each row showed and the intercepts' posterior."""
        return cast(RandomIntercept, self.regression.likelihood)

    @property
    def groups(self) -> Clusters:
        """The group of each row."""
        return Clusters(self.likelihood.groups, len(self.labels))

    @cached_property
    def unit_sampling(self) -> SurveyDesign:
        """How the groups were sampled."""
        return self.sampling.take(self.groups.representatives).once_each()

    @property
    def spread(self) -> float:
        """σ_group, the standard deviation of the random intercept."""
        return float(self.theta[self.regression.having("group")][0])

    @property
    def intraclass_correlation(self) -> float:
        """The intercept's share of the variance of the latent value, in a typical row.

        A count has no latent value, and so NaN.
        """
        if not self.likelihood.traits().response.has_latent_value:
            return np.nan
        places, weights = gauss_hermite(40)
        errors = self.scale(0) * self.likelihood.error_distribution(self.at).from_normal(places)
        return float(self.spread**2 / (self.spread**2 + weights @ (errors - weights @ errors) ** 2))

    @cached_property
    def intercepts(self) -> Intercepts:
        """The groups, and what is known of their intercepts."""
        means, deviations = (self.spread * moment for moment in self.likelihood.posterior.moments)
        shared = self.spread, self.intraclass_correlation
        named = self.groups, self.labels, self.likelihood.sizes
        return Intercepts(*named, *shared, means, deviations, self.pooled_loglike)

    @cached_property
    def unit_sums(self) -> SimulatedGroups:
        """The sums of residuals, whose variances come from simulated groups."""
        return SimulatedGroups.of(self, self.groups)

    def draw_intercepts(self, rng: np.random.Generator, draws: int) -> Array:
        """Draw from each group's posterior, and repeat the draw for the group's rows."""
        return draw_intercepts(self, rng, draws)[:, self.likelihood.groups]

    def residual_slopes(self, part: Self, rows: slice, products: list[Array]) -> Array:
        """Return how a residual moves with the coefficients, net of what the intercepts take up."""
        slopes = np.zeros((len(part.weights), len(self.theta)))
        for k, block in enumerate(self.regression.blocks[: len(self.regression.equations)]):
            design = self.net_of_groups(part.regression.designs[k], rows, k)
            slopes[:, block] = products[k][:, None] * design
        return slopes

    @cached_property
    def evaluation(self) -> Evaluation:
        """The log-likelihood, its gradient and the observed information."""
        blocks, (nodes, log_weights, *_) = blocks_of(self.regression), self.likelihood.posterior
        rules = [quadrature.Rule(nodes[:, b.groups], log_weights[:, b.groups]) for b in blocks]
        return quadrature.evaluate(blocks, self.theta, rules)[0]

    @cached_property
    def expected_information(self) -> Array:
        """The observed information, which stands in for the expected one."""
        return self.observed_information

    @cached_property
    def has_expected_moments(self) -> bool:
        """Whether it is known what else the rows could have shown."""
        return self.likelihood.given.traits().knows_outcomes

    @cached_property
    def _absorbed(self) -> Array:
        """The part of each group's regressors that its intercept would take up."""
        information = self.sampling.counts * self.variance(Score(0)) * self.spread**2
        sums = self.groups.sums(information[:, None] * self.regression.designs[0])
        return np.asarray(sums / (1 + self.groups.total(information))[:, None])

    def net_of_groups(self, design: Array, rows: slice, equation: int = 0) -> Array:
        """Return some rows of the design, quasi-demeaned as in a linear random-effects model."""
        if equation:
            return design
        return np.asarray(design - self._absorbed[self.likelihood.groups[rows]])

    @property
    def judges_shape(self) -> bool:
        """Whether sums beyond the mean can be judged. That needs expected moments."""
        return self.has_expected_moments

    @property
    def why_no_samples(self) -> str:
        """Why no fresh samples are drawn and refitted: groups are not resampled."""
        return NO_SAMPLES

    def departure_size(
        self, columns: Callable[[Self, slice], Array], slopes: Array, moves: Array, score: float
    ) -> float:
        """Return the information-weighted sum of squares of a departure from the mean.

        The intercepts hide much of a departure from the score, so it is added up by row.
        """
        taken, information = moves[self.regression.blocks[0]], self.variance(Score(0))

        def block_squares(part: Self, rows: slice) -> Array:
            change = columns(part, rows) @ slopes - part.regression.designs[0] @ taken
            return np.asarray((part.weights * information[rows]) @ change**2)

        return float(self.total(block_squares))

    def by_unit(self, values: Array) -> Array:
        """Sum the rows' values within the groups."""
        return self.groups.sums(values)

    def facts(self) -> dict[str, str]:
        """Return the lines of a summary."""
        sizes = self.likelihood.sizes
        low, high = f"{sizes.min():,.0f}", f"{sizes.max():,.0f}"
        (nodes, move, gap), share = self.accuracy, self.intraclass_correlation
        return {
            "Random intercept": f"{self.labels.name}: {len(self.labels):,} groups of "
            + " to ".join(dict.fromkeys([low, high])),
            **({} if np.isnan(share) else {"Intraclass corr.": f"{share:.4f}"}),
            "Quadrature": f"{nodes} adaptive nodes; twice as many move an estimate by {move:.1g} "
            f"standard errors at most, and the log-likelihood by {gap:.1g}",
        }

    def to_dict(self) -> dict[str, Any]:
        """Return the key ``random``, with the `facts` as plain values."""
        share = self.intraclass_correlation
        random = {
            "groups": len(self.labels),
            "intraclass_correlation": None if np.isnan(share) else share,
            "nodes": self.accuracy.nodes,
            "quadrature_error": {"std_errors": self.accuracy.move, "llf": self.accuracy.gap},
        }
        return {"random": random}
