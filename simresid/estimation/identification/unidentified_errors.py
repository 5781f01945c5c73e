"""A spread or a shape that the data do not determine."""

from typing import cast

import numpy as np

from simresid.common.options import counted, listing
from simresid.data.equation_data import EquationData
from simresid.errors import IdentificationError, SimresidError, warn
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.design.regression import Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.numerics import linalg, weighted
from simresid.numerics.arrays import Array, Indices

# In the log of a shape, or the shape itself
_NEAR_LIMIT = 1.0
# A σ that ranges over more than the exponential of this has run away.
_RUNAWAY = 3.0
# An eigenvalue of the scaled Hessian below this may be nothing but the noise of its differences.
_DOUBTFUL = 1e-5


def explain(regression: Regression, sample: EquationData, theta: Array) -> SimresidError | None:
    """Say why the solver stopped short, if a spread or a shape is the reason."""
    if not (regression.shapes or regression.varying):
        return None
    redundant = _redundant(FittedRegression(regression, theta), sample)
    return (
        shape_at_boundary(regression, theta)
        or _runaway_spread(regression, sample, theta)
        or redundant
    )


def require_identified(estimate: FittedRegression, sample: EquationData) -> None:
    """Refuse a point on a ridge, which the solver can take for a peak."""
    regression = estimate.regression
    doubtful = (regression.shapes or regression.varying) and linalg.undetermined(
        estimate.observed_information, _DOUBTFUL
    )
    if doubtful and (error := _redundant(estimate, sample)):
        raise error


def shape_at_boundary(regression: Regression, theta: Array) -> SimresidError | None:
    """Name a shape that ran to one of its limits, or so near that the likelihood is flat."""
    for place, shape, (low, high) in regression.shapes:
        if not low + _NEAR_LIMIT < theta[place] < high - _NEAR_LIMIT:
            side = int(theta[place] > (low + high) / 2)
            return IdentificationError(
                f"The data give {shape.name!r} no estimate {('above', 'below')[side]} "
                f"{shape.limits[side]:g}. {shape.boundaries[side]}"
            )
    return None


def _runaway_spread(
    regression: Regression, sample: EquationData, theta: Array
) -> SimresidError | None:
    """Name the terms by which σ ran away in some rows."""
    if sample.spread is None or not regression.spreads:
        return None
    j = regression.spread_part
    name = regression.likelihood.ancillary[j - len(regression.equations)].name
    equation, block = cast(LinearPredictor, regression.parts[j]), regression.blocks[j]
    names = sample.spread.names[-equation.size :]
    parts = equation.matrix * (equation.transform @ theta[block])
    gap = (index := parts.sum(axis=1)) - np.median(index)
    if np.ptp(gap) > _RUNAWAY:
        worst, extreme = names[int(np.argmax(np.ptp(parts, axis=0)))], gap[np.argmax(np.abs(gap))]
        rows = np.flatnonzero(gap / extreme > 0.5)
        where, reason = (
            ("zero", "fits those rows exactly" if name == "sigma" else "leaves no more to explain")
            if extreme < 0
            else ("infinity", "says nothing about those rows")
        )
        return IdentificationError(
            f"Through {worst!r} in spread, {name} runs to {where} in {counted(len(rows), 'row')} "
            f"beside the others, first in {sample.rows.name(int(rows[0]))}. The mean {reason}, so "
            "there is no maximum. Remove that term from spread, or merge the level with another."
        )
    return None


def _redundant(estimate: FittedRegression, sample: EquationData) -> SimresidError | None:
    """Name a spread or a shape whose score the other parameters reproduce in every row."""
    regression = estimate.regression
    with np.errstate(all="ignore"):
        products = estimate.total(lambda part, _: part.sampling.squares(part.scores))
    loose = linalg.undetermined(products, 1e-10) if np.isfinite(products).all() else []
    if lost := [shape.name for place, shape, _ in regression.shapes if place in loose]:
        return IdentificationError(
            f"The data cannot tell {listing(lost)} from the other parameters, which fit as well at "
            "any value of it. Use a distribution without that shape, or add a continuous regressor."
        )
    if sample.spread is None:
        return None
    block = regression.blocks[regression.spread_part]
    names = enumerate(sample.spread.names[block.start - block.stop :], block.start)
    if lost := [name for place, name in names if place in loose]:
        return IdentificationError(
            f"The data cannot tell {listing(lost)} in spread from the terms of the mean. Remove it "
            "from one of them, or add a regressor that varies within its levels."
        )
    return None


def unbounded_notes(estimate: FittedRegression, sample: EquationData) -> list[str]:
    """Warn of a group with its own σ that the mean could fit exactly, and refuse a single row.

    The likelihood has no bound there, so what the solver finds is a local maximum at best.
    """
    regression, seen = estimate.regression, ~estimate.likelihood.is_hidden(0)
    if sample.spread is None or not seen.any():
        return []
    (spread,), mean = regression.spreads, regression.equations[0]
    for term in sample.spread.terms[1:]:
        for rows in _groups(spread.original(list(term.columns))):
            if len(rows) > mean.size or not seen[rows].any():
                continue
            if np.linalg.matrix_rank(mean.take(rows).design, 1e-8) < len(rows):
                continue
            cause = (
                f"Through {term.name!r} in spread, sigma can run to zero in "
                f"{counted(len(rows), 'row')}, first in {sample.rows.name(int(rows[0]))}. The mean "
                "can fit so few exactly, so the likelihood has no bound."
            )
            remedy = "Remove that term from spread, or merge the level with another."
            if len(rows) == 1:
                raise IdentificationError(f"{cause} {remedy}")
            warn(note := f"{cause} These estimates are a local maximum. {remedy}")
            return [note]
    return []


def _groups(columns: Array) -> list[Indices]:
    """Return the rows of each group, if some columns give every group a value of its own."""
    scaled = np.round(columns / np.abs(columns).max(axis=0), 8)
    key = scaled @ np.sqrt(2 + np.arange(columns.shape[1]))
    if weighted.more_than(columns.shape[1] + 1, key):
        return []
    return [np.flatnonzero(key == level) for level in np.unique(key)]
