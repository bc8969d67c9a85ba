"""The command that fills the cache of kernels ahead of time."""

import logging
import os
import time
from typing import Annotated

from typer import Argument

from ... import InputError, StorageError
from ..flags import Json
from ..output.display import print_facts, print_json
from ..output.messages import say
from ..rehearsals import FAMILIES, rehearse

_BY_COMMAND = {command: name for name, family in FAMILIES.items() for command in family.commands}


def compile(
    names: Annotated[
        list[str] | None,
        Argument(
            metavar="[FAMILY]...",
            help=f"Any of {', '.join(FAMILIES)}, or a command's name. [default: all]",
        ),
    ] = None,
    json: Json = False,
) -> None:
    from ...core import cached_files

    chosen, started = _chosen(names or list(FAMILIES)), time.monotonic()
    for number, name in enumerate(chosen, 1):
        say("note", f"compiling {name} ({number} of {len(chosen)})")
        logging.disable(logging.INFO)  # how the toy sources are read is of no interest
        try:
            rehearse(name)
        finally:
            logging.disable(logging.NOTSET)
        if None in cached_files():
            raise StorageError("the kernels could not be saved, so compiling them is of no use")
    files = [path for path in cached_files() if path is not None and path.exists()]
    summary = {
        "families": chosen if json else ", ".join(chosen),
        # Neither is known under a release of numba that uses its own cache.
        "kernels": len(files) or None,
        "bytes": sum(path.stat().st_size for path in files) or None,
        "seconds": round(time.monotonic() - started, 1),
    }
    folders = sorted({str(path.parent) for path in files})
    if json:
        print_json(summary | {"folders": folders})
    else:
        print_facts(summary | {"folder": os.path.commonpath(folders) if folders else None})


def _chosen(names: list[str]) -> list[str]:
    """Return the named families, and those that they need."""
    wanted: set[str] = set()
    for name in names:
        if (family := name if name in FAMILIES else _BY_COMMAND.get(name)) is None:
            raise InputError(f"there is no family {name!r}; choose from {', '.join(FAMILIES)}")
        wanted |= {family, *FAMILIES[family].needs}
    return [name for name in FAMILIES if name in wanted]
