"""A pipeline: one read of some sources, its checkpoints, and queries while it runs."""

import math
import threading
import time
from collections.abc import Callable, Collection, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ...core import access
from ...core.errors import InputError, StreamSketchError
from ...core.events.batch import Batch
from ...core.sketch import Sketch, holding
from ...core.storage.files import PathLike
from .. import defaults
from ..modes.choice import has_table, with_mode
from ..sources.clock import Clock
from ..sources.discovery import open_for
from ..sources.interface import Reading, Source
from .budget import Budget
from .checkpoint import Checkpoints
from .cursor import Cursor, Reader
from .recipe import Recipe
from .rejects import Rejects
from .reporter import Reporter
from .schedule import Present, Step, schedule_for
from .shaping import Shaper
from .stages import Stages
from .status import Status
from .targets import Targets

_RELIST_SECONDS = 2.0


class Pipeline:
    """One read of some sources that feeds some sketches.

    Every event is applied exactly once, also across a crash if there is a `checkpoint`. `run`
    reads to the end. Iterating does the same, and yields a `Status` at each step of `every` and at
    the end. The sketches can be queried in the loop's body, or from any other thread.

    Args:
        source: Anything that `open_source` takes, or a list of such.
        sketches: A sketch or a list of them.
        by: Feeds an edge log to key sketches: "vertex" counts degrees, and "edge" counts pairs.
        mode: How records become counts. "count" adds them up. Under "set", an edge or a key is
            there or not, so repeats change nothing. Under "upsert", a record replaces the row with
            the same `id`. Those two keep an exact table, which grows with the live rows. If not
            given, it counts, and refuses a change log that shows that counting would be wrong.
        id: The column that identifies a row under "upsert", or several, as a list or with commas.
            On a topic, it is the message key if not given.
        transform: Maps each batch of points before the sketches get it, as a `Projection` does.
        until: Leave out events after this time: a number in the log's unit, or a date.
        window: Keep only the events with `now - window < time <= now`, such as "7d". `now` is
            `until`, or else the latest time seen.
        every: The step of a timeline: a number of events, or a duration such as "1h".
        time_unit: The unit of numeric times: "s", "ms", "us" or "ns". Seconds if not given.
        follow: Wait for more events until `stop` is called. Without `every`, iterating then
            yields whenever it has caught up with new events, at most once a second.
        on_error: "fail" to raise at a bad record, or "skip" to count it and go on.
        rejects: A file for the skipped records, as JSON Lines.
        checkpoint: A folder to save progress in. If it has a checkpoint, that replaces the
            sketches' content, and reading goes on from there.
        checkpoint_interval: The time between checkpoints: seconds, or such as "5m".
        max_memory: A limit on the process's resident memory: bytes, or such as "2GB". The run
            saves its checkpoint and raises `ResourceError` while there is still room for that.
        prune: Make graph sketches forget each vertex that has no edges. Memory then follows the
            live graph, even if new labels keep coming.
        reporters: Each is a `Reporter`, which is called after every batch.
        **options: Those of `open_source`, such as `columns` and `where`, for each source that is
            not open yet.

    Raises:
        InputError: An option is not valid, or later, a record cannot be read.
        SourceError: While running, a broker cannot be reached.
        CheckpointError: The checkpoint is of another run, or the source has changed since.
        ResourceError: The run has come near `max_memory`, or the system has refused it memory or
            a thread.

    Examples:
        >>> from streamsketch import Connectivity
        >>> g, log = Connectivity(), [("+", "a", "b"), ("+", "b", "c"), ("-", "a", "b")]
        >>> [g.components().count for status in Pipeline(log, g, every=1)]
        [1, 1, 2]
    """

    def __init__(
        self,
        source: Any,
        sketches: Sketch | Sequence[Sketch],
        *,
        by: str | None = None,
        mode: str | None = None,
        id: str | int | Sequence[str | int] | None = None,
        transform: Callable[[Any], Any] | None = None,
        until: Any = None,
        window: Any = None,
        every: Any = None,
        time_unit: str | None = None,
        follow: bool = False,
        on_error: str = defaults.ON_ERROR,
        rejects: PathLike | None = None,
        checkpoint: PathLike | None = None,
        checkpoint_interval: Any = defaults.CHECKPOINT_SECONDS,
        max_memory: int | str | None = None,
        prune: bool = False,
        reporters: Sequence[Reporter] = (),
        **options: Any,
    ) -> None:
        if follow and until is not None:
            raise InputError("`follow` never ends, so it cannot answer `until` a time")
        self._clock = clock = Clock(time_unit)
        end = None if until is None else clock.instant(until, "until")
        width = None if window is None else clock.duration(window, "window")
        self._present = Present()
        self._targets = Targets(sketches, by, transform)
        self._schedule = schedule_for(every, self._present, end, clock, follows=follow)
        self._rejects = Rejects(on_error, rejects)
        self._reporters, self._prunes = list(reporters), prune
        is_timed = until is not None or window is not None or self._schedule.is_by_time
        reading = self._targets.reading(
            is_timed=is_timed, follow=follow, resumable=checkpoint is not None
        )
        self._reading = with_mode(reading, mode, id)
        self._shaper = Shaper(self._present, end, width, self._reading)
        self._sources, _ = open_for(Pipeline, source, options)
        self._cursors: dict[tuple[int, str], Cursor] = {}
        self._stages = Stages(
            self._cursors,
            self._rejects,
            self._schedule,
            self._shaper,
            self._targets,
            self._reporters,
            self._present,
            clock,
        )
        self._listed_at = -math.inf
        interval = float(Clock(None).duration(checkpoint_interval, "checkpoint_interval"))
        self._checkpoints = None if checkpoint is None else Checkpoints(checkpoint, interval)
        self._budget = None if max_memory is None else Budget(max_memory, self._stages.nbytes)
        #: What a checkpoint must agree with, besides the sources and the sketches.
        chosen = {"by": by, "until": _spell(end), "window": _spell(width), "time_unit": time_unit}
        if has_table(mode):
            chosen |= {"mode": mode, "id": ",".join(self._reading.id) or None}
        self._recipe = Recipe(chosen | {"prune": prune or None}, transform)
        # A query waits at the turnstile, which the run must pass too, so it cannot be starved.
        self._lock, self._turnstile = threading.RLock(), threading.RLock()
        self._has_started = self._is_stopping = False

    def __iter__(self) -> Generator[Status, None, None]:
        """Run the loop: read, shape, apply, report, checkpoint."""
        schedule = self._schedule
        with self._running():
            while not self._is_stopping:
                if self._budget is not None:
                    self._keep_within(self._budget)

                # Read. This may wait for a disk or a broker, so queries go on meanwhile.
                if (arrivals := self._read()) is None and not self._shaper.is_unsettled:
                    self._shaper.finish()
                    break

                # Shape and apply. A query sees all of a step or none of it.
                with self._holding():
                    for cursor, batch in arrivals or ():
                        self._receive(cursor, batch)
                    step = Step(is_pause=True) if arrivals is None else schedule.take()
                    if is_settling := step.is_pause and self._shaper.is_unsettled:
                        schedule.owe_report()
                    for shaped in self._shaper.shape(step, in_order=self._targets.need_order):
                        self._targets.apply(*shaped)

                # Report.
                if len(step.events) or step.time is not None or is_settling:
                    for reporter in self._reporters:
                        reporter.report()
                if arrivals is not None and schedule.is_report_due() and schedule.claim_report():
                    yield self.status

                # Checkpoint.
                if self._checkpoints is not None and self._checkpoints.is_due:
                    self._save(self._checkpoints)
                if step.wait:
                    time.sleep(step.wait)

            if self._checkpoints is not None:
                self._save(self._checkpoints, is_last=True)
            if schedule.claim_report():
                yield self.status

    @property
    def status(self) -> Status:
        """The point in the stream that the sketches reflect."""
        with self._turnstile, self._lock:
            return replace(
                self._stages.status(),
                checkpointed_at=None if self._checkpoints is None else self._checkpoints.saved_at,
                stall=next(filter(None, (source.stall for source in self._sources)), None),
                retries=sum(source.retries for source in self._sources),
            )

    @contextmanager
    def paused(self) -> Iterator[Status]:
        """Hold the run between batches, so that several queries and a `Status` all agree."""
        with self._holding():
            yield self.status

    def run(self) -> Status:
        """Read to the end, or until `stop` is called."""
        for _ in self:
            pass
        return self.status

    def stop(self) -> None:
        """Ask the run to end after its current batch. Any thread or signal handler may call it."""
        self._is_stopping = True

    @contextmanager
    def _running(self) -> Iterator[None]:
        """Open the sources and restore any checkpoint, and close everything afterwards."""
        if self._has_started:
            raise InputError("a pipeline runs once; make another to read the source again")
        self._has_started = True
        with ExitStack() as stack:
            for source in self._sources:
                stack.enter_context(closing(source))
            stack.callback(self._close_readers)
            self._list_partitions()
            if self._prunes:
                stack.enter_context(access.pruning(self._targets.sketches))
            if self._targets.need_order:
                self._present.now = None  # a feed must see the history, and not only `until`
            state = None
            if self._checkpoints is not None:
                state = self._resume(stack.enter_context(closing(self._checkpoints)))
            if state is None:
                self._rejects.start()
                if self._sources:
                    self._shaper.begin(self._targets.sketches)
            saved = state["reporters"] if state else {}
            for reporter in self._reporters:
                reporter.start(saved.get(type(reporter).__name__))
            yield

    @contextmanager
    def _holding(self) -> Iterator[None]:
        with self._turnstile, self._lock, holding(*self._targets.sketches):
            yield

    def _read(self) -> list[tuple[Cursor, Batch | None]] | None:
        """Fill the cursors whose turn it is, or return None at the end."""
        arrivals: list[tuple[Cursor, Batch | None]] = []
        try:
            if (cursors := self._schedule.to_read(self._open_cursors())) is None:
                return None
            arrivals.extend((cursor, cursor.fill()) for cursor in cursors)
        except MemoryError:
            raise  # it may have struck in the middle of a cursor's move, so nothing is saved
        except StreamSketchError:
            # The sketches still agree with the positions, so what has been read need not be lost.
            if self._checkpoints is not None and self._present.events:
                with self._holding():
                    for cursor, batch in arrivals:
                        self._receive(cursor, batch)
                self._save(self._checkpoints)
            raise
        return arrivals

    def _keep_within(self, budget: Budget) -> None:
        with self._holding():
            if not budget.is_spent():
                return
        if self._checkpoints is not None:
            self._save(self._checkpoints)
        raise budget.error(self._present.events, is_saved=self._checkpoints is not None)

    def _receive(self, cursor: Cursor, batch: Batch | None) -> None:
        """Deal with what a batch brings besides its events: bad records and declared vertices."""
        if batch is not None:
            self._rejects.add(batch.rejected)
            for shaped in self._shaper.preview(cursor, batch):
                self._targets.apply(*shaped)

    def _open_cursors(self) -> Collection[Cursor]:
        if self._reading.follow and time.monotonic() > self._listed_at + _RELIST_SECONDS:
            self._list_partitions()
        return self._cursors.values()

    def _list_partitions(self) -> None:
        for number, source in enumerate(self._sources):
            scope = number + 1 if len(self._sources) > 1 else 0
            for name in source.partitions():
                if (number, name) not in self._cursors:
                    reader = Reader(source, name, self._reading, self._clock)
                    cursor = Cursor(
                        reader, self._cursors.values(), scope, by_time=self._schedule.is_by_time
                    )
                    with self._holding():
                        self._cursors[number, name] = cursor
        self._listed_at = time.monotonic()

    def _close_readers(self) -> None:
        self._shaper.close()
        for cursor in self._cursors.values():
            cursor.reader.close()

    def _save(self, checkpoints: Checkpoints, *, is_last: bool = False) -> None:
        with self._holding():
            # A crash must not lose the changes that a feed still holds. After the last checkpoint
            # the caller is about to take them, and a later run must not give them again.
            state = self._stages.state() | {"recipe": self._recipe.state}
            state["has_unread"] = self._targets.need_order and not is_last
            is_new = checkpoints.save(state, self._targets.sketches, self._shaper.table)
        for number, source in enumerate(self._sources if is_new else ()):
            source.commit({n: c.position for (s, n), c in self._cursors.items() if s == number})

    def _resume(self, checkpoints: Checkpoints) -> dict[str, Any] | None:
        """Go on from the newest checkpoint if there is one, and return its state."""
        self._recipe.begin(self._sources, self._targets.sketches)
        if self._budget is not None:
            self._budget.check_loading(checkpoints.newest_bytes())
        if (found := checkpoints.open()) is None:
            return None
        self._recipe.match(found.state["recipe"], found.sketches, checkpoints.folder)
        with self._holding():
            for cursor, batch in self._stages.restore(found, checkpoints.folder):
                self._receive(cursor, batch)
        return found.state


def run(source: Any, sketches: Sketch | Sequence[Sketch], **options: Any) -> Status:
    """Read a source once, and feed its events to each sketch.

    Args:
        source: Anything that `open_source` takes, or a list of such.
        sketches: A sketch or a list of them.
        **options: Those of `Pipeline` and of `open_source`. To get a row at each step of `every`,
            call `timeline` instead.

    Returns:
        The point in the stream that the sketches reflect at the end.

    Raises:
        StreamSketchError: As for `Pipeline`.

    Examples:
        >>> from streamsketch import Connectivity
        >>> g = Connectivity()
        >>> run([("+", "a", "b"), ("+", "b", "c"), ("-", "a", "b")], [g]).events
        3
        >>> g.components().sizes
        [2, 1]
    """
    return Pipeline(source, sketches, **options).run()


def parts_of(pipeline: Pipeline) -> tuple[list[Source], list[Sketch], Reading, Rejects]:
    """Return what a pipeline has checked and opened, for a cluster to run in its place."""
    if pipeline._budget is not None:
        raise InputError("`max_memory` limits one process; give a cluster's workers Dask's own")
    return pipeline._sources, pipeline._targets.sketches, pipeline._reading, pipeline._rejects


def clock_of(pipeline: Pipeline) -> Clock:
    """Return what converts the pipeline's times back to the form that the log has."""
    return pipeline._clock


def _spell(time: Fraction | None) -> str | None:
    return None if time is None else str(time)
