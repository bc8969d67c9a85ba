"""The partitions of a run's sources, each with its cursor."""

import math
import time
from collections.abc import Sequence
from dataclasses import replace

from ..order.cursor import Cursor
from ..order.reader import Reader
from ..order.time_queue import Spool
from ..order.timing import Timing
from ..sources.interface import Reading, Source

_RELIST_SECONDS = 2.0

#: The number of a source, and the name of one of its partitions.
Key = tuple[int, str]


class Partitions:
    """Gives each partition a cursor, and the rank that breaks ties in time.

    Attributes:
        reading: What the run needs of every partition.
    """

    def __init__(self, sources: Sequence[Source], reading: Reading, timing: Timing) -> None:
        self._sources, self.reading, self._timing = sources, reading, timing
        self.cursors: dict[Key, Cursor] = {}
        self._spool = Spool()
        self._listed: list[Key] = []
        self._listed_at = -math.inf

    @property
    def is_stale(self) -> bool:
        """Whether it is time for a follower to look for new partitions."""
        return self._timing.follows and time.monotonic() > self._listed_at + _RELIST_SECONDS

    def look(self) -> Sequence[Key]:
        """Ask the sources for their partitions, which may mean waiting for a broker."""
        sources = enumerate(self._sources)
        self._listed = [(number, name) for number, each in sources for name in each.partitions()]
        self._listed_at = time.monotonic()
        return self._listed

    def add(self, keys: Sequence[Key]) -> None:
        """Make the cursors that are missing. The caller holds the pipeline's lock."""
        reading, timing, cursors = self._reading_of_each(), self._timing, self.cursors
        for number, name in keys:
            if (number, name) not in cursors:
                scope = number + 1 if len(self._sources) > 1 else 0
                reader = Reader(self._sources[number], name, reading, timing.clock, scope)
                cursors[number, name] = Cursor(reader, timing, cursors.values(), self._spool)
        for rank, key in enumerate(dict.fromkeys([*self._listed, *cursors])):
            cursors[key].rank = rank

    def add_rotated(self, saved: Sequence[Key]) -> None:
        """Make cursors for a checkpoint's logs, which a follower finds even if a name is gone."""
        if self._timing.follows:
            self.add([key for key in saved if self._sources[key[0]].rotates])

    def commit(self) -> None:
        """Tell each source the positions that a checkpoint has just made safe."""
        for number, source in enumerate(self._sources):
            source.commit({n: c.position for (s, n), c in self.cursors.items() if s == number})

    def close(self) -> None:
        """Close the partitions that are open."""
        for cursor in self.cursors.values():
            cursor.reader.close()

    def _reading_of_each(self) -> Reading:
        reading, timing, count = self.reading, self._timing, len(self._listed)
        if timing.merges or timing.follows or timing.period is not None:
            reading = replace(reading, open_at_once=max(1, count))
        is_keyed = reading.mode == "upsert" and not reading.id  # then a row keeps to one partition
        if timing.has_table and count > 1 and timing.order is None and not is_keyed:
            # If they have times, those can show that they should have been merged.
            reading = replace(reading, optional=(reading.optional | {"time"}) - reading.roles)
        return reading
