"""Exact Euclidean nearest neighbours among points with small integer coordinates."""

import numpy as np

from ...core.jit import Array, Word, borrowing, kernel

_NUMBERS_AT_ONCE = 1 << 20


def nearest(cells: Array, queries: Array, k: int) -> tuple[Array, Array]:
    """Return the distances and rows of each query's `k` nearest cells, lowest row first in a tie.

    Args:
        cells: Any numeric type, (n, dim). Only a few rows at a time are made floats.
        queries: float64 (m, dim).
        k: From 1 to n.
    """
    squares, rows = np.full((len(queries), k), np.inf), np.zeros((len(queries), k), np.int64)
    step = max(1, _NUMBERS_AT_ONCE // max(cells.shape[1], 256))
    for start in range(0, len(cells), step):
        points = np.array(cells[start : start + step], np.float64, order="C")
        norms = np.einsum("ij,ij->i", points, points)
        for first in range(0, len(queries), 256):
            part = slice(first, first + 256)
            asked = queries[part]
            _admit(asked, points, norms, asked @ points.T, start, squares[part], rows[part])
    order = np.lexsort((rows, squares))
    return np.sqrt(np.take_along_axis(squares, order, 1)), np.take_along_axis(rows, order, 1)


@kernel
def _admit(
    queries: Array,
    points: Array,
    norms: Array,
    products: Array,
    start: int,
    squares: Array,
    rows: Array,
) -> None:
    """Put the points that are near enough into each query's heap.

    Distances from inner products cancel badly far from the origin. So they only rule points out,
    with a margin for their rounding, and the rest are measured directly.

    Args:
        queries: float64 (m, dim).
        points: float64 (n, dim).
        norms: float64 (n,), the points' squared lengths.
        products: float64 (m, n), the inner products.
        start: The row number of the first point.
        squares: float64 (m, k), heaps of squared distances with the largest first.
        rows: int64 (m, k), the row numbers that go with them.
    """
    dim = queries.shape[1]
    margin = 1 - (dim + 4) * 2.0**-51
    for query in range(len(queries)):
        norm = 0.0
        for axis in range(dim):
            norm += queries[query, axis] ** 2
        for point in range(len(points)):
            if (norm + norms[point]) * margin - 2 * products[query, point] < squares[query, 0]:
                square = 0.0
                for axis in range(dim):
                    square += (queries[query, axis] - points[point, axis]) ** 2
                if square < squares[query, 0]:
                    _replace_worst(squares[query], rows[query], square, start + point)


@borrowing
def _replace_worst(squares: Array, rows: Array, square: float, row: Word) -> None:
    at, child = 0, 1
    while child < len(rows):
        other = min(child + 1, len(rows) - 1)
        if (squares[other], rows[other]) > (squares[child], rows[child]):
            child = other
        if squares[child] <= square:  # the new row is the highest so far, so it loses a tie
            break
        squares[at], rows[at] = squares[child], rows[child]
        at, child = child, 2 * child + 1
    squares[at], rows[at] = square, row
