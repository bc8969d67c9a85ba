"""Where a follower stands in its log, and which file it must read next."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ...records.context import Context
from ...records.guessing import precedents
from ...text.streams import ByteStream
from . import contents
from .family import Family, Generation

_NOTHING_READ = {"bytes": 0, "lines": 0, "records": 0}
_KEYS = {*_NOTHING_READ, "checksum", "start", "inode", "modified", "generation", "header"}


class Leg(NamedTuple):
    """What to read next."""

    #: None if there is no such file yet.
    generation: Generation | None
    #: Whether the position is in this file. If not, the file is read from its start.
    resumes: bool = False
    #: What may have been lost before it.
    loss: str | None = None
    #: If the position is to be given up: the time after which a rotated file is unread.
    unread_after: int | None = None


class Route:
    """A position in a log, and the way on from it.

    A position moves to a new file only with that file's first record, so it always has text by
    which its file can be found. To that of a text file it adds these, which a position from a run
    that did not follow lacks:

    - `start`, which describes the file's first bytes;
    - `inode`, that of the live file when it was last read;
    - `modified`, the latest time of any file read, which places a position that has no file;
    - `generation`, the number of files that have given records;
    - `header`, the roles that a header gave, since a writer does not repeat it after a truncation.
    """

    def __init__(self, context: Context) -> None:
        self._context, given = context, context.reading.position or _NOTHING_READ
        self.position: dict[str, Any] = {key: given[key] for key in given if key in _KEYS}
        #: The inode of the file that has the position, and whether to take that on trust.
        self._holder: int | None = self.position.get("inode")
        self.is_trusted = True
        #: The states of the files that need no more reading.
        self._passed: set[tuple[int, int, int]] = set()
        self._is_holder_passed = False

    def begin(self, family: Family, is_wanted: Callable[[str], bool]) -> None:
        """Start before the oldest of the rotated files that are wanted, or else at the live one."""
        wanted = [g.modified - 1 for g in family.rotated if is_wanted(g.path)]
        self._passed = {g.state for g in family.rotated if not is_wanted(g.path)}
        newest = max((g.modified for g in family.rotated), default=0)
        self.position = _NOTHING_READ | {"modified": min(wanted, default=newest), "generation": 0}

    def advance(
        self, position: dict[str, Any], stream: ByteStream, *, is_live: bool, is_new: bool
    ) -> None:
        """Move to a position in an open file. `is_new` says that the last was in another."""
        file, old = Generation.of(stream.path, stream.status), self.position
        if is_new and is_live:
            self._passed.clear()
        self._holder, self.is_trusted, self._is_holder_passed = file.inode, True, False
        inode = file.inode if is_live else old.get("inode")
        if not is_new and "start" in old and position["bytes"] == old["bytes"]:
            self.position = old | {"inode": inode}
            return
        self.position = position | {
            "start": contents.start_of(stream),
            "inode": inode,
            "modified": max(file.modified, old.get("modified", 0)),
            "generation": old.get("generation", 1) + is_new,
            "header": old.get("header") or precedents.first_header(self._context),
        }

    def wait_at(self, live: Generation) -> None:
        """Note a live file that has no record yet."""
        if not self.position["bytes"]:
            self.position = self.position | {"inode": live.inode}

    def leave(self, generation: Generation) -> None:
        """Note that a file has been read to its end."""
        self._passed.add(generation.state)
        self._is_holder_passed |= generation.inode == self._holder

    def is_beyond(self, generation: Generation) -> bool:
        """Tell whether the position is in another file than one that was left."""
        return self._holder != generation.inode

    def take(self, leg: Leg) -> None:
        """Set out on a leg."""
        if leg.unread_after is not None:
            old = self.position
            kept = {"generation": old.get("generation", 1), "header": old.get("header")}
            self.position = _NOTHING_READ | kept | {"modified": leg.unread_after}

    def holder(self, family: Family) -> Generation | None:
        """Find the file that has the position. Files can begin alike, so the likeliest is first."""
        if not self.position["bytes"]:
            return None
        inode = self._holder or (family.live.inode if family.live else None)
        since = self.position.get("modified", 0)
        recent = [g for g in family.members if g.modified >= since]
        older = [g for g in reversed(family.members) if g.modified < since]
        if family.live and family.live.inode == inode and self._has_position(family.live):
            return family.live
        others = [g for g in (*recent, *older) if g is not family.live or g.inode != inode]
        ranked = sorted([*others, *family.strangers(inode)], key=lambda g: g.inode != inode)
        return next(filter(self._has_position, ranked), None)

    def unread(self, family: Family, after: Generation | None) -> list[Generation]:
        """Return the later files that have something in them."""
        later = family.after(after, self.position.get("modified"))
        return [g for g in later if g.size and g.state not in self._passed]

    def leg(self, family: Family) -> Leg:
        """Choose what to read next."""
        holder = self.holder(family)
        if holder is not None and (holder is family.live or holder.state not in self._passed):
            return Leg(holder, resumes=True)
        last = holder or self._short_copy(family)
        unread = (g for g in self.unread(family, last) if not self._is_being_copied(g, family))
        following = next(unread, family.live)
        loss = self._loss(family, holder, following)
        if loss is None and (holder is not None or not self.position["bytes"]):
            return Leg(following)
        newest = max((g.modified for g in family.rotated), default=0)
        since = self.position.get("modified", 0 if last else newest)
        return Leg(following, False, loss, max(since, last.modified if last else 0))

    def _has_position(self, generation: Generation) -> bool:
        path, start = generation.path, self.position.get("start")
        if start and not contents.starts_with(path, start, self._context):
            return False
        if start and self.is_trusted and generation.inode == self._holder:
            return True  # its reader checks the rest, which saves reading it twice
        return contents.holds(path, self.position, self._context)

    def _short_copy(self, family: Family) -> Generation | None:
        """Find a copy that was made before the last lines that were read had been written."""
        start = self.position.get("start")
        for oldest in family.after(None, self.position.get("modified"))[:1]:
            is_rotated = oldest is not family.live
            if start and is_rotated and contents.starts_with(oldest.path, start, self._context):
                return oldest
        return None

    def _is_being_copied(self, generation: Generation, family: Family) -> bool:
        """Tell whether a file is a copy of the live one, which has yet to be truncated."""
        live = family.live
        return (
            family.rotated[-1:] == [generation]
            and live is not None
            and live.inode == self.position.get("inode")
            and contents.is_copy(generation.path, live.path, self._context)
        )

    def _loss(
        self, family: Family, holder: Generation | None, following: Generation | None
    ) -> str | None:
        position = self.position
        if holder is None and position["bytes"] and not self._is_holder_passed:
            return (
                "it was truncated or replaced, and no file beside it has all that was read, so it "
                f"is unknown whether records followed its line {position['lines']:,}"
            )
        if following is None:
            return None
        if holder is not None and family.has_gap(holder, following):
            return (
                f"a file between {holder.path} and {following.path} is missing, and its records "
                "are unknown"
            )
        # Old files are deleted first, so while one that was passed remains, no later one is gone.
        if holder is not None or following is family.live or following != family.rotated[0]:
            return None
        was_awaited = position.get("inode") in (None, following.inode) or len(family.rotated) == 1
        if position["bytes"] or not was_awaited:
            return (
                f"the files before {following.path} are gone, and it is unknown whether all of "
                "them were read"
            )
        return None
