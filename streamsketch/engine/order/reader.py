"""Reading one partition."""

from contextlib import nullcontext, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.events.amounts import in_units
from ...core.events.batch import Batch
from ...core.events.changes import PUT, UNTIMED
from ...core.events.places import located, locator_of
from ..modes.choice import has_table
from ..modes.table import changes_of
from ..sources.clock import Clock
from ..sources.interface import Partition, Reading, Source


class Reader:
    """A partition, opened when first read, whose batches come with numeric times."""

    def __init__(
        self, source: Source, name: str, reading: Reading, clock: Clock, scope: int = 0
    ) -> None:
        """`scope` keeps the source's own ids apart from another's. It is 0 for a run's only one."""
        self.source, self.name, self.reading = source, name, reading
        self._clock, self._scope = clock, scope
        self.position = reading.position
        self.progress: tuple[int, int] | None = None
        self.is_finished = False
        self._partition: Partition | None = None

    def twin(self, position: Any) -> "Reader":
        """Return a second reader of the same partition."""
        return Reader(self.source, self.name, replace(self.reading, position=position), self._clock)

    def open(self) -> Partition:
        """Open the partition if it is not open. `position` is then as exact as it can say."""
        if self._partition is None:
            reading = replace(self.reading, position=self.position)
            self._partition = self.source.open(self.name, reading)
            self.position, self.progress = self._partition.position, self._partition.progress
        return self._partition

    def read(self) -> Batch:
        """Return the next batch, which is empty when the partition is idle or finished."""
        partition = self.open()
        batch = partition.next_batch()
        self.position, self.progress = partition.position, partition.progress
        if batch is None:
            self.is_finished = True
            self.close()
            return Batch.from_columns({})
        columns = self._columns(batch) if len(batch) else {}
        return located(
            Batch.from_columns(columns, batch.vertices, batch.rejected), locator_of(batch)
        )

    def close(self) -> None:
        """Close the partition. A later `read` opens it again where it was."""
        partition, self._partition = self._partition, None
        if partition is not None:
            partition.close()

    def _columns(self, batch: Batch) -> dict[str, Any]:
        reading = self.reading
        batch = in_units(batch, reading.decimals, reading.max_delta)
        columns = {r: column for r, column in batch.columns.items() if r not in ("time", "scope")}
        if self._scope and "scope" in batch.columns:
            columns["scope"] = np.full(len(batch), self._scope)
        if has_table(reading.mode) and "change" not in columns:
            columns["change"] = changes_of(batch, reading.mode)
        if "time" in reading.roles and batch.time is None:
            if "change" not in columns or (columns["change"] == PUT).any():
                raise InputError(f"{self.name}: the events have no times")
            columns["change"] = columns["change"] | UNTIMED
        if "time" in reading.roles | reading.optional and batch.time is not None:
            # Times that only decorate the output are left out if they clash with another source's.
            with nullcontext() if "time" in reading.roles else suppress(InputError):
                columns["time"] = self._clock.numbers(batch.time, self.name)
        return columns
