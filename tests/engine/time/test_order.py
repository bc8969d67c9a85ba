"""The same answers, however a log is dealt into files and partitions."""

import json
import signal
from contextlib import closing

import pytest
from support.brokers.broker import Broker
from support.oracles import spawn, wait_until
from support.timed import Listed
from timed_logs import EPOCH, append, as_csv, as_messages, chains, dealt, following

import streamsketch as ss

ALERTS = ["--window", "1d", "--prune", "--min-size", 10, "--strict", "--json"]


def alerts(lines):
    return [line for line in lines if line["event"] == "merge" and line["size"] == 10]


@pytest.fixture(scope="module")
def topic(tmp_path_factory):
    with closing(Broker(tmp_path_factory.mktemp("broker"))) as broker:
        topic, rows = broker.topic(4), chains()
        for number in range(4):
            topic.send(as_messages(rows[number::4]), number)
        yield topic


@pytest.mark.parametrize("mode", ["count", "set"])
@pytest.mark.parametrize("files", [2, 16])
def test_files_give_the_alerts_of_one_sorted_file(cli, write, files, mode):
    whole = cli("watch", write(as_csv(chains())), *ALERTS, "--mode", mode).lines
    assert len(alerts(whole)) == 200
    assert cli("watch", *dealt(write, chains(), files), *ALERTS, "--mode", mode).lines == whole


@pytest.mark.slow
def test_a_topic_gives_them_too(cli, write, topic):
    whole = cli("watch", write(as_csv(chains())), *ALERTS).lines
    assert cli("watch", topic.url, *ALERTS, "--columns", "time=time").lines == whole


@pytest.mark.slow
def test_a_follower_of_a_backlog_gives_them_too(topic):
    with spawn("watch", topic.url, "--follow", *ALERTS, "--columns", "time=time") as process:
        found = []
        while len(alerts(found)) < 200:
            line = process.stdout.readline()
            assert line, process.stderr.read()
            found.append(json.loads(line))
        process.send_signal(signal.SIGTERM)
        assert "warning" not in process.communicate()[1]
    assert [line["time"] for line in found] == sorted(line["time"] for line in found)


def test_the_order_of_the_sources_loses_alerts_and_says_so(cli, write):
    flags = [*dealt(write, chains(), 2), "--window", "1d", "--min-size", 10, "--json"]
    result = cli("watch", *flags, "--order", "source")
    assert len(alerts(result.lines)) < 200
    assert "part-1.csv, line 2: " in result.err
    assert "pass --order time" in result.err
    assert "had already left the window" in result.err


def test_a_partition_that_runs_ahead_does_not_hide_a_merge(cli, write):
    first, second = write("a b 1\nx y 100\n", "0.txt"), write("b c 2\n", "1.txt")
    flags = ["--columns", "src,dst,time", "--window", "10s", "--min-size", 3, "--strict", "--json"]
    changes = cli("watch", first, second, *flags).lines
    assert [(c["event"], c["time"]) for c in changes] == [("merge", 2), ("split", 11)]


def test_ties_go_by_source_then_by_partition_then_by_position():
    first = Listed([[("a", 1, 5), ("b", 1, 5)], [("c", 1, 5)]], 0)
    second = Listed([[("z", 1, 4), ("d", 1, 5)]], 0)
    feed = (g := ss.Connectivity()).watch()
    ss.run([first, second], g, order="time")
    assert feed.take()["src"].to_pylist() == ["z", "a", "b", "c", "d"]


def test_without_a_window_the_sources_are_read_in_turn_unless_asked(cli, write):
    paths = write("src,dst,time\na,b,2\n", "0.csv"), write("src,dst,time\nc,d,1\n", "1.csv")
    times = lambda *flags: [c["time"] for c in cli("watch", *paths, "--json", *flags).lines]  # noqa: E731
    assert (times("--strict"), times("--order", "time")) == ([2, 1], [1, 2])


def test_reading_in_turn_is_questioned_when_deletes_cross_files(cli, write):
    header = "op,src,dst,time\n"
    paths = write(header + "+,a,b,1\n-,a,b,9\n", "0.csv"), write(header + "+,b,c,5\n", "1.csv")
    result = cli("watch", *paths, "--min-size", 3, "--json")
    assert result.lines == []
    assert "1.csv, line 2: " in result.err
    assert "--order time" in result.err
    assert len(cli("watch", *paths, "--min-size", 3, "--json", "--order", "time").lines) == 2
    assert cli("watch", *paths, "--strict", "--order", "source").code == 0


def test_a_table_is_questioned_only_if_an_older_record_wins(write):
    header, options = "id,src,dst,time\n", {"mode": "upsert", "id": "id"}
    newer, older = write(header + "1,a,c,9\n", "0.csv"), write(header + "1,a,b,5\n", "1.csv")
    with pytest.warns(ss.StreamSketchWarning, match="line 2.*undoes a newer.*order='time'"):
        assert list(ss.read_graph([newer, older], **options)) == [("a", "b", 1)]
    assert list(ss.read_graph([newer, older], order="time", **options)) == [("a", "c", 1)]
    other = write(header + "2,a,b,5\n", "2.csv")
    assert ss.run([newer, other], ss.Connectivity(), **options).time is None


def test_a_file_of_removals_with_no_times_comes_after_the_others():
    rows = [ss.Batch(id=i, src=i, dst=i + 1, time=[i]) for i in range(50)]
    removals = [ss.Batch(id=[0, 49], delta=-1)]
    for sources in ([rows, removals], [removals, rows]):
        opened = list(map(ss.open_source, sources))
        assert ss.run(opened, ss.Connectivity(), mode="upsert", window=100).rows == 48


def test_a_reporter_sees_merged_steps_unless_it_needs_no_order():
    class Times(ss.Reporter):
        def report(self):
            seen.append(pipeline.status.time)

    for needs_order in (True, False):
        seen, Times.needs_order = [], needs_order
        source = [Listed([[(0, 1, t) for t in times]], 0) for times in ([1, 3], [2])]
        (pipeline := ss.Pipeline(source, ss.Connectivity(), window=9, reporters=[Times()])).run()
        assert (2 in seen) == needs_order


def test_a_follower_does_not_wait_for_a_file_that_is_at_its_end(write):
    busy, quiet = write(as_csv([]), "busy.csv"), write(as_csv([("q", "r", EPOCH)]), "quiet.csv")
    with following([busy, quiet], g := ss.Connectivity(), window="1h") as pipeline:
        for second in range(1, 4):
            append(busy, (second, second + 1, EPOCH + second))
            wait_until(lambda second=second: g.events == second + 1)
        append(quiet, ("r", "s", EPOCH + 2))
        wait_until(lambda: g.events == 5)
        assert (pipeline.status.late, pipeline.status.expired) == (1, 0)


def test_a_follower_waits_for_a_partition_that_has_records_to_fetch():
    class Slow(ss.Partition):
        """Has a record that takes twenty polls to come."""

        position = polls = 0

        def next_batch(self):
            self.polls += 1
            self.position += self.polls == 20
            return ss.Batch(src="b", dst="c", time=[2]) if self.polls == 20 else ss.Batch()

        @property
        def progress(self):
            return self.position, 1

    class Far(ss.Source):
        rereadable = False
        partitions = lambda self: ["far"]  # noqa: E731
        open = lambda self, partition, reading: Slow()  # noqa: E731

    feed = (g := ss.Connectivity()).watch()
    with following([Listed([[("a", "b", 1), ("x", "y", 100)]], 5), Far()], g, window=10):
        wait_until(lambda: g.events == 3)
    assert max(feed.take()["size"].to_pylist()) == 3


@pytest.mark.parametrize("flags", [[], ["--mode", "set"], ["--lateness", "2h"]])
@pytest.mark.slow
def test_a_killed_watch_writes_the_changes_of_one_sorted_file(cli, write, tmp_path, flags):
    rows = [(f"{u}.{n}", f"{v}.{n}", time) for u, v, time in chains() for n in range(120)]
    rows = [(u, v, time + number % 120) for number, (u, v, time) in enumerate(rows)]
    rows.sort(key=lambda row: row[2])
    rows = [(u, v, time + number / 2**20) for number, (u, v, time) in enumerate(rows)]
    flags = [*ALERTS, *flags]
    cli("watch", write(as_csv(rows)), *flags, "-o", whole := tmp_path / "whole.jsonl")
    flags += ["-o", tmp_path / "out.jsonl", "--checkpoint", folder := tmp_path / "saved"]
    words = ["watch", *dealt(write, rows, 2), *flags, "--checkpoint-interval", "1ms"]
    with spawn(*words) as process:
        wait_until(lambda: any(folder.glob("checkpoint-*")))
        process.kill()
    assert cli(*words).json["events"] == len(rows)
    assert (tmp_path / "out.jsonl").read_bytes() == whole.read_bytes()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--order", "random"], ["--order must be time or source"]),
        (["--lateness", "soon"], ["--lateness takes a duration"]),
        (["--max-ahead", "0"], ["--max-ahead takes a duration"]),
        (["--clock", "sun"], ["--clock must be event or wall"]),
        (["--clock", "wall", "--window", "1s"], ["--clock wall", "needs --follow"]),
        (["--order", "time"], ["time"]),
    ],
)
def test_options_that_cannot_work_are_refused(cli, write, flags, words):
    assert cli("components", write("src,dst\na,b\n"), *flags).is_refusal(*words)


def test_a_batch_of_removals_with_no_times_may_follow_one_with_times():
    first = [ss.Batch(id=1, src="a", dst="b", time=[5]), ss.Batch(id=1, delta=-1)]
    sources = [ss.open_source(first), ss.open_source([ss.Batch(id=2, src="c", dst="d", time=[6])])]
    assert ss.run(sources, ss.Connectivity(), mode="upsert", id="id").rows == 1


def test_daily_files_give_the_changes_of_one_whatever_their_names(cli, write):
    rows, names = chains(), [f"{number * 7 % 30}.csv" for number in range(30)]
    days = [write(as_csv(rows[60 * day : 60 * day + 60]), name) for day, name in enumerate(names)]
    whole = cli("watch", write(as_csv(rows)), *ALERTS).lines
    assert cli("watch", *sorted(days), *ALERTS).lines == whole
