"""Sample selection: the outcome is seen where a second latent value is positive."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from simresid.likelihoods.given_choice import GivenChoice
from simresid.likelihoods.protocol import Ancillary, Point
from simresid.likelihoods.regions import HalfPlane, Ray, Region
from simresid.likelihoods.two_equations import RHO, TwoEquations
from simresid.numerics import bivariate, normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes

PARTLY_KNOWN = (
    "The outcome's charts lack the rows whose regressors are unknown, so their points need not "
    "centre on zero. Its trends and checks are those of the selected rows, net of the mean that "
    "selection gives their errors."
)


@dataclass(frozen=True, eq=False)
class Heckman(TwoEquations):
    """Equation 0 is the outcome `y`, which means nothing in rows that are not `selected`."""

    y: Array
    selected: Mask
    name: ClassVar[str] = "Heckman"
    ancillary: ClassVar[tuple[Ancillary, ...]] = (Ancillary("sigma", "scale"), RHO)
    caveats: ClassVar[tuple[str, ...]] = (
        "Outcomes of rows that were not selected are drawn from the model, and cannot contradict "
        "it.",
        "A non-linear mean or skewed errors can pass for selection. Only a variable that moves "
        "selection and not the outcome tells them apart, and no check can confirm that a variable "
        "is one.",
    )

    def _seen(self, at: Point) -> Ray:
        error = np.where(self.selected, (self.y - at.index[0]) / at.scale[0], 0.0)
        return Ray(0, error, at.scale[0], -at.index[1], self.rho(at))

    def regions(self, at: Point) -> list[tuple[Mask, Region]]:
        """Selected with the outcome seen, or not selected."""
        unselected = HalfPlane(1, -at.index[1], -1.0, self.rho(at))
        return [(self.selected, self._seen(at)), (~self.selected, unselected)]

    def key(self, at: Point) -> Array:
        """Return the index of selection."""
        return at.index[1]

    def draw(self, at: Point, uniforms: Array) -> Array:
        """Draw both latent values, returning seen outcomes to the last bit."""
        latent = super().draw(at, uniforms)
        latent[0] = np.where(self.selected, self.y, latent[0])
        return latent

    def observe(self, at: Point, latent: Array) -> Self:
        """Return the sample that these latent values would have shown."""
        return replace(self, y=latent[0], selected=latent[1] > 0)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        """Yield not being selected, then being selected at each quantile of the outcome."""
        yield normal.cdf(-at.index[1]), replace(self, y=at.index[0], selected=np.array(False))
        for level, weight in nodes:
            y = at.index[0] + at.scale[0] * normal.quantile(level)
            sample = replace(self, y=y, selected=np.array(True))
            yield weight * np.exp(sample._seen(at).log_survival), sample

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the tail of a seen outcome's own error, or the chance of the selection seen."""
        if equation == 0:
            return normal.log_cdf(-np.abs(self._seen(at).error))
        return normal.log_cdf(np.where(self.selected, at.index[1], -at.index[1]))

    def is_hidden(self, equation: int) -> Mask:
        """Say which rows do not show the latent value exactly."""
        return np.asarray(~self.selected | (equation == 1))

    def event(self, equation: int) -> str:
        """Name the event."""
        return "selected"

    def event_region(self, at: Point, equation: int) -> Region:
        """Return the region of selection."""
        return HalfPlane(1, -at.index[1], 1.0, self.rho(at))

    def happened(self, equation: int) -> Mask:
        """Say which rows were selected."""
        return self.selected

    def predictions(self, at: Point, equation: int) -> Mapping[str, Array]:
        """Return the index, the chance of selection, and the mean of what is seen."""
        chance = normal.cdf(at.index[1])
        if_selected = at.index[0] + self.rho(at) * at.scale[0] * normal.upper_tail(-at.index[1])[1]
        observed = chance if equation else if_selected
        return {"latent": at.index[equation], "probability": chance, "observed": observed}

    def outcome_quantile(self, at: Point, level: Array) -> Array:
        """Return a quantile of the outcome, given selection."""
        given = np.broadcast_arrays(
            np.array(bivariate.UNBOUNDED), at.index[1], -self.rho(at), level
        )
        return np.asarray(at.index[0] + at.scale[0] * bivariate.quantile(*given))

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        return replace(self, y=self.y[..., rows], selected=self.selected[..., rows])


@dataclass(frozen=True, eq=False)
class PartlyKnownHeckman(GivenChoice, Heckman):
    """The same, with the outcome's regressors unknown in some rows that were not selected."""

    knows_outcomes: ClassVar[bool] = False
    caveats: ClassVar[tuple[str, ...]] = (
        *Heckman.caveats,
        PARTLY_KNOWN,
    )

    def unconditioned(self) -> Heckman:
        """Return the model whose residuals are the plain expected errors."""
        return Heckman(self.y, self.selected)
