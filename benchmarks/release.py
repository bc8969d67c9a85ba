"""Bulk speed against a release: RELEASE_PYTHON=PATH python -m benchmarks.release [PART...]

PATH is the interpreter of an environment that has the release installed. Each side has a process of
its own, and they take turns on the same arrays.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from benchmarks.harness import Report, main
from benchmarks.keys import zipf
from benchmarks.sources.event_time import contacts
from benchmarks.streams import SHAPES, uniform, write_csv

ROUNDS = 12

_TIMER = """
import contextlib, io, sys, time, numpy as np, streamsketch as ss
from streamsketch.cli import main

def feed(kind, query):
    sketch = getattr(ss, kind)()
    for start in range(0, columns.shape[1], 1 << 20):
        sketch.update(*columns[:, start : start + (1 << 20)])
    if query != "-":
        getattr(sketch, query)()

def command(*words):
    sys.argv = ["streamsketch", *words]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
        main()

def read(name):
    sum(map(len, ss.open_source(name, threads=1)))

for line in sys.stdin:
    verb, *words = line.split()
    start = time.perf_counter()
    if verb == "load":
        columns = np.load(*words)
    else:
        {"feed": feed, "command": command, "read": read}[verb](*words)
    print(time.perf_counter() - start, flush=True)
"""


def compare(
    report: Report, columns: np.ndarray | Callable[[Path], object], tasks: dict[str, str]
) -> None:
    """Give both sides some columns or files, and compare their best times at each task."""
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with TemporaryDirectory() as folder:
        pythons = os.environ["RELEASE_PYTHON"], sys.executable
        timers = [
            subprocess.Popen([python, "-c", _TIMER], cwd=folder, **options) for python in pythons
        ]

        def turn(task: str) -> list[float]:
            times = []
            for timer in timers:
                print(task, file=timer.stdin, flush=True)
                times.append(float(timer.stdout.readline()))
            return times

        if callable(columns):
            columns(Path(folder))
        else:
            np.save(Path(folder, "columns.npy"), columns)
            turn("load columns.npy")
        for name, task in tasks.items():
            turn(task)
            release, ours = np.min([turn(task) for _ in range(ROUNDS)], axis=0)
            report.at_least(f"{name}, against the release's speed", 100 * release / ours, 95, "%")
        for timer in timers:
            timer.communicate()


def connectivity(report: Report) -> None:
    for name, shape in SHAPES.items():
        compare(
            report, np.array(uniform(*shape)), {f"{name} stream": "feed Connectivity components"}
        )


def keys(report: Report) -> None:
    kinds = "HeavyHitters", "L0Sampler", "SparseRecovery", "DistinctCount", "Moments"
    compare(report, np.array(zipf()), {kind: f"feed {kind} -" for kind in kinds})


def commands(report: Report) -> None:
    edges = uniform(*SHAPES["sparse"]).table()
    compare(
        report,
        lambda at: write_csv(edges, at / "log.csv"),
        {"components on a CSV": "command components log.csv"},
    )
    words = pa.array(np.char.add("user", (zipf()[0][:4_000_000] % 10**7).astype(str)))
    compare(
        report,
        lambda at: write_csv(pa.table({"key": words}), at / "log.csv"),
        {"top on a CSV of text": "command top log.csv"},
    )


def files(report: Report) -> None:
    table = uniform(100_000, 1_500_000, 500_000).table()
    ends = table.select(["src", "dst"]).cast(pa.schema({"src": pa.string(), "dst": pa.string()}))
    named = [table["op"], *(pc.binary_replace_slice(end, 0, 0, "account-") for end in ends)]

    def write(folder: Path) -> None:
        write_csv(table, folder / "integers.csv")
        write_csv(pa.table(named, table.column_names), folder / "text.csv")
        parquet.write_table(table, folder / "log.parquet")
        lines = (json.dumps(row) + "\n" for row in table[:300_000].to_pylist())
        (folder / "log.jsonl").write_text("".join(lines))

    names = "integers.csv", "text.csv", "log.parquet", "log.jsonl"
    compare(report, write, {f"reading {name}": f"read {name}" for name in names})


def windows(report: Report) -> None:
    log = contacts(2_000_000)

    def write(folder: Path) -> None:
        write_csv(log, folder / "log.csv")
        for day in range(50):
            write_csv(log[day * 10_000 : (day + 1) * 10_000], folder / f"day-{day:02}.csv")

    tasks = {
        "components --window": "command components log.csv --window 1d",
        "components --window --mode set": "command components log.csv --window 1d --mode set",
        "watch --window on 50 daily files": "command watch day-*.csv --window 1d --min-size 999",
    }
    compare(report, write, tasks)


if __name__ == "__main__":
    main({part.__name__: part for part in (connectivity, keys, files, commands, windows)})
