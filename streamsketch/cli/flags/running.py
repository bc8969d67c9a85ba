"""The flags that say which events to apply, and what to do with the answer."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ...engine import defaults
from .reading import ReadFlags

Json = Annotated[bool, Option("--json", help="Print JSON, not a table.")]
Sources = Annotated[
    list[str],
    Argument(metavar="SOURCE...", help="Files, globs, - for stdin, URLs or saved sketches."),
]
By = Annotated[
    str | None,
    Option(metavar="vertex|edge", help="Read an edge log, with its vertices or edges as keys."),
]


@dataclass(frozen=True)
class RunFlags:
    """Which events to apply. Each is an option of `Pipeline`."""

    mode: Annotated[
        str | None,
        Option(
            metavar="count|set|upsert",
            help="Add the records up, ignore repeats, or replace rows by id. [default: count]",
        ),
    ] = None
    id: Annotated[
        str | None,
        Option(metavar="COLUMNS", help="What identifies a row under upsert. On Kafka: the key."),
    ] = None
    until: Annotated[
        str | None, Option(metavar="TIME", help="Answer as of a time: a number or a date.")
    ] = None
    window: Annotated[
        str | None, Option(metavar="DURATION", help="Keep only the latest events, such as 7d.")
    ] = None
    order: Annotated[
        str | None,
        Option(
            metavar="time|source",
            help="Merge files and partitions by time, or read them in turn. "
            "[default: by time where a window's steps can be seen]",
        ),
    ] = None
    lateness: Annotated[
        str | None,
        Option(metavar="DURATION", help="Put records in order that come up to this late."),
    ] = None
    max_ahead: Annotated[
        str | None,
        Option(metavar="DURATION", help="A time that jumps further ahead is a bad record."),
    ] = None
    clock: Annotated[
        str,
        Option(metavar="event|wall", help="With wall, a quiet follower's window still expires."),
    ] = "event"
    time_unit: Annotated[
        str | None, Option(metavar="UNIT", help="The unit of numeric times: s, ms, us or ns.")
    ] = None
    prune: Annotated[
        bool, Option("--prune", help="Forget vertices that have no edges, and free their memory.")
    ] = False
    on_error: Annotated[
        str, Option(metavar="fail|skip", help="Stop at a bad record, or count it and go on.")
    ] = defaults.ON_ERROR
    rejects: Annotated[
        Path | None, Option(metavar="FILE", help="Write the skipped records here, as JSON Lines.")
    ] = None
    checkpoint: Annotated[
        Path | None, Option(metavar="DIR", help="Save progress here, and resume from it.")
    ] = None
    checkpoint_interval: Annotated[
        str, Option(metavar="DURATION", help="The time between checkpoints.")
    ] = f"{defaults.CHECKPOINT_SECONDS}s"
    max_memory: Annotated[
        str | None,
        Option(metavar="SIZE", help="Checkpoint and stop before memory reaches this, such as 2GB."),
    ] = None


@dataclass(frozen=True)
class Input:
    """Where a sketch's events come from."""

    sources: Sources
    read: ReadFlags
    run: RunFlags
    seed: Annotated[
        int | None, Option(metavar="N", help="The hash seed. Only sketches that share it add up.")
    ] = None
    threads: Annotated[
        int | None, Option(metavar="N", help="Threads to use. [default: one per core]")
    ] = None


@dataclass(frozen=True)
class Query:
    """What all query commands take."""

    input: Input
    json: Json = False
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Write the result: .csv, .jsonl, .parquet."),
    ] = None
    save: Annotated[Path | None, Option(metavar="FILE", help="Save the sketch.")] = None
    every: Annotated[
        str | None,
        Option(metavar="STEP", help="Print a timeline: every so many events, or such as every 1h."),
    ] = None
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the timeline: .png, .svg or .pdf.")
    ] = None
    follow: Annotated[
        bool, Option("--follow", "-f", help="Keep reading as the source grows, until interrupted.")
    ] = False
    workers: Annotated[
        int | None, Option(metavar="N", min=1, help="Read on a local Dask cluster of N processes.")
    ] = None
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Read on the Dask cluster at this address.")
    ] = None

    @property
    def uses_cluster(self) -> bool:
        """Whether workers do the reading."""
        return self.workers is not None or self.scheduler is not None
