"""A system with the user's own mean: its tangents, and the steps of its derivatives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from simresid.data.design.design import Design, Term, require_finite
from simresid.data.equation_data import EquationData
from simresid.data.rows import Rows
from simresid.estimation.quasi_ml.system import System
from simresid.estimation.quasi_ml.user_parts import UserCovariance, UserMean
from simresid.numerics import linalg
from simresid.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class NonlinearSystemMean:
    """The user's mean, for new rows and as the tangent of each equation."""

    mean: UserMean
    samples: Sequence[EquationData]

    def of_rows(self, rows: Rows, theta: Array) -> Array:
        design = self.samples[0].design
        part = replace(self.mean, table=rows.columns(design.variables, design.factors))
        values = part.value(theta[: len(part.call.names)])
        require_finite(values, [f"The mean of {name}" for name in part.equations], rows)
        return values

    @property
    def designs(self) -> list[Design]:
        """Each equation's mean as a function of the rows and the parameters."""
        names, design = self.mean.call.names, self.samples[0].design
        terms = (Term("", (), design.variables),)
        means = (partial(self._of_equation, k) for k in range(len(self.samples)))
        return [Design(names, terms, design.factors, mean) for mean in means]

    def _of_equation(self, equation: int, rows: Rows, theta: Array) -> Array:
        return self.of_rows(rows, theta)[:, equation]

    def terms(self, theta: Array) -> list[tuple[EquationData, Array]]:
        slopes = self.mean.slopes(theta[: len(self.mean.call.names)])
        return [self._tangent(sample, slopes[:, k]) for k, sample in enumerate(self.samples)]

    def _tangent(self, sample: EquationData, slopes: Array) -> tuple[EquationData, Array]:
        """Keep the slopes that are independent within one equation, or else a constant."""
        names = list(self.mean.call.names)
        while names and (
            dependent := linalg.first_dependency(linalg.triangular_factor(slopes), 1e-7)
        ):
            slopes = np.delete(slopes, dependent[-1], axis=1)
            del names[dependent[-1]]
        names, slopes = (names, slopes) if names else (["constant"], np.ones((len(slopes), 1)))
        shown = tuple(f"slope in {name}" for name in names)
        terms = (
            *(Term(name, (j,), ()) for j, name in enumerate(shown)),
            Term("", (), sample.design.variables),
        )
        design = Design(shown, terms, sample.design.factors, sample.design.mean)
        return replace(sample, design=design), slopes


def tuned_system(system: System, theta: Array) -> System:
    """Choose the steps of the derivatives of the user's mean, and of any covariance function."""
    mean, mean_theta = cast(UserMean, system.mean), theta[system.mean_places]
    sizes = np.sqrt(np.mean((system.outcomes - mean.value(mean_theta)) ** 2, axis=0))
    system = replace(system, mean=mean.tuned(mean_theta, np.where(sizes > 0, sizes, 1.0)))
    if not isinstance(system.covariance, UserCovariance):
        return system
    covariance_theta = theta[system.covariance_places]
    spread = np.sqrt(linalg.diagonal(system.covariance.value(covariance_theta)))
    covariance = system.covariance.tuned(covariance_theta, spread[:, :, None] * spread[:, None, :])
    return replace(system, covariance=covariance)
