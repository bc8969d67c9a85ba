"""What a run was asked to do about time, and what follows from that."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.jit import Array
from ..sources.clock import Clock, as_number, plain


class Timing:
    """A run's options about time, checked and converted to the log's unit.

    Attributes:
        stride: The step of a timeline in events, or None.
        period: The step of a timeline as a duration, or None.
        has_feed: Whether a sketch has a change feed. That is known only once the run starts.
        shows_times: Whether a feed gives times although the run needs none, likewise.
    """

    def __init__(
        self,
        clock: Clock,
        *,
        until: Any,
        window: Any,
        every: Any,
        order: str | None,
        lateness: Any,
        max_ahead: Any,
        clock_name: str,
        follow: bool,
        has_table: bool,
        has_reporter: bool,
    ) -> None:
        if follow and until is not None:
            raise InputError("`follow` never ends, so it cannot answer `until` a time")
        if order not in (None, "time", "source"):
            raise InputError(f"`order` must be time or source, not {order!r}")
        if clock_name not in ("event", "wall"):
            raise InputError(f"`clock` must be event or wall, not {clock_name!r}")
        self.clock, self.order, self.follows, self.has_table = clock, order, follow, has_table
        self.until = None if until is None else clock.instant(until, "until")
        self.window = None if window is None else clock.duration(window, "window")
        self.stride, self.period = _step(every, clock)
        self.lateness = None if lateness is None else clock.delay(lateness, "lateness")
        self.max_ahead = None if max_ahead is None else clock.duration(max_ahead, "max_ahead")
        self.uses_wall = clock_name == "wall"
        if self.uses_wall and not (follow and (self.window or self.period)):
            raise InputError(
                "`clock='wall'` moves time on while a source is quiet, so it needs `follow`, and "
                "`window` or a duration for `every`"
            )
        if self.uses_wall:
            clock.rely_on_unit()
        self._has_readers = follow or every is not None or has_reporter
        self._is_order_asked = order == "time" or lateness is not None or max_ahead is not None
        #: Whether every record must have a time.
        self.needs_times = self._is_order_asked or any(
            option is not None for option in (self.until, self.window, self.period)
        )
        self.has_feed = self.shows_times = False

    @property
    def is_watched(self) -> bool:
        """Whether anyone sees the sketches before the end."""
        return self.has_feed or self._has_readers

    @property
    def is_ordered(self) -> bool:
        """Whether each record gets a time at which it is due. A plain sum has no use for one."""
        return self._is_order_asked or (self.needs_times and (self.is_watched or self.has_table))

    @property
    def merges(self) -> bool:
        """Whether partitions are merged by time, rather than read in turn."""
        return self.is_ordered and self.order != "source"

    @property
    def forgives_disorder(self) -> bool:
        """Whether this is a timeline by time that makes the best of a log with no stated lateness.

        It sorts each batch. Under a table it cannot, and gives removals the latest time instead.
        """
        return self.period is not None and self.lateness is None


def _step(every: Any, clock: Clock) -> tuple[int | None, Fraction | None]:
    if every is None:
        return None, None
    if (count := as_number(every)) is None:
        return None, clock.duration(every, "every")
    if count <= 0 or count.denominator != 1:
        raise InputError(f"`every` takes a count or a duration such as 1h, not {every}")
    return int(count), None


def running_latest(times: Array, before: float | None) -> Array:
    """Return the latest time up to each row, given the latest before the first."""
    latest = np.maximum.accumulate(times)
    return latest if before is None or before <= latest[0] else np.maximum(latest, before)


def earliest_within(times: Array, length: Fraction) -> Array:
    """Return the earliest times that are no more than a length behind some others."""
    if not length:
        return times
    if _is_whole(times, length):
        return times - min(math.floor(length), 2**62)
    # Rounding to the decimals that are significant makes 0.3 - 0.1 equal to 0.2.
    decimals = math.floor(-math.log10(2 * _rounding(np.abs(times).max(keepdims=True), length)[0]))
    return np.asarray(np.minimum(np.round(times - float(length), decimals), times))


def horizon(now: Fraction | None, width: Fraction) -> float:
    """Return the latest time that is too old for a window that ends `now`."""
    return -np.inf if now is None else plain(now - width)


def horizons_at(
    times: Array, width: Fraction, before: Fraction | None, now: Fraction | None
) -> Array:
    """Return the horizon as of each event, while the present moves from `before` to `now`."""
    latest = np.maximum.accumulate(times)
    if _is_whole(latest, width):
        found = latest - min(math.ceil(width), 2**62)
    else:
        found = latest - float(width) + _rounding(latest, width)  # so 0.3 - 0.1 reaches 0.2
    if before is not None:
        found = np.maximum(found, horizon(before, width))
    return np.asarray(np.minimum(found, horizon(now, width)))


def _is_whole(times: Array, length: Fraction) -> bool:
    """Tell whether to subtract in integers. Other batches may have fractions, unless too large."""
    if times.dtype.kind == "f":
        return False
    return length.denominator == 1 or bool(np.abs(times).max(initial=0) > 2**52)


def _rounding(times: Array, length: Fraction) -> Array:
    """Return the most by which a time less a length can be out, in floating point."""
    return np.asarray(2 * np.spacing(np.maximum(np.abs(times), float(length))))
