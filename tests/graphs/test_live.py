"""Live connectivity against networkx, after every event.

A search for a replacement edge fails under once in 10^7 with the default samplers, and these tests
make fewer than 10^5 such searches.
"""

import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support.feeds import Model, Replay, rows_of
from support.live import assert_same_partition, churn, is_live, live
from support.oracles import fed

import streamsketch as ss
from streamsketch.graphs.connectivity import boruvka

pytestmark = pytest.mark.filterwarnings("ignore::streamsketch.NegativeCountWarning")


@pytest.mark.parametrize("exact_degree", [0, 3, 256])
@pytest.mark.parametrize(("skew", "live_edges"), [(1, 50), (1, 120), (3, 150)])
def test_every_change_of_a_long_stream_is_the_models(exact_degree, skew, live_edges):
    columns = churn(np.random.default_rng(skew), 90, 1500, skew, live_edges)
    sketch, model = ss.Connectivity(exact_degree=exact_degree), Model()
    feed = sketch.watch(moved=True)
    sketch.update(*columns)
    events = zip(*(column.tolist() for column in columns), strict=True)
    assert rows_of(feed.take()) == [change for event in events for change in model.apply(*event)]


@pytest.mark.parametrize("exact_degree", [0, 16, 256, 2**31 - 1])
@pytest.mark.parametrize(
    ("size", "skew", "live_edges"), [(30_000, 1, 20_000), (30_000, 6, 30_000), (400, 1, 60_000)]
)
def test_large_streams_in_any_batches_give_one_feed(exact_degree, size, skew, live_edges):
    """These are large enough to grow every array, to hash the hubs' lists, and to promote."""
    columns = churn(np.random.default_rng(size), size, 100_000, skew, live_edges)
    tables, bulk = [], ss.Connectivity(exact_degree=exact_degree)
    bulk.update(*columns)
    for step, form in ((len(columns[0]), pa.array), (19_001, np.asarray)):
        sketch = ss.Connectivity(exact_degree=exact_degree, threads=1 + step % 2)
        feed = sketch.watch()
        for start in range(0, len(columns[0]), step):
            sketch.update(*(form(column[start : start + step]) for column in columns))
            assert_same_partition(sketch, size, [column[: start + step] for column in columns])
            assert (
                sketch.component(int(columns[0][start])).name
                == sketch.members(int(columns[0][start]))[0]
            )
        tables.append(feed.take())
        assert sketch == bulk
    assert tables[0].equals(tables[1])
    assert len(tables[0]) > 0


@pytest.mark.parametrize("exact_degree", [0, 8, 256])
def test_going_live_in_mid_stream_and_back(exact_degree):
    size, sketch = 3000, ss.Connectivity(exact_degree=exact_degree)
    columns, forms, done = churn(np.random.default_rng(1), size, 300_000, 2, 4000), [], 0
    for step in [50_000] + [100] * 30 + [400_000]:
        sketch.update(*(column[done : done + step] for column in columns))
        done += step
        sketch.connected(1, 2)
        if not forms or forms[-1] != is_live(sketch):
            forms.append(is_live(sketch))
    assert forms == [False, True, False]
    assert_same_partition(sketch, size, [column[:done] for column in columns])


def test_single_events_without_queries_go_back_to_bulk():
    sketch = live()
    for i in range(30_000):
        sketch.update(i % 7, i % 11, 1)
    assert not is_live(sketch)
    assert (sketch.events, sketch.component_count) == (30_000, 1)


def test_frequent_queries_stop_decoding(monkeypatch):
    decodes, decode = [], boruvka.decode
    monkeypatch.setattr(boruvka, "decode", lambda state: decodes.append(1) or decode(state))
    sketch = ss.Connectivity()
    sketch.insert(np.arange(200_000), np.arange(200_000) // 2)
    for leaf in range(150_000, 150_500):
        sketch.delete(leaf, leaf // 2)
        assert not sketch.connected(leaf, 0)
        assert sketch.component(leaf) == (leaf, 1)
        assert sketch._summary()["largest"] == 349_999 - leaf
    assert len(decodes) <= 3


def test_a_flapping_bridge_is_left_to_the_decoder():
    half = np.arange(20_000)
    sketch = live()
    for offset in (0, len(half)):
        sketch.insert(offset + half, offset + half // 3)
    for turn in range(6):
        sketch._live_forest()
        sketch.update(
            np.zeros(1001, int), np.full(1001, len(half)), np.resize([1, -1], 1001) * (-1) ** turn
        )
        assert not is_live(sketch)
        assert sketch.connected(1, len(half) + 1) is (turn % 2 == 0)


@pytest.mark.parametrize("sign", [1, -1])
def test_counts_past_32_bits(sign):
    sketch, step = ss.Connectivity(), sign * 10**9
    sketch.update([1] * 3, [2] * 3, step)
    feed = sketch.watch()
    sketch.update([1] * 4 + [2] * 6, [2] * 4 + [3] * 6, step)
    bulk = fed(ss.Connectivity(), [(1, 2, step)] * 7 + [(2, 3, step)] * 6)
    assert sketch == bulk
    assert sketch.spanning_forest() == bulk.spanning_forest()
    sketch.insert(8, 8)
    assert sketch.prune() == 1
    feed.take()
    sketch.update([2] * 8, [1] * 8, -step)
    (change,) = feed.take().to_pylist()
    assert (change["event"], change["events"]) == (("split", 21) if sign > 0 else ("merge", 22))


def test_connected_takes_columns():
    for sketch in (ss.Connectivity(), live()):
        sketch.insert(["a", "b", 5], ["b", 7, 6])
        found = sketch.connected(["a", "a", 5, "nobody", "7"], pd.Series([7, 5, 6, "nobody", "b"]))
        assert found.tolist() == [True, False, True, False, True]
        assert sketch.connected("a", np.array([7, 6])).tolist() == [True, False]
        assert sketch.connected([], []).tolist() == []
        assert sketch.connected("7", np.int32(7)) is sketch.connected("5", "6") is True
        with pytest.raises(ss.InputError, match="a has 2 and b has 3"):
            sketch.connected([1, 2], [1, 2, 3])
    assert ss.Connectivity().connected([1], [1]).tolist() == [False]


@pytest.mark.parametrize(
    "event",
    [
        (1, 2**64, 1),
        (1, 2, 2**70),
        (True, 2, 1),
        (1, None, 1),
        ("x", "\ud800", 1),
        (np.arange(5000), np.arange(5000) + 9, np.r_[np.ones(4999, int), 2 * 10**9]),
        (np.arange(3), np.arange(4), 1),
        (np.arange(3), np.arange(3), np.arange(2)),
        (np.zeros((2, 2), int), np.zeros((2, 2), int), 1),
    ],
)
def test_a_refused_update_changes_nothing(event):
    sketch = ss.Connectivity()
    feed = sketch.watch()
    sketch.insert(5, 6)
    with pytest.raises(ss.InputError):
        sketch.update(*event)
    assert (sketch.events, len(feed.take()), sketch.components().groups()) == (1, 1, [[5, 6]])
    assert ss.from_bytes(sketch.to_bytes()).components().groups() == [[5, 6]]


def test_negative_edges_are_reported_to_the_caller():
    sketch = live()
    sketch.delete(1, 2)
    for query in (
        lambda: sketch.connected(1, 2),
        lambda: sketch.component_count,
        lambda: sketch.members(1),
    ):
        with pytest.warns(ss.NegativeCountWarning) as caught:
            query()
        assert caught[0].filename == __file__
    sketch.insert(1, 2)
    with warnings.catch_warnings(action="error"):
        assert not sketch.connected(1, 2)


def test_an_uncertified_change_is_reported_and_the_sketch_goes_on():
    """One sampler fails on two edges 11 times in 192, so 400 such cuts all pass once in 10^10."""
    sketch = ss.Connectivity(samplers=1, exact_degree=0)
    feed, replay, refusals = sketch.watch(moved=True), Replay(), 0
    for first in range(0, 1600, 4):
        a, b, c, d = range(first, first + 4)
        sketch.insert([a, a, a, d, d], [b, c, d, b, c])
        sketch.delete(a, d)  # d hangs on by two hidden edges
        sketch.delete([d, d], [b, c])
        try:
            rows = rows_of(feed.take())
        except ss.RecoveryError as error:
            assert f"from event {sketch.events - 2:,} on" in str(error)  # noqa: PT017
            refusals, rows = refusals + 1, rows_of(feed.take())
        replay.read(rows)
        assert (sketch.members(a), sketch.members(d)) == ([a, b, c], [d])
        sketch.delete([a, a], [b, c])
    assert 0 < refusals < 100
    replay.read(rows_of(feed.take()))
    assert replay.groups() == set()


def test_an_unread_feed_is_bounded_and_says_what_it_dropped():
    sketch = ss.Connectivity()
    small, whole = sketch.watch(limit=100), sketch.watch()
    sketch.insert(np.arange(10_000), np.arange(10_000) + 1)
    everything = whole.take()
    assert sketch.nbytes - sketch._live.nbytes - sketch._table.nbytes < 20_000
    with pytest.raises(ss.FeedOverflowError, match="oldest 9,900 changes"):
        small.take()
    assert small.take().equals(everything[-100:])
    assert len(small.take()) == 0
    assert small.take().schema == everything.schema


def test_ids_start_by_smallest_member_and_are_never_used_again():
    sketch = fed(ss.Connectivity(), [("z", 9, 1), ("b", "a", 1), (3, 4, 1)])
    with sketch.watch() as feed:
        assert [feed.id_of(v) for v in (4, "z", "b", "nobody")] == [0, 1, 2, None]
        sketch.delete(3, 4)
    with pytest.raises(ss.InputError, match="closed"):
        feed.take()
    assert sketch.watch().id_of(3) == 4


def test_a_merge_gives_the_same_changes_however_the_sketches_were_fed():
    columns, tables = churn(np.random.default_rng(3), 500, 3000, 1, 400), []
    for step in (7, 10_000):
        sketch, other = ss.Connectivity(exact_degree=2), ss.Connectivity(exact_degree=2)
        feed = sketch.watch(moved=True)
        for target, part in ((sketch, slice(3000)), (other, slice(3000, 4000))):
            events = list(zip(*(column[part].tolist() for column in columns), strict=True))
            for start in range(0, len(events), step):
                fed(target, events[start : start + step])
        sketch.merge(other)
        sketch.insert(1, 2)
        tables.append(feed.take())
    assert tables[0].equals(tables[1])


def test_a_long_path_and_its_names():
    size, sketch = 50_000, ss.Connectivity()
    feed = sketch.watch()
    names = [f"v{i:05}" for i in range(size)]
    sketch.insert(names[1:], names[:-1])
    assert sketch.path(names[-1], names[0]) == names[::-1]
    for gone, (a, b) in enumerate(pairwise(names[:300]), 1):
        sketch.delete(a, b)
        assert sketch.component(names[-1]) == (b, size - gone)
    assert feed.id_of(names[-1]) == 0
