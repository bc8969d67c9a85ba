"""The files that a log has been rotated to, and their order."""

import os
import re
import stat
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple, Self

#: Such as log.1, log.2.gz, log-20240101, log.2024-01-01_13, app.1.log, log.old and log.gz.
_ROTATED = re.compile(
    r"(?P<stem>.+?)"
    r"(?:(?:\.(?P<number>\d{1,7})|\.old|[._-](?P<date>(?:\d{4}-\d\d|\d{8})(?:[._T-]?\d)*))"
    r"(?P<extension>\.[A-Za-z]\w*)??)?"
    r"(?P<compression>\.(?:gz|bz2|xz|zst|zip))?"
)
#: A folder that changed as recently as this may change again and keep its time.
_TICK_NS = 2 * 10**9


class Generation(NamedTuple):
    """One file of a log, as it was when it was listed."""

    path: str
    inode: int
    size: int
    modified: int

    @classmethod
    def of(cls, path: str, status: os.stat_result) -> Self:
        """Describe a file by its status."""
        return cls(path, status.st_ino, status.st_size, status.st_mtime_ns)

    @classmethod
    def at(cls, path: str) -> Self | None:
        """Describe the file that has a name now, if one does."""
        try:
            status = os.stat(path)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return cls.of(path, status) if stat.S_ISREG(status.st_mode) else None

    @property
    def state(self) -> tuple[int, int, int]:
        """What stays the same when the file is renamed, but not when it is written to."""
        return self.inode, self.size, self.modified


class Family(NamedTuple):
    """A log's files at one moment."""

    path: str
    #: From the oldest to the newest.
    rotated: list[Generation]
    live: Generation | None

    @classmethod
    def of(cls, path: str) -> Self:
        """List a log's files. They are listed until two lists agree, for a rotation takes steps."""
        before = None
        while True:
            names = _names_like(path)
            # While a file is being compressed, both forms are there.
            rotated = (n for n in names if log_of(n) == path and not _is_twin(n, path, names))
            family = cls(path, _in_order(_existing(rotated)), Generation.at(path))
            if before == (before := [(g.path, g.inode) for g in family.members]):
                return family

    @property
    def members(self) -> list[Generation]:
        """The rotated files, and then the live one."""
        return [*self.rotated, self.live] if self.live else self.rotated

    def strangers(self, inode: int | None) -> list[Generation]:
        """Return other files that the log may have become: by their names, or by an inode."""
        folder = self.path.removesuffix(os.path.basename(self.path))
        names = set(_names_like(self.path))
        with suppress(OSError), os.scandir(folder or ".") as entries:
            names |= {folder + entry.name for entry in entries if entry.inode() == inode}
        return _existing(sorted(names - {g.path for g in self.members}))

    def after(self, generation: Generation | None, modified: int | None) -> list[Generation]:
        """Return the files that follow a member, or else those that were written after a time."""
        for at, member in enumerate(members := self.members):
            if generation is not None and member.inode == generation.inode:
                return members[at + 1 :]
        if generation is not None:
            modified = max(modified or 0, generation.modified)
        return [
            g for g in members if g is self.live or (modified is not None and g.modified > modified)
        ]

    def has_gap(self, first: Generation, last: Generation) -> bool:
        """Tell whether the numbers in the names show that a file between two is missing."""
        numbers = [_number(g) for g in self.rotated]
        if first not in self.rotated or -1 in numbers:
            return False
        if numbers[0] >= numbers[-1]:  # the live file is then the next to be number 1
            numbers.append(0)
        between = numbers[self.members.index(first) : self.members.index(last) + 1]
        return any(abs(older - newer) > 1 for older, newer in pairwise(between))


def log_of(path: str) -> str | None:
    """Return the log that a file was rotated from, to judge by its name."""
    parts = _parts(path)
    log = path.removesuffix(os.path.basename(path)) + parts["stem"] + parts["extension"]
    return None if log == path else log


def may_be_a_peer(path: str) -> bool:
    """Tell whether a rotated name could as well be a shard's or a day's, as part.1.csv could."""
    parts = _parts(path)
    return bool(parts["extension"]) and not parts["compression"]


def _parts(path: str) -> dict[str, str]:
    found = _ROTATED.fullmatch(name := os.path.basename(path))
    return found.groupdict("") if found else dict.fromkeys(_ROTATED.groupindex, "") | {"stem": name}


def _number(generation: Generation) -> int:
    return int(_parts(generation.path)["number"] or -1)


def _is_twin(name: str, log: str, names: list[str]) -> bool:
    plain = name.removesuffix(_parts(name)["compression"])
    return plain not in (name, log) and plain in names


def _in_order(rotated: list[Generation]) -> list[Generation]:
    """Sort by the names if they are of one kind, since times can tie, or change with a copy."""
    parts = {g: _parts(g.path) for g in rotated}
    by_name = sorted(
        rotated,
        key=lambda g: (list(map(int, re.findall(r"\d+", parts[g]["date"]))), -_number(g)),
    )
    if all(p["date"] for p in parts.values()):
        return by_name
    is_numbered = all(p["number"] for p in parts.values())
    # Some loggers give each new file a higher number, and rename none.
    counts_up = len({p["compression"] for p in parts.values()}) == 1 and all(
        a.modified > b.modified for a, b in pairwise(by_name)
    )
    return by_name if is_numbered and not counts_up else sorted(by_name, key=lambda g: g.modified)


def _existing(paths: Iterable[str]) -> list[Generation]:
    return [generation for generation in map(Generation.at, paths) if generation]


def _names_like(path: str) -> list[str]:
    """Return the paths beside a file whose names begin as its does, up to its extension."""
    folder, name = os.path.split(path)
    try:
        status = os.stat(folder or ".")
        is_settled = time.time_ns() - status.st_mtime_ns > _TICK_NS
        listing = _listing if is_settled else _listing.__wrapped__
        names = listing(os.path.abspath(folder), status.st_ino, status.st_mtime_ns)
    except OSError:
        return []
    stem = os.path.splitext(name)[0]
    return [path.removesuffix(name) + other for other in names if other.startswith(stem)]


@lru_cache(maxsize=16)
def _listing(folder: str, _inode: int, _modified: int) -> list[str]:
    return os.listdir(folder)
