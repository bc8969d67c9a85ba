"""A live sketch applies whole batches, whatever other threads and Ctrl-C do."""

import signal
import threading
import time

import numpy as np
import pyarrow as pa
import pytest
from support.live import assert_same_partition, churn, live

import streamsketch as ss

pytestmark = pytest.mark.filterwarnings("ignore::streamsketch.NegativeCountWarning")


def test_queries_from_another_thread_see_whole_batches():
    sketch, wrong, done = live(), [], threading.Event()
    ring = np.arange(300), (np.arange(300) + 1) % 300
    sketch.insert(*ring)

    def ask():
        while not done.is_set():
            wrong.extend([] if sketch.connected(0, 150) and len(sketch.members(7)) == 300 else [1])

    (asker := threading.Thread(target=ask)).start()
    for _ in range(200):
        sketch.update(np.tile(ring[0], 2), np.tile(ring[1], 2), np.repeat([-1, 1], 300))
    done.set()
    asker.join()
    assert not wrong


@pytest.fixture
def _interruptible():
    """A shell's background job starts with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_interruptible")
@pytest.mark.parametrize("form", [np.asarray, pa.array])
def test_ctrl_c_leaves_whole_batches(form):
    columns, sketch = churn(np.random.default_rng(0), 50_000, 200_000), ss.Connectivity()
    feed = sketch.watch()
    sketch.update(*(form(column[:2000]) for column in columns))
    with pytest.raises(KeyboardInterrupt):  # noqa: PT012
        threading.Timer(0.02, signal.raise_signal, [signal.SIGINT]).start()
        sketch.update(*(form(column[2000:]) for column in columns))
        time.sleep(10)
    assert sketch.events in (2000, len(columns[0]))
    assert_same_partition(sketch, 50_000, [column[: sketch.events] for column in columns])
    assert feed.take()["events"][-1].as_py() <= sketch.events
