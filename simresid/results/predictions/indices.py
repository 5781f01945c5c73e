"""The index of each row parameter as a function of the data and of the parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self, cast

import numpy as np

from simresid.data.auxiliary import OFFSETS
from simresid.data.design.design import Design, Encodes, require_finite
from simresid.data.equation_data import EquationData
from simresid.data.rows import Rows
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.likelihoods.point import SPREADS, Ancillary
from simresid.numerics import differences
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.results.base.view import FitView


@dataclass(frozen=True, eq=False)
class Index:
    """``design × coefficients + offset``, which gives a row parameter through its link.

    `loadings` is the derivative of the coefficients in the internal parameters. On the `rows` of
    the fit the index is `fitted`, and `matrix` gives the design's columns for a block of them. A
    constant has no `design`. `unit` is a change of the index that matters. `offsets` holds the
    user's offset and exposure, if they read the table.
    """

    design: Design | None
    coefficients: Array
    loadings: Array
    rows: Rows
    fitted: Array
    matrix: Callable[[slice], Array]
    unit: float
    offsets: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of_design(
        cls, sample: EquationData, design: Design, coefficients: Array, loadings: Array, unit: float
    ) -> Self:
        """Evaluate a design on the rows of a sample."""
        fitted, none = design.mean(sample.rows, coefficients), np.zeros((len(sample.rows), 0))
        index = cls(design, coefficients, loadings, sample.rows, fitted, none.__getitem__, unit)
        return replace(index, matrix=index.columns(sample.rows).__getitem__)

    @property
    def is_linear(self) -> bool:
        """Whether the index is linear in the coefficients."""
        return self.design is None or isinstance(self.design.mean, Encodes)

    @cached_property
    def _steps(self) -> Array:
        mean = partial(cast(Design, self.design).mean, self.rows)
        return differences.natural_units(mean, self.coefficients) * self.unit

    def columns(self, rows: Rows) -> Array:
        """Return the derivatives of the index in its coefficients, on other rows."""
        if self.design is None:
            return np.ones((1, 1))
        if isinstance(self.design.mean, Encodes):
            require_finite(matrix := self.design.mean.encode(rows), self.design.names, rows)
            return matrix
        mean = partial(self.design.mean, rows)
        return np.asarray(
            differences.slopes(mean, self.coefficients, np.diag(self._steps), 1e-3) / self._steps
        )


def indices_of(view: FitView) -> list[Index]:
    """Return the index of every row parameter of a fit."""
    estimate, regression, indices = view.estimate, view.estimate.regression, []
    parameters = [
        *(Ancillary("", "threshold", k) for k in range(len(view.samples))),
        *view.likelihood.ancillary,
    ]
    for j, (parameter, part, block) in enumerate(
        zip(parameters, regression.parts, regression.blocks, strict=True)
    ):
        sample = view.samples[parameter.equation]
        theta, loadings = estimate.theta[block], regression.transform[block]
        unit = {"correlation": 1 - abs(theta[0]), "shape": 1.0, "spillover": 1.0}.get(
            parameter.role, estimate.scale(parameter.equation)
        )
        design, offsets, fitted = None, {}, theta
        matrix: Callable[[slice], Array] = _one
        if isinstance(part, LinearPredictor):
            places: slice | list[int]
            if j < len(view.samples):
                design, places, fitted = sample.design, slice(None), estimate.at.index[j]
                offsets = _offsets_of(sample)
            elif parameter.role in SPREADS:
                design, places = cast(Design, sample.spread), slice(-part.size, None)
                fitted = part.index(theta)
            else:
                design, places, fitted = sample.design, [0, *sample.nominal], part.index(theta)
            matrix = partial(_columns, part)
            if isinstance(places, list) or part.size < len(design.names):
                placing = np.eye(len(design.names))[places]
                loadings, matrix = placing.T @ loadings, partial(_placed, part, placing)
        unit = 1.0 if part.link == "log" else unit
        coefficients = loadings @ estimate.theta
        indices.append(
            Index(design, coefficients, loadings, sample.rows, fitted, matrix, unit, offsets)
        )
    return indices


def _offsets_of(sample: EquationData) -> dict[str, str]:
    """Return the offset and the exposure as text. A column of the table stands for its name."""
    given = {role: spec for role, spec in sample.auxiliary.items() if role in OFFSETS}
    return {
        role: spec if isinstance(spec, str) else sources[0]
        for role, spec in given.items()
        if (sources := sample.rows.sources(spec))
    }


def _one(_: slice) -> Array:
    return np.ones((1, 1))


def _columns(part: LinearPredictor, rows: slice) -> Array:
    return (part if rows == slice(None) else part.take(rows)).matrix


def _placed(part: LinearPredictor, placing: Array, rows: slice) -> Array:
    return np.asarray(_columns(part, rows) @ placing)
