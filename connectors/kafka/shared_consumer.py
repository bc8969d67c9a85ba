"""One consumer, shared by the open partitions of a topic."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from streamsketch.core import Pool

from .clients.base import Consumer, Records, Wanted

# A partition that has this many groups of records waiting is not fetched until all are taken.
_MOST_WAITING = 16
_PIECE_BYTES = 2 << 20
_BUSY_BYTES = 1 << 18
#: Seconds between replacements of a consumer that is stuck. They double, up to the second figure.
_FIRST_PATIENCE, _MOST_PATIENCE = 10.0, 300.0


@dataclass
class Backlog:
    """A partition's records that have arrived and not been taken."""

    #: Every record before this offset has arrived.
    fetched: int
    #: Records from here on are not wanted.
    stop: int | None
    waiting: deque[Records] = field(default_factory=deque)

    @property
    def is_complete(self) -> bool:
        """Whether every wanted record has arrived."""
        return self.stop is not None and self.fetched >= self.stop

    def add(self, records: Records) -> None:
        """Queue the records whose offsets are new, since a sketch would count a repeat twice."""
        offsets = records.offsets
        highest = np.maximum.accumulate(np.concatenate([[self.fetched - 1], offsets]))
        is_new = offsets > highest[:-1]
        if self.stop is not None:
            is_new &= offsets < self.stop
        if not is_new.all():
            records = records.take(np.flatnonzero(is_new))
        self.waiting += records.pieces(_PIECE_BYTES)
        self.reach(int(highest[-1]) + 1)

    def reach(self, offset: int) -> None:
        """Note that nothing more will come before an offset."""
        self.fetched = max(self.fetched, offset if self.stop is None else min(offset, self.stop))


class SharedConsumer:
    """Fetches for several partitions at once, and sorts the records into a backlog for each.

    A consumer has one offset per partition. So a partition that is open twice, as when a sliding
    window reads it again to expire old events, needs a second consumer.
    """

    def __init__(self, consumer: Consumer, wanted: Wanted) -> None:
        self.backlogs: dict[int, Backlog] = {}
        self.wanted, self._consumer = wanted, consumer
        #: When a poll last brought so much that other partitions may have had to wait.
        self.busy_at = time.monotonic()
        self._replaced_at, self._patience = -math.inf, 0.0
        self.polls = 0
        self._assigned: set[int] = set()
        #: The thread that decodes one poll's records while the next poll waits for the broker.
        self.decoder = Pool(1, thread_name_prefix="streamsketch-decode")

    @property
    def trouble(self) -> str | None:
        """The latest failure that the library has been retrying since it last brought records."""
        return self._consumer.trouble

    def poll(self, seconds: float) -> None:
        """Fetch for the partitions that have room."""
        self.polls += 1
        wanted = {
            number: backlog.fetched
            for number, backlog in self.backlogs.items()
            if not backlog.is_complete
            and len(backlog.waiting) < (_MOST_WAITING if number in self._assigned else 1)
        }
        if wanted.keys() != self._assigned:
            self._consumer.assign(wanted)
            self._assigned = set(wanted)
        for number, records in self._consumer.poll(seconds, self.wanted).items():
            self._consumer.trouble = None
            if len(records.values) * (len(records.values[0] or b"") + 512) >= _BUSY_BYTES:
                self.busy_at = time.monotonic()
            self.backlogs[number].add(records)
        for number in wanted:
            # Transaction markers and compaction leave gaps, which only the position shows.
            self.backlogs[number].reach(self._consumer.position(number))

    def replace(self, reopen: Callable[[], Consumer]) -> bool:
        """Take a new consumer, unless that was done too lately for a slow fetch to have ended.

        kafka-python can wait for ever on a fetch that it never sent, after a broker has restarted.
        """
        elapsed = time.monotonic() - self._replaced_at
        if elapsed < self._patience:
            return False
        is_new = elapsed > 2 * _MOST_PATIENCE
        self._patience = _FIRST_PATIENCE if is_new else min(2 * self._patience, _MOST_PATIENCE)
        self._replaced_at = time.monotonic()
        old, self._consumer, self._assigned = self._consumer, reopen(), {-1}
        self._consumer.trouble = old.trouble
        old.close()
        return True

    def remove(self, number: int) -> None:
        """Stop reading a partition."""
        del self.backlogs[number]
        self._assigned = {-1}  # which no wanted set equals, so the next poll assigns again

    def close(self) -> None:
        """Disconnect."""
        self.decoder.shutdown(cancel_futures=True)
        self._consumer.close()
