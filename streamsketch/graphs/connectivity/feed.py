"""The feed of a graph's merges and splits."""

from types import TracebackType
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ...core import arrow, parameters
from ...core.errors import FeedOverflowError, InputError, RecoveryError
from ...core.events.columns import as_label
from ..live import times as change_times
from ..live.backlog import Backlog
from ..live.changes import Changes
from ..live.kernels.layout import NONE
from .tracking import TrackedSketch


class ChangeFeed:
    """Every merge and split of a graph's components, in the order of the events.

    `Connectivity.watch` makes one. The changes and the ids depend only on the events and their
    order, and not on the batch size or the number of threads.

    Each component has an integer id that is never used again. In a merge, `id` absorbs `other`. In
    a split, `other` is new and leaves `id`. The larger side keeps its id; in a tie, that is the
    lower id in a merge, and the side of `src` in a split. A new vertex is a component with a new
    id, `src` before `dst`, so a first edge between two new vertices is a merge.

    Examples:
        >>> from streamsketch import Connectivity
        >>> g = Connectivity()
        >>> feed = g.watch()
        >>> g.insert(["a", "b"], ["b", "c"])
        >>> g.delete("a", "b")
        >>> for change in feed.take().to_pylist():
        ...     print(*change.values())
        merge 0 1 2 1 a b 1
        merge 0 2 3 1 b c 2
        split 0 3 2 1 a b 3
        >>> feed.id_of("c"), feed.id_of("a")
        (0, 3)
    """

    def __init__(
        self, sketch: TrackedSketch, limit: int, *, moved: bool, times: bool = False
    ) -> None:
        self._sketch, limit = sketch, parameters.integer("limit", limit, 1, 2**62)
        self._backlog = Backlog(limit, lists_moved=moved, wants_times=times)
        self._is_closed = False
        sketch._open_feed(self._backlog)

    def take(self) -> Any:
        """Return the changes since the last call, as a `pyarrow.Table`.

        Returns:
            The columns `event` ("merge" or "split"), `id`, `other`, `size` (that of `id`
            afterwards), `other_size`, `src` and `dst` (the edge that caused it), `events` (how many
            events the sketch had then taken), and if they were asked for, `time` and `moved` (the
            members of `other` in ascending order). Labels are int64, or text once the graph has any
            text. Times are numbers, or timestamps in UTC if the log has dates, and null where there
            is none. If one run gave dates and another numbers, only the later kind is kept.

        Raises:
            FeedOverflowError: More than `limit` changes were waiting, so the oldest were dropped.
                The next call returns those that were kept.
            RecoveryError: A change could not be certified. Once the sketch can be decoded again,
                the next call returns the changes before it, and then some that lead to the present.
        """
        with self._sketch._lock:
            changes = self._take()
            has_text = self._sketch._table.has_text or changes.src.has_text or changes.dst.has_text

        def labels(column: Any) -> Any:
            return column.to_text() if has_text else arrow.from_numpy(column.keys)

        columns = changes.to_arrow()
        columns |= {"src": labels(changes.src), "dst": labels(changes.dst)}
        columns["events"] = columns.pop("events")  # it comes after the edge
        if self._backlog.wants_times:
            columns["time"] = change_times.to_arrow(changes.time, changes.size)
        if self._backlog.lists_moved:
            offsets, moved = changes.moved_lists()
            columns["moved"] = pa.LargeListArray.from_arrays(
                arrow.from_numpy(offsets), labels(moved)
            )
        return pa.Table.from_arrays(list(columns.values()), list(columns))

    def id_of(self, vertex: Any) -> int | None:
        """Return the present id of a vertex's component, or None for an unknown vertex.

        Raises:
            RecoveryError: The components cannot be certified.
        """
        with self._sketch._lock:
            self._check_open()
            live = self._sketch._live_forest()
            row = self._sketch._table.find(as_label(vertex, "vertex"))
            return None if row is None or live.components()[row] == NONE else int(live.ids(row))

    def close(self) -> None:
        """Stop recording changes. Dropping the last reference to the feed does the same."""
        with self._sketch._lock:
            self._is_closed = True
            self._sketch._close_feed(self._backlog)
            self._backlog.take()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: type[BaseException] | BaseException | TracebackType | None) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<ChangeFeed of {self._sketch!r}>"

    def _check_open(self) -> None:
        if self._is_closed:
            raise InputError("the feed is closed")

    def _take(self) -> Changes:
        self._check_open()
        self._sketch._live_forest().collect()
        backlog = self._backlog
        if (events := backlog.uncertified_at) is not None:
            backlog.uncertified_at, samplers = None, self._sketch._samplers
            raise RecoveryError(
                f"could not certify the changes from event {events:,} on; the feed goes on with "
                f"their net effect. Raise `samplers` (now {samplers}) or `exact_degree`"
            )
        if dropped := backlog.dropped:
            backlog.dropped = 0
            raise FeedOverflowError(
                f"the feed was not read in time, and has dropped its oldest {dropped:,} changes; "
                f"take them more often, or raise `limit` (now {backlog.limit:,})"
            )
        return backlog.take()


def take_changes(feed: ChangeFeed) -> Changes:
    """Do what `take` does, but keep the labels as they are, and the times if all have one."""
    with feed._sketch._lock:
        changes = feed._take()
    is_timed = changes.time is not None and not np.ma.is_masked(changes.time)
    return changes._replace(time=np.asarray(changes.time) if is_timed else None)
