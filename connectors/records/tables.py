"""Events from Arrow tables, whether from a file or from memory."""

from collections.abc import Callable
from typing import Any

import pyarrow as pa

from streamsketch import Batch, InputError
from streamsketch.core import arrow, memory, uuids

from . import roles, vectors
from .context import Context
from .events import Events
from .guessing.interpretation import interpret
from .guessing.samples import ROWS, Sample
from .guessing.subject import Subject

BATCH_ROWS = 1 << 18


class Table:
    """Decides which columns of an Arrow table play which roles, and converts its rows."""

    def __init__(self, first: Any, context: Context) -> None:
        """Choose the roles by the names and the values of `first`, the table's first rows."""
        self._context = context
        self._events = Events(context.options, context.reading, context)
        names, rows = first.schema.names, first.slice(0, ROWS)
        is_brief = "point" in context.reading.roles
        samples = [
            _sample(name, column, is_brief=is_brief)
            for name, column in zip(names, rows.columns, strict=True)
        ]
        try:
            subject = Subject(names, samples, roles.Columns(context.options.columns), context)
            #: The position of each role's column.
            self.roles = interpret(subject, _kinds(first.schema))
        except InputError as error:
            raise context.error(error) from None

    def batch(self, columns: dict[str, Any], first_row: int) -> Batch:
        """Convert columns from `select`. `first_row` counts the earlier rows, for messages."""
        return self.convert(columns, lambda row: f"{self._context.name}, row {first_row + row + 1}")

    def convert(self, columns: dict[str, Any], place: Callable[[int], str]) -> Batch:
        """Convert columns from `select`. `place` names one of their rows, counted from 0."""

        def locate(row: int) -> tuple[str, str]:
            record = ", ".join(f"{role}={_spell(column, row)}" for role, column in columns.items())
            return place(row), record

        try:
            return self._events.batch(columns, locate)
        except (InputError, pa.ArrowException) as error:
            memory.raise_if_short(error)
            raise self._context.error(error) from None

    def select(self, rows: Any) -> dict[str, Any]:
        """Return the column that plays each role, from some of the table's rows."""
        return {role: rows.column(at) for role, at in self.roles.items()}


def _kinds(schema: Any) -> list[str]:
    def is_number(kind: Any) -> bool:
        return bool(
            pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
        )

    return [
        "list"
        if vectors.is_list(kind) and is_number(kind.value_type)
        else "number" * is_number(kind)
        for kind in schema.types
    ]


def _sample(name: str, column: Any, *, is_brief: bool) -> Sample:
    """Spell a column's values. If `is_brief`, do so only for text."""
    with memory.suppress(pa.ArrowException):
        column = arrow.whole(uuids.spelled(column))
        if is_brief and not arrow.is_text(column.type):
            return Sample(name, [])
        if column.type not in (pa.binary(), pa.large_binary(), pa.binary_view()):
            column = column.cast(pa.large_string())
        values = column.cast(pa.large_binary()).to_pylist()
        return Sample(name, ((raw or b"")[:200].decode(errors="replace") for raw in values))
    return Sample(name, [""] * len(column), can_label=False)


def _spell(column: Any, row: int) -> str:
    try:
        return str(column[row])
    except (ValueError, OverflowError):  # bytes that are not UTF-8, or a date out of range
        return "?"
