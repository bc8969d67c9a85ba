"""A followed log that is rotated or truncated, seen through its partitions."""

import gzip
import json
import logging.handlers
import os
import shutil
import time
from contextlib import closing
from itertools import count

import pytest
from support.oracles import wait_until

import streamsketch as ss
from streamsketch.core import locator_of
from streamsketch_connectors.files.rotation import follower
from streamsketch_connectors.text import handles
from streamsketch_connectors.text.streams import ByteStream

HEADER = "src,dst,time\n"


@pytest.fixture(autouse=True)
def _short_waits(monkeypatch):
    monkeypatch.setattr(follower, "GRACE", 0.2)
    monkeypatch.setattr(follower, "_DOUBT", 0.02)


@pytest.fixture(params=["kept", "scarce"])
def _descriptors(request, monkeypatch):
    if request.param == "scarce":
        monkeypatch.setattr(handles, "_allowance", lambda: 0)


def lines(start, stop):
    return "".join(f"{i},{i + 10**6},{i}\n" for i in range(start, stop))


class Log:
    """Writes numbered records, and rotates as logrotate does."""

    def __init__(self, folder):
        self.path, self.written, self._days = folder / "log", 0, count(20240101)
        self.path.write_text(HEADER)

    def add(self, records=10, to=""):
        with open(f"{self.path}{to}", "a") as file:
            file.write(lines(self.written, self.written + records))
        self.written += records

    def rotate(self, how="create"):
        time.sleep(0.01)  # past a tick of the file system's clock
        for number in range(9, 0, -1):
            for old in self.path.parent.glob(f"log.{number}*"):
                old.rename(str(old).replace(f"log.{number}", f"log.{number + 1}"))
        to = f"{self.path}-{next(self._days)}" if "date" in how else f"{self.path}.1"
        (shutil.copyfile if "copy" in how else os.rename)(self.path, to)
        self.path.write_text(HEADER)
        if "compress" in how:
            with open(to, "rb") as plain, gzip.open(f"{to}.gz", "wb") as packed:
                shutil.copyfileobj(plain, packed)
            shutil.copystat(to, f"{to}.gz")
            os.remove(to)
        time.sleep(0.01)


class Run:
    """Polls every partition of a source, as the engine does, and can be restarted."""

    def __init__(self, *targets, **options):
        self._targets, self._options = targets, options
        self.positions, self.seen, self.places, self._open = {}, [], {}, {}
        self.restart()

    def restart(self, *, follow=True):
        self.close()
        self._sources = [ss.open_source(target, **self._options) for target in self._targets]
        roles = frozenset({"src", "dst", "time"})
        self._reading = {"roles": roles, "follow": follow, "resumable": True, "shared": {}}
        return self

    def poll(self):
        """Take a batch from each partition, and tell whether all are caught up."""
        for source in self._sources:
            saved = self.positions if len(self._sources) == 1 else []
            for name in [n for n in (*source.partitions(), *saved) if n not in self._open]:
                reading = ss.Reading(position=self.positions.get(name), **self._reading)
                self._open[name] = self._open.get(name) or source.open(name, reading)
        return all([self._take(name, partition) for name, partition in self._open.items()])  # noqa: C419

    def _take(self, name, partition):
        batch = partition.next_batch()
        self.positions[name] = json.loads(json.dumps(partition.position))
        if batch is None:
            return True
        assert not batch.rejected
        for row, record in enumerate(batch.src.tolist() if len(batch) else []):
            self.seen.append(record)
            self.places[record] = os.path.basename(locator_of(batch)(row)[0])
        return not len(batch) and partition.progress[0] >= partition.progress[1]

    def catch_up(self):
        wait_until(self.poll, 20)
        return self.seen

    def close(self):
        while self._open:
            self._open.popitem()[1].close()


@pytest.fixture
def log(tmp_path):
    return Log(tmp_path)


@pytest.fixture
def start():
    runs = []

    def started(*targets, **options):
        runs.append(run := Run(*targets, **options))
        run.catch_up()
        return run

    yield started
    for run in runs:
        run.close()


WAYS = ["create", "create compress", "date", "date compress", "copy", "copy date compress"]


@pytest.mark.usefixtures("_descriptors")
@pytest.mark.parametrize("how", WAYS)
@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.slow
def test_every_record_is_read_once_and_in_order(log, start, how, restarts):
    log.add()
    run = start(log.path)
    for sizes in ([10], [0], [10, 0, 300], [0, 0], [5]):
        if restarts:
            run.close()
        log.add(3)
        for size in sizes:
            log.rotate(how)
            log.add(size)
        assert (run.restart() if restarts else run).catch_up() == list(range(log.written))
    assert len(json.dumps(run.positions[str(log.path)])) < 300


@pytest.mark.parametrize("how", WAYS)
@pytest.mark.parametrize("first", ["", HEADER], ids=["empty", "a header"])
@pytest.mark.slow
def test_a_log_with_no_record_yet_is_told_from_its_past(log, start, how, first):
    log.add()
    log.rotate(how)
    log.path.write_text(first)
    run = start(log.path)
    log.path.write_text(HEADER)
    log.add()
    log.rotate(how)
    assert run.catch_up() == list(range(10, 20))


def test_the_old_file_is_finished_and_named_by_its_new_name(log, start):
    log.add()
    run = start(log.path)
    log.path.rename(f"{log.path}.1")
    log.add(2, to=".1")
    assert len(run.catch_up()) == 12
    log.path.write_text("time,dst,src\n14,0,14\n")
    assert not run.poll()
    with open(f"{log.path}.1", "a") as late:
        late.write(lines(12, 14).rstrip())
    assert run.catch_up() == list(range(15))
    assert [run.places[n] for n in (9, 13, 14)] == ["log, line 11", "log.1, line 15", "log, line 2"]


def test_a_write_that_comes_too_late_gets_a_warning(log, start):
    log.add()
    run = start(log.path)
    log.rotate()
    log.add()
    run.catch_up()
    log.add(to=".1")
    with pytest.warns(ss.StreamSketchWarning, match=r"log\.1 was written to after"):
        run.catch_up()


@pytest.mark.parametrize("to", ["log.bak", "archive", "elsewhere/log.1"])
def test_a_file_may_be_moved_anywhere(log, start, tmp_path, to):
    log.add()
    run = start(log.path)
    log.add()
    os.renames(log.path, tmp_path / to)
    log.path.write_text(HEADER)
    log.add()
    assert (run if "/" in to else run.restart()).catch_up() == list(range(30))


def test_a_restart_while_the_name_is_missing(log, start):
    log.add()
    run = start(log.path)
    log.add()
    log.path.rename(f"{log.path}.1")
    assert len(run.restart().catch_up()) == 20
    log.path.write_text(HEADER + lines(20, 30))
    assert run.catch_up() == list(range(30))


def test_files_that_begin_alike_are_told_apart(log, start):
    log.add(1)
    run = start(log.path)
    for _ in range(3):
        log.rotate()
        log.path.write_text(HEADER + lines(0, 1))
    assert run.restart().catch_up() == run.restart().catch_up() == [0] * 4


def test_a_copy_counts_only_once_the_log_is_truncated(log, start):
    log.add()
    run = start(log.path)
    run.close()
    log.rotate("copy date")
    log.add()
    shutil.copyfile(log.path, f"{log.path}-20250101")
    assert run.restart().catch_up() == list(range(20))
    log.path.write_text(HEADER + lines(20, 30))
    assert run.catch_up() == list(range(30))


@pytest.mark.parametrize("follow", [False, True])
def test_a_header_that_is_not_repeated_lasts_through_a_restart(log, start, follow):
    log.path.write_text("dst,src,time\n")
    run = start(log.path)
    with open(log.path, "a") as file:
        file.write("7,0,100\n")
    run.catch_up()
    log.rotate("copy")
    log.path.write_text("8,1,101\n")
    with pytest.warns(ss.StreamSketchWarning, match="no header"):
        run.catch_up()
    log.path.write_text("8,1,101\n9,2,102\n")
    with pytest.warns(ss.StreamSketchWarning, match="no header"):
        assert run.restart(follow=follow).catch_up() == [0, 1, 2]


def test_the_hole_of_a_writer_that_does_not_append_is_skipped(write, start):
    path = write("", "log")
    with open(path, "w") as writer:
        run = start(path, columns="src,dst,time")
        for turn in range(3):
            print(lines(1000 * turn, 1000 * turn + 1000), end="", file=writer, flush=True)
            assert (run.restart() if turn else run).catch_up() == list(range(1000 * turn + 1000))
            shutil.copyfile(path, f"{path}-2024010{turn}")
            os.truncate(path, 0)


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("kept", [0, 500], ids=["all new", "the same start"])
def test_a_truncation_with_no_copy_gets_a_warning_even_if_it_regrows(log, start, kept, restarts):
    log.add(1000)
    run = start(log.path)
    with open(log.path, "r+") as file:  # so that it is never seen shorter
        file.write(HEADER + lines(0, kept) + lines(5000, 7000))
    with pytest.warns(ss.StreamSketchWarning, match="log: .* followed its line 1,001") as caught:
        (run.restart() if restarts else run).catch_up()
    assert len(caught) == 1
    assert run.restart().catch_up() == [*range(1000), *range(kept), *range(5000, 7000)]


def test_following_a_file_that_is_cut_short_goes_on_with_a_warning(write):
    path = write("src,dst\n1,2\n")
    with closing(iter(ss.Pipeline(path, ss.Connectivity(), follow=True, every=1))) as steps:
        assert next(steps).events == 1
        path.write_text("3,4\n")
        with pytest.warns(ss.StreamSketchWarning) as caught:
            assert next(steps).events == 2
    assert "truncated or replaced" in str(caught[0].message)


def test_a_copy_that_lacks_the_last_lines_is_not_read_again(log, start):
    log.add(200)
    run, copied = start(log.path), log.path.read_bytes()
    log.add()
    run.catch_up()
    time.sleep(0.01)
    log.path.with_name("log.1.gz").write_bytes(gzip.compress(copied))
    log.path.write_text(HEADER)
    log.add()
    with pytest.warns(ss.StreamSketchWarning, match="followed its line 211"):
        assert run.catch_up() == list(range(220))


@pytest.mark.parametrize(
    ("gone", "restarts", "words", "lost"),
    [
        ("log.2", True, r"between .*log\.3 and .*log\.1 is missing", range(20, 30)),
        ("log.1", True, r"between .*log\.2 and .*log is missing", range(30, 40)),
        ("log.3", True, "followed its line 11", range(10, 20)),
        ("log.[23]", False, r"before .*log\.1 are gone", range(20, 30)),
    ],
)
def test_a_missing_file_gets_a_warning(log, start, tmp_path, gone, restarts, words, lost):
    log.add()
    run = start(log.path)
    for _ in range(3):
        log.add()
        log.rotate()
    log.add()
    for path in tmp_path.glob(gone):
        path.unlink()
    with pytest.warns(ss.StreamSketchWarning, match=words) as caught:
        (run.restart() if restarts else run).catch_up()
    assert len(caught) == 1
    assert run.restart().catch_up() == [n for n in range(50) if n not in lost]


def test_a_damaged_archive_gets_a_warning(log, start):
    log.add()
    run = start(log.path)
    for _ in range(2):
        log.rotate("compress")
        log.add()
    packed = log.path.with_name("log.1.gz")
    packed.write_bytes(packed.read_bytes()[:-4])
    with pytest.warns(ss.StreamSketchWarning, match="truncated or damaged"):
        assert run.restart().catch_up() == list(range(30))


@pytest.mark.parametrize("how", WAYS)
@pytest.mark.slow
def test_a_glob_that_matches_the_rotated_names_counts_nothing_twice(log, start, how):
    for _ in range(2):
        log.add()
        log.rotate(how)
    run = start(f"{log.path}*")
    for restarts in (False, True, False):
        log.add()
        log.rotate(how)
        log.add()
        assert (run.restart() if restarts else run).catch_up() == list(range(log.written))
    log.add()
    assert run.restart(follow=False).catch_up() == list(range(log.written))


def test_rotated_files_that_are_named_one_by_one_count_once(log, start):
    for _ in range(2):
        log.add()
        log.rotate()
    run = start(log.path, f"{log.path}.1", f"{log.path}.2")
    for _ in range(2):
        log.add()
        log.rotate()
        assert sorted(run.catch_up()) == list(range(log.written))


def test_rotated_names_cannot_be_followed_without_their_log(log, start):
    for _ in range(2):
        log.add()
        log.rotate()
    run = start(f"{log.path}.*")
    log.add()
    log.rotate()
    with pytest.raises(ss.InputError, match=r"follow .*log too"):
        run.catch_up()


@pytest.mark.parametrize("restarts", [False, True])
def test_a_renamed_file_is_not_a_new_one_of_its_glob(log, start, tmp_path, restarts):
    log.add()
    run = start(tmp_path / "*")
    log.add()
    log.path.rename(tmp_path / "done")
    assert (run.restart() if restarts else run).catch_up() == list(range(20))


@pytest.mark.parametrize("how", WAYS)
@pytest.mark.parametrize("target", ["log", "log*"])
@pytest.mark.slow
def test_the_position_of_a_run_that_did_not_follow_is_found(log, tmp_path, how, target):
    log.add()
    log.rotate(how)
    log.add()
    with closing(Run(tmp_path / target).restart(follow=False)) as run:
        run.catch_up()
        assert set(run.positions[str(log.path)]) == {"bytes", "lines", "records", "checksum"}
        for _ in range(2):
            log.add()
            log.rotate(how)
        log.add()
        with pytest.raises(ss.CheckpointError, match=r"rotated to .*log.*`follow` would go on"):
            run.restart(follow=False).catch_up()
        first = 0 if "*" in target else 10
        assert sorted(run.restart().catch_up()) == list(range(first, 50))


def test_rows_with_an_end_do_not_resume_across_a_rotation(log, start):
    log.path.write_text("src,dst,time,stop\n1,2,1,9\n")
    run = start(log.path, columns="end=stop")
    log.rotate()
    with pytest.raises(ss.CheckpointError, match="rotated"):
        run.restart().catch_up()


def test_a_file_that_is_truncated_during_one_read_is_refused(write):
    path = write(lines(0, 1000))
    with closing(ByteStream(str(path), None)) as stream:
        assert len(stream.read(4096) + stream.read(4096)) == 8192
        os.truncate(path, 100)
        with pytest.raises(ss.InputError, match="truncated or replaced"):
            stream.read(4096)


def test_appends_of_any_size_are_followed(write):
    path, text = write(lines(0, 1)), lines(1, 600)
    options = {"columns": "src,dst,_", "follow": True, "every": 1}
    with closing(iter(ss.Pipeline(path, ss.Connectivity(), **options))) as steps:
        assert next(steps).events == 1
        with open(path, "a") as file:
            for first, stop in zip([0, 7, 4000, 4100], [7, 4000, 4100, None], strict=True):
                print(text[first:stop], end="", file=file, flush=True)
                time.sleep(0.03)
        assert [next(steps).events for _ in range(599)] == list(range(2, 601))


@pytest.mark.usefixtures("_descriptors")
@pytest.mark.parametrize("kind", ["size", "time"])
@pytest.mark.slow
def test_the_handlers_of_python_s_logging(write, start, kind):
    path = write("", "log")
    if kind == "size":
        handler = logging.handlers.RotatingFileHandler(path, maxBytes=2000, backupCount=50)
    else:
        handler = logging.handlers.TimedRotatingFileHandler(path, when="S")
    run = start(path, columns="src,dst,time")
    with closing(handler):
        for record in range(1500):
            handler.emit(logging.makeLogRecord({"msg": lines(record, record + 1).rstrip()}))
            time.sleep(0.0015 if kind == "time" else 0)
            if record % 90 == 0:
                (run if record % 450 else run.restart()).poll()
    assert len(os.listdir(path.parent)) > 2
    assert run.catch_up() == list(range(1500))


@pytest.mark.parametrize("name", ["part.1.csv", "part-20240101.csv"])
def test_a_file_that_may_be_a_separate_log_gets_a_warning(write, start, tmp_path, name):
    first, second = write(HEADER + lines(5, 9), "part.csv"), write(HEADER + lines(0, 5), name)
    with pytest.warns(ss.StreamSketchWarning, match=f"{name}: by its name.*one by one"):
        assert start(tmp_path / "part*.csv").seen == list(range(9))
    run = start(first, second)
    with second.open("a") as file:
        file.write(lines(9, 12))
    assert sorted(run.catch_up()) == list(range(12))
