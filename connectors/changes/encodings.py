"""How Kafka Connect and Debezium write decimals, dates and timestamps in JSON.

A decimal is its digits as a big-endian integer in base64, a date is a number of days, and a
timestamp is a number of some unit. Only the schema says which a field is, and gives a decimal's
scale. A type here is "text", "days", "s", "ms", "us", "ns", or "decimal:" and the scale.
"""

import re
from base64 import b64decode
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import date
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from streamsketch import InputError
from streamsketch.core import arrow, memory

from ..records.faults import Faults, show

_NAMED = {
    "io.debezium.time.Date": "days",
    "io.debezium.time.Timestamp": "ms",
    "io.debezium.time.MicroTimestamp": "us",
    "io.debezium.time.NanoTimestamp": "ns",
    "org.apache.kafka.connect.data.Date": "days",
    "org.apache.kafka.connect.data.Timestamp": "ms",
}
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_MICROSECONDS = {"days": 86_400e6, "s": 1e6, "ms": 1e3, "us": 1, "ns": 1e-3}
_TYPE = re.compile(r"text|days|s|ms|us|ns|decimal(:\d{1,3})?")
# At most eight bytes, with padding. Without padding, base64 looks like any other word.
_SHORT_BASE64 = r"^([A-Za-z0-9+/]{4}){0,2}[A-Za-z0-9+/]([AQgw]==|[A-Za-z0-9+/][AEIMQUYcgkosw048]=)$"
_DAY_NAME = re.compile(r"(?i)(.*_)?(day|date)|.*_on")
# The days of 1997 to 2079, and the first millisecond of 1973 and the same in finer units.
_LIKELY_DAYS = range(10_000, 40_000)
_FIRST_MS, _FIRST_US, _FIRST_NS = 10**11, 10**14, 10**17


def stated(types: str | Mapping[str, str] | None) -> dict[str, str]:
    """Parse the `types` option."""
    if isinstance(types, str):
        types = dict(part.partition("=")[::2] for part in types.split(","))
    found = {name.strip(): str(kind).strip() for name, kind in (types or {}).items()}
    if not all(map(_TYPE.fullmatch, found.values())):
        raise InputError(
            "`types` takes fields and their types, such as `types='amount=decimal:2,day=days'`; "
            "the types are decimal:SCALE, days, s, ms, us, ns and text"
        )
    return found


def named(names: Mapping[str, str]) -> dict[str, str]:
    """Return the types of fields, given the names that Kafka Connect has for them."""
    return {field: _NAMED[name] for field, name in names.items() if name in _NAMED}


def in_schema(schema: Any, *, is_envelope: bool) -> dict[str, str] | None:
    """Return the types of a row's encoded fields, or None if this is no schema of a row."""
    with suppress(AttributeError, KeyError, TypeError, StopIteration):
        if is_envelope:
            schema = next(f for f in schema["fields"] if f["field"] in ("before", "after"))
        fields = {field["field"]: field for field in schema["fields"]}
        return named({name: field.get("name") for name, field in fields.items()}) | {
            name: f"decimal:{int(field['parameters']['scale'])}"
            for name, field in fields.items()
            if field.get("name") == _DECIMAL
        }
    return None


def plain(value: Any) -> Any:
    """Return a decimal, a date or a UUID as text, and anything else as it is."""
    if isinstance(value, Mapping) and value.keys() == {"scale", "value"}:
        with suppress(ValueError, TypeError, ArithmeticError):
            return _decimal(value["value"], int(value["scale"]))
    if isinstance(value, Decimal):
        return _digits(value)
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return (
        value.isoformat()
        if isinstance(value, date)
        else str(value)
        if isinstance(value, UUID)
        else value
    )


def decode(column: Any, kind: str, role: str, faults: Faults) -> Any:
    """Decode a column of a known type."""
    if kind.startswith("decimal") and _is_text(column):
        scale = int(kind.partition(":")[2] or 0)

        def number(text: str) -> str:
            with suppress(ValueError, ArithmeticError):
                return _decimal(text, scale)
            raise ValueError(f"the {role} {show(text)} is not a decimal in base64")

        return _mapped(column, number, faults)
    if kind not in _MICROSECONDS or (ticks := _integers(column)) is None:
        return column
    dates = _dates(ticks, _MICROSECONDS[kind])
    if role == "time":
        return dates
    return dates.cast(pa.date32() if kind == "days" else dates.type).cast(pa.large_string())


def guess(column: Any, name: str, role: str, faults: Faults, warn: Callable[[str], None]) -> Any:
    """Decode a column of a captured row that came with no schema, as far as it shows its type.

    Each value is judged alone, so that it is read the same way in any batch and partition.
    """
    if role == "time":
        return _guess_times(column, name, warn)
    if not _is_text(column) or b"=" not in memoryview(column.buffers()[2] or b"").tobytes():
        return column
    import pyarrow.compute as pc

    is_encoded = pc.match_substring_regex(column, _SHORT_BASE64).fill_null(False)
    if not is_encoded.true_count:
        return column
    if role in ("weight", "delta"):
        cause = (
            f"the {role} looks like a decimal in base64, whose scale only a schema gives; state "
            f"it, as in `types={name + '=decimal:2'!r}`"
        )
        faults.mark(arrow.to_numpy(is_encoded), cause)
        return column
    warn(
        f"{name!r} seems to hold decimals in base64, and with no schema, only those that end in = "
        f"are decoded; pass `types={name + '=decimal'!r}`, or `types={name + '=text'!r}`"
    )
    pattern = re.compile(_SHORT_BASE64)

    def number(text: str) -> str:
        is_shortest = pattern.match(text) and not re.match(
            rb"\0[\0-\x7f]|\xff[\x80-\xff]", b64decode(text)
        )
        return _decimal(text, 0) if is_shortest else text

    return _mapped(column, number, faults)


def _guess_times(column: Any, name: str, warn: Callable[[str], None]) -> Any:
    if (ticks := _integers(column)) is None:
        return column
    numbers = arrow.to_numpy(ticks.drop_null())
    if not len(numbers := numbers[numbers != 0]):  # zeros may be placeholders
        return column
    if numbers.min() >= _FIRST_MS:
        values = arrow.to_numpy(ticks)
        scale = np.select([values >= _FIRST_NS, values >= _FIRST_US], [1e-3, 1], 1e3)
        return _dates(ticks, scale)
    if int(numbers.min()) in _LIKELY_DAYS and int(numbers.max()) in _LIKELY_DAYS:
        days, seconds = (f"`types={name + '=' + unit!r}`" for unit in ("days", "text"))
        if _DAY_NAME.fullmatch(name):
            warn(f"with no schema, {name!r} is taken for days since 1970; confirm with {days}")
            return _dates(ticks, _MICROSECONDS["days"])
        warn(f"{name!r} may hold days since 1970; if so, pass {days}, and if not, {seconds}")
    return column


def _is_text(column: Any) -> bool:
    return arrow.is_text(column.type) or column.type == pa.large_binary()


def _integers(column: Any) -> Any:
    if pa.types.is_integer(column.type) or _is_text(column):
        with memory.suppress(pa.ArrowException):
            return column.cast(pa.int64())
    return None


def _dates(ticks: Any, microseconds: Any) -> Any:
    """Multiply int64 ticks by their length, exactly, and keep the nulls."""
    scale = np.asarray(microseconds, np.float64)
    times, parts = np.maximum(scale, 1).astype(np.int64), np.maximum(1 / scale, 1).round()
    values = arrow.from_numpy(arrow.to_numpy(ticks) * times // parts.astype(np.int64))
    import pyarrow.compute as pc

    return pc.if_else(ticks.is_null(), ticks, values).cast(pa.timestamp("us"))


def _mapped(column: Any, change: Callable[[str], str], faults: Faults) -> Any:
    """Change each distinct text once, and keep nulls and empty text."""
    encoded = column.cast(pa.large_binary()).dictionary_encode()
    texts, causes = [], {}
    for code, raw in enumerate(encoded.dictionary.to_pylist()):
        try:
            text = raw.decode(errors="surrogateescape")
            texts.append((text and change(text)).encode(errors="surrogateescape"))
        except ValueError as error:
            texts.append(raw)
            causes[code] = str(error)
    if causes:
        codes = arrow.to_numpy(encoded.indices.fill_null(-1))
        faults.mark(np.isin(codes, list(causes)), lambda row: causes[int(codes[row])])
    return pa.array(texts, pa.large_binary()).take(encoded.indices)


def _decimal(digits: str | bytes, scale: int) -> str:
    raw = digits if isinstance(digits, bytes) else b64decode(digits, validate=True)
    return _digits(Decimal(f"{int.from_bytes(raw, 'big', signed=True)}e{-scale}"))


def _digits(number: Decimal) -> str:
    """Spell a decimal without trailing zeros, so that 7.00 is the label 7."""
    text = format(number, "f" if abs(number.adjusted()) < 1000 else "e")
    return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text
