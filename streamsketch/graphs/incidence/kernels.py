"""The kernel that folds a block's updates into sampler rows, as `state.py` describes them.

Ragged arrays are passed as (offsets, values), with int64 (vertices + 1,) offsets. The values of
neighbour lists are int32 (entries, 2) pairs of (neighbour, count), and those of sampler rows are
uint32 (rows, samplers, LANES) cells.
"""

from typing import TypeAlias

import numpy as np
from numpy import int32, int64, uint32, uint64

from ...core.cells import LANES, add_cell, read_cell
from ...core.jit import Array, borrowing, kernel, prefetch
from ..ragged import RaggedArrays
from .samplers import LEVELS, Scratch, fold, fold_scratch

#: A block's (lists, rows).
_State: TypeAlias = tuple[RaggedArrays, RaggedArrays]

_LINE = 16  # lanes in a cache line


@borrowing
def _length(ragged: RaggedArrays, v: int) -> int:
    length: int = ragged[0][v + 1] - ragged[0][v]
    return length


@borrowing
def _copy(target: Array, to: int, source: Array, start: int, count: int) -> None:
    for at in range(count):
        target[uint64(to + at)] = source[uint64(start + at)]


@borrowing
def trimmed(rows: Array, depth: int) -> int:
    """Return `depth` less the trailing zero rows of the uint32 (rows, samplers, LANES) cells."""
    samplers = rows.shape[1]
    for index in range(depth * samplers - 1, -1, -1):
        cell = read_cell(rows, index)
        if cell[0] | cell[1] | cell[2] | cell[3]:
            return int(index // samplers + 1)
    return 0


@kernel
def fold_block(
    old: _State, new: _State, first: int, hashes: Array, multipliers: Array, exact_degree: int
) -> _State:
    """Give a block's sketched vertices their updates, and return its new (lists, rows).

    A list that is longer than `exact_degree`, or whose vertex has rows, is folded into rows too, so
    that each vertex ends with a list or with rows, never both.

    Args:
        old: The block's (lists, rows). The lists of vertices without rows have their updates.
        new: The (lists, rows) to add, for the same vertices. Only a vertex that has rows, old or
            new, takes its list.
        first: The number of the block's first vertex.
        hashes: uint64 (all vertices,), the hash of each vertex's label.
        multipliers: uint32 (samplers,), each sampler's odd hash multiplier.
        exact_degree: The most entries that a list may keep.
    """
    (lists, rows), new_rows = old, new[1]
    size, samplers = len(lists[0]) - 1, len(multipliers)
    list_offsets, row_offsets = np.empty(size + 1, int64), np.empty(size + 1, int64)
    list_offsets[0] = row_offsets[0] = sketched = 0
    for v in range(size):
        needs_rows = _length(rows, v) or _length(new_rows, v) or _length(lists, v) > exact_degree
        list_offsets[v + 1] = list_offsets[v] + (0 if needs_rows else _length(lists, v))
        sketched += needs_rows != 0

    entries = np.empty((list_offsets[size], 2), int32)
    cells = np.empty((sketched * LEVELS, samplers, LANES), uint32)
    kept = (list_offsets, entries), (row_offsets, cells)
    flat = entries.reshape(-1), lists[1].reshape(-1), cells.reshape(-1), rows[1].reshape(-1)
    _fill(kept, old, new, flat, first, (hashes, multipliers, fold_scratch(samplers)))
    # Most of `cells` is unused. Copying and freeing it here, without the GIL, lets threads scale.
    used = np.empty((row_offsets[size], samplers, LANES), uint32)
    _copy(used.reshape(-1), 0, flat[2], 0, used.size)
    return kept[0], (row_offsets, used)


@borrowing
def _fill(
    kept: _State,
    old: _State,
    new: _State,
    flat: tuple[Array, Array, Array, Array],
    first: int,
    folding: tuple[Array, Array, Scratch],
) -> None:
    """Write each vertex's list or rows. `flat` has the kept and the old values, flattened."""
    (list_offsets, _), (row_offsets, cells) = kept
    (lists, rows), (new_lists, new_rows) = old, new
    (words, old_words, lanes, old_lanes), (hashes, multipliers, scratch) = flat, folding
    samplers, zeroed = len(multipliers), 0
    width = samplers * LANES
    for v in range(len(list_offsets) - 1):
        top = row_offsets[v + 1] = row_offsets[v]
        depth = max(_length(rows, v), _length(new_rows, v))
        if not depth and list_offsets[v + 1] - list_offsets[v] == _length(lists, v):
            _copy(words, 2 * list_offsets[v], old_words, 2 * lists[0][v], 2 * _length(lists, v))
            continue
        _copy(lanes, top * width, old_lanes, rows[0][v] * width, _length(rows, v) * width)
        # The rows trimmed from the previous vertex are already zero, so clear only the rest.
        for at in range(max(zeroed, top + _length(rows, v)) * width, (top + LEVELS) * width):
            lanes[uint64(at)] = 0
        for at in range(rows[0][v + 1] * width, (rows[0][v + 1] + depth) * width, _LINE):
            prefetch(old_lanes, at)  # the next vertex's rows, which are about as many
        own, zeroed = cells[top : top + LEVELS], top + LEVELS
        for cell in range(_length(new_rows, v) * samplers):
            add_cell(own, cell, read_cell(new_rows[1], new_rows[0][v] * samplers + cell))
        for turn in range(2 if depth else 1):
            offsets, values = new_lists if turn else lists
            edges = values[offsets[v] : offsets[v + 1]]
            depth = max(depth, fold(own, hashes[first + v], edges, hashes, multipliers, scratch))
        row_offsets[v + 1] += trimmed(own, depth)
