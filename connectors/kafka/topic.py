"""The connection to one topic, which all of its open partitions share."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

from streamsketch import CheckpointError, InputError, SourceError
from streamsketch.core import start_thread

from ..records.notices import Notices
from .backlog import Backlog
from .clients.base import Client, OutOfRangeError, Wanted
from .clients.choice import connect
from .health import Health, TransientError
from .settings import Settings
from .shared_consumer import SharedConsumer

_Result = TypeVar("_Result")

#: Until a topic has been seen, a failure is more likely a wrong address or name than an outage.
_FIRST_SECONDS = 8.0
_MONITOR_SECONDS = 1.0
#: An answer about all partitions is used for this many times as long as it took to get.
_REUSE = 10
_LOSSES = {
    "upsert": "rows that were last written before then are missing",
    "set": "edges or keys that were last written before then are missing",
}


class _MissingError(TransientError):
    """The broker knows no such topic, as one that is starting says of every topic."""


class _Offsets(NamedTuple):
    firsts: dict[int, int]
    ends: dict[int, int]


class Topic:
    """Holds a topic's client, its consumers, and what the broker last said about it.

    It connects on first use, and again if it is used after `close`. While it is followed, a thread
    keeps the metadata fresh, so that a slow or absent broker never holds up the run's own thread.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings, self.client, self.notices = settings, connect(settings), Notices()
        self.health = Health(str(settings))
        #: The id that the broker gave the topic when it was created, if the broker has ids.
        self.id: str | None = None
        #: What the schema registry has said, by path, for all partitions to share.
        self.registry_answers: dict[str, dict[str, Any] | None] = {}
        self._offsets = self._recent = _Offsets({}, {})
        self._recent_until = -math.inf
        #: How many partitions the topic has, including those that are not being read.
        self.width = 0
        self._configs: dict[str, str] | None = None
        self._consumers: list[SharedConsumer] = []
        #: Tells the other threads of a `close`, which replaces it.
        self._closing = threading.Event()
        self._monitor: threading.Thread | None = None
        self._missing_at = math.inf
        self._monitor_task: Callable[[], None] | None = None
        self._monitor_error: Exception | None = None

    def __str__(self) -> str:
        return str(self.settings)

    @property
    def firsts(self) -> dict[int, int]:
        """Each partition's first offset, as of the latest metadata."""
        return self._offsets.firsts

    @property
    def ends(self) -> dict[int, int]:
        """The offset after each partition's last committed record, as of the latest metadata."""
        return self._offsets.ends

    @property
    def configs(self) -> dict[str, str]:
        """The topic's configuration, or nothing without the separate permission to read it."""
        if self._configs is None:
            self._configs = {}
            with suppress(SourceError):
                self._configs = self.ask(lambda client: client.configs())
        return self._configs

    def ask(self, request: Callable[[Client], _Result]) -> _Result:
        """Make a request, and retry it until the deadline if it fails in a way that may pass."""
        usual = self.settings.retry_seconds if self.width else _FIRST_SECONDS
        attempt = partial(_attempt, self.client, request)
        try:
            return self.health.retry(attempt, self.settings.timeout or usual)
        except SourceError as error:
            if isinstance(error.__cause__, _MissingError):
                raise InputError(str(error.__cause__)) from None
            raise

    def ask_aside(self, request: Callable[[], _Result]) -> _Result:
        """Like `ask`, for a request to another service from another thread. `close` ends it."""
        usual = math.inf if self._monitor is not None else self.settings.retry_seconds
        return self.health.retry(request, self.settings.timeout or usual, self._closing)

    def refresh_metadata(self) -> None:
        """Ask the broker for the topic's id, partitions and offsets, unless that is being done."""
        if self._monitor is not None:
            self.check()
            return
        if not self.width:
            self.ask(self._describe)
        self.ask(self._refresh)

    def offset_range(self, number: int) -> tuple[int, int]:
        """Ask the broker for a partition's first offset and its end."""
        firsts, ends = self.ask(partial(_offsets, [number]))
        return firsts[number], ends[number]

    def recent_range(self, number: int) -> tuple[int, int]:
        """Do what `offset_range` does, but let one answer serve many partitions as they are opened.

        A follower does not wait out an outage for this, and makes do with what it last heard.
        """
        if (start := time.monotonic()) > self._recent_until or number not in self._recent.ends:
            request, self._recent = partial(_offsets, list(self.ends)), self._offsets
            if self._monitor is None:
                self._recent = self.ask(request)
            elif not self.health.is_failing:
                with suppress(TransientError):
                    self._recent = _attempt(self.client, request)
            self._recent_until = start + _REUSE * (time.monotonic() - start)
        return self._recent.firsts[number], self._recent.ends[number]

    def follow(self) -> None:
        """Keep the metadata fresh from now until `close`."""
        if self._monitor is None:
            self._monitor = start_thread(self._keep_fresh, self._closing)

    def check(self) -> None:
        """Raise whatever has ended the monitoring, and tell the user of a stall."""
        if self._monitor_error is not None:
            raise self._monitor_error
        self.health.announce()

    def warn_of_losses(self, number: int, first: int, mode: str | None) -> None:
        """Warn if compaction, or retention before the offset `first`, has removed what matters."""
        policy = self.configs.get("cleanup.policy", "")
        if "compact" in policy and mode != "upsert":
            self.notices.warn(
                str(self),
                "the topic is compacted, so it may have dropped all but the last record of each "
                "key; inserts and deletes then no longer cancel, and counts may be wrong; if each "
                "key is a row, pass `mode='upsert'`",
            )
        if first and not (policy == "compact" and mode == "upsert"):
            loss = _LOSSES.get(mode or "", "deletes may lack their inserts")
            self.notices.warn(
                f"{self}, partition {number}",
                f"records before offset {first:,} have expired, so {loss}",
            )

    def attach(
        self, number: int, backlog: Backlog, wanted: Wanted, open_at_once: int
    ) -> SharedConsumer:
        """Return a consumer that will fill a partition's backlog, and open one if none is free."""
        free = (c for c in self._consumers if number not in c.backlogs and c.wanted == wanted)
        if (consumer := next(free, None)) is None:
            consumer = self.ask(
                lambda client: SharedConsumer(client.consumer, wanted, open_at_once)
            )
            self._consumers.append(consumer)
        consumer.backlogs[number] = backlog
        return consumer

    def poll(self, consumer: SharedConsumer, seconds: float) -> None:
        """Poll a consumer. If the broker lacks one of its offsets, find out which and why."""
        try:
            with self.client.errors():
                consumer.poll(seconds)
        except OutOfRangeError:
            for number, backlog in consumer.backlogs.items():
                where = f"{self}, partition {number}"
                check_offset(where, backlog.fetched, *self.offset_range(number))
            raise SourceError(
                f"{self}: the log was cut short or replaced while being read"
            ) from None

    def revive(self, consumer: SharedConsumer) -> None:
        """Start a consumer afresh if it brings nothing although the brokers answer."""
        if self._monitor_task not in self.health:
            with suppress(TransientError), self.client.errors():
                self.health.retries += consumer.replace(self.client.consumer)

    def close(self) -> None:
        """Disconnect."""
        self._closing.set()
        while self._consumers:
            self._consumers.pop().close()
        if self._monitor is not None:
            self._monitor.join(1.0)  # any longer, and it is waiting for a broker that is not there
        self._closing, self._monitor, self._monitor_error = threading.Event(), None, None
        self._recent_until = -math.inf
        self.client.close()

    def _describe(self, client: Client) -> list[int]:
        """Return the numbers of the partitions to read."""
        if (metadata := client.describe()) is None or not metadata.partitions:
            self._missing_at = min(self._missing_at, time.monotonic())
            is_lasting = time.monotonic() > self._missing_at + self.settings.retry_seconds
            if self._monitor is not None and is_lasting:
                raise InputError(f"{self}: the topic was deleted while being read")
            raise _MissingError(f"{self}: the broker has no such topic")
        self._missing_at = math.inf
        if None not in (self.id, metadata.id) and self.id != metadata.id:
            raise InputError(f"{self}: the topic was deleted and recreated while being read")
        numbers = sorted(self.settings.partitions or metadata.partitions)
        if missing := set(numbers) - set(metadata.partitions):
            raise InputError(f"{self}: there is no partition {min(missing)}")
        self.id, self.width = metadata.id or self.id, len(metadata.partitions)
        return numbers

    def _refresh(self, client: Client) -> None:
        self._offsets = _offsets(self._describe(client), client)

    def _keep_fresh(self, stop: threading.Event) -> None:
        try:
            with closing(connect(self.settings)) as client:
                self._monitor_task = refresh = partial(_attempt, client, self._refresh)
                while not stop.wait(_MONITOR_SECONDS):
                    self.health.retry(refresh, self.settings.timeout or math.inf, stop)
        except Exception as error:
            if not stop.is_set():
                self._monitor_error = error


def _attempt(client: Client, request: Callable[[Client], _Result]) -> _Result:
    try:
        with client.errors():
            return request(client)
    except TransientError:
        client.close()  # a new connection may find another broker, or tell why there is none
        raise


def _offsets(numbers: list[int], client: Client) -> _Offsets:
    firsts, ends = (client.offsets(numbers, latest=latest) for latest in (False, True))
    if any(min(firsts.get(number, -1), ends.get(number, -1)) < 0 for number in numbers):
        raise TransientError(f"{client.settings}: the broker does not know the offsets yet")
    return _Offsets(firsts, dict(sorted(ends.items())))


def check_offset(where: str, offset: int, first: int, end: int) -> None:
    """Raise unless reading can go on from `offset`, in a partition with this first and end."""
    if offset < first:
        raise CheckpointError(
            f"{where}: offsets {offset:,} to {first - 1:,} expired before they were read, so "
            f"{first - offset:,} records are lost; start again with an empty sketch"
        )
    if offset > end:
        raise CheckpointError(
            f"{where}: it ends at offset {end:,}, but was read up to {offset:,}; the topic was "
            "recreated or cut short"
        )
