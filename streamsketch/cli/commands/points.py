"""The commands on points."""

import os
from contextlib import closing, suppress
from dataclasses import replace
from typing import Annotated, Any, TypeVar

import numpy as np
from typer import Argument, Option

from ... import (
    EarthMover,
    InputError,
    KernelDensity,
    PointSample,
    Reading,
    RecoveryError,
    Sketch,
    flowtree,
    load,
    open_source,
)
from ...core import Answer, Array, access, as_points, parameters
from ...engine import bad_record, batches
from .. import inputs
from ..flags import FlagsOf, Input, Json, Query, ReadFlags, RunFlags, grouped
from ..output.display import print_summary
from ..output.messages import say
from ..query import answer, drive, report_records

_Sketch = TypeVar("_Sketch", bound=Sketch)

_POINTS = Reading(roles=frozenset({"point"}))
_USUAL_SIZE = 10_000
_CHANCE = 5  # standard deviations, by which a sample of even counts may miss their total


@grouped
def density(
    flags: Query,
    sizing: Annotated[dict[str, Any], FlagsOf(KernelDensity, leave_out=["dim"])],
    at: Annotated[
        list[str] | None,
        Option(metavar="POINTS", help="A file of query points, or one such as 0.5,2; repeat it."),
    ] = None,
) -> None:
    is_saved = any(map(inputs.is_saved_sketch, flags.input.sources))
    if "bandwidth" not in sizing and not is_saved:
        raise InputError("give the kernel's --bandwidth, in the units of the points")
    if not at and not flags.save:
        raise InputError("give query points with --at, or --save the sketch to query it later")
    parts = [part for text in at or () for part in _query_points(text)]
    if len({part.shape[1] for part in parts}) > 1:
        raise InputError("the points of --at differ in their number of coordinates")
    dim = parts[0].shape[1] if parts else find_dimension(flags.input, "--at")
    queries = np.concatenate([np.empty((0, dim)), *parts])

    def ask(sketch: KernelDensity) -> Answer:
        table: dict[str, Any] = {"query": np.arange(len(queries)) + 1}
        table |= {"density": np.zeros(len(queries)), "error_bound": np.zeros(len(queries))}
        if sketch.count or not (flags.every or flags.follow):  # a timeline may pass through empty
            table |= {"density": sketch.query(queries), "error_bound": sketch.error_bound(queries)}
        mean = {"mean_density": float(table["density"].mean())} if len(queries) else {}
        summary = {"points": sketch.count, "queries": len(queries)} | mean
        return Answer(summary, lambda: table, "densities", is_data=len(queries) > 0)

    answer(flags, KernelDensity, sizing | {"dim": dim}, ask)


@grouped
def drift(
    a: Annotated[str, Argument(metavar="A", help="A source of points, or a saved sketch.")],
    b: Annotated[str, Argument(metavar="B", help="Another.")],
    read: ReadFlags,
    run: RunFlags,
    method: Annotated[
        str | None,
        Option(metavar="NAME", help="flowtree or quadtree. [default: quadtree if given --bounds]"),
    ] = None,
    size: Annotated[
        int | None,
        Option(metavar="N", help=f"The most points of each to compare. [default: {_USUAL_SIZE}]"),
    ] = None,
    bounds: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="The range of any coordinate, for quadtree.")
    ] = None,
    dim: Annotated[
        int | None, Option(metavar="N", help="The number of coordinates. [default: as in the data]")
    ] = None,
    seed: Annotated[int | None, Option(metavar="N", help="The hash seed.")] = None,
    threads: Annotated[int | None, Option(metavar="N", help="Threads to use.")] = None,
    json: Json = False,
) -> None:
    both = Input([a, b], read, run, seed, threads)
    print_summary(_measure_drift(both, method, size, bounds, dim), as_json=json)


def _measure_drift(
    flags: Input, method: str | None, size: int | None, bounds: str | None, dim: int | None
) -> dict[str, Any]:
    if flags.run.checkpoint or flags.run.rejects:
        raise InputError("drift reads two sources apart, so it takes no --checkpoint or --rejects")
    saved = [load(path) for path in filter(inputs.is_saved_sketch, flags.sources)]
    is_tree = bounds is not None or any(isinstance(sketch, EarthMover) for sketch in saved)
    method = parameters.choice(
        "--method", method or ("quadtree" if is_tree else "flowtree"), ("flowtree", "quadtree")
    )
    sizing: dict[str, Any] = access.parameters(saved[0]) if saved else {}
    flags = replace(flags, seed=sizing.pop("seed", None) if flags.seed is None else flags.seed)
    sizing["dim"] = find_dimension(flags, "--dim") if dim is None else dim
    if method == "quadtree":
        sizing |= {} if bounds is None else {"bounds": _numbers(bounds)}
        if not sizing.get("bounds"):
            raise InputError("the quadtree needs --bounds LOW,HIGH: the range of any coordinate")
        first, second = _fed(flags, EarthMover, sizing)
        found = {"distance": first.distance(second), "epsilon": first.epsilon}
        return {"method": method, "points_a": first.count, "points_b": second.count} | found
    sizing["size"] = sizing.get("size", _USUAL_SIZE) if size is None else size
    a, b = _fed(flags, PointSample, sizing)
    summary = {"method": method, "points_a": a.count, "points_b": b.count}
    with suppress(RecoveryError):
        return summary | {"distance": flowtree(a, b, seed=a.seed), "sampled": False}
    say("note", f"comparing samples of {a.size:,} points, which adds their noise; see --size")
    for name, sample in zip(flags.sources, (a, b), strict=True):
        if abs(sample.coverage() - 1) > _CHANCE / sample.size**0.5:
            say(
                "warning",
                f"{name}: a few points have much of the count, which a sample misjudges; raise "
                "--size until it holds every point, or give --bounds",
            )
    return summary | {"distance": flowtree(a.sample(), b.sample(), seed=a.seed), "sampled": True}


def _fed(flags: Input, kind: type[_Sketch], sizing: dict[str, Any]) -> list[_Sketch]:
    sketches, own = [], {name: sizing.get(name) for name in access.parameter_names(kind)}
    for name in flags.sources:
        one = replace(flags, sources=[name])
        sketches.append(inputs.starting_sketch(one, kind, own))
        report_records(drive(one, sketches[-1:]))
    return sketches


def _numbers(text: str) -> list[float]:
    with suppress(ValueError):
        return [float(part) for part in text.strip("[]() ").split(",")]
    return []


def _query_points(text: str) -> list[Array]:
    if not os.path.exists(text) and (numbers := _numbers(text)):
        return [as_points(numbers)]
    found = [batch.columns["point"] for batch in batches(open_source(text), _POINTS) if len(batch)]
    if not found:
        raise InputError(f"{text}: there are no query points")
    return found


def find_dimension(flags: Input, remedy: str) -> int:
    """Find the number of coordinates from a saved sketch, or else from the first points."""
    for path in filter(inputs.is_saved_sketch, flags.sources):
        return access.needs(load(path)).dim or 1
    for source in inputs.open_logs(flags):
        with closing(source):
            for name in source.partitions() if source.rereadable else ():
                with closing(source.open(name, _POINTS)) as partition:
                    while (batch := partition.next_batch()) is not None:
                        if len(batch):
                            return int(batch.columns["point"].shape[1])
                        if batch.rejected and flags.run.on_error != "skip":
                            raise bad_record(batch.rejected[0])
    raise InputError(f"found no point to take the number of coordinates from; give {remedy}")
