"""The bytes of a file or of standard input, decompressed."""

import bz2
import fnmatch
import gzip
import io
import lzma
import os
import re
import select
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

import pyarrow as pa

from streamsketch import InputError
from streamsketch.core import memory

from .handles import ChangedError, Handle

STDIN = "-"

_COMPRESSIONS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": lambda file: gzip.GzipFile(fileobj=file),
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.BZ2File,
    rb"\xfd7zXZ\x00": lzma.LZMAFile,
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda file: pa.CompressedInputStream(
        file, "zstd"
    ),
}
_ZIP = re.compile(rb"PK\x03\x04|PK\x05\x06")
_MAGIC_SIZE = 10
_NOT_DATA = re.compile(r"__MACOSX/.*|(.*/)?(\..*|readme.*|licen[cs]e.*|meta\..*)", re.IGNORECASE)
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
_PIPE_WAIT = 0.05
#: How many of the first bytes of a file, and of the latest read, must still be there after a read.
_WITNESS_SIZE = 4096
_OPENING_SIZE = 1024
#: No text begins so, in any encoding.
_HOLE = bytes(4)


class DamagedError(Exception):
    """The rest of a file cannot be read. The file's partition reports it as one bad record."""


class _Raw(io.RawIOBase):
    """An open file that counts what is read from it, and can have bytes put back."""

    def __init__(self, file: Handle) -> None:
        self.file, self.consumed, self.unread = file, 0, b""

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def read(self, size: int = -1) -> bytes:
        if size < 0:
            return self.readall()
        data, self.unread = self.unread[:size], self.unread[size:]
        data = data or self.file.read(size)
        self.consumed += len(data)
        return data


class ByteStream:
    """Reads a file from start to end, whatever it is compressed with."""

    def __init__(self, path: str, member: str | None, *, is_log: bool = False) -> None:
        """With `is_log`, zeros at the start are skipped.

        A writer that does not append leaves such a hole when its file is truncated.
        """
        self.path = path
        #: Whether the end of the file is only the end so far.
        self.may_grow = False
        #: The first bytes of the content, as far as they have been read.
        self.opening = b""
        #: The name that tells the format: the file's, or that of the member of a zip.
        self.inner_name = re.sub(r"\.(gz|bz2|xz|zst|zstd)$", "", path, flags=re.IGNORECASE)
        self._resources = ExitStack()
        self._ahead, self._damage = b"", ""
        self._archive: Any = None
        self._first_bytes = self._last_bytes = b""
        self._is_log, self._is_drained = is_log, False
        try:
            stdin = io.FileIO(sys.stdin.fileno(), closefd=False) if path == STDIN else None
            self._raw = _Raw(self._resources.enter_context(Handle(path, stdin)))
            self.is_regular = self._raw.file.is_regular
            self._decompressed = self._open_compressed(member)
        except BaseException:
            self.close()
            raise

    @property
    def is_plain_file(self) -> bool:
        """Whether this is an uncompressed file on disk, which can grow and be sought in."""
        return self.is_regular and self._decompressed is None and self.path != STDIN

    @property
    def progress(self) -> tuple[int, int] | None:
        """How many of the file's own bytes have been handed out, and how many it has."""
        if not self.is_regular:
            return None
        done = self._raw.consumed if self._archive is None else int(self._archive.tell())
        size = self.status.st_size
        if self._decompressed is None:
            return done - len(self._ahead), size
        return size if self._is_drained and not self._ahead else min(done, size - 1), size

    @property
    def size(self) -> int | None:
        """The file's size now, if it has one."""
        return self.status.st_size if self.is_regular else None

    @property
    def status(self) -> os.stat_result:
        """The file's inode, time and so on."""
        return self._raw.file.status

    def peek(self, size: int) -> bytes:
        """Return the first bytes without using them up: `size` of them, or all that are there."""
        while len(self._ahead) < size:
            more = self._read(size - len(self._ahead))
            if more == b"" or (more is None and self._ahead):
                break
            self._ahead += more or b""
        return self._ahead

    def read(self, size: int) -> bytes | None:
        """Return up to `size` bytes: none at the end, and None if a pipe has nothing yet."""
        if self._ahead:
            data, self._ahead = self._ahead[:size], self._ahead[size:]
            return data
        if (more := self._read(size)) == b"" and self._damage:
            raise DamagedError(f"the archive is truncated or damaged ({self._damage})")
        return more

    def skip(self, size: int) -> None:
        """Pass over some bytes of a plain file."""
        while size and (self._ahead or self._raw.unread):
            size -= len(self.read(size) or b"")
        self._raw.file.seek(size, os.SEEK_CUR)
        self._raw.consumed += size
        self._last_bytes = b""

    def seekable_file(self) -> Any:
        """Return the whole content as a file, spooled to disk if it has to be."""
        if self.is_plain_file:
            # Arrow reads a file of its own without the GIL, but that takes a descriptor.
            opener = pa.OSFile if self._raw.file.keeps_descriptor else _buffered
            return self._resources.enter_context(opener(self.path))
        spool = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while (data := self.read(1 << 20)) != b"":
            spool.write(data or b"")
        spool.seek(0)
        return spool

    def close(self) -> None:
        """Close the file."""
        self._resources.close()

    def _read(self, size: int) -> bytes | None:
        data = self._read_content(size)
        if self._is_log and not self.opening and data and data.startswith(_HOLE):
            while data and not (data := data.lstrip(b"\0")):
                data = self._read_content(size)
        if data and len(self.opening) < _OPENING_SIZE:
            self.opening += data[: _OPENING_SIZE - len(self.opening)]
        return data

    def _read_content(self, size: int) -> bytes | None:
        if self._decompressed is None:
            return self._read_file(size) if self.is_regular else self._read_pipe(size)
        # In small reads, so that all that precedes any damage is kept.
        read = self._decompressed.read
        if not isinstance(self._decompressed, pa.NativeFile):
            read = self._decompressed.read1
        data = bytearray()
        try:
            while (
                len(data) < size
                and not self._damage
                and (more := read(min(size - len(data), 1 << 16)))
            ):
                data += more
        except _DAMAGE as error:
            memory.raise_if_short(error)
            self._damage = str(error) or type(error).__name__
        self._is_drained = len(data) < size
        return bytes(data)

    def _read_file(self, size: int) -> bytes:
        """Read on, and make sure that this continues what was read before.

        A file that is truncated may grow past the old offset before anyone sees it shorter. So the
        check is of its content, and comes after the read that it vouches for.
        """
        start, data = self._raw.consumed, self._raw.read(size)
        if self.path == STDIN:  # which need not have begun at the file's start
            return data
        witnesses = ((0, self._first_bytes), (start - len(self._last_bytes), self._last_bytes))
        if any(self._raw.file.read_at(at, len(witness)) != witness for at, witness in witnesses):
            raise ChangedError(self.path)
        if start == len(self._first_bytes):
            self._first_bytes += data[: _WITNESS_SIZE - start]
        self._last_bytes = (self._last_bytes + data[-_WITNESS_SIZE:])[-_WITNESS_SIZE:]
        return data

    def _read_pipe(self, size: int) -> bytes | None:
        """Gather what a pipe has ready, since one read returns only a little."""
        if os.name == "nt":  # where `select` takes only sockets
            return self._raw.read(size)
        data = bytearray()
        while len(data) < size and self._is_ready(0.002 if data else _PIPE_WAIT):
            if not (more := self._raw.read(min(size - len(data), 1 << 16))):
                return bytes(data)
            data += more
            if len(more) < 512:
                break  # a slow writer, whose lines should be answered as they come
        return bytes(data) or None

    def _is_ready(self, timeout: float) -> bool:
        return bool(self._raw.unread or select.select([self._raw.file], [], [], timeout)[0])

    def _open_compressed(self, member: str | None) -> Any:
        magic, file = b"", self._raw.file
        while len(magic) < _MAGIC_SIZE and b"\n" not in magic[:4]:
            if not (more := file.read(4096)):
                break
            magic += more
        self._raw.unread = magic
        if _ZIP.match(magic):
            return self._open_zip(member)
        for pattern, opener in _COMPRESSIONS.items():
            if re.match(pattern, magic):
                return opener(
                    io.BufferedReader(self._raw, 1 << 16 if file.keeps_descriptor else 1 << 14)
                )
        return None

    def _open_zip(self, member: str | None) -> Any:
        self._archive = self._raw.file
        if not self.is_regular:
            self._archive = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            shutil.copyfileobj(self._raw, self._archive)
        try:
            archive = self._resources.enter_context(zipfile.ZipFile(self._archive))
            if "xl/workbook.xml" in archive.namelist():  # its reader wants the archive itself
                self._archive.seek(0)
                return io.BufferedReader(self._archive)
            self.inner_name = _choose_member(archive.namelist(), member)
            return self._resources.enter_context(archive.open(self.inner_name))
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        except (*_DAMAGE, RuntimeError, ValueError) as error:
            memory.raise_if_short(error)
            raise InputError(
                f"{self.path}, line 1: the zip archive is truncated, damaged or locked ({error})"
            ) from None


def _buffered(path: str) -> io.BufferedReader:
    return io.BufferedReader(Handle(path))


def _choose_member(names: list[str], member: str | None) -> str:
    if "[Content_Types].xml" in names or "content.xml" in names:
        raise InputError("this is a spreadsheet; save it as CSV")
    files = [name for name in names if not name.endswith("/")]
    if member is None:
        chosen = [name for name in files if not _NOT_DATA.fullmatch(name)]
    else:
        chosen = [member] if member in files else fnmatch.filter(files, member)
    if len(chosen) != 1:
        listed = ", ".join(map(repr, files[:8])) or "nothing"
        raise InputError(f"choose one file of the archive with `member`; it holds {listed}")
    return chosen[0]
