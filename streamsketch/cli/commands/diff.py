"""The command that compares the components of two graphs."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from ... import Components, Connectivity, InputError
from ...core import export
from ...graphs import Difference
from .. import inputs
from ..flags import FlagsOf, Input, Json, grouped
from ..output import display
from ..output.messages import printable
from ..query import drive, report_records

#: How many changes of each kind a person is shown, and how many components on each side of one.
_MOST_CHANGES, _MOST_COMPONENTS = 10, 3
_LONGEST_NAME = 40


@grouped
def diff(
    source: Input,
    sizing: Annotated[dict[str, Any], FlagsOf(Connectivity)],
    json: Json = False,
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE", help="Write every change: .csv, .jsonl, .parquet."
        ),
    ] = None,
    since: Annotated[
        str | None,
        Option(metavar="TIME", help="Read A only up to this time. B may then be left out."),
    ] = None,
) -> None:
    names = source.sources * (2 if since is not None and len(source.sources) == 1 else 1)
    if len(names) != 2:
        raise InputError("diff compares two sources, or one log with itself as of --since")
    if names == ["-", "-"]:
        raise InputError("standard input can be read only once")
    if source.run.checkpoint or source.run.rejects:
        raise InputError("diff reads two sources apart, so it takes no --checkpoint or --rejects")
    if since is not None and inputs.is_saved_sketch(names[0]):
        raise InputError(f"{names[0]}: a saved sketch has no times, so it takes no --since")
    if output is not None:
        inputs.check_writable(output, names)
        export.check_path(output)
    earlier = source.run if since is None else replace(source.run, until=since)
    difference = Difference(
        _components(replace(source, sources=names[:1], run=earlier), sizing),
        _components(replace(source, sources=names[1:]), sizing),
    )
    if output is not None:
        export.save(output, [difference.table()])
        display.print_summary(difference.summary, as_json=json)
    elif json:
        display.print_json(difference.summary | {"changes": difference.changes()})
    else:
        display.print_summary(difference.summary)
        _print_largest(difference)


def _components(flags: Input, sizing: dict[str, Any]) -> Components:
    """Only the components are kept, so that one sketch is in memory at a time."""
    sketch = inputs.starting_sketch(flags, Connectivity, sizing)
    report_records(drive(flags, [sketch]))
    return sketch.components()


def _print_largest(difference: Difference) -> None:
    if not (changes := difference.changes(_MOST_CHANGES)):
        return
    lines = [("change", "before", "after")]
    lines += [(c["change"], _spell(c["before"]), _spell(c["after"])) for c in changes]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    print()
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
    total = sum(difference.summary[kind] for kind in {change["change"] for change in changes})
    if total > len(changes):
        print(f"... and {total - len(changes):,} more; pass --output or --json")


def _spell(components: list[dict[str, Any]]) -> str:
    """Name each component, with its size in brackets."""

    def name(label: object) -> str:
        text = printable(str(label))
        return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 3] + "..."

    shown = [f"{name(c['component'])} ({c['size']:,})" for c in components[:_MOST_COMPONENTS]]
    rest = len(components) - len(shown)
    return (", ".join(shown) or "-") + (f" and {rest:,} more" if rest else "")
