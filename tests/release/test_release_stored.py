"""Whatever a release stored opens, takes more events, and equals a fresh run."""

import gzip
import io
import json
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from support.oracles import wait_until

import streamsketch as ss

from . import HERE, RELEASES, cases, objects, recorded, runs, saved_files
from .record import cluster

SKETCH_FILES = sorted(str(path.relative_to(HERE)) for path in HERE.glob("*/sketches/*"))
COMPRESSED = sorted(str(path.relative_to(HERE)) for path in HERE.glob("*/compressed/*"))
LATER_RELEASES = [release for release in RELEASES if release != "ca8ec74"]
QUERIES = ("components", "min_cut", "forest", "recover", "sample", "top", "bounds", "norm")


def unpacked(path):
    return gzip.decompress((HERE / path).read_bytes())


def answer(sketch, case):
    if hasattr(sketch, "query"):
        return sketch.query(np.eye(3))
    for name in ("distance", "divergence"):
        if hasattr(sketch, name):
            return getattr(sketch, name)(objects.sketch(case))
    if isinstance(sketch, ss.PointSample):
        return sketch.sample()
    return next(query for name in QUERIES if callable(query := getattr(sketch, name, None)))()


@pytest.mark.parametrize("path", SKETCH_FILES)
def test_a_stored_sketch_carries_on(path, tmp_path):
    case, form, _ = (HERE / path).name.split(".")
    (tmp_path / form).write_bytes(data := unpacked(path))
    stored = pickle.loads(data) if form == "pickle" else ss.load(tmp_path / form)
    fresh = objects.sketch(case)
    assert (type(stored), repr(stored), stored.events) == (type(fresh), repr(fresh), fresh.events)
    assert stored == fresh
    assert objects.carry_on(case, stored) == objects.carry_on(case, fresh)
    assert ss.from_bytes(stored.to_bytes()) == fresh != objects.sketch(case)
    old, new = (objects.answers(answer(sketch, case)) for sketch in (stored, fresh))
    if isinstance(stored, ss.Spanner):  # the memory held depends on how the arrays grew
        del old["sketch_bytes"], new["sketch_bytes"]
    assert old == new


@pytest.mark.parametrize("release", RELEASES)
def test_every_sketch_class_is_stored_and_the_graphs_are_sketched(release):
    entries = recorded(release, "interface").items()
    names = [name for name, entry in entries if "streamsketch.Sketch" in entry.get("has", ())]
    assert len(names) >= 17
    for name in (name.removeprefix("streamsketch.") for name in names):
        assert {f"{release}/sketches/{name}.{form}.gz" for form in ("sketch", "pickle")} <= {
            *SKETCH_FILES
        }
        if "src" in objects.SKETCHES[name][0]:
            _, arrays = saved_files.read(unpacked(f"{release}/sketches/{name}-sketched.sketch.gz"))
            assert any(arrays.get("rows") or arrays["copies_rows"]), name


@pytest.mark.parametrize("path", COMPRESSED)
def test_compressed_points_come_back_as_they_did(path, tmp_path):
    case, form, _ = (HERE / path).name.split(".")
    (tmp_path / form).write_bytes(data := unpacked(path))
    stored = pickle.loads(data) if form == "pickle" else ss.QuadSketch.load(tmp_path / form)
    expected = recorded(Path(path).parts[0], "compressed")[case]
    assert objects.answers(stored) == expected
    assert objects.answers(ss.QuadSketch.from_bytes(stored.to_bytes())) == expected


@pytest.mark.parametrize(("release", "name"), cases("results"))
def test_a_pickled_result_says_what_it_did(release, name):
    result = pickle.loads((HERE / release / "results" / f"{name}.pickle").read_bytes())
    pickler = pickle.Pickler(data := io.BytesIO())
    pickler.dispatch_table = {}  # or errors go through tblib, if Dask has been imported
    pickler.dump(result)
    again = pickle.loads(data.getvalue())
    assert repr(again) == repr(result) or " at 0x" in repr(result)
    assert objects.answers(result) == recorded(release, "results")[name]
    assert objects.answers(again) == recorded(release, "results")[name]


@pytest.mark.parametrize("release", RELEASES)
def test_pickled_results_work_with_fresh_ones(release):
    def stored(name):
        return pickle.loads((HERE / release / "results" / f"{name}.pickle").read_bytes())

    fresh = objects.results()
    for name in ("Components", "Bipartition", "Graph", "Status", "Reading", "Protocol"):
        assert stored(name) == fresh[name], name
    assert ss.spectral_error(fresh["Graph"], stored("Graph")) < 1e-6
    assert ss.protocols.simulate(stored("Protocol"), [("+", 1, 2)]).answer.size == 1
    for name, kind in (("Batch", ss.Connectivity), ("Batch-keys", ss.SparseRecovery)):
        ss.run([stored(name)], old := kind())
        ss.run([fresh[name]], new := kind())
        assert kind() != old == new


@pytest.mark.parametrize("release", LATER_RELEASES)
def test_pickled_rows_and_labels_work_with_fresh_ones(release):
    def stored(name):
        return pickle.loads((HERE / release / "results" / f"{name}.pickle").read_bytes())

    fresh = objects.results()
    for name in ("Component", "Rejected", "Message"):
        assert stored(name) == fresh[name], name
    assert stored("Batch-rejected").rejected == fresh["Batch-rejected"].rejected
    assert ss.Batch(key=stored("Labels")).columns["key"].to_list() == objects.LABELS.tolist()
    status = ss.run([stored("Batch-rows")], old := ss.Connectivity(), mode="upsert")
    ss.run([fresh["Batch-rows"]], new := ss.Connectivity(), mode="upsert")
    assert (old, status.rows, stored("Status-rows").rows) == (new, 2, 2)


def checkpoints(is_wanted):
    pairs = [(release, case) for release, case in cases("checkpoints") if is_wanted(case)]
    return pytest.mark.parametrize(("release", "case"), pairs)


def checkpoint_folder(release, case, tmp_path):
    data = unpacked(f"{release}/checkpoints/{case}.gz")
    if case not in runs.TOPICS:  # whose checkpoints hold no address
        data = saved_files.relocated(data, runs.RECORDED_IN, tmp_path)
    (folder := tmp_path / "checkpoints").mkdir()
    (folder / "checkpoint-0000000001").write_bytes(data)
    return folder


def timeline(pipeline, sketches):
    return [(s.events, s.time, s.skipped, s.rows, [k.copy() for k in sketches]) for s in pipeline]


@pytest.mark.filterwarnings("ignore:.*skipp:streamsketch.StreamSketchWarning")
@checkpoints(lambda case: case in runs.FILES + runs.TOPICS and case not in runs.INTERLEAVED)
def test_a_checkpoint_resumes(release, case, tmp_path, request):
    stopped = recorded(release, "checkpoints")[case]
    if case in runs.TOPICS:
        place = runs.topic_of(case, request.getfixturevalue("broker"), runs.BEFORE, runs.AFTER).url
    else:
        runs.write_logs(place := tmp_path, runs.AFTER)
    folder = checkpoint_folder(release, case, tmp_path)
    fresh = timeline(*runs.pipeline(case, place))

    # Starting again from nothing would end in the same sketch, so look at where it starts.
    idle, _ = runs.pipeline(case, place, checkpoint=shutil.copytree(folder, tmp_path / "copy"))
    idle.stop()
    assert 0 < idle.run().events == stopped["events"] < fresh[-1][0]

    resumed = timeline(*runs.pipeline(case, place, checkpoint=folder))
    assert resumed == [step for step in fresh if step[0] > stopped["events"]]
    assert timeline(*runs.pipeline(case, place, checkpoint=folder))[-1] == fresh[-1]


@pytest.mark.filterwarnings(
    r"ignore:(?s).*\b(late|lateness|expired)\b:streamsketch.StreamSketchWarning"
)
@checkpoints(lambda case: case in runs.INTERLEAVED)
def test_a_checkpoint_of_interleaved_files_ends_as_a_fresh_run(release, case, tmp_path):
    runs.write_logs(tmp_path, runs.AFTER)
    folder = checkpoint_folder(release, case, tmp_path)
    fresh = timeline(*runs.pipeline(case, tmp_path))[-1]
    idle, _ = runs.pipeline(case, tmp_path, checkpoint=shutil.copytree(folder, tmp_path / "copy"))
    idle.stop()
    assert 0 < idle.run().events == recorded(release, "checkpoints")[case]["events"] < fresh[0]
    assert timeline(*runs.pipeline(case, tmp_path, checkpoint=folder))[-1] == fresh


@checkpoints(lambda case: case.startswith("follow"))
def test_a_checkpoint_goes_on_following(release, case, tmp_path):
    runs.write_logs(tmp_path, runs.AFTER)
    folder = checkpoint_folder(release, case, tmp_path)
    fresh, expected = runs.pipeline(case, tmp_path)
    end = fresh.run()
    resumed, sketches = runs.pipeline(case, tmp_path, checkpoint=folder, follow=True)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(resumed.run)
        try:
            wait_until(lambda: running.done() or resumed.status.events == end.events)
        finally:
            resumed.stop()
    assert (running.result().time, sketches) == (end.time, expected)


@checkpoints(lambda case: case.startswith("feed"))
def test_a_resumed_feed_gives_the_later_changes_with_their_ids(release, case, tmp_path):
    runs.write_logs(tmp_path, runs.AFTER)
    stopped = recorded(release, "checkpoints")[case]["events"]
    fresh, _ = runs.pipeline(case, tmp_path)
    steps = {status.events: fresh.feed.take().to_pylist() for status in fresh}
    if case == runs.ABANDONED:
        stopped = 0
    later = [change for events in steps if events > stopped for change in steps[events]]
    resumed, _ = runs.pipeline(
        case, tmp_path, checkpoint=checkpoint_folder(release, case, tmp_path)
    )
    resumed.run()
    assert resumed.feed.take().to_pylist() == later != []
    vertices = [*range(9), *(f"user{number}" for number in range(25))]
    assert [*map(resumed.feed.id_of, vertices)] == [*map(fresh.feed.id_of, vertices)]


@checkpoints(lambda case: case in runs.WATCHES)
def test_watch_resumes_its_output(release, case, tmp_path, cli):
    runs.write_logs(tmp_path, runs.AFTER)
    folder = checkpoint_folder(release, case, tmp_path)
    words = [word.format(tmp_path) for word in runs.WATCHES[case].split()]
    output, before = Path(words[-1]), unpacked(f"{release}/watched/{case}.gz")
    summary, fresh = cli(*words, "--json").json, output.read_bytes()
    assert fresh.startswith(before)
    assert 0 < len(before) < len(fresh)

    # The mark shows that the recorded part is kept, and the tail is what a crash would leave.
    output.write_bytes(b"#" + before[1:] + b"half a li")
    assert cli(*words, "--json", "--checkpoint", folder).json == summary
    assert output.read_bytes() == b"#" + fresh[1:]


@checkpoints(lambda case: case in runs.COMMANDS)
def test_a_command_resumes_its_checkpoint(release, case, tmp_path, cli):
    runs.write_logs(tmp_path, runs.AFTER)
    folder = checkpoint_folder(release, case, tmp_path)
    words = [word.format(tmp_path) for word in runs.COMMANDS[case].split()]
    words += ["--json", "--every", 10]
    fresh = cli(*words, "--save", tmp_path / "fresh").lines
    resumed = cli(*words, "--save", tmp_path / "resumed", "--checkpoint", folder).lines
    stopped = recorded(release, "checkpoints")[case]["events"]
    assert fresh != resumed == [line for line in fresh if line["events"] > stopped] != []
    assert ss.load(tmp_path / "resumed") == ss.load(tmp_path / "fresh")


@pytest.mark.parametrize("release", RELEASES)
def test_a_checkpoint_still_refuses_another_run(release, tmp_path):
    runs.write_logs(tmp_path, runs.AFTER)
    folder = checkpoint_folder(release, "file", tmp_path)
    for log, sketch, options in [
        ("edges.csv", ss.Connectivity(exact_degree=8, seed=1), {}),
        ("edges.csv", ss.Connectivity(exact_degree=8), {"until": 100}),
        ("edges.jsonl", ss.Connectivity(exact_degree=8), {}),
    ]:
        with pytest.raises(ss.CheckpointError, match="cannot resume"):
            ss.run(tmp_path / log, sketch, checkpoint=folder, **options)


@pytest.mark.xdist_group("cluster")
@pytest.mark.parametrize("release", RELEASES)
def test_a_shard_folder_carries_on(release, tmp_path):
    rows = [row[:3] for row in runs.events(runs.AFTER)]
    # All but a few edges go, so the answer depends on every count that the shards hold.
    more = rows[runs.BEFORE :] + [("+-"[op == "+"], u, v) for op, u, v in rows[:-12]]
    (log := tmp_path / "more.csv").write_text(
        "op,src,dst\n" + "".join(f"{op},{u},{v}\n" for op, u, v in more)
    )
    ss.run(rows[: runs.BEFORE], fresh := ss.Connectivity())
    with cluster() as client:
        folder = shutil.copytree(HERE / release / "shards", tmp_path / "shards")
        stored = ss.ShardedConnectivity.load(client, folder)
        assert (stored.events, stored.components()) == (runs.BEFORE, fresh.components())
        version = json.loads((folder / "shards.json").read_text())["version"]
        assert version == (2 if release in LATER_RELEASES else 1)  # the labels include text
        stored.run(log)
        ss.run(log, fresh)
        stored.save(folder)
        assert ss.ShardedConnectivity.load(client, folder).components() == fresh.components()
        assert stored.components() == fresh.components()
        assert 1 < fresh.components().count < fresh.components().vertices
