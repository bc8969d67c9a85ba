"""Rehearsals of the sketches of graphs."""

import pickle
from contextlib import suppress
from typing import Any

import numpy as np

from ... import (
    Batch,
    Bipartiteness,
    Connectivity,
    EdgeConnectivity,
    MinimumSpanningForest,
    RecoveryError,
    Spanner,
    SpectralSparsifier,
    baswana_sen_spanner,
    filtering_spanner,
    read_graph,
    spectral_error,
    stretch,
)
from ...graphs import Difference, rehearse, rehearse_flows, rehearse_shards
from ...protocols import PROTOCOLS, simulate
from .toys import ask_all, edges, feed, forms, spellings, take

#: Low enough that the toy graphs have both lists and sketches.
_EXACT_DEGREE = 4


def _logs(size: int = 40) -> list[dict[str, Any]]:
    return [{"src": a, "dst": b} for a, b in zip(*map(spellings, edges(size)), strict=True)]


def connectivity() -> None:
    for log in _logs():
        feed(graph := Connectivity(exact_degree=_EXACT_DEGREE), **log)
        ask_all(graph)
        a, b = log["src"][0], log["dst"][-1]
        graph.path(a, b)
        graph.members(a)
        graph.connected(log["src"], log["dst"])
        Difference(graph.components(), Connectivity().components()).table()
        graph.prune()
        read_graph(log).distance(a, b)
        feed(sides := Bipartiteness(exact_degree=_EXACT_DEGREE), **log)
        ask_all(sides)
        forest = MinimumSpanningForest(exact_degree=_EXACT_DEGREE)
        feed(forest, weight=1.0 + np.arange(len(log["src"])) % 3, **log)
        ask_all(forest)
    # Among more than half a million vertices, an update is logged in wider words.
    (graph := Connectivity()).insert(np.arange(0, 600_000, 2), np.arange(1, 600_000, 2))
    graph.connected(0, 1)
    # Live edges that are hidden among negative ones need the search of cells.
    src, dst = edges()
    graph = Connectivity(exact_degree=_EXACT_DEGREE)
    graph.update(src, dst, np.where(dst == src + 1, 1, -1))
    with suppress(RecoveryError):
        graph.components()


def live() -> None:
    rehearse()
    for log in _logs():
        graph = Connectivity(exact_degree=_EXACT_DEGREE)
        graph.insert(**log)
        with graph.watch(moved=True) as changes:
            graph.delete(**log)
            feed(graph, **log)
            changes.take()
            graph.insert(1, 2)
            graph.insert("a", "b")
            graph.members(1)
            ask_all(graph)
            graph.prune()
    with (graph := Connectivity()).watch():
        take(graph, Batch(vertices=[0]))
        graph.insert(*edges(100))  # the lists outgrow their room


def cuts() -> None:
    for log in _logs():
        for exact_degree in _EXACT_DEGREE, None:
            feed(graph := EdgeConnectivity(k=2, exact_degree=exact_degree), **log)
            ask_all(graph)
            graph.bridges()


def shards() -> None:
    rehearse_shards()
    for log in _logs(2):  # arrays that come from another process are writable
        take(Connectivity(), batch := pickle.loads(pickle.dumps(Batch(**log), protocol=4)))
        batch.columns["src"].order()


def sparsifier() -> None:
    rehearse_flows()
    src, dst = edges(150)
    for compact, weight in (False, 1.0), (True, 1.0), (False, 1.5 + src % 3):
        sketch = SpectralSparsifier(0.6, compact=compact, exact_degree=_EXACT_DEGREE)
        feed(sketch, src=src, dst=dst, weight=np.broadcast_to(weight, len(src)))
        for form in forms(sketch):
            with suppress(RecoveryError):
                form.recover()
    for log in _logs(8):
        feed(sketch := SpectralSparsifier(), **log)
        ask_all(sketch)
        spectral_error(exact := read_graph(log), sketch.recover())
        exact.resistance(log["src"][0], log["dst"][0])


def spanners() -> None:
    for log in _logs():
        feed(sketch := Spanner(exact_degree=_EXACT_DEGREE), **log)
        ask_all(sketch)
        stretch(read_graph(log), filtering_spanner(log, stretch=3, exact_degree=_EXACT_DEGREE))
        baswana_sen_spanner(log, 2, exact_degree=_EXACT_DEGREE)


def protocols() -> None:
    for log in _logs(8):
        for name in PROTOCOLS:
            with suppress(RecoveryError):
                simulate(name, log)
