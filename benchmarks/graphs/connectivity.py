"""Connectivity against a scipy recompute: python -m benchmarks.graphs.connectivity [PART...]"""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from pyarrow import csv
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import streamsketch as ss
from benchmarks.harness import Report, bare_loops, main, peak_megabytes, race, seconds
from benchmarks.streams import SHAPES, Stream, uniform, write_csv

#: The least speed against scipy, on one thread and on two.
SPEED_TARGETS = {"dense": (3, 4.5), "medium": (2, 1.5), "sparse": (1.5, 1)}
TRIALS = 10_000


def recompute(stream: Stream, vertices: int) -> int:
    """The baseline. With 32-bit columns, it is about 1.4 times as fast as with 64."""
    matrix = coo_array((stream.delta, (stream.src, stream.dst)), shape=(vertices,) * 2).tocsr()
    matrix.eliminate_zeros()
    return connected_components(matrix, directed=False)[0]


def sketch(stream: Stream, threads: int | None = None) -> tuple[ss.Components, int]:
    g = ss.Connectivity(threads=threads)
    peak = stream.feed(g)
    return g.components(), max(peak, g.nbytes)


def streams(report: Report) -> None:
    for name, shape in SHAPES.items():
        stream, (vertices, updates, live) = uniform(*shape), shape
        found, peak = sketch(stream)
        assert found.count + vertices - found.vertices == recompute(stream, vertices)
        times = race(
            {
                "scipy": partial(recompute, stream, vertices),
                "one": partial(sketch, stream, 1),
                "two": partial(sketch, stream, 2),
            }
            | bare_loops()
        )
        gain = times.pop("bare one") / times.pop("bare two")
        report.figure(f"{name}: two threads of bare arithmetic against one", f"{gain:.2f}x")
        rates = ", ".join(f"{updates / time / 1e6:.1f}" for time in times.values())
        report.figure(f"{name}: M updates/s of scipy, one thread, two threads", rates)
        for threads, target in zip(("one", "two"), SPEED_TARGETS[name], strict=True):
            report.at_least(
                f"{name}: {threads} against scipy", times["scipy"] / times[threads], target
            )
        if name != "dense":
            report.at_most(
                f"{name}: peak nbytes", peak / 1e6, 400 if name == "medium" else 250, " MB"
            )
            continue
        report.at_least("dense: two threads against one", times["one"] / times["two"], 1.5)
        report.at_most("dense: peak nbytes per vertex", peak / vertices / 1e3, 6, " KB")
        tripled = uniform.__wrapped__(vertices, updates + 2 * live, 3 * live)
        report.at_most("dense: the same with live edges tripled", sketch(tripled)[1] / peak, 1.15)


def avx2(_: Report) -> None:
    """Run `streams` with numba held to AVX2. scipy and numpy still use all of the processor."""
    held = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": ""}
    command = [sys.executable, "-m", __spec__.name, "streams"]
    subprocess.run(command, env=os.environ | held, check=True)


def replay(report: Report) -> None:
    stream = uniform(*SHAPES["dense"])
    with tempfile.TemporaryDirectory() as folder:
        path = write_csv(stream.table(), Path(folder, "dense.csv"))

        def from_file() -> None:
            ss.run(path, g := ss.Connectivity())
            g.components()

        from_file()
        times = race(
            {
                "file": from_file,
                "parse": partial(csv.read_csv, path),
                "memory": partial(sketch, stream),
            }
        )
        ratio = times["file"] / (times["parse"] + times["memory"])
        report.figure(
            "dense CSV: seconds to replay, parse, update",
            ", ".join(f"{t:.2f}" for t in times.values()),
        )
        report.at_most("dense CSV: replay against pyarrow's parse plus the update", ratio, 2)
        longer = write_csv(stream.table(), Path(folder, "longer.csv"), copies=4)
        short, long = (peak_megabytes("components", file) for file in (path, longer))
        report.figure("peak resident MB at 17M and 68M rows", f"{short:.0f}, {long:.0f}")
        report.at_most("peak memory at four times the rows", long / short, 1.1)


def latency(report: Report) -> None:
    stream = uniform(*SHAPES["dense"])
    g = ss.Connectivity()
    stream.feed(g)
    pairs = list(zip(stream.src[:500_000].tolist(), stream.dst[:500_000].tolist(), strict=True))
    g.connected(0, 1)
    time = seconds(lambda: [g.connected(u, v) for u, v in pairs[:50_000]]) / 50_000
    report.at_most("repeated `connected`", time * 1e6, 10, " µs")
    time = seconds(lambda: [(g.insert(u, v), g.connected(v, 0)) for u, v in pairs[:5000]]) / 5000
    report.figure("`insert` and `connected` in turn", f"{time * 1e6:.0f} µs")

    def insert_singly(edges: list) -> None:
        g = ss.Connectivity()
        for u, v in edges:
            g.insert(u, v)
        g.components()

    named = [(f"user{u}", f"user{v}") for u, v in pairs]
    times = race(
        {"integer": partial(insert_singly, pairs), "text": partial(insert_singly, named)}, 3
    )
    for kind, time in times.items():
        report.at_least(
            f"single `insert` calls, {kind} labels", len(pairs) / time / 1e3, 500, "k/s"
        )


def trial(seed: int) -> str:
    """Sketch every vertex of a planted graph, and compare the components with scipy's."""
    shape, degree = [("blocks", 4), ("ring", 4), ("blocks", 24), ("hubs", 2)][seed % 4]
    url = f"generate://{shape}?vertices=600&components={1 + seed % 7}&degree={degree}&seed={seed}"
    (batch,) = ss.open_source(url)
    g = ss.Connectivity(seed=seed, exact_degree=0)
    g.update(batch.src, batch.dst, batch.delta)
    try:
        names = np.array(list(g.components().labels.values()))
    except ss.RecoveryError:
        return "failed"
    matrix = coo_array((batch.delta, (batch.src, batch.dst)), shape=(600, 600)).tocsr()
    numbers = connected_components(matrix > 0, directed=False)[1]
    smallest = np.unique(numbers, return_index=True)[1]
    return "right" if np.array_equal(names, smallest[numbers]) else "wrong"


def trials(report: Report) -> None:
    outcomes = [trial(seed) for seed in range(TRIALS)]
    for outcome in ("wrong", "failed"):
        report.at_most(f"{outcome} in {TRIALS:,} planted trials", outcomes.count(outcome), 0, "")


if __name__ == "__main__":
    main({part.__name__: part for part in (streams, avx2, replay, latency, trials)})
