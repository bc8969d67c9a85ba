"""A partition over batches that Python code yields."""

from collections.abc import Iterable, Iterator
from copy import copy
from functools import partial

from streamsketch import Batch, Partition, Reading
from streamsketch.core import located, locator_of


class IteratedPartition(Partition):
    """Its position counts batches. It resumes by skipping that many, so they must be repeatable."""

    def __init__(self, batches: Iterator[Batch], reading: Reading, total: int | None) -> None:
        self._batches, self._total = batches, total
        self._position = self._events = 0
        for _ in range(reading.position or 0):
            self.next_batch()

    @property
    def position(self) -> int:
        return self._position

    @property
    def progress(self) -> tuple[int, int] | None:
        return None if self._total is None else (self._events, self._total)

    def next_batch(self) -> Batch | None:
        if (batch := next(self._batches, None)) is not None:
            self._position, self._events = self._position + 1, self._events + len(batch)
        return batch


def numbered(batches: Iterable[Batch], name: str) -> Iterator[Batch]:
    """Yield ready-made batches. Events that have times and no places are placed by their count."""
    done = 0
    for batch in batches:
        is_placed = batch.time is None or locator_of(batch) is not None
        yield batch if is_placed else located(copy(batch), partial(_event, name, done))
        done += len(batch)


def _event(name: str, first: int, row: int) -> tuple[str, str]:
    return f"{name}, event {first + row + 1}", ""
