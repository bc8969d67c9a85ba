"""Files that stay open for reading, however few descriptors the process is allowed."""

import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakSet

from streamsketch import InputError

#: The handles that keep a descriptor.
_keeping: "WeakSet[Handle]" = WeakSet()


class ChangedError(InputError):
    """A file is no longer the one that was being read."""

    def __init__(self, path: str) -> None:
        super().__init__(
            f"{path}: it was truncated or replaced while being read; if it is a log that is "
            "rotated, `follow` would go on"
        )


class Handle(io.RawIOBase):
    """An open file. Once descriptors are scarce, a file on disk takes one only for each read."""

    _file: io.FileIO | None = None

    def __init__(self, path: str, file: io.FileIO | None = None) -> None:
        """Open a path, or take over a file that has none to open again."""
        self._path, self._offset = path, 0
        self._file = file or io.FileIO(path)
        self._seen = os.fstat(self._file.fileno())
        self.is_regular = stat.S_ISREG(self._seen.st_mode)
        if file is None and self.is_regular and len(_keeping) >= _allowance():
            self._file.close()
            self._file = None
        else:
            _keeping.add(self)

    @property
    def keeps_descriptor(self) -> bool:
        """Whether the file can still be read if it loses its name."""
        return self._file is not None

    @property
    def status(self) -> os.stat_result:
        """The file's size, times and so on: now, or when it last had a descriptor."""
        return self._seen if self._file is None else os.fstat(self._file.fileno())

    def fileno(self) -> int:
        return super().fileno() if self._file is None else self._file.fileno()

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return self.is_regular

    def read(self, size: int = -1) -> bytes:
        with self._descriptor() as file:
            return file.read(size)

    def read_at(self, offset: int, size: int) -> bytes:
        """Read from any place, and stay at the present one."""
        with self._descriptor() as file:
            here = file.tell()
            file.seek(offset)
            data = file.read(size)
            file.seek(here)
            return data

    def readinto(self, buffer: Any) -> int:
        with self._descriptor() as file:
            return file.readinto(buffer)

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        with self._descriptor() as file:
            return file.seek(offset, whence)

    def tell(self) -> int:
        return self._offset if self._file is None else self._file.tell()

    def close(self) -> None:
        super().close()
        _keeping.discard(self)
        if self._file is not None:
            self._file.close()

    @contextmanager
    def _descriptor(self) -> Iterator[io.FileIO]:
        if self._file is not None:
            yield self._file
            return
        with suppress(FileNotFoundError), io.FileIO(self._path) as file:
            if os.path.samestat(self._seen, found := os.fstat(file.fileno())):
                self._seen = found
                file.seek(self._offset)
                yield file
                self._offset = file.tell()
                return
        raise ChangedError(self._path)


def _allowance() -> int:
    """Return how many handles may keep a descriptor. Each may need a second, for Arrow."""
    if sys.platform == "win32":
        return 128
    import resource

    limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return sys.maxsize if limit == resource.RLIM_INFINITY else limit // 4
