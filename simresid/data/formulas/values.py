"""What a variable of a formula evaluates to: columns of numbers, or a factor."""

import inspect
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts
from formulaic.utils.cast import as_columns

from simresid.data.table import dates
from simresid.data.table.columns import is_factor, without_unused
from simresid.errors import DataError
from simresid.numerics.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class NumericColumns:
    """Columns by the suffix of their names, such as ``[1]``; a single column has none.

    Columns that sum to one `span` the intercept, and beside it the first is left out.
    """

    columns: dict[str, pd.Series]
    spans: bool = False

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.columns)

    @property
    def undefined(self) -> Mask:
        """Which rows lack a finite value."""
        return np.asarray(~np.isfinite(self.arrays).all(axis=0))

    @property
    def arrays(self) -> list[Array]:
        """The columns as floats."""
        return [
            dates.as_numbers(column).to_numpy(dtype=float, na_value=np.nan)
            for column in self.columns.values()
        ]

    def take(self, rows: Indices) -> Self:
        """Keep, or repeat, some rows."""
        return replace(
            self, columns={key: column.iloc[rows] for key, column in self.columns.items()}
        )

    def agrees(self, other: object) -> bool:
        """Say whether another value is the same, up to rounding."""
        return (
            isinstance(other, NumericColumns)
            and list(other.columns) == list(self.columns)
            and np.allclose(self.arrays, other.arrays, rtol=1e-9, atol=1e-12, equal_nan=True)
        )


@dataclass(frozen=True, eq=False)
class Factor:
    """Each row's level, the `contrasts` that code the levels, and those that were `declared`."""

    column: pd.Series
    contrasts: Any
    declared: tuple[Any, ...] | None = None
    spans: bool = True
    is_fixed_effect: bool = False

    @classmethod
    def of(
        cls,
        data: Any,
        contrasts: Any = None,
        *,
        levels: Iterable[Any] | None = None,
        spans_intercept: bool = True,
    ) -> Self:
        """Make a factor. This is ``C()`` in a formula, with formulaic's arguments."""
        column = data.column if isinstance(data, Factor) else pd.Series(_unwrapped(data))
        if inspect.isclass(contrasts):
            contrasts = contrasts()
        if contrasts is not None and not isinstance(contrasts, Contrasts):
            contrasts = CustomContrasts(contrasts)
        return cls(
            without_unused(column.astype("category")),
            contrasts or TreatmentContrasts(),
            None if levels is None else tuple(levels),
            spans_intercept,
        )

    @classmethod
    def of_cells(cls, first: Any, *others: Any) -> Self:
        """Make the factor of a fixed effect, with a level for each combination of some columns."""
        column = cls.of(first).column
        for other in (cls.of(other).column for other in others):
            (left, ours), (right, theirs) = (
                (side.cat.codes.to_numpy(np.int64), list(map(level_label, side.cat.categories)))
                for side in (column, other)
            )
            keys = pd.Series(left * len(theirs) + right, dtype="Int64").mask(
                (left < 0) | (right < 0)
            )
            codes, cells = pd.factorize(keys, sort=True)
            labels = [f"{ours[key // len(theirs)]}^{theirs[key % len(theirs)]}" for key in cells]
            column = pd.Series(pd.Categorical.from_codes(codes, pd.Index(labels)))
        return cls(column, TreatmentContrasts(), is_fixed_effect=True)

    @property
    def seen(self) -> list[Any]:
        """The levels that occur."""
        return list(self.column.cat.categories)

    @property
    def levels(self) -> list[Any]:
        """The levels in their order."""
        return self.seen if self.declared is None else list(self.declared)

    @property
    def width(self) -> int:
        """The number of levels."""
        return len(self.column.cat.categories if self.declared is None else self.declared)

    @property
    def undefined(self) -> Mask:
        """Which rows have no level."""
        return self.column.isna().to_numpy()

    def take(self, rows: Indices) -> Self:
        """Keep, or repeat, some rows."""
        return replace(self, column=without_unused(self.column.iloc[rows]))

    def agrees(self, other: object) -> bool:
        """Say whether another value has the same level in every row."""
        return isinstance(other, Factor) and np.array_equal(self._spelled, other._spelled)

    @property
    def _spelled(self) -> Array:
        return np.array([*map(str, self.seen), ""], object)[self.column.cat.codes.to_numpy()]


Value = NumericColumns | Factor


def level_label(level: Any) -> str:
    """Write a level as the names of the terms do."""
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def _unwrapped(value: Any) -> Any:
    return getattr(value, "__wrapped__", value)


def value_of(evaluated: Any, rows: int, text: str) -> Value:
    """Turn the result of evaluating an expression into numeric columns or a factor."""
    facts = getattr(evaluated, "__formulaic_metadata__", None)
    if not isinstance(evaluated, Factor) and facts and facts.kind.value == "categorical":
        evaluated = Factor.of(evaluated, spans_intercept=facts.spans_intercept)
    if isinstance(evaluated, Factor):
        columns = {"": evaluated.column}
    else:
        several = _unwrapped(as_columns(evaluated) if np.ndim(evaluated) < 3 else None)
        if isinstance(several, dict):
            columns = {f"[{key}]": _unwrapped(column) for key, column in several.items()}
        else:
            columns = {"": several}
    if not columns or any(np.shape(column) != (rows,) for column in columns.values()):
        raise DataError(f"{text!r} does not give one value for each row.")
    if isinstance(evaluated, Factor):
        return evaluated
    series = {key: pd.Series(column, copy=False).infer_objects() for key, column in columns.items()}
    words = [
        values for values in series.values() if is_factor(values) or values.dtype.kind in "OUT"
    ]
    if any(values.dtype.kind == "c" for values in series.values()) or (words and "" not in series):
        raise DataError(f"{text!r} gives values that are neither real numbers nor levels.")
    if words and not dates.unit(words[0]):
        return Factor.of(words[0])
    return NumericColumns(series, bool(facts and facts.spans_intercept))
