"""Building sketches on a Dask cluster.

Every task is a function of its inputs that changes none of them. So Dask may run it again after a
worker dies, and nothing is counted twice.
"""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from importlib.util import find_spec
from operator import itemgetter
from typing import Any

from ...core import access, parameters
from ...core.errors import InputError, SourceError
from ...core.sketch import Sketch, holding
from ..run.status import Status
from .crew import DISCONNECTED, KILLED
from .plan import Plan, computed
from .reading import Report, feed, worker_threads

_CONNECT_SECONDS, _WORKER_SECONDS = 5, 30
# A sketch has threads of its own, and two reads at once would hear each other's warnings.
_ONE_READ_AT_A_TIME = threading.Lock()
# A cluster of our own has no dashboard and no memory limit, which is all that Dask's defaults for
# these serve. They cost each idle process 5% of a core, and a busy worker a third of its time.
_LOCAL_SETTINGS = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}


@contextmanager
def connected(scheduler: Any, workers: int | None) -> Iterator[Any]:
    """Yield a `distributed.Client`: the one given, or one for an address or a new local cluster."""
    if find_spec("distributed") is None:
        raise InputError("a cluster needs Dask: install streamsketch with the extra [dask]")
    import distributed

    if scheduler is not None and workers is not None:
        raise InputError("give `workers` or a `scheduler`, not both")
    with ExitStack() as stack:
        if scheduler is None:
            count = None if workers is None else parameters.integer("workers", workers, 1, 1024)
            scheduler = stack.enter_context(_local_cluster(count))
        client = scheduler
        try:
            if not isinstance(client, distributed.Client):
                client = distributed.Client(
                    scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
                )
                stack.enter_context(closing(client))
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError, TypeError) as error:
            raise SourceError(f"cannot use the Dask scheduler {scheduler}: {error}") from None
        yield client


def _local_cluster(workers: int | None) -> Any:
    import dask
    from distributed import LocalCluster

    with dask.config.set(_LOCAL_SETTINGS):
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )


def _result_of(future: Any) -> Any:
    """Wait for a task, and raise its error or the cluster's."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise SourceError(KILLED) from None
    except CancelledError:
        raise SourceError(DISCONNECTED) from None


def _read(pieces: list[Any], sketches: list[Sketch], options: dict[str, Any]) -> tuple[Any, Report]:
    """On a worker, feed pieces of a source to copies of some sketches."""
    fed = [sketch.copy() for sketch in sketches]
    for sketch in fed:
        sketch.threads = worker_threads()
    with _ONE_READ_AT_A_TIME:
        return fed, feed(pieces, fed, options)


def run_parallel(
    source: Any,
    sketches: Sketch | Sequence[Sketch],
    *,
    workers: int | None = None,
    scheduler: Any = None,
    parts: int | None = None,
    **options: Any,
) -> Status:
    """Do what `run` does on a Dask cluster: sketch parts of the source, and add them in a tree.

    The sketches end up equal to `run`'s, even if workers die. If the run fails, they are unchanged.

    Args:
        source: Anything that `run` reads and can be read again, or a Dask DataFrame.
        sketches: A sketch or a list of them.
        workers: Start a local cluster of so many processes; by default, one per core.
        scheduler: Use a cluster that exists: its address, or a `distributed.Client`.
        parts: How many parts to cut the source into; by default, one per worker. More lose less
            work when a worker dies, and take longer to add up.
        **options: Those of `Pipeline`, except `follow`, `every`, `checkpoint` and `reporters`.
            Of the modes with a table, only "upsert" by the keys of a topic can be shared out.

    Returns:
        The numbers of events and of skipped records.

    Raises:
        InputError: A record is bad, an option does not apply, or Dask is not installed.
        SourceError: The scheduler cannot be reached, or a task kills every worker that runs it.

    Examples:
        >>> run_parallel("edges-*.csv", Connectivity(), workers=8)  # doctest: +SKIP
    """
    with connected(scheduler, workers) as client:
        parts = len(client.nthreads()) if parts is None else parts
        plan = Plan(source, sketches, parts, options)
        if not plan.can_share():
            raise InputError(
                f"`mode={options['mode']!r}` needs all the records of a row in order, and workers "
                "would each see some; run it on one machine, or use `mode='upsert'` without `id` "
                "on a topic, whose keys keep each row in one partition"
            )
        # Computing all of a Dask DataFrame at once shares the work that its partitions share.
        pieces = iter(computed(client, plan.pieces))
        groups = [[next(pieces) for _ in group] for group in plan.parts()]
        empty = list(map(access.empty_like, plan.sketches))
        submit = partial(client.submit, pure=False)
        reads = [submit(_read, group, empty, plan.options) for group in groups]
        reports = [submit(itemgetter(1), future) for future in reads]
        sums = [submit(itemgetter(0), future) for future in reads]
        del reads, groups, pieces  # so that each part is let go once it has been added
        while len(sums) > 1:
            pairs = zip(sums[::2], sums[1::2], strict=False)
            sums = [submit(_added, *pair) for pair in pairs] + sums[len(sums) // 2 * 2 :]
        status = plan.conclude(map(_result_of, reports))
        totals = _result_of(sums[0]) if sums else empty
    pruned = plan.sketches if options.get("prune") else ()
    with holding(*plan.sketches), access.pruning(pruned):
        for sketch, total in [(s, t.merge(s)) for s, t in zip(plan.sketches, totals, strict=True)]:
            access.adopt(sketch, total)
    return status


def _added(first: list[Sketch], second: list[Sketch]) -> list[Sketch]:
    return [a + b for a, b in zip(first, second, strict=True)]
