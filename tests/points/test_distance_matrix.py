"""`DistanceMatrix` against the matrices that scipy forms."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, eigsh, svds
from scipy.spatial.distance import cdist, pdist, squareform
from scipy.stats import entropy

from streamsketch import DistanceMatrix, InputError, PointSample

FAST = [
    ("l1", {}),
    ("lp", {"p": 3}),
    ("lp", {"p": 4}),
    ("sqeuclidean", {}),
]
EVERY = [
    *FAST,
    *((name, {}) for name in ("tv", "kl", "symmetric_kl", "cosine", "correlation", "euclidean")),
    *((name, {}) for name in ("chebyshev", "canberra", "jensenshannon", "Manhattan")),
    ("lp", {"p": 1.5}),
    ("minkowski", {"p": 3}),
    ("minkowski", {"p": 1}),
    ("cityblock", {"w": [1, 2, 0, 4]}),
]


def formed(a, b, metric, **options):
    if metric == "lp":
        return (abs(a[:, None] - b) ** options["p"]).sum(axis=2)
    if metric == "tv":
        return cdist(*(x / x.sum(axis=1, keepdims=True) for x in (a, b)), "cityblock") / 2
    if metric == "kl":
        return entropy(a[:, None], b[None], axis=2)
    if metric == "symmetric_kl":
        return formed(a, b, "kl") + formed(b, a, "kl").T
    return cdist(a, b, "cityblock" if metric in ("l1", "Manhattan") else metric, **options)


def assert_product(operator, matrix, vectors, tolerance=1e-9):
    """Each entry must be right in proportion to its own terms, however small they are."""
    errors = abs(operator @ vectors - matrix @ vectors)
    assert (errors <= tolerance * (matrix @ abs(vectors))).all()


def against_best(matrix, factors):
    left, right = factors
    best = np.linalg.norm(np.linalg.svd(matrix, compute_uv=False)[len(right) :])
    return np.linalg.norm(matrix - left @ right) / best


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize(("metric", "options"), EVERY)
def test_products_and_transposes_equal_those_of_the_formed_matrix(metric, options, rng):
    a, b = rng.random((30, 4)) + 0.01, rng.random((21, 4)) + 0.01
    for other in (None, b):
        d = DistanceMatrix(a, metric, other=other, **options)
        matrix = formed(a, a if other is None else b, metric, **options)
        assert isinstance(d, LinearOperator)
        for operator, expected in [(d, matrix), (d.T, matrix.T), (d.H.T, matrix)]:
            for lanes in [(), (1,), (3,), (19,)]:
                assert_product(operator, expected, rng.normal(size=(expected.shape[1], *lanes)))
        v = rng.normal(size=(30, 2))
        np.testing.assert_allclose(d.rmatmat(v), matrix.T @ v)
        np.testing.assert_allclose([d.rmatvec(v[:, 0]), v[:, 0] @ d], [v[:, 0] @ matrix] * 2)
        assert not d.error_bound(np.ones(d.shape[1])).any()


@pytest.mark.parametrize(("metric", "options"), FAST)
@settings(max_examples=settings().max_examples // 2)
@given(
    a=arrays(np.int8, st.tuples(st.integers(1, 12), st.just(2)), elements=st.integers(-3, 3)),
    offset=st.sampled_from([0, 1e6, -1e15]),
    split=st.integers(0, 11),
)
def test_ties_duplicates_and_offsets(metric, options, a, offset, split):
    points = a.astype(float) + offset
    other = points[split:] if 0 < split < len(a) else None
    matrix = formed(points, points if other is None else other, metric, **options)
    d = DistanceMatrix(points, metric, other=other, **options)
    assert_product(d, matrix, np.eye(d.shape[1]))
    assert_product(d.T, matrix.T, np.cos(np.arange(len(a))))


@pytest.mark.parametrize(("metric", "options"), [*FAST, ("euclidean", {})])
def test_far_clusters_do_not_blur_each_other(metric, options, rng):
    points = rng.normal(size=(60, 16)) + np.repeat([0, 1e9, -1e12], [20, 39, 1])[:, None]
    d = DistanceMatrix(points, metric, **options)
    assert_product(d, formed(points, points, metric, **options), np.eye(60))


def test_values_that_differ_only_in_their_last_bits_are_told_apart(rng):
    points = np.append(rng.permutation(5000) * 1e-300, [1e99, -0.0, 5e-324])[:, None]
    v = np.append(rng.normal(size=5000), [0, 1, 1])
    exact = cdist(points[::50], points, "cityblock") @ v
    np.testing.assert_allclose((DistanceMatrix(points, "l1") @ v)[::50], exact, rtol=1e-9)


@pytest.mark.parametrize("dtype", [np.uint8, np.int64, np.float32, np.float16, bool])
def test_narrow_types_are_computed_in_float64(dtype, rng):
    points, v = (rng.random((20, 3)) * 255).astype(dtype), (rng.random(20) * 255).astype(dtype)
    for metric in ("l1", "sqeuclidean"):
        matrix = formed(points.astype(float), points.astype(float), metric)
        np.testing.assert_allclose(DistanceMatrix(points, metric) @ v, matrix @ v, rtol=1e-12)


def test_kl_between_nearly_equal_distributions_keeps_its_digits(rng):
    nudges = rng.normal(size=(20, 5)) * 1e-7
    nudges -= nudges.mean(axis=1, keepdims=True)
    expected = cdist(nudges, nudges, "sqeuclidean") / 0.2  # the second-order term
    for metric, scale in [("kl", 0.5), ("symmetric_kl", 1)]:
        assert_product(DistanceMatrix(0.2 + nudges, metric), scale * expected, np.ones(20), 1e-5)


def test_kl_takes_the_zeros_that_leave_it_finite():
    p, q = np.array([[1, 0, 0, 0], [1, 3, 0, 0.0]]), np.array([[1, 1, 2, 0], [1e-300, 1, 0, 0]])
    assert_product(DistanceMatrix(p, "kl", other=q), formed(p, q, "kl"), np.eye(2))
    with pytest.raises(InputError, match=r"infinite: column 1 .* row 1 .* zero in row 0"):
        DistanceMatrix(p, "kl")
    with pytest.raises(InputError, match=r"infinite: .* of `other`, and zero in row 0 of `points`"):
        DistanceMatrix(p, "symmetric_kl", other=q)


@pytest.mark.parametrize("metric", ["seuclidean", "mahalanobis"])
def test_variances_come_from_all_the_copies_of_all_the_points(metric, rng):
    points, counts = rng.normal(size=(30, 3)) * [1, 10, 100], rng.integers(1, 4, 30)
    firsts = np.cumsum(counts) - counts
    matrix = squareform(pdist(np.repeat(points, counts, axis=0), metric))[np.ix_(firsts, firsts)]
    assert_product(DistanceMatrix((points, counts), metric), matrix, np.eye(30)[:, :2])
    d = DistanceMatrix(points[:9], metric, other=points[9:])
    assert_product(d, cdist(points[:9], points[9:], metric), np.ones(21))


@pytest.mark.parametrize("dim", [2, 40])
def test_l2_products_are_within_their_bound(dim, rng):
    """Each entry may miss one time in 20. Errors are far below the bound in practice."""
    points = rng.standard_cauchy((400, dim)) + 1e9
    vectors = np.column_stack([rng.normal(size=400), np.ones(400), np.eye(400)[:, :3]])
    for other in (None, points[::-1] + 1):
        d = DistanceMatrix(points, "l2", other=other, epsilon=0.2)
        matrix = cdist(points, points if other is None else other)
        for operator, expected in [(d, matrix), (d.T, matrix.T)]:
            errors, bounds = (
                abs(operator @ vectors - expected @ vectors),
                operator.error_bound(vectors),
            )
            assert errors.max() > 1e-3
            assert (errors <= bounds).mean() >= 0.95
            assert (bounds <= 0.31 * expected @ abs(vectors)).all()
    for epsilon in (0, 1e-12):
        assert_product(DistanceMatrix(points, epsilon=epsilon), cdist(points, points), vectors)


def test_scipys_solvers_work_on_it(rng):
    points, b = rng.normal(size=(80, 3)), rng.normal(size=80)
    d, matrix = DistanceMatrix(points, "l1"), cdist(points, points, "cityblock")
    np.testing.assert_allclose(eigsh(d, 2, which="SA")[0], np.linalg.eigvalsh(matrix)[:2])
    wide = DistanceMatrix(points[:50], "l1", other=points)
    np.testing.assert_allclose(np.sort(svds(wide, 3)[1])[::-1], np.linalg.svd(matrix[:50])[1][:3])
    x, failed = cg(d.T @ d, d.T @ b, rtol=1e-12, maxiter=10_000)
    assert not failed
    np.testing.assert_allclose(matrix @ x, b, atol=1e-5)


def test_complex_sparse_and_read_only_vectors(rng):
    points, v = rng.normal(size=(9, 2)), rng.normal(size=(9, 2))
    d, matrix = DistanceMatrix(points, "l1"), cdist(points, points, "cityblock")
    z = v @ [1, 1j]
    np.testing.assert_allclose([d @ z, z @ d, d.rmatvec(z)], [matrix @ z] * 3)
    np.testing.assert_allclose(d @ sparse.csr_array(v), matrix @ v)
    np.testing.assert_allclose(d @ sparse.csr_array(v[:, :1]), matrix @ v[:, :1])
    np.testing.assert_allclose(d @ np.broadcast_to(2.0, 9), 2 * matrix.sum(axis=1))
    np.testing.assert_allclose(d @ pd.DataFrame(v, dtype="Float64"), matrix @ v)
    assert (d @ np.zeros((9, 0))).shape == (9, 0)


@pytest.mark.parametrize("metric", ["l1", "sqeuclidean", "euclidean", "chebyshev", "kl"])
def test_low_rank_is_near_the_best(metric, rng):
    """Over 20 data sets, the worst ratios were 1.005 from products and 1.05 from entries."""
    points = abs(rng.normal(size=(400, 12)) + 3 * rng.normal(size=(5, 12)).repeat(80, axis=0))
    if metric != "kl":
        points[0] *= 1e6
    d, matrix = (
        DistanceMatrix(points, metric, other=points[:300]),
        formed(points, points[:300], metric),
    )
    limit = 1.5 if metric in ("euclidean", "chebyshev") else 1.05
    left, right = d.low_rank(6)
    assert (left.shape, right.shape) == ((400, 6), (6, 300))
    assert against_best(matrix, (left, right)) < limit
    assert against_best(matrix, (left[:, :3], right[:3])) < limit
    assert against_best(matrix.T, d.T.low_rank(6)) < limit
    assert np.array_equal(d.low_rank(6)[0], left)


def test_a_function_is_called_for_few_pairs(rng):
    points, calls = rng.random((600, 1)), []

    def uphill(x, y, toll):
        calls.append(None)
        return abs(x[0] - y[0]) + toll * max(y[0] - x[0], 0)

    matrix = abs(points - points.T) + 2 * np.maximum(points.T - points, 0)
    assert against_best(matrix, DistanceMatrix(points, uphill, toll=2).low_rank(3, samples=40)) < 2
    assert len(calls) == 2 * 41 * 600
    assert_product(DistanceMatrix(points[:9], uphill, toll=2).T, matrix[:9, :9].T, np.eye(9))


@pytest.mark.parametrize("metric", ["l1", "euclidean"])
def test_counts_weigh_as_copies(metric, rng):
    sample = PointSample(dim=6, size=400)
    sample.insert(points := rng.normal(size=(300, 6)))
    sample.update(points[:3], 100)
    sample.delete(points[200:])
    d = DistanceMatrix(sample, metric)
    assert np.array_equal(d.points, sample.recover().points)
    rows = np.repeat(np.arange(200), d.counts)
    matrix = formed(d.points[rows], d.points[rows], metric)
    np.testing.assert_allclose((d @ d.other_counts)[rows], matrix.sum(axis=1))
    left, right = d.low_rank(4)
    assert against_best(matrix, (left[rows], right[:, rows])) < 1.3


@pytest.mark.parametrize("metric", ["l1", "sqeuclidean", "euclidean", "kl"])
@pytest.mark.parametrize("points", [[[1, 2]], [[1, 2]] * 90, [[1, 2], [2, 1], [1, 2], [5, 1]]])
def test_full_rank_of_degenerate_sets_is_exact(metric, points):
    d, matrix = DistanceMatrix(points, metric), formed(*[np.array(points, float)] * 2, metric)
    np.testing.assert_allclose(d @ np.eye(len(points)), matrix, atol=1e-12)
    np.testing.assert_allclose(np.matmul(*d.low_rank(min(4, len(points)))), matrix, atol=1e-12)


def test_it_keeps_its_own_copy_and_pickles(rng):
    points, weights, v = rng.random((9, 2)), np.array([1.0, 3.0]), rng.random(9)
    cases = [("l1", {}), ("sqeuclidean", {}), ("cityblock", {"w": weights})]
    expected = [formed(points, points, metric, **options) @ v for metric, options in cases]
    built = [DistanceMatrix(points, metric, **options) for metric, options in cases]
    points[:], weights[:] = 0, 0
    np.testing.assert_allclose([d @ v for d in built], expected)
    np.testing.assert_allclose([pickle.loads(pickle.dumps(d)) @ v for d in built], expected)
    assert repr(built[0]) == "DistanceMatrix(shape=(9, 9), metric='l1')"


@pytest.mark.parametrize("metric", ["l1", "sqeuclidean", "chebyshev"])
def test_the_matrix_is_never_formed(metric, rng):
    d = DistanceMatrix(rng.random((5000, 2)), metric)
    d @ np.ones(5000)
    tracemalloc.start()
    try:
        d @ np.ones(5000), d.low_rank(4)
        assert tracemalloc.get_traced_memory()[1] < 8 * 5000**2 / 10
    finally:
        tracemalloc.stop()


SQUARE = [[0.0, 1.0], [1.0, 1.0], [2.0, 5.0]]


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: DistanceMatrix([], "l1"), "empty"),
        (lambda: DistanceMatrix([[np.nan]], "l1"), "not finite"),
        (lambda: DistanceMatrix(SQUARE, "l1", other=[[1]]), "`other` has dimension 1"),
        (lambda: DistanceMatrix([[2, -1]], "tv"), "negative probability"),
        (lambda: DistanceMatrix((SQUARE, [1, -1, 1]), "l1"), "count -1"),
        (lambda: DistanceMatrix(SQUARE, np.array(SQUARE)), "passed as `other`"),
        (lambda: DistanceMatrix(SQUARE, "l3"), "must be one of"),
        (lambda: DistanceMatrix(SQUARE, "lp"), "needs `p`"),
        (lambda: DistanceMatrix(SQUARE, "lp", p=0), "p must be"),
        (lambda: DistanceMatrix(SQUARE, "l1", p=3), "takes no `p`"),
        (lambda: DistanceMatrix(SQUARE, "l1", w=[1]), "cannot take w"),
        (lambda: DistanceMatrix(SQUARE, "l1", w="heavy"), "must be numbers"),
        (lambda: DistanceMatrix([[0, 0]], "cosine"), "row 0 of `points` is zero"),
        (lambda: DistanceMatrix(SQUARE, "correlation"), "row 1 of `points` is constant"),
        (lambda: DistanceMatrix(SQUARE[:2], "seuclidean"), "constant"),
        (lambda: DistanceMatrix(SQUARE[1:], "mahalanobis"), "singular"),
        (lambda: DistanceMatrix(SQUARE, "mahalanobis", VI=[[1]]), r"shape \(2, 2\)"),
        (lambda: DistanceMatrix(SQUARE, "l1") @ np.ones((3, 1, 1)), "length 3"),
        (lambda: DistanceMatrix(SQUARE, "l1") @ [1, 2], "length 3"),
        (lambda: DistanceMatrix(SQUARE, "l1").T @ np.ones((2, 3)), "length 3"),
        (lambda: DistanceMatrix(SQUARE, "l1") @ [1, 2, np.inf], "must be finite"),
        (lambda: DistanceMatrix(SQUARE, "l1") @ np.ma.masked_equal([1, 2, 3], 2), "missing"),
        (lambda: DistanceMatrix(SQUARE, "l1") @ ["a", "b", "c"], "must hold numbers"),
        (lambda: DistanceMatrix([[0], [1e99]], "lp", p=5) @ [1, 1], "overflows"),
        (lambda: DistanceMatrix(SQUARE, "l1").low_rank(4), "k must be an integer from 1 to 3"),
        (lambda: DistanceMatrix(SQUARE, "l1").low_rank(2, samples=1), "samples must be"),
        (lambda: DistanceMatrix(SQUARE, lambda x, y: np.nan).low_rank(1), "gives nan for row"),
        (lambda: DistanceMatrix(SQUARE, lambda x, y: x - y) @ [1, 1, 1], "one real number"),
        (lambda: DistanceMatrix(SQUARE, lambda x, y: None) @ [1, 1, 1], "not None"),
    ],
)
def test_bad_input_gets_a_clear_error(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()
