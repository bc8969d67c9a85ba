"""Kernels over delimited text.

pyarrow parses text that is plain and regular. These cover what it cannot: comments, runs of
blanks, rows of unequal length, spaces around quotes, and the line number of every record.
"""

import numpy as np
from numpy import int64, uint64

from streamsketch.core import Array, Word, inlined, interpreted_when_small, kernel, stands_in_for

_LF, _CR, _TAB, _SPACE, _QUOTE, _END_OF_FILE = b'\n\r\t "\x1a'
_PERCENT, _TILDE = b"%~"
#: Python splits this many bytes in a fraction of the time that compiling takes.
_FEW_BYTES = 300_000

# The columns of the `records` array that `split` returns.
LINE, START, STOP, FIELDS, FILLED, BROKEN = range(6)


@kernel
def survey(data: Array, delimiter: int) -> tuple[int, int]:
    """Count the line ends, and the bytes that rule out Arrow's parser.

    Args:
        data: uint8 (bytes,), the text.
        delimiter: The byte between fields, which is never counted as special.

    Returns:
        The number of line ends (LF, CR or CRLF), and the number of special bytes: quotes, comment
        marks, blanks, control characters and anything beyond ASCII.
    """
    ends = special = np.int32(0)
    for i in range(len(data)):
        byte = data[i]
        is_end = (byte == _LF) | (byte == _CR)
        ends = np.int32(ends + is_end)
        # Up to "%" come the controls, the space, the quote and both comment marks.
        is_odd = (byte <= _PERCENT) | (byte > _TILDE)
        special = np.int32(special + (is_odd & (not is_end) & (byte != np.uint8(delimiter))))
    for i in range(len(data) - 1):
        ends = np.int32(ends - ((data[i] == _CR) & (data[i + 1] == _LF)))
    return int(ends), int(special)


@stands_in_for(survey, 2**26)
def _survey_by_numpy(data: Array, delimiter: int) -> tuple[int, int]:
    is_feed, is_return = data == _LF, data == _CR
    is_end = is_feed | is_return
    is_special = ((data <= _PERCENT) | (data > _TILDE)) & ~is_end & (data != delimiter % 256)
    ends = np.count_nonzero(is_end) - np.count_nonzero(is_return[:-1] & is_feed[1:])
    return int(ends), int(np.count_nonzero(is_special))


@inlined
def _at(data: Array, i: Word) -> Word:
    """Return a byte, as though the text went on with line feeds."""
    return data[uint64(i)] if i < len(data) else _LF


@inlined
def _is_end(byte: Word) -> Word:
    return (byte == _LF) | (byte == _CR)


@inlined
def _skip_blanks(data: Array, at: int, delimiter: int) -> int:
    while True:
        byte = _at(data, at)
        if byte in (_SPACE, _END_OF_FILE) or (byte == _TAB and delimiter != _TAB):
            at += 1
        elif byte == 0xC2 and _at(data, at + 1) == 0xA0:  # a no-break space
            at += 2
        elif byte == 0xEF and _at(data, at + 1) == 0xBB and _at(data, at + 2) == 0xBF:
            at += 3  # a byte-order mark, from files that were joined
        else:
            return at


@inlined
def _trim_end(data: Array, start: int, stop: int) -> int:
    while stop > start:
        byte = data[uint64(stop - 1)]
        if byte in (_SPACE, _TAB, _END_OF_FILE):
            stop -= 1
        elif byte == 0xA0 and stop - start > 1 and data[stop - 2] == 0xC2:
            stop -= 2
        else:
            break
    return stop


@inlined
def _line_end(data: Array, at: int) -> int:
    while not _is_end(_at(data, at)):
        at += 1
    return at


@inlined
def _closing_quote(data: Array, at: int) -> tuple[int, int]:
    """Return where a quoted field ends, or the end of the data, and the lines that it spans."""
    lines = 0
    while at < len(data):
        if data[at] == _QUOTE:
            if _at(data, at + 1) != _QUOTE:
                break
            at += 1
        lines += data[at] == _LF or (data[at] == _CR and _at(data, at + 1) != _LF)
        at += 1
    return at, lines


@interpreted_when_small(_FEW_BYTES)
@kernel
def split(
    data: Array, delimiter: int, is_comment: Array, slots: Array, capacity: int, open_limit: int
) -> tuple[Array, Array, int, int]:
    """Find the records of delimited text, and the wanted fields of each.

    Blank lines and comment lines are not records.

    Args:
        data: uint8 (bytes,), the text.
        delimiter: The byte between fields. A space stands for any run of spaces and tabs.
        is_comment: bool (256,), whether a line that starts with each byte is a comment.
        slots: int64 (fields,). Field i is stored in `spans[slots[i]]`, or skipped if that is -1.
        capacity: An upper bound on the number of records.
        open_limit: If a quote is still open at the end of the data, and its record began within
            this many bytes of the end, stop before that record. Otherwise it is marked BROKEN.

    Returns:
        records: int64 (records, 6). LINE is a record's first line, START and STOP bound its bytes,
            FIELDS counts its fields, FILLED counts them up to the last that is not empty, and
            BROKEN is 1 if a quote is not closed at the end of a field.
        spans: int64 (slots, records, 2), each field's start and size. For a quoted field of n
            bytes between its quotes, the size is stored as -n - 1.
        stop: The offset at which splitting stopped.
        comments: The number of comment lines.
    """
    records = np.empty((capacity, 6), int64)
    last_slot = -1
    for slot in slots:  # `slots.max()` would take half a second to compile
        last_slot = slot if slot > last_slot else last_slot
    spans = np.zeros((last_slot + 1, capacity, 2), int64)
    also = _TAB if delimiter == _SPACE else delimiter
    count = comments = line = at = 0
    while at < len(data):
        start, first_line = at, line
        fields = filled = 0
        is_broken = False
        at = _skip_blanks(data, at, delimiter)
        if is_comment[_at(data, at)]:
            at, comments = _line_end(data, at), comments + 1
        while fields or not _is_end(_at(data, at)):
            first = at
            if _at(data, at) == _QUOTE:
                last, lines = _closing_quote(data, at + 1)
                if last == len(data) and last - start <= open_limit:
                    return records[:count], spans[:, :count], start, comments
                at = _skip_blanks(data, last + 1, delimiter)
                is_parted = delimiter == _SPACE and at > last + 1
                if last == len(data) or not (
                    is_parted or _at(data, at) == delimiter or _is_end(_at(data, at))
                ):
                    # Give up this line alone, so that a stray quote does not swallow the next.
                    at, line, is_broken = _line_end(data, start), first_line, True
                    break
                first, size, line = first + 1, first - last, line + lines
                is_empty = size == -1
            else:
                byte = _at(data, at)
                while byte != delimiter and byte != also and not _is_end(byte):
                    at += 1
                    byte = _at(data, at)
                size = _trim_end(data, first, at) - first
                is_empty = size == 0
                if delimiter == _SPACE:
                    at = _skip_blanks(data, at, delimiter)
            if fields < len(slots) and slots[fields] >= 0:
                spans[slots[fields], count, 0], spans[slots[fields], count, 1] = first, size
            fields += 1
            filled = filled if is_empty else fields
            if _is_end(_at(data, at)):
                break
            if delimiter != _SPACE:
                at = _skip_blanks(data, at + 1, delimiter)
        if filled or is_broken:
            records[count, LINE] = first_line
            records[count, START] = start
            records[count, STOP] = at
            records[count, FIELDS], records[count, FILLED] = fields, filled
            records[count, BROKEN] = is_broken
            count += 1
        elif fields:
            spans[:, count] = 0
        at += 2 if _at(data, at) == _CR and _at(data, at + 1) == _LF else 1
        line += 1
    return records[:count], spans[:, :count], len(data), comments


@interpreted_when_small(_FEW_BYTES, lambda _, spans: int(np.abs(spans[:, 1]).sum()) + len(spans))
@kernel
def unquote(data: Array, spans: Array) -> tuple[Array, Array]:
    """Copy one column's fields end to end, turning each doubled quote into one.

    Args:
        data: uint8 (bytes,), the text.
        spans: int64 (records, 2), one slot of the spans that `split` returns.

    Returns:
        The buffers of an Arrow text array: offsets, int64 (records + 1,), and data, uint8.
    """
    offsets = np.zeros(len(spans) + 1, int64)
    room = end = 0
    for i in range(len(spans)):
        room += abs(spans[i, 1])
    packed = np.empty(room, np.uint8)
    for i in range(len(spans)):
        at, size = spans[i, 0], spans[i, 1]
        stop = at + (size if size >= 0 else -size - 1)
        while at < stop:
            packed[uint64(end)] = data[uint64(at)]
            at += 2 if size < 0 and data[uint64(at)] == _QUOTE else 1
            end += 1
        offsets[i + 1] = end
    return offsets, packed
