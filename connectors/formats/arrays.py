"""Files that are one array of points: NumPy's .npy, and a JSON array of arrays."""

import math
from collections.abc import Iterator
from functools import partial
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy_format

from streamsketch import Batch, InputError

from ..records import vectors
from ..records.context import Context
from ..records.json_records import JsonRecords
from ..records.tables import Table
from ..text.streams import ByteStream, DamagedError
from .base import Piece

_PIECE_BYTES = 4 << 20


def npy(stream: ByteStream, context: Context) -> Iterator[Piece]:
    """Memory-map the array, and read some rows at a time. Nothing is unpickled."""
    file = stream.seekable_file()
    try:
        is_old = npy_format.read_magic(file) == (1, 0)
        read = npy_format.read_array_header_1_0 if is_old else npy_format.read_array_header_2_0
        shape, is_by_column, dtype = read(file)
        if dtype.hasobject or not shape or min(shape) < 0:
            raise ValueError("it is not an array of numbers")
        start, size = file.tell(), math.prod(shape) * dtype.itemsize
        if file.seek(0, 2) < start + size:
            raise ValueError(f"it is truncated: the header promises an array of shape {shape}")
        table = Table(vectors.from_array(np.zeros((0, *shape[1:]), dtype)), context)
    except (ValueError, SyntaxError, TypeError, TokenError) as error:
        raise InputError(
            f"{context.name}: {str(error).removeprefix(context.name + ': ')}"
        ) from None
    if not size:
        return
    where = stream.path if stream.is_plain_file else file
    points = np.memmap(where, dtype, "r", start, shape, "F" if is_by_column else "C")

    def parse(first: int, stop: int) -> Batch:
        return table.batch(table.select(vectors.from_array(points[first:stop])), first)

    step = max(1, _PIECE_BYTES * len(points) // size)
    for first in range((context.reading.position or {}).get("rows", 0), len(points), step):
        stop = min(first + step, len(points))
        yield Piece(partial(parse, first, stop), {"rows": stop}, (stop, len(points)))


def json_array(stream: ByteStream, context: Context) -> Iterator[Piece]:
    """Read `[[...], [...]]` however it is laid out, a few rows at a time."""
    records = JsonRecords(context.options, context.reading)
    text, done, opening = b"", 0, b"["
    resumed = (context.reading.position or {}).get("rows", 0)
    while (more := stream.read(_PIECE_BYTES)) != b"":
        text += more or b""
        # Find the "]" of the last complete row, which may not be the last "]" of the text.
        end = text.find(b"]", text.rfind(b"[", 0, max(text.rfind(b"]"), 0))) + 1
        if not end or b"[" not in text[:end]:
            if len(text) > context.options.max_line + _PIECE_BYTES:
                raise DamagedError("a row is too long; if that is right, raise `max_line`")
            continue
        rows, text = text[:end].removeprefix(b"\xef\xbb\xbf").lstrip(), text[end:]
        if not rows.startswith(opening):
            raise DamagedError("it is not one JSON array of arrays")
        lines, opening = vectors.one_to_a_line(rows[1:]).split(b"\n"), b","
        first, done = max(done, resumed), done + len(lines)
        if done > first:
            where = partial(_row, context.name, first)
            parse = partial(records.parse, b"\n".join(lines[first - done :]), where)
            yield Piece(parse, {"rows": done}, stream.progress)
    if text.strip() != b"]":
        raise DamagedError("the JSON array is not closed, or something follows it")


def _row(name: str, first: int, row: int) -> str:
    return f"{name}, row {first + row + 1}"
