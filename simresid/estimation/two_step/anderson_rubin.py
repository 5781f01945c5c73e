"""The Anderson–Rubin test, which holds however weak the instruments are.

Given the first-stage residuals, the outcome's model can take every instrument as a regressor. The
excluded ones then have the coefficients ``δ = Π γ``, and the statistic is the distance of ``δ̂``
from ``Π̂ γ``, as in Finlay and Magnusson (2009). No estimate of γ enters.
"""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import linalg as pencils
from scipy import optimize

from simresid.errors import NotApplicableError
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.fitted_regression import FittedRegression
from simresid.estimation.sampling.reference import Reference
from simresid.estimation.solving.starts import start_for
from simresid.estimation.two_step.control_function import ControlFunction
from simresid.numerics import assembly, linalg, normal
from simresid.numerics.arrays import Array

_ANGLES, _DIRECTIONS = 90, 300


@dataclass(frozen=True, eq=False)
class AndersonRubin:
    """The Anderson–Rubin statistic as a function of the endogenous regressors' coefficients γ.

    The gap is ``gaps @ b`` for ``b = (1, (γ − centre)/units)``, with a variance quadratic in b.
    `variances` is shaped (entry of b, entry of b, instrument, instrument).
    """

    gaps: Array
    variances: Array
    centre: Array
    units: Array
    reference: Reference

    @classmethod
    def of(cls, function: ControlFunction) -> Self:
        """Fit the outcome on all instruments and the first-stage residuals."""
        data, first, plain = function.data, function.first, function.plain
        sampling, instruments = first.sampling, first.instruments.design
        excluded, nobs = first.beyond(np.delete(data.matrix, data.endogenous, 1)), sampling.nobs
        wide = _reduced_form(function)
        bread, size = wide.covariance, instruments.shape[1]
        to_excluded = np.vstack([excluded, np.zeros((len(wide.theta) - size, excluded.shape[1]))])
        # Measured from the coefficients of the residuals, γ leaves the two errors uncorrelated.
        centre = np.linalg.solve(first.root.T, wide.theta[size : size + len(first.root)])
        units = plain.scale(0) / np.linalg.norm(first.root, axis=1)
        slopes = excluded.T @ first.slopes
        gaps = np.column_stack([to_excluded.T @ wide.theta - slopes @ centre, -slopes * units])
        count = excluded.shape[1]
        if sampling.is_sandwich:
            outcome = wide.scores @ linalg.inverse(wide.observed_information) @ to_excluded
            columns = instruments @ excluded
            # With the null imposed the residuals keep the gap, which holds the level far better.
            errors = (columns @ gaps - np.insert(first.residuals * units, 0, 0.0, axis=1)) / nobs
            rows = errors[:, :, None] * columns[:, None]
            rows[:, 0] += outcome
            both = sampling.variance(sampling.products(rows.reshape(len(rows), -1)), centred=True)
        else:
            stage = units[:, None] * first.root @ (units[:, None] * first.root).T / nobs
            both = assembly.block_diagonal(
                to_excluded.T @ bread @ to_excluded, np.kron(stage, np.eye(count))
            )
        variances = both.reshape(gaps.shape[1], count, gaps.shape[1], count).swapaxes(1, 2)
        if not all(linalg.is_positive_definite(variances[j, j]) for j in range(len(variances))):
            raise NotApplicableError(
                "The Anderson–Rubin test has a singular covariance: the instruments are too many "
                "for the clusters, or single rows or clusters determine them."
            )
        # Least squares has this allowance for its degrees of freedom.
        variances = variances * nobs / function.first_df
        return cls(gaps, variances, centre, units, Reference(count, sampling.cluster_count))

    def _at(self, points: Array) -> Array:
        """Return the statistic at `b`, or at any multiple of it."""
        gap = points @ self.gaps.T
        variance = np.einsum("...a,...b,abij->...ij", points, points, self.variances)
        return np.asarray((gap * np.linalg.solve(variance, gap[..., None])[..., 0]).sum(axis=-1))

    def statistic(self, values: Array) -> float:
        """Return the statistic for some coefficients of the endogenous regressors."""
        return float(self._at(np.append(1.0, (values - self.centre) / self.units)))

    def _least(self, basis: Array) -> tuple[float, Array]:
        """Return the least statistic over combinations of some vectors `b`, and where it is."""
        if len(basis) == 1:
            return float(self._at(basis[0])), basis[0]
        tried = normal.draw(np.random.default_rng(0), (_DIRECTIONS, len(basis)))
        start = tried[np.argmin(self._at(tried @ basis))]
        optimum = optimize.minimize(
            lambda combination: self._at(combination @ basis), start / np.linalg.norm(start)
        )
        return float(optimum.fun), optimum.x @ basis

    def _edges(self, critical: float) -> Array:
        """Return the angles at which the statistic of one regressor may be the `critical` value.

        There ``variance − gap gap'/critical`` is singular, which is a quadratic eigenvalue problem.
        """
        form = self.variances - np.einsum("ia,jb->abij", self.gaps, self.gaps) / critical
        form, size = form / np.abs(self.variances).max(), len(self.gaps)
        zero, one = np.zeros((size, size)), np.eye(size)
        left = np.block([[zero, one], [-form[0, 0], -form[0, 1] - form[1, 0]]])
        roots = pencils.eigvals(left, assembly.block_diagonal(one, form[1, 1]))
        return np.asarray(np.arctan(roots.real[np.isfinite(roots)]))

    def confidence_set(self, regressor: int, alpha: float) -> list[tuple[float, float]]:
        """Return the intervals of one coefficient that pass with some value of the others."""
        critical, axes = self.reference.critical(alpha), np.eye(len(self.variances))
        others = np.delete(axes, [0, regressor + 1], axis=0)

        def excess(angle: float) -> float:
            direction = math.cos(angle) * axes[0] + math.sin(angle) * axes[regressor + 1]
            return self._least(np.vstack([direction, others]))[0] - critical

        if others.size:
            best = self._least(axes)[1]
            angles = np.append(
                np.linspace(-1.57, 1.57, _ANGLES), np.arctan(best[regressor + 1] / best[0])
            )
        else:
            edges = np.sort(self._edges(critical))
            angles = (edges[1:] + edges[:-1]) / 2
        places = np.unique([-math.pi / 2, *angles, math.pi / 2])
        inside = [excess(angle) <= 0 for angle in places]
        pairs = zip(pairwise(places), pairwise(inside), strict=True)
        roots = [optimize.brentq(excess, *ends, xtol=1e-13) for ends, (a, b) in pairs if a != b]
        ends = self.centre[regressor] + self.units[regressor] * np.tan(roots)
        bounds = [*[-math.inf] * inside[0], *ends.tolist(), *[math.inf] * inside[-1]]
        return list(zip(bounds[::2], bounds[1::2], strict=True))


def _reduced_form(function: ControlFunction) -> FittedRegression:
    """Fit the outcome on the orthonormal instruments, and then the whitened residuals."""
    problem, first, design = function.problem, function.first, function.data.first_design
    columns = np.asfortranarray(np.hstack([first.instruments.design, first.whitened]))
    transform = assembly.block_diagonal(first.instruments.transform, np.eye(len(first.root)))
    equation = LinearPredictor(columns, transform, problem.regression.equations[0].offset)
    names = (*design.names, *problem.samples[0].design.names[function.size :])
    sample = replace(problem.samples[0], design=replace(design, names=names))
    regression = replace(problem.regression, equations=(equation,))
    wide = replace(problem, regression=regression, samples=(sample,))
    return wide.solve(start_for(function.likelihood, equation))
