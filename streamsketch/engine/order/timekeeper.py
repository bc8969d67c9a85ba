"""Giving each record of one partition the time at which it is due."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from ...core.events.batch import Batch
from ...core.events.changes import PUT, UNTIMED
from ..sources.clock import plain
from .jumps import Jump, Lookout
from .luggage import Luggage
from .records import NO_RECORDS, joined, old_halves
from .timing import Timing, earliest_within, running_latest

#: Without a window or a period to go by, a jump must be longer than this to get a warning.
_LEAST_JUMP_SECONDS = 3600


class Timekeeper:
    """Keeps a partition's watermark, which trails its latest time by the lateness.

    A record is due at its own time, or if that is behind the watermark, at the watermark. So no
    record that is yet to come can be due before the watermark, however the log is cut into batches.

    Attributes:
        latest: The latest time so far, or None.
        undated: Removals with no time that came before any record with one.
    """

    def __init__(self, timing: Timing, known: Callable[[], float | None]) -> None:
        """`known` gives the latest time that the run has accepted from any partition."""
        self._timing, self._known = timing, known
        self.latest: float | None = None
        self.watermark: float | None = None
        self.undated = NO_RECORDS
        #: Like `latest`, but it counts the records after `until` too.
        self._last_read: float | None = None
        self.lookout = None
        if timing.is_ordered or (timing.window is not None and timing.until is None):
            self.lookout = Lookout(jump_limit(timing))

    def stamp(self, batch: Batch, *, may_borrow: bool) -> tuple[Batch, Jump | None]:
        """Return the records up to `until` with their due times, and any jump among them.

        If `may_borrow`, removals that have no time before them take the run's latest time.
        Otherwise they are kept in `undated`.
        """
        timing, batch = self._timing, joined([self.undated, batch])
        self.undated = NO_RECORDS
        if timing.has_table and len(batch):
            if self._last_read is None and not may_borrow and _is_untimed(batch).all():
                self.undated = batch
                return NO_RECORDS, None
            batch = self._with_times(batch)
        if not timing.needs_times or batch.time is None:
            return batch, None
        if timing.until is not None and (is_later := batch.time > plain(timing.until)).any():
            batch = batch.take(~is_later)
        if not len(batch):
            return batch, None
        times = batch.columns["time"]
        if self.lookout is None:
            self.latest = running_latest(times.max(keepdims=True), self.latest)[0].item()
            return batch, None
        latest = running_latest(times, self.latest)
        self.latest = latest[-1].item()
        jump = self.lookout.see(times, batch.columns["number"], latest)
        if not timing.is_ordered:
            return batch, jump
        marks = earliest_within(latest, timing.lateness or Fraction())
        due = times if timing.forgives_disorder and not timing.has_table else marks.clip(times)
        if self.watermark is not None and self.watermark > due.min():
            due = np.maximum(due, self.watermark)
        if len(halves := old_halves(batch)):
            due[halves] = due[halves + 1]  # so that nothing comes between the two
        self.advance(marks[-1].item())
        return batch.replace(due=due), jump

    def advance(self, time: float) -> None:
        """Move the watermark on to a time, unless it is past that."""
        self.watermark = time if self.watermark is None else max(self.watermark, time)

    def state(self, luggage: Luggage) -> dict[str, Any]:
        """Describe the times for a checkpoint."""
        times = {"latest": self.latest, "watermark": self.watermark, "last_read": self._last_read}
        return times | {"undated": luggage.pack([self.undated])}

    def restore(self, state: dict[str, Any], luggage: Luggage) -> None:
        """Go on from a `state`."""
        self.latest, self.watermark = state["latest"], state["watermark"]
        self._last_read = state["last_read"]
        self.undated = joined(luggage.unpack(state["undated"]))

    def _with_times(self, batch: Batch) -> Batch:
        """Give each removal that has no time the latest one before it."""
        times, kinds, is_timed = batch.time, batch.columns["change"], ~_is_untimed(batch)
        if times is None and is_timed.any():
            return batch  # times are not being read
        start = self._last_read
        if start is None and times is not None and is_timed.any():
            start = times[is_timed.argmax()].item()
        if start is None and (start := self._known()) is None:
            return Batch.from_columns({r: c for r, c in batch.columns.items() if r != "time"})
        times = np.where(is_timed, start if times is None else times, start)
        latest = running_latest(times, start)
        self._last_read = latest[-1].item()
        # A delete often has the time of the row that it deletes, which is no use to a timeline.
        is_kept = is_timed & (kinds == PUT) if self._timing.forgives_disorder else is_timed
        times = np.where(is_kept, times, latest)
        # An update happens at one time, which is that of its new half.
        halves = old_halves(batch)
        halves = halves[~is_kept[halves] | (times[halves] < times[halves + 1])]
        times[halves] = times[halves + 1]
        return batch.replace(time=times)


def jump_limit(timing: Timing) -> Fraction:
    """Return how far a time must jump ahead to make those that follow it useless."""
    reach = timing.window or timing.period or timing.clock.length(_LEAST_JUMP_SECONDS)
    return reach + (timing.lateness or 0)


def _is_untimed(batch: Batch) -> Any:
    return batch.columns["change"] >= UNTIMED
