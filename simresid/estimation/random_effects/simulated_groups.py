"""Groups simulated from a fit with a random intercept, which give its expected moments.

A group has too many possible outcomes to sum over. So the expected products of the groups' totals
are averages over copies of the sample. Their seed and the order of the rows come from the data.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import cast

import numpy as np

from simresid.common import size_limits
from simresid.errors import NotApplicableError
from simresid.estimation.fitted_regression import FittedRegression, RowValues
from simresid.estimation.random_effects import quadrature
from simresid.estimation.random_effects.panel import Block, blocks_of
from simresid.estimation.sampling.clusters import Clusters
from simresid.estimation.sampling.sums import Sums
from simresid.estimation.sampling.survey_design import Products, SurveyDesign
from simresid.likelihoods.random_intercept import RandomIntercept, given_intercept
from simresid.numerics import blocks, linalg
from simresid.numerics.arrays import Array, Indices
from simresid.numerics.caching import cached_property

# So many groups are simulated if so many rows allow it, and otherwise no fewer than the last.
_GROUPS, _ROWS, _FEWEST = 8_000, 250_000, 400
_NODES, _WIDE_NODES, _AT_ONCE = 9, 48, 8_192
# Quadrature leaves noise in a direction that estimation uses up, so more than usual is negligible.
_NOISE = 1e3
NEEDS_OUTCOMES = (
    "With a random intercept, spread and shape can be judged only where it is known what else each "
    "row could have shown."
)


def _row_scores(part: FittedRegression, rows: Indices, errors: Array | None) -> Array:
    """Return the `scores`, without keeping them in each copy's cache."""
    return part.regression.row_scores([part.moments.value(score) for score in part.score_residuals])


@dataclass(frozen=True, eq=False)
class Copies:
    """The `estimate` on one `block`, as seen or as copies with each equation's true `errors`."""

    block: Block
    estimate: FittedRegression
    errors: Array | None = None

    def totals(self, values: RowValues) -> Array:
        """Evaluate some values on the rows, and sum them within the groups."""
        return self.block.total(values(self.estimate, self.block.rows, self.errors), -2)

    @property
    def scores(self) -> Array:
        """The score of each group."""
        if "scores" not in (memo := self.estimate.memo):
            memo["scores"] = self.totals(_row_scores)
        return np.asarray(memo["scores"])


@dataclass(frozen=True, eq=False)
class SimulatedGroups:
    """Each block as it was `seen`, and `count` `simulated` copies of all of them."""

    seen: list[Copies]
    simulated: list[Copies]
    count: int
    sampling: SurveyDesign
    knows_outcomes: bool

    @classmethod
    def of(cls, estimate: FittedRegression, groups: Clusters) -> "SimulatedGroups":
        """Simulate the groups. If other outcomes are not known, the sample is its only copy."""
        seen = [
            Copies(block, FittedRegression(block.regression, estimate.theta))
            for block in _canonical_blocks(estimate, groups)
        ]
        simulated, count = seen, 1
        if estimate.has_expected_moments:
            rows, wanted = estimate.regression.nobs, _GROUPS / groups.count
            count = math.ceil(max(min(wanted, _ROWS / rows), _FEWEST / groups.count, 2))
            size_limits.require_draws(rows, 4 * count, len(estimate.theta))
            seed = _seed(cast(RandomIntercept, estimate.likelihood))
            rng = np.random.default_rng(round(abs(10 * seed)))
            simulated = [copies for block in seen for copies in _simulate(block, count, rng)]
        return cls(seen, simulated, count, estimate.unit_sampling, estimate.has_expected_moments)

    @property
    def source(self) -> str:
        """Where the variances come from, as the table of checks says it."""
        if not self.knows_outcomes:
            return "the outer product over the groups"
        groups = self.count * len(self.sampling.weights)
        return f"expected moments, over {groups:,} simulated groups"

    def expected(self, values: RowValues) -> tuple[Array, Array]:
        """Return the expected products of some values' totals, with themselves and the score."""
        squares = cross = np.zeros(())
        for copies in self.simulated:
            totals = copies.totals(values)
            weighted = (totals * copies.block.weights[:, None]).reshape(-1, totals.shape[-1]).T
            squares = squares + weighted @ totals.reshape(weighted.shape[::-1])
            cross = cross + weighted @ copies.scores.reshape(weighted.shape[1], -1)
        return squares / self.count, cross / self.count

    def observed(self, values: RowValues) -> Iterator[tuple[SurveyDesign, Array, Array]]:
        """Yield, for each block, how its groups were sampled, their totals and their scores."""
        for copies in self.seen:
            yield self.sampling.take(copies.block.groups), copies.totals(values), copies.scores

    @cached_property
    def _inverse_information(self) -> Array:
        """``J⁻¹``, from the same copies as all else. At its boundary, σ_group has no score."""
        information = self.expected(_row_scores)[0]
        root = linalg.informative_directions(information, information.diagonal())
        return np.asarray(root @ root.T)

    def with_products(self, values: RowValues) -> tuple[Sums, Products]:
        """Return the sums for independent groups, and the products of their efficient scores."""
        sums = self._independent(values)
        return sums, self._products(values, sums)

    def _independent(self, values: RowValues) -> Sums:
        squares, cross = self.expected(values)
        projection = cross @ self._inverse_information
        total = sum(
            sampling.weights @ (totals - scores @ projection.T)
            for sampling, totals, scores in self.observed(values)
        )
        covariance, raw = squares - projection @ cross.T, squares.diagonal()
        loadings = covariance @ linalg.informative_directions(covariance, _NOISE * raw)
        return Sums(np.asarray(total), loadings @ loadings.T, raw, projection)

    def _products(self, values: RowValues, sums: Sums) -> Products:
        by_block = (
            sampling.products(totals - scores @ sums.projection.T)
            for sampling, totals, scores in self.observed(values)
        )
        return reduce(add, by_block)

    def sums(self, values: RowValues, concerns_mean: bool, doubts_spread: bool = False) -> Sums:
        """Return the sums of some values, with their covariance under the survey design."""
        if not (concerns_mean or self.knows_outcomes):
            raise NotApplicableError(NEEDS_OUTCOMES)
        sums = self._independent(values)
        sampling = self.sampling.as_sandwich() if doubts_spread else self.sampling
        if not sampling.inflates(concerns_mean):
            return sums
        free = self._products(values, sums).along(slice(None), sums.directions)
        return sums.inflated(sampling, free, concerns_mean)


def _seed(likelihood: RandomIntercept) -> float:
    """Return a number that depends on the data, but not on their order or their units."""
    return float((likelihood.posterior.moments[0] ** 2).sum()) + 0.0123


def _canonical_blocks(estimate: FittedRegression, groups: Clusters) -> list[Block]:
    """Give each observation a row, in an order that neither labels nor units can alter."""
    cases = estimate.sampling.cases
    index = estimate.at.index[0] / estimate.at.scale[0]
    index = index - np.average(index, weights=estimate.sampling.counts)
    totals = (groups.total(estimate.weights * values) for values in (index**2, index))
    ranks = np.argsort(np.lexsort([np.round(total, 4) for total in totals]))
    order = np.lexsort([np.round(index[cases], 5), ranks[groups.codes[cases]]])
    regression = estimate.regression
    if len(cases) > len(index):
        regression = regression.take(cases)
        regression = replace(regression, sampling=regression.sampling.once_each())
    return [replace(block, rows=cases[block.rows]) for block in blocks_of(regression, order)]


def _simulate(seen: Copies, count: int, rng: np.random.Generator) -> Iterator[Copies]:
    block, at, likelihood = seen.block, seen.estimate.at, seen.block.likelihood
    # Where the fit needed the rule for cliffs, so do its copies.
    is_wide = len(likelihood.posterior.nodes) >= quadrature.WIDE_NODES
    nodes = _WIDE_NODES if is_wide else _NODES
    for batch in blocks.split(count, max(1, _AT_ONCE // len(block.rows))):
        size = len(range(count)[batch])
        inner, u, errors = likelihood.with_new_intercepts(at, rng, size, block.codes)
        rule = quadrature.adapted(block, inner, at, u, nodes, within=0.05, is_wide=is_wide)
        rows = inner.derivatives(given_intercept(at, rule.nodes[..., block.codes]))
        posterior, sizes = rule.posterior(block.total(rows.loglike)), likelihood.sizes[block.groups]
        copy = replace(
            likelihood, given=inner, groups=block.codes, sizes=sizes, posterior=posterior
        )
        regression = replace(block.regression, likelihood=copy)
        yield Copies(block, FittedRegression(regression, seen.estimate.theta), errors)
