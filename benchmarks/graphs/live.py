"""Connectivity after every event: python -m benchmarks.graphs.live [PART...]

Two files outside the project are used if they are there: SNAP's CollegeMsg.txt, and the experiment
`live_forest.py` that the targets are set against. COLLEGE_MSG and LIVE_FOREST give other paths.
"""

import os
import runpy
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path

import networkx as nx
import numpy as np

import streamsketch as ss
from benchmarks import ROOT, harness
from benchmarks.graphs import live_baseline, live_streams
from benchmarks.graphs.live_streams import Stream
from benchmarks.harness import Report, race, seconds

SHARED = ROOT.parent / "shared"
COLLEGE_MSG = Path(os.environ.get("COLLEGE_MSG", SHARED / "data" / "CollegeMsg.txt"))
LIVE_FOREST = Path(os.environ.get("LIVE_FOREST", SHARED / "experiments" / "live_forest.py"))
TINY = live_streams.hubs(4096)


def streams() -> Iterator[tuple[str, Stream]]:
    yield from ((name, make()) for name, make in live_streams.SPARSE.items())
    if COLLEGE_MSG.exists():  # the baselines have no counts, so nobody is given the repeats
        yield "CollegeMsg", live_streams.without_repeats(live_streams.messages(COLLEGE_MSG))


@cache
def baselines() -> dict[str, Callable[..., object]]:
    found = {"baseline": live_baseline.replay}
    if LIVE_FOREST.exists():
        found["experiment"] = runpy.run_path(str(LIVE_FOREST))["replay"]
    for replay in found.values():
        replay(TINY.vertices, *TINY.columns)
    return found


def pieces(stream: Stream, size: int) -> Iterator[tuple[np.ndarray, ...]]:
    src, dst, delta = stream.columns
    for start in range(0, len(src), size):
        yield src[start : start + size], dst[start : start + size], delta[start : start + size]


def watched(stream: Stream, graph: ss.Connectivity | None = None) -> ss.Connectivity:
    feed = (graph := ss.Connectivity() if graph is None else graph).watch()
    for piece in pieces(stream, 10_000):
        graph.update(*piece)
        feed.take()
    return graph


def queried(stream: Stream) -> None:
    graph = ss.Connectivity()
    for number, piece in enumerate(pieces(stream, 100)):
        graph.update(*piece)
        graph.connected(number % stream.vertices, 7)


def rates(report: Report) -> None:
    """Watched in batches of 10,000, and with a query after every 100 events."""
    watched(TINY), queried(TINY)
    results = {}
    for name, stream in streams():
        contenders = {
            who: partial(f, stream.vertices, *stream.columns) for who, f in baselines().items()
        }
        # Our baseline would take minutes on a large stream, and is faster per event on a small one.
        small = live_streams.SPARSE[name](2**16) if name in live_streams.SPARSE else stream
        contenders["baseline"] = partial(live_baseline.replay, small.vertices, *small.columns)
        contenders |= {"watched": partial(watched, stream), "queried": partial(queried, stream)}
        results[name] = times = race(contenders, 1 if len(stream) > 10**6 else 51)
        times["baseline"] *= len(stream) / len(small)
        report.table(["M events/s", *times])
        report.row(name, *(f"{len(stream) / time / 1e6:.2f}" for time in times.values()))
    peer = [*baselines()][-1]
    for name, times in results.items():
        report.at_least(f"{name}, watched, against the {peer}", times[peer] / times["watched"], 1)
        report.at_least(f"{name}, a query every 100 events", times[peer] / times["queried"], 0.5)


def _last_events(stream: Stream) -> tuple[Stream, np.ndarray, list[tuple[int, int, int]]]:
    """Return the start of a stream, the edges that it leaves, and the events after it."""
    before = stream.between(0, start := max(len(stream) - 500_000, len(stream) // 5))
    events = zip(*(column.tolist() for column in stream.between(start, None).columns), strict=True)
    return before, live_streams.edges_after(before), list(events)


def loop(report: Report) -> None:
    """One update and one query at a time, from Python, once the graph is at its full size."""
    import networkit

    # Its threads spin while they wait, which on a busy host makes it many times slower.
    networkit.setNumberOfThreads(1)

    def ours(graph: ss.Connectivity, events: list[tuple[int, int, int]]) -> None:
        for u, v, delta in events:
            graph.update(u, v, delta)
            graph.connected(u, 7)

    def bare(graph: nx.Graph, events: list[tuple[int, int, int]]) -> None:
        for u, v, delta in events:
            if delta > 0:
                graph.add_edge(u, v)
            else:
                graph.remove_edge(u, v)

    def peer(graph: networkit.Graph, found: object, events: list[tuple[int, int, int]]) -> None:
        event = networkit.dynamics.GraphEvent
        kinds = networkit.dynamics.GraphEventType
        for u, v, delta in events:
            (graph.addEdge if delta > 0 else graph.removeEdge)(u, v)
            found.update(event(kinds.EDGE_ADDITION if delta > 0 else kinds.EDGE_REMOVAL, u, v, 1.0))
            _ = found.componentOfNode(u) == found.componentOfNode(7)

    ours(ss.Connectivity(), list(zip(*(c.tolist() for c in TINY.columns), strict=True)))
    for name, stream in streams():
        before, edges, events = _last_events(stream)
        (graph := ss.Connectivity()).update(*before.columns)
        rate = len(events) / seconds(partial(ours, graph, events))
        plain = len(events) / seconds(partial(bare, nx.Graph(edges.T.tolist()), events))
        if name == "grid":  # networkit takes minutes to start on the whole one
            before, edges, events = _last_events(live_streams.SPARSE[name](2**16))
        other = networkit.Graph(before.vertices, edgesIndexed=True)
        other.addEdges(tuple(edges.astype(np.uint64)))
        found, spent, done = networkit.components.DynConnectedComponents(other).run(), 0.0, 0
        while spent < 2 and done < len(events):
            spent += seconds(partial(peer, other, found, events[done : done + 20]))
            done += 20
        report.figure(
            f"{name}: ours, networkx, networkit",
            f"{rate:,.0f}, {plain:,.0f}, {done / spent:,.0f} a second",
        )
        report.at_least(f"{name}, against bare networkx", rate / plain, 0.25)
        report.at_least(f"{name}, against networkit", rate / (done / spent), 3)


def dense(report: Report) -> None:
    """Graphs whose vertices are all sketched. networkx gets a stretch of each, as it is slow."""

    def searching(graph: nx.Graph, stream: Stream) -> None:
        for u, v, delta in zip(*(column.tolist() for column in stream.columns), strict=True):
            if delta > 0:
                graph.add_edge(u, v)
            else:
                graph.remove_edge(u, v)
                nx.has_path(graph, u, v)

    watched(live_streams.dense(1200))
    cliques, bridges_start = live_streams.cliques(bridges=5000)
    churn = live_streams.dense()
    cases = {
        "G(8192, 1/4)": (churn, len(churn) // 4, 50_000),
        "cliques": (cliques, bridges_start, 1000),
    }
    for name, (stream, start, size) in cases.items():
        before, part = stream.between(0, start), stream.between(start, start + size)
        ours = seconds(partial(watched, part, watched(before)))
        theirs = seconds(
            partial(searching, nx.Graph(live_streams.edges_after(before).T.tolist()), part)
        )
        report.figure(
            f"{name}, whole stream",
            f"{len(stream) / seconds(partial(watched, stream)):,.0f} a second",
        )
        report.at_least(f"{name}, against networkx, on one stretch", theirs / ours, 10)
        peaks = []
        for graph in (ss.Connectivity(), ss.Connectivity()):
            feed = graph.watch() if peaks else None
            sizes = [
                graph.update(*p) or (feed and feed.take(), graph.nbytes)[1]
                for p in pieces(stream, 100_000)
            ]
            peaks.append(max(sizes) / stream.vertices)
        report.at_most(
            f"{name}, peak bytes a vertex (bulk's, plus 64)", peaks[1], round(peaks[0] + 64), ""
        )


def checked(report: Report) -> None:
    """Compare every event's change with the exact baseline's."""
    cases = {
        "G(2048, 1/4) with churn": (live_streams.dense(2048), 256),
        "cliques and bridges": (live_streams.cliques(8, 512, 10_000)[0], 256),
        "sparse, with every vertex sketched": (live_streams.giant(2**17), 0),
        "a grid, with every vertex sketched": (live_streams.grid(2**18), 0),
    }
    for name, (stream, exact_degree) in cases.items():
        feed = (graph := ss.Connectivity(exact_degree=exact_degree)).watch()
        found, refusals = np.zeros(len(stream), np.int64), 0
        expected = live_baseline.replay(stream.vertices, *stream.columns)
        for piece in pieces(stream, 1000):
            graph.update(*piece)
            try:
                table = feed.take()
            except ss.RecoveryError:
                feed.take()  # the piece's net effect, which cannot be compared event by event
                expected[graph.events - len(piece[0]) : graph.events], refusals = 0, refusals + 1
                continue
            signs = np.where(np.asarray(table["event"]) == "merge", 1, -1)
            found[table["events"].to_numpy() - 1] = signs * table["other_size"].to_numpy()
        wrong = np.count_nonzero(found != expected)
        report.at_most(
            f"{name}: wrong in {len(stream):,} events ({refusals} refusals)", wrong, 0, ""
        )


def flapping(report: Report) -> None:
    """A bridge between two halves comes and goes, unwatched, with a query after each batch."""
    half = live_streams.edges_after(live_streams.giant(2**18))
    ends = np.concatenate([half, half + 2**18], axis=1)
    a, b = int(half[0, 0]), int(half[0, 0]) + 2**18
    watched(TINY).copy(), queried(TINY)
    for size in (1, 1001):
        graph, bulk = ss.Connectivity(), ss.Connectivity()
        for sketch in (graph, bulk):
            sketch.insert(*ends)
        for _ in range(20):  # so that the bridge finds the sketch live
            graph.insert(a, a), graph.connected(a, b)
        spent, decodes = [], []
        for turn in range(40):
            events = np.full(size, a), np.full(size, b), np.resize([1, -1], size) * (-1) ** turn
            spent.append(seconds(lambda: (graph.update(*events), graph.connected(a, b))))  # noqa: B023
            fresh = bulk = bulk.copy()  # a copy has met no query, and so decodes
            decodes.append(seconds(lambda: (fresh.update(*events), fresh.connected(a, b))))  # noqa: B023
        report.at_most(f"{size:,} flaps a batch: decodes a batch", sum(spent) / sum(decodes), 2, "")
        report.figure("the costliest batch, in decodes", f"{max(spent) / np.median(decodes):.1f}")


def scaling(report: Report) -> None:
    watched(TINY)
    for name, make in live_streams.SPARSE.items():
        small, large = make(2**20 // 10), make()
        times = race({"small": partial(watched, small), "large": partial(watched, large)}, 1)
        ratio = times["large"] / len(large) / (times["small"] / len(small))
        report.at_most(f"{name}: cost of an event at ten times the vertices", ratio, 3)


if __name__ == "__main__":
    harness.main({f.__name__: f for f in (rates, loop, dense, checked, flapping, scaling)})
