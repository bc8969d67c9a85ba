"""What a merge by time needs of partitions that are open side by side."""

import json
import time
from contextlib import ExitStack, closing, contextmanager

import confluent_kafka
import kafka
import pytest
from support.oracles import TIMED, wait_until

import streamsketch as ss
from streamsketch_connectors.kafka import partition, shared_consumer
from streamsketch_connectors.kafka import topic as topic_module

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def stale_metadata(monkeypatch):
    """Leave it to the fetches to show where a partition ends."""
    monkeypatch.setattr(topic_module, "_MONITOR_SECONDS", 3600)


def edges(start, stop):
    return [json.dumps({"src": n, "dst": "x"}) for n in range(start, stop)]


def fill(topic, partitions, count):
    producer = confluent_kafka.Producer({"bootstrap.servers": topic.broker.address})
    for number in partitions:
        for value in edges(0, count):
            producer.produce(topic.name, value, partition=number)
        assert producer.flush(30) == 0


@contextmanager
def followed(source, names=None, **reading):
    with closing(source), ExitStack() as stack:
        names = names or source.partitions()
        reading = ss.Reading(roles=TIMED, follow=True, open_at_once=len(names), **reading)
        yield [stack.enter_context(closing(source.open(name, reading))) for name in names]


def until_caught_up(reader, each_turn=lambda: None):
    """Read as long as a follower would wait for the partition, and return each event's src."""
    found = []

    def is_caught_up():
        each_turn()
        while len(batch := reader.next_batch()):
            found.extend(batch.src.tolist())
        done, total = reader.progress
        return done >= total

    wait_until(is_caught_up, 30)
    return found


def test_partitions_are_listed_by_number(broker):
    topic = broker.topic(12)
    for url, numbers in [(topic.url, range(12)), (f"{topic.url}?partitions=11,2,10", (2, 10, 11))]:
        with closing(ss.open_source(url)) as source:
            assert source.partitions() == [f"{topic.name}, partition {n}" for n in numbers]


def test_a_partition_at_its_end_does_not_wait(broker, monkeypatch):
    topic = broker.topic(2)
    topic.send(edges(0, 3))
    with followed(source := ss.open_source(topic.url)) as readers:
        assert list(map(until_caught_up, readers)) == [[0, 1, 2], []]
        position = readers[0].position
    monkeypatch.setattr(partition, "_POLL_SECONDS", 5)
    with followed(source, source.partitions()[:1], position=position) as (reader,):
        start = time.monotonic()
        assert sum(len(reader.next_batch()) for _ in range(200)) == 0
        assert time.monotonic() - start < 4


def test_records_show_from_the_first_read_and_after_a_resume(broker):
    topic, position = broker.topic(2), None
    for start in (0, 5):
        names = (source := ss.open_source(topic.url)).partitions()
        topic.send(edges(start, start + 5))
        with followed(source, names[:1], position=position) as (reader,):
            assert reader.progress == (start, start + 5)
            assert until_caught_up(reader) == list(range(start, start + 5))
            position = reader.position


def test_a_fetch_shows_how_much_is_left(broker, monkeypatch):
    monkeypatch.setattr(shared_consumer, "_TOTAL_BYTES", 0)
    topic = broker.topic()
    with followed(ss.open_source(topic.url)) as (reader,):
        assert until_caught_up(reader) == []
        topic.send(["+,0,x\n" * 100] * 200, linger_ms=500, batch_size=1 << 20)
        first = wait_until(reader.next_batch)
        assert reader.progress == (len(first) // 100, 200)
        assert len(first) + len(until_caught_up(reader)) == 20_000


def test_markers_and_open_transactions_are_not_waited_for(broker):
    topic = broker.topic()
    with ExitStack() as stack:

        def begin(src):
            # noida-db takes all that a producer sends after an abort for aborted.
            producer = stack.enter_context(topic.producer(transactional_id=f"{topic.name}-{src}"))
            producer.init_transactions()
            producer.begin_transaction()
            producer.send(topic.name, edges(src, src + 1)[0].encode()).get(30)
            return producer

        begin(0).commit_transaction()
        begin(1).abort_transaction()
        open_one = begin(2)
        with followed(source := ss.open_source(topic.url)) as (reader,):
            assert until_caught_up(reader) == [0]
            open_one.commit_transaction()
            stack.callback(begin(3).abort_transaction)
            assert wait_until(reader.next_batch, 30).src.tolist() == [2]
            assert until_caught_up(reader) == []
            position = reader.position
        with followed(source, position=position) as (reader,):
            assert until_caught_up(reader) == []


@pytest.mark.filterwarnings("ignore:.*have expired")
def test_a_partition_whose_records_are_all_gone_is_caught_up(broker):
    topic = broker.topic()
    topic.send(edges(0, 5))
    with broker.admin() as admin:
        admin.delete_records({kafka.TopicPartition(topic.name, 0): 5})
    with followed(ss.open_source(topic.url)) as (reader,):
        assert until_caught_up(reader) == []


def test_unread_partitions_hold_little_and_starve_no_other(broker, monkeypatch):
    monkeypatch.setattr(shared_consumer, "_TOTAL_BYTES", total := 20 * (32 << 10))
    topic = broker.topic(20)
    fill(topic, range(20), 3000)
    source, held = ss.open_source(topic.url), []

    def measure():
        consumers = source._topic._consumers
        held.append(sum(b.nbytes for c in consumers for b in c.backlogs.values()))

    with followed(source) as firsts, followed(source) as seconds:
        for reader in [*firsts[::-1], *seconds[:2]]:
            assert until_caught_up(reader, measure) == list(range(3000))
    assert total < max(held) < 2 * 3 * total
