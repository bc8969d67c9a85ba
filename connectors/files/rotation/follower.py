"""Reading a log for as long as it grows, from one of its files to the next."""

import os
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import replace

from streamsketch import Batch, InputError

from ...formats.base import Piece
from ...formats.detection import Lull, Step, pieces
from ...records.context import Context, Span
from ...records.notices import Notices
from ...text.chunks import RewrittenError
from ...text.handles import ChangedError
from ...text.streams import ByteStream, DamagedError
from .claims import Claims
from .family import Family, Generation, log_of
from .route import Leg, Route

#: Seconds for which a rotated file must be quiet, once the new one is written to.
GRACE = 1.0
#: Seconds for which a loss must be evident, since a rotation that is half done looks like one.
_DOUBT = 0.25
_BEHIND, _CAUGHT_UP = (0, 1), (0, 0)


class Follower:
    """Yields the pieces of a log's files in order.

    Whatever happens to the file that it reads, it does one thing: it closes the file, and asks its
    `Route` where the position is now.
    """

    def __init__(self, path: str, context: Context, is_wanted: Callable[[str], bool]) -> None:
        """With no position, it starts at the rotated files whose paths pass `is_wanted`."""
        self._path, self._is_wanted = path, is_wanted
        self._context = replace(context, reading=replace(context.reading, resumable=True))
        self._route, self._claims = Route(context), Claims.of(context)
        self._claims.add(path, self._route.position)
        self._family = Family(path, [], None)
        self._has_begun = bool(context.reading.position)
        #: The inode of a file that was just renamed, if its position can be sought.
        self._seekable: int | None = None
        #: The last file that was left, while it is watched for late writes.
        self._left: Generation | None = None

    def steps(self) -> Generator[Step, None, None]:
        """Yield pieces and lulls. They end only if the file is one that cannot grow."""
        route = self._route
        if not self._has_begun:
            route.begin(Family.of(self._path), self._is_wanted)
        while (leg := (yield from self._next_leg())) is not None:
            if leg.generation is None:
                yield Lull(Batch, route.position, _CAUGHT_UP)
                continue
            try:
                if (yield from self._read(leg.generation, resumes=leg.resumes)):
                    return
            except (ChangedError, RewrittenError, FileNotFoundError) as error:
                is_same = Generation.at(leg.generation.path) == leg.generation
                if isinstance(error, RewrittenError) and is_same and not route.is_trusted:
                    raise
                route.is_trusted = False
                yield Piece(Batch, route.position, _BEHIND)  # so that the crew does the search

    def _next_leg(self) -> Generator[Step, None, Leg | None]:
        route, doubted = self._route, None
        while True:
            self._family = family = Family.of(self._path)
            leg = route.leg(family)
            if self._has_begun and not leg.resumes and self._is_retired():
                return None
            if leg.loss is None or doubted == family.rotated:
                break
            doubted, deadline = family.rotated, time.monotonic() + _DOUBT
            while time.monotonic() < deadline:
                yield Lull(Batch, route.position, _BEHIND)
            yield Piece(Batch, route.position, _BEHIND)
        if leg.loss is not None:
            self._warn(leg.loss)
        route.take(leg)
        return leg

    def _read(self, file: Generation, *, resumes: bool) -> Generator[Step, None, bool]:
        """Read a file until it ends or is renamed. Return whether the log has ended with it."""
        position = self._route.position if resumes else None
        context = replace(
            self._context,
            name=file.path,
            reading=replace(self._context.reading, position=position),
            span=Span(position, None) if resumes and file.inode == self._seekable else None,
        )
        self._seekable, self._has_begun = None, True
        with closing(ByteStream(file.path, context.options.member, is_log=True)) as stream:
            if stream.status.st_ino != file.inode:
                raise ChangedError(file.path)
            stream.may_grow = stream.is_plain_file
            if file.path == self._path and not stream.may_grow:
                yield from self._placed(pieces(stream, context), stream, file, has_record=resumes)
                return True
            steps = (step for step in pieces(stream, context) if isinstance(step, Piece))
            try:
                yield from self._placed(steps, stream, file, has_record=resumes)
            except DamagedError as error:
                if Generation.at(file.path) == file:  # or else it is still being compressed
                    self._warn(f"in {file.path}, {error}, and its last records are unknown")
                self._route.leave(file)
        return False

    def _placed(
        self, steps: Iterator[Step], stream: ByteStream, file: Generation, *, has_record: bool
    ) -> Iterator[Step]:
        """Give a file's pieces their positions in the log, and end the file when it is time."""
        route, has_name, has_waited = self._route, True, False
        quiet_since, progress = time.monotonic(), None
        for count, step in enumerate(steps):
            if not isinstance(step, Piece):
                yield step
                continue
            is_lull = isinstance(step, Lull)
            if has_name and stream.may_grow and (count or is_lull) and not _is_at(file):
                if self._is_renamed(file):  # messages must name it by its new name
                    self._seekable = file.inode if has_record and step.ends_a_span else None
                    return
                has_name = False
            is_live = has_name and file.path == self._path
            is_new = not has_record and not is_lull and step.position["bytes"] > 0
            if is_new and has_waited and has_name:
                return  # to judge the header again with a record, as a restart would
            if not has_record and self._is_overtaken(file):
                return
            has_waited |= is_lull
            if has_record := has_record or is_new:
                route.advance(step.position, stream, is_live=is_live, is_new=is_new)
                self._claims.add(self._path, route.position)
            elif is_live:
                route.wait_at(file)
            if progress != (progress := step.progress):
                quiet_since = time.monotonic()
            self._watch_left()
            # Until a later file is written to, the writer may still have this one open.
            later = route.unread(Family.of(self._path), file) if is_lull and not is_live else []
            if len(later) > 1 or (later and time.monotonic() > quiet_since + GRACE):
                self._left = file = Generation.of(file.path, stream.status)
                stream.may_grow = False
            placed = replace(step, position=route.position, progress=_BEHIND if later else progress)
            is_resting = is_lull and is_live and has_record
            yield from self._resting(placed, stream) if is_resting else [placed]
        route.leave(file)

    def _resting(self, lull: Piece, stream: ByteStream) -> Iterator[Piece]:
        """Repeat a lull for as long as the file is untouched, which is cheaper to see by name."""
        file = Generation.of(stream.path, stream.status)
        yield lull
        while lull.progress == (file.size, file.size) and Generation.at(file.path) == file:
            self._watch_left()
            yield lull

    def _is_retired(self) -> bool:
        """Tell whether the files that come to this name are those of a log with a follower."""
        if (log := log_of(self._path)) is None:
            return False
        if log in self._claims.logs:
            return True
        if self._path[-1].isdigit() and os.path.exists(log):
            raise InputError(
                f"{self._path}: it was renamed or replaced while being followed; to go on through "
                f"rotations, follow {log} too"
            )
        return False

    def _is_renamed(self, file: Generation) -> bool:
        family = Family.of(self._path)
        return any(g.inode == file.inode for g in (*family.members, *family.strangers(file.inode)))

    def _is_overtaken(self, file: Generation) -> bool:
        """Tell whether a file with no record so far has turned out to come after an unread one."""
        before, self._family = self._family, (family := Family.of(self._path))
        if family == before or all(g.inode != file.inode for g in family.members):
            return False
        first = self._route.leg(family).generation
        return first is not None and first.inode != file.inode

    def _watch_left(self) -> None:
        if (left := self._left) is None or (now := Generation.at(left.path)) == left:
            return
        self._left = None
        has_moved_on = self._route.is_beyond(left)
        if has_moved_on and now is not None and now.inode == left.inode and now.size > left.size:
            self._warn(
                f"{left.path} was written to after the run had gone on to the next file, and "
                f"what follows its byte {left.size:,} is not read"
            )

    def _warn(self, loss: str) -> None:
        """Warn of each loss, although one may be worded as another was."""
        context = replace(self._context, notices=Notices())
        context.warn(f"{loss} (noticed at {time.strftime('%Y-%m-%d %H:%M:%S')})")


def _is_at(file: Generation) -> bool:
    now = Generation.at(file.path)
    return now is not None and now.inode == file.inode
