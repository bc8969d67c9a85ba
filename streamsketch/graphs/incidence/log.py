"""The buffer in which edge updates wait, grouped by the block of vertices that they touch."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from ...core.jit import Array, frozen
from ...core.threads import in_parallel, shares
from ..ragged import RaggedArrays
from . import log_kernels as kernels
from .log_kernels import BLOCK_BITS, MOST_BLOCKS

#: The columns src, dst and delta.
Updates: TypeAlias = tuple[Array, Array, Array]

# A run has a cut for every block, so small batches are collected into runs of this many updates.
_STAGED = 1 << 14
_RUN_BYTES = 8 * (MOST_BLOCKS + 1)


class Log:
    """Updates between vertices below `MOST_BLOCKS << shift`, in blocks of `1 << shift` vertices.

    An update takes 8 bytes among up to half a million vertices, and 16 among more. It takes 8 more
    once a delta has been too large for the bits that the vertices leave.
    """

    def __init__(self, shift: int) -> None:
        self.shift = shift
        vertex_bits = 2 * shift + BLOCK_BITS
        self._words: Array = np.empty(0, np.int32 if vertex_bits <= 30 else np.int64)
        self._largest_delta = (1 << 8 * self._words.itemsize - vertex_bits - 1) - 1
        self._deltas: Array = np.empty(0, np.int32)
        self._has_large = False
        self._used = 0
        self._runs: list[Array] = []
        self._stage, self._staged = np.empty((3, 0), np.int32), 0

    def __len__(self) -> int:
        return self._used // 2 + self._staged

    @property
    def nbytes(self) -> int:
        """The size of the buffers, in bytes."""
        arrays = self._words, self._deltas, self._stage
        return sum(array.nbytes for array in arrays) + _RUN_BYTES * len(self._runs)

    @property
    def update_bytes(self) -> int:
        """The room that one update takes."""
        return 2 * (self._words.itemsize + self._deltas.itemsize * self._has_large)

    def write(self, updates: Updates, limit: int, threads: int) -> None:
        """Take some updates. The room doubles as it must, up to `limit` updates."""
        end = self._staged + (count := len(updates[0]))
        if end > _STAGED:
            self._unstage(limit)
            end = count
        if count > _STAGED:
            self._partition(updates, limit, threads)
            return
        if end > self._stage.shape[1]:
            grown = np.empty((3, min(2 * end, _STAGED)), np.int32)
            grown[:, : self._staged] = self._stage[:, : self._staged]
            self._stage = grown
        for row, column in enumerate(updates):
            self._stage[row, self._staged : end] = column
        self._staged = end

    def by_block(self) -> Iterator[tuple[int, Callable[[], RaggedArrays]]]:
        """Yield each block that has updates, with a function that sorts them into lists.

        The functions stay valid after `clear`, until the next `write`.
        """
        self._unstage(0)
        runs = np.array(self._runs)
        for block in np.flatnonzero(np.diff(runs).any(axis=0)).tolist():
            yield block, partial(kernels.gather, self._words, self._deltas, runs, block, self.shift)

    def clear(self) -> None:
        """Forget the updates, and keep the room."""
        self._used, self._runs, self._staged = 0, [], 0

    def reserve(self, updates: int) -> None:
        """Make room for so many updates in all."""
        if len(self._words) < 2 * updates:
            self._words = _resized(self._words, self._used, 2 * updates)

    def _unstage(self, limit: int) -> None:
        if self._staged:
            src, dst, delta = self._stage[:, : self._staged]
            self._partition((src, dst, delta), limit, 1)

    def _partition(self, updates: Updates, limit: int, threads: int) -> None:
        """Write a run for each thread. The stage must be empty, or else be what is written."""
        total = self._used // 2 + len(updates[0])
        if 2 * total > len(self._words):
            self.reserve(max(total, min(2 * total, limit)))
        if self._has_large and len(self._deltas) < len(self._words):
            self._deltas = _resized(self._deltas, self._used, len(self._words))

        def write(share: slice) -> tuple[int, Array]:
            src, dst, delta = (frozen(c[share].astype(np.int32, copy=False)) for c in updates)
            cuts = np.full(MOST_BLOCKS + 1, self._used + 2 * share.start)
            words, deltas = self._words, self._deltas
            return kernels.partition(src, dst, delta, self.shift, words, deltas, cuts), cuts

        magnitudes, runs = zip(*in_parallel(write, shares(len(updates[0]), threads)), strict=True)
        if self._has_large or max(magnitudes) <= self._largest_delta:
            self._runs, self._used, self._staged = [*self._runs, *runs], 2 * total, 0
            return
        unpacked = self._words[: self._used] >> 2 * self.shift + BLOCK_BITS
        self._deltas, self._has_large = unpacked.astype(np.int32), True
        self._partition(updates, limit, threads)


def _resized(array: Array, used: int, size: int) -> Array:
    resized = np.empty(size, array.dtype)
    resized[:used] = array[:used]
    return resized
