"""The two forms of a connectivity sketch's state, and when it changes from one to the other.

In bulk, events are logged and folded in large batches, and a query decodes the whole graph. Live,
each event goes to a `LiveForest`, and a query reads its answer. The linear content is the same.
"""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Self

import numpy as np

from ...core import parameters
from ...core.errors import RecoveryError
from ...core.events.batch import Batch
from ...core.jit import Array
from ...core.storage.format import Saved
from ...core.threads import uninterrupted
from ..edges import NO_EDGES
from ..incidence.sampled import SampledIncidence
from ..incidence.sketch import IncidenceSketch
from ..live import history
from ..live.backlog import Backlog, Backlogs
from ..live.forest import AbandonedError, LiveForest
from ..live.history import Snapshot
from ..live.kernels.layout import NONE
from ..live.pacing import Pacer
from . import boruvka


class TrackedSketch(IncidenceSketch[SampledIncidence]):
    """The state of `Connectivity`, with its pruning and its feeds.

    While the sketch is live, `_incidence` is empty and no event waits in the queue. While it has a
    feed, it is live, or else the feed is behind and catches up at the next chance.
    """

    _not_content = (*IncidenceSketch._not_content, "_backlogs", "_optional_roles")

    def __init__(self, seed: int, samplers: int, exact_degree: int, threads: int | None) -> None:
        self._samplers = parameters.integer("samplers", samplers, 1, 256)
        super().__init__(seed, exact_degree, threads)
        self._decoded: boruvka.Decoded | None = None
        self._live: LiveForest | None = None
        self._pacer, self._backlogs = Pacer(), Backlogs()

    # Updates

    def _consume(self, batch: Batch, events: int) -> None:
        with uninterrupted() if self._live is not None or self._backlogs else nullcontext():
            super()._consume(batch, events)

    def _apply(self, batch: Batch) -> None:
        if self._backlogs.behind is not None:
            self._try_to_catch_up()
        if self._live is not None and self._is_bulk(self._live, len(batch)):
            self._leave_live()
        if self._live is None:
            self._pacer.count_events(len(batch))
            self._append(batch)
        else:
            self._apply_live(self._live, batch)
        self._note_growth(len(self._table))

    def _apply_live(self, live: LiveForest, batch: Batch) -> None:
        ends = [batch.columns[role] for role in ("src", "dst")] if len(batch) else []
        declared, *rows = live.add_labels(batch.vertices, *ends, threads=self._workers)
        places = batch.columns.get("place")
        if live.total("is_watched") and not self._backlogs:
            self._connect_feeds()
        live.collect()
        try:
            with self._backlogs.stamping(self._events, places, batch.time):
                try:
                    live.declare(declared)
                    if rows:
                        live.apply(rows[0], rows[1], batch.columns["delta"], 0)
                finally:
                    live.collect()
        except AbandonedError as stop:
            done = stop.applied
            self._abandon(
                self._events + (done if places is None else int(places[max(done - 1, 0)]))
            )
            self._append(batch.take(slice(done, None)))

    def _is_bulk(self, live: LiveForest, events: int) -> bool:
        """Tell whether a batch would cost more live than the decode that it spares."""
        return events > 4096 and not self._backlogs and live.is_cheaper_to_decode(events)

    def _add(self, other: Self, sign: int) -> None:
        self._leave_live()
        super()._add(other, sign)

    def _become(self, other: Self) -> None:
        self._leave_live()
        other._leave_live()
        super()._become(other)

    # Changing form

    def _index(self, *, makes_a_pass: bool = False) -> LiveForest | boruvka.Decoded:
        """Return what answers a query. Go live first, if the queries have come to pay for it."""
        if self._decoded is not None and not (
            makes_a_pass or self._queue or self._is_prune_due or self._backlogs.behind is not None
        ):
            return self._decoded
        self._drain()
        if self._live is None and not self._catch_up():
            is_costly, decoded = makes_a_pass or self._decoded is None, self._decode()
            if not (is_costly and self._pacer.calls_for_live(self._incidence.size)):
                return decoded
        return self._live_forest()

    def _live_forest(self) -> LiveForest:
        """Go live, and return the forest."""
        self._drain()
        if self._live is None and not self._catch_up():
            self._go_live(_known_edges(self._decode()) if len(self._table) else NO_EDGES)
        assert self._live is not None
        return self._live

    def _go_live(self, known: Array) -> LiveForest:
        self._live = live = LiveForest(self._table, self._incidence, known)
        self._incidence, self._decoded = self._new_incidence(), None
        live.set_pruning(self._prunes)
        return live

    def _leave_live(self, forest: Array | None = None) -> None:
        """Go back to bulk. Feeds fall behind at a snapshot, by default of the canonical forest."""
        self._drain()
        if self._live is not None and self._backlogs and forest is None:
            forest = self._canonical_forest(self._decode())[:, :2]
        if (live := self._live) is None:
            return
        live.collect()
        self._note_next_id()
        if self._backlogs and forest is not None:
            self._backlogs.behind = Snapshot.of(live, self._table.labels, forest)
        self._pacer.count_live_queries(live.total("queries"))
        self._incidence, self._live = live.export(self._new_incidence()), None
        self._is_prune_due = self._prunes

    def _abandon(self, events: int) -> None:
        """Give up a forest that costs too much or, which alone can stop a watched one, is stuck."""
        assert self._live is not None
        for backlog in self._backlogs:
            if backlog.uncertified_at is None:
                backlog.uncertified_at = events
        self._leave_live(self._live.tree_edges() if self._backlogs else None)

    def _decode(self) -> boruvka.Decoded:
        self._drain()
        if self._live is not None:
            self._forget_pruned()
            forest, negative = self._live.skeleton()
            return boruvka.Decoded(self._live.components().copy(), forest, negative)
        incidence = self._flushed()
        if self._decoded is None:
            self._decoded = boruvka.decode(incidence)
        return self._decoded

    def _canonical_forest(self, decoded: boruvka.Decoded) -> Array:
        if not len(decoded.forest):
            return decoded.forest
        return boruvka.canonical_forest(self._flushed(), decoded)

    def _flushed(self) -> SampledIncidence:
        self._drain()
        if self._live is None:
            return super()._flushed()
        self._forget_pruned()
        return self._live.export(self._new_incidence())

    def _new_incidence(self) -> SampledIncidence:
        return SampledIncidence(self.seed, self._samplers, self.exact_degree)

    def _forget_answers(self) -> None:
        self._decoded = None

    def _content_bytes(self) -> int:
        parts = self._decoded, self._live, *self._backlogs
        return super()._content_bytes() + sum(part.nbytes for part in parts if part is not None)

    # Pruning

    def prune(self) -> int:
        self._drain()
        if (live := self._live) is None:
            return super().prune()
        is_vertex, is_bare = live.components() != NONE, live.is_bare()
        self._rebuild_live(live, ~is_bare)
        return int(np.count_nonzero(is_vertex & is_bare))

    prune.__doc__ = IncidenceSketch.prune.__doc__

    def _set_pruning(self, is_on: bool) -> None:
        with self._lock:
            super()._set_pruning(is_on)
            if self._live is not None:
                self._prune_if_due()
                self._live.set_pruning(is_on)

    def _forget_pruned(self) -> None:
        """Free the rows that a live forest no longer counts as vertices."""
        if self._live is not None and self._live.total("vertices") < len(self._table):
            self._rebuild_live(self._live, self._live.components() != NONE)

    @uninterrupted()
    def _rebuild_live(self, live: LiveForest, is_kept: Array) -> None:
        if is_kept.all():
            return
        live.collect()
        self._note_next_id()
        known, ids, next_id = (
            np.concatenate(live.skeleton()),
            live.ids(is_kept),
            live.total("next_id"),
        )
        known[:, :2] = (np.cumsum(is_kept) - 1)[known[:, :2]]
        self._keep(live.export(self._new_incidence()).state(), is_kept)
        self._live = live = None  # type: ignore[assignment]  # free it before making the next
        self._go_live(known).set_ids(ids, next_id)
        self._connect_feeds()

    # Change feeds

    def _open_feed(self, backlog: Backlog) -> None:
        live = self._live_forest()
        live.collect()
        if not self._backlogs:
            self._note_next_id()
            self._number_components()
        self._backlogs.open(backlog)
        self._connect_feeds()

    def _close_feed(self, backlog: Backlog) -> None:
        self._backlogs.close(backlog)
        self._connect_feeds()

    def _number_components(self) -> None:
        self._live_forest()
        self._forget_pruned()
        live = self._live_forest()
        live.set_ids(
            *history.first_ids(self._table.labels, live.components(), self._backlogs.next_id)
        )

    def _note_next_id(self) -> None:
        if self._live is not None and self._live.total("is_watched"):
            self._backlogs.next_id = self._live.total("next_id")

    def _connect_feeds(self) -> None:
        backlogs = self._backlogs
        self._optional_roles = ("time",) if any(each.wants_times for each in backlogs) else ()
        if self._live is not None:
            self._note_next_id()
            self._live.watch(
                backlogs.publish if backlogs else None, lists_moved=backlogs.list_moved
            )

    def _catch_up(self) -> bool:
        """If feeds are behind, go live and tell them the difference. Tell whether they were."""
        if (old := self._backlogs.behind) is None:
            return False
        if not self._backlogs:
            self._backlogs.behind, self._backlogs.next_id = None, old.next_id
            return False
        decoded, backlogs = self._decode(), self._backlogs
        ids, next_id = (
            old.ids_if_unchanged(self._table, decoded.roots, len(decoded.forest)),
            old.next_id,
        )
        if ids is None:
            labels, forest = self._table.labels, self._canonical_forest(decoded)[:, :2]
            places = np.broadcast_to(0, len(labels) + len(old.labels))
            with backlogs.stamping(self._events, places, None):
                ids, next_id = history.lead_to(
                    old, labels, forest, backlogs.publish, lists_moved=backlogs.list_moved
                )
        backlogs.behind = None
        self._go_live(_known_edges(decoded)).set_ids(ids, next_id)
        self._connect_feeds()
        return True

    def _try_to_catch_up(self) -> None:
        """Catch up before an event, unless that has failed already: an update must not raise."""
        if any(backlog.uncertified_at is not None for backlog in self._backlogs):
            return
        try:
            self._catch_up()
        except RecoveryError:
            for backlog in self._backlogs:
                backlog.uncertified_at = self._events

    def _is_watched(self) -> bool:
        return bool(self._backlogs)

    def _show_times_with(self, show: Callable[[Array], Array]) -> None:
        self._backlogs.show_times = show

    def _history(self, *, with_unread: bool) -> dict[str, Array]:
        snapshot, backlogs = self._backlogs.behind, self._backlogs
        if backlogs and self._live is not None:
            self._live.collect()
            snapshot = Snapshot.of(self._live, self._table.labels, self._live.tree_edges())
        if not backlogs or snapshot is None:
            return {"next_id": np.array([backlogs.next_id])} if backlogs.next_id else {}
        arrays = {"next_id": np.array([snapshot.next_id])} | snapshot.to_arrays()
        for number, backlog in enumerate(backlogs if with_unread else ()):
            arrays |= {f"feed {number}/{name}": a for name, a in backlog.to_arrays().items()}
        return arrays

    def _restore_history(self, arrays: dict[str, Array]) -> None:
        saved, backlogs = Saved("", {}, 0, arrays), self._backlogs
        backlogs.next_id = int(saved.array("next_id", np.int64, 1)[0]) if arrays else 0
        backlogs.behind = None
        for number, backlog in enumerate(backlogs):
            backlog.restore(saved.under(f"feed {number}"))
        if backlogs and "ids" in arrays:
            backlogs.behind = Snapshot.from_arrays(saved, backlogs.next_id)
        elif backlogs:
            self._number_components()
            self._connect_feeds()


def _known_edges(decoded: boruvka.Decoded) -> Array:
    return np.concatenate([decoded.forest, decoded.negative])
