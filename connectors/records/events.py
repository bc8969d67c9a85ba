"""From Arrow columns to a batch of events: the last step for text, JSON and tables alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamsketch import Batch, InputError, Labels, Reading
from streamsketch.core import RANGES, Array, Locator, arrow, in_range, memory, uuids
from streamsketch.core import changes as change

from . import choice, places, roles, vectors, where
from .context import Context
from .faults import Faults, is_blank, is_placeholder, without
from .notices import Notices
from .options import Options
from .times import read_times
from .values import lifetimes, nulls
from .values.deltas import Deltas
from .values.labels import read_labels, without_decimals
from .values.operations import Operations
from .values.rows import Rows
from .values.suspects import Suspects

#: What the `bipartite` option puts before the labels of each column.
SIDES = {"src": "left:", "dst": "right:"}

_PLACEHOLDER = (
    "the deleted row's {} is zero or empty, which Debezium writes for a value that it does not "
    "know; pass `mode='upsert'`, or `mode='count'` if the table has REPLICA IDENTITY FULL"
)


class Events:
    """Converts columns, given by role, into a batch, and rejects the rows that cannot be read.

    Besides the roles that `choice.choose` and `where.roles_of` give, a caller may pass two numpy
    columns of its own: `change`, in place of operations, and the mask `keep`. A row that is not
    kept contributes nothing. It is left out, or under `upsert`, it removes the row with its id.
    """

    def __init__(self, options: Options, reading: Reading, context: Context | None = None) -> None:
        """Warnings go to the `context`, if there is one."""
        self._context = context or Context("the records", options, reading, Notices())
        warn = self._context.warn
        self._options, self._reading = options, reading
        columns = roles.Columns(options.columns)
        self._operations = Operations(options, reading.mode)
        self._deltas, self._suspects = Deltas(columns, reading, warn), Suspects(options, warn)
        self._rows = Rows(options, reading.mode, warn)
        self._optional = choice.lenient(reading)
        self._is_amount = columns.by_name.get("delta", "delta") != "delta"
        ignoring = f"; to ignore weights, pass {columns.advice({'weight': None})}"
        self._weight_advice = "" if "weight" in reading.roles else ignoring

    def batch(
        self, columns: Mapping[str, Any], locate: Locator, faults: Faults | None = None
    ) -> Batch:
        """Build a batch. `locate` gives the place and the text of a row."""
        faults = Faults() if faults is None else faults
        events, rows = self.convert(columns, faults)
        batch = Batch.from_columns(events.columns, rejected=faults.rejected(locate))
        return self._context.placed(batch, places.through(locate, rows))

    def convert(self, columns: Mapping[str, Any], faults: Faults) -> tuple[Batch, Array | None]:
        """Mark the bad rows. Return the others' events, and the row of each unless that is all."""
        if not (size := len(next(iter(columns.values())))):
            return Batch(), None
        rest = dict(columns)
        keep, changes = rest.pop("keep", None), rest.pop("change", None)
        is_loose = rest.pop(roles.LOOSE, None) is not None
        rest = self._rows.with_nulls(rest)
        verdict = self._rows.judge(rest, faults)
        if changes is not None:
            changes = self._operations.checked(changes, faults)
        for role in rest.keys() & roles.OPERATIONS:
            needed = None if verdict is None or self._reading.mode == "upsert" else verdict.passes
            changes = self._operations.read(_plain(rest.pop(role)), role, faults, needed)
            if role != "op":
                self._distrust_removals(rest, changes, faults)
        rest = {role: c for role, c in rest.items() if not role.startswith(where.PREFIX)}
        keep, gaps = self._rows.select(rest, keep, verdict, changes)
        ends = rest.pop("end", None)
        if self._reading.mode in ("set", "upsert"):
            converted, keep = self._for_table(rest, size, changes, keep, gaps, faults)
        else:
            converted = self._read_all(rest, dict.fromkeys(rest, keep), gaps, faults)
            if changes is not None:
                deltas = converted.get("delta")
                converted["delta"] = self._deltas.signed(deltas, changes, is_loose=is_loose)
        deltas = converted["delta"] if "delta" in converted else np.ones(size, np.int64)
        if gaps and "change" not in converted:
            deltas = np.where(gaps["src"] | gaps["dst"], 0, deltas)
        converted |= self._deltas.in_units(deltas, are_amounts="delta" in columns)
        if ends is not None or "end" in self._reading.optional:
            converted |= self._lifetimes(ends, converted, keep, faults)
        return self._kept(Batch.from_columns(converted), keep, faults)

    def puts(self, columns: Mapping[str, Any], size: int) -> Array:
        """Return a mask of the rows whose operation is an insert or an update."""
        for role in columns.keys() & roles.OPERATIONS:
            return np.asarray(
                self._operations.read(_plain(columns[role]), role, Faults()) == change.PUT
            )
        return np.ones(size, bool)

    def is_put(self, fields: Mapping[str, str], record: Mapping[str, Any]) -> bool:
        """Tell whether one record is an insert or an update. `fields` names those of its roles."""
        ops = fields.keys() & roles.OPERATIONS
        return all(self._operations.is_put(str(record.get(fields[op])), op) for op in ops)

    def _kept(self, events: Batch, keep: Array | None, faults: Faults) -> tuple[Batch, Any]:
        rows = None
        if keep is not None or faults:
            is_good = np.ones(len(events), bool) if keep is None else keep.copy()
            is_good[list(faults)] = False
            events = events.take(rows := np.flatnonzero(is_good))
        if "has_end" in events.columns and "end" not in self._reading.optional:
            events, origins = lifetimes.expanded(events)
            rows = origins if rows is None else rows[origins]
        return events, rows

    def _for_table(
        self,
        rest: dict[str, Any],
        size: int,
        changes: Any,
        keep: Any,
        gaps: Mapping[str, Array],
        faults: Faults,
    ) -> tuple[dict[str, Any], Array | None]:
        """Read only what each kind of change needs. Return that, and which rows to keep."""
        is_upsert = self._reading.mode == "upsert"
        is_amount = changes is not None or self._is_amount
        changes = np.zeros(size, np.int8) if changes is None else changes.copy()
        labels = sorted(rest.keys() & roles.LABEL_ROLES)
        was_put = changes == change.PUT
        is_put = was_put.copy() if keep is None else was_put & keep
        for role in (*labels, *rest.keys() & {"delta"}) if is_upsert else ():
            is_put &= ~is_blank(rest[role])
        converted = {}
        if "delta" in rest and is_put.any():
            converted["delta"] = deltas = self._read_some(rest["delta"], "delta", is_put, faults)
            if not is_upsert:  # a count of zero says nothing
                keep = (~is_put | (deltas != 0)) & (True if keep is None else keep)
            is_put &= deltas != 0 if is_upsert and is_amount and labels == ["key"] else deltas > 0
        rest.pop("delta", None)
        changes[(changes == change.PUT) & ~is_put] = change.REMOVE

        is_row = changes != change.CLEAR
        if is_upsert:
            ids = [rest.pop(role) for role in sorted(rest) if role.startswith("id")]
            # A row that is left out needs no id, and a row of totals has none.
            if ids and self._options.where and keep is not None:
                keep = ~(was_put & ~keep & np.any(list(map(is_blank, ids)), axis=0))
            else:
                keep = None
            needs_id = is_row if keep is None else is_row & keep
            converted |= {"id": self._ids(ids, needs_id, faults)} if ids else {}
        needed = dict.fromkeys(rest, is_put) | {"version": keep}
        if not is_upsert:
            needed |= dict.fromkeys(labels, is_row if keep is None else is_row & keep)
        is_untimed = ~is_put & (is_blank(rest["time"]) if "time" in rest else True)
        if "time" in rest:
            needed["time"] = ~is_untimed if keep is None else ~is_untimed & keep
        if "time" in self._reading.roles | self._optional:
            changes[is_untimed] |= change.UNTIMED
        return converted | self._read_all(rest, needed, gaps, faults) | {"change": changes}, keep

    def _distrust_removals(self, rest: dict[str, Any], changes: Array, faults: Faults) -> None:
        """Allow for the placeholders in the deletes of Debezium's unwrapped rows."""
        is_removal = changes == change.REMOVE
        tested = {role for role in rest if role.startswith(where.PREFIX)}
        used = {
            None: rest.keys() - self._optional,
            "set": rest.keys() & {*roles.LABEL_ROLES, *tested},
        }
        for role in sorted(used.get(self._reading.mode, ())):
            cause = _PLACEHOLDER.format(role.removeprefix(where.PREFIX))
            faults.mark(is_removal & is_placeholder(rest[role]), cause)
        if self._reading.mode in ("set", "upsert") and "time" in rest:
            rest["time"] = without(rest["time"], is_removal)

    def _ids(self, columns: list[Any], is_row: Array, faults: Faults) -> Labels:
        if not is_row.any():
            return Labels.of(np.zeros(len(is_row), np.int64))
        parts = [self._read_some(column, "id", is_row, faults) for column in columns]
        return joint_id(parts)

    def _lifetimes(
        self, ends: Any, converted: Mapping[str, Any], keep: Array | None, faults: Faults
    ) -> dict[str, Array]:
        """Return the columns that say whether and when each row ends."""
        has_end = converted["delta"] != 0 if keep is None else keep & (converted["delta"] != 0)
        has_end &= ends is not None and lifetimes.has_end(_plain(ends))
        if (starts := converted.get("time")) is None:
            return {"has_end": has_end}
        times = self._read_some(ends, "end", has_end, faults) if has_end.any() else starts
        if (times.dtype.kind == "M") != (starts.dtype.kind == "M"):
            raise InputError("of the start and the end times, some are dates and others numbers")
        faults.mark(has_end & (times < starts), "the row ends before it starts")
        return {"has_end": has_end, "end": times}

    def _read_all(
        self,
        columns: Mapping[str, Any],
        needed: Mapping[str, Array | None],
        gaps: Mapping[str, Array],
        faults: Faults,
    ) -> dict[str, Any]:
        """Read each role's column in the rows where it is needed. If in none, leave it out."""
        converted: dict[str, Any] = {}
        if coordinates := {role: c for role, c in columns.items() if role.startswith("point")}:
            converted["point"] = vectors.read_points(coordinates, self._reading, bad := Faults())
            rows = needed[next(iter(coordinates))] if self._options.where else None
            faults |= {
                r: c for r, c in bad.items() if r not in faults and (rows is None or rows[r])
            }
        for role in sorted(columns.keys() - coordinates, key=self._rank):
            rows = needed[role]
            if role in gaps:
                rows = ~gaps[role] if rows is None else rows & ~gaps[role]
            if rows is not None and not rows.any():
                continue
            if role not in self._optional:
                converted[role] = self._read_some(columns[role], role, rows, faults)
                continue
            with memory.suppress(InputError, pa.ArrowException):
                values = self._read_some(columns[role], role, rows, unread := Faults())
                if unread.keys() <= faults.keys():
                    converted[role] = values
        labels = {role: converted[role] for role in roles.LABEL_ROLES if role in converted}
        self._suspects.look(labels, faults)
        for role in labels.keys() & SIDES if self._options.bipartite else ():
            converted[role] = on_side(converted[role], role)
        if gaps and labels:
            converted |= _as_loops(converted, gaps)
            if "weight" in columns:
                converted.setdefault("weight", np.ones(len(gaps["src"])))
        return converted

    def _rank(self, role: str) -> tuple[bool, int]:
        return role in self._optional, (*roles.ROLES, "version").index(role)

    def _read_some(self, column: Any, role: str, rows: Array | None, faults: Faults) -> Any:
        """Read the rows in a mask, which is not empty. The others repeat a neighbour's value."""
        column = _plain(column)
        if rows is None or rows.all():
            return self._read(column, role, faults)
        values = self._read(column.filter(arrow.from_numpy(rows)), role, some := Faults())
        faults.adopt(some, np.flatnonzero(rows))
        return values[np.maximum(np.cumsum(rows) - 1, 0)]

    def _read(self, column: Any, role: str, faults: Faults) -> Any:
        if column.null_count:
            faults.mark(arrow.to_numpy(column.is_null()), self._missing(role))
        if role in roles.LABEL_ROLES or role == "id":
            return self._labels(column, role, faults)
        if role == "delta":
            return self._deltas.read(column, faults)
        if role in RANGES:
            numbers = _numbers(column, role, bad := Faults())
            for row, cause in bad.items():
                faults.setdefault(row, cause + self._weight_advice * (role == "weight"))
            return numbers
        if role == "version":
            return faults.parse_numbers(column, role)
        return read_times(column, self._options.time_format, faults)

    def _missing(self, role: str) -> str:
        if role not in roles.LABEL_ROLES:
            return f"{role} is missing" + self._weight_advice * (role == "weight")
        effect = "leave such rows out" if role == "key" else "read the other end as a lone vertex"
        return f"{role} is missing; to {effect}, pass {nulls.advice(self._options)}"

    def _labels(self, column: Any, role: str, faults: Faults) -> Labels:
        if self._options.float_ids and arrow.is_text(column.type):
            column = without_decimals(column, role, faults)
        labels = read_labels(column, role, self._missing(role), faults)
        limit = self._reading.max_key_bytes
        if role == "key" and labels.has_text and (longest := labels.spans[:, 1].max()) > limit:
            room = -(-int(longest) // 64) * 64
            faults.mark(
                labels.spans[:, 1] > limit,
                f"the key is too long; raise `key_bytes` (now {limit}), as in `key_bytes={room}`",
            )
        return labels


def _as_loops(converted: Mapping[str, Any], gaps: Mapping[str, Array]) -> dict[str, Labels]:
    """Fill each missing end with the other. A self-loop adds its vertex and no edge."""
    src, dst = (converted.get(a, converted.get(b)) for a, b in (("src", "dst"), ("dst", "src")))
    both, rows = Labels.concatenate([src, dst]), np.arange(size := len(src))
    return {"src": both[rows + size * gaps["src"]], "dst": both[rows + size * ~gaps["dst"]]}


def _numbers(column: Any, role: str, faults: Faults) -> Array:
    numbers, rule = faults.parse_numbers(column, role), RANGES[role][2]
    faults.mark(~in_range(numbers, role), lambda row: f"{role} is {numbers[row]:g}, not {rule}")
    return numbers


def joint_id(parts: Sequence[Labels]) -> Labels:
    """Make one id of several columns. Different rows of values get different ids."""
    if len(parts) == 1:
        return parts[0]
    import pyarrow.compute as pc

    # UTF-8 has neither of these bytes, but an id may be binary.
    texts = (part.to_text().cast(pa.large_binary()) for part in parts)
    escaped = (pc.replace_substring(text, b"\xff", b"\xff\xff") for text in texts)
    separator = pa.scalar(b"\xff\xfe", pa.large_binary())
    return Labels.from_text(pc.binary_join_element_wise(*escaped, separator))


def on_side(labels: Labels, role: str) -> Labels:
    """Rename labels so that those of `src` and of `dst` are different vertices."""
    import pyarrow.compute as pc

    return Labels.from_text(pc.binary_replace_slice(labels.to_text(), 0, 0, SIDES[role]))


def _plain(column: Any) -> Any:
    """Reduce the types that a table may have to numbers, dates and text."""
    column = arrow.whole(uuids.spelled(column))
    kind = column.type
    if pa.types.is_nested(kind):
        raise InputError(f"a column holds {kind} values; choose another with `columns`")
    if kind in (pa.binary(), pa.large_binary(), pa.binary_view()):
        return column.cast(pa.large_binary()).view(pa.large_string())
    if pa.types.is_null(kind) or (pa.types.is_decimal(kind) and kind.scale == 0):
        return column.cast(pa.large_string())
    return column.cast(pa.large_string()) if kind == pa.string_view() else column
