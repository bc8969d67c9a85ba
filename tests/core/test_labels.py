import mmh3
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.oracles import label_order

import streamsketch as ss
from streamsketch.core.events.columns import as_labels
from streamsketch.core.labels.table import LabelTable

INTEGERS = st.integers(-(2**63), 2**64 - 1)
LIMITS = [sign * 2**bits + step for sign in (1, -1) for bits in (63, 64) for step in (-1, 0, 1)]
SPELLINGS = st.text() | st.text("-+0123456789 ", max_size=22) | st.sampled_from(LIMITS).map(str)


def meaning(label):
    try:
        number = int(label)
    except ValueError:
        return label
    return number if str(number) == str(label) and -(2**63) <= number < 2**64 else label


@given(st.lists(INTEGERS | SPELLINGS))
def test_labels_come_back_and_sort_integers_first(values):
    labels, expected = as_labels(values, "label"), list(map(meaning, values))
    assert labels.to_list() == expected
    assert labels[labels.order()].to_list() == sorted(expected, key=label_order)


@given(st.text(max_size=70))
def test_text_is_hashed_as_mmh3_does(text):
    assert as_labels(["x" + text], "label").keys[0] == mmh3.hash64(("x" + text).encode())[0]


def test_a_decimal_is_its_integer_and_other_text_is_a_name():
    g = ss.Connectivity()
    g.insert(["7", "007", "NA"], [1, "+7", "null"])
    assert g.components().labels == {1: 1, 7: 1, "+7": "+7", "007": "+7", "NA": "NA", "null": "NA"}
    assert g.components().labels["7"] == 1
    assert g.connected(7, "1")
    assert not g.connected(7, "007")


def test_unsigned_and_negative_integers_are_different_labels():
    g = ss.Connectivity()
    g.insert(np.array([2**64 - 1], np.uint64), 5)
    g.insert(-1, 6)
    assert g.components().groups() == [[-1, 6], [5, 2**64 - 1]]


@pytest.mark.parametrize(
    "column",
    [
        (1, 2, 3),
        range(1, 4),
        ["1", 2, 3.0],
        np.array([1, 2, 3], np.int32),
        np.array([1, 2, 3], ">u2"),
        np.array([1, 0, 2, 0, 3])[::2],
        np.array([1.0, 2.0, 3.0]),
        np.array(["1", "2", "3"]),
        pd.Series([1, 2, 3], index=[9, 8, 7], dtype="Int64"),
        pd.Series(["1", "2", "3"], dtype="category"),
        pd.Series(["1", 2, 3]),
        pd.Index([1, 2, 3]),
        pl.Series(["1", "2", "3"]),
        pl.Series(["1", "2", "3"], dtype=pl.Categorical),
        pa.array(["0", "1", "2", "3"])[1:],
        pa.chunked_array([[1], [2, 3]]),
    ],
    ids=lambda column: type(column).__name__,
)
def test_any_kind_of_column(column):
    g = ss.Connectivity()
    g.insert(column, "hub")
    assert g.components().groups() == [[1, 2, 3, "hub"]]


@pytest.mark.parametrize(
    ("src", "message"),
    [
        ([1, None], r"src\[1\] is null"),
        (None, "null"),
        (np.array([1, np.nan]), r"src\[1\] is nan"),
        (pd.Series(["a", None]), r"src\[1\] is null"),
        (pd.Series([1, pd.NA], dtype="Int64"), r"src\[1\] is null"),
        (np.ma.array([1, 2], mask=[0, 1]), r"src\[1\] is null"),
        ([1, 2.5], "2.5"),
        (np.array([1, 2.0**60]), "too large for a float"),
        ([1, 2**64], "more than 64 bits"),
        ([1, True], "True"),
        ([b"a", b"b"], "integer or text"),
        (["a", "\ud800"], "not valid Unicode"),
        ("\ud800", "not valid Unicode"),
        ({1, 2}, "ordered column"),
        (np.ones((2, 2)), "ordered column"),
        ([1, 2, 3], "src has 3 and dst has 2"),
    ],
    ids=range(16),
)
def test_bad_labels_are_named(src, message):
    g = ss.Connectivity()
    with pytest.raises(ss.InputError, match=message):
        g.insert(src, [8, 9])
    assert g.components().vertices == 0


def test_colliding_labels_raise_and_change_nothing():
    twin = mmh3.hash64("alice")[0]
    g = ss.Connectivity()
    g.insert(["alice"], ["bob"])
    with pytest.raises(ss.LabelCollisionError, match=f"'alice' and {twin}"):
        g.insert(["carol", "dave"], ["erin", twin])
    other = ss.Connectivity()
    other.insert([1, 2], [3, twin])
    with pytest.raises(ss.LabelCollisionError):
        g.merge(other)
    assert g.components().groups() == [["alice", "bob"]]
    assert not g.connected(twin, "bob")


def test_a_collision_among_buffered_events_costs_only_its_own_event():
    g = ss.Connectivity()
    for edge in [("alice", "bob"), (mmh3.hash64("alice")[0], 1), ("bob", "carol")]:
        g.insert(*edge)
    with pytest.raises(ss.LabelCollisionError):
        g.components()
    assert g.components().groups() == [["alice", "bob", "carol"]]


def test_memory_does_not_depend_on_the_size_of_ids():
    small, large = ss.Connectivity(), ss.Connectivity()
    small.insert(1, 2)
    large.insert(279360686, 2**63 - 1)
    assert small.components().count == large.components().count == 1
    assert large.nbytes == small.nbytes < 10_000


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("spell", [int, "v{}".format])
def test_columns_are_numbered_in_order_wherever_their_new_labels_are(threads, spell):
    """Each of these columns has a new label in no thread's share, in the last, or in the first."""
    known, table, numbers = [i % 50 for i in range(60_000)], LabelTable(), {}
    for columns in ([known], [known, [*known, 70]], [[80, *known], known[:9], [*known, 90, 80]]):
        labels = [ss.Batch(key=list(map(spell, column))).columns["key"] for column in columns]
        expected = [[numbers.setdefault(v, len(numbers)) for v in column] for column in columns]
        assert [rows.tolist() for rows in table.add(*labels, threads=threads)] == expected
