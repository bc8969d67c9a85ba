"""Stopping a run while its memory limit still leaves room for a checkpoint."""

import math
import time
from collections.abc import Callable
from typing import Any

import psutil

from ...core import memory
from ...core.errors import ResourceError

#: Saving, loading or querying a state briefly takes up to this many times its size besides.
_COPIES = 2
#: For the batches that are parsed ahead, and for kernels that are yet to be loaded.
_SLACK = 48 * memory.MB
#: A step that is quicker than this cannot fill the slack, and measuring would slow it.
_SECONDS = 0.005


class Budget:
    """Compares the resident memory of the process, and what may soon be added, with a limit."""

    def __init__(self, limit: Any, state_bytes: Callable[[], int]) -> None:
        self._limit, self._state_bytes = memory.parse_size("max_memory", limit), state_bytes
        self._due, self._need, self._resident = -math.inf, 0, 0
        #: The state's size at the last look, and the most that it has grown between two.
        self._state: int | None = None
        self._growth = 0

    def is_spent(self) -> bool:
        """Tell whether one more step, and a checkpoint after it, might pass the limit."""
        if time.monotonic() < self._due:
            return False
        state = self._state_bytes()
        if self._state is not None:
            self._growth = max(self._growth, state - self._state)
        self._state, self._due = state, time.monotonic() + _SECONDS
        return self._exceeds(self._growth + _COPIES * (state + self._growth))

    def check_loading(self, size: int) -> None:
        """Refuse to load a checkpoint of so many bytes, if that might pass the limit."""
        if size and self._exceeds((1 + _COPIES) * size):
            raise self._error("before loading the checkpoint", "Raise `max_memory` to resume")

    def error(self, events: int, *, is_saved: bool) -> ResourceError:
        """Describe a stop after `is_spent`."""
        advice = (
            "The checkpoint is saved; raise `max_memory` to resume"
            if is_saved
            else "Raise `max_memory`, and pass `checkpoint` so that such a run can be resumed"
        )
        return self._error(f"after {events:,} events", advice)

    def _error(self, when: str, advice: str) -> ResourceError:
        return ResourceError(
            f"stopped {when}, to stay within {memory.spell(self._limit)}: the process holds "
            f"{memory.spell(self._resident)}, and going on may take {memory.spell(self._need)}. "
            f"{advice}"
        )

    def _exceeds(self, more: int) -> bool:
        self._resident = psutil.Process().memory_info().rss
        self._need = self._resident + more + _SLACK
        return self._need > self._limit
