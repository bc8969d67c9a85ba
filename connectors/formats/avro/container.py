"""Avro's object container files. Positions count rows."""

import json
import os
from collections.abc import Iterator
from functools import partial
from typing import Any

from streamsketch import Batch, InputError
from streamsketch.core import memory

from ...changes.reader import ChangeReader
from ...records.context import Context
from ...text import budget
from ...text.streams import ByteStream, DamagedError
from ..base import Piece
from .schemas import Schema, library

MAGIC = b"Obj\x01"
_PIECE_ROWS = 1 << 15
#: What a decoded row takes, as Python objects.
_ROW_BYTES = 256


def pieces(stream: ByteStream, context: Context) -> Iterator[Piece]:
    """Decode the file's blocks in order, and leave their conversion to other threads."""
    file = stream.seekable_file()
    size = file.seek(0, os.SEEK_END)
    try:
        file.seek(0)
        blocks = library().block_reader(file)
        schema = Schema(json.loads(blocks.metadata["avro.schema"]), context)
    except InputError as error:
        raise InputError(f"{context.name}: {error}") from None
    except Exception as error:  # fastavro raises whatever the damage leads to
        memory.raise_if_short(error)
        raise InputError(f"{context.name}: its Avro header is damaged ({error!r})") from None
    convert = partial(_events, schema, ChangeReader(context), context.name)
    resumed = (context.reading.position or {}).get("rows", 0)
    done, end, fault = 0, file.tell(), None
    rows: list[Any] = []
    enough = budget.piece_rows(context.reading, _PIECE_ROWS, _ROW_BYTES)

    def piece() -> Piece:
        return Piece(partial(convert, rows, done - len(rows)), {"rows": done}, (end, size))

    try:
        for block in blocks:
            if done + block.num_records > resumed:
                decoded = schema.decode(block.bytes_.getvalue(), block.num_records)
                rows += decoded[max(0, resumed - done) :]
            done, end = done + block.num_records, file.tell()
            if len(rows) >= enough:
                yield piece()
                rows = []
    except Exception as error:
        memory.raise_if_short(error)
        if "codec" in str(error):
            raise InputError(f"{context.name}: {error}") from None
        fault = str(error) or type(error).__name__
    if rows:
        yield piece()
    if fault or end < size:
        raise DamagedError(f"the Avro file is truncated or damaged ({fault or 'a block is cut'})")


def _events(schema: Schema, reader: ChangeReader, name: str, rows: list[Any], first: int) -> Batch:
    try:
        return schema.events(
            reader, rows, lambda row: (f"{name}, row {first + row + 1}", str(rows[row]))
        )
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
