"""An outcome that counts something."""

import numpy as np

from simresid.data.design.design import require_finite
from simresid.data.equation_data import EquationData
from simresid.data.table.columns import numbers
from simresid.errors import DataError, IdentificationError
from simresid.numerics import weighted
from simresid.numerics.arrays import Array, Mask

_LARGEST = 1e14
# Whole numbers look like a count if nineteen in twenty are no larger than this.
_SMALL = 20


def is_counted(equation: EquationData) -> bool:
    """Say whether the outcome has only whole numbers from zero up."""
    return not _is_no_count(numbers(equation.outcome, str(equation.outcome.name))).any()


def _is_no_count(y: Array) -> Mask:
    return np.asarray((y < 0) | (y != np.floor(y)) | (y > _LARGEST))


def counts_in(equation: EquationData) -> Array:
    """Return the outcome, refusing anything but whole numbers from zero up."""
    name = str(equation.outcome.name)
    y = numbers(equation.outcome, name)
    require_finite(y[:, None], [name], equation.rows)
    if (bad := _is_no_count(y)).any():
        row = int(np.argmax(bad))
        hint = (
            " For the mean of an amount, use sr.poisson with cov_type='robust'. For a rate, give "
            "its numerator, with its denominator as exposure=."
        )
        if "random" in equation.auxiliary:
            hint = (
                " For the mean of an amount, use sr.poisson with cluster= in the place of the "
                "random intercept."
            )
        raise DataError(
            f"{name!r} is {float(y[row])!r} in {equation.rows.name(row)} ({int(bad.sum()):,} such "
            f"in all), but a count is a whole number from 0 to {_LARGEST:g}."
            + (hint if y.min() >= 0 else "")
        )
    if not y.any():
        raise IdentificationError(f"The count {name!r} is 0 in every row used.")
    return y


def looks_counted(y: Array, weights: Array) -> bool:
    """Say whether values are small whole numbers from zero up, with a one and more than two."""
    if y.min() != 0 or any((values != np.floor(values)).any() for values in (y[:64], y)):
        return False
    is_small = weighted.quantiles(y, weights, np.array([0.95]))[0] <= _SMALL
    return bool(is_small and (y == 1).any() and y.max() > 1)
