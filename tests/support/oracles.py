"""Exact answers, computed without the package, and ways to get the package's."""

import subprocess
import sys
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import networkx as nx

import streamsketch as ss
from streamsketch.core import locator_of

ROOT = Path(__file__).parents[2]
COMMAND = [sys.executable, "-m", "streamsketch"]
TIMED = frozenset({"src", "dst", "time"})


def label_order(label):
    return isinstance(label, str), label


def edge_counts(events):
    """Net the (src, dst, delta) events of each undirected edge."""
    counts = Counter()
    for u, v, delta in events:
        if u != v:
            counts[tuple(sorted((u, v), key=label_order))] += delta
    return {edge: count for edge, count in counts.items() if count}


def live_graph(events):
    graph = nx.Graph()
    graph.add_nodes_from(end for event in events for end in event[:2])
    graph.add_weighted_edges_from((*e, c) for e, c in edge_counts(events).items() if c > 0)
    return graph


def component_names(graph):
    groups = nx.connected_components(graph)
    return {vertex: min(group, key=label_order) for group in groups for vertex in group}


def summary(graph):
    sizes = list(map(len, nx.connected_components(graph)))
    return {
        "vertices": len(graph),
        "components": len(sizes),
        "isolated": sizes.count(1),
        "largest": max(sizes, default=0),
    }


def fed(sketch, events):
    """Give a sketch some events in one batch, and return it."""
    if events:
        sketch.update(*zip(*events, strict=True))
    return sketch


def events_of(target, **options):
    """Read a source as a list of (src, dst, delta) or (key, delta)."""
    events = []
    for batch in ss.open_source(target, **options):
        columns = [c for c in (batch.src, batch.dst, batch.key, batch.delta) if c is not None]
        events += zip(*(column.tolist() for column in columns), strict=True)
    return events


def batches_of(source, roles=TIMED, **reading):
    """Return the batches that have events. The source is closed by then."""
    batches = []
    with closing(source):
        for name in source.partitions():
            with closing(source.open(name, ss.Reading(roles=roles, **reading))) as partition:
                batches += iter(partition.next_batch, None)
    return list(filter(len, batches))


def places_of(source, **reading):
    """Return (src, where, record) for each event."""
    return [
        (src, *locator_of(batch)(row))
        for batch in batches_of(source, **reading)
        for row, src in enumerate(batch.src.tolist())
    ]


def spawn(*arguments, **options):
    """Start the command line as a process of its own."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return subprocess.Popen([*COMMAND, *map(str, arguments)], **options)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result
