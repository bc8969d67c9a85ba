"""Prometheus's metrics."""

import time
from collections.abc import Iterable, Iterator

from prometheus_client import Histogram, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.process_collector import ProcessCollector
from prometheus_client.registry import Collector

from ..run.status import Status
from .monitor import Monitor

_BUCKETS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.25, 1, 5, 30)


class Metrics(Collector):
    """Reads the metrics off a monitor, without waiting for the run."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._memory = dict.fromkeys(monitor.sketches, 0)
        self._process = ProcessCollector(registry=None)
        self.latency = Histogram(
            "streamsketch_query_seconds",
            "Time from a request to the start of its reply.",
            ["route"],
            buckets=_BUCKETS,
            registry=None,
        )

    def measure_memory(self, _status: Status) -> None:
        """Note the size of each sketch. The run must be held."""
        self._memory = {name: sketch.nbytes for name, sketch in self._monitor.sketches.items()}

    def as_text(self) -> bytes:
        """Return what a scrape gets."""
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        monitor, status = self._monitor, self._monitor.status
        memory = self._memory | ({} if status.rows is None else {"table": status.table_bytes})
        yield _by_label("memory_bytes", "Memory held.", "sketch", memory.items())
        yield _counter("events", "Events applied.", status.events)
        yield _counter("bad_records", "Records skipped.", status.skipped)
        yield _counter("late_records", "Records that came out of order.", status.late)
        yield _counter("expired_records", "Records that came too old.", status.expired)
        yield _gauge("waiting_records", "Records held back to be put in order.", status.waiting)
        yield _gauge("lag", "Unread records, or bytes of a file.", status.lag)
        yield _by_label("partition_lag", "A partition's lag.", "partition", status.lags.items())
        yield _gauge("last_record_age_seconds", "Time since the last.", monitor.quiet_seconds)
        yield _gauge("ready", "1 while the health check passes.", monitor.health == "ok")
        yield _gauge("stalled", "1 while a source is stalled.", status.stall is not None)
        yield _counter("retries", "Requests made again.", status.retries)
        if status.checkpointed_at is not None:
            age = time.time() - status.checkpointed_at
            yield _gauge("checkpoint_age_seconds", "Time since the last.", age)
        if status.rows is not None:
            yield _gauge("table_rows", "Live rows in the mode's table.", status.rows)
        if (history := monitor.extras.history) is not None:
            yield _counter("changes", "Merges and splits.", history.count)
        yield from self.latency.collect()
        yield from self._process.collect()


def _counter(name: str, text: str, value: float) -> Metric:
    return CounterMetricFamily(f"streamsketch_{name}", text, value)


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"streamsketch_{name}", text, value)


def _by_label(name: str, text: str, label: str, values: Iterable[tuple[str, int]]) -> Metric:
    family = GaugeMetricFamily(f"streamsketch_{name}", text, labels=[label])
    for key, value in values:
        family.add_metric([key.encode(errors="backslashreplace").decode()], value)
    return family
