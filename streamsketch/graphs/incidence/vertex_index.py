"""Recovering an edge from a cell, which identifies its ends by the leading bits of their hashes."""

from typing import TypeAlias

import numpy as np
from numpy import int64, uint64

from ...core.cells import CHECK_PRIME, PRIME, inverse, signed_count
from ...core.jit import Array, Word, inlined
from ..ragged import Ragged
from .samplers import ID_BITS, ID_SHIFT, edge_hash, fingerprint

#: A look-up of vertices by hash prefix, as (hashes, vertices, starts, shift). `hashes` is uint64
#: (n,) in ascending order, and `vertices` (n,) has their vertex numbers. The hashes that begin with
#: `id` lie in bucket `id >> shift`, and the int64 array `starts` has each bucket's offset.
VertexIndex: TypeAlias = tuple[Array, Array, Array, int]


def index_vertices(hashes: Array, vertices: Array) -> VertexIndex:
    """Index by hash the `vertices` that may be ends of a recovered edge."""
    vertices = vertices[np.argsort(hashes[vertices])]
    bits = min(len(vertices).bit_length(), ID_BITS)
    ascending = hashes[vertices]
    sizes = np.bincount((ascending >> np.uint64(64 - bits)).view(np.int64), minlength=1 << bits)
    return ascending, vertices, Ragged.of(sizes, vertices).offsets, ID_BITS - bits


@inlined
def _near_id(vertex_index: VertexIndex, vertex_id: Word) -> tuple[int, int]:
    """Return a range of the index that includes every hash that begins with `vertex_id`."""
    starts, shift = vertex_index[2], vertex_index[3]
    return starts[vertex_id >> shift], starts[(vertex_id >> shift) + 1]


@inlined
def only_edge(cell: Word, vertex_index: VertexIndex) -> tuple[int, int, int, Word]:
    """Recover the edge in a cell that holds exactly one, and verify it by its fingerprint.

    `cell` is a tuple of LANES uint32 residues, the first of which must not be zero.

    Returns:
        The end with the lower hash, the other end, the signed count and the edge's hash. The count
        is 0 if the cell does not hold exactly one edge between indexed vertices.
    """
    hashes, vertices, _, _ = vertex_index
    count = signed_count(cell[0])
    divide = inverse(count)
    low_id, high_id = cell[1] * divide % PRIME, cell[2] * divide % PRIME
    if (high_id - low_id | high_id << 63 - ID_BITS) < 0:  # one branch for the order and the range
        return 0, 0, 0, uint64(0)
    low_start, low_stop = _near_id(vertex_index, low_id)
    high_start, high_stop = _near_id(vertex_index, high_id)
    for low in range(low_start, low_stop):
        for high in range(max(high_start, low + 1), high_stop):
            hashed = edge_hash(hashes[low], hashes[high])
            if (
                int64(hashes[low] >> ID_SHIFT) == low_id
                and int64(hashes[high] >> ID_SHIFT) == high_id
                and count * int64(fingerprint(hashed)) % CHECK_PRIME == cell[3]
            ):
                return vertices[low], vertices[high], count, hashed
    return 0, 0, 0, uint64(0)
