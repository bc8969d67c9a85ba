"""Files, globs and standard input as a source."""

import fnmatch
import glob
import os
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pyarrow as pa

from streamsketch import Batch, InputError, Partition, Reading, Source
from streamsketch.core import PathLike, memory, storage_errors

from ..changes.audit import audited
from ..formats import recognition
from ..formats.base import Piece
from ..formats.detection import Lull, Step, format_name, pieces
from ..formats.tables import hive
from ..records.context import Context
from ..records.guessing import precedents
from ..records.notices import Notices
from ..records.options import Options
from ..records.roles import Columns
from ..records.values import lifetimes
from ..text.streams import STDIN, ByteStream, DamagedError
from .once import check_rereadable, read_once
from .partition import FilePartition
from .parts import spans
from .rotation.claims import Claims
from .rotation.family import Family, log_of, may_be_a_peer
from .rotation.follower import Follower


class FileSource(Source):
    """Each file that a path or a glob names is a partition. "-" is standard input.

    A followed log is one partition, with all the files that it is rotated to. If a glob matches
    those too, their own partitions are empty, and have the position `{"read_with": log}`.
    """

    def __init__(self, target: PathLike, **options: Any) -> None:
        self._target = os.fspath(target)
        if self._target.startswith("file://"):
            self._target = url2pathname(urlsplit(self._target).path)
        self._options, self._notices = Options.of(options), Notices()
        self._followed: set[str] = set()
        format_name(self._options.format)
        Columns(self._options.columns)
        self.rereadable = self.rotates = not any(map(_is_pipe, self.partitions()))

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
        # A log may have no live file for a moment.
        if found or self._followed or Family.of(path).rotated:
            return found or sorted(self._followed) or [path]
        raise _missing(path)

    def open(self, partition: str, reading: Reading) -> Partition:
        name = "standard input" if partition == STDIN else partition
        if "lifetimes" in (reading.position or {}):
            check_rereadable(partition, Context(name, self._options, reading, self._notices))

        def opened(reading: Reading) -> Partition:
            context = Context(name, self._options, reading, self._notices)
            file = _partition(partition, self._steps(partition, context), context)
            return audited(file, reading, self._notices)

        return lifetimes.in_order(opened, reading, self._options)

    def split(self, parts: int, reading: Reading) -> list[Source]:
        if not os.path.exists((paths := self.partitions())[0]):
            raise _missing(paths[0])
        sizes = {path: os.path.getsize(path) for path in paths}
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

    def _steps(self, path: str, context: Context) -> Iterator[Step]:
        position, pattern = context.reading.position or None, os.path.expanduser(self._target)
        if position is not None and "read_with" in position:
            return iter([Piece(Batch, position, (1, 1))])
        if position is not None and position.get("header"):
            precedents.recall_header(position["header"], context)
        is_named = path == pattern
        if position is None and is_named and path != STDIN and not os.path.exists(path):
            raise _missing(path)
        if not context.reading.follow or _is_pipe(path) or "rows" in (position or {}):
            return read_once(path, context)
        self._followed.add(path)
        follower = Follower(path, context, lambda rotated: not is_named and self._matches(rotated))
        if is_named or position is not None:
            return follower.steps()
        return self._unless_followed(path, context, follower)

    def _unless_followed(self, path: str, context: Context, follower: Follower) -> Iterator[Step]:
        """Follow a file that a glob has found, unless it is a part of a log that is followed."""
        yield Lull(Batch, {}, (0, 1))  # until the logs of a checkpoint have been opened
        renamed, named = Claims.of(context).renamed_from(path, context), log_of(path)
        if (log := named if named in self._followed else renamed) is None:
            yield from follower.steps()
            return
        if renamed is None and may_be_a_peer(path):
            context.notices.warn(
                path,
                f"by its name, this is taken for a file that {log} was rotated to, so it is not "
                "read if it grows, or if it was put there later by anything else; name separate "
                f"logs one by one, or if it is rotated, follow {log} alone",
            )
        else:
            context.notices.remark(path, f"it is read as a rotated part of {log}")
        yield Piece(Batch, {"read_with": log}, (1, 1))

    def _matches(self, path: str) -> bool:
        return fnmatch.fnmatch(os.path.basename(path), os.path.basename(self._target))


def _partition(path: str, steps: Iterator[Step], context: Context) -> Partition:
    def guarded() -> Generator[Step, None, None]:
        with storage_errors("read", context.name):
            yield from steps

    return FilePartition(guarded(), context, is_pipe=_is_pipe(path))


def _is_pipe(path: str) -> bool:
    return path == STDIN or (os.path.exists(path) and not os.path.isfile(path))


def _missing(path: str) -> InputError:
    return InputError(f"{path}: no such file")


def _settle(path: str, context: Context) -> None:
    """Guess a text file's columns now, in its turn, since the workers cannot agree among them."""
    with (
        memory.suppress(InputError, DamagedError, OSError, pa.ArrowException),
        closing(ByteStream(path, context.options.member)) as stream,
    ):
        if recognition.by_start(stream, None, context) is None:
            next(pieces(stream, context), None)


@dataclass
class _FilePart(Source):
    """A span of one file, for a worker. Messages use the path as the user gave it."""

    path: str
    context: Context

    def partitions(self) -> list[str]:
        return [self.context.name]

    def open(self, partition: str, reading: Reading) -> Partition:
        reading = replace(reading, shared=self.context.reading.shared)
        context = replace(self.context, reading=reading)
        part = _partition(self.path, read_once(self.path, context), context)
        return audited(part, reading, self.context.notices, is_part=self.context.span is not None)
