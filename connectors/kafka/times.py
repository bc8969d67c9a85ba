"""Choosing, for each message, between its record's timestamp and a time column of its own."""

import re
from contextlib import suppress
from itertools import groupby

import numpy as np
import pyarrow as pa

from streamsketch import Batch, InputError
from streamsketch.core import memory

from ..changes import audit
from ..records import places, roles
from ..records.context import Context
from ..records.json_records import load
from .clients.base import Records
from .messages import OP_START, Messages, open_arrow

#: The timestamp of a record whose time is not after 1970, since Kafka has no earlier ones and
#: librdkafka takes 0 for the present.
EARLIEST_STAMP = 1

_ARROW_MARK = b"\xff\xff\xff\xff"
_TIME_IN_HEADER = re.compile(rb'(?i)(?:\xef\xbb\xbf)?(?:[^\r\n]*[,;|\t ])?"?time"?[,;|\t \r\n]')
_BY_STAMP, _BY_COLUMN, _EARLY = range(3)


class OwnTimes:
    """Decodes messages, and gives the events of a batch the times in its column `time`.

    A record has one timestamp, which is right for one event but not for many. The choice depends
    on the message alone, so a partition gets the same times wherever it is read from.
    """

    def __init__(self, stamped: Messages, context: Context, partitions: int) -> None:
        self._stamped, self._context = stamped, context
        self._dated = Messages(context, partitions, has_time_column=True)
        self._are_dates: set[bool] = set()

    @staticmethod
    def applies(stamped: Messages, context: Context) -> bool:
        """Tell whether times are wanted, and the user has left open where they are."""
        columns = roles.Columns(context.options.columns)
        return stamped.uses_record_times and not (columns.by_position or "time" in columns.by_name)

    def decode(self, records: Records) -> Batch:
        """Return the records' events."""
        assert records.times is not None
        joined = b"".join(filter(None, records.values))
        if (
            b"\n" not in joined
            and _ARROW_MARK not in joined
            and EARLIEST_STAMP not in records.times
        ):
            return self._checked(self._stamped.decode(records))
        parts, start = [], 0
        for kind, run in groupby(map(_kind, records.values, records.times.tolist())):
            stop = start + len(list(run))
            some, start = records.take(np.arange(start, stop)), stop
            batch = (self._stamped if kind == _BY_STAMP else self._dated).decode(some)
            parts.append(self._checked(_as_early_dates(batch) if kind == _EARLY else batch))
        return audit.join(parts, self._context.reading)

    def _checked(self, batch: Batch) -> Batch:
        if len(batch) and batch.time is not None:
            self._are_dates.add(batch.time.dtype.kind == "M")
        if len(self._are_dates) > 1:
            raise InputError(
                f"{self._context.name}: batches have numbers for times, and other messages have "
                "timestamps; if all have the field, pass `columns='time=time'`"
            )
        return batch


def is_stamped(value: bytes, stamp: int) -> bool:
    """Tell whether a message's events take the timestamp of its record."""
    return _kind(value, stamp) == _BY_STAMP


def _kind(value: bytes | None, stamp: int) -> int:
    if not value:
        return _BY_STAMP
    if value.startswith((_ARROW_MARK, b"ARROW1")):
        with memory.suppress(OSError, pa.ArrowException):
            return _BY_COLUMN if "time" in open_arrow(value).schema.names else _BY_STAMP
    elif not value.startswith(b"{"):
        return (
            _BY_COLUMN if _TIME_IN_HEADER.match(value) and not OP_START.match(value) else _BY_STAMP
        )
    elif (end := value.find(b"\n")) >= 0 or stamp == EARLIEST_STAMP:
        with suppress(ValueError):
            if "time" in load(value[:end] if end >= 0 else value):
                return _BY_COLUMN if end >= 0 else _EARLY
    return _BY_STAMP


def _as_early_dates(batch: Batch) -> Batch:
    """Make dates of numbers, as other single events have. A positive one is as stamped."""
    if batch.time is None or batch.time.dtype.kind == "M":
        return batch
    micros = np.where(batch.time > 0, 1000 * EARLIEST_STAMP, np.round(batch.time * 1e6))
    columns = batch.columns | {"time": micros.astype(np.int64).view("datetime64[us]")}
    return places.rebuilt(batch, columns)
