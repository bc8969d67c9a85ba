"""Reading one partition of a topic, from a position that a checkpoint can store."""

import math
import time
import zlib
from collections import deque
from concurrent.futures import Future, wait
from typing import Any

from streamsketch import Batch, CheckpointError, Partition, Reading

from ..records.context import Context
from ..records.options import Options
from .backlog import Backlog
from .clients.base import Records, Wanted
from .health import gave_up
from .messages import Messages
from .registry.client import Registry
from .registry.framing import Framing
from .times import OwnTimes
from .topic import Topic, check_offset
from .unused_times import UnusedTimes

_POLL_SECONDS = 0.05
#: Seconds without a record that is known to exist before a partition counts as failing: if its
#: consumer has had little else to do, and if it has been busy with other partitions.
_SILENT_SECONDS, _CROWDED_SECONDS = 2.0, 60.0


class KafkaPartition(Partition):
    """Reads a partition up to the offset `stop`, or else to the end that `topic` knows of.

    A position is `{"offset": the next to read, "id": the topic's id, "last": [offset, CRC-32]}`.
    `last` describes the last record read. With `id`, it shows whether the topic has been deleted
    and created again, in which case the offset would mean nothing. `own_times` marks a read
    in which batches of events keep their own times.
    """

    def __init__(
        self, topic: Topic, number: int, options: Options, reading: Reading, stop: int | None = None
    ) -> None:
        self._topic, self._number, self._stop = topic, number, stop
        self._where = f"{topic}, partition {number}"
        context = Context(self._where, options, reading, topic.notices)
        messages = Messages(context, topic.width)
        self._follows = reading.follow
        if self._follows:
            topic.follow()
        self._first, end = topic.recent_range(number)
        if reading.position and reading.position["offset"] > end:
            self._first, end = topic.offset_range(number)
        #: For a follower: the end when it was opened, and the end as of the latest fetch.
        self._first_end = self._fetched_end = end
        self._position = reading.position or {
            "offset": self._first,
            "id": topic.id,
            "last": None,
        }
        topic.warn_of_losses(number, 0 if reading.position else self._first, reading.mode)
        if None not in (topic.id, self._position["id"]) and topic.id != self._position["id"]:
            raise CheckpointError(f"{self._where}: the topic was recreated since the checkpoint")
        check_offset(self._where, self._position["offset"], self._first, end)
        decode = messages.decode
        # An earlier release's window must go on with the times that it began with.
        is_older = self._position["last"] and "own_times" not in self._position
        if may_have_times := OwnTimes.applies(messages, context) and not is_older:
            decode = OwnTimes(messages, context, topic.width).decode
            self._position = self._position | {"own_times": True}
        registry = Registry(topic) if "url" in topic.settings.registry else None
        self._framing = Framing(messages, decode, context, registry)
        self._unused = UnusedTimes(context, self._framing.fields_of) if may_have_times else None
        # The last record is read again, to see that this is still the same log.
        last = self._position["last"]
        self._expected = last if last and last[0] >= self._first else None
        start = self._expected[0] if self._expected else self._position["offset"]
        until = None if reading.follow else max(self._end, self._position["offset"])
        self._backlog = Backlog(start, until)
        wanted = Wanted(times=messages.uses_record_times, keys=messages.uses_keys)
        self._consumer = topic.attach(number, self._backlog, wanted, reading.open_at_once)
        # Among many, it lets its first turn to poll pass, so that all are fetched together.
        self._polls_seen = self._consumer.polls if reading.open_at_once == 1 else -1
        #: Batches being decoded, oldest first, each with its last record's offset and checksum.
        self._decoding: deque[tuple[Future[Batch], list[int]]] = deque()
        #: Since when it has waited for records that are known to exist, and when it last looked.
        self._starved_at = self._looked_at = math.inf

    @property
    def position(self) -> Any:
        return self._position

    @property
    def progress(self) -> tuple[int, int]:
        offset = self._position["offset"]
        return offset - self._first, max(offset, self._end) - self._first

    def next_batch(self) -> Batch | None:
        backlog = self._backlog
        self._topic.check()
        # One poll is decoded on another thread while the next is fetched.
        while len(self._decoding) < 2 and (backlog or self._poll()):
            self._decode(backlog.take())
        self._fetched_end = self._consumer.survey(self._number)
        backlog.is_idle = not self._decoding and backlog.fetched >= self._end
        if self._decoding and not self._is_decoded():
            return Batch()
        if self._decoding:
            decoded, last = self._decoding.popleft()
            batch, offset = decoded.result(), max(last[0] + 1, self._position["offset"])
            self._position = self._position | {"offset": offset, "last": last}
            self._note_progress()
            return batch
        if backlog.fetched > self._position["offset"]:
            self._position = self._position | {"offset": backlog.fetched}
            self._note_progress()
        if backlog.is_complete:
            return None
        if backlog.fetched < self._end:
            self._note_wait()
        elif self._starved_at < math.inf:  # what it waited for was an open transaction
            self._note_progress()
        return Batch()

    def close(self) -> None:
        self._topic.health.working(self)
        self._consumer.remove(self._number)

    @property
    def _end(self) -> int:
        listed = self._topic.ends.get(self._number, 0)
        if self._follows:
            return max(listed, self._first_end, self._fetched_end, self._backlog.fetched)
        return listed if self._stop is None else self._stop

    def _is_decoded(self) -> bool:
        """Wait for the oldest batch, unless that may be waiting for a schema registry."""
        while wait([self._decoding[0][0]], _POLL_SECONDS).not_done:
            if self._topic.health.is_failing:
                return False
        return True

    def _note_progress(self) -> None:
        self._starved_at = math.inf
        self._topic.health.working(self)

    def _note_wait(self) -> None:
        """Report a wait that has grown long, and give up at the deadline."""
        now, settings = time.monotonic(), self._topic.settings
        # Time that the caller has spent elsewhere is not the broker's fault.
        is_new = self._starved_at > now or now - self._looked_at > _SILENT_SECONDS
        self._starved_at, self._looked_at = now if is_new else self._starved_at, now
        since = min(
            max(self._starved_at, self._consumer.busy_at) + _SILENT_SECONDS,
            self._starved_at + _CROWDED_SECONDS if self._follows else math.inf,
        )
        if now < since:
            return
        cause = f"{self._where}: the broker has records but is not sending them"
        if self._consumer.trouble:
            cause += f" ({settings.redact(self._consumer.trouble)})"
        seconds = (settings.timeout or math.inf) if self._follows else settings.retry_seconds
        if now - since + _SILENT_SECONDS > seconds:
            raise gave_up(cause, seconds)
        self._topic.health.failing(self, since, cause)
        if self._topic.health.stall:
            self._topic.check()
            self._topic.revive(self._consumer)
            self._looked_at = time.monotonic()

    def _poll(self) -> bool:
        """Poll if there may be more, and tell whether there is."""
        # One poll serves all partitions, so of those that are read in rotation, one makes it.
        if not self._backlog.is_complete and self._polls_seen == self._consumer.polls:
            # It waits only for records that are known to exist, and only if none is in hand.
            reached = max(self._backlog.fetched, self._position["offset"])
            may_wait = reached < self._end and not self._decoding
            self._topic.poll(self._consumer, _POLL_SECONDS if may_wait else 0)
        self._polls_seen = self._consumer.polls
        return bool(self._backlog)

    def _decode(self, records: Records) -> None:
        expected, self._expected = self._expected, None
        if expected and records.offsets[0] == expected[0] and _checksum(records, 0) != expected[1]:
            raise CheckpointError(
                f"{self._where}: the record at offset {expected[0]:,} is not the one that was "
                "read; the topic was recreated"
            )
        last = [int(records.offsets[-1]), _checksum(records, -1)]
        if records.offsets[0] < self._position["offset"]:
            records = records.take((records.offsets >= self._position["offset"]).nonzero()[0])
        self._decoding.append((self._consumer.decoder.submit(self._events, records), last))

    def _events(self, records: Records) -> Batch:
        batch = self._framing.decode(records)
        if self._unused is not None:
            self._unused.look(records)
        return batch


def _checksum(records: Records, row: int) -> int:
    return zlib.crc32(records.values[row] or b"")
