"""Files, globs and standard input as a source."""

import glob
import os
import queue
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urlsplit
from urllib.request import url2pathname

import pyarrow as pa

from streamsketch import (
    Batch,
    InputError,
    Partition,
    Reading,
    Rejected,
    ResourceError,
    Source,
    StreamSketchError,
)
from streamsketch.core import PathLike, Pool, available_cores, memory, start_thread, storage_errors

from ..changes.audit import audited
from ..formats import recognition
from ..formats.base import Piece
from ..formats.detection import format_name, pieces
from ..formats.tables import hive
from ..records.context import Context
from ..records.notices import Notices
from ..records.options import Options
from ..records.roles import Columns
from ..records.values import lifetimes
from ..text.streams import STDIN, ByteStream, DamagedError
from .parts import spans

_WAIT = 0.05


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
            return audited(_FilePartition(partition, context), reading, self._notices)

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
        part = _FilePartition(self.path, replace(self.context, reading=reading))
        return audited(part, reading, self.context.notices, is_part=self.context.span is not None)


class _FilePartition(Partition):
    """Reads one file. One thread cuts it into pieces and others parse them, ahead of the caller.

    A position counts `bytes`, `lines` and `records` in a text file, or `rows` in a binary one. If
    it is for a checkpoint, it also has a `checksum`, by which a rewritten file is noticed.
    """

    def __init__(self, path: str, context: Context) -> None:
        self._context = context
        self._position = context.reading.position
        self._progress: tuple[int, int] | None = (0, 1) if os.path.isfile(path) else None
        threads = min(context.options.threads or available_cores(), 8)
        self._parsers = Pool(threads, thread_name_prefix="streamsketch-parse")
        #: What to do for each call of `next_batch`, in order.
        self._steps: queue.Queue[Callable[[], Batch | None]] = queue.Queue(threads + 1)
        self._is_closed = self._is_ended = False
        # A daemon, because it may be blocked on a pipe when the program ends.
        self._reader = start_thread(self._read, path)

    @property
    def position(self) -> Any:
        return self._position

    @property
    def progress(self) -> tuple[int, int] | None:
        return self._progress

    def next_batch(self) -> Batch | None:
        if self._is_ended:
            return None
        try:
            return self._steps.get(timeout=_WAIT)()
        except queue.Empty:
            if self._reader.is_alive() or self._is_closed or not self._steps.empty():
                return Batch()
            # It hands over every error, unless there is no memory even for that.
            raise ResourceError(memory.shortage(f"cannot read {self._context.name}")) from None
        except DamagedError as error:
            self._is_ended = True
            return Batch(rejected=[Rejected(self._where(), str(error))])

    def close(self) -> None:
        self._is_closed = True
        with suppress(queue.Empty):
            self._steps.get_nowait()  # wakes the reader if it is waiting for room
        self._reader.join(1.0)
        self._parsers.shutdown(cancel_futures=True)

    def _where(self) -> str:
        position = self._position or {}
        if "rows" in position:
            return f"{self._context.name}, row {position['rows'] + 1}"
        return self._context.at(position.get("lines", 0))

    def _read(self, path: str) -> None:
        try:
            with (
                storage_errors("read", self._context.name),
                closing(ByteStream(path, self._context.options.member)) as stream,
            ):
                self._read_pieces(stream)
        except BaseException as error:  # handed to the caller, after all that came before it
            failure: Future[None] = Future()
            failure.set_exception(error)
            self._put(failure.result)
        self._put(self._end)

    def _read_pieces(self, stream: ByteStream) -> None:
        try:
            for piece in pieces(stream, self._context):
                if self._is_closed:
                    return
                self._put(self._submit(piece) if isinstance(piece, Piece) else piece)
        except StreamSketchError:
            raise
        except (pa.ArrowException, OSError, UnicodeError, KeyError) as error:
            memory.raise_if_short(error)
            if getattr(error, "errno", None):
                raise
            cause = str(error).partition("\n")[0]
            raise InputError(
                f"{self._context.name}: it is truncated or damaged ({cause})"
            ) from None

    def _submit(self, piece: Piece) -> Callable[[], Batch]:
        parsed = self._parsers.submit(piece.parse)
        position = piece.position
        progress = piece.progress

        def deliver() -> Batch:
            batch = parsed.result()
            self._position, self._progress = position, progress
            return batch

        return deliver

    def _end(self) -> None:
        self._is_ended = True

    def _put(self, step: Callable[[], Batch | None]) -> None:
        while not self._is_closed:
            with suppress(queue.Full):
                self._steps.put(step, timeout=_WAIT)
                return
