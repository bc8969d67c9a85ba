"""Kernels that merge edge updates into a block of the sparsifier's state.

A block is merged in one call, since threads that keep taking turns at the GIL end up sharing a
core. Throughout, neighbour lists are int64 (block size + 1,) offsets with int32 (entries, 2) values
of (neighbour, count), `first` is the number of the block's first vertex, and `hashes` is uint64
(all vertices,).
"""

from typing import TypeAlias

import numpy as np
from numpy import int16, int32, int64, uint32, uint64

from ....core.cells import LANES, read_cell
from ....core.jit import Array, Word, inlined, kernel
from ...incidence.list_kernels import merged
from ...incidence.samplers import write_unit_term
from ...ragged import RaggedArrays
from .level_kernels import (
    CHECK_GAINS,
    HIGHEST_RISE,
    LEVELS,
    PARTS,
    ROWS,
    cell_of,
    check_place,
    counter_of,
    level_of,
    pair_hash,
    rise_of,
    sign_in,
    signs_of,
    spread_of,
)
from .narrow_cells import add_term, multiply_term, write_narrow_term

#: A block's rows: int64 (block size + 1,) offsets into the uint32 (rows, cells, LANES) tables, the
#: int16 or int64 (rows, ROWS * width) counters and the int64 (rows,) degrees. Last come the check
#: counters, of the same type as the others: (vertices that have rows, size), where size may be 0.
Rows: TypeAlias = tuple[Array, Array, Array, Array, Array]
#: Whether the cells are narrow, and whether the edges are weighted. A vertex of weighted edges
#: stands for one level already, so it has one row at most.
Style: TypeAlias = tuple[bool, bool]

_CHUNK = 240  # not a power of two, so that the scratch rows use different cache sets


@kernel
def largest_magnitude(counters: Array) -> int:
    """Return the largest magnitude among contiguous int16 counters, none of which is -32,768."""
    flat, largest = counters.reshape(-1), int16(0)
    for at in range(len(flat)):
        largest = max(largest, int16(abs(flat[at])))
    return int(largest)


@kernel
def largest_change(old: RaggedArrays, new: RaggedArrays) -> int:
    """Bound how much a counter could change if `old` and `new` were both added."""
    listed, arrived, added = old[1].reshape(-1), new[1].reshape(-1), 0
    for v in range(len(old[0]) - 1):
        mass = _mass(listed[2 * old[0][v] : 2 * old[0][v + 1]])
        added = max(added, mass + _mass(arrived[2 * new[0][v] : 2 * new[0][v + 1]]))
    return added


@inlined
def _mass(words: Array) -> int:
    mass = 0
    for at in range(len(words)):  # over the neighbours too, so that it is vectorised
        mass += abs(words[at]) & -(at & 1)
    return mass


@kernel
def merge_into_block(
    lists: RaggedArrays,
    rows: Rows,
    new: RaggedArrays,
    first: int,
    hashes: Array,
    longest: int,
    totals: Array,
    style: Style,
) -> tuple[RaggedArrays, Rows]:
    """Add entries to a block, and give rows to the densest levels of any list that is too long.

    `longest` is the most entries that a list may keep, and `totals` is int64 (all vertices,)
    scratch space, which is zero before and after. The result is the new (lists, rows). The given
    `rows` are overwritten.
    """
    depths = rows[0][1:] - rows[0][:-1]
    rest = _fold(rows, new, first, hashes, style) if len(rows[3]) else new
    lists = merged(lists, rest, np.zeros(len(depths), np.bool_), totals)
    if _deepen(depths, lists, first, hashes, longest, style[1]):
        rows = resized(rows, depths)
        offsets, left = _fold(rows, lists, first, hashes, style)
        lists = offsets, left.copy()
    if _trim(depths, rows):
        rows = resized(rows, depths)
    return lists, rows


@inlined
def _copy(target: Array, to: int, source: Array, start: int, count: int) -> None:
    written, read = target[to : to + count].reshape(-1), source[start : start + count].reshape(-1)
    for at in range(len(read)):
        written[at] = read[at]


@kernel
def resized(rows: Rows, depths: Array) -> Rows:
    """Copy each vertex's rows, cut short or padded with zeros to a new depth."""
    starts, offsets = rows[0], np.zeros(len(depths) + 1, int64)
    for v in range(len(depths)):
        offsets[v + 1] = offsets[v] + depths[v]
    tables = np.zeros((offsets[-1], rows[1].shape[1], LANES), uint32)
    counters = np.zeros((offsets[-1], rows[2].shape[1]), rows[2].dtype)
    degrees = np.zeros(offsets[-1], int64)
    check = np.zeros((np.count_nonzero(depths), rows[4].shape[1]), rows[4].dtype)
    read = written = 0
    for v in range(len(depths) if len(degrees) else 0):
        kept = min(depths[v], starts[v + 1] - starts[v])
        _copy(check, written, rows[4], read, min(kept, 1))
        read, written = read + (starts[v + 1] > starts[v]), written + (depths[v] > 0)
        _copy(tables, offsets[v], rows[1], starts[v], kept)
        _copy(counters, offsets[v], rows[2], starts[v], kept)
        _copy(degrees, offsets[v], rows[3], starts[v], kept)
    return offsets, tables, counters, degrees, check


@kernel
def _deepen(
    depths: Array, lists: RaggedArrays, first: int, hashes: Array, longest: int, is_weighted: bool
) -> bool:
    """Raise each depth until at most `longest` entries stay listed. Return whether any rose."""
    (offsets, entries), sizes, has_risen = lists, np.empty(LEVELS, int64), False
    for v in range(len(depths)):
        if offsets[v + 1] - offsets[v] > longest:
            sizes.fill(0)
            for at in range(offsets[v], offsets[v + 1]):
                other = hashes[uint32(entries[uint64(at), 0])]
                sizes[0 if is_weighted else level_of(pair_hash(hashes[first + v], other))] += 1
            while sizes[depths[v] :].sum() > longest:
                depths[v], has_risen = depths[v] + 1, True
    return has_risen


@inlined
def _trim(depths: Array, rows: Rows) -> bool:
    """Lower each depth past the rows of zeros at its end. Tell whether any fell."""
    (offsets, tables, _, degrees, _), has_fallen = rows, False
    for v in range(len(depths)):
        for row in range(offsets[v + 1] - 1, offsets[v] - 1, -1):
            if degrees[row] or tables[row].any():
                break
            depths[v], has_fallen = depths[v] - 1, True
    return has_fallen


@kernel
def _fold(rows: Rows, lists: RaggedArrays, first: int, hashes: Array, style: Style) -> RaggedArrays:
    """Add each entry to its vertex's row for its level. Return the entries that have no row."""
    starts, (offsets, entries), (is_narrow, is_weighted) = rows[0], lists, style
    rest_offsets, rest = np.zeros(len(offsets), int64), np.empty(entries.shape, int32)
    others, hashed, spreads = (
        np.empty(_CHUNK, uint64),
        np.empty(_CHUNK, uint64),
        np.empty(_CHUNK, uint64),
    )
    counts, levels, signs = np.empty((3, _CHUNK), int32)
    terms, places = np.empty(_CHUNK * LANES, uint32), np.empty((PARTS + ROWS, _CHUNK), uint32)
    changes, left, sketched = np.empty((ROWS, _CHUNK), int32), 0, 0
    size, width = rows[1].shape[1], rows[2].shape[1] // ROWS
    for v in range(len(offsets) - 1):
        depth = starts[v + 1] - starts[v]
        for start in range(offsets[v], offsets[v + 1], _CHUNK):
            chunk, own = entries[start : min(start + _CHUNK, offsets[v + 1])], hashes[first + v]
            for i in range(len(chunk)):
                others[i] = hashes[uint32(chunk[i, 0])]
            for i in range(len(chunk)):
                levels[i] = 0 if is_weighted else level_of(pair_hash(own, others[i]))
            taken = 0
            # This loop has no branch, since one would be mispredicted half the time.
            for i in range(len(chunk)):
                to, level = uint64(taken), levels[i]
                rest[uint64(left), 0], rest[uint64(left), 1] = chunk[i, 0], chunk[i, 1]
                others[to], counts[to], levels[to] = others[i], chunk[i, 1], level
                taken += level < depth
                left += level >= depth
            if not taken:
                continue
            # Each of these loops is simple enough to be vectorised.
            if is_narrow:
                for i in range(taken):
                    hashed[i] = write_narrow_term(terms, i, own, others[i], counts[i])
            else:
                for i in range(taken):
                    hashed[i] = write_unit_term(terms, i, own, others[i], counts[i])
            for i in range(taken):
                spreads[i], signs[i] = spread_of(hashed[i]), signs_of(hashed[i], own, others[i])
            for part in range(PARTS):
                for i in range(taken):
                    places[part, i] = levels[i] * size + cell_of(spreads[i], part, size // PARTS)
            for row in range(ROWS):
                for i in range(taken):
                    within = int64(counter_of(own, others[i], row, width))
                    places[PARTS + row, i] = levels[i] * ROWS * width + within
                for i in range(taken):
                    changes[row, i] = counts[i] * sign_in(signs[i], row)
            _scatter(rows, starts[v], counts[:taken], terms, places, changes, is_narrow)
            check, degrees = rows[4][sketched], rows[3][starts[v] :]
            for i in range(taken):
                spreads[i], signs[i] = check_place(hashed[i], own, others[i], len(check))
            _add_sums(degrees, check, counts[:taken], levels, hashed, spreads, signs, is_weighted)
        rest_offsets[v + 1], sketched = left, sketched + (depth > 0)
    return rest_offsets, rest[:left]


@inlined
def _scatter(
    rows: Rows, top: int, counts: Array, terms: Array, places: Array, changes: Array, narrow: bool
) -> None:
    """Add edges to the tables and counters of the vertex whose first row is `top`."""
    tables, counters = rows[1][top:], rows[2][top:].reshape(-1)
    places, changes = places.reshape(-1), changes.reshape(-1)
    for i in range(len(counts)):
        if abs(counts[i]) != 1:
            multiply_term(terms, i, counts[i], narrow)
        term = read_cell(terms, i)
        for part in range(PARTS):
            add_term(tables, places[part * _CHUNK + i], term, narrow)
        for row in range(ROWS):
            counters[places[(PARTS + row) * _CHUNK + i]] += changes[row * _CHUNK + i]


@inlined
def _add_sums(
    degrees: Array,
    check: Array,
    counts: Array,
    levels: Array,
    hashed: Array,
    places: Array,
    signs: Array,
    is_weighted: bool,
) -> None:
    """Add edges to one vertex's degrees, and to its check counters at `places`."""
    for i in range(len(counts)):
        share: Word = int64(counts[i])
        probe = share
        if is_weighted:
            rise = rise_of(hashed[i])
            share, probe = share << HIGHEST_RISE - rise, probe * CHECK_GAINS[rise]
        degrees[uint32(levels[i])] += share
        if len(check):
            check[places[i]] += signs[i] * probe
