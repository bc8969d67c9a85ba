"""The state for edges with real weights.

A weight is rounded to a mantissa from 1,024 to 2,048, times a power of two: its octave. The edge
goes to the level that is its octave plus the level that its hash gives, and adds its mantissa to
its count there. So it reaches a level with a probability in proportion to its weight, as in
priority sampling, and the edges of one level have much the same count whatever their weights. A
light edge is then never hidden by heavy ones, and the number of levels is the sum of the logarithms
of the degree and of the range of the weights, where separate weight classes would need the product.

Each pair of a vertex and a level is a vertex of its own, called a copy, which has a list or one
row. A copy has the hash of its vertex.
"""

from dataclasses import replace
from typing import Self

import numpy as np

from ....core import hashing
from ....core.jit import Array, frozen
from ....core.labels.column import Labels
from ....core.labels.table import LabelTable
from ....core.storage.format import Saved, require
from ...incidence.state import Block
from ...ragged import Ragged
from . import stored
from .level_kernels import rises_of
from .levels import LevelledIncidence, Shape

MANTISSA_BITS = 11
#: The largest relative error of a rounded weight.
ROUNDING = 2.0**-MANTISSA_BITS
#: Between these, a weight's reciprocal and the sums in recovery stay finite. Less counts as zero.
LIGHTEST, HEAVIEST = 1e-250, 1e100
#: Times a mantissa, this is still a count that a cell can hold.
MAX_DELTA = 500_000

_LEVEL_BITS = 12
_LEVEL_ZERO = 1 << 11
_PREFIX = "weighted_"


class WeightedEdges:
    """A linear sketch of weighted edges between vertices that its owner numbers.

    Throughout, `keys` is int64 (vertices,), the key of each vertex's label.
    """

    def __init__(self, seed: int, shape: Shape, exact_degree: int) -> None:
        self._arguments = seed, shape._replace(is_weighted=True), exact_degree
        self._salt = hashing.salts(seed, 1)[0]
        self._incidence = LevelledIncidence(*self._arguments)
        self._copies = LabelTable()
        #: The key of each copy's vertex, and then room for more.
        self._keys = np.empty(0, np.int64)

    def __len__(self) -> int:
        return len(self._copies)

    @property
    def nbytes(self) -> int:
        """The memory held, in bytes."""
        return self._incidence.nbytes + self._copies.nbytes + self._keys.nbytes

    @property
    def vertices(self) -> Array:
        """The vertex of each copy."""
        return self._copies.keys >> _LEVEL_BITS

    @property
    def levels(self) -> Array:
        """The level of each copy."""
        return (self._copies.keys & (1 << _LEVEL_BITS) - 1) - _LEVEL_ZERO

    def append(self, events: tuple[Array, Array, Array, Array], keys: Array, threads: int) -> None:
        """Log (src, dst, delta, weight) columns, whose weights and deltas are within the limits."""
        src, dst, delta, weight = events
        ends, size = np.concatenate([src, dst]).astype(np.int64), len(src)
        hashes, places = hashing.salted(frozen(keys[ends]), self._salt), np.arange(2 * size)
        fractions, octaves = np.frexp(weight)
        levels = octaves + rises_of(places[:size], places[size:], hashes) + _LEVEL_ZERO
        copies = self._numbered(ends << _LEVEL_BITS | np.tile(levels, 2), keys, threads)
        counts = np.rint(fractions * (1 << MANTISSA_BITS)).astype(np.int64) * delta
        logged = copies[:size], copies[size:], counts
        self._incidence.append(logged, self._keys[: len(self)], threads)

    def flushed(self, threads: int) -> LevelledIncidence:
        """Return the state of the copies, with every event merged in."""
        self._incidence.flush(self._keys[: len(self)], threads)
        return self._incidence

    def copy(self, threads: int) -> Self:
        """Return an independent copy."""
        twin = type(self)(*self._arguments)
        twin._incidence = self.flushed(threads).copy()
        twin._copies, twin._keys = self._copies.copy(), self._keys[: len(self)].copy()
        return twin

    def add(self, other: Self, numbers: Array, sign: int, keys: Array, threads: int) -> None:
        """Add or subtract another sketch, whose vertex v is `numbers[v]` here."""
        if len(other):
            state = other.flushed(threads).state()
            copies = self._numbered(other._renamed(numbers), keys, threads)
            self.flushed(threads).add(state, copies, sign, threads)

    def has_edges(self, size: int, threads: int) -> Array:
        """Return a mask of those of the `size` vertices that have a weighted edge."""
        is_used = _is_used(self.flushed(threads).state())
        return np.bincount(self.vertices[is_used], minlength=size) > 0

    def pruned(self, numbers: Array, keys: Array, threads: int) -> Self:
        """Return the sketch without its empty copies, and with vertex v renumbered `numbers[v]`."""
        state = self.flushed(threads).state()
        is_used = _is_used(state)
        state.lists.values[:, 0] = (np.cumsum(is_used) - 1)[state.lists.values[:, 0]]
        parts = (Ragged.of(part.lengths[is_used], part.values) for part in state.parts)
        twin = type(self)(*self._arguments)
        twin._numbered(self._renamed(numbers)[is_used], keys, threads)
        twin._incidence.fill(Block.of(parts), twin._keys[: len(twin)])
        return twin

    def arrays(self, threads: int) -> dict[str, Array]:
        """Return the named arrays to save, which are none if no weight was ever seen."""
        if not len(self):
            return {}
        arrays = stored.arrays_of(self.flushed(threads).state())
        return {_PREFIX + name: a for name, a in (arrays | {"copies": self._copies.keys}).items()}

    def restore(self, saved: Saved, keys: Array) -> None:
        """Check what `arrays` gave, and load it into this new sketch."""
        arrays = {n.removeprefix(_PREFIX): a for n, a in saved.arrays.items() if _PREFIX in n}
        if not arrays:
            return
        saved = replace(saved, arrays=arrays)
        names = saved.array("copies", np.int64, None)
        require(((names >= 0) & (names >> _LEVEL_BITS < len(keys))).all(), "a copy has no vertex")
        self._numbered(names, keys, 1)
        require(len(self) == len(names), "a copy appears twice")
        state, levels = stored.state_of(saved, len(self), self._incidence), self.levels
        require(((levels > -900) & (levels < 400)).all(), "a weight is out of range")
        is_level = levels[state.lists.owners] == levels[state.lists.values[:, 0]]
        require(is_level.all(), "an edge joins two levels")
        self._incidence.fill(state, self._keys[: len(self)])

    def _renamed(self, numbers: Array) -> Array:
        vertices = numbers[self.vertices].astype(np.int64)
        return np.asarray(vertices << _LEVEL_BITS | self.levels + _LEVEL_ZERO)

    def _numbered(self, names: Array, keys: Array, threads: int) -> Array:
        """Return the number of each named copy, adding those that are new."""
        known = len(self)
        (copies,) = self._copies.add(Labels.of(names), threads=threads)
        if len(self) > len(self._keys):
            self._keys = np.resize(self._keys, len(self) + len(self) // 4)
        self._keys[known : len(self)] = keys[self._copies.keys[known:] >> _LEVEL_BITS]
        return copies


def _is_used(state: Block) -> Array:
    return state.lists.is_filled | state.rows.is_filled
