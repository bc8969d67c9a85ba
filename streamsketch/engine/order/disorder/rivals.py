"""Finding the records of a table that come after a newer record of the same row."""

import numpy as np

from ....core.events.batch import Batch
from ....core.events.changes import CLEAR
from ....core.jit import Array

_SAMPLED_ROWS = 4096
_MOST_UNSORTED = 65_536
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Rivals:
    """Remembers the last time of each row, or if there are many, of those with the least hashes.

    Attributes:
        knows_all: Whether the sample has every row, so that no stale record can escape it.
    """

    def __init__(self) -> None:
        self.knows_all = True
        self._ceiling = np.uint64(2**64 - 1)
        #: The hashes and times of the sampled records, oldest first.
        self._parts: list[tuple[Array, Array]] = []
        self._size = 0

    def see(self, records: Batch, *, checks: bool) -> Array:
        """Note some records. If `checks`, mark those that are older than their row's last."""
        hashes, times = _hashes(records), records.columns["time"]
        rows = np.flatnonzero((hashes <= self._ceiling) & (records.columns["change"] & 3 != CLEAR))
        self._parts.append((hashes[rows], times[rows]))
        self._size += len(rows) + 16  # a part costs as much as some records
        is_stale = np.zeros(len(records), bool)
        if (checks and len(rows)) or self._size > _MOST_UNSORTED:
            found = self._sort()
            is_stale[rows] = found[len(found) - len(rows) :]
        return is_stale

    def _sort(self) -> Array:
        """Keep only each row's last record. Mark which of all that there were are stale."""
        hashes, times = map(np.concatenate, zip(*self._parts, strict=True))
        order = np.argsort(hashes, kind="stable")
        hashes, times = hashes[order], times[order]
        is_same_row, is_stale = hashes[1:] == hashes[:-1], np.zeros(len(order), bool)
        is_stale[order[1:]] = is_same_row & (times[1:] < times[:-1])
        last = np.flatnonzero(np.r_[~is_same_row, True][: len(order)])
        if len(last) > _SAMPLED_ROWS:
            last, self.knows_all = last[:_SAMPLED_ROWS], False
            self._ceiling = hashes[last[-1]]
        self._parts, self._size = [(hashes[last], times[last])], len(last)
        return is_stale


def _hashes(records: Batch) -> Array:
    """Hash each record's row. The sum makes an edge's two directions alike."""
    columns = records.columns
    roles = ["id"] if "id" in columns else [r for r in ("src", "dst", "key") if r in columns]
    total = np.zeros(len(records), np.uint64)
    for role in roles:
        mixed = (columns[role].keys.astype(np.uint64) + np.uint64(1)) * _ODD
        total += (mixed ^ mixed >> np.uint64(32)) * _ODD
    return total + columns["scope"].astype(np.uint64) if "scope" in columns else total
