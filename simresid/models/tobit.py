"""The Tobit model: the latent value is seen between its limits."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np

from simresid.data import piles, precision
from simresid.data.columns import numbers
from simresid.data.functions import UserFunction
from simresid.data.options import counted
from simresid.data.rows import Arrays, Rows
from simresid.data.sample import Sample, assemble
from simresid.data.sides import frequencies, side_values
from simresid.errors import DataError, IdentificationError, warn
from simresid.inference.protocol import Point
from simresid.inference.sampling import CovType
from simresid.models.censored import Cell, Censored, take_rows
from simresid.models.censored_moments import Interval, standardized
from simresid.models.curved import solve_censored
from simresid.models.fit import Fit
from simresid.models.fitting import Options, Problem
from simresid.models.separation import with_separation
from simresid.numerics import normal
from simresid.numerics.arrays import Array, Indices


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
    separation: str = "raise",
) -> Fit:
    """Fit ``y = min(max(x'b + σe, left), right)`` by maximum likelihood.

    Parameters
    ----------
    left, right
        The limits: a number, a column name, an expression, values, or None for no limit. In a
        column, an infinite value means that the row has no limit. An outcome is censored if it is
        beyond a limit, or at it up to the precision in which the two were stored.
    formula, data, mean, start, freq_weights, offset, cluster, cov_type, params, maxiter, separation
        As for `probit`. `params` includes ``"sigma"``.

    Raises
    ------
    SimresidError
        If all rows, or all of a category, are censored, terms are collinear, or the solver fails.
    """
    sides = {"freq_weights": freq_weights, "offset": offset, "cluster": cluster}
    sides, options = {**sides, "left": left, "right": right}, Options(cov_type, params, maxiter)
    return with_separation(
        separation,
        lambda out: fit_tobit(*assemble(formula, data, sides, out), options, mean, start),
    )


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
    name, rows = str(sample.outcome.name), sample.rows
    y, (left, right) = numbers(sample.outcome, name), _limits(rows, sample.sides)
    weights = frequencies(rows, sample.sides.get("freq_weights", 1))
    for side, limit in (("left", left), ("right", right)):
        if np.isfinite(limit).any():
            from_single = _from_single(sample, name) or _from_single(sample, sample.sides[side])
            if (moved := precision.rounded_to(limit, y, weights, from_single)).any():
                y = np.where(moved, limit, y)
                sample = sample.noting(
                    f"Moved to the {side} limit: {counted(int(moved.sum()), 'row')} in which "
                    f"{name} differs from it by rounding alone."
                )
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
    notes = list(_limit_notes(y, weights, left, right, name))
    for note in notes:
        warn(note)
    lower = np.where(low, -np.inf, np.minimum(y, right))
    upper = np.where(high, np.inf, np.maximum(y, left))
    return Tobit(lower, upper, left, right), sample.noting(*notes)


def _from_single(sample: Sample, spec: Any) -> bool:
    """Say whether an expression is computed from a column of single precision."""
    rows = sample.rows
    if isinstance(rows.source, Arrays) or not isinstance(spec, str) or rows.is_name(spec):
        return False
    sources = filter(rows.is_numeric, rows.sources(spec))
    return any(precision.Precision.of(numbers(rows.column(n, n), n)).single for n in sources)


def _limit_notes(y: Array, weights: Array, left: Array, right: Array, name: str) -> Iterator[str]:
    """Describe values beyond a limit, and piles that look like a limit which was not declared."""
    for side, beyond in (("left", y < left), ("right", y > right)):
        if count := int(np.count_nonzero(beyond)):
            yield (
                f"Counted as censored at the limit: {counted(count, 'row')} with {name} beyond "
                f"the {side} limit."
            )
    censored = (y <= left) | (y >= right)
    if censored.any() and piles.is_binary(y):
        yield f"The outcome {name!r} has only two values. A probit is the model for that."
    for side, value, count in piles.at_ends(y, weights, censored):
        yield (
            f"No row is censored at the {'lowest' if side == 'left' else 'highest'} value, but "
            f"{count:,} rows have {name} = {value!r}. If that is a limit, set "
            f"{side} to it."
        )
