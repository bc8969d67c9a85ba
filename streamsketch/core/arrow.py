"""Converting columns between Arrow and numpy through their buffers.

pyarrow's own converters import pandas when it is installed, which would add a third of a second to
every command.
"""

from typing import Any

import numpy as np
import pyarrow as pa

from .jit import Array, frozen


def whole(column: Any) -> Any:
    """Return an Arrow column as one plain array: not chunked and not dictionary-encoded."""
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if isinstance(column, pa.ChunkedArray):
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return column


def is_text(kind: Any) -> bool:
    """Tell whether an Arrow type holds text, in any of its layouts."""
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def to_numpy(column: Any) -> Array:
    """View an Arrow array of numbers, or copy one of booleans. Nulls hold arbitrary values."""
    if pa.types.is_boolean(column.type):
        return to_numpy(column.cast(pa.uint8())).view(bool)
    kind = "f" if pa.types.is_floating(column.type) else "i"
    kind = "u" if pa.types.is_unsigned_integer(column.type) else kind
    dtype = np.dtype(f"{kind}{column.type.byte_width}")
    if not len(column):
        return np.empty(0, dtype)
    return np.frombuffer(column.buffers()[1], dtype, len(column), column.offset * dtype.itemsize)


def from_numpy(values: Array) -> Any:
    """View a numpy array of numbers, or copy one of booleans, as an Arrow array."""
    if values.dtype == bool:
        return from_numpy(values.view(np.uint8)).cast(pa.bool_())
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def text_buffers(column: Any) -> tuple[Array, Array]:
    """Return the 64-bit offsets and the bytes of an Arrow array of text."""
    column = column.cast(pa.large_binary())
    _, offsets, data = column.buffers()
    return (
        frozen(np.frombuffer(offsets, np.int64, len(column) + 1, 8 * column.offset)),
        frozen(np.frombuffer(data or b"", np.uint8)),
    )


def text_array(offsets: Array, data: Array) -> Any:
    """Build an Arrow array of text on 64-bit offsets and bytes, which are not checked."""
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
