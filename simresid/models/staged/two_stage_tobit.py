"""The Tobit in two stages: a probit for ``γ = b/σ``, then σ from the uncensored rows."""

from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from simresid.data.sample import Sample, assemble
from simresid.errors import IdentificationError, OptionError
from simresid.inference.estimate import Estimate
from simresid.inference.regression import Likelihood, Regression
from simresid.inference.sampling import CovType
from simresid.inference.stages import Stages
from simresid.models.estimates import Record
from simresid.models.fitting import Options, Problem, few_clusters, sampling_of
from simresid.models.parameters import Parameters
from simresid.models.probit import Probit, probit_start
from simresid.models.separation import with_separation
from simresid.models.staged.two_stage_fit import Presentation, TwoStageFit
from simresid.models.tobit import censor, censoring_facts
from simresid.numerics import linalg, normal
from simresid.numerics.arrays import Array, Mask

_ONE_LIMIT = (
    "The two-stage Tobit takes one limit, the same number for every row. For a right limit set "
    "left=None; for anything else use tobit."
)


@dataclass(frozen=True, eq=False)
class _Whether:
    """The `Factor` of the probit for being uncensored."""

    regression: Regression

    def evaluate(self, theta: Array) -> Likelihood:
        return self.regression.evaluate(theta)

    def information(self, theta: Array, expected: bool) -> Array:
        estimate = Estimate(self.regression, theta)
        return estimate.expected_information if expected else estimate.observed_information

    def scores(self, theta: Array) -> Array:
        return Estimate(self.regression, theta).scores


@dataclass(frozen=True, eq=False)
class _HowMuch:
    """The `Factor` of the `amounts` past the limit, in ``(σ, γ)``: ``φ(y/σ − a) / (σ Φ(a))``."""

    design: Array
    weights: Array
    amounts: Array
    seen: Mask

    def _rows(self, theta: Array) -> tuple[Array, Array, Array, Array]:
        """Return the index `a`, ``y/σ``, ``log Φ(a)`` and the Mills ratio."""
        index = self.design @ theta[1:]
        return index, self.amounts / theta[0], *normal.upper_tail(-index)

    def _summed(self, spread: Array, mixed: Array, own: Array, weights: Array) -> Array:
        cross = (weights * mixed) @ self.design
        slopes = linalg.weighted_cross(self.design, weights * own, self.design)
        return linalg.symmetric_blocks([[np.array([[weights @ spread]]), cross[None]], [slopes]])

    def scores(self, theta: Array) -> Array:
        index, ratio, _, mills = self._rows(theta)
        spread = (ratio * (ratio - index) - 1) / theta[0]
        return np.asarray(
            np.column_stack([spread, (ratio - index - mills)[:, None] * self.design])
            * self.seen[:, None]
        )

    def evaluate(self, theta: Array) -> Likelihood:
        index, ratio, log_chance, _ = self._rows(theta)
        value = (self.weights * self.seen) @ (
            normal.log_density(ratio - index) - np.log(theta[0]) - log_chance
        )
        return value, self.weights @ self.scores(theta), self.information(theta, False)

    def information(self, theta: Array, expected: bool) -> Array:
        (index, ratio, log_chance, mills), sigma = self._rows(theta), theta[0]
        square, weights = ratio**2, self.weights * self.seen
        if expected:
            ratio, weights = index + mills, self.weights * np.exp(log_chance)
            square = 1 + index * ratio
        spread = (3 * square - 2 * index * ratio - 1) / sigma**2
        return self._summed(spread, ratio / sigma, 1 - mills * (index + mills), weights)


def _converted(transform: Array, origin: Array, theta: Array) -> tuple[Array, Array]:
    """Take ``(σ, γ)`` to ``(b, σ)``."""
    slopes = transform @ theta[1:]
    jacobian = np.vstack([np.column_stack([slopes, theta[0] * transform]), np.eye(1, len(theta))])
    return np.append(origin + theta[0] * slopes, theta[0]), jacobian


def _origin(problem: Problem, limit: float) -> Array:
    """Return the coefficients that give the limit in every row."""
    (equation,) = problem.regression.equations
    coefficients, rest = equation.least_squares(np.full(len(equation.offset), limit))
    if rest > 1e-8 * abs(limit):
        raise OptionError("With a limit other than 0, the two-stage Tobit needs an intercept.")
    return np.asarray(equation.transform @ coefficients)


def two_stage_tobit(
    formula: Any,
    data: Any,
    *,
    left: float | None = 0,
    right: float | None = None,
    freq_weights: Any = None,
    cluster: Any = None,
    cov_type: CovType | None = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> TwoStageFit:
    """Fit a Tobit by a probit for ``γ = b/σ``, and then ``σ = √(y'y/N + m²/4) − m/2``.

    Here ``m = y'Xγ/N``, over the `N` uncensored rows. Its `specification_tests` ask whether one
    index drives both whether the outcome passes the limit and by how much. `F` is stated for γ.
    The arguments are those of `tobit`, with exactly one limit, which is a number.
    """
    sides = {"freq_weights": freq_weights, "cluster": cluster, "left": left, "right": right}
    if (left is None) == (right is None):
        raise OptionError(_ONE_LIMIT)
    options = Options(cov_type, None, maxiter)
    return with_separation(
        separation, lambda out: _fit(*assemble(formula, data, sides, out), options)
    )


def _fit(sample: Sample, matrix: Array, options: Options) -> TwoStageFit:
    given = sample.sides.get("left", sample.sides.get("right"))
    if not isinstance(given, Real) or not np.isfinite(limit := float(given)):
        raise OptionError(_ONE_LIMIT)
    if "offset" in sample.sides:
        raise OptionError("The two-stage Tobit takes no offset(). Use tobit.")
    model, sample = censor(sample)
    problem, seen = Problem.of(model, [(sample, matrix)], options), ~model.is_hidden(0)
    if seen.all():
        raise IdentificationError(
            "No row is censored, so there is no probit to start from. Use tobit."
        )
    sampling, (equation,) = (
        sampling_of(sample.rows, sample.sides, options),
        problem.regression.equations,
    )
    sign, slopes = (1.0 if "left" in sample.sides else -1.0), probit_start(problem, 0, seen)
    amounts = sign * (model.rough_values() - limit)
    mean, square = (
        np.average(amounts * values, weights=sampling.weights * seen)
        for values in (equation.index(slopes), amounts)
    )
    # This is the closed form, rearranged where it would cancel.
    root = np.sqrt(square + mean**2 / 4)
    sigma = square / (root + mean / 2) if mean > 0 else root - mean / 2
    if sigma < 1e-100:
        raise IdentificationError("The uncensored outcomes are all at the limit, so sigma is zero.")
    stages = Stages(
        _Whether(replace(problem.regression, model=Probit.of(seen))),
        _HowMuch(equation.design, sampling.weights, amounts, seen),
        np.append(sigma, slopes),
        1,
        sampling,
    )
    transform, shown = sign * equation.transform, Parameters.of(problem.regression, [sample]).items
    presentation = Presentation(
        Parameters.identity(shown),
        partial(_converted, transform, _origin(problem, limit)),
        ["sigma", *sample.design.names],
        linalg.block_diagonal(np.eye(1), transform),
    )
    facts, notes = (
        {"Formula": sample.formula, **censoring_facts(problem)},
        (*sample.notes, *few_clusters(sampling.clusters)),
    )
    record = Record(
        "two_stage_tobit", "Tobit in two stages", facts, notes, stages.loglike, sampling
    )
    return TwoStageFit(stages, presentation, record, options.maxiter)
