"""Union-find over `parents`, an int32 (vertices,) array in which a root is its own parent.

The root of a set is always its smallest vertex.
"""

import numpy as np
from numpy import uint32

from ..core.jit import Array, Word, borrowing, kernel


@borrowing
def find(parents: Array, vertex: Word) -> Word:
    """Return the root of `vertex`, halving the path to it."""
    at = uint32(vertex)
    while parents[uint32(parents[at])] != parents[at]:
        parents[at] = parents[uint32(parents[at])]
        at = uint32(parents[at])
    return parents[at]


@borrowing
def union(parents: Array, u: Word, v: Word) -> bool:
    """Join the sets of `u` and `v`, and return whether they were different sets."""
    a, b = find(parents, u), find(parents, v)
    if a == b:
        return False
    parents[max(a, b)] = min(a, b)
    return True


@kernel
def flatten(parents: Array) -> None:
    """Point every vertex at its root. One pass is enough, since `parents[v] <= v` always holds."""
    for vertex in range(len(parents)):
        parents[vertex] = parents[parents[vertex]]


@kernel
def join(parents: Array, edges: Array) -> Array:
    """Unite the ends of each of the int64 (edges, 3) `edges`, in order.

    Returns:
        A bool (edges,) mask of the edges that joined two different sets.
    """
    joined = np.empty(len(edges), np.bool_)
    for i in range(len(edges)):
        joined[i] = union(parents, edges[i, 0], edges[i, 1])
    return joined
