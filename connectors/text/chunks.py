"""Decoding a byte stream to UTF-8, and cutting it into chunks of whole records."""

import codecs
import sys
import zlib
from collections.abc import Callable, Iterator

from streamsketch import CheckpointError, InputError, Reading

from . import budget
from .fields import count_lines
from .streams import ByteStream, DamagedError

# Large enough to hide the cost of a Python call, and small enough to be parsed in cache.
CHUNK_SIZE = 1 << 20
_HEAD_SIZE = 1 << 16

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class RewrittenError(CheckpointError):
    """A file does not have the text that was read before a position."""


class TextStream:
    """Reads a byte stream as UTF-8 text, and counts the bytes and the lines that it hands out."""

    def __init__(
        self,
        stream: ByteStream,
        name: str,
        reading: Reading,
        *,
        encoding: str | None,
        max_line: int,
    ) -> None:
        self.stream, self._name, self._limit = stream, name, max_line
        self._reading = reading
        self._encoding = encoding
        self._decoder: codecs.IncrementalDecoder | None = None
        self._is_first = True
        self._buffer = b""
        self.is_ended = False
        #: How many bytes of UTF-8 and how many lines have been handed out, and their CRC-32.
        self.offset = self.lines = 0
        self.checksum = 0 if reading.resumable else None
        self._is_mid_line = False
        self._stop = sys.maxsize

    @property
    def is_verbatim(self) -> bool:
        """Whether the text is the file's own bytes, so that a place in it can be sought."""
        return self.stream.is_plain_file and self._decoder is None

    def read_more(self) -> bool:
        """Add to the buffer. Return False at the end, or if nothing has arrived yet."""
        size = min(budget.piece_bytes(self._reading, CHUNK_SIZE), self._limit)
        size = min(size, self._stop - self.offset - len(self._buffer))
        raw = self.stream.read(size) if size else b""
        if raw is None or (not raw and self.stream.may_grow):
            return False
        self.is_ended = not raw
        text = self._decode(raw)
        # One read is within the limit, so only a line that began before it can be too long.
        begun = len(self._buffer) - _after_last_line(self._buffer)
        room = self._limit - begun + 1
        if len(text) >= room and b"\n" not in text[:room] and b"\r" not in text[:room]:
            raise InputError(
                f"{self._next_line()}: the line is longer than {self._limit:,} bytes; if that is "
                "right, raise `max_line`"
            )
        self._buffer += text
        return bool(raw)

    def read_head(self) -> bool:
        """Read enough to judge the format by, or all that there is so far."""
        has_more = self.read_more()
        try:
            while has_more and len(self._buffer) < _HEAD_SIZE:
                has_more = self.read_more()
        except DamagedError:
            if not self.head():
                raise  # otherwise it comes again once the lines before it have been read
        return has_more

    def skip_to(self, offset: int, checksum: int | None = None) -> None:
        """Discard the text before an offset, and raise if it does not have this checksum."""
        while self.offset + len(self._buffer) < offset:
            self.take(len(self.head()))
            if not self.read_more():
                raise RewrittenError(f"{self._name}: the file is shorter than when it was read")
        self.take(offset - self.offset)
        if checksum is not None and checksum != self.checksum:
            raise RewrittenError(f"{self._name}: the file was rewritten since the checkpoint")

    def jump_to(self, offset: int, lines: int, checksum: int | None) -> None:
        """Go to the start of a line of verbatim text, without reading what is before it."""
        skipped = offset - self.offset
        self.stream.skip(max(0, skipped - len(self._buffer)))
        self._buffer, self.offset, self.lines = self._buffer[skipped:], offset, lines
        self.checksum = checksum

    def end_at(self, offset: int) -> None:
        """Take the text to end at an offset."""
        self._stop, self._buffer = offset, self._buffer[: offset - self.offset]

    def head(self) -> bytes:
        """Return the whole lines that have been read, without using them up."""
        if self.is_ended:
            return self._buffer
        # A final CR may be half of a CRLF, so it waits for the next byte.
        return self._buffer[: _after_last_line(self._buffer.removesuffix(b"\r"))]

    def take(self, size: int) -> bytes:
        """Hand out the first bytes of the buffer."""
        chunk, self._buffer = self._buffer[:size], self._buffer[size:]
        if chunk:
            if self._is_mid_line and not chunk.startswith((b"\n", b"\r")):
                raise CheckpointError(
                    f"{self._name}, line {self.lines + 1}: the line was read before it was "
                    "finished; use `follow=True` on a file that is still being written"
                )
            self._is_mid_line = not chunk.endswith((b"\n", b"\r"))
            self.offset, self.lines = self.offset + len(chunk), self.lines + count_lines(chunk)
            self.checksum = None if self.checksum is None else zlib.crc32(chunk, self.checksum)
        return chunk

    def chunks(self, whole_records: Callable[[bytes, int], int]) -> Iterator[bytes]:
        """Yield runs of whole records, and b"" whenever there is nothing yet."""
        has_more = True
        while not self.is_ended:
            size = whole_records(self.head(), self._limit)
            if size or not has_more:
                yield self.take(size)
            has_more = self.read_more()
        if self._buffer:
            yield self.take(len(self._buffer))

    def _next_line(self) -> str:
        return f"{self._name}, line {self.lines + count_lines(self._buffer) + 1}"

    def _decode(self, raw: bytes) -> bytes:
        if self._is_first and raw:
            self._is_first = False
            self._encoding = encoding = _encoding(raw, self._encoding)
            if encoding == "utf-8":
                raw = raw.removeprefix(codecs.BOM_UTF8)
            else:
                self._decoder = codecs.getincrementaldecoder(encoding)()
        if self._decoder is None:
            text = raw
        else:
            try:
                text = self._decoder.decode(raw, final=not raw).encode()
            except UnicodeError as error:
                good = raw[: getattr(error, "start", 0)].decode(self._encoding or "", "ignore")
                self._buffer += good.encode(errors="ignore")
                raise InputError(
                    f"{self._next_line()}: the text is not valid {self._encoding}; name the right "
                    "`encoding`"
                ) from None
        if (at := text.find(b"\0")) >= 0:
            self._buffer += text[:at]
            raise InputError(
                f"{self._next_line()}: there is a NUL byte, so this is not text; name the `format` "
                "or the `encoding`"
            )
        return text


def _after_last_line(text: bytes) -> int:
    end = text.rfind(b"\n") + 1
    return max(end, text.rfind(b"\r", end) + 1)


def _encoding(start: bytes, stated: str | None) -> str:
    """Return the encoding that a byte-order mark gives, or else the stated one, or else a guess."""
    if start.startswith(codecs.BOM_UTF8):
        return "utf-8"
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if stated is not None:
        return codecs.lookup(stated).name
    # In UTF-16, every other byte of ASCII is zero.
    even, odd = start[:512:2], start[1:512:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 50 * others.count(0) <= len(others):
            return encoding
    return "utf-8"
