"""A penalised quasi-likelihood fit of the mean on a flexible design."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from simresid.diagnostics.debiasing.design import THINNED, FlexibleDesign
from simresid.diagnostics.debiasing.links import MeanLink
from simresid.estimation.sampling.clusters import Clusters
from simresid.numerics.arrays import Array
from simresid.numerics.bordered import Bordered

# Strengths of the penalty, in rows of average weight: the first, and the least
_START, _WEAKEST = 30.0, 0.1
# The most, for each row of the sample, so that the dictionary is never shut out altogether
_STRONGEST = 1.0
# Terms and groups whose rows all have one outcome would have infinite coefficients without this.
_RIDGE = 1e-7
# The share of the mean working weight below which a row's outcome is certain
_CERTAIN = 1e-12
_MOST_STEPS, _STRENGTH_UPDATES = 40, (3, 25)
# So many rows of a large sample give the cross-products. Those only guide the steps and choose the
# weights of the residuals, so their error is of the second order in the estimate.
_GUIDING = 3 * THINNED


@dataclass(frozen=True, eq=False)
class Information:
    """``B'WB`` with the groups' effects eliminated.

    It is summed over the rows of the `design` with their `working` weights. `squares` is the
    groups' block, and `means` are the coefficients of the columns on their dummies. `unit` is the
    mean of `W` for an observation, and `count` the number of observations.
    """

    design: FlexibleDesign
    working: Array
    within: Array
    squares: Bordered
    means: Array
    unit: float
    count: float

    @classmethod
    def of(cls, design: FlexibleDesign, working: Array, count: float) -> Self:
        """Sum the cross-products."""
        # Where the fit predicts most rows perfectly, those add nothing to the sums.
        if 0 < 2 * len(rest := np.flatnonzero(working > _CERTAIN * working.mean())) < len(working):
            design, working = design.take(rest), working[rest]
        unit, groups = float(working.sum() / count), design.groups

        def of_block(part: FlexibleDesign, rows: slice) -> tuple[Array, Array]:
            root = np.sqrt(working[rows] / unit)
            products = np.zeros((design.width,) * 2)
            sums = np.zeros((groups.count + 1, design.width))
            for some, columns in part.pieces(root):
                products += columns @ columns.T
                if groups.count == 1:
                    sums[0] += columns @ root[some]
                    continue
                by_row = np.multiply(columns.T, root[some, None], order="C")
                for of_factor in part.groups.codes:
                    present, codes = np.unique(of_factor[some], return_inverse=True)
                    sums[present] += Clusters(codes, len(present)).sums(by_row)
            return products, sums[:-1]

        products, sums = (unit * total for total in design.total(of_block))
        squares = groups.products(working).plus(np.full(groups.count, _RIDGE * unit))
        means = squares.solve(sums)
        return cls(design, working, products - sums.T @ means, squares, means, unit, count)

    def times(self, coefficients: Array) -> Array:
        """Return ``B'WB`` times some coefficients, which have a column for each vector."""
        slopes, effects = np.split(coefficients, [self.design.width])
        of_groups = self.squares.times(effects + self.means @ slopes)
        return np.vstack([self.within @ slopes + self.means.T @ of_groups, of_groups])

    def penalty(self, strengths: Array) -> Array:
        """Return the diagonal of `P`, given its strengths for the splines and for the products."""
        dictionary = self.design.dictionary
        of_dictionary = dictionary.roughness * strengths[dictionary.is_product.astype(int)]
        return np.asarray(
            self.unit * np.append(np.full(self.design.term_count, _RIDGE), of_dictionary)
        )

    def penalised(self, strengths: Array) -> "PenalisedSystem":
        """Add the penalty, and factor the sum."""
        penalty = self.penalty(strengths)
        factor = linalg.cholesky(self.within + np.diag(penalty), lower=True, check_finite=False)
        return PenalisedSystem(self, penalty, factor)


@dataclass(frozen=True, eq=False)
class PenalisedSystem:
    """``B'WB + P``, by the Cholesky `factor` of what is left of it without the groups' effects."""

    information: Information
    penalty: Array
    factor: Array

    def solve(self, sums: Array) -> Array:
        """Return ``(B'WB + P)⁻¹`` times a vector, or times each column of a matrix."""
        information = self.information
        of_columns, of_groups = np.split(sums, [len(self.penalty)])
        slopes = of_columns - information.means.T @ of_groups
        if len(slopes):
            slopes = linalg.cho_solve((self.factor, True), slopes, check_finite=False)
        effects = information.squares.solve(of_groups) - information.means @ slopes
        return np.concatenate([slopes, effects])

    @property
    def whitener(self) -> Array:
        """The inverse of the factor."""
        return np.asarray(
            lapack.dtrtri(self.factor, lower=1)[0] if self.factor.size else self.factor
        )


@dataclass(frozen=True, eq=False)
class FlexibleFit:
    """The `coefficients` at the penalty's `strengths`, with each row's `index`.

    `score` is ``B'w(y − μ)``. In a large sample the `information` is that before the last step.
    """

    link: MeanLink
    coefficients: Array
    strengths: Array
    index: Array
    score: Array
    information: Information


def fitted(design: FlexibleDesign, link: MeanLink, y: Array, weights: Array) -> FlexibleFit:
    """Fit the mean of `y`. A large sample starts from a fit to some of its rows."""
    start = np.zeros(design.width + design.groups.count)
    start[design.width :][: design.groups.first] = link.index(float(np.average(y, weights=weights)))
    strengths, (some, stands_for) = np.full(2, _START), design.standing_in(THINNED)
    if some is design:
        fit = _iterated(design, link, y, weights, start, strengths, 1e-4)
        working = weights * link.variance(link.mean(fit.index))
        return replace(fit, information=Information.of(design, working, fit.information.count))
    scaled = weights[some.positions] * stands_for * (len(some) / len(design))
    pilot = _iterated(some, link, y[some.positions], scaled, start, strengths, 10.0)
    # The estimate corrects for what is left of the score, so the last digits are not worth a pass.
    tolerance = 1e-4 * len(design)
    return _iterated(design, link, y, weights, pilot.coefficients, pilot.strengths, tolerance)


def _iterated(
    design: FlexibleDesign,
    link: MeanLink,
    y: Array,
    weights: Array,
    coefficients: Array,
    strengths: Array,
    tolerance: float,
) -> FlexibleFit:
    """Take Newton steps until the next would move the fit by a χ² below the `tolerance`."""

    def evaluated(at: Array) -> tuple[Array, Array]:
        index = np.empty(len(design))

        def of_block(part: FlexibleDesign, rows: slice) -> Array:
            index[rows] = part.index(at) + part.offset
            return part.project(weights[rows] * (y[rows] - link.mean(index[rows])))

        return index, design.total(of_block)

    (index, score), (guide, stands_for) = evaluated(coefficients), design.standing_in(_GUIDING)
    guiding = slice(None) if guide is design else guide.positions
    for _ in range(_MOST_STEPS):
        mean = link.mean(index)
        variance = link.variance(mean)
        information = Information.of(
            guide, (weights * variance)[guiding] * stands_for, float(weights.sum())
        )
        dispersion = _dispersion(y - mean, variance, weights, information)
        before = strengths
        strengths = _strengths(information, strengths, coefficients, score, dispersion)
        system = information.penalised(strengths)
        penalty = np.append(system.penalty, np.zeros(design.groups.count))
        step = system.solve(score - penalty * coefficients)
        ahead, score_ahead = evaluated(coefficients + step)
        length, rise = 1.0, (score - penalty * coefficients) @ step
        # The objective is concave, so its slope along the step says whether that went too far.
        while length > 1e-6:
            residuals = weights * (y - link.mean(index + length * (ahead - index)))
            slope = residuals @ (ahead - index) - (penalty * (coefficients + length * step)) @ step
            if slope >= -rise / 2:
                break
            length /= 2
        coefficients = coefficients + length * step
        index, score = (ahead, score_ahead) if length == 1 else evaluated(coefficients)
        left = score - penalty * coefficients
        is_settled = np.abs(np.log(strengths / before)).max() < (1.5 if tolerance > 1 else 0.2)
        if is_settled and left @ system.solve(left) <= tolerance * dispersion:
            break
    return FlexibleFit(link, coefficients, strengths, index, score, information)


def _dispersion(
    residuals: Array, variance: Array, weights: Array, information: Information
) -> float:
    """Return the ratio of the squared residuals to their working variance."""
    design = information.design
    free = max(1 - (design.term_count + design.groups.count) / information.count, 0.1)
    return max(float(weights @ residuals**2 / (weights @ variance) / free), 1e-20)


def _strengths(
    information: Information, strengths: Array, coefficients: Array, score: Array, dispersion: float
) -> Array:
    """Move the strengths towards their restricted ML, by the update of Wood and Fasiolo (2017)."""
    design = information.design
    working = information.times(coefficients[:, None])[:, 0] + score
    kinds = design.dictionary.is_product.astype(int)
    # A pass over a large sample costs more than many updates, and there may be only one pass.
    is_large = information.count > 2 * THINNED
    for _ in range(_STRENGTH_UPDATES[is_large]):
        system = information.penalised(strengths)
        slopes, penalty, variances = (
            values[design.term_count : design.width]
            for values in (system.solve(working), system.penalty, (system.whitener**2).sum(axis=0))
        )
        freedom = np.bincount(kinds, 1 - penalty * variances, 2)
        squares = np.bincount(kinds, penalty * slopes**2, 2)
        ratio = (dispersion * np.maximum(freedom, 0) + 1e-30) / (squares + 1e-30)
        strengths = np.clip(
            strengths * ratio, _WEAKEST, max(_STRONGEST * information.count, _START)
        )
    return strengths
