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


def narrowed(values: Array) -> Array:
    """Copy integers to the narrowest signed type that holds them all."""
    low, high = int(values.min(initial=0)), int(values.max(initial=0))
    return values.astype(np.min_scalar_type(min(low, -high - 1)))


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
    """Copy some of the packed labels."""
    return packed.take(rows if isinstance(packed, np.ndarray) else arrow.from_numpy(rows))
