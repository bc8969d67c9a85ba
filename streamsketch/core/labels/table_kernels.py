"""Kernels of the label table, an open-addressing hash table of row numbers.

`slots` is int32 (6 * capacity,). Its first third is indexed directly by the keys that are small
enough, so the usual ids 0 to n cost one memory access each. Other keys are hashed into the rest.

`table` (the known labels) and `column` (those to look up) are tuples of int64 or int32 (labels,)
keys, int64 (labels, 2) spans and uint8 (bytes,) data, as `column.py` describes. `rows` is int32
(labels,), with one element for each label of `column`.
"""

from typing import TypeAlias

from numpy import uint64

from ..hashing import mix
from ..jit import Array, Word, borrowing, kernel, prefetch
from .kernels import NO_TEXT

Column: TypeAlias = tuple[Array, Array, Array]

ABSENT = -1
# Why `add_absent` stopped.
DONE, NEEDS_ROWS, NEEDS_DATA, COLLISION = range(4)

_CHUNK = 256
_LOOK_AHEAD = 16


@borrowing
def _is_direct(slots: Array, key: Word) -> Word:
    return uint64(key) < uint64(len(slots) // 3)


@borrowing
def _find_direct(slots: Array, keys: Array, rows: Array) -> int:
    """Do what `find` does if every key is direct, or else return -1."""
    absent = 0
    # Each chunk is checked, looked up and counted while it is in the nearest cache.
    for start in range(0, len(keys), _CHUNK):
        size, bits = min(_CHUNK, len(keys) - start), 0
        for i in range(size):
            bits |= keys[uint64(start + i)]
        if not _is_direct(slots, bits):  # the limit is a power of two
            return -1
        for line in range(start + _CHUNK, start + 2 * _CHUNK, 8):
            prefetch(keys, line)
            prefetch(rows, line)
        for i in range(size):
            rows[uint64(start + i)] = slots[uint64(keys[uint64(start + i)])]
        for i in range(size):
            absent += rows[uint64(start + i)] == ABSENT
    return absent


@borrowing
def _home(slots: Array, key: Word) -> Word:
    third = uint64(len(slots) // 3)
    if _is_direct(slots, key):
        return uint64(key)
    return third + (mix(uint64(key)) & (uint64(2) * third - uint64(1)))


@borrowing
def _probe(slots: Array, keys: Array, key: Word) -> Word:
    """Return the slot that holds `key`, or the free one where it belongs."""
    slot = _home(slots, key)
    while slots[slot] != ABSENT and keys[uint64(slots[slot])] != key:
        slot = slot + uint64(1) if slot < uint64(len(slots) - 1) else uint64(len(slots) // 3)
    return slot


@borrowing
def _span(spans: Array, row: Word) -> tuple[Word, Word]:
    return (spans[row, 0], spans[row, 1]) if len(spans) else (0, NO_TEXT)


@borrowing
def _same_text(a: Array, a_span: tuple[Word, Word], b: Array, b_span: tuple[Word, Word]) -> bool:
    if a_span[1] != b_span[1]:
        return False
    difference = 0
    for i in range(a_span[1]):
        difference |= a[uint64(a_span[0] + i)] ^ b[uint64(b_span[0] + i)]
    return difference == 0


@borrowing
def find_one(slots: Array, table: Column, key: Word, data: Array, span: tuple[Word, Word]) -> int:
    """Return the row of the label with this key, and this (start, size) in `data`, or ABSENT."""
    keys, spans, known_data = table
    row = int(slots[_probe(slots, keys, key)])
    is_found = row != ABSENT and _same_text(known_data, _span(spans, row), data, span)
    return row if is_found else ABSENT


@borrowing
def add_one(
    slots: Array, table: Column, used: Array, key: Word, data: Array, span: tuple[Word, Word]
) -> tuple[int, int]:
    """Do what `find_one` does, but add an absent label. Return DONE or why not, and the row."""
    (keys, spans, known_data), (at, size) = table, span
    slot = _probe(slots, keys, key)
    if slots[slot] == ABSENT:
        row, end = used[0], used[1]
        if row == len(keys):
            return NEEDS_ROWS, ABSENT
        if end + size > len(known_data):
            return NEEDS_DATA, ABSENT
        slots[slot], keys[row] = row, key
        if len(spans):
            spans[row, 0], spans[row, 1] = end, size
        for j in range(size):
            known_data[end + j] = data[at + j]
        used[0], used[1] = row + 1, end + max(size, 0)
    elif not _same_text(known_data, _span(spans, slots[slot]), data, span):
        return COLLISION, ABSENT
    return DONE, int(slots[slot])


@borrowing
def direct_row(slots: Array, key: Word) -> int:
    """Return the row of a small integer by one look, or ABSENT if that does not settle it."""
    return int(slots[uint64(key)]) if _is_direct(slots, key) else ABSENT


@borrowing
def prefetch_slot(slots: Array, key: Word) -> None:
    """Start loading the slot where a key is most likely to be."""
    prefetch(slots, _home(slots, key))


@kernel
def find_key(slots: Array, keys: Array, key: int) -> int:
    """Return the row of one key, or ABSENT."""
    return int(slots[_probe(slots, keys, key)])


@kernel
def find(slots: Array, table: Column, column: Column, rows: Array) -> int:
    """Write each label's row to `rows`, and count the ABSENT ones. The table is only read."""
    (known_keys, known_spans, known_data), (keys, spans, data) = table, column
    absent = -1 if len(spans) or len(known_spans) else _find_direct(slots, keys, rows)
    if absent >= 0:
        return absent
    # No branch here depends on memory, so the cache misses overlap.
    for i in range(len(keys)):
        rows[i] = slots[_home(slots, keys[i])]
    absent = 0
    for i in range(len(keys)):
        if not _is_direct(slots, keys[i]) and known_keys[rows[i]] != keys[i]:
            rows[i] = slots[_probe(slots, known_keys, keys[i])]
        absent += rows[i] == ABSENT
    if len(spans) or len(known_spans):
        for i in range(len(keys)):
            if rows[i] != ABSENT and not _same_text(
                known_data, _span(known_spans, rows[i]), data, _span(spans, i)
            ):
                rows[i] = ABSENT
                absent += 1
    return absent


@kernel
def add_absent(
    slots: Array, table: Column, used: Array, column: Column, rows: Array, start: int
) -> tuple[int, int]:
    """Add the labels whose row is ABSENT, from label `start` on, and fill in their rows.

    `used` is int64 (2,), the numbers of rows and of bytes in use, and is updated in place.

    Returns:
        The reason for stopping, such as DONE or NEEDS_ROWS, and the label at which to resume.
    """
    (known_keys, known_spans, _), (keys, spans, data) = table, column
    for i in range(start, len(keys)):
        if rows[i] != ABSENT:
            continue
        if not len(known_spans) and _is_direct(slots, keys[i]) and used[0] < len(known_keys):
            prefetch(slots, keys[uint64(min(i + _LOOK_AHEAD, len(keys) - 1))])
            # Whether the label came earlier in this column is too hard to predict for a branch.
            row = slots[uint64(keys[i])]
            rows[i] = slots[uint64(keys[i])] = used[0] if row == ABSENT else row
            known_keys[used[0]] = keys[i]
            used[0] += row == ABSENT
        else:
            status, row = add_one(slots, table, used, keys[i], data, _span(spans, i))
            if status != DONE:
                return status, i
            rows[i] = row
    return DONE, len(keys)


@kernel
def fill_slots(slots: Array, keys: Array) -> None:
    """Index distinct `keys` in empty `slots`."""
    for row in range(len(keys)):
        slots[_probe(slots, keys, keys[row])] = row
