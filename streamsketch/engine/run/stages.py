"""The state of a run's stages: as a `Status` for its user, and as JSON for a checkpoint."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from ...core import access
from ...core.errors import CheckpointError
from ..order.cursor import Arrival, Cursor
from ..order.disorder.latecomers import Latecomers
from ..order.disorder.outliers import Outliers
from ..order.luggage import Luggage
from ..sources.clock import Clock
from .checkpoint import Contents
from .rejects import Rejects
from .reporter import Reporter
from .schedule import Present, Schedule
from .shaping import Shaper
from .status import Status
from .targets import Targets

#: About what a record that waits in a window takes in a checkpoint.
_RECORD_BYTES = 48


@dataclass(frozen=True)
class Stages:
    """Everything that changes as a pipeline runs. The caller holds the pipeline's lock."""

    #: By the number of the source and the name of the partition.
    cursors: Mapping[tuple[int, str], Cursor]
    rejects: Rejects
    latecomers: Latecomers
    outliers: Outliers
    schedule: Schedule
    shaper: Shaper
    targets: Targets
    reporters: Sequence[Reporter]
    present: Present
    clock: Clock

    def status(self) -> Status:
        """Say how far the stages have come."""
        cursors, table = list(self.cursors.values()), self.shaper.table
        parts = [(1, 1) if c.is_finished else c.progress for c in cursors]
        shares = [min(1, part[0] / part[1]) if part and part[1] else bool(part) for part in parts]
        return Status(
            events=self.present.events,
            skipped=self.rejects.count,
            time=None if self.present.now is None else self.clock.show(self.present.now),
            positions={cursor.reader.name: cursor.position for cursor in cursors},
            progress=sum(shares) / len(shares) if any(parts) else None,
            lag=sum(max(0, total - done) for done, total in filter(None, parts)),
            lags={
                cursor.reader.name: max(0, part[1] - part[0])
                for cursor, part in zip(cursors, parts, strict=True)
                if part
            },
            checkpointed_at=None,
            rows=None if table is None else len(table),
            table_bytes=0 if table is None else table.nbytes,
            late=self.latecomers.late,
            expired=self.latecomers.expired,
            waiting=sum(cursor.waiting for cursor in cursors),
        )

    def nbytes(self) -> int:
        """Count the memory of what a checkpoint would hold."""
        table = 0 if self.shaper.table is None else self.shaper.table.nbytes
        spool = None if self.shaper.window is None else self.shaper.window.spool
        records = 0 if spool is None else _RECORD_BYTES * (spool.in_memory + spool.on_disk)
        return table + records + sum(sketch.nbytes for sketch in self.targets.sketches)

    def state(self, luggage: Luggage) -> dict[str, Any]:
        """Describe the stages for a checkpoint, apart from the arrays of sketches and tables."""
        window, table, now = self.shaper.window, self.shaper.table, self.present.now
        reporters = {type(reporter).__name__: reporter.state() for reporter in self.reporters}
        return {
            "events": self.present.events,
            "now": None if now is None else str(now),
            "has_dates": self.clock.has_dates,
            "rejects": self.rejects.state(),
            "latecomers": self.latecomers.state(),
            "jump": self.outliers.state(),
            "schedule": self.schedule.state(),
            "table": None if table is None else table.state(),
            "reporters": {name: state for name, state in reporters.items() if state is not None},
            "partitions": [
                {
                    "source": number,
                    "name": name,
                    "cursor": cursor.state(luggage),
                    "window": window and window.expiry(cursor).state(luggage),
                }
                for (number, name), cursor in self.cursors.items()
            ],
        }

    def restore(self, found: Contents, folder: Path) -> Iterator[Arrival]:
        """Go on from a checkpoint. Yield what any cursor had to read again."""
        state = found.state
        if absent := state["reporters"].keys() - {type(r).__name__ for r in self.reporters}:
            raise CheckpointError(
                f"{folder}: cannot resume: the run that saved it had a {min(absent)}, "
                "whose output would now have a gap; use another folder"
            )
        for parts in zip(self.targets.sketches, found.sketches, found.histories, strict=True):
            access.adopt(*parts)
        self.present.events = state["events"]
        self.present.now = state["now"] and Fraction(state["now"])
        self.clock.has_dates = state["has_dates"]
        self.rejects.start(state["rejects"])
        self.latecomers.restore(state["latecomers"], self.present.now)
        self.schedule.restore(state["schedule"])
        if self.shaper.table is not None:
            self.shaper.table.restore(state["table"], found.table)
        for part in state["partitions"]:
            if (cursor := self.cursors.get((part["source"], part["name"]))) is None:
                raise CheckpointError(f"{folder}: cannot resume: {part['name']} is gone")
            arrival = cursor.restore(part["cursor"], found.luggage)
            if self.shaper.window is not None:
                self.shaper.window.expiry(cursor).restore(part["window"], found.luggage)
            if arrival is not None:
                yield arrival
        self.outliers.restore(state["jump"])
