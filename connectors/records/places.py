"""Keeping track of the record that each event came from, as batches are cut and joined."""

from bisect import bisect_right
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from streamsketch import Batch
from streamsketch.core import Array, Locator, located, locator_of


@dataclass(frozen=True)
class _Selected:
    """Locates events by way of the numbers of their records."""

    locate: Locator
    records: Array

    def __call__(self, row: int) -> tuple[str, str]:
        return self.locate(int(self.records[row]))


def through(locate: Locator, records: Array | None) -> Locator:
    """Turn a locator of records into one of events, given each event's record if they differ."""
    return locate if records is None else _Selected(locate, records)


def take(batch: Batch, rows: slice | Array) -> Batch:
    """Do what `Batch.take` does, and keep the places."""
    if (locate := locator_of(batch)) is None:
        return batch.take(rows)
    # A batch may be cut any number of times, so selections are composed rather than nested.
    whole = locate if isinstance(locate, _Selected) else _Selected(locate, np.arange(len(batch)))
    return located(batch.take(rows), _Selected(whole.locate, whole.records[rows]))


def rebuilt(batch: Batch, columns: dict[str, Any]) -> Batch:
    """Return the same events with other columns, and with all else that their batch has."""
    return located(Batch.from_columns(columns, batch.vertices, batch.rejected), locator_of(batch))


def concatenate(batches: Sequence[Batch], optional: Collection[str] = ()) -> Batch:
    """Do what `Batch.concatenate` does, and keep the places if there are times."""
    joined, filled = Batch.concatenate(batches, optional), list(filter(len, batches))
    locators = list(filter(None, map(locator_of, filled)))
    if joined.time is None or len(locators) < len(filled):
        return joined
    starts = [0, *accumulate(map(len, filled))]

    def locate(row: int) -> tuple[str, str]:
        part = bisect_right(starts, row) - 1
        return locators[part](row - starts[part])

    return located(joined, locate)
