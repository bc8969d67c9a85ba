"""--until, --window, --every and --follow."""

import json
import signal
import subprocess
from datetime import UTC, datetime, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.oracles import spawn
from support.timed import ROWS, Listed, as_of, check, disorderly, merged

import streamsketch as ss


@disorderly
@given(
    st.lists(ROWS, max_size=3),
    st.integers(0, 6),
    st.none() | st.integers(1, 30),
    st.none() | st.integers(0, 70),
    st.booleans(),
)
def test_windows_are_exact_in_any_order_of_times(parts, size, window, until, rereadable):
    rows, g = [row for part in parts for row in part], ss.Connectivity(exact_degree=2)
    ss.run(Listed(parts, size, rereadable=rereadable), g, window=window, until=until)
    check(g, as_of(rows, max((t for *_, t in rows), default=0) if until is None else until, window))


@disorderly
@pytest.mark.parametrize("order", [None, "source"])
@given(st.lists(ROWS, max_size=3), st.integers(0, 6), st.integers(1, 30), st.integers(1, 9))
def test_a_timeline_by_count(order, parts, size, window, every):
    rows = [row for part in parts for row in part] if order else merged(parts)
    g, seen = ss.Connectivity(), []
    for status in ss.Pipeline(Listed(parts, size), g, window=window, every=every, order=order):
        seen.append(status.events)
        check(g, as_of(rows[: status.events], status.time, window))
    assert seen == sorted({*range(every, len(rows), every), len(rows)})


@given(
    st.lists(ROWS.filter(len), min_size=1, max_size=3),
    st.integers(0, 6),
    st.none() | st.integers(1, 30),
    st.integers(1, 20),
    st.none() | st.integers(60, 90) | st.integers(0, 60),
)
def test_a_timeline_by_time_merges_partitions(parts, size, window, period, until):
    parts = [sorted(part, key=lambda row: row[2]) for part in parts]
    rows, g, seen = [row for part in parts for row in part], ss.Connectivity(), []
    for status in ss.Pipeline(
        Listed(parts, size), g, window=window, every=f"{period}s", until=until
    ):
        seen.append(status.time)
        check(g, as_of(rows, status.time, window))
    times = [t for *_, t in rows]
    last = max(times) if until is None else until
    assert seen == [*(t for t in range(min(times), last) if t % period == 0), last]


def test_a_timeline_by_time_refuses_unsorted_times():
    source = Listed([[(1, 2, 5), (2, 3, 25), (3, 4, 7)]], 0)
    with pytest.raises(ss.InputError, match="not sorted: an event at 7 comes after"):
        ss.run(source, ss.Connectivity(), every="10s")


def test_a_delete_and_an_insert_at_the_same_time(cli, write):
    path = write("op,src,dst,time\n+,a,b,1\n-,a,b,5\n+,a,b,5\n-,a,b,6\n")
    counts = [cli("components", path, "--json", "--until", t).json["components"] for t in (0, 5, 6)]
    assert counts == [0, 1, 2]


@pytest.mark.parametrize(
    ("times", "flags"),
    [
        ("1709251200|1709337600|1709424000", []),
        ("1709251200.0|1709337600.5|1709424000", []),
        ("1709251200,0|1709337600,5|1709424000", []),
        ("1709251200000|1709337600000|1709424000000", ["--time-unit", "ms"]),
        ("2024-03-01|2024-03-02|2024-03-03", []),
        ("2024-03-01T01:00+01:00|2024-03-02T00:00Z|2024-03-03T00:00:00.5Z", []),
        ("2024-03-01|2024-03-02 00:00:01 UTC|2024-03-03T00:00", []),
        ("1 Mar 2024|March 2, 2024|2024/03/03", []),
        ("01.03.2024 00:00|02.03.2024 00:00|03.03.2024 00:00", []),
        ("01/03/2024|02/03/2024|03/03/2024", ["--time-format", "%d/%m/%Y"]),
        ("20240301|20240302|20240303", ["--time-format", "%Y%m%d"]),
    ],
)
def test_spellings_of_time(cli, write, times, flags):
    path = write(
        "src;dst;When\n" + "".join(f"{i};{i + 1};{t}\n" for i, t in enumerate(times.split("|")))
    )
    flags = [*flags, "--columns", "time=when", "--until", "2024-03-02T12:00", "--window", "1d12h"]
    assert cli("forest", path, *flags).out == "src,dst,weight\n1,2,1\n"


@pytest.mark.parametrize(
    ("content", "flags", "words"),
    [
        ("src,dst,time\na,b,01/02/2024\n", "--window 1d", ["line 2", "--time-format"]),
        ("src,dst,time\na,b,30/02/2024\n", "--window 1d --time-format %d/%m/%Y", ["line 2"]),
        ("src,dst,time\na,b,1\na,b,\na,b,3\n", "--window 1d", ["line 3", "time is missing"]),
        ("src,dst,time\na,b,1709251200000\n", "--window 1d", ["--time-unit"]),
        ("src,dst,time\na,b,2024-01-01\n", "--window 7", ["needs a unit"]),
        ("src,dst,time\na,b,45364.5\n", "--until 2024-03-20", ["since 1970"]),
        ("src,dst\na,b\n", "--until 5", ["no time column", "--columns"]),
        ("a b 5\nb c 2\n", "--window 1h", ["no time column", "--columns"]),
        ("a b 1\n", "--window soon", ["--window", "7d"]),
        ("a b 1\n", "--window 0", ["--window"]),
        ("a b 1\n", "--every 1.5", ["--every"]),
        ("a b 1\n", "--until tomorrow", ["--until"]),
    ],
    ids=range(12),
)
def test_times_that_cannot_be_trusted_are_refused(cli, write, content, flags, words):
    assert cli("components", write(content), *flags.split()).is_refusal(*words)


def test_the_edge_of_a_window_falls_where_its_decimals_say(write):
    ss.run(write("src,dst,time\na,b,0.2\nb,c,0.3\n"), g := ss.Connectivity(), window=0.1)
    assert g.components().groups() == [["b", "c"], ["a"]]


def test_dates_in_a_data_frame():
    times = pd.date_range("2024-01-01", periods=3, tz="Europe/Paris")
    frame = pd.DataFrame({"src": [1, 2, 3], "dst": [2, 3, 4], "time": times})
    status = ss.run(frame, g := ss.Connectivity(), window=timedelta(days=2))
    assert (status.time, g.components().sizes) == (datetime(2024, 1, 2, 23, tzinfo=UTC), [3, 1])


def test_a_window_over_many_chunks_of_a_file_and_of_a_pipe(cli, write):
    path = write("".join(f"{i} {i + 1} {i}\n" for i in range(300_000)))
    flags = ["--json", "--window", "100000", "--every", "120000s"]
    steps = cli("components", path, *flags).lines
    assert [(step["time"], step["largest"]) for step in steps] == [
        (0, 2), (120_000, 100_001), (240_000, 100_001), (299_999, 100_001),
    ]  # fmt: skip
    out, _ = spawn("components", "-", *flags, stdin=subprocess.PIPE).communicate(path.read_text())
    assert list(map(json.loads, out.splitlines())) == steps


def test_follow_waits_for_a_half_written_line(write, tmp_path):
    path = write("")
    with spawn("components", path, "--follow", "--json", "--save", tmp_path / "g") as process:

        def append(text, events):
            with path.open("a") as file:
                file.write(text)
            while (step := json.loads(process.stdout.readline()))["events"] < events:
                pass
            return step["events"], step["vertices"], step["components"]

        try:
            assert append("op,src,dst\n+,a,b\n+,b,c", 1) == (1, 2, 1)
            assert append("at\n-,a,b\n", 3) == (3, 3, 2)
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0
    assert ss.load(tmp_path / "g").connected("b", "cat")


def test_a_timeline_is_drawn(cli, write, tmp_path):
    path = write("a b 1\nb c 2\n", "$1$.txt")
    assert cli("components", path, "--every", 1, "--plot", tmp_path / "out.png").code == 0
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    assert cli("components", path, "--plot", tmp_path / "out.png").is_refusal("--every")


@pytest.mark.parametrize("mode", ["count", "set"])
def test_a_batch_of_whole_times_expires_earlier_fractions(mode):
    feed = (g := ss.Connectivity()).watch()
    log = [ss.Batch(src="a", dst="b", time=[3.5]), ss.Batch(src="a", dst="c", time=[6])]
    ss.run(log, g, window=2.5, mode=mode)
    assert feed.take()["event"].to_pylist() == ["merge", "split", "merge"]
