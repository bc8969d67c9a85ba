"""A batch with times says where each event was read. Here `src` is the number of that place."""

import json
import pickle
from contextlib import closing

import fastavro
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import feather, parquet
from support.oracles import TIMED, batches_of, places_of

import streamsketch as ss
from streamsketch.core import locator_of
from streamsketch_connectors.formats import binary, detection
from streamsketch_connectors.memory import objects
from streamsketch_connectors.text import chunks

NUMBERS = range(1, 121)
ROWS = [{"src": n, "dst": "x", "time": None if n % 17 == 0 else n} for n in NUMBERS]
GOOD = [n for n in NUMBERS if n % 17]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    assert detection.CHUNK_SIZE > 400  # it copies the size on import, which must come first
    monkeypatch.setattr(chunks, "CHUNK_SIZE", 400)
    monkeypatch.setattr(chunks, "_HEAD_SIZE", 1)
    monkeypatch.setattr(binary, "BATCH_ROWS", 25)
    monkeypatch.setattr(objects, "BATCH_ROWS", 25)
    monkeypatch.setattr(objects, "_RECORDS_PER_BATCH", 25)


def log(header, record, odd=None):
    """Return a text in which each record has its own line's number, and the records by line."""
    text, records = header, {}
    for turn in NUMBERS:
        line = text.count("\n") + 1
        if odd is not None and turn % 7 == 0:
            text += odd.replace("#N", str(line)) + "\n"
        else:
            records[line] = record.replace("#N", str(line))
            text += records[line] + "\n"
    return text, records


CSV, ROW = "src,dst,time\n", "#N,x,#N"
OBJECT = '{"src": #N, "dst": "x", "time": #N}'
CREATED = '{"op": "c", "before": null, "after": {"src": #N, "dst": "x"}, "source": {"ts_ms": #N}}'
UPDATED = CREATED.replace('"c"', '"u"').replace("null", '{"src": #N, "dst": "y"}')
UNKNOWN = '{"op": "d", "before": {"src": 0, "dst": "x"}, "after": null, "source": {"ts_ms": 1}}'
LOGS = {
    "plain": (CSV, ROW),
    "comments": ("# a log\n" + CSV, ROW, "# a remark"),
    "blank lines": (CSV, ROW, "\n"),
    "quoted newlines": (CSV, '#N,"x\n\ny",#N'),
    "bad records": (CSV, ROW, "#N,x,noon"),
    "a second header": (CSV, ROW, CSV.strip()),
    "filtered": (CSV, ROW, "#N,out,#N"),
    "json": ("", OBJECT),
    "json of two shapes": ("", OBJECT, '{"op": "-", "src": #N, "dst": "out", "time": 1}'),
    "bad json": ("", OBJECT, "\n{\n# a remark"),
    "debezium": ("", CREATED),
    "debezium's updates": ("", UPDATED, "null\n\n{"),
    "debezium's placeholders": ("", CREATED, UNKNOWN),
}


@pytest.mark.parametrize("mode", [None, "set"])
@pytest.mark.parametrize("name", LOGS)
def test_lines_of_text(write, name, mode):
    text, records = log(*LOGS[name])
    path = write(text)
    source = ss.open_source(path, where="dst != 'out'" if "out" in text else None)
    expected = [(line, f"{path}, line {line}", record) for line, record in records.items()]
    each = 2 if name == "debezium's updates" else 1
    assert places_of(source, mode=mode) == sorted(expected * each)


def test_a_copy_of_the_header_that_passes_for_an_edge(write):
    path = write("src,dst,time\n2,x,2\nsrc,dst,3\n4,x,4\n")
    found = places_of(ss.open_source(path), roles=TIMED - {"time"}, optional=frozenset({"time"}))
    assert found == [(n, f"{path}, line {n}", f"{n},x,{n}") for n in (2, 4)]


def test_a_graph_format(write):
    edges = "".join(f"edge [ source {n} target 0 time {n} ]\n" for n in range(2, 9))
    nodes = "".join(f"node [ id {n} ]\n" for n in range(9))
    path = write(f"graph [\n{edges}{nodes}]\n", "log.gml")
    found = [place[:2] for place in places_of(ss.open_source(path))]
    assert found == [(n, f"{path}, line {n}") for n in range(2, 9)]


def write_avro(table, path):
    kinds = {"src": "long", "dst": "string", "time": ["null", "long"]}
    fields = [{"name": name, "type": kind} for name, kind in kinds.items()]
    with path.open("wb") as file:
        fastavro.writer(file, {"type": "record", "name": "E", "fields": fields}, table.to_pylist())


@pytest.mark.parametrize("save", [parquet.write_table, feather.write_feather, write_avro])
def test_rows_of_a_file(tmp_path, save):
    save(pa.Table.from_pylist(ROWS), path := tmp_path / "log")
    found = places_of(ss.open_source(path))
    assert [place[:2] for place in found] == [(n, f"{path}, row {n}") for n in GOOD]
    assert all(str(n) in record for n, _, record in found)


@pytest.mark.parametrize(
    ("make", "place"),
    [
        (pa.Table.from_pylist, "the Table, row"),
        (pd.DataFrame, "the DataFrame, row"),
        (lambda rows: [pd.DataFrame(rows[:50]), pd.DataFrame(rows[50:])], "the list, row"),
        (list, "the list, item"),
        (lambda rows: (tuple(row.values()) for row in rows), "the generator, item"),
    ],
)
def test_objects_in_memory(make, place):
    source = ss.open_source(make(ROWS), columns="src,dst,time")
    assert [found[:2] for found in places_of(source)] == [(n, f"{place} {n}") for n in GOOD]


def test_ready_made_batches_are_counted_and_left_as_they_are():
    batches = [ss.Batch(src=part, dst=0, time=part) for part in ([1, 2], [3])]
    found = places_of(ss.open_source(batches))
    assert found == [(n, f"the list, event {n}", "") for n in (1, 2, 3)]
    assert not any(map(locator_of, batches))
    url = "generate://random?vertices=20"
    assert places_of(ss.open_source(url))[6][1] == f"{url}, event 7"


@pytest.mark.parametrize("batches_before", [0, 2])
def test_the_end_of_a_row_is_placed_at_the_row(write, batches_before):
    rows = {n: f"{n},x,{n},{'' if n % 5 == 0 else n + n * n % 90}" for n in range(2, 200)}
    path = write("\n".join(["src,dst,start,end", *rows.values(), ""]))
    source, done = ss.open_source(path, columns="time=start,end=end"), []
    with closing(source.open(str(path), ss.Reading(roles=TIMED))) as partition:
        while len(done) < batches_before:
            done += filter(None, [len(partition.next_batch())])
        found = places_of(source, position=partition.position)
    assert len(found) + sum(done) == len(rows) + sum(n % 5 > 0 for n in rows)
    assert found == [(n, f"{path}, line {n}", rows[n]) for n, *_ in found]


def test_ends_in_a_frame():
    frame = pd.DataFrame({"src": [1, 2, 3], "dst": "x", "start": 1, "end": [5, None, 2]})
    found = places_of(ss.open_source(frame, columns="time=start,end=end"))
    assert [place[:2] for place in found] == [
        (n, f"the DataFrame, row {n}") for n in (1, 1, 2, 3, 3)
    ]


@pytest.mark.parametrize("name", ["plain", "json", "bad json", "debezium"])
def test_a_batch_without_times_keeps_no_text(write, name):
    source = ss.open_source(write(log(*LOGS[name])[0]))
    assert set(map(locator_of, batches_of(source, TIMED - {"time"}))) == {None}


def test_a_pickle_leaves_the_text_behind(write):
    (batch,) = batches_of(ss.open_source(write(json.dumps(ROWS[0]))))
    assert locator_of(batch)
    assert not locator_of(pickle.loads(pickle.dumps(batch)))
