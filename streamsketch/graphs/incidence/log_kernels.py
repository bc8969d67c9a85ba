"""Kernels that pack edge updates into the words of a `Log`, and sort those into lists.

A half-edge is an update as one end sees it. Its word is an int32 or an int64. From the low bits up,
it holds the vertex's place in its block, the neighbour and the signed delta. If some deltas do not
fit, `deltas` is an int32 array beside `words` that has them all. Otherwise it is empty.

Words are packed and unpacked in loops of their own, which LLVM vectorises. That leaves the loops
that scatter them about six instructions each.
"""

import numpy as np
from numpy import int32, int64, uint8, uint32, uint64

from ...core.jit import Array, kernel, prefetch
from ..ragged import RaggedArrays

#: More blocks would make partitioning miss the cache. Blocks double in size to stay this few.
BLOCK_BITS = 8
MOST_BLOCKS = 1 << BLOCK_BITS

_CHUNK = 1024
_LINE = 16


@kernel
def partition(
    src: Array, dst: Array, delta: Array, shift: int, words: Array, deltas: Array, cuts: Array
) -> int:
    """Write a run: two half-edges for each update, grouped by block. A self-loop's delta is zero.

    Args:
        src: int32 (updates,), the number of one end.
        dst: Likewise, the other end.
        delta: int32 (updates,).
        shift: Vertex v is in block `v >> shift`.
        words: The output. Only the `2 * updates` words from `cuts[0]` on are written, so threads
            can share it.
        deltas: Further output, unless it is empty.
        cuts: int64 (MOST_BLOCKS + 1,). Block b gets the words from `cuts[b]` to `cuts[b + 1]`.

    Returns:
        The bitwise or of the deltas' magnitudes, which tells whether they fit in the words.
    """
    shift &= 31  # which tells LLVM that the shifts need no guard
    start, cursor = cuts[0], cuts[1:]
    for block in range(MOST_BLOCKS):
        cursor[block] = 0
    for i in range(len(src)):
        cursor[uint32(src[i]) >> uint32(shift)] += 1
        cursor[uint32(dst[i]) >> uint32(shift)] += 1
    for block in range(MOST_BLOCKS):
        cursor[block], start = start, start + cursor[block]
    packed, blocks = np.empty(2 * _CHUNK, words.dtype), np.empty(2 * _CHUNK, uint8)
    within, top, ahead = (1 << shift) - 1, 2 * shift + BLOCK_BITS & 63, 64 // words.itemsize
    magnitudes = 0
    for first in range(0, len(src), _CHUNK):
        size = min(_CHUNK, len(src) - first)
        for i in range(size):
            u, v = src[uint64(first + i)], dst[uint64(first + i)]
            change = delta[uint64(first + i)] * (u != v) << top
            magnitudes |= abs(delta[uint64(first + i)])
            packed[2 * i], blocks[2 * i] = change | v << shift | u & within, u >> shift
            packed[2 * i + 1], blocks[2 * i + 1] = change | u << shift | v & within, v >> shift
        for line in range(first + _CHUNK, first + 2 * _CHUNK, _LINE):
            prefetch(src, line)
            prefetch(dst, line)
            prefetch(delta, line)
        for i in range(2 * size):
            at = cursor[blocks[i]]
            cursor[blocks[i]] = at + 1
            # The hardware prefetcher cannot follow one write stream per block.
            prefetch(words, at + ahead)
            words[uint64(at)] = packed[i]
            if len(deltas):
                update = uint64(first + (i >> 1))
                deltas[uint64(at)] = delta[update] * (src[update] != dst[update])
    return magnitudes


@kernel
def gather(words: Array, deltas: Array, runs: Array, block: int, shift: int) -> RaggedArrays:
    """Counting-sort one block's half-edges into a (neighbour, delta) list for each vertex.

    `runs` is int64 (runs, MOST_BLOCKS + 1), the cuts of each run.
    """
    shift &= 31
    within, offsets = (1 << shift) - 1, np.empty((1 << shift) + 1, int64)
    cursor = offsets[1:]
    for v in range(len(offsets)):
        offsets[v] = 0
    for run in range(len(runs)):
        start, stop = runs[run, block], runs[run, block + 1]
        for line in range(start, stop, _LINE):
            prefetch(words, line + _CHUNK // 2)
            for at in range(line, min(line + _LINE, stop)):
                cursor[uint64(words[uint64(at)] & within)] += 1
    size = 0
    for v in range(len(cursor)):
        cursor[v], size = size, size + cursor[v]
    ordered, entries = np.empty(size, words.dtype), np.empty((size, 2), int32)
    for run in range(len(runs)):
        for at in range(runs[run, block], runs[run, block + 1]):
            word = words[uint64(at)]
            to = cursor[uint64(word & within)]
            cursor[uint64(word & within)] = to + 1
            ordered[uint64(to)] = word
            if len(deltas):
                entries[uint64(to), 1] = deltas[uint64(at)]
    flat, neighbours = entries.reshape(-1), (MOST_BLOCKS << shift) - 1
    top = 2 * shift + BLOCK_BITS & 63
    for i in range(size):
        flat[2 * i] = ordered[i] >> shift & neighbours
        flat[2 * i + 1] = flat[2 * i + 1] if len(deltas) else ordered[i] >> top
    return offsets, entries
