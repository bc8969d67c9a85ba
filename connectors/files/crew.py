"""The threads that read and parse the files of a run, however many files it has open."""

import queue
import threading
from collections.abc import Callable, Hashable
from typing import ClassVar

from streamsketch.core import Pool, start_thread


class Crew:
    """Readers and a pool of parsers, which last from the first `join` to the last `leave`."""

    _crews: ClassVar[dict[Hashable, "Crew"]] = {}
    _lock = threading.RLock()

    def __init__(self, key: Hashable, size: int) -> None:
        self.parsers = Pool(size, thread_name_prefix="streamsketch-parse")
        self._key, self._members = key, 0
        self._readers: list[threading.Thread] = []
        self._tasks: queue.SimpleQueue[tuple[Callable[[], None], bool] | None] = queue.SimpleQueue()
        self._turn = threading.Lock()

    @classmethod
    def join(cls, key: Hashable, size: int) -> "Crew":
        """Become a member of the crew with a key, which has up to `size` threads of each kind."""
        with cls._lock:
            crew = cls._crews.get((key, size)) or cls((key, size), size)
            crew.admit(size)
            cls._crews[key, size] = crew
            return crew

    def admit(self, size: int) -> None:
        """Count a new member, and start a reader for it unless there are `size` already."""
        if len(self._readers) < min(size, self._members + 1):
            # A daemon, because it may be blocked on a pipe when the program ends.
            self._readers.append(start_thread(self._work))
        self._members += 1

    @property
    def is_whole(self) -> bool:
        """Whether no reader has died, and so lost a task."""
        return all(reader.is_alive() for reader in self._readers)

    def read(self, task: Callable[[], None], *, in_turn: bool = False) -> None:
        """Queue a task for a reader. With `in_turn`, no later one starts until it is done."""
        self._tasks.put((task, in_turn))

    def leave(self) -> None:
        """Give up a place in the crew."""
        with self._lock:
            self._members -= 1
            if self._members:
                return
            del self._crews[self._key]
        for _ in self._readers:
            self._tasks.put(None)
        for reader in self._readers:
            reader.join(0.1)
        self.parsers.shutdown(cancel_futures=True)

    def _work(self) -> None:
        while True:
            with self._turn:
                if (queued := self._tasks.get()) is None:
                    return
                task, in_turn = queued
                if in_turn:
                    task()
            if not in_turn:
                task()
