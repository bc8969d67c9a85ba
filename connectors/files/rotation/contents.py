"""Recognising a file of a log by its content, whatever it is called or compressed with."""

import zlib
from contextlib import closing
from dataclasses import replace
from typing import Any

from streamsketch import InputError
from streamsketch.core import memory

from ...records.context import Context
from ...text.chunks import CHUNK_SIZE, RewrittenError, TextStream
from ...text.streams import ByteStream, DamagedError

_UNREADABLE = (OSError, InputError, DamagedError, RewrittenError)


def start_of(stream: ByteStream) -> list[int]:
    """Return the length and the checksum of the first bytes that a stream has given."""
    return [len(stream.opening), zlib.crc32(stream.opening)]


def starts_with(path: str, start: list[int], context: Context) -> bool:
    """Tell whether a file begins with the bytes that `start_of` described."""
    size, checksum = start
    with memory.suppress(*_UNREADABLE), _opened(path, context) as stream:
        return zlib.crc32(stream.peek(size)[:size]) == checksum
    return False


def holds(path: str, position: dict[str, Any], context: Context) -> bool:
    """Tell whether a file has all the text that was read before a position."""
    options, reading = context.options, replace(context.reading, resumable=True)
    with memory.suppress(*_UNREADABLE), _opened(path, context) as stream:
        text = TextStream(
            stream, path, reading, encoding=options.encoding, max_line=options.max_line
        )
        text.skip_to(position["bytes"], position.get("checksum"))
        return True
    return False


def is_copy(path: str, original: str, context: Context) -> bool:
    """Tell whether a file, which may be unfinished, has nothing but the beginning of another."""
    with (
        memory.suppress(OSError, InputError),
        _opened(path, context) as copy,
        _opened(original, context) as other,
    ):
        with memory.suppress(DamagedError):
            while block := copy.read(CHUNK_SIZE):
                if not other.peek(len(block)).startswith(block):
                    return False
                other.read(len(block))
        return True
    return False


def _opened(path: str, context: Context) -> closing[ByteStream]:
    return closing(ByteStream(path, context.options.member, is_log=True))
