"""Finding the events of one partition that leave a window."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ...core.events.batch import Batch
from ..order.cursor import Arrival, Cursor
from ..order.luggage import Luggage
from ..order.records import unmarked
from ..order.time_queue import Spool, TimeQueue
from ..order.timing import Timing
from .trailer import Trailer


class Expiry:
    """Queues a partition's events until they are old enough.

    A partition that can be read twice gets a `Trailer`, which fills the queue just in time, so
    memory does not grow with the window. The events of any other are queued as they arrive.
    """

    def __init__(self, cursor: Cursor, timing: Timing, width: Fraction, spool: Spool) -> None:
        self._cursor, self._timing, self._width = cursor, timing, width
        source = cursor.reader.source
        self._can_trail = source.rereadable and not (timing.follows and source.rotates)
        self._trailer: Trailer | None = None
        self._queue = TimeQueue("time", spool)
        #: The records before this number were queued by a trailer that has been given up.
        self._trailed = 0
        #: Nothing expires until the horizon reaches this time.
        self.earliest = -np.inf

    def note(self, arrival: Arrival) -> None:
        """Look at what the first reader has just read."""
        batch, span = arrival.batch, arrival.span
        if len(batch) or self._cursor.reader.is_finished:
            self.earliest = -np.inf
        if self._can_trail and self._trailer is None and span.numbers:
            reader = self._cursor.reader.twin(span.origin)  # a topic's beginning may move later
            self._trailer = Trailer(reader, self._timing, span.numbers.start)
        if self._trailer is not None:
            self._trailer.skip(arrival.dropped)
        if batch.time is None or not len(batch):
            return
        if self._trailer is not None:
            self._trailer.note(batch, self._width)
            if batch.columns["number"][0] >= self._trailer.start:
                return
            batch = batch.take(batch.columns["number"] < self._trailer.start)
        elif batch.columns["number"][0] < self._trailed:
            batch = batch.take(batch.columns["number"] >= self._trailed)
        self._queue.add(unmarked(batch).replace(number=batch.columns["number"]))

    def expire(self, old: float, new: float) -> Iterator[Batch]:
        """Yield the events that were taken and have `old < time <= new`, with their numbers."""
        trailer = self._trailer
        while True:
            if self._queue.earliest <= new:
                due = self._queue.pop_until(new)
                is_leaving = (due.columns["time"] > old) & self._cursor.was_taken(due)
                if is_leaving.any():
                    yield due if is_leaving.all() else due.take(is_leaving)
            if trailer is None or trailer.earliest(old) > new:
                break
            self._queue.add(trailer.read())
        unread = np.inf if trailer is None else trailer.earliest(new)
        self.earliest = min(self._queue.earliest, unread)
        if trailer is not None and unread == np.inf and self._cursor.reader.is_finished:
            trailer.reader.close()

    def state(self, luggage: Luggage) -> dict[str, Any]:
        """Describe the events that have yet to expire, for a checkpoint."""
        trailer = None if self._trailer is None else self._trailer.state(luggage)
        return {"queue": luggage.pack(self._queue.batches()), "trailer": trailer}

    def restore(self, state: dict[str, Any], luggage: Luggage) -> None:
        """Go on from a `state`, once the cursor has."""
        for batch in luggage.unpack(state["queue"]):
            self._queue.add(batch)
        if (saved := state["trailer"]) is None:
            return
        reader = self._cursor.reader.twin(saved["position"])
        self._trailer = trailer = Trailer(reader, self._timing, saved["start"])
        trailer.restore(saved, luggage, self._cursor.count)
        if not self._can_trail:  # this run follows the file, and the one before did not
            while not trailer.is_level:
                self._queue.add(trailer.read())
            self.close()
            self._trailer, self._trailed = None, trailer.stop

    def close(self) -> None:
        """Close the second reader."""
        if self._trailer is not None:
            self._trailer.reader.close()
