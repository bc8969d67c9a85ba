"""Low-rank approximations of a matrix, from products with it or from a sample of its entries."""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from ...core import parameters
from ...core.jit import Array
from .entries import ALL, Entries, blocks

_EXTRA_VECTORS = 8
_SPARE_RANK = 10
_ROUND_TRIPS = 2
_PIVOT_ROUNDS = 8
# Dividing by a smaller pivot would magnify the rounding of a kernel's entries.
_NEGLIGIBLE = 1e-11


def checked_sizes(
    k: object, samples: object, shape: tuple[int, int], usual: int
) -> tuple[int, int]:
    """Return a valid rank and number of samples, which if None is `usual` for each unit of rank."""
    rank = parameters.integer("k", k, 1, min(shape))
    if samples is None:
        return rank, usual * (rank + _SPARE_RANK)
    return rank, parameters.integer("samples", samples, rank, 2**62)


def from_products(
    times: Callable[[Array], Array],
    transpose_times: Callable[[Array], Array],
    shape: tuple[int, int],
    k: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return factors (n, k) and (k, m) by subspace iteration. The second has orthonormal rows."""
    sketch = rng.normal(size=(shape[0], min(k + _EXTRA_VECTORS, *shape)))
    for _ in range(_ROUND_TRIPS):
        basis = _orthonormal(transpose_times(_orthonormal(sketch)))
        sketch = times(basis)
    return truncated(sketch, basis.T, k)


def from_entries(
    entries: Entries, counts: tuple[Array, Array], k: int, samples: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return factors of a distance matrix from `samples` of its rows and as many columns.

    Row i and column j weigh as `counts[0][i]` and `counts[1][j]` copies. By the triangle
    inequality, one row and one column bound every row's norm. Rows drawn by those norms nearly span
    the best row space, and columns drawn by their leverage in it fit every other row.
    """
    shares = [side / side.sum() for side in counts]
    i, j = (rng.choice(len(side), 1, p=side) for side in shares)
    row, column = entries(i, ALL)[0], entries(ALL, j)[:, 0]
    unit = max(abs(row).max(), abs(column).max()) or 1.0  # so that squares stay finite
    norms = (column / unit) ** 2 + (row[j] / unit) ** 2 + shares[1] @ (row / unit) ** 2
    rows, chances = sampled(counts[0] * (norms if norms.all() else norms + 1), samples, rng)

    roots = [np.sqrt(side) for side in counts]
    some = entries(rows, ALL)
    some *= (roots[0][rows] / np.sqrt(chances))[:, None]
    some *= roots[1]
    # A little more than rank k is fitted, since the sample ranks the last directions poorly.
    rank = min(k + k // 4 + 1, *some.shape)
    basis = from_products(some.__matmul__, some.T.__matmul__, some.shape, rank, rng)[1]
    del some

    leverages = np.square(basis).sum(axis=0)
    columns, chances = sampled(leverages + rank * shares[1], samples, rng)
    scales = 1 / np.sqrt(chances)
    solver = np.linalg.pinv(basis[:, columns] * scales) * (scales * roots[1][columns])[:, None]
    fitted = [entries(block, columns) @ solver for block in blocks(np.arange(len(column)), samples)]
    left, right = truncated(np.concatenate(fitted) * roots[0][:, None], basis, k)
    return left / roots[0][:, None], right / roots[1]


def from_pivots(
    entries: Entries, counts: Array, norms: Array, samples: int, k: int, rng: np.random.Generator
) -> Array:
    """Return F (n, at most k) for which F @ F.T nears a kernel matrix, from `samples` rows.

    This is a Cholesky factorisation that stops early. Half of its pivots are drawn by what is left
    of the diagonal, and half by what is left of `norms`, the rows' squared norms, so that a small
    tight cluster is not missed. The columns of F are in order of importance.
    """
    factor, rank = np.empty((samples, len(counts))), 0
    left = np.ones(len(counts))
    for size in np.diff(np.linspace(0, samples, _PIVOT_ROUNDS + 1).astype(int)):
        if not size or not len(open_rows := np.flatnonzero(left > _NEGLIGIBLE)):
            continue
        weights = (np.array([counts, norms]) * left)[:, open_rows]
        pivots = open_rows[sampled(1 / weights.sum(axis=1) @ weights, size, rng)[0]]
        rest = entries(pivots, ALL) - factor[:rank, pivots].T @ factor[:rank]
        values, vectors = np.linalg.eigh(rest[:, pivots])
        is_kept = values > _NEGLIGIBLE
        new = (vectors[:, is_kept] / np.sqrt(values[is_kept])).T @ rest
        factor[rank : rank + len(new)] = new
        rank += len(new)
        left -= np.einsum("ij,ij->j", new, new)
        left[pivots] = 0
    factor = factor[:rank]
    weighted = factor if (counts == 1).all() else factor * np.sqrt(counts)
    return np.asarray(factor.T @ np.linalg.eigh(weighted @ weighted.T)[1][:, ::-1][:, :k])


def truncated(left: Array, right: Array, k: int) -> tuple[Array, Array]:
    """Return the best factors of rank k for left @ right, where `right` has orthonormal rows."""
    turn = linalg.svd(np.linalg.qr(left, "r"), lapack_driver="gesvd")[2][:k]
    return left @ turn.T, turn @ right


def sampled(weights: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw `count` distinct indices, with chances in proportion to positive `weights` up to 1.

    This is priority sampling. It returns the indices and the chance that each had.
    """
    if count >= len(weights):
        return np.arange(len(weights)), np.ones(len(weights))
    priorities = weights / (1 - rng.random(len(weights)))
    order = np.argpartition(-priorities, count)
    chosen = np.sort(order[:count])
    return chosen, np.minimum(1, weights[chosen] / priorities[order[count]])


def _orthonormal(vectors: Array) -> Array:
    return np.asarray(linalg.qr(vectors, mode="economic", check_finite=False)[0])
