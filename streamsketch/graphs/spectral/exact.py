"""The whole weighted graph, held exactly, to measure a sparsifier or a spanner against."""

from typing import Self

import numpy as np

from ...core.events.batch import Batch
from ...core.jit import Array
from ...core.storage.format import Saved, require
from ..edge_sketch import warn_of_negative
from ..edges import NO_EDGES, listed_edges, pair_codes
from ..incidence.sampled import ALWAYS_EXACT, SampledIncidence
from ..incidence.sketch import IncidenceSketch
from ..incidence.state import Block
from ..results.graph import Graph

_NO_ROWS = np.empty((0, 4), np.int64)
_FEW_ROWS = 1 << 20


class ExactGraph(IncidenceSketch[SampledIncidence]):
    """Takes events as `SpectralSparsifier` does, and keeps every edge with its exact weight."""

    def __init__(self, weighted: bool = True, threads: int | None = None) -> None:
        super().__init__(0, ALWAYS_EXACT, threads)
        self.weighted, self._optional_roles = weighted, ("weight",) if weighted else ()
        #: int64 rows of (u, v, count, the weight's bits), for weights other than 1. The first part
        #: has no two rows for the same pair and weight.
        self._parts, self._waiting = [_NO_ROWS], 0

    def graph(self) -> Graph:
        """Return the edges with positive weights, which are integers if all are counts."""
        edges, rows = listed_edges(self._flushed().lists()), self._netted()
        weights = rows[:, 3].copy().view(np.float64)
        # As in the sparsifier, a delete can offset a different weight only within one octave.
        ends, _, weight = _summed(rows[:, :2], np.frexp(weights)[1], rows[:, 2] * weights)
        warn_of_negative(int(np.count_nonzero(edges[:, 2] < 0) + np.count_nonzero(weight < 0)))
        edges = edges[edges[:, 2] > 0]
        if not len(rows):
            return Graph(self._table.labels, edges[:, :2], edges[:, 2])
        ends = np.concatenate([edges[:, :2], ends[weight > 0]])
        weight = np.concatenate([edges[:, 2], weight[weight > 0]])
        ends, _, weight = _summed(ends, np.zeros(len(ends), np.int64), weight)
        return Graph(self._table.labels, ends, weight)

    def copy(self) -> Self:
        """Return an independent copy."""
        return self._empty_twin().merge(self)

    def prune(self) -> int:
        """Forget the vertices that have no edge, and return how many there were."""
        state, rows = self._flushed().state(), self._netted()
        is_kept = state.lists.is_filled
        is_kept[rows[:, :2].ravel()] = True
        self._keep(state, is_kept)
        return int(np.count_nonzero(~is_kept))

    def _keep(self, state: Block, is_kept: Array) -> None:
        super()._keep(state, is_kept)
        self._parts = [_renumbered(self._netted(), np.cumsum(is_kept) - 1, 1)]

    def _new_incidence(self) -> SampledIncidence:
        return SampledIncidence(0, 1, ALWAYS_EXACT)

    def _append(self, batch: Batch) -> tuple[Array, Array]:
        if (weight := batch.weight) is None or not (self.weighted and len(batch)):
            return super()._append(batch)
        counted = batch.columns | {"delta": batch.delta * (weight == 1)}
        src, dst = super()._append(Batch.from_columns(counted, batch.vertices))
        bits = np.array(weight, np.float64).view(np.int64)
        rows = np.column_stack([np.minimum(src, dst), np.maximum(src, dst), batch.delta, bits])
        self._note(rows[(weight != 1) & (weight > 0) & (src != dst)])
        return src, dst

    def _note(self, rows: Array) -> None:
        self._parts.append(rows)
        self._waiting += len(rows)
        if self._waiting > len(self._parts[0]) + _FEW_ROWS:
            self._netted()

    def _netted(self) -> Array:
        if self._waiting:
            rows = np.concatenate(self._parts)
            ends, bits, counts = _summed(rows[:, :2], rows[:, 3], rows[:, 2])
            self._parts, self._waiting = [np.column_stack([ends, counts, bits])[counts != 0]], 0
        return self._parts[0]

    def _add(self, other: Self, sign: int) -> None:
        super()._add(other, sign)
        self._note(_renumbered(other._netted(), self._table.look_up(other._table.labels), sign))

    def _is_zero(self) -> bool:
        return super()._is_zero() and not len(self._netted())

    def _content_bytes(self) -> int:
        return super()._content_bytes() + sum(part.nbytes for part in self._parts)

    def _arrays(self) -> dict[str, Array]:
        return super()._arrays() | {"weighted": self._netted()}

    def _restore(self, saved: Saved) -> None:
        super()._restore(saved)
        rows = saved.array("weighted", np.int64, None, 4)
        require(((rows[:, :2] >= 0) & (rows[:, :2] < len(self._table))).all(), "an end is unknown")
        self._note(rows)


def _renumbered(rows: Array, numbers: Array, sign: int) -> Array:
    return np.column_stack([np.sort(numbers[rows[:, :2]], axis=1), sign * rows[:, 2], rows[:, 3]])


def _summed(ends: Array, kinds: Array, values: Array) -> tuple[Array, Array, Array]:
    """Sum the values of the rows that have the same ends and kind."""
    if not len(ends):
        return NO_EDGES[:, :2], kinds, values
    order = np.lexsort([kinds, codes := pair_codes(ends)])
    is_new = (np.diff(codes[order]) != 0) | (np.diff(kinds[order]) != 0)
    starts = np.flatnonzero(np.append(True, is_new))
    return ends[order[starts]], kinds[order[starts]], np.add.reduceat(values[order], starts)
