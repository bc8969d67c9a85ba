"""Spelling a change feed's rows as JSON, as CSV, or for a person."""

import io
from functools import cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..core import arrow, export
from ..core.jit import Array
from ..graphs.live.changes import Changes

_TEXT = pa.large_string()
_COLUMNS = ("event", "id", "other", "size", "other_size", "src", "dst", "events", "time")


def column_names(*, lists_moved: bool) -> tuple[str, ...]:
    """Name the columns in order."""
    return (*_COLUMNS, "moved") if lists_moved else _COLUMNS


def as_json(changes: Changes, *, lists_moved: bool) -> Any:
    """Return an Arrow array with one JSON object for each change."""
    values = {name: column.cast(_TEXT) for name, column in changes.to_arrow().items()}
    values |= {"src": export.json_values(changes.src), "dst": export.json_values(changes.dst)}
    values["event"] = _joined('"', values["event"], '"')
    if (times := changes.time) is None:
        values["time"] = "null"
    else:
        quote = '"' * (times.dtype.kind == "M")
        values["time"] = _joined(quote, _spelled(times), quote)
    if lists_moved:
        values["moved"] = _moved(changes)
    parts: list[Any] = []
    for name in column_names(lists_moved=lists_moved):
        parts += [f'{", " if parts else "{"}"{name}": ', values[name]]
    return _joined(*parts, "}")


def as_lines(objects: Any) -> bytes:
    """Lay the texts of `as_json` end to end, one to a line."""
    offsets, data = arrow.text_buffers(_joined(objects, "\n"))
    return data[offsets[0] : offsets[-1]].tobytes()


def as_csv(changes: Changes, *, lists_moved: bool) -> bytes:
    """Return rows of CSV without a header. The vertices that moved are one cell of JSON."""
    values: dict[str, Any] = changes.to_arrow() | {"src": changes.src, "dst": changes.dst}
    values |= {"moved": _moved(changes)} if lists_moved else {}
    times = changes.time
    values["time"] = (
        pa.nulls(changes.size, pa.int8()) if times is None else _spelled(times).cast(pa.string())
    )
    table = {name: values[name] for name in column_names(lists_moved=lists_moved)}
    export.write_csv(file := io.BytesIO(), [table], header=False)
    return file.getvalue()


def _spelled(times: Array) -> Any:
    if times.dtype.kind != "M":
        return arrow.from_numpy(times).cast(_TEXT)
    text = arrow.from_numpy(times.view(np.int64)).view(pa.timestamp("us")).cast(_TEXT)
    return _joined(pc.replace_substring(pc.replace_substring(text, " ", "T"), ".000000", ""), "Z")


def _moved(changes: Changes) -> Any:
    offsets, vertices = changes.moved_lists()
    lists = pa.LargeListArray.from_arrays(arrow.from_numpy(offsets), export.json_values(vertices))
    return _joined("[", pc.binary_join(lists, pa.scalar(", ", _TEXT)), "]")


@cache
def _scalar(text: str) -> Any:
    return pa.scalar(text, _TEXT)


def _joined(*parts: Any) -> Any:
    texts = (_scalar(part) if isinstance(part, str) else part for part in (*parts, ""))
    return pc.binary_join_element_wise(*texts)
