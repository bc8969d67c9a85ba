"""Parsing times and durations, and converting them to the unit of a stream's time column."""

import math
import re
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction
from numbers import Real
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.jit import Array

_SECONDS = {
    "ns": Fraction(1, 10**9),
    "us": Fraction(1, 10**6),
    "ms": Fraction(1, 10**3),
    "s": Fraction(1),
    "m": Fraction(60),
    "min": Fraction(60),
    "h": Fraction(3600),
    "d": Fraction(86_400),
    "w": Fraction(604_800),
}
_TIME_UNITS = ("s", "ms", "us", "ns")
_NUMBER = re.compile(r"[+-]?(\d{1,30}\.?\d{0,30}|\.\d{1,30})([eE][+-]?\d{1,2})?")
_PART = re.compile(r"(\d{1,30}(?:\.\d{1,30})?) ?(ns|us|ms|min|[smhdw]) ?")
_ZERO = re.compile(r"0+(\.0+)? ?(ns|us|ms|min|[smhdw])?")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# A larger time is unlikely to be in seconds: this is the year 5138 in seconds, and 1973 in
# milliseconds.
_IMPLAUSIBLE_SECONDS = 1e11
# This is 1973 in seconds. A smaller time is more likely to be a spreadsheet's day number, or to
# count from the start of a study.
_EARLY_SECONDS = 1e8


class Clock:
    """Converts time options and time columns to the unit in which the stream counts time.

    Options become exact fractions, so that rounding cannot move an event across a window's edge.
    """

    def __init__(self, unit: str | None) -> None:
        if unit is not None and unit not in _TIME_UNITS:
            raise InputError(f"`time_unit` must be one of {', '.join(_TIME_UNITS)}, not {unit!r}")
        self._is_unit_stated = unit is not None
        self._unit = _SECONDS[unit or "s"]
        self._relies_on_unit = False
        self._bare_duration: str | None = None
        self._late_date: str | None = None
        #: Whether the stream has dates rather than numbers; None until a time is seen.
        self.has_dates: bool | None = None

    def duration(self, value: object, name: str) -> Fraction:
        """Read "7d", "1h30m", a timedelta, or a bare number in the stream's unit."""
        if isinstance(value, np.timedelta64):
            value = value.astype("timedelta64[us]").item()
        text = str(value).strip()
        if (length := as_number(value)) is not None:
            self._bare_duration = f"`{name}={text}`"
        elif isinstance(value, timedelta):
            length = self._from_seconds(Fraction(value // _MICROSECOND, 10**6))
        elif text and not _PART.sub("", text):
            parts = (Fraction(count) * _SECONDS[unit] for count, unit in _PART.findall(text))
            length = self._from_seconds(sum(parts, Fraction()))
        if length is None or length <= 0:
            raise InputError(f"`{name}` takes a duration such as 30s, 15m, 1h or 7d, not {text!r}")
        return length

    def delay(self, value: object, name: str) -> Fraction:
        """Read a duration that may be zero."""
        is_zero = value == timedelta(0) or _ZERO.fullmatch(str(value).strip())
        return Fraction() if is_zero else self.duration(value, name)

    def instant(self, value: object, name: str) -> Fraction:
        """Read a number in the stream's unit, or a date. A date without a zone is in UTC."""
        if (number := as_number(value)) is not None:
            return number
        try:
            moment = datetime.fromisoformat(
                value.isoformat() if isinstance(value, date) else str(value).strip()
            )
        except ValueError:
            raise InputError(
                f"`{name}` takes a number or a date such as 2024-05-31T12:00, not {value!r}"
            ) from None
        since_epoch = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        if since_epoch.total_seconds() > _EARLY_SECONDS:
            self._late_date = f"`{name}`"
        return self._from_seconds(Fraction(since_epoch // _MICROSECOND, 10**6))

    def numbers(self, times: Array, where: str) -> Array:
        """Return a non-empty time column as numbers."""
        is_dates = times.dtype.kind == "M"
        if self.has_dates not in (None, is_dates):
            raise InputError(f"{where}: some times are dates and others are numbers")
        self.has_dates = is_dates
        if is_dates:
            if self._bare_duration and not self._is_unit_stated:
                raise InputError(f"{where}: times are dates, so {self._bare_duration} needs a unit")
            scale = _SECONDS["us"] / self._unit
            ticks = times.view(np.int64) * scale.numerator
            return ticks if scale.denominator == 1 else ticks / scale.denominator
        if self._late_date and not self._is_unit_stated and times.max() < _EARLY_SECONDS:
            raise InputError(
                f"{where}: times such as {times.max()} do not look like seconds since 1970; give "
                f"{self._late_date} as a number, or confirm with `time_unit='s'`"
            )
        return times

    def milliseconds(self, times: Array) -> Array:
        """Return a time column as whole milliseconds since the epoch."""
        self.rely_on_unit()
        if len(self.too_large(times := self.numbers(times, "the log"))):
            raise InputError(f"the log: {wrong_unit(times.max())}")
        return np.asarray(times * float(self._unit * 1000)).round().astype(np.int64)

    def rely_on_unit(self) -> None:
        """Note that the answer depends on the unit of numeric times, which is then checked."""
        self._relies_on_unit = True

    def too_large(self, times: Array) -> Array:
        """Return the rows whose times are taken for seconds, and cannot be."""
        is_assumed = self._relies_on_unit and not (self._is_unit_stated or self.has_dates)
        if is_assumed and times.max(initial=0) > _IMPLAUSIBLE_SECONDS:
            return np.flatnonzero(times > _IMPLAUSIBLE_SECONDS)
        return np.empty(0, np.intp)

    def is_calendar(self, time: float) -> bool:
        """Tell whether a time seems to count from 1970, so that `wall` can be compared with it."""
        seconds = time * self._unit
        return bool(self.has_dates) or _EARLY_SECONDS <= seconds <= _IMPLAUSIBLE_SECONDS

    def wall(self) -> Fraction:
        """Return the time by this machine's clock."""
        return self.length(datetime.now(UTC).timestamp())

    def length(self, seconds: float) -> Fraction:
        """Convert seconds to the stream's unit, in whole milliseconds."""
        return Fraction(int(seconds * 1000), 1000) / self._unit

    def show_all(self, times: Array) -> Array:
        """Do what `show` does for a column. Dates come as `datetime64[us]` in UTC."""
        if not self.has_dates:
            return times
        scale = self._unit * 10**6
        if times.dtype.kind == "i":
            return np.asarray(times * scale.numerator // scale.denominator, "datetime64[us]")
        return np.round(times * float(scale)).astype(np.int64).astype("datetime64[us]")

    def show(self, time: Fraction) -> int | float | datetime:
        """Return a time as the stream gives them: a `datetime` in UTC, or a number."""
        if self.has_dates:
            return _EPOCH + round(time * self._unit * 10**6) * _MICROSECOND
        return plain(time)

    def spell(self, time: Fraction) -> str:
        """Return a time for a message."""
        try:
            shown = self.show(time)
        except OverflowError:
            return "after the year 9999" if time > 0 else "before the year 1"
        return shown.isoformat()[:-6] + "Z" if isinstance(shown, datetime) else str(shown)

    def spell_duration(self, length: Fraction) -> str:
        """Round a duration up to two digits or so, and spell it as `duration` reads it."""
        if not (self.has_dates or self._relies_on_unit or self._is_unit_stated):
            return str(math.ceil(length) if length >= 1 else float(length))
        seconds = length * self._unit
        names = ("d", "h", "m", "s", "ms", "us", "ns")
        name = next((n for n in names if _is_fit(seconds / _SECONDS[n])), names[-1])
        return f"{math.ceil(seconds / _SECONDS[name])}{name}"

    def _from_seconds(self, seconds: Fraction) -> Fraction:
        self.rely_on_unit()
        return seconds / self._unit


def _is_fit(count: Fraction) -> bool:
    """Tell whether little is lost by rounding so many of some unit up."""
    return count >= 3 or count in (1, 2)


def wrong_unit(time: Any) -> str:
    """Say what to do about a log whose times are too large."""
    return (
        f"the time {time} is too large for seconds; "
        "pass `time_unit='ms'`, `time_unit='us'` or `time_unit='ns'`"
    )


def as_number(value: Any) -> Fraction | None:
    """Return the number that a value is or spells, if any."""
    text = str(value).strip()
    return Fraction(text) if isinstance(value, Real | str) and _NUMBER.fullmatch(text) else None


def exact(time: Any) -> Fraction:
    """Return a time from a column as the decimal that it was written as."""
    return Fraction(str(time))


def plain(time: Fraction) -> int | float:
    """Return a time as a number to compare with a column."""
    return int(time) if time.denominator == 1 and abs(time) < 2**63 else float(time)
