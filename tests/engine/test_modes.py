"""The `set` and `upsert` modes, against a dictionary that does the same job."""

import random
import warnings
from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.crashes import survive_kills
from support.timed import disorderly

import streamsketch as ss
from streamsketch.core import changes
from streamsketch.engine.modes.table import Table

pytestmark = pytest.mark.filterwarnings("ignore:every record is a delete")

ENDS = st.sampled_from([0, 1, 2, 3, -(2**63), "a", "b"])
IDS = st.sampled_from([0, 1, 2, 2**63 - 1, "x", "a longer id than sixteen bytes"])
OPS = st.sampled_from(["+", "+", "+", "-", "-U", "+U", "truncate"])
#: (op, id, src, dst, the step in time), where a step back makes the log unsorted.
LOGS = st.lists(st.tuples(OPS, IDS, ENDS, ENDS, st.integers(-2, 4)), min_size=1, max_size=30)


def timed(log):
    times = np.cumsum([record[4] for record in log]).tolist()
    return [(*record[:4], time) for record, time in zip(log, times, strict=True)]


def live_edges(log, mode, window=None):
    """Apply a log to a dictionary, and count the edges that are left."""
    rows, now = {}, None
    for op, row, src, dst, time in log:
        now = time if now is None else max(now, time)
        rows = {r: v for r, v in rows.items() if window is None or v[1] > now - window}
        edge = frozenset((src, dst))
        name = row if mode == "upsert" else edge
        if op == "truncate":
            rows.clear()
        elif op.startswith("-"):
            rows.pop(name, None)
        else:
            rows[name] = edge, max(time, rows[name][1]) if mode == "set" and name in rows else time
    kept = (edge for edge, time in rows.values() if window is None or time > now - window)
    return Counter(edge for edge in kept if len(edge) == 2)


def edges_of(source, **options):
    return Counter({frozenset((u, v)): n for u, v, n in ss.read_graph(source, **options)})


def source_of(log):
    return ss.open_source(log, columns="op,id,src,dst,time")


@disorderly
@pytest.mark.parametrize("mode", ["set", "upsert"])
@given(LOGS, st.sampled_from([None, 3, 6]), st.sampled_from([None, 1, 4]))
def test_the_sketch_holds_the_rows_of_a_dictionary(mode, log, window, every):
    log = timed(log)
    found = edges_of(source_of(log), mode=mode, window=window, every=every)
    assert found == live_edges(log, mode, window)


def feed_of(source, **options):
    feed = (g := ss.Connectivity()).watch()
    ss.run(source, g, **options)
    return feed.take().to_pylist(), g


@disorderly
@pytest.mark.parametrize("mode", ["set", "upsert"])
@given(LOGS, st.sampled_from([None, 4]))
def test_a_feed_does_not_depend_on_the_batches(mode, log, window):
    log = timed(log)
    whole, _ = feed_of(source_of(log), mode=mode, window=window)
    for every in (1, 3):
        assert feed_of(source_of(log), mode=mode, window=window, every=every)[0] == whole
    exact = nx.Graph(list(map(tuple, live_edges(log, mode, window))))
    merges = sum(1 if change["event"] == "merge" else -1 for change in whole)
    assert merges == len(exact) - nx.number_connected_components(exact)


@pytest.mark.parametrize("every", [None, 1])
def test_an_update_that_keeps_a_component_whole_reports_no_split(write, every):
    log = "op,id,src,dst\n+I,1,a,b\n+I,2,b,c\n+I,1,a,b\n-U,2,b,c\n+U,2,b,c\n+I,2,a,c\n-U,1,a,b\n"
    found, _ = feed_of(write(log), mode="upsert", id="id", every=every)
    assert [(c["event"], c["events"]) for c in found] == [("merge", 1), ("merge", 2), ("split", 7)]


def test_a_repeat_renews_an_edge_and_an_expiry_has_its_own_time(write):
    log = write("src,dst,time\nb,a,0\na,b,8\nc,d,15\nc,d,30.5\n")
    found, _ = feed_of(log, mode="set", window=10)
    assert [(c["event"], c["events"]) for c in found] == [
        ("merge", 1),
        ("merge", 3),
        ("split", 3),
        ("split", 3),
        ("merge", 4),
    ]
    assert (found[0]["src"], found[0]["dst"]) == ("b", "a")
    assert edges_of(log, mode="set", window=10, until=17) == {
        frozenset("ab"): 1,
        frozenset("cd"): 1,
    }


@pytest.mark.parametrize("spell", [int, lambda n: f"v{n}"], ids=["integers", "text"])
def test_a_large_table_grows_shrinks_and_feeds_sketched_vertices(spell):
    rng = np.random.default_rng(1)
    ids = np.r_[rng.integers(30_000, size=60_000), rng.permutation(30_000)[:29_000]]
    frame = pd.DataFrame({"row": ids, "op": ["+"] * 60_000 + ["-"] * 29_000})
    frame["src"], frame["dst"] = (list(map(spell, c)) for c in rng.zipf(1.1, (2, len(ids))) % 9000)
    last = frame.drop_duplicates("row", keep="last").query("op == '+'")
    g, exact = ss.Connectivity(exact_degree=2), ss.Connectivity(exact_degree=2)
    steps = list(ss.Pipeline(frame, g, mode="upsert", id="row", every=5000, prune=True))
    exact.insert(last.src, last.dst)
    exact.prune()
    assert g == exact
    assert steps[-1].rows == len(last)
    assert steps[-1].table_bytes < max(step.table_bytes for step in steps) / 2
    if spell is int:
        assert all(step.table_bytes <= 48 * step.rows for step in steps)


@pytest.mark.parametrize("window", [None, 500.0])
def test_memory_follows_the_live_rows(window):
    table, sizes = Table("upsert", ("src", "dst"), window), []
    for start in range(0, 100_000, 1000):
        fresh = np.arange(start, start + 1000)
        names = [f"vertex {n}" for n in fresh]
        horizons = np.r_[fresh, fresh[-1]] - 500 if window else None
        list(table.apply(ss.Batch(id=names, src=names, dst=fresh, time=fresh), horizons))
        if not window:
            list(table.apply(ss.Batch(id=names, delta=-1)))
        sizes.append(table.nbytes)
    assert len(table) == (500 if window else 0)
    assert max(sizes[50:]) <= max(sizes[:50]) < 1_000_000


def test_keys_amounts_and_edges_as_keys():
    orders = {"id": [1, 2, 3, 1, 3], "customer": ["a", "a", "b", "c", None], "n": [5, -2, 4, 7, 1]}

    def counts(source, **options):
        ss.run(source, sketch := ss.SparseRecovery(capacity=10), **options)
        return sketch.recover()

    by_customer = ss.open_source(orders, columns="key=customer,delta=_")
    assert counts(by_customer, mode="upsert", id="id") == {"a": 1, "c": 1}
    amounts = ss.open_source(orders, columns="key=customer,delta=n")
    assert counts(amounts, mode="upsert", id="id") == {"a": -2, "c": 7}
    log = [("+", "a"), ("+", "a"), ("-", "b"), ("+", "c"), ("+", "c"), ("-", "c")]
    assert counts(log, mode="set") == {"a": 1}
    assert counts([(1, 2), (2, 1), (2, 3)], mode="set", by="vertex") == {1: 1, 2: 2, 3: 1}


def test_a_removal_takes_back_the_weight_that_the_row_had(write):
    log = write("op,id,src,dst,weight\n+,1,a,b,5\n+,2,b,c,2\n+,1,a,b,3\n-,2,b,c,\n")
    expected = ss.MinimumSpanningForest()
    expected.insert(["a", "b"], ["b", "c"], weight=[3, 2])
    expected.delete("b", "c", weight=2)
    for options in ({"mode": "set"}, {"mode": "upsert", "id": "id"}):
        ss.run(log, forest := ss.MinimumSpanningForest(), **options)
        assert forest == expected


LEFT = {frozenset((1, 2)): 2}
ROWS = [
    {"op": "+", "a": "x", "b": 1, "src": 1, "dst": 2},
    {"op": "+", "a": "x", "b": 2, "src": 2, "dst": 3},
    {"op": "+", "a": "y", "b": 1, "src": 3, "dst": None},
    {"op": "+", "a": "y", "b": 2, "src": 3, "dst": 4},
    {"op": "-", "a": "x", "b": 2, "src": None, "dst": None},
    {"op": "+", "a": "y", "b": 1, "src": 2, "dst": 1},
    {"op": "+", "a": "y", "b": 2, "src": None, "dst": 4},
]


@pytest.mark.parametrize("form", ["csv", "jsonl", "sparse", "parquet", "frame", "arrow", "dicts"])
def test_every_kind_of_source_with_an_id_of_two_columns(form, tmp_path):
    frame, path = pd.DataFrame(ROWS).convert_dtypes(), tmp_path / f"log.{form}"
    source = {"frame": pd.DataFrame(ROWS), "arrow": pa.Table.from_pylist(ROWS), "dicts": ROWS}
    if form == "csv":
        frame.to_csv(path, index=False)
    elif form == "jsonl":
        frame.to_json(path, orient="records", lines=True)
    elif form == "parquet":
        frame.to_parquet(path)
    elif form == "sparse":
        rows = (pd.Series(row).dropna().to_json() for row in ROWS)
        path.write_text("\n".join(rows))
    assert edges_of(source.get(form, path), mode="upsert", id="a,b") == LEFT


def test_batches_with_ids():
    log = [ss.Batch(id=[1, 2, 3], src=[1, 2, 1], dst=[2, 3, 2]), ss.Batch(id=2, delta=-1)]
    assert edges_of(log, mode="upsert") == LEFT


def test_the_parts_of_an_id_do_not_run_together():
    rows = {"a": ["1", "12", "1,2"], "b": ["23", "3", "3"], "src": [1, 1, 1], "dst": [2, 2, 2]}
    assert edges_of(rows, mode="upsert", id=["a", "b"]) == {frozenset((1, 2)): 3}


def test_files_share_their_ids_and_an_id_may_be_an_end(write):
    first, second = write("id,boss\n2,1\n3,\n4,1\n", "a.csv"), write("id,boss\n3,2\n4,\n", "b.csv")
    found = edges_of([first, second], mode="upsert", id="id")
    assert found == {frozenset((1, 2)): 1, frozenset((2, 3)): 1}


def test_a_delete_with_no_time_comes_after_the_record_before_it(write):
    log = write("op,id,src,dst,time\n+,1,a,b,10\n+,2,b,c,20\n-,1,,,\n+,3,c,d,30\n")
    options = {"mode": "upsert", "id": "id"}
    assert edges_of(log, until=15, **options) == {frozenset("ab"): 1}
    assert edges_of(log, until=25, **options) == {frozenset("bc"): 1}
    steps = ss.Pipeline(log, ss.Connectivity(), every="10s", **options)
    assert [(status.time, status.rows) for status in steps] == [(10, 1), (20, 1), (30, 2)]


def test_a_timeline_refuses_records_that_come_late(write):
    log = write("src,dst,time\n1,2,5\n2,3,25\n3,4,6\n")
    with pytest.raises(ss.InputError, match="not sorted"):
        ss.run(log, ss.Connectivity(), mode="set", every="10s")


@pytest.mark.parametrize("mode", ["set", "upsert"])
@pytest.mark.parametrize("window", [None, 40])
def test_a_run_that_is_stopped_anywhere_resumes(write, tmp_path, mode, window):
    rng, ends = random.Random(3), [1, 2, 3, 4, 5, "a", "b"]
    ops = ["+", "+", "-", "-U", "+U"]
    log = [(rng.choice(ops), rng.choice(ends), *rng.sample(ends, 2), t) for t in range(120)]
    path = write("op,id,src,dst,time\n" + "".join("{},{},{},{},{}\n".format(*r) for r in log))
    options = {"mode": mode, "id": "id" if mode == "upsert" else None, "window": window}
    whole, expected = feed_of(path, **options)
    found = []
    for _ in range(len(log) // 7 + 1):
        feed = (g := ss.Connectivity()).watch()
        pipeline = ss.Pipeline(path, g, checkpoint=tmp_path / "saved", every=7, **options)
        for status in pipeline:
            if status.events < len(log):
                pipeline.stop()
        found += feed.take().to_pylist()
    assert (g, found) == (expected, whole)
    with pytest.raises(ss.CheckpointError, match=r"`mode`|`id`"):
        ss.run(path, ss.Connectivity(), checkpoint=tmp_path / "saved", window=window)


def test_a_table_takes_changes_in_any_form():
    table = Table("set", ("key",))
    kinds = np.array([changes.PUT, changes.PUT, changes.CLEAR, changes.PUT], np.int8)
    events = ss.Batch.concatenate(
        list(table.apply(ss.Batch(key=[7, 5, 0, 5]).replace(change=kinds)))
    )
    assert (events.key.tolist(), events.delta.tolist()) == ([7, 5, 5, 7, 5], [1, 1, -1, -1, 1])


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--mode", "upsert"], ["--mode upsert", "--id", "'link'"]),
        (["--id", "link"], ["--mode upsert"]),
        (["--mode", "latest"], ["count, set or upsert"]),
        (["--mode", "upsert", "--id", "row"], ["no column is named 'row'"]),
        (["--mode", "upsert", "--id", "link"], ["line 3", "id is missing"]),
    ],
)
def test_refusals(cli, write, flags, words):
    assert cli("components", write("link,src,dst\n1,a,b\n,b,c\n"), *flags).is_refusal(*words)


def test_points_and_clusters_are_refused(write):
    with pytest.raises(ss.InputError, match="edges and keys"):
        ss.run([[1.0]], ss.DistanceSums(dim=1), mode="set")
    with pytest.raises(ss.InputError, match="gives none"):
        ss.run("generate://random", ss.Connectivity(), mode="upsert", id="id")


def test_warnings_of_a_table_that_cannot_be_right(write):
    g = ss.Connectivity()
    g.insert(1, 2)
    with pytest.warns(ss.StreamSketchWarning, match="earlier events"):
        ss.run([("-", 1, 2), ("+", 2, 3)], g, mode="set")
    misspelt = ss.open_source(write('{"id":1,"a":1,"b":2}\n'), columns="src=a,dst=c")
    with warnings.catch_warnings(action="always"), pytest.warns(match="check `columns`"):
        ss.run(misspelt, ss.Connectivity(), mode="upsert", id="id")


class Compacted(ss.Source):
    """A log of (offset, id, src, dst), from which records may be removed between runs."""

    def __init__(self, log):
        self.log = log

    def partitions(self):
        return ["log"]

    def open(self, partition, reading):
        log = [record for record in self.log if record[0] >= (reading.position or 0)]

        class Cursor(ss.Partition):
            position = reading.position or 0

            def next_batch(self):
                if not log:
                    return None
                offsets, ids, src, dst = zip(*log, strict=True)
                self.position = offsets[-1] + 1
                log.clear()
                return ss.Batch(id=ids, src=src, dst=dst)

        return Cursor()


@pytest.mark.parametrize("size", [4, 8])
def test_a_log_that_is_compacted_inside_a_half_applied_batch_resumes(tmp_path, size):
    log = [(offset, row, offset, -1) for offset, row in enumerate([1, 1, 2, 3, 4, 5, 6, 7])]
    options = {"mode": "upsert", "checkpoint": tmp_path}
    pipeline = ss.Pipeline(Compacted(log[:4]), ss.Connectivity(), every=2, **options)
    for _ in pipeline:
        pipeline.stop()
    ss.run(Compacted(log[1:size]), g := ss.Connectivity(), **options)
    assert g.members(-1) == [-1, *range(1, size)]


@pytest.mark.parametrize("mode", [None, "set"])
def test_a_feed_sees_the_whole_history_before_until(write, mode):
    found, _ = feed_of(write("src,dst,time\na,b,1\nc,d,20\n"), mode=mode, window=5, until=40)
    assert [(c["event"], c["src"]) for c in found] == [
        ("merge", "a"),
        ("split", "a"),
        ("merge", "c"),
        ("split", "c"),
    ]


@pytest.mark.slow
def test_a_process_that_is_killed_ends_with_the_final_rows(tmp_path):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(20_000, size=(300_000, 3)), columns=["id", "src", "dst"])
    frame["op"] = np.where(rng.random(len(frame)) < 0.3, "-", "+")
    frame.to_csv(path := tmp_path / "log.csv", index=False)
    flags = ["--mode", "upsert", "--id", "id", "--prune"]
    found, _ = survive_kills(["components", path, *flags], tmp_path, kills=1, seed=0)
    last = frame.drop_duplicates("id", keep="last").query("op == '+'")
    (expected := ss.Connectivity()).insert(last.src, last.dst)
    expected.prune()
    assert found == expected
