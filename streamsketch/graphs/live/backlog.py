"""The changes that each feed of a sketch has yet to take."""

import weakref
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...core.errors import CheckpointError
from ...core.jit import Array
from ...core.storage.format import Saved
from ..incidence import format as incidence_format
from . import times
from .changes import EVENTS, NUMBERS, OTHER_SIZE, Changes
from .history import Snapshot

_LABEL_COLUMNS = ("src", "dst", "moved")


class Backlog:
    """One feed's unread changes, of which it keeps the newest `limit`."""

    def __init__(self, limit: int, *, lists_moved: bool, wants_times: bool) -> None:
        self.limit, self.lists_moved, self.wants_times = limit, lists_moved, wants_times
        self._parts: deque[Changes] = deque()
        self._load = 0
        #: The type of the latest times, which changes that have none are given too.
        self._time_type: np.dtype[Any] | None = None
        #: How many changes have been dropped, and the number of events at the first that could not
        #: be certified. The feed clears each when it has said so.
        self.dropped = 0
        self.uncertified_at: int | None = None

    @property
    def nbytes(self) -> int:
        """The memory held."""
        return sum(part.nbytes for part in self._parts)

    def add(self, changes: Changes) -> None:
        """Append some changes, and drop the oldest if there are then too many."""
        changes = changes if self.lists_moved else changes._replace(moved=Changes().moved)
        self._parts.append(changes)
        if changes.time is not None:
            self._time_type = changes.time.dtype
        self._load += changes.size + len(changes.moved)
        while self._load > self.limit:
            oldest = self._parts.popleft()
            loads = np.cumsum(1 + self.lists_moved * oldest.numbers[OTHER_SIZE])
            count = min(int(np.searchsorted(loads, self._load - self.limit)) + 1, oldest.size)
            self._load, self.dropped = self._load - int(loads[count - 1]), self.dropped + count
            if count < oldest.size:
                self._parts.appendleft(oldest.take(np.arange(oldest.size) >= count))

    def take(self) -> Changes:
        """Return all the changes, and forget them. Any times that are missing are masked."""
        changes = self._joined()
        self._parts.clear()
        self._load = 0
        return changes

    def to_arrays(self) -> dict[str, Array]:
        """Name the arrays that a checkpoint holds."""
        changes = self._joined()
        uncertified_at = -1 if self.uncertified_at is None else self.uncertified_at
        arrays = {"faults": np.array([self.dropped, uncertified_at])}
        arrays["numbers"] = changes.numbers
        for column in _LABEL_COLUMNS:
            labels = incidence_format.labels_to_arrays(getattr(changes, column))
            arrays |= {f"{column}/{name}": array for name, array in labels.items()}
        return arrays | times.to_arrays(changes.time)

    def restore(self, saved: Saved) -> None:
        """Replace the changes by what `to_arrays` gave, or by none if there are no arrays."""
        self.take()
        self.dropped, self.uncertified_at = 0, None
        if not saved.arrays:
            return
        self.dropped, uncertified_at = saved.array("faults", np.int64, 2).tolist()
        self.uncertified_at = None if uncertified_at < 0 else uncertified_at
        numbers = saved.array("numbers", np.int64, len(NUMBERS), None)
        labels = (incidence_format.labels_from_arrays(saved.under(c)) for c in _LABEL_COLUMNS)
        if (changes := Changes(numbers, *labels)).size:  # type: ignore[arg-type]
            if self.lists_moved and not len(changes.moved):
                raise CheckpointError(
                    "cannot resume: the unread changes were saved without `moved`"
                )
            self.add(changes._replace(time=times.from_arrays(saved, changes.size)))

    def _joined(self) -> Changes:
        parts = list(self._parts)
        time = None if self._time_type is None else times.joined(parts, self._time_type)
        return Changes.concatenate([part._replace(time=None) for part in parts])._replace(time=time)


class Backlogs:
    """The backlogs of a sketch's feeds. One goes when its feed is closed or discarded."""

    def __init__(self) -> None:
        self._open: list[weakref.ref[Backlog]] = []
        #: The partition that the feeds last heard of, while the sketch has no live forest.
        self.behind: Snapshot | None = None
        #: No id from this one on has been used. While a forest is watched, it knows better.
        self.next_id = 0
        #: Turns the numbers that a run has for times back into what its log has.
        self.show_times: Callable[[Array], Array] = np.asarray
        self._stamps: tuple[int, Array | None, Array | None] | None = None

    def __iter__(self) -> Iterator[Backlog]:
        return (backlog for ref in self._open if (backlog := ref()) is not None)

    def __bool__(self) -> bool:
        return any(True for _ in self) if self._open else False

    @property
    def list_moved(self) -> bool:
        """Whether any feed wants the vertices that moved."""
        return any(backlog.lists_moved for backlog in self)

    def open(self, backlog: Backlog) -> None:
        """Start to fill a backlog."""
        self._open = [weakref.ref(each) for each in (*self, backlog)]

    def close(self, backlog: Backlog) -> None:
        """Stop filling a backlog."""
        self._open = [weakref.ref(each) for each in self if each is not backlog]

    def publish(self, changes: Changes) -> None:
        """Give some changes to every feed."""
        if self._stamps is not None:
            before, places, moments = self._stamps
            rows = changes.numbers[EVENTS] - 1
            changes.numbers[EVENTS] = before + (rows + 1 if places is None else places[rows])
            if moments is not None:
                changes = changes._replace(time=self.show_times(moments[rows]))
        for backlog in self:
            backlog.add(changes)

    @contextmanager
    def stamping(self, before: int, places: Array | None, moments: Array | None) -> Iterator[None]:
        """Take each change's `events` as a row of a batch, from 1, to get its place and time."""
        self._stamps = before, places, moments
        try:
            yield
        finally:
            self._stamps = None
