"""Saying that a record which was applied has a time far ahead of the others."""

import warnings
from collections.abc import Collection
from typing import Any

from ....core.errors import StreamSketchWarning
from ...sources.clock import exact, plain
from ..cursor import Cursor
from ..jumps import Jump
from ..timekeeper import jump_limit
from ..timing import Timing

#: A time zone cannot put a right time further than this ahead of the clock.
_DAY_SECONDS = 86_400


class Outliers:
    """Keeps the highest jump. An ordered run warns of it at once.

    A plain sum is harmed only if the log never catches up with the jump, so it waits for the end.

    Attributes:
        has_warned: Whether this run has reported a jump.
    """

    def __init__(self, timing: Timing, cursors: Collection[Cursor]) -> None:
        self._timing, self._cursors = timing, cursors
        #: The jump's time, and the warning.
        self._found: tuple[float, str] | None = None
        self.has_warned = False

    def add(self, cursor: Cursor, jump: Jump) -> None:
        """Hear of a jump that has just been read."""
        if self._found is None or jump.time > self._found[0]:
            timing = self._timing
            limit = timing.clock.spell_duration(jump_limit(timing) - (timing.lateness or 0))
            effect = "look late" if timing.window is None else "fall outside the window"
            message = (
                f"{self._describe(cursor, jump)} of those that follow it, which then {effect}; if "
                f"it is wrong, start again with `max_ahead={limit!r}` and `on_error='skip'`"
                + ", and if it is only early, with `lateness`"
                * timing.is_ordered
            )
            self._found = jump.time, message
        if self._timing.is_ordered:
            self._warn(self._found[1])

    def finish(self) -> None:
        """Warn of a jump that still decides the present, now that the run has ended."""
        lasts = [
            (last, cursor)
            for cursor in self._cursors
            if cursor.times.lookout is not None and (last := cursor.times.lookout.last())
        ]
        lasts.sort(key=lambda pair: pair[0].time)
        if self._found is not None and (not lasts or self._found[0] > lasts[-1][0].time):
            self._warn(self._found[1])
        elif lasts and self._timing.window is not None and self._timing.until is None:
            last, cursor = lasts.pop()
            level = max([last.level, *(other.time for other, _ in lasts)])
            self._check_last(cursor, last._replace(level=level))

    def state(self) -> Any:
        """Describe the jump for a checkpoint."""
        return self._found and list(self._found)

    def restore(self, state: Any) -> None:
        """Go on from a `state`. A jump that the log has not caught up with is reported again."""
        if state is not None:
            self._found = time, message = state[0], state[1]
            latest = (cursor.times.latest for cursor in self._cursors)
            if self._timing.is_ordered and all(t is None or t <= time for t in latest):
                self._warn(message)

    def _check_last(self, cursor: Cursor, last: Jump) -> None:
        """Warn of the very last record, if it has emptied the window and is not to be believed."""
        timing, clock = self._timing, self._timing.clock
        if last.level == -float("inf") or last.time - last.level <= plain(jump_limit(timing)):
            return
        tomorrow = plain(clock.wall() + clock.length(_DAY_SECONDS))
        is_future = clock.is_calendar(last.level) and last.level < tomorrow < last.time
        is_over = timing.max_ahead is not None and last.time - last.level > plain(timing.max_ahead)
        if is_future or is_over:
            until = clock.spell(exact(last.level))
            self._warn(
                f"{self._describe(cursor, last)} of all others, so nothing else is in the window; "
                f"no record follows it to tell if it is right, and `until={until!r}` leaves it out"
            )

    def _describe(self, cursor: Cursor, jump: Jump) -> str:
        clock = self._timing.clock
        height = clock.spell_duration(exact(jump.time) - exact(jump.level))
        where, _ = cursor.locate(jump.number)
        return f"{where}: the time {clock.spell(exact(jump.time))} jumps {height} ahead"

    def _warn(self, message: str) -> None:
        if not self.has_warned:
            self.has_warned = True
            warnings.warn(message, StreamSketchWarning, stacklevel=1)
