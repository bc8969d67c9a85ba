"""Reading pieces of a source on a worker, and noting what the driver must tell the user."""

import json
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from ...core import audience
from ...core.errors import StreamSketchError, StreamSketchWarning
from ...core.events.batch import Rejected
from ...core.notes import listening_to_notes
from ...core.sketch import Sketch
from ..run.pipeline import Pipeline


@dataclass(eq=False)
class Report:
    """What a worker has to say about its read of one part."""

    events: int = 0
    skipped: int = 0
    late: int = 0
    expired: int = 0
    rows: int = 0
    table_bytes: int = 0
    #: The skipped records if the user wants them in a file, and otherwise the first.
    rejected: list[Rejected] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    facts: list[Any] = field(default_factory=list)
    #: Why the read stopped short. An earlier part may yet turn out to have an earlier error.
    error: StreamSketchError | None = None


# The handler of warnings belongs to the process, whose reads may begin and end in any order. So
# the first read installs it, the last removes it, and every read hears what is said meanwhile.
_LOCK, _HANDLER = threading.Lock(), ExitStack()
_LISTENING: list[Report] = []


def feed(
    pieces: list[Any],
    sketches: list[Sketch],
    options: dict[str, Any],
    on_start: Callable[[Pipeline], object] = id,
) -> Report:
    """Run a pipeline with the options of a `Plan`. `on_start` is given it before it runs."""
    report = Report()
    with tempfile.TemporaryDirectory() as folder, _listening(report):
        path = Path(folder, "rejects") if options.get("on_error") == "skip" else None
        wanted, options = options["rejects"], options | {"rejects": path}
        try:
            on_start(pipeline := Pipeline(pieces, sketches, **options))
            status = pipeline.run()
            report.events, report.skipped = status.events, status.skipped
            report.late, report.expired = status.late, status.expired
            report.rows, report.table_bytes = status.rows or 0, status.table_bytes
        except StreamSketchError as error:
            report.error = error
        if path is not None and path.exists():
            with path.open() as file:
                lines = islice(file, None if wanted else 1)
                report.rejected = [Rejected(**json.loads(line)) for line in lines]
    return report


def worker_threads() -> int:
    """Return how many threads the worker that runs this task has."""
    from distributed import get_worker

    return int(get_worker().state.nthreads)


@contextmanager
def _listening(report: Report) -> Iterator[None]:
    with _LOCK:
        if not _LISTENING:
            _HANDLER.enter_context(
                warnings.catch_warnings(action="always", category=StreamSketchWarning)
            )
            warnings.showwarning = partial(_hear, warnings.showwarning)
        _LISTENING.append(report)
    try:
        with (
            listening_to_notes(report.notes.append),
            audience.listening_to_facts(report.facts.append),
        ):
            yield
    finally:
        with _LOCK:
            _LISTENING.remove(report)
            if not _LISTENING:
                _HANDLER.close()


def _hear(show: Callable[..., None], message: Any, category: type[Warning], *place: Any) -> None:
    if not issubclass(category, StreamSketchWarning):
        show(message, category, *place)
    elif not str(message).startswith("skipping bad records"):  # the driver says that itself
        for report in tuple(_LISTENING):
            report.warnings.append(str(message))
