"""Heckman's selection model: the outcome is seen only where a second latent value is positive."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from simresid.data import piles
from simresid.data.columns import numbers
from simresid.data.design import require_finite
from simresid.data.options import counted
from simresid.data.outcome import binary
from simresid.data.sample import Sample
from simresid.data.selected import assemble_selected
from simresid.errors import IdentificationError, warn
from simresid.inference.protocol import Ancillary, Point
from simresid.inference.sampling import CovType
from simresid.models import identification
from simresid.models.fit import Fit
from simresid.models.fitting import Options, Problem
from simresid.models.paired import RHO, Paired
from simresid.models.partly_known import GivenSelection
from simresid.models.peaks import highest_peak
from simresid.models.probit import probit_start
from simresid.models.regions import HalfPlane, Ray, Region
from simresid.models.separation import with_separation
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices, Mask
from simresid.numerics.quadrature import Nodes


@dataclass(frozen=True, eq=False)
class Heckman(Paired):
    """Equation 0 is the outcome `y`, which means nothing in rows that are not `selected`."""

    y: Array
    selected: Mask
    name: ClassVar[str] = "Heckman"
    ancillary: ClassVar[tuple[Ancillary, ...]] = (Ancillary("sigma", "scale"), RHO)
    caveats: ClassVar[tuple[str, ...]] = (
        "Outcomes of rows that were not selected are drawn from the model, and cannot contradict "
        "it.",
        "A curved mean or skewed errors can pass for selection. Only a variable that moves "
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

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        return replace(self, y=self.y[..., rows], selected=self.selected[..., rows])


@dataclass(frozen=True, eq=False)
class PartlyKnownHeckman(Heckman):
    """The same, with the outcome's regressors unknown in some rows that were not selected."""

    knows_outcomes: ClassVar[bool] = False
    caveats: ClassVar[tuple[str, ...]] = (
        *Heckman.caveats,
        "The outcome's charts lack the rows whose regressors are unknown, so their points need "
        "not centre on zero. Its trends and checks are those of the selected rows, net of the "
        "mean that selection gives their errors.",
    )

    def unconditioned(self) -> Heckman:
        """Return the model whose residuals are the plain expected errors."""
        return Heckman(self.y, self.selected)

    def moments(self, at: Point) -> Any:
        """Return the residuals and their expected products, given the selection."""
        left_out = Heckman(at.index[0], np.array(False)).law(at)
        return GivenSelection(
            self.unconditioned().moments(at), left_out, at.index[1], self.selected
        )


def heckman(
    outcome: str,
    selection: str,
    data: Any,
    *,
    event: Any = None,
    freq_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit Heckman's selection model by full maximum likelihood.

    The result is the highest proper peak over the correlation, and its notes name any other.

    Parameters
    ----------
    outcome, selection
        The two formulas; the equations have these names. The outcome and its regressors may be
        missing where the row was not selected.
    event
        The level of the selection variable that means "selected", as for `probit`.
    offset
        A dict of offsets by the name of the equation.
    data, freq_weights, cluster, cov_type, params, maxiter, separation
        As for `probit`. In `params`, write ``"outcome.educ"``, ``"outcome.sigma"`` and ``"rho"``.
    """
    sides = {"freq_weights": freq_weights, "offset": offset, "cluster": cluster}
    options = Options(cov_type, params, maxiter)
    return with_separation(
        separation,
        lambda out: _fit(
            assemble_selected(outcome, selection, data, sides, event, out), event, options
        ),
    )


def _fit(equations: list[tuple[Sample, Array]], event: Any, options: Options) -> Fit:
    (first, matrix), (second, _) = equations
    selected, level = binary(second.outcome, event)
    y, notes = _seen_outcome(first, selected)
    model = (Heckman if first.unknown is None else PartlyKnownHeckman)(y, selected)
    problem, names = Problem.of(model, equations, options), first.design.names
    weights = problem.regression.weights
    identification.full_rank_factor(
        matrix[selected], names, len(names) + 1, float(weights @ selected)
    )
    doubts = _doubts(first, second, y[selected], weights[selected])
    for doubt in doubts:
        warn(doubt)
    choice = probit_start(problem, 1, selected)
    if first.unknown is not None:
        # With the Mills ratio as their weights, the stand-ins are unrelated to the selection's
        # errors in the whole sample, as the regression on draws needs its regressors to be.
        mills = normal.upper_tail(-problem.regression.equations[1].index(choice))[1]
        first = replace(first, stand_in=mills * selected)
        problem = Problem.of(model, [(first, first.filled(matrix)), equations[1]], options)
    facts = {
        "Selected": f"{second.outcome.name} = {level} in {problem.count(selected)} observations"
    }
    start = _two_step(problem, y, selected, choice)
    problem, estimate = highest_peak(problem.noting(*notes, *doubts), start)
    return problem.result(estimate, facts)


def _doubts(outcome: Sample, selection: Sample, seen: Array, weights: Array) -> list[str]:
    """Say why the model may not suit the data."""
    name = str(outcome.outcome.name)
    doubts = piles.pile_notes(seen, weights, name)
    if piles.is_binary(seen):
        doubts.append(
            f"The outcome {name!r} is binary, but this model takes it for continuous with normal "
            "errors, so the estimates are inconsistent. The right model is a probit with sample "
            "selection (the Heckman probit, Stata's heckprobit), which simresid does not fit."
        )
    own, other = (s.rows.spelled(s.design.variables) for s in (outcome, selection))
    if set(other) <= set(own):
        doubts.append(
            "There is no exclusion restriction: every variable in the selection equation is in the "
            "outcome equation too. The estimates then rest on normality alone."
        )
    return doubts


def _seen_outcome(sample: Sample, selected: Mask) -> tuple[Array, list[str]]:
    name = str(sample.outcome.name)
    y = numbers(sample.outcome, name)
    require_finite(np.where(selected, y, 0.0)[:, None], [name], sample.rows)
    unused = int(np.isfinite(y[~selected]).sum())
    note = (
        f"{name} has values in {counted(unused, 'row')} that were not selected. They are not used."
    )
    return np.where(selected, y, 0.0), [note] if unused else []


def _two_step(problem: Problem, y: Array, selected: Mask, choice: Array) -> Array:
    """Regress the seen outcomes on their terms and the Mills ratio of the probit `choice`."""
    outcome, selection = problem.regression.equations
    index = (selection.design @ choice + selection.offset)[selected]
    mills, weights = normal.upper_tail(-index)[1], problem.regression.weights[selected]
    columns, root = np.column_stack([outcome.design[selected], mills]), np.sqrt(weights)
    target = (y - outcome.offset)[selected]
    slopes, _, rank, _ = np.linalg.lstsq(columns * root[:, None], target * root, rcond=1e-8)
    if rank < len(slopes):
        raise IdentificationError(
            "The outcome's terms reproduce the chance of selection, so rho is not identified. Add "
            "a variable to the selection equation that is not in the outcome equation."
        )
    squares = (target - columns @ slopes) ** 2 + slopes[-1] ** 2 * mills * (mills + index)
    scale = np.sqrt(np.average(squares, weights=weights))
    if scale <= 1e-13 * np.abs(y).max() or scale < 1e-100:
        raise IdentificationError("The regressors fit the outcome exactly, so sigma is zero.")
    return np.concatenate([slopes[:-1], choice, [scale, np.clip(slopes[-1] / scale, -0.9, 0.9)]])
