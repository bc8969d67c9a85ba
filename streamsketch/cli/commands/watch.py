"""The command that reports every merge and split."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from ... import ChangeFeed, CheckpointError, Connectivity, InputError, RecoveryError
from ...graphs import Changes, ask_components, take_changes
from .. import inputs
from ..flags import FlagsOf, Input, Json, given, grouped
from ..output import sinks
from ..output.display import print_answer
from ..output.messages import say
from ..query import CommandReporter, drive, late_counts, report_records

#: The feed is emptied after every batch, so it needs no bound of its own.
_NO_LIMIT = 2**62


@grouped
def watch(
    source: Input,
    sizing: Annotated[dict[str, Any], FlagsOf(Connectivity)],
    json: Json = False,
    output: Annotated[
        str | None,
        Option("--output", "-o", metavar="FILE|URL", help="Write to .jsonl, .csv or kafka://."),
    ] = None,
    min_size: Annotated[
        int,
        Option(metavar="N", min=0, help="Report only what forms or splits N vertices or more."),
    ] = 2,
    moved: Annotated[bool, Option("--moved", help="List the vertices that each moves.")] = False,
    follow: Annotated[
        bool, Option("--follow", "-f", help="Keep reading as the source grows, until interrupted.")
    ] = False,
    save: Annotated[Path | None, Option(metavar="FILE", help="Save the sketch at the end.")] = None,
) -> None:
    for path in (save, source.run.rejects):
        inputs.check_writable(path, source.sources)
    with closing(_sink(source, output, lists_moved=moved, as_json=json)) as sink:
        sketch = inputs.starting_sketch(source, Connectivity, sizing)
        feed = sketch.watch(moved=moved, times=True, limit=_NO_LIMIT)
        writer = ChangeWriter(
            feed, sink, {"output": sink.name, "min_size": min_size, "moved": moved}
        )
        status = drive(source, [sketch], reporters=[writer], follow=follow)
        writer.report()
        sink.commit()
    report_records(status)
    if save:
        sketch.save(save)
    summary = ask_components(sketch).summary  # this also warns of negative edges
    if not isinstance(sink, sinks.Screen):
        counts = {"events": sketch.events, "changes": writer.count}
        print_answer(counts | late_counts(source, status, is_final=True) | summary, as_json=json)
    if writer.has_gap:
        raise typer.Exit(3)


class ChangeWriter(CommandReporter):
    """Empties a feed into a sink after each batch. Checkpoints know it by this class's name."""

    def __init__(self, feed: ChangeFeed, sink: sinks.Sink, options: dict[str, Any]) -> None:
        self._feed, self._sink, self._options = feed, sink, options
        #: How many changes have been written, by this run and by those that it resumes.
        self.count = 0
        self.has_gap = False

    def start(self, state: Any) -> None:
        for flag, value in self._options.items() if state else ():
            if (saved := state["options"].get(flag, value)) != value:
                raise CheckpointError(
                    f"cannot resume: `{flag}` was {saved} and is now {value}; use another "
                    "checkpoint folder to start again"
                )
        self.count = state["changes"] if state else 0
        self._sink.open(state["size"] if state else 0)

    def report(self) -> None:
        changes = self._take()
        if not (is_kept := changes.whole_sizes >= self._options["min_size"]).all():
            changes = changes.take(is_kept)
        if changes.size:
            self._sink.write(changes, self.count + 1)
            self.count += changes.size

    def state(self) -> Any:
        return {"options": self._options, "changes": self.count, "size": self._sink.commit()}

    def _take(self) -> Changes:
        try:
            return take_changes(self._feed)
        except RecoveryError as error:
            changes = take_changes(self._feed)  # this raises again unless the feed can go on
            say("warning", str(error))
            self.has_gap = True
            return changes


def _sink(source: Input, output: str | None, *, lists_moved: bool, as_json: bool) -> sinks.Sink:
    if output is None or output == "-":
        return sinks.Screen(lists_moved=lists_moved, as_json=as_json)
    if "://" not in output:
        inputs.check_writable(Path(output), source.sources)
        return sinks.File(Path(output), lists_moved=lists_moved)
    if output.partition("?")[0] in (name.partition("?")[0] for name in source.sources):
        raise InputError("--output is one of the sources, so watch would read its own changes")
    return sinks.Topic(output, given(source.read.kafka), lists_moved=lists_moved)
