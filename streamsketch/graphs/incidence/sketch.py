"""The base class of the graph sketches that consist of a label table and per-vertex state."""

from abc import abstractmethod
from typing import Any, Generic, Self, TypeVar

import numpy as np

from ...core import parameters
from ...core.events.batch import Batch
from ...core.jit import Array
from ...core.labels import Labels
from ...core.labels.table import LabelTable
from ...core.storage.format import Saved
from ..edge_sketch import EdgeSketch
from ..ragged import Ragged
from . import format as incidence_format
from .sampled import ALWAYS_EXACT
from .state import Block, Incidence

_Incidence = TypeVar("_Incidence", bound=Incidence)

_NO_ROWS = np.empty(0, np.int32)


class IncidenceSketch(EdgeSketch, Generic[_Incidence]):
    """Implements updates, merging and saving. A subclass chooses the state and adds the queries."""

    def __init__(self, seed: int, exact_degree: int, threads: int | None) -> None:
        super().__init__(seed, threads)
        self._exact_degree = parameters.integer("exact_degree", exact_degree, 0, ALWAYS_EXACT)
        self._table = LabelTable()
        self._incidence = self._new_incidence()

    @property
    def exact_degree(self) -> int:
        """The largest degree at which a vertex keeps an exact neighbour list."""
        return self._exact_degree

    def prune(self) -> int:
        """Forget the isolated vertices, which are those whose edges all have count zero.

        Returns:
            The number of vertices removed.
        """
        state = self._flushed().state()
        self._keep(state, is_kept := state.lists.is_filled | state.rows.is_filled)
        return int(np.count_nonzero(~is_kept))

    def copy(self) -> Self:
        """Return an independent sketch with the same content."""
        twin = self._empty_twin()
        twin._incidence = self._flushed().copy()
        twin._table, twin._events = self._table.copy(), self._events
        return twin

    @abstractmethod
    def _new_incidence(self) -> _Incidence:
        """Return the per-vertex state of a graph without vertices."""

    def _forget_answers(self) -> None:
        """Drop any cached query results, since the content is about to change."""

    def _apply(self, batch: Batch) -> None:
        self._append(batch)
        self._note_growth(len(self._table))

    def _prune(self) -> int:
        self.prune()
        return len(self._table)

    def _append(self, batch: Batch) -> tuple[Array, Array]:
        """Apply a batch, and return the numbers of its edges' ends."""
        self._forget_answers()
        if len(batch.vertices):
            self._table.add(batch.vertices)
        if not len(batch):
            return _NO_ROWS, _NO_ROWS
        ends = batch.columns["src"], batch.columns["dst"]
        src, dst = self._table.add(*ends, threads=self._workers)
        self._incidence.append((src, dst, batch.columns["delta"]), self._table.keys, self._workers)
        return src, dst

    def _add(self, other: Self, sign: int) -> None:
        self._prune_if_due()
        state = other._flushed().state()
        (numbers,) = self._table.add(other._table.labels, threads=self._workers)
        self._forget_answers()
        self._flushed().add(state, numbers, sign, self._workers)
        self._is_prune_due = self._prunes

    def _is_zero(self) -> bool:
        return self._flushed().is_zero()

    def _content_bytes(self) -> int:
        return self._table.nbytes + self._incidence.nbytes

    def _description(self) -> dict[str, Any]:
        sketched = int(self._flushed().is_sketched().sum())
        return {"vertices": len(self._table), "sketched_vertices": sketched}

    def _arrays(self) -> dict[str, Array]:
        state = incidence_format.to_arrays(self._flushed().state())
        return incidence_format.labels_to_arrays(self._table.labels) | state

    def _restore(self, saved: Saved) -> None:
        table = incidence_format.table_from_arrays(saved)
        self._replace(table, incidence_format.from_arrays(saved, len(table), self._incidence))

    def _keep(self, state: Block, is_kept: Array) -> None:
        """Keep only the marked vertices, renumbering `state` in place. The rest have no edges."""
        state.lists.values[:, 0] = (np.cumsum(is_kept) - 1)[state.lists.values[:, 0]]
        table = LabelTable()
        table.add(self._table.labels[is_kept])
        parts = (Ragged.of(part.lengths[is_kept], part.values) for part in state.parts)
        self._replace(table, Block.of(parts))

    def _replace(self, table: LabelTable, state: Block) -> None:
        incidence = self._new_incidence()
        incidence.fill(state, table.keys)
        self._forget_answers()
        self._table, self._incidence = table, incidence

    def _flushed(self) -> _Incidence:
        self._drain()
        self._prune_if_due()
        self._incidence.flush(self._table.keys, self._workers)
        return self._incidence


def labelled_lists(sketch: IncidenceSketch[Any]) -> tuple[Labels, Ragged]:
    """Return a sketch's vertices, and the (neighbour, count) entries of each."""
    lists = sketch._flushed().lists()
    return sketch._table.labels, lists
