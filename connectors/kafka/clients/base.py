"""What the source needs from a Kafka library."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

from streamsketch import SourceError, StreamSketchError
from streamsketch.core import Array

from ..settings import Settings
from .failures import explain

#: How long a broker may hold a fetch open, and so the delay before an idle consumer can move on.
FETCH_WAIT_MS = 50
#: A client drops a larger response and asks again, for ever. Some brokers ignore the fetch limits.
LARGEST_RESPONSE = 2**31 - 1024
#: What Python spends on a record besides its bytes, and on a group of records.
_RECORD_BYTES, _GROUP_BYTES = 56, 512


class TopicMetadata(NamedTuple):
    """What a broker says of a topic."""

    partitions: list[int]
    #: Brokers before Kafka 2.8 give none.
    id: str | None


@dataclass(frozen=True)
class Records:
    """Records of one partition."""

    offsets: Array
    #: The messages. None is a tombstone: a record with no value, which deletes its key.
    values: Sequence[bytes | None]
    #: Milliseconds since the epoch, if they were asked for.
    times: Array | None
    #: The records' keys, if they were asked for.
    keys: Sequence[bytes | None] | None = None

    @cached_property
    def nbytes(self) -> int:
        """About how much memory they hold."""
        columns = (self.values, self.keys or ())
        sizes = (sum(map(len, filter(None, c))) + _RECORD_BYTES * len(c) for c in columns)
        return _GROUP_BYTES + sum(sizes)

    def take(self, rows: Array) -> Self:
        """Return some of the records."""
        numbers = rows.tolist()
        return type(self)(
            self.offsets[rows],
            [self.values[row] for row in numbers],
            None if self.times is None else self.times[rows],
            None if self.keys is None else [self.keys[row] for row in numbers],
        )

    def pieces(self, size: int) -> list[Self]:
        """Cut the records into runs of about `size` bytes, estimated from a sample of them."""
        sampled = self.values[:: len(self.values) // 8 + 1]
        count = max(1, size // (max((len(value or b"") for value in sampled), default=0) + 1))
        return [
            type(self)(
                self.offsets[rows],
                self.values[rows],
                None if self.times is None else self.times[rows],
                None if self.keys is None else self.keys[rows],
            )
            for rows in (slice(start, start + count) for start in range(0, len(self.values), count))
        ]


class Wanted(NamedTuple):
    """What to take from each record besides its value. Each costs time."""

    times: bool
    keys: bool

    def needs_keys(self, first_key: bytes | None, values: Sequence[bytes | None]) -> bool:
        """Tell whether to take the keys: if asked to, or if the records may be a table's."""
        return self.keys or (first_key or b"").startswith((b"{", b"\0")) or not all(values)


def fetch_bytes(room: int) -> int:
    """Size a fetch from one partition: not far beyond its room, and yet worth the round trip."""
    return min(max(room // 2, 128 << 10), 4 << 20)


class OutOfRangeError(Exception):
    """The broker no longer has, or never had, an offset that was asked for."""


class Consumer(ABC):
    """Reads committed records from the partitions that it is assigned.

    It joins no consumer group, and raises `OutOfRangeError` rather than skip to another offset.
    """

    #: The latest failure that the library is retrying by itself, which may explain a stall.
    trouble: str | None = None

    @abstractmethod
    def assign(self, offsets: Mapping[int, int]) -> None:
        """Read these partitions from these offsets, and leave the others as they are."""

    @abstractmethod
    def unassign(self, partitions: Collection[int]) -> None:
        """Stop reading these partitions, and drop what has been fetched of them."""

    @abstractmethod
    def poll(self, seconds: float, most: int, wanted: Wanted) -> dict[int, Records]:
        """Wait up to `seconds` for a record, and return about `most` at most, by partition."""

    @abstractmethod
    def position(self, partition: int) -> int:
        """Return the offset that `poll` has reached, counting transaction markers, or else -1."""

    @abstractmethod
    def end(self, partition: int) -> int:
        """Return where the latest fetch shows the committed records to end, or else -1."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect."""


class Producer(ABC):
    """Sends records with idempotence, so that a retry neither repeats nor reorders them.

    It gives up at the first record that cannot be delivered, rather than leave a gap.
    """

    @abstractmethod
    def send(self, partition: int, key: bytes | None, value: bytes, time: int | None) -> None:
        """Queue a record. The caller limits the queue, by flushing it."""

    @abstractmethod
    def flush(self, seconds: float) -> int:
        """Wait up to `seconds`, and count the records still unacknowledged. Raise a failure."""

    @abstractmethod
    def close(self) -> int:
        """Drop what is still queued, disconnect, and return how many records were acknowledged."""


class Client(ABC):
    """A connection to the cluster that holds one topic."""

    #: The exceptions that the library raises, which `errors` translates.
    _errors: ClassVar[tuple[type[Exception], ...]]

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @contextmanager
    def errors(self) -> Iterator[None]:
        """Turn the library's errors into `SourceError`, or `TransientError` if they may pass."""
        try:
            yield
        except StreamSketchError:
            raise
        except self._errors as error:
            raise self._explained(error) from None

    def _explained(self, error: Exception) -> SourceError:
        text = str(error) or type(error).__name__
        return explain(self.settings, text, is_retriable=self._is_retriable(error))

    @abstractmethod
    def _is_retriable(self, error: Exception) -> bool:
        """Tell whether one of the library's errors may pass."""

    @abstractmethod
    def describe(self) -> TopicMetadata | None:
        """Describe the topic, if it exists."""

    @abstractmethod
    def configs(self) -> dict[str, str]:
        """Return the topic's configuration, such as its `cleanup.policy`."""

    @abstractmethod
    def offsets(self, partitions: Iterable[int], *, latest: bool) -> dict[int, int]:
        """Return the partitions' first offsets, or the ends of their committed records."""

    @abstractmethod
    def commit(self, offsets: Mapping[int, int]) -> None:
        """Store the consumer group's offsets, for tools that monitor lag."""

    @abstractmethod
    def consumer(self, room: int) -> Consumer:
        """Open a consumer, for a reader that can hold `room` bytes of each partition."""

    @abstractmethod
    def create(self, partitions: int, configs: Mapping[str, str]) -> None:
        """Create the topic, with the cluster's default replication."""

    @abstractmethod
    def producer(self, linger_ms: int, most_bytes: int) -> Producer:
        """Open a producer that waits up to `linger_ms` to fill a batch of up to `most_bytes`."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect. The next request connects again."""
