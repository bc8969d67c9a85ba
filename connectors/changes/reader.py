"""Reading the records of a change log: plain rows, Debezium's events, and tombstones."""

import heapq
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from operator import attrgetter
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

from streamsketch import Batch, InputError
from streamsketch.core import Array, Locator, canonical, key_of, memory
from streamsketch.core import changes as change

from ..records import choice, places, roles
from ..records.context import Context
from ..records.events import Events
from ..records.faults import Faults
from ..records.json_records import SIGN_FIELD, load, mentions
from ..text.fields import count_lines
from . import audit, debezium, encodings
from . import keys as message_keys
from .debezium import Shape
from .fields import Columnar, Dictionaries, Fields, Lines
from .shapes import Converted, Converter, MisreadError

#: The events of some records, with those records and their numbers in the batch.
_Group: TypeAlias = tuple[Converted, Fields, Array]

#: Fields that show that JSON may have come from Debezium.
HINT = r'"(after|before|payload|__op|__deleted)"\s*:'
_PAYLOAD = re.compile(rb'\}\s*,\s*"payload"\s*:')
_SAMPLE = 8
_MOST_SHAPES = 1000


def may_be_captured(start: bytes | Mapping[str, Any], context: Context) -> bool:
    """Tell whether some JSON, or a record, may have come from Debezium."""
    if "point" in context.reading.roles:
        return False
    if isinstance(start, bytes):
        return re.search(HINT.encode(), start) is not None
    return not {"after", "before", "payload", "__op", "__deleted"}.isdisjoint(start)


class ChangeReader:
    """Converts the records of one partition, in any mode. A bad record is never raised.

    Records are converted in groups of one `Shape`. JSON usually has a single shape, and Arrow
    parses it. If anything is amiss, Python parses it again and sorts the records by shape.

    Each method takes `locate`, which gives a record's place and text, and from a topic also the
    records' `keys` and their `times` (datetime64). The batch may carry traces for `audit`.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._mode = context, context.reading.mode
        encodings.stated(context.options.types)
        self._ids = choice.id_names(roles.Columns(context.options.columns), context.reading)
        self._uses_keys = context.reading.id == choice.OWN_IDS
        if self._mode == "upsert" and not self._ids and not self._uses_keys:
            raise InputError(f"{context.name}: {choice.NEEDS_ID}")
        self._converters: dict[tuple[Shape, bool], Converter] = {}
        #: The converter of the latest row, which shows what a tombstone means.
        self._latest: Converter | None = None
        self._is_key_the_id = True

    @staticmethod
    def is_needed(context: Context) -> bool:
        """Tell whether even plain records must be read by this class."""
        is_asked = context.reading.mode in ("set", "upsert") or bool(context.options.types)
        return is_asked and "point" not in context.reading.roles

    def parse(self, data: bytes, where: Callable[[int], str]) -> Batch:
        """Read JSON Lines. `where` names a line, counted from 0."""
        lines = cache(data.splitlines)

        def locate(row: int) -> tuple[str, str]:
            return where(row), lines()[row].decode(errors="replace")

        count = count_lines(data) + (not data.endswith((b"\n", b"\r")))
        if (group := self._uniform(data, np.arange(count), None)) is not None:
            return self._batch([group], count, Faults(), locate)
        rows = [row for row, line in enumerate(lines()) if line.strip()[:1] not in (b"", b"#")]
        values = [None if lines()[row].strip() == b"null" else lines()[row] for row in rows]
        return self.read(values, lambda row: locate(rows[row]))

    def read(
        self,
        values: Sequence[bytes | None],
        locate: Locator,
        keys: Sequence[Any] | None = None,
        times: Array | None = None,
    ) -> Batch:
        """Read JSON objects of one line each. None is a tombstone."""
        is_filled = np.fromiter(map(bool, values), bool, len(values))
        data, rows = b"\n".join(filter(None, values)), np.flatnonzero(is_filled)
        faults = Faults()
        if (group := self._uniform(data, rows, keys)) is not None:
            groups = [group, *self._tombstones(np.flatnonzero(~is_filled), keys, faults)]
            return self._batch(groups, len(values), faults, locate, keys, times)
        records: dict[int, Any] = {}
        for row, value in enumerate(values):
            try:
                records[row] = None if value is None else load(value)
            except ValueError as error:
                faults[row] = str(error)
        groups = self._by_shape(records, keys, faults, None)
        return self._batch(groups, len(values), faults, locate, keys, times)

    def convert(
        self,
        values: Sequence[Any],
        locate: Locator,
        keys: Sequence[Any] | None = None,
        times: Array | None = None,
        types: Mapping[str, str] | None = None,
    ) -> Batch:
        """Read dictionaries. `types` has Kafka Connect's name for the type of some fields."""
        groups = self._by_shape(dict(enumerate(values)), keys, faults := Faults(), types)
        return self._batch(groups, len(values), faults, locate, keys, times)

    def convert_table(
        self,
        table: Any,
        locate: Locator,
        keys: Sequence[Any] | None = None,
        times: Array | None = None,
        types: Mapping[str, str] | None = None,
        is_filled: Array | None = None,
    ) -> Batch:
        """Read an Arrow table as `convert` reads dictionaries. An envelope's images are structs.

        `is_filled` has an element for each record, and is false for a tombstone, which has no row.
        """
        is_filled = np.ones(len(table), bool) if is_filled is None else is_filled
        fields, faults, rows = Columnar(table), Faults(), np.flatnonzero(is_filled)
        images = [
            f.type for f in table.schema if f.name in debezium.IMAGES and pa.types.is_struct(f.type)
        ]
        is_envelope = bool(images) and "op" in table.schema.names
        names = tuple(field.name for field in (images[-1] if is_envelope else table.schema))
        shape = Shape(is_envelope, names, tuple(encodings.named(types or {}).items()))
        groups = self._group(shape, fields, rows, keys, faults) if len(table) else []
        groups += self._tombstones(np.flatnonzero(~is_filled), keys, faults)
        return self._batch(groups, len(is_filled), faults, locate, keys, times)

    def note(self, value: bytes) -> None:
        """Learn from a record that is read by other means what a later tombstone would mean."""
        if self._latest is None:
            with suppress(ValueError):
                self._converter(debezium.shape_of(record := load(value), None), record, None)

    def _uniform(self, data: bytes, rows: Array, keys: Sequence[Any] | None) -> _Group | None:
        """Let Arrow parse lines that are all good and of one shape, or return None."""
        if not data.startswith(b"{") or data.count(b"\n{") + 1 != len(rows):
            return None
        with suppress(ValueError, KeyError, pa.ArrowException, MisreadError):
            pairs = [debezium.unwrapped(load(line)) for line in _sample(data)]
            sample, schema = [event for event, _ in pairs], pairs[0][1]
            if not all(isinstance(event, dict) for event in sample):
                return None
            shapes = [(debezium.shape_of(event, schema), event) for event in sample]
            shape, example = max(shapes, key=lambda pair: len(pair[0].names))
            converter = self._converter(shape, example, keys and keys[rows[0]])
            if not converter.is_whole or (converter.is_bare and mentions(data, SIGN_FIELD)):
                return None
            if schema is not None:  # it is most of each line, and must be the same in all
                found = _PAYLOAD.search(data)
                prefix = b"\n" + data[: found.end() if found else None]
                stripped = (b"\n" + data).replace(prefix, b'\n{"payload":')
                if len(data) + 1 - len(stripped) != len(rows) * (len(prefix) - 12):
                    return None
                data = stripped[1:]
            fields = Lines(data, converter.paths, sample, is_wrapped=schema is not None)
            if len(fields) == len(rows):
                converted = converter.convert(fields, faults := Faults())
                self._compare_key(converted, rows, keys)
                return None if faults else (converted, fields, rows)
        return None

    def _by_shape(
        self,
        records: Mapping[int, Any],
        keys: Sequence[Any] | None,
        faults: Faults,
        types: Mapping[str, str] | None,
    ) -> list[_Group]:
        known = None if types is None else tuple(encodings.named(types).items())
        shapes: dict[Shape, dict[int, Any]] = {}
        tombstones = []
        for row, record in records.items():
            event, schema = debezium.unwrapped(record)
            if event is None:
                tombstones.append(row)
            elif isinstance(event, Mapping):
                shape = debezium.shape_of(event, schema)
                shapes.setdefault(shape if known is None else shape._replace(types=known), {})[
                    row
                ] = event
            else:
                faults[row] = "it is not a dictionary"
        groups = []
        for shape, events in shapes.items():
            fields = Dictionaries(list(events.values()))
            groups += self._group(shape, fields, np.array(list(events)), keys, faults)
        return groups + self._tombstones(np.array(tombstones, int), keys, faults)

    def _group(
        self, shape: Shape, fields: Fields, rows: Array, keys: Sequence[Any] | None, faults: Faults
    ) -> list[_Group]:
        try:
            converter = self._converter(shape, fields.record(0), keys and keys[rows[0]])
            converted = converter.convert(fields, local := Faults())
        except (InputError, pa.ArrowException) as error:
            memory.raise_if_short(error)
            faults.update(dict.fromkeys(rows.tolist(), str(error)))
            return []
        faults.adopt(local, rows)
        self._compare_key(converted, rows, keys)
        return [(converted, fields, rows)]

    def _converter(self, shape: Shape, example: Mapping[str, Any], key: Any) -> Converter:
        is_keyed = message_keys.is_object(key)
        if (converter := self._converters.get((shape, is_keyed))) is None:
            row = debezium.row_of(example) if shape.is_envelope else example
            converter = Converter(shape, row, self._context, is_keyed=is_keyed)
            if len(self._converters) > _MOST_SHAPES:
                self._converters.clear()
            self._converters[shape, is_keyed] = converter
            if is_keyed and converter.is_bare and self._mode in (None, "set"):
                self._context.notices.warn(self._context.name, choice.UNWRAPPED)
        self._latest = converter
        return converter

    def _tombstones(self, rows: Array, keys: Sequence[Any] | None, faults: Faults) -> list[_Group]:
        """Under `upsert`, remove the rows that the keys name. Other modes cannot."""
        latest, found = self._latest, [keys and keys[row] for row in rows[:1].tolist()]
        if not len(rows) or (
            latest is not None
            and latest.is_captured
            and not self._uses_keys
            and not self._has_ids(found[0])
        ):
            return []  # each follows the delete that it stands for
        if self._mode != "upsert":
            if latest is not None and latest.is_bare and self._mode != "count":
                cause = "a tombstone does not say what it deletes; pass `mode='upsert'`"
                if message_keys.is_object(found[0]) or keys is None:
                    faults.update(dict.fromkeys(rows.tolist(), cause))
                else:
                    self._context.notices.warn(self._context.name, f"{cause}, or they are ignored")
            return []
        columns: dict[str, Any] = {"change": np.full(len(rows), change.REMOVE, np.int8)}
        fields, local = (
            Dictionaries([self._id_of(keys and keys[row]) for row in rows.tolist()]),
            Faults(),
        )
        for number, name in enumerate(self._ids):
            columns[f"id{number}"] = fields.column((name,), "id", local)
        events, good = Events(self._context.options, self._context.reading).convert(columns, local)
        if latest is not None or not (keys is None or message_keys.is_object(found[0])):
            cause = "the tombstone has no key that gives `id`, so its row is unknown"
            faults.update({int(rows[row]): cause for row in local})
        elif local and keys is not None:
            self._context.notices.warn(
                self._context.name, "ignored a tombstone whose key lacks `id`"
            )
        return [(Converted(events, np.arange(len(rows)) if good is None else good), fields, rows)]

    def _has_ids(self, key: Any) -> bool:
        return message_keys.is_object(key) and bool(self._ids) and bool(self._id_of(key))

    def _id_of(self, key: Any) -> dict[str, Any]:
        """Return the fields of `id` that a key gives: all of them, or none."""
        value = message_keys.value_of(key)
        if not isinstance(value, Mapping):
            return {self._ids[0]: value} if len(self._ids) == 1 and self._is_key_the_id else {}
        names = list(value)
        with suppress(InputError):
            return {name: value[names[roles.find(name, names, 0)]] for name in self._ids}
        return {}

    def _batch(
        self,
        groups: list[_Group],
        size: int,
        faults: Faults,
        locate: Locator,
        keys: Sequence[Any] | None = None,
        times: Array | None = None,
    ) -> Batch:
        """Put the groups' events back in the order of their records."""
        reading = self._context.reading
        events = Batch.concatenate([g[0].events for g in groups], choice.lenient(reading))
        records = np.concatenate([np.zeros(0, int), *(rows[c.records] for c, _, rows in groups)])
        if len(groups) > 1:
            events, records = (
                events.take(order := np.argsort(records, kind="stable")),
                records[order],
            )
        if len(events) and self._uses_keys:
            events = with_keys(events, records, keys or [None] * size, faults)
        if faults:
            is_good = ~np.isin(records, list(faults))
            events, records = events.take(is_good), records[is_good]
        if len(events) and times is not None:
            events = events.replace(time=times[records])
        batch = Batch.from_columns(events.columns, rejected=faults.rejected(locate))
        batch = self._context.placed(batch, places.through(locate, records))
        return audit.traced(batch, _traces(groups, size, records, locate))

    def _compare_key(self, converted: Converted, rows: Array, keys: Sequence[Any] | None) -> None:
        """Notice if a row's key is not its id, for then a tombstone's key is not either."""
        if keys is not None and len(self._ids) == 1 and len(converted.events):
            key = message_keys.value_of(keys[rows[converted.records[0]]])
            if isinstance(key, int | str):
                self._is_key_the_id = (
                    key_of(canonical(key)) == converted.events.columns["id"].keys[0]
                )


def with_keys(events: Batch, records: Array, keys: Sequence[Any], faults: Faults) -> Batch:
    """Give events the keys of their records as ids, and mark the records that have none."""
    ids, is_keyless = message_keys.as_ids(keys)
    is_lost = is_keyless[records] & (events.columns["change"] & ~change.UNTIMED != change.CLEAR)
    for record in records[is_lost].tolist():
        faults.setdefault(
            record, "the message has no key; name the field that identifies a row with `id`"
        )
    # Equal keys in two topics are different rows, which the presence of `scope` tells the engine.
    return events.replace(id=ids[records], scope=np.ones(len(records), bool))


def _sample(data: bytes) -> list[bytes]:
    """Return the first line, and a few more from all over."""
    starts = {data.rfind(b"\n", 0, len(data) * part // _SAMPLE) + 1 for part in range(_SAMPLE)}
    return [data[start : data.find(b"\n", start) + 1 or None] for start in sorted(starts)]


def _traces(groups: list[_Group], size: int, records: Array, locate: Locator) -> list[audit.Trace]:
    """Merge what the groups of envelopes have for the audit."""
    if not (groups := [group for group in groups if group[0].evidence is not None]):
        return []
    marks, homes = np.zeros((size, 4), np.int64), np.zeros((size, 2), np.int64)
    zeros, wholes, truncates = [], [], []
    for number, (converted, _, rows) in enumerate(groups):
        assert converted.evidence is not None
        marks[rows] = converted.evidence.marks
        homes[rows, 0], homes[rows, 1] = number, np.arange(len(rows))
        zeros.append(converted.evidence.zeros(rows))
        wholes += rows[converted.evidence.wholes[:1]].tolist()
        truncates += rows[converted.evidence.truncates[:1]].tolist()

    def content(row: int) -> Any:
        record = groups[homes[row, 0]][1].record(int(homes[row, 1]))
        return [record.get(name) for name in ("op", *debezium.IMAGES)]

    times, spots, tables, phases = marks.T
    merged = heapq.merge(*zeros, key=attrgetter("record"))
    firsts = min(wholes, default=None), min(truncates, default=None)
    return [audit.Trace(locate, content, records, times, spots, tables, phases, merged, *firsts)]
