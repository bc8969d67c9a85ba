"""`--hypothesis-profile=thorough` draws fifty times as many configurations."""

from contextlib import closing
from math import inf

import pytest
from hypothesis import given, settings
from support.brokers.broker import Broker

from .drawing import Case, cases
from .harness import check
from .reference import VOTERS, Record, Run


def scaled(share):
    """Take a multiple of the profile's number of examples."""
    return settings(max_examples=int(settings().max_examples * share))


@scaled(6)
@given(cases())
def test_the_engine_agrees_with_the_model(case):
    check(case)


#: Cases on which the engine once differed.
MENDED = {
    "whole times after fractions": Case(
        [("memory", [[Record(7, "a", "b"), Record(12, "a", "c")]])],
        {"window": 5, "feed": True},
        "halves",
        sizes=(1,),
    ),
    "a late date that ties": Case(
        [("memory", [[Record(14, 0, 3), Record(15, 1, 3), Record(6, 2, 3)]])],
        {"lateness": 1, "feed": True},
        "dates",
    ),
    "a batch of removals with no times": Case(
        [("jsonl", [[Record(0, 0, 0), Record(0, 0, 0), Record(-inf, 0, 0, -1)], []])],
        {"mode": "set"},
        sizes=(1,),
    ),
    "a resume after the last event and before the first step": Case(
        [("memory", [[Record(3, 0, 1)]])], {"period": 5, "until": 12}, kills=(("stop", 1, 0),)
    ),
}


@pytest.mark.parametrize("name", MENDED)
def test_a_mended_difference_stays_mended(name):
    check(MENDED[name])


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with closing(Broker(tmp_path_factory.mktemp("broker"))) as broker:
        yield broker


@pytest.mark.slow
@scaled(1 / 6)
@given(case=cases(("topic", "topic", "csv")))
def test_the_engine_agrees_with_the_model_on_topics(broker, case):
    check(case, broker)


@pytest.mark.parametrize("size", [7, 1000])
@pytest.mark.parametrize(
    ("abstaining", "back", "skipped"),
    [(VOTERS - 2, 2, 1), (VOTERS - 1, 2, 0), (VOTERS - 2, 1, 1), (VOTERS - 2, 0, 0)],
)
def test_only_so_many_records_vote(abstaining, back, skipped, size):
    """Drawn logs are too short to reach this limit."""
    times = [100] * 300 + [900] + [0] * abstaining + [101] * back
    records = [Record(time, number % 5, number % 7) for number, time in enumerate(times)]
    options = {"max_ahead": 10, "window": 50, "on_error": "skip"}
    run, _ = check(Case([("memory", [records])], options, sizes=(size,)))
    assert run.skipped == skipped


#: A ring forms across two partitions, and a record of the second is a little late.
PARTITIONS = [
    [Record(1, "a", "b"), Record(100, "x", "y")],
    [Record(4, "c", "d"), Record(2, "b", "c")],
]


def test_the_model_on_a_log_that_can_be_followed_by_eye():
    run = Run(PARTITIONS, window=10, lateness=2, feed=True)
    changes = [(c["event"], c["src"], c["size"], c["time"]) for c in run.changes]
    assert changes[:3] == [("merge", "a", 2, 1), ("merge", "b", 3, 2), ("merge", "c", 4, 4)]
    assert changes[3:5] == [("split", "a", 3, 11), ("split", "b", 2, 12)]
    assert (run.late, Run(PARTITIONS, window=10, feed=True).late) == (0, 1)


@pytest.mark.parametrize(
    "fault",
    [{"order": "source"}, {"lateness": None}, {"window": "11s"}, {"prune": True}, {"until": 99}],
    ids=str,
)
def test_an_engine_that_does_something_else_is_noticed(fault):
    case = Case([("csv", PARTITIONS)], {"window": 10, "lateness": 2, "feed": True})
    check(case)
    with pytest.raises(AssertionError, match=r"(step|change) \d+:"):
        check(case, **fault)
