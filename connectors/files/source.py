"""Files, globs and standard input as a source."""

import glob
import os
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pyarrow as pa

from streamsketch import InputError, Partition, Reading, Source
from streamsketch.core import PathLike, memory, storage_errors

from ..changes.audit import audited
from ..formats import recognition
from ..formats.detection import Step, format_name, pieces
from ..formats.tables import hive
from ..records.context import Context
from ..records.notices import Notices
from ..records.options import Options
from ..records.roles import Columns
from ..records.values import lifetimes
from ..text.streams import STDIN, ByteStream, DamagedError
from .partition import FilePartition
from .parts import spans


class FileSource(Source):
    """Each file that a path or a glob names is a partition. "-" is standard input."""

    def __init__(self, target: PathLike, **options: Any) -> None:
        self._target = os.fspath(target)
        if self._target.startswith("file://"):
            self._target = url2pathname(urlsplit(self._target).path)
        self._options, self._notices = Options.of(options), Notices()
        #: The files that are being followed, by name, and the device and inode of each.
        self._followed: dict[str, tuple[int, int]] = {}
        format_name(self._options.format)
        Columns(self._options.columns)
        self.rereadable = all(map(os.path.isfile, self.partitions())) and self._target != STDIN

    def __str__(self) -> str:
        return self._target

    def identity(self) -> Any:
        path = os.path.abspath(os.path.expanduser(self._target))
        return {"path": path} | self._options.identity() if self.rereadable else None

    def partitions(self) -> list[str]:
        path = self._target if self._target == STDIN else os.path.expanduser(self._target)
        if os.path.isdir(path):
            return hive.files_in(path)
        if path == STDIN or os.path.exists(path):
            return [path]
        found = sorted(filter(os.path.isfile, glob.glob(path, recursive=True)))
        if self._followed:
            # A followed file that has gone is reported by its reader, once that has read it all.
            # Under another name that the pattern matches, it must not be read again meanwhile.
            known = set(self._followed.values())
            found = sorted({*self._followed, *(f for f in found if _inode(f) not in known)})
        if found:
            return found
        raise InputError(f"{path}: no such file")

    def open(self, partition: str, reading: Reading) -> Partition:
        inode = _inode(partition) if reading.follow and partition != STDIN else None
        # A window reads a file a second time, and must find the same one.
        if inode and self._followed.setdefault(partition, inode) != inode:
            raise InputError(f"{partition}: it was replaced while being followed")
        name = "standard input" if partition == STDIN else partition

        def opened(reading: Reading) -> Partition:
            context = Context(name, self._options, reading, self._notices)
            return audited(_opened(partition, context), reading, self._notices)

        return lifetimes.in_order(opened, reading, self._options)

    def split(self, parts: int, reading: Reading) -> list[Source]:
        sizes = {path: os.path.getsize(path) for path in self.partitions()}
        total = max(sum(sizes.values()), 1)
        found: list[Source] = []
        for path, size in sizes.items():
            context = Context(path, self._options, reading, self._notices)
            _settle(path, context)
            share = round(parts * size / total)
            for span in spans(path, context, share):
                found.append(_FilePart(os.path.abspath(path), replace(context, span=span)))
        return found

    def close(self) -> None:
        self._followed.clear()


def _opened(path: str, context: Context) -> Partition:
    def steps() -> Generator[Step, None, None]:
        with (
            storage_errors("read", context.name),
            closing(ByteStream(path, context.options.member)) as stream,
        ):
            yield from pieces(stream, context)

    return FilePartition(steps(), context, is_pipe=path == STDIN or not os.path.isfile(path))


def _settle(path: str, context: Context) -> None:
    """Guess a text file's columns now, in its turn, since the workers cannot agree among them."""
    with (
        memory.suppress(InputError, DamagedError, OSError, pa.ArrowException),
        closing(ByteStream(path, context.options.member)) as stream,
    ):
        if recognition.by_start(stream, None, context) is None:
            next(pieces(stream, context), None)


def _inode(path: str) -> tuple[int, int] | None:
    try:
        found = os.stat(path)
    except OSError:
        return None
    return found.st_dev, found.st_ino


@dataclass
class _FilePart(Source):
    """A span of one file, for a worker. Messages use the path as the user gave it."""

    path: str
    context: Context

    def partitions(self) -> list[str]:
        return [self.context.name]

    def open(self, partition: str, reading: Reading) -> Partition:
        reading = replace(reading, shared=self.context.reading.shared)
        part = _opened(self.path, replace(self.context, reading=reading))
        return audited(part, reading, self.context.notices, is_part=self.context.span is not None)
