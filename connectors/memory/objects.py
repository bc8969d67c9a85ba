"""Python objects as sources: data frames, tables, DuckDB relations, graphs and iterables."""

from collections.abc import Iterator, Mapping, Sequence, Sized
from io import IOBase
from itertools import chain, islice
from numbers import Real
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from streamsketch import Batch, InputError, Partition, Reading, Source
from streamsketch.core import Locator, is_scalar, uuids

from ..changes.audit import audited
from ..changes.reader import ChangeReader, may_be_captured
from ..records import choice, roles, vectors, where
from ..records.context import Context
from ..records.events import Events
from ..records.faults import Faults, show
from ..records.guessing.interpretation import used_columns
from ..records.guessing.objects import settled
from ..records.guessing.samples import ROWS
from ..records.json_records import JsonRecords, as_text
from ..records.notices import Notices
from ..records.options import Options
from ..records.tables import BATCH_ROWS, Table
from .frames import as_table, batches_of, is_frame
from .iterated import IteratedPartition, numbered
from .relations import Relation, is_connection, is_relation

_RECORDS_PER_BATCH = 1 << 16
_SIGNS_OF_ROWS = ("__iter__", "__arrow_c_stream__", "scanner")


class ObjectSource(Source):
    """Reads an object in memory, as one partition. A Dask DataFrame keeps its own partitions.

    An iterator can be read only once, and no object can be resumed from a checkpoint.
    """

    def __init__(self, target: Any, **options: Any) -> None:
        self._target, self._options, self._notices = target, Options.of(options), Notices()
        if hasattr(target, "collect") and hasattr(target, "collect_schema"):  # a polars LazyFrame
            self._target = target.collect()
        if is_connection(target):
            raise InputError(
                "give a DuckDB relation, which sql() returns, in place of a connection"
            )
        self._relation = Relation(target) if is_relation(target) else None
        if isinstance(target, IOBase):
            raise InputError("give a file's path, or '-' for standard input, and not the open file")
        if not any(hasattr(self._target, name) for name in _SIGNS_OF_ROWS):
            raise InputError(f"cannot read events from {show(target)}")
        self.rereadable = not isinstance(target, Iterator | pa.RecordBatchReader)
        self._was_read = False
        self._name = f"the {'DuckDB relation' if self._relation else type(self._target).__name__}"

    def __str__(self) -> str:
        return self._name

    def identity(self) -> None:
        return None  # nothing could show that a later run has the same data

    def partitions(self) -> list[str]:
        if hasattr(self._target, "to_delayed"):
            return [f"{self}, partition {number}" for number in range(self._target.npartitions)]
        return [str(self)]

    def split(self, parts: int, reading: Reading) -> Sequence[Source]:
        if self._relation is not None:  # workers cannot share its connection, so they get its rows
            rows = list(self._relation.batches(same_order=False))
            table = pa.Table.from_batches(rows) if rows else []
            return [_Part(table, self._name, vars(self._options))]
        if not hasattr(self._target, "to_delayed"):
            return super().split(parts, reading)
        from dask import delayed

        frames = zip(self._target.to_delayed(), self.partitions(), strict=True)
        return [delayed(_Part)(frame, name, vars(self._options)) for frame, name in frames]

    def open(self, partition: str, reading: Reading) -> Partition:
        if self._was_read and not self.rereadable:
            raise InputError(f"{self} has already been read, and cannot be read again")
        self._was_read = True
        target, context = self._target, Context(partition, self._options, reading, self._notices)
        if self._relation is not None:
            # A window needs times, and reads the partition again to find the events that expire.
            rows = self._relation.batches(same_order="time" in reading.roles)
            return IteratedPartition(_table(rows, context), reading, None)
        if hasattr(target, "to_delayed"):
            target = target.partitions[self.partitions().index(partition)].compute()
        total = len(target) if isinstance(target, Sized) else None
        if hasattr(target, "adj") and hasattr(target, "edges"):
            return IteratedPartition(_graph(target, context), reading, target.number_of_edges())
        if "point" in reading.roles and isinstance(target, np.ndarray) and not target.dtype.names:
            target = vectors.from_array(target)
        if (table := as_table(target, context)) is not None:
            batches = _table(table, context)
            if hasattr(target, "to_networkx") and not self._options.bipartite:  # our own `Graph`
                batches = chain([Batch(vertices=target.vertices)], batches)
            return IteratedPartition(batches, reading, getattr(table, "num_rows", None))
        partition_of_items = IteratedPartition(_records(iter(target), context), reading, total)
        return audited(partition_of_items, reading, self._notices)

    def close(self) -> None:
        if self._relation is not None:
            self._relation.close()


class _Part(ObjectSource):
    """Rows of a Dask DataFrame or of a relation, which messages name after the whole."""

    def __init__(self, frame: Any, name: str, options: dict[str, Any]) -> None:
        super().__init__(frame, **options)
        self._name = name


def _table(source: Any, context: Context) -> Iterator[Batch]:
    table, done = None, 0
    for rows in source.to_batches(BATCH_ROWS) if isinstance(source, pa.Table) else source:
        if len(rows):
            rows = _with_text_for_uuids(rows)
            table = table or Table(rows, context)
            yield table.batch(table.select(rows), done)
            done += len(rows)


def _with_text_for_uuids(rows: Any) -> Any:
    if not any(map(uuids.is_uuid, rows.schema.types)):
        return rows
    return pa.RecordBatch.from_arrays(list(map(uuids.spelled, rows.columns)), rows.schema.names)


def _graph(graph: Any, context: Context) -> Iterator[Batch]:
    """Yield a networkx graph's vertices, and an insert for each edge."""
    if context.options.bipartite:
        raise InputError("a graph's vertices are already distinct, so `bipartite` does not apply")
    yield Batch(vertices=list(graph))
    extras = sorted(context.reading.roles - set(roles.LABEL_ROLES))
    names = roles.Columns(context.options.columns).by_name
    defaults: dict[str, Any] = {names.get(role, role): None for role in extras}
    tested = set(where.names_of(context.options.where)) - {"src", "dst"}
    attributes = {name for *_, data in graph.edges(data=True) for name in data} if tested else set()
    defaults |= dict.fromkeys(tested & attributes)
    weight = names.get("weight", "weight")
    is_wanted = "weight" in context.reading.optional and weight != "_"
    if is_wanted and any(weight in data for *_, data in graph.edges(data=True)):
        defaults[weight] = 1  # as in networkx
    elif "unweighted" in context.reading.optional and any(
        weight in data for *_, data in graph.edges(data=True)
    ):
        context.ignore_weights()
    edges = (
        {"src": u, "dst": v} | {name: data.get(name, absent) for name, absent in defaults.items()}
        for u, v, data in graph.edges(data=True)
    )
    yield from _records(edges, context)


def _records(items: Iterator[Any], context: Context) -> Iterator[Batch]:
    """Yield the events of batches, frames, dictionaries, tuples or bare keys."""
    try:
        first = next(items)
    except StopIteration:
        return
    items = chain([first], items)
    if isinstance(first, Batch):
        context.refuse_row_options("batches")
        yield from numbered(items, context.name)
        return
    if is_frame(first):
        yield from _table(batches_of(items, context, BATCH_ROWS), context)
        return
    if "point" in context.reading.roles and not isinstance(first, Mapping):
        first, items = {}, ({"point": item} for item in items)
    if isinstance(first, Mapping):
        head = list(islice(items, ROWS))
        items, context = chain(head, items), settled(head, context)
    convert = (
        _dictionaries(first, context) if isinstance(first, Mapping) else _tuples(first, context)
    )
    done = 0
    while records := list(islice(items, _RECORDS_PER_BATCH)):
        yield convert(records, done)
        done += len(records)


def _locator(records: list[Any], done: int, context: Context) -> Locator:
    return lambda row: (f"{context.name}, item {done + row + 1}", show(records[row]))


def _dictionaries(first: Mapping[str, Any], context: Context) -> Any:
    if ChangeReader.is_needed(context) or may_be_captured(first, context):
        changes = ChangeReader(context)
        return lambda records, done: changes.convert(records, _locator(records, done, context))
    reader = JsonRecords(context.options, context.reading, context)

    def convert(records: list[Any], done: int) -> Batch:
        good = {row: record for row, record in enumerate(records) if isinstance(record, Mapping)}
        faults = Faults.fromkeys(set(range(len(records))) - good.keys(), "it is not a dictionary")
        return reader.convert(good, _locator(records, done, context), Faults(faults))

    return convert


def _tuples(first: Any, context: Context) -> Any:
    width = 1 if is_scalar(first) else len(first)
    try:
        chosen = _tuple_roles(first if width > 1 or not is_scalar(first) else [first], context)
    except InputError as error:
        raise context.error(error) from None
    events = Events(context.options, context.reading, context)

    def convert(records: list[Any], done: int) -> Batch:
        faults, rows = Faults(), records
        if is_scalar(first):
            rows = list(zip(records))
        elif any(map(is_scalar, records)) or set(map(len, records)) != {width}:
            is_odd = [is_scalar(record) or len(record) != width for record in records]
            faults.mark(np.array(is_odd), f"it does not have {width} values, as the first item has")
            rows = [first if odd else record for odd, record in zip(is_odd, records, strict=True)]
        values = list(zip(*rows, strict=True))
        columns = {role: _column(values[at], role, faults) for role, at in chosen.items()}
        return events.batch(columns, _locator(records, done, context), faults)

    return convert


def _tuple_roles(first: Sequence[Any], context: Context) -> roles.Roles:
    """Read (src, dst), (op, src, dst), a key, or (op, key). Anything else needs `columns`."""
    wanted, columns = context.reading.roles, roles.Columns(context.options.columns)
    names = getattr(first, "_fields", ())
    if names:
        given = roles.from_names(names, [[value] for value in first], columns, wanted)
    else:
        given = columns.resolve((), len(first))
    if not given:
        given = roles.guess_op({}, [[str(value)] for value in first])
        if _is_weighted_edge(first, context) and not (given or context.options.columns):
            columns = roles.Columns("src,dst,weight")
            given = dict(columns.by_position)
            context.notices.note(
                context.name,
                "the third values are read as weights; if they are counts, pass "
                "`columns='src,dst,delta'`",
            )
        given |= choice.guess_labels(given, (), len(first), columns, context.reading)
        ids = choice.id_roles((), len(first), columns, context.reading)
        if len({*given.values(), *ids.values()}) < len(first):
            raise InputError(
                f"cannot tell what the values of {show(tuple(first))} are; name them with "
                "an option of open_source, such as `columns='src,dst,delta'` or "
                "`columns='src,dst,_'`"
            )
    chosen = choice.choose(given, names, len(first), columns, context.reading)
    if "weight" in map(roles.role_of, names) and "weight" not in chosen:
        context.ignore_weights()
    chosen |= where.roles_of(context.options.where, names, len(first), given | chosen)
    context.describe(columns=used_columns(chosen, names))
    return chosen


def _is_weighted_edge(item: Sequence[Any], context: Context) -> bool:
    """Tell whether a tuple is like networkx's (u, v, weight), and the sketches take weights."""
    reading = context.reading
    is_wanted = "weight" in reading.roles | reading.optional and "time" not in reading.roles
    return is_wanted and len(item) == 3 and isinstance(item[2], Real) and not reading.id


def _column(values: Sequence[Any], role: str, faults: Faults) -> Any:
    kinds = set(map(type, values))
    if any(issubclass(kind, UUID) for kind in kinds):
        return _column([str(v) if isinstance(v, UUID) else v for v in values], role, faults)
    if (
        len(kinds) == 1
        and issubclass(kinds.pop(), int | str | np.integer)
        and type(values[0]) is not bool
    ):
        try:
            return pa.array(values)
        except (OverflowError, UnicodeError):
            pass
    return as_text(values, role, faults)
