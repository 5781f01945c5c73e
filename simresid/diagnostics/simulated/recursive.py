"""The latent likelihood where the treatment, which moves with the errors, is a regressor."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from simresid.diagnostics.simulated.least_squares import NormalErrors
from simresid.estimation.fitted_regression import FittedRegression
from simresid.likelihoods.joint.recursive import Recursive
from simresid.numerics import normal
from simresid.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class RecursiveErrors(NormalErrors):
    """The latent likelihood for normal errors, where a treatment is among the regressors.

    The value and the gradient are those for exogenous regressors, but the information is not. Like
    the fit's information, it is in part given the treatment, so their difference is a variance.
    """

    def information(self, theta: Array) -> Array:
        """Return ``I``, the latent information, in part given the treatment."""
        added = self.estimate.total(lambda part, _: _from_treatment(part, theta))
        return np.asarray(super().information(theta) + added)


def _from_treatment(part: FittedRegression, theta: Array) -> Array:
    """Return what the moments of the treatment's error `e`, given the treatment, add to ``I``.

    With `u` the part of the outcome's error that is independent of `e`, each latent score is
    ``a u + b u e``, plus `e` in the treatment's index and a term in ``u² − 1`` that is unaffected.
    """
    regression, likelihood = part.regression, cast(Recursive, part.likelihood)
    at, choice = regression.at(theta), likelihood.choice
    mean, excess = likelihood.choice_moments(at)
    rho, sigma = likelihood.rho(at), at.scale[1 - choice]
    root, zero, index = np.sqrt(1 - rho**2), np.zeros(1), at.index[choice]
    a = [*([1 / (sigma * root), -rho / root][:: 1 if choice else -1]), *[zero] * len(at.ancillary)]
    b = [zero, zero, *[rho / (sigma * root)] * len(regression.scale_parts), 1 / root]
    between = normal.upper_tail(index)[1] * normal.upper_tail(-index)[1]

    def entry(j: int, k: int) -> Array:
        choice_term = (excess - mean**2 + between) * (j == k == choice)
        return np.asarray(mean * (a[j] * b[k] + b[j] * a[k]) + excess * b[j] * b[k] + choice_term)

    return regression.information(entry)
