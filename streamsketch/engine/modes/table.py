"""The table of the `set` and `upsert` modes."""

import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...core.errors import InputError, StreamSketchWarning
from ...core.events import changes as change
from ...core.events.batch import Batch
from ...core.events.columns import as_labels
from ...core.jit import Array
from ...core.labels.column import Labels
from . import kernels
from .rows import Outcome, Rows
from .words import LABELS, Words, id_words

_NO_HORIZONS = np.zeros(0, np.int64)


class Table:
    """Remembers what each live row contributes, and turns records into the events that change it.

    Under `set`, a row's id is its edge or its key. The events do not depend on how the records are
    cut into batches.
    """

    def __init__(self, mode: str, labels: tuple[str, ...], window: float | None = None) -> None:
        """`labels` are the roles of an edge or of a key, and `window` is the window's width."""
        self._mode, self._labels, self._window = mode, labels, window
        self._is_upsert = mode == "upsert"
        names = [*labels, *["id"] * self._is_upsert, *["time", "serial"] * (window is not None)]
        self._words = Words(names, is_by_id=self._is_upsert)
        self._rows = Rows(self._words.shape, np.zeros((0, len(names)), np.int64))
        #: The id of an update's old half, while the next record may yet be its new half.
        self._retracted: dict[str, Any] | None = None
        #: How many records there have been, whether any has set a row, and the latest version.
        self._records, self._has_put, self._version = 0, False, 0.0

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def nbytes(self) -> int:
        """The memory that the table holds."""
        return self._rows.nbytes + self._words.nbytes

    @property
    def is_unsettled(self) -> bool:
        """Whether a removal is being held back until `settle`, or the next record."""
        return self._retracted is not None

    @property
    def has_only_removed(self) -> bool:
        """Whether there have been records, and none of them has set a row."""
        return self._records > 0 and not self._has_put

    def apply(
        self, batch: Batch, horizons: Array | None = None, *, in_order: bool = False
    ) -> Iterator[Batch]:
        """Apply records, and yield the signed events.

        Args:
            batch: The records. A column `scope` keeps one source's own ids apart from another's.
            horizons: Under a window, the latest time that is too old, at each record and after.
            in_order: Give each event a `place`, the number of the batch's records up to it, and the
                `time` of its record or of its expiry.
        """
        changes = changes_of(batch, self._mode)
        columns = self._columns(batch, changes) if len(batch) else {}
        yield from self._join_updates(columns, changes, batch, in_order)
        self._records += len(batch)
        start = 0
        for stop in [*np.flatnonzero(changes == change.CLEAR).tolist(), len(batch)]:
            part = {name: column[start:stop] for name, column in columns.items()}
            limits = None if horizons is None else horizons[start : stop + 1]
            outcome = self._apply(part, changes[start:stop], limits)
            yield self._events(outcome, start, batch if in_order else None)
            if stop < len(batch):
                outcome = self._clear(columns["scope"][stop] if "scope" in columns else 0)
                yield self._events(outcome, stop, batch if in_order else None)
            start = stop + 1

    def settle(self, *, in_order: bool = False) -> Iterator[Batch]:
        """Take the old half of an update for a removal, since no new half has come."""
        if (held := self._retracted) is None:
            return
        self._retracted = None
        columns = {
            name: as_labels(value, name) if name in LABELS else np.array([value])
            for name, value in held["id"].items()
        }
        outcome = self._apply(columns, np.array([change.REMOVE], np.int8), None)
        events = self._events(outcome, 0, None)
        if in_order and len(events):
            time = {} if held["time"] is None else {"time": np.array([held["time"]])}
            events = events.replace(place=np.zeros(1, np.int64), **time)
            if held.get("is_turned"):
                events = events.replace(src=events.columns["dst"], dst=events.columns["src"])
        yield events

    def state(self) -> dict[str, Any]:
        """Describe the table for a checkpoint, apart from `arrays`."""
        counts = [self._records, self._has_put, self._version]
        return {"words": self._words.state(), "retracted": self._retracted, "counts": counts}

    def arrays(self) -> dict[str, Array]:
        """Return the live rows and their labels, for a checkpoint."""
        return {"rows": self._rows.to_array()} | self._words.arrays()

    def restore(self, state: Mapping[str, Any], arrays: Mapping[str, Array]) -> None:
        """Go on from a `state` and its `arrays`."""
        self._words.restore(state["words"], arrays)
        self._rows = Rows(self._words.shape, arrays["rows"])
        self._retracted = state["retracted"]
        self._records, self._has_put, self._version = state["counts"]

    def _columns(self, batch: Batch, changes: Array) -> dict[str, Any]:
        """Return the columns that become words. One that all rows could do without is left out."""
        given, is_put = batch.columns, changes == change.PUT
        has_puts = bool(is_put.any())
        self._has_put |= has_puts
        needed = ["id"] * self._is_upsert
        if has_puts or (not self._is_upsert and (changes != change.CLEAR).any()):
            needed += self._labels
        if missing := [role for role in needed if role not in given]:
            raise InputError(
                "`mode='upsert'` needs an `id` for each event, and this source gives none"
                if missing[0] == "id"
                else f"the events have no {missing[0]} column"
            )
        columns = {role: given[role] for role in needed if role != "id"}
        if self._is_upsert:
            columns |= id_words(given["id"])
            if "scope" in given:
                columns["scope"] = given["scope"]
            if has_puts and ((given["delta"] != 1) & is_put).any():
                columns["delta"] = given["delta"]
        elif "src" in columns:
            columns["src"], columns["dst"] = _ordered(columns["src"], columns["dst"])
        if has_puts and "weight" in given:
            columns["weight"] = given["weight"]
        if has_puts and self._window is not None:
            columns |= {"time": given["time"], "serial": self._records + np.arange(len(batch))}
        if "version" in given:
            self._check_versions(given["version"])
        return columns

    def _check_versions(self, versions: Array) -> None:
        if (np.diff(versions, prepend=self._version) < 0).any():
            warnings.warn(
                "the changes are not in the order of _commit_version, and a row's last record "
                "decides what it holds; sort them by that column",
                StreamSketchWarning,
                stacklevel=1,
            )
            self._version = -1.0
        else:
            self._version = float(versions[-1])

    def _join_updates(
        self, columns: Mapping[str, Any], changes: Array, batch: Batch, in_order: bool
    ) -> Iterator[Batch]:
        """Skip the old half of each update whose new half replaces the same row."""
        names = ("id", "id2", "scope") if self._is_upsert else self._labels
        ids = {name: columns[name] for name in names if name in columns}
        if self._retracted is not None and len(changes):
            if changes[0] == change.PUT and _id_at(ids, 0) == self._retracted["id"]:
                self._retracted = None
            yield from self.settle(in_order=in_order)
        if not (is_old := changes == change.RETRACT).any():
            return
        is_joined = is_old & np.r_[changes[1:] == change.PUT, True]
        for column in ids.values():
            keys = column.keys if isinstance(column, Labels) else column
            is_joined[:-1] &= keys[:-1] == keys[1:]
        changes[is_joined] = kernels.SKIP
        if is_old[-1]:
            time = None if batch.time is None else batch.time[-1].item()
            self._retracted = {"id": _id_at(ids, len(changes) - 1), "time": time}
            if "src" in ids and ids["src"].keys[-1] != batch.columns["src"].keys[-1]:
                self._retracted["is_turned"] = True

    def _apply(self, columns: Mapping[str, Any], changes: Array, horizons: Array | None) -> Outcome:
        words = self._words
        if not words.can_write(columns, len(self)):
            rows = words.rewrite(self._rows.to_array(), columns)
            self._rows = Rows(words.shape, rows)
        limits = _NO_HORIZONS
        if self._window is not None:
            limits = words.time_words(
                np.full(len(changes) + 1, -np.inf) if horizons is None else horizons
            )
        records = words.write(columns, len(changes))
        return self._rows.apply(records, changes, limits, keeps_latest=not self._is_upsert)

    def _clear(self, scope: int) -> Outcome:
        """Remove the rows of one scope, in an order that depends on nothing but their labels."""
        rows, names = self._rows.to_array(), self._words.names
        is_gone = (
            rows[:, names.index("scope")] == scope
            if "scope" in names
            else np.full(len(rows), not scope)
        )
        self._rows, rows = Rows(self._words.shape, rows[~is_gone]), rows[is_gone]
        keys = [self._words.labels(rows[:, names.index(role)]).keys for role in self._labels]
        fates = np.full(len(rows), kernels.REMOVED, np.int8)
        return Outcome(rows[np.lexsort(keys[::-1])], fates, np.ones(len(rows), np.int64))

    def _events(self, outcome: Outcome, start: int, batch: Batch | None) -> Batch:
        """Return an outcome's events. Given the `batch`, they also get places and times."""
        rows, fates, places = outcome
        columns = self._words.read(rows, np.maximum(fates, kernels.REMOVED))
        if batch is None or not len(rows):
            return Batch.from_columns(columns)
        columns["place"] = places = places + start
        is_expired, records = fates == kernels.EXPIRED, np.maximum(places - 1, 0)
        if batch.time is not None and len(batch):
            columns["time"] = batch.time[records]
        if is_expired.any():
            due = self._words.times(rows) + self._window
            columns["time"] = np.where(is_expired, due, columns.get("time", due))
        if not self._is_upsert and "src" in batch.columns and len(batch):
            # A change names an edge as its record did, and not in the table's order.
            src, dst = columns["src"], columns["dst"]
            is_turned = ~is_expired & (batch.columns["src"].keys[records] == dst.keys)
            is_turned &= batch.columns["dst"].keys[records] == src.keys
            columns["src"], columns["dst"] = _swapped(src, dst, is_turned)
        return Batch.from_columns(columns)


def changes_of(batch: Batch, mode: str | None) -> Array:
    """Return what each record does, as a new int8 array."""
    if "change" in batch.columns:
        return np.asarray(batch.columns["change"] & ~change.UNTIMED, np.int8)
    deltas = batch.columns["delta"]
    changes = (deltas <= 0).view(np.int8)  # PUT or REMOVE
    if mode == "set":
        changes[deltas == 0] = kernels.SKIP
    return np.asarray(changes)


def _id_at(ids: Mapping[str, Any], row: int) -> dict[str, Any]:
    """Return one record's id as JSON data, without the words that have their default."""
    values = {
        name: column[row : row + 1].to_list()[0] if name in LABELS else column[row].item()
        for name, column in ids.items()
    }
    return {name: value for name, value in values.items() if value or name not in ("id2", "scope")}


def _ordered(src: Labels, dst: Labels) -> tuple[Labels, Labels]:
    """Put the end with the smaller key first, since edges have no direction."""
    if src.has_text or dst.has_text:
        return _swapped(src, dst, src.keys > dst.keys)
    return Labels.of(np.minimum(src.keys, dst.keys)), Labels.of(np.maximum(src.keys, dst.keys))


def _swapped(src: Labels, dst: Labels, is_swapped: Array) -> tuple[Labels, Labels]:
    both, rows = Labels.concatenate([src, dst]), np.arange(len(src))
    return both[rows + len(src) * is_swapped], both[rows + len(src) * ~is_swapped]
