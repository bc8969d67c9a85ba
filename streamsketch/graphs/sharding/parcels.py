"""Sorting events into parcels, one for each shard."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.events.batch import Batch
from ...core.jit import Array, Word, frozen
from ...core.labels.column import Labels
from . import packed, update_kernels
from .packed import Packed, narrowest, pooled


@dataclass(frozen=True)
class Parcel:
    """Half-edges for the shard that owns their vertices. One with delta 0 only adds its vertex.

    Attributes:
        vertices: The label of each one's own end.
        neighbours: The key of its other end. That end's owner gets the label, and so it is there
            that two labels with one key are noticed.
        deltas: What it adds to the edge's count.
    """

    vertices: Packed
    neighbours: Array
    deltas: Array

    def __len__(self) -> int:
        return len(self.deltas)

    def __sizeof__(self) -> int:
        return self.nbytes

    @property
    def nbytes(self) -> int:
        """The size of the columns, in bytes."""
        return int(self.vertices.nbytes) + self.neighbours.nbytes + self.deltas.nbytes

    def between(self, start: int, stop: int) -> "Parcel":
        """View a range of the half-edges."""
        rows = slice(start, stop)
        return Parcel(self.vertices[rows], self.neighbours[rows], self.deltas[rows])

    def slices(self, size: int) -> Iterator["Parcel"]:
        """View `size` half-edges at a time."""
        return (self.between(start, start + size) for start in range(0, len(self), size))


class Router:
    """Takes batches of events, and gives each end of each event to the shard that owns it.

    Attributes:
        nbytes: The size of the half-edges that it holds.
    """

    def __init__(self, shards: int, salt: Word) -> None:
        self._shards, self._salt = shards, salt
        #: Each batch's half-edges in order of shard, and where each shard's begin.
        self._sorted: list[tuple[Parcel, Array]] = []
        self.nbytes = 0

    def add(self, batch: Batch) -> None:
        """Take a batch's events and its declared vertices."""
        if len(vertices := batch.vertices):
            self._add_edges(vertices, vertices, np.zeros(len(vertices), np.int8))
        if len(batch):
            self._add_edges(*(batch.columns[role] for role in ("src", "dst", "delta")))

    def parcels(self) -> list[Parcel]:
        """Return a parcel for each shard. None shares memory with another."""
        return list(map(self._parcel, range(self._shards)))

    def _add_edges(self, src: Labels, dst: Labels, deltas: Array) -> None:
        size = len(deltas)
        keys, order = _joined([src.keys, dst.keys], np.int64), pooled(2 * size, np.int64)
        cuts = update_kernels.sort_by_shard(frozen(keys), self._salt, self._shards, order)
        # Half-edge i has its own end at i, and its other end at i + size.
        keys = ends = _joined([src.keys, dst.keys, src.keys], narrowest(src.keys, dst.keys))
        if src.has_text or dst.has_text:
            ends = packed.concatenate([src.to_text(), dst.to_text()])
        deltas = _joined([deltas, deltas], narrowest(deltas))
        deltas[keys[:-size] == keys[size:]] = 0  # a self-loop adds its vertex, and no edge
        half_edges = Parcel(*(packed.take(column, order) for column in (ends, keys[size:], deltas)))
        self._sorted.append((half_edges, cuts))
        self.nbytes += half_edges.nbytes

    def _parcel(self, shard: int) -> Parcel:
        parts = [half_edges.between(*cuts[shard : shard + 2]) for half_edges, cuts in self._sorted]
        return Parcel(
            packed.concatenate([part.vertices for part in parts]),
            packed.concatenate([part.neighbours for part in parts]),
            packed.concatenate([part.deltas for part in parts]),
        )


def _joined(columns: list[Array], dtype: Any) -> Array:
    joined = pooled(sum(map(len, columns)), dtype)
    return np.concatenate(columns, out=joined, casting="unsafe")
