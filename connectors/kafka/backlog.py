"""The records of one partition that have arrived and not been taken."""

from collections import deque

import numpy as np

from .clients.base import Records

_PIECE_BYTES = 2 << 20


class Backlog:
    """A queue of records, in pieces that each become a batch."""

    def __init__(self, start: int, stop: int | None) -> None:
        #: Every record before this offset has arrived.
        self.fetched = start
        #: Records from here on are not wanted.
        self.stop = stop
        #: Whether its reader found nothing more to fetch when it last looked.
        self.is_idle = False
        self.nbytes = 0
        self._waiting: deque[Records] = deque()

    def __bool__(self) -> bool:
        return bool(self._waiting)

    @property
    def is_complete(self) -> bool:
        """Whether every wanted record has arrived."""
        return self.stop is not None and self.fetched >= self.stop

    def add(self, records: Records, room: int) -> None:
        """Queue the records whose offsets are new, since a sketch would count a repeat twice.

        A piece is a small part of `room`, since the reader holds a few that it has taken.
        """
        offsets = records.offsets
        highest = np.maximum.accumulate(np.concatenate([[self.fetched - 1], offsets]))
        is_new = offsets > highest[:-1]
        if self.stop is not None:
            is_new &= offsets < self.stop
        if not is_new.all():
            records = records.take(np.flatnonzero(is_new))
        self._waiting += (pieces := records.pieces(min(_PIECE_BYTES, room // 4)))
        self.nbytes += sum(piece.nbytes for piece in pieces)
        self.is_idle = False
        self.reach(int(highest[-1]) + 1)

    def reach(self, offset: int) -> None:
        """Note that nothing more will come before an offset."""
        self.fetched = max(self.fetched, offset if self.stop is None else min(offset, self.stop))

    def take(self) -> Records:
        """Remove and return the oldest piece."""
        piece = self._waiting.popleft()
        self.nbytes -= piece.nbytes
        return piece

    def shrink(self, nbytes: int) -> None:
        """Drop the newest pieces, to be fetched again, until it is this small or has only one."""
        while self.nbytes > nbytes and len(self._waiting) > 1:
            piece = self._waiting.pop()
            self.nbytes, self.fetched = self.nbytes - piece.nbytes, int(piece.offsets[0])
