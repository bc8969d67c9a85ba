"""The workers' side of a shuffle: reading a part of the source a step at a time.

A compressed file cannot be entered in the middle, so a part stays open on its worker from one step
to the next. A step can therefore be taken only once. If Dask runs its task again, that raises
`LostError`, and the driver starts over.
"""

import queue
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from ...core.events.batch import Batch
from ...graphs.connectivity.sketch import Connectivity
from ...graphs.sharding.parcels import Parcel
from ...graphs.sharding.shard import ConnectivityShard
from ..run.pipeline import Pipeline
from .crew import LostError
from .reading import Report, feed

_WAIT_SECONDS = 0.1
# Reading ahead keeps a worker busy while it waits for the driver, or for another worker.
_BATCHES_AHEAD = 8
#: A part that nobody has asked for in this long has lost its driver, and is closed.
_ABANDONED_SECONDS = 3600


class Progress(NamedTuple):
    """What the driver hears of a step."""

    #: The size of each shard's parcel, in bytes.
    sizes: list[int]
    #: The part's report, if this was its last step.
    report: Report | None


class _Tap(Connectivity):
    """Has a pipeline read as it would for a `Connectivity`, but passes each batch on."""

    def __init__(self, receive: Callable[[Batch], None], earlier: int) -> None:
        super().__init__()
        self._receive, self._events = receive, earlier

    def _apply(self, batch: Batch) -> None:
        self._receive(batch)


class _Feeder:
    """Runs a pipeline on a thread, which waits whenever it is a few batches ahead of the steps."""

    def __init__(
        self, shuffle: str, pieces: list[Any], options: dict[str, Any], earlier: int
    ) -> None:
        self.shuffle, self.token = shuffle, secrets.token_hex(16)
        self._items: queue.Queue[Batch | Report | BaseException] = queue.Queue(_BATCHES_AHEAD)
        self._pipelines: list[Pipeline] = []
        self._steps, self._is_closed = 0, False
        arguments = pieces, _Tap(self._put, earlier), options
        self._thread = threading.Thread(target=self._run, args=arguments, daemon=True)
        _OPEN[self.token] = self
        self._thread.start()

    def step(self, number: int, model: ConnectivityShard, size: int) -> list[Parcel | Progress]:
        if number != self._steps:
            raise LostError
        self._steps += 1
        router, report = model.router(), None
        while report is None and router.nbytes < size:
            if isinstance(item := self._get(), BaseException):
                raise item
            if isinstance(item, Report):
                report = item
                self.close()
            else:
                router.add(item)
        parcels = router.parcels()
        return [*parcels, Progress([p.nbytes if len(p) else 0 for p in parcels], report)]

    def close(self) -> None:
        self._is_closed = True
        _OPEN.pop(self.token, None)
        for pipeline in self._pipelines:
            pipeline.stop()
        if threading.current_thread() is not self._thread:
            self._thread.join(10 * _WAIT_SECONDS)

    def _run(self, pieces: list[Any], tap: _Tap, options: dict[str, Any]) -> None:
        with suppress(LostError):
            try:
                self._put(feed(pieces, [tap], options, self._pipelines.append))
            except BaseException as error:  # the next step raises it
                self._put(error)

    def _put(self, item: Batch | Report | BaseException) -> None:
        deadline = time.monotonic() + _ABANDONED_SECONDS
        while not self._is_closed and time.monotonic() < deadline:
            with suppress(queue.Full):
                return self._items.put(item, timeout=_WAIT_SECONDS)
        self.close()
        raise LostError

    def _get(self) -> Batch | Report | BaseException:
        while not self._is_closed:
            with suppress(queue.Empty):
                return self._items.get(timeout=_WAIT_SECONDS)
        raise LostError


_OPEN: dict[str, _Feeder] = {}


def open_part(shuffle: str, pieces: list[Any], options: dict[str, Any], earlier: int) -> str:
    """Begin to read for a sketch that has had `earlier` events. Return a token for `read_step`."""
    return _Feeder(shuffle, pieces, options, earlier).token


def read_step(token: str, number: int, model: ConnectivityShard, size: int) -> list[Any]:
    """Read about `size` bytes of half-edges. Return each shard's parcel, and then a `Progress`."""
    if (feeder := _OPEN.get(token)) is None:
        raise LostError
    return feeder.step(number, model, size)


def close_parts(shuffle: str) -> None:
    """Close whatever a shuffle has left open in this process."""
    for feeder in list(_OPEN.values()):
        if feeder.shuffle == shuffle:
            feeder.close()
