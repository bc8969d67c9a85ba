"""`KernelMatrix` against the matrices that scipy and scikit-learn form."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.sparse import eye_array
from scipy.sparse.linalg import aslinearoperator, cg, eigsh
from scipy.spatial.distance import cdist, pdist
from scipy.special import softmax
from scipy.stats import binom
from sklearn.metrics.pairwise import laplacian_kernel, rbf_kernel

from streamsketch import Graph, InputError, KernelMatrix, PointSample

N = 1200
KERNELS = {
    "gaussian": lambda x, h: np.exp(-cdist(x, x, "sqeuclidean") / (2 * h * h)),
    "laplacian": lambda x, h: np.exp(-cdist(x, x, "cityblock") / h),
    "exponential": lambda x, h: np.exp(-cdist(x, x) / h),
    "cauchy": lambda x, h: 1 / (1 + cdist(x, x, "sqeuclidean") / (h * h)),
}


def nested(rng, n=N):
    angles = rng.uniform(0, 2 * np.pi, n // 2)
    return np.vstack([np.zeros((n // 2, 2)), np.column_stack([np.cos(angles), np.sin(angles)])])


def uneven(rng):
    return rng.normal(size=(N, 3)), np.minimum(rng.zipf(1.5, N), 10**9)


#: The points, the kernel and the bandwidth.
CASES = {
    "wide": (lambda rng: rng.normal(size=(N, 20)), "gaussian", 6),
    "far from the origin": (lambda rng: rng.normal(size=(N, 20)) + 1e12, "laplacian", 25),
    "outliers": (lambda rng: rng.standard_cauchy((N, 2)), "exponential", 0.5),
    "narrow in the plane": (lambda rng: rng.random((N, 2)), "gaussian", 0.01),
    "narrow in many dimensions": (lambda rng: rng.normal(size=(N, 20)), "gaussian", 1),
    "duplicates": (nested, "laplacian", 0.3),
    "uneven counts": (uneven, "cauchy", 1),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(params=CASES)
def case(request, rng):
    make, kernel, bandwidth = CASES[request.param]
    k = KernelMatrix(make(rng), kernel, bandwidth)
    return k, KERNELS[kernel](k.points, bandwidth)


def graph_of(k, matrix):
    weights = matrix * np.outer(k.counts, k.counts.astype(float))
    np.fill_diagonal(weights, 0)
    return weights


def assert_drawn_by(drawn, chances):
    """Each count must lie in its binomial range. A correct sampler fails one time in 100,000."""
    counts, tail = np.bincount(drawn, minlength=len(chances)), 5e-6 / len(chances)
    assert (binom.cdf(counts, len(drawn), chances) > tail).all()
    assert (binom.sf(counts - 1, len(drawn), chances) > tail).all()


def test_it_agrees_with_scikit_learn_and_solves_ridge_regression(rng):
    points, y = rng.normal(size=(50, 14)), rng.normal(size=50)
    k = KernelMatrix(points, "rbf", 2)
    np.testing.assert_allclose(k @ np.eye(50), matrix := rbf_kernel(points, gamma=1 / 8))
    laplacian = KernelMatrix(points, "laplacian", 2)
    np.testing.assert_allclose(y @ laplacian, y @ laplacian_kernel(points, gamma=1 / 2))
    x, _ = cg(k + aslinearoperator(eye_array(50)), y, rtol=1e-12)
    np.testing.assert_allclose(matrix @ x + x, y)
    assert repr(k) == "KernelMatrix(shape=(50, 50), kernel='gaussian', bandwidth=2)"


def test_degrees_are_within_epsilon(case):
    """Each may miss one time in 20, independently. Over 10 seeds of each case, none did."""
    k, matrix = case
    exact = graph_of(k, matrix).sum(axis=1)
    assert (abs(k.degrees() - exact) <= 0.1 * exact + 1e-300).mean() >= 0.95
    in_full = KernelMatrix((k.points, k.counts), k.kernel, k.bandwidth, epsilon=0)
    np.testing.assert_allclose(in_full.degrees(), exact, rtol=1e-9, atol=1e-300)


def test_neighbours_are_drawn_by_weight(case):
    k, matrix = case
    rows = [0, N - 1, k.counts.argmax()]
    drawn = k.sample_neighbours(np.tile(rows, (20_000, 1)))
    for row, column, weights in zip(rows, drawn.T, graph_of(k, matrix)[rows], strict=True):
        assert row not in column
        assert_drawn_by(column, weights / weights.sum())


def test_single_draws_are_exact_too_and_differ_between_calls(rng):
    points, counts = uneven(rng)
    k = KernelMatrix((points, counts), bandwidth=0.7)
    weights = graph_of(k, KERNELS["gaussian"](points, 0.7))[5]
    assert_drawn_by([k.sample_neighbours(5) for _ in range(2000)], weights / weights.sum())


def test_edges_are_drawn_by_weight(rng):
    points, counts = rng.normal(size=(30, 2)), rng.integers(1, 9, 30)
    k = KernelMatrix((points, counts))
    src, dst = k.sample_edges(50_000)
    weights = np.triu(graph_of(k, KERNELS["gaussian"](points, 1))).ravel()
    assert_drawn_by(src * 30 + dst, weights / weights.sum())
    assert [len(ends) for ends in k.sample_edges(0)] == [0, 0]


def test_an_isolated_point_has_no_weight_but_the_right_neighbours(rng):
    points = np.vstack([[[1e4, 0]], np.column_stack([np.zeros(N), rng.normal(size=N)])])
    k = KernelMatrix(points)
    assert k.degrees()[0] == 0
    assert_drawn_by(k.sample_neighbours([0] * 5000) - 1, softmax(-(points[1:, 1] ** 2) / 2))
    graph = k.sparsify(10 * N)
    assert (len(graph.vertices), graph.cut([0])) == (N + 1, 0)


def test_the_sparsifier_keeps_large_cuts_and_every_degree(case, rng):
    """10% is over five standard errors of each of these cuts."""
    k, matrix = case
    weights, graph = graph_of(k, matrix), k.sparsify(40 * N)
    assert isinstance(graph, Graph)
    assert graph.vertices.tolist() == list(range(N))
    assert len(graph) <= 40 * N
    assert (graph.weight >= weights[graph.src, graph.dst] * (1 - 1e-9)).all()
    for side in (rng.random(N) < 0.5, k.points[:, 0] > np.median(k.points[:, 0])):
        assert graph.cut(np.flatnonzero(side)) == pytest.approx(side @ weights @ ~side, rel=0.1)
    np.testing.assert_allclose(graph.to_scipy().sum(axis=1), weights.sum(axis=1), rtol=0.7)


@pytest.mark.parametrize("n", [40, 400], ids=["in full", "sampled"])
def test_the_sparsifier_is_unbiased_with_very_few_edges(n, rng):
    """The mean is within 4.5 standard errors, but for one run in 10,000."""
    given = rng.normal(size=(n, 2)), rng.integers(1, 5, n)
    graphs = [KernelMatrix(given, seed=seed).sparsify(n) for seed in range(60)]
    assert {len(graph) for graph in graphs} == {n}
    totals = np.array([graph.weight.sum() for graph in graphs])
    exact = graph_of(KernelMatrix(given), KERNELS["gaussian"](given[0], 1)).sum() / 2
    assert abs(totals.mean() - exact) < 4.5 * totals.std() / np.sqrt(60)


def test_the_weak_cut_between_nested_clusters_is_measured(rng):
    """It has 1 part in 10^5 of the weight, and about 2,000 sampled edges: an error of 2%."""
    k = KernelMatrix(nested(rng), bandwidth=0.2)
    cut = k.sparsify(30 * N).cut(range(N // 2))
    assert cut == pytest.approx((N // 2) ** 2 * np.exp(-12.5), rel=0.1)


def test_enough_edges_give_the_whole_graph(rng):
    given = rng.normal(size=(40, 2)), rng.integers(1, 5, 40)
    k = KernelMatrix(given)
    weights = graph_of(k, KERNELS["gaussian"](given[0], 1))
    for edges in (780, 10**15):
        np.testing.assert_allclose(k.sparsify(edges).to_scipy().toarray(), weights)


def test_low_rank_and_the_top_eigenpair(case):
    """These limits are measured: no case broke them in 10 seeds."""
    k, matrix = case
    roots = np.sqrt(k.counts)
    scaled = matrix * np.outer(roots, roots)  # it has the spectrum of the matrix of all copies
    values = eigsh(scaled, 5, v0=roots, tol=1e-4)[0]
    left, right = k.low_rank(5)
    error = np.linalg.norm((matrix - left @ right) * np.outer(roots, roots))
    assert error < 1.3 * np.sqrt(np.square(scaled).sum() - np.square(values).sum())
    value, vector = k.top_eigenpair()
    assert k.counts @ vector**2 == pytest.approx(1)
    assert value == pytest.approx(values[-1], rel=0.1)
    assert (roots * vector) @ scaled @ (roots * vector) > 0.9 * values[-1]


def test_a_small_tight_cluster_is_not_missed_among_isolated_points(rng):
    points = rng.normal(size=(3000, 3))
    points[:25] = rng.normal(size=(25, 3)) * 1e-5
    k = KernelMatrix(points, bandwidth=1e-3)
    assert np.square(k.low_rank(1)[0][:25]).sum() == pytest.approx(25, rel=0.01)
    value, vector = k.top_eigenpair()
    assert (value, np.square(vector[:25]).sum()) == pytest.approx((25, 1), rel=0.01)


def test_a_sample_with_counts_acts_as_its_copies(rng):
    sample = PointSample(dim=2, size=100)
    sample.update(points := rng.normal(size=(50, 2)), rng.integers(1, 5, 50))
    sample.delete(points[:20])
    k = KernelMatrix(sample)
    rows = np.repeat(np.arange(k.shape[0]), k.counts)
    copies = KERNELS["gaussian"](k.points[rows], 1)
    np.testing.assert_allclose(
        k.degrees(), np.bincount(rows, (copies * (rows[:, None] != rows)).sum(1))
    )
    assert k.sparsify(10**6).cut(range(9)) == pytest.approx((rows < 9) @ copies @ (rows >= 9))
    values, vectors = np.linalg.eigh(copies)
    value, vector = k.top_eigenpair()
    np.testing.assert_allclose([value, *vector[rows]], [values[-1], *abs(vectors[:, -1])])
    left, right = k.low_rank(3)
    best = vectors[:, -3:] * values[-3:] @ vectors[:, -3:].T
    np.testing.assert_allclose(left[rows] @ right[:, rows], best, atol=1e-8)


def test_a_small_epsilon_gets_the_eigenpair_from_exact_products(rng):
    points = rng.random((600, 2))
    value, vector = KernelMatrix(points, epsilon=0).top_eigenpair()
    np.testing.assert_allclose(KERNELS["gaussian"](points, 1) @ vector, value * vector)
    largest = np.linalg.eigvalsh(KERNELS["gaussian"](points, 0.02))[-1]
    value, _ = KernelMatrix(points, bandwidth=0.02, epsilon=0.002).top_eigenpair()
    assert value == pytest.approx(largest, rel=0.002)


@pytest.mark.parametrize(("dim", "bandwidth"), [(16, "median"), (2, 0.02)])
def test_work_and_memory_are_far_below_the_square(dim, bandwidth, rng):
    n = 6000
    k = KernelMatrix(rng.random((n, dim)), bandwidth=bandwidth)
    uses = [k.degrees, k.top_eigenpair, lambda: k.sparsify(10 * n), lambda: k.low_rank(5)]
    KernelMatrix(rng.random((300, 2))).sparsify(9)  # the compiler's memory is not to be counted
    tracemalloc.start()
    try:
        for use in uses:
            before = k.evaluations
            use()
            assert 0 < k.evaluations - before < n * n / 4
        assert tracemalloc.get_traced_memory()[1] < 8 * n * n / 3
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("n", [1, 2, 13, 700])
@pytest.mark.parametrize("step", [0, 1e6], ids=["all equal", "all isolated"])
def test_degenerate_sets(n, step):
    k = KernelMatrix(step * np.arange(n)[:, None])
    np.testing.assert_allclose(k.degrees(), 0 if step else n - 1)
    assert k.top_eigenpair()[0] == pytest.approx(1 if step else n)
    assert len(k.sparsify(5)) == (0 if step else min(5, n * (n - 1) // 2))
    if n < 100:
        np.testing.assert_allclose(np.matmul(*k.low_rank(n)), k @ np.eye(n), atol=1e-12)
    if n > 1:
        assert (np.subtract(*k.sample_edges(50)) < 0).all()


def test_the_median_bandwidth(rng):
    points = rng.normal(size=(300, 5))
    for kernel, metric in [("gaussian", "euclidean"), ("laplacian", "cityblock")]:
        expected = np.median(pdist(points, metric))
        assert KernelMatrix(points, kernel, "median").bandwidth == pytest.approx(expected, rel=0.05)
    assert KernelMatrix(([[0], [7]], [10**12, 1]), bandwidth="median").bandwidth == 7
    assert KernelMatrix([[3], [3]], bandwidth="median").bandwidth == 1


def test_answers_depend_on_the_seed_and_not_on_earlier_calls_or_later_changes(rng):
    points = rng.normal(size=(600, 2))
    first, second, other = (KernelMatrix(points, seed=seed) for seed in (0, 0, 1))
    graph = first.sparsify(900)
    points[:] = 0
    second.degrees()[:] = 0
    second.sample_edges(9)
    assert pickle.loads(pickle.dumps(second)).sparsify(900) == graph != other.sparsify(900)
    assert np.array_equal(first.degrees(), second.degrees())


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda k: KernelMatrix(np.zeros((0, 2))), "empty"),
        (lambda k: KernelMatrix([[np.inf]]), "not finite"),
        (lambda k: KernelMatrix([[0]], "linear"), "kernel must be one of"),
        (lambda k: KernelMatrix([[0]], bandwidth=0), "bandwidth must be"),
        (lambda k: KernelMatrix([[0]], bandwidth=np.nan), "bandwidth must be"),
        (lambda k: KernelMatrix([[0]], bandwidth="scott"), "bandwidth must be"),
        (lambda k: KernelMatrix([[0], [1e99]], bandwidth=1e-99), "raise `bandwidth`"),
        (lambda k: KernelMatrix([[0]]).sample_edges(1), "only one point"),
        (lambda k: KernelMatrix([[0]]).sample_neighbours(0), "only one point"),
        (lambda k: k.sample_neighbours([0, 3]), "integers from 0 to 2"),
        (lambda k: k.sample_neighbours(-1), "integers from 0 to 2"),
        (lambda k: k.sample_neighbours([True, False, True]), "integers from 0 to 2"),
        (lambda k: k.sample_edges(10**15), "lower `count`"),
        (lambda k: k.sparsify(0.025), "edges must be an integer"),
        (lambda k: k.low_rank(4), "k must be an integer from 1 to 3"),
        (lambda k: k @ [1, 2], "length 3"),
    ],
)
def test_bad_input_gets_a_clear_error(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt(KernelMatrix([[0], [1], [2]]))
