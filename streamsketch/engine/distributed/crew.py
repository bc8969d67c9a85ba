"""Running tasks on chosen workers, and noticing when one of those is lost."""

import asyncio
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import suppress
from typing import Any

from ...core.errors import SourceError

KILLED = "a task killed every worker that ran it; is memory short?"
DISCONNECTED = "the connection to the Dask scheduler was lost"

_CHECK_SECONDS = 0.25


class LostError(Exception):
    """A worker has gone with something that the work in hand needs, so that must start over."""


def workers_of(client: Any) -> list[str]:
    """Return the addresses of the cluster's workers."""
    if client.status == "running":
        with suppress(OSError):
            return sorted(client.nthreads())
    raise SourceError(DISCONNECTED)


class Crew:
    """Runs one attempt at some work, with each task tied to a worker.

    Dask would otherwise move a task away from the open file or the shard that it needs. A task that
    is tied to a dead worker waits for ever, so every wait here also watches the workers.
    """

    def __init__(self, client: Any, workers: list[str], needed: Iterable[Any] = ()) -> None:
        """`needed` are finished futures, the loss of which ends the attempt."""
        self.client, self.workers, self._needed = client, workers, list(needed)
        self._employed: set[str] = set()
        self._fetches: set[Future[Any]] = set()
        self._checked_at = time.monotonic()

    def submit(self, worker: str, task: Callable[..., Any], *arguments: Any, rank: int = 0) -> Any:
        """Start a task, and return Dask's future. A worker runs those of higher `rank` first."""
        return self.map(worker, task, *([argument] for argument in arguments), rank=rank)[0]

    def map(self, worker: str, task: Callable[..., Any], *columns: Any, rank: int = 0) -> list[Any]:
        """Start a task for each row of some columns of arguments."""
        self._employed.add(worker)
        try:
            return list(self.client.map(task, *columns, workers=worker, priority=rank, pure=False))
        except CancelledError:
            raise LostError from None

    def fetch(self, future: Any) -> Future[Any]:
        """Start to bring a task's result to this process, for `first` to wait on."""
        fetch = asyncio.run_coroutine_threadsafe(_result(future), self.client.loop.asyncio_loop)
        self._fetches.add(fetch)
        return fetch

    def first(self, fetches: Collection[Future[Any]]) -> set[Future[Any]]:
        """Wait until some fetches are done, and return those."""
        while True:
            if done := wait(fetches, _CHECK_SECONDS, FIRST_COMPLETED).done:
                self._fetches -= done
            if time.monotonic() > self._checked_at + _CHECK_SECONDS:
                self._check()
            if done:
                return done

    def gather(self, futures: Sequence[Any]) -> list[Any]:
        """Return the tasks' results, or raise the error of the first that has one."""
        waiting = set(fetches := list(map(self.fetch, futures)))
        while waiting:
            waiting -= self.first(waiting)
        return [fetch.result() for fetch in fetches]

    def close(self) -> None:
        """Stop waiting for results, so that Dask can forget their tasks."""
        for fetch in self._fetches:
            fetch.cancel()
        self._fetches.clear()

    def _check(self) -> None:
        is_whole = self._employed.issubset(workers_of(self.client))
        if not is_whole or any(future.status != "finished" for future in self._needed):
            raise LostError
        self._checked_at = time.monotonic()


async def _result(future: Any) -> Any:
    from distributed import KilledWorker

    try:
        return await future
    except (CancelledError, KilledWorker):
        raise LostError from None
