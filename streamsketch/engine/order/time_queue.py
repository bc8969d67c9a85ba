"""Records that wait until a time comes: to be put in order, or to leave a window."""

import heapq
import pickle
import tempfile
from collections.abc import Iterator
from typing import IO

import numpy as np

from ...core.events.batch import Batch
from .records import joined, sorted_by

#: A run with fewer records than this costs more as an object than they do as data.
_SHORT_RUN = 256
_MOST_IN_MEMORY = 2_000_000
_FILE_BYTES = 256 * 2**20


class Spool:
    """Counts the records that some queues hold in memory, and takes the excess to disk.

    Its temporary files have no names, and each vanishes once all its records have been read back.
    """

    def __init__(self) -> None:
        self.in_memory = self.on_disk = 0
        self._file: _File | None = None

    def write(self, batch: Batch) -> "tuple[_File, int] | None":
        """Return where a batch was written, or None if it is to stay in memory."""
        if self.in_memory < _MOST_IN_MEMORY or len(batch) < _SHORT_RUN:
            return None
        try:
            if self._file is None or self._file.size > _FILE_BYTES:
                self._file = _File()
            return self._file, self._file.append(batch)
        except OSError:  # a full or read-only disk is no reason to stop while memory lasts
            return None


class _File:
    def __init__(self) -> None:
        self.size = 0
        self._file: IO[bytes] = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115

    def append(self, batch: Batch) -> int:
        start, data = self._file.seek(self.size), pickle.dumps(batch, pickle.HIGHEST_PROTOCOL)
        if self._file.write(data) != len(data):
            raise OSError("the disk is full")
        self.size += len(data)
        return start

    def read(self, start: int) -> Batch:
        self._file.seek(start)
        batch: Batch = pickle.load(self._file)
        return batch

    def __del__(self) -> None:
        if hasattr(self, "_file"):
            self._file.close()


class _Run:
    """Records in order of time, in memory or on disk."""

    def __init__(self, batch: Batch, spool: Spool) -> None:
        self.size, self._spool = len(batch), spool
        self._place = spool.write(batch)
        self._batch = batch if self._place is None else None
        self._count(self.size)

    def read(self) -> Batch:
        if self._batch is not None:
            return self._batch
        assert self._place is not None
        return self._place[0].read(self._place[1])

    def pop_until(self, role: str, time: float | None) -> Batch:
        batch = self.read()
        cut = self.size if time is None else batch.columns[role].searchsorted(time, "right")
        self._count(-self.size)
        self._batch, self._place = batch.take(slice(cut, None)), None
        self.size -= int(cut)
        self._count(self.size)
        return batch.take(slice(cut))

    def _count(self, change: int) -> None:
        if self._batch is None:
            self._spool.on_disk += change
        else:
            self._spool.in_memory += change


class TimeQueue:
    """Gives one partition's records back in order of time, and then of number.

    It is a heap of sorted runs, so the work of a call follows the records that it moves, and not
    those that stay.
    """

    def __init__(self, role: str, spool: Spool) -> None:
        """`role` names the column of times to go by."""
        self._role, self._spool = role, spool
        #: Each entry is a run's first time, a serial number that breaks ties, and the run.
        self._heap: list[tuple[float, int, _Run]] = []
        self._size = self._serial = 0

    def __len__(self) -> int:
        return self._size

    @property
    def earliest(self) -> float:
        """The time of the first record, or infinity if there is none."""
        return self._heap[0][0] if self._heap else np.inf

    def add(self, batch: Batch) -> None:
        """Add records, whose ties in time are in order of number."""
        if len(batch):
            self._size += len(batch)
            self._push(_Run(batch := sorted_by(batch, self._role), self._spool), batch)
            if len(self._heap) > _SHORT_RUN + 2 * self._size // _SHORT_RUN:
                self._join_short_runs()

    def pop_until(self, time: float | None) -> Batch:
        """Remove and return the records up to a time, or all for None."""
        parts = []
        while self._heap and (time is None or self._heap[0][0] <= time):
            run = heapq.heappop(self._heap)[2]
            parts.append(run.pop_until(self._role, time))
            if run.size:
                self._push(run, run.read())
        self._size -= sum(map(len, parts))
        return self._merged(parts)

    def batches(self) -> Iterator[Batch]:
        """Yield all the records, and keep them."""
        return (run.read() for _, _, run in self._heap)

    def _push(self, run: _Run, batch: Batch) -> None:
        self._serial += 1
        heapq.heappush(self._heap, (batch.columns[self._role][0].item(), self._serial, run))

    def _join_short_runs(self) -> None:
        short = [run for _, _, run in self._heap if run.size < _SHORT_RUN]
        self._heap = [entry for entry in self._heap if entry[2].size >= _SHORT_RUN]
        heapq.heapify(self._heap)
        batch = self._merged([run.pop_until(self._role, None) for run in short])
        self._push(_Run(batch, self._spool), batch)

    def _merged(self, runs: list[Batch]) -> Batch:
        batch = joined(runs)
        return batch if len(runs) < 2 else sorted_by(sorted_by(batch, "number"), self._role)
