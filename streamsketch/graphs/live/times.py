"""The times of a feed's changes, as a masked array, since some changes may have none."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...core.jit import Array
from ...core.storage.format import Saved, require
from .changes import Changes

_DATES = np.dtype("datetime64[us]")
#: A checkpoint names a type by its place here.
_TYPES = (np.dtype(np.int64), np.dtype(np.float64), _DATES)


def joined(parts: Sequence[Changes], latest: np.dtype[Any]) -> Array:
    """Join the parts' times. Dates and numbers cannot mix, so those unlike the `latest` go."""
    times, is_missing = [np.empty(0, latest)], [np.empty(0, bool)]
    for part in parts:
        if part.time is not None and _is_dates(part.time.dtype) == _is_dates(latest):
            times.append(np.asarray(part.time))
            is_missing.append(np.ma.getmaskarray(part.time))
        else:
            times.append(np.zeros(part.size, latest))
            is_missing.append(np.ones(part.size, bool))
    return np.ma.masked_array(np.concatenate(times), np.concatenate(is_missing))


def to_arrow(times: Array | None, size: int) -> Any:
    """Return numbers or timestamps in UTC, with nulls. Without any times, the type is null."""
    if times is None:
        return pa.nulls(size)
    kind = pa.timestamp("us", "UTC") if _is_dates(times.dtype) else pa.from_numpy_dtype(times.dtype)
    is_valid = np.packbits(~np.ma.getmaskarray(times), bitorder="little")
    return pa.Array.from_buffers(kind, size, [pa.py_buffer(is_valid), pa.py_buffer(_bits(times))])


def to_arrays(times: Array | None) -> dict[str, Array]:
    """Name the arrays that a checkpoint holds."""
    if times is None:
        return {}
    return {
        "time/type": np.array([_TYPES.index(times.dtype)]),
        "time/bits": _bits(times),
        "time/is_missing": np.ma.getmaskarray(times).view(np.uint8),
    }


def from_arrays(saved: Saved, size: int) -> Array | None:
    """Read what `to_arrays` gave."""
    if not (saved := saved.under("time")).arrays:
        return None
    (number,) = saved.array("type", np.int64, 1)
    require(0 <= number < len(_TYPES), "a feed's times are of an unknown type")
    times = saved.array("bits", np.int64, size).view(_TYPES[number])
    return np.ma.masked_array(times, saved.array("is_missing", np.uint8, size) != 0)


def _is_dates(kind: np.dtype[Any]) -> bool:
    return kind == _DATES


def _bits(times: Array) -> Array:
    return np.asarray(times).view(np.int64)
