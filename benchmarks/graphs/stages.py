"""Where a bulk load's time goes: python -m benchmarks.graphs.stages

Each stage is set beside a bare pass: numpy copying the bytes that the stage reads and writes.
"""

import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np

from benchmarks.graphs.connectivity import sketch
from benchmarks.harness import Report, main, seconds
from benchmarks.streams import SHAPES, Stream, uniform
from streamsketch.core.labels import table_kernels
from streamsketch.graphs.connectivity import boruvka
from streamsketch.graphs.incidence import kernels, list_kernels, log_kernels

ROUNDS = 5


def size(*arrays: object) -> int:
    return sum(size(*each) if isinstance(each, tuple) else each.nbytes for each in arrays)


#: For each stage, the functions that do it, and the bytes that one call reads and writes.
STAGES: dict[str, list[tuple[object, str, Callable[[tuple, object], int]]]] = {
    "label lookup": [
        (table_kernels, "find", lambda given, _: size(given[2], given[3])),
        (table_kernels, "add_absent", lambda given, _: size(given[4])),
    ],
    "partition by block": [
        (log_kernels, "partition", lambda g, _: size(g[:3]) + 2 * len(g[0]) * g[4].itemsize)
    ],
    "sort by vertex": [
        (log_kernels, "gather", lambda given, out: size(out) + len(out[1]) * given[0].itemsize)
    ],
    "merge lists": [(list_kernels, "merged", lambda given, out: size(given[:2], out))],
    "hash and add to samplers": [(kernels, "fold_block", lambda given, out: size(given[:2], out))],
    "query": [(boruvka, "decode", lambda given, out: given[0].nbytes + out.nbytes)],
}


def profile(stream: Stream) -> tuple[dict[str, float], dict[str, int]]:
    """Load a stream on one thread, and return each stage's seconds and bytes."""
    times, moved = defaultdict(float), defaultdict(int)

    def timed(stage: str, function: Callable, count: Callable) -> Callable:
        def call(*arguments: object) -> object:
            start = time.perf_counter()
            result = function(*arguments)
            times[stage] += time.perf_counter() - start
            moved[stage] += count(arguments, result)
            return result

        return call

    with ExitStack() as stack:
        for stage, parts in STAGES.items():
            for module, name, count in parts:
                stack.enter_context(
                    patch.object(module, name, timed(stage, getattr(module, name), count))
                )
        total = seconds(lambda: sketch(stream, 1))
    return times | {"the rest": total - sum(times.values())}, moved


def streams(report: Report) -> None:
    source, target = np.ones((2, 1 << 27), np.uint8)
    report.table(["Stream", "Stage", "ns an update", "Bytes an update", "Against a bare pass"])
    for name, (_, updates, _) in SHAPES.items():
        stream, rounds, copies = uniform(*SHAPES[name]), [], []
        for _ in range(1 + ROUNDS):
            times, moved = profile(stream)
            rounds.append(times)
            copies.append(seconds(lambda: np.copyto(target, source)) / (2 * source.nbytes))
        for stage in times:
            cost = np.median([each[stage] for each in rounds[1:]])
            bare = moved[stage] * np.median(copies)
            against = (f"{moved[stage] / updates:.0f}", f"{cost / bare:.1f}x") if bare else ("", "")
            report.row(name, stage, f"{cost / updates * 1e9:.1f}", *against)


if __name__ == "__main__":
    main({"streams": streams})
