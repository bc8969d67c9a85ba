"""A timeline: what a sketch answers at each step of a run, as a table."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from typing import Any

import numpy as np
import pyarrow as pa

from ..core import export
from ..core.errors import InputError
from ..core.events.columns import as_labels
from ..core.labels.column import Labels
from ..core.results.tabular import Tabular
from ..core.sketch import Sketch
from . import catalog
from .run.pipeline import Pipeline
from .run.status import Status

_Row = dict[str, Any]


class Timeline(Tabular):
    """The table that `timeline` returns. `len` counts its rows, and iterating gives dictionaries.

    Its first columns are `time`, if the run reads times, and `events`. `timeline["events"]` gives
    one column as a list. A figure that a step does not have is None.

    Attributes:
        status: The point in the stream that the sketches reflect at the end.

    Examples:
        >>> from streamsketch import Connectivity
        >>> steps = timeline([(1, 2), (3, 4), (2, 3)], Connectivity(), every=1)
        >>> steps["components"], steps.to_arrow().num_rows
        ([1, 2, 1], 3)
    """

    def __init__(self, rows: Sequence[_Row], labels: frozenset[str], status: Status) -> None:
        names = dict.fromkeys(name for row in rows for name in row) or ["events"]
        self._columns = {name: [row.get(name) for row in rows] for name in names}
        self._labels, self.status = labels, status

    def __len__(self) -> int:
        return len(self._columns["events"])

    def __iter__(self) -> Iterator[_Row]:
        rows = zip(*self._columns.values(), strict=True)
        return (dict(zip(self._columns, row, strict=True)) for row in rows)

    def __getitem__(self, name: str) -> list[Any]:
        return list(self._columns[name])

    def __repr__(self) -> str:
        return f"Timeline(rows={len(self)}, columns={list(self._columns)})"

    def _table(self) -> export.Table:
        return {name: self._column(name, values) for name, values in self._columns.items()}

    def _column(self, name: str, values: list[Any]) -> Any:
        if name in self._labels and None not in values:
            return as_labels(values, name)
        try:
            return pa.array(values)
        except (pa.ArrowException, OverflowError):  # such as labels, some integers and some text
            return pa.array([None if value is None else str(value) for value in values])


def timeline(
    source: Any,
    sketches: Sketch | Sequence[Sketch],
    *,
    every: Any,
    ask: str | Callable[..., Any] | None = None,
    **options: Any,
) -> Timeline:
    """Read a source once, and tabulate the answers at each step.

    Args:
        source: Anything that `open_source` takes, or a list of such.
        sketches: A sketch or a list of them, which hold the whole stream afterwards.
        every: The step: a number of events, or a duration such as "1h".
        ask: What to record. By default, the figures that the sketch's command prints. The name of
            a command, such as "forest", chooses another. A function is called with the sketches,
            and returns one value, a dictionary of them, or a list of dictionaries.
        **options: Those of `Pipeline`, except `follow`, and those of `open_source`.

    Returns:
        A row for each step, or for "top", "sample" and "recover", for each key that a step lists.

    Raises:
        StreamSketchError: As for `Pipeline`, and for the queries.

    Examples:
        >>> from streamsketch import Connectivity
        >>> log = [("+", "a", "b"), ("+", "b", "c"), ("-", "a", "b")]
        >>> timeline(log, Connectivity(), every=1, ask=lambda g: g.connected("a", "c"))["value"]
        [False, True, False]
    """
    if options.get("follow"):
        raise InputError("`follow` never ends, so it gives no table; iterate over a Pipeline")
    pipeline = Pipeline(source, sketches, every=every, **options)
    fed = [sketches] if isinstance(sketches, Sketch) else list(sketches)
    question = _Question(fed, ask, options.get("by"))
    rows: list[_Row] = []
    with closing(iter(pipeline)) as steps:
        for status in steps:
            place: _Row = {} if status.time is None else {"time": status.time}
            place["events"] = status.events
            place |= {"skipped": status.skipped} if options.get("on_error") == "skip" else {}
            if options.get("lateness") is not None:
                place |= {"late": status.late, "expired": status.expired}
            rows += [place | row for row in question.rows()]
    return Timeline(rows, frozenset(question.labels), pipeline.status)


class _Question:
    """Gives the rows of one step."""

    def __init__(self, sketches: list[Sketch], ask: Any, by: str | None) -> None:
        self._sketches, self._by = sketches, by
        #: The columns that were found to hold labels.
        self.labels: set[str] = set()
        self._function = ask if callable(ask) else None
        self._registered = [] if callable(ask) else _registered(sketches, ask)

    def rows(self) -> list[_Row]:
        if self._function is not None:
            return _rows_of(self._function(*self._sketches))
        figures: _Row = {}
        listed: list[_Row] = []
        for sketch, question in self._registered:
            takes_by = "by" in inspect.signature(question).parameters
            answer = question(sketch, by=self._by) if takes_by else question(sketch)
            figures |= answer.summary
            if takes_by and answer.table is not None:  # a short list of keys
                table = answer.table()
                self.labels |= {name for name in table if isinstance(table[name], Labels)}
                values = (
                    c.to_list() if isinstance(c, Labels) else c.tolist() for c in table.values()
                )
                listed += [dict(zip(table, row, strict=True)) for row in zip(*values, strict=True)]
        return [figures | row for row in listed or [{}]]


def _registered(sketches: list[Sketch], name: str | None) -> list[tuple[Sketch, Any]]:
    """Pair sketches with their first questions, or with the one that has this name."""
    found, names = [], []
    for sketch in sketches:
        entry = catalog.SKETCHES.get(type(sketch).__name__)
        names += (own := list(entry.questions) if entry else [])
        if name is None and not own:
            raise InputError(f"say what to record of a {type(sketch).__name__} with `ask`")
        if entry and (name is None or name in own):
            found.append((sketch, entry.question(name or own[0])))
    if not found:
        raise InputError(f"`ask` must be {' or '.join([*names, 'a function'])}, not {name!r}")
    if len({question for _, question in found}) < len(found):
        raise InputError("two sketches would give the same columns; name them in a function, `ask`")
    return found


def _rows_of(answer: Any) -> list[_Row]:
    is_rows = isinstance(answer, list) and all(isinstance(row, Mapping) for row in answer)
    rows = answer if is_rows else [answer if isinstance(answer, Mapping) else {"value": answer}]
    return [{str(name): _plain(value) for name, value in row.items()} for row in rows or [{}]]


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
