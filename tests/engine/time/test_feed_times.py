"""`watch(times=True)` gives each change the time of its event or of its expiry."""

import random
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pytest
from support.feeds import Model, rows_of

import streamsketch as ss
from streamsketch.graphs.live import times as change_times

START = datetime(2024, 5, 1, tzinfo=UTC)
SPELLINGS = {
    "integers": int,
    "fractions": lambda second: second + 0.25,
    "dates": lambda second: START + timedelta(seconds=second, microseconds=123_456),
}
r = random.Random(0)
# Events are at even times and windows are odd, so that an expiry never ties with an event.
ROWS = [(*r.sample(range(14), 2), 2 * second) for second in sorted(r.sample(range(200), 90))]


def log(write, spell):
    return write("src,dst,time\n" + "".join(f"{u},{v},{spell(t)}\n" for u, v, t in ROWS))


def expected(spell, window=None, mode=None):
    model, changes, live = Model(), [], {}

    def apply(u, v, delta, time):
        found = model.apply(u, v, delta, is_event=False)
        changes.extend((change["event"], {u, v}, spell(time)) for change in found)

    for number, (u, v, time) in enumerate(ROWS):
        for key, (a, b, since) in list(live.items()):
            if window and since + window <= time:
                del live[key]
                apply(a, b, -1, since + window)
        key = frozenset((u, v)) if mode == "set" else number
        if live.pop(key, None) is None:
            apply(u, v, 1, time)
        live[key] = u, v, time
    return changes


def seen(table):
    return [(row["event"], {row["src"], row["dst"]}, row["time"]) for row in rows_of(table)]


@pytest.mark.parametrize("mode", [None, "set"])
@pytest.mark.parametrize("window", [None, 41])
@pytest.mark.parametrize("form", SPELLINGS)
def test_times_agree_with_an_oracle_and_with_the_command(cli, write, form, window, mode):
    path = log(write, spell := SPELLINGS[form])
    options = {"window": window and f"{window}s", "mode": mode}
    feed = (graph := ss.Connectivity()).watch(times=True)
    ss.run(path, graph, **options)
    table = feed.take()
    assert seen(table) == expected(spell, window, mode)
    flags = [f"--{name}={value}" for name, value in options.items() if value]
    printed = cli("watch", path, "--json", *flags).lines
    for row in printed if form == "dates" else ():
        row["time"] = datetime.fromisoformat(row["time"])
    assert table.to_pylist() == printed


def test_a_replaced_row_splits_at_the_time_of_its_replacement(write):
    feed = (graph := ss.Connectivity()).watch(times=True)
    path = write("id,src,dst,time\n1,a,b,5\n1,a,c,7\n2,x,y,30\n")
    ss.run(path, graph, mode="upsert", id="id", window=10)
    assert [time for *_, time in seen(feed.take())] == [5, 7, 7, 17, 30]


def test_only_a_feed_that_asks_has_the_column():
    graph = ss.Connectivity()
    plain, timed = graph.watch(moved=True), graph.watch(moved=True, times=True)
    assert plain.take().column_names[-2:] == ["events", "moved"]
    assert timed.take().column_names[-3:] == ["events", "time", "moved"]


def test_changes_without_times_have_nulls():
    feed = (graph := ss.Connectivity()).watch(times=True)
    graph.insert(1, 2)
    assert feed.take()["time"].to_pylist() == [None]
    graph.insert(2, 3)
    ss.run([{"src": 3, "dst": 4, "time": START}], graph)
    ss.run([(4, 5)], graph)
    assert feed.take()["time"].to_pylist() == [None, START, None]
    graph.insert(5, 6)
    types = [feed.take()["time"].type for _ in range(2)]
    assert types == [pa.timestamp("us", "UTC")] * 2


@pytest.mark.parametrize(
    ("times", "kept"), [([1, 2.5], [1, 2.5]), ([START, 2], [None, 2]), ([1, START], [None, START])]
)
def test_runs_with_unlike_times(times, kept):
    feed = (graph := ss.Connectivity()).watch(times=True)
    for vertex, time in enumerate(times):
        ss.run([{"src": vertex, "dst": "x", "time": time}], graph)
    assert feed.take()["time"].to_pylist() == kept


@pytest.mark.parametrize("has_times", [True, False], ids=["now", "as in earlier releases"])
@pytest.mark.parametrize("form", SPELLINGS)
def test_unread_changes_keep_their_times_at_a_crash(write, tmp_path, monkeypatch, form, has_times):
    path = log(write, spell := SPELLINGS[form])
    options = {"window": "41s", "every": 20, "checkpoint": tmp_path / "state"}
    if not has_times:
        monkeypatch.setattr(change_times, "to_arrays", lambda _: {})
    feed = (graph := ss.Connectivity()).watch(times=True)
    graph.insert("a", "b")
    steps = iter(ss.Pipeline(path, graph, checkpoint_interval=1e-9, **options))
    next(steps), next(steps), next(steps), steps.close()

    feed = (graph := ss.Connectivity()).watch(times=True)
    graph.insert("a", "b")
    ss.run(path, graph, **options)
    table = feed.take()
    lost = 1 if has_times else table["time"].null_count
    whole = [("merge", {"a", "b"}, None), *expected(spell, 41)]
    assert seen(table) == [(*change[:2], None) for change in whole[:lost]] + whole[lost:]
    assert lost < len(whole)


def test_a_feed_may_be_opened_after_the_pipeline_is_made(write):
    pipeline = ss.Pipeline(write("src,dst,time\na,b,5\n"), graph := ss.Connectivity())
    feed = graph.watch(times=True)
    pipeline.run()
    assert feed.take()["time"].to_pylist() == [5]
