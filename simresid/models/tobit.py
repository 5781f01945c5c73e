"""The Tobit model: the latent value is seen between its limits."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from simresid.data.frames import numbers
from simresid.data.functions import UserFunction
from simresid.data.options import counted
from simresid.data.rows import Rows
from simresid.data.sample import Sample, assemble, side_values
from simresid.errors import DataError, IdentificationError, warn
from simresid.inference.protocol import Point
from simresid.inference.sampling import CovType
from simresid.models.censored import Cell, Censored, take_rows
from simresid.models.censored_moments import Interval, standardized
from simresid.models.curved import solve_censored
from simresid.models.fit import Fit
from simresid.models.fitting import Options, Problem
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices

# Relative rounding of a limit that was stored in single precision, as Stata does by default.
_SINGLE_PRECISION = 2.0**-23


@dataclass(frozen=True, eq=False)
class Tobit(Censored):
    """``y = min(max(x'b + σe, left), right)``. An infinite limit is no limit."""

    left: Array
    right: Array
    name: ClassVar[str] = "Tobit"
    caveats: ClassVar[tuple[str, ...]] = (
        "Beyond a limit nothing is seen but the count. The points drawn there follow the fitted "
        "model, so they cannot contradict it.",
        "With one tail hidden, skewness and kurtosis mimic each other, and the size of each is "
        "rough.",
    )

    @property
    def cells(self) -> list[Cell]:
        """At or below the left limit, and at or above the right one."""
        cells = [Cell(-np.inf, self.left, True), Cell(self.right, np.inf, True)]
        return [cell for cell in cells if np.any(cell.lower < cell.upper)]

    @property
    def stretch(self) -> Interval:
        """Between the limits."""
        return self.left, self.right

    def predictions(self, at: Point, equation: int) -> Mapping[str, Array]:
        """Return the index, the probability of not being censored, and the mean of `y`."""
        ends = standardized(at, self.left, self.right)
        inside, first = normal.partial_moments(*ends, 1)
        left, right = (np.where(np.isinf(limit), 0.0, limit) for limit in self.stretch)
        piled = left * normal.cdf(ends[0]) + right * normal.cdf(-ends[1])
        observed = piled + at.index[0] * inside + at.scale[0] * first
        return {"latent": at.index[0], "probability": inside, "observed": observed}

    def has_one_limit(self) -> bool:
        """Say whether only one side is censored."""
        return len(self.cells) == 1

    def hurdle_weights(self, at: Point) -> Array:
        """Return ``φ/(Φ(1 − Φ))`` at the one limit, which turns the event into a probit's score."""
        (cell,) = self.cells
        lower, upper = standardized(at, cell.lower, cell.upper)
        gap = np.clip(np.maximum(lower, -upper), -40, 40)
        return np.asarray(normal.upper_tail(gap)[1] + normal.upper_tail(-gap)[1])

    def take(self, rows: Indices | slice) -> Self:
        """Return the same model on some of its rows."""
        left, right = take_rows(self.left, rows), take_rows(self.right, rows)
        return replace(super().take(rows), left=left, right=right)

    def for_rows(self, rows: Rows, sides: Mapping[str, Any]) -> Self:
        """Return the model that predicts for other rows, with their own limits."""
        left, right = _limits(rows, sides)
        return replace(self, left=left, right=right)


def tobit(
    formula: Any,
    data: Any,
    *,
    left: Any = 0,
    right: Any = None,
    mean: UserFunction | None = None,
    start: Mapping[str, float] | None = None,
    freq_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
) -> Fit:
    """Fit ``y = min(max(x'b + σe, left), right)`` by maximum likelihood.

    Parameters
    ----------
    left, right
        The limits: a number, a column name, values, or None for no limit. In a column, an
        infinite value means that the row has no limit. An outcome at or beyond a limit is censored.
    formula, data, mean, start, freq_weights, offset, cluster, cov_type, params, maxiter
        As for `probit`. `params` includes ``"sigma"``.

    Raises
    ------
    SimresidError
        If all rows, or all of a category, are censored, terms are collinear, or the solver fails.
    """
    sides = {"freq_weights": freq_weights, "offset": offset, "cluster": cluster}
    sample, matrix = assemble(formula, data, {**sides, "left": left, "right": right})
    return fit_tobit(sample, matrix, Options(cov_type, params, maxiter), mean, start)


def fit_tobit(
    sample: Sample, matrix: Array, options: Options, mean: Any = None, start: Any = None
) -> Fit:
    """Fit a Tobit to rows that are already assembled."""
    model, sample = censor(sample)
    problem, estimate = solve_censored(model, sample, matrix, options, mean, start)
    return problem.result(estimate, censoring_facts(problem))


def censoring_facts(problem: Problem) -> dict[str, str]:
    """Count the observations at each limit."""
    facts, model, sample = {}, problem.regression.model, problem.samples[0]
    for side, sign in (("left", -1), ("right", 1)):
        if side in sample.sides:
            count = problem.count(model.open_sides(0) == sign)
            facts[f"Censored {side}"] = f"{count} at {_limit_name(sample.sides[side])}"
    return facts


def _limit_name(spec: Any) -> str:
    if isinstance(spec, Real):
        return f"{float(spec):g}"
    return spec if isinstance(spec, str) else "own limits"


def _limits(rows: Rows, sides: Mapping[str, Any]) -> Interval:
    left = side_values(rows, sides.get("left", -np.inf), "left")
    right = side_values(rows, sides.get("right", np.inf), "right")
    if (crossed := np.atleast_1d(left >= right)).any():
        row = int(np.argmax(crossed))
        low, high = (np.broadcast_to(limit, crossed.shape)[row] for limit in (left, right))
        where = f" in {rows.name(row)}" if crossed.size > 1 else ""
        raise DataError(
            f"The left limit {low:g} is not below the right limit {high:g}{where}. "
            "left is 0 unless you set it; use left=None for no left limit."
        )
    return left, right


def censor(sample: Sample) -> tuple[Tobit, Sample]:
    """Return the model of a sample with limits, and the sample with any notes on them."""
    name = str(sample.outcome.name)
    y, (left, right) = numbers(sample.outcome, name), _limits(sample.rows, sample.sides)
    low, high = y <= left, y >= right
    if (low | high).all():
        raise IdentificationError(
            f"All {len(y):,} rows are censored, so there is nothing to estimate sigma from. "
            "Check the limits; for an outcome with two values, use a probit."
        )
    if np.ptp(y) == 0:
        raise IdentificationError(
            f"The outcome {name!r} is constant: it is {y[0]:g} in every row used."
        )
    notes = list(_limit_notes(y, left, "left", name))
    notes += _limit_notes(-y, -right, "right", name) if (right < np.inf).any() else []
    for note in notes:
        warn(note)
    lower = np.where(low, -np.inf, np.minimum(y, right))
    upper = np.where(high, np.inf, np.maximum(y, left))
    return Tobit(lower, upper, left, right), sample.noting(*notes)


def _limit_notes(y: Array, limit: Array, side: str, name: str) -> Iterator[str]:
    """Describe values on the wrong side of a lower limit, or suspiciously close above it."""
    if beyond := int((y < limit).sum()):
        yield (
            f"Counted as censored at the limit: {counted(beyond, 'row')} with {name} beyond the "
            f"{side} limit."
        )
    elif (
        (limit > -np.inf).any()
        and not (y == limit).any()
        and (piled := int((y == y.min()).sum())) > 2
    ):
        close = np.abs(y - limit) <= _SINGLE_PRECISION * np.abs(y)
        if close.any() or piled > len(y) / 10:
            value = y.min() if side == "left" else -y.min()
            yield (
                f"No row is censored at the {side} limit, but {piled:,} rows have {name} = "
                f"{float(value)!r}. If that is the limit, set {side} to it."
            )
