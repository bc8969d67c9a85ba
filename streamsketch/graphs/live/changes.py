"""Some merges and splits, as columns."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...core.jit import Array, kernel
from ...core.labels import Labels
from .kernels.layout import change, label_keys, totals

#: The rows of `Changes.numbers`, by the names of the feed's columns.
NUMBERS = ("id", "other", "size", "other_size", "events", "is_split")
ID, OTHER, SIZE, OTHER_SIZE, EVENTS, IS_SPLIT = range(len(NUMBERS))

_NO_LABELS = Labels.of(np.empty(0, np.int64))
_WORDS = np.frombuffer(b"mergesplit", np.uint8).reshape(2, -1)


class Changes(NamedTuple):
    """Merges and splits in the order of their events."""

    #: int64 (len(NUMBERS), n).
    numbers: Array = np.empty((len(NUMBERS), 0), np.int64)
    src: Labels = _NO_LABELS
    dst: Labels = _NO_LABELS
    #: The members of each change's `other` side, one side after another, if they were recorded.
    moved: Labels = _NO_LABELS
    #: Each event's time as the log gives it, in numbers or `datetime64[us]`, if it has times.
    time: Array | None = None

    @classmethod
    def concatenate(cls, parts: Sequence["Changes"]) -> "Changes":
        """Join changes end to end. They have times only if all the parts do."""
        if len(parts) <= 1:
            return parts[0] if parts else cls()
        numbers, src, dst, moved, times = zip(*parts, strict=True)
        return cls(
            np.concatenate(numbers, axis=1),
            Labels.concatenate(src),
            Labels.concatenate(dst),
            Labels.concatenate(moved),
            None if any(part is None for part in times) else np.concatenate(times),
        )

    @property
    def size(self) -> int:
        """How many changes there are."""
        return len(self.src)

    @property
    def nbytes(self) -> int:
        """The memory held, apart from the text that is shared with the label table."""
        labels = self.src, self.dst, self.moved
        numbers = self.numbers.nbytes + (0 if self.time is None else self.time.nbytes)
        return numbers + sum(part.keys.nbytes + part.spans.nbytes for part in labels)

    @property
    def whole_sizes(self) -> Array:
        """The size of the component that each change formed, or split."""
        return np.asarray(self.numbers[SIZE] + self.numbers[OTHER_SIZE] * self.numbers[IS_SPLIT])

    def take(self, is_kept: Array) -> "Changes":
        """Return the changes that a mask selects."""
        moved = self.moved
        return Changes(
            np.compress(is_kept, self.numbers, axis=1),
            self.src[is_kept],
            self.dst[is_kept],
            moved[np.repeat(is_kept, self.numbers[OTHER_SIZE])] if len(moved) else moved,
            None if self.time is None else self.time[is_kept],
        )

    def to_arrow(self) -> dict[str, Any]:
        """Return the feed's columns other than the labels, as Arrow arrays."""
        size, buffers = self.size, [None, pa.py_buffer(self.numbers)]
        words = [None, *map(pa.py_buffer, _spell(self.numbers[IS_SPLIT]))]
        return {"event": pa.Array.from_buffers(pa.string(), size, words)} | {
            name: pa.Array.from_buffers(pa.int64(), size, buffers, 0, row * size)
            for row, name in enumerate(NUMBERS[:IS_SPLIT])
        }

    def moved_lists(self) -> tuple[Array, Labels]:
        """Return the offsets of each change's moved vertices, and those in ascending order."""
        sizes, order = self.numbers[OTHER_SIZE], self.moved.order()
        order = order[np.argsort(np.repeat(np.arange(self.size), sizes)[order], kind="stable")]
        return np.concatenate([[0], np.cumsum(sizes)]), self.moved[order]


@kernel
def drain(ws: int) -> tuple[Array, Array, Array]:
    """Empty CHANGES. Return its numbers, and the rows and the keys of its ends, each (2, n)."""
    size, totals(ws).changes_top = totals(ws).changes_top, 0
    numbers = np.empty((IS_SPLIT + 1, size), np.int64)
    rows, keys = np.empty((2, size), np.int32), np.empty((2, size), np.int64)
    for i in range(size):
        row = change(ws, i)
        numbers[ID, i], numbers[OTHER, i], numbers[EVENTS, i] = row.id, row.other, row.place
        numbers[SIZE, i], numbers[OTHER_SIZE, i] = row.size, row.other_size
        numbers[IS_SPLIT, i], rows[0, i], rows[1, i] = row.is_split, row.src, row.dst
    for end in range(2):  # a loop of its own, so that the cache misses overlap
        for i in range(size):
            keys[end, i] = label_keys(ws)[np.uint32(rows[end, i])]
    return numbers, rows, keys


@kernel
def _spell(is_split: Array) -> tuple[Array, Array]:
    """Return the int32 offsets and the bytes of "merge" or "split" for each change."""
    offsets, data = np.zeros(len(is_split) + 1, np.int32), np.empty((len(is_split), 5), np.uint8)
    for i in range(len(is_split)):
        offsets[i + 1] = 5 * (i + 1)
        for letter in range(5):
            data[i, letter] = _WORDS[is_split[i] & 1, letter]
    return offsets, data
