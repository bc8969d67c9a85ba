"""DistributionReducer against divergences that scipy and numpy compute in full."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.pipeline import make_pipeline

import streamsketch as ss
from streamsketch import DistributionReducer

DIVERGENCES = {
    "jensen-shannon": lambda rows: pdist(rows, "jensenshannon") ** 2,
    "hellinger": lambda rows: pdist(np.sqrt(rows), "sqeuclidean"),
    "chi-squared": lambda rows: pdist(rows, lambda p, q: ((p - q) ** 2 / (p + q + 1e-300)).sum()),
}


def histograms(count, dim=500, seed=0):
    return np.random.default_rng(seed).dirichlet(np.full(dim, 0.05), count)


def errors(reducer, rows):
    measure, short = DIVERGENCES[reducer.metric], reducer.transform(rows)
    assert short.min() > 0
    np.testing.assert_allclose(short.sum(axis=1), 1)
    return reducer.scale_ * measure(short) / measure(rows / rows.sum(axis=1, keepdims=True)) - 1


@pytest.mark.parametrize("metric", DIVERGENCES)
def test_a_few_fitted_distributions_keep_their_divergences_at_any_ratio(metric):
    # Only hashing, with a deviation of about 1.1%, and the choice of frequencies are left.
    rows = np.array(
        [[1, ratio, 0] for ratio in (0, 1e-9, 0.01, 0.5, 1, 1.01, 7, 1e5)] + [[0, 0, 1]]
    )
    found = errors(DistributionReducer(metric=metric).fit(rows), rows)
    assert np.abs(found[1:]).max() < 0.05


@pytest.mark.parametrize("metric", DIVERGENCES)
def test_the_random_map_is_unbiased_and_as_noisy_as_the_lemma_says(metric):
    # Over 30 seeds, the mean was within 0.04 of zero and the deviation within 8% of this.
    found = errors(
        DistributionReducer(metric=metric, adaptive=False).fit(histograms(1)), histograms(80)
    )
    assert abs(found.mean()) < 0.06
    assert found.std() == pytest.approx(np.sqrt(2 / 299), rel=0.25)


def test_fitting_helps_on_distributions_that_it_has_not_seen():
    # Theory gives 0.91 where no direction stands out, and the share varies by about 0.01.
    found = errors(DistributionReducer().fit(histograms(100)), histograms(100, seed=1))
    assert (np.abs(found) < 0.1).mean() > 0.86
    digits = load_digits().data
    found = errors(DistributionReducer(100).fit(digits[:200]), digits[200:300])
    assert (np.abs(found) < 0.1).mean() > 0.99


def test_rows_unlike_the_fitted_ones_still_give_distributions():
    reducer = DistributionReducer().fit(np.ones((50, 500)))
    assert np.abs(errors(reducer, np.eye(500)[:20])).max() < 0.4
    for size in 2, 3:
        assert np.isfinite(
            errors(DistributionReducer(size).fit(histograms(9)), histograms(4))
        ).all()


def test_the_result_depends_only_on_the_row():
    counts = np.random.default_rng(0).poisson(0.1, (270, 200))
    reducer = DistributionReducer(20).fit(counts[:60])
    expected = reducer.transform(counts)
    twice = sparse.coo_array(counts.astype(np.uint8))
    twice = sparse.coo_array((np.tile(twice.data * 50, 2), np.tile(twice.coords, 2)), counts.shape)
    for form in counts * 1e-30, sparse.csr_matrix(counts), twice:
        np.testing.assert_allclose(reducer.transform(form), expected, rtol=1e-12)
    again = pickle.loads(pickle.dumps(reducer))
    np.testing.assert_allclose(again.transform(counts[-1]), expected[-1:], rtol=1e-12)


def test_a_vast_sparse_table_is_not_made_dense_or_changed():
    rows = sparse.csr_array(histograms(6, 40) * 3)
    vast = sparse.csr_array(
        (rows.data.copy(), rows.indices * np.int64(10**10), rows.indptr), (6, 10**12)
    )
    short = (reducer := DistributionReducer()).fit_transform(vast)
    measure = DIVERGENCES["jensen-shannon"]
    np.testing.assert_allclose(reducer.scale_ * measure(short), measure(rows.toarray()), rtol=0.06)
    assert (vast.data == rows.data).all()


def test_the_fit_follows_the_counts_of_the_live_points():
    # The two heavy rows are the only ones that a fit to 1,024 of 1,300 is sure to take.
    (sample := ss.PointSample(30, 2000)).insert(rows := histograms(1400, 30))
    sample.delete(rows[1300:])
    sample.update(rows[:2], 10**9)
    reducer = DistributionReducer(300).fit(sample)
    assert reducer.transform(sample).shape == (1300, 300)
    middle = reducer.transform(rows[:2]).mean(axis=0)
    assert np.abs(300 * middle - 1).max() < 1e-3  # the mean goes to the uniform distribution


def test_it_is_a_step_of_a_pipeline():
    pipeline = clone(make_pipeline(DistributionReducer(seed=3)))
    pipeline.set_params(distributionreducer__n_components=8).fit(rows := histograms(9))
    assert (pipeline.transform(rows) == DistributionReducer(8, seed=3).fit_transform(rows)).all()


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([[1, 1, 1], [1, -1, 1]], "row 1 .*negative"),
        ([[1, np.nan, 1]], "nan"),
        ([[1, np.inf, 1]], "inf"),
        ([[1, 1j, 1]], "numbers"),
        ([[1, 1, 1], [0, 0, 0]], "row 1 .*all zeros"),
        (np.empty((0, 3)), "empty"),
        ([[1, 1]], "dimension 2"),
    ],
)
def test_bad_rows_are_refused(form, rows, message):
    with pytest.raises(ss.InputError, match=message):
        DistributionReducer().fit(np.eye(3)).transform(form(np.array(rows)))


def test_bad_parameters_are_refused():
    with pytest.raises(ss.InputError, match="not fitted"):
        DistributionReducer().transform(np.eye(3))
    for given in {"n_components": 1}, {"metric": "kl"}, {"adaptive": "no"}, {"size": 3}:
        with pytest.raises(ss.InputError, match=next(iter(given))):
            DistributionReducer().set_params(**given).fit(np.eye(3))
