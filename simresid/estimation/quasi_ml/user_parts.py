"""The user's own mean and covariance functions, with their derivatives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from simresid.common.options import listing
from simresid.data.functions import Caller
from simresid.errors import OptionError
from simresid.numerics import differences
from simresid.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class UserPart:
    """A `SystemMoment` that calls the user's function on a table.

    Without a `derivative`, differences are taken over `units`: a step for each parameter.
    """

    call: Caller
    derivative: Caller | None
    table: pd.DataFrame
    equations: tuple[str, ...]
    units: Array

    def _shaped(self, call: Caller, returned: Any) -> Array:
        raise NotImplementedError

    def value(self, parameters: Array) -> Array:
        """Return the function's value."""
        return self._shaped(self.call, self.call(parameters, self.table))

    def _differences(self, parameters: Array) -> Array:
        return np.asarray(
            differences.slopes(self.value, parameters, np.diag(self.units)) / self.units
        )

    def slopes(self, parameters: Array) -> Array:
        """Return the derivatives of the user's function in its parameters, on a new last axis."""
        if self.derivative is None:
            return self._differences(parameters)
        derivatives, names = self.derivative(parameters, self.table), self.call.names
        if not isinstance(derivatives, Mapping) or set(derivatives) != set(names):
            raise OptionError(
                f"The {self.derivative.role} function must return a dict with the keys "
                f"{listing(names, 20)}."
            )
        by_name = [self._shaped(self.derivative, derivatives[name]) for name in names]
        return np.stack(np.broadcast_arrays(*by_name), axis=-1)

    def tuned(self, parameters: Array, sizes: Array) -> Self:
        """Choose the steps for values of these `sizes`, and refuse a derivative that is wrong."""
        part = replace(
            self, units=differences.natural_units(lambda at: self.value(at) / sizes, parameters)
        )
        expected = part._differences(parameters)
        gaps = np.abs(part.slopes(parameters) - expected) * part.units / sizes[..., None]
        for name, gap in zip(self.call.names, np.moveaxis(gaps, -1, 0), strict=True):
            if not np.isfinite(gap).all():
                raise OptionError(
                    f"The derivative of the {self.call.role} in {name!r} is not finite. Start away "
                    "from the edge of its range."
                )
            if np.sqrt(np.mean(gap**2)) > 1e-4:
                raise OptionError(
                    f"The {self.call.role}_derivative in {name!r} does not match the function's "
                    "numerical one. Correct it, or leave it out."
                )
        return part


class UserMean(UserPart):
    """The mean: a matrix, or a list or a dict with a column or a number for each equation."""

    def _shaped(self, call: Caller, returned: Any) -> Array:
        rows, count = len(self.table), len(self.equations)
        if isinstance(returned, Mapping | pd.DataFrame) and set(returned) == set(self.equations):
            returned = [returned[name] for name in self.equations]
        wanted = f"{count} column(s) of {rows:,} values, as a list or a matrix"
        if isinstance(returned, list | tuple) and len(returned) == count:
            columns = (call.shaped(column, wanted, (rows,), ()) for column in returned)
            return np.column_stack([np.broadcast_to(column, rows) for column in columns])
        return call.shaped(returned, wanted, (rows, count), *[(rows,)] * (count == 1)).reshape(
            rows, count
        )


class UserCovariance(UserPart):
    """The covariance: one matrix, a matrix for each row, or nested lists of columns and numbers."""

    def _shaped(self, call: Caller, returned: Any) -> Array:
        rows, count = len(self.table), len(self.equations)
        wanted = f"a {count} × {count} matrix, or {rows:,} of them"
        nested = isinstance(returned, list | tuple) and len(returned) == count
        if nested and all(isinstance(row, list | tuple) and len(row) == count for row in returned):
            entries = np.broadcast_arrays(
                *(call.shaped(entry, wanted, (), (rows,)) for row in returned for entry in row)
            )
            matrices = np.stack(entries, axis=-1)
        else:
            matrices = call.shaped(
                returned,
                wanted,
                (count, count),
                (rows, count, count),
                *[(), (rows,)] * (count == 1),
            )
        matrices = matrices.reshape(-1, count, count)
        largest = np.abs(matrices).max(axis=(1, 2), keepdims=True)
        if (np.abs(matrices - matrices.swapaxes(1, 2)) > 1e-9 * largest).any():
            raise OptionError(f"The {call.role} function must return a symmetric matrix.")
        return matrices
