"""Noticing a time in the messages that the records' timestamps are used in place of."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa

from streamsketch.core import memory

from ..records import roles
from ..records.context import Context
from ..records.faults import Faults, show
from ..records.json_records import as_text
from ..records.times import looks_like_date, read_times
from .clients.base import Records
from .times import is_stamped

#: A producer that writes the time of sending in whole seconds is off by up to one, and its delay.
_CLOSE_MS = 2000
#: A number may count seconds, milliseconds, microseconds or nanoseconds.
_MS_PER_UNIT = np.array([1e3, 1, 1e-3, 1e-6])


class UnusedTimes:
    """Speaks up once if a field that would be the time in a file differs from the timestamps.

    It looks at the first and the last of each group of records, which costs next to nothing.
    """

    def __init__(self, context: Context, fields_of: Callable[[bytes], Mapping[str, Any]]) -> None:
        """`fields_of` gives the fields of a message's first event, or raises `ValueError`."""
        self._context, self._fields_of = context, fields_of
        self._columns = roles.Columns(context.options.columns)
        self._has_spoken = False

    def look(self, records: Records) -> None:
        """Compare some messages with their timestamps."""
        assert records.times is not None
        for row in sorted({0, len(records.values) - 1}) if records.values else ():
            value, stamp = records.values[row], int(records.times[row])
            if value and not self._has_spoken and is_stamped(value, stamp):
                self._compare(value, stamp, f"{self._context.name}, offset {records.offsets[row]}")

    def _compare(self, value: bytes, stamp: int, where: str) -> None:
        gaps: dict[str, float] = {}
        with memory.suppress(ValueError, OverflowError, OSError, pa.ArrowException):
            fields = self._fields_of(value)
            found = {name: self._gap(fields[name], stamp) for name in self._candidates(fields)}
            gaps = {name: gap for name, gap in found.items() if gap is not None}
        if min(gaps.values(), default=0) > _CLOSE_MS:
            self._speak(where, next(iter(gaps)), list(fields))

    def _candidates(self, fields: Mapping[str, Any]) -> list[str]:
        taken = set(map(roles.normal, self._columns.by_name.values()))
        names = [n for n in fields if roles.role_of(n) == "time" and roles.normal(n) not in taken]
        return [name for name in names if roles.normal(name) == "time"] or names

    def _gap(self, value: Any, stamp: int) -> float | None:
        """Return how many milliseconds a value is from a timestamp, or None if it is no time."""
        column = as_text([value], "time", faults := Faults()).view(pa.large_string())
        if column.null_count:
            return None
        (time,) = read_times(column, self._context.options.time_format, faults)
        if faults:
            return np.inf if looks_like_date(str(value)) else None
        is_date = isinstance(time, np.datetime64)
        readings = time.astype(np.int64) / 1000 if is_date else time * _MS_PER_UNIT
        return float(np.abs(readings - stamp).min())

    def _speak(self, where: str, name: str, names: list[str]) -> None:
        self._has_spoken, notices = True, self._context.notices
        using, ignoring = (
            self._columns.advice({"time": at}, names) for at in (names.index(name), None)
        )
        # Times that the run could do without change no count, so they are worth only a note.
        say = notices.warn if "time" in self._context.reading.roles else notices.remark
        say(
            where,
            f"times are the records' timestamps, and the field {show(name)} differs from them; to "
            f"use the field, pass {using}, or to keep the timestamps, {ignoring}",
        )
