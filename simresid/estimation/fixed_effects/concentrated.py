"""The likelihood with each level's effect at its maximum, given the other parameters."""

from dataclasses import dataclass, replace
from typing import Self, cast

import numpy as np

from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.design.regression import Evaluation, Regression
from simresid.estimation.fixed_effects.factor_predictor import FactorPredictor
from simresid.estimation.solving import solver
from simresid.likelihoods.point import Derivatives
from simresid.numerics import assembly, blocks, linalg
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.bordered import Bordered
from simresid.numerics.caching import cached_property
from simresid.numerics.levels import Levels

# In σ. After a step this short, an effect is within about its square of the maximum.
_TOLERANCE = 1e-4
_FLAT, _MOST_STEPS, _JOINT_STEPS, _LONGEST = 1e-13, 100, 12, 3.0


@dataclass
class _Path:
    """The best point so far, and how the effects move from there with the other parameters.

    The effects are in the units of the index.
    """

    effects: Array
    rest: Array
    slopes: Array
    loglike: float = -np.inf


@dataclass(frozen=True, eq=False)
class _Point:
    """The derivatives of each block of `rows`, at some effects of the `levels`.

    `unit` is σ, and no step of an effect is to be `longest` times that.
    """

    rows: list[tuple[Regression, Derivatives]]
    levels: Levels
    unit: float
    longest: float

    @cached_property
    def loglike(self) -> float:
        return float(sum(part.weights @ rows.loglike for part, rows in self.rows))

    @cached_property
    def gradient(self) -> Array:
        """The gradient in the effects."""
        scores = [part.weights * rows.scores[0] for part, rows in self.rows]
        return self.levels.total(np.concatenate(scores))

    @cached_property
    def solved(self) -> tuple[Bordered, Array]:
        """The information of the effects, made to give a sound step, and that step."""
        curvature = np.concatenate([p.weights * rows.curvature[0][0] for p, rows in self.rows])
        for weights in (curvature, np.abs(curvature)):
            products = self.levels.products(weights)
            # Far out, some likelihoods are all but straight, and a Newton step would be endless.
            least = np.abs(self.gradient) / (self.longest * self.unit) + 1e-300
            diagonal = np.maximum(np.abs(products.diagonal), least)
            products = products.plus(diagonal - products.diagonal)
            if np.isfinite(step := products.solve(self.gradient)).all():
                break
        return products, step

    @property
    def step(self) -> Array:
        """Newton's step in the effects."""
        return self.solved[1]

    @property
    def is_settled(self) -> bool:
        return bool(np.abs(self.step).max() <= _TOLERANCE * self.unit)

    @property
    def is_curved(self) -> bool:
        """Whether the likelihood falls off in each effect, and along the step."""
        least = _FLAT * self.levels.sizes / self.unit**2
        gain = self.gradient @ self.step
        return bool((self.solved[0].diagonal > least).all() and gain >= least @ self.step**2)

    def eliminated(self) -> tuple[Evaluation, Array]:
        """Return the evaluation with the effects after their step, and how they move from there."""
        gradient = sum(part.total(rows.scores) for part, rows in self.rows)
        information = sum(
            part.information(lambda j, k, rows=rows: rows.curvature[j][k - j])  # type: ignore[misc]
            for part, rows in self.rows
        )
        mixed = [
            assembly.join_columns(
                [
                    (part.weights * curvature)[:, None] * design
                    for curvature, design in zip(rows.curvature[0], part.designs, strict=True)
                ]
            ).T
            for part, rows in self.rows
        ]
        border = self.levels.sums(np.hstack(mixed).T)
        slopes = -self.solved[0].solve(border) if border.size else border
        value = np.array(self.loglike + self.gradient @ self.step / 2)
        return (value, gradient + self.gradient @ slopes, information + border.T @ slopes), slopes


def _is_no_worse(value: float, best: float) -> bool:
    return bool(np.isfinite(value) and value >= best - 1e-11 * (1 + abs(value)))


@dataclass(frozen=True, eq=False, kw_only=True)
class Concentrated(Regression):
    """A regression in all parameters but the effects of its `mean`."""

    mean: FactorPredictor
    path: _Path

    @classmethod
    def of(cls, whole: Regression, start: Array) -> Self | None:
        """Set out from a start in all parameters, if there are effects to concentrate out."""
        if not isinstance(mean := whole.equations[0], FactorPredictor):
            return None
        within = LinearPredictor(mean.within, np.eye(mean.within.shape[1]), mean.offset)
        effects, rest = np.split(start, [mean.levels])
        path = _Path(effects * mean.scales, rest, np.zeros((mean.levels, len(rest))))
        return cls(whole.likelihood, (within,), whole.sampling, whole.varying, mean=mean, path=path)

    @property
    def levels(self) -> int:
        """The number of effects, which come first among all parameters."""
        return self.mean.levels

    @property
    def is_separated(self) -> bool:
        """Whether in some level all rows gain from a move of its effect to the same side."""
        factors = self.mean.factors
        sides = np.broadcast_to(self.likelihood.open_sides(0), len(self.weights))
        return bool((np.abs(factors.total(sides)) == factors.sizes).any())

    def _predicted(self, rest: Array) -> Array:
        return np.asarray(self.path.effects + self.path.slopes @ (rest - self.path.rest))

    def completed(self, rest: Array) -> Array:
        """Return all parameters, with the effects that the best point so far predicts."""
        return np.append(self._predicted(rest) / self.mean.scales, rest)

    def _point(self, effects: Array, rest: Array, longest: float = _LONGEST) -> _Point:
        shifted = replace(
            self.equations[0], offset=self.mean.offset + self.mean.factors.at(effects)
        )
        regression = Regression(self.likelihood, (shifted,), self.sampling, self.varying)

        def of_block(rows: slice) -> tuple[tuple[Regression, Derivatives], float]:
            at = (part := regression.part(rows)).at(rest)
            return (part, part.derivatives(part.likelihood, at)), float(np.mean(at.scale[0]))

        rows, scales = zip(*blocks.each(of_block, len(self.weights)), strict=True)
        return _Point(list(rows), self.mean.factors, float(np.mean(scales)), longest)

    def approached(self, rest: Array) -> Array:
        """Take Newton steps in all parameters at once while they gain, and return the rest.

        Most likelihoods are then at their maximum, and no effect has been solved for on its own.
        """
        effects, best = self._predicted(rest), -np.inf
        with np.errstate(all="ignore"):
            for _ in range(_JOINT_STEPS):
                if not _is_no_worse((point := self._point(effects, rest)).loglike, best):
                    break
                (_, gradient, information), slopes = point.eliminated()
                self.path.effects, self.path.rest, best = effects, rest, point.loglike
                if len(rest) and not linalg.is_positive_definite(information):
                    break
                step = np.linalg.solve(information, gradient)
                move = point.step + slopes @ step
                effects, rest = effects + move, rest + step
                if np.abs(np.append(move / 10, step)).max() < _TOLERANCE * point.unit:
                    self.path.effects, self.path.rest = effects, rest
                    break
        return self.path.rest

    def evaluate(self, theta: Array) -> Evaluation:
        if theta.ndim > 1:
            evaluations = zip(*map(self.evaluate, theta), strict=True)
            return cast(Evaluation, tuple(map(np.array, evaluations)))
        with np.errstate(all="ignore"):
            effects, point, has_maximum = self._with_best_effects(theta)
        if not has_maximum:
            # Where that is a gain, the likelihood is flat, and otherwise the step was too long.
            if is_gain := point.loglike >= self.path.loglike:
                self.path.effects, self.path.rest = effects, theta.copy()
            size, value = len(theta), point.loglike if is_gain else -np.inf
            return np.array(value), np.zeros(size), np.zeros((size, size))
        evaluation, slopes = point.eliminated()
        if _is_no_worse(value := float(evaluation[0]), self.path.loglike):
            path = self.path
            path.effects, path.rest = effects + point.step, theta.copy()
            path.slopes, path.loglike = slopes, value
        return evaluation

    def maximize_in(self, free: Mask, maxiter: int) -> tuple[Array, bool]:
        """Return all parameters at the maximum in those that are `free`, and whether it is one."""
        rest, moving = self.path.rest.copy(), free[self.levels :]

        def evaluate(free_theta: Array) -> Evaluation:
            rest[moving] = free_theta
            value, gradient, information = self.evaluate(rest)
            return value, gradient[moving], information[np.ix_(moving, moving)]

        rest[moving], converged = solver.maximize(evaluate, rest[moving], self.nobs, maxiter)
        return self.completed(rest), converged

    def _with_best_effects(self, rest: Array) -> tuple[Array, _Point, bool]:
        """Solve for the effects by Newton's method, and say whether they have a maximum."""
        effects, length = self._predicted(rest), 1.0
        point = self._point(effects, rest)
        for _ in range(_MOST_STEPS):
            if not (np.isfinite(point.loglike) and point.is_curved):
                break
            if point.is_settled:
                return effects, point, True
            ahead = effects + length * point.step
            # Steps may grow for as long as they gain.
            longest = 2 * point.longest if length == 1 else _LONGEST
            if _is_no_worse((trial := self._point(ahead, rest, longest)).loglike, point.loglike):
                effects, point, length = ahead, trial, 1.0
            else:
                length /= 4
        return effects, point, False
