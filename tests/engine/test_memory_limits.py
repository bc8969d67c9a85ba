"""Runs that are short of memory or threads."""

import errno
import os
import resource
import threading
from types import SimpleNamespace

import pyarrow as pa
import pytest
from support.oracles import ROOT, spawn

import streamsketch as ss
from streamsketch.core import memory, threads
from streamsketch.engine.run import budget
from streamsketch.engine.run.pipeline import parts_of
from streamsketch_connectors.files.crew import Crew
from streamsketch_connectors.text import streams

FLIGHTS = ROOT / "replay_data" / "flights.csv"
PLANTED = ROOT / "replay_data" / "planted.csv"


@pytest.fixture
def growing(monkeypatch):
    """Make the process seem to gain 100 MB at each step, whatever earlier tests have left in it."""
    sizes = iter(range(0, 10**12, 10**8))
    process = SimpleNamespace(memory_info=lambda: SimpleNamespace(rss=next(sizes)))
    monkeypatch.setattr(budget, "psutil", SimpleNamespace(Process=lambda: process))
    monkeypatch.setattr(budget, "_SECONDS", 0)


@pytest.fixture
def logs(write):
    return [write(f"{i} {i + 1}\n{i} {i + 100}\n", f"{i}.txt") for i in range(8)]


@pytest.mark.usefixtures("growing")
@pytest.mark.parametrize("mode", [None, "set"])
def test_a_run_stops_at_its_limit_and_resumes_to_the_same_sketch(logs, tmp_path, mode):
    ss.run(logs, whole := ss.Connectivity(), mode=mode)
    options = {"mode": mode, "checkpoint": tmp_path / "saved"}
    with pytest.raises(ss.ResourceError, match=r"within 500 MB.*checkpoint is saved"):
        ss.run(logs, part := ss.Connectivity(), max_memory="0.5GB", **options)
    assert 0 < part.events < whole.events
    with pytest.raises(ss.ResourceError, match="before loading the checkpoint"):
        ss.run(logs, ss.Connectivity(), max_memory="0.5GB", **options)
    ss.run(logs, resumed := ss.Connectivity(), max_memory="1TB", **options)
    assert (resumed, resumed.events) == (whole, whole.events)


@pytest.mark.usefixtures("growing")
@pytest.mark.parametrize("flags", [[], ["--follow", "--every", 1000]])
def test_a_stopped_command_gives_no_answer_and_saves_no_sketch(cli, logs, tmp_path, flags):
    saved = tmp_path / "out.sketch"
    stopped = cli("components", *logs, "--max-memory", "500MB", "--save", saved, *flags)
    assert (stopped.code, stopped.out, saved.exists()) == (1, "", False)
    assert "Raise --max-memory, and pass --checkpoint" in stopped.err


@pytest.mark.usefixtures("growing")
def test_a_stopped_watch_writes_each_change_once(cli, logs, tmp_path):
    whole, parts = tmp_path / "whole.jsonl", tmp_path / "parts.jsonl"
    assert cli("watch", *logs, "-o", whole).code == 0
    command = "watch", *logs, "-o", parts, "--checkpoint", tmp_path / "saved"
    assert cli(*command, "--max-memory", "500MB").code == 1
    assert 0 < len(parts.read_text()) < len(whole.read_text())
    assert cli(*command).code == 0
    assert sorted(parts.read_text().splitlines()) == sorted(whole.read_text().splitlines())


@pytest.mark.parametrize(
    ("size", "expected"),
    [("2GB", 2e9), ("2g", 2e9), (" 512 MiB", 2**29), ("1.5Gi", 3 * 2**29), ("100", 100), (7, 7)],
)
def test_sizes(size, expected):
    assert memory.parse_size("limit", size) == expected


@pytest.mark.parametrize("size", ["", "GB", "-1GB", "0", "2 GBs", "2iB", "50%", True, float("nan")])
def test_what_is_no_size_is_refused(size):
    with pytest.raises(ss.InputError, match="`max_memory` must be a size"):
        ss.Pipeline([], ss.Connectivity(), max_memory=size)


def test_a_cluster_takes_no_limit():
    with pytest.raises(ss.InputError, match="`max_memory` limits one process"):
        parts_of(ss.Pipeline(PLANTED, ss.Connectivity(), max_memory="9GB"))


@pytest.mark.parametrize(
    "error",
    [MemoryError(), pa.ArrowMemoryError("malloc failed"), OSError(errno.ENOMEM, "no memory")],
)
def test_a_lack_of_memory_in_a_reader_is_not_skipped_as_damage(
    cli, write, tmp_path, monkeypatch, error
):
    def fail(*_):
        raise error

    path, folder = write("1 2\n"), tmp_path / "saved"
    with pa.output_stream(packed := tmp_path / "log.gz") as file:
        file.write(b"3 4\n")
    command = "components", path, packed, "--on-error", "skip", "--checkpoint", folder, "--json"
    opened = streams.ByteStream._open_compressed
    failing = SimpleNamespace(read=fail, read1=fail)
    with monkeypatch.context() as patch:
        patch.setattr(streams.ByteStream, "_open_compressed", lambda *a: opened(*a) and failing)
        failed = cli(*command)
    assert (failed.code, failed.out) == (1, "")
    assert "error: out of memory" in failed.err
    assert cli(*command).json["events"] == 2


def test_data_about_memory_is_no_lack_of_it():
    with memory.suppress(pa.ArrowException):
        pa.array(["Cannot allocate memory"]).cast(pa.int64())
    with pytest.raises(ss.ResourceError), memory.suppress(pa.ArrowException):
        raise pa.ArrowException("Unknown error: std::bad_alloc")


def test_a_reader_thread_that_dies_in_silence_ends_the_run(monkeypatch):
    monkeypatch.setattr(Crew, "_work", lambda *_: None)
    with pytest.raises(ss.ResourceError, match="cannot read"):
        ss.run(PLANTED, ss.Connectivity())


@pytest.mark.parametrize("allowed", [0, 1])
def test_without_threads_kernels_go_on_and_readers_say_so(cli, monkeypatch, allowed):
    start, started = threading.Thread.start, []

    def refuse(thread):
        started.append(thread)
        if len(started) > allowed:
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", refuse)
    failed = cli("components", PLANTED)
    assert (failed.code, failed.out) == (1, "")
    assert "refused to start a thread" in failed.err
    threads._pool.cache_clear()
    assert threads.in_parallel(abs, [-1, -2, -3]) == [1, 2, 3]


def test_a_task_that_fails_is_raised_after_the_others_have_ended():
    ended = []

    def work(task):
        ended.append(1 // task)

    with pytest.raises(ZeroDivisionError):
        threads.in_parallel(work, [0, 1, 1, 1])
    assert ended == [1, 1, 1]


@pytest.mark.slow
@pytest.mark.skipif(os.uname().sysname != "Linux", reason="only Linux enforces the limit")
@pytest.mark.parametrize("megabytes", [100, 250, 350, 440, 600])
def test_a_limit_on_address_space_gives_the_answer_or_one_error(megabytes):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (megabytes * 1_024_000,) * 2)

    with spawn("components", FLIGHTS, preexec_fn=limit) as process:
        try:
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    if process.returncode:
        assert (process.returncode, out) == (1, "")
        assert err.startswith("error: out of memory")
        assert err.count("\n") == 1
    else:
        assert "2,444" in out
