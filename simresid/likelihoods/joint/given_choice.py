"""Moments of an outcome, given the binary choice that the other equation explains.

The outcome's regressors may be unknown where the choice went one way, or include the choice. What
a row would have shown after the other choice is then not integrated over. By the law of total
covariance, two residuals have the expected product ``between + within``. The first part comes from
the choice, and needs none of the outcome's regressors. The second is taken given the choice that
was made. The outcome's residuals are centred given it too, so any function of it can weight them.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from simresid.likelihoods.joint.regions import HalfPlane, Region
from simresid.likelihoods.joint.two_equations import TwoEquations
from simresid.likelihoods.point import Ancillary, Point
from simresid.likelihoods.residuals import Event, Hermite, Residual, RowMoments, Score
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.quadrature import Nodes


class GivenChoice(TwoEquations):
    """Makes a model `Conditioned` on the event of the equation `choice`.

    If it `has_own_event`, the outcome's `event_probability` is given the choice.
    """

    has_own_event: ClassVar[bool] = False

    @property
    def choice(self) -> int:
        """The number of the equation of the choice."""
        return 1

    def unconditioned(self) -> TwoEquations:
        """Return the model whose residuals are the plain expected errors."""
        raise NotImplementedError

    def choices(self, at: Point) -> list[tuple[Array, "Choice"]]:
        """Return for each choice its probability, and a likelihood of rows that show only it."""
        plain, index = self.unconditioned(), at.index[self.choice]
        # A choice is asked for its moments alone, so it lacks what a whole model has beyond them.
        either = (Choice(plain, self.choice, sign) for sign in (-1.0, 1.0))  # type: ignore[abstract]
        return [(normal.cdf(choice.sign * index), choice) for choice in either]

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Any]]:
        """Yield the outcomes, each after its probability given the choice that was made."""
        for _, choice in self.choices(at):
            is_chosen = self.happened(self.choice) == (choice.sign > 0)
            for chance, outcome in choice.outcomes(at, nodes):
                yield is_chosen * chance, outcome

    def moments(self, at: Point) -> RowMoments:
        """Return the residuals and their expected products, in part given the choice."""
        return _GivenChoiceMoments(self, at)


@dataclass(frozen=True, eq=False)
class Choice(TwoEquations):
    """Rows of a `likelihood` that show nothing but the `sign` of one `equation`."""

    likelihood: TwoEquations
    equation: int
    sign: float

    @property
    def name(self) -> str:
        """The name of the full model."""
        return self.likelihood.name

    @property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """The ancillary parameters of the full model."""
        return self.likelihood.ancillary

    def regions(self, at: Point) -> list[tuple[Mask, Region]]:
        """The half of the plane that the choice confines the errors to."""
        half = HalfPlane(self.equation, -at.index[self.equation], self.sign, self.rho(at))
        return [(np.array(True), half)]

    def key(self, at: Point) -> Array | None:
        """Return the full model's key: the one number on which expected products depend."""
        return self.likelihood.key(at)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Any]]:
        """Yield the outcomes that have this choice, each after its probability given the choice."""
        whole = np.maximum(normal.cdf(self.sign * at.index[self.equation]), 1e-300)
        for chance, outcome in self.likelihood.outcomes(at, nodes):
            if outcome.happened(self.equation) == (self.sign > 0):
                yield chance / whole, outcome

    def is_hidden(self, equation: int) -> Mask:
        """No latent value is seen."""
        return np.array(True)

    def event_region(self, at: Point, equation: int) -> Region:
        """Return the region of the choice equation's event, whichever equation is asked for."""
        return self.likelihood.event_region(at, self.equation)

    def happened(self, equation: int) -> Mask:
        """Say whether this choice is the event."""
        return np.array(self.sign > 0)


class _GivenChoiceMoments:
    """The `RowMoments` of a model that is given its choice."""

    def __init__(self, likelihood: GivenChoice, at: Point) -> None:
        self._likelihood, self._at = likelihood, at
        self._chosen = likelihood.happened(likelihood.choice)
        self._chances, self._choices = zip(*likelihood.choices(at), strict=True)
        self._halves = [choice.conditional(at) for choice in self._choices]
        self._plain = likelihood.unconditioned().conditional(at)
        self.cdf = self._plain.cdf

    @cached_property
    def _branches(self) -> list[Any]:
        return [choice.expected_products(self._at) for choice in self._choices]

    def _is_centred(self, residual: Residual) -> bool:
        kinds = (Hermite, Event) if self._likelihood.has_own_event else (Hermite,)
        return isinstance(residual, kinds) and residual.equation != self._likelihood.choice

    def _mean(self, residual: Residual) -> Array:
        """Return the mean of a plain residual, given the choice that was made."""
        if isinstance(residual, Event) and self._is_centred(residual):
            given = self._likelihood.event_probability(self._at, residual.equation)
            plain = self._likelihood.unconditioned().event_probability(self._at, residual.equation)
            return np.asarray(given - plain)
        unchosen, chosen = (half.value(residual) for half in self._halves)
        return np.asarray(np.where(self._chosen, chosen, unchosen))

    def value(self, residual: Residual) -> Array:
        plain = self._plain.value(residual)
        return np.asarray(plain - self._mean(residual) if self._is_centred(residual) else plain)

    def covariance(self, first: Residual, second: Residual) -> Array:
        products = (branch.covariance(first, second) for branch in self._branches[::-1])
        within = np.where(self._chosen, *products) - self._mean(first) * self._mean(second)
        if self._is_centred(first) or self._is_centred(second):
            return np.asarray(within)
        pairs = zip(self._chances, self._halves, strict=True)
        return np.asarray(
            within + sum(p * half.value(first) * half.value(second) for p, half in pairs)
        )

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        level, squares, products = normal.cdf(points), np.zeros(()), np.zeros(())
        for side, (branch, half) in enumerate(zip(self._branches, self._halves, strict=True)):
            is_chosen, mean = self._chosen == side, half.cdf(points, equation) - level
            branch_squares, branch_products = branch.cdf_moments(
                points, equation, weights * is_chosen
            )
            rest = self._chances[side] - is_chosen
            squares = squares + branch_squares + linalg.weighted_cross(mean, weights * rest, mean)
            between = [
                (rest * half.value(Score(j)))[..., None] * mean for j in range(len(branch_products))
            ]
            products = (
                products + is_chosen[..., None] * np.array(branch_products) + np.array(between)
            )
        return squares, list(products)
