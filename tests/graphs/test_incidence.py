"""The log and the list kernels, against a dict of counts."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamsketch as ss
from streamsketch.graphs.incidence.list_kernels import MAX_ENTRY, merged
from streamsketch.graphs.incidence.log import Log
from streamsketch.graphs.incidence.log_kernels import MOST_BLOCKS
from streamsketch.graphs.ragged import Ragged


def counts_of(owners, entries):
    counts = Counter()
    for owner, (neighbour, count) in zip(owners.tolist(), entries.tolist(), strict=True):
        counts[owner, neighbour] += count
    return {pair: count for pair, count in counts.items() if count}


def both_ways(src, dst, delta):
    is_edge = np.tile(src != dst, 2)
    entries = np.column_stack([np.concatenate([dst, src]), np.tile(delta, 2)])
    return counts_of(np.concatenate([src, dst])[is_edge], entries[is_edge])


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    size=st.integers(1, 40),
    mean=st.sampled_from([0.2, 3, 7, 30]),
    neighbours=st.sampled_from([1, 3, 20, 500]),
    scale=st.sampled_from([1, 1, 1000, 500_000_000]),
)
def test_lists_add_up_whatever_their_lengths(seed, size, mean, neighbours, scale):
    rng, totals = np.random.default_rng(seed), np.zeros(neighbours, np.int64)
    lists, seen = Ragged.empty(size, (2,), np.int32), []
    for _ in range(4):
        lengths, is_shut = rng.poisson(mean, size), rng.random(size) < 0.1
        columns = rng.integers((0, -2), (neighbours, 3), (lengths.sum(), 2)) * (1, scale)
        new = Ragged.of(lengths, columns.astype(np.int32))
        lists = Ragged(*merged(lists.arrays, new.arrays, is_shut, totals))
        seen.append((new.owners[is_open := ~is_shut[new.owners]], new.values[is_open]))
        expected = counts_of(*map(np.concatenate, zip(*seen, strict=True)))
        assert counts_of(lists.owners, lists.values) == expected
        assert len(lists.values) == sum(-(-abs(n) // MAX_ENTRY) for n in expected.values())
        assert not totals.any()


@pytest.mark.parametrize("shift", [7, 11, 12, 17])
@pytest.mark.parametrize("largest", [1, 2, 511, 512, 1_000_000_000])
def test_the_log_keeps_every_vertex_and_delta_that_it_has_room_for(shift, largest):
    rng, log, last = np.random.default_rng(shift), Log(shift), (MOST_BLOCKS << shift) - 1
    vertices, written = np.array([0, 1, (1 << shift) - 1, 1 << shift, last - 1, last]), []
    # Staged, then direct with large deltas after small ones, then staged again.
    for size, extreme in [(5, 1), (17_000, 1), (33_000, largest), (9, largest)]:
        written.append([*rng.choice(vertices, (2, size)), rng.integers(-1, 2, size) * extreme])
        log.write(tuple(written[-1]), 1 << 16, 2)
    found = {}
    for block, sort in log.by_block():
        lists = Ragged(*sort())
        found |= counts_of(lists.owners + (block << shift), lists.values)
    assert found == both_ways(*np.concatenate(written, axis=1))


def test_vertices_that_outgrow_the_logs_blocks_lose_no_update():
    g, rng, batches = ss.Connectivity(), np.random.default_rng(0), []
    for vertices, size in [(100, 50), (33_000, 20_000), (70_000, 300), (600_000, 20_000)]:
        ends = rng.integers(0, vertices, (2, size))
        batches.append([*ends, rng.integers(1, 4, size)])
        g._consume(ss.Batch(vertices=np.arange(vertices)), 0)
        g.update(*batches[-1])
    g._consume(ss.Batch(vertices=np.arange(1_100_000)), 0)
    lists, keys = g._flushed().lists(), g._table.keys
    entries = np.column_stack([keys[lists.values[:, 0]], lists.values[:, 1]])
    assert counts_of(keys[lists.owners], entries) == both_ways(*np.concatenate(batches, axis=1))


def test_a_few_large_ids_in_a_long_batch_take_no_more_memory_than_small_ones():
    sizes = []
    for other in (1, 250_000):
        (g := ss.Connectivity()).insert(np.zeros(100_000, int), np.full(100_000, other))
        assert g.component_count == 1
        sizes.append(g.nbytes)
    assert sizes[0] == sizes[1]


def test_a_long_exact_list_gives_each_forest_edge_its_count():
    g, leaves = ss.Connectivity(exact_degree=2**31 - 1), np.arange(1, 200_001)
    g.update(0, leaves, leaves)
    for _ in range(3):
        g.update(0, 7, 1_000_000_000)
    forest = g._decode().forest
    assert forest[:, 2].tolist() == (leaves + 3_000_000_000 * (leaves == 7)).tolist()
