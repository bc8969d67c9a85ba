"""Counting the records that come out of order, and saying when that can change the answer."""

import warnings
from collections.abc import Collection
from fractions import Fraction
from typing import Any

import numpy as np

from ....core.errors import InputError, StreamSketchWarning
from ....core.events.batch import Batch
from ....core.events.changes import PUT
from ....core.jit import Array
from ...sources.clock import exact, plain
from ..cursor import Cursor
from ..timing import Timing, horizons_at
from .rivals import Rivals


class Latecomers:
    """Looks at each step's records before they are applied.

    Attributes:
        late: How many records were applied after a later time had been reached.
        expired: How many had left the window by the time that they came.
        is_muted: Whether a jump in time has been reported, which is why records seem late.
    """

    def __init__(self, timing: Timing, cursors: Collection[Cursor], mode: str | None) -> None:
        self._timing, self._cursors = timing, cursors
        self.late = self.expired = 0
        self.is_muted = False
        #: The latest due time that has been applied.
        self._frontier: Fraction | None = None
        self._rivals = Rivals()
        #: Under `set`, the order of a row's records matters only once one has been a removal.
        self._does_order_matter = mode == "upsert"
        #: The lateness that would have put every harmful record in order, and that was advised.
        self._needed = Fraction()
        self._advised: Fraction | None = None
        #: In a run that reads partitions in turn: the latest time of each, by its rank.
        self._latest: dict[int, float] = {}
        self._has_warned = False

    def check(self, records: Batch, now: Fraction | None, answered: Fraction | None) -> None:
        """Look at records, given the present and the time of a timeline's last answer."""
        if not len(records) or records.time is None:
            return
        if not self._does_order_matter:
            kinds = records.columns.get("change")
            removals = records.columns["delta"] < 0 if kinds is None else kinds != PUT
            self._does_order_matter = bool(removals.any())
        if "due" in records.columns:
            self._check_ordered(records, now, answered)
        elif self._timing.order is None and len(self._cursors) > 1 and not self._has_warned:
            self._check_overlap(records)

    def finish(self) -> None:
        """Correct the advice, if later records needed more."""
        if self._advised is not None and self._needed > self._advised and not self.is_muted:
            needed = self._timing.clock.spell_duration(self._needed)
            _warn(f"other records came later still; `lateness={needed!r}` puts them all in order")

    def state(self) -> dict[str, Any]:
        """Describe the counts for a checkpoint."""
        frontier = None if self._frontier is None else str(self._frontier)
        return {"late": self.late, "expired": self.expired, "frontier": frontier}

    def restore(self, state: dict[str, Any], now: Fraction | None) -> None:
        """Go on from a `state`, which was saved at a time."""
        self.late, self.expired = state["late"], state["expired"]
        if state["frontier"] is not None:
            self._frontier = Fraction(state["frontier"])
        elif self._timing.until is None:  # the run that saved it was not ordered
            self._frontier = now
        self._rivals.knows_all, self._does_order_matter = False, True

    def _check_ordered(
        self, records: Batch, now: Fraction | None, answered: Fraction | None
    ) -> None:
        timing, times, due = self._timing, records.columns["time"], records.columns["due"]
        before, last = self._frontier, exact(due[-1])
        self._frontier = last if before is None else max(before, last)
        reached = due if before is None or due[0] >= plain(before) else due.clip(plain(before))
        is_late = times < reached
        if answered is not None and times.min() <= plain(answered):
            is_late, reached = is_late | (times <= plain(answered)), reached.clip(plain(answered))
        has_late = bool(is_late.any())
        is_stale = np.zeros(len(times), bool)
        if timing.has_table and timing.order != "source" and not self._has_warned:
            is_stale = self._rivals.see(records, checks=has_late)
        if not (has_late or timing.uses_wall):
            return
        is_expired = np.zeros(len(times), bool)
        if timing.window is not None:
            before = now if timing.uses_wall else before
            after = self._frontier if before is None else max(before, self._frontier)
            is_expired = times <= horizons_at(due, timing.window, before, after)
            if timing.has_table:
                is_expired &= records.columns["change"] == PUT
        self.late += int(is_late.sum())
        self.expired += int(is_expired.sum())

        harms = []
        if answered is not None:
            harms.append((times <= plain(answered), "so it counts only from now on"))
        if timing.has_feed or (timing.is_watched and timing.period is None):
            harms.append((is_expired, "so it had already left the window"))
        if timing.has_table and timing.order != "source" and self._does_order_matter:
            is_stale = is_stale if self._rivals.knows_all and not self._has_warned else is_late
            harms.append((is_stale & is_late, "so it may undo a newer record of its row"))
        if timing.has_feed and timing.order != "source":
            harms.append((is_late, "so the changes may not be those that happened"))
        if harms := [(is_harmed, effect) for is_harmed, effect in harms if is_harmed.any()]:
            self._complain(records, reached, harms, now, answered)

    def _complain(
        self,
        records: Batch,
        reached: Array,
        harms: list[tuple[Array, str]],
        now: Fraction | None,
        answered: Fraction | None,
    ) -> None:
        """Name the first record that did harm, and the option that would have prevented it."""
        timing, clock, times = self._timing, self._timing.clock, records.columns["time"]
        is_harmed = np.logical_or.reduce([is_harmed for is_harmed, _ in harms])
        if is_by_clock := timing.uses_wall and now is not None and plain(now) > reached[0].item():
            reached = reached.clip(plain(now or Fraction()))
        worst = int(np.where(is_harmed, reached - times, 0).argmax())
        behind = exact(reached[worst]) - exact(times[worst])
        behind = behind or timing.period or Fraction()  # it may be right on a timeline's step
        self._needed = max(self._needed, behind + (timing.lateness or 0))
        lateness = clock.spell_duration(self._needed)
        advice = f"pass `lateness={lateness!r}` to put such records in order"
        is_refused = timing.forgives_disorder and not timing.follows
        if is_refused and answered is not None and (is_missed := times <= plain(answered)).any():
            row = int(is_missed.argmax())
            raise InputError(
                f"{self._place(records, row)}: the times are not sorted: an event at "
                f"{clock.spell(exact(times[row]))} comes after the answer for "
                f"{clock.spell(answered)}; {advice}, sort the log by time, or give `every` a "
                "number of events"
            )
        if self._has_warned or self.is_muted:
            return
        row = int(is_harmed.argmax())
        effect = next(effect for is_harmed, effect in harms if is_harmed[row])
        if is_by_clock:
            advice = f"pass `lateness={lateness!r}` to wait for such records, or `clock='event'`"
        elif not timing.merges and reached[row] > records.columns["due"][row]:
            advice = "pass `order='time'` to merge the partitions by time"
        else:
            self._advised = clock.duration(lateness, "lateness")
            if timing.has_table and timing.merges:
                advice += ", or `order='source'` if the order of the log is right"
        self._has_warned = True
        _warn(
            f"{self._place(records, row)}: the times are not sorted: this record, at "
            f"{clock.spell(exact(times[row]))}, came after {'the clock had passed ' * is_by_clock}"
            f"{clock.spell(exact(reached[row]))}, {effect}; {advice}"
        )

    def _check_overlap(self, records: Batch) -> None:
        """Warn if partitions that are read in turn cover the same times, and that matters."""
        timing, times, rank = self._timing, records.columns["time"], records.columns["rank"][0]
        if not (timing.has_feed or timing.has_table):
            return
        others = max((t for other, t in self._latest.items() if other != rank), default=-np.inf)
        is_behind = times < others
        if timing.follows and rank in self._latest and not timing.has_table:
            is_behind[:] = False  # live records always cross by a moment
        self._latest[rank] = max(self._latest.get(rank, -np.inf), times.max().item())
        effect = "the changes may not be those that happened"
        if timing.has_table:
            is_stale = self._rivals.see(records, checks=bool(is_behind.any()))
            if (is_stale & is_behind).any() or not timing.has_feed:
                is_behind, effect = is_behind & is_stale, "it undoes a newer record of its row"
        if self._does_order_matter and is_behind.any():
            self._has_warned = True
            _warn(
                f"{self._place(records, int(is_behind.argmax()))}: this record is older than some "
                f"of another file or partition, which was read first, so {effect}; pass "
                "`order='time'` to merge them by time, or `order='source'` if this order is right"
            )

    def _place(self, records: Batch, row: int) -> str:
        cursor = next(c for c in self._cursors if c.rank == records.columns["rank"][row])
        return cursor.locate(int(records.columns["number"][row]))[0]


def _warn(message: str) -> None:
    warnings.warn(message, StreamSketchWarning, stacklevel=1)
