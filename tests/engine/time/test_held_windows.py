"""Windows whose events the run must keep itself, in memory or in temporary files."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.oracles import wait_until
from support.timed import Listed, as_of, check
from timed_logs import append, as_csv, following

import streamsketch as ss
from streamsketch.engine.order import time_queue
from streamsketch.engine.order.luggage import Luggage
from streamsketch.engine.order.time_queue import Spool, TimeQueue
from streamsketch.engine.windows.trailer import Trailer

ROWS = [(f"v{time % 17}", time % 13, time) for time in range(3000)]


@pytest.fixture
def small_memory(monkeypatch):
    monkeypatch.setattr(time_queue, "_MOST_IN_MEMORY", 10)
    monkeypatch.setattr(time_queue, "_SHORT_RUN", 3)
    monkeypatch.setattr(time_queue, "_FILE_BYTES", 2000)


@pytest.mark.usefixtures("small_memory")
@given(st.lists(st.lists(st.integers(0, 30), max_size=8) | st.integers(0, 30), max_size=60))
def test_a_queue_gives_what_sorting_would(moves):
    queue, held, count = TimeQueue("time", spool := Spool()), [], 0
    for move in [*moves, 30]:
        if isinstance(move, list):
            numbers = np.arange(count, count := count + len(move))
            batch = ss.Batch(key=[f"k{n}" for n in numbers], time=np.array(move, int))
            queue.add(batch.replace(number=numbers))
            held = sorted([*held, *zip(move, numbers.tolist(), strict=True)])
        else:
            popped = queue.pop_until(move)
            keys = popped.key.tolist() if len(popped) else []
            assert keys == [f"k{number}" for time, number in held if time <= move]
            held = [pair for pair in held if pair[0] > move]
        assert len(queue) == spool.in_memory + spool.on_disk == len(held)


@pytest.mark.usefixtures("small_memory")
@pytest.mark.parametrize("folder", ["usable", "missing"])
def test_a_long_window_goes_to_disk_if_it_can(monkeypatch, tmp_path, folder):
    (tmp_path / "usable").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / folder))
    g, source = ss.Connectivity(exact_degree=2), Listed([ROWS], 40, rereadable=False)
    pipeline = ss.Pipeline(source, g, window=1000, every=700)
    for status in pipeline:
        check(g, as_of(ROWS, status.time, 1000))
        assert (pipeline._shaper.window.spool.in_memory < 100) == (folder == "usable")


@pytest.mark.usefixtures("small_memory")
@pytest.mark.parametrize("follows", ["YY", "YN", "NY"])
def test_a_followed_files_window_survives_a_checkpoint(write, tmp_path, follows):
    path, options = write(as_csv([])), {"window": 1000, "checkpoint": tmp_path / "saved"}
    for is_followed, stop in zip([*follows, "N"], (1000, 1500, 2300), strict=True):
        g, start = ss.Connectivity(), len(path.read_text().splitlines()) - 1
        append(path, *ROWS[start:stop])
        if is_followed == "Y":
            with following(path, g, **options):
                wait_until(lambda g=g, stop=stop: g.events == stop)
        else:
            ss.run(path, g, **options)
        check(g, as_of(ROWS, stop - 1, 1000))


def test_one_ancient_record_does_not_make_the_second_reader_run_ahead(monkeypatch):
    rows, leads, read = [*ROWS[:1500], (0, 1, -(10**9)), *ROWS[1500:]], [], Trailer.read

    def measured(trailer):
        batch = read(trailer)
        leads.append(batch.time.max() - (pipeline.status.time - 1000))
        return batch

    monkeypatch.setattr(Trailer, "read", measured)
    (pipeline := ss.Pipeline(Listed([rows], 20), g := ss.Connectivity(), window=1000)).run()
    check(g, as_of(rows, 2999, 1000))
    assert max(leads) < 50


def test_luggage_returns_every_kind_of_column():
    batches = [
        ss.Batch(src=["é", 7, "007"], dst=[2**64 - 1, -1, 0], weight=[0.5, 1, 2], time=[1.5, 2, 3]),
        ss.Batch(point=[[0.5, 1], [2, 3]], delta=[1, -1]),
        ss.Batch(key=np.array([1, 2, 3], np.int32)).replace(change=np.array([0, 1, 6], np.int8)),
    ]
    (luggage := Luggage()).pack([])
    bag = luggage.pack(batches)

    def plain(batch):
        return {
            r: c.to_list() if isinstance(c, ss.Labels) else c.tolist()
            for r, c in batch.columns.items()
        }

    assert list(map(plain, Luggage(luggage.arrays()).unpack(bag))) == list(map(plain, batches))
