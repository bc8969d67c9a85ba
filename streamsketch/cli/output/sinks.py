"""Where `watch` sends its changes: the terminal, a file or a topic."""

import json
import os
import stat
import sys
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from ... import CheckpointError, InputError, open_source
from ...core import storage_errors
from ...engine import spelling
from ...graphs import Changes
from .display import Timeline

_FILE_FORMATS = (".jsonl", ".ndjson", ".csv")
_MOVED_SHOWN = 8


class Sink(ABC):
    """Takes changes in order. `name` says which sink it is in a checkpoint."""

    name: str

    def __init__(self, *, lists_moved: bool) -> None:
        self._lists_moved = lists_moved

    def open(self, size: int) -> None:  # noqa: B027
        """Get ready to go on from what `commit` once returned, or from 0."""

    @abstractmethod
    def write(self, changes: Changes, first: int) -> None:
        """Send some changes without delay. `first` is the first one's number in the output."""

    def commit(self) -> int:
        """Make sure that all that was written will outlast a crash, and return its size."""
        return 0

    def close(self) -> None:  # noqa: B027
        """Release the file or the connection."""

    def _json(self, changes: Changes) -> Any:
        return spelling.as_json(changes, lists_moved=self._lists_moved)


class Screen(Sink):
    """Standard output, as JSON Lines or as a table. After a crash, changes are printed again."""

    name = "standard output"

    def __init__(self, *, lists_moved: bool, as_json: bool) -> None:
        super().__init__(lists_moved=lists_moved)
        self._table = None if as_json else Timeline()

    def write(self, changes: Changes, first: int) -> None:
        objects = self._json(changes)
        if self._table is None:
            sys.stdout.buffer.write(spelling.as_lines(objects))
            sys.stdout.buffer.flush()
            return
        for row in map(json.loads, objects.to_pylist()):
            if row["time"] is None:
                del row["time"]
            if moved := row.get("moved"):
                more = f" and {len(moved) - _MOVED_SHOWN:,} more" * (len(moved) > _MOVED_SHOWN)
                row["moved"] = ", ".join(map(str, moved[:_MOVED_SHOWN])) + more
            self._table.print(row)


class File(Sink):
    """A file that a resumed run cuts back to its checkpoint, so that it has each change once."""

    def __init__(self, path: Path, *, lists_moved: bool) -> None:
        if path.suffix.lower() not in _FILE_FORMATS:
            raise InputError(
                f"{path}: changes are appended as they come, so the file's name must end in one of "
                f"{', '.join(_FILE_FORMATS)}"
            )
        super().__init__(lists_moved=lists_moved)
        self._path, self.name = path, str(path.absolute())
        self._is_csv = path.suffix.lower() == ".csv"
        self._file: BinaryIO | None = None

    def open(self, size: int) -> None:
        with storage_errors("write", self._path):
            if size > (found := self._path.stat().st_size if self._path.exists() else 0):
                raise CheckpointError(
                    f"{self._path}: cannot resume: it had {size:,} bytes at the checkpoint, and "
                    f"now has {found:,}; put it back, or use another checkpoint folder"
                )
            self._file = self._path.open("ab")
            if self._path.is_file():
                self._file.truncate(size)
        if self._is_csv and not size:
            names = spelling.column_names(lists_moved=self._lists_moved)
            self._append(",".join(names).encode() + b"\n")

    def write(self, changes: Changes, first: int) -> None:
        if self._is_csv:
            self._append(spelling.as_csv(changes, lists_moved=self._lists_moved))
        else:
            self._append(spelling.as_lines(self._json(changes)))

    def commit(self) -> int:
        assert self._file is not None
        if not stat.S_ISREG((status := os.fstat(self._file.fileno())).st_mode):
            return 0  # a named pipe
        with storage_errors("write", self._path):
            if not status.st_nlink:
                raise FileNotFoundError("it was deleted while changes were being written to it")
            os.fsync(self._file.fileno())
        return status.st_size

    def close(self) -> None:
        if self._file is not None:
            with suppress(OSError):  # each write was flushed, and has raised its own error
                self._file.close()

    def _append(self, data: bytes) -> None:
        assert self._file is not None
        with storage_errors("write", self._path):
            self._file.write(data)
            self._file.flush()


class Topic(Sink):
    """A Kafka topic. A record's key is its number, by which a reader knows a repeat."""

    def __init__(self, url: str, options: dict[str, Any], *, lists_moved: bool) -> None:
        super().__init__(lists_moved=lists_moved)
        self._topic = open_source(url, **options)
        if not hasattr(self._topic, "writer"):
            raise InputError(f"{self._topic}: --output takes a file or a kafka:// topic")
        self.name = str(self._topic)
        self._writer: Any = None

    def open(self, size: int) -> None:
        self._writer = self._topic.writer()  # type: ignore[attr-defined]

    def write(self, changes: Changes, first: int) -> None:
        values = self._json(changes).cast(pa.large_binary()).to_pylist()
        self._writer.send([b"%d" % number for number in range(first, first + len(values))], values)

    def commit(self) -> int:
        self._writer.flush()
        return 0

    def close(self) -> None:
        if self._writer is not None:
            self._writer.close()
        self._topic.close()
