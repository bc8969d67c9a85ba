"""Change feeds in a pipeline: windows, pruning and checkpoints, against a model."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import contract
from support.feeds import Model, rows_of
from support.oracles import component_names, fed
from support.timed import ROWS, Listed, disorderly

import streamsketch as ss


def expected(rows, window, *, prunes=False):
    """Play (src, dst, time) inserts one at a time, each after the expiries that it makes due."""
    model, changes, waiting, now = Model(prunes=prunes), [], [], None
    for src, dst, time in rows:
        now = time if now is None else max(now, time)
        waiting.sort(key=lambda row: row[2])
        while waiting and waiting[0][2] <= now - window:
            changes += model.apply(*waiting.pop(0)[:2], -1, is_event=False)
        is_fresh = time > now - window
        changes += model.apply(src, dst, int(is_fresh))
        waiting += [(src, dst, time)] * is_fresh
    return changes, model


@disorderly
@given(ROWS, st.integers(1, 30), st.integers(1, 50), st.booleans(), st.booleans(), st.booleans())
def test_a_window_gives_one_feed_at_any_batch_size(
    rows, window, size, is_sorted, rereadable, prune
):
    rows = sorted(rows, key=lambda row: row[2]) if is_sorted else rows
    graph = ss.Connectivity(exact_degree=size % 3)
    feed = graph.watch(moved=True)
    ss.run(Listed([rows], size, rereadable=rereadable), graph, window=window, prune=prune)
    changes, model = expected(rows, window, prunes=prune)
    assert rows_of(feed.take()) == changes
    assert dict(graph.components().labels) == component_names(model.graph)
    assert {vertex: feed.id_of(vertex) for vertex in model.graph} == model.ids


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_decimal_times_expire_on_the_windows_edge(size):
    rng = np.random.default_rng(0)
    rows = [(*rng.integers(8, size=2).tolist(), Fraction(tenth, 10)) for tenth in range(200)]
    graph = ss.Connectivity()
    feed = graph.watch(moved=True)
    ss.run(Listed([[(u, v, float(time)) for u, v, time in rows]], size), graph, window=0.3)
    assert rows_of(feed.take()) == expected(rows, Fraction(3, 10))[0]


@given(ROWS, st.integers(1, 20), st.integers(1, 9), st.sampled_from(["1s", "7s", 3]))
def test_a_timeline_does_not_change_the_feed(rows, window, size, every):
    rows.sort(key=lambda row: row[2])
    graph = ss.Connectivity()
    feed = graph.watch(moved=True)
    ss.run(Listed([rows], size), graph, window=window, every=every)
    assert rows_of(feed.take()) == expected(rows, window)[0]


def timed_rows(count=600):
    rng = np.random.default_rng(5)
    return [(i // 20 + int(rng.integers(30)), f"d{rng.integers(25)}", i) for i in range(count)]


@pytest.mark.parametrize("exact_degree", [0, 256])
@pytest.mark.parametrize("prune", [False, True])
def test_ids_survive_each_stop_and_resume(tmp_path, exact_degree, prune):
    rows, seen = timed_rows(), []
    for stop in (37, 111, 370, None):
        graph = ss.Connectivity(exact_degree=exact_degree)
        feed = graph.watch(moved=True)
        options = {"window": 25, "every": 37, "prune": prune, "checkpoint": tmp_path}
        for status in (pipeline := ss.Pipeline(Listed([rows], 50), graph, **options)):
            if status.events == stop:
                pipeline.stop()
        seen += rows_of(feed.take())
    assert seen == expected(rows, 25, prunes=prune)[0]


def test_changes_that_were_unread_at_a_crash_come_back(tmp_path):
    rows, options = timed_rows(), {"window": 25, "every": 100, "checkpoint": tmp_path}
    graph = ss.Connectivity()
    feed, seen = graph.watch(moved=True), []
    steps = iter(ss.Pipeline(Listed([rows], 50), graph, checkpoint_interval=1e-9, **options))
    next(steps)
    seen += rows_of(feed.take())
    next(steps), next(steps), steps.close()

    feed = (graph := ss.Connectivity()).watch(moved=True)
    ss.run(Listed([rows], 50), graph, **options)
    assert seen + rows_of(feed.take()) == expected(rows, 25)[0]


def test_a_checkpoint_that_was_never_watched_starts_a_feed(tmp_path):
    rows = [(1, 2, 0), (3, 4, 1), (2, 3, 2)]
    ss.run(Listed([rows[:2]], 1), ss.Connectivity(), checkpoint=tmp_path)
    feed = (graph := ss.Connectivity()).watch()
    ss.run(Listed([rows], 1), graph, checkpoint=tmp_path)
    (change,) = feed.take().to_pylist()
    assert list(change.values()) == ["merge", 0, 1, 4, 2, 2, 3, 3]


@pytest.mark.parametrize("form", ["bulk", "queried", "watched"])
def test_memory_is_flat_under_a_window_of_fresh_labels(form):
    def batches():
        for start in range(0, 600_000, 5000):
            times = np.arange(start, start + 5000)
            yield ss.Batch(
                src=times // 3, dst=np.char.add("device-", times.astype(str)), time=times
            )

    graph, sizes = ss.Connectivity(), []
    feed = graph.watch() if form == "watched" else None
    for _ in ss.Pipeline(batches(), graph, window=6000, every=5000, prune=True):
        if form != "bulk":
            graph._live_forest()
            assert graph.component_count in (1667, 2000, 2001)
        if feed:
            feed.take()
        sizes.append(graph.nbytes)
    assert max(sizes[60:]) < 1.1 * max(sizes[:60])
    assert graph.components().vertices == 8000
    assert graph.component("device-0") is None


@pytest.mark.parametrize(
    "name",
    ["Bipartiteness", "EdgeConnectivity", "MinimumSpanningForest", "Spanner", "SpectralSparsifier"],
)
def test_every_graph_sketch_can_be_pruned(name):
    log = ss.Batch(
        src=[1, 2, "x", "x", 7], dst=[2, 3, "y", "y", 7], delta=[1, 1, 1, -1, 1], weight=2.0
    )
    ss.run([log], pruned := contract.build(name), prune=True)
    ss.run([log.take(slice(2))], fresh := contract.build(name))
    assert contract.answers(pruned) == contract.answers(fresh)
    assert ss.from_bytes(pruned.to_bytes()) == fresh


def test_pruning_ends_with_the_run():
    graph = fed(ss.Connectivity(), [(8, 8, 1)])
    feed = graph.watch()
    ss.run([("+", 1, 2), ("-", 1, 2)], graph, prune=True)
    assert (graph.component_count, feed.id_of(1)) == (0, None)
    graph.update([1, 1], [2, 2], [1, -1])
    assert graph.component_count == 2
