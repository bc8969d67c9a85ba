"""Building and sharding on a local Dask cluster: python -m benchmarks.graphs.cluster [PART...]"""

import gzip
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from time import process_time
from typing import Any

import numpy as np
import psutil
from pyarrow import parquet

import streamsketch as ss
from benchmarks.harness import Report, bare_loops, main, race, seconds
from benchmarks.streams import SHAPES, Stream, uniform, write_csv
from streamsketch.engine.distributed.cluster import connected

COPIES = 6
_WARM_UP = "generate://random?vertices=1000&degree=600"


@contextmanager
def log_of(stream: Stream, copies: int = 1) -> Iterator[Path]:
    table = stream.table()
    with tempfile.TemporaryDirectory() as folder:
        with parquet.ParquetWriter(path := Path(folder, "log.parquet"), table.schema) as writer:
            for _ in range(copies):
                writer.write_table(table)
        yield path


def dense(rows: int | None = None) -> Stream:
    return Stream(*(column[:rows] for column in uniform(*SHAPES["dense"])))


def sharded(client: Any, source: Any, shards: int) -> ss.ShardedConnectivity:
    (sketch := ss.ShardedConnectivity(client, shards)).run(source)
    return sketch


def confine(client: Any) -> None:
    """Give each worker one core. Otherwise a lone worker's reader borrows the idle one."""

    def pin(core: int) -> None:
        for thread in os.listdir("/proc/self/task"):
            os.sched_setaffinity(int(thread), {core})

    for address, core in zip(client.nthreads(), sorted(os.sched_getaffinity(0)), strict=False):
        client.run(pin, core, workers=[address])


def throughput(report: Report) -> None:
    events, built = COPIES * SHAPES["dense"][1], {}
    with log_of(dense(), COPIES) as log, connected(None, 1) as one, connected(None, 2) as two:

        def build(client: Any) -> None:
            ss.run_parallel(log, sketch := ss.Connectivity(), scheduler=client)
            built[client] = sketch

        contenders = {"one": partial(build, one), "two": partial(build, two)}
        race(contenders, 1)
        for setting in ("free to use any core", "on a core each"):
            times = race(contenders, 3)
            assert built[one] == built[two]
            rates = " and ".join(f"{events / time / 1e6:.1f}" for time in times.values())
            title = f"two workers against one, {setting} ({rates} M rows/s)"
            report.at_least(title, times["one"] / times["two"], 1.6)
            confine(one)
            confine(two)


def scaling(report: Report) -> None:
    """A sharded run into the same four shards, on one worker and on two."""
    copies, built = 2, {}
    with log_of(dense(), copies) as log, connected(None, 1) as one, connected(None, 2) as two:

        def build(client: Any) -> None:
            built[client] = sharded(client, log, 4)

        for client in (one, two):
            sharded(client, _WARM_UP, 4)
            confine(client)
        times = race({"one": partial(build, one), "two": partial(build, two)} | bare_loops(), 3)
        gain, before = times.pop("bare one") / times.pop("bare two"), process_time()
        elapsed = seconds(partial(build, two))
        share = (process_time() - before) / elapsed
        report.figure("two threads of bare arithmetic against one", f"{gain:.2f}x")
        report.figure("the driver's and the scheduler's use of a core", f"{share:.0%}")
        assert built[one].components() == built[two].components()
        assert built[one].events == built[two].events == copies * SHAPES["dense"][1]
        rates = " and ".join(f"{built[one].events / time / 1e6:.1f}" for time in times.values())
    title = f"sharded: two workers against one, on a core each ({rates} M rows/s)"
    report.at_least(title, times["one"] / times["two"], 1.6)


@dataclass
class Counted(ss.Source):
    """A source that notes in a file the size of every batch that any process takes from it."""

    inner: ss.Source
    ledger: Path

    def partitions(self) -> list[str]:
        return self.inner.partitions()

    def split(self, parts: int, reading: ss.Reading) -> Sequence[ss.Source]:
        return [Counted(piece, self.ledger) for piece in self.inner.split(parts, reading)]

    def open(self, partition: str, reading: ss.Reading) -> ss.Partition:
        opened = self.inner.open(partition, reading)
        read = opened.next_batch

        def counting() -> ss.Batch | None:
            if (batch := read()) is not None:
                with self.ledger.open("a") as file:
                    file.write(f"{len(batch)}\n")
            return batch

        opened.next_batch = counting  # type: ignore[method-assign]
        return opened


def _bytes_read() -> int:
    """Count what this process has read from files. Linux only."""
    return int(psutil.Process().io_counters().read_chars)


def reads(report: Report) -> None:
    """Count the rows that the readers give, and the bytes that the system gives them."""
    with log_of(stream := dense()) as log, connected(None, 2) as client:
        text, zipped = write_csv(stream.table(), log.with_suffix(".csv")), log.with_suffix(".gz")
        with text.open("rb") as plain, gzip.open(zipped, "wb", 1) as packed:
            shutil.copyfileobj(plain, packed)
        for name, path in {"Parquet": log, "CSV": text, "gzipped CSV": zipped}.items():
            sharded(client, path, 8)  # so that imports are not counted
            before = _bytes_read(), sum(client.run(_bytes_read).values())
            ledger = path.with_name(f"{name}.rows")
            sketch = sharded(client, Counted(ss.open_source(path), ledger), 8)
            after = _bytes_read(), sum(client.run(_bytes_read).values())
            assert sketch.events == len(stream.src)
            rows = sum(map(int, ledger.read_text().split()))
            report.at_most(f"{name}: rows read for 8 shards", rows / len(stream.src), 1.1)
            driver, workers = np.subtract(after, before) / path.stat().st_size
            shown = f"{workers:.2f}x by the workers, and {driver:.2f}x by the driver"
            report.figure(f"{name}: bytes read", shown)


def _peak_growth(client: Any, work: Callable[[], object]) -> float:
    """Return the most that any worker's resident memory grows, in megabytes. Linux only."""

    def peak(*, is_reset: bool) -> int:
        if is_reset:
            Path("/proc/self/clear_refs").write_text("5")
        return int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])

    before = client.run(peak, is_reset=True)
    work()
    after = client.run(peak, is_reset=False)
    return max(int(after[worker] - before[worker]) for worker in before) * 1024 / 1e6


def memory(report: Report) -> None:
    """The same graph from ever longer logs, each on new workers. Gzip members can be joined."""
    stream, growth = dense(2_000_000), dict[str, list[str]]()
    with tempfile.TemporaryDirectory() as folder:
        member = gzip.compress(write_csv(stream.table(), Path(folder, "log")).read_bytes(), 1)
        rest = gzip.compress(Path(folder, "log").read_bytes().partition(b"\n")[2], 1)
        for copies in (8, 32, 128):
            (zipped := Path(folder, "log.gz")).write_bytes(member + rest * (copies - 1))
            with log_of(stream, copies) as log:
                for name, path in {"Parquet": log, "one gzipped CSV": zipped}.items():
                    with connected(None, 2) as client:
                        sharded(client, _WARM_UP, 4)
                        size = _peak_growth(client, partial(sharded, client, path, 4))
                    growth.setdefault(name, []).append(f"{size:.0f}")
    for name, sizes in growth.items():
        title = f"{name}: a worker's peak growth at 16M, 64M and 256M rows"
        report.figure(title, f"{', '.join(sizes)} MB")


def shards(report: Report) -> None:
    streams = {name: partial(uniform, *shape) for name, shape in SHAPES.items()}
    with connected(None, 2) as client:
        for name, stream in (streams | {"sparse, with 64-bit ids": _scattered}).items():
            with log_of(stream()) as log:
                ss.run(log, whole := ss.Connectivity())
                spread = sharded(client, log, 4)
            time, total = seconds(spread.components), whole.copy().nbytes
            assert spread.components() == whole.components()
            sizes, moved = spread.shard_nbytes, spread.query_bytes
            title = (
                f"{name}: the largest of four shards ({max(sizes) / 1e6:.1f} of their "
                f"{sum(sizes) / 1e6:.1f} MB), of a whole of {total / 1e6:.0f} MB"
            )
            report.at_most(title, 100 * max(sizes) / total, 40 if "sparse" in name else 35, "%")
            each = moved / spread.components().vertices
            shown = f"{moved / 1e6:.2f} MB ({each:.0f} bytes a vertex) in {time:.2f} s"
            report.figure(f"{name}: moved by one query", shown)


def _scattered() -> Stream:
    """The sparse stream with labels that a shard cannot store in fewer than eight bytes."""
    src, dst, delta = uniform(*SHAPES["sparse"])
    names = np.random.default_rng(0).integers(2**63, size=SHAPES["sparse"][0])
    return Stream(names[src], names[dst], delta)


if __name__ == "__main__":
    main({part.__name__: part for part in (throughput, scaling, reads, memory, shards)})
