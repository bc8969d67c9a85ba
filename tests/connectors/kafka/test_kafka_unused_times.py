"""A time field that the records' timestamps are used in place of gets a warning."""

import json
import time
from contextlib import closing
from datetime import UTC, datetime

import pyarrow as pa
import pytest
from support.brokers.registry import Registry

import streamsketch as ss

pytestmark = pytest.mark.slow

ROWS = [{"src": n, "dst": n + 1, "ts": 10 * n} for n in range(1, 7)]


def arrow(rows):
    table = pa.Table.from_pylist(rows)
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


FORMS = {
    "json": list(map(json.dumps, ROWS)),
    "laid out": [json.dumps(row, indent=1) for row in ROWS],
    "json lines": ["\n".join(map(json.dumps, ROWS))],
    "csv": ["src;dst;ts\n{src};{dst};{ts}".format(**row) for row in ROWS],
    "arrow": [arrow(ROWS)],
    "debezium": [json.dumps({"op": "c", "before": None, "after": row}) for row in ROWS],
}


def check_the_advice(cli, url, *flags):
    command = ["components", url, "--json", "--until", 35, *flags]
    doubtful = cli(*command)
    assert (doubtful.json["events"], doubtful.err.count("'ts' differs")) == (0, 1)
    assert cli(*command, "--strict").is_refusal("offset 0", "--columns time=ts", "--columns time=_")
    for columns, events in [("time=ts", 3), ("time=_", 0)]:
        result = cli(*command, "--strict", "--columns", columns)
        assert (result.json["events"], "warning" in result.err) == (events, False)


@pytest.mark.parametrize("form", FORMS)
def test_the_advice_works(cli, broker, form):
    topic = broker.topic()
    topic.send(FORMS[form])
    check_the_advice(cli, topic.url)


@pytest.mark.parametrize("is_json", [False, True])
def test_messages_with_a_schema(cli, broker, is_json):
    fields = [{"name": name, "type": "long"} for name in ROWS[0]]
    schema = {"type": "object"} if is_json else {"type": "record", "name": "E", "fields": fields}
    topic = broker.topic()
    with closing(Registry()) as registry:
        topic.send(map(registry.serializer(topic.name, schema, is_json=is_json), ROWS))
        check_the_advice(cli, topic.url, "--schema-registry", registry.url)


def test_one_warning_serves_all_partitions_and_keeps_the_other_columns(broker):
    topic = broker.topic(3)
    for partition in range(3):
        topic.send([json.dumps({"a": 1, "b": 2, "time": "03/04/2020"})], partition)
    with pytest.warns(ss.StreamSketchWarning, match="`columns='src=a,dst=b,time=time'`") as said:
        ss.run(topic.url, ss.Connectivity(), window="1h", columns="src=a,dst=b")
    assert len(said) == 1


def test_a_field_that_agrees_is_watched_until_it_does_not(broker):
    topic, now = broker.topic(), int(time.time())
    spellings = [now, now + 0.5, now * 10**3, now * 10**6, now * 10**9, "noon", None]
    spellings.append(datetime.fromtimestamp(now, UTC).isoformat())
    with closing(
        iter(ss.Pipeline(topic.url, ss.Connectivity(), window="1h", follow=True, every=1))
    ) as steps:
        for spelled in spellings:
            topic.send(
                [json.dumps({"src": 1, "dst": 2, "time": spelled})], times=[1000 * now + 900]
            )
            next(steps)
        topic.send([json.dumps({"src": 1, "dst": 2, "time": now - 60})], times=[1000 * now + 900])
        with pytest.warns(ss.StreamSketchWarning, match="offset 8: .*'time' differs"):
            next(steps)


def test_runs_that_need_no_times(cli, broker):
    topic = broker.topic()
    topic.send(FORMS["json"])
    assert "differs" not in cli("components", topic.url, "--strict").err
    watched = cli("watch", topic.url, "--json", "--strict")
    assert (len(watched.lines), "warning" in watched.err) == (6, False)
    assert "--columns time=ts" in watched.err


def test_timestamps_can_be_chosen_over_a_batch_of_own_times(broker):
    topic = broker.topic()
    topic.send(["src,dst,time\n1,2,5\n2,3,6"])
    assert ss.run(topic.url, ss.Connectivity(), until=9).events == 2
    assert ss.run(topic.url, ss.Connectivity(), until=9, columns="time=_").events == 0
