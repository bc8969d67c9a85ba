"""Events from JSON objects, one to a line."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cache
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
from pyarrow import json as arrow_json

from streamsketch import Batch, InputError, Reading
from streamsketch.core import Locator, arrow

from ..text.fields import count_lines
from . import choice, places, roles, vectors, where
from .context import Context
from .events import Events
from .faults import Faults, show
from .guessing.interpretation import used_columns
from .guessing.names import pairs_of
from .notices import Notices, StrictError
from .options import Options

_TYPES = {
    str: pa.large_string(),
    int: pa.int64(),
    float: pa.float64(),
    bool: pa.bool_(),
    list: pa.large_list(pa.float64()),
}
SIGN_FIELD = r'(?i)"(op|operation|action|delta|__op|__deleted|_change_type)"\s*:'


class JsonRecords:
    """Converts JSON objects into events.

    Objects need not have the same fields. Each is read by its own, so one without `op` or `delta`
    is an insert whatever its neighbours have.
    """

    def __init__(self, options: Options, reading: Reading, context: Context | None = None) -> None:
        """Warnings go to the `context`, if there is one."""
        self._context = context = context or Context("the records", options, reading, Notices())
        self._events, self._wanted = Events(options, reading, context), reading.roles
        self._reading = reading
        self._optional = choice.lenient(reading)
        self._columns = roles.Columns(options.columns)
        self._fields_by_names: dict[tuple[str, ...], dict[str, str]] = {}

    def parse(self, data: bytes, place: Callable[[int], str]) -> Batch:
        """Read JSON Lines. `place` names a line, counted from 0."""
        if "point" in self._wanted:
            data = vectors.as_objects(data)
        lines = cache(data.splitlines)

        def locate(row: int) -> tuple[str, str]:
            return place(row), lines()[row].decode(errors="replace")

        if (columns := self._uniform_columns(data)) is not None:
            return self._events.batch(columns, locate)
        records, faults = {}, Faults()
        for row, line in enumerate(lines()):
            if line.strip() and not line.lstrip().startswith(b"#"):
                try:
                    records[row] = load(line)
                except ValueError as error:
                    faults[row] = str(error)
        return self.convert(records, locate, faults)

    def _uniform_columns(self, data: bytes) -> dict[str, Any] | None:
        """Let Arrow parse lines that all have the first one's fields and types, or return None."""
        count = count_lines(data) + (not data.endswith((b"\n", b"\r")))
        if not data.startswith(b"{") or data.count(b"\n{") + 1 != count:
            return None
        with suppress(ValueError, KeyError, pa.ArrowException):
            first = load(data[: data.find(b"\n") + 1 or None])
            fields = self._fields(first)
            kinds = {name: _type_of(first.get(name), role) for role, name in fields.items()}
            if not {*roles.OPERATIONS, "delta"} & fields.keys() and mentions(data, SIGN_FIELD):
                return None
            table = arrow_json.read_json(
                pa.BufferReader(data),
                arrow_json.ReadOptions(use_threads=False, block_size=len(data) + 1),
                arrow_json.ParseOptions(
                    explicit_schema=pa.schema(kinds),
                    unexpected_field_behavior="ignore",
                ),
            )
            are_lists = [vectors.is_list(table[name].type) for name in fields.values()]
            if are_lists != [
                is_list and role == "point" for role, is_list in zip(fields, are_lists, strict=True)
            ]:
                return None
            needed = (name for role, name in fields.items() if not _may_be_null(role))
            if len(table) == count and not any(table[name].null_count for name in needed):
                return {role: table[name] for role, name in fields.items()}
        return None

    def convert(
        self, records: Mapping[int, Mapping[str, Any]], locate: Locator, faults: Faults
    ) -> Batch:
        """Read parsed objects, by row number, whatever their fields and types."""
        groups: dict[tuple[str, ...], list[int]] = {}
        for row, record in records.items():
            groups.setdefault(tuple(record), []).append(row)
        parts, origins_of_parts = [], [np.empty(0, int)]
        for rows in groups.values():
            try:
                fields = self._fields(records[rows[0]])
            except StrictError:
                raise
            except InputError as error:
                faults.update(dict.fromkeys(rows, str(error)))
                continue
            local = Faults()
            columns = {
                role: _column(
                    [records[row].get(name) for row in rows],
                    role,
                    Faults() if role in self._optional else local,
                )
                for role, name in fields.items()
            }
            events, good = self._events.convert(columns, local)
            faults.adopt(local, numbers := np.array(rows))
            parts.append(events)
            origins_of_parts.append(numbers if good is None else numbers[good])
        origins = np.concatenate(origins_of_parts)
        order = np.argsort(origins, kind="stable")
        batch = Batch.concatenate(parts, self._optional).take(order)
        batch.rejected = faults.rejected(locate)
        return self._context.placed(batch, places.through(locate, origins[order]))

    def _fields(self, record: Mapping[str, Any]) -> dict[str, str]:
        """Return the field that plays each role."""
        names = tuple(record)
        if names not in self._fields_by_names:
            if len(self._fields_by_names) > 1000:
                self._fields_by_names.clear()
            self._fields_by_names[names] = self._choose(record)
        return self._fields_by_names[names]

    def _choose(self, record: Mapping[str, Any]) -> dict[str, str]:
        names, spelled = list(record), list(map(str, record))
        if (end := self._columns.by_name.get("end", "_")) != "_":  # a row that lasts may lack it
            absent = [end] * (roles.normal(end) not in map(roles.normal, spelled))
            names, spelled = names + absent, spelled + absent
        values = [record.get(name) for name in names]
        found = roles.from_names(spelled, [[v] for v in values], self._columns, self._wanted)
        if "point" in self._wanted:
            found |= roles.guess_point(found, spelled, list(map(kind_of, values)))
        elif "src" in self._wanted and not found.keys() & {"src", "dst"}:
            for pair in pairs_of(spelled)[:1]:
                ends = self._columns.advice({"src": pair.src, "dst": pair.dst}, spelled)
                raise InputError(
                    f"found no src and dst columns among {roles.listed(spelled)}; name them, as "
                    f"with {ends}"
                )
        chosen = choice.choose(found, spelled, len(names), self._columns, self._reading)
        fields = {role: names[at] for role, at in chosen.items()}
        is_put = self._events.is_put(fields, record)
        fields |= tested_fields(spelled, fields, self._context, is_whole=is_put)
        describe_fields(fields, self._context)
        return fields


def tested_fields(
    names: Sequence[str], chosen: Mapping[str, str], context: Context, *, is_whole: bool
) -> dict[str, str]:
    """Return the fields that `where` tests, by role. Warn of any that a whole row lacks."""
    expression = context.options.where
    fields, absent = where.fields_of(expression, names, chosen)
    for name in sorted({*absent} - where.optional_names(expression)) if is_whole else ():
        clause = f"{where.spell_column(0, [name])} is not null"
        context.warn(
            f"a record has no field {show(name)}, which the filter takes for null; if so, "
            f"pass {where.advice(expression, clause)}"
        )
    return fields


def describe_fields(fields: Mapping[str, str], context: Context) -> None:
    """Report the field that plays each role."""
    places = {role: at for at, role in enumerate(fields)}
    context.describe(columns=used_columns(places, list(map(str, fields.values()))))


def _may_be_null(role: str) -> bool:
    return role == "end" or role.startswith(where.PREFIX)


def _type_of(value: Any, role: str) -> Any:
    """Return the Arrow type to parse a field as, or raise `KeyError` if Python must parse it."""
    if isinstance(value, bool) and not role.startswith(where.PREFIX):
        raise KeyError(role)
    return _TYPES[str if value is None and _may_be_null(role) else type(value)]


def load(text: bytes) -> dict[str, Any]:
    """Parse one JSON object, or raise a `ValueError` that says why not."""
    try:
        record = json.loads(text.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise ValueError(
            "it is not UTF-8; name the encoding, such as `encoding='cp1252'`"
        ) from None
    except (ValueError, RecursionError) as error:
        cause = getattr(error, "msg", "too long or too deep")
        raise ValueError(f"it is not one whole JSON object ({cause})") from None
    if not isinstance(record, dict):
        raise ValueError("it is JSON, but not an object; write one object per event")
    return record


def kind_of(value: Any) -> str:
    """Return "list", "number" or "", as `roles.guess_point` takes them."""
    if isinstance(value, list | tuple | np.ndarray):
        return "list"
    return "number" * (isinstance(value, int | float) and not isinstance(value, bool))


def _column(values: Sequence[Any], role: str, faults: Faults) -> Any:
    is_lists = role == "point" and "list" in map(kind_of, values)
    return vectors.from_python(values, faults) if is_lists else as_text(values, role, faults)


def as_text(values: Sequence[Any], role: str, faults: Faults) -> Any:
    """Convert Python values of mixed types to Arrow text, in which 7, 7.0 and "7" agree."""
    spelled: list[bytes | None] = []
    for row, value in enumerate(values):
        value = value.item() if isinstance(value, np.number) else value
        if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
            value = int(value)
        if value is None or (isinstance(value, float) and math.isnan(value)):
            spelled.append(None)
            continue
        is_label = isinstance(value, int | str | UUID) and not isinstance(value, bool)
        if role in roles.LABEL_ROLES and not is_label:
            faults.setdefault(row, f"{role} is {show(value)}, not an integer or text")
        spelled.append(str(value).encode(errors="surrogatepass"))
    return pa.array(spelled, pa.large_binary())


def mentions(data: bytes, pattern: str) -> bool:
    """Tell whether a regular expression matches anywhere, much faster than `re` can."""
    import pyarrow.compute as pc

    whole = arrow.text_array(np.array([0, len(data)]), np.frombuffer(data, np.uint8))
    return bool(pc.match_substring_regex(whole.view(pa.large_binary()), pattern)[0].as_py())
