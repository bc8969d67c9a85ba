"""The events in Kafka messages: JSON, JSON Lines, CSV, Arrow, or Debezium's change events."""

import csv
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import chain, groupby, repeat
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamsketch import Batch, InputError, Rejected
from streamsketch.core import Array, changes, located, locator_of, memory

from ..changes import audit, debezium
from ..changes.keys import is_object
from ..changes.reader import HINT, ChangeReader, with_keys
from ..formats.delimited import layout
from ..formats.delimited.reader import Delimited
from ..records import choice, roles, vectors
from ..records.context import Context
from ..records.faults import Faults
from ..records.json_records import JsonRecords, load, mentions
from ..records.tables import Table
from ..text.fields import count_lines
from .clients.base import Records

_ARROW_STARTS = (b"\xff\xff\xff\xff", b"ARROW1")
_JSON_START = re.compile(rb"(\xef\xbb\xbf)?\s*\{")
OP_START = re.compile(rb"(?i)\s*(\+|-|insert|delete|add|remove)[,;\t ]")
_WORD = re.compile(r"[^,;|\t ]+")
_LINE_END = re.compile(rb"\r\n|\r|\n|$")


class _Parsed(NamedTuple):
    """The events of some messages that were parsed as one."""

    batch: Batch
    #: How many events each message should have given.
    counts: Any
    #: Takes an event's number in its message, and the message's count. Says where it is in there.
    within: Callable[[int, int], str]


class Messages:
    """Decodes the messages of one partition.

    Consecutive messages of one format are joined and parsed together. That is fast, but loses
    which message a bad line came from. So a group with any error is halved and parsed again, until
    each bad message stands alone and can be reported with its offset.
    """

    def __init__(
        self, context: Context, partitions: int = 1, *, has_time_column: bool = False
    ) -> None:
        """`partitions` is how many the topic has."""
        reading, self._partitions = context.reading, partitions
        self._columns = roles.Columns(context.options.columns)
        named = {role for role, name in self._columns.by_name.items() if name != "_"}
        named |= self._columns.by_position.keys()
        wanted, optional = reading.roles, reading.optional
        #: Whether times come from the records rather than from a field.
        self.uses_record_times = "time" in wanted | optional and not (
            has_time_column or "time" in named
        )
        self._needs_times = "time" in wanted
        if self.uses_record_times:
            reading = replace(reading, roles=wanted - {"time"}, optional=optional - {"time"})
        self._is_key_the_id = reading.mode == "upsert" and not choice.id_names(
            self._columns, reading
        )
        if self._is_key_the_id:
            reading = replace(reading, id=choice.OWN_IDS)
        #: Whether the records' keys are always needed.
        self.uses_keys = reading.mode == "upsert" or (reading.mode == "set" and partitions > 1)
        self._optional = optional - wanted
        self._context = context = replace(
            context, reading=reading, is_stamped=self.uses_record_times
        )
        self._json = JsonRecords(context.options, reading, context)
        #: Also reads the records that have been decoded from Avro.
        self.changes = ChangeReader(context)
        #: The layout of the latest CSV message, keyed by its header line, or by None without one.
        self._csv: dict[bytes | None, layout.Layout] = {}

    def decode(self, records: Records) -> Batch:
        """Return the records' events."""
        values: Sequence[Any] = records.values
        if not values:
            return Batch()
        has_tombstones = not all(values)
        joined = b"\n".join(filter(None, values) if has_tombstones else values)
        is_changes = (
            has_tombstones
            or ChangeReader.is_needed(self._context)
            or (
                self._context.options.where is not None
                and "point" not in self._context.reading.roles
            )
            or mentions(joined, HINT)
            or bool(is_object((records.keys or [None])[0]))
        )
        if not is_changes and (
            values[0].startswith(b"{") or self._reader_of(values[0]) == self._read_points
        ):
            self.changes.note(values[0])
            if joined.count(b"\n") == len(values) - 1:
                batch = self._json.parse(joined, str)
                if len(batch) == len(values):
                    parsed = _Parsed(batch, np.ones(len(values), np.intp), _json_line)
                    return self._timed(self._placed(parsed, records), records, parsed.counts)
        filled = len(values) - values.count(None) if has_tombstones else len(values)
        if (
            is_changes
            and joined.startswith(b"{")
            and joined.count(b"\n{") + 1 == filled == joined.count(b"\n") + 1
        ):
            return self.checked(self._read_changes(records, records.values), records)
        parts, start = [], 0
        for read, run in groupby(
            self._read_json if v is None else self._reader_of(v) for v in values
        ):
            stop = start + len(list(run))
            some = records.take(np.arange(start, stop))
            if is_changes and read == self._read_json:
                parts.append(self._read_changes(*self._one_to_a_line(some)))
            else:
                parts += self._decode_run(read, some)
            start = stop
        reading = replace(self._context.reading, optional=self._optional)
        return self.checked(audit.join(parts, reading), records)

    def fields_of(self, value: bytes) -> Mapping[str, Any]:
        """Return the named fields of the first event in a message that has just been decoded."""
        if value.startswith(_ARROW_STARTS):
            (rows := open_arrow(value).read_all()[:1]).validate(full=True)
            return {name: rows[name][0] for name in rows.column_names if len(rows)}
        if _JSON_START.match(value):
            with suppress(ValueError):
                return debezium.row_in(load(_first_line(value)))
            return debezium.row_in(load(value))
        if (header := self._header_of(value)) is None or (found := self._csv.get(header)) is None:
            return {}
        line = _first_line(value[len(header) :]).decode(errors="replace")
        try:
            (row,) = csv.reader([line], delimiter=found.dialect.delimiter, skipinitialspace=True)
        except csv.Error as error:
            raise ValueError(error) from None
        return dict(zip(found.names, row, strict=False))

    def _read_changes(self, records: Records, lines: Sequence[bytes | None]) -> Batch:
        """Read JSON and tombstones as a change log. Each record comes with one line."""

        def locate(row: int) -> tuple[str, str]:
            text = (lines[row] or b"").decode(errors="backslashreplace")
            return self._where(records, row), text

        return self.changes.read(lines, locate, records.keys, self.times_of(records))

    def _one_to_a_line(self, records: Records) -> tuple[Records, list[bytes | None]]:
        """Split messages of several objects, and repeat their records to match."""
        groups: list[list[Any]] = [
            [None] if value is None else _objects(value) for value in records.values
        ]
        if self._is_key_the_id:  # one key cannot name several rows, so these stay whole, and bad
            groups = [group if len(group) == 1 else [b" ".join(group)] for group in groups]
        rows = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        return records.take(rows), list(chain.from_iterable(groups))

    def checked(self, batch: Batch, records: Records) -> Batch:
        """Object to changes whose order is lost among several partitions."""
        if self._partitions > 1 and "change" in batch.columns:
            name, kinds = self._context.name, batch.columns["change"] & ~changes.UNTIMED
            if (kinds == changes.CLEAR).any():
                raise InputError(
                    f"{name}: the table was truncated, and with several partitions nothing shows "
                    "which changes came before that; capture it to a topic of one partition"
                )
            is_ordered = self._context.reading.mode == "upsert" or (kinds != changes.PUT).any()
            if is_ordered and not any(records.keys or ()):
                self._context.notices.warn(
                    name,
                    "the messages have no keys, so the changes of one row or edge may be in "
                    "different partitions, and be applied in the wrong order",
                )
        return batch

    def _decode_run(
        self, read: Callable[[Sequence[Any], str], _Parsed], records: Records
    ) -> list[Batch]:
        size, where = len(records.values), self._where(records, 0)
        try:
            batch, counts, _ = parsed = read(records.values, where)
            if size == 1:
                return [self._timed(batch, records, len(batch))]
            if not batch.rejected and len(batch) == np.sum(counts):
                return [self._timed(self._placed(parsed, records), records, counts)]
        except (ValueError, OSError, pa.ArrowException) as error:
            memory.raise_if_short(error)
            if size == 1:
                cause = re.sub(rf"^{re.escape(where)}(, line \d+)?: ", "", str(error))
                record = (records.values[0] or b"").decode(errors="backslashreplace")
                return [Batch.from_columns({}, rejected=[Rejected(where, cause, record)])]
        halves = np.array_split(np.arange(size), 2)
        return [part for rows in halves for part in self._decode_run(read, records.take(rows))]

    def _where(self, records: Records, row: int) -> str:
        return f"{self._context.name}, offset {records.offsets[row]}"

    def _placed(self, parsed: _Parsed, records: Records) -> Batch:
        """Give each event the place that it would have if its message were parsed alone."""
        batch, counts, within = parsed
        if (among_all := locator_of(batch)) is None:
            return batch
        name, offsets = self._context.name, records.offsets
        ends = cache(lambda: np.cumsum(counts))

        def locate(row: int) -> tuple[str, str]:
            at = int(ends().searchsorted(row, "right"))
            inside = within(row - ends()[at] + counts[at], counts[at])
            return f"{name}, offset {offsets[at]}{inside}", among_all(row)[1]

        return located(batch, locate)

    def _timed(self, batch: Batch, records: Records, counts: Any) -> Batch:
        """Give events the times of their records, and under `upsert` perhaps their keys."""
        locate = locator_of(batch)
        if self._is_key_the_id and len(batch):
            if len(batch) != len(records.values):
                raise ValueError(
                    "the message has several rows; name the field that identifies each with `id`"
                )
            keys = records.keys or [None] * len(batch)
            batch = with_keys(batch, np.arange(len(batch)), keys, faults := Faults())
            if faults:
                raise ValueError(faults[min(faults)])
        if (times := self.times_of(records)) is not None:
            columns = batch.columns | {"time": np.repeat(times, counts)}
            batch = Batch.from_columns(columns, rejected=batch.rejected)
        return located(batch, None if batch.time is None else locate)

    def times_of(self, records: Records) -> Array | None:
        """Return the records' timestamps as dates, if events are to have them."""
        if not self.uses_record_times or records.times is None:
            return None
        if records.times.min() >= 0:
            return (records.times * 1000).view("datetime64[us]")
        if self._needs_times:
            raise InputError(
                f"{self._context.name}: a record has no time; name a field with "
                "`columns='time=NAME'`"
            )
        return None

    def _reader_of(self, value: bytes) -> Callable[[Sequence[Any], str], _Parsed]:
        if value.startswith(_ARROW_STARTS):
            return self._read_arrow
        if "point" in self._context.reading.roles and value.lstrip().startswith(b"["):
            return self._read_points
        return self._read_json if _JSON_START.match(value) else self._read_csv

    def _read_json(self, values: Sequence[bytes], where: str) -> _Parsed:
        joined, counts = _joined(values)
        lines = sum(counts)
        batch = self._json.parse(joined, lambda row: where + _json_line(row, lines))
        if len(values) == 1 < lines and not len(batch):  # one object, laid out over several lines
            text = joined.decode(errors="replace")
            batch = self._json.convert({0: load(joined)}, lambda _: (where, text), Faults())
        return _Parsed(batch, counts, _json_line)

    def _read_points(self, values: Sequence[bytes], where: str) -> _Parsed:
        rows = [
            vectors.one_to_a_line(v.strip()[1:-1]) if vectors.is_nested_array(v) else v
            for v in values
        ]
        return self._read_json(rows, where)

    def _read_arrow(self, values: Sequence[bytes], where: str) -> _Parsed:
        try:
            tables = [open_arrow(value).read_all() for value in values]
            rows = pa.concat_tables(tables)
            rows.validate(full=True)
        except (OSError, pa.ArrowException) as error:
            memory.raise_if_short(error)
            raise ValueError(f"the Arrow batch is damaged ({error})") from None
        table = Table(rows, replace(self._context, name=where))
        batch = table.batch(table.select(rows), 0)
        return _Parsed(batch, list(map(len, tables)), lambda row, _: f", row {row + 1}")

    def _read_csv(self, values: Sequence[bytes], where: str) -> _Parsed:
        header, *others = set(map(self._header_of, values))
        if others:
            raise ValueError("the headers differ")
        context = replace(self._context, name=where)
        if header not in self._csv:
            options = replace(context.options, header=header is not None, comment="")
            found = layout.detect(values[0], replace(context, options=options), options.delimiter)
            if found is None:
                raise ValueError("the message is empty")
            self._csv = {header: found}
        joined, counts = _joined([value[len(header or b"") :] for value in values])
        first = int(header is not None)
        batch = Delimited(self._csv[header], context).parse(joined, first, 0)
        return _Parsed(batch, counts, lambda row, _: f", line {first + row + 1}")

    def _header_of(self, value: bytes) -> bytes | None:
        """Return a CSV message's header line, if it has one. Raise if it may not be CSV at all."""
        if not value.strip():
            raise ValueError("the message is empty")
        if OP_START.match(value):
            return None
        line = _first_line(value)
        words = set(map(roles.normal, _WORD.findall(line.decode(errors="replace"))))
        names = set(map(roles.normal, self._columns.by_name.values())) - {""}
        if self._context.options.header or (names <= words if names else roles.names_labels(words)):
            return line
        if self._columns.by_position or self._context.options.format:
            return None
        raise ValueError(
            "the message is not JSON, Arrow, or CSV with a header or an operation; for other CSV, "
            "give `columns` by position"
        )


def open_arrow(value: bytes) -> Any:
    """Open a message in Arrow's file format or in its stream format."""
    return (pa.ipc.open_file if value[:1] == b"A" else pa.ipc.open_stream)(value)


def _first_line(value: bytes) -> bytes:
    return value[: next(_LINE_END.finditer(value)).end()]


def _json_line(row: int, count: int) -> str:
    return f", line {row + 1}" if count > 1 else ""


def _objects(value: bytes) -> list[Any]:
    """Split a message of JSON Lines, or put one object that spans lines on a single line."""
    lines = [line for line in value.splitlines() if line.strip()]
    if len(lines) > 1:
        with suppress(ValueError):
            load(value)
            return [b" ".join(lines)]
    return lines


def _joined(values: Sequence[bytes]) -> tuple[bytes, list[int]]:
    """Join messages as lines, and count the lines of each."""
    stripped = list(map(bytes.rstrip, values, repeat(b"\r\n")))
    joined = b"\n".join(stripped)
    if count_lines(joined) == len(values) - 1:
        return joined, [1] * len(values)
    return joined, [count_lines(value) + 1 for value in stripped]
