"""Parsing delimited text into events, once its layout is known."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamsketch import Batch, InputError
from streamsketch.core import Array, canonical, export, key_of

from ...records import choice, places, where
from ...records.context import Context
from ...records.events import SIDES, Events
from ...records.faults import Faults
from ...records.guessing.interpretation import used_columns
from ...records.roles import LABEL_ROLES, Columns, Roles
from ...records.roles import column as column_name
from ...records.values import nulls
from ...text import kernels
from ...text.fields import BLANKS, count_lines
from ..base import TextFormat
from .layout import Layout


class Delimited(TextFormat):
    """Parses rows by a `Layout`, rejects those that do not fit it, and warns of doubtful ones."""

    def __init__(self, layout: Layout, context: Context) -> None:
        self.start = layout.start
        if not any(role.startswith(where.PREFIX) for role in layout.roles):
            layout = replace(layout, roles=layout.roles | _tested(layout, context))
        self._layout = layout
        self._context, self._events = context, Events(context.options, context.reading, context)
        context.describe(columns=used_columns(layout.roles, layout.names))
        optional = {*choice.lenient(context.reading), "end"}
        optional |= {role for role in layout.roles if role.startswith(where.PREFIX)}
        self._needed = {role: at for role, at in layout.roles.items() if role not in optional}
        self._wanted = [*layout.roles.values(), *([] if layout.signs is None else [layout.signs])]

    def whole_records(self, lines: bytes, limit: int) -> int:
        return self._layout.dialect.whole_records(lines, limit)

    def parse(self, data: bytes, line: int, record: int) -> Batch:
        layout, faults, data = self._layout, Faults(), self._with_markers_quoted(data)
        columns = layout.dialect.split_plain(data, self._wanted, layout.width)
        records = None
        if columns is None:
            fields = layout.dialect.split(data, self._wanted)
            columns, records = fields.columns, fields.records
            self._check_shapes(records, line, faults)
            if fields.comments:
                self._warn_of_comments(data, line)
        if layout.signs is not None:
            self._warn_of_signs(columns.pop())
        named = dict(zip(layout.roles, columns, strict=True))
        if tuple(layout.names) in export.WRITTEN_HEADERS and b"'" in data:
            named |= {role: export.unescape(named[role]) for role in named.keys() & LABEL_ROLES}
        self._check(named, faults)

        def locate(row: int) -> tuple[str, str]:
            nonlocal records
            records = layout.dialect.split(data, []).records if records is None else records
            offset, start, stop = records[row, : kernels.FIELDS].tolist()
            return self._context.at(line + offset), data[start:stop].decode(errors="replace")

        try:
            return self._without_headers(self._events.batch(named, locate, faults))
        except InputError as error:
            raise self._context.error(error) from None

    def _check(self, columns: dict[str, Any], faults: Faults) -> None:
        """Mark the rows that a format forbids. Subclasses override this."""

    def _check_shapes(self, records: Array, line: int, faults: Faults) -> None:
        layout, fields = self._layout, records[:, kernels.FIELDS]
        faults.mark(records[:, kernels.BROKEN] > 0, "a quote is not closed at the end of a field")
        if layout.names:
            # Either way the fields may have shifted into the wrong columns.
            is_odd = records[:, kernels.FILLED] > layout.width
            if layout.dialect.delimiter == BLANKS:
                is_odd |= (fields < layout.width) & (fields > max(self._needed.values()))
            faults.mark(
                is_odd,
                lambda row: (
                    f"there are {fields[row]} fields, but the header has {layout.width}; quote "
                    "any field that holds the delimiter, or give `columns` by position"
                ),
            )
            return
        is_odd = (fields != layout.width) & (fields > max(self._needed.values()))
        if "point" in self._context.reading.roles:
            is_odd = records[:, kernels.FILLED] > layout.width
            faults.mark(is_odd, lambda row: f"there are {fields[row]} fields, not {layout.width}")
            return
        if is_odd.any():
            self._context.notices.warn(
                self._context.at(line + records[is_odd.argmax(), kernels.LINE]),
                f"not every row has {layout.width} fields; columns are counted from the left; for "
                "adjacency lists, pass `format='adjlist'`",
            )

    def _with_markers_quoted(self, data: bytes) -> bytes:
        """Keep a row that starts with a null marker, such as #N/A, from being a comment."""
        dialect = self._layout.dialect
        markers = nulls.markers_of(self._context.options) or ()
        hidden = [m for m in markers if m[0] in dialect.comment and m.encode() in data]
        return re.sub(self._starting(hidden), rb'"\1"', data) if hidden else data

    def _starting(self, words: Iterable[str]) -> bytes:
        """Return a pattern for the lines whose first field is one of some words."""
        choices = b"|".join(re.escape(word.encode()) for word in sorted(words))
        after = re.escape(self._layout.dialect.delimiter.encode())
        return rb"(?:^|(?<=[\r\n]))(%s)(?=[%s\t\r\n]|$)" % (choices, after)

    def _warn_of_comments(self, data: bytes, line: int) -> None:
        """Warn if a comment looks like a record whose first label is, say, a hashtag."""
        dialect = self._layout.dialect
        if self._context.options.comment is not None:
            return
        errors = self._starting(nulls.SPREADSHEET_ERRORS)
        if first := re.search(errors, data):
            words = {word.decode() for word in re.findall(errors, data)}
            remedy = nulls.advice(self._context.options, words)
            self._context.warn(
                f"a row that starts with the spreadsheet error {first[1].decode()!r} is skipped as "
                f"a comment; to read the rest of it, pass {remedy}",
                "`comment='#'`",
                line + count_lines(data[: first.start()]),
            )
            data = re.sub(errors, b"", data)
        gap = rb"[ \t]+" if dialect.delimiter == BLANKS else re.escape(dialect.delimiter.encode())
        field = rb"[^\s%s]+" % re.escape(dialect.delimiter.encode())
        record = rb"(?m)^#(?!#)%s(?:%s%s){%d}\r?$" % (field, gap, field, self._layout.width - 1)
        if (found := re.search(record, data)) and not self._is_header(
            found[0].decode(errors="replace")
        ):
            self._context.notices.warn(
                self._context.at(line + data.count(b"\n", 0, found.start())),
                "a line that starts with # is a comment, but this one looks like a record; "
                "to read such lines, pass `comment='none'`",
            )

    def _warn_of_signs(self, column: Any) -> None:
        values = set(column.view(pa.large_binary()).unique().to_pylist())
        if b"-1" in values and values <= {b"1", b"+1", b"-1", b""}:
            layout, columns = self._layout, Columns(self._context.options.columns)
            assert layout.signs is not None
            using = columns.advice({"op": layout.signs}, layout.names, _beside(layout))
            ignoring = columns.advice({"op": None}, layout.names, layout.roles)
            self._context.warn(
                f"{column_name(layout.signs, layout.names)} holds only 1 and -1, but every row is "
                f"read as an insert; if those are operations, pass {using}",
                ignoring,
            )

    def _without_headers(self, batch: Batch) -> Batch:
        """Drop copies of the header, which files have when they were joined end to end."""
        layout = self._layout
        rejected = [bad for bad in batch.rejected if not self._is_header(bad.record)]
        # A copy is usually rejected, since "op" is not an operation. With only src and dst it has
        # been read as an edge. One-letter names such as "u" and "v" may be real vertices, and stay.
        ends = {role: layout.names[at] for role, at in self._needed.items() if layout.names}
        if len(batch) and ends.keys() == {"src", "dst"} and min(map(len, ends.values())) > 1:
            is_event = np.zeros(len(batch), bool)
            for role, name in ends.items():
                side = SIDES[role] if self._context.options.bipartite else ""
                is_event |= batch.columns[role].keys != key_of(canonical(side + name))
            if not is_event.all():
                self._context.notices.note(self._context.name, "skipped copies of the header")
                batch = places.take(batch, is_event)
        batch.rejected = rejected
        return batch

    def _is_header(self, record: str) -> bool:
        words = re.findall(r"\w+", " ".join(self._layout.names))
        return bool(words) and re.findall(r"\w+", record) == words


def _tested(layout: Layout, context: Context) -> Roles:
    """Find the columns of `where`, in a layout that a format has fixed."""
    try:
        return where.roles_of(context.options.where, layout.names, layout.width, layout.roles)
    except InputError as error:
        raise context.error(error) from None


def _beside(layout: Layout) -> Roles:
    """Return the roles as they would be if the column of signs were not one of them."""
    if layout.signs not in layout.roles.values():
        return layout.roles
    places = (at for at in range(layout.width) if at != layout.signs)
    return dict(zip(layout.roles, places, strict=False))
