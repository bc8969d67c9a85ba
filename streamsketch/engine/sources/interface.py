"""The interface between the engine and anything that yields events."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...core.errors import InputError
from ...core.events.batch import Batch, Rejected

#: Seconds to wait before asking an idle partition again.
IDLE_WAIT = 0.02
#: Under this key of `Reading.shared`, a merge says how many of its open partitions are being used.
#: Of a year's daily files that is one or two, which can then have large batches.
IN_PROGRESS = "in progress"


@dataclass(frozen=True, kw_only=True)
class Reading:
    """What the engine asks of a partition when it opens it.

    A source may ignore the fields that do not apply to it. The limits are given so that a source
    can reject a record with its location, which a sketch does not know.

    Attributes:
        position: A `Partition.position` to resume from, or None to start at the beginning.
        roles: The columns that will be used, such as "src", "dst", "key", "point" and "time". If it
            names no label column, the source gives whichever it has.
        follow: Whether to wait for more events at the end, rather than stop.
        resumable: Whether positions will be saved. If so, they should hold enough to detect later
            that the source has changed.
        max_delta: The largest magnitude of a delta that the sketches accept.
        max_key_bytes: The length of the longest text key that they accept, in bytes.
        dim: The number of coordinates that a point must have, or None for any.
        bounds: The (low, high) range of each coordinate, or None for any.
        optional: Further columns, such as "time", to give if the source plainly has them. If it
            does not, that is no error.
        mode: "count", "set" or "upsert", or None if the user chose none, which means counting.
            Under "upsert", every event needs an `id`.
        id: The names of the columns that identify a row, under "upsert". If there are none, the
            source gives its own ids, such as the keys of a topic's messages, or raises.
        decimals: The decimal places that an amount may have, or None if the sketches take no
            amounts. The engine scales a source's whole deltas to match, so it may be ignored.
        shared: A dictionary that all the partitions of a run are given. A source may keep its
            guesses there, so that the files of one log are read alike.
        open_at_once: How many partitions the run reads side by side. If they are many, each
            should give small batches and read little ahead, so that together they fit in memory.

    Examples:
        >>> reading = Reading(roles=frozenset({"src", "dst"}), position=120)
        >>> "time" in reading.roles, reading.follow
        (False, False)
    """

    position: Any = None
    roles: frozenset[str] = frozenset()
    follow: bool = False
    resumable: bool = False
    max_delta: int = 2**63 - 1
    max_key_bytes: int = 2**63 - 1
    dim: int | None = None
    bounds: tuple[float, float] | None = None
    optional: frozenset[str] = frozenset()
    mode: str | None = None
    id: tuple[str, ...] = ()
    decimals: int | None = None
    shared: dict[Any, Any] = field(default_factory=dict, compare=False, repr=False)
    open_at_once: int = 1


class Message(NamedTuple):
    """One encoded message, which `streamsketch publish` gives a connector to send.

    Attributes:
        value: The payload, which holds one or more events.
        time: The timestamp in milliseconds since the epoch, or None for the time of sending.

    Examples:
        >>> Message(b'{"src": 1, "dst": 2}', None).value
        b'{"src": 1, "dst": 2}'
    """

    value: bytes
    time: int | None


class Partition(ABC):
    """An open cursor on one ordered part of a source, such as a file or a Kafka partition.

    A subclass implements `next_batch` and `position`. A checkpoint stores the position with the
    sketches, so each event counts exactly once if reopening at that position yields exactly the
    events that have not yet been returned. `Source` has an example.
    """

    @abstractmethod
    def next_batch(self) -> Batch | None:
        """Read the next events.

        Report an unreadable record in `Batch.rejected` rather than by raising, so that the run can
        skip it if the user asks.

        Returns:
            A batch, or None at the end. If no event has arrived yet, return an empty batch within a
            fraction of a second.
        """

    @property
    @abstractmethod
    def position(self) -> Any:
        """The point just after the last batch returned, as JSON data for `Reading.position`."""

    @property
    def progress(self) -> tuple[int, int] | None:
        """The amounts (read, total) in any one unit, or None if they are unknown."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release whatever the cursor holds."""


class Source(ABC):
    """A stream of events in one or more partitions, and the base class of every connector.

    A subclass implements `partitions` and `open`. Iterating over a source yields its batches, and
    raises `InputError` at the first bad record. `str(source)` names it in messages, so it must not
    contain a secret.

    Attributes:
        rereadable: Whether a partition gives the same events in the same order each time that it is
            opened. Checkpoints, clusters and algorithms with several passes need this.
        stall: Why the source can give no events just now although it may have some, such as a
            broker that does not answer, or None. Other threads read it.
        retries: The number of requests that failed and were made again.
        rotates: Whether events that a follower has read may be gone soon after, as those of a
            rotated log are. A window then keeps its own copy of them.

    Examples:
        >>> class PathCursor(Partition):
        ...     def __init__(self, start):
        ...         self.vertex = start
        ...
        ...     def next_batch(self):
        ...         if self.vertex == 3:
        ...             return None
        ...         self.vertex += 1
        ...         return Batch(src=self.vertex - 1, dst=self.vertex)
        ...
        ...     @property
        ...     def position(self):
        ...         return self.vertex
        >>> class PathGraph(Source):
        ...     def partitions(self):
        ...         return ["path"]
        ...
        ...     def open(self, partition, reading):
        ...         return PathCursor(reading.position or 0)
        >>> [batch.dst.tolist() for batch in PathGraph()]
        [[1], [2], [3]]
    """

    rereadable: bool = True
    stall: str | None = None
    retries: int = 0
    rotates: bool = False

    @abstractmethod
    def partitions(self) -> list[str]:
        """Return the names of the partitions, under which a checkpoint stores their positions."""

    @abstractmethod
    def open(self, partition: str, reading: Reading) -> Partition:
        """Open a cursor on a partition. Several cursors may be open at once.

        Args:
            partition: One of the names that `partitions` returned.
            reading: Where to start, which columns are needed, and the sketches' limits.

        Returns:
            The cursor, which the caller will close.
        """

    def identity(self) -> Any:
        """Return JSON data that identifies this source, or None if it cannot be resumed.

        A run resumes from a checkpoint only if this equals the value that the checkpoint recorded.
        """
        return str(self) if self.rereadable else None

    def split(self, parts: int, reading: Reading) -> Sequence["Source"]:
        """Divide the source into pieces for the workers of a cluster.

        Args:
            parts: The number of pieces wanted. About this many, of equal size, are best.
            reading: How the pieces will be read.

        Returns:
            Picklable sources that together have this source's events, in order. Each must give the
            same events whenever it is read. By default, there is one per partition.
        """
        return [_OnePartition(self, name) for name in self.partitions()]

    def commit(self, positions: Mapping[str, Any]) -> None:  # noqa: B027
        """Called after a checkpoint is written, so that the source can acknowledge its events.

        Args:
            positions: The positions in the checkpoint, by partition name.
        """

    def close(self) -> None:  # noqa: B027
        """Release any connections, after a read. The source may be read again."""

    def __str__(self) -> str:
        return type(self).__name__

    def __iter__(self) -> Iterator[Batch]:
        return batches(self, Reading())


@dataclass
class _OnePartition(Source):
    source: Source
    name: str

    def partitions(self) -> list[str]:
        return [self.name]

    def open(self, partition: str, reading: Reading) -> Partition:
        return self.source.open(partition, reading)

    def close(self) -> None:
        self.source.close()


def batches(source: Source, reading: Reading) -> Iterator[Batch]:
    """Yield the batches of one partition after another, and raise at the first bad record."""
    with closing(source):
        for name in source.partitions():
            with closing(source.open(name, reading)) as partition:
                yield from _drained(partition)


def _drained(partition: Partition) -> Iterator[Batch]:
    while (batch := partition.next_batch()) is not None:
        if batch.rejected:
            raise bad_record(batch.rejected[0])
        if is_idle(batch):
            time.sleep(IDLE_WAIT)
        else:
            yield batch


def is_idle(batch: Batch) -> bool:
    """Tell whether a batch carries nothing at all."""
    return not (len(batch) or len(batch.vertices) or batch.rejected)


def bad_record(rejected: Rejected) -> InputError:
    """Return the error to raise for a record that could not be read."""
    return InputError(f"{rejected.where}: {rejected.cause}")
