"""The matrix of a kernel between points, and the weighted graph that it defines."""

from functools import cached_property
from typing import Any, Self

import numpy as np

from ....core import parameters
from ....core.errors import InputError
from ....core.jit import Array
from ....core.labels.column import Labels
from ....graphs.results.graph import Graph
from ...point_set import PointSet, as_point_set
from .. import low_rank
from ..entries import blocked_product
from ..implicit import ImplicitMatrix, check_memory
from . import eigenpair
from .kernel_rows import KINDS, KernelRows
from .sparsifier import sparsifier

_SAMPLES_PER_RANK = 8
_MEDIAN_PAIRS = 2000
# The square of a longer distance, in bandwidths, could overflow.
_MOST_BANDWIDTHS = 1e150
_BYTES_PER_EDGE = 200  # at the peak of building a graph
_DEGREES, _SPARSIFIER, _LOW_RANK, _EIGENPAIR, _DRAWS, _MEDIAN = range(6)


class KernelMatrix(ImplicitMatrix):
    """The matrix of a kernel between points, which is sampled rather than formed.

    The methods cost a few hundred kernel evaluations for each point if the bandwidth is near the
    typical distance, or if the points have few dimensions. Under a narrow bandwidth in many
    dimensions, they stay right but approach n^2. `evaluations` counts them. The points are copied,
    and memory is linear in their number.

    The matrix has a row for each point, and ones on its diagonal. It is also a scipy
    `LinearOperator`, whose products are exact and cost n^2 evaluations. Its graph has a vertex for
    each row and no loops. Edge (i, j) weighs the kernel times both points' counts, so a cut weighs
    what it would with a vertex for each copy.

    Args:
        points: A table with one point in each row, a `PointSample` that holds all its points, or a
            pair of points and their counts, as `PointSample.sample` returns.
        kernel: The kernel function: `gaussian` (or `rbf`), `laplacian`, `exponential` or `cauchy`.
            With r the distance in bandwidths, they are exp(-r^2 / 2), exp(-r), exp(-r) and
            1 / (1 + r^2). The Laplacian kernel uses the l1 distance, and the others use l2.
        bandwidth: The kernel's length scale, in the units of the coordinates, or `median` for the
            median distance between a sample of unequal points. scikit-learn's `gamma` is
            1 / (2 * `bandwidth`^2) for `rbf`, and 1 / `bandwidth` for `laplacian`.
        epsilon: The relative error of degrees and of the top eigenvalue, or 0 for exact ones.
        confidence: The probability that one degree is within `epsilon`.
        seed: The seed of all the sampling.

    Raises:
        InputError: If there is no point, a coordinate is not finite, a count is negative, or a
            parameter is invalid.
        RecoveryError: If a `PointSample` is too small to recover all its points.

    Examples:
        >>> k = KernelMatrix([[0.0], [1.0], [50.0]], kernel="gaussian", bandwidth=1.0)
        >>> k.degrees().round(3)
        array([0.607, 0.607, 0.   ])
        >>> k.sample_neighbours([0, 1, 2])
        array([1, 0, 1])
        >>> k.sparsify(edges=3)
        Graph(vertices=3, edges=1)

    References:
        Silwal, "Efficient algorithms for vector similarities", PhD thesis, MIT, chapter 7.

        Waudby-Smith and Ramdas, "Estimating means of bounded random variables by betting", Journal
        of the Royal Statistical Society B, 2024.

        Chen, Epperly, Tropp and Webber, "Randomly pivoted Cholesky: practical approximation of a
        kernel matrix with few entry evaluations", 2022.
    """

    def __init__(
        self,
        points: Any,
        kernel: str = "gaussian",
        bandwidth: float | str = 1.0,
        *,
        epsilon: float = 0.1,
        confidence: float = 0.95,
        seed: int = 0,
    ) -> None:
        is_rbf = isinstance(kernel, str) and kernel == "rbf"
        self._kernel = parameters.choice("kernel", "gaussian" if is_rbf else kernel, KINDS)
        self._epsilon = parameters.number("epsilon", epsilon, 0, 0.9)
        self._confidence = parameters.fraction("confidence", confidence)
        self._seed = parameters.integer("seed", seed, 0, 2**64 - 1)
        self._given = as_point_set(points)
        super().__init__((len(self.points),) * 2)
        if isinstance(bandwidth, str) and bandwidth == "median":
            norm = 1 if self._kernel == "laplacian" else 2
            bandwidth = _median_distance(self._given, norm, self._rng(_MEDIAN))
        self._bandwidth = parameters.number("bandwidth", bandwidth, 1e-100, 1e100)
        if np.ptp(self.points, axis=0).sum() > _MOST_BANDWIDTHS * self._bandwidth:
            raise InputError("the points are over 1e150 bandwidths apart; raise `bandwidth`")
        self._rows = KernelRows(self._given, self._kernel, self._bandwidth)
        self._draws = self._rng(_DRAWS)

    @property
    def points(self) -> Array:
        """The point of each row, as a read-only float64 table."""
        return self._given.points

    @property
    def counts(self) -> Array:
        """The count of each row's point, which is 1 if the points came without counts."""
        return self._given.counts

    @property
    def kernel(self) -> str:
        """The name of the kernel function."""
        return self._kernel

    @property
    def bandwidth(self) -> float:
        """The kernel's length scale."""
        return self._bandwidth

    @property
    def evaluations(self) -> int:
        """The number of kernel evaluations so far, at points and at the corners of boxes."""
        return self._rows.evaluations

    def degrees(self) -> Array:
        """Estimate the total weight of each vertex's edges.

        Each degree is proved to be within a factor 1 ± `epsilon` with probability `confidence`,
        however small it is. It leaves out the diagonal, and so the point's own copies.

        Returns:
            A float64 array with a degree for each row.
        """
        return np.asarray(self.counts * np.exp(self._log_sums))

    def sample_neighbours(self, rows: Any) -> Any:
        """Draw a neighbour of each given vertex, exactly in proportion to the edges' weights.

        Each call draws afresh, so calling it on its own result takes a random walk. A vertex whose
        weights are all too small for a float still gets a neighbour by their true ratios.

        Args:
            rows: A row number, or an array of them, which may repeat.

        Returns:
            A row number, or an int64 array with the shape of `rows`.

        Raises:
            InputError: If a row number is out of range, or there is only one point.
        """
        self._require_edges()
        given, n = np.asarray(rows), self.shape[0]
        if given.size and (given.dtype.kind not in "iu" or given.min() < 0 or given.max() >= n):
            raise InputError(f"`rows` must be integers from 0 to {n - 1:,}")
        found = self._rows.neighbours(given.astype(np.int64).ravel(), self._draws)
        return found.reshape(given.shape) if given.ndim else int(found[0])

    def sample_edges(self, count: int) -> tuple[Array, Array]:
        """Draw edges independently, in proportion to their weights up to the error of `degrees`.

        Each call draws afresh.

        Args:
            count: The number of edges, which may repeat.

        Returns:
            Two int64 arrays, with the smaller and the larger end of each edge.

        Raises:
            InputError: If `count` is negative, or there is only one point.
        """
        count = parameters.integer("count", count, 0, 2**62)
        self._require_edges()
        check_memory(64.0 * count, "lower `count`")
        weights = self.counts * np.exp(self._log_sums - self._log_sums.max())
        src = self._draws.choice(self.shape[0], count, p=weights / weights.sum())
        dst = self._rows.neighbours(src, self._draws)
        return np.minimum(src, dst), np.maximum(src, dst)

    def sparsify(self, edges: int) -> Graph:
        """Sample a reweighted subgraph that has nearly the same large cuts and leading spectrum.

        Every vertex gets about as many edges as any other, outliers included. Each cut is unbiased.
        One that weighs c times the largest degree has a relative standard error of at most about
        sqrt(n / (`edges` * c)), so a much weaker cut is rough, and may be lost altogether.

        Args:
            edges: The most edges to keep. There are fewer if the rest have negligible weight. With
                n * (n - 1) / 2 or more, the result is the whole graph.

        Returns:
            A `Graph` whose vertices are all the row numbers.

        Raises:
            InputError: If `edges` is not a positive integer.
        """
        n, edges = self.shape[0], parameters.integer("edges", edges, 1, 2**62)
        check_memory(_BYTES_PER_EDGE * min(edges, n * n / 2), "lower `edges`")
        ends, weights = sparsifier(self._rows, edges, self._rng(_SPARSIFIER))
        return Graph(Labels.of(np.arange(n)), ends, weights)

    def low_rank(self, k: int, *, samples: int | None = None) -> tuple[Array, Array]:
        """Approximate the matrix by a positive semidefinite one of rank `k`, from a few rows.

        It costs at most about 2 * `samples` evaluations for each point, under any bandwidth. The
        error is measured and not proved: typically within 1.2 times the best, in the Frobenius norm
        with a row and a column for each copy of a point. Under a narrow bandwidth even the best is
        poor, and `sparsify` is the better summary.

        Args:
            k: The rank, from 1 to the number of rows.
            samples: The number of rows to read, or None for 8 * (`k` + 10).

        Returns:
            Arrays `left`, (n, k), and its transpose `right`, for which `left @ right` is the
            approximation. Their first j columns and rows give an approximation of rank j.

        Raises:
            InputError: If `k` or `samples` is out of range.
        """
        k, samples = low_rank.checked_sizes(k, samples, self.shape, _SAMPLES_PER_RANK)
        rows, rng, samples = self._rows, self._rng(_LOW_RANK), min(samples, self.shape[0])
        check_memory(24.0 * samples * len(rows), "lower `k` or `samples`")
        norms = rows.squared_norms(samples, rng)
        found = low_rank.from_pivots(rows.entries, rows.counts, norms, samples, k, rng)
        left = np.pad(found, ((0, 0), (0, k - found.shape[1])))
        return left, left.T.copy()

    def top_eigenpair(self) -> tuple[float, Array]:
        """Estimate the largest eigenvalue, and a vector that nearly attains it.

        The value, and the vector's Rayleigh quotient, are within about `epsilon` of the largest
        eigenvalue. That is checked on a sample of rows, and not proved. If other eigenvalues are as
        near, the vector may mix their eigenvectors. With counts, the matrix is the one that has a
        row for each copy, and the vector gives the entry that a point's copies share.

        Returns:
            The value, and a vector with no negative entry for which `counts @ vector**2` is 1.
        """
        value, vector = eigenpair.top_eigenpair(self._rows, self._epsilon, self._rng(_EIGENPAIR))
        return value, vector / np.sqrt(self.counts)

    def __repr__(self) -> str:
        shown = f"shape={self.shape}, kernel={self._kernel!r}, bandwidth={self._bandwidth:g}"
        return f"KernelMatrix({shown})"

    @cached_property
    def _log_sums(self) -> Array:
        return self._rows.log_sums(self._epsilon, self._confidence, self._rng(_DEGREES))

    def _rng(self, purpose: int) -> np.random.Generator:
        """Return a generator for one method, so that no answer depends on earlier calls."""
        return np.random.default_rng([self._seed, purpose])

    def _require_edges(self) -> None:
        if self.shape[0] == 1:
            raise InputError("there is only one point, so there is no edge to draw")

    def _multiply(self, vectors: Array) -> Array:
        return blocked_product(self._rows.entries, np.arange(self.shape[0]), vectors)

    def _transpose(self) -> Self:
        return self


def _median_distance(given: PointSet, norm: int, rng: np.random.Generator) -> float:
    """Return the median distance between random unequal points, or 1 if all are equal."""
    points, weights = given.points, given.counts.astype(np.float64)
    i, j = rng.choice(len(points), (2, _MEDIAN_PAIRS), p=weights / weights.sum())
    length = np.add.reduce if norm == 1 else np.hypot.reduce  # which does not underflow
    lengths = length(abs(points[i] - points[j]), axis=1)
    if not lengths.any():  # nearly every copy is of one point
        lengths = length(abs(points - points[i[0]]), axis=1)
    return float(np.median(lengths[lengths > 0])) if lengths.any() else 1.0
