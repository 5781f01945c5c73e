"""The disequilibrium model: only the smaller of demand and supply is seen."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd

from simresid.data import piles
from simresid.data.columns import numbers
from simresid.data.design import require_finite
from simresid.data.formatting import number
from simresid.data.system import assemble_system
from simresid.errors import DataError, IdentificationError, OptionError, warn
from simresid.inference.protocol import Ancillary, Point
from simresid.inference.sampling import CovType
from simresid.models import regimes, supplied
from simresid.models.fit import Fit
from simresid.models.fitting import Options, Problem
from simresid.models.paired import RHO, Paired
from simresid.models.parameters import Parameters
from simresid.models.regions import Quadrant, Ray, Region
from simresid.numerics import normal, weighted
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes

_SCALES = Ancillary("sigma", "scale", 0), Ancillary("sigma", "scale", 1)
_UP = np.array(1.0)


@dataclass(frozen=True, eq=False)
class Disequilibrium(Paired):
    """``quantity = min(demand, supply)``. Its event is a quantity above `middle`."""

    quantity: Array
    correlated: bool
    middle: float
    name: ClassVar[str] = "Disequilibrium"
    caveats: ClassVar[tuple[str, ...]] = (
        "Which side is short is never seen. Every point is drawn, and a fault in one equation also "
        "shows in the other.",
        "Where one side is almost always the longer, the data say nothing about it.",
    )

    @property
    def ancillary(self) -> tuple[Ancillary, ...]:
        """Each side's σ, and their correlation if it is estimated."""
        return (*_SCALES, RHO) if self.correlated else _SCALES

    def _errors(self, at: Point, quantity: Array | float) -> tuple[Array, Array]:
        return (quantity - at.index[0]) / at.scale[0], (quantity - at.index[1]) / at.scale[1]

    def _short(self, at: Point, side: int) -> Ray:
        errors = self._errors(at, self.quantity)
        return Ray(side, errors[side], at.scale[side], errors[1 - side], self.rho(at))

    def regions(self, at: Point) -> list[tuple[Mask, Region]]:
        """Demand is the short side, or supply is."""
        return [(np.array(True), self._short(at, side)) for side in (0, 1)]

    def step(self, at: Point) -> float:
        """Allow for one side having a far smaller σ than the other."""
        ratio, rho = np.maximum(at.scale[0] / at.scale[1], at.scale[1] / at.scale[0]), self.rho(at)
        return float(1 / np.maximum(ratio, (ratio - rho) / np.sqrt(1 - rho**2)).max())

    def draw(self, at: Point, uniforms: Array) -> Array:
        """Draw the regime and the long side, returning the short one to the last bit."""
        latent = super().draw(at, uniforms)
        return np.where(latent == latent.min(axis=0), self.quantity, latent)

    def observe(self, at: Point, latent: Array) -> Self:
        """Return the sample that these latent values would have shown."""
        return replace(self, quantity=latent.min(axis=0))

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        """Yield each quantile of each side, with the chance that it is the short one there."""
        for side in (0, 1):
            for level, weight in nodes:
                sample = replace(
                    self, quantity=at.index[side] + at.scale[side] * normal.quantile(level)
                )
                yield weight * np.exp(sample._short(at, side).log_survival), sample

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the smaller tail of the quantity, which is the same for both equations."""
        errors, rho = self._errors(at, self.quantity), self.rho(at)
        above = Quadrant(errors, (_UP, _UP), rho).log_mass
        below = np.logaddexp(normal.log_cdf(errors[0]), Quadrant(errors, (_UP, -_UP), rho).log_mass)
        return np.asarray(np.minimum(above, below))

    def is_hidden(self, equation: int) -> Mask:
        """Neither side is known to be the one that was seen."""
        return np.ones(self.quantity.shape, bool)

    def event(self, equation: int) -> str:
        """Name the event."""
        return f"above {number(self.middle)}"

    def event_region(self, at: Point, equation: int) -> Quadrant:
        """Return the region in which both sides are above the middle."""
        return Quadrant(self._errors(at, self.middle), (_UP, _UP), self.rho(at))

    def happened(self, equation: int) -> Mask:
        """Say which quantities are above the middle."""
        return np.asarray(self.quantity > self.middle)

    def predictions(self, at: Point, equation: int) -> Mapping[str, Array]:
        """Return a side's mean, the chance that it is the short one, and the mean quantity."""
        own, other = at.index[equation], at.index[1 - equation]
        first, second = at.scale
        spread = np.sqrt(first**2 + second**2 - 2 * self.rho(at) * first * second)
        gap = (other - own) / spread
        mean = other - spread * (gap * normal.cdf(gap) + np.exp(normal.log_density(gap)))
        return {"latent": own, "probability": normal.cdf(gap), "observed": mean}

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        return replace(self, quantity=self.quantity[..., rows])


class DisequilibriumFit(Fit):
    """A `Fit` that also gives the probabilities of the regimes."""

    def regime_probabilities(self) -> pd.DataFrame:
        """Return the chance that ``demand``, or ``supply``, was the short side, given the quantity.

        For the chance before the quantity is seen, use ``predict(kind="probability")``.
        """
        shares = cast(Paired, self._model).law(self._estimate.at).shares
        return pd.DataFrame(np.column_stack(shares), self._sample.rows.index, ["demand", "supply"])


def disequilibrium(
    demand: str,
    supply: str,
    data: Any,
    *,
    correlated: bool = False,
    start: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
) -> DisequilibriumFit:
    """Fit ``quantity = min(demand, supply)`` by maximum likelihood, from many starts.

    The likelihood has several peaks, and is unbounded where a σ goes to zero. The result is the
    highest peak found that is not degenerate.

    Parameters
    ----------
    demand, supply
        The two formulas, each with the quantity as its outcome. The equations have these names.
    correlated
        Whether to estimate the correlation of the two errors.
    start
        One start, given like `params`, in place of the search. Use it to reach a chosen peak.
    data, freq_weights, offset, cluster, cov_type, params, maxiter
        As for `heckman`.

    Raises
    ------
    SimresidError
        If the two sides have the same terms, or every peak that is found is degenerate.
    """
    if not isinstance(correlated, bool | np.bool_):
        raise OptionError(f"correlated must be True or False, not {correlated!r}.")
    sides = {"freq_weights": freq_weights, "offset": offset, "cluster": cluster}
    equations = assemble_system([demand, supply], ["demand", "supply"], data, sides)
    (first, _), (second, _) = equations
    name = str(first.outcome.name)
    if name.casefold() != str(second.outcome.name).casefold() or not first.outcome.equals(
        second.outcome
    ):
        raise DataError(
            f"Both formulas must have the quantity as their outcome, not {name!r} and "
            f"{second.outcome.name!r}."
        )
    if set(first.design.names) == set(second.design.names) and not any(
        "offset" in sample.sides for sample in (first, second)
    ):
        raise IdentificationError(
            "Demand and supply have the same terms, so nothing tells them apart. Give one a term "
            "of its own."
        )
    quantity = numbers(first.outcome, name)
    require_finite(quantity[:, None], [name], first.rows)
    model = Disequilibrium(quantity, bool(correlated), 0.0)
    problem = Problem.of(model, equations, Options(cov_type, params, maxiter))
    middle = float(weighted.mean_and_spread(quantity, problem.regression.weights)[0])
    problem = replace(
        problem, regression=replace(problem.regression, model=replace(model, middle=middle))
    )
    if start is not None:
        start = supplied.internal(
            start, Parameters.of(problem.regression, problem.samples), "start"
        )
    doubts = piles.pile_notes(quantity, problem.regression.weights, name)
    if piles.is_binary(quantity):
        doubts.append(f"The quantity {name!r} has only two values, but is taken for continuous.")
    for doubt in doubts:
        warn(doubt)
    estimate, search, notes = regimes.best_peak(problem, quantity, start)
    problem = problem.noting(*doubts, *notes)
    share = np.average(model.law(estimate.at).shares[0], weights=estimate.weights)
    facts = {"Demand is short": f"in about {share:.0%} of the observations", "Search": search}
    return cast(DisequilibriumFit, problem.result(estimate, facts, DisequilibriumFit))
