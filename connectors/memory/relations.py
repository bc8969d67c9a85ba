"""Reading a DuckDB relation in batches.

A DuckDB connection streams one result at a time, and a query need not give its rows in the same
order twice. Whenever either matters, the rows are first moved to a temporary file.
"""

import sys
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar

import pyarrow as pa

from streamsketch import SourceError
from streamsketch.core import memory

from ..records.tables import BATCH_ROWS


def is_relation(target: Any) -> bool:
    """Tell whether an object is a DuckDB relation, without importing DuckDB."""
    duckdb = sys.modules.get("duckdb")
    return duckdb is not None and isinstance(target, duckdb.DuckDBPyRelation)


def is_connection(target: Any) -> bool:
    """Tell whether an object is a DuckDB connection, which is what `execute` returns."""
    duckdb = sys.modules.get("duckdb")
    return duckdb is not None and isinstance(target, duckdb.DuckDBPyConnection)


class Relation:
    """A relation, whose query runs once for each read."""

    def __init__(self, relation: Any) -> None:
        self._relation = relation
        self._results: list[_Result] = []

    def batches(self, *, same_order: bool) -> Iterator[Any]:
        """Return the record batches. With `same_order`, every call until `close` gives the same."""
        if not (same_order and self._results):
            self._results.append(_Result(self._relation))
        # Before version 2, any other query on the connection ends a stream early, with no error.
        if same_order or int(sys.modules["duckdb"].__version__.partition(".")[0]) < 2:
            self._results[-1].set_aside()
        return self._results[-1].batches()

    def close(self) -> None:
        """Free the connection, and delete any temporary files."""
        while self._results:
            self._results.pop().close()


class _Result:
    """One run of a query: a stream, or the file to which the rest of the stream was moved."""

    #: Those that may hold a connection. A relation does not say which connection is its own.
    _streaming: ClassVar["weakref.WeakSet[_Result]"] = weakref.WeakSet()

    def __init__(self, relation: Any) -> None:
        for other in list(self._streaming):
            other.set_aside()
        with _source_errors():
            start = getattr(relation, "to_arrow_reader", None) or relation.fetch_arrow_reader
            self._stream = start(BATCH_ROWS)
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self._streaming.add(self)

    def batches(self) -> Iterator[Any]:
        with _source_errors():
            while self._stream is not None:
                if (rows := next(self._stream, None)) is None:
                    self.close()
                else:
                    yield rows
            if self._folder is not None:
                with pa.OSFile(str(Path(self._folder.name, "rows"))) as file:
                    yield from pa.ipc.open_stream(file)

    def set_aside(self) -> None:
        if (stream := self._stream) is None:
            return
        self._stream = None
        self._streaming.discard(self)
        with _source_errors(), stream:
            self._folder = tempfile.TemporaryDirectory(prefix="streamsketch-")
            with pa.ipc.new_stream(str(Path(self._folder.name, "rows")), stream.schema) as file:
                for rows in stream:
                    file.write_batch(rows)

    def close(self) -> None:
        stream, self._stream = self._stream, None
        self._streaming.discard(self)
        if stream is not None:
            stream.close()
        if self._folder is not None:
            self._folder.cleanup()


@contextmanager
def _source_errors() -> Iterator[None]:
    try:
        yield
    except (sys.modules["duckdb"].Error, OSError, pa.ArrowException) as error:
        memory.raise_if_short(error)
        raise SourceError(f"cannot read the DuckDB relation: {error}") from None
