"""An event of a topic is placed by its partition, its offset and its line in the message."""

import json
from contextlib import closing

import pyarrow as pa
import pytest
from support.brokers.registry import Registry
from support.oracles import TIMED, batches_of, places_of

import streamsketch as ss
from streamsketch.core import locator_of

pytestmark = pytest.mark.slow


def edge(src):
    return json.dumps({"src": src, "dst": "x"})


def update(src):
    rows = {"before": {"src": src, "dst": "x"}, "after": {"src": src, "dst": "y"}}
    return json.dumps({"op": "u"} | rows)


def arrow(*sources):
    table = pa.table({"src": sources, "dst": ["x"] * len(sources)})
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


PRETTY = json.dumps({"src": 2, "dst": "x"}, indent=1)
#: Some messages, and the src, the place after "offset" and the text of each of their events.
TOPICS = {
    "json": ([edge(1), edge(2)], [(1, "0", edge(1)), (2, "1", edge(2))]),
    "bad json": ([edge(1), "{", PRETTY], [(1, "0", edge(1)), (2, "2", PRETTY)]),
    "json lines": (
        [f"{edge(1)}\n{edge(2)}\n", edge(3), f"{edge(4)}\n{edge(5)}"],
        [
            (1, "0, line 1", edge(1)),
            (2, "0, line 2", edge(2)),
            (3, "1", edge(3)),
            (4, "2, line 1", edge(4)),
            (5, "2, line 2", edge(5)),
        ],
    ),
    "csv": (
        ["src,dst\n1,x\n2,x\n", "src,dst\n3,x"],
        [(1, "0, line 2", "1,x"), (2, "0, line 3", "2,x"), (3, "1, line 2", "3,x")],
    ),
    "odd csv": (
        ["+,1,x", 'src,dst\n2,"x\ny"\n\n9,\n3,x'],
        [(1, "0, line 1", "+,1,x"), (2, "1, line 2", '2,"x\ny"'), (3, "1, line 6", "3,x")],
    ),
    "csv with times": (
        ["src,dst,time\n1,x,5", "src,dst,time\n2,x,6\n3,x,7"],
        [(1, "0, line 2", "1,x,5"), (2, "1, line 2", "2,x,6"), (3, "1, line 3", "3,x,7")],
    ),
    "arrow": (
        [arrow(1), arrow(2, 3)],
        [
            (n, at, f"src={n}, dst=x")
            for n, at in enumerate(["0, row 1", "1, row 1", "1, row 2"], 1)
        ],
    ),
    "debezium": (
        [update(1), None, update(2)],
        [(1, "0", update(1))] * 2 + [(2, "2", update(2))] * 2,
    ),
}


@pytest.mark.parametrize("name", TOPICS)
def test_each_kind_of_message(broker, name):
    messages, expected = TOPICS[name]
    topic = broker.topic(2)
    topic.send(messages, partition=1, linger_ms=50)
    assert places_of(ss.open_source(topic.url)) == [
        (src, f"{topic.url}, partition 1, offset {at}", text) for src, at, text in expected
    ]
    assert not any(map(locator_of, batches_of(ss.open_source(topic.url), TIMED - {"time"})))


@pytest.mark.parametrize("reading", [{}, {"mode": "set"}, {"mode": "upsert"}])
def test_times_from_a_field(broker, reading):
    topic, values = broker.topic(), [json.dumps({"src": n, "dst": 9, "at": n}) for n in range(4)]
    topic.send(values, key=b"k", linger_ms=50)
    assert places_of(ss.open_source(topic.url, columns="time=at"), **reading) == [
        (n, f"{topic.url}, partition 0, offset {n}", values[n]) for n in range(4)
    ]


def test_avro(broker):
    fields = [{"name": name, "type": "long"} for name in ("src", "dst")]
    topic, rows = broker.topic(), [{"src": n, "dst": 9} for n in range(4)]
    with closing(Registry()) as registry:
        encode = registry.serializer(topic.name, {"type": "record", "name": "E", "fields": fields})
        topic.send([encode(rows[0]), edge(1), *map(encode, rows[2:])], linger_ms=50)
        found = places_of(ss.open_source(topic.url, schema_registry=registry.url))
    texts = [str(rows[0]), edge(1), str(rows[2]), str(rows[3])]
    assert found == [(n, f"{topic.url}, partition 0, offset {n}", texts[n]) for n in range(4)]
