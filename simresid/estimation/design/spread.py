"""The design of a σ that varies: ``log σ = z'γ``."""

from dataclasses import replace

import numpy as np

from simresid.data.design.spread import SpreadFormula
from simresid.data.equation_data import EquationData
from simresid.data.formulas.encoding import build
from simresid.errors import CollinearityError, IdentificationError, OptionError, warn
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.identification import failures
from simresid.likelihoods.point import SPREADS
from simresid.likelihoods.protocol import Likelihood

# Beyond this many standard deviations from the data, σ at zero is an extrapolation.
_FAR = 10.0
_FAR_SIGMA = (
    "The {0} shown is that at zero of the terms of spread, which is far from the data. For a "
    "typical {0}, centre them, as in spread='center(year)'."
)
_FAR_UNIT = (
    "The coefficients are in units of sigma at zero of the terms of spread, which is far from the "
    "data. That makes their sizes and tests unreliable, though not the fit or its predictions. "
    "Centre those terms, as in spread='center(year)'."
)
_NO_CONSTANT = (
    "This outcome does not show the scale of the latent value, so sigma is 1 where the terms of "
    "spread are zero, and they can hold no constant."
)


def spread_equation(
    sample: EquationData, likelihood: Likelihood, nobs: int
) -> tuple[EquationData, dict[int, LinearPredictor]]:
    """Return the sample with its spread's terms, and their design by the parameter's number."""
    formula: SpreadFormula | None = sample.auxiliary.get("spread")
    if formula is None:
        return sample, {}
    scales = [j for j, parameter in enumerate(likelihood.ancillary) if parameter.role in SPREADS]
    if not scales:
        raise OptionError("This model has no sigma among its parameters, so it takes no spread.")
    name = likelihood.ancillary[scales[0]].name
    normalized = likelihood.ancillary[scales[0]].normalized
    if normalized and formula.constant:
        raise IdentificationError(f"{_NO_CONSTANT} Remove the 1 from {formula.text!r}.")
    if not normalized and formula.constant is False:
        raise OptionError(
            f"The spread always has the constant {name}. Remove the 0 or -1 from {formula.text!r}."
        )
    design, matrix, notes = build(formula.terms, sample.rows)
    if len(design.names) == 1:
        raise OptionError(
            f"spread={formula.text!r} has no term. For a constant {name}, leave it out."
        )
    try:
        factor = failures.full_rank_factor(matrix, design.names, len(design.names), nobs)
    except CollinearityError as error:
        why = f" {_NO_CONSTANT}" * (normalized and "'Intercept'" in str(error))
        raise CollinearityError(f"In spread={formula.text!r}: {error}{why}") from error
    equation = LinearPredictor.orthonormal(matrix, factor, np.broadcast_to(0.0, len(matrix)))
    if normalized:
        # These columns would be orthonormal if they were centred, which they must not be.
        transform = equation.transform[1:, 1:]
        equation = LinearPredictor(
            np.asfortranarray(matrix[:, 1:] @ transform), transform, equation.offset
        )
    if np.linalg.norm(equation.means if normalized else equation.transform[0, 1:]) > _FAR:
        notes += (_FAR_UNIT if normalized else _FAR_SIGMA.format(name),)
        if normalized:
            warn(notes[-1])
    sample = replace(sample, spread=design).noting(*(n for n in notes if n not in sample.notes))
    return sample, {scales[0]: replace(equation, link="log")}
