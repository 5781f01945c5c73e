"""Seemingly unrelated regressions: linear equations from formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from simresid.data import limits, piles
from simresid.data.columns import numbers
from simresid.data.design import require_finite
from simresid.data.rows import Rows
from simresid.data.sample import Sample
from simresid.data.system import assemble_system
from simresid.errors import OptionError
from simresid.inference.quasi import System
from simresid.inference.regression import Equation
from simresid.inference.sampling import Sampling
from simresid.models import hypotheses, identification
from simresid.models.fitting import Options, sampling_of
from simresid.models.parameters import JOINT, Parameter, Parameters
from simresid.models.systems.procedures import Solver
from simresid.models.systems.structures import Structure
from simresid.models.systems.system_fit import Specification, SystemFit
from simresid.numerics import linalg
from simresid.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class _Linear:
    """The `Part` ``offset + design θ``. The user's coefficients are ``coefficients @ (θ, 1)``."""

    equations: Sequence[tuple[Sample, Array]]
    design: Array
    offset: Array
    coefficients: Array

    def value(self, parameters: Array) -> Array:
        return np.asarray(self.offset + np.tensordot(self.design, parameters, 1))

    def slopes(self, parameters: Array) -> Array:
        return self.design

    def of_rows(self, rows: Rows, theta: Array) -> Array:
        values = self.coefficients @ np.append(theta[: self.design.shape[2]], 1.0)
        pieces = np.split(values, np.cumsum([matrix.shape[1] for _, matrix in self.equations]))
        pairs = zip(self.equations, pieces, strict=False)
        return np.column_stack([sample.design.mean(rows, own) for (sample, _), own in pairs])

    def terms(self, _: Array) -> Sequence[tuple[Sample, Array]]:
        return self.equations


def _mean(
    equations: Sequence[tuple[Sample, Array]], labels: list[str], restrictions: Any, nobs: int
) -> _Linear:
    """Stack orthonormal designs, and keep the directions that the restrictions leave free."""
    rows, parts = len(equations[0][1]), []
    limits.require_design(rows * len(equations), len(labels))
    for sample, matrix in equations:
        factor = identification.full_rank_factor(
            matrix, sample.design.names, matrix.shape[1] + 1, nobs
        )
        parts.append(Equation.orthonormal(matrix, factor, np.zeros(rows)))
    design, start = np.zeros((rows, len(parts), len(labels))), 0
    for number, part in enumerate(parts):
        design[:, number, start : start + part.size], start = part.design, start + part.size
    transform = linalg.block_diagonal(*(part.transform for part in parts))
    if restrictions is None:
        return _Linear(
            equations,
            design,
            np.zeros(design.shape[:2]),
            np.column_stack([transform, np.zeros(len(labels))]),
        )
    matrix, target, _ = hypotheses.linear(restrictions, pd.Index(labels))
    lengths = np.linalg.norm(matrix @ transform, axis=1)
    normals = matrix @ transform / lengths[:, None]
    free, origin = null_space(normals), np.linalg.pinv(normals) @ (target / lengths)
    # Rounding must not make a fixed coefficient look estimated, nor two equations look linked.
    free[np.abs(free) < 1e-13] = 0.0
    shown = transform @ free
    shown[np.linalg.norm(shown, axis=1) < 1e-10 * np.linalg.norm(transform, axis=1)] = 0.0
    return _Linear(
        equations, design @ free, design @ origin, np.column_stack([shown, transform @ origin])
    )


def outcome_matrix(samples: Sequence[Sample]) -> Array:
    """Return the outcomes side by side, as finite numbers."""
    names = [str(sample.outcome.name) for sample in samples]
    matrix = np.column_stack(
        [numbers(sample.outcome, name) for sample, name in zip(samples, names, strict=True)]
    )
    require_finite(matrix, names, samples[0].rows)
    return matrix


def sandwich_sampling(sample: Sample, maxiter: int) -> Sampling:
    """Return the weights and clusters of a system, whose covariance is always a sandwich."""
    options = Options("cluster" if "cluster" in sample.sides else "robust", None, maxiter)
    return sampling_of(sample.rows, sample.sides, options)


def sur(
    formulas: Mapping[str, str] | Sequence[str],
    data: Any,
    *,
    covariance: str = "unrestricted",
    restrictions: str | Sequence[str] | None = None,
    method: str = "joint",
    freq_weights: Any = None,
    cluster: Any = None,
    maxiter: int = 200,
) -> SystemFit:
    """Fit linear equations with correlated errors, with inference that does not need normality.

    Parameters
    ----------
    formulas
        A dict of formulas by the name of the equation, or a list, named after the outcomes.
    covariance
        ``"unrestricted"``, ``"diagonal"``, ``"equicorrelated"`` (one σ and one ρ, as with error
        components) or ``"ar1"`` (one σ, and ``ρ^lag`` in the order of the equations).
    restrictions
        Linear equations in the coefficients to impose, such as ``"earn.educ = bens.educ"``.
    method
        ``"joint"`` for everything together, which is iterated SUR; ``"gls"`` for the coefficients
        at a covariance from least-squares residuals; ``"covariance"`` for that covariance; or
        ``"least_squares"`` for the coefficients without a model of it.
    data, freq_weights, cluster, maxiter
        As for `probit`. A row that lacks a value for any equation is dropped from all.
    """
    if isinstance(formulas, str) or not isinstance(formulas, Mapping | Sequence) or not formulas:
        raise OptionError("Give the equations as a dict such as {'earn': 'hrearn ~ educ', ...}.")
    texts, given = (
        (list(formulas.values()), list(map(str, formulas)))
        if isinstance(formulas, Mapping)
        else (formulas, None)
    )
    if given is not None and "" in given:
        raise OptionError("An equation's name cannot be empty.")
    equations = assemble_system(
        texts, given, data, {"freq_weights": freq_weights, "cluster": cluster}
    )
    outcomes = outcome_matrix([sample for sample, _ in equations])
    notes = [
        n for (s, _), y in zip(equations, outcomes.T, strict=True) for n in piles.of_linear(s, y)
    ]
    samples = [sample.noting(*notes) for sample, _ in equations]
    names, sampling = [sample.name for sample in samples], sandwich_sampling(samples[0], maxiter)
    structure = Structure.named(covariance, names)
    if method == "least_squares" and covariance != "unrestricted":
        raise OptionError("method='least_squares' uses no model of the covariance. Leave that out.")
    slopes = [
        Parameter(sample.name, name, "coefficient")
        for sample in samples
        for name in sample.design.names
    ]
    mean = _mean(equations, [item.label for item in slopes], restrictions, sampling.nobs)
    size, count = mean.design.shape[2], len(structure.parameters)
    places = np.arange(size + count)
    system = System(outcomes, sampling.weights, mean, structure, places[:size], places[size:])
    labels = ["the coefficients"] * size + [item.label for item in structure.parameters]
    outcome = Solver(system, labels, names, samples[0].rows, maxiter).run(
        method, np.zeros(size + count)
    )
    transform = np.vstack(
        [
            np.insert(mean.coefficients, [size] * count, 0.0, axis=1),
            np.eye(count, size + count + 1, size),
        ]
    )
    items = [*slopes, *structure.parameters]
    order = np.argsort([[*names, JOINT].index(item.equation) for item in items], kind="stable")
    facts = {} if method == "least_squares" else {"Errors": covariance}
    if restrictions is not None:
        facts["Restrictions"] = (
            restrictions if isinstance(restrictions, str) else ", ".join(restrictions)
        )
    parameters = Parameters(tuple(items[j] for j in order), transform[order])
    specification = Specification(
        "sur", "SUR", facts, samples, parameters, mean.of_rows, mean.terms
    )
    return SystemFit(specification, outcome, sampling, method, maxiter)
