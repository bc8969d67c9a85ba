"""Which partitions a run reads next, and whose records it applies next."""

import heapq
import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Collection
from fractions import Fraction

import numpy as np

from ...core.events.batch import Batch
from ...core.jit import Array
from ..sources.clock import exact, plain
from ..sources.interface import IDLE_WAIT, IN_PROGRESS
from .cursor import Cursor
from .records import NO_RECORDS, joined, sorted_by
from .timing import Timing

_PAUSE_SECONDS = 0.25
_SHORTEST_WAIT = 0.001
_STEP_RECORDS, _LEAST_SHARE = 65_536, 256


class Turns(ABC):
    """In each turn of the run loop, names the cursors to fill, and then takes records from them."""

    def __init__(self, timing: Timing) -> None:
        self._timing = timing
        self._cursors: Collection[Cursor] = ()
        #: The cursors that are being read, and those that were filled in this turn.
        self._open: list[Cursor] = []
        self._filled: list[Cursor] = []
        self._arrived_at = self._busy_at = time.monotonic()

    @abstractmethod
    def to_read(self, cursors: Collection[Cursor]) -> list[Cursor] | None:
        """Begin a turn. Return the cursors to fill, or None if all are finished."""

    @abstractmethod
    def take(self, count: int | None = None, until: Fraction | None = None) -> Batch:
        """Take the next records: at most so many, and only those that are due by a time."""

    def filled(self) -> None:
        """Hear that the cursors have been filled, before anything is taken."""
        if not all(cursor.is_idle or cursor.is_parked for cursor in self._filled):
            self._arrived_at = self._busy_at = time.monotonic()
        is_quiet = self._timing.follows and self._timing.lateness and self._is_drained()
        if is_quiet and (latest := self._latest()) is not None:
            # What has waited for the lateness in real time need wait no longer.
            now = self._quiet_time(latest)
            watermark = min(latest, math.floor(now) if isinstance(latest, int) else float(now))
            for cursor in self._open:
                cursor.ripen(watermark)

    @property
    def is_caught_up(self) -> bool:
        """Whether every record that can be applied so far has been."""
        return self._is_drained() and not any(map(len, self._open))

    @property
    def is_pause(self) -> bool:
        """Whether no record is about to come."""
        return self.is_caught_up and time.monotonic() > self._busy_at + _PAUSE_SECONDS

    def wait(self) -> float:
        """Return the seconds to sleep after a turn that took nothing."""
        if not all(cursor.is_idle or cursor.is_parked for cursor in self._filled):
            return 0
        # The longer nothing has come, the less often it is worth asking.
        quiet = time.monotonic() - self._busy_at
        return min(IDLE_WAIT, _SHORTEST_WAIT + (quiet / 50 if self.is_caught_up else 0))

    def wall_time(self) -> Fraction | None:
        """Return the time that a quiet follower has reached, if it goes by the wall clock."""
        latest = self._latest() if self._timing.uses_wall and self.is_pause else None
        return None if latest is None else self._quiet_time(latest)

    def _quiet_time(self, latest: float) -> Fraction:
        """Return where the watermark would be if time had gone on since the last record."""
        clock = self._timing.clock
        now = exact(latest) + clock.length(time.monotonic() - self._arrived_at)
        if self._timing.uses_wall and clock.is_calendar(latest):
            now = clock.wall()
        return now - (self._timing.lateness or 0)

    def _is_drained(self) -> bool:
        return all(cursor.is_drained for cursor in self._open)

    def _latest(self) -> float | None:
        times = (cursor.times.latest for cursor in self._cursors)
        return max((time for time in times if time is not None), default=None)


class InTurn(Turns):
    """Reads partitions one after another, or in rotation when following."""

    def __init__(self, timing: Timing) -> None:
        super().__init__(timing)
        #: The cursors of this rotation whose turn is still to come.
        self._queue: deque[Cursor] = deque()
        self._cursor: Cursor | None = None

    def to_read(self, cursors: Collection[Cursor]) -> list[Cursor] | None:
        self._cursors = cursors
        if not self._queue:
            unfinished = [cursor for cursor in cursors if not cursor.is_finished]
            self._open = unfinished if self._timing.follows else unfinished[:1]
            self._queue, self._filled = deque(self._open), []
        self._cursor = cursor = self._queue.popleft() if self._queue else None
        if cursor is None:
            return None
        if len(cursor):
            return []
        self._filled.append(cursor)
        return [cursor]

    def filled(self) -> None:
        if not self._queue:
            super().filled()

    def take(self, count: int | None = None, until: Fraction | None = None) -> Batch:
        if self._cursor is None or not len(self._cursor):
            return NO_RECORDS
        self._busy_at = time.monotonic()
        return self._cursor.take(count)

    @property
    def is_caught_up(self) -> bool:
        return not self._queue and super().is_caught_up

    def wait(self) -> float:
        return 0 if self._queue or len(self._filled) < len(self._open) else super().wait()


class ByDueTime(Turns):
    """Merges partitions by due time. Ties go by the partitions' ranks, and then by position.

    A record is taken once no partition can have an earlier one still to read. A follower does not
    wait for a partition that is at its end.
    """

    def __init__(self, timing: Timing) -> None:
        super().__init__(timing)
        #: The least (watermark, rank) of the partitions to wait for. Records up to it can be taken.
        self._bound: tuple[float, float] = (-math.inf, 0)
        #: A heap of the cursors whose next records are past the bound, as a later day's file's are.
        #: They are not among the open ones, so that a turn costs nothing for them.
        self._asleep: list[tuple[float, int, Cursor]] = []
        #: The cursors that have given records, and have more to give.
        self._begun: set[Cursor] = set()
        self._count = 0

    def to_read(self, cursors: Collection[Cursor]) -> list[Cursor] | None:
        if len(cursors) != self._count:  # the ranks may have changed too
            self._cursors, self._count = cursors, len(cursors)
            self._open, self._asleep = list(cursors), []
        self._begun.difference_update(cursor for cursor in self._open if cursor.is_finished)
        self._open = [cursor for cursor in self._open if not cursor.is_finished]
        is_alone = len(self._open) == 1
        self._filled = [
            cursor
            for cursor in self._open
            if not len(cursor)
            or (cursor.is_low and not (is_alone or cursor.reader.is_finished or _is_undue(cursor)))
        ]
        if self._begun and self._filled:  # all the partitions have the same `shared`
            self._filled[0].reader.reading.shared[IN_PROGRESS] = len(self._begun)
        return self._filled if self._open or self._asleep else None

    def filled(self) -> None:
        """Find the bound, and leave open just the cursors that are needed to reach it."""
        super().filled()
        follows, passed, bound = self._timing.follows, [], (math.inf, math.inf)
        for cursor in self._open:
            if cursor.is_parked or cursor.reader.is_finished or (follows and cursor.is_drained):
                passed.append(cursor)
            else:
                bound = min(bound, _watermark(cursor))
        while self._asleep and self._asleep[0][:2] <= bound:
            self._open.append(cursor := heapq.heappop(self._asleep)[2])
            bound = min(bound, _watermark(cursor))
        self._bound = bound
        for cursor in passed if math.isfinite(bound[0]) else ():
            cursor.ripen(bound[0])
        awake = []
        for cursor in self._open:
            if len(cursor) and not _is_undue(cursor) and (turn := _turn(cursor)) > bound:
                heapq.heappush(self._asleep, (*turn, cursor))
            else:
                awake.append(cursor)
        self._open = awake

    def next_due(self) -> float | None:
        """Return when the next record is due, or None if none can be taken yet."""
        return min((cursor.next_due for cursor in self._open if len(cursor)), default=None)

    def take(self, count: int | None = None, until: Fraction | None = None) -> Batch:
        if not (cursors := [cursor for cursor in self._open if len(cursor)]):
            return NO_RECORDS
        self._begun.update(cursors)
        self._busy_at = time.monotonic()
        first = min(cursors, key=_turn)
        if _is_undue(first):
            return first.take(count)
        if not self._timing.merges:  # a timeline in the order of the sources goes by whole runs
            own = first.times.watermark
            assert own is not None
            return first.take(len(self._due(first, count, until, (own, first.rank))))
        if count is not None and count < len(cursors):
            cursors = heapq.nsmallest(count, cursors, key=_turn)
        cursors.sort(key=lambda cursor: cursor.rank)
        # No partition gives more than its share of a step, which then fits in the cache.
        share = max(_STEP_RECORDS // len(cursors), _LEAST_SHARE)
        bound = self._bound
        if len(cursors) > 1:
            ends = ((c.due_times(share)[-1].item(), c.rank) for c in cursors if len(c) > share)
            bound = min([bound, *ends])
        dues = [self._due(cursor, count, until, bound) for cursor in cursors]
        sizes = list(map(len, dues))
        if count is not None and count < sum(sizes):
            owners = np.repeat(np.arange(len(sizes)), sizes)
            chosen = np.argsort(np.concatenate(dues), kind="stable")[:count]
            sizes = np.bincount(owners[chosen], minlength=len(sizes)).tolist()
        parts = [cursor.take(size) for cursor, size in zip(cursors, sizes, strict=True) if size]
        return sorted_by(joined(parts), "due")

    def _is_drained(self) -> bool:
        return not self._asleep and super()._is_drained()

    @staticmethod
    def _due(
        cursor: Cursor, count: int | None, until: Fraction | None, bound: tuple[float, float]
    ) -> Array:
        """Return the due times of as many of a cursor's records as may be taken."""
        due, (limit, rank) = cursor.due_times(count), bound
        if math.isfinite(limit):
            due = due[: due.searchsorted(limit, "right" if cursor.rank <= rank else "left")]
        return due if until is None else due[: due.searchsorted(plain(until), "right")]


def _turn(cursor: Cursor) -> tuple[float, int]:
    return cursor.next_due, cursor.rank


def _watermark(cursor: Cursor) -> tuple[float, int]:
    watermark = cursor.times.watermark
    return -math.inf if watermark is None else watermark, cursor.rank


def _is_undue(cursor: Cursor) -> bool:
    """Tell whether a cursor's ready records have no due times, and so go first and alone."""
    return cursor.next_due == -math.inf
