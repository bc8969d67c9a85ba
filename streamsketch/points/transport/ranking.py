"""The cheap first stage of a search, which looks at every distribution in an index."""

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from ...core.jit import Array, kernel
from .. import randomness
from .distributions import Distribution

_MOST_OVERLAPS_PENDING = 64


class Slices:
    """Ranks by the sliced distance: the mean earth mover's distance between projections on lines.

    On a line that distance is the l1 distance between quantile functions, so each distribution is
    summed up by a short vector of quantiles. The lines do not depend on the data.
    """

    def __init__(self, dim: int, seed: int) -> None:
        lines, self._bins = (1, 128) if dim == 1 else (8, 16) if dim == 2 else (32, 8)
        if dim <= 2:
            angles = np.pi * (np.arange(lines) + randomness.uniform(seed, 0, 1)) / lines
            self._lines = np.column_stack([np.cos(angles), np.sin(angles)])[:, :dim]
        else:
            shape = -(-lines // dim), dim, min(dim, lines)
            bases = np.linalg.qr(randomness.normal(seed, 0, *shape))[0]
            self._lines = np.concatenate(bases.transpose(0, 2, 1))[:lines]
        self._vectors, self._size = np.empty((0, lines * self._bins)), 0

    @property
    def nbytes(self) -> int:
        """The memory held."""
        return self._vectors.nbytes + self._lines.nbytes

    def extend(self, distributions: list[Distribution]) -> None:
        """Give the next slots to these distributions."""
        vectors, size = [self._vector(each) for each in distributions], self._size
        if size + len(vectors) > len(self._vectors):
            self._reserve(size + max(len(vectors), size // 2))
        self._vectors[size : size + len(vectors)] = vectors
        self._size += len(vectors)

    def remove(self, slot: int) -> None:
        """Drop one distribution, and move the last into its slot."""
        self._size -= 1
        self._vectors[slot] = self._vectors[self._size]
        if 4 * self._size < len(self._vectors):
            self._reserve(2 * self._size)

    def scores(self, query: Distribution) -> Array:
        """Return a score for each slot, lowest for the nearest."""
        vectors = self._vectors[: self._size]
        return np.asarray(cdist(self._vector(query)[None], vectors, "cityblock")[0])

    def _reserve(self, capacity: int) -> None:
        vectors = np.zeros((capacity, self._vectors.shape[1]))
        vectors[: self._size] = self._vectors[: self._size]
        self._vectors = vectors

    def _vector(self, distribution: Distribution) -> Array:
        places = self._lines @ distribution.points.T
        return _quantile_means(places, places.argsort(axis=1), distribution.masses, self._bins)


class Overlaps:
    """Ranks histograms by the mass that they share with the query, from an inverted index.

    In many dimensions all distinct points are about equally far apart. Lines then show little, and
    the distance depends mostly on how much mass need not move.
    """

    def __init__(self) -> None:
        self._lists = sparse.csc_array((0, 0))
        #: For each slot, its row in the lists, or -1 if it was added since they were built.
        self._rows = np.empty(0, np.int64)
        self._size = 0

    @property
    def nbytes(self) -> int:
        """The memory held."""
        parts = self._rows, self._lists.data, self._lists.indices, self._lists.indptr
        return sum(part.nbytes for part in parts)

    def extend(self, distributions: list[Distribution]) -> None:
        """Give the next slots to these distributions."""
        if (size := self._size + len(distributions)) > len(self._rows):
            self._rows = np.resize(self._rows, size + size // 2)
        self._rows[self._size : size], self._size = -1, size

    def remove(self, slot: int) -> None:
        """Drop one distribution, and move the last into its slot."""
        self._size -= 1
        self._rows[slot] = self._rows[self._size]

    def scores(self, query: Distribution, held: list[Distribution]) -> Array:
        """Return a score for each slot, lowest for the nearest. `held` has the slots' contents."""
        rows, lists = self._rows[: self._size], self._lists
        pending = np.flatnonzero(rows < 0)
        is_stale = not 0 < lists.shape[0] <= 2 * len(held)
        if is_stale or len(pending) > _MOST_OVERLAPS_PENDING:
            lists, pending, rows = _inverted(held), pending[:0], np.arange(len(held))
            self._lists, self._rows = lists, rows
        shared = _shared(lists, query)[rows]
        if len(pending):
            masses = np.zeros(len(query.table))
            masses[query.rows] = query.masses
            shared[pending] = [
                np.minimum(masses[held[s].rows], held[s].masses).sum() for s in pending
            ]
        return np.asarray(-shared)


def _inverted(held: list[Distribution]) -> sparse.csc_array:
    starts = np.cumsum([0, *(len(each.rows) for each in held)])
    _, rows, masses = zip(*held, strict=True)
    parts = np.concatenate(masses), np.concatenate(rows), starts
    return sparse.csr_array(parts, (len(held), len(held[0].table))).tocsc()


def _shared(lists: sparse.csc_array, query: Distribution) -> Array:
    met = lists[:, query.rows]
    common = np.minimum(met.data, np.repeat(query.masses, np.diff(met.indptr)))
    return np.bincount(met.indices, common, lists.shape[0]).astype(np.float64)


@kernel
def _quantile_means(places: Array, order: Array, masses: Array, bins: int) -> Array:
    """Cut the mass on each line into equal bins, and return the mean place of each.

    Args:
        places: float64 (lines, m), the points' projections.
        order: int64 (lines, m), which sorts each line.
        masses: float64 (m,), with a sum of 1.
        bins: The number of bins on a line.

    Returns:
        float64 (lines * bins,).
    """
    means = np.zeros(len(places) * bins)
    for line in range(len(places)):
        at, room = line * bins, 1.0
        for point in order[line]:
            left = masses[point] * bins
            while left > room and at + 1 < (line + 1) * bins:
                means[at] += room * places[line, point]
                at, left, room = at + 1, left - room, 1.0
            means[at] += left * places[line, point]
            room -= left
    return means
