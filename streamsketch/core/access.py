"""What the engine and the command line may do to a sketch, beyond its public methods.

These are functions rather than methods so that they stay out of the public interface.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeVar

from .events.batch import Batch
from .jit import Array
from .sketch import Sketch
from .storage.format import Saved

_Sketch = TypeVar("_Sketch", bound=Sketch)


class Needs(NamedTuple):
    """What a sketch requires of its events. The fields are those of the same names in `Reading`."""

    roles: tuple[str, ...]
    max_delta: int
    max_key_bytes: int
    dim: int | None
    bounds: tuple[float, float] | None
    optional: tuple[str, ...]
    decimals: int | None


def needs(sketch: Sketch) -> Needs:
    """Return what a sketch requires of its events."""
    return Needs(
        sketch._roles,
        sketch._max_delta,
        sketch._max_key_bytes,
        sketch._dim,
        sketch._bounds,
        sketch._optional_roles,
        sketch._decimals,
    )


def roles(kind: type[Sketch]) -> tuple[str, ...]:
    """Name the columns that a class's events have, besides `delta`."""
    return kind._roles


def parameter_names(kind: type[Sketch]) -> list[str]:
    """Name the constructor's parameters that are saved, which is all but `threads`."""
    return kind._parameter_names()


def parameters(sketch: Sketch) -> dict[str, Any]:
    """Return the arguments that would make an empty sketch like this one."""
    return sketch._parameters()


def description(sketch: Sketch) -> dict[str, Any]:
    """Return a few figures about a sketch's content."""
    return sketch._description()


def empty_like(sketch: _Sketch) -> _Sketch:
    """Return a sketch with the same parameters and no events."""
    return sketch._empty_twin()


def consume(sketches: Sequence[Sketch], batches: Sequence[Batch], events: int) -> None:
    """Apply one batch to each sketch, and add `events` to each one's event count.

    Every batch is checked before any is applied.
    """
    for sketch, batch in zip(sketches, batches, strict=True):
        sketch._check(batch)
    for sketch, batch in zip(sketches, batches, strict=True):
        sketch._consume(batch, events)


def adopt(sketch: _Sketch, content: _Sketch, history: dict[str, Array] | None = None) -> None:
    """Give a sketch the content of another, which must not be used again.

    Its change feeds go on from a saved `history` if one is given, and otherwise report the
    difference.
    """
    sketch._become(content)
    if history is not None:
        sketch._restore_history(history)


def is_watched(sketch: Sketch) -> bool:
    """Tell whether a sketch has a change feed, so that the order of its events matters."""
    return sketch._is_watched()


def show_times_with(sketches: Sequence[Sketch], show: Callable[[Array], Array]) -> None:
    """Tell change feeds how to turn the times in coming batches back into those of the log."""
    for sketch in sketches:
        sketch._show_times_with(show)


def history(sketch: Sketch, *, with_unread: bool) -> dict[str, Array]:
    """Return what a sketch's change feeds need in order to go on after a checkpoint."""
    return sketch._history(with_unread=with_unread)


@contextmanager
def pruning(sketches: Sequence[Sketch]) -> Iterator[None]:
    """Make sketches of graphs forget their vertices without edges, for the time being."""
    try:
        for sketch in sketches:
            sketch._set_pruning(True)
        yield
    finally:
        for sketch in sketches:
            sketch._set_pruning(False)


def to_saved(sketch: Sketch) -> Saved:
    """Return what `save` would write."""
    return sketch._saved()


def from_saved(kind: type[_Sketch], saved: Saved) -> _Sketch:
    """Validate saved content, and return the sketch of class `kind` that holds it."""
    return kind._from_saved(saved)
