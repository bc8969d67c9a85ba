"""A follower whose window goes on expiring while its source is quiet."""

import json
import re
import signal
import time

import pytest
from support.oracles import spawn, wait_until
from timed_logs import append, as_csv, following

import streamsketch as ss


@pytest.mark.parametrize("mode", ["count", "set"])
@pytest.mark.parametrize("is_calendar", [True, False])
@pytest.mark.slow
def test_a_quiet_window_empties(write, mode, is_calendar):
    start = round(time.time(), 3) if is_calendar else 5
    feed = (g := ss.Connectivity()).watch()
    with following(write(as_csv([("a", "b", start)])), g, window="1s", mode=mode, clock="wall"):
        wait_until(lambda: g.events and not g.connected("a", "b"))
    assert feed.take()["event"].to_pylist() == ["merge", "split"]
    assert not is_calendar or time.time() >= start + 1


def test_by_the_events_clock_it_does_not(write):
    with following(write(as_csv([("a", "b", time.time())])), g := ss.Connectivity(), window="50ms"):
        wait_until(lambda: g.events)
        time.sleep(0.6)
        assert g.connected("a", "b")


def test_a_backlog_is_played_out_first_and_an_old_record_is_reported(write, recwarn):
    path = write(as_csv([("a", "b", time.time() - 500), ("b", "c", time.time() - 490)]))
    feed = (g := ss.Connectivity()).watch()
    with following(path, g, window="1m", clock="wall") as pipeline:
        wait_until(lambda: g.events == 2 and g.component_count == 3)
        append(path, ("c", "d", time.time() - 100))
        wait_until(lambda: pipeline.status.expired == 1)
    assert feed.take()["size"].to_pylist()[:2] == [2, 3]
    assert re.search("line 4.*the clock had passed.*clock='event'", str(recwarn.pop().message))


@pytest.mark.slow
def test_the_command_prints_a_row_for_an_expiry_and_none_for_nothing(write):
    path = write(as_csv([("a", "b", 0)]))
    flags = ["--follow", "--window", "1500ms", "--clock", "wall", "--json"]
    with spawn("components", path, *flags) as process:
        assert [json.loads(process.stdout.readline())["components"] for _ in "12"] == [1, 2]
        time.sleep(1.2)
        process.send_signal(signal.SIGTERM)
        assert process.communicate()[0] == ""


def test_a_timeline_by_time_goes_on_ticking(write):
    path, g, counts = write(as_csv([("a", "b", 0.05)])), ss.Connectivity(), []
    pipeline = ss.Pipeline(path, g, follow=True, every="100ms", window="250ms", clock="wall")
    for status in pipeline:
        counts.append((status.time, g.component_count))
        if len(counts) == 4:
            pipeline.stop()
    assert counts == [(0.1, 1), (0.2, 1), (0.3, 2), (0.4, 2)]


def test_what_expired_by_the_clock_does_not_expire_again_after_a_resume(write, tmp_path):
    path = write(as_csv([("a", "b", time.time() - 90)]))
    options = {"window": "1m", "checkpoint": tmp_path / "saved"}
    with following(path, g := ss.Connectivity(), clock="wall", **options):
        wait_until(lambda: g.events and not g.connected("a", "b"))
    append(path, ("a", "b", time.time()))
    ss.run(path, g := ss.Connectivity(), **options)
    (once := ss.Connectivity()).insert("a", "b")
    assert g == once
