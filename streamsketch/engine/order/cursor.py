"""A run's place in one partition, and the records that it has read there but not yet applied."""

from collections import deque
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ...core.events.batch import Batch, Rejected
from ...core.events.places import Locator, locator_of
from ...core.jit import Array
from ..sources.interface import is_idle
from .jumps import JURY, Jump
from .luggage import Luggage
from .reader import Reader
from .records import NO_RECORDS, is_sorted, joined
from .rereading import reread
from .screen import Screen
from .time_queue import Spool, TimeQueue
from .timekeeper import Timekeeper
from .timing import Timing

#: A partition with more removals than this, and no time yet, is read after the others.
_MOST_UNDATED = 100_000
#: The text of so many waiting records is kept at most, to name their lines.
_MOST_LOCATED = 200_000


class Span(NamedTuple):
    """One batch, as it was read."""

    #: The numbers of its records.
    numbers: range
    #: The position before it, and the reader's progress there.
    origin: Any
    done_before: int | None = None
    locator: Locator | None = None


class Arrival(NamedTuple):
    """What one read has brought."""

    cursor: "Cursor"
    span: Span
    #: The records that were accepted, in the order of the log, with the vertices and bad records.
    batch: Batch
    #: The numbers of the records that were refused for their times.
    dropped: list[int]
    jump: Jump | None


class Cursor:
    """Takes a partition's records through a screen and a timekeeper, and holds them until taken.

    In an ordered run, a record waits until the watermark passes it. It is then ready, and `len`
    counts those that are. They are taken in order of due time, and then of number.

    Attributes:
        rank: The partition's place among those of the run, which breaks ties in time.
        count: How many records have been read.
    """

    def __init__(
        self, reader: Reader, timing: Timing, others: Collection["Cursor"], spool: Spool
    ) -> None:
        """`others` are all the run's cursors."""
        self.reader, self._timing, self._others = reader, timing, others
        self.rank = self.count = 0
        self._screen = Screen(reader.name, timing, self._latest_known)
        self.times = Timekeeper(timing, self._latest_known)
        self._waiting = TimeQueue("due", spool)
        #: The ready records, with their due times if any, and how many of them have been taken.
        self._ready, self._size, self._taken = NO_RECORDS, 0, 0
        self._due: Array | None = None
        #: Their numbers in order, and when each is taken. This is made only if it is needed.
        self._turns: tuple[Array, Array] | None = None
        #: The position after the last batch that was received without an error.
        self._read_to = reader.position
        self._spans: deque[Span] = deque()
        #: How many of the next bad records were reported before a checkpoint.
        self._reported = 0
        #: The number, place and text of a record that the screen held at that checkpoint.
        self._suspect: list[Any] | None = None
        self._is_idle = False

    def __len__(self) -> int:
        return self._size - self._taken

    @property
    def waiting(self) -> int:
        """How many records are held back until it is known what follows them."""
        return len(self._waiting) + len(self._screen.held) + len(self.times.undated)

    @property
    def is_finished(self) -> bool:
        """Whether every record of the partition has been taken."""
        return self.reader.is_finished and not len(self) and not self.waiting

    @property
    def is_idle(self) -> bool:
        """Whether the partition has more to come, but the last read found nothing."""
        return self._is_idle and not self.reader.is_finished

    @property
    def is_drained(self) -> bool:
        """Whether every record that there is so far has been read."""
        if self.reader.is_finished or not self._is_idle:
            return self.reader.is_finished
        done, total = self.reader.progress or (0, 0)
        return done >= total and self.reader.source.stall is None

    @property
    def is_parked(self) -> bool:
        """Whether it has only removals with no time, which must wait for the other partitions."""
        undated = len(self.times.undated)
        return undated > 0 and (self.is_drained or undated > _MOST_UNDATED)

    @property
    def is_low(self) -> bool:
        """Whether it is time to read ahead, so that a merge can take long steps."""
        return not self._spans or len(self) <= len(self._spans[-1].numbers) // 2 or self._is_idle

    @property
    def next_due(self) -> float:
        """When the first ready record is due. One with no time is due before all others."""
        return -np.inf if self._due is None else self._due[self._taken].item()

    @property
    def position(self) -> Any:
        """The position before the first batch that still has records to apply."""
        span, _ = self._first_unapplied()
        return self._read_to if span is None else span.origin

    @property
    def progress(self) -> tuple[int, int] | None:
        """The reader's progress, less the share of it that has yet to be applied."""
        span, held = self._first_unapplied()
        if self.reader.progress is None or span is None or span.done_before is None:
            return self.reader.progress
        (done, total), read = self.reader.progress, self.count - span.numbers.start
        return done - (done - span.done_before) * held // read, total

    def fill(self) -> Arrival:
        """Read a batch."""
        batch, origin, done = NO_RECORDS, self._read_to, None
        if not self.reader.is_finished and len(self.times.undated) <= _MOST_UNDATED:
            self.reader.open()
            origin, done = self.reader.position, (self.reader.progress or (0, 0))[0]
            batch = self.reader.read()
            self._is_idle = is_idle(batch)
        numbers = range(self.count, self.count + len(batch))
        return self._receive(batch, Span(numbers, origin, done, locator_of(batch)))

    def ripen(self, time: float) -> None:
        """Stop waiting for records from before a time, and make those up to it ready."""
        if len(self._waiting):
            self.times.advance(time)
            self._make_ready(self._waiting.pop_until(time))

    def abandon(self) -> None:
        """Read no more, and make ready the records that wait for the watermark."""
        self.reader.is_finished = True
        if self.times.latest is not None:
            self.ripen(self.times.latest)

    def due_times(self, most: int | None) -> Array:
        """Return when the first few ready records are due, or all."""
        assert self._due is not None
        return self._due[self._taken :][:most]

    def take(self, count: int | None = None) -> Batch:
        """Take some of the ready records, or all."""
        start = self._taken
        self._taken += len(self) if count is None else min(count, len(self))
        records = self._ready.take(slice(start, self._taken))
        if not len(self):
            self._hold(NO_RECORDS)
        if "number" not in records.columns:
            return records
        return records.replace(rank=np.full(len(records), self.rank, np.int32))

    def was_taken(self, records: Batch) -> Array:
        """Mark which of some accepted records of this partition have been taken."""
        numbers = records.columns["number"]
        was_taken: Array = records.columns["time"] < self._waiting.earliest
        if len(self):
            if self._turns is None:
                order = np.argsort(self._ready.columns["number"], kind="stable")
                self._turns = self._ready.columns["number"][order], order
            ready, turns = self._turns
            at = np.searchsorted(ready, numbers).clip(max=len(ready) - 1)
            was_taken &= (ready[at] != numbers) | (turns[at] < self._taken)
        return was_taken

    def locate(self, number: int) -> tuple[str, str]:
        """Return the place and the text of a record that was read of late."""
        if self._suspect is not None and self._suspect[0] == number:
            return self._suspect[1], self._suspect[2]
        for span in self._spans:
            if number in span.numbers and span.locator is not None:
                return span.locator(number - span.numbers.start)
        return f"{self.reader.name}, event {number + 1:,}", ""

    def state(self, luggage: Luggage) -> dict[str, Any]:
        """Describe the cursor for a checkpoint, which carries every record that it holds."""
        held = self._screen.held.columns["number"][:1].tolist() if len(self._screen.held) else []
        return {
            "position": self._read_to,
            "applied": self.position,
            "events": self.count,
            "reported": self._reported,
            "suspect": [*held, *self.locate(*held)] if held else None,
            "screen": self._screen.state(luggage),
            "times": self.times.state(luggage),
            "waiting": luggage.pack(self._waiting.batches()),
            "ready": luggage.pack([self._ready.take(slice(self._taken, None))]),
        }

    def restore(self, state: dict[str, Any], luggage: Luggage) -> Arrival | None:
        """Go on from a `state`. If that means reading a batch again, return what it brought."""
        self._read_to = self.reader.position = state["position"]
        self.count, self._reported = state["events"], state["reported"]
        self._suspect = state["suspect"]
        self._screen.restore(state["screen"], luggage)
        self.times.restore(state["times"], luggage)
        for batch in luggage.unpack(state["waiting"]):
            self._waiting.add(batch)
        self._hold(joined(luggage.unpack(state["ready"])))
        if held := len(self) + len(self._screen.held):
            self._spans.append(Span(range(self.count - held, self.count), state["applied"]))
        if "taken" not in state:
            return None
        batch, rows = reread(self.reader, state)
        span = Span(range(self.count, self.count + len(batch)), state["position"])
        return self._receive(batch, span, rows)

    def _receive(self, batch: Batch, span: Span, rows: Array | None = None) -> Arrival:
        """Take in a batch, or some rows of it. If this raises, the cursor is as it was."""
        records, faults, dropped = batch, dict[int, str](), list[int]()
        if len(batch) and "time" in self.reader.reading.roles | self.reader.reading.optional:
            records = batch.replace(number=np.arange(span.numbers.start, span.numbers.stop))
        if rows is not None:
            records = records.take(rows)
        if self._timing.needs_times:
            records, faults, dropped = self._screen.pass_on(
                records, is_drained=self.is_drained, is_finished=self.reader.is_finished
            )
        self._read_to, self.count = self.reader.position, span.numbers.stop
        self._remember(span)
        records, jump = self.times.stamp(records, may_borrow=self._may_borrow())
        self._queue(records)
        rejected = batch.rejected[self._reported :]
        self._reported = max(0, self._reported - len(batch.rejected))
        for number, cause in faults.items():
            where, text = self.locate(number)
            rejected.append(Rejected(where, cause, text))
        accepted = Batch.from_columns(records.columns, batch.vertices, rejected)
        return Arrival(self, span, accepted, dropped, jump)

    def _queue(self, records: Batch) -> None:
        """Make ready the records that the watermark has passed, and let the others wait."""
        times = self.times
        if times.latest is not None and (self.reader.is_finished or not self._timing.is_ordered):
            times.advance(times.latest)
        if "due" in records.columns and times.watermark is not None:
            due = records.columns["due"]
            if len(self._waiting) or due[-1] > times.watermark or not is_sorted(due):
                self._waiting.add(records)
                records = NO_RECORDS
        if len(self._waiting):
            self._make_ready(self._waiting.pop_until(times.watermark))
        self._make_ready(records)

    def _make_ready(self, records: Batch) -> None:
        if not len(records):
            return
        parts = [self._ready.take(slice(self._taken, None)), records] if len(self) else [records]
        if len(self) and (self._due is None or "due" not in records.columns):
            parts = [_without_due(part) for part in parts]  # `order` has changed at a resume
        self._hold(joined(parts))

    def _hold(self, records: Batch) -> None:
        self._ready, self._size, self._taken = records, len(records), 0
        self._due, self._turns = records.columns.get("due"), None

    def _remember(self, span: Span) -> None:
        """Keep the spans whose records may yet have to be named."""
        held = len(self) + len(self._screen.held) + min(len(self._waiting), _MOST_LOCATED)
        oldest = span.numbers.start - held - JURY * self._timing.needs_times
        while self._spans and self._spans[0].numbers.stop <= oldest:
            self._spans.popleft()
        if span.numbers:
            self._spans.append(span)

    def _first_unapplied(self) -> tuple[Span | None, int]:
        """Return the span in which the held records would begin if sorted, and their count."""
        held = len(self) + len(self._screen.held)
        if not held or not self._spans:
            return None, 0
        spans = (span for span in reversed(self._spans) if span.numbers.start <= self.count - held)
        span = next(spans, self._spans[0])
        return span, min(held, self.count - span.numbers.start)

    def _may_borrow(self) -> bool:
        """Tell whether the other partitions have nothing to apply before this one's removals."""
        if not self._timing.merges:
            return True
        return self.is_parked and all(
            other.is_parked or (other.is_drained and not len(other)) for other in self._others
        )

    def _latest_known(self) -> float | None:
        times = (other.times.latest for other in self._others)
        return max((time for time in times if time is not None), default=None)


def _without_due(records: Batch) -> Batch:
    return Batch.from_columns({r: column for r, column in records.columns.items() if r != "due"})
