"""Kafka on a bad day, with each client: librdkafka's mock cluster, and the test broker."""

import logging
import threading
import time
import warnings
from contextlib import closing, contextmanager

import kafka
import pytest
from fastapi.testclient import TestClient
from support.brokers import mock_cluster as mock
from support.brokers.broker import Broker, free_port
from support.brokers.gateway import Gateway
from support.oracles import events_of, wait_until

import streamsketch as ss
from streamsketch.engine.http.service import create_app
from streamsketch_connectors.kafka import health, partition, settings, topic

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*still trying")]


@pytest.fixture(autouse=True, params=["kafka-python", "confluent-kafka"])
def client(request, monkeypatch):
    monkeypatch.setenv("STREAMSKETCH_KAFKA_CLIENT", request.param)
    mock.suit_kafka_python(monkeypatch)
    # The same course of events, sooner.
    monkeypatch.setattr(health, "STALL_SECONDS", 0.5)
    monkeypatch.setattr(partition, "_SILENT_SECONDS", 0.5)
    monkeypatch.setattr(topic, "_MONITOR_SECONDS", 0.1)
    return request.param


@pytest.fixture
def cluster():
    """Three brokers, each leading a partition with ten edges of one path."""
    with closing(mock.MockCluster()) as cluster:
        for number in range(3):
            cluster.send(path(10 * number, 10 * number + 10), number)
        yield cluster


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with closing(Broker(tmp_path_factory.mktemp("broker"), may_be_external=False)) as broker:
        yield broker


def path(start, stop):
    return [f"+,{i},{i + 1}" for i in range(start, stop)]


def is_path(source, length, **options):
    return sorted(events_of(source, **options)) == [(i, i + 1, 1) for i in range(length)]


@contextmanager
def after(seconds, action):
    timer = threading.Timer(seconds, action)
    timer.start()
    try:
        yield
    finally:
        timer.join()


@contextmanager
def following(url, events, **options):
    pipeline = ss.Pipeline(ss.open_source(url, **options), g := ss.Connectivity(), follow=True)
    thread = threading.Thread(target=pipeline.run)
    thread.start()
    try:
        wait_until(lambda: pipeline.status.events == events, 30)
        yield pipeline, g
    finally:
        pipeline.stop()
        thread.join()


@pytest.mark.parametrize(
    ("request_kind", "error"),
    [
        (mock.LIST_OFFSETS, "OFFSET_NOT_AVAILABLE"),
        (mock.LIST_OFFSETS, "NOT_LEADER_FOR_PARTITION"),
        (mock.LIST_OFFSETS, "_TRANSPORT"),
        (mock.FETCH, "NOT_LEADER_FOR_PARTITION"),
        (mock.FETCH, "UNKNOWN_TOPIC_OR_PART"),
        (mock.FETCH, "REQUEST_TIMED_OUT"),
        (mock.FETCH, "_TRANSPORT"),
    ],
)
def test_retriable_errors_are_retried(cluster, request_kind, error):
    cluster.fail(request_kind, error, times=2)
    assert is_path(cluster.url, 30)


@pytest.mark.parametrize("error", ["UNKNOWN_TOPIC_OR_PART", "LEADER_NOT_AVAILABLE"])
def test_a_broker_that_is_starting_is_waited_for_and_that_is_said(cli, cluster, error):
    cluster.fail_topic(error)
    with after(1.5, lambda: cluster.fail_topic("NO_ERROR")):
        result = cli("components", cluster.url, "--json")
    assert result.json["events"] == 30
    assert "still trying" in result.err
    assert "going on after a stall" in result.err


def test_retries_back_off_and_end_at_the_deadline(cluster):
    cluster.fail(mock.LIST_OFFSETS, "OFFSET_NOT_AVAILABLE", times=5000)
    source = ss.open_source(cluster.url, kafka_timeout=1.5)
    with pytest.raises(ss.SourceError, match=r"(?i)OFFSET.?NOT.?AVAILABLE.*after 1\.5 s"):
        list(source)
    assert 1 <= source.retries <= 8


def test_a_fetch_that_never_succeeds_ends_at_the_deadline(cli, cluster):
    cluster.fail(mock.FETCH, "REQUEST_TIMED_OUT", times=100_000)
    result = cli("components", cluster.url, "--kafka-timeout", 1.5)
    assert result.is_refusal("partition 0", "not sending", "--kafka-timeout")
    assert "stalled at" in result.err


def test_an_unreachable_broker(cli):
    url = f"kafka://127.0.0.1:{free_port()}/edges"
    assert cli("components", url, "--kafka-timeout", 0.2).is_refusal("cannot reach")


def test_one_dead_address_among_the_bootstrap_servers(cluster):
    assert is_path(cluster.url.replace("//", f"//127.0.0.1:{free_port()},"), 30)


def test_following_through_moved_leaders_and_a_restart(cluster):
    with following(cluster.url, 30) as (pipeline, g):
        cluster.move_leader(0, 2)
        cluster.stop(1)
        cluster.send(path(30, 40), 0)
        wait_until(lambda: pipeline.status.events == 40, 30)
        cluster.fail_topic("UNKNOWN_TOPIC_OR_PART")
        wait_until(lambda: pipeline.status.stall, 30)
        cluster.start(1)
        cluster.fail_topic("NO_ERROR")
        cluster.move_leader(2, 1)
        cluster.send(path(40, 50), 2)
        wait_until(lambda: pipeline.status.events == 50, 30)
    assert g.spanning_forest().weight.tolist() == [1] * 50


def test_an_outage_shows_in_a_warning_the_status_and_health(cluster, caplog):
    caplog.set_level(logging.INFO, "streamsketch")
    with (
        warnings.catch_warnings(record=True, action="always") as said,
        following(cluster.url, 30) as (pipeline, g),
    ):
        web = TestClient(create_app(pipeline, {"components": g}, ["testserver"]))
        assert web.get("/health").json()["status"] == "ok"
        cluster.stop()
        wait_until(lambda: any("still trying" in str(w.message) for w in said), 30)
        answer = web.get("/health")
        assert (answer.status_code, answer.json()["status"]) == (503, "stalled")
        assert "cannot reach" in pipeline.status.stall
        assert "streamsketch_stalled 1" in web.get("/metrics").text
        cluster.start()
        cluster.send(path(30, 31))
        wait_until(lambda: pipeline.status.events == 31 and "going on after" in caplog.text, 30)
        assert (web.get("/health").status_code, pipeline.status.retries > 0) == (200, True)


def test_a_frozen_broker_ends_a_follow_that_has_a_deadline(broker):
    made = broker.topic()
    made.send(path(0, 1))
    with closing(Gateway(broker)) as front:
        source = ss.open_source(front.url(made), kafka_timeout=2)
        steps = iter(ss.Pipeline(source, ss.Connectivity(), follow=True))
        next(steps)
        front.is_awake.clear()
        with pytest.raises(ss.SourceError, match=r"cannot reach.*gave up after 2 s"):
            next(steps)


def test_a_topic_that_stays_deleted_ends_a_follow(cluster, monkeypatch):
    steps = iter(ss.Pipeline(cluster.url, ss.Connectivity(), follow=True, every=30))
    next(steps)
    monkeypatch.setattr(settings, "_RETRY_SECONDS", 0.5)
    cluster.fail_topic("UNKNOWN_TOPIC_OR_PART")
    with pytest.raises(ss.InputError, match="was deleted"):
        next(steps)


def test_a_fetch_that_is_not_authorised_says_so(cli, cluster):
    cluster.fail(mock.FETCH, "TOPIC_AUTHORIZATION_FAILED", times=1000)
    assert cli("components", cluster.url, "--follow").is_refusal("not authorised", "ACL")


def test_reading_needs_no_permission_for_a_group(cli, cluster, tmp_path):
    cluster.fail(mock.FIND_COORDINATOR, "GROUP_AUTHORIZATION_FAILED", times=1000)
    assert is_path(cluster.url, 30)
    result = cli("components", cluster.url, "--json", "--checkpoint", tmp_path)
    assert result.json["events"] == 30
    assert "could not commit" in result.err


def test_a_missing_codec_is_named(cli, broker, client, monkeypatch):
    made = broker.topic()
    made.send(path(0, 200), compression_type="zstd", linger_ms=50)
    monkeypatch.setattr("kafka.codec.zstd", None)
    result = cli("components", made.url, "--json")
    if client == "kafka-python":
        assert result.is_refusal("codec", "zstd", "[kafka-codecs]")
    else:  # which has its own
        assert result.json["events"] == 200


def test_a_topic_made_for_an_old_log_keeps_it(cli, broker, write):
    log, name = write("src,dst,time\n1,2,2013-01-01T10:00\n"), f"new-{time.time_ns()}"
    assert cli("publish", log, f"kafka://{broker.address}/{name}", "--times").code == 0
    with broker.admin() as admin:
        configs = admin.describe_configs([kafka.admin.ConfigResource("TOPIC", name)])
    assert configs["topic"][name]["retention.ms"]["value"] == "-1"


def test_a_topic_that_would_expire_an_old_log_gets_none_of_it(cli, broker, write):
    log, made = write("src,dst,time\n1,2,2013-01-01T10:00\n"), broker.topic()
    assert cli("publish", log, made.url, "--times").is_refusal("7 days", "retention.ms to -1")
    assert events_of(made.url) == []


@pytest.mark.parametrize("form", ["json", "jsonl", "csv", "arrow"])
def test_messages_and_batches_fit_the_topics_limit(cli, broker, write, form):
    made = broker.topic(2, max_message_bytes="2000")
    assert cli("publish", write("\n".join(path(0, 1500))), made.url, "--as", form).code == 0
    assert is_path(made.url, 1500)


def test_a_publish_that_fails_part_way_leaves_a_prefix_and_says_so(cli, broker, write):
    made = broker.topic(max_message_bytes="2000")
    log = write("\n".join([*path(0, 100), "+,a," + "b" * 3000, *path(100, 200)]))
    assert cli("publish", log, made.url).is_refusal("max.message.bytes", "only the first 100 ")
    assert is_path(made.url, 100)


def test_nothing_is_published_after_a_batch_that_the_broker_refuses(cli, cluster, write):
    cluster.fail(mock.PRODUCE, "NO_ERROR")
    cluster.fail(mock.PRODUCE, "INVALID_TIMESTAMP")
    log, url = write("\n".join(path(10, 400_000))), cluster.url + "?partitions=0"
    result = cli("publish", log, url, "--as", "csv")
    assert result.is_refusal("too far from the present", "incomplete", "were acknowledged")
    ends = sum(len(batch) for batch in ss.open_source(url))
    assert 10 < ends < 400_000
    assert is_path(url, ends)


def test_publishing_rides_out_errors_without_repeats(cli, cluster, write):
    for error in ("NOT_LEADER_FOR_PARTITION", "NOT_ENOUGH_REPLICAS", "_TRANSPORT"):
        cluster.fail(mock.PRODUCE, error)
    assert cli("publish", write("\n".join(path(30, 300))), cluster.url).code == 0
    assert is_path(cluster.url, 300)


def test_a_writer_gives_up_at_the_deadline(cluster):
    with closing(ss.open_source(cluster.url, kafka_timeout=1).writer()) as writer:
        writer.send([b"k"], [b"+,a,b"])
        writer.flush()
        cluster.stop()
        writer.send([b"k"], [b"+,b,c"])
        with pytest.raises(ss.SourceError, match="not acknowledged"):
            writer.flush()
    assert (writer.sent, writer.acknowledged) == (2, 1)
