"""The table that numbers labels in order of first appearance."""

from copy import deepcopy
from typing import Self

import numpy as np

from ..errors import InputError, LabelCollisionError
from ..jit import Array
from ..threads import in_parallel, shares
from . import table_kernels as kernels
from .column import Label, Labels, canonical, key_of
from .kernels import NO_TEXT

MAX_LABELS = 2**30

# Each row has two direct slots and four hashed ones. The hashed part is thus at most a quarter
# full, so most look-ups end at the first slot, which avoids a mispredicted branch.
_SLOTS_PER_ROW = 6
# Growing at once to the size that a long column needs spares hashing keys that will be direct.
_WORTH_COUNTING = 1 << 16


class LabelTable:
    """Gives each distinct label a row number: 0, 1, 2 and so on. Rows never change."""

    def __init__(self) -> None:
        self._keys = np.zeros(16, np.int64)
        self._spans = np.zeros((0, 2), np.int64)
        self._data = np.zeros(0, np.uint8)
        self._used = np.zeros(2, np.int64)
        self._index()

    def __len__(self) -> int:
        return int(self._used[0])

    @property
    def nbytes(self) -> int:
        """The size of the table, in bytes."""
        return sum(array.nbytes for array in (*self._column, self._slots))

    @property
    def keys(self) -> Array:
        """The labels' keys by row."""
        return self._keys[: len(self)]

    @property
    def labels(self) -> Labels:
        """The labels by row. The view stays valid when more are added."""
        return Labels.of(self.keys, self._spans[: len(self)], self._data)

    @property
    def has_text(self) -> bool:
        """Whether any label is other than its own key."""
        return len(self._spans) > 0

    def label_at(self, row: int) -> Label:
        """Return the label of one row."""
        start, size = self._spans[row].tolist() if len(self._spans) else (0, NO_TEXT)
        if size == NO_TEXT:
            return int(self._keys[row])
        return canonical(self._data[start : start + size].tobytes().decode())

    @property
    def arrays(self) -> tuple[Array, Array, Array, Array, Array]:
        """The slots, keys, spans, data and `used`, for kernels that add labels themselves.

        `add` and `grow` may replace them.
        """
        return self._slots, self._keys, self._spans, self._data, self._used

    def copy(self) -> Self:
        """Return an independent copy."""
        return deepcopy(self)

    def find(self, label: Label) -> int | None:
        """Return the row of a canonical label, if it has one."""
        key = key_of(label)
        row = kernels.find_key(self._slots, self._keys, key)
        if row == kernels.ABSENT:
            return None
        start, size = self._spans[row].tolist() if len(self._spans) else (0, NO_TEXT)
        if size == NO_TEXT:
            return row if key == label else None
        is_same = key != label and self._data[start : start + size].tobytes() == str(label).encode()
        return row if is_same else None

    def look_up(self, column: Labels) -> Array:
        """Return the row of each label, or a negative number if it has none."""
        rows = np.empty(len(column), np.int32)
        kernels.find(self._slots, self._column, column.arrays, rows)
        return rows

    def add(self, *columns: Labels, threads: int = 1) -> list[Array]:
        """Return each column's row numbers, adding the new labels. On an error, none is added."""
        used, found = self._used.copy(), [np.empty(len(column), np.int32) for column in columns]
        left = list(zip(columns, found, strict=True))
        try:
            while left and (known := self._find(left, threads)) < len(left):
                self._add_absent(*left[known])
                del left[: known + 1]
        except BaseException:
            self._used = used
            self._index()
            raise
        return found

    def _find(self, columns: list[tuple[Labels, Array]], threads: int) -> int:
        """Fill in the rows of columns, up to the first with a new label, and return its place.

        The threads are woken once for all the columns, since that costs nearly as much as one.
        """
        whole = slice(0, max(len(rows) for _, rows in columns))

        def find(share: slice) -> int:
            for place, (column, rows) in enumerate(columns):
                part = column if share == whole else column[share]
                if kernels.find(self._slots, self._column, part.arrays, rows[share]):
                    return place
            return len(columns)

        return min(in_parallel(find, shares(whole.stop, threads)))

    def _add_absent(self, column: Labels, rows: Array) -> None:
        if column.has_text and not len(self._spans):
            self._spans = np.full((len(self._keys), 2), (0, NO_TEXT), np.int64)
        at = 0
        while True:
            status, at = kernels.add_absent(
                self._slots, self._column, self._used, column.arrays, rows, at
            )
            if status == kernels.DONE:
                return
            if status == kernels.NEEDS_ROWS:
                self.grow(_room_for(column) if len(column) > 2 * len(self._keys) else 0)
            elif status == kernels.NEEDS_DATA:
                self._data = _extended(self._data, max(len(self._data), column.spans[at, 1]))
            else:
                raise self._collision(column[at : at + 1])

    @property
    def _column(self) -> kernels.Column:
        return self._keys, self._spans, self._data

    def grow(self, at_least: int = 0) -> None:
        """Double the room for rows, or make it `at_least`, a power of two, if that is more."""
        if len(self._keys) >= MAX_LABELS:
            raise InputError(f"a sketch holds at most {MAX_LABELS:,} labels")
        extra = max(len(self._keys), at_least - len(self._keys))
        self._spans = _extended(self._spans, extra if len(self._spans) else 0)
        self._keys = _extended(self._keys, extra)
        self._index()

    def _index(self) -> None:
        slots = np.full(_SLOTS_PER_ROW * len(self._keys), kernels.ABSENT, np.int32)
        if len(self):
            kernels.fill_slots(slots, self.keys)
        self._slots = slots

    def _collision(self, label: Labels) -> LabelCollisionError:
        row = kernels.find_key(self._slots, self._keys, label.keys[0])
        (known,), (new,) = self.labels[row : row + 1].to_list(), label.to_list()
        return LabelCollisionError(
            f"the labels {known!r} and {new!r} have the same 64-bit key; rename one of them"
        )


def _room_for(column: Labels) -> int:
    """Return the power of two that a column's distinct keys need, if they are cheap to count."""
    keys = column.keys
    if len(keys) < _WORTH_COUNTING or keys.min() < 0 or (largest := keys.max()) >= 4 * len(keys):
        return 0
    is_seen = np.zeros(int(largest) + 1, bool)
    is_seen[keys] = True
    return min(1 << (int(np.count_nonzero(is_seen)) - 1).bit_length(), MAX_LABELS)


def _extended(array: Array, extra: int) -> Array:
    return np.concatenate([array, np.zeros((extra, *array.shape[1:]), array.dtype)])
