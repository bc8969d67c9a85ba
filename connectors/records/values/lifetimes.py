"""Rows with a start and an end time, each of which is an insert and then a delete.

Before it is expanded, such a batch has the mask `has_end`, and `end` if it has `time`.
"""

import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamsketch import Batch, CheckpointError, Partition, Reading
from streamsketch.core import Array, arrow

from .. import places
from ..faults import is_blank, matching
from ..options import Options
from ..roles import Columns

#: How databases say that a row is still current.
_OPEN = r"(?i)\+?inf(inity)?|9999-12-31.*"


def has_end(column: Any) -> Array:
    """Return a mask of the rows that ever end."""
    is_open = is_blank(column)
    if not pa.types.is_integer(column.type):
        is_open = is_open | matching(arrow.whole(column).cast(pa.large_string()), _OPEN)
    return ~is_open


def expanded(rows: Batch) -> tuple[Batch, Array]:
    """Follow each row that ends with its delete. Also return the row that each event is from."""
    origins = np.repeat(np.arange(len(rows)), 1 + rows.columns["has_end"])
    is_delete = np.diff(origins, prepend=-1) == 0
    columns = rows.take(origins).columns
    columns["delta"] = np.where(is_delete, -columns["delta"], columns["delta"])
    if "time" in columns:
        columns["time"] = np.where(is_delete, columns["end"], columns["time"])
    return _bare(Batch.from_columns(columns)), origins


def in_order(
    opener: Callable[[Reading], Partition], reading: Reading, options: Options
) -> Partition:
    """Open a partition. If its rows end, hold each delete back until its time has come."""
    columns = Columns(options.columns)
    may_end = "end" in columns.by_position or columns.by_name.get("end", "_") != "_"
    if (may_end or columns.may_be_span) and "time" in reading.roles | reading.optional:
        return _InOrder(opener, reading)
    return opener(reading)


def _bare(batch: Batch) -> Batch:
    columns = {role: c for role, c in batch.columns.items() if role not in ("end", "has_end")}
    return places.rebuilt(batch, columns)


class _InOrder(Partition):
    """Gives each delete just before the first row that starts later, wherever the batches end.

    It holds the deletes of the live rows. A position does not, so resuming reads the earlier rows
    again. Its key "lifetimes" counts the rows read, and those whose deletes have all been given.
    """

    def __init__(self, opener: Callable[[Reading], Partition], reading: Reading) -> None:
        position = reading.position and dict(reading.position)
        self._rows, self._settled = map(int, (position or {}).pop("lifetimes", (0, 0)))
        self._opener = opener
        # With `end` among the optional roles, the reader leaves the rows as they are.
        self._reading = replace(reading, optional=reading.optional | {"end"})
        self._inner = opener(replace(self._reading, position=position or None))
        self._latest: Any = None
        #: Deletes that are not yet due. Each batch is in order of time.
        self._waiting: list[Batch] = []
        self._is_restored = self._rows == self._settled == 0

    @property
    def position(self) -> Any:
        position = self._inner.position
        if not isinstance(position, dict) or not self._rows:
            return position
        return position | {"lifetimes": [self._rows, self._settled]}

    @property
    def progress(self) -> tuple[int, int] | None:
        return self._inner.progress

    def close(self) -> None:
        self._inner.close()

    def next_batch(self) -> Batch | None:
        if not self._is_restored:
            self._restore()
        if (batch := self._inner.next_batch()) is None:
            rest, self._waiting = places.concatenate(self._waiting), []
            if not len(rest):
                return None
            self._settled = self._rows
            return places.take(rest, np.argsort(rest.columns["time"], kind="stable"))
        if "has_end" not in batch.columns:
            return batch
        self._rows += len(batch)
        events = self._events(batch)
        events.vertices, events.rejected = batch.vertices, batch.rejected
        return events

    def _restore(self) -> None:
        self._is_restored, done = True, 0
        with closing(self._opener(replace(self._reading, position=None, follow=False))) as earlier:
            while done < self._rows:
                if (batch := earlier.next_batch()) is None:
                    raise CheckpointError("the source is shorter than at the checkpoint")
                if not len(batch := places.take(batch, slice(self._rows - done))):
                    time.sleep(0.001)
                    continue
                is_owed = np.arange(done, done := done + len(batch)) >= self._settled
                has_end = batch.columns["has_end"] & is_owed
                self._events(places.rebuilt(batch, batch.columns | {"has_end": has_end}))

    def _events(self, rows: Batch) -> Batch:
        """Return the rows' inserts, with the deletes that fall due among them."""
        if not len(rows) or rows.time is None:
            return expanded(rows)[0]
        latest = np.maximum.accumulate(rows.time)
        latest = latest if self._latest is None else np.maximum(latest, self._latest)
        self._latest = latest[-1]
        ending = np.flatnonzero(rows.columns["has_end"])
        ending = ending[np.argsort(rows.columns["end"][ending], kind="stable")]
        own = places.take(rows, ending)
        deletes = {"time": own.columns["end"], "delta": -own.delta}
        own = _bare(places.rebuilt(own, own.columns | deletes))
        parts = [*self._waiting, own]
        cuts = [int(np.searchsorted(part.columns["time"], self._latest)) for part in parts]
        due = [places.take(part, slice(cut)) for part, cut in zip(parts, cuts, strict=True)]
        rests = (places.take(part, slice(cut, None)) for part, cut in zip(parts, cuts, strict=True))
        self._waiting = [rest for rest in rests if len(rest)]

        events, count = places.concatenate([*due, _bare(rows)]), sum(cuts)
        times = events.columns["time"]
        slots = np.searchsorted(latest, times[:count], "right")
        mine = slice(count - cuts[-1], count)
        slots[mine] = np.maximum(slots[mine], ending[: cuts[-1]] + 1)
        turns = np.concatenate([2 * slots, 2 * np.arange(len(rows)) + 1])
        return places.take(events, np.lexsort((times, turns)))
