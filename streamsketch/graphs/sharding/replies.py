"""What a shard tells the driver of a query."""

from typing import NamedTuple

import numpy as np

from ...core.cells import LANES
from ...core.jit import Array
from ...core.labels.column import Labels
from ...core.labels.table import LabelTable
from .. import union_find
from ..ragged import Ragged
from . import packed
from . import query_kernels as kernels
from .packed import Packed, narrowed
from .shard import Block, ConnectivityShard

# Two random edges at each vertex connect almost any dense graph, which skips the most expensive
# rounds of Boruvka's algorithm.
_FIRST_EDGES = 2


class Survey(NamedTuple):
    """A shard's first reply to a query. It numbers its own vertices first, and then the others.

    Attributes:
        labels: The shard's own vertices.
        others: The keys of the other vertices that its neighbour lists name.
        is_sketched: bool (own vertices,), which of its own have samplers.
        roots: int32 (vertices,), each one's component under the listed edges with positive counts.
        negative: int64 (edges, 2), the listed edges with negative counts.
        cells: uint32 (cells, 5), candidate edges from `query_kernels.lone_cells`.
    """

    labels: Packed
    others: Array
    is_sketched: Array
    roots: Array
    negative: Array
    cells: Array


def key_table(keys: Array) -> LabelTable:
    """Return a table that numbers distinct label keys in order, whatever their labels are."""
    table = LabelTable()
    table.add(packed.unpack(keys))
    return table


def named_vertices(shard: ConnectivityShard, labels: Labels) -> LabelTable:
    """Number the keys of a shard's own `labels`, and then of the others that its lists name."""
    table = key_table(labels.keys)
    for block in shard.blocks:
        table.add(packed.unpack(block.neighbours))
    return table


def neighbours_in(table: LabelTable, block: Block) -> Array:
    """Return the row in a `key_table` of each listed neighbour, or a negative number."""
    return table.look_up(packed.unpack(block.neighbours))


def survey(shard: ConnectivityShard) -> Survey:
    """Return what the listed edges connect, and a few candidate edges per sketched vertex."""
    table = named_vertices(shard, labels := shard.labels)
    roots, hashes = np.arange(len(table), dtype=np.int32), shard.hashes_of(labels.keys)
    is_sketched = np.empty(len(shard), bool)
    negative, cells = [np.empty((0, 2), np.int64)], [np.empty((0, 1 + LANES), np.uint32)]
    for first, block in shard.numbered_blocks():
        edges = np.column_stack([first + block.owners, neighbours_in(table, block)])
        union_find.join(roots, edges.compress(block.counts > 0, axis=0))
        negative.append(edges.compress(block.counts < 0, axis=0))
        is_sketched[first : first + len(block.depths)] = block.depths > 0
        if len(block.cells):
            cells.append(kernels.lone_cells(block.rows.arrays, first, hashes, _FIRST_EDGES))
    union_find.flatten(roots)
    others = narrowed(table.keys[len(shard) :])
    found = np.concatenate(negative), np.concatenate(cells)
    return Survey(packed.pack(labels), others, is_sketched, roots, *found)


def sums(
    shard: ConnectivityShard, sampler: int, keys: Array, groups: Array
) -> tuple[Array, Ragged]:
    """Sum one sampler over each group of sketched vertices, which other shards may own.

    Edges in this shard's neighbour lists are already known, and so are cancelled from the sums.

    Args:
        shard: The shard that answers.
        sampler: The number of the sampler.
        keys: The distinct label keys of the vertices.
        groups: Each one's group.

    Returns:
        The distinct groups in ascending order, and the cells of each one's sum.
    """
    wanted, own = key_table(keys), shard.labels.keys
    places = wanted.look_up(Labels.of(own))
    rows, known = [Ragged.empty(0, (1, LANES), np.uint32)], [np.empty((0, 3), np.int32)]
    for first, block in shard.numbered_blocks():
        column = Ragged.of(block.depths, block.cells[:, sampler : sampler + 1])
        is_wanted = places[first : first + len(block.depths)] >= 0
        cells = column.values[is_wanted.repeat(block.depths)]
        rows.append(Ragged.of(block.depths[is_wanted], cells))
        # In `hashes` below, the shard's own vertices come after the wanted ones.
        ends = neighbours_in(wanted, block)
        edges = [ends, len(keys) + first + block.owners, -block.counts.astype(np.int32)]
        known.append(np.column_stack([column[ends >= 0] for column in edges]).astype(np.int32))
    origins, cancelled = np.full(len(keys), -1), np.concatenate(known)
    origins[places[places >= 0]] = np.arange(np.count_nonzero(places >= 0))
    totals = kernels.sum_groups(
        np.argsort(groups),
        groups.astype(np.int64),
        Ragged.concatenate(rows).take(origins).arrays,
        Ragged.grouped(len(keys), cancelled[:, 0], np.ascontiguousarray(cancelled[:, 1:])).arrays,
        shard.hashes_of(np.concatenate([wanted.keys, own])),
        shard.multipliers[sampler : sampler + 1].copy(),
    )
    return np.unique(groups), Ragged(*totals)
