"""Kafka and checkpoints: python -m benchmarks.sources.topics [PART...]

The broker is the tests' one, on this machine. `follow` takes ten minutes and `kills` about four.
"""

import io
import multiprocessing
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import confluent_kafka
import fastavro
import kafka
import numpy as np
import psutil
from support.brokers.broker import Broker, Topic
from support.brokers.registry import Registry
from support.crashes import survive_kills
from support.oracles import spawn

import streamsketch as ss
from benchmarks.harness import Report, command, main, race, seconds
from benchmarks.streams import SHAPES, uniform, write_csv

CLIENTS = ("kafka-python", "confluent-kafka")


@contextmanager
def published(shape: tuple[int, int, int], *flags: object) -> Iterator[tuple[Topic, Path]]:
    with tempfile.TemporaryDirectory() as name, closing(Broker(Path(name, "broker"))) as broker:
        topic, log = broker.topic(2), write_csv(uniform(*shape).table(), Path(name, "log.csv"))
        command("publish", log, topic.url, *flags)
        yield topic, log


def consume(topic: Topic, client: str, **options: object) -> int:
    os.environ["STREAMSKETCH_KAFKA_CLIENT"] = client
    ss.run(ss.open_source(topic.url, **options), g := ss.Connectivity())
    g.components()
    return g.events


def bare_loop(
    topic: Topic, client: str, count: int, decode: Callable[[list[bytes]], list[object]] = list
) -> None:
    """Poll with the same fetch settings, and touch or decode each value."""
    if client == "kafka-python":
        consumer = kafka.KafkaConsumer(
            bootstrap_servers=topic.broker.address,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            max_poll_records=20_000,
            max_partition_fetch_bytes=4 << 20,
            fetch_max_wait_ms=50,
            receive_message_max_bytes=1 << 30,
            metrics_enabled=False,
        )
        consumer.assign([kafka.TopicPartition(topic.name, number) for number in range(2)])
        while count > 0:
            polled = consumer.poll(50).values()
            count -= len(decode([record.value for records in polled for record in records]))
    else:
        settings = {
            "fetch.wait.max.ms": 50,
            "fetch.queue.backoff.ms": 5,
            "receive.message.max.bytes": 1 << 30,
            "max.partition.fetch.bytes": 4 << 20,
        }
        settings |= {
            "bootstrap.servers": topic.broker.address,
            "group.id": "bare",
            "enable.auto.commit": False,
        }
        consumer = confluent_kafka.Consumer(settings)
        consumer.assign(
            [confluent_kafka.TopicPartition(topic.name, number, 0) for number in range(2)]
        )
        while count > 0:
            polled = consumer.consume(min(count, 20_000), 0.05)
            count -= len(decode([message.value() for message in polled]))
    consumer.close()


def single_events(report: Report) -> None:
    count = 1_000_000
    with published((8192, count, count // 2)) as (topic, _):
        for client, target in zip(CLIENTS, (70, 50), strict=True):
            assert consume(topic, client) == count
            times = race(
                {
                    "ours": partial(consume, topic, client),
                    "bare": partial(bare_loop, topic, client, count),
                },
                3,
            )
            name = f"one JSON event per message, {client} ({count / times['ours'] / 1e3:,.0f}k/s)"
            report.at_least(name, 100 * times["bare"] / times["ours"], target, "% of its bare loop")


def avro(report: Report) -> None:
    """One event to a message, in the registry's framing. The bare loop builds no sketch."""
    count = 300_000
    kinds = {"op": "string", "src": "long", "dst": "long"}
    fields = [{"name": name, "type": kind} for name, kind in kinds.items()]
    schema = {"type": "record", "name": "Edge", "fields": fields}
    parsed, stream = fastavro.parse_schema(schema), uniform(8192, count, count // 2)

    def decode(values: list[bytes]) -> list[object]:
        return [fastavro.schemaless_reader(io.BytesIO(value[5:]), parsed) for value in values]

    with (
        tempfile.TemporaryDirectory() as name,
        closing(Broker(Path(name))) as broker,
        closing(Registry()) as registry,
    ):
        topic = broker.topic(2)
        prefix = registry.serializer(topic.name, schema)({"op": "+", "src": 0, "dst": 0})[:5]
        producer = confluent_kafka.Producer(
            {"bootstrap.servers": broker.address, "queue.buffering.max.messages": count}
        )
        rows = zip(stream.src.tolist(), stream.dst.tolist(), stream.delta.tolist(), strict=True)
        for turn, (src, dst, delta) in enumerate(rows):
            record = {"op": "+" if delta > 0 else "-", "src": src, "dst": dst}
            fastavro.schemaless_writer(file := io.BytesIO(), parsed, record)
            producer.produce(topic.name, prefix + file.getvalue(), partition=turn % 2)
        producer.flush()
        del producer
        for client in CLIENTS:
            ours = partial(consume, topic, client, schema_registry=registry.url)
            assert ours() == count
            times = race(
                {"ours": ours, "bare": partial(bare_loop, topic, client, count, decode)}, 3
            )
            title = f"one Avro event per message, {client} ({count / times['ours'] / 1e3:,.0f}k/s)"
            report.figure(f"the bare loop, {client}", f"{count / times['bare'] / 1e3:,.0f}k/s")
            share = 100 * times["bare"] / times["ours"]
            report.at_least(title, share, 70, "% of polling and decoding with fastavro")


def produce_steadily(address: str, name: str, seconds: int) -> None:
    """Send ten events each millisecond to partition 0. Each has the time of sending as its key."""
    producer = confluent_kafka.Producer({"bootstrap.servers": address, "linger.ms": 1})
    producer.list_topics(name)
    start = time.monotonic()
    for tick in range(1000 * seconds):
        time.sleep(max(0, start + tick / 1000 - time.monotonic()))
        for _ in range(10):
            producer.produce(name, b'{"key": %d}' % time.monotonic_ns(), partition=0)
    producer.flush()


class Stopwatch(ss.Source):
    """A topic whose keys are times. It notes how long ago each was when it is handed over."""

    def __init__(self, url: str, delays: list[np.ndarray]) -> None:
        self.topic, self.delays = ss.open_source(url), delays

    def partitions(self) -> list[str]:
        return self.topic.partitions()

    def open(self, partition: str, reading: ss.Reading) -> ss.Partition:
        opened = self.topic.open(partition, reading)
        read = opened.next_batch

        def next_batch() -> ss.Batch | None:
            if batch := read():
                self.delays.append((time.monotonic_ns() - np.array(batch.key.tolist())) / 1e6)
            return batch

        opened.next_batch = next_batch
        return opened

    def close(self) -> None:
        self.topic.close()


def latency(report: Report) -> None:
    """From a producer's call to the batch that holds its event, beside three idle partitions."""
    length, spawning = 8, multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as name, closing(Broker(Path(name))) as broker:
        for client in CLIENTS:
            os.environ["STREAMSKETCH_KAFKA_CLIENT"] = client
            topic, delays = broker.topic(4), []

            pipeline = ss.Pipeline(
                Stopwatch(topic.url, delays), ss.DistinctCount(), follow=True, every=10_000 * length
            )
            sender = spawning.Process(
                target=produce_steadily, args=(broker.address, topic.name, length)
            )
            sender.start()
            with closing(iter(pipeline)) as steps:
                next(steps)
            sender.join()
            median, tail = np.percentile(np.concatenate(delays)[20_000:], [50, 99])
            title = f"latency at 10,000 messages a second, {client} (median {median:.0f} ms)"
            report.at_most(title, tail, 50, " ms at the 99th percentile")


def arrow_batches(report: Report) -> None:
    stream = uniform(*SHAPES["dense"])

    def in_memory() -> None:
        stream.feed(g := ss.Connectivity())
        g.components()

    with published(SHAPES["dense"], "--as", "arrow") as (topic, _):
        in_memory()
        with topic.broker.admin() as admin:
            ends = {
                kafka.TopicPartition(topic.name, n): kafka.admin.OffsetSpec.LATEST for n in range(2)
            }
            messages = sum(end.offset for end in admin.list_partition_offsets(ends).values())
        for client in CLIENTS:
            assert consume(topic, client) == len(stream.src)
            bare = partial(bare_loop, topic, client, messages)
            times = race(
                {"topic": partial(consume, topic, client), "memory": in_memory, "bare": bare}
            )
            report.figure(
                f"Arrow batches, {client}: seconds to consume, update from memory, only poll",
                ", ".join(f"{time:.2f}" for time in times.values()),
            )
            name = f"Arrow batches, {client} ({len(stream.src) / times['topic'] / 1e6:.1f}M/s)"
            report.at_least(
                name, 100 * times["memory"] / times["topic"], 50, "% of the in-memory rate"
            )


def checkpoints(report: Report) -> None:
    """Time the checkpoints inside one run, as two runs this long differ by more than they cost."""
    pauses = []

    class Timed(ss.Pipeline):
        def _save(self, *arguments: object, **options: object) -> None:
            pauses.append(seconds(partial(super()._save, *arguments, **options)))

    with tempfile.TemporaryDirectory() as name:
        log = write_csv(uniform(*SHAPES["medium"]).table(), Path(name, "log.csv"))
        total = seconds(Timed([log] * 25, ss.Connectivity(), checkpoint=Path(name, "saved")).run)
    title = f"{len(pauses)} checkpoints of the medium stream, in a run of {total:.0f} s"
    report.at_most(title, 100 * sum(pauses) / (total - sum(pauses)), 10, "%")


def follow(report: Report) -> None:
    with tempfile.TemporaryDirectory() as name, closing(Broker(Path(name, "broker"))) as broker:
        topic, rng, sizes = broker.topic(2), np.random.default_rng(0), []
        flags = ["--follow", "--checkpoint", Path(name, "c")]
        with (
            spawn("components", topic.url, *flags, stdout=open(os.devnull, "w")) as process,
            topic.producer() as producer,
        ):
            start = time.monotonic()
            while time.monotonic() - start < 600:
                rows = rng.integers(2000, size=(10_000, 2)).tolist()
                producer.send(topic.name, "\n".join(f"+,v{u},v{v}" for u, v in rows).encode()).get(
                    30
                )
                sizes.append(psutil.Process(process.pid).memory_info().rss / 1e6)
                time.sleep(0.5)
            process.terminate()
    minutes = [float(np.median(part)) for part in np.array_split(sizes, 10)]
    report.figure(
        "resident MB in each minute of a follow", ", ".join(f"{size:.0f}" for size in minutes)
    )
    report.at_most("the tenth minute against the third", minutes[9] / minutes[2], 1.1)


def kills(report: Report) -> None:
    flags, equal, during = ["--as", "jsonl", "--batch-size", 200], 0, 0
    with published((8192, 2_000_000, 1_000_000), *flags) as (topic, log):
        ss.run(log, whole := ss.Connectivity())
        for turn in range(10):
            os.environ["STREAMSKETCH_KAFKA_CLIENT"] = CLIENTS[turn % 2]
            (folder := log.with_name(f"run-{turn}")).mkdir()
            resumed, count = survive_kills(["components", topic.url], folder, kills=10, seed=turn)
            equal = equal + (resumed == whole and resumed.events == whole.events)
            during = during + count
    report.figure("of 100 kills, those during a checkpoint", str(during))
    report.at_least("runs of ten kills that end equal to an unbroken one", equal, 10, "")


if __name__ == "__main__":
    parts = (single_events, avro, latency, arrow_batches, checkpoints, kills, follow)
    main({part.__name__: part for part in parts})
