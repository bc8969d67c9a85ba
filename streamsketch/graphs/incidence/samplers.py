"""The l0 samplers of a vertex's edges: which cell an edge goes to, and what it adds there.

A vertex has several independent samplers. Each hashes an edge to one of LEVELS cells: to each of
the first 14 with probability 1/16, and then to pairs of cells, each pair half as likely as the one
before. Whatever the number of edges, some cell is then likely to hold exactly one, which can be
recovered. A sampler fails most often on two edges, with probability 11/192. The textbook design,
with one cell per halving, fails a third of the time, and would need more than twice the samplers,
and so twice the time, for the same failure probability.

As in a signed incidence matrix, an edge counts positively at the end with the smaller hash and
negatively at the other, so it cancels in the sum over any set that contains both. The cells of one
level across all samplers make a row.
"""

from typing import TypeAlias

import numpy as np
from numpy import int64, uint32, uint64

from ...core.cells import CHECK_PRIME, LANES, PRIME, add_at_lane, read_cell
from ...core.hashing import GOLDEN, leading_zeros, mix
from ...core.jit import Array, Word, borrowing, inlined, kernel

LEVELS = 72
#: A cell identifies a vertex by this many leading bits of its hash. Cells thus do not depend on the
#: order in which vertices were numbered, and can be added across sketches.
ID_BITS = 30
ID_SHIFT = uint64(64 - ID_BITS)

_CHUNK = 256
_STRIDE = _CHUNK + 16  # keeps the samplers' scratch rows out of each other's cache sets
_VECTOR = 16
_GROUP = 6

Scratch: TypeAlias = tuple[Array, Array, Array, Array, Array]


@inlined
def edge_hash(low: Word, high: Word) -> Word:
    """Hash an edge from its ends' hashes, in ascending order."""
    return mix(low * GOLDEN + high)


@inlined
def fingerprint(hashed: Word) -> Word:
    """Return the edge's term in the check lane: never zero, and below CHECK_PRIME."""
    return uint32(((hashed >> uint64(32)) * uint64(CHECK_PRIME - 1) >> uint64(32)) + uint64(1))


@inlined
def level(lower_half: Word, upper_half: Word, multiplier: Word) -> Word:
    """Return an edge's level in one sampler, from the two halves of its hash."""
    # The casts stop numba from widening to 64 bits, which would halve the vector lanes.
    x = uint32(uint32(lower_half * multiplier) + upper_half)
    x = uint32(uint32(x ^ uint32(x >> uint32(15))) * uint32(0x2C1B3C6D))
    eighth = uint32(x >> uint32(29))
    tail = uint32(leading_zeros(uint32(x | uint32(1))) + uint32(4))
    pair = uint32(uint32(7) - eighth) if eighth else tail
    return uint32(uint32(pair + pair) + uint32(x & uint32(1)))


@borrowing
def write_unit_term(terms: Array, i: int, own: Word, other: Word, count: Word) -> Word:
    """Write what one copy of an edge adds to a cell of the vertex `own`, and return its hash.

    `own` and `other` are the uint64 hashes of the ends, and only the sign of `count` is used. The
    term goes to cell i of `terms`, which is uint32 (cells * LANES,).
    """
    low, high = min(own, other), max(own, other)
    hashed = edge_hash(low, high)
    low_id, high_id, check = uint32(low >> ID_SHIFT), uint32(high >> ID_SHIFT), fingerprint(hashed)
    # A zero lane becomes its modulus here, which `add_cell` still reduces.
    is_negative = (count < 0) != (own > other)
    terms[LANES * i] = uint32(PRIME - 1) if is_negative else uint32(1)
    terms[LANES * i + 1] = uint32(PRIME - low_id) if is_negative else low_id
    terms[LANES * i + 2] = uint32(PRIME - high_id) if is_negative else high_id
    terms[LANES * i + 3] = uint32(CHECK_PRIME - check) if is_negative else check
    return hashed


@borrowing
def scale_term(terms: Array, i: int, count: Word) -> None:
    """Multiply cell i by the magnitude of `count`."""
    size = uint64(abs(int64(count)))
    for lane in range(LANES * i, LANES * i + 3):
        terms[lane] = terms[lane] * size % uint64(PRIME)
    terms[LANES * i + 3] = terms[LANES * i + 3] * size % uint64(CHECK_PRIME)


@kernel
def fold_scratch(samplers: int) -> Scratch:
    """Allocate the working space of `fold`, for one chunk of edges at a time.

    Returns:
        The neighbours' hashes, uint64 (_CHUNK,); the counts, int32 (_CHUNK,); the terms to add,
        uint32 (_CHUNK * LANES,); the halves of the edges' hashes, uint32 (2 * _STRIDE,); and the
        target cells' first lanes, uint32 (samplers * _STRIDE,).
    """
    # One array, so that each part can start on a cache line, as 64-byte vectors need.
    words = np.empty(7 * _CHUNK + (2 + samplers) * _STRIDE + _VECTOR, uint32)
    words = words[-int64(words.ctypes.data) % 64 // 4 :]
    for i in range(3 * _CHUNK):
        words[i] = 1
    halves = words[7 * _CHUNK :]
    return (
        words[: 2 * _CHUNK].view(uint64),
        words[2 * _CHUNK : 3 * _CHUNK].view(np.int32),
        words[3 * _CHUNK : 7 * _CHUNK],
        halves[: 2 * _STRIDE],
        halves[2 * _STRIDE :],
    )


@borrowing
def fold(
    rows: Array, own: Word, entries: Array, hashes: Array, multipliers: Array, scratch: Scratch
) -> int:
    """Add a vertex's edges to all of its samplers.

    The work is split into short loops over flat arrays, because those are what LLVM vectorises.

    Args:
        rows: uint32 (LEVELS, samplers, LANES), the vertex's cells, which are updated in place.
        own: The vertex's uint64 hash.
        entries: int32 (edges, 2) pairs of (neighbour, count).
        hashes: uint64 (all vertices,), the hash of each vertex's label.
        multipliers: uint32 (samplers,), each sampler's odd hash multiplier.
        scratch: The result of `fold_scratch(samplers)`.

    Returns:
        A depth such that no row at or beyond it has changed.
    """
    others, counts, terms, halves, targets = scratch
    samplers, deepest = len(multipliers), uint32(0)
    row_lanes = uint32(LANES * samplers)
    for start in range(0, len(entries), _CHUNK):
        size = min(_CHUNK, len(entries) - start)
        for i in range(size):
            at = uint64(start + i)
            others[i], counts[i] = hashes[uint32(entries[at, 0])], entries[at, 1]
        # Computing on stale padding is cheaper than a scalar loop over the remainder.
        padded, any_but_unit = -(-size // _VECTOR) * _VECTOR, uint32(0)
        for i in range(padded):
            hashed = write_unit_term(terms, i, own, others[i], counts[i])
            halves[i], halves[_STRIDE + i] = uint32(hashed), uint32(hashed >> uint64(32))
            any_but_unit = uint32(any_but_unit | uint32(uint32(abs(counts[i])) ^ uint32(1)))
        if any_but_unit:
            for i in range(size):
                if abs(counts[i]) != 1:
                    scale_term(terms, i, counts[i])
                    counts[i] = 1  # or it would be found again as padding
        for sampler in range(samplers):
            multiplier, lane = multipliers[sampler], uint32(LANES * sampler)
            for i in range(padded):
                row = level(halves[i], halves[_STRIDE + i], multiplier)
                deepest = max(deepest, row)
                targets[sampler * _STRIDE + i] = uint32(row * row_lanes) + lane
        # Samplers are the inner loop, so that consecutive additions never wait on the same cell.
        # Groups of a fixed size unroll, which is nearly twice as fast as the remainder loop.
        grouped = samplers - samplers % _GROUP
        for first in range(0, grouped, _GROUP):
            for i in range(size):
                term = read_cell(terms, i)
                for step in range(_GROUP):
                    add_at_lane(rows, targets[uint64((first + step) * _STRIDE + i)], term)
        for i in range(size if grouped < samplers else 0):
            for sampler in range(grouped, samplers):
                add_at_lane(rows, targets[uint64(sampler * _STRIDE + i)], read_cell(terms, i))
    return int(deepest) + 1
