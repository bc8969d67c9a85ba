"""Helpers of kernels that keep one point's frontier: what is known of its row of a kernel matrix.

A frontier divides the other points among nodes of a k-d tree, whose boxes bound the kernel above
and below, and single points, whose kernel values are known. Refining it splits the node with the
widest gap between its bounds. Values are logarithms, so that an isolated point loses nothing.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from ....core.jit import Array, Word, borrowing, instruction, routine

GAUSSIAN, LAPLACIAN, EXPONENTIAL, CAUCHY = range(4)
#: The places in `Frontier.sizes`.
NODES, KNOWN, SPENT = range(3)
# Once a row has cost this fraction of a full scan, boxes are no longer worth their price.
SCAN_SHARE = 1 / 8


class Tree(NamedTuple):
    """A balanced k-d tree. The root is node 1, and the children of node v are 2v and 2v + 1."""

    #: float64 (n, dim) and (n,), in the order of the leaves.
    points: Array
    counts: Array
    #: int64 (nodes, 2), where each node's points start and stop.
    spans: Array
    #: float64 (nodes, dim), the corners of each node's box.
    low: Array
    high: Array
    #: float64 (nodes,), the sum of each node's counts.
    masses: Array
    kind: int
    #: One over the bandwidth.
    scale: float
    #: The power to which the kernel is raised.
    power: float


class Frontier(NamedTuple):
    """Scratch space, which each row uses in turn."""

    #: int64 (3,): the number of nodes, of known points, and of evaluations spent on this row.
    sizes: Array
    #: int64 (nodes,), a heap of nodes with the widest gap first.
    heap: Array
    #: float64 (nodes,), by node: the logarithms of its mass times its gap, and of its bounds.
    keys: Array
    lower: Array
    upper: Array
    #: float64 (nodes,), running totals of the gaps over the heap.
    gaps: Array
    #: int64 and float64 (n,), the known points and the logarithms of their kernel values.
    known: Array
    logs: Array
    #: float64 (n + nodes,), running totals of upper bounds over the heap and then the known points.
    totals: Array


def new_frontier(tree: Tree) -> Frontier:
    """Return scratch space for the rows of one tree."""
    n, nodes = len(tree.points), len(tree.masses)
    sizes, heap, known = (np.zeros(size, np.int64) for size in (3, nodes, n))
    keys, lower, upper, gaps = np.empty((4, nodes))
    return Frontier(sizes, heap, keys, lower, upper, gaps, known, np.empty(n), np.empty(n + nodes))


@instruction
def _add_in_any_order(_typing: Any, _total: Any, _term: Any) -> Any:
    """Add to a sum that the compiler may reorder, and so compute with vector instructions."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=["reassoc"])

    return numba.float64(numba.float64, numba.float64), generate


@borrowing
def _length(difference: float, kind: Word) -> float:
    return abs(difference) if kind == LAPLACIAN else difference * difference


@borrowing
def _log_of(tree: Tree, total: float) -> float:
    """Return the logarithm of the kernel, given an l1 distance or a squared l2 distance."""
    r = total * tree.scale
    if tree.kind == LAPLACIAN:
        return -tree.power * r
    if tree.kind == GAUSSIAN:
        return -0.5 * tree.power * r * tree.scale
    if tree.kind == EXPONENTIAL:
        return -tree.power * math.sqrt(total) * tree.scale
    return -tree.power * math.log1p(r * tree.scale)


@borrowing
def log_kernel(tree: Tree, i: Word, j: Word) -> float:
    """Return the logarithm of the kernel between two points."""
    points, total = tree.points, 0.0
    for axis in range(points.shape[1]):
        total = _add_in_any_order(total, _length(points[i, axis] - points[j, axis], tree.kind))
    return _log_of(tree, total)


@borrowing
def _log_bounds(tree: Tree, i: Word, node: Word) -> tuple[float, float]:
    """Do what `log_kernel` does, for the farthest and the nearest place in a node's box."""
    farthest = nearest = 0.0
    for axis in range(tree.points.shape[1]):
        x = tree.points[i, axis]
        under, over = tree.low[node, axis] - x, x - tree.high[node, axis]
        farthest = _add_in_any_order(farthest, _length(min(under, over), tree.kind))
        nearest = _add_in_any_order(nearest, _length(max(under, over, 0.0), tree.kind))
    return _log_of(tree, max(farthest, nearest)), _log_of(tree, nearest)


@borrowing
def scan(tree: Tree, frontier: Frontier, i: Word, node: Word) -> None:
    """Make known each point of a node that has left the heap, except the row's own."""
    sizes = frontier.sizes
    for j in range(tree.spans[node, 0], tree.spans[node, 1]):
        if j != i:
            frontier.known[sizes[KNOWN]] = j
            frontier.logs[sizes[KNOWN]] = log_kernel(tree, i, j)
            sizes[KNOWN] += 1
            sizes[SPENT] += 1


@borrowing
def _push(tree: Tree, frontier: Frontier, i: Word, node: Word) -> None:
    lower, upper = _log_bounds(tree, i, node)
    frontier.lower[node], frontier.upper[node] = lower, upper
    key = frontier.keys[node] = upper + np.log(-tree.masses[node] * math.expm1(lower - upper))
    heap, at = frontier.heap, frontier.sizes[NODES]
    while at and frontier.keys[heap[(at - 1) // 2]] < key:
        heap[at] = heap[(at - 1) // 2]
        at = (at - 1) // 2
    heap[at] = node
    frontier.sizes[NODES] += 1
    frontier.sizes[SPENT] += 2


@borrowing
def _pop(frontier: Frontier) -> Word:
    heap, keys = frontier.heap, frontier.keys
    frontier.sizes[NODES] -= 1
    size = frontier.sizes[NODES]
    top, last, at = heap[0], heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and keys[heap[child + 1]] > keys[heap[child]]:
            child += 1
        if keys[heap[child]] <= keys[last]:
            break
        heap[at] = heap[child]
        at = child
    heap[at] = last
    return top


@routine
def begin(tree: Tree, frontier: Frontier, i: Word) -> None:
    """Start a row with its own leaf, and the siblings of the nodes above that leaf."""
    for place in range(3):
        frontier.sizes[place] = 0
    node = np.int64(1)  # a literal would compile `scan` twice
    while 2 * node < len(tree.masses):
        node = 2 * node + (i >= tree.spans[2 * node, 1])
        _push(tree, frontier, i, node ^ 1)
    scan(tree, frontier, i, node)


@routine
def refine(tree: Tree, frontier: Frontier, i: Word, budget: Word) -> None:
    """Split the nodes with the widest gaps, until that has cost `budget` evaluations."""
    sizes = frontier.sizes
    limit = sizes[SPENT] + budget
    while sizes[NODES] and sizes[SPENT] < limit and frontier.keys[frontier.heap[0]] > -np.inf:
        node = _pop(frontier)
        if 2 * node >= len(tree.masses) or sizes[SPENT] > SCAN_SHARE * len(tree.points):
            scan(tree, frontier, i, node)
        else:
            for child in range(2 * node, 2 * node + 2):
                _push(tree, frontier, i, child)


@routine
def weigh(tree: Tree, frontier: Frontier) -> tuple[float, float, float]:
    """Bound the row's sum, and fill `totals` and `gaps`.

    Returns:
        The logarithm of a unit, and in that unit a lower bound and the gap above it.
    """
    nodes, known = frontier.sizes[NODES], frontier.sizes[KNOWN]
    unit = -np.inf
    for at in range(nodes):
        unit = max(unit, frontier.upper[frontier.heap[at]])
    for at in range(known):
        unit = max(unit, frontier.logs[at])
    base = gap = 0.0
    for at in range(nodes):
        node = frontier.heap[at]
        least = tree.masses[node] * math.exp(frontier.lower[node] - unit)
        base += least
        gap += max(tree.masses[node] * math.exp(frontier.upper[node] - unit) - least, 0.0)
        frontier.gaps[at], frontier.totals[at] = gap, base + gap
    for at in range(known):
        base += tree.counts[frontier.known[at]] * math.exp(frontier.logs[at] - unit)
        frontier.totals[nodes + at] = base + gap
    return unit, base, gap


@borrowing
def pick(totals: Array, size: Word, uniform: float) -> Word:
    """Return one of the first `size` places, with a chance in proportion to its step."""
    target, first = uniform * totals[size - 1], 0
    while size > 1:
        half = size // 2
        first += half * (totals[first + half - 1] <= target)
        size -= half
    return first


@borrowing
def point_in(tree: Tree, node: Word, uniform: float) -> Word:
    """Return a point of a node, with a chance in proportion to its count."""
    j, stop = tree.spans[node, 0], tree.spans[node, 1]
    rest = uniform * tree.masses[node]
    if tree.masses[node] == stop - j:
        return min(j + int(rest), stop - 1)
    while 2 * node < len(tree.masses):
        node *= 2
        if rest >= tree.masses[node]:
            rest -= tree.masses[node]
            node += 1
    j = tree.spans[node, 0]
    while j + 1 < tree.spans[node, 1] and rest >= tree.counts[j]:
        rest -= tree.counts[j]
        j += 1
    return j
