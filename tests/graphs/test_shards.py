"""Shards in one process: their state, their memory and their saved form."""

import gc
import io
import pickle
import tracemalloc
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.oracles import component_names, live_graph

import streamsketch as ss
from streamsketch.core import access
from streamsketch.core.labels import key_of
from streamsketch.core.storage import format as saved_format
from streamsketch.graphs.sharding import format as shard_format
from streamsketch.graphs.sharding.query import components_of
from streamsketch.graphs.sharding.rehearsal import rehearse_shards
from streamsketch.graphs.sharding.shard import BLOCK, ConnectivityShard

#: On both sides of each width that a shard may store a key in, and some that are stored as text.
LABELS = [0, 1, 127, 128, -128, -129, 2**15, 2**31, -(2**63), 2**63 - 1, 2**63, "a", "é", "007"]


def empty(count, **sizing):
    return [ConnectivityShard(number, count, **sizing) for number in range(count)]


def plus(shards, *batches, threads=1):
    router = shards[0].router()
    for batch in batches:
        router.add(batch)
    return [shard.plus([own], threads) for shard, own in zip(shards, router.parcels(), strict=True)]


def batch_of(events):
    src, dst, delta = zip(*events, strict=True)
    return ss.Batch(src=list(map(str, src)), dst=list(map(str, dst)), delta=list(delta))


def reloaded(shard):
    saved_format.write(shard_format.to_saved(shard, 0), file := io.BytesIO())
    return shard_format.from_saved(saved_format.read(file))


def cells_by_label(saved):
    ends = np.cumsum(saved.arrays["depths"], dtype=int)
    rows = np.split(saved.arrays["rows"], ends[:-1])
    return {
        v: own.tobytes() for v, own in zip(saved.arrays["labels"], rows, strict=True) if len(own)
    }


labels = st.sampled_from(LABELS)
events = st.tuples(labels, labels, st.sampled_from([1, 1, 1, -1, 0, 127, 128, -128, 40_000]))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(st.lists(events, min_size=1, max_size=30), min_size=1, max_size=4), st.data())
def test_rounds_of_events_agree_with_networkx(rounds, data):
    """With 12 samplers, a decode of so few vertices fails far less than once in 10^6."""
    degree, count = data.draw(st.sampled_from([0, 2, 256])), data.draw(st.integers(1, 5))
    shards = empty(count, exact_degree=degree, samplers=12)
    for events in rounds:
        batches = [batch_of(part) for part in (events[::2], events[1::2]) if part]
        shards = list(map(data.draw(st.sampled_from([reloaded, lambda s: s])), shards))
        shards = plus(shards, *batches)
    truth = component_names(live_graph([event for events in rounds for event in events]))
    assert components_of(shards).labels == truth


def test_the_cells_are_those_of_a_whole_sketch():
    rng, shards = np.random.default_rng(0), empty(2, seed=3, exact_degree=0)
    whole = ss.Connectivity(seed=3, exact_degree=0)
    for _ in range(3):
        src, dst = rng.zipf(1.5, 9000) % 50 + 2**40, rng.integers(3 * BLOCK, size=9000)
        whole.update(src, dst, delta := rng.choice([1, -1, 7], 9000))
        shards = plus(shards, ss.Batch(src=src, dst=dst, delta=delta), threads=2)
    first, second = (cells_by_label(shard_format.to_saved(shard, 0)) for shard in shards)
    assert min(len(shard.blocks) for shard in shards) > 1
    assert not first.keys() & second.keys()
    assert first | second == cells_by_label(access.to_saved(whole))


def test_a_listed_count_may_pass_int32_and_come_back():
    shards = plus(empty(2), batch_of([(1, 2, 10**9)] * 5 + [(2, 3, -(10**9))] * 5))
    shards = list(map(reloaded, shards))
    assert components_of(shards).groups() == [[1, 2], [3]]
    shards = plus(shards, batch_of([(2, 1, -(10**9))] * 5 + [(2, 3, 10**9)] * 5 + [(3, 2, 1)]))
    assert components_of(shards).groups() == [[2, 3], [1]]


def test_declared_vertices_and_self_loops_add_no_edge():
    shards = plus(empty(3), ss.Batch(vertices=["a", 5]), batch_of([("b", "b", 1), (6, 6, -1)]))
    found = components_of(shards)
    assert (found.vertices, found.count, found.negative_edges) == (4, 4, 0)
    assert components_of(empty(3)).count == 0
    rehearse_shards()


@pytest.mark.parametrize("order", [1, -1])
def test_labels_with_one_key_are_refused(order):
    first, second = [("ann", "x", 1), (key_of("ann"), 2, 1)][::order]
    shards = plus(empty(3), batch_of([first]))
    for attempt in (
        lambda: plus(shards, batch_of([second])),
        lambda: plus(list(map(reloaded, shards)), batch_of([second])),
        lambda: plus(empty(3), batch_of([first]), batch_of([second])),
        lambda: plus(empty(3), batch_of([(first[0], second[0], 1)])),
    ):
        with pytest.raises(ss.LabelCollisionError, match="'ann'"):
            attempt()
    assert components_of(shards).vertices == 2


def test_the_checksum_depends_on_the_counts_alone():
    one = plus(empty(1), batch_of([(1, 2, 2), (2, 3, 1)]))
    other = plus(plus(empty(1), batch_of([(3, 2, 1), (1, 2, 3)])), batch_of([(2, 1, -1)]))
    assert one[0].checksum == other[0].checksum != plus(one, batch_of([(1, 2, 1)]))[0].checksum


@pytest.mark.parametrize("prefix", ["", "vertex number "])
def test_nbytes_is_all_that_a_shard_holds(prefix):
    ends = np.random.default_rng(0).integers(40_000, size=(2, 100_000))
    ends[0, :3000] = 7
    batch = ss.Batch(
        **{r: np.char.add(prefix, e.astype(str)) for r, e in zip(("src", "dst"), ends, strict=True)}
    )
    plus(empty(4), batch)  # compiling allocates too
    gc.collect()
    tracemalloc.start()
    try:
        before = pa.total_allocated_bytes()
        shards = plus(empty(4), batch)
        gc.collect()
        held = tracemalloc.get_traced_memory()[0] + pa.total_allocated_bytes() - before
    finally:
        tracemalloc.stop()
    sizes = [shard.nbytes for shard in shards]
    assert sum(sizes) == pytest.approx(held, rel=0.05)
    assert len(pickle.dumps(shards[0], 5)) == pytest.approx(sizes[0], rel=0.05)
    assert max(sizes) < 0.28 * plus(empty(1), batch)[0].nbytes


def test_shards_that_do_not_belong_are_refused():
    shards = plus(empty(2), ss.Batch(src=np.arange(20), dst=np.arange(1, 21)))
    saved = shard_format.to_saved(shards[0], 0)
    for changes, cause in [
        ({"shard": 1}, "another shard's"),
        ({"shard": 2}, "damaged"),
        ({"colour": 1}, "upgrade"),
    ]:
        with pytest.raises(ss.SketchFormatError, match=cause):
            shard_format.from_saved(replace(saved, parameters=saved.parameters | changes))
    with pytest.raises(ss.SketchFormatError, match="no shard has"):
        components_of([shards[0], empty(2)[1]])
