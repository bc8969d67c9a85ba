import gzip
import json
import resource
import shutil
import signal
import threading
import warnings

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.crashes import survive_kills
from support.oracles import ROOT, fed, spawn
from support.timed import ROWS, Listed, as_of, check, disorderly, merged

import streamsketch as ss

LOG = "op,src,dst\n+,a,b\n+,b,c\n-,a,b\n"


def run(path, folder, sketch=None, **options):
    sketch = ss.Connectivity() if sketch is None else sketch
    return ss.run(path, sketch, checkpoint=folder, **options).events, sketch


def path_log(count):
    return "".join(f"{i} {i + 1} {i}\n" for i in range(count))


@disorderly
@given(
    st.lists(ROWS.filter(len), min_size=1, max_size=3),
    st.integers(0, 6),
    st.none() | st.integers(1, 30),
    st.sampled_from([1, 3, "1s", "7s"]),
    st.lists(st.integers(1, 9), max_size=4),
)
def test_stopping_anywhere_and_resuming_changes_nothing(
    tmp_path_factory, parts, size, window, every, stops
):
    folder = tmp_path_factory.mktemp("checkpoints")
    if isinstance(every, str):
        parts = [sorted(part, key=lambda row: row[2]) for part in parts]
    rows = merged(parts) if window else [row for part in parts for row in part]
    source = Listed(parts, size)
    for stop in [*stops, None]:
        g = ss.Connectivity(exact_degree=2)
        pipeline = ss.Pipeline(source, g, window=window, every=every, checkpoint=folder)
        for step, status in enumerate(pipeline, 1):
            if stop is None or step <= stop:
                taken = rows if isinstance(every, str) else rows[: status.events]
                check(g, as_of(taken, 99 if status.time is None else status.time, window))
            if step == stop:
                pipeline.stop()
    assert g.events == len(rows)
    check(g, as_of(rows, max(t for *_, t in rows), window))


@pytest.mark.parametrize("flags", [[], ["--window", 500_000]], ids=["plain", "window"])
@pytest.mark.slow
def test_kills_at_random_moments(write, tmp_path, flags):
    path = write(path_log(1_500_000))
    ss.run(path, whole := ss.Connectivity(), window=flags[1] if flags else None)
    resumed, _ = survive_kills(["components", path, *flags], tmp_path, kills=3, seed=0)
    assert (resumed, resumed.events) == (whole, 1_500_000)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_a_checkpoint_and_the_folder_is_locked(cli, write, tmp_path, number):
    path, flags = write(LOG), ["--checkpoint", tmp_path / "c", "--json"]
    with spawn("components", path, "--follow", *flags) as process:
        try:
            while json.loads(process.stdout.readline())["events"] < 3:
                pass
            assert cli("components", path, *flags).is_refusal("another process")
        finally:
            process.send_signal(number)
    assert (process.returncode, len(list((tmp_path / "c").glob("checkpoint-*")))) == (0, 1)
    write(LOG + "+,c,d\n")
    assert cli("components", path, *flags).json["events"] == 4


def test_a_damaged_checkpoint_falls_back_to_the_previous(write, tmp_path):
    folder = tmp_path / "c"
    for extra in range(4):
        _, expected = run(write(LOG + "+,x,y\n" * extra), folder)
    older, newer = sorted(folder.glob("checkpoint-*"))
    newer.write_bytes(newer.read_bytes()[:-9])
    with pytest.warns(ss.StreamSketchWarning, match=f"resuming from {older.name}"):
        assert run(tmp_path / "log.txt", folder) == (6, expected)
    for path in folder.glob("checkpoint-*"):
        path.write_bytes(b"")
    with pytest.raises(ss.CheckpointError, match="start again"):
        run(tmp_path / "log.txt", folder)


def test_a_full_disk_leaves_the_last_checkpoint_good(write, tmp_path):
    folder, limits = tmp_path / "c", resource.getrlimit(resource.RLIMIT_FSIZE)
    run(write(path_log(10)), folder)
    path, kept = write(path_log(10_000)), {p: p.read_bytes() for p in folder.iterdir()}
    run(path, tmp_path / "compiles what the next run needs")
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(ss.StorageError, match="cannot write"):
            run(path, folder)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert {p: p.read_bytes() for p in folder.iterdir()} == kept
    assert run(path, folder)[1].components().sizes == [10_001]


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        (LOG, "--seed 1", ["seed=0", "seed=1"]),
        (LOG, "--bipartite", ["source 1", "bipartite"]),
        (LOG.replace("a", "z") + "+,c,d\n", "", ["rewritten"]),
        (LOG[:-6], "", ["shorter"]),
        ("", "", ["emptied"]),
    ],
)
def test_a_different_run_is_refused(cli, write, tmp_path, content, flags, words):
    assert cli("components", write(LOG), "--checkpoint", tmp_path / "c").code == 0
    assert cli(
        "components", write(content), "--checkpoint", tmp_path / "c", *flags.split()
    ).is_refusal(*words)


def test_other_things_that_cannot_resume(cli, write, tmp_path):
    flags = ["--checkpoint", tmp_path / "c"]
    assert cli("components", "-", *flags).is_refusal("--checkpoint")
    assert cli("components", write("1 2\n3 4"), *flags).code == 0
    assert cli("components", write("1 2\n3 45\n"), *flags).is_refusal("line 2", "--follow")
    assert cli("components", write("1 2\n3 4", "other"), *flags).is_refusal("source 1", "other")
    assert cli("top", write("1 2\n3 4"), "--by", "edge", *flags).is_refusal("--by")


def test_compressed_and_parquet_files_resume_in_the_middle(write, tmp_path):
    ids = np.arange(300_000)
    pq.write_table(pa.table({"src": ids, "dst": ids + 1}), tmp_path / "log.parquet")
    for path in (write(gzip.compress(path_log(300_000).encode(), 1)), tmp_path / "log.parquet"):
        folder = tmp_path / f"{path.name}-checkpoints"
        pipeline = ss.Pipeline(path, ss.Connectivity(), every=270_000, checkpoint=folder)
        for _ in pipeline:
            pipeline.stop()
        events, g = run(path, folder)
        assert (pipeline.status.events, events, g.spanning_forest().weight.sum()) == (
            270_000,
            300_000,
            300_000,
        )
    pq.write_table(pa.table({"src": ids, "dst": ids + 2}), path)
    with pytest.raises(ss.CheckpointError, match="rewritten"):
        run(path, folder)


def test_skipped_records_are_counted_and_kept_once(write, tmp_path):
    path = write("src,dst\n1,2\n3,\n4,5\n6,\n7,8\n")
    options = {
        "on_error": "skip",
        "rejects": tmp_path / "bad",
        "checkpoint": tmp_path / "c",
        "every": 1,
    }
    with warnings.catch_warnings(action="ignore"):
        for events in (1, 2, 3):
            pipeline = ss.Pipeline(path, ss.Connectivity(), **options)
            for _ in pipeline:
                pipeline.stop()
            assert (pipeline.status.events, pipeline.status.skipped) == (events, 2)
    assert len((tmp_path / "bad").read_text().splitlines()) == 2


def test_the_same_sketch_can_catch_up_twice(write, tmp_path):
    g = fed(ss.Connectivity(), [("old", "a", 1)])
    run(write(LOG), tmp_path / "c", g)
    run(write(LOG + "+,a,c\n"), tmp_path / "c", g)
    assert (g.events, g.components().sizes) == (5, [4])


class Sample(Listed):
    def __init__(self):
        super().__init__([[(i, i + 1, i) for i in range(20)]], 4)


def test_saved_samples_of_every_format_version_resume(tmp_path):
    samples = list((ROOT / "tests" / "samples").glob("v*-checkpoint"))
    assert samples
    for sample in samples:
        (tmp_path / sample.name).mkdir()
        shutil.copy(sample, tmp_path / sample.name / "checkpoint-0000000001")
        pipeline = ss.Pipeline(
            Sample(), g := ss.Connectivity(), window=5, every=1, checkpoint=tmp_path / sample.name
        )
        assert [status.events for status in pipeline] == list(range(13, 21))
        check(g, as_of(Sample().parts[0], 19, 5))


def test_a_running_pipeline_answers_as_of_a_batch_boundary():
    def batches():
        for start in range(0, 200_000, 1000):  # a batch is a path, so half of one would show
            yield ss.Batch(src=range(start, start + 1000), dst=range(start + 1, start + 1001))

    g, degrees = ss.Connectivity(), ss.Moments()
    pipeline = ss.Pipeline(batches(), [g, degrees], by="vertex")
    thread, seen = threading.Thread(target=pipeline.run), set()
    thread.start()
    while thread.is_alive():
        assert g.components().largest % 1000 in (0, 1)
        with pipeline.paused() as status:
            assert status.events == degrees.events == max(0, g.components().largest - 1)
        seen.add(status.events)
    assert len(seen) > 2
