"""What the followers of a run have read, so that no file counts again under another name."""

import os
from typing import Any, Self

from ...records.context import Context
from . import contents
from .family import Generation


class Claims:
    """The logs that a run follows, and the live files that each has had."""

    def __init__(self) -> None:
        self.logs: set[str] = set()
        #: By inode, the log and the `start` of its position.
        self._files: dict[int, tuple[str, list[int]]] = {}

    @classmethod
    def of(cls, context: Context) -> Self:
        """Return the claims of a run."""
        claims: Self = context.reading.shared.setdefault("followed", cls())
        return claims

    def add(self, log: str, position: dict[str, Any]) -> None:
        """Note that a log is followed, and the file that its position is in."""
        self.logs.add(log)
        if position.get("inode") and "start" in position:
            self._files[position["inode"]] = log, position["start"]

    def renamed_from(self, path: str, context: Context) -> str | None:
        """Return the followed log whose live file has been given this name, if any."""
        if (file := Generation.at(path)) is None or file.inode not in self._files:
            return None
        log, start = self._files[file.inode]
        is_link = os.path.exists(log) and os.path.samefile(log, path)
        return log if not is_link and contents.starts_with(path, start, context) else None
