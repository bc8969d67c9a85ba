"""Merging by time, and windows: python -m benchmarks.sources.event_time [PART...]"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

import streamsketch as ss
from benchmarks.harness import Report, command, main, peak_megabytes, race
from benchmarks.streams import write_csv

EPOCH = 1_700_000_000


def contacts(events: int, vertices: int = 200_000, *, is_text: bool = False) -> pa.Table:
    """Random contacts, one each second."""
    src, dst = (
        pa.array(end) for end in np.random.default_rng(0).integers(vertices, size=(2, events))
    )
    if is_text:
        src, dst = (
            pc.binary_replace_slice(end.cast("string"), 0, 0, "user-") for end in (src, dst)
        )
    return pa.table({"src": src, "dst": dst, "time": EPOCH + np.arange(events)})


def deal(log: pa.Table, files: int, folder: Path) -> Path:
    """Deal the rows in turn into some files, which is the most work for a merge. Return a glob."""
    folder.mkdir()
    for number in range(files):
        write_csv(log.take(np.arange(number, len(log), files)), folder / f"{number:04}.csv")
    return folder / "*.csv"


def watch(files: Path, *flags: object) -> list[object]:
    return ["watch", files, "--window", "1d", "--min-size", 200, "--strict", *flags]


def merge(report: Report) -> None:
    for labels, events in (("integer", 4_000_000), ("text", 3_000_000)):
        log = contacts(events, is_text=labels == "text")
        with TemporaryDirectory() as folder:
            one, many = (deal(log, files, Path(folder, str(files))) for files in (1, 16))
            assert command(*watch(one)) == command(*watch(many)) != ""
            runs = {"one": watch(one), "many": watch(many), "late": watch(many, "--lateness", "1h")}
            times = race({name: partial(command, *words) for name, words in runs.items()}, 5)
        report.figure(f"watch --window on one file, {labels} labels", f"{times['one']:.1f} s")
        report.at_most("The same on 16 files", times["many"] / times["one"], 1.3)
        report.figure("On 16 files with --lateness 1h", f"{times['late'] / times['one']:.2f}x")


def partitions(report: Report) -> None:
    peaks = {}
    for events in (6_000_000, 18_000_000):
        with TemporaryDirectory() as folder:
            files = deal(contacts(events), 1000, Path(folder, "log"))
            peaks[events] = peak_megabytes(*watch(files))
        report.figure(f"Peak memory, {events:,} events in 1,000 files", f"{peaks[events]:.0f} MB")
    report.at_most("Growth of that peak", peaks[18_000_000] / peaks[6_000_000], 1.2)


def straggler(report: Report) -> None:
    log, peaks = contacts(12_000_000), []
    for time in (EPOCH + 6_000_000, 0):
        times = log["time"].to_numpy().copy()
        times[6_000_000] = time
        with TemporaryDirectory() as folder:
            write_csv(log.set_column(2, "time", pa.array(times)), path := Path(folder, "log.csv"))
            peaks.append(peak_megabytes("components", path, "--window", "1d"))
    report.at_most("Peak memory with one record at time 0, against none", peaks[1] / peaks[0], 1.1)


def small_batches(events: int, size: int = 10) -> Iterator[ss.Batch]:
    ends = np.random.default_rng(0).integers(10_000, size=(2, events))
    for start in range(0, events, size):
        src, dst = ends[:, start : start + size]
        yield ss.Batch(src=src, dst=dst, time=np.arange(start, start + size))


def iterator(report: Report) -> None:
    def run(events: int, *, late: bool) -> None:
        options = {"lateness": events // 4} if late else {}
        ss.run(small_batches(events), ss.Connectivity(), window=events // 2, **options)

    run(1000, late=True)
    for name, late in (("the window", False), ("the window and the lateness", True)):
        times = race({str(n): partial(run, n, late=late) for n in (30_000, 300_000)}, 3)
        ratio = times["300000"] / times["30000"]
        report.at_most(f"Ten times the events and {name}, in batches of ten", ratio, 12)


if __name__ == "__main__":
    main({part.__name__: part for part in (merge, partitions, straggler, iterator)})
