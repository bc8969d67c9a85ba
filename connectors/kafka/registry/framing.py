"""Messages in Confluent's framing: a zero byte, a schema's id in four more, and then the data."""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from streamsketch import Batch, InputError, Rejected

from ...changes import audit, debezium
from ...formats.avro.schemas import Schema, library, spell
from ...records.context import Context
from ..clients.base import Records
from ..messages import Messages
from .client import Registry

_PREFIX_BYTES = 5
_PREFIX = itemgetter(slice(_PREFIX_BYTES))
_JSON_START = re.compile(rb'\{\s*"')
#: A key of this size that begins with a zero may be just a long, as Java's LongSerializer writes.
_LONG_BYTES = 8
#: What a prefix stands for: a schema in Avro, None for JSON, or why the message cannot be read.
_Meaning = Schema | str | None


class Framing:
    """Decodes a partition's messages, some of which may name a schema. Others go to `Messages`.

    Each message is read with the schema that it was written with, so a schema may change at will.
    """

    def __init__(
        self,
        messages: Messages,
        decode_plain: Callable[[Records], Batch],
        context: Context,
        registry: Registry | None,
    ) -> None:
        self._messages, self._decode_plain = messages, decode_plain
        self._context, self._registry = context, registry
        self._meanings: dict[tuple[bytes, bool], _Meaning] = {}

    def decode(self, records: Records) -> Batch:
        """Return the records' events."""
        if records.keys is not None and _has_framed(records.keys):
            records = replace(records, keys=self._keys(records.keys))
        if not _has_framed(records.values):
            return self._decode_plain(records)
        parts = [batch for prefix, run in _runs(records) for batch in self._decode_run(prefix, run)]
        return parts[0] if len(parts) == 1 else audit.join(parts, self._context.reading)

    def fields_of(self, value: bytes) -> Mapping[str, Any]:
        """Do what `Messages.fields_of` does, for a message that may name a schema."""
        if not value.startswith(b"\0"):
            return self._messages.fields_of(value)
        meaning = self._meaning(prefix := _PREFIX(value), value)
        if isinstance(meaning, Schema):
            return debezium.row_in(*meaning.decode_framed([value], prefix))
        return self._messages.fields_of(value[_PREFIX_BYTES:]) if meaning is None else {}

    def _decode_run(self, prefix: bytes, records: Records) -> list[Batch]:
        if not prefix:
            return [self._decode_plain(records)]
        example = next(filter(None, records.values))
        meaning = self._meaning(prefix, example)
        if meaning is None:
            bare = [value and value[_PREFIX_BYTES:] for value in records.values]
            return [self._decode_plain(replace(records, values=bare))]
        if isinstance(meaning, str):
            return self._refuse(records, meaning)
        return self._decode_avro(meaning, prefix, records)

    def _decode_avro(self, schema: Schema, prefix: bytes, records: Records) -> list[Batch]:
        """Decode records together. If any is bad, halve them until it stands alone."""
        values = records.values
        filled = list(filter(None, values))
        if not filled:
            return [self._decode_plain(records)]
        times = self._messages.times_of(records)
        try:
            rows = schema.decode_framed(filled, prefix)
            is_filled = np.ones(len(values), bool)
            if len(filled) < len(values):
                is_filled = np.fromiter(map(bool, values), bool, len(values))

            numbers = np.cumsum(is_filled) - 1

            def locate(row: int) -> tuple[str, str]:
                text = spell(rows[numbers[row]]) if is_filled[row] else ""
                return self._where(records, row), text

            reader = self._messages.changes
            batch = schema.events(reader, rows, locate, records.keys, times, is_filled)
        except ValueError as error:
            if len(values) == 1:
                return self._refuse(records, f"with schema {_number(prefix)}, {error}")
        else:
            return [self._messages.checked(batch, records)]
        halves = map(records.take, np.array_split(np.arange(len(values)), 2))
        return [part for half in halves for part in self._decode_avro(schema, prefix, half)]

    def _refuse(self, records: Records, cause: str) -> list[Batch]:
        rejected = [
            Rejected(self._where(records, row), cause, repr(value))
            for row, value in enumerate(records.values)
            if value is not None
        ]
        tombstones = records.take(np.flatnonzero([value is None for value in records.values]))
        rest = [self._decode_plain(tombstones)] if len(tombstones.values) else []
        return [Batch.from_columns({}, rejected=rejected), *rest]

    def _where(self, records: Records, row: int) -> str:
        return f"{self._context.name}, offset {records.offsets[row]}"

    def _meaning(self, prefix: bytes, example: bytes, *, is_key: bool = False) -> _Meaning:
        if self._registry is None:
            if _JSON_START.match(example, _PREFIX_BYTES):
                return None  # JSON says what its fields are, whatever its schema
            return "the message is binary, perhaps Avro; name its registry with `schema_registry`"
        if (prefix, is_key) not in self._meanings:
            self._meanings[prefix, is_key] = self._look_up(self._registry, prefix, is_key=is_key)
        return self._meanings[prefix, is_key]

    def _look_up(self, registry: Registry, prefix: bytes, *, is_key: bool) -> _Meaning:
        if len(prefix) < _PREFIX_BYTES:
            return "the message is too short to name a schema"
        if (entry := registry.entry(number := _number(prefix))) is None:
            return f"{registry} has no schema with the id {number}; is it this topic's registry?"
        if entry.kind == "JSON":
            return None
        if entry.kind != "AVRO":
            return f"schema {number} is of the type {entry.kind!r}; only Avro and JSON are read"
        library()  # without which no message could be read, so that is no bad record
        try:
            return Schema(entry.parts[-1], self._context, entry.parts[:-1], is_for_arrow=not is_key)
        except InputError as error:
            return f"with schema {number}, {error}"

    def _keys(self, keys: Sequence[bytes | None]) -> list[Any]:
        """Take the framing off keys, so that a key is the same when its schema gets a new id."""
        decoded: list[Any] = list(keys)
        groups: dict[bytes, list[int]] = {}
        has_longs = self._registry is not None and not self._registry.has_key_schema()
        for row, key in enumerate(keys):
            if key and not key[0] and not (has_longs and len(key) == _LONG_BYTES):
                groups.setdefault(_PREFIX(key), []).append(row)
        for prefix, rows in groups.items():
            framed = [decoded[row] for row in rows]
            meaning = self._meaning(prefix, framed[0], is_key=True)
            for row, key in zip(rows, _bare_keys(meaning, prefix, framed), strict=True):
                decoded[row] = key
        return decoded


def _bare_keys(meaning: _Meaning, prefix: bytes, keys: list[bytes]) -> list[Any]:
    """Decode keys. One that cannot be decoded is still a key, as the bytes that it is."""
    if meaning is None:
        return [_json_key(key[_PREFIX_BYTES:]) for key in keys]
    if isinstance(meaning, str):
        return keys
    with suppress(ValueError):
        return meaning.decode_framed(keys, prefix)
    if len(keys) == 1:
        return keys
    return [bare for key in keys for bare in _bare_keys(meaning, prefix, [key])]


def _json_key(text: bytes) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def _has_framed(values: Sequence[bytes | None]) -> bool:
    return min(filter(None, values), default=b"\1")[0] == 0


def _runs(records: Records) -> Iterator[tuple[bytes, Records]]:
    """Yield each run of messages that have one prefix, which is b"" if they are not framed."""
    values = records.values
    if len(prefixes := set(map(_PREFIX, filter(None, values)))) == 1 and b"" not in values:
        yield prefixes.pop(), records
        return
    marks, latest = [], b""
    for value in values:
        if value is not None:  # a tombstone stays with the messages before it
            latest = _PREFIX(value) if value.startswith(b"\0") else b""
        marks.append(latest)
    start = 0
    for prefix, run in groupby(marks):
        stop = start + len(list(run))
        yield prefix, records.take(np.arange(start, stop))
        start = stop


def _number(prefix: bytes) -> int:
    return int.from_bytes(prefix[1:])
