"""Where a file can be cut, so that the workers of a cluster can each read a part."""

import os
from contextlib import closing
from itertools import accumulate, pairwise
from typing import Any

import pyarrow as pa

from streamsketch import InputError
from streamsketch.core import memory

from ..formats.base import Piece
from ..formats.detection import pieces
from ..records.context import Context, Span
from ..text.streams import ByteStream, DamagedError

_WHOLE: list[Span | None] = [None]


def spans(path: str, context: Context, parts: int) -> list[Span | None]:
    """Cut a file into about `parts` spans, or return `[None]` if it must be read whole."""
    # A damaged file is left whole, and its reader will report the damage with its place.
    with (
        memory.suppress(InputError, DamagedError, OSError, pa.ArrowException),
        closing(ByteStream(path, context.options.member)) as stream,
    ):
        if parts > 1 and stream.is_plain_file:
            is_parquet = stream.peek(5) == b"PAR1\x15"
            return _row_groups(path, parts) if is_parquet else _lines(stream, context, parts)
    return _WHOLE


def _row_groups(path: str, parts: int) -> list[Span | None]:
    from pyarrow.parquet import read_metadata

    metadata = read_metadata(path)
    sizes = (metadata.row_group(number).num_rows for number in range(metadata.num_row_groups))
    starts = [0, *accumulate(sizes)]
    goals = (starts[-1] * part / parts for part in range(parts + 1))
    cuts = sorted({min(starts, key=lambda start: abs(start - goal)) for goal in goals})
    return [Span({"rows": start}, stop) for start, stop in pairwise(cuts)] or _WHOLE


def _lines(stream: ByteStream, context: Context, parts: int) -> list[Span | None]:
    """Scan the text without parsing it, to find line numbers and avoid quoted fields."""
    size = os.path.getsize(stream.path)
    starts: list[Any] = [None]
    for piece in pieces(stream, context):
        if len(starts) == parts or not isinstance(piece, Piece):
            break
        if "bytes" not in piece.position or (piece.position["bytes"] and not piece.ends_a_span):
            return _WHOLE
        if size * len(starts) / parts <= piece.position["bytes"] < size - 3:  # 3 for a BOM
            starts.append(piece.position)
    stops = [*(start["bytes"] for start in starts[1:]), None]
    return list(map(Span, starts, stops))
