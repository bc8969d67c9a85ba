"""Puts a drawn log in files, in memory or on a topic, and opens it as sources."""

import json
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import import_module
from itertools import cycle, groupby
from math import inf
from unittest import mock

import numpy as np

import streamsketch as ss

from .reference import selected

# These copy the size of a chunk on import, and would keep a small one for the tests that follow.
for _name in (
    "files.partition",
    "files.rotation.contents",
    "formats.detection",
    "formats.documents.decoding",
):
    import_module(f"streamsketch_connectors.{_name}")

FIELDS = ("op", "src", "dst", "time", "link", "kind")
#: How many of the model's units of time make a second, in each spelling.
PARTS = {"integers": 1, "halves": 2, "tenths": 10, "dates": 1}


def spell(time, spelling):
    if spelling == "dates":
        return datetime.fromtimestamp(time, UTC).strftime("%Y-%m-%dT%H:%M:%S")
    return time / PARTS[spelling] if time % PARTS[spelling] else time // PARTS[spelling]


def unspell(time, spelling):
    if isinstance(time, datetime):
        return time.timestamp()
    return time and round(time * PARTS[spelling], 3)


class Memory(ss.Source):
    """A source such as a third party would write. Each reader cuts its batches elsewhere."""

    def __init__(self, store, partitions, *, rereadable):
        self.store, self.rereadable = store, rereadable
        # The names are not in ascending order, since only the order of the listing may matter.
        self.parts = {f"part {9 - number}": part for number, part in enumerate(partitions)}

    def partitions(self):
        return list(self.parts)

    def open(self, partition, reading):
        return MemoryPartition(self.store, self.parts[partition], reading)


class MemoryPartition(ss.Partition):
    position = 0

    def __init__(self, store, records, reading):
        self.store, self.records, self.position = store, records, reading.position or 0
        self.mode = reading.mode

    def next_batch(self):
        if self.store.is_down:
            raise ss.SourceError("the source is down")
        if not (records := self.records[self.position :][: next(self.store.sizes)]):
            return None
        is_timed, run = next(groupby(records, lambda record: record.time > -inf))
        self.position += len(records := list(run))  # a batch has times for all or for none
        if not (records := selected(records, self.mode)):
            return self.next_batch()
        times, src, dst, delta, ids, _ = map(list, zip(*records, strict=True))
        spelling = self.store.case.spelling
        kind = "datetime64[s]" if spelling == "dates" else None
        times = np.array([spell(time, spelling) for time in times], kind) if is_timed else None
        ids = ids if self.mode == "upsert" else None
        return ss.Batch(src=src, dst=dst, delta=delta, time=times, id=ids)


class Store:
    """Holds a case's log for as many runs as it takes."""

    def __init__(self, case, folder, broker):
        self.case, self.sizes, self.is_down = case, cycle(case.sizes), False
        self.targets = [
            self._write(kind, partitions, folder / f"source-{9 - number}", broker)
            for number, (kind, partitions) in enumerate(case.sources)
        ]

    @contextmanager
    def opened(self):
        """Give the sources of one run."""
        self.is_down, size = False, next(self.sizes)
        options = {"columns": "op=op,src=src,dst=dst,time=time"}
        if not all(record.passes for part in self.case.log for record in part):
            options["where"] = "kind = 'good'"
        with (
            mock.patch("streamsketch_connectors.text.chunks.CHUNK_SIZE", 40 * size),
            mock.patch("streamsketch_connectors.text.chunks._HEAD_SIZE", 150),
            mock.patch("streamsketch_connectors.memory.objects._RECORDS_PER_BATCH", size),
        ):
            yield [
                t if isinstance(t, Memory) else ss.open_source(t, **options) for t in self.targets
            ]

    def _row(self, record):
        time, src, dst, delta, link, passes = record
        time = spell(time, self.case.spelling) if time > -inf else None
        kind = "good" if passes else "other"
        return dict(zip(FIELDS, ("+-"[delta < 0], src, dst, time, link, kind), strict=True))

    def _write(self, kind, partitions, folder, broker):
        if kind in ("memory", "once"):
            return Memory(self, partitions, rereadable=kind == "memory")
        parts = [list(map(self._row, part)) for part in partitions]
        if kind == "dicts":
            return parts[0] or Memory(self, partitions, rereadable=True)  # [] is no source at all
        if kind == "topic":
            topic = broker.topic(len(parts))
            with topic.producer() as producer:
                for number, rows in enumerate(parts):
                    for row in rows:
                        producer.send(topic.name, json.dumps(row).encode(), b"k", partition=number)
                producer.flush()
            return topic.url
        folder.mkdir()
        for number, rows in enumerate(parts):
            lines = list(map(json.dumps, rows))
            if kind == "csv":
                cells = (("" if x is None else str(x) for x in row.values()) for row in rows)
                lines = list(map(",".join, (FIELDS, *cells)))
            (folder / f"{number}.{kind}").write_bytes("".join(f"{x}\n" for x in lines).encode())
        return str(folder / f"{'*' if len(parts) > 1 else 0}.{kind}")
