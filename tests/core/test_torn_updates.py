"""Memory may run out at any allocation. A sketch must then be whole, or refuse to be used."""

import sys
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from support import contract

import streamsketch as ss
from streamsketch.engine.catalog import SKETCHES

ALLOCATORS = {"empty", "zeros", "array", "astype", "copy", "repeat", "take"}
#: How many of an operation's allocations are made to fail, each in a trial of its own.
TRIALS = 4


@contextmanager
def failing_at(number):
    """Make one of numpy's allocations fail, and yield a list of those that were tried."""
    seen = []

    def hook(_frame, event, function):
        if event == "c_call" and function.__name__ in ALLOCATORS:
            owner = getattr(function, "__self__", None)
            if isinstance(owner, np.ndarray) or "numpy" in (function.__module__ or ""):
                seen.append(function.__name__)
                if len(seen) == number:
                    raise MemoryError

    sys.setprofile(hook)
    try:
        with suppress(MemoryError):
            yield seen
    finally:
        sys.setprofile(None)


def outcomes(make, operation, trials=TRIALS):
    """Check each trial, and return what became of the sketches."""
    before, after, counted = make(), make(), make()
    operation(after)  # this also compiles
    with failing_at(0) as seen:
        operation(counted)
    found = set()
    for number in sorted(set(np.linspace(1, len(seen), trials).astype(int).tolist())):
        sketch = make()
        with failing_at(number):
            operation(sketch)
        try:
            saved = ss.from_bytes(sketch.to_bytes())
        except ss.ResourceError:
            found.add("refused")
        else:
            wholes = [(whole, whole.events) for whole in (before, after)]
            assert (saved, saved.events) in wholes, f"allocation {number} of {len(seen)}"
            found.add("whole")
    return found


@pytest.mark.parametrize("name", SKETCHES)
def test_an_update_or_a_query_that_is_cut_short_is_never_saved(name):
    columns = contract.stream(name, size=60, seed=1)

    def make():
        return contract.filled(name, contract.stream(name, size=60))

    assert outcomes(make, lambda sketch: sketch.update(*columns))
    assert outcomes(make, contract.answers)


def watched():
    graph = ss.Connectivity(exact_degree=3)
    graph.feed = graph.watch()
    graph.insert(np.arange(15), np.arange(1, 16))
    return graph


@pytest.mark.parametrize(
    "operation",
    [
        lambda graph: graph.insert(np.zeros(300, np.int64), np.arange(300)),
        lambda graph: graph.insert(100, 101),
        lambda graph: graph.insert("a", "b"),
        lambda graph: graph.merge(watched()),
        lambda graph: graph.spanning_forest(),
    ],
)
def test_nor_is_one_of_a_live_sketch(operation):
    assert outcomes(watched, operation, 4 * TRIALS)


def test_a_torn_sketch_refuses_queries_and_its_checkpoint_is_intact(write, tmp_path, monkeypatch):
    log, graph = write("1 2\n"), ss.Connectivity()
    ss.run(log, graph, checkpoint=tmp_path / "saved")
    with monkeypatch.context() as patch:
        patch.setattr(ss.Connectivity, "_append", lambda *_: np.empty(2**60, np.uint8))
        with pytest.raises(MemoryError):
            graph.insert([3], [4])
    for use in graph.components, graph.copy, lambda: graph.save(tmp_path / "sketch"):
        with pytest.raises(ss.ResourceError, match="middle of an update"):
            use()
    assert not list(tmp_path.glob("*sketch*"))
    ss.run(log, resumed := ss.Connectivity(), checkpoint=tmp_path / "saved")
    assert resumed.components().sizes == [2]
