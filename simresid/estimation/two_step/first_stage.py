"""The regression of the endogenous regressors on all instruments."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.data.design.fixed_effects import refuse_absorbed
from simresid.data.equations.instruments import Instrumented
from simresid.errors import CollinearityError, IdentificationError
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.design.regression import Evaluation
from simresid.estimation.identification import failures
from simresid.estimation.sampling.reference import Reference
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.numerics import assembly, linalg
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property


@dataclass(frozen=True, eq=False)
class FirstStage:
    """``D = Z Π + V`` at some `slopes` Π, with `Z` orthonormal under the weights.

    As a `LikelihoodFactor` its parameters are the move of Π, then the upper triangle of ``Var(V)``,
    both for the `whitened` residuals. So at this point they are zeros, and the identity.
    """

    instruments: LinearPredictor
    endogenous: Array
    slopes: Array
    sampling: SurveyDesign

    @classmethod
    def fitted(cls, data: Instrumented, sampling: SurveyDesign) -> Self:
        """Fit by least squares, refusing instruments that cannot identify the model."""
        endogenous, size = data.matrix[:, data.endogenous], data.first_matrix.shape[1]
        factor = _full_rank_factor(data, endogenous, sampling.nobs)
        plain = LinearPredictor.orthonormal(
            data.first_matrix, factor[:size, :size], np.zeros(len(endogenous))
        )
        turn = np.linalg.inv(np.linalg.cholesky(sampling.squares(plain.design) / sampling.nobs).T)
        instruments = LinearPredictor(plain.design @ turn, plain.transform @ turn, plain.offset)
        stage = cls(instruments, endogenous, np.zeros((size, len(data.endogenous))), sampling)
        for _ in range(2):  # The second round removes what rounding left.
            stage = replace(stage, slopes=stage.slopes + stage.coordinates(stage.residuals))
        return stage

    def coordinates(self, columns: Array) -> Array:
        """Return the coefficients of columns on the instruments."""
        products = linalg.weighted_cross(self.instruments.design, self.sampling.weights, columns)
        return products / self.sampling.nobs

    @cached_property
    def residuals(self) -> Array:
        """`V`, the first-stage residuals."""
        return np.asarray(self.endogenous - self.instruments.design @ self.slopes)

    @cached_property
    def root(self) -> Array:
        """The Cholesky factor `L` of the residuals' covariance: ``Var(V) = L L'``."""
        return np.linalg.cholesky(self.sampling.squares(self.residuals) / self.sampling.nobs)

    @cached_property
    def whitened(self) -> Array:
        """The residuals, turned to have the identity as their covariance."""
        return np.asarray(self.residuals @ np.linalg.inv(self.root).T)

    @cached_property
    def units(self) -> Array:
        """The derivatives of the covariance in its parameters."""
        return linalg.symmetric_units(len(self.root))

    @property
    def theta(self) -> Array:
        """The parameters at this point."""
        return np.append(np.zeros(self.slopes.size), np.trace(self.units, axis1=1, axis2=2))

    def moves(self, theta: Array) -> Array:
        """Return the move of Π that the parameters stand for."""
        return theta[: self.slopes.size].reshape(self.slopes.shape)

    def moved(self, theta: Array) -> Self:
        """Return the first stage at other parameters."""
        return replace(self, slopes=self.slopes + self.moves(theta) @ self.root.T)

    def _at(self, theta: Array) -> tuple[Array, Array]:
        covariance = np.tensordot(theta[self.slopes.size :], self.units, 1)
        return self.whitened - self.instruments.design @ self.moves(theta), covariance

    def evaluate(self, theta: Array) -> Evaluation:
        """Return the log-likelihood, its gradient and minus its Hessian."""
        (errors, covariance), nobs, units = self._at(theta), self.sampling.nobs, self.units
        if not linalg.is_positive_definite(covariance):
            return np.array(-np.inf), np.zeros_like(theta), np.eye(len(theta))
        precision = linalg.inverse(covariance)
        squares = precision @ self.sampling.squares(errors) / nobs
        slopes, turned = self.coordinates(errors) @ precision, precision @ units
        volume = (
            np.linalg.slogdet(2 * math.pi * covariance)[1] + 2 * np.log(self.root.diagonal()).sum()
        )
        excess = squares - np.eye(len(squares))
        gradient = np.append(slopes, np.einsum("ij,aji->a", excess, turned) / 2)
        cross = (slopes @ linalg.transpose(turned)).reshape(len(units), -1).T
        covariance_block = np.einsum(
            "aij,bjk,ki->ab", turned, turned, squares - np.eye(len(squares)) / 2
        )
        upper = [
            [np.kron(np.eye(len(slopes)), precision), cross],
            [(covariance_block + covariance_block.T) / 2],
        ]
        value = -(volume + np.trace(squares)) / 2
        return nobs * value, nobs * gradient, nobs * assembly.symmetric_blocks(upper)

    def information(self, theta: Array, expected: bool) -> Array:
        """Return the expected information, which least squares makes the observed one too."""
        precision = linalg.inverse(self._at(theta)[1])
        turned = precision @ self.units
        parts = (
            np.kron(np.eye(len(self.slopes)), precision),
            np.einsum("aij,bji->ab", turned, turned) / 2,
        )
        return self.sampling.nobs * assembly.block_diagonal(*parts)

    def scores(self, theta: Array) -> Array:
        """Return the gradient of one observation of each row."""
        errors, covariance = self._at(theta)
        precision = linalg.inverse(covariance)
        pulls = errors @ precision
        slopes = (self.instruments.design[:, :, None] * pulls[:, None, :]).reshape(len(pulls), -1)
        squares = np.einsum("ni,aij,nj->na", pulls, self.units, pulls)
        spread = squares - np.tensordot(self.units, precision)
        return np.hstack([slopes, spread / 2])

    def beyond(self, columns: Array) -> Array:
        """Return orthonormal coordinates of what the instruments span beyond the columns' fit."""
        return np.linalg.qr(self.coordinates(columns), mode="complete")[0][:, columns.shape[1] :]


def _full_rank_factor(data: Instrumented, endogenous: Array, nobs: int) -> Array:
    names, size = [*data.first_design.names, *data.names], data.first_matrix.shape[1]
    both = np.hstack([data.first_matrix, endogenous])
    try:
        return failures.full_rank_factor(both, names, len(names) + 1, nobs)
    except CollinearityError:
        refuse_absorbed(data.first_design, data.first_matrix)
        refuse_absorbed(data.sample.design, data.matrix)
        involved = linalg.first_dependency(linalg.triangular_factor(both))
        guilty = [names[j] for j in involved if names[j] in data.excluded]
        if not guilty:
            raise
    if involved[-1] >= size:
        raise IdentificationError(
            f"{names[involved[-1]]!r} is an exact combination of "
            f"{listing(names[j] for j in involved[:-1])}, so it has no first-stage error. If those "
            "are exogenous, so is it."
        )
    others = [names[j] for j in involved if names[j] != guilty[-1]]
    cause = f"collinear with {listing(others)}" if others else "zero in every row used"
    raise CollinearityError(
        f"The instrument {guilty[-1]!r} is {cause}, so it adds no variation of its own. Remove it "
        "or use another."
    )


def strength(stage: FirstStage, exogenous: Array, names: list[str], df: int) -> pd.DataFrame:
    """Tabulate how strongly the excluded instruments move each endogenous regressor.

    `df` are the degrees of freedom of the residuals.
    """
    excluded, sampling = stage.beyond(exogenous), stage.sampling
    slopes, columns = excluded.T @ stage.slopes, stage.instruments.design @ excluded
    count, nobs = len(slopes), sampling.nobs

    def wald(combination: Array) -> float:
        errors, effect = stage.residuals @ combination, slopes @ combination
        variance = np.eye(count) * (sampling.weights @ errors**2)
        if sampling.is_sandwich:
            variance = sampling.outer_product(columns * errors[:, None])
        if not linalg.is_positive_definite(variance):
            return np.nan
        return float(effect @ linalg.inverse(variance) @ effect * nobs * df)

    rows, reference = [], Reference(count, sampling.cluster_count)
    for j, unit_vector in enumerate(np.eye(len(names))):
        others = np.delete(slopes, j, axis=1)
        sizes = np.linalg.norm(others, axis=0)
        net = np.insert(-np.linalg.lstsq(others / sizes, slopes[:, j], rcond=None)[0] / sizes, j, 1)
        explained, statistic = slopes[:, j] @ slopes[:, j], wald(unit_vector)
        share = explained / (explained + stage.root[j] @ stage.root[j])
        conditional = wald(net) / (count - len(names) + 1)
        rows.append([share, statistic / count, count, reference.sf(statistic), conditional])
    return pd.DataFrame(
        rows, names, ["partial_rsquared", "f_statistic", "df", "pvalue", "conditional_f"]
    )
