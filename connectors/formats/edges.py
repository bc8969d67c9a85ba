"""Edges that a format has picked out, on their way through the code that reads any table."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from streamsketch import Batch, InputError, Labels, Rejected
from streamsketch.core import Array, arrow

from ..records import roles
from ..records.context import Context
from ..records.faults import show
from ..records.tables import Table

#: What the graph formats call the columns of the two ends.
ENDS = {"src": "source", "dst": "target"}


def with_columns(context: Context, usual: Mapping[str, str]) -> Context:
    """Give roles to the columns that a format defines, where the user has not said otherwise.

    Its other columns are attributes, so none is an operation unless the user names it.
    """
    given = roles.Columns(context.options.columns)
    if given.by_position:
        return context
    chosen = {"op": "_", "delta": "_"} | dict(usual)
    if "key" in given.by_name:
        chosen = {role: name for role, name in chosen.items() if role not in ENDS}
    return replace(context, options=replace(context.options, columns=chosen | given.by_name))


def is_wanted(role: str, context: Context) -> bool:
    """Tell whether the sketches need a role, or would use it if it were there."""
    return role in context.reading.roles | context.reading.optional


def refuse_sides(context: Context) -> None:
    """Refuse the `bipartite` option, for a format that has one list of vertices."""
    if context.options.bipartite:
        raise InputError(
            f"{context.name}: both ends of an edge are from one set of vertices in this format; "
            "leave out `bipartite`"
        )


class EdgeTable:
    """Converts columns of text, among them `source` and `target`, and names bad rows by line."""

    def __init__(
        self, first: Mapping[str, Any], context: Context, usual: Mapping[str, str] = ENDS
    ) -> None:
        """Choose the roles. `first` has some rows of every column, and `usual` the format's own."""
        self._names, self._context = list(first), context
        weight, given = None, roles.Columns(context.options.columns)
        is_decided = given.by_position or "weight" in given.by_name.keys() | usual.keys()
        if is_wanted("weight", context) and not is_decided:
            weight = _weight_among(self._names)
        if weight is not None and roles.normal(weight) != "weight":
            message = f"the weight is {show(weight)}; change that with `columns`"
            context.notices.note(context.name, message, confirm=f"`columns={f'weight={weight}'!r}`")
        if weight is None and not is_decided and _weight_among(self._names):
            context.ignore_weights()
        context = with_columns(context, dict(usual) | ({"weight": weight} if weight else {}))
        self._weight = weight
        self._table = Table(self._rows(first), context)

    def batch(
        self,
        columns: Mapping[str, Any],
        lines: Array,
        faults: Iterable[tuple[int, str]] = (),
        vertices: Labels | None = None,
    ) -> Batch:
        """Convert rows that are on these `lines`. `faults` are other lines, each with its cause."""
        if self._weight is not None:
            columns = {**columns, self._weight: self._weights(columns.get(self._weight), lines)}
        at = self._context.at
        batch = self._table.convert(self._table.select(self._rows(columns)), lambda r: at(lines[r]))
        batch.rejected += [Rejected(at(line), cause) for line, cause in faults]
        batch.rejected.sort(key=lambda bad: (len(bad.where), bad))  # which is by line
        if vertices is not None:
            batch.vertices = Labels.concatenate([batch.vertices, vertices])
        return batch

    def _rows(self, columns: Mapping[str, Any]) -> Any:
        size = len(next(iter(columns.values())))
        absent = pa.nulls(size, pa.large_string())
        arrays = [columns.get(name, absent) for name in self._names]
        return pa.RecordBatch.from_arrays(arrays, self._names)

    def _weights(self, column: Any, lines: Array) -> Any:
        column = pa.nulls(len(lines), pa.large_string()) if column is None else column
        if column.null_count:
            line = lines[arrow.to_numpy(column.is_null()).argmax()]
            self._context.notices.warn(
                self._context.at(line),
                f"some edges have no {show(self._weight)}, and are given a weight of 1",
            )
        return column.fill_null("1") if column.null_count else column


def _weight_among(names: Sequence[str]) -> str | None:
    """Choose the attribute that is the weight. D3 and many GML files call it `value`."""
    for candidates in (
        [name for name in names if roles.normal(name) == "weight"],
        [name for name in names if roles.role_of(name) == "weight"],
        [name for name in names if roles.normal(name) == "value"],
    ):
        if candidates:
            return candidates[0] if len(candidates) == 1 else None
    return None


def vertex_labels(column: Any, lines: Array, context: Context) -> Labels:
    """Return a text column of declared vertices, or raise at the first that is not a label."""
    is_empty = np.diff(arrow.text_buffers(column)[0]) == 0
    if is_empty.any():
        raise InputError(f"{context.at(lines[is_empty.argmax()])}: a vertex has no id")
    check_utf8(column, lines, context)
    return Labels.from_text(column)


def check_utf8(column: Any, lines: Array, context: Context) -> None:
    """Raise at the first value of a text column that is not UTF-8."""
    with suppress(pa.ArrowInvalid):
        column.validate(full=True)
        return
    values = column.cast(pa.large_binary()).to_pylist()
    row = next(
        i for i, raw in enumerate(values) if raw and raw.decode(errors="ignore").encode() != raw
    )
    raise InputError(
        f"{context.at(lines[row])}: {show(values[row])[1:]} is not UTF-8; name the file's "
        "encoding, such as `encoding='cp1252'`"
    )


def matches(column: Any, pattern: str) -> Array:
    """Mark the values of a text column that match a regular expression from end to end."""
    import pyarrow.compute as pc

    found = pc.match_substring_regex(column.cast(pa.large_binary()), f"^(?:{pattern})$")
    return arrow.to_numpy(found.fill_null(False) if found.null_count else found)


def nulled(column: Any, is_null: Array) -> Any:
    """Replace some values of a text column with nulls."""
    import pyarrow.compute as pc

    if not is_null.any():
        return column
    return pc.if_else(arrow.from_numpy(is_null), pa.nulls(len(column), column.type), column)


def as_text(numbers: Array) -> Any:
    """Spell numbers as an Arrow text column."""
    return arrow.from_numpy(numbers).cast(pa.large_string())


#: A pattern for `matches`.
NUMBER = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
