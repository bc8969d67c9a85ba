"""What a small run uses in place of the kernels of labels, as `jit/stand_ins.py` describes."""

import re
from functools import cache
from itertools import pairwise

import mmh3
import numpy as np
from numpy import uint64

from .. import hashing
from ..jit import Array, Word, interpreted_when_small, stands_in_for
from . import kernels, table_kernels
from .kernels import NO_TEXT
from .table_kernels import ABSENT, Column

_INTEGER = re.compile(rb"0|-?[1-9][0-9]{0,18}")
_FEW_LABELS = 500_000
#: The table's kernels are called again each time that it grows.
_FEW_LOOK_UPS = 16 * _FEW_LABELS

#: MurmurHash3's finaliser, whose source is as true of a uint64 array as of one word.
mixed = getattr(hashing.mix, "py_func", hashing.mix)

interpreted_when_small(_FEW_LABELS // 10)(kernels.pack_text)


@stands_in_for(hashing.salted, _FEW_LOOK_UPS)
def _salted(keys: Array, salt: Word) -> Array:
    return np.asarray(mixed(mixed(keys.astype(uint64) ^ salt) + salt))


@stands_in_for(kernels.key_text, _FEW_LABELS)
def _key_text(offsets: Array, data: Array) -> tuple[Array, Array]:
    @cache
    def key_and_size(text: bytes) -> tuple[int, int]:
        if _INTEGER.fullmatch(text) and -(2**63) <= int(text) < 2**63:
            return int(text), NO_TEXT
        return mmh3.hash64(text)[0], len(text)

    text, bounds = data[offsets[0] : offsets[-1]].tobytes(), (offsets - offsets[0]).tolist()
    found = [key_and_size(text[start:stop]) for start, stop in pairwise(bounds)]
    keys, sizes = np.array(found, np.int64).reshape(-1, 2).T
    spans = np.column_stack([offsets[:-1], sizes])
    return keys.copy(), spans[:0] if (sizes == NO_TEXT).all() else spans


@stands_in_for(table_kernels.fill_slots, _FEW_LABELS, lambda _, keys: len(keys))
def _fill_slots(slots: Array, keys: Array, first_row: int = 0) -> None:
    third, words = len(slots) // 3, keys.astype(uint64)
    rows, is_direct = first_row + np.arange(len(keys)), words < third
    slots[words[is_direct]] = rows[is_direct]
    homes = third + (mixed(words[~is_direct]) & uint64(2 * third - 1))
    for slot, row in zip(homes.tolist(), rows[~is_direct].tolist(), strict=True):
        while slots[slot] != ABSENT:
            slot = slot + 1 if slot < len(slots) - 1 else third
        slots[slot] = row


@stands_in_for(table_kernels.find, _FEW_LOOK_UPS, lambda slots, *rest: len(slots) + len(rest[-1]))
def _find(slots: Array, table: Column, column: Column, rows: Array) -> int:
    rows[:] = _rows_of(slots, table[0], column[0])
    found = np.flatnonzero(rows != ABSENT)
    (known_starts, known_sizes), (starts, sizes) = _spans(table, rows[found]), _spans(column, found)
    differs = known_sizes != sizes
    sizes = np.where(differs, 0, np.maximum(sizes, 0))
    is_other = table[2][_bytes_of(known_starts, sizes)] != column[2][_bytes_of(starts, sizes)]
    differs[np.arange(len(found)).repeat(sizes)[is_other]] = True
    rows[found[differs]] = ABSENT
    return int(np.count_nonzero(rows == ABSENT))


@stands_in_for(table_kernels.add_absent, _FEW_LOOK_UPS, lambda *rest: len(rest[-2]) - rest[-1])
def _add_absent(
    slots: Array, table: Column, used: Array, column: Column, rows: Array, start: int
) -> tuple[int, int]:
    """Labels after a collision may be added too, but the caller then takes them all back."""
    (known_keys, known_spans, known_data), (keys, spans, data) = table, column
    absent = start + np.flatnonzero(rows[start:] == ABSENT)
    new = absent[_rows_of(slots, known_keys, keys[absent]) == ABSENT]
    new = new[np.sort(np.unique(keys[new], return_index=True)[1])]
    starts, sizes = _spans(column, new)
    lengths = np.maximum(sizes, 0)
    ends, free_rows = used[1] + np.cumsum(lengths), len(known_keys) - int(used[0])
    count = min(free_rows, int(np.searchsorted(ends, len(known_data), "right")))
    added, end = slice(used[0], used[0] + count), ends[count - 1] if count else used[1]
    known_keys[added] = keys[new[:count]]
    if len(known_spans):
        known_spans[added] = np.column_stack([ends - lengths, sizes])[:count]
    known_data[used[1] : end] = data[_bytes_of(starts[:count], lengths[:count])]
    _fill_slots(slots, known_keys[added], added.start)
    used[:] = added.stop, end

    stop = int(new[count]) if count < len(new) else len(keys)
    done = absent[absent < stop]
    found = np.empty(len(done), np.int32)
    if _find(slots, table, (keys[done], spans[done] if len(spans) else spans, data), found):
        return table_kernels.COLLISION, int(done[np.argmax(found == ABSENT)])
    rows[done] = found
    if stop == len(keys):
        return table_kernels.DONE, stop
    return table_kernels.NEEDS_ROWS if count == free_rows else table_kernels.NEEDS_DATA, stop


def _rows_of(slots: Array, known_keys: Array, keys: Array) -> Array:
    """Return the row that has each key, whatever its text, or ABSENT."""
    if not len(rows := slots[slots != ABSENT]):
        return np.full(len(keys), ABSENT, np.int32)
    rows = rows[np.argsort(known_keys[rows])]
    nearest = rows.take(np.searchsorted(known_keys[rows], keys), mode="clip")
    return np.where(known_keys[nearest] == keys, nearest, ABSENT)


def _spans(column: Column, rows: Array) -> Array:
    """Return int64 (2, rows): the starts and the sizes."""
    return (column[1][rows] if len(column[1]) else np.full((len(rows), 2), (0, NO_TEXT))).T


def _bytes_of(starts: Array, sizes: Array) -> Array:
    """Return the index of each byte of some spans, end to end."""
    return np.asarray((starts - np.cumsum(sizes) + sizes).repeat(sizes) + np.arange(sizes.sum()))
