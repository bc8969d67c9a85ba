"""A ragged array: one list of values per vertex, stored end to end as in a CSR matrix."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..core.jit import Array

#: A `Ragged` as kernels take it: (offsets, values).
RaggedArrays: TypeAlias = tuple[Array, Array]


class Ragged(NamedTuple):
    """One list per vertex, where vertex v's is `values[offsets[v]:offsets[v + 1]]`.

    The arrays are treated as immutable, so they can be shared.

    Attributes:
        offsets: int64 (vertices + 1,), ascending from 0.
        values: The lists, concatenated along the first axis. Any dtype and trailing shape.
    """

    offsets: Array
    values: Array

    @classmethod
    def of(cls, lengths: Array, values: Array) -> "Ragged":
        """Cut `values` into lists of the given lengths."""
        offsets = np.zeros(len(lengths) + 1, np.int64)
        np.cumsum(lengths, out=offsets[1:])
        return cls(offsets, values)

    @classmethod
    def empty(cls, size: int, shape: tuple[int, ...], dtype: type) -> "Ragged":
        """Return empty lists for `size` vertices, of values with this shape."""
        return cls(np.zeros(size + 1, np.int64), np.empty((0, *shape), dtype))

    @classmethod
    def grouped(cls, size: int, owners: Array, values: Array) -> "Ragged":
        """Group `values` by `owners`, which gives each one's vertex, a number below `size`."""
        return cls.of(np.bincount(owners, minlength=size), values[np.argsort(owners)])

    @classmethod
    def concatenate(cls, parts: Sequence["Ragged"]) -> "Ragged":
        """Put the vertices of all parts one after another."""
        return cls.of(
            np.concatenate([part.lengths for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    @property
    def arrays(self) -> tuple[Array, Array]:
        """The lists as kernels take them."""
        return self.offsets, self.values

    @property
    def lengths(self) -> Array:
        """The length of each vertex's list."""
        return self.offsets[1:] - self.offsets[:-1]

    @property
    def is_filled(self) -> Array:
        """Whether each vertex's list has any values."""
        return self.offsets[1:] > self.offsets[:-1]

    @property
    def owners(self) -> Array:
        """The vertex of each value."""
        return np.repeat(np.arange(len(self.offsets) - 1, dtype=np.int32), self.lengths)

    @property
    def nbytes(self) -> int:
        """The size of both arrays, in bytes."""
        return self.offsets.nbytes + self.values.nbytes

    def places(self, vertices: Array) -> "Ragged":
        """Return the lists that `take` would, with each value's index instead of the value."""
        starts = self.offsets[vertices]
        lengths = np.where(vertices < 0, 0, self.offsets[vertices + 1] - starts)
        offsets = Ragged.of(lengths, self.values).offsets
        return Ragged(offsets, np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths))

    def take(self, vertices: Array) -> "Ragged":
        """Copy the lists of `vertices`, in that order. The vertex -1 has an empty list."""
        offsets, places = self.places(vertices)
        return Ragged(offsets, self.values.take(places, axis=0))

    def resized(self, lengths: Array) -> "Ragged":
        """Copy the lists, each cut short or padded with zeros to a new length."""
        if np.array_equal(lengths, self.lengths):
            return Ragged(self.offsets, self.values.copy())
        lists = Ragged.of(
            lengths, np.zeros((lengths.sum(), *self.values.shape[1:]), self.values.dtype)
        )
        owners = self.owners
        places = np.arange(len(owners)) - self.offsets[owners]
        is_kept = places < lengths[owners]
        lists.values[(lists.offsets[owners] + places)[is_kept]] = self.values[is_kept]
        return lists

    def between(self, start: int, stop: int) -> "Ragged":
        """Copy the lists of a range of vertices. Those past the last have empty lists."""
        offsets = self.offsets.take(np.arange(start, stop + 1), mode="clip")
        return Ragged(offsets - offsets[0], self.values[offsets[0] : offsets[-1]].copy())
