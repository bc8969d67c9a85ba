"""Multiplying by a distance matrix in time that is linear in the number of points."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Protocol

import numpy as np
from scipy.special import gammaln, log_ndtr

from ....core.jit import Array
from ..entries import Entries, blocked_product, near_origin, transposed
from . import product_kernels as kernels

# A sum that is below this fraction of its terms has lost too many digits.
_CANCELLED = 1e-6
_DIRECTIONS_AT_ONCE = 32
_FEW_VECTORS = 4
_POINTS_IN_CACHE = 2048
_CACHE_LINE = 8  # float64 numbers


class Product(Protocol):
    """A way to multiply by one matrix."""

    def times(self, vectors: Array, is_transposed: bool) -> Array:
        """Multiply the matrix, or its transpose, by each column of `vectors`."""


class Sorted:
    """Products for `scale` times the sum of |x - y|^p over the coordinates, by sorting each.

    `columns` yields each coordinate's values: those of the matrix's `size` rows, followed by those
    of its columns unless they are the same points.
    """

    def __init__(self, columns: Iterable[Array], size: int, p: int, scale: float) -> None:
        #: For each coordinate: the levels of the rows, those of the columns, and the gaps.
        self._axes = [
            (levels[:size], levels[size:] if len(levels) > size else levels, gaps)
            for levels, gaps in map(_levels, columns)
        ]
        self._p, self._scale = p, scale

    def times(self, vectors: Array, is_transposed: bool) -> Array:
        size, count = len(self._axes[0][is_transposed]), vectors.shape[1]
        width = kernels.LANES if self._p == 1 and count >= _FEW_VECTORS else 1
        levels = max(len(axis[2]) for axis in self._axes) + 2
        product = np.empty((size, count))
        arrays = _aligned([len(vectors), size, levels, levels], width)
        weights, sums, table, _ = arrays
        sweep: Callable[..., None] = kernels.l1_vectors
        if width == 1:
            sweep = kernels.l1_vector if self._p == 1 else kernels.power_vector
            arrays = [array.ravel() for array in arrays] + [np.empty(self._p + 1)] * (self._p > 1)
        for first in range(0, count, width):
            used = min(width, count - first)
            weights[:, :used], sums[:] = vectors[:, first : first + used], 0
            for rows, columns, gaps in self._axes:
                table[: len(gaps)] = 0
                sweep(*((rows, columns) if is_transposed else (columns, rows)), gaps, *arrays)
            product[:, first : first + used] = self._scale * sums[:, :used]
        return product


def _aligned(lengths: list[int], width: int) -> list[Array]:
    """Return tables of zeros, one after another from the start of a cache line."""
    memory = np.zeros(sum(lengths) * width + _CACHE_LINE)
    start = -memory.ctypes.data // memory.itemsize % _CACHE_LINE
    rows = memory[start : start + sum(lengths) * width].reshape(-1, width)
    return np.split(rows, np.cumsum(lengths[:-1]))


def _levels(values: Array) -> tuple[Array, Array]:
    """Return each value's rank among the distinct values, and each one's gap from the last."""
    # Sorting rounded values with their indices attached is several times as fast as `argsort`.
    bits, low = len(values).bit_length(), values.min()
    gaps = values - low
    gaps /= gaps.max() or 1.0
    gaps *= 2.0 ** (62 - bits)
    keys = gaps.astype(np.int64)
    keys <<= bits
    keys |= np.arange(len(keys))
    keys.sort()
    levels, mask = np.empty(len(values), np.uint32), (1 << bits) - 1
    while not (count := kernels.find_levels(values, keys, mask, levels, gaps)):
        keys = keys[np.argsort(values[keys & mask], kind="stable")]  # quick, being nearly in order
    return levels, gaps if count == len(gaps) else gaps[:count].copy()


def coordinates(a: Array, b: Array) -> Iterator[Array]:
    """Yield each coordinate of two sets of points, as `Sorted` takes them, in a reused array."""
    points = a if b is a else np.concatenate([a, b])
    group = np.empty((min(_CACHE_LINE, a.shape[1]), len(points)))
    for first in range(0, a.shape[1], _CACHE_LINE):
        part = points[:, first : first + _CACHE_LINE].T
        for start in range(0, len(points), _POINTS_IN_CACHE):
            some = slice(start, start + _POINTS_IN_CACHE)
            group[: len(part), some] = part[:, some]
        yield from group[: len(part)]


def direction_count(epsilon: float, confidence: float) -> int:
    """Return how many directions keep a product with the l2 matrix within `epsilon`.

    This is Chernoff's bound for the mean of half-normal numbers. Unit directions in orthonormal
    groups do at least as well, since their lengths are constant and their shadows negatively
    associated, and by Jensen's inequality so does any weighted mean of entries. The failures are
    shared among three tails: both of the product, and one of the product that scales its bound.
    """
    t = np.geomspace(1e-4, 10, 400)
    slope = t * math.sqrt(math.pi / 2)
    log_moment = math.log(2) + slope**2 / 2 + log_ndtr(slope) - t
    return math.ceil(math.log(3 / (1 - confidence)) / float(np.max(t * epsilon - log_moment)))


def projected(a: Array, b: Array, count: int, rng: np.random.Generator) -> Sorted:
    """Return products for the mean distance along random directions, which estimates l2."""
    dim = a.shape[1]
    a, b = near_origin(a, b)
    points = a if b is a else np.concatenate([a, b])

    def shadows() -> Iterator[Array]:
        for done in range(0, count, dim):
            directions = np.linalg.qr(rng.normal(size=(dim, min(dim, count - done))))[0].T
            for first in range(0, len(directions), _DIRECTIONS_AT_ONCE):
                yield from directions[first : first + _DIRECTIONS_AT_ONCE] @ points.T

    mean_shadow = math.exp(gammaln(dim / 2) - gammaln((dim + 1) / 2)) / math.sqrt(math.pi)
    return Sorted(shadows(), len(a), 1, 1 / (count * mean_shadow))


class Factored:
    """Products for a matrix with no negative entry, of the form s[i] + t[j] - f[i] . g[j].

    `rows` is (s, f), and `columns` is (t, g). The terms are measured from a centre, and cancel
    between points that are much nearer to each other than to it. A row of a product that has lost
    its digits in that way is computed again from `entries`.
    """

    def __init__(
        self, rows: tuple[Array, Array], columns: tuple[Array, Array], entries: Entries
    ) -> None:
        self._sides, self._entries = (rows, columns), entries

    def times(self, vectors: Array, is_transposed: bool) -> Array:
        (s, f), (t, g) = self._sides[::-1] if is_transposed else self._sides
        both = np.hstack([vectors, abs(vectors)])
        terms = np.outer(s, both.sum(axis=0)) + t @ both
        sums, sizes = np.hsplit(terms - f @ (g.T @ both), 2)
        is_lost = sizes < _CANCELLED * terms[:, vectors.shape[1] :]
        if len(rows := np.flatnonzero(is_lost.any(axis=1))):
            entries = transposed(self._entries) if is_transposed else self._entries
            which = np.flatnonzero(is_lost.any(axis=0))
            sums[np.ix_(rows, which)] = blocked_product(entries, rows, vectors[:, which])
        return np.ascontiguousarray(sums)


def squares(a: Array, b: Array, scale: float, entries: Entries) -> Factored:
    """Return products for `scale` times the squared l2 distance."""
    centre = np.median(_some(a), axis=0)

    def side(points: Array) -> tuple[Array, Array]:
        moved = (points - centre) * math.sqrt(2 * scale)
        return np.einsum("ij,ij->i", moved, moved) / 2, moved

    rows = side(a)
    return Factored(rows, rows if b is a else side(b), entries)


def relative_entropy(p: Array, q: Array, entries: Entries, *, is_symmetric: bool) -> Factored:
    """Return products for KL(p, q), or for KL(p, q) + KL(q, p). Every entry must be finite.

    For any positive centre c, KL(p, q) = D(p, c) + D(c, q) - (p - c) . log(q / c), where D(x, y) is
    the sum of x log(x / y) - x + y.
    """
    is_used = p.any(axis=0)
    unused = q[:, ~is_used].sum(axis=1)
    p, q = p[:, is_used], q[:, is_used]
    centre = np.median(_some(p), axis=0)
    centre = np.where(centre > 0, centre, p.max(axis=0))
    (dp, log_p), (dq, log_q) = _offsets(p, centre), _offsets(q, centre)
    if is_symmetric:
        rows = (dp * log_p).sum(axis=1), np.hstack([dp, log_p])
        return Factored(rows, ((dq * log_q).sum(axis=1), np.hstack([log_q, dq])), entries)
    rows = (p * log_p - dp).sum(axis=1), dp
    return Factored(rows, ((dq - centre * log_q).sum(axis=1) + unused, log_q), entries)


def _offsets(x: Array, centre: Array) -> tuple[Array, Array]:
    """Return x - centre and log(x / centre), which is finite but meaningless where x is zero."""
    offsets = x - centre
    logs = np.log(np.where(x > 0, x, 1)) - np.log(centre)
    is_near = abs(offsets) < centre / 2
    return offsets, np.log1p(np.where(is_near, offsets, 0) / centre, out=logs, where=is_near)


def _some(points: Array) -> Array:
    """Return enough of the points to place a centre."""
    return points[:: max(1, len(points) // 256)]
