"""What every query command does: read the sources, ask the sketch, and print."""

import gc
import sys
from collections.abc import Callable, Sequence
from contextlib import closing, nullcontext
from dataclasses import asdict
from itertools import islice
from pathlib import PurePath
from typing import Any, TypeVar

import numpy as np
import typer

from .. import InputError, Pipeline, Reporter, Sketch, Status
from ..core import Answer, export
from ..graphs import MATRIX_MARKET, standing_in
from . import inputs
from .flags import Input, Query
from .output import display
from .output.messages import printable, progress_bar, refuse_warnings, say
from .output.plot import check_plot, draw_timeline

_Sketch = TypeVar("_Sketch", bound=Sketch)

_SWITCH_SECONDS = 0.0002
_PREVIEW_ROWS = 20
#: A longer listing is cut short on a terminal.
_LONGEST_LISTING = 100


class CommandReporter(Reporter):
    """A reporter that `drive` tells which pipeline it is in."""

    pipeline: Pipeline


def answer(
    flags: Query,
    kind: type[_Sketch],
    parameters: dict[str, Any],
    ask: Callable[[_Sketch], Answer],
    *,
    gives_graph: bool = False,
    **options: Any,
) -> None:
    """Feed a sketch of this kind, and print what `ask` returns. `options` are the pipeline's."""
    check_outputs(flags, gives_graph=gives_graph)
    # A run that follows its source had better compile at its start than pause for that later.
    with nullcontext() if flags.follow else standing_in():
        _feed_and_ask(flags, inputs.starting_sketch(flags.input, kind, parameters), ask, options)


def _feed_and_ask(
    flags: Query, sketch: _Sketch, ask: Callable[[_Sketch], Answer], options: dict[str, Any]
) -> None:
    options |= {"every": flags.every, "follow": flags.follow}
    is_timeline = flags.every is not None or flags.follow
    timeline, rows = display.Timeline(), []

    def print_step(status: Status) -> None:
        result = ask(sketch)
        row = _summary(flags, sketch, status, result)
        if flags.json:
            display.print_answer(row | ({} if result.is_data else result.listing()), as_json=True)
        else:
            timeline.print(row | ({} if result.is_data else _leaders(result)))
        if flags.plot:
            rows.append(row)

    if flags.uses_cluster:
        status = _drive_cluster(flags, sketch, options)
    else:
        status = drive(flags.input, [sketch], print_step if is_timeline else None, **options)
    report_records(status)
    if flags.save:
        sketch.save(flags.save)  # first, so that a failed query does not lose the read
    if flags.plot:
        names = ", ".join(PurePath(source).name for source in flags.input.sources)
        window = f", window {flags.input.run.window}" if flags.input.run.window else ""
        draw_timeline(rows, printable(names[:80]) + window, flags.plot)
    if not is_timeline:
        result = ask(sketch)
        present(flags, _summary(flags, sketch, status, result), result)
    elif flags.output:
        result = ask(sketch)
        _write(flags, result.summary, result)


def drive(
    flags: Input,
    sketches: Sequence[Sketch],
    on_step: Callable[[Status], None] | None = None,
    *,
    reporters: Sequence[CommandReporter] = (),
    **options: Any,
) -> Status:
    """Run a pipeline under a progress bar. Exit if it is interrupted short of its end."""
    if flags.read.strict:
        refuse_warnings()
    follows, bar = options.get("follow"), _ProgressBar()
    pipeline = inputs.pipeline_for(
        flags, sketches, reporters=[*reporters, bar, *[_Responsive()] * bool(follows)], **options
    )
    for reporter in (*reporters, bar):
        reporter.pipeline = pipeline
    is_printing = (on_step is not None or bool(reporters)) and sys.stdout.isatty()
    with (
        inputs.stopping_on_signals(pipeline) as signals,
        progress_bar(is_wanted=not is_printing) as bar.show,
        closing(iter(pipeline)) as steps,
    ):
        for status in steps:
            if on_step is not None and (follows or not signals):
                on_step(status)
    status = pipeline.status
    if signals and not follows:
        advice = "; run it again to resume" if status.checkpointed_at else ""
        say("error", f"interrupted after {status.events:,} events{advice}")
        raise typer.Exit(128 + signals[0])
    return status


def _drive_cluster(flags: Query, sketch: Sketch, options: dict[str, Any]) -> Status:
    from .. import run_parallel

    logs, options = inputs.open_logs(flags.input), asdict(flags.input.run) | options
    with progress_bar() as show:
        if show is not None:
            show("reading on the cluster", None)
        return run_parallel(
            logs, sketch, workers=flags.workers, scheduler=flags.scheduler, **options
        )


def report_records(status: Status) -> None:
    """Say how many records were bad, and how many came late."""
    if status.skipped:
        say("warning", f"skipped {status.skipped:,} bad record{'s' * (status.skipped > 1)}")
    counts = {"came late": status.late, "had already left the window": status.expired}
    if any(counts.values()):
        parts = " and ".join(f"{count:,} {fate}" for fate, count in counts.items() if count)
        say("note", f"of {status.events:,} events, {parts}")


def late_counts(flags: Input, status: Status, *, is_final: bool) -> dict[str, int]:
    """Return the figures on late records. A timeline's columns do not come and go with them."""
    is_shown = flags.run.lateness is not None or (is_final and bool(status.late or status.expired))
    return {"late": status.late, "expired": status.expired} if is_shown else {}


def check_outputs(flags: Query, *, gives_graph: bool = False) -> None:
    """Refuse outputs that could not be written, before any work is done, and begin `--strict`."""
    if flags.input.read.strict:
        refuse_warnings()
    for path in (flags.output, flags.save, flags.plot, flags.input.run.rejects):
        inputs.check_writable(path, flags.input.sources)
    if flags.output and not (gives_graph and flags.output.suffix.lower() == MATRIX_MARKET):
        export.check_path(flags.output)
    if flags.plot:
        check_plot(flags.plot)
        if flags.every is None and not flags.follow:
            raise InputError("--plot draws a timeline, so it needs --every")


def present(flags: Query, summary: dict[str, Any], result: Answer) -> None:
    """Print a final answer, and write it if asked."""
    _write(flags, summary, result)
    if flags.output or result.table is None or result.listed_as is None:
        display.print_answer(summary, as_json=flags.json)
    elif flags.json:
        display.print_answer(summary | result.listing(), as_json=True)
    elif result.is_data and not sys.stdout.isatty():
        export.write_csv(sys.stdout.buffer, [result.table()])
        if result.save is not None:  # a graph's figures say how good it is, so they must be seen
            say("note", display.in_a_line(summary))
    else:
        display.print_summary(summary)
        table = result.table()
        size = min(map(len, table.values()))
        most = _PREVIEW_ROWS if result.is_data else _LONGEST_LISTING
        shown = min(size, most) if sys.stdout.isatty() else size
        print(end="\n" * (size > 0))
        display.print_table(islice(export.rows(table), shown))
        if shown < size:
            print(f"... and {size - shown:,} more; pass --output, or redirect the output")


def _write(flags: Query, summary: dict[str, Any], result: Answer) -> None:
    if flags.output and result.save is not None:
        result.save(flags.output)
    elif flags.output and result.table is not None:
        export.save(flags.output, [result.table()])
    elif flags.output:
        figures = {n: np.array([v]) for n, v in summary.items() if isinstance(v, int | float)}
        export.save(flags.output, [figures])


def _leaders(result: Answer) -> dict[str, str]:
    """Name the first few rows of a listing, for one line of a timeline."""
    if result.table is None or result.listed_as is None:
        return {}
    rows = [":".join(map(str, row.values())) for row in islice(export.rows(result.table()), 4)]
    return {result.listed_as: ", ".join(rows[:3]) + ", ..." * (len(rows) > 3)}


def _summary(flags: Query, sketch: Sketch, status: Status, result: Answer) -> dict[str, Any]:
    time = {} if status.time is None else {"time": status.time}
    skipped = {"skipped": status.skipped} if flags.input.run.on_error == "skip" else {}
    table = {} if status.rows is None else {"rows": status.rows, "table_bytes": status.table_bytes}
    late = late_counts(flags.input, status, is_final=flags.every is None and not flags.follow)
    return time | {"events": sketch.events} | skipped | late | table | result.summary


class _Responsive(Reporter):
    """Shortens two of Python's pauses, for a run that follows its source.

    A full garbage collection takes 0.1 s unless the objects of start-up are frozen. And each call
    of Arrow or of a kernel releases the GIL, and may wait a whole switch interval to get it back.
    """

    needs_order = _is_done = False

    def report(self) -> None:
        if not self._is_done:  # by the first batch, numba has loaded its kernels
            self._is_done = True
            gc.freeze()
            sys.setswitchinterval(_SWITCH_SECONDS)


class _ProgressBar(CommandReporter):
    needs_order = False
    show: Callable[[str, float | None], None] | None

    def report(self) -> None:
        if self.show is not None:
            status = self.pipeline.status
            self.show(f"{status.events:,} events", status.progress)
