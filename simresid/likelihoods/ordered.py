"""The ordered probit: the latent value is seen as the category between two estimated cutpoints."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np

from simresid.likelihoods.censored import Censored
from simresid.likelihoods.integrated import IntegratedMoments
from simresid.likelihoods.protocol import (
    Ancillary,
    Derivatives,
    Event,
    Hermite,
    LatentModel,
    Point,
    Prediction,
    Residual,
    Score,
)
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.quadrature import Nodes


@dataclass(frozen=True, eq=False)
class Ordered(LatentModel):
    """Rows in the categories `codes`, which number the `levels` that occur.

    The first cutpoint is held at `anchor` and the index has an intercept, which stands in for it.
    So the model is fitted and simulated like the others. The event is reaching level `middle`.
    """

    codes: Indices
    levels: Sequence[Any]
    middle: int
    anchor: float = 0.0
    name: ClassVar[str] = "Ordered probit"
    caveats: ClassVar[tuple[str, ...]] = (
        "Every point is drawn from the fitted normal distribution, and the cutpoints absorb much "
        "of any other distribution's shape, so the QQ plot says little.",
        "One index moves all cutpoints alike. Where that fails, it shows as unequal spread.",
    )

    @property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """The cutpoints after the first."""
        return tuple(Ancillary(name, "threshold") for name in self.cut_names[1:])

    @cached_property
    def cut_names(self) -> list[str]:
        """Name each cutpoint by the levels on its two sides."""
        return [f"{low}|{high}" for low, high in pairwise(self.levels)]

    def _cuts(self, at: Point) -> list[Array]:
        return [np.array(-np.inf), np.array(self.anchor), *at.ancillary, np.array(np.inf)]

    def interval(self, at: Point) -> Censored:
        """Return the bounds that the categories put on the latent values."""
        cuts = self._cuts(at)
        lower, upper = cuts[0], cuts[1]
        for code in range(1, len(self.levels)):
            here = self.codes == code
            lower, upper = np.where(here, cuts[code], lower), np.where(here, cuts[code + 1], upper)
        return Censored(lower, upper)

    def derivatives(self, at: Point) -> Derivatives:
        """Return the log-likelihood of each row and its first two derivatives."""
        conditional, count = _Category(self, at), len(self.levels) - 1
        scores, second = (
            [conditional.value(Score(j)) for j in range(count)],
            conditional.value(Hermite(2)),
        )
        # The density at a cutpoint has the slope −gap × density, and no other cutpoint moves it.
        own = [
            score * (cut - at.index[0]) for score, cut in zip(scores[1:], at.ancillary, strict=True)
        ]
        curvature = [[scores[j] * score for score in scores[j:]] for j in range(count)]
        curvature[0] = [
            entry - slope for entry, slope in zip(curvature[0], [second, *own], strict=True)
        ]
        for row, slope in zip(curvature[1:], own, strict=True):
            row[0] = row[0] + slope
        return Derivatives(conditional.log_mass, scores, curvature)

    def moments(self, at: Point) -> IntegratedMoments:
        """Return the conditional moments of the errors and their expected products."""
        return IntegratedMoments(self, at, lambda sample: _Category(sample, at))

    def draw(self, at: Point, uniforms: Array) -> Array:
        """Draw from the normal distribution truncated to each row's category."""
        return self.interval(at).draw(at, uniforms)

    def errors(self, at: Point, equation: int, nodes: Nodes) -> Iterator[tuple[Array, Array]]:
        """Yield the weights and the values of a quadrature over the error, given the category."""
        return self.interval(at).errors(at, equation, nodes)

    def observe(self, at: Point, latent: Array) -> Self:
        """Return the sample that these latent values would have shown."""
        return replace(
            self, codes=np.sum([latent[0] > cut for cut in self._cuts(at)[1:-1]], axis=0)
        )

    def _chances(self, at: Point) -> list[Array]:
        gaps = [cut - at.index[0] for cut in self._cuts(at)]
        return [normal.probability(*pair) for pair in pairwise(gaps)]

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        """Yield each category."""
        return (
            (p, replace(self, codes=np.array(code))) for code, p in enumerate(self._chances(at))
        )

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the log of the smaller of ``P(y ≤ seen)`` and ``P(y ≥ seen)``."""
        return self.interval(at).log_tail(at, equation)

    def is_hidden(self, equation: int) -> Mask:
        """No latent value is seen."""
        return np.ones(self.codes.shape, bool)

    def open_sides(self, equation: int) -> Array:
        """Return +1 in the top category and −1 in the bottom one."""
        return np.asarray(1.0 * (self.codes == len(self.levels) - 1) - (self.codes == 0))

    def event(self, equation: int) -> str:
        """Name the event."""
        return f"at {self.levels[self.middle]} or above"

    def event_probability(self, at: Point, equation: int) -> Array:
        """Return the probability of reaching the middle level."""
        return normal.cdf(at.index[0] - self._cuts(at)[self.middle])

    def predictions(self, at: Point, equation: int) -> Mapping[str, Prediction]:
        """Return the index, and the probability of each level."""
        return {
            "latent": at.index[0],
            "probability": dict(zip(self.levels, self._chances(at), strict=True)),
        }

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        return replace(self, codes=self.codes[..., rows])


class _Category:
    """The distribution of each row's error within its category."""

    def __init__(self, model: Ordered, at: Point) -> None:
        self._model, self._at, interval = model, at, model.interval(at)
        self._ends = interval.lower - at.index[0], interval.upper - at.index[0]
        self.log_mass, self._moments = normal.truncated_moments(*self._ends, 4)

    @cached_property
    def _hazards(self) -> list[Array]:
        return [np.exp(normal.log_density(end) - self.log_mass) for end in self._ends]

    def value(self, residual: Residual) -> Array:
        codes = self._model.codes
        match residual:
            case Hermite(order):
                return self._moments[order - 1]
            case Score(0):
                return self._moments[0]
            case Score(cut):
                return np.asarray(
                    (codes == cut) * self._hazards[1] - (codes == cut + 1) * self._hazards[0]
                )
            case Event():
                return np.asarray(
                    (codes >= self._model.middle) - self._model.event_probability(self._at, 0)
                )
        raise TypeError(residual)

    def cdf(self, points: Array, equation: int) -> Array:
        return normal.truncated_cdf(self._ends[0][..., None], self._ends[1][..., None], points)
