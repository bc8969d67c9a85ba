"""Times that jump ahead of those that follow them, real gaps, and times in the wrong unit."""

import json
import random
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.oracles import wait_until
from support.timed import Listed
from timed_logs import DAY, EPOCH, append, as_csv, dealt, following, ring

import streamsketch as ss

NEXT_YEAR = EPOCH + 365 * DAY
SKIP = ["--max-ahead", "1d", "--on-error", "skip"]
WAYS = [["components"], ["components", "--every", 7000], ["components", "--mode", "set"]]


@pytest.mark.parametrize("words", [*WAYS, ["watch"]])
def test_a_future_date_gets_a_warning_with_its_line(cli, write, words):
    path = write(as_csv(ring(wrong_time=NEXT_YEAR)), "ring.csv")
    result = cli(*words, path, "--window", "1h", "--json")
    (warning,) = [line for line in result.err.splitlines() if line.startswith("warning")]
    assert f"ring.csv, line 5001: the time {NEXT_YEAR} jumps 365d ahead" in warning
    assert "--max-ahead 1h and --on-error skip" in warning


@pytest.mark.parametrize("files", [1, 3])
@pytest.mark.parametrize("words", WAYS)
def test_max_ahead_skips_it(cli, write, tmp_path, words, files):
    paths, rejects = dealt(write, ring(wrong_time=NEXT_YEAR), files), tmp_path / "rejects.jsonl"
    found = cli(*words, *paths, "--window", "1h", *SKIP, "--rejects", rejects, "--json").lines[-1]
    assert (found["components"], found["events"], found["skipped"]) == (1, 19_999, 1)
    bad = json.loads(rejects.read_text())
    assert bad["where"].endswith(f"line {4999 // files + 2}")
    assert bad["record"] == f"99,0,{NEXT_YEAR}"


def test_a_skipped_record_does_not_stop_the_window(write):
    rows = [(t, t + 1, NEXT_YEAR if t % 1000 == 7 else EPOCH + t) for t in range(100_000)]
    with pytest.warns(ss.StreamSketchWarning, match="skipping"):
        found = ss.read_graph(write(as_csv(rows)), window="1m", max_ahead="1d", on_error="skip")
    assert found.src.tolist() == list(range(99_940, 100_000))


def test_without_skipping_it_is_an_error(cli, write):
    path = write(as_csv(ring(wrong_time=NEXT_YEAR)))
    result = cli("components", path, "--window", "1h", "--max-ahead", "1d")
    assert result.is_refusal("line 5001", "more than --max-ahead ahead")


def test_the_warning_comes_again_after_a_resume(cli, write, tmp_path):
    path = write(as_csv(ring(wrong_time=NEXT_YEAR)))
    for command in ("components", "watch"):
        words = [command, path, "--window", "1h", "--checkpoint", tmp_path / command]
        assert "line 5001" in cli(*words).err
        append(path, (1, 2, EPOCH + 20_000))
        assert "line 5001" in cli(*words).err


def test_one_time_in_milliseconds_is_a_bad_record(cli, write):
    path = write(as_csv(ring(wrong_time=1000 * (EPOCH + 4999))))
    words = ["components", path, "--window", "1h", "--json"]
    assert cli(*words).is_refusal("line 5001", "too large for seconds")
    found = cli(*words, "--on-error", "skip").json
    assert (found["components"], found["skipped"]) == (1, 1)


def test_a_whole_log_in_milliseconds_is_not_skipped(cli, write):
    path = write(as_csv([(u, v, 1000 * time) for u, v, time in ring(50)]))
    assert cli("components", path, "--window", "1h", *SKIP).is_refusal("--time-unit ms")


@given(st.lists(st.sampled_from([0, 1, 5, 10**3, 10**6]), max_size=40), st.integers(0, 9))
def test_a_sorted_log_has_no_bad_record_whatever_its_gaps(steps, size):
    rows = [(0, 1, sum(steps[: number + 1])) for number in range(len(steps))]
    status = ss.run(Listed([rows], size), ss.Connectivity(), max_ahead=10)
    assert (status.events, status.skipped, status.late) == (len(rows), 0, 0)


def test_a_real_gap_is_no_jump_even_with_a_straggler(cli, write):
    rows = ring(3000)
    rows[2000:] = [(u, v, time + 30 * DAY) for u, v, time in rows[2000:]]
    rows[1999], rows[2000] = rows[2000], rows[1999]
    path = write(as_csv(rows))
    for flags in ([], SKIP):
        found = cli("components", path, "--window", "1h", "--strict", "--json", *flags).json
        assert (found["events"], found["components"]) == (3000, 1)


@pytest.mark.filterwarnings("ignore:skipping bad records")
@pytest.mark.parametrize("size", [0, 6, 999])
@pytest.mark.parametrize(("start", "burst"), [(0, 1), (300, 2), (300, 100), (598, 1)])
def test_a_burst_is_skipped_wherever_it_is(start, burst, size):
    rows = [(0, 1, t + 10**6 * (start <= t < start + burst)) for t in range(600)]
    status = ss.run(Listed([rows], size), ss.Connectivity(), max_ahead=99, on_error="skip")
    assert (status.skipped, status.time) == (burst, 599)


def test_a_sum_is_silent_if_the_log_catches_up_or_is_shuffled(write):
    overtaken = ring(wrong_time=EPOCH + 10_000)
    shuffled = random.Random(0).sample(ring(), 20_000)
    for rows in (overtaken, shuffled, ring()[::-1]):
        ss.run(write(as_csv(rows)), g := ss.Connectivity(), window="10m")
        assert g.component_count == 1


def test_a_last_record_is_judged_by_the_clock(cli, write):
    path = write(as_csv([*ring(200), (0, 1, int(time.time()) + 365 * DAY)]))
    words = ["components", path, "--window", "1h", "--json"]
    (warning,) = cli(*words).json["warnings"]
    assert "line 202" in warning
    assert cli(*words, "--until", warning.split("--until ")[1].split()[0]).json["components"] == 1
    assert cli(*words, *SKIP).json["components"] == 1


@pytest.mark.filterwarnings("ignore:skipping bad records.*line 12")
def test_a_follower_holds_a_jump_until_it_sees_what_follows(write):
    path = write(as_csv(ring(10)), "log.csv")
    options = {"window": "1h", "max_ahead": "1d", "on_error": "skip"}
    with following(path, g := ss.Connectivity(), **options) as pipeline:
        append(path, ("wrong", "date", NEXT_YEAR))
        wait_until(lambda: (g.events, pipeline.status.waiting) == (10, 1))
        append(path, (10, 11, EPOCH + 10))
        wait_until(lambda: (g.events, pipeline.status.skipped) == (11, 1))
        append(path, ("real", "gap", NEXT_YEAR), ("gap", "goes on", NEXT_YEAR + 1))
        wait_until(lambda: g.events == 13)
        append(path, ("the", "present", int(time.time())))
        wait_until(lambda: g.events == 14)


def test_a_held_jump_keeps_its_line_across_a_checkpoint(write, tmp_path):
    path = write(as_csv([*ring(10), ("wrong", "date", NEXT_YEAR)]), "log.csv")
    options = {"max_ahead": "1d", "checkpoint": tmp_path / "saved"}
    with following(path, ss.Connectivity(), **options) as pipeline:
        wait_until(lambda: pipeline.status.waiting == 1)
    append(path, (10, 11, EPOCH + 10))
    with pytest.raises(ss.InputError, match=r"log\.csv, line 12"):
        ss.run(path, ss.Connectivity(), **options)


@pytest.mark.parametrize("start", [0, 100_000, EPOCH])
def test_a_step_of_just_max_ahead_in_decimals_is_no_jump(start):
    for tenth in range(10, 60):
        times = [(10 * start + tenth + step) / 10 for step in (0, 2, -1, -1, -1)]
        log = [ss.Batch(src=0, dst=[1] * 5, time=times)]
        assert ss.run(log, ss.Connectivity(), max_ahead="200ms").events == 5
