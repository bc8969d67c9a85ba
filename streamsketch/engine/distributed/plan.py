"""Cutting sources into parts for the workers, and putting their reports together."""

import logging
import warnings
from collections.abc import Iterable
from contextlib import closing
from dataclasses import replace
from itertools import pairwise
from typing import Any

from ...core import audience, parameters
from ...core.errors import InputError, StreamSketchWarning
from ..modes.choice import has_table
from ..passes import check_rereadable, refuse_single_pass_options
from ..run.pipeline import Pipeline, parts_of
from ..run.status import Status
from ..sources.discovery import open_for
from ..sources.interface import Reading, Source
from .reading import Report


class Plan:
    """A read that has been checked, and whose sources are cut into pieces with fixed ends.

    Attributes:
        options: Those for the workers' pipelines, in which `rejects` says only if they are wanted.
    """

    def __init__(self, source: Any, sketches: Any, parts: int, options: dict[str, Any]) -> None:
        self._parts = parameters.integer("parts", parts, 1, 2**20)
        source, options = open_for(Pipeline, source, options)
        refuse_single_pass_options(options, "on a cluster")
        if options.get("max_memory") is not None:
            raise InputError("`max_memory` does not apply on a cluster, whose workers have limits")
        if options.get("window") is not None and options.get("until") is None:
            raise InputError("on a cluster, `window` needs `until`: no worker sees the latest time")
        self._pipeline = Pipeline(source, sketches, **options)
        sources, self.sketches, reading, self._rejects = parts_of(self._pipeline)
        self._sources, self._reading = sources, reading
        check_rereadable(sources, "a task may have to be run again")
        self.options = options | {"rejects": options.get("rejects") is not None}
        self.pieces: list[Any] = []
        # A row's last record, and a time's neighbours, can be found only in a whole partition.
        is_whole = has_table(reading.mode) or options.get("max_ahead") is not None
        for opened in sources:
            with closing(opened):
                self.pieces += opened.split(1 if is_whole else parts, reading)

    def can_share(self) -> bool:
        """Tell whether pieces can be read apart: under a table, if each row is in one partition."""
        reading = self._reading
        if not has_table(reading.mode):
            return True
        is_by_key = reading.mode == "upsert" and not reading.id
        return is_by_key and all(_has_keys(source, reading) for source in self._sources)

    def parts(self) -> list[list[Any]]:
        """Deal the pieces out in order. A Dask DataFrame's fill memory, so each is a part."""
        from dask import is_dask_collection

        pieces = self.pieces
        is_lazy = any(map(is_dask_collection, pieces))
        count = len(pieces) if is_lazy else min(self._parts, len(pieces))
        cuts = (len(pieces) * number // max(count, 1) for number in range(count + 1))
        return [pieces[start:stop] for start, stop in pairwise(cuts)]

    def conclude(self, reports: Iterable[Report]) -> Status:
        """Pass on the parts' reports in order, so that the error raised is the stream's first."""
        said, total = set[str](), Report()
        self._rejects.start()
        for report in reports:
            for text in (*report.notes, *report.warnings):
                if (gist := text.partition(": ")[2] or text) not in said:
                    said.add(gist)
                    if text in report.notes:
                        logging.getLogger("streamsketch").info("%s", text)
                    else:
                        warnings.warn(text, StreamSketchWarning, stacklevel=1)
            for facts in report.facts:
                audience.report_facts(facts)
            self._rejects.add(report.rejected)
            if report.error is not None:
                raise report.error
            total.events += report.events
            total.skipped += report.skipped
            total.late += report.late
            total.expired += report.expired
            total.rows += report.rows
            total.table_bytes += report.table_bytes
        return replace(
            self._pipeline.status,
            events=total.events,
            skipped=total.skipped,
            late=total.late,
            expired=total.expired,
            progress=1.0,
            rows=total.rows if has_table(self._reading.mode) else None,
            table_bytes=total.table_bytes,
        )


def computed(client: Any, pieces: list[Any]) -> list[Any]:
    """Turn the pieces that Dask has yet to compute into futures."""
    from dask import is_dask_collection

    if not any(map(is_dask_collection, pieces)):
        return pieces
    return list(client.compute(pieces, traverse=False))


def _has_keys(source: Source, reading: Reading) -> bool:
    """Tell whether a source gives ids of its own, as a topic does with the keys of its messages."""
    with closing(source):
        for name in source.partitions():
            with closing(source.open(name, reading)) as partition:
                while (batch := partition.next_batch()) is not None:
                    if len(batch):
                        return "scope" in batch.columns
    return True
