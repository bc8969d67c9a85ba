"""A batch of signed events, as columns."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from ..errors import InputError
from ..jit import Array
from ..labels.column import Labels
from .changes import PUT
from .columns import as_deltas, as_labels, as_times, is_scalar
from .numbers import as_numbers, as_points

_NO_LABELS = Labels.of(np.empty(0, np.int64))


class Rejected(NamedTuple):
    """A record that a source could not read.

    Attributes:
        where: The place, for a person: a file and a line, or a partition and an offset.
        cause: What is wrong with the record.
        record: Its text, if it has any.

    Examples:
        >>> bad = Rejected("edges.csv, line 7", "dst is missing", "a,")
        >>> Batch(rejected=[bad]).rejected[0].cause
        'dst is missing'
    """

    where: str
    cause: str
    record: str = ""


class Batch:
    """Events on edges (`src` and `dst`), keys (`key`) or vectors (`point`), held as columns.

    Args:
        src: The first end of each edge. One label beside a column stands for every row.
        dst: The second end of each edge.
        key: The keys, in place of `src` and `dst`.
        point: One vector to a row, in place of edges or keys.
        delta: What each event adds to its count: one signed integer, or one per event.
        weight: Each edge's weight, which is not negative, for the sketches that take one.
        old: Each key's value before the event, for `Divergence`.
        new: Each key's value after the event, for `Divergence`.
        time: Each event's time, as numbers or `numpy.datetime64`.
        id: The id of each event's row, for `mode="upsert"`. An event with a negative delta removes
            the row, and any other replaces it. A batch that only removes needs no ends or keys.
        vertices: Vertices to add even if no edge names them. They are not events.
        rejected: A `Rejected`, or a tuple like one, for each record that could not be read.

    Attributes:
        columns: Each column by its role, which is the name of its argument above. Labels are
            held as `Labels`, and everything else as a numpy array. Do not change it in place.
        vertices: The `Labels` of the vertices to add.
        rejected: The records that could not be read.

    Raises:
        InputError: A value does not fit its role, or the columns differ in length.

    Examples:
        >>> batch = Batch(src=["a", "b"], dst=["b", "c"], delta=[1, -1])
        >>> batch
        <Batch of 2 events: src, dst, delta>
        >>> batch.take(batch.delta < 0).src.tolist()
        ['b']
    """

    __slots__ = ("_locator", "columns", "rejected", "vertices")
    _locator: Any

    def __init__(
        self,
        *,
        src: object = None,
        dst: object = None,
        key: object = None,
        point: object = None,
        delta: object = 1,
        weight: object = None,
        old: object = None,
        new: object = None,
        time: object = None,
        id: object = None,
        vertices: object = None,
        rejected: Sequence[tuple[str, str, str]] = (),
    ) -> None:
        if (key is not None) + (point is not None) + (src is not None or dst is not None) > 1:
            raise InputError("a batch holds edges, keys or points, and not two of those")
        columns: dict[str, Any] = {}
        if key is not None:
            columns["key"] = as_labels(key, "key")
        elif point is not None:
            columns["point"] = as_points(point)
        elif src is not None or dst is not None:
            columns["src"], columns["dst"] = _ends(src, dst)
        if id is not None:
            ids = as_labels(id, "id")
            if any(len(column) != len(ids) for column in columns.values()):
                raise InputError(f"columns differ in length: id has {len(ids)}")
            columns["id"] = ids
        size = max(map(len, columns.values()), default=0)
        columns["delta"] = as_deltas(delta, size)
        for role, values in (("weight", weight), ("old", old), ("new", new)):
            if values is not None:
                columns[role] = as_numbers(values, role, size)
        if time is not None:
            columns["time"] = as_times(time, size)
        self.columns = columns
        self.vertices = _NO_LABELS if vertices is None else as_labels(vertices, "vertices")
        self.rejected = [Rejected(*record) for record in rejected]

    def __len__(self) -> int:
        return len(self.columns["delta"])

    def __repr__(self) -> str:
        return f"<Batch of {len(self):,} events: {', '.join(self.columns)}>"

    @property
    def src(self) -> Array | None:
        """The first end of each edge, or None if these are not edge events."""
        return self._labels("src")

    @property
    def dst(self) -> Array | None:
        """The second end of each edge, or None if these are not edge events."""
        return self._labels("dst")

    @property
    def key(self) -> Array | None:
        """The keys, or None if these are not key events."""
        return self._labels("key")

    @property
    def delta(self) -> Array:
        """What each event adds to its count."""
        return np.asarray(self.columns["delta"], np.int64)

    @property
    def point(self) -> Array | None:
        """One vector to a row, or None if these are not point events."""
        return self.columns.get("point")

    @property
    def weight(self) -> Array | None:
        """The weight of each edge, or None if weights were not read."""
        return self.columns.get("weight")

    @property
    def time(self) -> Array | None:
        """The time of each event, or None if times were not read."""
        return self.columns.get("time")

    @classmethod
    def from_columns(
        cls,
        columns: dict[str, Any],
        vertices: Labels = _NO_LABELS,
        rejected: Sequence[Rejected] = (),
    ) -> Self:
        """Assemble a batch from columns in the form of `columns`, without converting them.

        This is the fast way for a source that has checked its values already. `columns` has a
        `delta` of int32 or int64, or is empty.

        Raises:
            InputError: The columns differ in length.
        """
        if len(set(map(len, columns.values()))) > 1:
            sizes = ", ".join(f"{role} has {len(column)}" for role, column in columns.items())
            raise InputError(f"columns differ in length: {sizes}")
        batch = cls.__new__(cls)
        batch.columns = columns or {"delta": _NO_LABELS.keys}
        batch.vertices, batch.rejected = vertices, list(rejected)
        return batch

    @classmethod
    def concatenate(cls, batches: Sequence[Self], optional: Collection[str] = ()) -> Self:
        """Join batches end to end.

        Args:
            batches: The batches, in order.
            optional: Roles to leave out unless every batch has them in the same form. Edges with
                no weight beside edges with one weigh 1.

        Raises:
            InputError: They do not have the same columns.
        """
        filled = _padded([batch.columns for batch in batches if len(batch)])
        if any("weight" in part for part in filled):
            filled = [
                part if "weight" in part else part | {"weight": np.ones(len(part["delta"]))}
                for part in filled
            ]
        for role in optional:
            if len({part[role].dtype.kind == "M" if role in part else None for part in filled}) > 1:
                filled = [{r: part[r] for r in part if r != role} for part in filled]
        if any(columns.keys() != filled[0].keys() for columns in filled):
            raise InputError("the records are not all of one kind: some edges and some keys")
        columns = {}
        if len({part["point"].shape[1] for part in filled if "point" in part}) > 1:
            raise InputError("the points differ in their number of coordinates")
        for role, first in filled[0].items() if filled else ():
            parts = [part[role] for part in filled]
            if role == "time" and len({part.dtype.kind == "M" for part in parts}) > 1:
                raise InputError("some times are dates and others are numbers")
            columns[role] = (Labels if isinstance(first, Labels) else np).concatenate(parts)
        vertices = Labels.concatenate([_NO_LABELS, *(batch.vertices for batch in batches)])
        return cls.from_columns(
            columns, vertices, [row for batch in batches for row in batch.rejected]
        )

    def take(self, rows: slice | Array) -> Self:
        """Return the events that a slice, a mask or row numbers select.

        The result has no `vertices` and no `rejected` records.
        """
        return self.from_columns({role: column[rows] for role, column in self.columns.items()})

    def replace(self, **columns: Any) -> Self:
        """Return the same events with some columns replaced, which are named by their roles.

        The result has no `vertices` and no `rejected` records.
        """
        return self.from_columns(self.columns | columns)

    def __getstate__(self) -> tuple[None, dict[str, Any]]:
        return None, {"columns": self.columns, "rejected": self.rejected, "vertices": self.vertices}

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        # Older pickles have these attributes under private names.
        for name, value in state[1].items():
            setattr(self, name.lstrip("_"), value)

    def _labels(self, role: str) -> Array | None:
        return self.columns[role].to_numpy() if role in self.columns else None


def _padded(parts: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Give filler for the columns that they lack to the parts that only remove rows of a table."""
    known = {role: column for part in parts for role, column in part.items()}
    return [
        {role: column[np.zeros(len(part["delta"]), np.intp)] for role, column in known.items()}
        | part
        if len(part) < len(known) and "change" in part and (part["change"] != PUT).all()
        else part
        for part in parts
    ]


def _ends(src: object, dst: object) -> tuple[Labels, Labels]:
    first, second = as_labels(src, "src"), as_labels(dst, "dst")
    if len(first) == len(second):
        return first, second
    if is_scalar(src):
        return first[np.zeros(len(second), np.intp)], second
    if is_scalar(dst):
        return first, second[np.zeros(len(first), np.intp)]
    raise InputError(f"columns differ in length: src has {len(first)} and dst has {len(second)}")
