"""Telling a time that jumps ahead of those that follow it from a real gap in a log."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ...core.jit import Array
from ..sources.clock import plain
from .timing import earliest_within, running_latest

#: How many of the records after a gap have a say in whether it is real.
JURY = 256

_BLOCK = 8192
#: A warning goes by this many of the records that come back, and by the jump being this many times
#: as wide as their spread. A shuffled log has no such jump.
_WITNESSES, _DWARFS = 6, 3
#: A jump of this many times the limit gets its warning as soon as one record comes back.
_GLARING = 30


class Verdict(NamedTuple):
    """What `judge` found."""

    #: The rows whose times jump ahead.
    ahead: list[int]
    #: The rows from this one on must wait for more to follow.
    decided: int
    #: The latest time that was accepted.
    level: float | None


def judge(times: Array, level: float | None, limit: Fraction, *, is_final: bool) -> Verdict:
    """Find the times that are over `limit` past the latest accepted one, and that others outvote.

    If `is_final`, no more times are about to come, so those that there are must decide.
    """
    ahead, start, size = [], 0, len(times)
    floors = earliest_within(times, limit)
    is_contested = _least_after(times) < floors
    is_contested[-JURY:] |= not is_final
    while start < size:
        block, lows = times[start : start + _BLOCK], floors[start : start + _BLOCK]
        latest = running_latest(block, level)
        is_gap = np.r_[level is None or lows[0] > level, lows[1:] > latest[:-1]]
        for row in np.flatnonzero(is_gap & is_contested[start : start + _BLOCK]).tolist():
            at, before = start + row, latest[row - 1].item() if row else level
            jury = times[at + 1 : at + 1 + JURY]
            if _is_outvoted(times[at], before, jury, limit, is_final=is_final):
                ahead.append(at)
                start, level = at + 1, before
                break
            if len(jury) < JURY and not is_final:
                return Verdict(ahead, at, before)
        else:
            start, level = start + len(block), latest[-1].item()
    return Verdict(ahead, size, level)


class Jump(NamedTuple):
    """A record whose time is far ahead of those around it."""

    number: int
    time: float
    #: The latest of the times around it.
    level: float


class Lookout:
    """Notices a jump in one partition after the fact, and so holds no record back."""

    def __init__(self, limit: Fraction) -> None:
        self._exact_limit, self._limit = limit, plain(limit)
        #: The last few times, their records' numbers, and the latest time before them.
        self._times = self._numbers = np.empty(0, np.int64)
        self._level: float | None = None

    def see(self, times: Array, numbers: Array, latest: Array) -> Jump | None:
        """Look at the next records, given the latest time up to each. Return their highest jump."""
        is_behind = bool((times < latest - self._limit).any())
        if not is_behind and len(times) > JURY:
            self._level = latest[-JURY - 1].item()
            self._times, self._numbers = times[-JURY:].copy(), numbers[-JURY:].copy()
            return None
        times = np.concatenate([self._times, times])
        numbers = np.concatenate([self._numbers, numbers])
        jump = self._highest(times, numbers) if is_behind else None
        if len(times) > JURY:
            self._level = running_latest(times[:-JURY], self._level)[-1].item()
        self._times, self._numbers = times[-JURY:].copy(), numbers[-JURY:].copy()
        return jump

    def last(self) -> Jump | None:
        """Describe the last record as if it were a jump, or return None if there has been none."""
        if not len(self._times):
            return None
        earlier = [*self._times[:-1].tolist(), -np.inf if self._level is None else self._level]
        return Jump(int(self._numbers[-1]), self._times[-1].item(), max(earlier))

    def _highest(self, times: Array, numbers: Array) -> Jump | None:
        least, latest = _least_after(times), running_latest(times, self._level)
        before = np.r_[least[0] if self._level is None else self._level, latest[:-1]]
        heights = times - np.maximum(before, least)
        if heights[row := int(heights.argmax())] <= self._limit:
            return None
        is_glaring = heights[row] > _GLARING * self._limit
        level = before[row].item() if row else self._level
        time, jury = times[row].item(), times[row + 1 : row + 1 + JURY]
        if not _is_outvoted(time, level, jury, self._exact_limit, is_final=is_glaring):
            return None
        around = [*jury[jury < time - self._limit][:_WITNESSES].tolist(), level]
        low, high = (f(t for t in around if t is not None) for f in (min, max))
        return Jump(int(numbers[row]), time, high) if time - high > _DWARFS * (high - low) else None


def _is_outvoted(
    time: float, level: float | None, jury: Array, limit: Fraction, *, is_final: bool
) -> bool:
    """Tell whether the times after a gap come back to the old level, rather than go on from it.

    Those that come back must get two ahead, so one straggler cannot condemn a real gap. A time
    that is far older than either side has no vote.
    """
    goes_on = jury >= earliest_within(np.array([time]), limit)
    comes_back = ~goes_on
    if level is not None:
        comes_back &= jury >= earliest_within(np.array([level]), limit)
    lead = np.cumsum(comes_back.view(np.int8) - goes_on.view(np.int8))
    if not len(lead):
        return False
    return bool(lead.max() >= 2 or (is_final and len(jury) < JURY and lead[-1] >= 1))


def _least_after(times: Array) -> Array:
    """Return the least of the times after each. The last, which has none, gets its own."""
    return np.concatenate([np.minimum.accumulate(times[:0:-1])[::-1], times[-1:]])
