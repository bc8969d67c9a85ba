"""Reading a partition a second time, a window behind the first reader."""

import time
from fractions import Fraction
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.events.batch import Batch
from ..order.luggage import Luggage
from ..order.reader import Reader
from ..order.records import NO_RECORDS, joined
from ..order.timing import Timing, running_latest
from ..sources.clock import plain
from ..sources.interface import is_idle

#: The records are known to exist, so they will come soon.
_WAIT_SECONDS = 0.001


class Trailer:
    """A second reader of a partition, which gives the events that the first has accepted.

    Times need not be sorted. It is told how late an event has ever come, and reads that much
    further ahead.

    Attributes:
        start: The number of the first record that it reads.
        stop: The number after the last record that the first reader has accepted.
    """

    def __init__(self, reader: Reader, timing: Timing, start: int) -> None:
        self.reader, self._until = reader, timing.until
        #: `_read` is the number after the last record that it has read.
        self.start = self._read = self.stop = start
        #: What it has read past `stop`, and the [start, stop) of each run of refused records.
        self._ahead = NO_RECORDS
        self._skipped: list[list[int]] = []
        #: The range of the first reader's times, its own latest, and how late an event has come.
        self._earliest: float | None = None
        self._latest: float | None = None
        self._reached: float | None = None
        self._lateness: float = 0

    @property
    def is_level(self) -> bool:
        """Whether it has given every event that the first reader has accepted."""
        return self._read - len(self._ahead) >= self.stop

    def note(self, batch: Batch, width: Fraction) -> None:
        """Hear of the events that the first reader has accepted."""
        times = batch.columns["time"]
        latest = running_latest(times, self._latest)
        # An event that is too old when it comes never expires, so nothing need be read for it.
        is_alive = times >= batch.columns.get("due", latest) - plain(width)
        if is_alive.any():
            self._lateness = max(self._lateness, (latest - times)[is_alive].max().item())
            earliest = times[is_alive].min().item()
            self._earliest = earliest if self._earliest is None else min(self._earliest, earliest)
        self._latest = latest[-1].item()
        self.stop = max(self.stop, int(batch.columns["number"][-1]) + 1)

    def skip(self, numbers: list[int]) -> None:
        """Hear of the records that the first reader has refused."""
        for number in numbers:
            if self._skipped and self._skipped[-1][1] == number:
                self._skipped[-1][1] += 1
            else:
                self._skipped.append([number, number + 1])

    def earliest(self, horizon: float) -> float:
        """Return a time that no event is before, of those yet to read that are after a horizon."""
        if self.is_level or self._earliest is None or self._latest is None:
            return np.inf
        if self._latest <= horizon:
            return np.inf
        if self._reached is None:
            return self._earliest
        # The margin outweighs the rounding of a difference of fractions.
        margin = self._lateness * 1e-9 if isinstance(self._lateness, float) else 0
        return max(self._earliest, self._reached - self._lateness - margin)

    def read(self) -> Batch:
        """Return the next events with their numbers, which may be none."""
        batch = self._ahead if len(self._ahead) else self._next_batch()
        size = max(0, self.stop - (self._read - len(batch)))
        self._ahead = batch.take(slice(size, None)) if size < len(batch) else NO_RECORDS
        if not len(batch := batch.take(slice(size))):
            return batch
        if self._skipped:
            numbers = batch.columns["number"]
            batch = batch.take(np.searchsorted(np.ravel(self._skipped), numbers, "right") % 2 == 0)
            self._skipped = [run for run in self._skipped if run[1] > numbers[-1] + 1]
        if self._until is not None:
            batch = batch.take(batch.columns["time"] <= plain(self._until))
        if len(batch):
            latest = batch.columns["time"].max().item()
            self._reached = latest if self._reached is None else max(self._reached, latest)
        return batch

    def state(self, luggage: Luggage) -> dict[str, Any]:
        """Describe the reader for a checkpoint."""
        return {
            "position": self.reader.position,
            "start": self.start,
            "events": self._read,
            "stop": self.stop,
            "ahead": luggage.pack([self._ahead]),
            "skipped": [list(run) for run in self._skipped],
            "earliest": self._earliest,
            "latest": self._latest,
            "reached": self._reached,
            "lateness": self._lateness,
        }

    def restore(self, state: dict[str, Any], luggage: Luggage, count: int) -> None:
        """Go on from a `state`, given how many records the first reader has read."""
        self._read, self.stop = state["events"], count if state["stop"] is None else state["stop"]
        self._ahead, self._skipped = joined(luggage.unpack(state["ahead"])), state["skipped"]
        self._earliest, self._latest = state["earliest"], state["latest"]
        self._reached, self._lateness = state["reached"], state["lateness"]

    def _next_batch(self) -> Batch:
        batch = self.reader.read()
        if self.reader.is_finished:
            raise InputError(f"{self.reader.name}: it became shorter while it was being read")
        if is_idle(batch):
            time.sleep(_WAIT_SECONDS)
        self._read += len(batch)
        return batch.replace(number=np.arange(self._read - len(batch), self._read))
