"""Kernels of a connectivity query across shards."""

import numpy as np
from numpy import int64, uint32

from ...core.cells import LANES, PRIME, add_cell, inverse, read_cell, signed_count
from ...core.jit import Array, kernel
from ..incidence.kernels import trimmed
from ..incidence.samplers import ID_SHIFT, LEVELS, fold, fold_scratch
from ..incidence.vertex_index import VertexIndex, only_edge
from ..ragged import RaggedArrays


@kernel
def lone_cells(rows: RaggedArrays, first: int, hashes: Array, most: int) -> Array:
    """Find up to `most` cells of each vertex in a block that appear to hold exactly one edge.

    Such a cell decodes to an edge at its own vertex. The other end can be verified only by the
    driver, which knows every vertex.

    Args:
        rows: int64 (block size + 1,) offsets and uint32 (rows, samplers, LANES) cells.
        first: The number of the block's first vertex.
        hashes: uint64 (all vertices,).
        most: The most cells to return for one vertex.

    Returns:
        uint32 (found, 1 + LANES) rows, each a vertex followed by the cell.
    """
    offsets, cells = rows
    found, total = np.empty((most * (len(offsets) - 1), 1 + LANES), uint32), 0
    for v in range(len(offsets) - 1):
        goal, samplers = total + most, cells.shape[1]
        for index in range(offsets[v + 1] * samplers - 1, offsets[v] * samplers - 1, -1):
            cell = read_cell(cells, index)
            if not cell[0]:
                continue
            divide, own = inverse(signed_count(cell[0])), int64(hashes[first + v] >> ID_SHIFT)
            is_new = total == goal - most or found[total - 1, LANES] != cell[3]
            if is_new and own in (cell[1] * divide % PRIME, cell[2] * divide % PRIME):
                found[total, 0] = first + v
                for lane in range(LANES):
                    found[total, 1 + lane] = cell[lane]
                if (total := total + 1) == goal:
                    break
    return found[:total]


@kernel
def verified(owners: Array, cells: Array, vertex_index: VertexIndex) -> Array:
    """Decode the cells that hold exactly one edge at their owner, as int64 (found, 3) edges.

    `owners` is int32 (cells,), and `cells` is uint32 (cells, LANES).
    """
    edges, found = np.empty((len(owners), 3), int64), 0
    for i in range(len(owners)):
        low, high, count, _ = only_edge(read_cell(cells, i), vertex_index)
        if count and owners[i] in (low, high):
            edges[found, 0], edges[found, 1] = low, high
            edges[found, 2], found = count if owners[i] == low else -count, found + 1
    return edges[:found]


@kernel
def sum_groups(
    members: Array,
    groups: Array,
    sampler: RaggedArrays,
    lists: RaggedArrays,
    hashes: Array,
    multiplier: Array,
) -> RaggedArrays:
    """Sum one sampler over each group of vertices.

    Args:
        members: int64 (members,), the vertices to sum, sorted by group.
        groups: int64 (vertices,), each vertex's group.
        sampler: Each vertex's cells, with uint32 (rows, 1, LANES) values.
        lists: Further edges to add at each vertex, with int32 (entries, 2) values.
        hashes: uint64 (vertices,).
        multiplier: uint32 (1,), this sampler's hash multiplier.

    Returns:
        int64 (groups + 1,) offsets and uint32 (rows, 1, LANES) cells, in order of group.
    """
    (starts, cells), (offsets, entries) = sampler, lists
    depths, used = np.zeros(len(members) + 1, int64), 0
    sums, scratch = np.zeros((2 * LEVELS, 1, LANES), uint32), fold_scratch(1)
    for i, v in enumerate(members):
        total = sums[depths[used] : depths[used] + LEVELS]
        for row in range(starts[v + 1] - starts[v]):
            add_cell(total, row, read_cell(cells, starts[v] + row))
        if offsets[v] < offsets[v + 1]:
            fold(
                total, hashes[v], entries[offsets[v] : offsets[v + 1]], hashes, multiplier, scratch
            )
        if i + 1 == len(members) or groups[members[i + 1]] != groups[v]:
            depths[used + 1], used = depths[used] + trimmed(total, LEVELS), used + 1
            if depths[used] + LEVELS > len(sums):
                sums = np.concatenate((sums, np.zeros_like(sums)))
    return depths[: used + 1].copy(), sums[: depths[used]].copy()
