"""Kernels that route half-edges to their shards, and merge them into a shard's state.

A half-edge is an event as one end sees it: (vertex, neighbour, delta). A shard names a neighbour by
its label's int64 key. So lists are passed as `KeyedLists`: int64 (vertices + 1,) offsets, int64
(entries,) neighbours and int32 (entries,) counts.
"""

from typing import TypeAlias

import numpy as np
from numpy import int32, int64, uint32, uint64

from ...core.cells import LANES, add_cell, read_cell
from ...core.hashing import GOLDEN, mix, salted_key
from ...core.jit import Array, Word, inlined, kernel
from ..incidence.kernels import trimmed
from ..incidence.samplers import LEVELS, fold, fold_scratch
from ..ragged import RaggedArrays

KeyedLists: TypeAlias = tuple[Array, Array, Array]

_MAX_ENTRY = 2**31 - 1
_CHUNK = 1024


@kernel
def sort_by_shard(keys: Array, salt: Word, shards: int, order: Array) -> Array:
    """Group int64 (n,) label keys by the shard that owns each. Saved shards depend on the rule.

    Returns:
        int64 (shards + 1,) cuts. The indices of shard s's keys are written, ascending, to
        `order[cuts[s]:cuts[s + 1]]`, which is int64 (n,) in all.
    """
    owners, cuts = np.empty(len(keys), np.uint16), np.zeros(shards + 2, int64)
    for i in range(len(keys)):
        owners[i] = uint64(uint32(salted_key(keys[i], salt))) * uint64(shards) >> uint64(32)
    for owner in owners:
        cuts[owner + 2] += 1
    for shard in range(shards):
        cuts[shard + 2] += cuts[shard + 1]
    for i in range(len(keys)):
        order[uint64(cuts[owners[i] + 1])] = i
        cuts[owners[i] + 1] += 1
    return cuts[:-1]


@kernel
def list_ends(vertices: Array, size: int) -> Array:
    """Return int64 (size + 1,) offsets for `deal`, given each half-edge's int32 vertex."""
    ends = np.zeros(size + 1, int64)
    for vertex in vertices:
        ends[uint32(vertex)] += 1
    for v in range(size):
        ends[v + 1] += ends[v]
    return ends


@kernel
def deal(vertices: Array, neighbours: Array, deltas: Array, lists: KeyedLists) -> None:
    """Put half-edges in their vertices' lists, each just before an offset that is then lowered.

    The arrays are int32, int64 and int32 (half-edges,). Offsets that start at the lists' ends are
    at their starts once all the half-edges have been dealt.
    """
    offsets, keys, counts = lists
    for i in range(len(vertices)):
        vertex = uint32(vertices[i])
        offsets[vertex] -= 1
        at = uint64(offsets[vertex])
        keys[at], counts[at] = neighbours[i], deltas[i]


@kernel
def checksum(lists: KeyedLists, hashes: Array) -> int:
    """Return a 64-bit linear hash of the lists of the vertices with these uint64 `hashes`."""
    (offsets, keys, counts), total = lists, uint64(0)
    for v in range(len(hashes)):
        for at in range(offsets[v], offsets[v + 1]):
            total += mix(uint64(keys[uint64(at)]) ^ hashes[v]) * uint64(int64(counts[uint64(at)]))
    return int(int64(total))


@inlined
def _tally(lists: KeyedLists, v: int, table: KeyedLists, bits: int, used: int) -> int:
    """Add vertex v's list to a hash table, and return how many neighbours the table then has.

    `table` is int32 slots, of which the first 2^bits are in use, and the int64 keys and totals that
    they index.
    """
    (offsets, neighbours, counts), (slots, keys, totals) = lists, table
    for at in range(offsets[v], offsets[v + 1]):
        key = neighbours[uint64(at)]
        slot = uint64(key) * GOLDEN >> uint64(64 - bits)
        while slots[slot] >= 0 and keys[uint32(slots[slot])] != key:
            slot = (slot + uint64(1)) & uint64((1 << bits) - 1)
        if slots[slot] < 0:
            slots[slot], keys[uint64(used)], totals[uint64(used)] = used, key, 0
            used += 1
        totals[uint32(slots[slot])] += counts[uint64(at)]
    return used


@inlined
def _bits_for(entries: int) -> int:
    """Size a hash table so that it is at most a quarter full."""
    bits = 2
    while 1 << bits < 4 * entries:
        bits += 1
    return bits


@kernel
def netted(old: KeyedLists, new: KeyedLists) -> KeyedLists:
    """Return the sum of two sets of lists for the same vertices, without the entries that cancel.

    A total that overflows int32 is split across several entries.
    """
    size, longest = len(old[0]) - 1, 0
    for v in range(size):
        longest = max(longest, old[0][v + 1] - old[0][v] + new[0][v + 1] - new[0][v])
    slots = np.empty(1 << _bits_for(longest), int32)
    keys, totals = np.empty(longest, int64), np.empty(longest, int64)
    most = old[0][size] - old[0][0] + new[0][size] - new[0][0]
    offsets, neighbours, counts = (
        np.zeros(size + 1, int64),
        np.empty(most, int64),
        np.empty(most, int32),
    )
    to = 0
    for v in range(size):
        bits = _bits_for(old[0][v + 1] - old[0][v] + new[0][v + 1] - new[0][v])
        for slot in range(1 << bits):
            slots[slot] = -1
        used = _tally(old, v, (slots, keys, totals), bits, 0)
        for i in range(_tally(new, v, (slots, keys, totals), bits, used)):
            total = totals[i]
            while total:
                count = max(-_MAX_ENTRY, min(total, _MAX_ENTRY))
                neighbours[uint64(to)], counts[uint64(to)] = keys[i], count
                total, to = total - count, to + 1
        offsets[v + 1] = to
    return offsets, neighbours[:to], counts[:to]


@kernel
def folded(
    rows: RaggedArrays, lists: KeyedLists, hashes: Array, salt: Word, multipliers: Array
) -> RaggedArrays:
    """Return some vertices' samplers, with their lists of edges added.

    Args:
        rows: int64 (vertices + 1,) offsets and uint32 (rows, samplers, LANES) cells.
        lists: The edges to add at each vertex.
        hashes: uint64 (vertices,), the hash of each vertex's label.
        salt: The salt of those hashes.
        multipliers: uint32 (samplers,), each sampler's odd hash multiplier.
    """
    (starts, cells), (offsets, neighbours, counts) = rows, lists
    size, samplers, room = len(hashes), len(multipliers), LEVELS
    for v in range(size):
        room += LEVELS if offsets[v] < offsets[v + 1] else starts[v + 1] - starts[v]
    depths, sums = np.zeros(size + 1, int64), np.empty((room, samplers, LANES), uint32)
    others, entries = np.empty(_CHUNK, uint64), np.empty((_CHUNK, 2), int32)
    scratch, zeroed = fold_scratch(samplers), 0
    for v in range(size):
        # The rows trimmed from the previous vertex are already zero, so clear only the rest.
        end, depth = depths[v] + LEVELS, starts[v + 1] - starts[v]
        sums[zeroed:end].fill(0)
        own, zeroed = sums[depths[v] : end], end
        for cell in range(depth * samplers):
            add_cell(own, cell, read_cell(cells, starts[v] * samplers + cell))
        for start in range(offsets[v], offsets[v + 1], _CHUNK):
            count = min(_CHUNK, offsets[v + 1] - start)
            for i in range(count):
                others[i] = salted_key(neighbours[uint64(start + i)], salt)
                entries[i, 0], entries[i, 1] = i, counts[uint64(start + i)]
            depth = max(depth, fold(own, hashes[v], entries[:count], others, multipliers, scratch))
        depths[v + 1] = depths[v] + trimmed(own, depth)
    return depths, sums[: depths[size]]
