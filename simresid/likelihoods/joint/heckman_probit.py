"""A probit with sample selection: one sign is seen where a second latent value is positive."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from simresid.likelihoods.joint.given_choice import GivenChoice
from simresid.likelihoods.joint.heckman import PARTLY_KNOWN, Heckman
from simresid.likelihoods.joint.regions import HalfPlane, Quadrant, Region
from simresid.likelihoods.joint.two_equations import RHO, TwoEquations
from simresid.likelihoods.point import Ancillary, Point
from simresid.likelihoods.protocol import Predictions
from simresid.likelihoods.single.binary import DRAWN_QQ
from simresid.likelihoods.traits import Traits
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes

_UP = np.array(1.0)
UNSELECTED = "not selected"


@dataclass(frozen=True, eq=False)
class HeckmanProbit(TwoEquations):
    """Equation 0 is the outcome, whose `signs` mean nothing in rows that are not `selected`.

    `labels` name its two levels, the event last.
    """

    signs: Array
    selected: Mask
    labels: tuple[str, str]

    name: ClassVar[str] = "Heckman probit"
    ancillary: ClassVar[tuple[Ancillary, ...]] = (RHO,)
    caveats: ClassVar[tuple[str, ...]] = (DRAWN_QQ, *Heckman.caveats)

    def _seen(self, at: Point, signs: Array) -> Quadrant:
        return Quadrant((-at.index[0], -at.index[1]), (signs, _UP), self.rho(at))

    def regions(self, at: Point) -> list[tuple[Mask, Region]]:
        """Return the regions of the errors for selected rows and for unselected ones."""
        unselected = HalfPlane(1, -at.index[1], -1.0, self.rho(at))
        # Where it does not count, the likelier sign is the faster one to work with.
        signs = np.where(self.selected, self.signs, np.where(at.index[0] > 0, 1.0, -1.0))
        return [(self.selected, self._seen(at, signs)), (~self.selected, unselected)]

    def recorded(self, equation: int) -> Array:
        """Return the event of the selected rows, or whether each row was selected."""
        events = np.where(self.selected, self.signs > 0, np.nan)
        return np.asarray(self.selected if equation else events, float)

    def observe(self, at: Point, latent: Array) -> Self:
        """Return the sample that these latent values would have shown."""
        return replace(self, signs=np.where(latent[0] > 0, 1.0, -1.0), selected=latent[1] > 0)

    def outcomes(self, at: Point, nodes: Nodes) -> Iterator[tuple[Array, Self]]:
        """Yield not being selected, and being selected with either outcome."""
        yield normal.cdf(-at.index[1]), replace(self, signs=_UP, selected=np.array(False))
        for sign in (-_UP, _UP):
            outcome = replace(self, signs=sign, selected=np.array(True))
            yield np.exp(self._seen(at, sign).log_mass), outcome

    def log_tail(self, at: Point, equation: int) -> Array:
        """Return the log probability of the selection seen, or of the outcome given selection."""
        if equation:
            return normal.log_cdf(np.where(self.selected, at.index[1], -at.index[1]))
        log_conditional = self.conditional(at).log_mass - normal.log_cdf(at.index[1])
        return np.where(self.selected, np.minimum(log_conditional, 0), 0.0)

    def is_hidden(self, equation: int) -> Mask:
        """No latent value is seen."""
        return np.ones(self.selected.shape, bool)

    def open_sides(self, equation: int) -> Array:
        """Return the sign that was seen."""
        return np.asarray(2.0 * self.selected - 1 if equation else self.signs * self.selected)

    def classes(self, at: Point, equation: int) -> tuple[Indices, list[str]]:
        """Tell the rows apart by what they showed of an equation."""
        if equation:
            return self.selected.astype(np.intp), [UNSELECTED, "selected"]
        return np.where(self.selected, self.signs > 0, 2), [*self.labels, UNSELECTED]

    def event(self, equation: int) -> str:
        """Name an equation's event."""
        return "selected" if equation else f"selected with {self.labels[1]}"

    def traits(self, equation: int = 0) -> Traits:
        """The outcome's probability is that in the whole population."""
        if equation:
            return Traits(predicted_event="selected")
        nearest = "sr.probit does, but it ignores the selection"
        return Traits(predicted_event=self.labels[1], nearest_flexible=nearest)

    def event_region(self, at: Point, equation: int) -> Region:
        """Return the region of an equation's event."""
        return HalfPlane(1, -at.index[1], 1.0, self.rho(at)) if equation else self._seen(at, _UP)

    def happened(self, equation: int) -> Mask:
        """Say which rows had an equation's event."""
        return self.selected if equation else np.asarray(self.selected & (self.signs > 0))

    def predictions(self, at: Point, equation: int) -> Predictions:
        """Return the index, the chance of each event and of both, and the mean of what is seen."""

        def chance() -> Array:
            return normal.cdf(at.index[equation])

        def if_selected() -> Array:
            return np.asarray(np.exp(self._seen(at, _UP).log_mass - normal.log_cdf(at.index[1])))

        return Predictions(
            latent=lambda: at.index[equation],
            probability=chance,
            observed=chance if equation else if_selected,
            both=lambda: np.exp(self._seen(at, _UP).log_mass),
        )

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        return replace(self, signs=self.signs[..., rows], selected=self.selected[..., rows])


@dataclass(frozen=True, eq=False)
class _SelectionEvent(HeckmanProbit):
    """A Heckman probit with selection as the event of both equations."""

    def event(self, equation: int) -> str:
        return super().event(1)

    def event_region(self, at: Point, equation: int) -> Region:
        return super().event_region(at, 1)

    def happened(self, equation: int) -> Mask:
        return self.selected


@dataclass(frozen=True, eq=False)
class PartlyKnownHeckmanProbit(GivenChoice, _SelectionEvent):
    """A Heckman probit whose outcome's regressors are unknown in some unselected rows."""

    caveats: ClassVar[tuple[str, ...]] = (*HeckmanProbit.caveats, PARTLY_KNOWN)

    def traits(self, equation: int = 0) -> Traits:
        return replace(super().traits(equation), knows_outcomes=False)

    def unconditioned(self) -> HeckmanProbit:
        """Return the model whose residuals are the plain expected errors."""
        return _SelectionEvent(self.signs, self.selected, self.labels)
