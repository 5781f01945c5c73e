"""Matrices that are too large to store in full, as are those of a factor with many levels.

They stand in for arrays. Whatever a class does not do in its own form is done on the full matrix,
so other code gets the right result, or a `LimitError` if that matrix is too large.
"""

from abc import abstractmethod
from typing import Any, cast

import numpy as np

from simresid.errors import LimitError
from simresid.numerics.arrays import Array
from simresid.numerics.caching import cached_property
from simresid.numerics.memory import require_memory

MAX_COLUMNS = 5_000
# A matrix with no more rows or columns than this is stored in full.
_THIN = 16
_REMEDY = "Merge some levels of the factor, or give it a random intercept with random=."


class Implicit(np.lib.mixins.NDArrayOperatorsMixin):
    """A matrix that is known by its products."""

    ndim = 2
    dtype = np.dtype(float)

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""

    @property
    @abstractmethod
    def T(self) -> "Implicit":
        """The transpose."""

    @abstractmethod
    def times(self, other: Array) -> Array:
        """Return the product with a full matrix."""

    @abstractmethod
    def _in_full(self) -> Array: ...

    def _in_own_form(self, operation: np.ufunc, other: Any, is_first: bool) -> Any:
        """Return the result of an operation with two operands, or None to leave it to NumPy."""
        return None

    @cached_property
    def full(self) -> Array:
        """The matrix as a read-only dense array; a `LimitError` if that is too large."""
        rows, columns = self.shape
        what = f"a full matrix of {rows:,} by {columns:,} values"
        if min(rows, columns) > MAX_COLUMNS:
            raise LimitError(
                f"This needs {what}, and can be done with at most {MAX_COLUMNS:,} parameters. "
                + _REMEDY
            )
        require_memory(24 * rows * columns, what.capitalize(), _REMEDY)
        matrix = self._in_full()
        matrix.flags.writeable = False
        return matrix

    def simplest(self) -> Array:
        """Return the matrix in full if it is thin, and otherwise as it is."""
        return self._in_full() if min(self.shape) <= _THIN else as_matrix(self)

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.shape[0] * self.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "full"}

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.full, dtype) if copy else np.asarray(self.full, dtype)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(name)
        return getattr(self.full, name)

    def __getitem__(self, key: Any) -> Any:
        return self.full[key]

    def __array_ufunc__(
        self, operation: np.ufunc, method: str, *operands: Any, **options: Any
    ) -> Any:
        if any(target is self for target in options.get("out", ())):
            del options["out"]  # ``a += b`` makes a new object, as it does of a tuple.
        if operation is np.negative and not options:
            return self * -1.0
        if method == "__call__" and len(operands) == 2 and not options:
            is_first = operands[0] is self
            other = operands[is_first]
            if operation is np.matmul and not isinstance(other, Implicit):
                return self._product(np.asarray(other), is_first)
            result = self._in_own_form(operation, other, is_first)
            if result is None and isinstance(other, Implicit):
                result = other._in_own_form(operation, self, not is_first)
            if result is not None:
                return result
        in_full = (
            operand.full if isinstance(operand, Implicit) else operand for operand in operands
        )
        return getattr(operation, method)(*in_full, **options)

    def _product(self, other: Array, is_first: bool) -> Array:
        if not is_first:
            rows = other.reshape(-1, other.shape[-1])
            return self.T.times(rows.T).T.reshape(*other.shape[:-1], self.shape[1])
        if other.ndim == 1:
            return self.times(other[:, None])[:, 0]
        return self.times(other) if other.ndim == 2 else np.asarray(self.full @ other)

    def dot(self, other: Array) -> Array:
        """Return the matrix product."""
        return as_matrix(self @ other)


def is_implicit(*matrices: object) -> bool:
    """Say whether any of the matrices is `Implicit`, and so not stored in full."""
    return any(isinstance(matrix, Implicit) for matrix in matrices)


def as_matrix(values: Any) -> Array:
    """Return an `Implicit` matrix as it is, and anything else as a NumPy array."""
    return cast(Array, values) if isinstance(values, Implicit) else np.asarray(values)


def by_columns(matrix: Array) -> Array:
    """Store a matrix column by column, unless it is implicit."""
    return matrix if is_implicit(matrix) else np.asfortranarray(matrix)
