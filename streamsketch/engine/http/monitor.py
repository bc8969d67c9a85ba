"""What the routes know of a run: its sketches, its state, and its figures through time."""

import asyncio
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from typing import Any, Literal, TypeVar

from ...core.errors import RecoveryError
from ...core.sketch import Sketch
from ...graphs.connectivity.sketch import Connectivity, ask_components
from ..run.pipeline import Pipeline
from ..run.status import Status
from .history import History
from .lanes import Lane, UnavailableError

_Sketch = TypeVar("_Sketch", bound=Sketch)

Phase = Literal["starting", "running", "finished", "failed", "stopping"]

_SAMPLE_SECONDS = 0.5
_SAMPLES = 1800
#: The rate is a mean over this many samples, since a topic's records come in bursts.
_RATE_SAMPLES = 4
_IDLE_SECONDS = 10.0
#: A start or a backlog that takes longer than this is explained in a note.
_PATIENCE_SECONDS = 3.0
#: How long health waits for the present batch before it settles for the last status.
_STATUS_SECONDS = 0.25


@dataclass(frozen=True, kw_only=True)
class Extras:
    """What a server has besides a pipeline and its sketches.

    Attributes:
        history: The graph's changes. It must be one of the pipeline's reporters.
        reference: The points that `/drift` compares the live ones with.
        by: What the keys of an edge log are: "vertex" or "edge".
        speed: How much of the log's time a replay covers each second, as the user spelled it.
        lag_unit: What the sources count their lag in, if they agree.
    """

    history: History | None = None
    reference: Sketch | None = None
    by: str | None = None
    speed: str | None = None
    lag_unit: str | None = None


class Monitor:
    """Stands between the routes and the run. Whoever drives the run sets `phase` and `cause`."""

    def __init__(self, pipeline: Pipeline, sketches: Mapping[str, Sketch], extras: Extras) -> None:
        self.pipeline, self.sketches, self.extras = pipeline, sketches, extras
        self.phase: Phase = "running"
        #: What a start is busy with, or why the run failed.
        self.cause: str | None = None
        #: The status at the latest query or sample.
        self.status = pipeline.status
        self.started_at = time.time()
        self.samples: deque[dict[str, Any]] = deque(maxlen=_SAMPLES)
        self.quick = Lane(self._paused, shares=True)
        self.slow = Lane(self._paused, rests=True)
        #: For work on a copy of a sketch, which does not hold the run at all.
        self.aside = Lane(nullcontext)
        self._closed = threading.Event()
        self._record_at = self._moved_at = time.monotonic()
        self._has_caught_up = False
        self._counts: deque[tuple[float, int]] = deque(maxlen=_RATE_SAMPLES + 1)
        self._explained: set[str | None] = set()

    def find(self, kind: type[_Sketch]) -> _Sketch | None:
        """Return the served sketch of a class."""
        return next((s for s in self.sketches.values() if isinstance(s, kind)), None)

    @property
    def quiet_seconds(self) -> float:
        """The time since the last record was read, or since the start if none has been."""
        return time.monotonic() - self._record_at

    @property
    def health(self) -> str:
        """The word "ok" if the answers are current, and otherwise why they are not."""
        if self.phase in ("starting", "running") and self.status.stall is not None:
            return "stalled"
        return "ok" if self.phase in ("running", "finished") else self.phase

    @property
    def state(self) -> str:
        """What the run is doing. This is `health`, with "ok" told apart."""
        if (health := self.health) != "ok":
            return health
        if self.phase == "finished":
            return "finished"
        if time.monotonic() > self._moved_at + _IDLE_SECONDS:
            return "idle"
        if self.extras.speed is not None:
            return "replaying"
        return "following" if self._has_caught_up else "catching_up"

    async def refresh(self, query: Callable[[Status], None] = lambda _: None) -> Status:
        """Ask a quick query and return the status, or if the run is busy, return the last one."""
        with suppress(TimeoutError, UnavailableError):
            await asyncio.wait_for(self.quick.ask(query), _STATUS_SECONDS)
        return self.status

    async def started(self) -> None:
        """Wait until any checkpoint is restored, or until a source stalls before that."""
        while self.health == "starting":
            await asyncio.sleep(0.05)

    async def restored(self) -> None:
        """Wait likewise, and raise `UnavailableError` unless the sketches can then be asked."""
        await self.started()
        if self.phase == "starting":
            raise UnavailableError(f"the server has yet to start: {self.status.stall}")

    def start(self) -> None:
        """Begin to take samples."""
        threading.Thread(target=self._sample, name="streamsketch-samples", daemon=True).start()

    def close(self) -> None:
        """Stop the threads, and refuse the queries that wait for them."""
        self._closed.set()
        for lane in (self.quick, self.slow, self.aside):
            lane.close()

    @contextmanager
    def _paused(self) -> Iterator[Status]:
        with self.pipeline.paused() as status:
            if (status.events, status.skipped) != (self.status.events, self.status.skipped):
                self._record_at = self._moved_at = time.monotonic()
            elif self.extras.speed is not None and status.time != self.status.time:
                self._moved_at = time.monotonic()  # a replay is passing through a quiet spell
            if self.phase != "starting" and (status.events or status.progress is not None):
                self._has_caught_up |= not status.lag or (status.progress or 0) > 0.999
            self.status = status
            yield status

    def _sample(self) -> None:
        phase, since = self.phase, time.monotonic()
        while phase != "finished" and not self._closed.wait(_SAMPLE_SECONDS):
            if phase != self.phase:
                phase, since = self.phase, time.monotonic()
            if time.monotonic() > since + _PATIENCE_SECONDS or phase == "finished":
                self._explain_delay()
            with suppress(UnavailableError):
                if phase == "starting":
                    self.quick.submit(lambda _: None)  # to hear of a stall
                else:
                    lane = self.slow if self.extras.history is None else self.quick
                    self.samples.append(lane.submit(self._figures).result())

    def _figures(self, status: Status) -> dict[str, Any]:
        self._counts.append((now := time.monotonic(), status.events))
        then, before = self._counts[0]
        rate = round((status.events - before) / (now - then), 1) if now > then else None
        figures = {"at": time.time(), "events": status.events, "time": status.time}
        figures |= {"rate": 0 if self.phase == "finished" else rate, "lag": status.lag}
        graph = self.find(Connectivity)
        # Without a feed, counting the components of a backlog would mean decoding it over and over.
        if graph is not None and (self.extras.history is not None or self.state != "catching_up"):
            with suppress(RecoveryError):
                figures |= ask_components(graph).summary
        return figures

    def _explain_delay(self) -> None:
        note = logging.getLogger("streamsketch").info
        state, status = self.state, self.status
        if state == "starting" and self.cause not in self._explained:
            self._explained.add(self.cause)
            note("still starting: %s", self.cause)
        elif state == "catching_up" and self.extras.history and state not in self._explained:
            self._explained.add(state)
            note(
                "catching up, and answers are as of the %s events read so far. Recording every "
                "merge and split makes this slower; `history=0` does without",
                f"{status.events:,}",
            )
        elif state in ("following", "finished") and "catching_up" in self._explained:
            self._explained.remove("catching_up")
            note("caught up after %s events", f"{status.events:,}")
