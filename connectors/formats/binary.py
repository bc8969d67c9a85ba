"""Binary files: Parquet, Arrow IPC, and GraphZeppelin's streams. Positions count rows."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import accumulate, chain
from typing import Any

import numpy as np
import pyarrow as pa

from streamsketch import Batch, InputError, Rejected

from ..records import roles
from ..records.context import Context
from ..records.tables import BATCH_ROWS, Table
from ..text import budget
from ..text.streams import ByteStream, DamagedError
from .base import Piece, check_declared, declare
from .tables import hive

_ZEPPELIN_HEADER = struct.Struct("<IQ")
_ZEPPELIN_RECORD = np.dtype([("op", "u1"), ("src", "<u4"), ("dst", "<u4")])


def parquet(stream: ByteStream, context: Context) -> Iterator[Piece]:
    """Read only the columns that the sketches need, a batch at a time. Hive's keys are columns."""
    from pyarrow.parquet import ParquetFile

    file = ParquetFile(
        stream.seekable_file(),
        buffer_size=budget.piece_bytes(context.reading, 1 << 20),
        pre_buffer=False,
        page_checksum_verification=True,
    )
    schema = file.schema_arrow
    sample = next(file.iter_batches(100), None) or _no_rows(schema)
    keys = hive.columns_of(stream.path, schema.names, context)
    table = _table_with_keys(sample, keys, context)
    names = {role: [*schema.names, *keys][at] for role, at in table.roles.items()}
    first, stop = 0, file.metadata.num_rows
    if context.span and context.span.start and context.span.stop:
        first, stop = context.span.start["rows"], context.span.stop
    sizes = (file.metadata.row_group(number).num_rows for number in range(file.num_row_groups))
    groups = [number for number, end in enumerate(accumulate(sizes)) if first < end <= stop]
    stored = sorted(set(names.values()) - keys.keys()) or schema.names[:1]
    used = {key: value for key, value in keys.items() if key in names.values()}
    found = file.iter_batches(_batch_rows(context), groups, stored, use_threads=False)
    batches = (_with_keys(rows, used) for rows in found)
    columns = ({role: rows.column(name) for role, name in names.items()} for rows in batches)
    yield from _pieces(table, columns, stop, context, first)


def _table_with_keys(sample: Any, keys: dict[str, str | None], context: Context) -> Table:
    try:
        return Table(_with_keys(sample, keys), context)
    except InputError:
        # One more column can spoil a guess that the file's own would allow.
        if keys and not {"op", "delta"} & set(map(roles.role_of, keys)):
            with suppress(InputError):
                return Table(sample, context)
        raise


def _with_keys(rows: Any, keys: dict[str, str | None]) -> Any:
    for key, value in keys.items():
        rows = rows.append_column(key, pa.repeat(pa.scalar(value, pa.large_string()), len(rows)))
    return rows


def arrow_ipc(stream: ByteStream, context: Context) -> Iterator[Piece]:
    """Read Arrow's file format (Feather) or its stream format."""
    is_file = stream.peek(6).startswith(b"ARROW1")
    if is_file:
        file = pa.ipc.open_file(stream.seekable_file())
        schema, batches = file.schema, map(file.get_batch, range(file.num_record_batches))
    else:
        reader = pa.ipc.open_stream(stream.seekable_file())
        schema, batches = reader.schema, iter(reader)
    checked = map(_validated, batches)
    first = next(checked, None) or _no_rows(schema)
    table, size = Table(first, context), _batch_rows(context)
    slices = (
        rows.slice(start, size)
        for rows in chain([first], checked)
        for start in range(0, len(rows), size)
    )
    yield from _pieces(table, map(table.select, slices), None, context)


def _batch_rows(context: Context) -> int:
    return budget.piece_rows(context.reading, BATCH_ROWS)


def _no_rows(schema: Any) -> Any:
    return pa.RecordBatch.from_pylist([], schema)


def _validated(rows: Any) -> Any:
    rows.validate(full=True)  # Arrow trusts the offsets in a file, and kernels check no bounds
    return rows


def _pieces(
    table: Table,
    batches: Iterator[dict[str, Any]],
    total: int | None,
    context: Context,
    first: int = 0,
) -> Iterator[Piece]:
    done, resumed = first, _resumed_rows(context)
    for columns in batches:
        start, done = done, done + len(next(iter(columns.values())))
        if done > resumed:
            rest = {role: column.slice(max(0, resumed - start)) for role, column in columns.items()}
            parse = partial(table.batch, rest, max(start, resumed))
            yield Piece(parse, {"rows": done}, None if total is None else (done, total))


def _resumed_rows(context: Context) -> int:
    return int((context.reading.position or {}).get("rows", 0))


def graphzeppelin(stream: ByteStream, context: Context) -> Iterator[Piece]:
    """Read a u32 vertex count, a u64 update count, and then packed (u8 op, u32, u32) updates."""
    if missing := context.reading.roles - {"src", "dst"}:
        raise InputError(f"{context.name}: this format has edges, and no {min(missing)} column")
    context.refuse_row_options("a GraphZeppelin stream")
    header = _read_exactly(stream, _ZEPPELIN_HEADER.size)
    if len(header) < _ZEPPELIN_HEADER.size:
        raise InputError(f"{context.name}: it is too short to be a GraphZeppelin stream")
    vertices, total = _ZEPPELIN_HEADER.unpack(header)
    promised = _ZEPPELIN_HEADER.size + total * _ZEPPELIN_RECORD.itemsize
    if stream.is_plain_file and stream.size != promised:
        raise InputError(
            f"{context.name}: the header promises {total:,} updates in {promised:,} bytes, but "
            f"there are {stream.size:,}; it is truncated, or not a GraphZeppelin stream"
        )
    done, resumed = 0, _resumed_rows(context)
    if not resumed:
        for batch in declare(range(check_declared(vertices, context.name))):
            yield Piece(partial(_same, batch), {"rows": 0}, (0, total))
    while done < total:
        count = min(_batch_rows(context), total - done)
        data = _read_exactly(stream, count * _ZEPPELIN_RECORD.itemsize)
        records = np.frombuffer(data, _ZEPPELIN_RECORD, len(data) // _ZEPPELIN_RECORD.itemsize)
        start, done = max(done, resumed), done + len(records)
        if done > start:
            parse = partial(_updates, records[start - done :], start, vertices, context.name)
            yield Piece(parse, {"rows": done}, (done, total))
        if len(records) < count:
            raise DamagedError(f"it is truncated: the header promises {total:,} updates")
    if _read_exactly(stream, 1):
        raise DamagedError(f"there is more than the {total:,} updates that the header promises")


def _same(batch: Batch) -> Batch:
    return batch


def _updates(records: Any, first: int, vertices: int, name: str) -> Batch:
    is_bad = (records["op"] > 1) | (np.maximum(records["src"], records["dst"]) >= vertices)
    cause = f"an update is 0 or 1 and two vertices below {vertices:,}"
    rejected = [
        Rejected(f"{name}, row {first + row + 1}", cause, str(records[row]))
        for row in np.flatnonzero(is_bad).tolist()
    ]
    good = records[~is_bad] if rejected else records
    delta = 1 - 2 * good["op"].astype(np.int64)
    return Batch(src=good["src"], dst=good["dst"], delta=delta, rejected=rejected)


def _read_exactly(stream: ByteStream, size: int) -> bytes:
    data = bytearray()
    while len(data) < size and (more := stream.read(size - len(data))) != b"":
        data += more or b""
    return bytes(data)
