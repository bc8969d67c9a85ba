"""Where in its file or topic each event of a batch was read."""

from collections.abc import Callable
from typing import TypeAlias

from .batch import Batch

#: Takes an event's row in its batch. Returns the place, such as "edges.csv, line 7", and the
#: record's text, which is empty if it has none.
Locator: TypeAlias = Callable[[int], tuple[str, str]]


def located(batch: Batch, locator: Locator | None) -> Batch:
    """Give a batch the means to say where each of its events was read, and return it."""
    batch._locator = locator
    return batch


def locator_of(batch: Batch) -> Locator | None:
    """Return what `located` gave this very batch. A copy, a part or a pickle of it has none."""
    return getattr(batch, "_locator", None)
