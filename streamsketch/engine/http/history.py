"""The latest merges and splits of a served graph, and the cursors that clients read them by."""

import logging
import re
import secrets
import threading
import time
from bisect import bisect_right
from collections.abc import Iterable
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...core.errors import InputError, RecoveryError
from ...core.jit import Array
from ...graphs.connectivity import rehearsal
from ...graphs.connectivity.feed import ChangeFeed, take_changes
from ...graphs.connectivity.sketch import Connectivity
from ...graphs.live.changes import Changes
from ..run.reporter import Reporter

_CURSOR = re.compile(r"([0-9a-f]{8})-([0-9]{1,18})")
#: A trickle of events gives parts of one change each, so this many small ones are joined.
_LOOSE_PARTS = 64
_RETRY_SECONDS = 1.0


class FellBehindError(Exception):
    """The changes just after a cursor are no longer kept.

    Attributes:
        missed: How many are lost to that client, or None if that is unknown.
        cursor: The cursor before the oldest change that is kept.
    """

    def __init__(self, message: str, missed: int | None, cursor: str) -> None:
        super().__init__(message)
        self.missed, self.cursor = missed, cursor


class Page(NamedTuple):
    """Some of the history."""

    parts: list[Changes]
    #: Each change's cursor is `series-number`, and reading from it gives the next change.
    series: str
    numbers: Array
    #: Where to go on from.
    cursor: str
    has_more: bool


class _Part(NamedTuple):
    #: How many changes of the series came before these.
    start: int
    changes: Changes


class History(Reporter):
    """Empties a graph's feed after each batch, and keeps the newest `size` changes.

    Changes are numbered within a series, which has a random name. A new series begins when the
    server starts, and when the feed has a gap, so no cursor can pass over a loss in silence.
    """

    feed: ChangeFeed

    def __init__(self, graph: Connectivity, size: int) -> None:
        self._graph, self.size = graph, size
        self._lock = threading.Lock()
        self._retry_at = 0.0
        self._begin_series()

    def open(self) -> None:
        """Start the feed. Do so before a checkpoint is restored, which then restores the ids."""
        rehearsal.rehearse()
        self.feed = self._graph.watch(times=True, limit=2**62)

    @property
    def count(self) -> int:
        """How many changes the series has had."""
        return self._end

    @property
    def end(self) -> str:
        """The cursor after the newest change."""
        with self._lock:
            return f"{self._series}-{self._end}"

    def report(self) -> None:
        if time.monotonic() < self._retry_at:
            return
        try:
            changes = take_changes(self.feed)
        except RecoveryError as error:
            if not self._retry_at:
                logging.getLogger("streamsketch").info("the change feed has a gap: %s", error)
            self._retry_at = time.monotonic() + _RETRY_SECONDS  # each try decodes the whole graph
            self._begin_series()
            return
        self._retry_at = 0.0
        if changes.size:
            self._append(changes)

    def after(self, cursor: str | None, limit: int, min_size: int) -> Page:
        """Return the first changes after a cursor, or after none, the oldest that are kept.

        Raises:
            FellBehindError: Changes after the cursor have been dropped.
            InputError: No server gave that cursor.
        """
        with self._lock:
            series, parts, end = self._series, self._parts.copy(), self._end
            start = self._oldest if cursor is None else self._number_of(cursor)
        first = max(0, bisect_right(parts, start, key=lambda part: part.start) - 1)
        found, numbers = _select(parts[first:], start, limit, min_size, step=1)
        reached = int(numbers[-1]) if len(numbers) == limit else end
        return Page(found, series, numbers, f"{series}-{reached}", reached < end)

    def newest(self, limit: int, min_size: int) -> Page:
        """Return the last changes, oldest first."""
        with self._lock:
            series, parts, oldest, end = self._series, self._parts.copy(), self._oldest, self._end
        found, numbers = _select(parts, oldest, limit, min_size, step=-1)
        return Page(found, series, numbers, f"{series}-{end}", False)

    @property
    def _oldest(self) -> int:
        return max(0, self._end - self.size)

    def _number_of(self, cursor: str) -> int:
        if cursor == "now":
            return self._end
        found, oldest = _CURSOR.fullmatch(cursor), f"{self._series}-{self._oldest}"
        if found is None or (found[1] == self._series and int(found[2]) > self._end):
            raise InputError("the cursor must be one that this route gave, or the word now")
        if found[1] != self._series:
            message = "the server has restarted since this cursor, or its feed has had a gap"
            raise FellBehindError(message, None, oldest)
        if (missed := self._oldest - int(found[2])) > 0:
            message = f"this cursor is {missed:,} behind the {self.size:,} changes that are kept"
            raise FellBehindError(message, missed, oldest)
        return int(found[2])

    def _begin_series(self) -> None:
        with self._lock:
            self._series, self._end, self._loose = secrets.token_hex(4), 0, 0
            self._parts: list[_Part] = []

    def _append(self, changes: Changes) -> None:
        end = self._end + changes.size
        if changes.size > self.size:
            changes = changes.take(np.arange(changes.size) >= changes.size - self.size)
        with self._lock:
            parts = self._parts
            parts.append(_Part(end - changes.size, changes))
            self._end, self._loose = end, self._loose + 1
            del parts[: max(0, bisect_right(parts, self._oldest, key=lambda part: part.start) - 1)]
            if self._loose >= _LOOSE_PARTS:
                parts[-self._loose :], self._loose = _joined(parts[-self._loose :]), 0


def _joined(parts: Iterable[_Part]) -> list[_Part]:
    """Join neighbours, but not one with times to one without, which would lose them."""
    runs = (list(run) for _, run in groupby(parts, lambda part: part.changes.time is None))
    return [_Part(run[0].start, Changes.concatenate([p.changes for p in run])) for run in runs]


def _select(
    parts: list[_Part], start: int, limit: int, min_size: int, *, step: int
) -> tuple[list[Changes], Array]:
    """Take up to `limit` changes from `start` on: the first if `step` is 1, or the last if -1."""
    found, numbers = [], [np.empty(0, np.int64)]
    for before, changes in parts[::step]:
        rows = np.flatnonzero(changes.whole_sizes >= min_size)
        if len(rows := rows[before + rows >= start][::step][:limit][::step]):
            is_kept = np.zeros(changes.size, bool)
            is_kept[rows] = True
            found.append(_Part(before, changes.take(is_kept)))
            numbers.append(before + rows + 1)
        if not (limit := limit - len(rows)):
            break
    return [part.changes for part in _joined(found[::step])], np.concatenate(numbers[::step])
