"""What a run was asked to do, as a checkpoint records it. A resumed run must match it."""

import ast
import inspect
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ...core.errors import CheckpointError, InputError
from ...core.sketch import Sketch
from ..sources.interface import Source

_CALL = re.compile(r"\w+\(.*\)", re.DOTALL)


class Recipe:
    """A run's options, sources and sketches. An option that is None is left out."""

    def __init__(self, options: dict[str, Any], transform: Any) -> None:
        self._transform = transform
        self._sketches: Sequence[Sketch] = ()
        self.state: dict[str, Any] = {
            "options": {name: value for name, value in options.items() if value is not None},
            "transform": None if transform is None else _name_of(transform),
        }

    def begin(self, sources: Sequence[Source], sketches: Sequence[Sketch]) -> None:
        """Record the sources and the sketches as they are when the run starts."""
        identities = [source.identity() for source in sources]
        if None in identities:
            source = sources[identities.index(None)]
            raise InputError(f"`checkpoint` needs a source that can be resumed, and not {source}")
        self._sketches = sketches
        starting = [sketch.events for sketch in sketches]
        self.state = _as_json(self.state | {"sources": identities, "starting_events": starting})

    def match(self, saved: dict[str, Any], sketches: Sequence[Sketch], folder: Path) -> None:
        """Refuse to resume a checkpoint of another run, and name the first difference."""
        if self.state["starting_events"] == [sketch.events for sketch in sketches]:
            self.state["starting_events"] = saved["starting_events"]  # the same objects, run again
        for name, before, now in self._comparisons(saved, sketches):
            if before != now:
                raise CheckpointError(
                    f"{folder}: cannot resume: {name} was {json.dumps(before)} and is now "
                    f"{json.dumps(now)}; use another folder to start again"
                )

    def _comparisons(
        self, saved: dict[str, Any], sketches: Sequence[Sketch]
    ) -> Iterator[tuple[str, Any, Any]]:
        ours = self.state
        for name in sorted(saved["options"].keys() | ours["options"].keys()):
            yield f"`{name}`", saved["options"].get(name), ours["options"].get(name)
        # Loading gives old sketches any parameters that are new, so both sides have the same.
        before, now = (list(map(repr, side)) for side in (sketches, self._sketches))
        yield from _numbered("sketch", before, now)
        yield from _numbered("source", saved["sources"], ours["sources"])
        name = "the number of events in the sketches at the start"
        yield name, saved["starting_events"], ours["starting_events"]
        yield "the transform", self._completed(saved["transform"]), ours["transform"]

    def _completed(self, saved: dict[str, Any] | None) -> dict[str, Any] | None:
        """Give a saved transform the defaults of any parameters that its class has gained."""
        if saved is None or not (ours := self.state["transform"]) or not ours["parameters"]:
            return saved
        parameters = inspect.signature(type(self._transform)).parameters.values()
        defaults = {
            p.name: p.default
            for p in parameters
            if p.name in ours["parameters"] and isinstance(p.default, int | float | str | None)
        }
        return saved | {"parameters": defaults | saved["parameters"]}


def _numbered(noun: str, before: list[Any], now: list[Any]) -> Iterator[tuple[str, Any, Any]]:
    for number, pair in enumerate(zip_longest(before, now), 1):
        yield f"{noun} {number}", *pair


def _name_of(transform: Any) -> dict[str, Any]:
    # A function's repr has its address, which differs in each run.
    return parsed(getattr(transform, "__name__", repr(transform)))


def parsed(spelling: str) -> dict[str, Any]:
    """Split a repr such as `Projection(dim=8)` into a name and parameters, if it has that form."""
    with suppress(SyntaxError, TypeError, ValueError):
        call = ast.parse(spelling, mode="eval").body if _CALL.fullmatch(spelling) else None
        if isinstance(call, ast.Call) and not call.args:
            values = {word.arg: ast.literal_eval(word.value) for word in call.keywords}
            return {"name": ast.unparse(call.func), "parameters": _as_json(values)}
    return {"name": spelling, "parameters": {}}


def _as_json(value: Any) -> Any:
    return json.loads(json.dumps(value))
