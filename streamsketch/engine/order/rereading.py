"""Resuming a checkpoint of layout 1 or 2 that was written in the middle of a batch.

Such a checkpoint carries no records. It has the position before the batch, and marks those of its
records that were taken.
"""

import zlib
from base64 import b64decode
from typing import Any

import numpy as np

from ...core.errors import CheckpointError
from ...core.events.batch import Batch
from ...core.events.changes import PUT
from ...core.jit import Array
from ...core.labels.column import Labels
from .reader import Reader


def reread(reader: Reader, state: dict[str, Any]) -> tuple[Batch, Array]:
    """Read the batch again, and return it with the rows that have yet to be taken."""
    was_taken = np.frombuffer(zlib.decompress(b64decode(state["taken"])), bool)
    parts: list[Batch] = []
    while sum(map(len, parts)) < len(was_taken):
        parts.append(reader.read())
        done, total = reader.progress or (0, 1)
        if "digest" in state and (reader.is_finished or done >= total):
            break
        if reader.is_finished:
            raise CheckpointError(f"{reader.name}: it is shorter than at the checkpoint")
    batch = Batch.concatenate(parts, reader.reading.optional - reader.reading.roles)
    taken = np.flatnonzero(was_taken)
    if "digest" in state and state["digest"] != _digest(batch, len(taken)):
        # Compaction has removed some of these records, so their numbers no longer say which were
        # taken. A table comes to the same rows if it is given them all again.
        taken = taken[:0]
    return batch, np.delete(np.arange(len(batch)), taken)


def _digest(batch: Batch, count: int) -> int:
    """Return a checksum of what a table's first records do, whatever filler the batch has."""
    if not count or len(batch) < count:
        return 0
    records = batch.take(slice(count))
    is_put = records.columns["change"] == PUT
    checksum = zlib.crc32(is_put.tobytes())
    for role, column in sorted(records.columns.items()):
        if isinstance(column, Labels):
            keys = column.keys if role == "id" else column.keys[is_put]
            checksum = zlib.crc32(keys.astype("<i8").tobytes(), checksum)
    return checksum
