"""A source of timed edges held in lists, and the exact graph as of a time."""

import heapq

import pytest
from hypothesis import strategies as st
from support.oracles import fed, live_graph, summary

import streamsketch as ss

ROWS = st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9), st.integers(0, 60)), max_size=40)
#: For tests that draw their times in any order on purpose.
disorderly = pytest.mark.filterwarnings("ignore:.*(are not sorted|later still|jumps .* ahead)")


def merged(parts):
    """Merge partitions as a run does: by the time of the next row of each."""
    return list(heapq.merge(*parts, key=lambda row: row[2]))


class Listed(ss.Source):
    """A source such as a third party would write: lists of (src, dst, time), a few at a time."""

    def __init__(self, parts, size, *, rereadable=True):
        self.parts, self.size, self.rereadable = parts, size, rereadable

    def partitions(self):
        return [str(number) for number in range(len(self.parts))]

    def open(self, partition, reading):
        self.size += 1  # so that a second reader cuts its batches elsewhere
        return ListedPartition(self.parts[int(partition)], self.size, reading.position or 0)


class ListedPartition(ss.Partition):
    position = 0

    def __init__(self, rows, size, position):
        self.rows, self.size, self.position = rows, size, position

    def next_batch(self):
        if not (rows := self.rows[self.position : self.position + self.size]):
            return None
        self.position += len(rows)
        src, dst, time = zip(*rows, strict=True)
        return ss.Batch(src=src, dst=dst, time=time)


def as_of(rows, now, window):
    """The events that count at a time. Those that have expired still bring their vertices."""
    return [(u, v, int(not window or t > now - window)) for u, v, t in rows if t <= now]


def check(sketch, events):
    assert sketch == fed(ss.Connectivity(), events)
    assert sketch.components()._summary() == summary(live_graph(events))
