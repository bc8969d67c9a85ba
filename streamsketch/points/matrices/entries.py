"""Computing chosen entries of a matrix directly from the points."""

from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
from scipy.spatial.distance import cdist

from ...core.errors import InputError
from ...core.jit import Array
from ..shapes import distances

#: Row numbers, or `ALL`.
Index: TypeAlias = Array | slice
#: Given rows and columns, returns a new float64 table of the entries where they cross.
Entries: TypeAlias = Callable[[Index, Index], Array]

ALL = slice(None)
_ENTRIES_AT_ONCE = 1 << 20
# In fewer dimensions, a matrix product is no faster than subtracting coordinates.
_MANY_DIMENSIONS = 12


def blocks(rows: Array, width: int) -> Iterator[Array]:
    """Split row numbers into groups whose entries take a few megabytes, or a few rows at least."""
    step = max(8, _ENTRIES_AT_ONCE // max(width, 1))
    return (rows[start : start + step] for start in range(0, len(rows), step))


def blocked_product(entries: Entries, rows: Array, vectors: Array) -> Array:
    """Return some rows of the matrix times `vectors`, by computing each entry that matters."""
    used = np.flatnonzero(vectors.any(axis=1))
    if not len(used):
        return np.zeros((len(rows), vectors.shape[1]))
    columns: Index = ALL if len(used) == len(vectors) else used
    kept = vectors[columns]
    return np.concatenate([entries(block, columns) @ kept for block in blocks(rows, len(used))])


def transposed(entries: Entries) -> Entries:
    """Return the entries of the transpose."""
    return lambda rows, columns: entries(columns, rows).T


def euclidean(a: Array, b: Array) -> Entries:
    """Return the l2 distances between two sets, which is fastest after `near_origin`."""
    if a.shape[1] < _MANY_DIMENSIONS:
        return named(a, b, "euclidean")
    return lambda rows, columns: distances(a[rows], b[columns], 2)


def named(a: Array, b: Array, metric: str, **options: Any) -> Entries:
    """Return the distances under one of scipy's metrics."""
    return lambda rows, columns: np.asarray(cdist(a[rows], b[columns], metric, **options))


def called(a: Array, b: Array, function: Callable[..., Any], **options: Any) -> Entries:
    """Return the values of a function of two points."""

    def row(x: Array, others: Array) -> Array:
        values = [function(x, y, **options) for y in others]
        try:
            if (array := np.array(values)).dtype.kind in "biuf":
                return array.reshape(len(others))
        except ValueError:
            pass
        odd = next((value for value in values if not isinstance(value, float | int)), values[0])
        raise InputError(f"`metric` must return one real number, not {odd!r}")

    def entries(rows: Index, columns: Index) -> Array:
        others = b[columns]
        return np.array([row(x, others) for x in a[rows]], np.float64)

    return entries


def finite(entries: Entries, shape: tuple[int, int]) -> Entries:
    """Return the same entries, but raise `InputError` on meeting one that is not finite."""

    def checked(rows: Index, columns: Index) -> Array:
        values = entries(rows, columns)
        if not np.isfinite(values).all():
            i, j = np.argwhere(~np.isfinite(values))[0]
            row, column = np.arange(shape[0])[rows][i], np.arange(shape[1])[columns][j]
            raise InputError(
                f"`metric` gives {values[i, j]} for row {row} and column {column}, and every "
                "distance must be finite"
            )
        return values

    return checked


def near_origin(a: Array, b: Array) -> tuple[Array, Array]:
    """Move two sets of points together until their bounding box meets the origin, with no rounding.

    The shift is a multiple of every coordinate's last place and brings each nearer to zero, so the
    subtraction is exact. Centring on a mean would blur the points that are near the origin already.
    """
    low, high = np.minimum(a.min(axis=0), b.min(axis=0)), np.maximum(a.max(axis=0), b.max(axis=0))
    unit = np.spacing(np.maximum(high, -low))
    shift = np.trunc(np.clip(0, low, high) / unit) * unit
    if not shift.any():
        return a, b
    moved = a - shift
    return moved, moved if b is a else b - shift
