"""Running kernels in parallel. They release the GIL, so plain threads are enough."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from itertools import pairwise
from typing import Any, Generic, TypeVar

from . import memory
from .errors import ResourceError

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")

# Waking a thread costs about as much as this many events.
_SMALLEST_SHARE = 16_384
_THREAD_ROOM = 32 * memory.MB


def available_cores() -> int:
    """Count the cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def shares(size: int, threads: int, smallest: int = _SMALLEST_SHARE) -> list[slice]:
    """Split `range(size)` into at most `threads` slices, each large enough to justify a thread."""
    count = min(threads, size // smallest)
    if count <= 1:
        return [slice(0, size)]
    return [slice(*ends) for ends in pairwise(size * i // count for i in range(count + 1))]


def row_shares(rows: int, events: int, threads: int) -> list[range]:
    """Divide a table's rows among threads, for a sketch whose every row sees every event."""
    count = min(rows, len(shares(events, threads)))
    return [range(first, rows, count) for first in range(count)]


def in_parallel(
    work: Callable[[_Task], _Result], tasks: Sequence[_Task], *, is_pinned: bool = False
) -> list[_Result]:
    """Run each task on a thread. All have stopped by the time this returns or raises.

    The caller does any task that no other thread has begun, so a lack of threads only slows it.
    With `is_pinned`, the task in each place goes to the same thread at every call. malloc keeps a
    heap for each thread, so that suits tasks that replace the arrays of the call before.
    """
    if len(tasks) == 1:
        return [work(tasks[0])]
    jobs = [_Job(partial(work, task)) for task in tasks]
    try:
        for place, job in enumerate(jobs[1:]):
            _pool(os.getpid(), place if is_pinned else None).submit(job.finish)
    except MemoryError:
        _pool.cache_clear()  # or its queue would grow with jobs that no thread takes
    finally:
        for job in jobs:
            job.finish()
    return [job.result() for job in jobs]


class _Job(Generic[_Result]):
    """A call that is made once, by whichever thread comes to it first."""

    _value: _Result

    def __init__(self, call: Callable[[], _Result]) -> None:
        self._call: Callable[[], _Result] | None = call
        self._error: BaseException | None = None
        self._lock = threading.Lock()

    def finish(self) -> None:
        with self._lock:
            call, self._call = self._call, None
            try:
                if call is not None:
                    self._value = call()
            except BaseException as error:  # `result` raises it, once all have stopped
                self._error = error

    def result(self) -> _Result:
        if self._error is not None:
            raise self._error
        return self._value


class Pool(ThreadPoolExecutor):
    """An executor whose `submit` raises `ResourceError` if there is no room for the work."""

    def submit(
        self, call: Callable[..., _Result], /, *arguments: Any, **named: Any
    ) -> Future[_Result]:
        """Queue a call, and start a thread for it if none is idle."""
        with _starting_a_thread():
            return super().submit(call, *arguments, **named)


def start_thread(target: Callable[..., object], *arguments: object) -> threading.Thread:
    """Start a daemon thread, or raise `ResourceError`."""
    thread = threading.Thread(target=target, args=arguments, daemon=True)
    with _starting_a_thread():
        thread.start()
    return thread


@contextmanager
def _starting_a_thread() -> Iterator[None]:
    # Python waits for ever for a thread that gets a stack, but then no memory for its first frame.
    memory.require_room(_THREAD_ROOM, "for another thread's work")
    try:
        yield
    except RuntimeError as error:
        if "can't start new thread" not in str(error):
            raise
        raise ResourceError(memory.NO_THREAD) from None


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C until a change of several steps is whole. Only the main thread gets it."""
    if threading.current_thread() is not threading.main_thread() or not callable(
        handler := signal.getsignal(signal.SIGINT)
    ):
        yield
        return
    received: list[int] = []
    signal.signal(signal.SIGINT, lambda number, _frame: received.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if received:
            handler(signal.SIGINT, None)


@cache
def _pool(_process: int, place: int | None) -> Pool:
    # One pool per process id, because a forked child inherits a pool but not its threads.
    size = max(available_cores(), 8) if place is None else 1
    return Pool(size, thread_name_prefix="streamsketch")
