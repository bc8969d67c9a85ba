"""The first rows of delimited text, and the delimiter that they suggest."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from streamsketch.core import Array

from ...records import roles
from ...records.guessing.samples import NUMBER, ROWS
from ...records.times import looks_like_date
from ...text import kernels
from ...text.fields import BLANKS, WHOLE_LINE, Dialect

_CANDIDATES = ("\t", ";", ",", "|", BLANKS)


@dataclass(frozen=True)
class Row:
    """One of the first rows of a file, split into fields."""

    #: Its fields, up to the last that is not empty.
    fields: list[str]
    #: How many it has, with the empty ones.
    width: int
    #: Its first line, counted from 0, and the range of its bytes.
    line: int
    start: int
    stop: int


def is_number(text: str) -> bool:
    """Tell whether a field is a number."""
    return NUMBER.fullmatch(text) is not None


def is_value(text: str) -> bool:
    """Tell whether a field could not be the name of a column."""
    return is_number(text) or looks_like_date(text) or text in ("+", "-")


def rows_of(head: bytes, dialect: Dialect) -> list[Row]:
    """Split the first rows of some text, leaving out blank lines and comments."""
    records = _first_records(head, dialect)
    if not len(records):
        return []
    head = head[: records[-1, kernels.STOP]]
    width = max(1, min(int(records[:, kernels.FILLED].max()), 20_000))
    columns = [
        [raw.decode(errors="replace") for raw in column.view(pa.large_binary()).to_pylist()]
        for column in dialect.split(head, range(width)).columns
    ]
    return [
        Row(list(fields[:filled]) or [""], count, line, start, stop)
        for fields, (line, start, stop, count, filled, _) in zip(
            zip(*columns, strict=True), records.tolist(), strict=False
        )
    ]


def _first_records(head: bytes, dialect: Dialect) -> Array:
    """Find the first `ROWS` records, without splitting much more than those."""
    size = 32 * ROWS
    while True:
        records = dialect.split(head[:size], []).records
        # The cut may end the last record early, or leave a quote open that the rest would close.
        if size >= len(head) or (len(records) > ROWS and not records[:ROWS, kernels.BROKEN].any()):
            return records[:ROWS]
        size *= 2 if len(records) <= ROWS else 8


def usual_width(rows: Sequence[Row]) -> int:
    """Return the commonest number of fields: the larger, if two are as common."""
    counts = Counter(row.width for row in rows)
    return max(counts, key=lambda width: (counts[width], width), default=0)


def choose_delimiter(head: bytes, comment: str, names: Sequence[str], *, for_keys: bool) -> str:
    """Return the delimiter under which the first rows look most like a table.

    `names` are columns that the header is known to have.
    """
    present = [c for c in _CANDIDATES if c.encode() in head or c == BLANKS]
    splits = {c: rows_of(head, Dialect(c, comment)) for c in present}
    best = max(present, key=lambda candidate: _score(candidate, splits, names))
    rows = splits[best]
    if for_keys and best == BLANKS and len({row.width for row in rows}) > 1:
        return best if roles.are_ops(row.fields[0] for row in rows) else WHOLE_LINE
    return best


def _score(candidate: str, splits: dict[str, list[Row]], names: Sequence[str]) -> tuple[float, ...]:
    """Rank a delimiter: by a header that it reveals, the share of rows it splits, and its kind."""
    rows = splits[candidate]
    is_split = [row.width > 1 for row in rows]
    if not any(is_split):
        return (0, 0, candidate == BLANKS)
    wanted = set(map(roles.normal, names))
    has_header = any(
        row.width > 1
        and (
            wanted <= set(map(roles.normal, row.fields))
            if wanted
            else roles.names_labels(row.fields)
        )
        for row in rows[:20]
    )
    # The first row may be a title, so the others count for more.
    share = (sum(is_split[1:]) + is_split[0] / 2) / len(rows)
    body = [row.fields for row in rows[1:] or rows if row.width > 1]
    if candidate == BLANKS:
        # Spaces are common inside fields, so they win only between two numbers, or before the
        # attribute dictionaries that networkx writes.
        rank = 3 if body and all(map(_starts_spaced, body)) and "\t" not in splits else 0.5
    elif candidate == "\t" and all("" in row.fields[:2] for row in rows if row.width > 1):
        rank = 0  # tabs that only line the columns up
    else:
        others = set(",;|\t") - {candidate}
        rank = 2 if candidate == "\t" or not any(others & set("".join(f[:2])) for f in body) else 1
    return (has_header and rank > 0, share, rank)


def _starts_spaced(fields: list[str]) -> bool:
    return all(re.fullmatch(r"[-+]?\d*", field) for field in fields[:2]) or "".join(
        fields[2:3]
    ).startswith("{")
