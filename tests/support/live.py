"""Live sketches, streams that come and go, and the partition that scipy finds in them."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import streamsketch as ss


def is_live(sketch):
    return sketch._live is not None


def live(**parameters):
    """Return an empty sketch that is live, without the many queries that would make it so."""
    (sketch := ss.Connectivity(**parameters))._live_forest()
    return sketch


def churn(rng, size, events, skew=1, live_edges=None):
    """Insert random edges, and delete each some time later. Some repeat; a few come reversed."""
    src, dst = (size * rng.random((2, events)) ** skew).astype(np.int64)
    times = np.arange(events, dtype=float)
    later = times + rng.exponential(live_edges or size, events) * rng.choice(
        [1, -0.1], events, p=[0.97, 0.03]
    )
    order = np.argsort(np.r_[times, later])[: events * 19 // 10]
    return np.r_[src, dst][order], np.r_[dst, src][order], np.repeat([1, -1], events)[order]


def partition_after(size, src, dst, delta):
    counts = coo_array((delta, (np.minimum(src, dst), np.maximum(src, dst))), (size, size)).tocsr()
    return connected_components(counts > 0, directed=False)[1]


def assert_same_partition(sketch, size, columns):
    expected, seen = partition_after(size, *columns), np.unique(np.r_[columns[0], columns[1]])
    labels = sketch.components().labels
    pairs = {(expected[vertex], labels[vertex]) for vertex in seen.tolist()}
    assert len(pairs) == len(set(expected[seen])) == sketch.component_count
