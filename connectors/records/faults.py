"""Which rows of a batch are bad and why, and which of their fields are blank."""

import reprlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from streamsketch import Rejected
from streamsketch.core import Array, Locator, arrow

_repr = reprlib.Repr()
_repr.maxstring = _repr.maxother = 60
#: Quotes a user's value for a message: short, and with control characters escaped.
show = _repr.repr

# Zero as a number, as a decimal in base64, and as a date.
_ZERO = r"^(0(\.0*)?|AA==|1970-01-01([T ]00:00:00[.0]*(Z|\+00:?00)?)?)$"


class Faults(dict[int, str]):
    """Maps the number of each bad row to what is wrong with it. The first cause found stays."""

    def mark(self, is_bad: Array, cause: str | Callable[[int], str]) -> None:
        """Record a cause, or a function of the row number, for the rows where `is_bad` is true."""
        for row in np.flatnonzero(is_bad).tolist():
            if row not in self:
                self[row] = cause if isinstance(cause, str) else cause(row)

    def adopt(self, others: Mapping[int, str], rows: Array) -> None:
        """Add the faults of a selection, whose row `i` is our row `rows[i]`."""
        for row, cause in others.items():
            self.setdefault(int(rows[row]), cause)

    def rejected(self, locate: Locator) -> list[Rejected]:
        """List the bad records in order. `locate` gives the place and the text of a row."""
        places = ((locate(row), self[row]) for row in sorted(self))
        return [Rejected(where, cause, record) for (where, record), cause in places]

    def parse_numbers(self, column: Any, name: str) -> Array:
        """Return a column as float64, and mark what is not a number."""

        def number(text: str) -> float:
            with suppress(ValueError):
                return float(text.replace("_", "?").replace("\N{MINUS SIGN}", "-"))
            raise ValueError(
                f"the {name} {show(text)} is not a number" if text else f"a {name} is missing"
            )

        if not pa.types.is_boolean(column.type):
            with suppress(pa.ArrowException):
                return arrow.to_numpy(column.cast(pa.float64(), safe=False))
        return self.parse_distinct(column.cast(pa.large_string()), number, np.float64)

    def parse_distinct(self, column: Any, parse: Callable[[str], Any], dtype: Any) -> Array:
        """Parse each distinct value of a text column once. A `ValueError` marks its rows."""
        encoded = column.cast(pa.large_binary()).dictionary_encode(null_encoding="encode")
        values, causes = np.zeros(len(encoded.dictionary), dtype), {}
        for code, raw in enumerate(encoded.dictionary.to_pylist()):
            try:
                values[code] = parse((raw or b"").decode(errors="replace").strip())
            except ValueError as error:
                causes[code] = str(error)
        codes = arrow.to_numpy(encoded.indices)
        if causes:
            self.mark(np.isin(codes, list(causes)), lambda row: causes[int(codes[row])])
        return values[codes]


def is_blank(column: Any) -> Array:
    """Return a mask of the fields that are null, NaN, empty, or \\N as databases write null."""
    column = arrow.whole(column)
    found = arrow.to_numpy(column.is_null(nan_is_null=True))
    if arrow.is_text(column.type) or column.type in (pa.binary(), pa.large_binary()):
        offsets, data = arrow.text_buffers(column)
        sizes = np.diff(offsets)
        found, rows = found | (sizes == 0), np.flatnonzero(sizes == 2)
        rows = rows[data[offsets[rows]] == ord("\\")]
        found[rows[data[offsets[rows] + 1] == ord("N")]] = True
    return found


def matching(column: Any, pattern: str) -> Array:
    """Return a mask of the fields of text that match a regular expression from end to end."""
    import pyarrow.compute as pc

    found = pc.match_substring_regex(column.cast(pa.large_binary()), f"^(?:{pattern})$")
    return np.asarray(arrow.to_numpy(found) & arrow.to_numpy(found.is_valid()))


def is_placeholder(column: Any) -> Array:
    """Return a mask of the fields that are blank or zero, as Debezium's unknown values are."""
    import pyarrow.compute as pc

    column = arrow.whole(column)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return np.asarray(is_blank(column) | (arrow.to_numpy(column) == 0))
    if pa.types.is_nested(column.type):
        return is_blank(column)
    is_bytes = column.type in (pa.binary(), pa.large_binary())
    is_zero = pc.match_substring_regex(
        column if is_bytes else column.cast(pa.large_string()), _ZERO
    )
    return np.asarray(is_blank(column) | arrow.to_numpy(is_zero.fill_null(True)))


def without(column: Any, rows: Array) -> Any:
    """Return a column with nulls in the rows of a mask."""
    import pyarrow.compute as pc

    column = arrow.whole(column)
    return pc.if_else(arrow.from_numpy(rows), pa.nulls(len(column), column.type), column)
