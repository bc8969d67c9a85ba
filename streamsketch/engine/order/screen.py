"""Taking out of one partition the records whose times cannot be right."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.events.batch import Batch
from ...core.events.changes import RETRACT, UNTIMED
from ...core.jit import Array
from ..sources.clock import exact, plain, wrong_unit
from .jumps import judge
from .luggage import Luggage
from .records import NO_RECORDS, joined, old_halves
from .timing import Timing


class Screened(NamedTuple):
    """What a screen has decided."""

    kept: Batch
    #: What is wrong with each bad record, by its number.
    faults: dict[int, str]
    #: The numbers of those, and of the old halves of their updates, in order.
    dropped: list[int]


class Screen:
    """Refuses times in the wrong unit, and under `max_ahead`, those that jump ahead.

    It holds back the records that it cannot judge until it sees what follows them.
    """

    def __init__(self, name: str, timing: Timing, known: Callable[[], float | None]) -> None:
        """`known` gives the latest time that the run has accepted from any partition."""
        self._name, self._timing, self._known = name, timing, known
        self.held = NO_RECORDS
        self._level: float | None = None

    def pass_on(self, batch: Batch, *, is_drained: bool, is_finished: bool) -> Screened:
        """Judge the next records. If `is_drained`, no more are about to come."""
        batch = joined([self.held, batch])
        if not len(batch):
            return Screened(batch, {}, [])
        rows = _timed_rows(batch)
        faults = self._in_wrong_unit(batch, rows)
        decided = len(batch)
        if self._timing.max_ahead is not None and batch.time is not None:
            rows = np.arange(len(batch)) if rows is None else rows
            rows = rows[~np.isin(rows, list(faults))] if faults else rows
            ahead, waiting = self._ahead(batch.time[rows], is_drained, is_finished)
            faults |= {int(rows[row]): cause for row, cause in ahead.items()}
            decided = decided if waiting is None else int(rows[waiting])
        halves = old_halves(batch)
        is_parted = decided == len(batch) and not is_drained and _ends_in_half(batch)
        if is_parted or decided - 1 in halves:
            decided -= 1  # the two halves of an update stay together
        self.held = batch.take(slice(decided, None)) if decided < len(batch) else NO_RECORDS
        kept = batch.take(slice(decided)) if decided < len(batch) else batch
        if not (faults := {row: faults[row] for row in sorted(faults) if row < decided}):
            return Screened(kept, {}, [])
        is_bad = np.isin(np.arange(decided), list(faults))
        halves = halves[halves < decided - 1]
        is_bad[halves] |= is_bad[halves + 1]
        numbers = kept.columns["number"]
        causes = {int(numbers[row]): cause for row, cause in faults.items()}
        return Screened(kept.take(~is_bad), causes, numbers[is_bad].tolist())

    def state(self, luggage: Luggage) -> dict[str, Any]:
        """Describe the screen for a checkpoint."""
        return {"level": self._level, "held": luggage.pack([self.held])}

    def restore(self, state: dict[str, Any], luggage: Luggage) -> None:
        """Go on from a `state`."""
        self._level, self.held = state["level"], joined(luggage.unpack(state["held"]))

    def _in_wrong_unit(self, batch: Batch, rows: Array | None) -> dict[int, str]:
        if (times := batch.time) is None:
            return {}
        timed = times if rows is None else times[rows]
        if not len(wrong := self._timing.clock.too_large(timed)):
            return {}
        if 2 * len(wrong) > len(timed) and self._known() is None:  # then it is the log's own unit
            raise InputError(f"{self._name}: {wrong_unit(timed.max())}")
        wrong = wrong if rows is None else rows[wrong]
        cause = "the time {} is too large for seconds, which the other times are in"
        return {row: cause.format(times[row]) for row in wrong.tolist()}

    def _ahead(
        self, times: Array, is_drained: bool, is_finished: bool
    ) -> tuple[dict[int, str], int | None]:
        """Return the rows that jump ahead with their causes, and the first row that must wait."""
        assert self._timing.max_ahead is not None
        limit, clock, last = plain(self._timing.max_ahead), self._timing.clock, len(times) - 1
        if last < 0:
            return {}, None
        earlier = self._level
        ahead, decided, self._level = judge(
            times, earlier, self._timing.max_ahead, is_final=is_drained
        )
        causes = dict.fromkeys(ahead, "those that follow it")
        if decided > last and last not in causes:
            # No record follows the last, so only another partition or the clock can speak for it.
            level = np.delete(times, [*ahead, last]).max(initial=-(2**62)).item()
            level = level if earlier is None else max(level, earlier)
            known = self._known()
            known = level if known is None else max(level, known)
            if known > -(2**62) and (time := times[last]) > known + limit:
                wall = plain(clock.wall())
                if is_finished and clock.is_calendar(known) and known <= wall < time - limit:
                    causes[last], self._level = "the clock", level
                elif not is_finished and abs(time - wall) > limit:
                    decided, self._level = last, level
        cause = "the time {} is more than `max_ahead` ahead of {}"
        causes = {row: cause.format(clock.spell(exact(times[row])), c) for row, c in causes.items()}
        return causes, decided if decided <= last else None


def _timed_rows(batch: Batch) -> Array | None:
    """Return the rows that have a time of their own, or None if all do."""
    kinds = batch.columns.get("change")
    if kinds is None or kinds.max() < UNTIMED:
        return None
    return np.flatnonzero(kinds < UNTIMED)


def _ends_in_half(batch: Batch) -> bool:
    """Tell whether the last record may be the old half of an update."""
    return "change" in batch.columns and batch.columns["change"][-1] & ~UNTIMED == RETRACT
