"""The parameters as the user knows them, and how they follow from the internal ones."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.data.equation_data import EquationData
from simresid.errors import DataError, warn
from simresid.estimation.design.linear_predictor import LinearPredictor
from simresid.estimation.design.links import Link
from simresid.estimation.design.regression import Regression
from simresid.numerics import assembly
from simresid.numerics.arrays import Array, Mask
from simresid.numerics.caching import cached_property
from simresid.numerics.implicit import as_matrix

# Stands for the equation of what belongs to both, such as their correlation.
JOINT = "joint"
# The role of the coefficients that results do not list
FIXED_EFFECT = "fixed effect"
_OF_TERMS = FIXED_EFFECT, "coefficient", "spread"


class Parameter(NamedTuple):
    """A parameter's equation ("" if there is only one), its name and its role.

    It `has_error` unless the chosen covariance cannot be estimated for it. It is linear in the
    internal parameters through its `link`.
    """

    equation: str
    name: str
    role: str
    has_error: bool = True
    link: Link = "identity"

    @property
    def label(self) -> str:
        """The one string that names the parameter in hypotheses and in JSON."""
        return self.name if self.equation in ("", JOINT) else f"{self.equation}.{self.name}"


@dataclass(frozen=True, eq=False)
class Parameters:
    """Some parameters, each with its row of `transform` on the internal ones."""

    items: tuple[Parameter, ...]
    transform: Array

    def __post_init__(self) -> None:
        if len(set(self.labels)) < len(self.items):
            labels = pd.Index(self.labels)
            raise DataError(
                f"Two parameters would be called {labels[labels.duplicated()][0]!r}. Rename the "
                "column."
            )

    @classmethod
    def of(cls, regression: Regression, samples: Sequence[EquationData]) -> Self:
        """List each equation's coefficients, spread, σ and the rest, and then the correlations."""
        items = []
        for sample in samples:
            effects = sample.design.fixed_effect_columns
            items += [
                Parameter(sample.name, name, FIXED_EFFECT if j in effects else "coefficient")
                for j, name in enumerate(sample.design.names)
            ]
        for ancillary, part in zip(
            regression.likelihood.ancillary, regression.parts[len(samples) :], strict=True
        ):
            sample = samples[ancillary.equation]
            owner = JOINT if ancillary.role == "correlation" else sample.name
            entries = [Parameter(owner, ancillary.name, ancillary.role, link=part.link)]
            if ancillary.role == "threshold":
                slopes = (f"{ancillary.name}:{sample.design.names[j]}" for j in sample.nominal)
                entries += [Parameter(owner, name, "nominal") for name in slopes]
            elif isinstance(part, LinearPredictor) and sample.spread:
                slopes = (f"log_{ancillary.name}[{name}]" for name in sample.spread.names[1:])
                entries = entries[: part.has_constant] + [
                    Parameter(owner, name, "spread") for name in slopes
                ]
            items += entries
        if len(samples) == 1 and not regression.varying:
            return cls(tuple(items), regression.transform)
        owners = [*(sample.name for sample in samples), JOINT]
        keys = [(owners.index(i.equation), i.role not in _OF_TERMS) for i in items]
        order = sorted(range(len(items)), key=keys.__getitem__)
        return cls(tuple(items[j] for j in order), regression.transform[order])

    @classmethod
    def identity(cls, items: Sequence[Parameter]) -> Self:
        """Show values that are the user's already."""
        return cls(tuple(items), np.eye(len(items)))

    def where(self, wanted: Callable[[Parameter], bool]) -> Self:
        """Keep some of the parameters."""
        kept = [j for j, parameter in enumerate(self.items) if wanted(parameter)]
        if len(kept) == len(self.items):
            return self
        return type(self)(tuple(self.items[j] for j in kept), self.transform[kept])

    @property
    def reported(self) -> Self:
        """All parameters but the fixed effects."""
        return self.where(lambda parameter: parameter.role != FIXED_EFFECT)

    @cached_property
    def logged(self) -> Mask:
        """Which parameters are estimated on the log scale."""
        return np.array([parameter.link == "log" for parameter in self.items], bool)

    def values(self, theta: Array) -> Array:
        """Return the user's parameters at the internal parameters `theta`."""
        values = self.transform @ theta
        return np.asarray(
            np.exp(values, out=values, where=self.logged) if self.logged.any() else values
        )

    def jacobian(self, theta: Array) -> Array:
        """Return the derivatives of the user's parameters in the internal ones."""
        if not self.logged.any():
            return self.transform
        return as_matrix(self.transform * np.where(self.logged, self.values(theta), 1.0)[:, None])

    def internal(self, values: Array) -> Array:
        """Return the internal parameters that give these values of all parameters."""
        linear = np.log(values, out=np.array(values, float), where=self.logged)
        return np.asarray(np.linalg.solve(self.transform, linear))

    def by_label(self, values: pd.Series) -> dict[str, float | None]:
        """Return a plain dict of one value for each parameter by its label, with None for NaN."""
        plain = (None if math.isnan(value) else value for value in values.tolist())
        return dict(zip(self.labels, plain, strict=True))

    def marking(self, lacking: Mask) -> Self:
        """Mark the parameters that are `lacking` as having no standard error."""
        if not lacking.any():
            return self
        pairs = zip(self.items, lacking, strict=True)
        return replace(
            self, items=tuple(i._replace(has_error=False) if no else i for i, no in pairs)
        )

    def with_zero(self, equation: str, name: str, role: str) -> Self:
        """Show a parameter that is held at its boundary of zero, last in its equation."""
        place = max(j for j, item in enumerate(self.items) if item.equation == equation) + 1
        items = *self.items[:place], Parameter(equation, name, role, False), *self.items[place:]
        rows = self.transform[:place], 0 * self.transform[:1], self.transform[place:]
        return type(self)(items, assembly.join_rows(rows))

    @property
    def with_errors(self) -> Mask:
        """Which parameters have a standard error."""
        return np.array([parameter.has_error for parameter in self.items], bool)

    def error_notes(self, reason: str) -> tuple[str, ...]:
        """Warn of the parameters that have no standard error, and return the note."""
        lacking = [parameter.label for parameter in self.reported.items if not parameter.has_error]
        if not lacking:
            return ()
        warn(note := f"There is no standard error for {listing(lacking, 4)}. {reason}")
        return (note,)

    def within(self, equation: str) -> Self:
        """Keep one equation's parameters, under their short names."""
        kept = self.where(lambda parameter: parameter.equation == equation)
        if not equation:
            return kept
        return replace(
            kept, items=tuple(parameter._replace(equation="") for parameter in kept.items)
        )

    @cached_property
    def labels(self) -> list[str]:
        """The label of each parameter."""
        return [parameter.label for parameter in self.items]

    @property
    def roles(self) -> Array:
        """The role of each parameter."""
        return np.array([parameter.role for parameter in self.items], dtype=str)

    @cached_property
    def index(self) -> pd.Index:
        """The names, under their equations if there are several."""
        if not any(parameter.equation for parameter in self.items):
            return _names(tuple(self.labels)).copy()
        return two_level([parameter[:2] for parameter in self.items], "term")


@lru_cache(maxsize=16)
def _names(labels: tuple[str, ...]) -> pd.Index:
    """Return labels as an index, cached since building one takes a tenth of a small fit's time."""
    return pd.Index(list(labels))


def two_level(pairs: Sequence[tuple[str, str]], inner: str) -> pd.MultiIndex:
    """Index by equation and name, with the levels in their order of appearance."""
    codes, levels = zip(
        *(pd.Index(side).factorize() for side in zip(*pairs, strict=True)), strict=True
    )
    return pd.MultiIndex(list(levels), list(codes), names=["equation", inner])


def by_equation(table: pd.DataFrame, only: str) -> dict[str, pd.DataFrame]:
    """Split a table by its equations. One without that level belongs to the equation `only`."""
    if table.index.nlevels == 1:
        return {only: table}
    return {str(name): part.droplevel(0) for name, part in table.groupby(level=0, sort=False)}


def dotted(table: pd.DataFrame) -> pd.DataFrame:
    """Index a table by single strings, such as ``outcome.educ``."""
    if table.index.nlevels == 1:
        return table
    return table.set_axis(
        ["rho" if key == (JOINT, "rho") else ".".join(key) for key in table.index]
    )


def dotted_name(equation: str, name: str) -> str:
    """Return the name of a check, after that of its equation if it has one."""
    return f"{equation}.{name}" if equation else name


def by_row(table: pd.DataFrame) -> dict[Any, Any]:
    """Return a table as plain values by its `dotted` rows, with None for NaN."""
    return dotted(table.astype(object).where(table.notna(), None)).to_dict("index")


class Solution(NamedTuple):
    """Internal parameters and their covariance."""

    theta: Array
    covariance: Array
