"""Sliding windows: taking each event out again when it is old enough."""

import warnings
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from ...core.errors import StreamSketchWarning
from ...core.events.batch import Batch
from ...core.jit import Array
from ..order.cursor import Cursor
from ..order.records import due_times, joined, sorted_by, unmarked
from ..order.time_queue import Spool
from ..order.timing import Timing, horizon, horizons_at
from ..sources.clock import plain
from .expiry import Expiry

_MANY_EVENTS = 10_000_000


class Window:
    """A sliding window over all the partitions of a run."""

    def __init__(self, timing: Timing, width: Fraction) -> None:
        self._timing, self._width = timing, width
        self._expiries: dict[Cursor, Expiry] = {}
        self.spool = Spool()
        self._has_warned_of_deletes = self._has_warned_of_memory = False

    def expiry(self, cursor: Cursor) -> Expiry:
        """Return what finds the expired events of one partition."""
        if cursor not in self._expiries:
            self._expiries[cursor] = Expiry(cursor, self._timing, self._width, self.spool)
        return self._expiries[cursor]

    def slide(self, batch: Batch, before: Fraction | None, now: Fraction | None) -> Iterator[Batch]:
        """Yield a step's events, and then the opposites of those that leave the window."""
        is_too_old = np.zeros(0, bool)
        if len(batch):
            is_too_old = batch.columns["time"] <= horizon(now, self._width)
            yield self._admitted(batch, is_too_old)
        for leaving in self._leaving(batch, is_too_old, before, now):
            yield leaving.replace(delta=-leaving.delta)

    def interleave(self, batch: Batch, before: Fraction | None, now: Fraction | None) -> Batch:
        """Do what `slide` would do for one event at a time, and return all the rows.

        `batch` has the column `place`. An expiry has the time at which it fell due, and the place
        of the last event before it.
        """
        admitted, horizons, is_too_old = batch, np.empty(0, np.int64), np.zeros(0, bool)
        if len(batch):
            horizons = horizons_at(due_times(batch), self._width, before, now)
            is_too_old = batch.columns["time"] <= horizons
            admitted = self._admitted(batch, is_too_old)
        expired = sorted_by(joined(list(self._leaving(batch, is_too_old, before, now))), "time")
        if not len(expired):
            return admitted
        times = expired.columns["time"]
        places = np.searchsorted(horizons, times)
        expired = expired.replace(
            delta=-expired.delta, time=times + plain(self._width), place=places
        )
        keys = np.concatenate([places, np.arange(len(batch))])
        return joined([expired, admitted]).take(np.argsort(keys, kind="stable"))

    def close(self) -> None:
        """Close the second readers."""
        for expiry in self._expiries.values():
            expiry.close()

    def _admitted(self, batch: Batch, is_too_old: Array) -> Batch:
        """Give a delta of zero to the events that are already too old. They still add vertices."""
        if not self._has_warned_of_deletes and batch.delta.min() < 0:
            self._has_warned_of_deletes = True
            _warn(
                "the log has deletes, and `window` expires them as it does inserts: a delete whose "
                "insert has left the window counts as negative; `mode='set'` has no such trouble"
            )
        return unmarked(batch).replace(delta=np.where(is_too_old, 0, batch.delta))

    def _leaving(
        self, batch: Batch, is_too_old: Array, before: Fraction | None, now: Fraction | None
    ) -> Iterator[Batch]:
        """Yield the events that expire, partition by partition. The too old were never in."""
        if now == before:
            return
        old, new = horizon(before, self._width), horizon(now, self._width)
        numbers = ranks = np.empty(0, np.int64)
        if is_too_old.any():
            numbers, ranks = batch.columns["number"][is_too_old], batch.columns["rank"][is_too_old]
        due = (cursor for cursor, expiry in self._expiries.items() if expiry.earliest <= new)
        for cursor in sorted(due, key=self._precedence):
            for part in self._expiries[cursor].expire(old, new):
                if len(numbers):
                    is_stillborn = np.isin(part.columns["number"], numbers[ranks == cursor.rank])
                    yield unmarked(part.take(~is_stillborn))
                else:
                    yield unmarked(part)
            if self.spool.in_memory > _MANY_EVENTS and not self._has_warned_of_memory:
                self._has_warned_of_memory = True
                _warn(
                    f"{cursor.reader.name}: the times are far out of order, so the window is held "
                    "in memory; sort the log by time, or pass `until`"
                )

    def _precedence(self, cursor: Cursor) -> tuple[str, int]:
        """Say which partition's events expire first, among those with the same time."""
        return "" if self._timing.merges else cursor.reader.name, cursor.rank


def _warn(message: str) -> None:
    warnings.warn(message, StreamSketchWarning, stacklevel=1)
