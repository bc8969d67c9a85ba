"""The top eigenpair of a kernel matrix."""

import math

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from ....core.jit import Array
from .. import low_rank
from ..entries import ALL, blocked_product
from .kernel_rows import KernelRows
from .sparsifier import sparsifier

_PIVOTS, _CHECKED_ROWS = 128, 128
# Beyond these limits, exact products take over, so that memory stays linear.
_LEAST_EPSILON, _MOST_EDGES_EACH = 0.001, 512


def top_eigenpair(
    rows: KernelRows, epsilon: float, rng: np.random.Generator
) -> tuple[float, Array]:
    """Return the top eigenpair of S, the kernel matrix scaled on both sides by the counts' roots.

    A factor from a few pivots lies below S, so its top eigenvalue is short by at most the norm of
    what it leaves out. If sampled rows show that to be too much, the kernel is narrow, and the
    vector comes from a sparsifier instead, which grows until its own eigenvalue is confirmed.
    """
    n, roots = len(rows), np.sqrt(rows.counts)

    def scaled(chosen: Array) -> Array:
        return np.asarray(rows.entries(chosen, ALL) * roots * roots[chosen, None])

    if n <= 2 * (_PIVOTS + _CHECKED_ROWS):
        values, vectors = linalg.eigh(scaled(np.arange(n)))
        return float(values[-1]), abs(vectors[:, -1])
    if epsilon < _LEAST_EPSILON:
        return _lanczos(_exact_operator(rows), roots, 1e-12)

    norms = rows.squared_norms(_PIVOTS, rng)
    factor = low_rank.from_pivots(rows.entries, rows.counts, norms, _PIVOTS, _PIVOTS, rng)
    factor *= roots[:, None]
    value = float(factor[:, 0] @ factor[:, 0])
    chosen, chances = low_rank.sampled(norms + norms.mean(), _CHECKED_ROWS, rng)
    rest = scaled(chosen) - factor[chosen] @ factor.T
    if math.sqrt(np.einsum("ij,ij->i", rest, rest) @ (1 / chances)) <= epsilon * value:
        vector = abs(factor[:, 0]) / math.sqrt(value)
        return value + float(vector[chosen] / chances @ (rest @ vector)), vector
    del factor, rest

    edges = math.ceil(4 * n / epsilon)
    while edges <= n * min(n // 8, _MOST_EDGES_EACH):
        ends, weights = sparsifier(rows, edges, rng)
        half = sparse.coo_array((weights / roots[ends].prod(axis=1), tuple(ends.T)), shape=(n, n))
        matrix = (half + half.T + sparse.diags_array(rows.counts)).tocsr()
        claimed, vector = _lanczos(matrix, roots, epsilon / 100)
        chosen, chances = low_rank.sampled(vector**2 + 1e-300, _CHECKED_ROWS, rng)
        shares = vector[chosen] / chances
        value = float(shares @ (scaled(chosen) @ vector) / (shares @ vector[chosen]))
        if abs(claimed - value) <= epsilon / 2 * claimed:
            return value, vector
        edges *= 2
    return _lanczos(_exact_operator(rows), roots, epsilon / 100)


def _exact_operator(rows: KernelRows) -> LinearOperator:
    roots, every = np.sqrt(rows.counts), np.arange(len(rows))
    return LinearOperator(
        (len(rows), len(rows)),
        lambda x: roots * blocked_product(rows.entries, every, (roots * x.ravel())[:, None])[:, 0],
        dtype=np.float64,
    )


def _lanczos(matrix: object, start: Array, tolerance: float) -> tuple[float, Array]:
    values, vectors = eigsh(matrix, 1, which="LA", v0=start, tol=tolerance)
    # No entry of the matrix is negative, so dropping the signs can only raise the quotient.
    return float(values[0]), abs(vectors[:, 0])
