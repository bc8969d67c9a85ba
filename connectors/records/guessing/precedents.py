"""One interpretation for the files that a run reads together.

The first rows of a small file may show less than another's did: a day with only deletes has no "+".
So the first file of each shape leaves its roles in `Reading.shared`, for the later ones to follow.
"""

from typing import Any, NamedTuple

from streamsketch import InputError

from .. import roles
from ..context import Context
from ..roles import Roles
from ..values.operations import is_operation
from .subject import Subject


class ConflictError(InputError):
    """An earlier file of the run has been read in a way that this one shows to be wrong."""


class _Precedent(NamedTuple):
    source: str
    found: Roles
    #: The columns that held a word for delete.
    deletes: frozenset[int]


def followed(found: Roles, subject: Subject) -> tuple[Roles, bool]:
    """Return the roles to use, given this file's own, and whether they are another file's."""
    context, samples = subject.context, subject.samples
    if subject.columns.by_position or "point" in subject.wanted:
        return found, False
    deletes = frozenset(at for at, sample in enumerate(samples) if sample.lowered & roles.DELETES)
    ours, shared = _Precedent(context.name, found, deletes), context.reading.shared
    shape = repr(context.options.columns), subject.form, tuple(sample.kind for sample in samples)
    key = ("columns", *((shape[0], tuple(subject.names)) if subject.names else shape))
    if not any(sample.texts for sample in samples):
        first = shared.get(key, ours)
    elif subject.names:
        first = shared.setdefault(key, ours)
        shared.setdefault(("headed", *shape), first)
    elif (headed := shared.get(("headed", *shape))) and context.options.header is None:
        if headed.found != found:
            context.warn(
                f"it has no header, and is read by that of {headed.source}; confirm that with "
                f"{subject.advice(headed.found)}, or read the two in separate runs"
            )
        return headed.found, True
    else:
        first = shared.setdefault(key, ours)
    agreed = found if first.found == found else _reconciled(first, found, subject)
    return agreed, agreed != found


def first_header(context: Context) -> list[Any] | None:
    """Return, as JSON data, how the run's first file with a header was read."""
    for key, precedent in list(context.reading.shared.items()):
        if key[:2] == ("headed", repr(context.options.columns)):
            return [key[2], list(key[3]), precedent.found]
    return None


def recall_header(header: list[Any], context: Context) -> None:
    """Let files with no header follow one that `first_header` described in an earlier run."""
    form, kinds, found = header
    key = "headed", repr(context.options.columns), form, tuple(kinds)
    context.reading.shared.setdefault(key, _Precedent("an earlier file", found, frozenset()))


def _reconciled(first: _Precedent, found: Roles, subject: Subject) -> Roles:
    theirs, ours = first.found.get("op"), found.get("op")
    if theirs is not None and ours != theirs:
        words = subject.samples[theirs].lowered
        return first.found if not words or any(map(is_operation, words)) else found
    if ours is None or theirs is not None:
        return first.found
    if ours in first.deletes:
        raise ConflictError(
            f"{subject.column(ours)} holds operations here, but was not read so in {first.source}; "
            f"pass {subject.advice(found, op=ours)}, or to ignore it, "
            f"{subject.advice(found, op=None)}"
        )
    return found if ours in first.found.values() else first.found | {"op": ours}
