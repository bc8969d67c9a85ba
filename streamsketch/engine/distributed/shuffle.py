"""The driver's side of a shuffle, which reads each part once and sends its events to their shards.

Each worker reads a part in steps, and each step makes a parcel for every shard. When enough parcels
wait for a shard, a task adds them to it. The driver submits these tasks as it goes, and no step
while a shard is behind, so the parcels in flight are bounded whatever the size of the source.
"""

import secrets
from collections import deque
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from operator import getitem
from typing import Any, NamedTuple

from ...core.errors import SourceError
from ...graphs.sharding.parcels import Parcel
from ...graphs.sharding.shard import ConnectivityShard
from . import feeders
from .crew import Crew, LostError, workers_of
from .plan import computed
from .reading import Report, worker_threads

#: The least that a worker's shards wait for, in bytes, which hides the cost of scheduling.
ROUND_BYTES = 1 << 25
# Adding parcels rewrites a shard, so they must grow in proportion to it for an event to take
# amortised constant time.
_ROUND_SHARE = 0.5
# A worker first hands over what other workers wait for, and then frees memory before it reads.
_HAND_OVER, _ADD = 2, 1


class Job(NamedTuple):
    """One run's read of its sources. It is kept, so that a lost shard can be built again."""

    parts: list[list[Any]]
    options: dict[str, Any]
    #: How many events the sketch had before.
    earlier: int


class Tally(NamedTuple):
    """What the driver knows of a shard's content."""

    vertices: int
    checksum: int
    nbytes: int


class Held(NamedTuple):
    """A shard on the cluster: Dask's future for it, and the worker on which its tasks run."""

    future: Any
    worker: str
    tally: Tally


def tally_of(shard: ConnectivityShard) -> Tally:
    """Describe a shard for the driver."""
    return Tally(len(shard), shard.checksum, shard.nbytes)


@dataclass
class _Inbox:
    """A shard, with the futures and the sizes of the parcels that wait for it."""

    shard: Held
    least: int
    parcels: deque[tuple[Any, int]] = field(default_factory=deque)
    nbytes: int = 0
    is_adding: bool = False

    @property
    def capacity(self) -> int:
        return max(self.least, int(_ROUND_SHARE * self.shard.tally.nbytes))

    @property
    def is_full(self) -> bool:
        return self.nbytes >= self.capacity

    @property
    def is_behind(self) -> bool:
        """Whether reading must wait. The margin keeps workers from waiting at every round."""
        return self.nbytes >= self.capacity + self.least

    def take(self) -> list[Any]:
        """Remove one round's parcels. The owner of a hub may have many rounds' worth."""
        taken, before = [], self.nbytes
        while self.parcels and before - self.nbytes < self.capacity:
            parcel, size = self.parcels.popleft()
            taken.append(parcel)
            self.nbytes -= size
        return taken


class _Lane(NamedTuple):
    """A part that is open on a worker, and the number of its next step."""

    worker: str
    part: int
    token: str
    step: int = 0


class Shuffle:
    """Adds a job's events to some shards, which are given by number and are not changed."""

    def __init__(
        self, crew: Crew, model: ConnectivityShard, shards: Mapping[int, Held], job: Job
    ) -> None:
        self._crew, self._model, self._job, self._name = crew, model, job, secrets.token_hex(8)
        least = ROUND_BYTES * min(len(crew.workers), model.shards) // model.shards
        self._inboxes = {number: _Inbox(shard, least) for number, shard in shards.items()}
        self._unread = deque(range(len(job.parts)))
        #: The workers without a part, those with one, and the parts that are between steps.
        self._free, self._reading, self._paused = deque(crew.workers), set[str](), list[_Lane]()
        #: What to do with the result of each task that is under way.
        self._tasks: dict[Future[Any], Callable[[Any], None]] = {}
        self._reports: dict[int, Report] = {}
        #: The first part that is known to have an error.
        self._failed: int | None = None

    def run(self) -> tuple[dict[int, Held], list[Report]]:
        """Return the new shards, and the parts' reports as far as the first with an error."""
        try:
            while self._dispatch():
                for fetch in self._crew.first(self._tasks):
                    self._tasks.pop(fetch)(fetch.result())
            count = len(self._job.parts) if self._failed is None else self._failed + 1
            shards = {number: inbox.shard for number, inbox in self._inboxes.items()}
            return shards, [self._reports[part] for part in range(count)]
        finally:
            self._close()

    def _dispatch(self) -> bool:
        """Submit all that can run now, and tell whether anything is under way."""
        is_read = not (self._unread or self._reading)
        for inbox in self._inboxes.values():
            if inbox.parcels and not inbox.is_adding and (inbox.is_full or is_read):
                self._add(inbox)
        if not any(inbox.is_behind for inbox in self._inboxes.values()):
            while self._paused:
                self._step(self._paused.pop())
            while self._free and self._unread:
                self._open(self._free.popleft(), self._unread.popleft())
        return bool(self._tasks)

    def _when_done(self, future: Any, then: Callable[[Any], None]) -> None:
        self._tasks[self._crew.fetch(future)] = then

    def _open(self, worker: str, part: int) -> None:
        crew, job = self._crew, self._job
        self._reading.add(worker)
        pieces = computed(crew.client, job.parts[part])
        opened = crew.submit(
            worker, feeders.open_part, self._name, pieces, job.options, job.earlier
        )
        self._when_done(opened, lambda token: self._paused.append(_Lane(worker, part, token)))

    def _step(self, lane: _Lane) -> None:
        if self._failed is not None and lane.part > self._failed:
            return
        crew, shards = self._crew, self._model.shards
        # One step on every worker fills every inbox.
        capacity = sum(inbox.capacity for inbox in self._inboxes.values()) // len(self._inboxes)
        size = max(capacity * shards // len(crew.workers), ROUND_BYTES)
        step = crew.submit(lane.worker, feeders.read_step, lane.token, lane.step, self._model, size)
        # Each parcel becomes a task's result, so that Dask moves it alone.
        places = [shards, *self._inboxes]
        steps = [step] * len(places)
        progress, *parcels = crew.map(lane.worker, getitem, steps, places, rank=_HAND_OVER)
        self._when_done(progress, partial(self._stepped, lane, parcels))

    def _stepped(self, lane: _Lane, parcels: list[Any], progress: feeders.Progress) -> None:
        if (report := progress.report) is None:
            self._paused.append(lane._replace(step=lane.step + 1))
        else:
            self._reports[lane.part] = report
            self._reading.remove(lane.worker)
            self._free.append(lane.worker)
            if report.error is not None:
                self._fail(lane.part)
        for (number, inbox), parcel in zip(self._inboxes.items(), parcels, strict=True):
            if (size := progress.sizes[number]) and self._failed is None:
                inbox.parcels.append((parcel, size))
                inbox.nbytes += size

    def _fail(self, part: int) -> None:
        """Add nothing more, but read the earlier parts on, in case one has an earlier error."""
        self._failed = part if self._failed is None else min(self._failed, part)
        self._unread.clear()
        for inbox in self._inboxes.values():
            inbox.parcels.clear()
            inbox.nbytes = 0

    def _add(self, inbox: _Inbox) -> None:
        worker, inbox.is_adding = inbox.shard.worker, True
        future = self._crew.submit(worker, _plus, inbox.shard.future, inbox.take(), rank=_ADD)
        inbox.shard = inbox.shard._replace(future=future)  # so that the old one is let go

        def added(tally: Tally) -> None:
            inbox.shard, inbox.is_adding = Held(future, worker, tally), False

        self._when_done(self._crew.submit(worker, tally_of, future, rank=_HAND_OVER), added)

    def _close(self) -> None:
        """Give up the tasks under way, and close the parts that are still open."""
        self._crew.close()
        self._tasks.clear()
        self._inboxes.clear()  # or an error's traceback would keep half-built shards on the workers
        if self._reading:
            client = self._crew.client
            with suppress(LostError, SourceError):
                alive = sorted(self._reading.intersection(workers_of(client)))
                with closing(Crew(client, alive)) as crew:
                    crew.gather([crew.submit(w, feeders.close_parts, self._name) for w in alive])


def _plus(shard: ConnectivityShard, parcels: list[Parcel]) -> ConnectivityShard:
    return shard.plus(parcels, worker_threads())
