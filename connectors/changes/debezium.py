"""The forms of Debezium's change events.

An envelope has an `op`, and images of a table's row `before` and `after` the change. An unwrapped
event is just the row. Either may be the `payload` of an object that also has its `schema`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from streamsketch import Labels
from streamsketch.core import Array, arrow

from ..records.faults import Faults, show
from . import encodings

#: Create, read (in a snapshot), update, delete, truncate, and a message that changes no row.
OPERATIONS = "crudtm"
CREATE, READ, UPDATE, DELETE, TRUNCATE, MESSAGE = range(6)

IMAGES = ("before", "after")
#: The fields of `source` that place a change in the log of PostgreSQL, MySQL, SQL Server or Oracle.
PLACES = ("lsn", "file", "pos", "row", "change_lsn", "event_serial_no", "scn", "rs_id", "ssn")
TABLE = ("db", "schema", "table")

ADVICE = "pass `mode='upsert'`, or set REPLICA IDENTITY FULL on the table"
ID_ADVICE = "give the table's primary key as `id`"


class Shape(NamedTuple):
    """What records must share to be converted together."""

    is_envelope: bool
    #: The names of the row's fields.
    names: tuple[str, ...]
    #: The types of its encoded fields, or None if it came with no schema.
    types: tuple[tuple[str, str], ...] | None


def unwrapped(record: Any) -> tuple[Any, Any]:
    """Return a record's payload and its schema, which is None if it has none."""
    if (
        isinstance(record, Mapping)
        and "payload" in record
        and len(record) == 1 + ("schema" in record)
    ):
        payload = record["payload"]
        if payload is None or isinstance(payload, Mapping) or "schema" in record:
            return payload, record.get("schema")
    return record, None


def is_envelope(event: Mapping[str, Any]) -> bool:
    """Tell whether a record is an envelope, and not a row that has a field called `op`."""
    if "op" not in event:
        return False
    if any(isinstance(event.get(image), Mapping) for image in IMAGES):
        return True
    is_bare = event.keys() >= set(IMAGES) or isinstance(event.get("source", 0), Mapping | None)
    return is_bare and str(event["op"]) in list(OPERATIONS)


def row_of(event: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the newest image in an envelope, which is empty if it has none."""
    images = (event.get(image) for image in reversed(IMAGES))
    return next((image for image in images if isinstance(image, Mapping)), {})


def row_in(record: Any) -> Mapping[str, Any]:
    """Return the row in a record of any form, which is empty if it has none."""
    if not isinstance(event := unwrapped(record)[0], Mapping):
        return {}
    return row_of(event) if is_envelope(event) else event


def shape_of(event: Mapping[str, Any], schema: Any) -> Shape:
    """Return the shape of a payload."""
    wraps = is_envelope(event)
    types = None if schema is None else encodings.in_schema(schema, is_envelope=wraps)
    names = tuple(row_of(event) if wraps else event)
    return Shape(wraps, names, None if types is None else tuple(types.items()))


def operations(column: Any, faults: Faults) -> Array:
    """Read the `op` of envelopes as CREATE and so on."""

    def parse(word: str) -> int:
        if word not in list(OPERATIONS):
            raise ValueError(f"unknown Debezium operation {show(word)}")
        return OPERATIONS.index(word)

    return faults.parse_distinct(column.cast(pa.large_string()), parse, np.int8)


def keys_of(columns: list[Any], size: int) -> Array:
    """Combine some fields of `source` into an int64 for each record, or 0 if all are null.

    A single integer stays as it is, so positions in a log keep their order.
    """
    keys = np.zeros(size, np.int64)
    for column in columns:
        if column.null_count < size:
            is_number = pa.types.is_integer(column.type)
            text = column if is_number else column.cast(pa.large_string())
            part = arrow.to_numpy(column) if is_number else Labels.from_text(text).keys
            keys = keys * 1_000_003 + np.where(arrow.to_numpy(column.is_null()), 0, part)
    return keys
