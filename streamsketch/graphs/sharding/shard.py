"""The part of a `Connectivity` sketch that belongs to some of the vertices."""

import sys
from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from ...core import hashing, parameters
from ...core.cells import LANES
from ...core.jit import Array, frozen
from ...core.labels.column import Labels
from ...core.labels.table import LabelTable
from ...core.threads import in_parallel
from ..incidence.sampled import ALWAYS_EXACT, SampledIncidence
from ..ragged import Ragged
from . import packed
from . import update_kernels as kernels
from .packed import narrowed, pooled
from .parcels import Parcel, Router
from .update_kernels import KeyedLists

MOST_SHARDS = 1 << 16
#: The vertices in a block. Only one block to a thread is ever unpacked.
BLOCK = 1 << 12

# So few half-edges at a time stay in cache, and malloc need not map fresh pages for them.
_SLICE = 12_000
_ARRAY_OVERHEAD = sys.getsizeof(np.empty(0))


class Block(NamedTuple):
    """The state of consecutive vertices, each of which has a list or sampler rows, never both.

    All but the cells are integers of the narrowest type that holds them.

    Attributes:
        sizes: (vertices,), the length of each one's neighbour list.
        neighbours: (entries,), the lists' label keys, end to end.
        counts: (entries,). A count that overflows int32 is split across several entries.
        depths: (vertices,), the number of each one's rows, up to the last that is not zero.
        cells: uint32 (rows, samplers, LANES), as `incidence/samplers.py` lays them out.
    """

    sizes: Array
    neighbours: Array
    counts: Array
    depths: Array
    cells: Array

    @classmethod
    def of(cls, sizes: Array, neighbours: Array, counts: Array, rows: Ragged) -> "Block":
        """Copy lists and rows into a block."""
        lists = narrowed(sizes), narrowed(neighbours), narrowed(counts)
        return cls(*lists, narrowed(rows.lengths), rows.values.copy())

    @property
    def lists(self) -> KeyedLists:
        """A copy of the lists, as kernels take them."""
        offsets = Ragged.of(self.sizes, self.counts).offsets
        return offsets, self.neighbours.astype(np.int64), self.counts.astype(np.int32)

    @property
    def rows(self) -> Ragged:
        """Each vertex's rows."""
        return Ragged.of(self.depths, frozen(self.cells))

    @property
    def owners(self) -> Array:
        """The vertex of each entry, counted from the block's first."""
        return np.arange(len(self.sizes)).repeat(self.sizes)


class ConnectivityShard:
    """The labels and the edges of the vertices that hash to `shard`, out of `shards`.

    It holds nothing of any other vertex but the 64-bit key in a neighbour list. It never changes:
    `plus` returns another, so that a failed or repeated update does no harm.

    Attributes:
        blocks: The state of its vertices, `BLOCK` at a time, in the order of `labels`.
        checksum: A hash of the sum of the half-edges added since it was made or loaded.
        saved_events: The sketch's events when it was saved, if this shard was loaded.
    """

    def __init__(
        self, shard: int, shards: int, *, seed: int = 0, samplers: int = 6, exact_degree: int = 256
    ) -> None:
        self.shards = parameters.integer("shards", shards, 1, MOST_SHARDS)
        self.shard = parameters.integer("shard", shard, 0, self.shards - 1)
        self.seed = parameters.integer("seed", seed, 0, 2**64 - 1)
        self.samplers = parameters.integer("samplers", samplers, 1, 256)
        self.exact_degree = parameters.integer("exact_degree", exact_degree, 0, ALWAYS_EXACT)
        model = SampledIncidence(self.seed, self.samplers, self.exact_degree)
        self.salt, self.multipliers = model.settings[1], model.multipliers
        self._labels = packed.concatenate([])
        self.blocks: tuple[Block, ...] = ()
        self.checksum = self.saved_events = 0

    def __len__(self) -> int:
        return len(self._labels)

    def __sizeof__(self) -> int:
        return self.nbytes

    @property
    def nbytes(self) -> int:
        """All the memory that the shard holds, in bytes."""
        arrays = [self._labels, self.multipliers, *(a for block in self.blocks for a in block)]
        objects = sum(map(sys.getsizeof, (vars(self), self.blocks, *self.blocks)))
        return objects + sum(int(array.nbytes) + _ARRAY_OVERHEAD for array in arrays)

    @property
    def labels(self) -> Labels:
        """The shard's own vertices."""
        return packed.unpack(self._labels)

    @property
    def sizing(self) -> dict[str, Any]:
        """The parameters that all the shards of a sketch have in common."""
        return {n: getattr(self, n) for n in ("shards", "seed", "samplers", "exact_degree")}

    def router(self) -> Router:
        """Return an empty router, which makes parcels for this shard and its fellows."""
        return Router(self.shards, self.salt)

    def hashes_of(self, keys: Array) -> Array:
        """Return the uint64 hashes of some label keys."""
        return hashing.salted(frozen(keys), self.salt)

    def numbered_blocks(self) -> Iterator[tuple[int, Block]]:
        """Yield each block with the number of its first vertex."""
        return zip(range(0, len(self), BLOCK), self.blocks, strict=True)

    def holding(self, labels: Labels, blocks: Sequence[Block]) -> Self:
        """Return a shard like this one, with other content."""
        twin = copy(self)
        twin._labels, twin.blocks = packed.pack(labels), tuple(blocks)
        return twin

    def plus(self, parcels: Sequence[Parcel], threads: int = 1) -> Self:
        """Return the shard with some parcels added. This rewrites every block that they touch.

        Raises:
            LabelCollisionError: Two of the shard's labels have the same key.
        """
        table = LabelTable()
        table.add(self.labels)
        offsets, neighbours, deltas = arrivals = _by_vertex(parcels, table)
        hashes, firsts = self.hashes_of(table.keys), range(0, len(table), BLOCK)
        blocks = dict(self.numbered_blocks())

        def update(share: range) -> None:
            for first in share:
                own = offsets[first : first + BLOCK + 1]
                if own[0] < own[-1]:
                    block = self._padded(blocks.get(first), len(own) - 1)
                    new = own - own[0], neighbours[own[0] : own[-1]], deltas[own[0] : own[-1]]
                    blocks[first] = self._merged(block, new, hashes[first : first + BLOCK])

        in_parallel(update, [firsts[start::threads] for start in range(threads)])
        twin = self.holding(table.labels, [blocks[first] for first in firsts])
        twin.checksum = (self.checksum + kernels.checksum(arrivals, hashes)) % 2**64
        return twin

    def _padded(self, block: Block | None, size: int) -> Block:
        """Give a block, if there is one, new vertices without edges up to `size`."""
        if block is None:
            none = np.empty(0, np.int8)
            block = Block(none, none, none, none, np.empty((0, self.samplers, LANES), np.uint32))
        more = np.zeros(size - len(block.sizes), np.int8)
        sizes, depths = np.concatenate([block.sizes, more]), np.concatenate([block.depths, more])
        return block._replace(sizes=sizes, depths=depths)

    def _merged(self, block: Block, new: KeyedLists, hashes: Array) -> Block:
        """Add lists of half-edges to a block, and fold the lists that grow too long into rows."""
        rows = block.rows

        def fold(lists: KeyedLists) -> Ragged:
            cells = rows.offsets, frozen(rows.values)
            return Ragged(*kernels.folded(cells, lists, hashes, self.salt, self.multipliers.copy()))

        new, sketched = _split(new, block.depths > 0)
        if len(sketched[1]):
            rows = fold(sketched)
        lists = kernels.netted(block.lists, new)
        lists, overgrown = _split(lists, np.diff(lists[0]) > self.exact_degree)
        if len(overgrown[1]):
            rows = fold(overgrown)
        return Block.of(np.diff(lists[0]), *lists[1:], rows)


def _by_vertex(parcels: Sequence[Parcel], table: LabelTable) -> KeyedLists:
    """Add the parcels' vertices to a table, and return the half-edges of each of its rows."""
    slices = [part for parcel in parcels for part in parcel.slices(_SLICE)]
    cuts = np.cumsum([0, *map(len, slices)])
    vertices = pooled(cuts[-1], np.int32)
    shares = np.split(vertices, cuts[1:])[:-1]
    for part, share in zip(slices, shares, strict=True):
        (share[:],) = table.add(packed.unpack(part.vertices))
    ends = kernels.list_ends(vertices, len(table))
    lists = ends, pooled(len(vertices), np.int64), pooled(len(vertices), np.int32)
    for part, share in zip(slices, shares, strict=True):
        kernels.deal(share, part.neighbours.astype(np.int64), part.deltas.astype(np.int32), lists)
    return lists


def _split(lists: KeyedLists, is_second: Array) -> tuple[KeyedLists, KeyedLists]:
    """Divide lists between two sets, in each of which the other's vertices have empty lists."""
    (offsets, neighbours, counts), sizes = lists, np.diff(lists[0])

    def chosen(is_chosen: Array) -> KeyedLists:
        starts = Ragged.of(sizes * is_chosen, counts).offsets
        is_plain = starts[-1] in (0, offsets[-1])
        rows = slice(starts[-1]) if is_plain else is_chosen.repeat(sizes)
        return starts, neighbours[rows], counts[rows]

    return chosen(~is_second), chosen(is_second)
