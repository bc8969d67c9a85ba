"""The base class of real matrices that are known by their products."""

from contextlib import suppress
from typing import Any

import numpy as np
import psutil
from scipy.sparse.linalg import LinearOperator

from ...core.errors import InputError
from ...core.jit import Array


class ImplicitMatrix(LinearOperator):  # type: ignore[misc]
    """A real `LinearOperator` that checks its vectors, and takes complex and sparse ones too."""

    shape: tuple[int, int]

    def __init__(self, shape: tuple[int, int]) -> None:
        super().__init__(np.float64, shape)

    def dot(self, x: Any) -> Any:
        """Return the product with a vector, a table of them, a scalar or another operator."""
        # scipy would drop an array's mask, and multiply by whatever lies under it.
        return super().dot(checked(x, self.shape[1]) if isinstance(x, np.ndarray) and x.ndim else x)

    def matvec(self, x: Any) -> Any:
        """Return the product with one vector, as `matrix @ x` does."""
        return super().matvec(checked(x, self.shape[1], is_single=True))

    def matmat(self, x: Any) -> Any:
        """Return the product with each column of a table, as `matrix @ x` does."""
        return super().matmat(checked(x, self.shape[1]))

    def rmatvec(self, x: Any) -> Any:
        """Return the product of the transpose with one vector."""
        return self.T.matvec(x)

    def rmatmat(self, x: Any) -> Any:
        """Return the product of the transpose with each column of a table."""
        return self.T.matmat(x)

    def _multiply(self, vectors: Array) -> Array:
        """Return the product with a C-contiguous float64 table."""
        raise NotImplementedError

    def _matmat(self, x: Any) -> Array:
        x = checked(x, self.shape[1])
        if x.dtype.kind == "c":
            return np.asarray(self._matmat(x.real) + 1j * self._matmat(x.imag))
        with np.errstate(over="ignore", invalid="ignore"):
            product = self._multiply(np.require(x, np.float64, ["C", "A", "W", "E"]))
        if not np.isfinite(product).all():
            raise InputError("the product overflows; scale down the vector or `points`")
        return product

    def _matvec(self, x: Any) -> Array:
        return self._matmat(np.reshape(x, (-1, 1)))

    def _adjoint(self) -> Any:
        return self._transpose()


def checked(vectors: Any, length: int, *, is_single: bool = False) -> Array:
    """Return a vector, or a table with one in each column, if it is finite and of this length."""
    array: Array = np.asanyarray(vectors.toarray() if hasattr(vectors, "toarray") else vectors)
    if array.shape[:1] != (length,) or array.ndim > 2 or (is_single and array.size != length):
        raise InputError(f"the matrix takes vectors of length {length:,}, not shape {array.shape}")
    if array.dtype == object:  # as pandas gives for its nullable columns
        with suppress(TypeError, ValueError):
            array = array.astype(np.float64)
    if array.dtype.kind not in "biufc":
        raise InputError(f"a vector must hold numbers, and no missing value, not {array.dtype}")
    if np.ma.is_masked(array) or not np.isfinite(array).all():
        raise InputError("a vector must be finite, with no NaN or missing value")
    return array


def check_memory(nbytes: float, advice: str) -> None:
    """Raise `InputError`, with `advice`, if `nbytes` exceeds the machine's memory."""
    if nbytes > psutil.virtual_memory().total:
        raise InputError(f"that would need {nbytes / 1e9:,.0f} GB of memory; {advice}")
