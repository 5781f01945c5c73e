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

from simresid.likelihoods.protocol import Ancillary, Point
from simresid.likelihoods.regions import HalfPlane, Region
from simresid.likelihoods.residuals import Event, Hermite, Residual, RowMoments, Score
from simresid.likelihoods.two_equations import TwoEquations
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
        """Return a row that shows nothing but either choice, after the probability of that."""
        plain, index = self.unconditioned(), at.index[self.choice]
        # A choice is asked for its moments alone, so it lacks what a whole model has beyond them.
        own = (Choice(plain, self.choice, sign) for sign in (-1.0, 1.0))  # type: ignore[abstract]
        return [(normal.cdf(choice.sign * index), choice) for choice in own]

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Any]]:
        """Yield the outcomes, each after its probability given the choice that was made."""
        for _, choice in self.choices(at):
            made = self.happened(self.choice) == (choice.sign > 0)
            yield from ((made * chance, own) for chance, own in choice.outcomes(at, nodes))

    def moments(self, at: Point) -> RowMoments:
        """Return the residuals and their expected products, in part given the choice."""
        return _Moments(self, at)


@dataclass(frozen=True, eq=False)
class Choice(TwoEquations):
    """Rows of a `model` that show nothing but the `sign` of one `equation`."""

    model: TwoEquations
    equation: int
    sign: float

    @property
    def name(self) -> str:
        """That of the model."""
        return self.model.name

    @property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """Those of the model."""
        return self.model.ancillary

    def regions(self, at: Point) -> list[tuple[Mask, Region]]:
        """The half of the plane that the choice confines the errors to."""
        half = HalfPlane(self.equation, -at.index[self.equation], self.sign, self.rho(at))
        return [(np.array(True), half)]

    def key(self, at: Point) -> Array | None:
        """That of the model."""
        return self.model.key(at)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Any]]:
        """Yield the model's outcomes with this choice, each after its probability given that."""
        whole = np.maximum(normal.cdf(self.sign * at.index[self.equation]), 1e-300)
        for chance, sample in self.model.outcomes(at, nodes):
            if sample.happened(self.equation) == (self.sign > 0):
                yield chance / whole, sample

    def is_hidden(self, equation: int) -> Mask:
        """No latent value is seen."""
        return np.array(True)

    def event_region(self, at: Point, equation: int) -> Region:
        """The event is the choice."""
        return self.model.event_region(at, self.equation)

    def happened(self, equation: int) -> Mask:
        """Say whether this choice is the event."""
        return np.array(self.sign > 0)


class _Moments:
    """The `RowMoments` of a model that is given its choice."""

    def __init__(self, model: GivenChoice, at: Point) -> None:
        self._model, self._at, self._chosen = model, at, model.happened(model.choice)
        self._chances, choices = zip(*model.choices(at), strict=True)
        self._halves = [choice.conditional(at) for choice in choices]
        self._choices, self._plain = choices, model.unconditioned().conditional(at)
        self.cdf = self._plain.cdf

    @cached_property
    def _branches(self) -> list[Any]:
        return [choice.expected_products(self._at) for choice in self._choices]

    def _is_centred(self, residual: Residual) -> bool:
        kinds = (Hermite, Event) if self._model.has_own_event else (Hermite,)
        return isinstance(residual, kinds) and residual.equation != self._model.choice

    def _mean(self, residual: Residual) -> Array:
        """Return the mean of a plain residual, given the choice that was made."""
        if isinstance(residual, Event) and self._is_centred(residual):
            models, k = (self._model, self._model.unconditioned()), residual.equation
            return np.asarray(np.subtract(*(own.event_probability(self._at, k) for own in models)))
        return np.asarray(
            np.where(self._chosen, *(half.value(residual) for half in self._halves[::-1]))
        )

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
            within + sum(p * own.value(first) * own.value(second) for p, own in pairs)
        )

    def cdf_moments(
        self, points: Array, equation: int, weights: Array
    ) -> tuple[Array, list[Array]]:
        level, squares, products = normal.cdf(points), np.zeros(()), np.zeros(())
        for side, (branch, half) in enumerate(zip(self._branches, self._halves, strict=True)):
            made, mean = self._chosen == side, half.cdf(points, equation) - level
            own, given = branch.cdf_moments(points, equation, weights * made)
            rest = self._chances[side] - made
            squares = squares + own + linalg.weighted_cross(mean, weights * rest, mean)
            between = [(rest * half.value(Score(j)))[..., None] * mean for j in range(len(given))]
            products = products + made[..., None] * np.array(given) + np.array(between)
        return squares, list(products)
