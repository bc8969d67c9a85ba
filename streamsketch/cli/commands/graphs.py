"""`components`, which can also spread its sketch over a cluster; `members`; and `path`."""

import os
import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ... import Connectivity, IncompatibleSketchError, InputError, StreamSketchWarning, engine
from ...core import Answer
from ...graphs import ask_members, ask_path, describe_components
from .. import inputs
from ..flags import FlagsOf, Query, grouped
from ..query import answer, check_outputs, present, report_records
from .questions import ask


@grouped
def components(
    query: Query,
    sizing: Annotated[dict[str, Any], FlagsOf(Connectivity)],
    shards: Annotated[
        int | None,
        Option(metavar="N", min=1, help="Spread the sketch over a cluster, in N shards by vertex."),
    ] = None,
) -> None:
    if shards is not None or any(map(_is_shard_folder, query.input.sources)):
        _on_shards(query, shards, sizing)
    else:
        ask("components", query, sizing, {})


@grouped
def members(
    query: Query,
    sizing: Annotated[dict[str, Any], FlagsOf(Connectivity)],
    vertex: Annotated[str, Option(metavar="V", help="A member of the component.")],
) -> None:
    def question(sketch: Connectivity) -> Answer:
        _warn_if_unknown(query, sketch, vertex)
        return replace(ask_members(sketch, vertex), is_data=not _is_timeline(query))

    answer(query, Connectivity, sizing, question)


@grouped
def path(
    query: Query,
    sizing: Annotated[dict[str, Any], FlagsOf(Connectivity)],
    start: Annotated[str, Option("--from", metavar="A", help="The first vertex.")],
    end: Annotated[str, Option("--to", metavar="B", help="The last vertex.")],
) -> None:
    def question(sketch: Connectivity) -> Answer:
        _warn_if_unknown(query, sketch, start, end)
        return ask_path(sketch, start, end)

    answer(query, Connectivity, sizing, question)


def _is_timeline(query: Query) -> bool:
    return query.every is not None or query.follow


def _warn_if_unknown(query: Query, sketch: Connectivity, *vertices: str) -> None:
    for vertex in () if _is_timeline(query) else vertices:  # in a timeline it may be yet to come
        if not sketch.connected(vertex, vertex):
            # The two columns of a bipartite file have separate ids, which get these prefixes.
            sided = [v for v in (f"left:{vertex}", f"right:{vertex}") if sketch.connected(v, v)]
            hint = f", but it has {' and '.join(map(repr, sided))}" if sided else ""
            warnings.warn(
                f"the graph has no vertex {vertex!r}{hint}", StreamSketchWarning, stacklevel=1
            )


def _is_shard_folder(name: str) -> bool:
    return os.path.isdir(name) and Path(name, engine.MANIFEST).is_file()


def _on_shards(flags: Query, shards: int | None, parameters: dict[str, Any]) -> None:
    """Answer `components` from shards. A SOURCE may be a folder of them, and --save writes one."""
    from ... import ShardedConnectivity

    source = flags.input
    folders = list(filter(_is_shard_folder, source.sources))
    if len(folders) > 1 or any(map(inputs.is_saved_sketch, source.sources)):
        raise InputError("--shards starts from logs, and at most one folder of shards")
    if folders and (source.run.until or source.run.window):
        raise InputError(f"{folders[0]}: shards have no times, so they take no --until or --window")
    check_outputs(replace(flags, save=None))
    if flags.save and (flags.save.is_file() or not flags.save.parent.is_dir()):
        raise InputError(f"{flags.save}: shards are saved as a folder, and this cannot be one")
    logs = inputs.open_logs(
        replace(source, sources=[n for n in source.sources if n not in folders])
    )
    wanted = parameters | {"seed": source.seed, "shards": shards}
    given = {name: value for name, value in wanted.items() if value is not None}
    with engine.connected(flags.scheduler, flags.workers) as client:
        if folders:
            sketch = ShardedConnectivity.load(client, folders[0])
            for name, value in given.items():
                if (saved := engine.sizing_of(sketch)[name]) != value:
                    raise IncompatibleSketchError(
                        f"{folders[0]}: its {name} is {saved}, not {value}"
                    )
        else:
            sketch = ShardedConnectivity(client, **given)
        status = sketch.run(logs, **asdict(source.run), every=flags.every, follow=flags.follow)
        report_records(status)
        if flags.save:
            sketch.save(flags.save)
        found = sketch.components()
    skipped = {"skipped": status.skipped} if source.run.on_error == "skip" else {}
    result = describe_components(found)
    present(flags, {"events": sketch.events} | skipped | result.summary, result)
