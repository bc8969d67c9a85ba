"""`ShardedConnectivity` on a real cluster of separate processes."""

import gzip
import json
import logging
import os
import signal
import warnings
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from support import contract
from support.brokers.broker import Broker
from support.clusters import alone
from support.oracles import ROOT, component_names, live_graph

import streamsketch as ss
from streamsketch.core.labels import key_of
from streamsketch.core.storage import format as saved_format
from streamsketch.engine.distributed import shuffle, spread
from streamsketch.graphs.incidence.format import labels_from_arrays

pytestmark = [
    pytest.mark.slow,
    pytest.mark.xdist_group("cluster"),
    pytest.mark.filterwarnings("ignore::streamsketch.NegativeCountWarning"),
]


@pytest.fixture(autouse=True)
def _settings(monkeypatch):
    """Make every batch a step, so that small logs take many rounds, and wait out any restart."""
    monkeypatch.setattr(shuffle, "ROUND_BYTES", 1000)
    monkeypatch.setattr(spread, "_RESTART_SECONDS", 120)


def sharded(client, source, shards=3, **options):
    (sketch := ss.ShardedConnectivity(client, shards, exact_degree=32)).run(source, **options)
    return sketch


def content(sketch, folder):
    """Return every vertex's cells, which show any count that is off, as components may not."""
    is_whole, cells = isinstance(sketch, ss.Connectivity), {}
    folder.mkdir()
    sketch.save(folder / "whole.shard" if is_whole else folder)
    for path in folder.glob("*.shard"):
        with path.open("rb") as file:
            saved = saved_format.read(file)
        rows = np.split(saved.arrays["rows"], np.cumsum(saved.arrays["depths"], dtype=int)[:-1])
        named = zip(labels_from_arrays(saved).to_list(), rows, strict=True)
        cells |= {label: own.tobytes() for label, own in named if len(own)}
    return sketch.events, cells


def walk(ledger, *, batches=12, fatal=None, hub=False):
    """Return a source that notes each batch that is read, and may kill one reader at a batch."""

    @dataclass
    class Walk:
        ledger: Path

        def __iter__(self):
            for number in range(batches):
                if number == fatal and not (marker := self.ledger.with_suffix(".died")).exists():
                    marker.touch()
                    os.kill(os.getpid(), signal.SIGKILL)
                with self.ledger.open("a") as file:
                    file.write(".")
                steps = 200 * number + np.arange(200)
                yield ss.Batch(src=0 if hub else steps, dst=steps + 1)

    return ss.open_source(Walk(ledger))


def kill_a_holder(client, sketch):
    holder = sketch._spread._held[0].worker
    os.kill(client.run(os.getpid, workers=[holder])[holder], signal.SIGKILL)


def open_parts():
    from streamsketch.engine.distributed import feeders

    return len(feeders._OPEN)


@pytest.mark.parametrize("exact_degree", [0, 5, 256])
def test_shards_agree_with_networkx(client, exact_degree):
    """Small blocks with thin links need the rounds. A decode fails under once in 10^5."""
    (batch,) = ss.open_source("generate://blocks?vertices=1500&components=3&degree=8")
    events = [
        (f"v{u}", f"v{v}", d)
        for u, v, d in zip(batch.src, batch.dst, batch.delta.tolist(), strict=True)
    ]
    events += [("v0", f"v{v}", -9) for v in range(1, 6)] + [("loop", "loop", 1), ("p", "q", -1)]
    sharded = ss.ShardedConnectivity(client, 3, exact_degree=exact_degree)
    for half in (events[::2], events[1::2]):
        sharded.run(ss.open_source(half, columns="src,dst,delta"))
    assert sharded.components().labels == (names := component_names(live_graph(events)))
    assert sharded.components().negative_edges > 0
    assert sharded.connected("v1", names["v1"])
    assert not sharded.connected("p", "q")
    assert sharded.events == len(events)


@pytest.mark.parametrize("shards", [1, 8])
def test_each_part_is_read_once(client, tmp_path, shards):
    sketch = sharded(client, [walk(tmp_path / name, batches=4) for name in "abc"], shards)
    assert [(tmp_path / name).read_text() for name in "abc"] == ["...."] * 3
    assert (sketch.events, sketch.components().sizes) == (2400, [801])


def test_reading_waits_for_a_shard_that_a_hub_holds_up(client, tmp_path, monkeypatch):
    add, waiting = shuffle.Shuffle._add, []
    monkeypatch.setattr(shuffle, "_ROUND_SHARE", 0)
    monkeypatch.setattr(
        shuffle.Shuffle,
        "_add",
        lambda self, box: (waiting.append(len(box.parcels)), add(self, box)),
    )
    sources = [walk(tmp_path / name, batches=10, hub=True) for name in "ab"]
    assert sharded(client, sources, 2).components().sizes == [2001]
    assert len(waiting) > 8
    assert max(waiting) <= 6


def test_files_of_every_shape(client, frame, tmp_path):
    (tmp_path / "big.csv.gz").write_bytes(gzip.compress(frame.to_csv(index=False).encode(), 1))
    frame.to_parquet(tmp_path / "groups.parquet", row_group_size=30_000)
    (many := tmp_path / "many").mkdir()
    for number in range(40):
        rows = [
            "",
            "op,src,dst\n",
            f"op,src,dst\n+,{number},{number // 8}\n+,o{number},o{number}\n",
        ]
        (many / f"{number:02}.csv").write_text(rows[min(number % 5, 2)])
    (tmp_path / "declared.gr").write_text("p sp 50 1\na 44 45 1\n")
    sources = [tmp_path / "big.csv.gz", many / "*.csv", tmp_path / "declared.gr"]
    sources.append(tmp_path / "groups.parquet")
    (sketch := ss.ShardedConnectivity(client, 3, exact_degree=0)).run(sources)
    whole = alone(sources, ss.Connectivity(exact_degree=0))
    assert sketch.components() == whole.components()
    assert content(sketch, tmp_path / "a") == content(whole, tmp_path / "b")
    assert sketch.run([]).events == 0


def test_a_dask_dataframe_where_and_a_window(client, frame):
    where = "src != 'vertex 3' and op == '+'"
    found = sharded(client, dd.from_pandas(frame, npartitions=5), where=where)
    whole = alone(frame, where=where)
    assert (found.events, found.components()) == (whole.events, whole.components())
    log, times = ROOT / "replay_data" / "flights.csv", {"until": "2013-02-09", "window": "1d"}
    with warnings.catch_warnings(action="ignore"):
        assert sharded(client, log, **times).components() == alone(log, **times).components()


@pytest.mark.parametrize("options", [{"mode": "set"}, {"mode": "upsert", "id": "row"}])
def test_a_table_sees_all_its_records_in_order(client, tmp_path, options):
    rng = np.random.default_rng(0)
    for number in range(5):
        src, dst, row = rng.integers(400, size=(3, 150))
        columns = {"op": rng.choice(["+", "-"], 150), "src": src, "dst": src + dst % 2 + 1}
        pd.DataFrame(columns | {"row": row}).to_csv(tmp_path / f"{number}.csv", index=False)
    log, sketch = tmp_path / "*.csv", ss.ShardedConnectivity(client, 3)
    status, expected = (
        sketch.run(log, **options),
        ss.run(log, whole := ss.Connectivity(), **options),
    )
    assert (status.events, status.rows) == (expected.events, expected.rows)
    assert sketch.components() == whole.components() != alone(log).components()
    with pytest.warns(ss.StreamSketchWarning, match="earlier events"):
        sketch.run(log, **options)


def test_a_topic(client, frame, tmp_path, cli):
    frame[::5].to_parquet(log := tmp_path / "log.parquet")
    with closing(Broker(tmp_path / "broker")) as broker:
        cli("publish", log, url := broker.topic(2).url, "--as", "csv")
        sketch = sharded(client, url)
        assert (sketch.events, sketch.components()) == (len(frame[::5]), alone(log).components())
        with (keyed := broker.topic(3)).producer() as producer:
            for step in range(60):
                row = json.dumps({"src": step, "dst": step + 1}).encode() if step % 7 else None
                producer.send(keyed.name, row, str(step % 20).encode())
            producer.flush()
        found = sharded(client, keyed.url, mode="upsert").components()
        assert found == alone(keyed.url, mode="upsert").components()
        assert found.largest == 7


def test_bad_rows_and_notes_are_reported_once(client, frame, tmp_path, cli):
    frame = frame.rename(columns={"src": "from", "dst": "to"}).assign(weight=2)
    frame.loc[[len(frame) // 3, len(frame) // 2, len(frame) - 9], "op"] = "?"
    frame.to_csv(path := tmp_path / "log.csv", index=False)
    flags = ["--scheduler", client.scheduler.address, "--shards", 3]
    assert cli("components", path, *flags) == cli("components", path)
    skip = ["components", path, "--on-error", "skip"]
    assert cli(*skip, *flags) == cli(*skip)
    assert cli(*skip, "--rejects", tmp_path / "a", *flags).code == 0
    cli(*skip, "--rejects", tmp_path / "b")
    assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text() != ""


def test_a_run_that_fails_adds_nothing_and_leaves_nothing_open(client, tmp_path):
    sketch = sharded(client, [("ann", "bob")])
    (bad := tmp_path / "bad.csv").write_text("op,src,dst\n+,1,2\n?,2,3\n")
    with pytest.raises(ss.InputError, match="line 3"):
        sketch.run([walk(tmp_path / "a", batches=3), bad, walk(tmp_path / "b", batches=9999)])
    sketch.save(tmp_path / "shards")
    sketch = ss.ShardedConnectivity.load(client, tmp_path / "shards")
    clash = ss.open_source([ss.Batch(src=[key_of("ann")] * 999, dst=range(999))])
    with pytest.raises(ss.LabelCollisionError, match="'ann'"):
        sketch.run([clash, walk(tmp_path / "c", batches=9999)])
    assert (sketch.events, sketch.components().groups()) == (1, [["ann", "bob"]])
    assert not any(client.run(open_parts).values())


def test_shards_save_and_load_as_a_folder(client, frame, tmp_path, cli):
    address, folder = ["--scheduler", client.scheduler.address, "--json"], tmp_path / "shards"
    frame[::2].to_csv(first := tmp_path / "first.csv")
    frame[1::2].to_csv(second := tmp_path / "second.csv")
    cli("components", first, "--shards", 3, "--seed", 5, "--save", folder, *address)
    resumed = cli("components", folder, second, "--save", folder, *address)
    assert resumed.json == cli("components", first, second, "--json").json
    assert ss.ShardedConnectivity.load(client, folder).components() == alone(frame).components()
    assert cli("components", folder, "--seed", 6, *address).is_refusal("seed is 5")
    _, damaged, _ = sorted(folder.glob("*.shard"))
    damaged.write_bytes(damaged.read_bytes()[:-1])
    assert cli("components", folder, *address).is_refusal(damaged.name)


def test_the_saved_sample_of_shards_opens(client):
    sample = ss.ShardedConnectivity.load(client, ROOT / "tests" / "samples" / "v1-shards")
    assert sample.components() == contract.filled("Connectivity").components()


def test_the_saved_sample_of_shards_with_text_labels_opens_and_takes_events(client):
    """Three shards at `exact_degree=2`: a hub with leaves 0 to 5, and the path ann, bob, 7."""
    sample = ss.ShardedConnectivity.load(client, ROOT / "tests" / "samples" / "v2-shards")
    leaves = [f"leaf {number}" for number in range(6)]
    assert sample.components().groups() == [["hub", *leaves], [7, "ann", "bob"]]
    sample.run([ss.Batch(src=["hub", "bob"], dst=["leaf 5", "leaf 5"], delta=[-1, 1])])
    assert sample.components().groups() == [["hub", *leaves[:5]], [7, "ann", "bob", "leaf 5"]]


def test_workers_that_share_a_process(tmp_path):
    for number in range(4):
        (tmp_path / f"{number}.csv").write_text(f"src,dst\n{number},{number + 1}\nx,\n")
    shown = warnings.showwarning
    local = {"dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}
    with Client(n_workers=3, processes=False, host="127.0.0.1", protocol="tcp", **local) as client:
        with pytest.warns(ss.StreamSketchWarning, match="0.csv, line 3") as caught:
            sketch = sharded(client, tmp_path / "*.csv", 2, on_error="skip")
        assert (len(caught), warnings.showwarning) == (1, shown)
        # Dask moves a retiring worker's shard, so the files are not needed again.
        for path in tmp_path.glob("*.csv"):
            path.unlink()
        client.retire_workers([sketch._spread._held[0].worker], close_workers=True)
        sketch.run([(4, 5)])
        assert sketch.components().sizes == [6]


def test_a_killed_worker_counts_nothing_twice(client, tmp_path):
    """Kill one while it reads, one while it adds parcels, and one between two runs."""
    sketch, whole = (
        ss.ShardedConnectivity(client, 4, exact_degree=0),
        ss.Connectivity(exact_degree=0),
    )

    def run(name, **options):
        sketch.run([walk(tmp_path / name, batches=5, **options), walk(tmp_path / "x", batches=2)])
        ss.run([walk(tmp_path / "y", batches=5), walk(tmp_path / "y", batches=2)], whole)

    def die_after_adding(marker):
        from streamsketch.graphs.sharding.shard import ConnectivityShard

        def plus(shard, *arguments, plus=ConnectivityShard.plus):
            if len(result := plus(shard, *arguments)) == len(shard) and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return result

        ConnectivityShard.plus = plus

    run("reading", fatal=4)
    client.run(die_after_adding, tmp_path / "adding.died")
    run("adding")
    kill_a_holder(client, sketch)
    run("between")
    assert {path.stem for path in tmp_path.glob("*.died")} == {"reading", "adding"}
    assert len({shard.worker for shard in sketch._spread._held.values()}) == 2
    assert content(sketch, tmp_path / "a") == content(whole, tmp_path / "b")


def test_a_lost_shard_is_not_built_from_a_source_that_has_changed(client, tmp_path):
    (log := tmp_path / "log.csv").write_text(text := "src,dst\n1,2\n2,3\n3,4\n4,5\n")
    sharded(client, [(5, 6)], 1).save(tmp_path / "shards")
    (sketch := ss.ShardedConnectivity.load(client, tmp_path / "shards")).run(log)
    log.write_text(text + "1,2\n")
    kill_a_holder(client, sketch)
    with pytest.raises(ss.SourceError, match="has changed"):
        sketch.components()
    log.write_text(text)
    assert sketch.components().sizes == [6]
