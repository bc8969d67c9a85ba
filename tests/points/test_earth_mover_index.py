"""EarthMoverIndex against brute force with POT and scipy."""

import pickle
import sys

import numpy as np
import ot
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse
from scipy.spatial.distance import cdist
from scipy.stats import wasserstein_distance
from sklearn.datasets import load_digits

import streamsketch as ss
from streamsketch import EarthMoverIndex
from streamsketch.points.transport import exact

PIXELS = np.indices((8, 8)).reshape(2, -1).T
SQUARE = np.array([[0.0, 0], [0, 1], [1, 0], [1, 1]])


def emd(a, b):
    (x, p), (y, q) = a, b
    return ot.emd2(p / p.sum(), q / q.sum(), cdist(x, y))


def clouds(count, dim, seed=0):
    random = np.random.default_rng(seed)
    return [
        (random.normal(size=(size, dim)) * random.uniform(0.3, 2, dim), random.pareto(3, size))
        for size in random.integers(1, 25, count)
    ]


def documents(count, seed=0):
    """Counts of 300 words, of which a few are common."""
    odds = 1 / np.arange(5, 305)
    return np.random.default_rng(seed).multinomial(20, odds / odds.sum(), count)


def filled(distributions, ground=None):
    (index := EarthMoverIndex(ground)).add(distributions)
    return index


def weighted_sets():
    def of_size(size):
        points = arrays(float, (size, 5), elements=st.integers(-2, 2))
        return st.tuples(points, arrays(float, size, elements=st.floats(1e-3, 9)))

    return st.integers(1, 12).flatmap(of_size)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(weighted_sets(), weighted_sets())
def test_flowtree_is_the_cost_of_a_plan_and_the_finish_is_the_optimum(a, b):
    index, best = filled([a]), emd(a, b)
    assert index.kneighbors(b, 1)[0].item() == pytest.approx(best, abs=1e-9)
    bound = index.kneighbors(b, 1, exact=False, trees=1)[0].item()
    assert best - 1e-9 <= bound <= cdist(a[0], b[0]).max() + 1e-9
    # Far away every plan costs the same, which shows that all the mass moved, and only once.
    far = index.kneighbors((b[0] + [1e9, 0, 0, 0, 0], b[1]), 1, exact=False, trees=1)[0].item()
    assert far == pytest.approx(1e9, abs=5)


def test_on_a_line_it_agrees_with_scipy():
    held, (points, masses) = clouds(30, 1), clouds(1, 1, 1)[0]
    true = np.array([wasserstein_distance(x[:, 0], points[:, 0], p, masses) for x, p in held])
    distances, keys = filled(held).kneighbors((points, masses), 3)
    assert keys[0].tolist() == true.argsort()[:3].tolist()
    np.testing.assert_allclose(distances[0], np.sort(true)[:3])


@pytest.mark.parametrize("data", ["digits", "documents", "clouds"])
def test_pruned_searches_find_most_neighbours(data):
    # Over 30 seeds of the index, none found fewer than 42 of the 45.
    words = np.random.default_rng(0).normal(size=(300, 20))
    ground, given = {
        "digits": (PIXELS, load_digits().data[:215]),
        "documents": (words, documents(215)),
        "clouds": (None, clouds(215, 3)),
    }[data]
    pairs = given if ground is None else [(ground[row > 0], row[row > 0]) for row in given]
    true = np.array([[emd(query, other) for other in pairs[15:]] for query in pairs[:15]])
    distances, keys = filled(given[15:], ground).kneighbors(given[:15], 3, candidates=100)
    np.testing.assert_allclose(distances, np.take_along_axis(true, keys, 1))
    assert (np.diff(distances) >= 0).all()
    assert (distances <= np.sort(true)[:, 2:3] + 1e-9).sum() >= 39


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e11), (1e-90, 0), (1e90, 0)])
def test_distributions_can_be_added_far_from_the_first(scale, offset):
    index, later = filled(clouds(100, 3)), clouds(100, 3, 1)
    index.add([(x * scale + offset, p) for x, p in later])
    index.add(np.array([[0, 0, 0], [1e99, 0, 0]]), "outlier")
    asked = [(x + 0.01, p) for x, p in later[:20]]
    distances, keys = index.kneighbors(
        [(x * scale + offset, p) for x, p in asked], 1, candidates=10, finalists=1
    )
    assert keys.ravel().tolist() == list(range(100, 120))
    np.testing.assert_allclose(distances, scale * 0.01 * np.sqrt(3), rtol=0.01)


def test_a_light_outlier_does_not_blur_the_exact_distance():
    (x, p), (y, q) = clouds(2, 2, 3)
    a, b = ((np.vstack([[1e9, 0], z]), np.r_[0.5, m / m.sum() / 2]) for z, m in [(x, p), (y, q)])
    assert filled([a]).kneighbors(b, 1)[0].item() == pytest.approx(emd((x, p), (y, q)) / 2, 1e-4)


def test_after_churn_it_answers_as_a_new_index_does():
    random, table = np.random.default_rng(0), documents(600)
    index, live = EarthMoverIndex(words := random.normal(size=(300, 20))), set()
    for start, stop, removed in [(0, 200, 20), (200, 210, 5), (210, 400, 340), (400, 420, 0)]:
        live.update(index.add(sparse.csr_matrix(table[start:stop])))
        index.remove(gone := random.choice(sorted(live), removed, replace=False))
        live -= set(gone)
        assert set(index) == live
        assert len(index) == len(live)
        keys = sorted(live)
        found = index.kneighbors(table[keys], 1, False, finalists=1, trees=0)
        assert found.ravel().tolist() == keys
    (fresh := EarthMoverIndex(words)).add(table[keys], keys)
    for other in fresh, pickle.loads(pickle.dumps(index)):
        assert (other.kneighbors(table[500:505])[1] == index.kneighbors(table[500:505])[1]).all()
    full = index.nbytes
    index.remove(index)
    assert index.nbytes < full
    assert index.add(table[0]) == [420]


def test_every_form_of_a_distribution_means_the_same():
    (sample := ss.PointSample(2)).update(np.vstack([SQUARE, [9, 9]]), [2, 1, 1, 1, 1])
    sample.delete([9, 9])
    repeated, masses = np.vstack([SQUARE, [0, 0]]), [0.4, 0.2, 0.2, 0.2, 0]
    forms = [sample, sample.recover(), repeated, repeated.tolist(), pd.DataFrame(repeated)]
    forms += [(np.vstack([SQUARE, [5, 5]]), masses), (SQUARE.tolist(), [6, 3, 3, 3])]
    forms += [pa.table({"x": repeated[:, 0], "y": repeated[:, 1]})]
    index = filled(iter(forms))
    for form in [*forms, *([form] for form in forms), repeated[None], (repeated, repeated)]:
        distances, _ = index.kneighbors(form, len(forms))
        assert distances.max() < 1e-12


def test_histograms_can_be_dense_sparse_unnormalised_or_live_points():
    table = load_digits().data[:30]
    (sample := ss.PointSample(64)).insert(table)
    expected = filled(table, PIXELS).kneighbors(table[:2])[0]
    for form in sparse.coo_array(table * 1e-9), sparse.csc_matrix(table.astype("u1")), sample:
        np.testing.assert_allclose(
            filled(form, PIXELS).kneighbors(table[:2])[0], expected, atol=1e-12
        )


def test_it_keeps_its_own_copy():
    index = filled([points := SQUARE.copy()])
    points += 5
    assert index.kneighbors(SQUARE, 1)[0].item() == 0


def test_large_pairs_are_solved_without_their_cost_matrix(monkeypatch):
    a, b = clouds(2, 4)
    monkeypatch.setattr(exact, "_MOST_STORED", 0)
    assert filled([a]).kneighbors(b, 1)[0].item() == pytest.approx(emd(a, b))


def test_without_pot_it_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "ot", None)
    index = filled([SQUARE])
    with pytest.raises(ImportError, match=r"streamsketch\[transport\]") as caught:
        index.kneighbors(SQUARE, 1)
    assert isinstance(caught.value, ss.StreamSketchError)
    assert index.kneighbors(SQUARE, 1, exact=False)[0].item() == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda i: i.add([SQUARE, [[0, np.nan]]]), r"distributions\[1\].*not finite"),
        (lambda i: i.add([SQUARE, np.ones((2, 3))]), "dimension 3"),
        (lambda i: i.add([SQUARE, np.empty((0, 2))]), "empty"),
        (lambda i: i.add([]), "empty"),
        (lambda i: i.add([1, 2]), "flat vector"),
        (lambda i: i.add([np.ones(2), np.zeros(2)]), "list of flat arrays"),
        (lambda i: i.add(np.array(3.0)), "not ndarray"),
        (lambda i: i.add({"a": SQUARE}), "not dict"),
        (lambda i: i.add(ss.PointSample(2)), "empty"),
        (lambda i: i.add((SQUARE, [1, -1, 1, 1])), "mass -1"),
        (lambda i: i.add((SQUARE, [1, np.nan, 1, 1])), "mass nan"),
        (lambda i: i.add((SQUARE, [0, 0, 0, 0])), "all zero"),
        (lambda i: i.add((SQUARE, [1, 1])), "4 points, but 2 masses"),
        (lambda i: i.add([SQUARE, SQUARE], ["new", 1]), "1 is in the index already"),
        (lambda i: i.add([SQUARE, SQUARE], ["a", "a"]), "'a' is repeated"),
        (lambda i: i.add([SQUARE, SQUARE], "ab"), "2 distributions, but 1"),
        (lambda i: i.add(SQUARE, 2.5), "integer or a string"),
        (lambda i: i.remove([0, "absent"]), "'absent' is not in the index"),
        (lambda i: i.remove([0, 0]), "repeated"),
        (lambda i: i.kneighbors(SQUARE, 3), "has 2"),
        (lambda i: i.kneighbors(SQUARE, 2, finalists=1), "finalists must be"),
        (lambda i: i.kneighbors(SQUARE, 1, trees=0, exact=False), "trees must be"),
        (lambda i: i.kneighbors(np.ones((2, 3)), 1), "dimension 3"),
        (lambda _: EarthMoverIndex().kneighbors(SQUARE), "has 0"),
        (lambda _: EarthMoverIndex(SQUARE).add([1, 2, 3]), "dimension 3"),
        (lambda _: EarthMoverIndex(SQUARE).add([1, 2, 3, -1]), "negative"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(call, message):
    index = filled([SQUARE, SQUARE + 1])
    with pytest.raises(ss.InputError, match=message):
        call(index)
    assert index.kneighbors(SQUARE, 2, False).tolist() == [list(index)] == [[0, 1]]
