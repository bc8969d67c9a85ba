"""The client on confluent-kafka, which wraps librdkafka."""

import logging
import re
import time
from collections import deque
from collections.abc import Collection, Iterable, Mapping
from concurrent import futures
from contextlib import suppress
from functools import cached_property
from operator import itemgetter
from typing import Any

import confluent_kafka as kafka
import numpy as np
from confluent_kafka import KafkaError, KafkaException, Message, admin

from streamsketch import InputError, SourceError

from ..settings import Settings
from .base import (
    FETCH_WAIT_MS,
    LARGEST_RESPONSE,
    Client,
    Consumer,
    OutOfRangeError,
    Producer,
    Records,
    TopicMetadata,
    Wanted,
    fetch_bytes,
)
from .failures import explain, is_lasting

_LOGGER = logging.getLogger("kafka.librdkafka")
_LOGGER.addHandler(logging.NullHandler())

#: Errors that may pass, besides those that Kafka's protocol marks so. A name with an underscore
#: in front is of an error that arises in the client.
_PASSING = re.compile(
    r"_(TRANSPORT|ALL_BROKERS_DOWN|RESOLVE|SSL|AUTHENTICATION|(MSG_)?TIMED_OUT.*|DESTROY.*|WAIT_.*"
    r"|UNKNOWN_(TOPIC|PARTITION|BROKER)|RETRY)|BROKER_NOT_AVAILABLE"
)
_BAD_SETTINGS = ("_INVALID_ARG", "_CRIT_SYS_RESOURCE")
#: librdkafka says that all brokers are down before it has tried each of a host's addresses.
_DOWN_SECONDS = 1.5


class ConfluentClient(Client):
    """The faster client, which is used if confluent-kafka is installed."""

    _errors = (KafkaException, OSError, ValueError)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        #: Failures of connections, which librdkafka reports apart from those of requests.
        self._reports: deque[Any] = deque(maxlen=16)

    def describe(self) -> TopicMetadata | None:
        topics = kafka.TopicCollection([self.settings.topic])
        try:
            topic = self._result(self._admin.describe_topics(topics, **self._limit))
        except KafkaException as error:
            if error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART:
                return None
            raise
        halves = (
            topic.topic_id.get_most_significant_bits(),
            topic.topic_id.get_least_significant_bits(),
        )
        spelled = "".join(f"{half % 2**64:016x}" for half in halves) if any(halves) else None
        return TopicMetadata(sorted(partition.id for partition in topic.partitions), spelled)

    def configs(self) -> dict[str, str]:
        resource = admin.ConfigResource("topic", self.settings.topic)
        configs = self._result(self._admin.describe_configs([resource], **self._limit))
        return {name: str(entry.value) for name, entry in configs.items()}

    def offsets(self, partitions: Iterable[int], *, latest: bool) -> dict[int, int]:
        spec = admin.OffsetSpec.latest() if latest else admin.OffsetSpec.earliest()
        asked = self._admin.list_offsets(
            {kafka.TopicPartition(self.settings.topic, number): spec for number in partitions},
            isolation_level=kafka.IsolationLevel.READ_COMMITTED,
            **self._limit,
        )
        return {where.partition: found.offset for where, found in self._results(asked).items()}

    def commit(self, offsets: Mapping[int, int]) -> None:
        asked = kafka.ConsumerGroupTopicPartitions(
            self.settings.group, _places(self.settings.topic, offsets)
        )
        done = self._result(self._admin.alter_consumer_group_offsets([asked], **self._limit))
        for partition in done.topic_partitions:
            if partition.error:
                raise KafkaException(partition.error)

    def consumer(self, room: int) -> Consumer:
        config = self._config() | {"group.id": self.settings.group}
        return _Consumer(self.settings.topic, config, room)

    def create(self, partitions: int, configs: Mapping[str, str]) -> None:
        try:
            topic = admin.NewTopic(self.settings.topic, partitions, config=dict(configs))
            self._result(self._admin.create_topics([topic], **self._limit))
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise

    def producer(self, linger_ms: int, most_bytes: int) -> Producer:
        options = {
            "linger.ms": linger_ms,
            "batch.size": most_bytes,
            "message.max.bytes": max(most_bytes, 1_000_000),
            "delivery.timeout.ms": 0,  # the caller has the deadline
        }
        return _Producer(self.settings.topic, self._config() | options)

    def close(self) -> None:
        vars(self).pop("_admin", None)
        self._reports.clear()

    @cached_property
    def _admin(self) -> Any:
        return admin.AdminClient(self._config() | {"error_cb": self._reports.append})

    @property
    def _limit(self) -> dict[str, float]:
        return {"request_timeout": self.settings.request_seconds}

    def _config(self) -> dict[str, Any]:
        return self.settings.properties | {
            "bootstrap.servers": self.settings.servers,
            "allow.auto.create.topics": False,
            "reconnect.backoff.max.ms": 1000,
            "logger": _LOGGER,
        }

    def _explained(self, error: Exception) -> SourceError:
        if not isinstance(error, KafkaException):
            return super()._explained(error)
        (cause,) = error.args
        if cause.name() in _BAD_SETTINGS:
            detail = self.settings.redact(cause.str())
            raise InputError(f"confluent-kafka refuses a setting: {detail}") from None
        return explain(self.settings, _spell(cause), is_retriable=_may_pass(cause))

    def _is_retriable(self, error: Exception) -> bool:
        return isinstance(error, OSError)

    def _result(self, asked: Mapping[Any, Any]) -> Any:
        (result,) = self._results(asked).values()
        return result

    def _results(self, asked: Mapping[Any, Any]) -> dict[Any, Any]:
        """Wait for answers. If there is no connection, raise the reason rather than a timeout."""
        start, reports = time.monotonic(), self._reports
        self._admin.poll(0)  # which also drains the log queue
        while futures.wait(asked.values(), 0.05).not_done:
            self._admin.poll(0)
            causes = [report for report in reports if report.name() != "_ALL_BROKERS_DOWN"]
            if lasting := [cause for cause in causes if is_lasting(_spell(cause))]:
                raise KafkaException(lasting[0])
            waited = time.monotonic() - start
            is_down = len(causes) < len(reports) and waited > _DOWN_SECONDS
            if causes and (is_down or waited > self.settings.request_seconds - 0.1):
                raise KafkaException(causes[-1])
        reports.clear()
        return {key: future.result() for key, future in asked.items()}


def _spell(error: Any) -> str:
    return f"{error.name().lstrip('_')}: {error.str()}"


def _may_pass(error: Any) -> bool:
    from kafka.errors import for_code  # librdkafka marks few errors, and this knows the protocol's

    is_marked = error.retriable() or (error.code() > 0 and for_code(error.code()).retriable)
    return bool(is_marked or _PASSING.fullmatch(error.name())) and not is_lasting(_spell(error))


def _places(topic: str, offsets: Mapping[int, int]) -> list[Any]:
    return [kafka.TopicPartition(topic, number, offset) for number, offset in offsets.items()]


class _Producer(Producer):
    def __init__(self, topic: str, config: dict[str, Any]) -> None:
        self._topic, self._sent = topic, 0
        failures: list[Any] = []
        self._reports: deque[Any] = deque(maxlen=16)
        options = {
            "enable.idempotence": True,
            "enable.gapless.guarantee": True,
            "delivery.report.only.error": True,
            "on_delivery": lambda error, _message: failures.append(error) if error else None,
            "error_cb": self._reports.append,
        }
        self._producer, self._failures = kafka.Producer(config | options), failures

    def send(self, partition: int, key: bytes | None, value: bytes, time: int | None) -> None:
        try:
            self._producer.produce(self._topic, value, key, partition, timestamp=time or 0)
        except (KafkaException, SystemError):  # it has given up, because of an earlier record
            self.flush(0.1)
            raise
        self._sent += 1

    def flush(self, seconds: float) -> int:
        queued = self._producer.flush(seconds)
        if lasting := [e for e in (*self._failures[:99], *self._reports) if is_lasting(_spell(e))]:
            raise KafkaException(lasting[0])
        if self._failures:
            raise KafkaException(self._failures[0])
        return int(queued)

    def close(self) -> int:
        self._producer.purge()
        for _ in range(2):  # a fatal error is raised once, in place of the reports of delivery
            with suppress(KafkaException, SystemError):
                self._producer.flush(1)
        return self._sent - len(self._failures)


class _Consumer(Consumer):
    def __init__(self, topic: str, config: dict[str, Any], room: int) -> None:
        self._topic = topic
        #: The end that each partition has come to, or -1 if records have followed, or none has.
        self._reached: dict[int, int] = {}
        self._is_drained = True
        self._reports: deque[Any] = deque(maxlen=16)
        self._consumer = kafka.Consumer(
            config
            | {
                "enable.auto.commit": False,
                "enable.auto.offset.store": False,
                "auto.offset.reset": "error",  # or else an expired offset would become the end
                "isolation.level": "read_committed",
                "enable.partition.eof": True,
                "check.crcs": True,
                "receive.message.max.bytes": LARGEST_RESPONSE,
                "fetch.wait.max.ms": FETCH_WAIT_MS,
                "fetch.queue.backoff.ms": 5,
                "max.partition.fetch.bytes": fetch_bytes(room),
                # All partitions share this queue, and one of them may fill it. The limit on a
                # fetch would shrink with it unless it were stated.
                "queued.max.messages.kbytes": room >> 10,
                "fetch.max.bytes": 50 << 20,
                "error_cb": self._reports.append,
            }
        )

    def assign(self, offsets: Mapping[int, int]) -> None:
        if repeated := self._reached.keys() & offsets:
            self.unassign(repeated)
        self._consumer.incremental_assign(_places(self._topic, offsets))
        self._reached |= dict.fromkeys(offsets, -1)

    def unassign(self, partitions: Collection[int]) -> None:
        self._consumer.incremental_unassign(_places(self._topic, dict.fromkeys(partitions, 0)))
        for number in partitions:
            del self._reached[number]

    def poll(self, seconds: float, most: int, wanted: Wanted) -> dict[int, Records]:
        while self._reports:
            self._hear(self._reports.popleft())
        # Waiting for a full batch would delay the last records, so only the first is waited for.
        messages = self._consumer.consume(1, seconds)
        messages += self._consumer.consume(most, 0) if messages else []
        self._is_drained = len(messages) <= most
        if any(map(Message.error, messages)):
            messages = [message for message in messages if not self._is_notice(message)]
        groups = dict.fromkeys(self._reached, messages)
        if len(groups) > 1:
            groups = {}
            for message in messages:
                groups.setdefault(message.partition(), []).append(message)
        polled = {number: _records(group, wanted) for number, group in groups.items() if group}
        self._reached |= {
            n: -1 for n, some in polled.items() if some.offsets[-1] >= self._reached[n]
        }
        return polled

    def position(self, partition: int) -> int:
        return self._reached[partition]

    def end(self, partition: int) -> int:
        # The watermark counts open transactions, so it serves only while more may be on its way.
        if self._is_drained and self._reached.get(partition, -1) >= 0:
            return self._reached[partition]
        place = kafka.TopicPartition(self._topic, partition)
        return max(-1, int(self._consumer.get_watermark_offsets(place, cached=True)[1]))

    def close(self) -> None:
        self._consumer.close()

    def _is_notice(self, message: Any) -> bool:
        if not (error := message.error()):
            return False
        if error.name() == "_PARTITION_EOF":
            self._reached[message.partition()] = message.offset()
        elif error.name() in ("_AUTO_OFFSET_RESET", "OFFSET_OUT_OF_RANGE"):
            raise OutOfRangeError
        else:
            self._hear(error)
        return True

    def _hear(self, error: Any) -> None:
        # librdkafka looks for its group's coordinator, although reading needs none.
        if error.name() == "GROUP_AUTHORIZATION_FAILED" or "FindCoordinator" in error.str():
            return
        if not _may_pass(error):
            raise KafkaException(error)
        self.trouble = _spell(error)


def _records(messages: list[Any], wanted: Wanted) -> Records:
    times = map(itemgetter(1), map(Message.timestamp, messages))
    values = list(map(Message.value, messages))
    return Records(
        np.fromiter(map(Message.offset, messages), np.int64, len(messages)),
        values,
        np.fromiter(times, np.int64, len(messages)) if wanted.times else None,
        list(map(Message.key, messages)) if wanted.needs_keys(messages[0].key(), values) else None,
    )
