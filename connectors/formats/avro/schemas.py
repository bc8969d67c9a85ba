"""What an Avro schema means for the records that fastavro decodes with it."""

import io
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from operator import itemgetter
from types import ModuleType
from typing import Any
from uuid import UUID

import pyarrow as pa

from streamsketch import Batch, InputError
from streamsketch.core import Array, Locator, memory

from ...changes.reader import ChangeReader
from ...records import roles
from ...records.context import Context

_PRIMITIVES = {
    "null": pa.null(),
    "boolean": pa.bool_(),
    "int": pa.int64(),
    "long": pa.int64(),
    "float": pa.float64(),
    "double": pa.float64(),
    "string": pa.large_string(),
    "enum": pa.large_string(),
    "bytes": pa.large_binary(),
    "fixed": pa.large_binary(),
}
_UNITS = {"millis": "ms", "micros": "us", "nanos": "ns"}
_TIMES = {("int", "date"): pa.date32()} | {
    ("long", f"{kind}-{word}"): pa.timestamp(unit)
    for kind in ("timestamp", "local-timestamp")
    for word, unit in _UNITS.items()
}
_PREFIX = "prefix__"
_PREFIX_FIELD = {"name": _PREFIX, "type": {"type": "fixed", "name": "Prefix__", "size": 5}}
#: A logical type of our own, so that UUIDs become text here and nowhere else that uses fastavro.
_UUID = "streamsketch.uuid"
_MISFIT = "the Avro data does not fit its schema"
_NAMED = ("record", "error", "enum", "fixed")


def library() -> ModuleType:
    """Return fastavro, which is optional."""
    try:
        import fastavro
    except ImportError:
        raise InputError("reading Avro needs fastavro; it comes with the extra [avro]") from None
    for kind in ("string", "fixed"):
        fastavro.read.LOGICAL_READERS[f"{kind}-{_UUID}"] = _uuid_text
    return fastavro


def _uuid_text(data: Any, writer_schema: Any = None, reader_schema: Any = None) -> str:
    return data.lower() if isinstance(data, str) else str(UUID(bytes=data))


class Schema:
    """A writer's schema, made ready for decoding records and turning them into events.

    If Arrow has a type for each field, records become a table, and are converted by columns. Dates
    are then left as numbers until Arrow takes them, which spares a Python object for each.
    """

    def __init__(
        self,
        schema: Any,
        context: Context,
        referenced: Iterable[Any] = (),
        *,
        is_for_arrow: bool = True,
    ) -> None:
        """Take a schema as JSON data, with those that it refers to. Raise if it is not valid."""
        parse, named = library().parse_schema, dict[str, Any]()
        try:
            for part in (*referenced, schema):
                # Defaults play no part in decoding, and not every writer checks its own.
                parsed = parse(part, named, _write_hint=False, _ignore_default_error=True)
        except Exception as error:  # fastavro raises whatever the fault in a schema leads to
            memory.raise_if_short(error)
            raise InputError(f"the Avro schema is not valid ({error!r})") from None
        plain = _inlined(parsed, named, set())
        nodes = list(_nodes(plain))
        defined = {node["name"]: node for node in nodes if node["type"] in _NAMED}
        fields = [field for node in nodes for field in node.get("fields", ())]
        _follow_aliases(nodes, _names_in_use(context))
        self._types = {field["name"]: kind for field in fields if (kind := _connect_name(field))}
        for node in nodes:
            is_uuid = node.get("logicalType") == "uuid"
            if is_uuid and (node["type"] == "string" or node.get("size") == 16):
                node["logicalType"] = _UUID
        self._row_type = None
        with suppress(TypeError):
            # A record that may be null is a tombstone then, which a table has no way to hold.
            if is_for_arrow and isinstance(plain, dict) and plain["type"] == "record":
                self._row_type = _arrow_type(plain, defined, ())
        for node in nodes if self._row_type is not None else ():
            if node.get("logicalType") not in ("decimal", _UUID):
                node.pop("logicalType", None)
        if self._row_type is None:
            parts = [_PREFIX_FIELD, {"name": "record", "type": plain}]
            framed = {"type": "record", "name": "Framed__", "fields": parts}
        else:  # Arrow passes over the extra field, which costs less than a second dictionary
            framed = plain | {"fields": [_PREFIX_FIELD, *plain["fields"]]}
        self._array, self._framed_array = (
            # Only a record is marked as parsed, and anything else would be parsed at each call.
            parse({"type": "record", "name": "All__", "fields": [_all(items)]})
            for items in (plain, framed)
        )

    def decode(self, data: bytes, count: int) -> list[Any]:
        """Decode records that follow one another. Raise `ValueError` unless they fill the data."""
        return _decode(self._array, data, count)

    def decode_framed(self, messages: Sequence[bytes], prefix: bytes) -> list[Any]:
        """Decode messages that are each a prefix and a record, or raise `ValueError`."""
        framed = _decode(self._framed_array, b"".join(messages), len(messages))
        # A message that is too short or too long puts the next one's prefix out of place.
        if set(map(itemgetter(_PREFIX), framed)) != {prefix}:
            raise ValueError(_MISFIT)
        return list(map(itemgetter("record"), framed)) if self._row_type is None else framed

    def events(
        self,
        reader: ChangeReader,
        rows: Sequence[Any],
        locate: Locator,
        keys: Any = None,
        times: Array | None = None,
        is_filled: Array | None = None,
    ) -> Batch:
        """Convert decoded records. `is_filled` is False for each tombstone among them."""
        if self._row_type is not None:
            table = pa.Table.from_struct_array(pa.array(rows, self._row_type))
            return reader.convert_table(table, locate, keys, times, self._types, is_filled)
        if not all(row is None or isinstance(row, dict) for row in rows):
            raise InputError("the Avro data is not a record, so it has no fields to read")
        if is_filled is not None:
            following = iter(rows)
            rows = [next(following) if has_row else None for has_row in is_filled.tolist()]
        return reader.convert(rows, locate, keys, times, self._types)


def spell(row: Any) -> str:
    """Return a decoded record as text, for a report of a bad one."""
    return str({n: v for n, v in row.items() if n != _PREFIX} if isinstance(row, dict) else row)


def _all(items: Any) -> dict[str, Any]:
    return {"name": "all", "type": {"type": "array", "items": items}}


def _decode(array: Any, data: bytes, count: int) -> list[Any]:
    """Read records as one array, since a call to fastavro costs more than a small record does."""
    file = io.BytesIO()
    library().schemaless_writer(file, "long", count)
    size = file.tell() + file.write(data) + file.write(b"\0" if count else b"")
    file.seek(0)
    try:
        rows: list[Any] = library().schemaless_reader(file, array)["all"]
    except Exception as error:  # fastavro raises whatever the damage leads to
        memory.raise_if_short(error)
        raise ValueError(f"{_MISFIT} ({error!r})") from None
    if len(rows) != count or file.tell() != size:
        raise ValueError(_MISFIT)
    return rows


def _inlined(schema: Any, named: dict[str, Any], seen: set[str]) -> Any:
    if isinstance(schema, list):
        return [_inlined(branch, named, seen) for branch in schema]
    if isinstance(schema, str):
        is_new = schema in named and schema not in seen
        return _inlined(named[schema], named, seen) if is_new else schema
    if schema["type"] in _NAMED:
        if schema["name"] in seen:
            return schema["name"]
        seen.add(schema["name"])
    copy = {name: value for name, value in schema.items() if not name.startswith("__")}
    for part in copy.keys() & {"items", "values"}:
        copy[part] = _inlined(copy[part], named, seen)
    if "fields" in copy:
        copy["fields"] = [
            {name: value for name, value in field.items() if name != "default"}
            | {"type": _inlined(field["type"], named, seen)}
            for field in copy["fields"]
        ]
    return copy


def _nodes(schema: Any) -> Iterator[dict[str, Any]]:
    """Yield every type within a schema that is not just a name."""
    if isinstance(schema, dict):
        yield schema
        inner = [field["type"] for field in schema.get("fields", ())]
        schema = [*inner, schema.get("items"), schema.get("values")]
    for part in schema if isinstance(schema, list) else ():
        yield from _nodes(part)


def _names_in_use(context: Context) -> set[str]:
    named = roles.Columns(context.options.columns).by_name
    return {*named.values(), *(context.reading.id or ()), *(set(roles.ROLES) - named.keys())}


def _follow_aliases(nodes: list[dict[str, Any]], in_use: Collection[str]) -> None:
    """Give a field that has been renamed its former name, if that is the one that is in use."""
    for node in nodes:
        taken = {field["name"] for field in node.get("fields", ())}
        for field in node.get("fields", ()):
            former = [name for name in field.pop("aliases", ()) if name not in taken]
            if field["name"] not in in_use:
                field["name"] = next((name for name in former if name in in_use), field["name"])
                taken.add(field["name"])


def _connect_name(field: dict[str, Any]) -> str | None:
    """Return the name of a type of Debezium's own, such as io.debezium.time.Date."""
    for kind in field["type"] if isinstance(field["type"], list) else [field["type"]]:
        name = kind.get("connect.name", "") if isinstance(kind, dict) else kind
        if name.startswith(("io.debezium.time.", "io.debezium.data.")):
            return str(name)
    return None


def _arrow_type(schema: Any, defined: dict[str, Any], outer: tuple[str, ...]) -> Any:
    """Return Arrow's type for a schema. Raise `TypeError` for a true union or a recursive type."""
    if isinstance(schema, list):
        if len(branches := [branch for branch in schema if branch != "null"]) != 1:
            raise TypeError
        return _arrow_type(branches[0], defined, outer)
    node = defined.get(schema, {"type": schema}) if isinstance(schema, str) else schema
    kind, logical = node["type"], node.get("logicalType")
    if logical == "decimal" and kind in ("bytes", "fixed"):
        if node.get("precision", 0) > 38:
            raise TypeError
        return pa.decimal128(38, node.get("scale", 0))
    if logical == _UUID:
        return pa.large_string()
    if kind in _PRIMITIVES:
        return _TIMES.get((kind, logical), _PRIMITIVES[kind])
    if kind == "array":
        return pa.large_list(_arrow_type(node["items"], defined, outer))
    if kind == "map":
        return pa.map_(pa.string(), _arrow_type(node["values"], defined, outer))
    if node["name"] in outer or not node["fields"]:
        raise TypeError
    inside = (*outer, node["name"])
    return pa.struct([(f["name"], _arrow_type(f["type"], defined, inside)) for f in node["fields"]])
