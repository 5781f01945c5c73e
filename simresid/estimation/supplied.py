"""Estimates that the user brings from another program."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.errors import IdentificationError, OptionError, warn
from simresid.estimation.design.parameters import Parameter, Parameters
from simresid.estimation.design.regression import Regression
from simresid.estimation.fitted_regression import FittedRegression
from simresid.numerics import linalg
from simresid.numerics.arrays import Array

# Distance from the maximum, in standard errors, that rounding to a few digits can explain.
_ROUNDING = 0.02
_INTERCEPTS = ("Intercept", "(Intercept)", "_cons", "const")


def internal(
    user_values: Any, parameters: Parameters, option: str, regression: Regression
) -> Array:
    """Return the user's values of the parameters in internal coordinates."""
    values = _ordered(user_values, pd.Index(parameters.labels), option)
    if (np.abs(values[parameters.roles == "correlation"]) >= 0.999).any():
        raise OptionError(f"In {option}, rho must lie between -0.999 and 0.999. Give rho itself.")
    if (values[parameters.roles == "scale"] <= 0).any():
        raise OptionError(
            f"In {option}, sigma must be positive. Give sigma itself, not its logarithm."
        )
    for name in np.array(parameters.labels)[parameters.logged & (values <= 0)]:
        raise OptionError(f"In {option}, {name} must be positive.")
    theta = parameters.internal(values)
    if not linalg.is_positive_definite(regression.correlations(theta), 1e-4):
        raise OptionError(f"In {option}, the correlations must form a positive definite matrix.")
    return theta


def adopt(
    maximum: FittedRegression, params: Any, parameters: Parameters
) -> tuple[FittedRegression, str]:
    """Move an estimate to the user's values, and return a note on how far that is."""
    maximum.require_interior()
    estimate = replace(maximum, theta=internal(params, parameters, "params", maximum.regression))
    names, transform = parameters.labels, parameters.transform
    values = parameters.values(estimate.theta)
    gap = estimate.theta - maximum.theta
    distance = float(np.sqrt(gap @ maximum.observed_information @ gap))
    if distance <= _ROUNDING:
        return estimate, "The estimates were supplied, and are at the maximum."
    spread = np.sqrt(np.diag(transform @ maximum.expected_covariance @ transform.T))
    worst = int(np.argmax(np.abs(transform @ gap) / spread))
    note = (
        f"The supplied params are not at the maximum: they are {distance:.3g} standard errors from "
        f"it, with {names[worst]!r} at {values[worst]:.6g} against "
        f"{parameters.values(maximum.theta)[worst]:.6g}. Standard errors and p-values assume "
        "the maximum. Check the rows, terms and options, or leave params out."
    )
    with np.errstate(all="ignore"), suppress(IdentificationError):
        informations = estimate.observed_information, estimate.expected_information
        if all(map(linalg.is_positive_definite, informations)):
            warn(note)
            return estimate, note
    raise OptionError(note)


def _ordered(params: Any, names: pd.Index, option: str) -> Array:
    if isinstance(params, Mapping | pd.Series):
        params = {
            Parameter(key[0], key[1], "").label if isinstance(key, tuple) else key: value
            for key, value in params.items()
        }
        ours = next((name for name in _INTERCEPTS if name in names), "Intercept")
        by_name = {
            ours if key in _INTERCEPTS and key not in names else key: value
            for key, value in params.items()
        }
        if set(by_name) != set(names) or len(by_name) != len(params):
            missing = [n for n in names if n not in by_name]
            unknown = [n for n in by_name if n not in names]
            raise OptionError(
                f"{option} must name each parameter once. Missing: {listing(missing) or 'none'}. "
                f"Not in the model: {listing(unknown) or 'none'}."
            )
        params = [by_name[name] for name in names]
    try:
        values = np.asarray(params, dtype=float)
    except (TypeError, ValueError) as error:
        raise OptionError(f"{option} must be numbers: {error}.") from error
    if values.shape != names.shape or not np.isfinite(values).all():
        raise OptionError(
            f"{option} must be {len(names)} finite numbers, for {listing(names, 20)}."
        )
    return values
