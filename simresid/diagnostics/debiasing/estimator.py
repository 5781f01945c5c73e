"""The weights that turn residuals into the bias of an effect, and the estimate without that bias.

An average effect `θ` is linear in the mean, so ``θ(f) = Σ a f(x)`` for some weights `a`: its Riesz
representer. The bias of any fitted mean is therefore the expectation of ``Σ a (y − μ)``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from simresid.diagnostics.debiasing import leverage
from simresid.diagnostics.debiasing.contrasts import Contrasts
from simresid.diagnostics.debiasing.design import THINNED, FlexibleDesign
from simresid.diagnostics.debiasing.links import MeanLink
from simresid.diagnostics.debiasing.penalised import FlexibleFit, Information, fitted
from simresid.estimation.sampling.survey_design import SurveyDesign
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property

# The correction is smoothed this many times less than the mean.
_UNDERSMOOTHING = 10.0
# The check's penalty is fixed, so that its weights do not follow the noise in the outcomes.
_CHECK_STRENGTHS = np.array([4.0, 40.0])
# Rows that the user's fit takes for certain keep this share of the mean working weight.
_DOUBT = 0.02
_LARGE = 100_000


def on_rows(design: FlexibleDesign, coefficients: Array) -> Array:
    """Return the design times each column of coefficients, shaped (column, row)."""
    # These are weights of residuals, and in a large sample seven digits of them are plenty.
    dtype = np.float32 if len(design) > _LARGE else np.float64
    slopes, effects = np.split(coefficients.astype(dtype), [design.width])
    result = np.empty((slopes.shape[1], len(design)), dtype)

    def fill(part: FlexibleDesign, rows: slice) -> None:
        block = result[:, rows]
        for some, columns in part.pieces(dtype=dtype):
            block[:, some] = slopes.T @ columns + part.groups.take(some).at(effects).T

    design.each(fill)
    return result


@dataclass(frozen=True, eq=False)
class Debiased:
    """The `estimates` of some effects, and those on the `flexible` mean before the correction.

    The design times a column of the `influence` gives the weights of the rows' outcomes in an
    estimate, for one observation of weight 1.
    """

    estimates: Array
    flexible: Array
    influence: Array


@dataclass(frozen=True, eq=False)
class Debiaser:
    """A flexible `fit` to the outcome `y`, from which any average effect can be estimated."""

    design: FlexibleDesign
    y: Array
    sampling: SurveyDesign
    fit: FlexibleFit

    @classmethod
    def of(cls, design: FlexibleDesign, link: MeanLink, y: Array, sampling: SurveyDesign) -> Self:
        """Fit the mean."""
        return cls(design, y, sampling, fitted(design, link, y, sampling.weights))

    @cached_property
    def variance(self) -> Array:
        """The working variance of each row."""
        return self.fit.link.variance(self.fit.link.mean(self.fit.index))

    @cached_property
    def residuals(self) -> Array:
        """The residuals, enlarged by what the fit took from them."""
        system = self.fit.information.penalised(self.fit.strengths)
        plain = self.y - self.fit.link.mean(self.fit.index)
        return leverage.enlarged(self.design, plain, self.variance, system, self.sampling)

    def effects(self, contrasts: Contrasts) -> Debiased:
        """Return the effects on the flexible mean, corrected by its weighted residuals."""
        design, fit, information = self.design, self.fit, self.fit.information
        gradients, flexible = contrasts.gradients(design, fit), contrasts.values(design, fit)
        smooth = information.penalised(fit.strengths)
        representer = information.penalised(fit.strengths / _UNDERSMOOTHING).solve(gradients)
        # An outcome moves the correction itself, and both parts of the estimate through the fit.
        influence = representer + smooth.solve(gradients - information.times(representer))
        return Debiased(flexible + fit.score @ representer, flexible, influence)


def check_representer(
    design: FlexibleDesign,
    variance: Callable[[Array], Array],
    mean: Array,
    weights: Array,
    contrasts: Contrasts,
    label: int,
) -> Array:
    """Return the coefficients of the weights for the residuals from the user's `mean`.

    `variance` gives the working variance at a mean, and `label` says which of the settings' fitted
    means is meant. Each effect has a column.
    """
    some, stands_for = design.standing_in(THINNED)
    doubt = _DOUBT * np.average(variance(mean), weights=weights)
    working = weights[some.positions] * stands_for * (variance(mean[some.positions]) + doubt)
    information = Information.of(some, working, float(weights.sum()))

    def slopes(part: FlexibleDesign) -> list[Array]:
        return [variance(s.fitted(part.positions)[label]) + doubt for s in contrasts.settings]

    # Part of a sample supports no more detail than a sample of its own size would.
    system = information.penalised(_CHECK_STRENGTHS * len(design) / len(some))
    return system.solve(contrasts.along(design, slopes))
