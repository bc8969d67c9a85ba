"""How far a pipeline has come."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Status:
    """The point in the stream that a run's sketches have reached.

    Attributes:
        events: The number of events applied. An event's expiry from a window is not counted.
        skipped: The number of bad records that were skipped.
        time: The event time at which answers hold, as a number or a `datetime` in UTC, or None if
            times are not read.
        positions: Each partition's position, by the partition's name.
        progress: The fraction of the input that has been read, or None if that is unknown.
        lag: How much is known to be unread in the open partitions: records of a topic, or bytes of
            a file.
        checkpointed_at: When the last checkpoint was written, in seconds since the epoch, or None
            if none has been.
        stall: Why a source can give no events just now, such as a broker that does not answer, or
            None. `lag` is then out of date.
        retries: The number of requests to brokers that failed and were made again.
        rows: The number of live rows in the table of the `set` or `upsert` mode, or None if
            counting.
        table_bytes: The memory that this table holds, besides that of the sketches.
        lags: The part of `lag` that is in each partition, by the partition's name.
        late: The number of events that came further out of order than `lateness` allows. It is 0
            in a run that has no use for order.
        expired: The number of events that had already left the window when they came, likewise.
        waiting: The number of records that have been read, and are held back by `lateness` or
            `max_ahead`.

    Examples:
        >>> from streamsketch import Connectivity, run
        >>> status = run([(1, 2), (2, 3)], Connectivity())
        >>> status.events, status.skipped
        (2, 0)
    """

    events: int
    skipped: int
    time: int | float | datetime | None
    positions: Mapping[str, Any]
    progress: float | None
    lag: int
    checkpointed_at: float | None
    stall: str | None = None
    retries: int = 0
    rows: int | None = None
    table_bytes: int = 0
    lags: Mapping[str, int] = field(default_factory=dict, compare=False)
    late: int = 0
    expired: int = 0
    waiting: int = 0

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"lags": {}} | state)  # an older pickle lacks it
