"""Kernels of Boruvka's algorithm. An edge is an int64 row (u, v, count)."""

import numpy as np
from numpy import int64, uint32, uint64

from ...core.cells import LANES, add_cell, read_cell
from ...core.jit import Array, Word, borrowing, inlined, kernel, prefetch
from ..incidence.list_kernels import MAX_ENTRY
from ..incidence.samplers import LEVELS, Scratch, fold, fold_scratch, level
from ..incidence.vertex_index import VertexIndex, only_edge
from ..ragged import RaggedArrays
from ..union_find import find

_LOOK_AHEAD = 24


@borrowing
def _total(entries: Array, start: int, stop: int, neighbour: Word) -> int:
    count = 0
    for at in range(start, stop):
        count += entries[at, 1] if entries[at, 0] == neighbour else 0
    return count


@kernel
def join_lists(
    lists: RaggedArrays, first: int, parents: Array, forest: Array, size: int
) -> tuple[int, int]:
    """Unite the ends of the edges with positive counts in one block's neighbour lists.

    Args:
        lists: int64 (block size + 1,) offsets and int32 (entries, 2) pairs of (neighbour, count).
        first: The number of the block's first vertex.
        parents: int32 (vertices,), the union-find array, which is updated in place.
        forest: int64 (vertices, 3). Each edge that joins two sets is appended to it.
        size: The number of rows of `forest` that are in use.

    Returns:
        The forest's new size, and the number of entries with negative counts.
    """
    offsets, entries = lists
    words, negative = entries.reshape(-1), 0
    for at in range(len(entries)):
        negative += words[2 * at + 1] < 0
    for v in range(min(len(offsets) - 1, len(parents) - first) if size < len(parents) - 1 else 0):
        root = find(parents, first + v)
        for at in range(offsets[v], offsets[v + 1]):
            neighbour, count = words[uint64(2 * at)], words[uint64(2 * at + 1)]
            prefetch(parents, words[uint64(2 * min(at + _LOOK_AHEAD, len(entries) - 1))])
            if parents[uint32(neighbour)] != root and count > 0:
                other = find(parents, neighbour)
                if other == root:
                    parents[uint32(neighbour)] = root
                    continue
                parents[max(root, other)] = min(root, other)
                root = min(root, other)
                forest[size, 0], forest[size, 1], forest[size, 2] = first + v, neighbour, count
                if count == MAX_ENTRY:
                    forest[size, 2] = _total(entries, offsets[v], offsets[v + 1], neighbour)
                size += 1
    return size, negative


@inlined
def add_vertex(
    total: Array,
    v: Word,
    parts: tuple[RaggedArrays, RaggedArrays, RaggedArrays],
    hashes: Array,
    multiplier: Array,
    scratch: Scratch,
) -> None:
    """Add a vertex's cells and edges in one sampler to `total`, uint32 (LEVELS, 1, LANES).

    `parts` is the sampler, the lists and the corrections that `sample_cuts` takes.
    """
    (offsets, cells), lists, corrections = parts
    for row in range(offsets[v + 1] - offsets[v]):
        add_cell(total, row, read_cell(cells, offsets[v] + row))
    for starts, entries in (lists, corrections):
        if starts[v] < starts[v + 1]:
            fold(total, hashes[v], entries[starts[v] : starts[v + 1]], hashes, multiplier, scratch)


@kernel
def sample_cuts(
    members: Array,
    roots: Array,
    sampler: RaggedArrays,
    lists: RaggedArrays,
    corrections: RaggedArrays,
    hashes: Array,
    vertex_index: VertexIndex,
    multiplier: Array,
) -> tuple[Array, Array]:
    """Sum one sampler over each component, and recover edges that leave the component.

    Args:
        members: Integer (members,), the vertices to sum, grouped by root.
        roots: int32 (vertices,), each vertex's component.
        sampler: Each vertex's cells in this sampler, with uint32 (rows, 1, LANES) values.
        lists: Edges to add to each vertex's cells, with int32 (entries, 2) values.
        corrections: More such edges, which cancel the negative edges found so far.
        hashes: uint64 (vertices,), the hash of each vertex's label.
        vertex_index: The vertices that may be ends of a recovered edge.
        multiplier: uint32 (1,), this sampler's hash multiplier.

    Returns:
        The int64 (found, 3) edges, and a bool (members,) mask of the members of the components
        whose sum is not zero.
    """
    edges = np.empty((len(members) + LEVELS, 3), int64)
    is_open = np.empty(len(members), np.bool_)
    total, scratch = np.empty((LEVELS, 1, LANES), uint32), fold_scratch(1)
    found = stop = 0
    while stop < len(members):
        start, root = stop, roots[members[stop]]
        total.fill(0)
        while stop < len(members) and roots[members[stop]] == root:
            add_vertex(
                total, members[stop], (sampler, lists, corrections), hashes, multiplier, scratch
            )
            stop += 1
        if found + LEVELS > len(edges):
            edges = np.concatenate((edges, edges))
        bits = 0
        for row in range(LEVELS):
            cell = read_cell(total, row)
            bits |= cell[0] | cell[1] | cell[2] | cell[3]
            if cell[0]:
                low, high, count, hashed = only_edge(cell, vertex_index)
                belongs = level(uint32(hashed), uint32(hashed >> uint64(32)), multiplier[0]) == row
                if count and belongs and (roots[low] == root) != (roots[high] == root):
                    edges[found, 0], edges[found, 1] = low, high
                    edges[found, 2] = count if roots[low] == root else -count
                    found += 1
        is_open[start:stop] = bits != 0
    return edges[:found], is_open
