"""Sample selection: the outcome is seen where a second latent value is positive."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from simresid.likelihoods.joint.given_choice import GivenChoice
from simresid.likelihoods.joint.regions import HalfPlane, Ray, Region
from simresid.likelihoods.joint.two_equations import RHO, TwoEquations
from simresid.likelihoods.point import SIGMA, Ancillary, Point
from simresid.likelihoods.traits import Traits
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
    ancillary: ClassVar[tuple[Ancillary, ...]] = (SIGMA, RHO)
    caveats: ClassVar[tuple[str, ...]] = (
        "Outcomes of rows that were not selected are drawn from the model, and cannot contradict "
        "it.",
        "A non-linear mean or skewed errors can pass for selection. Only a variable that moves "
        "selection and not the outcome tells them apart, and no check can confirm that a variable "
        "is one.",
    )

    def traits(self, equation: int = 0) -> Traits:
        nearest = "sr.linear does, but it ignores the selection"
        return Traits(nearest_flexible=None if equation else nearest)

    def _seen(self, at: Point) -> Ray:
        error = np.where(self.selected, (self.y - at.index[0]) / at.scale[0], 0.0)
        return Ray(0, error, at.scale[0], -at.index[1], self.rho(at))

    def regions(self, at: Point) -> list[tuple[Mask, Region]]:
        """Return the regions of the errors for selected rows and for unselected ones."""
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

    def recorded(self, equation: int) -> Array:
        """Return the outcome of the selected rows, or whether each row was selected."""
        return np.asarray(
            self.selected if equation else np.where(self.selected, self.y, np.nan), float
        )

    def observe(self, at: Point, latent: Array) -> Self:
        """Return the sample that these latent values would have shown."""
        return replace(self, y=latent[0], selected=latent[1] > 0)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        """Yield not being selected, then being selected at each quantile of the outcome."""
        yield normal.cdf(-at.index[1]), replace(self, y=at.index[0], selected=np.array(False))
        for level, weight in nodes:
            y = at.index[0] + at.scale[0] * normal.quantile(level)
            outcome = replace(self, y=y, selected=np.array(True))
            yield weight * np.exp(outcome._seen(at).log_survival), outcome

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
        arguments = np.broadcast_arrays(
            np.array(bivariate.UNBOUNDED), at.index[1], -self.rho(at), level
        )
        return np.asarray(at.index[0] + at.scale[0] * bivariate.quantile(*arguments))

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        return replace(self, y=self.y[..., rows], selected=self.selected[..., rows])


@dataclass(frozen=True, eq=False)
class PartlyKnownHeckman(GivenChoice, Heckman):
    """A Heckman model whose outcome's regressors are unknown in some unselected rows."""

    caveats: ClassVar[tuple[str, ...]] = (*Heckman.caveats, PARTLY_KNOWN)

    def traits(self, equation: int = 0) -> Traits:
        return replace(super().traits(equation), knows_outcomes=False)

    def unconditioned(self) -> Heckman:
        """Return the model whose residuals are the plain expected errors."""
        return Heckman(self.y, self.selected)
