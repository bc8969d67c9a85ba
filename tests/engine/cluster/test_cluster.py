"""Building sketches on a real cluster of separate processes."""

import gzip
import os
import signal
import socket
import time
import warnings
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import dask
import dask.dataframe as dd
import pytest
from support import contract
from support.brokers.broker import Broker
from support.clusters import alone
from support.oracles import ROOT

import streamsketch as ss
from streamsketch.engine.catalog import SKETCHES
from streamsketch.engine.distributed.cluster import connected

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("cluster")]


def together(client, source, sketch=None, **options):
    ss.run_parallel(source, sketch := sketch or ss.Connectivity(), scheduler=client, **options)
    return sketch


WRITERS = {
    "log.csv": lambda frame, path: frame.to_csv(path, index=False),
    "marked.csv": lambda frame, path: frame.to_csv(
        path, index=False, encoding="utf-8-sig", lineterminator="\r\n"
    ),
    "quoted.csv": lambda frame, path: frame.assign(note="a\n+,b,c\n").to_csv(path, index=False),
    "log.jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "log.parquet": lambda frame, path: frame.to_parquet(path, row_group_size=20_000),
    "wide.csv": lambda frame, path: frame.to_csv(path, index=False, encoding="utf-16"),
    "log.csv.gz": lambda frame, path: path.write_bytes(gzip.compress(frame.to_csv().encode(), 1)),
}


@pytest.mark.parametrize("name", WRITERS)
def test_the_parts_of_a_file_add_up_to_it(client, frame, tmp_path, name):
    WRITERS[name](frame, path := tmp_path / name)
    parts = ss.open_source(path).split(3, ss.Reading())
    assert len(parts) == (1 if name in ("wide.csv", "log.csv.gz") else 3)
    sketch, whole = together(client, path, parts=3), alone(frame)
    assert (sketch, sketch.events) == (whole, len(frame))
    assert sketch.spanning_forest() == whole.spanning_forest()


@pytest.mark.parametrize("name", SKETCHES)
def test_every_sketch_class(client, name):
    roles, columns = (*SKETCHES[name].kind._roles, "delta"), contract.stream(name)
    parts = [
        dict(zip(roles, contract.rows(columns, slice(i, None, 3)), strict=True)) for i in range(3)
    ]
    sources = [ss.open_source([ss.Batch(**part)]) for part in parts]
    sketch = together(client, sources, contract.filled(name), parts=3)
    assert sketch == contract.filled(name) + contract.filled(name)
    assert sketch.events == 2 * len(columns[0])


def test_a_dask_dataframe_and_a_glob(client, frame, tmp_path):
    spread = dd.from_pandas(frame, npartitions=5)
    assert together(client, spread.persist()) == alone(spread) == alone(frame)
    spread.to_csv(tmp_path / "part-*.csv", index=False)
    top = together(client, tmp_path / "part-*.csv", ss.DistinctCount(), by="edge")
    assert top == alone(frame, ss.DistinctCount(), by="edge")


def test_offset_ranges_of_a_topic(client, frame, tmp_path, cli):
    frame.to_parquet(log := tmp_path / "log.parquet")
    with closing(Broker(tmp_path / "broker")) as broker:
        url = broker.topic(2).url
        cli("publish", log, url, "--as", "csv")
        parts = ss.open_source(url).split(6, ss.Reading())
        assert together(client, url, parts=6) == alone(frame)
        cli("publish", log, url, "--as", "csv")
        assert (len(parts), alone(parts).events) == (6, len(frame))


def test_bad_rows_read_as_in_one_process(client, frame, tmp_path, cli):
    frame = frame.copy()
    frame.loc[[len(frame) // 2, len(frame) - 9], "op"] = "?"
    address = ["--scheduler", client.scheduler.address]
    for name in ("quoted.csv", "log.parquet"):
        WRITERS[name](frame, path := tmp_path / name)
        assert cli("components", path, *address) == cli("components", path)
        assert cli("components", path).is_refusal("unknown operation")
        skip = ["components", path, "--on-error", "skip", "--rejects"]
        assert cli(*skip, tmp_path / "a", *address) == cli(*skip, tmp_path / "b")
        assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text() != ""
    with pytest.raises(ss.InputError):
        ss.run_parallel(path, sketch := ss.Connectivity(), scheduler=client)
    assert (sketch.events, sketch.components().vertices) == (0, 0)


def test_a_window_needs_an_end(client):
    log, times = ROOT / "replay_data" / "flights.csv", {"until": "2013-02-09", "window": "30d"}
    with warnings.catch_warnings(action="ignore"):
        assert together(client, log, **times) == alone(log, **times)
    with pytest.raises(ss.InputError, match="`until`"):
        together(client, log, window="1d")


def fatal(marker):
    """Return a source whose first reader is killed after its first batch."""

    @dataclass
    class Fatal:
        marker: Path

        def __iter__(self):
            yield ss.Batch(src=["x"], dst=["y"])
            if not self.marker.exists():
                self.marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            yield ss.Batch(src=["y"], dst=["z"])

    return ss.open_source(Fatal(marker))


def test_a_killed_worker_changes_nothing(client, frame, tmp_path):
    sources = [ss.open_source(frame), fatal(tmp_path / "died"), ss.open_source(frame[:99])]
    sketch = together(client, sources, parts=3)
    assert (tmp_path / "died").exists()
    assert (sketch, sketch.events) == (alone(sources), len(frame) + 101)


def test_the_command_starts_its_own_workers(cli):
    log = ROOT / "replay_data" / "planted.csv"
    assert cli("components", log, "--workers", 1) == cli("components", log)


def test_our_own_cluster_is_quiet_and_leaves_dasks_settings_alone():
    setting = "distributed.worker.profile.enabled"
    with connected(None, 1) as own:
        assert list(own.run(dask.config.get, setting).values()) == [False]
        assert dask.config.get(setting) is True


def test_what_cannot_work_is_refused_quickly(client, cli):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        start, address = time.monotonic(), f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        assert cli("top", "-", "--scheduler", address).is_refusal("scheduler", address)
    assert time.monotonic() - start < 15
    flags = ["--scheduler", client.scheduler.address]
    assert cli("components", "-", *flags).is_refusal("standard input")
    assert cli("components", "generate://ring", "--every", 5, *flags).is_refusal("--every")
