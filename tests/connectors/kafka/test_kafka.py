"""The Kafka source against a real broker, with each client."""

import json
import threading
import time
import zlib
from contextlib import closing
from itertools import islice

import kafka
import pytest
from support.brokers.broker import Broker
from support.crashes import survive_kills
from support.oracles import ROOT, events_of, fed, wait_until

import streamsketch as ss

pytestmark = pytest.mark.slow

PLANTED = ROOT / "replay_data" / "planted.csv"
FLIGHTS = ROOT / "replay_data" / "flights.csv"


def edge(u, v, op="+"):
    return json.dumps({"op": op, "src": u, "dst": v})


def path(start, stop):
    return [edge(i, i + 1) for i in range(start, stop)]


def sketch_of(source, **options):
    ss.run(source, g := ss.Connectivity(), **options)
    return g


def counts(source, **options):
    return [weight for *_, weight in sketch_of(source, **options).spanning_forest()]


def change(op, before=None, after=None):
    return {"before": before, "after": after, "source": {"table": "follows"}, "op": op, "ts_ms": 1}


@pytest.mark.parametrize("form", ["json", "jsonl", "csv", "arrow"])
def test_a_published_log_reads_back(cli, broker, form):
    url = f"kafka://{broker.address}/new-{time.time_ns()}"
    sizes = [] if form == "json" else ["--batch-size", 5000]
    assert (
        cli("publish", PLANTED, url, "--as", form, "--partitions", 3, *sizes, "--json").json[
            "events"
        ]
        == 24_061
    )
    from_topic, from_file = (cli("components", source, "--json").json for source in (url, PLANTED))
    assert from_topic | {"columns": None} == from_file | {"columns": None}  # Arrow has no `op`
    assert sketch_of(f"{url}?partitions=0,2") + sketch_of(f"{url}?partitions=1") == sketch_of(
        PLANTED
    )


@pytest.mark.parametrize("form", ["json", "csv", "arrow"])
def test_labels_and_deltas_survive_publishing(cli, broker, write, form):
    log, topic = write('src,dst,delta\n=a,007,5\n"x,\n""y""",-7,-2\n"#é",NA,1\n'), broker.topic()
    cli("publish", log, topic.url, "--as", form)
    assert events_of(topic.url) == events_of(log)


def test_a_writer_appends_keyed_records_in_order(broker):
    name = f"new-{time.time_ns()}"
    url, keys = f"kafka://{broker.address}/{name}", [b"%d" % i for i in range(300)]
    values = [value.encode() for value in path(0, 300)]
    with closing(ss.open_source(url).writer()) as writer:
        for start in range(0, 300, 100):
            writer.send(keys[start : start + 100], values[start : start + 100])
        writer.flush()
    options = {"bootstrap_servers": broker.address, "auto_offset_reset": "earliest"}
    with closing(kafka.KafkaConsumer(name, **options, consumer_timeout_ms=10_000)) as consumer:
        found = [(record.key, record.value) for record in islice(consumer, 300)]
        assert consumer.partitions_for_topic(name) == {0}
    assert found == list(zip(keys, values, strict=True))


def test_a_log_with_a_bad_row_publishes_nothing(cli, broker, write):
    topic = broker.topic()
    assert cli("publish", write("1 2\n" * 400_000 + "3\n"), topic.url).is_refusal("line 400001")
    assert events_of(topic.url) == []


def test_kinds_of_message_mix_and_tombstones_add_nothing(broker):
    topic = broker.topic()
    pretty = json.dumps({"src": 8, "dst": 9}, indent=2)
    topic.send(
        [
            edge(1, "a"),
            None,
            edge(2, 3) + "\n" + edge(2, 3, "-") + "\n",
            "+,4,5",
            "dst,src\n7,6\n",
            pretty,
        ]
    )
    assert events_of(topic.url) == [
        (1, "a", 1),
        (2, 3, 1),
        (2, 3, -1),
        (4, 5, 1),
        (6, 7, 1),
        (8, 9, 1),
    ]


@pytest.mark.parametrize("codec", ["gzip", "lz4", "snappy", "zstd"])
def test_compressed_batches(broker, codec):
    topic = broker.topic()
    topic.send(path(0, 200), compression_type=codec, linger_ms=50)
    assert counts(topic.url) == [1] * 200


def test_aborted_and_open_transactions_add_nothing(broker):
    topic = broker.topic()
    with topic.producer(transactional_id=topic.name) as producer:
        producer.init_transactions()
        for number, end in enumerate(
            [producer.commit_transaction, producer.abort_transaction] * 2 + [bool]
        ):
            producer.begin_transaction()
            producer.send(topic.name, edge(number, "x").encode()).get(30)
            end()
        assert events_of(topic.url) == [(0, "x", 1), (2, "x", 1)]
        producer.abort_transaction()


def test_debezium(broker):
    topic = broker.topic()
    first = {"id": 1, "a": 1, "b": 2, "action": "x"}
    second = {"id": 1, "a": 1, "b": 3}
    events = [
        change("r", after=first),
        {"schema": {}, "payload": change("u", first, second)},
        change("d", second),
    ]
    topic.send([*map(json.dumps, events), None, json.dumps({"schema": None, "payload": None})])
    assert events_of(topic.url, columns="src=a,dst=b") == [
        (1, 2, 1),
        (1, 2, -1),
        (1, 3, 1),
        (1, 3, -1),
    ]


@pytest.mark.parametrize(
    ("event", "words"),
    [
        (change("d", {"id": 1}), "REPLICA IDENTITY FULL"),
        (change("d", {"id": 1, "a": None, "b": None}), "REPLICA IDENTITY FULL"),
        (change("d", {"id": 1, "a": 0, "b": 0}), "REPLICA IDENTITY FULL"),
        (change("u", None, {"a": 1, "b": 2}), "REPLICA IDENTITY FULL"),
        (change("t"), "truncated"),
    ],
    ids=range(5),
)
def test_debezium_events_that_cannot_be_applied(cli, broker, event, words):
    topic = broker.topic()
    topic.send(map(json.dumps, [change("c", after={"a": 1, "b": 2}), event]))
    assert cli("components", topic.url, "--columns", "src=a,dst=b").is_refusal("offset 1", words)


def test_malformed_messages(cli, broker, tmp_path):
    topic = broker.topic(2)
    bad = ["not json", "", '{"src": 1}', '{"src": 1,', b"\0\0\0\0\1", b"\xff\xff\xff\xffx", "+,a"]
    topic.send(
        [
            *path(0, 2),
            *(value for i, junk in enumerate(bad) for value in (junk, edge(i + 2, i + 3))),
        ],
        partition=1,
    )
    assert cli("components", topic.url).is_refusal(f"{topic.name}, partition 1, offset 2:")
    result = cli(
        "components", topic.url, "--json", "--on-error", "skip", "--rejects", tmp_path / "bad"
    ).json
    assert (result["events"], result["skipped"], result["components"]) == (9, 7, 1)
    places = [json.loads(line)["where"] for line in (tmp_path / "bad").read_text().splitlines()]
    assert [place.split("offset ")[1].split(",")[0] for place in places] == list(
        map(str, range(2, 16, 2))
    )


def test_records_that_are_delivered_again_count_once(broker):
    topic = broker.topic()
    topic.send(path(0, 2))
    source = ss.open_source(topic.url)
    steps = iter(ss.Pipeline(source, g := ss.Connectivity(), follow=True, every=1))
    with closing(steps):
        assert [next(steps).events, next(steps).events] == [1, 2]
        (shared,) = source._topic._consumers
        shared._consumer.assign({0: 0})  # so the offsets come as 0, 1, 0, 1, 2
        topic.send(path(2, 3))
        assert next(steps).events == 3
    assert list(g.spanning_forest()) == [(0, 1, 1), (1, 2, 1), (2, 3, 1)]


def test_following_picks_up_new_partitions(broker):
    topic = broker.topic()
    topic.send(path(0, 1))
    with closing(
        iter(ss.Pipeline(topic.url, g := ss.Connectivity(), follow=True, every=1))
    ) as steps:
        next(steps)
        with broker.admin() as admin:
            admin.create_partitions({topic.name: 2})
        topic.send(path(1, 2), partition=1)
        assert (next(steps).events, g.connected(0, 2)) == (2, True)


@pytest.mark.filterwarnings("ignore:.*still trying")
def test_a_broker_restart_loses_nothing(tmp_path):
    with closing(Broker(tmp_path, may_be_external=False)) as broker:
        topic = broker.topic()
        topic.send(path(0, 100))
        pipeline = ss.Pipeline(topic.url, g := ss.Connectivity(), follow=True, every=100)
        with closing(iter(pipeline)) as steps:
            next(steps)
            broker.close()
            revival = threading.Timer(1, lambda: (broker.start(), topic.send(path(100, 200))))
            revival.start()
            next(steps)
            revival.join()
    assert g.spanning_forest().weight.tolist() == [1] * 200


def test_a_window_on_record_times_in_any_order(broker):
    topic, now = broker.topic(2), int(time.time()) * 1000
    seconds = [[0, 50, 10, 70, 100, 61], [90, 5, 60]]
    for partition, offsets in enumerate(seconds):
        topic.send([edge(s, "x") for s in offsets], partition, [now + 1000 * s for s in offsets])
    g = sketch_of(topic.url, window="40s")
    assert g == fed(ss.Connectivity(), [(s, "x", 1) for s in (61, 70, 90, 100)])


@pytest.mark.filterwarnings("ignore::streamsketch.StreamSketchWarning")
def test_a_timeline_on_published_times(cli, broker):
    topic = broker.topic(3, retention_ms="-1")
    cli("publish", FLIGHTS, topic.url, "--times")
    flags = ["--json", "--every", "3d", "--window", "12h"]
    from_topic, from_file = (cli("components", s, *flags).lines for s in (topic.url, FLIGHTS))
    # The file has a column of times, where the topic has its records' own.
    assert [row | {"columns": None} for row in from_topic] == [
        row | {"columns": None} for row in from_file
    ]


@pytest.mark.parametrize("form", ["json", "jsonl", "csv", "arrow"])
@pytest.mark.parametrize("spell", [str, "1970-01-01T00:00:{:02}".format], ids=["numbers", "dates"])
def test_each_event_keeps_its_own_time(cli, broker, write, form, spell):
    times = range(-2, 9) if spell is str else range(11)  # the last is alone in its batch
    log = write("src,dst,time\n" + "".join(f"{t},x,{spell(t)}\n" for t in times))
    url = f"kafka://{broker.address}/new-{time.time_ns()}"
    sizes = [] if form == "json" else ["--batch-size", 5]
    assert cli("publish", log, url, "--times", "--as", form, "--partitions", 3, *sizes).code == 0
    for until, window in [(0, "2s"), (6, "3s")]:
        options = {"until": spell(until), "window": window, "time_unit": "s"}
        assert sketch_of(url, **options) == sketch_of(log, **options)
        assert len(counts(url, **options)) == sum(0 <= until - t < int(window[0]) for t in times)


def test_timestamps_serve_single_events_and_batches_without_times(cli, broker):
    topic, now = broker.topic(), int(time.time())
    values = [json.dumps({"src": 1, "dst": 2, "time": "noon"}), "src,dst\n3,4\n5,6", "+,time,7\n"]
    topic.send(values, times=[1000 * now, 1000 * now, 1000 * (now + 9)])
    assert sketch_of(topic.url, until=now + 1).events == 3
    topic.send(["src,dst,time\n8,9,5"])
    assert cli("components", topic.url, "--until", now).is_refusal("--columns time=time")


def test_a_position_of_the_first_release_goes_on_with_timestamps(broker):
    topic, values = broker.topic(), [b"src,dst,time\n1,2,5", b"src,dst,time\n2,3,6"]
    topic.send(values)
    position = {"offset": 1, "id": None, "last": [0, zlib.crc32(values[0])]}
    with closing(ss.open_source(topic.url)) as source:
        reading = ss.Reading(roles=frozenset({"src", "dst", "time"}), position=position)
        partition = source.open(*source.partitions(), reading)
        batch = wait_until(partition.next_batch)
    assert (batch.src.tolist(), batch.time.dtype.kind) == ([2], "M")


def test_kills_at_random_moments(cli, broker, tmp_path):
    topic = broker.topic(3)
    cli(
        "publish",
        "generate://blocks?vertices=50000&degree=16",
        topic.url,
        "--as",
        "jsonl",
        "--batch-size",
        500,
    )
    resumed, _ = survive_kills(["components", topic.url], tmp_path, kills=3, seed=0)
    whole = sketch_of("generate://blocks?vertices=50000&degree=16")
    assert (resumed, resumed.events) == (whole, whole.events)


def test_resuming_commits_offsets_but_trusts_the_checkpoint(broker, tmp_path):
    topic = broker.topic()
    url, place = f"{topic.url}?group={topic.name}", kafka.TopicPartition(topic.name, 0)
    for start in (0, 5):
        topic.send(path(start, start + 5))
        assert counts(url, checkpoint=tmp_path) == [1] * (start + 5)
        with broker.admin() as admin:
            assert admin.list_group_offsets(topic.name)[topic.name][place].offset == start + 5
            admin.alter_group_offsets(topic.name, {place: kafka.OffsetAndMetadata(0, "", -1)})


def test_an_expired_offset_names_the_gap(cli, broker, tmp_path):
    topic = broker.topic()
    topic.send(path(0, 5))
    sketch_of(topic.url, checkpoint=tmp_path)
    topic.send(path(5, 20))
    with broker.admin() as admin:
        admin.delete_records({kafka.TopicPartition(topic.name, 0): 12})
    assert cli("components", topic.url, "--checkpoint", tmp_path).is_refusal(
        "partition 0", "offsets 5 to 11"
    )
    assert "before offset 12 have expired" in cli("components", topic.url).err


@pytest.mark.parametrize("size", [2, 9])
def test_a_recreated_topic_is_refused(cli, broker, tmp_path, size):
    topic = broker.topic()
    topic.send(path(0, 5))
    sketch_of(topic.url, checkpoint=tmp_path)
    with broker.admin() as admin:
        admin.delete_topics([topic.name])
    broker.topic(name=topic.name).send(path(100, 100 + size))
    assert cli("components", topic.url, "--checkpoint", tmp_path).is_refusal("recreated")


def test_a_compacted_topic_gets_a_warning(broker):
    topic = broker.topic(cleanup_policy="compact")
    topic.send(path(0, 1), key=b"k")
    with pytest.warns(ss.StreamSketchWarning, match="compacted.*counts may be wrong"):
        sketch_of(topic.url)


def test_unknown_topics_and_partitions(cli, broker):
    absent = f"kafka://{broker.address}/absent"
    assert cli("components", absent, "--kafka-timeout", 0.3).is_refusal("no such topic")
    assert cli("components", broker.topic().url + "?partitions=3").is_refusal("no partition 3")
    with broker.admin() as admin:
        assert "absent" not in admin.list_topics()


def test_no_secret_reaches_a_checkpoint(broker, tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMSKETCH_KAFKA_SASL_PASSWORD", "hunter2")
    topic = broker.topic()
    topic.send(path(0, 1))
    assert counts(topic.url, checkpoint=tmp_path) == [1]
    assert not any(b"hunter2" in file.read_bytes() for file in tmp_path.iterdir())
