"""How many records each turn of the run loop applies, and when a timeline reports."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from ...core.events.batch import Batch
from ..order.cursor import Cursor
from ..order.records import NO_RECORDS
from ..order.timing import Timing
from ..order.turns import ByDueTime, InTurn
from ..sources.clock import exact, plain

_REPORT_SECONDS = 1.0


@dataclass
class Present:
    """The point in the stream that the sketches reflect."""

    events: int = 0
    #: The time that they are as of, in the log's unit.
    now: Fraction | None = None


class Step(NamedTuple):
    """What one turn of the run loop applies."""

    events: Batch = NO_RECORDS
    #: A time to move the present on to, even if no event has it.
    time: Fraction | None = None
    #: Seconds to wait afterwards, because there was nothing to read.
    wait: float = 0.0
    #: Whether the sketches must now reflect every record, as no more are about to come.
    is_pause: bool = False


class Schedule(ABC):
    """Decides what each turn of the run loop reads, takes and reports."""

    def __init__(self, present: Present, timing: Timing) -> None:
        self._present, self._timing, self._until = present, timing, timing.until
        self._reported: tuple[int, Fraction | None] | None = None
        self._reported_at = -math.inf
        self._is_over = False

    @abstractmethod
    def start(self) -> None:
        """Get ready, now that it is known whether the run has a feed."""

    @abstractmethod
    def to_read(self, cursors: Collection[Cursor]) -> list[Cursor] | None:
        """Begin a turn. Return the cursors to fill, or None if the run is over."""

    @abstractmethod
    def take(self) -> Step:
        """Take the turn's events from the cursors."""

    @abstractmethod
    def is_report_due(self) -> bool:
        """Tell whether a timeline has a row here, now that the step is applied."""

    @property
    def answered(self) -> Fraction | None:
        """The time up to which a timeline has said that it has every event."""
        return None

    def claim_report(self) -> bool:
        """Tell whether anything has changed since the last report, and count this as one."""
        if self._reported == (reached := self._reached()):
            return False
        self._reported, self._reported_at = reached, time.monotonic()
        return True

    def owe_report(self) -> None:
        """Note that the sketches have changed, although no event has come."""
        self._reported = None

    def state(self) -> str | None:
        """Describe how far a timeline has come, for a checkpoint."""
        return None

    def restore(self, state: str | None) -> None:  # noqa: B027
        """Go on from a `state`."""

    def _reached(self) -> tuple[int, Fraction | None]:
        return self._present.events, self._present.now

    def _is_short_of_until(self) -> bool:
        now = self._present.now
        return self._until is not None and (now is None or now < self._until)


class ByCount(Schedule):
    """Takes records as they come, and reports after so many, or when a follower has caught up."""

    def __init__(self, present: Present, timing: Timing) -> None:
        super().__init__(present, timing)
        self._events_before = 0

    def start(self) -> None:
        timing = self._timing
        self._turns = ByDueTime(timing) if timing.merges else InTurn(timing)
        if timing.stride is None and not timing.has_feed:
            self._present.now = timing.until  # the window is known, so nothing need ever expire

    def to_read(self, cursors: Collection[Cursor]) -> list[Cursor] | None:
        chosen = self._turns.to_read(cursors)
        self._is_over = chosen is None
        return [] if chosen is None and self._is_short_of_until() else chosen

    def take(self) -> Step:
        self._events_before, turns, stride = self._present.events, self._turns, self._timing.stride
        if self._is_over:
            return Step(time=self._until, is_pause=True)
        turns.filled()
        if len(events := turns.take(stride and stride - self._events_before % stride)):
            return Step(events)
        return Step(time=turns.wall_time(), wait=turns.wait(), is_pause=turns.is_pause)

    def is_report_due(self) -> bool:
        if stride := self._timing.stride:
            events = self._present.events
            return events > self._events_before and events % stride == 0
        is_time = time.monotonic() >= self._reported_at + _REPORT_SECONDS
        return self._timing.follows and is_time and self._turns.is_caught_up

    def _reached(self) -> tuple[int, Fraction | None]:
        # The wall clock always moves, which is no news until something expires.
        return (self._present.events, None) if self._timing.uses_wall else super()._reached()


class ByTime(Schedule):
    """Brings every partition up to a tick, a multiple of the period, before reporting it."""

    def __init__(self, present: Present, timing: Timing, period: Fraction) -> None:
        super().__init__(present, timing)
        self._period = period
        #: The last tick that was reported, or else the one before all events.
        self._tick: Fraction | None = None
        self._has_ticked = self._is_at_tick = False

    def start(self) -> None:
        self._turns = ByDueTime(self._timing)

    def to_read(self, cursors: Collection[Cursor]) -> list[Cursor] | None:
        chosen = self._turns.to_read(cursors)
        self._is_over = chosen is None
        has_more = self._is_short_of_until() or self._has_tick_left()
        return [] if chosen is None and has_more else chosen

    def take(self) -> Step:
        self._is_at_tick, turns = False, self._turns
        if self._is_over:
            return self._run_on()
        turns.filled()
        if (due := turns.next_due()) is None:
            now = turns.wall_time()
            if now is not None and self._tick is not None and now > self._tick + self._period:
                return self._reach(self._tick + self._period)
            return Step(wait=turns.wait())
        if due == -math.inf:
            return Step(turns.take())
        tick = self._next_tick(exact(due))
        return Step(turns.take(until=tick)) if due <= plain(tick) else self._reach(tick)

    def is_report_due(self) -> bool:
        return self._is_at_tick

    @property
    def answered(self) -> Fraction | None:
        return self._tick if self._has_ticked else None

    def state(self) -> str | None:
        return str(self._tick) if self._has_ticked else None

    def restore(self, state: str | None) -> None:
        if state is not None:  # the period may not be what it was
            reached = max(Fraction(state), self._present.now or Fraction(state))
            passed = math.ceil(reached / self._period) - (reached != Fraction(state))
            self._tick, self._has_ticked = passed * self._period, True
        elif self._present.now is not None:  # it had events, and had yet to reach its first tick
            self._next_tick(self._present.now)

    def _run_on(self) -> Step:
        """Let time run on to `until`, after the last event."""
        if self._tick is not None and self._has_tick_left():
            return self._reach(self._tick + self._period)
        return Step(time=self._until, is_pause=True)

    def _has_tick_left(self) -> bool:
        if self._tick is None or self._until is None:
            return False
        return self._tick + self._period <= self._until

    def _reach(self, tick: Fraction) -> Step:
        self._tick, self._has_ticked, self._is_at_tick = tick, True, True
        return Step(time=tick, is_pause=True)

    def _next_tick(self, earliest: Fraction) -> Fraction:
        if self._tick is None:
            self._tick = (math.ceil(earliest / self._period) - 1) * self._period
        return self._tick + self._period


def schedule_for(present: Present, timing: Timing) -> Schedule:
    """Return the schedule of a run's timeline, or of a run that has none."""
    period = timing.period
    return ByCount(present, timing) if period is None else ByTime(present, timing, period)
