"""A model joined to its regressors: the likelihood as a function of the parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple, Self

import numpy as np

from simresid.distributions.base import Shape
from simresid.estimation.design import links
from simresid.estimation.design.linear_predictor import Constant, LinearPredictor, StackedEquation
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.likelihoods.point import SPREADS, Derivatives, Point
from simresid.likelihoods.protocol import Likelihood
from simresid.likelihoods.residuals import RowMoments
from simresid.numerics import assembly, blocks, linalg
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.implicit import as_matrix

_ONE = np.ones(1)
# The log-likelihood, its gradient and the observed information
Evaluation = tuple[Array, Array, Array]


def _rotation_of(part: LinearPredictor | Constant) -> Array:
    return part.transform if part.raw else assembly.identity_for(part.columns)


class Counterfactual(NamedTuple):
    """The `design` of the `outcome` equation, had each row's treatment been the other one.

    Rows are `treated` where the other equation's latent value is positive.
    """

    outcome: int
    design: LinearPredictor
    treated: Mask

    def take(self, rows: Indices | slice) -> "Counterfactual":
        """Keep, or repeat, some rows."""
        return Counterfactual(self.outcome, self.design.take(rows), self.treated[rows])

    def rebuilt(self, actual: LinearPredictor, changed: Mask) -> LinearPredictor:
        """Return the design of one sample, or of a stack, in which some treatments `changed`."""
        columns = np.where(changed[..., None], self.design.design, actual.design)
        offset = np.where(changed, self.design.offset, actual.offset)
        return (StackedEquation if changed.ndim > 1 else LinearPredictor)(
            columns, actual.transform, offset
        )


@dataclass(frozen=True, eq=False)
class Regression:
    """A likelihood, the design of each of its row parameters, and how the rows were sampled.

    `equations` are the designs of the latent means. An ancillary parameter is constant unless
    `varying` has a design under its number. The parameter vector is the coefficients of each.
    If one outcome is a regressor of the other, a fresh sample needs the `counterfactual`.
    """

    likelihood: Likelihood
    equations: tuple[LinearPredictor, ...]
    sampling: SurveyDesign
    varying: Mapping[int, LinearPredictor] = field(default_factory=dict)
    counterfactual: Counterfactual | None = None

    @property
    def weights(self) -> Array:
        """The frequencies times any sampling weights."""
        return self.sampling.weights

    @property
    def nobs(self) -> int:
        """The number of observations, counting each weight in full."""
        return self.sampling.nobs

    @cached_property
    def parts(self) -> list[LinearPredictor | Constant]:
        """The design and the link of every row parameter."""
        positive = {s.name for s in self.likelihood.distribution.free_shapes if s.limits[0] > 0}
        positive |= {a.name for a in self.likelihood.ancillary if a.role == "dispersion"}
        return [
            *self.equations,
            *(
                self.varying.get(j)
                or Constant(len(self.weights), "log" if parameter.name in positive else "identity")
                for j, parameter in enumerate(self.likelihood.ancillary)
            ),
        ]

    @cached_property
    def designs(self) -> list[Array]:
        """The derivative of each row parameter's index in its own block of the parameter vector."""
        return [part.design for part in self.parts]

    @cached_property
    def stored(self) -> list[Array]:
        """The `designs`, or raw columns whose sums `rotated` turns into theirs."""
        return [part.columns for part in self.parts]

    def rotated(self, sums: Array) -> Array:
        """Turn sums over the `stored` columns into those over the `designs`."""
        return sums if self._rotation is None else as_matrix(sums @ self._rotation)

    @cached_property
    def _rotation(self) -> Array | None:
        if not any(part.raw for part in self.parts):
            return None
        return assembly.block_diagonal(*map(_rotation_of, self.parts))

    @cached_property
    def blocks(self) -> list[slice]:
        """Where each row parameter's block lies in the parameter vector."""
        return assembly.spans([part.size for part in self.parts])

    @cached_property
    def transform(self) -> Array:
        """The matrix that takes internal parameters to the coefficients of the user's columns."""
        return assembly.block_diagonal(*(part.transform for part in self.parts))

    @cached_property
    def scale_parts(self) -> dict[int, int]:
        """Which of the `parts` is the σ of each equation that estimates one."""
        numbered = enumerate(self.likelihood.ancillary, len(self.equations))
        return {parameter.equation: j for j, parameter in numbered if parameter.role == "scale"}

    @property
    def spreads(self) -> list[LinearPredictor]:
        """The design of each σ, or dispersion, that varies."""
        return [
            predictor
            for j, predictor in self.varying.items()
            if self.likelihood.ancillary[j].role in SPREADS
        ]

    @property
    def spread_part(self) -> int:
        """Which of the `parts` the option ``spread`` concerns."""
        numbered = enumerate(self.likelihood.ancillary, len(self.equations))
        return next(j for j, parameter in numbered if parameter.role in SPREADS)

    @cached_property
    def shapes(self) -> list[tuple[int, Shape, Array]]:
        """Each free shape, after its place in the parameter vector and before its limits there."""
        free = self.likelihood.distribution.free_shapes
        numbered = enumerate(free, len(self.parts) - len(free))
        return [
            (self.blocks[j].start, shape, links.forward(self.parts[j].link, np.array(shape.limits)))
            for j, shape in numbered
        ]

    @cached_property
    def _roles(self) -> Array:
        roles = ["coefficient"] * len(self.equations) + [a.role for a in self.likelihood.ancillary]
        return np.repeat(roles, [part.size for part in self.parts])

    @cached_property
    def has_correlation_matrix(self) -> bool:
        """Whether all pairs of three or more equations have a correlation, in their order."""
        pairs = [
            (a.equation, a.other) for a in self.likelihood.ancillary if a.role == "correlation"
        ]
        return len(pairs) > 1 and pairs == list(combinations(range(len(self.equations)), 2))

    def having(self, role: str) -> Mask:
        """Say which entries of the parameter vector belong to row parameters with this role."""
        return np.asarray(self._roles == role)

    def take(self, rows: Indices | slice) -> Self:
        """Keep, or repeat, some rows."""
        equations = tuple(equation.take(rows) for equation in self.equations)
        varying = {j: equation.take(rows) for j, equation in self.varying.items()}
        sampling, other = self.sampling.take(rows), self.counterfactual
        return type(self)(
            self.likelihood.take(rows), equations, sampling, varying, other and other.take(rows)
        )

    def observing(self, theta: Array, at: Point, latent: Array) -> Self:
        """Return the regression of the sample that latent values drawn at `theta` would show."""
        if (other := self.counterfactual) is None:
            return replace(self, likelihood=self.likelihood.observe(at, latent))
        k, equations, latent = other.outcome, list(self.equations), latent.copy()
        changed = (latent[1 - k] > 0) != other.treated
        latent[k] += changed * (other.design.index(theta[self.blocks[k]]) - at.index[k])
        equations[k] = other.rebuilt(equations[k], changed)
        likelihood = self.likelihood.observe(at, latent)
        return replace(self, likelihood=likelihood, equations=tuple(equations), counterfactual=None)

    def part(self, rows: slice) -> Self:
        """Return a block of rows."""
        return self if rows == slice(None) else self.take(rows)

    @cached_property
    def gram(self) -> Array:
        """``X'X`` of all equations' designs side by side."""

        def block_gram(rows: slice) -> Array:
            columns = assembly.join_columns(
                [equation.take(rows).columns for equation in self.equations]
            )
            return linalg.weighted_cross(columns, self.weights[rows], columns)

        rotation = assembly.block_diagonal(*map(_rotation_of, self.equations))
        return as_matrix(rotation.T @ blocks.total(block_gram, len(self.weights)) @ rotation)

    @cached_property
    def unit(self) -> float:
        """What stands for σ in a model of the mean."""
        return 1.0 if self.likelihood.ancillary else self.likelihood.traits().index_unit

    def at(self, theta: Array) -> Point:
        """Return the row parameters."""
        pairs = zip(self.parts, self.blocks, strict=True)
        return self.point([links.inverse(p.link, p.index(theta[..., block])) for p, block in pairs])

    def point(self, values: Sequence[Array]) -> Point:
        """Arrange the values of all row parameters."""
        count, scales = len(self.equations), self.scale_parts
        if not scales:
            return Point(tuple(values[:count]), tuple(values[count:]), (self.unit * _ONE,) * count)
        scale = tuple(values[scales[k]] if k in scales else _ONE for k in range(count))
        return Point(tuple(values[:count]), tuple(values[count:]), scale)

    def correlations(self, theta: Array) -> Array:
        """Return the correlation matrix of the normal scores of the errors."""
        matrix, count = np.eye(len(self.equations)), len(self.equations)
        for parameter, block in zip(self.likelihood.ancillary, self.blocks[count:], strict=True):
            if parameter.role == "correlation":
                j, k = parameter.equation, parameter.other
                matrix[j, k] = matrix[k, j] = theta[block][0]
        return matrix

    @cached_property
    def _is_linked(self) -> bool:
        return any(part.link != "identity" for part in self.parts)

    def _slopes(self, at: Point) -> links.Slopes:
        values = (*at.index, *at.ancillary)
        return [links.slopes(p.link, value) for p, value in zip(self.parts, values, strict=True)]

    def derivatives(self, likelihood: Likelihood, at: Point) -> Derivatives:
        """Return the derivatives of this or a like sample, in the indices of the row parameters."""
        rows = likelihood.derivatives(at)
        return links.chain_rule(rows, self._slopes(at)) if self._is_linked else rows

    def moments(self, at: Point) -> RowMoments:
        """Return the residuals and their products, with scores in the row parameters' indices."""
        moments = self.likelihood.moments(at)
        return links.LinkedMoments(moments, self._slopes(at)) if self._is_linked else moments

    def row_scores(self, scores: list[Array]) -> Array:
        """Turn derivatives in the row parameters into each row's score in all parameters."""
        pairs = zip(scores, self.designs, strict=True)
        return assembly.join_columns([score[..., None] * design for score, design in pairs])

    def total(self, scores: list[Array]) -> Array:
        """Return the weighted sum over rows of `row_scores`."""
        pairs = zip(scores, self.stored, strict=True)
        sums = [linalg.weighted_sum(self.weights * score, columns) for score, columns in pairs]
        return self.rotated(np.concatenate(sums, axis=-1))

    def cross(self, columns: Sequence[Array], products: Sequence[Array]) -> Array:
        """Return the weighted sum of ``columns[j] × products[j]`` times each design `j`."""
        triples = zip(columns, products, self.stored, strict=True)
        sums = [linalg.weighted_cross(w, self.weights * product, d) for w, product, d in triples]
        return self.rotated(assembly.join_columns(sums))

    def information(self, entry: Callable[[int, int], Array]) -> Array:
        """Sum row matrices, given by ``entry(j, k)`` for ``j ≤ k``, into one for all parameters."""
        stored = self.stored
        upper = [
            [
                linalg.weighted_cross(left, self.weights * entry(j, k), right)
                for k, right in enumerate(stored[j:], j)
            ]
            for j, left in enumerate(stored)
        ]
        return self.rotated(linalg.transpose(self.rotated(assembly.symmetric_blocks(upper))))

    def evaluate(self, theta: Array) -> Evaluation:
        """Return the log-likelihood, its gradient and the observed information."""
        return blocks.total(lambda rows: self.part(rows)._evaluate(theta), len(self.weights))

    def _evaluate(self, theta: Array) -> Evaluation:
        rows = self.derivatives(self.likelihood, self.at(theta))
        information = self.information(lambda j, k: rows.curvature[j][k - j])
        return rows.loglike.dot(self.weights), self.total(rows.scores), information
