"""Live sketches against a model, under any order of updates, merges, saves and queries.

A search for a replacement edge fails under once in 10^7 with the default samplers, and these tests
make fewer than 10^5 such searches.
"""

import pickle

import networkx as nx
import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from support.feeds import Model, Replay, groups_of, rows_of
from support.live import is_live, live
from support.oracles import component_names, fed, label_order, summary

import streamsketch as ss

pytestmark = pytest.mark.filterwarnings("ignore::streamsketch.NegativeCountWarning")

LABELS = st.sampled_from([*range(7), -3, 2**40, 2**64 - 1, "a", "é", "007"])
INTEGERS = st.integers(0, 6)
DELTAS = st.sampled_from([1, 1, 1, 1, -1, -1, 2, -3, 0, 5_000_000])
EVENTS = st.lists(st.tuples(LABELS, LABELS, DELTAS), max_size=12)


class Machine(RuleBasedStateMachine):
    """A watched sketch and an unwatched one, beside the model, and a bulk one for the content."""

    @initialize(exact_degree=st.sampled_from([0, 2, 256]), seed=st.integers(0, 9))
    def start(self, exact_degree, seed):
        self.parameters = {"exact_degree": exact_degree, "seed": seed}
        self.watched, self.unwatched = ss.Connectivity(**self.parameters), live(**self.parameters)
        self.bulk, self.feed = ss.Connectivity(**self.parameters), self.watched.watch(moved=True)
        self.model, self.replay = Model(), Replay()

    @property
    def sketches(self):
        return self.watched, self.unwatched, self.bulk

    def expect(self, events):
        rows = rows_of(self.feed.take())
        assert rows == [change for event in events for change in self.model.apply(*event)]
        self.replay.read(rows)

    @rule(src=LABELS, dst=LABELS, delta=DELTAS)
    def one_event(self, src, dst, delta):
        for sketch in self.sketches:
            sketch.update(src, dst, delta)
        self.expect([(src, dst, delta)])

    @rule(pick=st.integers(0, 99))
    def take_an_edge_back(self, pick):
        if edges := list(self.model.counts.items()):
            edge, count = edges[pick % len(edges)]
            self.one_event(*sorted(edge, key=label_order), -count)

    @rule(events=EVENTS)
    def batch(self, events):
        for sketch in self.sketches:
            fed(sketch, events)
        self.expect(events)

    @rule(events=st.lists(st.tuples(INTEGERS, INTEGERS, DELTAS), min_size=1, max_size=20))
    def arrays(self, events):
        for sketch in self.sketches:
            sketch.update(*np.array(events).T.copy())
        self.expect(events)

    @rule(events=EVENTS, sign=st.sampled_from([1, -1]))
    def merge(self, events, sign):
        other = fed(live(**self.parameters), events)
        for sketch in self.sketches:
            (sketch.merge if sign > 0 else sketch.__isub__)(other)
        self.unwatched._live_forest()
        events_after = self.model.events + sign * len(events)
        for src, dst, delta in events:
            self.model.apply(src, dst, sign * delta)
        rows = rows_of(self.feed.take())
        self.replay.read(rows)
        for row in rows:
            assert self.model.graph.has_edge(row["src"], row["dst"]) == (row["event"] == "merge")
            assert row["events"] == events_after
        # These changes are one way of many, so the model takes the ids that they led to.
        self.model.ids = {vertex: self.feed.id_of(vertex) for vertex in self.model.graph}
        self.model.events, self.model.next_id = events_after, self.watched._live.total("next_id")

    @rule()
    def save_and_load(self):
        assert self.watched == self.bulk == pickle.loads(pickle.dumps(self.watched))
        self.unwatched = ss.from_bytes(self.unwatched.to_bytes())
        assert self.watched.spanning_forest() == self.bulk.spanning_forest()
        self.unwatched._live_forest()

    @rule()
    def prune(self):
        bare = set(self.model.graph).difference(*self.model.counts)
        assert [sketch.prune() for sketch in self.sketches] == [len(bare)] * 3
        for vertex in bare:
            self.model.forget(vertex)

    @rule(a=LABELS, b=LABELS)
    def ask(self, a, b):
        graph = self.model.graph
        members = (
            sorted(nx.node_connected_component(graph, a), key=label_order) if a in graph else []
        )
        for sketch in (self.watched, self.unwatched, self.bulk.copy()):
            assert sketch.connected(a, b) is (b in members)
            assert sketch.component(a) == ((members[0], len(members)) if members else None)
            assert sketch.members(a) == members
            if (path := sketch.path(a, b)) is None:
                assert b not in members
            else:
                assert (path[0], path[-1]) == (a, b)
                assert nx.is_simple_path(graph, path)

    @invariant()
    def agrees(self):
        graph = self.model.graph
        for sketch in (self.watched, self.unwatched):
            assert is_live(sketch)
            assert dict(sketch.components().labels) == component_names(graph)
            assert sketch._summary().items() >= summary(graph).items()
            assert (sketch.component_count, sketch.events) == (
                summary(graph)["components"],
                self.model.events,
            )
        assert {vertex: self.feed.id_of(vertex) for vertex in graph} == self.model.ids
        assert self.replay.groups() == groups_of(graph)


TestMachine = Machine.TestCase
TestMachine.settings = settings(max_examples=settings().max_examples, stateful_step_count=40)
