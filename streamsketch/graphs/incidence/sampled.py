"""The per-vertex state behind connectivity queries."""

import numpy as np

from ...core import hashing
from ...core.cells import LANES
from ...core.jit import Array
from ..ragged import Ragged
from . import kernels, list_kernels
from .samplers import LEVELS
from .state import Block, Incidence

#: A value of `exact_degree` that no vertex can exceed, so that every list stays exact.
ALWAYS_EXACT = 2**31 - 1

# Picking out the cells of one vertex in this many is cheaper than copying everyone's.
_FEW = 4


class SampledIncidence(Incidence):
    """Per-vertex state: an exact neighbour list, replaced by l0 samplers above `exact_degree`.

    A vertex never has both. `samplers.py` describes the layout of the samplers' cells.
    """

    _log_bytes_per_state_byte = 0.59
    _min_log_events = 1 << 15

    def __init__(self, seed: int, samplers: int, exact_degree: int) -> None:
        super().__init__(seed, exact_degree)
        self.multipliers = hashing.salts(seed, 1 + samplers)[1:].astype(np.uint32) | np.uint32(1)

    def sampler(self, number: int) -> Ragged:
        """Copy one sampler's cells for every vertex, as uint32 (rows, 1, LANES) values."""
        rows = (block.rows for block in (self.empty_block(0), *self._blocks))
        parts = [Ragged(offsets, values[:, number : number + 1]) for offsets, values in rows]
        offsets, values = Ragged.concatenate(parts)
        return Ragged(offsets[: len(self.hashes) + 1], values)

    def sampler_for(self, sampler: int, members: Array, roots: Array) -> Ragged:
        """Return one sampler of at least the `members`, for Boruvka's algorithm to sum."""
        if _FEW * len(members) > len(self.hashes):
            return self.sampler(sampler)
        members, lengths = np.sort(members), np.zeros(len(self.hashes), np.int64)
        cells = [np.empty((0, 1, LANES), np.uint32)]
        numbers, starts = np.unique(members >> self._shift, return_index=True)
        for number, own in zip(numbers.tolist(), np.split(members, starts)[1:], strict=True):
            rows = self._blocks[number].rows
            places = rows.places(own - (number << self._shift))
            lengths[own] = places.lengths
            cells.append(rows.values[places.values, sampler : sampler + 1])
        return Ragged.of(lengths, np.concatenate(cells))

    def empty_block(self, size: int) -> Block:
        shape = len(self.multipliers), LANES
        return Block(Ragged.empty(size, (2,), np.int32), Ragged.empty(size, shape, np.uint32))

    def is_sound(self, state: Block) -> bool:
        depths = state.rows.lengths
        return bool((depths <= LEVELS).all() and not (state.lists.lengths * depths).any())

    def _merge_into_block(
        self, block: Block, lists: Ragged, sketched: Block | None, first: int, totals: Array
    ) -> Block:
        listed, rows, is_sketched = block.lists, block.rows, block.rows.is_filled
        if sketched is not None:
            is_sketched |= sketched.rows.is_filled
        if (count := np.count_nonzero(is_sketched)) < len(is_sketched):
            listed = Ragged(*list_kernels.merged(listed.arrays, lists.arrays, is_sketched, totals))
        if not count and listed.lengths.max(initial=0) <= self._exact_degree:
            return Block(listed, rows)
        added = (sketched or self.empty_block(len(is_sketched))).rows
        kept, cells = kernels.fold_block(
            (listed.arrays, rows.arrays),
            (lists.arrays, added.arrays),
            first,
            self.hashes,
            self.multipliers,
            self._exact_degree,
        )
        return Block(Ragged(*kept), Ragged(*cells))
