"""Checking and converting a set of points that is held in memory, with each point's count."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import psutil

from ..core.errors import InputError, StreamSketchWarning
from ..core.events.numbers import as_points
from ..core.jit import Array, frozen
from .sample import PointSample

_LARGEST_EXACT_INTEGER = 2**53


class PointSet(NamedTuple):
    """At least one finite point, in read-only arrays that share no memory with the caller's.

    Attributes:
        points: A C-contiguous float64 array of shape (n, dim), with one point in each row.
        counts: An int64 array of shape (n,), with the number of copies of each point.
    """

    points: Array
    counts: Array


def as_point_set(
    values: Any, name: str = "points", *, dim: int | None = None, allow_vector: bool = False
) -> PointSet:
    """Check a set of points, and copy it.

    Args:
        values: A table with one point in each row (lists, or a numpy, pandas, polars, Arrow or
            scipy sparse table), a pair of such a table and its counts, as `PointSample.sample`
            returns, or a `PointSample` that holds all its points.
        name: The caller's parameter, for error messages.
        dim: The dimension that the points must have, or None for any.
        allow_vector: Whether a flat vector is one point. Otherwise it is refused, since it could
            as well be many points on a line.

    Raises:
        InputError: If the set is empty, is not a table of finite real numbers, has the wrong
            dimension, or has a count that is not a positive integer.
        RecoveryError: If a `PointSample` is too small to recover all its points.
    """
    if isinstance(values, PointSample):
        values = values.recover()
    table, counts = values if _has_counts(values) else (values, None)
    points = _copied_table(table, name, allow_vector)
    if dim is not None and points.shape[1] != dim:
        raise InputError(f"`{name}` has dimension {points.shape[1]:,}, and must have {dim:,}")
    return PointSet(frozen(points), frozen(_checked_counts(counts, len(points), name)))


def as_distributions(
    values: Any, name: str = "points", *, dim: int | None = None, allow_vector: bool = False
) -> PointSet:
    """Do what `as_point_set` does, and divide each row by its sum, as `scipy.stats.entropy` does.

    Raises:
        InputError: Also if a probability is negative, or a row is all zeros.
    """
    masses, counts = as_point_set(values, name, dim=dim, allow_vector=allow_vector)
    if masses.min() < 0:
        row, column = np.argwhere(masses < 0)[0]
        raise InputError(
            f"row {row} of `{name}` has the negative probability {masses[row, column]:g} in "
            f"column {column}"
        )
    totals = masses.sum(axis=1, keepdims=True)
    if not totals.all():
        raise InputError(f"row {totals.argmin()} of `{name}` is all zeros, so is no distribution")
    return PointSet(frozen(masses / totals), counts)


def _has_counts(values: Any) -> bool:
    """Tell a pair of a table and its counts from a table of two rows."""
    if not isinstance(values, tuple) or len(values) != 2:
        return False
    try:
        return np.ndim(values[0]) == 2
    except ValueError:  # ragged, which is reported later
        return False


def _copied_table(table: Any, name: str, allow_vector: bool) -> Array:
    if hasattr(table, "toarray"):
        if (nbytes := 16.0 * np.prod(table.shape, dtype=float)) > psutil.virtual_memory().total:
            raise InputError(
                f"`{name}` is sparse, and a dense copy would need {nbytes / 1e9:,.0f} GB of "
                "memory; reduce its dimension first"
            )
        table = table.toarray()
    try:
        shape = np.shape(table)
    except ValueError:
        raise InputError(f"the rows of `{name}` differ in length") from None
    if shape[:1] == (0,):
        raise InputError(f"`{name}` is empty: it needs at least one live point")
    if not shape:
        raise InputError(f"`{name}` must be a table of numbers, not {type(table).__name__}")
    try:
        points = as_points(table)
    except InputError as error:
        raise InputError(f"in `{name}`, {error}") from None
    # A column of lists is flat too, but its entries are not scalars.
    if len(shape) == 1 and not allow_vector and not np.ndim(np.asarray(table)[0]):
        raise InputError(
            f"`{name}` must have one point in each row, but is a flat vector; reshape it to "
            "(-1, 1) for points on a line, or to (1, -1) for one point"
        )
    if max(points.max(), -points.min()) >= _LARGEST_EXACT_INTEGER:
        _warn_if_rounded(np.asarray(table), name)
    return np.array(points, order="C")


def _warn_if_rounded(table: Array, name: str) -> None:
    if table.dtype.kind in "iu" and (table.astype(float).astype(object) != table).any():
        warnings.warn(
            f"`{name}` has integers beyond 2^53, which were rounded; subtract an offset first",
            StreamSketchWarning,
            stacklevel=5,
        )


def _checked_counts(counts: Any, size: int, name: str) -> Array:
    if counts is None:
        return np.ones(size, np.int64)
    counts = np.asarray(counts)
    if counts.shape != (size,):
        raise InputError(f"`{name}` has {size:,} points, but counts of shape {counts.shape}")
    if counts.dtype.kind not in "iuf" or not (abs(counts) < 2.0**63).all() or (counts % 1).any():
        raise InputError(f"the counts of `{name}` must be 64-bit integers")
    if (lowest := counts.min()) <= 0:
        cause = ": it was deleted more often than it was inserted" if lowest else ""
        raise InputError(
            f"row {counts.argmin()} of `{name}` has the count {int(lowest):,}{cause}; keep only "
            "the points whose count is positive"
        )
    return np.array(counts, np.int64)
