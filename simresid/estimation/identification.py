"""Why a likelihood has no unique maximum, in the user's own terms."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from simresid.data.options import counted, listing
from simresid.data.sample import Sample
from simresid.errors import (
    CollinearityError,
    ConvergenceError,
    DataError,
    IdentificationError,
    SimresidError,
)
from simresid.estimation import separation
from simresid.estimation.equation import Equation
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.regression import Regression
from simresid.likelihoods.protocol import SIGMA
from simresid.numerics import linalg
from simresid.numerics.arrays import Array
from simresid.numerics.newton import Optimum

# In the log of a shape, or the shape itself
_NEAR_LIMIT = 1.0
# A σ that ranges over more than the exponential of this has run away.
_RUNAWAY = 3.0


def full_rank_factor(matrix: Array, names: Sequence[str], parameters: int, nobs: float) -> Array:
    """Return the triangular QR factor of a design, or name the terms that make it singular."""
    if not names:
        raise DataError("The model has no terms. For an intercept alone, write 'y ~ 1'.")
    if nobs < parameters or len(matrix) < len(names):
        raise IdentificationError(
            f"There are fewer rows ({len(matrix):,}) than parameters ({parameters:,}). Use fewer "
            "terms, and check that no identifier is used as a factor."
        )
    if (factor := linalg.benign_factor(matrix)) is not None:
        return factor
    if tiny := [
        name
        for name, peak in zip(names, np.abs(matrix).max(axis=0), strict=True)
        if 0 < peak < 1e-100
    ]:
        raise DataError(
            f"The values of {listing(tiny)} are too small to compute with. Rescale them."
        )
    factor = linalg.triangular_factor(matrix)
    if dependent := [names[j] for j in linalg.first_dependency(factor)]:
        *others, last = dependent
        cause = f"a linear combination of {listing(others)}" if others else "zero in every row used"
        raise CollinearityError(f"The terms are collinear: {last!r} is {cause}. Remove one term.")
    return factor


def explain_failure(
    regression: Regression, samples: Sequence[Sample], optimum: Optimum, maxiter: int
) -> SimresidError:
    """Return the error that says why the solver stopped short."""
    for number, (equation, sample) in enumerate(zip(regression.equations, samples, strict=True)):
        if error := separation.find(sample, equation, regression.model.open_sides(number)):
            return error
    theta = optimum.point[0]
    if found := shape_at_boundary(regression, theta) or _lost_spread(
        regression, samples[0], optimum
    ):
        return found
    has_sigma = any(item == SIGMA for item in regression.model.ancillary)
    if len(samples) == 1 and has_sigma and _fits_exactly(regression, theta):
        return IdentificationError(
            "Some value of the coefficients agrees exactly with every row, so sigma is zero. Use "
            "fewer terms, or check that none is computed from the outcome."
        )
    if optimum.flat[0]:
        return ConvergenceError(
            "The fit did not converge: the likelihood is flat in some direction. Look for extreme "
            "values of a regressor or the offset, or terms that almost predict the outcome "
            "perfectly."
        )
    return ConvergenceError(
        f"The fit did not converge in {counted(maxiter, 'iteration')}. Raise maxiter, or look for "
        "extreme values in the data."
    )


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


def _lost_spread(regression: Regression, sample: Sample, optimum: Optimum) -> SimresidError | None:
    """Name the terms by which σ ran away in some rows, or that nothing determines."""
    if sample.spread is None or 0 not in regression.scale_parts:
        return None
    theta, j = optimum.point[0], regression.scale_parts[0]
    equation, block = cast(Equation, regression.parts[j]), regression.blocks[j]
    names = sample.spread.names[-equation.size :]
    parts = equation.original(list(range(equation.size))) * (equation.transform @ theta[block])
    gap = (index := parts.sum(axis=1)) - np.median(index)
    if np.ptp(gap) > _RUNAWAY:
        worst, extreme = names[int(np.argmax(np.ptp(parts, axis=0)))], gap[np.argmax(np.abs(gap))]
        rows = np.flatnonzero(gap / extreme > 0.5)
        where, reason = (
            ("zero", "fits those rows exactly")
            if extreme < 0
            else ("infinity", "says nothing about those rows")
        )
        return IdentificationError(
            f"Through {worst!r} in spread, sigma runs to {where} in {counted(len(rows), 'row')} "
            f"beside the others, first in {sample.rows.name(int(rows[0]))}. The mean {reason}, so "
            "there is no maximum. Remove that term from spread, or merge the level with another."
        )
    with np.errstate(all="ignore"):
        scores = FittedRegression(regression, theta).scores
    if not optimum.flat[0] or not np.isfinite(scores).all():
        return None
    loose = linalg.undetermined(regression.sampling.squares(scores), 1e-10)
    if lost := [name for k, name in enumerate(names, block.start) if k in loose]:
        return IdentificationError(
            f"The data cannot tell {listing(lost)} in spread from the terms of the mean. Remove it "
            "from one of them, or add a regressor that varies within its levels."
        )
    return None


def _fits_exactly(regression: Regression, theta: Array) -> bool:
    at = regression.at(theta)
    errors = regression.model.derivatives(at).scores[0] * at.scale[0]
    return bool(at.scale[0].max() < 1e-3 * np.std(at.index[0]) or np.abs(errors).max() < 1e-3)
