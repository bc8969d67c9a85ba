"""Per-vertex state: an exact neighbour list while the degree is low, and a sketch once it is high.

Updates are buffered in a `Log`. When it fills, they are sorted by vertex and merged into each
vertex's state while that state is in cache. Vertices are kept in blocks of consecutive numbers, so
threads share no state, and only one block per thread is ever being rewritten.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ...core import cells, hashing
from ...core.jit import Array, Word
from ...core.storage import heap
from ...core.threads import in_parallel, shares
from ..ragged import Ragged, RaggedArrays
from .log import Log, Updates
from .log_kernels import BLOCK_BITS, MOST_BLOCKS

_MIN_BLOCK_SHIFT = 7
_LOG_BYTES_PER_VERTEX = 8  # emptying the log visits even the vertices that have no edges
_LEAST_LOG_GROWTH = 1.12
# A thread's heap stays as large as the most blocks that it ever took, so that is held to this
# many times an even share.
_LARGEST_SHARE = 1.15
_RAGGED_OVERHEAD = 360  # bytes of Python objects around two arrays


class Block(NamedTuple):
    """The state of a sequence of vertices, as ragged arrays with one list per vertex.

    Attributes:
        lists: int32 (entries, 2) pairs of (neighbour, count). A count that overflows int32 is split
            across several entries.
        rows: uint32 (rows, cells per row, LANES) sketch cells, up to each vertex's last nonzero
            row. A vertex that has rows is called sketched.
        sums: Further integer counters, with one entry for each of the rows.
    """

    lists: Ragged
    rows: Ragged
    sums: tuple[Ragged, ...] = ()

    @classmethod
    def of(cls, parts: Iterable[Ragged]) -> "Block":
        """Build a block from ragged arrays in the order of `parts`."""
        lists, rows, *sums = parts
        return cls(lists, rows, tuple(sums))

    @classmethod
    def concatenate(cls, blocks: Iterable["Block"]) -> "Block":
        """Put the vertices of all blocks one after another."""
        return cls.of(map(Ragged.concatenate, zip(*(block.parts for block in blocks), strict=True)))

    @property
    def parts(self) -> tuple[Ragged, ...]:
        """All the ragged arrays: the lists, the rows, and then the sums."""
        return self.lists, self.rows, *self.sums

    def take(self, vertices: Array) -> "Block":
        """Copy some vertices' state, as `Ragged.take` does."""
        return Block.of(ragged.take(vertices) for ragged in self.parts)

    def between(self, start: int, stop: int) -> "Block":
        """Copy the state of a range of vertices, as `Ragged.between` does."""
        return Block.of(ragged.between(start, stop) for ragged in self.parts)


class _Pending(NamedTuple):
    """The updates that have yet to be merged into one block."""

    lists: Callable[[], RaggedArrays]
    #: Rows and sums to add. Its lists are ignored, since `lists` already has them.
    sketched: Block | None = None


class Incidence(ABC):
    """A linear sketch of the signed incidence matrix of a multigraph with vertices 0 to n - 1.

    A subclass defines the layout of a row of cells, and when a vertex gets rows.
    """

    #: Emptying the log rewrites the state, so the log must grow in proportion to the state for an
    #: update to take amortised constant time.
    _log_bytes_per_state_byte: ClassVar[float]
    _min_log_events: ClassVar[int]

    def __init__(self, seed: int, exact_degree: int) -> None:
        self._salt = hashing.salts(seed, 1)[0]
        #: A hash of each vertex's label. Cells depend on these, and not on the numbering.
        self.hashes = np.empty(0, np.uint64)
        self._exact_degree = exact_degree
        self._shift = _MIN_BLOCK_SHIFT
        self._blocks: list[Block] = []
        self._log = Log(self._shift)
        self._log_limit = self._min_log_events
        # Kept here, so that an interrupted flush loses nothing and the next one finishes it.
        self._pending: dict[int, _Pending] = {}

    @property
    def settings(self) -> tuple[int, Word]:
        """The most neighbours that a list may have, and the salt of the vertices' hashes."""
        return self._exact_degree, self._salt

    @property
    def size(self) -> int:
        """How many vertices, entries and cells a decode must visit."""
        sizes = (len(b.lists.values) + b.rows.values.size // cells.LANES for b in self._blocks)
        return len(self.hashes) + sum(sizes)

    @property
    def nbytes(self) -> int:
        """The size of the state and the log, in bytes."""
        return self._state_bytes() + self._log.nbytes

    def append(self, events: Updates, keys: Array, threads: int) -> None:
        """Log (src, dst, delta) columns. `keys` has the label key of every vertex so far."""
        self._apply_pending(threads)
        if (shift := _shift_for(len(keys))) > self._log.shift:
            if len(self._log):
                self._empty_log(keys, threads)
            self._log = Log(shift)
            self._set_log_limit(len(keys))
        src, dst, delta = events
        while len(src):
            room = max(self._log_limit - len(self._log), 1)
            self._log.write((src[:room], dst[:room], delta[:room]), self._log_limit, threads)
            src, dst, delta = src[room:], dst[room:], delta[room:]
            if len(self._log) >= self._log_limit:
                self._empty_log(keys, threads)
                self._log.reserve(self._log_limit)

    def flush(self, keys: Array, threads: int) -> None:
        """Merge the log into the blocks. Call this before any method that reads the state."""
        self._empty_log(keys, threads)
        if freed := self._log.nbytes:
            self._log = Log(self._shift)
            heap.give_back(freed)

    def retract(self, edges: Array, keys: Array, threads: int) -> None:
        """Subtract (u, v, count) edges, whose counts may be too large for a single update."""
        u, v, left = edges.T
        while left.any():
            part = np.clip(left, -(2**30), 2**30)
            self.append((u, v, -part), keys, threads)
            left = left - part
        self.flush(keys, threads)

    def blocks(self) -> Iterator[tuple[int, Block]]:
        """Yield (first vertex, block) pairs. The last block may extend past the last vertex."""
        return ((number << self._shift, block) for number, block in enumerate(self._blocks))

    def state(self) -> Block:
        """Copy out every vertex's state."""
        return Block.of(map(self._joined, range(len(self.empty_block(0).parts))))

    def lists(self) -> Ragged:
        """Copy out every vertex's list."""
        return self._joined(0)

    def is_sketched(self) -> Array:
        """Return a bool (vertices,) mask of the vertices that have sketch rows."""
        depths = [np.empty(0, np.int64), *(block.rows.lengths for block in self._blocks)]
        return np.concatenate(depths)[: len(self.hashes)] > 0

    def is_zero(self) -> bool:
        """Tell whether no vertex has an edge."""
        return not any(len(ragged.values) for block in self._blocks for ragged in block.parts)

    def copy(self) -> Self:
        """Return an independent copy. Blocks are replaced and never changed, so it shares them."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _blocks=list(self._blocks), _pending={})
        twin._log = Log(self._shift)
        return twin

    def add(self, other: Block, numbers: Array, sign: int, threads: int) -> None:
        """Add or subtract another graph's state, whose vertex v is `numbers[v]` here."""
        origins = np.full(len(self._blocks) << self._shift, -1)
        origins[numbers] = np.arange(len(numbers))
        pending = {}
        for number, (first, _) in enumerate(self.blocks()):
            members = origins[first : first + (1 << self._shift)]
            lists, rows, sums = other.take(members)
            if len(lists.values) or len(rows.values):
                neighbours, counts = lists.values.T
                entries = np.column_stack([numbers[neighbours], sign * counts]).astype(np.int32)
                if sign < 0:
                    rows = Ragged(rows.offsets, cells.negated(rows.values))
                    sums = tuple(Ragged(offsets, -values) for offsets, values in sums)
                renumbered = partial(Ragged, lists.offsets, entries)
                pending[number] = _Pending(renumbered, Block(lists, rows, sums))
        self._pending = pending
        self._apply_pending(threads)

    def fill(self, state: Block, keys: Array) -> None:
        """Load the state of a whole graph into this object, which must be empty."""
        self._cover(keys)
        size = 1 << self._shift
        self._blocks = [state.between(first, first + size) for first, _ in self.blocks()]

    def fold_lists(self) -> None:
        """After `fill`, fold into rows each list that is too long, or whose vertex has rows too."""
        totals, nothing = np.zeros(len(self.hashes), np.int64), self.empty_block(1 << self._shift)
        for number, (first, block) in enumerate(self.blocks()):
            if len(block.rows.values) or block.lists.lengths.max() > self._exact_degree:
                self._blocks[number] = self._merge_into_block(
                    block, nothing.lists, None, first, totals
                )

    def summarise(self, vertex: int, lists: Ragged) -> Block:
        """Return the state that the vertices from `vertex` on would have, given their lists."""
        empty, totals = self.empty_block(len(lists.lengths)), np.zeros(len(self.hashes), np.int64)
        return self._merge_into_block(empty, lists, None, vertex, totals)

    @abstractmethod
    def empty_block(self, size: int) -> Block:
        """Return the state of `size` vertices without edges."""

    @abstractmethod
    def is_sound(self, state: Block) -> bool:
        """Return whether loaded rows and sums satisfy the invariants that the kernels assume."""

    @abstractmethod
    def _merge_into_block(
        self, block: Block, lists: Ragged, sketched: Block | None, first: int, totals: Array
    ) -> Block:
        """Return a block with new lists and rows added. `totals` is zeros, one for each vertex."""

    def _empty_log(self, keys: Array, threads: int) -> None:
        self._apply_pending(threads)
        if logged := len(self._log):
            # Vertices that came after the logged updates may call for larger blocks than the log's.
            self._cover(keys[: MOST_BLOCKS << self._log.shift])
            self._pending = {block: _Pending(lists) for block, lists in self._log.by_block()}
            self._log.clear()
            self._apply_pending(len(shares(logged, threads)))
        self._cover(keys)
        if logged:
            self._set_log_limit(len(keys))

    def _apply_pending(self, threads: int) -> None:
        if not self._pending:
            return
        waiting, threads = iter(list(self._pending.items())), min(threads, len(self._pending))
        most = math.ceil(_LARGEST_SHARE * len(self._pending) / threads)

        def work(_: int) -> None:
            totals = np.zeros(len(self.hashes), np.int64)
            for number, part in islice(waiting, most):
                block, first = self._blocks[number], number << self._shift
                lists = Ragged(*part.lists())
                merged = self._merge_into_block(block, lists, part.sketched, first, totals)
                self._blocks[number] = merged
                del self._pending[number]

        in_parallel(work, range(threads), is_pinned=True)

    def _cover(self, keys: Array) -> None:
        """Hash the new vertices among `keys`, and add or merge blocks to hold them."""
        if len(keys) == len(self.hashes):
            return
        blocks, shift = list(self._blocks), self._shift
        while shift < _shift_for(len(keys)):
            blocks += [self.empty_block(1 << shift)] * (len(blocks) % 2)
            blocks = list(map(Block.concatenate, zip(blocks[::2], blocks[1::2], strict=True)))
            shift += 1
        blocks += [self.empty_block(1 << shift)] * (-(-len(keys) >> shift) - len(blocks))
        hashes = np.concatenate([self.hashes, hashing.salted(keys[len(self.hashes) :], self._salt)])
        self._blocks, self._shift, self.hashes = blocks, shift, hashes

    def _joined(self, part: int) -> Ragged:
        blocks = self.empty_block(0), *self._blocks
        offsets, values = Ragged.concatenate([block.parts[part] for block in blocks])
        return Ragged(offsets[: len(self.hashes) + 1], values)

    def _state_bytes(self) -> int:
        # Blocks without rows share one empty array.
        parts = {id(ragged): ragged for block in self._blocks for ragged in block.parts}.values()
        return sum(ragged.nbytes + _RAGGED_OVERHEAD for ragged in parts) + self.hashes.nbytes

    def _set_log_limit(self, vertices: int) -> None:
        affordable = self._state_bytes() * self._log_bytes_per_state_byte
        affordable += vertices * _LOG_BYTES_PER_VERTEX
        limit = max(self._min_log_events, int(affordable) // self._log.update_bytes)
        # A larger log needs fresh pages, which cost more than a little growth would save.
        if not self._log_limit < limit < _LEAST_LOG_GROWTH * self._log_limit:
            self._log_limit = limit


def _shift_for(vertices: int) -> int:
    return max(_MIN_BLOCK_SHIFT, (vertices - 1).bit_length() - BLOCK_BITS)
