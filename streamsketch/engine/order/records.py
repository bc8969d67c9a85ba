"""Batches with the columns that say where each record is from, and when it applies.

If a run reads times, each record has a `number`, its place in its partition from 0, and once it
has been taken, the `rank` of that partition. In an ordered run it has a `due` time too.
"""

from collections.abc import Sequence

import numpy as np

from ...core.events.batch import Batch
from ...core.events.changes import PUT, RETRACT, UNTIMED
from ...core.jit import Array

NO_RECORDS = Batch.from_columns({})

_MARKS = ("number", "rank", "due")
#: These columns serve only checks, which can be left out where two sources differ.
_SPARE = ("version", "unweighted")


def joined(parts: Sequence[Batch]) -> Batch:
    """Join batches end to end, although they may be from different sources."""
    parts = [part for part in parts if len(part)]
    if len(parts) < 2:
        return parts[0] if parts else NO_RECORDS
    if any("scope" in part.columns for part in parts):
        parts = [
            part if "scope" in part.columns else part.replace(scope=np.zeros(len(part), np.int64))
            for part in parts
        ]
    return Batch.concatenate(parts, _SPARE)


def sorted_by(batch: Batch, role: str) -> Batch:
    """Sort by one column. Ties keep their order."""
    if len(batch) < 2 or is_sorted(batch.columns[role]):
        return batch
    return batch.take(np.argsort(batch.columns[role], kind="stable"))


def is_sorted(values: Array) -> bool:
    """Tell whether no value is less than the one before it."""
    return not (values[1:] < values[:-1]).any()


def due_times(batch: Batch) -> Array:
    """Return the times by which some records move the present on."""
    return np.asarray(batch.columns["due" if "due" in batch.columns else "time"])


def old_halves(batch: Batch) -> Array:
    """Return the rows that are the old half of an update, whose new half is the next row."""
    if (kinds := batch.columns.get("change")) is None:
        return np.empty(0, np.intp)
    return np.flatnonzero((kinds[:-1] & ~UNTIMED == RETRACT) & (kinds[1:] == PUT))


def unmarked(batch: Batch, *others: str) -> Batch:
    """Return a batch without the columns above, and without any others that are named."""
    gone = (*_MARKS, *others)
    return Batch.from_columns({r: column for r, column in batch.columns.items() if r not in gone})
