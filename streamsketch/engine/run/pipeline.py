"""A pipeline: one read of some sources, its checkpoints, and queries while it runs."""

import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from fractions import Fraction
from typing import Any

from ...core import access
from ...core.errors import InputError, StreamSketchError
from ...core.sketch import Sketch, holding
from ...core.storage.files import PathLike
from .. import defaults
from ..modes.choice import has_table, with_mode
from ..order.cursor import Arrival
from ..order.disorder.latecomers import Latecomers
from ..order.disorder.outliers import Outliers
from ..order.luggage import Luggage
from ..order.timing import Timing
from ..sources.clock import Clock
from ..sources.discovery import open_for
from ..sources.interface import Reading, Source
from .budget import Budget
from .checkpoint import Checkpoints
from .partitions import Partitions
from .recipe import Recipe
from .rejects import Rejects
from .reporter import Reporter
from .schedule import Present, Step, schedule_for
from .shaping import Shaper
from .stages import Stages
from .status import Status
from .targets import Targets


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
        order: "time" merges partitions and files by time, and "source" reads them in turn. If not
            given, a run that reads times merges them wherever its steps can be seen: with a feed,
            a timeline, a reporter, `follow`, or the table of a mode. Ties go by source, then by
            partition, then by position.
        lateness: Put records in order that are up to this far behind the latest time in their
            partition, such as "5m". Those that come later still are counted in `Status.late`.
        max_ahead: Take for a bad record one whose time jumps further than this ahead of those
            before and after it, such as "1d". A gap that the log goes on from is not a jump.
        clock: With "wall", a follower's time moves on with the system's clock while the source is
            quiet, so that its window empties. With "event", only records move it.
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
        order: str | None = None,
        lateness: Any = None,
        max_ahead: Any = None,
        clock: str = "event",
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
        self._reporters, self._prunes = list(reporters), prune
        self._timing = timing = Timing(
            Clock(time_unit),
            until=until,
            window=window,
            every=every,
            order=order,
            lateness=lateness,
            max_ahead=max_ahead,
            clock_name=clock,
            follow=follow,
            has_table=has_table(mode),
            has_reporter=any(getattr(each, "needs_order", True) for each in self._reporters),
        )
        self._present = Present()
        self._targets = Targets(sketches, by, transform)
        self._schedule = schedule_for(self._present, timing)
        self._rejects = Rejects(on_error, rejects)
        reading = self._targets.reading(
            is_timed=timing.needs_times, follow=follow, resumable=checkpoint is not None
        )
        reading = with_mode(reading, mode, id)
        self._shaper = Shaper(self._present, timing, reading)
        self._sources, _ = open_for(Pipeline, source, options)
        self._partitions = Partitions(self._sources, reading, timing)
        self._cursors = self._partitions.cursors.values()
        self._latecomers = Latecomers(timing, self._cursors, mode)
        self._outliers = Outliers(timing, self._cursors)
        self._stages = Stages(
            self._partitions.cursors,
            self._rejects,
            self._latecomers,
            self._outliers,
            self._schedule,
            self._shaper,
            self._targets,
            self._reporters,
            self._present,
            timing.clock,
        )
        interval = float(Clock(None).duration(checkpoint_interval, "checkpoint_interval"))
        self._checkpoints = None if checkpoint is None else Checkpoints(checkpoint, interval)
        self._budget = None if max_memory is None else Budget(max_memory, self._stages.nbytes)
        #: What a checkpoint must agree with, besides the sources and the sketches.
        times = {"until": _spell(timing.until), "window": _spell(timing.window)}
        chosen = {"by": by, "time_unit": time_unit} | times
        if has_table(mode):
            chosen |= {"mode": mode, "id": ",".join(reading.id) or None}
        self._recipe = Recipe(chosen | {"prune": prune or None}, transform)
        # A query waits at the turnstile, which the run must pass too, so it cannot be starved.
        self._lock, self._turnstile = threading.RLock(), threading.RLock()
        self._has_started = self._is_stopping = False

    def __iter__(self) -> Generator[Status, None, None]:
        """Run the loop: read, shape, apply, report, checkpoint."""
        schedule = self._schedule
        with self._running():
            while not self._is_stopping or self._has_records_to_release():
                if self._budget is not None:
                    self._keep_within(self._budget)

                # Read. This may wait for a disk or a broker, so queries go on meanwhile.
                if (arrivals := self._read()) is None and not self._shaper.is_unsettled:
                    self._shaper.finish()
                    self._outliers.finish()
                    break

                # Shape and apply. A query sees all of a step or none of it.
                with self._holding():
                    for arrival in arrivals or ():
                        self._receive(arrival)
                    step = Step(is_pause=True) if arrivals is None else schedule.take()
                    self._latecomers.check(step.events, self._present.now, schedule.answered)
                    has_changed = step.is_pause and self._shaper.is_unsettled
                    for shaped in self._shaper.shape(step, in_order=self._targets.need_order):
                        self._targets.apply(*shaped)
                        has_changed = True
                    if has_changed:
                        schedule.owe_report()

                # Report.
                if has_changed or len(step.events) or step.time is not None:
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
            self._latecomers.finish()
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
            stack.callback(self._partitions.close)
            stack.callback(self._shaper.close)
            self._heed_feeds()
            self._schedule.start()
            self._list_partitions()
            if self._prunes:
                stack.enter_context(access.pruning(self._targets.sketches))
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

    def _heed_feeds(self) -> None:
        """Find what the sketches' feeds need. They may have been opened since `__init__`."""
        timing, reading = self._timing, self._partitions.reading
        optional = self._targets.optional(reading.roles)
        self._partitions.reading = replace(reading, optional=optional)
        timing.has_feed, timing.shows_times = self._targets.need_order, "time" in optional
        access.show_times_with(self._targets.sketches, timing.clock.show_all)

    @contextmanager
    def _holding(self) -> Iterator[None]:
        with self._turnstile, self._lock, holding(*self._targets.sketches):
            yield

    def _read(self) -> list[Arrival] | None:
        """Fill the cursors whose turn it is, or return None at the end."""
        arrivals: list[Arrival] = []
        try:
            if self._partitions.is_stale:
                self._list_partitions()
            if (cursors := self._schedule.to_read(self._cursors)) is None:
                return None
            arrivals.extend(cursor.fill() for cursor in cursors if not self._is_stopping)
        except MemoryError:
            raise  # it may have struck in the middle of a cursor's move, so nothing is saved
        except StreamSketchError:
            # The sketches still agree with the positions, so what has been read need not be lost.
            if self._checkpoints is not None and self._present.events:
                with self._holding():
                    for arrival in arrivals:
                        self._receive(arrival)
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

    def _has_records_to_release(self) -> bool:
        """Let go the records that wait, if a follower stops and no checkpoint will keep them."""
        timing, cursors = self._timing, self._cursors
        if not (timing.follows and timing.lateness) or self._checkpoints is not None:
            return False
        with self._holding():
            for cursor in cursors:
                cursor.abandon()
        return any(map(len, cursors))

    def _receive(self, arrival: Arrival) -> None:
        """Deal with what a read brings besides events: bad records, jumps and declared vertices."""
        self._rejects.add(arrival.batch.rejected)
        if arrival.jump is not None:
            self._outliers.add(arrival.cursor, arrival.jump)
        self._latecomers.is_muted = self._outliers.has_warned
        for shaped in self._shaper.preview(arrival):
            self._targets.apply(*shaped)

    def _list_partitions(self) -> None:
        keys = self._partitions.look()
        with self._holding():
            self._partitions.add(keys)

    def _save(self, checkpoints: Checkpoints, *, is_last: bool = False) -> None:
        with self._holding():
            # A crash must not lose the changes that a feed still holds. After the last checkpoint
            # the caller is about to take them, and a later run must not give them again.
            state = self._stages.state(luggage := Luggage()) | {"recipe": self._recipe.state}
            state["has_unread"] = self._targets.need_order and not is_last
            is_new = checkpoints.save(state, self._targets.sketches, self._shaper.table, luggage)
        if is_new:
            self._partitions.commit()

    def _resume(self, checkpoints: Checkpoints) -> dict[str, Any] | None:
        """Go on from the newest checkpoint if there is one, and return its state."""
        self._recipe.begin(self._sources, self._targets.sketches)
        if self._budget is not None:
            self._budget.check_loading(checkpoints.newest_bytes())
        if (found := checkpoints.open()) is None:
            return None
        self._recipe.match(found.state["recipe"], found.sketches, checkpoints.folder)
        with self._holding():
            saved = found.state["partitions"]
            self._partitions.add_rotated([(part["source"], part["name"]) for part in saved])
            for arrival in self._stages.restore(found, checkpoints.folder):
                self._receive(arrival)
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
    reading = pipeline._partitions.reading
    return pipeline._sources, pipeline._targets.sketches, reading, pipeline._rejects


def _spell(time: Fraction | None) -> str | None:
    return None if time is None else str(time)
