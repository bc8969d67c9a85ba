"""Flowtree from one distribution to many, on trees that are grown over the one.

A tree over the query's own points needs no upkeep when an index changes, and has no bounding box.
Each leaf is one point of the query. Another distribution's points are dropped down the tree, and
mass is then matched from the leaves up.

A tree over s points has the inner nodes 0 to s - 2, parents first, and the leaves s - 1 to 2s - 2.
"""

import numpy as np
from numpy import int64, uint64

from ...core.hashing import GOLDEN, mix
from ...core.jit import Array, Word, borrowing, kernel

_REFINEMENTS = 1  # steps of 2-means for each cut


@borrowing
def _dot(a: Array, i: Word, b: Array, j: Word) -> float:
    # Four sums, because the compiler may not reorder one, and each addition would wait on the last.
    dim, w, x, y, z = a.shape[1], 0.0, 0.0, 0.0, 0.0
    for at in range(dim // 4):
        w += a[i, 4 * at] * b[j, 4 * at]
        x += a[i, 4 * at + 1] * b[j, 4 * at + 1]
        y += a[i, 4 * at + 2] * b[j, 4 * at + 2]
        z += a[i, 4 * at + 3] * b[j, 4 * at + 3]
    for at in range(dim % 4):
        w += a[i, uint64(dim - 1 - at)] * b[j, uint64(dim - 1 - at)]
    return (w + x) + (y + z)


@borrowing
def _distance(a: Array, i: Word, b: Array, j: Word) -> float:
    dim, w, x, y, z = a.shape[1], 0.0, 0.0, 0.0, 0.0
    for at in range(dim // 4):
        w += (a[i, 4 * at] - b[j, 4 * at]) ** 2
        x += (a[i, 4 * at + 1] - b[j, 4 * at + 1]) ** 2
        y += (a[i, 4 * at + 2] - b[j, 4 * at + 2]) ** 2
        z += (a[i, 4 * at + 3] - b[j, 4 * at + 3]) ** 2
    for at in range(dim % 4):
        w += (a[i, uint64(dim - 1 - at)] - b[j, uint64(dim - 1 - at)]) ** 2
    return float(np.sqrt((w + x) + (y + z)))


@kernel
def grow(points: Array, salt: Word) -> tuple[Array, Array, Array]:
    """Cut the points in two by a hyperplane, again and again, until each is alone.

    A cut starts halfway between two random points, and is refined as 2-means would refine it.

    Args:
        points: float64 (s, dim).
        salt: uint64, the seed of the cuts.

    Returns:
        For each inner node: its hyperplane's unit normal, float64 (s - 1, dim); the hyperplane's
        offset, float64 (s - 1,); and its low and high child, int64 (s - 1, 2).
    """
    size, dim = points.shape
    normals, offsets = np.zeros((size - 1, dim)), np.zeros(size - 1)
    children, parents = np.zeros((size - 1, 2), int64), np.zeros(size, int64)
    order, spans, count = np.arange(size), np.zeros((size, 2), int64), 1
    ends = np.empty((2, dim))
    spans[0, 1] = size
    for node in range(size - 1):
        start, stop = spans[node, 0], spans[node, 1]
        word, length = mix(salt + uint64(node) * GOLDEN), stop - start
        first = int64(word & uint64(0x7FFFFFFF)) % length
        second = (first + 1 + int64(word >> uint64(33)) % (length - 1)) % length
        for axis in range(dim):
            ends[0, axis] = points[order[start + first], axis]
            ends[1, axis] = points[order[start + second], axis]
        middle = start
        for _ in range(1 + _REFINEMENTS):
            for axis in range(dim):
                normals[node, axis] = ends[1, axis] - ends[0, axis]
            # Facing as the parent does puts what is left over near the parent's cut when it is met.
            sign = -1.0 if _dot(normals, node, normals, parents[node]) < 0 else 1.0
            norm = _distance(ends, 0, ends, 1)
            for axis in range(dim):
                normals[node, axis] *= sign / norm if norm else 0.0
            offsets[node] = (_dot(normals, node, ends, 0) + _dot(normals, node, ends, 1)) / 2
            middle = start
            ends[:] = 0.0
            for at in range(start, stop):
                row = order[at]
                is_high = _dot(normals, node, points, row) > offsets[node]
                for axis in range(dim):
                    ends[int64(is_high), axis] += points[row, axis]
                if not is_high:
                    order[at], order[middle] = order[middle], row
                    middle += 1
            if middle in (start, stop):  # the two points were equal, or rounding made them so
                middle = (start + stop) // 2
                break
            for axis in range(dim):
                ends[0, axis] /= middle - start
                ends[1, axis] /= stop - middle
        for side in range(2):
            low, high = (middle, stop) if side else (start, middle)
            if high - low == 1:
                children[node, side] = size - 1 + order[low]
            else:
                children[node, side], parents[count] = count, node
                spans[count, 0], spans[count, 1] = low, high
                count += 1
    return normals, offsets, children


@kernel
def flow_cost(
    query: Array,
    supply: Array,
    normals: Array,
    offsets: Array,
    children: Array,
    known_leaves: Array,
    points: Array,
    rows: Array,
    demand: Array,
) -> float:
    """Return the true cost of a transport plan that is optimal for the tree's own metric.

    Args:
        query: float64 (s, dim), the points that the tree was grown over.
        supply: float64 (s,), their masses.
        normals: As `grow` returned them.
        offsets: As `grow` returned them.
        children: As `grow` returned them.
        known_leaves: int32 (n,), where each row of `points` has its leaf once that is found, and 0
            until then. It is empty if the points will not be met again.
        points: float64 (n, dim).
        rows: int64 (m,), the rows of `points` on which the other distribution lies.
        demand: float64 (m,), their masses, whose sum is that of `supply`.
    """
    size, inner = len(query), len(query) - 1
    # Each node has a linked list of what is unmatched below it, which is all supply or all demand.
    # Items below `size` are the query's points, and the rest are the other distribution's.
    mass, gaps = np.empty(size + len(rows)), np.empty(size + len(rows))
    links = np.full((2 * size + len(rows), 4), -1, int64)
    before, after, head, tail = links[:, 0], links[:, 1], links[:, 2], links[:, 3]
    cost = 0.0

    for at in range(len(rows)):
        row, item = rows[at], size + at
        leaf = int64(known_leaves[row]) if len(known_leaves) else 0
        if not leaf:
            while leaf < inner:
                leaf = children[leaf, int64(_dot(normals, leaf, points, row) > offsets[leaf])]
            if len(known_leaves):
                known_leaves[row] = leaf
        mass[item], gaps[item] = demand[at], _distance(query, leaf - inner, points, row)
        # The nearest goes first, so that mass which the two have in common stays where it is.
        if head[leaf] < 0:
            head[leaf] = tail[leaf] = item
        elif gaps[item] < gaps[head[leaf]]:
            after[item], before[head[leaf]] = head[leaf], item
            head[leaf] = item
        else:
            before[item], after[tail[leaf]] = tail[leaf], item
            tail[leaf] = item

    for own in range(size):
        left, item = supply[own], head[inner + own]
        while item >= 0 and left > 0:
            moved = min(left, mass[item])
            cost += moved * gaps[item]
            left, mass[item] = left - moved, mass[item] - moved
            item = item if mass[item] > 0 else after[item]
        if left > 0:
            mass[own], head[inner + own], tail[inner + own] = left, own, own
        else:
            head[inner + own] = item
            if item >= 0:
                before[item] = -1

    for node in range(inner - 1, -1, -1):
        low, high = children[node, 0], children[node, 1]
        a, b = tail[low] if head[low] >= 0 else -1, head[high]
        while a >= 0 and b >= 0 and (a < size) != (b < size):
            moved = min(mass[a], mass[b])
            cost += moved * _distance(query, min(a, b), points, rows[max(a, b) - size])
            mass[a], mass[b] = mass[a] - moved, mass[b] - moved
            a, b = a if mass[a] > 0 else before[a], b if mass[b] > 0 else after[b]
        if a >= 0:
            after[a] = b
        if b >= 0:
            before[b] = a
        head[node], tail[node] = head[low] if a >= 0 else b, tail[high] if b >= 0 else a
    return cost
