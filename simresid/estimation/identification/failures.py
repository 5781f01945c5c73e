"""Why a likelihood has no unique maximum, in the user's own terms."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from simresid.common.options import counted, listing
from simresid.data.equation_data import EquationData
from simresid.errors import (
    CollinearityError,
    ConvergenceError,
    DataError,
    IdentificationError,
    SimresidError,
)
from simresid.estimation.design import partial_correlations
from simresid.estimation.design.regression import Regression
from simresid.estimation.identification import separation, unidentified_errors
from simresid.likelihoods.point import SIGMA
from simresid.likelihoods.single.truncated import Truncated
from simresid.numerics import linalg
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.newton import Optimum


def require_rows(matrix: Array, names: Sequence[str], parameters: int, nobs: float) -> None:
    """Refuse a design without columns, or with too few rows for the parameters."""
    if not names:
        raise DataError("The model has no terms. For an intercept alone, write 'y ~ 1'.")
    if nobs < parameters or len(matrix) < len(names):
        raise IdentificationError(
            f"There are fewer rows ({len(matrix):,}) than parameters ({parameters:,}). Use fewer "
            "terms, and check that no identifier is used as a factor."
        )


def full_rank_factor(matrix: Array, names: Sequence[str], parameters: int, nobs: float) -> Array:
    """Return the triangular QR factor of a design, or name the terms that make it singular."""
    require_rows(matrix, names, parameters, nobs)
    if (factor := linalg.benign_factor(matrix)) is not None:
        return factor
    peaks = np.abs(matrix).max(axis=0)
    if tiny := [name for name, peak in zip(names, peaks, strict=True) if 0 < peak < 1e-100]:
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
    regression: Regression, samples: Sequence[EquationData], optimum: Optimum, maxiter: int
) -> SimresidError:
    """Return the error that says why the solver stopped short."""
    for number, (equation, sample) in enumerate(zip(regression.equations, samples, strict=True)):
        sides = regression.likelihood.open_sides(number)
        words = regression.likelihood.traits(number).response.words
        ran_off = _all_but_certain(regression, optimum.point[0], sides) if equation.levels else None
        if error := separation.find(sample, equation, sides, words.open_ended, ran_off):
            return error
    theta = optimum.point[0]
    if reason := singular_correlations(regression, samples, theta):
        return IdentificationError(
            f"The likelihood has no maximum: {reason}. Often some combination of the outcomes "
            "never occurs, or one is made from the others. Leave one of those equations out."
        )
    if explanation := unidentified_errors.explain(regression, samples[0], theta):
        return explanation
    if isinstance(regression.likelihood, Truncated) and _leaves_range(regression, theta):
        return IdentificationError(
            "The likelihood has no maximum: the mean moves ever further beyond the limit while "
            "sigma grows. The outcome is more skewed, or more evenly spread, than a truncated "
            f"{regression.likelihood.distribution.adjective} distribution can be. Model its log "
            "instead, as two_part does with amount='lognormal'."
        )
    has_sigma = SIGMA in regression.likelihood.ancillary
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


def _all_but_certain(regression: Regression, theta: Array, sides: Array) -> Mask:
    with np.errstate(all="ignore"):
        at = regression.at(theta)
        pull = regression.likelihood.derivatives(at).scores[0] * at.scale[0]
    return np.asarray((sides != 0) & (np.abs(pull) < 1e-6))


def singular_correlations(
    regression: Regression, samples: Sequence[EquationData], theta: Array
) -> str | None:
    """Name the errors that are all but linearly dependent, if some are."""
    pairs = theta[regression.having("correlation")]
    if not regression.has_correlation_matrix or partial_correlations.are_regular(pairs):
        return None
    weights = np.abs(np.linalg.eigh(regression.correlations(theta))[1][:, 0])
    names = [sample.name for sample, weight in zip(samples, weights, strict=True) if weight > 0.15]
    return f"the correlation matrix of {listing(names)} runs to a singular one"


def _fits_exactly(regression: Regression, theta: Array) -> bool:
    at = regression.at(theta)
    errors = regression.likelihood.derivatives(at).scores[0] * at.scale[0]
    return bool(at.scale[0].max() < 1e-3 * np.std(at.index[0]) or np.abs(errors).max() < 1e-3)


def _leaves_range(regression: Regression, theta: Array) -> bool:
    """Say whether nearly all of a truncated model's population now lies outside its range."""
    chance = cast(Truncated, regression.likelihood).probability_within(regression.at(theta))
    return bool(np.median(chance) < 0.01)
