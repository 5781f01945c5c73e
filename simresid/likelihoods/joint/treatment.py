"""An outcome that is seen exactly, and the sign of a second latent value: its treatment."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from simresid.likelihoods.joint import recursive
from simresid.likelihoods.joint.regions import HalfPlane, Ray, Region
from simresid.likelihoods.joint.two_equations import RHO, TwoEquations
from simresid.likelihoods.point import SIGMA, Ancillary, Point
from simresid.likelihoods.traits import Traits
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes


@dataclass(frozen=True, eq=False)
class _ValueAndSign(TwoEquations):
    """Equation 0 is the outcome `y`. The event of both is being `treated`, which has a `label`."""

    y: Array
    treated: Mask
    label: str

    name: ClassVar[str] = "Endogenous treatment"
    ancillary: ClassVar[tuple[Ancillary, ...]] = (SIGMA, RHO)

    def _ray(self, at: Point) -> Ray:
        error, sign = (self.y - at.index[0]) / at.scale[0], 2.0 * self.treated - 1
        return Ray(0, error, at.scale[0], -at.index[1], self.rho(at), sign)

    def regions(self, at: Point) -> list[tuple[Mask, Region]]:
        return [(np.array(True), self._ray(at))]

    def key(self, at: Point) -> Array:
        return at.index[1]

    def draw(self, at: Point, uniforms: Array) -> Array:
        latent = super().draw(at, uniforms)
        latent[0] = self.y  # to the last bit
        return latent

    def recorded(self, equation: int) -> Array:
        """Return the outcome, or whether each row was treated."""
        return np.asarray(self.treated if equation else self.y, float)

    def observe(self, at: Point, latent: Array) -> Self:
        return replace(self, y=latent[0], treated=latent[1] > 0)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        for treated in (False, True):
            for level, weight in nodes:
                y = at.index[0] + at.scale[0] * normal.quantile(level)
                outcome = replace(self, y=y, treated=np.array(treated))
                yield weight * np.exp(outcome._ray(at).log_survival), outcome

    def log_tail(self, at: Point, equation: int) -> Array:
        ray = self._ray(at)
        return normal.log_cdf(ray.sign * at.index[1] if equation else -np.abs(ray.error))

    def is_hidden(self, equation: int) -> Mask:
        return np.full(self.treated.shape, equation == 1)

    def event(self, equation: int) -> str:
        return self.label

    def event_region(self, at: Point, equation: int) -> Region:
        return HalfPlane(1, -at.index[1], 1.0, self.rho(at))

    def happened(self, equation: int) -> Mask:
        return self.treated

    def take(self, rows: Indices | slice) -> Self:
        return replace(self, y=self.y[..., rows], treated=self.treated[..., rows])


@dataclass(frozen=True, eq=False)
class Treatment(recursive.Recursive, _ValueAndSign):
    """The treatment is among the regressors of the outcome."""

    caveats: ClassVar[tuple[str, ...]] = (
        "A non-linear mean or skewed errors can pass for selection into the treatment.",
        *recursive.CAVEATS,
    )

    def traits(self, equation: int = 0) -> Traits:
        return replace(super().traits(equation), json_name="treatment")

    def unconditioned(self) -> TwoEquations:
        """Return the model whose residuals are the plain expected errors."""
        return _ValueAndSign(self.y, self.treated, self.label)

    def mean_given_choice(self, at: Point) -> Array:
        """Return the mean of the outcome at this index, in rows that made their own choice."""
        return np.asarray(at.index[0] + at.scale[0] * self.selection_bias(at, 0))

    def predictions(self, at: Point, equation: int) -> dict[str, Array]:
        """Return the mean outcome when the treatment is set, or the chance of the treatment."""
        if not equation:
            return {"latent": at.index[0], "observed": at.index[0]}
        chance = normal.cdf(at.index[1])
        return {"latent": at.index[1], "probability": chance, "observed": chance}

    def outcome_quantile(self, at: Point, level: Array) -> Array:
        """Return a quantile of the outcome when the treatment is set."""
        return self.latent_values(at, 0, normal.quantile(level))
