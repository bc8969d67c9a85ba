"""Resident memory against `nbytes`: python -m benchmarks.graphs.footprint

Each stream is fed in a fresh process, after the kernels are loaded. Linux only.
"""

import re
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import streamsketch as ss
from benchmarks.harness import Report, main
from benchmarks.streams import SHAPES, Stream, uniform

ALLOWANCE = 16e6
#: The first release's peak `nbytes`, in MB.
RELEASED_PEAKS = {"dense": 47.8, "medium": 292.4, "sparse": 151.1}


def resident(field: str) -> int:
    return 1024 * int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def measure(path: Path, threads: int) -> dict[str, tuple[int, int]]:
    """Return the growth of resident memory and `nbytes`, at the peak and after a query."""
    stream, few = Stream(*np.load(path)), np.arange(20_000, dtype=np.int32)
    small = ss.Connectivity(exact_degree=1, threads=1)
    small.update(few % 50, few % 51, few * 0 + 1)
    small.components()
    before = resident("VmRSS")
    Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    peak = stream.feed(g := ss.Connectivity(threads=threads))
    g.components()
    return {
        "peak": (resident("VmHWM") - before, max(peak, g.nbytes)),
        "rest": (resident("VmRSS") - before, g.nbytes),
    }


def streams(report: Report) -> None:
    with TemporaryDirectory() as folder:
        for name, shape in SHAPES.items():
            np.save(path := Path(folder, "stream.npy"), uniform.__wrapped__(*shape))
            for threads in (1, 2):
                with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                    figures = pool.submit(measure, path, threads).result()
                for moment, (grown, held) in figures.items():
                    title = f"{name}, {threads} threads, {moment}: resident for {held / 1e6:.0f} MB"
                    limit = round((1.5 * held + ALLOWANCE) / 1e6)
                    report.at_most(title, grown / 1e6, limit, " MB")
            peak = figures["peak"][1] / 1e6
            report.at_most(f"{name}: peak nbytes", peak, RELEASED_PEAKS[name], " MB")


if __name__ == "__main__":
    main({"streams": streams})
