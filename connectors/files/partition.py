"""Turning a file's pieces into batches, ahead of the caller."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Future, wait
from typing import Any, NamedTuple

from streamsketch import Batch, Partition, Rejected, ResourceError
from streamsketch.core import available_cores, memory

from ..formats.base import Piece
from ..formats.detection import Lull, Step
from ..records.context import Context
from ..text import budget
from ..text.chunks import CHUNK_SIZE
from ..text.streams import DamagedError
from .crew import Crew

_WAIT = 0.05


class _Ready(NamedTuple):
    """What one call of `next_batch` gives, and where that leaves the partition."""

    batch: Future[Batch | None]
    position: dict[str, Any] | None = None
    progress: tuple[int, int] | None = None
    #: At the end, what to call now that every piece is parsed.
    check: Callable[[], None] | None = None


class FilePartition(Partition):
    """Reads one file. A crew's readers cut it into pieces, and its parsers make batches of them.

    A position counts `bytes`, `lines` and `records` in a text file, or `rows` in a binary one. If
    it is for a checkpoint, it also has a `checksum`, by which a rewritten file is noticed.

    At a `Lull` the crew stops, and each `next_batch` looks for more itself. So a quiet file costs
    nothing between calls, and its progress is never out of date.
    """

    def __init__(
        self, steps: Generator[Step, None, None], context: Context, *, is_pipe: bool
    ) -> None:
        self._steps, self._context, reading = steps, context, context.reading
        self._position, self._is_pipe = reading.position, is_pipe
        self._progress: tuple[int, int] | None = None if is_pipe else (0, 1)
        threads = min(context.options.threads or available_cores(), 8)
        self._most_ready = budget.pieces_ahead(reading, CHUNK_SIZE, threads + 2)
        self._ready: deque[_Ready] = deque()
        self._lull: Lull | None = None
        self._has_task, self._is_read = True, False
        self._is_closed = self._is_ended = False
        #: The first guards the state above, and the second is held while a step is taken.
        self._changed, self._stepping = threading.Condition(), threading.RLock()
        # A pipe may block its reader, so it shares none.
        self._crew = Crew.join(self if is_pipe else (os.getpid(), id(reading.shared)), threads)
        # The first file's guesses bind the others, so they must be made in order.
        self._crew.read(self._step, in_turn=True)

    @property
    def position(self) -> Any:
        return self._position

    @property
    def progress(self) -> tuple[int, int] | None:
        return self._progress

    def next_batch(self) -> Batch | None:
        if self._is_ended:
            return None
        if self._lull is not None and not self._ready:
            self._lull, self._has_task = None, True
            self._step()
        with self._changed:
            self._changed.wait_for(lambda: self._ready or self._lull, _WAIT)
            ready, lull = self._ready.popleft() if self._ready else None, self._lull
            self._read_on()
        if ready is not None:
            return self._deliver(ready)
        if lull is not None:
            self._position, self._progress = lull.position, lull.progress
        elif self._is_closed or self._crew.is_whole:
            self._progress = self._progress or (None if self._is_pipe else (0, 1))
            self._fall_behind()
        else:  # a reader hands over every error, unless there is no memory even for that
            raise ResourceError(memory.shortage(f"cannot read {self._context.name}"))
        return Batch()

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        if self._stepping.acquire(timeout=1.0):  # or else the step closes the file when it is done
            self._steps.close()
            self._stepping.release()
        with self._changed:
            parsing = [ready.batch for ready in self._ready if not ready.batch.cancel()]
            self._ready.clear()
        wait(parsing)
        self._crew.leave()

    def _deliver(self, ready: _Ready) -> Batch | None:
        try:
            batch = ready.batch.result()
            if ready.check is not None:
                ready.check()
        except DamagedError as error:
            self._is_ended = True
            return Batch(rejected=[Rejected(self._where(), str(error))])
        if batch is None:
            self._is_ended = True
            return None
        self._position, self._progress = ready.position, ready.progress
        self._fall_behind()
        return batch

    def _fall_behind(self) -> None:
        """Keep a followed file from looking caught up, which only a `Lull` can show it to be."""
        if self._context.reading.follow and self._progress is not None:
            done, total = self._progress
            self._progress = done, max(total, done + 1)

    def _where(self) -> str:
        position = self._position or {}
        if "rows" in position:
            return f"{self._context.name}, row {position['rows'] + 1}"
        return self._context.at(position.get("lines", 0))

    def _read_on(self) -> None:
        is_resting = self._has_task or self._lull or self._is_read or self._is_closed
        if not is_resting and len(self._ready) < self._most_ready:
            self._has_task = True
            self._crew.read(self._step)

    def _step(self) -> None:
        with self._stepping:
            if self._is_closed:
                return
            found = self._next_step()
            with self._changed:
                if isinstance(found, Lull):
                    self._lull = found
                else:
                    self._ready.append(found)
                self._has_task = False
                self._read_on()
                self._changed.notify()
            if self._is_closed:
                self._steps.close()

    def _next_step(self) -> _Ready | Lull:
        last: Future[Batch | None] = Future()
        check = None
        try:
            step = next(self._steps, None)
            if isinstance(step, Lull):
                return step
            if isinstance(step, Piece):
                return _Ready(self._crew.parsers.submit(step.parse), step.position, step.progress)
            check = step
            last.set_result(None)
        except BaseException as error:  # handed to the caller, after all that came before it
            last.set_exception(error)
        self._is_read = True
        return _Ready(last, check=check)
