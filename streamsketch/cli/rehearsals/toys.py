"""The inputs of the rehearsals."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import Batch, Sketch, from_bytes, run
from ...core import Array, access
from ...engine import catalog


def spellings(ids: Array) -> list[Any]:
    """Return a column in each form for which kernels are compiled apart."""
    return [ids.astype(np.int64), ids.astype(np.int32), [f"v{i}" for i in ids.tolist()]]


def edges(size: int = 40) -> tuple[Array, Array]:
    """Return two cliques of so many vertices, a bridge between them, and a path from the second."""
    src, dst = np.triu_indices(size, 1)
    path = np.arange(2 * size - 1, 2 * size + 5)
    return np.r_[src, src + size, 0, path], np.r_[dst, dst + size, size, path + 1]


def feed(sketch: Sketch, **columns: Any) -> None:
    """Apply events as a command does, through the run loop."""
    run(columns, sketch)


def take(sketch: Sketch, batch: Batch) -> None:
    """Apply a batch as it comes from a source."""
    access.consume([sketch], [batch], len(batch))


def forms(sketch: Any) -> Iterator[Any]:
    """Yield a sketch as it is, and as it is after saving, adding and subtracting."""
    yield sketch
    loaded = from_bytes(sketch.to_bytes())
    yield loaded
    yield loaded + sketch - sketch


def ask_all(sketch: Sketch) -> None:
    """Ask each of a sketch's questions, in each of its forms, and list the answers."""
    entry = catalog.SKETCHES[type(sketch).__name__]
    for form in forms(sketch):
        for name in entry.questions:
            answer = entry.question(name)(form)
            if answer.table is not None:
                answer.table()
            answer.listing()
