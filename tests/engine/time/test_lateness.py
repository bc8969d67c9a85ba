"""Records that come out of order: putting them right, counting them, and warning of them."""

import random
import re
import time

import pytest
from fastapi.testclient import TestClient
from support.oracles import wait_until
from support.timed import Listed
from timed_logs import EPOCH, HOUR, append, as_csv, chains, dealt, following

import streamsketch as ss
from streamsketch import engine

WATCH = ["--window", "1d", "--prune", "--json"]


def jittered(rows, most):
    rng = random.Random(0)
    return sorted(rows, key=lambda row: row[2] + rng.uniform(0, most))


@pytest.mark.parametrize("files", [1, 3])
def test_lateness_gives_the_changes_of_the_sorted_log(cli, write, files):
    paths = dealt(write, jittered(chains(), 3 * HOUR), files)
    whole = cli("watch", write(as_csv(chains())), *WATCH).lines
    assert cli("watch", *paths, *WATCH, "--lateness", "3h", "--strict").lines == whole


def test_the_warning_names_the_first_late_record_and_advice_that_works(cli, write):
    rows = jittered(chains(), 3 * HOUR)
    first = next(n for n in range(1, len(rows)) if rows[n][2] < max(r[2] for r in rows[:n]))
    late = sum(row[2] < max(r[2] for r in rows[: n + 1]) for n, row in enumerate(rows))
    result = cli("watch", path := write(as_csv(rows), "log.csv"), *WATCH)
    assert f"log.csv, line {first + 2}: " in result.err
    assert f"{late} came late" in result.err
    lateness = re.findall(r"--lateness (\w+)", result.err)[-1]
    assert cli("watch", path, *WATCH, "--lateness", lateness, "--strict").code == 0


def test_the_advice_is_raised_if_later_records_need_more():
    rows = [(0, 1, time) for time in (10, 11, 12, 11, 13, 14, 15, 16, 17, 9)]
    feed = (g := ss.Connectivity()).watch()
    with pytest.warns(ss.StreamSketchWarning) as caught:
        ss.run(Listed([rows], 0), g, window=100, every=1)
    assert [re.search("lateness='(.*)'", str(w.message))[1] for w in caught] == ["1", "8"]
    assert len(feed.take()) == 1


def test_late_and_expired_records_are_counted_everywhere(cli, write, tmp_path):
    path = write(as_csv([(0, 1, t) for t in (20, 30, 40, 50, 48, 44, 60, 35, 70)]))
    flags = ["--window", 20, "--lateness", 5, "--json"]
    summary = cli("watch", path, *flags, "-o", tmp_path / "changes.csv").json
    assert (summary["late"], summary["expired"]) == (2, 1)
    assert "line 7" in summary["warnings"][0]
    assert [row["late"] for row in cli("components", path, *flags, "--every", 5).lines] == [1, 2]

    graph = ss.Connectivity()
    pipeline = ss.Pipeline(path, graph, window=20, lateness=5)
    app = engine.create_app(pipeline, {"components": graph}, ["testserver"])
    assert (pipeline.run().late, pipeline.status.expired) == (2, 1)
    with TestClient(app) as client:
        assert client.get("/status").json()["late"] == 2
        metrics = client.get("/metrics").text
    app.state.monitor.close()
    assert "streamsketch_late_records_total 2.0" in metrics
    assert "streamsketch_expired_records_total 1.0" in metrics


def test_a_sum_has_no_late_records(cli, write):
    path = write(as_csv(jittered(chains(), 100 * HOUR)))
    assert "late" not in cli("components", path, "--window", "1d", "--strict", "--json").json


def test_the_newer_record_of_a_row_wins(write):
    path = write("op,id,src,dst,time\n+,1,a,new,9\n+,1,a,old,7\n-,2,,,12\n+,2,x,y,11\n")
    options = {"mode": "upsert", "id": "id"}
    with pytest.warns(ss.StreamSketchWarning, match="line 3.*undo a newer.*lateness='2'"):
        assert len(ss.read_graph(path, window=50, **options)) == 2
    assert list(ss.read_graph(path, lateness=2, **options)) == [("a", "new", 1)]
    assert len(ss.read_graph(path, window=50, order="source", **options)) == 2


def test_late_records_of_other_rows_cannot_change_a_table(write):
    path = write("id,src,dst,time\n1,a,b,9\n2,c,d,7\n1,a,c,10\n")
    assert ss.run(path, ss.Connectivity(), mode="upsert", id="id", window=50).late == 1


@pytest.mark.parametrize("size", [0, 1, 9])
def test_the_halves_of_an_update_stay_together(write, size):
    header = "op,id,src,dst,time\n"
    first = write(header + "+I,1,a,b,1\n-U,1,a,b,1\n+U,1,a,b,6\n-U,1,a,b,9\n+U,1,a,b,8\n", "0.csv")
    second = write(header + "+I,2,x,y,3\n+I,3,y,z,8\n", "1.csv")
    feed = (g := ss.Connectivity()).watch()
    ss.run([first, second], g, mode="upsert", id="id", lateness=3, every=size or None)
    assert (set(feed.take()["event"].to_pylist()), g.connected("a", "b")) == ({"merge"}, True)


def test_a_timeline_by_time_takes_late_records_with_lateness():
    source = Listed([[(0, 1, 5), (1, 2, 12), (2, 3, 13), (3, 4, 14), (4, 5, 9), (5, 6, 25)]], -1)
    with pytest.raises(ss.InputError, match=r"not sorted.*lateness='5s'"):
        ss.run(Listed(source.parts, 1), ss.Connectivity(), every="10s")
    steps = ss.timeline(Listed(source.parts, 1), ss.Connectivity(), every="10s", lateness="5s")
    assert (steps["events"], steps["late"]) == ([2, 5, 6], [0, 0, 0])
    with pytest.warns(ss.StreamSketchWarning, match="counts only from now on"):
        ss.run(Listed(source.parts, 1), ss.Connectivity(), every="10s", lateness="1s")


def test_only_the_lateness_is_held():
    rows, most = [(time % 50, time % 49, time) for time in range(20_000)], 0
    source = Listed([jittered(rows, 100)], 199)
    for status in ss.Pipeline(source, ss.Connectivity(), lateness=100, every=100):
        most = max(most, status.waiting)
    assert 50 < most <= 101
    assert (status.events, status.late, status.waiting) == (20_000, 0, 0)


def test_a_checkpoint_keeps_the_records_that_wait(write, tmp_path):
    path = write(as_csv([("a", "b", EPOCH), ("c", "é", EPOCH + 2 * HOUR)]))
    options = {"lateness": "1h", "window": "1d", "checkpoint": tmp_path / "saved"}
    feed = (g := ss.Connectivity()).watch()
    with following(path, g, **options) as pipeline:
        wait_until(lambda: (pipeline.status.events, pipeline.status.waiting) == (1, 1))
    assert (g.events, feed.take()["src"].to_pylist()) == (1, ["a"])
    append(path, ("b", "c", EPOCH + 2 * HOUR - 60))
    feed = (g := ss.Connectivity()).watch()
    assert ss.run(path, g, **options).late == 0
    assert feed.take()["dst"].to_pylist() == ["c", "é"]


def test_a_follower_with_no_checkpoint_applies_them_when_it_stops(write):
    path = write(as_csv([("a", "b", EPOCH + 9), ("b", "c", EPOCH)]))
    with following(path, g := ss.Connectivity(), lateness="1h") as pipeline:
        wait_until(lambda: pipeline.status.waiting == 2)
        assert g.events == 0
    assert (g.events, pipeline.status.waiting, g.connected("a", "c")) == (2, 0, True)


def test_a_quiet_follower_holds_a_record_no_longer_than_the_lateness(write):
    start = time.monotonic()
    with following(write(as_csv([("a", "b", EPOCH)])), g := ss.Connectivity(), lateness="1s"):
        wait_until(lambda: g.events == 1)
    assert time.monotonic() - start >= 1


@pytest.mark.parametrize(
    ("before", "after"),
    [({}, {"lateness": 30}), ({"lateness": 30}, {}), ({"lateness": 30}, {"order": "source"})],
)
def test_the_order_may_change_at_a_resume(tmp_path, before, after):
    parts = [[(t % 7, t % 5, t) for t in range(start, 200, 2)] for start in (0, 1)]
    options = {"window": 40, "checkpoint": tmp_path}
    pipeline = ss.Pipeline(Listed(parts, 8), ss.Connectivity(), every=70, **options, **before)
    for _ in pipeline:
        pipeline.stop()
    ss.run(Listed(parts, 8), resumed := ss.Connectivity(), **options, **after)
    ss.run(Listed(parts, 8), whole := ss.Connectivity(), window=40)
    assert (resumed, resumed.events) == (whole, 200)


@pytest.mark.parametrize("times", [(14, 15, 6), (14.0, 15.0, 6.0), (0.2, 1.2, -5), (0.1, 1.1, -5)])
def test_a_late_record_follows_those_that_tie_with_the_watermark(times):
    feed = (g := ss.Connectivity()).watch()
    with pytest.warns(ss.StreamSketchWarning, match="not sorted"):
        ss.run([ss.Batch(src=[0, 1, 2], dst=9, time=times)], g, lateness=1)
    assert feed.take()["src"].to_pylist() == [0, 2, 1]


@pytest.mark.parametrize("time", [15, 20])
def test_a_record_for_a_step_that_was_given_before_a_resume_is_late(write, tmp_path, time):
    path = write(as_csv([("a", "b", 1)]))
    options = {"every": "10s", "until": 20, "lateness": 1, "checkpoint": tmp_path / "saved"}
    ss.run(path, ss.Connectivity(), **options)
    append(path, ("b", "c", time))
    with pytest.warns(ss.StreamSketchWarning, match="line 3.*counts only from now on"):
        assert ss.run(path, ss.Connectivity(), **options).late == 1
