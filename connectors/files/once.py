"""Reading a file once, to its end."""

import os
from collections.abc import Generator
from contextlib import closing

from streamsketch import CheckpointError

from ..formats.detection import Step, pieces
from ..records.context import Context
from ..text.chunks import RewrittenError
from ..text.streams import ByteStream
from .rotation.family import Family
from .rotation.route import Route


def read_once(path: str, context: Context) -> Generator[Step, None, None]:
    """Yield a file's steps. If it has been rotated since its position, the error says so."""
    position = context.reading.position or {}
    try:
        if position and not os.path.exists(path):
            raise RewrittenError(f"{context.name}: no such file")
        if position.get("bytes") == 0 and "modified" in position and _rotated_to(path, context):
            raise RewrittenError(f"{context.name}: the file was replaced since the checkpoint")
        with closing(ByteStream(path, context.options.member)) as stream:
            yield from pieces(stream, context)
    except RewrittenError as error:
        if "bytes" not in position or (rotated := _rotated_to(path, context)) is None:
            raise
        raise CheckpointError(
            f"{error}; it was rotated to {rotated}, and `follow` would go on from there"
        ) from None


def check_rereadable(path: str, context: Context) -> None:
    """Refuse a position that the live file does not lead up to, if the earlier rows are needed."""
    position = context.reading.position
    if position.get("generation", 1) > 1 or (context.reading.follow and _rotated_to(path, context)):
        raise CheckpointError(
            f"{context.name}: it has been rotated, and to resume rows that have an `end`, all the "
            "earlier ones must be in the file"
        )


def _rotated_to(path: str, context: Context) -> str | None:
    route = Route(context)
    route.is_trusted = False
    file, resumes, *_ = route.leg(Family.of(path))
    is_evident = resumes or not route.position["bytes"]
    return file.path if is_evident and file and file.path != path else None
