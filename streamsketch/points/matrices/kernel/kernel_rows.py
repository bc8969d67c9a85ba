"""The rows of a kernel matrix: their entries, their sums, and samples from them."""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ....core.jit import Array
from ...point_set import PointSet
from .. import entries
from ..entries import ALL, Index
from . import frontier, row_kernels
from .frontier import Tree, new_frontier

KINDS = {
    "gaussian": frontier.GAUSSIAN,
    "laplacian": frontier.LAPLACIAN,
    "exponential": frontier.EXPONENTIAL,
    "cauchy": frontier.CAUCHY,
}
_LEAF = 12
# A sampled entry costs several of those that are computed a block at a time.
_SAMPLED_SHARE = 1 / 4
_PROBES, _FEW_POINTS = 32, 256
_ROWS_AT_ONCE = 4096  # so that Ctrl-C is not kept waiting


class KernelRows:
    """The rows of one kernel matrix. Row i weighs each other point by its count times the kernel.

    Attributes:
        counts: The points' counts, as float64.
        evaluations: The number of kernel values and bounds that have been computed.
    """

    def __init__(self, given: PointSet, kernel: str, bandwidth: float) -> None:
        self._points = entries.near_origin(given.points, given.points)[0]
        self._kernel, self._bandwidth = kernel, bandwidth
        self.counts = given.counts.astype(np.float64)
        self.evaluations = 0

    def __len__(self) -> int:
        return len(self.counts)

    def log_entries(self, rows: Index, columns: Index) -> Array:
        """Return the logarithm of the kernel where some rows and columns cross."""
        if self._kernel == "laplacian":
            logs = entries.named(self._points, self._points, "cityblock")(rows, columns)
        else:
            logs = entries.euclidean(self._points, self._points)(rows, columns)
        self.evaluations += logs.size
        logs *= 1 / self._bandwidth
        if self._kernel in ("gaussian", "cauchy"):
            np.square(logs, out=logs)
        if self._kernel == "cauchy":
            np.log1p(logs, out=logs)
        logs *= -0.5 if self._kernel == "gaussian" else -1.0
        return logs

    def entries(self, rows: Index, columns: Index) -> Array:
        """Return the kernel where some rows and columns cross."""
        logs = self.log_entries(rows, columns)
        return np.asarray(np.exp(logs, out=logs))

    def pair_logs(self, ends: Array) -> Array:
        """Return the logarithm of the kernel for each pair of rows, int64 (e, 2)."""
        self.evaluations += len(ends)
        return row_kernels.pair_logs(self._tree, self._places[ends])

    def log_sums(self, epsilon: float, confidence: float, rng: np.random.Generator) -> Array:
        """Return each row's log sum. A sum is within `epsilon` with probability `confidence`."""
        logs, is_met = np.full(len(self), -np.inf), np.zeros(len(self), bool)
        if len(self) == 1:
            return logs
        if self.is_sampling_quick(epsilon, confidence, rng):
            found = self._sums(self._tree, np.arange(len(self)), epsilon, confidence, None, rng)
            logs, is_met = (part[self._places] for part in found)
        for block in entries.blocks(np.flatnonzero(~is_met), len(self)):
            logs[block] = self.in_full(block)[2]
        return logs

    def is_sampling_quick(
        self, epsilon: float, confidence: float, rng: np.random.Generator
    ) -> bool:
        """Try whether most rows' sums cost less to estimate than to compute in full."""
        if not epsilon or len(self) <= _FEW_POINTS:
            return False
        probes = rng.integers(len(self), size=_PROBES)
        return bool(self._sums(self._tree, probes, epsilon, confidence, None, rng)[1].mean() > 0.5)

    def in_full(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return some rows' log kernels, their weights over their sums, and their log sums."""
        logs = self.log_entries(rows, ALL)
        logs[np.arange(len(rows)), rows] = -np.inf
        weights = logs - (units := logs.max(axis=1))[:, None]
        np.exp(weights, out=weights)
        weights *= self.counts
        weights /= (sums := weights.sum(axis=1))[:, None]
        return logs, weights, units + np.log(sums)

    def squared_norms(self, limit: int, rng: np.random.Generator) -> Array:
        """Roughly estimate each row's sum of squares over all copies, in about `limit` steps."""
        if len(self) <= limit:  # every row will be read, so there is nothing to choose
            return self.counts**2
        squared = self._tree._replace(power=2.0)
        logs = self._sums(squared, np.arange(len(self)), 0.5, 0.5, limit, rng)[0]
        return np.asarray(self.counts * (self.counts + np.exp(logs[self._places])))

    def neighbours(self, rows: Array, rng: np.random.Generator) -> Array:
        """Draw another row for each of `rows`, in proportion to its weight there."""
        places = self._places[rows]
        order, found = np.argsort(places, kind="stable"), np.empty(len(rows), np.int64)
        scratch = new_frontier(self._tree)
        for start in range(0, len(rows), 16 * _ROWS_AT_ONCE):
            part = order[start : start + 16 * _ROWS_AT_ONCE]
            found[part], spent = row_kernels.neighbours(self._tree, scratch, places[part], rng)
            self.evaluations += spent
        return np.asarray(self._order[found])

    def arrivals(
        self, log_sums: Array, duration: float, rng: np.random.Generator
    ) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the pairs that arrive within `duration`, with their times and log kernels.

        Pair (i, j) arrives at the rate of j's weight in row i, over `exp(log_sums[i])`.
        """
        room, row = 4 * len(self) + 16 * _ROWS_AT_ONCE, 0
        tree, scratch, sums = self._tree, new_frontier(self._tree), log_sums[self._order]
        ends, values = np.empty((room, 2), np.int64), np.empty((room, 2))
        while row < len(self):
            row, count, spent = row_kernels.arrivals(
                tree, scratch, row, sums, duration, ends, values, rng
            )
            self.evaluations += spent
            yield self._order[ends[:count]], values[:count, 0].copy(), values[:count, 1].copy()

    def _sums(
        self,
        tree: Tree,
        places: Array,
        epsilon: float,
        confidence: float,
        limit: int | None,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        limit = limit or int(_SAMPLED_SHARE * len(self))
        scratch, exponent = new_frontier(tree), math.log(2 / (1 - confidence))
        parts = [
            row_kernels.row_sums(tree, scratch, part, epsilon, exponent, limit, rng)
            for part in np.array_split(places, 1 + len(places) // _ROWS_AT_ONCE)
        ]
        logs, is_met, spent = zip(*parts, strict=True)
        self.evaluations += sum(spent)
        return np.concatenate(logs), np.concatenate(is_met)

    @cached_property
    def _cuts(self) -> list[Array]:
        """For each level of the tree, where its nodes start and stop."""
        depth = max(0, math.ceil(math.log2(len(self) / _LEAF)))
        return [np.arange(2**level + 1) * len(self) >> level for level in range(depth + 1)]

    @cached_property
    def _order(self) -> Array:
        """The row at each place in the tree. Each node is halved along its widest axis."""
        order = np.arange(len(self))
        for cuts in self._cuts[:-1]:
            sizes = np.diff(cuts)
            # Padding each node to one length lets numpy treat a whole level at once.
            places = np.minimum(cuts[:-1, None] + np.arange(sizes.max()), cuts[1:, None] - 1)
            axes = np.ptp(self._points[order[places[:, :: 1 + sizes.max() // 64]]], axis=1)
            keys = self._points[order[places], axes.argmax(axis=1)[:, None]]
            keys[sizes < sizes.max(), -1] = np.inf
            ranked = np.argsort(keys, axis=1, kind="stable")
            order = order[(cuts[:-1, None] + ranked)[ranked < sizes[:, None]]]
        return order

    @cached_property
    def _places(self) -> Array:
        return np.argsort(self._order)

    @cached_property
    def _tree(self) -> Tree:
        points, counts = self._points[self._order], self.counts[self._order]

        def by_node(combine: np.ufunc, values: Array) -> Array:
            levels = [combine.reduceat(values, self._cuts[-1][:-1])]
            while len(levels[0]) > 1:
                levels.insert(0, combine(levels[0][::2], levels[0][1::2]))
            return np.concatenate([levels[0], *levels])  # there is no node 0

        spans = [np.column_stack([cuts[:-1], cuts[1:]]) for cuts in self._cuts[:1] + self._cuts]
        low, high = by_node(np.minimum, points), by_node(np.maximum, points)
        masses, kind, scale = by_node(np.add, counts), KINDS[self._kernel], 1 / self._bandwidth
        return Tree(points, counts, np.concatenate(spans), low, high, masses, kind, scale, 1.0)
