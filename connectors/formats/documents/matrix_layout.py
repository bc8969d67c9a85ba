"""Telling a matrix from an edge list, and finding its labels, from its first rows."""

import csv
import re
from collections.abc import Iterable
from itertools import accumulate, chain

from streamsketch import InputError

from ...records import roles
from ...records.context import Context
from ...text.fields import BLANKS, lines_of
from ..edges import NUMBER
from ..words import Syntax
from .matrices import NOTHING, Matrix, is_same_name

Rows = list[list[str]]

_ENTRY = re.compile(rf"{NOTHING}|{NUMBER}|-?\d+,\d+|true")
_ZERO = re.compile(NOTHING)
_BIT = re.compile(rf"{NOTHING}|1([.,]0*)?(e\+0+)?|true")
_EXCEL_HINT = re.compile(r'"?sep=([ -~\t])"?[,;\t]*\s*')
_SAMPLE_LINES, _SAMPLE_BYTES = 40, 1 << 18
#: A head that is shorter than this is the whole file.
_SHORT_HEAD = 1 << 15
#: How many columns at either end of a matrix may hold something other than entries.
_OTHER_COLUMNS = 4


def find(head: bytes, context: Context, *, is_stated: bool) -> Matrix | None:
    """Return the layout of a matrix. Unless the user has stated that it is one, demand evidence."""
    syntax, by_line, is_whole = _sample(head, context)
    lines, rows = list(by_line), list(by_line.values())
    while len(rows) > 2 and _is_title(rows[0], rows[1]):
        del rows[0], lines[0]
    while len(rows) > 1 and all(len(row) > 3 and not row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    if len(rows) < 2:
        return None
    top, body = rows[0], rows[1:]
    width = max(map(len, body))
    is_ragged = any(len(row) < width for row in body)
    is_even = len(top) == width and not is_ragged
    may_be_matrix = is_even and not roles.names_labels(top)
    if may_be_matrix and (place := _label_column(top, body, is_whole=is_whole)):
        raise InputError(
            f"{context.at(lines[0])}: this is a matrix whose row labels are in column {place + 1}; "
            "make that the first column, with only entries after it, or pass `format='csv'` to "
            "read a list of edges"
        )
    if is_even and top[0] and _are(_ENTRY, top) and not context.options.header:
        is_likely = width > 3 and _is_square(rows, is_whole=is_whole)
        found = Matrix(syntax, None, lines[0] - 1, False, width)
    elif is_even and _has_only_a_header(top, body, is_whole=is_whole):
        is_likely, found = True, Matrix(syntax, top, lines[0], False, width)
    elif len(top) >= width - 1:
        names = top if len(top) == width - 1 else top[1:]  # R writes no corner
        is_likely = _is_adjacency(names, body, is_whole=is_whole) or (
            not is_ragged and len(names) == width - 1 and _is_incidence(top, names, body)
        )
        found = Matrix(syntax, names, lines[0], True, len(names), is_ragged)
    else:
        return None
    return found if is_stated or is_likely else None


def _sample(head: bytes, context: Context) -> tuple[Syntax, dict[int, list[str]], bool]:
    """Return the syntax, the first rows by their lines, and whether they are all that there are.

    Every text file comes here, so this loads no kernel.
    """
    options = context.options
    raw = lines_of(head, options.skip_rows + _SAMPLE_LINES)
    is_whole = sum(map(len, raw)) == len(head) < _SHORT_HEAD
    raw = raw[options.skip_rows :]
    raw = raw[: max(4, sum(size < _SAMPLE_BYTES for size in accumulate(map(len, raw))))]
    comment = "#" if options.comment is None else options.comment
    lines = {
        number: line
        for number, line in enumerate((r.decode(errors="replace") for r in raw), options.skip_rows)
        if line.strip() and line.lstrip()[0] not in comment and not _EXCEL_HINT.fullmatch(line)
    }
    common = (mark for mark in "\t;,|" if 2 * sum(mark in v for v in lines.values()) > len(lines))
    separator = (options.delimiter or next(common, BLANKS)).strip(BLANKS)
    rows = {number: _cells(line, separator) for number, line in lines.items()}
    syntax = Syntax(separator=separator, comment=comment, has_quotes=True)
    return syntax, {number: row for number, row in rows.items() if any(row)}, is_whole


def _cells(line: str, separator: str) -> list[str]:
    line = line.rstrip("\r\n") if separator else line.strip().replace("\t", " ")
    try:
        row = next(csv.reader([line], delimiter=separator or " ", skipinitialspace=True))
    except (csv.Error, ValueError):  # a huge field, or a file with no separator
        return []
    return [cell.strip(" \t\x1a") for cell in row]


def _is_title(row: list[str], below: list[str]) -> bool:
    """Tell whether a row is a title, or names groups of the columns that the next row labels."""
    return not any(row[1:]) or (not below[0] and len(below) > 2 and not _are(_ENTRY, below))


def _are(pattern: re.Pattern[str], cells: Iterable[str]) -> bool:
    return all(map(pattern.fullmatch, set(cells)))


def _is_square(rows: Rows, *, is_whole: bool) -> bool:
    """Tell whether rows of entries are, or may start, a square of bits or one with no diagonal."""
    width = len(rows[0])
    if not (len(rows) == width if is_whole else len(rows) <= width):
        return False
    has_no_diagonal = _are(_ZERO, (row[i] for i, row in enumerate(rows)))
    return _are(_ENTRY if has_no_diagonal else _BIT, chain(*rows))


def _has_only_a_header(top: list[str], body: Rows, *, is_whole: bool) -> bool:
    if len(top) < 3 or not all(top) or all(map(is_same_name, (row[0] for row in body), top[1:])):
        return False
    return _is_square(body, is_whole=is_whole) and not roles.names_labels(top)


def _label_column(top: list[str], body: Rows, *, is_whole: bool) -> int:
    """Return the place of a later column that repeats the names of the entries' columns, or 0."""
    headings = [i for i, name in enumerate(top) if not name or not _ENTRY.fullmatch(name)]
    texts = [i for i, cell in enumerate(body[0]) if not _ENTRY.fullmatch(cell)]
    ends = {*headings[:_OTHER_COLUMNS], *headings[-_OTHER_COLUMNS:]}
    for place in sorted({*ends, *texts[:1]} - {0}):
        # The entries are all the other columns, or all those on one side of the labels.
        before, after = range(place), range(place + 1, len(top))
        for columns in ([*before, *after], before, before[1:], after):
            names, first = [top[i] for i in columns], body[0][place]
            is_distinct = len(set(names)) == len(names) > 2
            if is_distinct and (first in names or is_same_name(first, names[0])):
                rows = [[row[place], *(row[i] for i in columns)] for row in body]
                if _is_adjacency(names, rows, is_whole=is_whole):
                    return place
    return 0


def _is_adjacency(names: list[str], body: Rows, *, is_whole: bool) -> bool:
    """Tell whether the rows have the columns' labels. A few bad entries do not change that."""
    labels, cells = [row[0] for row in body], [cell for row in body for cell in row[1:]]
    fits = (
        len(names) - 1 <= len(labels) <= len(names) + 1 if is_whole else len(labels) <= len(names)
    )
    if not fits or min(len(names), len(labels)) < 2 or not all(names) or not cells:
        return False
    is_in_order = all(map(is_same_name, labels, names))
    if not is_in_order and len(set(labels) & set(names)) < len(labels):
        return False
    if all(label.isdecimal() for label in labels):  # these may be the index of an edge list
        is_sure = not is_whole or len(labels) == len(names)
        return is_sure and _are(_ENTRY if len(names) > 2 else _BIT, cells)
    return 5 * sum(map(bool, map(_ENTRY.fullmatch, cells))) >= 4 * len(cells)


def _is_incidence(top: list[str], names: list[str], body: Rows) -> bool:
    """Tell a table of entries from an edge list with an index, few of whose ids are 0."""
    labels, entries = [row[0] for row in body], [row[1:] for row in body]
    if min(len(names), len(body)) < 2 or not all(names) or not _are(_ENTRY, chain(*entries)):
        return False
    if len(set(labels)) < len(labels) or len(set(names)) < len(names) or roles.names_labels(top):
        return False
    has_corner = len(top) > len(names) and bool(top[0])
    zeros = [sum(bool(_ZERO.fullmatch(row[i])) for row in entries) for i in range(len(names))]
    is_sparse, are_bits = 3 * sum(zeros) >= len(names) * len(body), _are(_BIT, chain(*entries))
    if not has_corner and not all(label.isdecimal() for label in labels):
        return is_sparse or are_bits or len(names) > 2
    if len(names) < 3 or len(body) < 2 + has_corner:
        return False
    if has_corner and any(roles.role_of(name) for name in top if len(name) > 1):
        return False
    return is_sparse and min(zeros[:2]) > (0 if are_bits else len(body) // 4 + 1)
