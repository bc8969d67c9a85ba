"""Noticing what no single change event shows: a replay, a second snapshot or a placeholder.

Records are parsed on several threads, in any order. So each batch carries `Trace`s of its records,
and `audited` goes over them in the order of the partition. What it must remember is small, and is
kept in the partition's position, so that it lasts through a checkpoint.
"""

import hashlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamsketch import Batch, InputError, Partition, Reading, Rejected
from streamsketch.core import Array, Locator, located, locator_of

from ..records import choice, places
from ..records.notices import Notices
from .debezium import ADVICE, ID_ADVICE

#: How a record stands to the snapshot of its table.
STREAMED, SNAPSHOT, FIRST, LAST, UNKNOWN = range(5)

#: The most rows with a zero that are remembered one by one. Any more are only counted.
_MOST_ZEROS = 256
_REMEDY = "counting would add rows twice; pass `mode='upsert'`, or `mode='count'` to count anyway"


class Zero(NamedTuple):
    """An image of a row in which a field that is used is zero or null."""

    #: Its record in the batch.
    record: int
    is_old: bool
    #: The name of the field.
    name: str
    #: Gives what must be equal in a later image of the same row.
    content: Callable[[], Any]


@dataclass(frozen=True)
class Trace:
    """What the audit needs to know of a batch. The arrays have an element for each record."""

    locate: Locator
    #: Gives a record's operation and images.
    content: Callable[[int], Any]
    #: The record of each event.
    records: Array
    #: The commit time and the place in the database's log, or 0 if that is unknown.
    times: Array
    places: Array
    #: A key for the table, or 0, and one of STREAMED and so on.
    tables: Array
    phases: Array
    #: In the order of the records. They are made only if they are looked at.
    zeros: Iterable[Zero]
    #: The first record whose old image has no zero, and so shows that old images are whole.
    first_whole: int | None
    #: The first record that truncates its table.
    first_truncate: int | None
    #: The number of events before these in the batch.
    start: int = 0


class Traced(Batch):
    """A batch of captured changes."""

    __slots__ = ("traces",)
    traces: list[Trace]


def traced(batch: Batch, traces: list[Trace]) -> Batch:
    """Attach traces to a batch."""
    if not traces:
        return batch
    result = Traced.from_columns(batch.columns, batch.vertices, batch.rejected)
    result.traces = traces
    return located(result, locator_of(batch))


def join(batches: Sequence[Batch], reading: Reading) -> Batch:
    """Join batches end to end, with their traces."""
    traces, start = [], 0
    for batch in batches:
        traces += [replace(t, start=t.start + start) for t in getattr(batch, "traces", ())]
        start += len(batch)
    return traced(places.concatenate(batches, choice.lenient(reading)), traces)


def audited(
    partition: Partition, reading: Reading, notices: Notices, *, is_part: bool = False
) -> Partition:
    """Return a partition whose captured changes are checked, in order.

    `is_part` says that it starts or ends in the middle of a log, as a worker's share does.
    """
    return _Audited(partition, reading, notices, is_part)


class _Audited(Partition):
    def __init__(self, inner: Partition, reading: Reading, notices: Notices, is_part: bool) -> None:
        self._inner, self._mode, self._notices = inner, reading.mode, notices
        self._is_part = is_part
        saved = reading.position if isinstance(reading.position, dict) else {}
        #: "latest" is the [time, place, digest] of the newest change, "tables" has the phase of
        #: each table, and "zeros" counts the live rows with a zero, until it is None.
        self._memory: dict[str, Any] = saved.get("changes", {})
        self._previous: Trace | None = None

    @property
    def position(self) -> Any:
        position = self._inner.position
        if self._memory and isinstance(position, dict):
            return position | {"changes": self._memory}
        return position

    @property
    def progress(self) -> tuple[int, int] | None:
        return self._inner.progress

    def close(self) -> None:
        self._inner.close()

    def next_batch(self) -> Batch | None:
        if not isinstance(batch := self._inner.next_batch(), Traced):
            return batch
        self._memory = deepcopy(self._memory)  # positions that were handed out must not change
        is_good, rejected = np.ones(len(batch), bool), list(batch.rejected)
        for trace in batch.traces:
            self._check_tables(trace)
            if self._mode in (None, "count"):
                self._check_replays(trace)
            for record, cause in self._placeholders(trace).items():
                is_good[trace.start + np.flatnonzero(trace.records == record)] = False
                where, text = trace.locate(record)
                rejected.append(Rejected(where, cause, text))
        events = batch if is_good.all() else places.take(batch, is_good)
        return located(
            Batch.from_columns(events.columns, batch.vertices, rejected), locator_of(events)
        )

    def _check_tables(self, trace: Trace) -> None:
        """Look for a second snapshot, and for several tables in one mode's table."""
        known = self._memory.setdefault("tables", {})
        for table in np.unique(trace.tables[trace.tables != 0]).tolist():
            rows = np.flatnonzero((trace.tables == table) & (trace.phases != UNKNOWN))
            phases = np.r_[known.get(str(table), UNKNOWN), trace.phases[rows]]
            is_over = np.maximum.accumulate((phases == STREAMED) | (phases == LAST))[:-1]
            is_again = np.where(phases[1:] == FIRST, phases[:-1] != UNKNOWN, is_over)
            is_again &= phases[1:] != STREAMED
            if is_again.any() and self._mode in (None, "count"):
                self._object(trace, rows[is_again.argmax()], "the table's snapshot is taken again")
            known[str(table)] = int(phases[-1])
        if len(known) > 1 and self._mode in ("set", "upsert"):
            if trace.first_truncate is not None:
                where = trace.locate(trace.first_truncate)[0]
                raise InputError(f"{where}: one of several tables is truncated; read each alone")
            if self._mode == "upsert":
                self._notices.warn(
                    trace.locate(len(trace.tables) - 1)[0].rpartition(", ")[0],
                    "the changes are of several tables, and rows with the same id replace each "
                    "other whatever their table",
                )

    def _check_replays(self, trace: Trace) -> None:
        """Look for a change that has come before.

        After a crash, a connector sends again all that it sent since some point. That includes
        the newest change, so remembering that one finds a replay of any length. Comparing with
        the last batch finds a short one sooner.
        """
        if not len(rows := np.flatnonzero(trace.places)):
            return
        if self._is_part and self._mode is None:
            self._notices.warn(
                trace.locate(0)[0].rpartition(", ")[0],
                "workers count their shares of this change log apart, so a replay may go unseen; "
                "pass `mode='upsert'` on one machine, or `mode='count'` if there is none",
            )
        previous, self._previous = self._previous, trace
        latest = self._memory.get("latest", [0, 0, ""])
        earlier = np.zeros(0, np.int64) if previous is None else previous.places
        distinct, counts = np.unique(np.r_[latest[1], earlier, trace.places], return_counts=True)
        if len(shared := distinct[(counts > 1) & (distinct != 0)]):
            seen = {(latest[1], latest[2])}
            for row in np.flatnonzero(
                np.isin(earlier, np.intersect1d(shared, trace.places))
            ).tolist():
                assert previous is not None
                seen.add((earlier[row], _digest(previous.content(row))))
            for row in np.flatnonzero(np.isin(trace.places, shared)).tolist():
                if (mark := (trace.places[row], _digest(trace.content(row)))) in seen:
                    self._object(trace, row, "this change was sent before")
                    break
                seen.add(mark)
        newest = rows[trace.times[rows] == trace.times[rows].max()]
        row = int(newest[trace.places[newest].argmax()])
        if (order := [int(trace.times[row]), int(trace.places[row])]) > latest[:2]:
            self._memory["latest"] = [*order, _digest(trace.content(row))]

    def _placeholders(self, trace: Trace) -> dict[int, str]:
        """Return the records whose old image has zeros that no inserted row had.

        PostgreSQL logs only the key of a deleted row by default, and Debezium writes zero, empty
        text or null in the other fields. A zero is real only if a row was inserted with it.
        """
        if (remembered := self._memory.get("zeros", {})) is None:
            return {}
        live, causes = Counter[str](remembered), {}
        for zero in trace.zeros:
            if trace.first_whole is not None and zero.record > trace.first_whole:
                break
            if not zero.is_old:
                live[_digest(zero.content()) if len(live) < _MOST_ZEROS else "others"] += 1
            elif live[digest := _digest(zero.content())] or live[digest := "others"]:
                live[digest] -= self._mode in (None, "count")  # the other modes allow replays
            else:
                advice = ID_ADVICE if self._mode == "upsert" else ADVICE
                causes[zero.record] = (
                    f"in the old row, {zero.name!r} is zero or empty, which Debezium writes for a "
                    f"value that it does not know; {advice}"
                )
        self._memory["zeros"] = dict(+live) if trace.first_whole is None else None
        return causes

    def _object(self, trace: Trace, record: int, fault: str) -> None:
        where = trace.locate(int(record))[0]
        if self._mode is None:
            raise InputError(f"{where}: {fault}, so {_REMEDY}")
        self._notices.warn(where, f"{fault}, so rows are counted twice; pass `mode='upsert'`")


def _digest(content: Any) -> str:
    return hashlib.blake2b(ascii(_ordered(content)).encode(), digest_size=8).hexdigest()


def _ordered(value: Any) -> Any:
    """Put fields in order, and drop the null ones, so that a new column changes no row."""
    if isinstance(value, Mapping):
        return sorted((str(name), _ordered(v)) for name, v in value.items() if v is not None)
    return list(map(_ordered, value)) if isinstance(value, list) else value
