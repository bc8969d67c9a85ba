"""Columns in the smallest form that holds them, in which shards keep and exchange their data."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from ...core import arrow
from ...core.jit import Array
from ...core.labels.column import Labels

#: Labels as a numpy array of integers or, if any is text, as an Arrow array of text.
Packed: TypeAlias = Any


def pooled(size: int, dtype: Any) -> Array:
    """Allocate scratch from Arrow's pool. Dask has malloc unmap each large block that is freed."""
    return np.frombuffer(pa.allocate_buffer(int(size) * np.dtype(dtype).itemsize), dtype)


def narrowest(*columns: Array) -> Any:
    """Return the narrowest signed type that holds all of some integers."""
    bounds = (min(int(c.min(initial=0)), -1 - int(c.max(initial=0))) for c in columns)
    return np.min_scalar_type(min(bounds))


def narrowed(values: Array) -> Array:
    """Copy integers to the narrowest signed type that holds them all."""
    return values.astype(narrowest(values))


def pack(labels: Labels) -> Packed:
    """Copy labels to their packed form."""
    return labels.to_text() if labels.has_text else narrowed(labels.keys)


def unpack(packed: Packed) -> Labels:
    """Return the labels that were packed."""
    if isinstance(packed, np.ndarray):
        return Labels.of(packed.astype(np.int64))
    return Labels.from_text(packed)


def concatenate(parts: Sequence[Packed]) -> Packed:
    """Copy packed labels end to end."""
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.concatenate([np.empty(0, np.int8), *parts])
    columns = (arrow.from_numpy(p) if isinstance(p, np.ndarray) else p for p in parts)
    return pa.concat_arrays([column.cast(pa.large_string()) for column in columns])


def take(packed: Packed, rows: Array) -> Packed:
    """Copy some of the packed labels to memory from Arrow's pool."""
    if isinstance(packed, np.ndarray):
        # Any mode but the default lets numpy write the result in place.
        return packed.take(rows, out=pooled(len(rows), packed.dtype), mode="clip")
    return packed.take(arrow.from_numpy(rows))
