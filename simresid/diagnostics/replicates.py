"""Groups simulated from a fit with a random intercept, which give its expected moments.

A group has too many possible outcomes to sum over. So the expected products of the groups' totals
are averages over copies of the sample. Their seed and the order of the rows come from the data.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from simresid.data import limits
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.random_effects import quadrature
from simresid.estimation.random_effects.estimate import GroupedEstimate
from simresid.estimation.random_effects.panel import Block, blocks_of
from simresid.estimation.sampling import Sampling
from simresid.likelihoods.random_intercept import given_intercept
from simresid.numerics import blocks, normal
from simresid.numerics.arrays import Array

# So many groups are simulated if so many rows allow it, and otherwise no fewer than the last.
_GROUPS, _ROWS, _FEWEST = 8_000, 250_000, 400
_NODES, _AT_ONCE = 9, 8_192


@dataclass(frozen=True, eq=False)
class Copies:
    """The `estimate` on one `block`, as seen or as a stack of copies with their true `errors`."""

    block: Block
    estimate: FittedRegression
    errors: Array | None = None

    def totals(self, values: Array) -> Array:
        """Sum the rows' values within the groups."""
        return self.block.total(values, -2)

    @property
    def scores(self) -> Array:
        """The score of each group."""
        if "scores" not in (memo := self.estimate.memo):
            rows = [self.estimate.moments.value(own) for own in self.estimate.score_residuals]
            memo["scores"] = self.totals(self.estimate.regression.row_scores(rows))
        return np.asarray(memo["scores"])


# The rows' values of a moment, shaped ([copy,] row, column)
Values = Callable[[Copies], Array]


@dataclass(frozen=True, eq=False)
class Replicates:
    """Each block as it was `seen`, and `count` `simulated` copies of all of them."""

    seen: list[Copies]
    simulated: list[Copies]
    count: int
    sampling: Sampling

    @classmethod
    def of(cls, estimate: GroupedEstimate) -> "Replicates":
        """Make them once. If other outcomes are not known, the sample is its own only copy."""
        if cls not in estimate.memo:
            seen = [
                Copies(block, FittedRegression(block.regression, estimate.theta))
                for block in _canonical_blocks(estimate)
            ]
            simulated, count = seen, 1
            if estimate.has_expected_moments:
                groups, rows = len(estimate.labels), estimate.regression.nobs
                count = math.ceil(max(min(_GROUPS / groups, _ROWS / rows), _FEWEST / groups, 2))
                limits.require_draws(rows, 4 * count, len(estimate.theta))
                rng = np.random.default_rng(round(abs(10 * _seed(estimate))))
                simulated = [copies for own in seen for copies in _simulate(own, count, rng)]
            estimate.memo[cls] = cls(seen, simulated, count, estimate.unit_sampling)
        return cast(Replicates, estimate.memo[cls])

    @property
    def groups(self) -> int:
        """The number of groups that the averages rest on."""
        return self.count * len(self.sampling.weights)

    def expected(self, values: Values) -> tuple[Array, Array]:
        """Return the expected products of some values' totals, with themselves and the score."""
        squares = cross = np.zeros(())
        for copies in self.simulated:
            totals = copies.totals(values(copies))
            weighted = (totals * copies.block.weights[:, None]).reshape(-1, totals.shape[-1]).T
            squares = squares + weighted @ totals.reshape(weighted.shape[::-1])
            cross = cross + weighted @ copies.scores.reshape(weighted.shape[1], -1)
        return squares / self.count, cross / self.count

    def observed(self, values: Values) -> Iterator[tuple[Sampling, Array, Array]]:
        """Yield, for each block, how its groups were sampled, their totals and their scores."""
        for own in self.seen:
            yield self.sampling.take(own.block.groups), own.totals(values(own)), own.scores


def _seed(estimate: GroupedEstimate) -> float:
    """Return a number that depends on the data, but not on their order or their units."""
    return float((estimate.model.posterior.moments[0] ** 2).sum()) + 0.0123


def _canonical_blocks(estimate: GroupedEstimate) -> list[Block]:
    """Give each observation a row, in an order that neither labels nor units can alter."""
    cases, groups = estimate.sampling.cases, estimate.groups
    index = estimate.at.index[0] / estimate.at.scale[0]
    index = index - np.average(index, weights=estimate.sampling.counts)
    totals = (groups.total(estimate.weights * own) for own in (index**2, index))
    ranks = np.argsort(np.lexsort([np.round(own, 4) for own in totals]))
    order = np.lexsort([np.round(index[cases], 5), ranks[groups.codes[cases]]])
    regression = estimate.regression
    if len(cases) > len(index):
        regression = regression.take(cases)
        regression = replace(regression, sampling=regression.sampling.once_each())
    return [replace(block, rows=cases[block.rows]) for block in blocks_of(regression, order)]


def _simulate(seen: Copies, count: int, rng: np.random.Generator) -> Iterator[Copies]:
    block, at, model = seen.block, seen.estimate.at, seen.block.model
    for batch in blocks.split(count, max(1, _AT_ONCE // len(block.rows))):
        size = len(range(count)[batch])
        u, errors = (normal.draw(rng, (size, len(own))) for own in (block.starts, block.rows))
        shifted = given_intercept(at, u[:, block.codes])
        given = model.given.observe(shifted, model.given.latent_values(shifted, 0, errors)[None])
        rule = quadrature.adapted(block, given, at, u, _NODES, within=0.05)
        rows = given.derivatives(given_intercept(at, rule.nodes[..., block.codes]))
        posterior, sizes = rule.posterior(block.total(rows.loglike)), model.sizes[block.groups]
        copy = replace(model, given=given, groups=block.codes, sizes=sizes, posterior=posterior)
        regression = replace(block.regression, model=copy)
        yield Copies(block, FittedRegression(regression, seen.estimate.theta), errors)
