"""The index of each row parameter as a function of the data and of the parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self, cast

import numpy as np

from simresid.data.auxiliary import OFFSETS
from simresid.data.design import Design, Encodes, require_finite
from simresid.data.rows import Rows
from simresid.data.sample import Sample
from simresid.estimation.equation import Equation
from simresid.likelihoods.protocol import SPREADS, Ancillary
from simresid.numerics import differences
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.results.view import View


@dataclass(frozen=True, eq=False)
class Index:
    """``design × coefficients + offset``, which gives a row parameter through its link.

    `loadings` is the derivative of the coefficients in the internal parameters. On the `rows` of
    the fit the index is `fitted`, and `matrix` gives the design's columns for a block of them. A
    constant has no `design`. `unit` is a change of the index that matters. `offsets` holds the
    user's offset and exposure.
    """

    design: Design | None
    coefficients: Array
    loadings: Array
    rows: Rows
    fitted: Array
    matrix: Callable[[slice], Array]
    unit: float
    offsets: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of_design(
        cls, sample: Sample, design: Design, coefficients: Array, loadings: Array, unit: float
    ) -> Self:
        """Evaluate a design on the rows of a sample."""
        fitted, none = design.mean(sample.rows, coefficients), np.zeros((len(sample.rows), 0))
        index = cls(design, coefficients, loadings, sample.rows, fitted, none.__getitem__, unit)
        return replace(index, matrix=index.columns(sample.rows).__getitem__)

    @property
    def is_linear(self) -> bool:
        """Whether it is linear in the coefficients."""
        return self.design is None or isinstance(self.design.mean, Encodes)

    @cached_property
    def _steps(self) -> Array:
        mean = partial(cast(Design, self.design).mean, self.rows)
        return differences.natural_units(mean, self.coefficients) * self.unit

    def columns(self, rows: Rows) -> Array:
        """Return the derivatives in the coefficients on other rows."""
        if self.design is None:
            return np.ones((1, 1))
        if isinstance(self.design.mean, Encodes):
            require_finite(matrix := self.design.mean.encode(rows), self.design.names, rows)
            return matrix
        mean = partial(self.design.mean, rows)
        return np.asarray(
            differences.slopes(mean, self.coefficients, np.diag(self._steps), 1e-3) / self._steps
        )


def indices_of(view: View) -> list[Index]:
    """Return the index of every row parameter of a fit."""
    estimate, regression, found = view.estimate, view.estimate.regression, []
    items = [
        *(Ancillary("", "threshold", k) for k in range(len(view.samples))),
        *view.model.ancillary,
    ]
    for j, (item, part, block) in enumerate(
        zip(items, regression.parts, regression.blocks, strict=True)
    ):
        sample, own, loadings = (
            view.samples[item.equation],
            estimate.theta[block],
            regression.transform[block],
        )
        unit = {"correlation": 1 - abs(own[0]), "shape": 1.0, "spillover": 1.0}.get(
            item.role, estimate.scale(item.equation)
        )
        design, offsets, fitted = None, {}, own
        matrix: Callable[[slice], Array] = _one
        if isinstance(part, Equation):
            places: slice | list[int]
            if j < len(view.samples):
                design, places, fitted = sample.design, slice(None), estimate.at.index[j]
                offsets = {role: spec for role, spec in sample.auxiliary.items() if role in OFFSETS}
            elif item.role in SPREADS:
                design, places, fitted = (
                    cast(Design, sample.spread),
                    slice(-part.size, None),
                    part.index(own),
                )
            else:
                design, places, fitted = sample.design, [0, *sample.nominal], part.index(own)
            matrix = partial(_columns, part)
            if isinstance(places, list) or part.size < len(design.names):
                placing = np.eye(len(design.names))[places]
                loadings, matrix = placing.T @ loadings, partial(_placed, part, placing)
        unit = 1.0 if part.link == "log" else unit
        found.append(
            Index(
                design,
                loadings @ estimate.theta,
                loadings,
                sample.rows,
                fitted,
                matrix,
                unit,
                offsets,
            )
        )
    return found


def _one(_: slice) -> Array:
    return np.ones((1, 1))


def _columns(part: Equation, rows: slice) -> Array:
    return part.take(rows).matrix


def _placed(part: Equation, placing: Array, rows: slice) -> Array:
    return np.asarray(_columns(part, rows) @ placing)
