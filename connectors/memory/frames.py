"""Turning the tables of pandas, polars and numpy, and dictionaries of columns, into Arrow's."""

import re
from collections.abc import Iterator, Mapping
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from streamsketch import InputError
from streamsketch.core import holds_objects, memory, uuids

from ..records import roles
from ..records.context import Context
from ..records.faults import Faults
from ..records.json_records import as_text

_BINARY = (pa.binary(), pa.large_binary(), pa.binary_view())


def is_frame(item: Any) -> bool:
    """Tell whether an object is a table with named columns, and not one row or column."""
    return hasattr(type(item), "__arrow_c_stream__") and hasattr(type(item), "columns")


def as_table(target: Any, context: Context) -> Any:
    """Return an Arrow table or reader if the object has columns, or else None."""
    if hasattr(target, "iloc"):
        target = _with_index(target, context)
    table = _converted(target)
    return _with_uuids(table, context) if isinstance(table, pa.Table) else table


def batches_of(frames: Iterator[Any], context: Context, size: int) -> Iterator[Any]:
    """Yield the record batches of the chunks of one table, such as pandas' readers give."""
    names = None
    for number, frame in enumerate(frames, 1):
        table = as_table(frame, context) if is_frame(frame) else None
        names = names or (table is not None and table.schema.names)
        if table is None or table.schema.names != names:
            raise InputError(f"{context.name}, item {number}: its columns are not the first's")
        yield from table.to_batches(size) if isinstance(table, pa.Table) else table


def _with_index(frame: Any, context: Context) -> Any:
    """Make columns of the levels of a pandas index that have a role, or that an option names."""
    index = frame.index
    if frame.ndim == 1:
        is_labelled = index.dtype.kind == "O" or frame.name == "count"
        if is_labelled and frame.dtype.kind in "iuf" and len(frame):
            context.notices.warn(
                context.name,
                "its values are read as keys, and its index is ignored; if the values are counts, "
                "pass series.rename_axis('key').reset_index(name='delta'), or else series.array",
            )
        return frame
    taken = {None, *(roles.role_of(str(name)) for name in frame.columns)}
    options = f"{context.options.columns} {vars(context.options).get('where')} {context.reading.id}"
    levels = {
        name: index.get_level_values(at)
        for at, name in enumerate(index.names)
        if isinstance(name, str) and name not in frame.columns
        if roles.role_of(name) not in taken or re.search(rf"\b{re.escape(name)}\b", options)
    }
    return frame.assign(**levels) if levels else frame


def _converted(target: Any) -> Any:
    if isinstance(target, pa.Table | pa.RecordBatchReader):
        return target
    if isinstance(target, np.ndarray) and target.dtype.names:
        return _from_columns({name: target[name] for name in target.dtype.names})
    if isinstance(target, Mapping) or (hasattr(target, "iloc") and target.ndim == 2):
        return _from_columns(target)
    if hasattr(target, "scanner"):  # a dataset of Arrow's
        return target.scanner().to_reader()
    if hasattr(target, "get_columns") and any(map(holds_objects, target.get_columns())):
        # polars would give Arrow the objects' addresses.
        return _from_columns({column.name: column for column in target.get_columns()})
    if hasattr(target, "__arrow_c_stream__") and hasattr(target, "schema"):
        return pa.table(target)
    if isinstance(target, pa.Array | pa.ChunkedArray):
        return pa.table({"key": target})
    if hasattr(target, "dtype") and len(getattr(target, "shape", ())) == 1:
        return _from_columns({"key": target})
    if hasattr(target, "__arrow_c_stream__"):
        return pa.RecordBatchReader.from_stream(target)
    return None


def _with_uuids(table: Any, context: Context) -> Any:
    """Give back their type to the UUIDs in a table's binary columns, where polars leaves them."""
    for at, field in enumerate(table.schema):
        if field.type in _BINARY:
            with memory.suppress(pa.ArrowException):
                raw = table.column(at).cast(pa.large_binary())
                fixed = raw.cast(pa.binary(16))
                if not _is_utf8(raw):
                    note = f"{field.name!r} holds 16 bytes to a row, which are read as UUIDs"
                    context.notices.note(context.name, note)
                    table = table.set_column(at, field.name, fixed)
    return table


def _is_utf8(raw: Any) -> bool:
    try:
        raw.cast(pa.large_string())
    except pa.ArrowInvalid:
        return False
    return True


def _from_columns(columns: Any) -> Any:
    names, arrays = [], []
    for name, values in columns.items():
        names.append(str(name))
        arrays.append(_column(values))
    if len(set(map(len, arrays))) > 1:
        raise InputError(
            f"columns differ in length: {dict(zip(names, map(len, arrays), strict=True))}"
        )
    return pa.Table.from_arrays(arrays, names)


def _column(values: Any) -> Any:
    if hasattr(values, "to_arrow"):  # a polars Series
        values = values.to_list() if holds_objects(values) else values.to_arrow()
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    with memory.suppress(pa.ArrowException, OverflowError, TypeError, ValueError):
        column = pa.array(values)
        # After a UUID, Arrow would take any text of 16 bytes for another.
        if not (uuids.is_uuid(column.type) and _has_text(values)):
            return column
    faults = Faults()  # such as integers among text
    plain = [str(value) if isinstance(value, UUID) else value for value in values]
    spelled = as_text(plain, "key", faults).to_pylist()
    return pa.array([None if row in faults else text for row, text in enumerate(spelled)])


def _has_text(values: Any) -> bool:
    is_untyped = holds_objects(values) or not hasattr(values, "dtype")
    return is_untyped and any(issubclass(kind, str) for kind in set(map(type, values)))
