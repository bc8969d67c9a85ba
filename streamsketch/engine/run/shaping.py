"""The "shape" stage: from the events that were read to the signed counts that sketches add."""

import warnings
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...core.errors import StreamSketchWarning
from ...core.events.batch import Batch
from ...core.sketch import Sketch
from ..modes.choice import has_table
from ..modes.table import Table
from ..order.cursor import Arrival
from ..order.records import due_times, unmarked
from ..order.timing import Timing, horizon, horizons_at
from ..sources.clock import exact, plain
from ..sources.interface import Reading
from ..windows.window import Window
from .schedule import Present, Step


class Shaped(NamedTuple):
    """A batch that is ready for the sketches."""

    batch: Batch
    #: How many of the stream's events it stands for. Expiries from a window are not events.
    events: int


class Shaper:
    """Keeps the sketches equal to the sum of the events with `now - window < time <= until`.

    Under `set` and `upsert`, the events are those by which the records change a table.
    `shape` lists its steps in order. Anything that drops, adds or rewrites events belongs there.
    """

    def __init__(self, present: Present, timing: Timing, reading: Reading) -> None:
        self._present, self._timing = present, timing
        self._width = window = timing.window
        #: A mode's table knows the time of each row, and so is its own window.
        self.table = self.window = None
        if reading.mode is not None and has_table(reading.mode):
            labels = ("key",) if "key" in reading.roles else ("src", "dst")
            self.table = Table(reading.mode, labels, None if window is None else plain(window))
        elif window is not None:
            self.window = Window(timing, window)

    @property
    def is_unsettled(self) -> bool:
        """Whether the table waits to see if a removal is the first half of an update."""
        return self.table is not None and self.table.is_unsettled

    def begin(self, sketches: Iterable[Sketch]) -> None:
        """Warn if a new table is put in front of sketches that have content."""
        if self.table is not None and any(sketch.events for sketch in sketches):
            _warn(
                "the sketch has earlier events, of which the table of `mode` knows nothing, so no "
                "record can replace or delete them; to go on from an earlier run, use `checkpoint`"
            )

    def finish(self) -> None:
        """Warn if the table never had a row, which is how a misnamed column would show."""
        if self.table is not None and self.table.has_only_removed:
            _warn("every record is a delete or has an empty field; check `columns`")

    def preview(self, arrival: Arrival) -> Iterator[Shaped]:
        """Look at what has been read but not yet taken, and yield its declared vertices."""
        until = self._timing.until
        if self.window is not None and (until is None or self._present.now != until):
            self.window.expiry(arrival.cursor).note(arrival)
        if len(vertices := arrival.batch.vertices):
            yield Shaped(Batch.from_columns({}, vertices), 0)

    def shape(self, step: Step, *, in_order: bool) -> Iterator[Shaped]:
        """Yield what a step changes. The present moves on as each batch is applied.

        A sum does not depend on order, so a step's expiries usually follow all its events. A change
        feed does. If `in_order`, each expiry comes just before the event that makes it due, and the
        column `place` counts the step's events up to each row.
        """
        batch = step.events
        if not (self._timing.needs_times or self._timing.shows_times) and batch.time is not None:
            batch = unmarked(batch, "time")  # they were read only to check the order
        events, before, now = len(batch), self._present.now, self._latest(batch, step.time)
        if self.table is not None:
            yield from self._through(self.table, step._replace(events=batch), now, in_order)
            self._present.events, self._present.now = self._present.events + events, now
            return
        if in_order:
            batch = batch.replace(place=np.arange(1, events + 1))
        later: Iterator[Batch] = iter(())
        if self.window is None:
            batch = unmarked(batch)
        elif in_order:
            batch = self.window.interleave(batch, before, now)
        else:
            later = self.window.slide(batch, before, now)
            batch = next(later) if events else batch

        if len(batch):
            yield Shaped(batch, events)
        self._present.events += events
        self._present.now = now
        yield from (Shaped(expired, 0) for expired in later if len(expired))

    def close(self) -> None:
        """Close the window's readers."""
        if self.window is not None:
            self.window.close()

    def _through(
        self, table: Table, step: Step, now: Fraction | None, in_order: bool
    ) -> Iterator[Shaped]:
        """Yield the events by which a step's records, and the passing of time, change the table."""
        batch, before, horizons = step.events, self._present.now, None
        parts = list(table.settle(in_order=in_order)) if step.is_pause else []
        if self._width is not None:
            horizons = np.full(len(batch) + 1, horizon(now, self._width))
            if len(batch) and batch.time is not None:
                found = horizons_at(due_times(batch), self._width, before, now)
                horizons = np.r_[found, horizons[-1]]
        if len(batch) or (horizons is not None and now != before):
            parts += table.apply(batch, horizons, in_order=in_order)
        # Places count from the start of the step, so only its last part adds to the events.
        parts = [part for part in parts if len(part)] or [Batch.from_columns({})] * (len(batch) > 0)
        for number, part in enumerate(parts, 1):
            yield Shaped(part, len(batch) * (number == len(parts)))

    def _latest(self, batch: Batch, time: Fraction | None) -> Fraction | None:
        last = exact(due_times(batch).max()) if len(batch) and batch.time is not None else None
        return max((t for t in (self._present.now, time, last) if t is not None), default=None)


def _warn(message: str) -> None:
    warnings.warn(message, StreamSketchWarning, stacklevel=1)
