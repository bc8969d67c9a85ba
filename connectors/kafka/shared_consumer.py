"""One consumer, shared by the open partitions of a topic."""

import math
import time
from collections.abc import Callable

from streamsketch.core import Pool

from .backlog import Backlog
from .clients.base import Consumer, Wanted

#: The bytes that the backlogs of busy partitions share, and the least room that one is given.
_TOTAL_BYTES, _LEAST_ROOM = 64 << 20, 16 << 10
_BUSY_BYTES = 1 << 18
#: Seconds between replacements of a consumer that is stuck. They double, up to the second figure.
_FIRST_PATIENCE, _MOST_PATIENCE = 10.0, 300.0


class SharedConsumer:
    """Fetches for several partitions at once, and sorts the records into a backlog for each.

    A consumer has one offset per partition. So a partition that is open twice, as when a sliding
    window reads it again to expire old events, needs a second consumer.

    A backlog that has filled its room is not fetched for, and keeps at most twice that room. So the
    partitions that nobody reads neither fill memory nor stand in the way of the others.
    """

    def __init__(
        self, opener: Callable[[int], Consumer], wanted: Wanted, open_at_once: int
    ) -> None:
        """`opener` does what `Client.consumer` does."""
        self.backlogs: dict[int, Backlog] = {}
        self.wanted, self._open_at_once = wanted, open_at_once
        self._consumer = opener(_room(open_at_once))
        #: When a poll last brought so much that other partitions may have had to wait.
        self.busy_at = time.monotonic()
        self._replaced_at, self._patience = -math.inf, 0.0
        self.polls = 0
        #: The backlogs that are being fetched for.
        self._assigned: dict[int, Backlog] = {}
        #: The thread that decodes one poll's records while the next poll waits for the broker.
        self.decoder = Pool(1, thread_name_prefix="streamsketch-decode")

    @property
    def trouble(self) -> str | None:
        """The latest failure that the library has been retrying since it last brought records."""
        return self._consumer.trouble

    def poll(self, seconds: float) -> None:
        """Fetch for the partitions that have room."""
        self.polls += 1
        idle = sum(backlog.is_idle for backlog in self.backlogs.values())
        room = _room(max(self._open_at_once, len(self.backlogs)) - idle)
        self._release(room)
        self._assign(room)
        # A poll that brought much more than there is room for would be wasted.
        most = min(max(room // 64, 2000), 20_000)
        work = 0
        for number, records in self._consumer.poll(seconds, most, self.wanted).items():
            self._consumer.trouble = None
            work += len(records.values) * (len(records.values[0] or b"") + 512)
            self.backlogs[number].add(records, room)
        if work >= _BUSY_BYTES:
            self.busy_at = time.monotonic()

    def survey(self, number: int) -> int:
        """Bring a backlog up to the client's position, and return the end that it knows, or -1."""
        if self._assigned.get(number) is (backlog := self.backlogs[number]):
            # Transaction markers and compaction leave gaps, which only the position shows.
            backlog.reach(self._consumer.position(number))
        return self._consumer.end(number)

    def replace(self, opener: Callable[[int], Consumer]) -> bool:
        """Take a new consumer, unless that was done too lately for a slow fetch to have ended.

        kafka-python can wait for ever on a fetch that it never sent, after a broker has restarted.
        """
        elapsed = time.monotonic() - self._replaced_at
        if elapsed < self._patience:
            return False
        is_new = elapsed > 2 * _MOST_PATIENCE
        self._patience = _FIRST_PATIENCE if is_new else min(2 * self._patience, _MOST_PATIENCE)
        self._replaced_at = time.monotonic()
        old, self._consumer, self._assigned = self._consumer, opener(_room(self._open_at_once)), {}
        self._consumer.trouble = old.trouble
        old.close()
        return True

    def remove(self, number: int) -> None:
        """Stop reading a partition."""
        del self.backlogs[number]

    def close(self) -> None:
        """Disconnect."""
        self.decoder.shutdown(cancel_futures=True)
        self._consumer.close()

    def _release(self, room: int) -> None:
        """Stop fetching for the backlogs that are full, complete or removed, and trim the full."""
        released = [
            number
            for number, backlog in self._assigned.items()
            if self.backlogs.get(number) is not backlog
            or backlog.is_complete
            or backlog.nbytes >= room
        ]
        for number in released:
            del self._assigned[number]
        if released:
            self._consumer.unassign(released)
        for backlog in self.backlogs.values():
            backlog.shrink(2 * room)

    def _assign(self, room: int) -> None:
        """Fetch for the backlogs that are half empty, which leaves time for the fetch to return."""
        added = {
            number: backlog
            for number, backlog in self.backlogs.items()
            if number not in self._assigned
            and not backlog.is_complete
            and 2 * backlog.nbytes < room
        }
        if added:
            self._consumer.assign({number: backlog.fetched for number, backlog in added.items()})
            self._assigned |= added


def _room(busy_partitions: int) -> int:
    return max(_LEAST_ROOM, _TOTAL_BYTES // max(busy_partitions, 1))
