"""The client on kafka-python."""

import random
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Future
from contextlib import closing, suppress
from functools import cached_property, partial
from operator import attrgetter
from typing import Any, TypeVar

import kafka
import numpy as np
from kafka import admin, errors, net

from streamsketch import InputError, StreamSketchError
from streamsketch.core import start_thread

from ..security import oauth, tls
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
from .failures import is_lasting

_Result = TypeVar("_Result")

#: librdkafka's names for settings, and kafka-python's.
_NAMES = {
    "client.id": "client_id",
    "security.protocol": "security_protocol",
    "sasl.mechanism": "sasl_mechanism",
    "sasl.username": "sasl_plain_username",
    "sasl.password": "sasl_plain_password",
    "sasl.kerberos.service.name": "sasl_kerberos_service_name",
    "sasl.kerberos.principal": None,  # it uses the ticket that kinit has left
    "sasl.kerberos.keytab": None,
}
_PASSING = (
    errors.RetriableError,
    errors.BrokerNotAvailableError,
    errors.UnknownBrokerIdError,  # as the leader of a partition that has none
    errors.KafkaProtocolError,
    OSError,
)
_READ_COMMITTED = 1


class KafkaPythonClient(Client):
    """The client that is always available, since kafka-python needs no compiled library."""

    _errors = (errors.KafkaError, AssertionError, OSError, RuntimeError, ValueError)

    def describe(self) -> TopicMetadata | None:
        (topic,) = self._admin.describe_topics([self.settings.topic])
        if topic["error_code"] == errors.UnknownTopicOrPartitionError.errno:
            return None
        if topic["error_code"]:
            raise errors.for_code(topic["error_code"])
        numbers = sorted(partition["partition_index"] for partition in topic["partitions"])
        return TopicMetadata(
            numbers, str(topic["topic_id"]).replace("-", "") if topic.get("topic_id") else None
        )

    def configs(self) -> dict[str, str]:
        resource = admin.ConfigResource("TOPIC", self.settings.topic)
        found = self._admin.describe_configs([resource], config_filter="all")
        configs = found.get("topic", {}).get(self.settings.topic, {})
        return {name: str(entry["value"]) for name, entry in configs.items()}

    def offsets(self, partitions: Iterable[int], *, latest: bool) -> dict[int, int]:
        spec = admin.OffsetSpec.LATEST if latest else admin.OffsetSpec.EARLIEST
        asked = {kafka.TopicPartition(self.settings.topic, number): spec for number in partitions}
        found = self._admin.list_partition_offsets(asked, _READ_COMMITTED)
        return {where.partition: answer.offset for where, answer in found.items()}

    def commit(self, offsets: Mapping[int, int]) -> None:
        asked = {
            kafka.TopicPartition(self.settings.topic, number): kafka.OffsetAndMetadata(
                offset, "", -1
            )
            for number, offset in offsets.items()
        }
        for outcome in self._admin.alter_group_offsets(self.settings.group, asked).values():
            if outcome is not errors.NoError:
                raise outcome

    def consumer(self, room: int) -> Consumer:
        return self._connected(partial(_Consumer, self.settings.topic, self._config, room))

    def create(self, partitions: int, configs: Mapping[str, str]) -> None:
        with suppress(errors.TopicAlreadyExistsError):
            shape = {"num_partitions": partitions, "replication_factor": -1, "configs": configs}
            self._admin.create_topics({self.settings.topic: shape}, wait_for_metadata=True)

    def producer(self, linger_ms: int, most_bytes: int) -> Producer:
        options = {
            "linger_ms": linger_ms,
            "batch_size": min(most_bytes, 1 << 18),
            "max_request_size": max(most_bytes, 1 << 20),
            "max_block_ms": int(1000 * min(self.settings.retry_seconds, 1e6)),
            "delivery_timeout_ms": 2**31 - 1,  # the caller has the deadline
        }
        return self._connected(partial(_Producer, self.settings.topic, self._config | options))

    def close(self) -> None:
        if (connection := vars(self).pop("_admin", None)) is not None:
            connection.close()

    def _is_retriable(self, error: Exception) -> bool:
        return isinstance(error, _PASSING)

    @cached_property
    def _admin(self) -> Any:
        config = self._config | {"request_timeout_ms": self._config["bootstrap_timeout_ms"]}
        _greet(config)
        return self._connected(partial(kafka.KafkaAdminClient, **config))

    def _connected(self, connect: Callable[[], _Result]) -> _Result:
        """Connect on another thread, since the library's timeouts leave out a TLS handshake."""
        connected = Future[_Result]()

        def attempt() -> None:
            try:
                connected.set_result(connect())
            except Exception as error:
                connected.set_exception(error)

        start_thread(attempt)
        return connected.result(self.settings.request_seconds + 1)

    @cached_property
    def _config(self) -> dict[str, Any]:
        given, seconds = self.settings.properties, self.settings.request_seconds
        if unknown := given.keys() - _NAMES.keys() - tls.NAMES - oauth.NAMES:
            raise InputError(
                f"kafka-python has no setting {min(unknown)}; remove it, or if it is one of "
                "librdkafka's, install the extra [fast-kafka]"
            )
        config: dict[str, Any] = {own: given[n] for n in given if (own := _NAMES.get(n))}
        if self.settings.protocol.endswith("SSL"):
            config["ssl_context"] = tls.context(given)
        if self.settings.protocol.startswith("SASL"):
            config.setdefault("sasl_mechanism", "GSSAPI")
        if given.get("sasl.mechanism") == "OAUTHBEARER":
            config["sasl_oauth_token_provider"] = oauth.Tokens(given, seconds)
        return config | {
            "bootstrap_servers": self.settings.servers.split(","),
            "bootstrap_timeout_ms": int(1000 * seconds),
            "reconnect_backoff_max_ms": 1000,
        }


def _greet(config: dict[str, Any]) -> None:
    """Connect to some broker once, and raise the reason if none accepts.

    The library's clients only log such reasons, try again until their time is up, and then report
    a timeout, even for a wrong password.
    """
    with closing(net.NetworkSelector()) as loop:
        manager = net.KafkaConnectionManager(loop, **config)

        async def connect(node: Any, milliseconds: float) -> None:
            opened = manager.get_connection(node, milliseconds, refresh_metadata_on_err=False)
            await manager.wait_for(opened.init_future, milliseconds)

        brokers = list(manager.cluster.bootstrap_brokers())
        random.shuffle(brokers)
        each = max(config["bootstrap_timeout_ms"] / len(brokers), 2000)
        with closing(manager):
            for broker in brokers:
                try:
                    loop.run(connect, broker.node_id, each)
                    return
                except _PASSING as error:
                    if broker is brokers[-1] or is_lasting(str(error)):
                        raise
                except (errors.KafkaError, StreamSketchError):
                    raise
                except Exception as error:  # from the library of a mechanism, such as botocore
                    raise RuntimeError(f"found no credentials to log in with: {error!r}") from None


class _AbortableProducer(kafka.KafkaProducer):  # type: ignore[misc]
    def flush(self, timeout: float | None = None) -> None:
        # `close(timeout=0)` flushes first, and would then raise rather than drop the queue.
        if timeout != 0:
            super().flush(timeout)


class _Producer(Producer):
    def __init__(self, topic: str, config: dict[str, Any]) -> None:
        self._topic, self._sent, self._acknowledged = topic, 0, 0
        self._failure: Exception | None = None
        self._producer = _AbortableProducer(
            **config,
            acks="all",
            enable_idempotence=True,
            max_in_flight_requests_per_connection=1,  # so that nothing overtakes a failure
        )

    def send(self, partition: int, key: bytes | None, value: bytes, time: int | None) -> None:
        try:
            sent = self._producer.send(
                self._topic, value, key, partition=partition, timestamp_ms=time
            )
        except (errors.KafkaError, AssertionError) as error:
            raise self._failure or error from None
        self._sent += 1
        sent.add_callback(self._count).add_errback(self._give_up)

    def flush(self, seconds: float) -> int:
        if self._failure is None:
            with suppress(errors.KafkaTimeoutError):
                self._producer.flush(seconds)
        if self._failure is not None:
            raise self._failure
        return self._sent - self._acknowledged

    def close(self) -> int:
        self._producer.close(timeout=0)
        return self._acknowledged

    def _count(self, _record: Any) -> None:
        self._acknowledged += 1

    def _give_up(self, error: Exception) -> None:
        if self._failure is None:
            self._failure = error
            self._producer.close(timeout=0)


class _KnowingConsumer(kafka.KafkaConsumer):  # type: ignore[misc]
    """Tells what the library knows of a partition and does not offer, or offers only slowly."""

    def __init__(self, **config: Any) -> None:
        super().__init__(**config)
        #: Each partition's last stable offset. `highwater` would count open transactions.
        self.ends: dict[int, int] = {}
        handle = getattr(self._fetcher, "_handle_fetch_response", None)

        def note_ends(*arguments: Any) -> None:
            for topic in getattr(arguments[-1], "responses", ()):
                self.ends.update(
                    (p.partition_index, p.last_stable_offset) for p in topic.partitions
                )
            handle(*arguments)  # type: ignore[misc]

        # If a later release has no such method, the ends are those that are listed each second.
        self._fetcher._handle_fetch_response = note_ends  # noqa: SLF001

    def reached(self, partition: Any) -> int:
        """Do what `position` does, without a pass over all the partitions."""
        position = self._subscription.assignment[partition].position
        return -1 if position is None else int(position.offset)


class _Consumer(Consumer):
    def __init__(self, topic: str, config: dict[str, Any], room: int) -> None:
        self._place = partial(kafka.TopicPartition, topic)
        self._consumer = _KnowingConsumer(
            **config,
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            auto_offset_reset="none",  # or else an expired offset would silently become the end
            isolation_level="read_committed",
            enable_incremental_fetch_sessions=False,  # which swallow the errors of a whole fetch
            fetch_max_wait_ms=FETCH_WAIT_MS,
            max_partition_fetch_bytes=fetch_bytes(room),
            receive_message_max_bytes=LARGEST_RESPONSE,
            metrics_enabled=False,
        )

    def assign(self, offsets: Mapping[int, int]) -> None:
        self._consumer.assign([*self._consumer.assignment(), *map(self._place, offsets)])
        for number, offset in offsets.items():
            self._consumer.seek(self._place(number), offset)

    def unassign(self, partitions: Collection[int]) -> None:
        self._consumer.assign(list(self._consumer.assignment() - set(map(self._place, partitions))))

    def poll(self, seconds: float, most: int, wanted: Wanted) -> dict[int, Records]:
        try:
            polled = self._consumer.poll(int(1000 * seconds), most)
        except (errors.OffsetOutOfRangeError, errors.LogTruncationError):
            raise OutOfRangeError from None
        except _PASSING as error:
            self.trouble = str(error)
            return {}
        return {where.partition: _records(records, wanted) for where, records in polled.items()}

    def position(self, partition: int) -> int:
        return self._consumer.reached(self._place(partition))

    def end(self, partition: int) -> int:
        return self._consumer.ends.get(partition, -1)

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=1000)


def _records(records: list[Any], wanted: Wanted) -> Records:
    def numbers(name: str) -> Any:
        return np.fromiter(map(attrgetter(name), records), np.int64, len(records))

    values = list(map(attrgetter("value"), records))
    has_keys = wanted.needs_keys(records[0].key, values)
    return Records(
        numbers("offset"),
        values,
        numbers("timestamp") if wanted.times else None,
        list(map(attrgetter("key"), records)) if has_keys else None,
    )
