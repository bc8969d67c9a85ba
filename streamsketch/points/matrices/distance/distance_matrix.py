"""The matrix of distances between points, as a linear operator."""

import copy
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from ....core import parameters
from ....core.jit import Array
from ...point_set import PointSet
from .. import entries, low_rank
from ..implicit import ImplicitMatrix, check_memory, checked
from . import products
from .metrics import Metric

_SAMPLES_PER_RANK = 6
_BYTES_PER_LEVEL = 12
# A smaller error would take millions of directions, so products are exact instead.
_LEAST_EPSILON = 0.001


class DistanceMatrix(ImplicitMatrix):
    """The matrix of distances between points, as a scipy `LinearOperator` that is never formed.

    Entry (i, j) is the distance from row i of `points` to row j of `other`, as in `cdist`. The
    points are copied, and memory is linear in their number. For n points in d dimensions:

    | Metric | A product is | Time |
    |---|---|---|
    | `l1`, `tv`, and `lp` for a whole `p` up to 32 | Exact | n d p^2, after one sort |
    | `sqeuclidean`, `cosine`, `correlation`, `kl`, `symmetric_kl` | Exact | n d |
    | `l2` | Within `error_bound` | n / `epsilon`^2, after one sort |
    | Any other of scipy's, or a function | Exact | n^2 d |

    Points that come with counts have one row each, and the entries stay plain distances. So
    `d @ d.other_counts` sums the distances to every live copy, and `low_rank` weighs each entry
    by the number of pairs of copies that it stands for.

    Args:
        points: A table with one point in each row, a `PointSample` that holds all its points, or a
            pair of points and their counts, as `PointSample.sample` returns.
        metric: A name from `scipy.spatial.distance`, or a function of two points. `l1`,
            `manhattan` and `l2` are aliases, and `lp` is the sum of |x - y|^`p`. `tv` is half the
            l1 distance, `kl` is KL(row, column) in nats, and `symmetric_kl` is the sum of both
            directions. These three first divide each point by its sum.
        other: The points of the columns, in any of those forms, or None for `points` again.
        epsilon: The relative error of products under `l2`, or 0 for exact ones in quadratic time.
        confidence: The probability that one entry of such a product is within its bound.
        seed: The seed of the directions for `l2`, and of `low_rank`.
        **options: The metric's own arguments, such as `p`, `w`, `V` or `VI`.

    Raises:
        InputError: If a set is empty, a coordinate is not finite, the dimensions differ, a count or
            a probability is negative, a KL divergence is infinite, or a parameter is invalid. A
            distance that is not finite raises it when a product or `low_rank` meets it.
        RecoveryError: If a `PointSample` is too small to recover all its points.

    Examples:
        >>> d = DistanceMatrix([[0, 0], [1, 0], [3, 4]], metric="l1")
        >>> d @ [1, 1, 1]
        array([ 8.,  7., 13.])
        >>> left, right = d.low_rank(3)
        >>> abs(left @ right).round(6)
        array([[0., 1., 7.],
               [1., 0., 6.],
               [7., 6., 0.]])

    References:
        Silwal, "Efficient algorithms for vector similarities", PhD thesis, MIT, chapter 6.

        Wagner, "Efficient metric representations for big data", PhD thesis, MIT, chapter 5.
    """

    def __init__(
        self,
        points: Any,
        metric: str | Callable[..., Any] = "euclidean",
        *,
        other: Any = None,
        epsilon: float = 0.1,
        confidence: float = 0.95,
        seed: int = 0,
        **options: Any,
    ) -> None:
        self._epsilon = parameters.number("epsilon", epsilon, 0, 0.9)
        confidence = parameters.fraction("confidence", confidence)
        self._seed = parameters.integer("seed", seed, 0, 2**64 - 1)
        self._given, self._metric = metric, Metric(points, other, metric, options)
        self._is_transposed = False
        (n, dim), m = self.points.shape, len(self.other)
        super().__init__((n, m))
        #: The number of directions that approximate l2, or 0 if products are exact.
        self._directions = 0
        #: Holds their product once it is built. The transpose shares this list.
        self._projected: list[products.Product] = []
        if self._metric.name == "l2" and self._epsilon >= _LEAST_EPSILON and dim > 1:
            count = products.direction_count(self._epsilon, confidence)
            # With fewer points, every entry costs less than the directions would.
            self._directions = count if n * m > count * (n + m) else 0

    @property
    def metric(self) -> str | Callable[..., Any]:
        """The metric, as it was given."""
        return self._given

    @property
    def points(self) -> Array:
        """The point of each row, as a read-only float64 table."""
        return self._sides[0].points

    @property
    def counts(self) -> Array:
        """The count of each row's point, which is 1 if the points came without counts."""
        return self._sides[0].counts

    @property
    def other(self) -> Array:
        """The point of each column."""
        return self._sides[1].points

    @property
    def other_counts(self) -> Array:
        """The count of each column's point."""
        return self._sides[1].counts

    def error_bound(self, vectors: Any) -> Array:
        """Bound the error of each entry of `self @ vectors`, apart from rounding.

        The bound is zero unless the metric is `l2`. There it is about `epsilon` times the product
        with `abs(vectors)`, and is proved to hold for each entry with probability `confidence`, if
        the vectors were chosen without regard to `seed`.

        Args:
            vectors: One real vector, or a table with one in each column.

        Returns:
            An array with the shape of the product.

        Raises:
            InputError: If a vector has the wrong length, or is not finite.
        """
        given = checked(vectors, self.shape[1])
        if not self._directions:
            return np.zeros((self.shape[0], *given.shape[1:]))
        sizes = abs(np.real(given).astype(np.float64)) + abs(np.imag(given).astype(np.float64))
        return np.asarray(self @ sizes) * (self._epsilon / (1 - self._epsilon))

    def low_rank(self, k: int, *, samples: int | None = None) -> tuple[Array, Array]:
        """Approximate the matrix by one of rank `k`, in time that is linear in the points.

        A metric with a fast exact product takes four products with `k` + 8 vectors, and the error
        is typically within 3% of the best possible. Any other reads `samples` rows and as many
        columns. Its squared error then exceeds the best by O(`k` / `samples`) of the matrix's
        squared norm, which is proved only under the triangle inequality, and it is typically 1.1 to
        1.4 times the best. Errors are in the Frobenius norm, with a row and a column for each copy
        of a point.

        Args:
            k: The rank, from 1 to the shorter side of the matrix.
            samples: The number of rows to read, or None for 6 * (`k` + 10). If it is given, entries
                are sampled under any metric.

        Returns:
            Arrays `left`, (n, k), and `right`, (k, m), for which `left @ right` is the
            approximation. Their first j columns and rows give an approximation of rank j.

        Raises:
            InputError: If `k` or `samples` is out of range, or a distance is not finite.
        """
        k, count = low_rank.checked_sizes(k, samples, self.shape, _SAMPLES_PER_RANK)
        rng = np.random.default_rng([self._seed, 1])
        counts = self.counts.astype(np.float64), self.other_counts.astype(np.float64)
        if samples is not None or self._metric.product is None:
            check_memory(16.0 * min(count, self.shape[0]) * self.shape[1], "lower `k` or `samples`")
            return low_rank.from_entries(self._entries, counts, k, count, rng)
        check_memory(64.0 * k * max(self.shape), "lower `k`")
        rows, columns = (np.sqrt(side)[:, None] for side in counts)
        left, right = low_rank.from_products(
            lambda vectors: rows * self._matmat(columns * vectors),
            lambda vectors: columns * self.T._matmat(rows * vectors),
            self.shape,
            k,
            rng,
        )
        return left / rows, right / columns.T

    def __repr__(self) -> str:
        name = getattr(self._given, "__name__", self._given)
        return f"DistanceMatrix(shape={self.shape}, metric={name!r})"

    @property
    def _sides(self) -> tuple[PointSet, PointSet]:
        rows, columns = self._metric.rows, self._metric.columns
        return (columns, rows) if self._is_transposed else (rows, columns)

    @property
    def _entries(self) -> entries.Entries:
        plain = self._metric.entries
        return entries.transposed(plain) if self._is_transposed else plain

    def _transpose(self) -> Self:
        if self._metric.is_symmetric:
            return self
        flipped = copy.copy(self)
        flipped.shape, flipped._is_transposed = self.shape[::-1], not self._is_transposed
        return flipped

    def _multiply(self, vectors: Array) -> Array:
        if self._directions and not self._projected:
            a, b = self._metric.rows.points, self._metric.columns.points
            size = len(a) if b is a else len(a) + len(b)
            check_memory(_BYTES_PER_LEVEL * self._directions * size, "raise `epsilon`")
            rng = np.random.default_rng([self._seed, 0])
            self._projected.append(products.projected(a, b, self._directions, rng))
        product = self._projected[0] if self._directions else self._metric.product
        if product is None:
            return entries.blocked_product(self._entries, np.arange(self.shape[0]), vectors)
        return product.times(vectors, self._is_transposed)
