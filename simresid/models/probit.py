"""The probit model: only the sign of the latent value is seen."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from simresid.data.functions import UserFunction
from simresid.data.outcome import binary
from simresid.data.sample import Sample, assemble
from simresid.inference.protocol import Ancillary, Derivatives, Point
from simresid.inference.regression import Equation
from simresid.inference.sampling import CovType
from simresid.models.censored import Cell, Censored
from simresid.models.curved import solve_censored
from simresid.models.fit import Fit
from simresid.models.fitting import Options, Problem
from simresid.models.separation import with_separation
from simresid.numerics import blocks, normal
from simresid.numerics.arrays import Array, Mask

_CELLS = [Cell(-np.inf, 0.0), Cell(0.0, np.inf, is_event=True)]


@dataclass(frozen=True, eq=False)
class Probit(Censored):
    """``y = 1`` if ``x'b + e > 0``, with σ fixed at 1."""

    label: str
    name: ClassVar[str] = "Probit"
    ancillary: ClassVar[tuple[Ancillary, ...]] = ()
    caveats: ClassVar[tuple[str, ...]] = (
        "A probit's QQ plot looks right almost whatever the truth, because every point in it is "
        "drawn from the fitted normal law.",
        "In a probit the normality check and the functional-form check are the same test. Binary "
        "data cannot tell a wrong error law from a wrong index, nor either from unequal variance.",
    )

    @property
    def cells(self) -> list[Cell]:
        """Below zero and above it."""
        return _CELLS

    def derivatives(self, at: Point) -> Derivatives:
        """Return those of ``log Φ(±index)``, by a shorter way than that for any bounds."""
        sign = 2.0 * (self.upper > 0) - 1
        near = -sign * at.index[0]
        loglike, hazard = normal.tail_likelihood(near)
        return Derivatives(loglike, [sign * hazard], [[hazard * (hazard - near)]])

    def predictions(self, at: Point, equation: int) -> Mapping[str, Array]:
        """Return the index, and ``Φ(index)`` as both the probability and the observed mean."""
        chance = normal.cdf(at.index[0])
        return {"latent": at.index[0], "probability": chance, "observed": chance}

    def event(self, equation: int) -> str:
        """Name the event."""
        return self.label

    @classmethod
    def of(cls, happened: Mask, label: str = "") -> Self:
        """Build from the rows that had the event."""
        # Dividing by False gives the open ends. Single precision holds them in half the memory.
        with np.errstate(divide="ignore"):
            lower = 1 - np.float32(1) / happened
            return cls(lower, np.float32(1) / ~happened - 1, label)

    def start(self, equation: Equation) -> Array:
        """Return least squares on the signs, inflated as it would have to be for a normal index.

        A large sample starts from zero, since it is first fitted in part.
        """
        if equation.offset.any():
            return super().start(equation)
        if len(self.upper) > blocks.ROWS:
            return np.zeros(equation.size)
        shrunk = equation.project((self.upper > 0) - 0.5) * (
            math.sqrt(2 * math.pi) / len(self.upper)
        )
        return np.asarray(shrunk / math.sqrt(max(1 - float(shrunk @ shrunk), 0.4)))


def probit(
    formula: Any,
    data: Any,
    *,
    event: Any = None,
    mean: UserFunction | None = None,
    start: Mapping[str, float] | None = None,
    freq_weights: Any = None,
    offset: Any = None,
    cluster: Any = None,
    cov_type: CovType | None = None,
    params: Any = None,
    maxiter: int = 200,
    separation: str = "raise",
) -> Fit:
    """Fit ``P(y = 1) = Φ(x'b)`` by maximum likelihood.

    Parameters
    ----------
    formula, data
        A formula such as ``"y ~ x1 + C(group)"`` and a table; or the outcome and a matrix of
        regressors, which is used as given. A formula is code, and runs with your rights.
    event
        The level of the outcome that counts as 1. By default it is the larger number, True, the
        last category or the label that sorts last.
    mean, start
        A latent mean of your own, ``mean(parameters, data)``, and a dict of starting values.
        The right of the formula then only lists the columns that it reads.
    freq_weights
        How many identical cases each row stands for: a column name or values.
    offset
        A term of the index with its coefficient fixed at 1: a number, a column name or values.
    cluster
        Groups within which errors may be correlated: a column name or values.
    cov_type
        ``"observed"``, ``"expected"``, ``"opg"``, ``"robust"`` or ``"cluster"``. The default is
        ``"cluster"`` if `cluster` is given, and otherwise ``"observed"``.
    params
        Estimates from elsewhere to use in place of ours: a mapping by name, or values in order.
        A warning says so if they are not at the maximum.
    maxiter
        The most Newton steps to take.
    separation
        If some rows' outcome is predicted perfectly, ``"raise"`` an error that names the terms and
        levels, or ``"drop"`` those rows, and the terms that only they determine, with a warning.

    Raises
    ------
    SimresidError
        If the outcome is not binary, terms are collinear or separate it, or the solver fails.
    """
    sides = {"freq_weights": freq_weights, "offset": offset, "cluster": cluster}
    options = Options(cov_type, params, maxiter)
    return with_separation(
        separation,
        lambda out: fit_probit(*assemble(formula, data, sides, out), event, options, mean, start),
    )


def fit_probit(
    sample: Sample, matrix: Array, event: Any, options: Options, mean: Any = None, start: Any = None
) -> Fit:
    """Fit a probit to rows that are already assembled."""
    happened, level = binary(sample.outcome, event)
    model = Probit.of(happened, f"{sample.outcome.name} = {level}")
    problem, estimate = solve_censored(model, sample, matrix, options, mean, start)
    return problem.result(
        estimate, {"Event": f"{model.label} in {problem.count(happened)} observations"}
    )


def probit_start(problem: Problem, equation: int, happened: Mask) -> Array:
    """Fit one equation of a larger model alone, as a probit. That also finds any separation."""
    model = Probit.of(happened)
    regression = replace(
        problem.regression,
        model=model,
        equations=(problem.regression.equations[equation],),
    )
    alone = replace(problem, regression=regression, samples=(problem.samples[equation],))
    return alone.solve(model.start(regression.equations[0])).theta
