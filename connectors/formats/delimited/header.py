"""Finding the header of a delimited file, and any title above it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

from streamsketch import InputError

from ...records import roles
from ...records.guessing.names import VOCABULARY, pairs_of
from ...records.guessing.samples import words_of
from ...records.times import looks_like_date
from ...text.fields import BLANKS, Dialect
from .sample import Row, is_value, rows_of, usual_width

_MOST_TITLE_ROWS = 20
_NEVER_NAMES = frozenset({"na", "nan", "null", "none"})
_YEAR = re.compile(r"(19|20)\d\d")


@dataclass(frozen=True)
class Top:
    """The rows above the records: a header, a title, both or neither."""

    #: How many rows are not records.
    rows: int = 0
    #: The columns' names, if there is a header.
    names: Sequence[str] = ()
    #: Whether the rows were judged by their contents, not by known names or an option.
    is_guess: bool = False


def find_top(rows: list[Row], has_header: bool | None, known: Sequence[str], skipped: int) -> Top:
    """Decide which of the first rows are not records.

    `has_header` is the user's `header` option, and `known` are the column names that the user gave
    in `columns`, which a header must have. `skipped` counts the lines above those of `rows`.
    """
    if has_header is False:
        return Top()
    for number, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        below = rows[number + 1 :]
        if number and not (known or has_header) and is_like_the_rest(row, below):
            continue
        is_series = not known and roles.names_labels(row.fields) and _heads_a_series(row, below)
        if (is_series or is_header(row.fields, known)) and (
            known or _is_title(rows[:number], row, below, skipped)
        ):
            return Top(number + 1, _names(row), is_guess=number > 0)

    width = usual_width(rows)
    is_full = [row.width == width and len(row.fields) >= min(width, 2) for row in rows]
    first = is_full.index(True) if any(is_full[:_MOST_TITLE_ROWS]) else 0
    above, row, below = rows[:first], rows[first], rows[first + 1 :]
    if has_header or known:
        return Top(first + 1, _names(row))
    if any(is_value(row.fields[0]) for row in above):
        return Top()
    if _stands_out(row, below) or _reads_as_names(row, below) or _heads_a_series(row, below):
        return Top(first + 1, _names(row), is_guess=True)
    # Words above rows that start with a number or an operation are a title.
    if above and all(is_value(row.fields[0]) for row in rows[first:]):
        return Top(first, is_guess=True)
    return Top()


def is_header(fields: Sequence[str], known: Sequence[str]) -> bool:
    """Tell whether a row has the known names or, if none is known, the usual ones."""
    if known:
        return set(map(roles.normal, known)) <= set(map(roles.normal, fields))
    return roles.names_labels(fields) and not any(map(is_value, fields))


def commented_names(
    comments: bytes, dialect: Dialect, width: int, known: Sequence[str]
) -> Sequence[str]:
    """Return the names in a header that is written as a comment, as SNAP's and BioGRID's are."""
    for line in reversed(comments.splitlines()[-_MOST_TITLE_ROWS:]):
        text = line.strip().lstrip(dialect.comment.encode())
        for row in rows_of(text, Dialect(dialect.delimiter, "")):
            names = _names(row)
            if len(names) == width + 1 and roles.normal(names[0]) in ("fields", "columns"):
                names = names[1:]
            # Between blanks, any sentence is a row of fields.
            is_paired = (
                dialect.delimiter != BLANKS and _has_pair(names) and not any(map(is_value, names))
            )
            is_known = bool(known) and is_header(names, known)
            if len(names) == width and (is_known or is_paired or is_header(names, ())):
                return names
    return ()


def _names(row: Row) -> list[str]:
    return [*row.fields, *[""] * (row.width - len(row.fields))]


def _is_title(above: list[Row], header: Row, below: list[Row], skipped: int) -> bool:
    """Tell whether the rows above an apparent header are a title.

    If they are records instead, the "header" is just an edge between vertices with names such as
    "from" and "to".
    """
    if not above:
        return True
    if len(header.fields) == 1 or any(all(map(is_value, row.fields[:2])) for row in above):
        return False
    if all(len(row.fields) != len(header.fields) for row in above) or _stands_out(header, below):
        return True
    if all(len(name) == 1 for name in header.fields):
        return False
    raise InputError(
        f"line {skipped + header.line + 1} may be a header under a title, or one more record; pass "
        f"`skip_rows={skipped + header.line}` or `header=False`"
    )


def _has_pair(names: Sequence[str]) -> bool:
    return any(pair.stem or pair.is_worded for pair in pairs_of(names))


def is_like_the_rest(row: Row, below: list[Row]) -> bool:
    """Tell whether a row such as node1,node2 or u,v may be an edge, as labels below are alike."""
    if not is_header(row.fields, ()):
        return False
    ends = [name for name in row.fields if roles.role_of(name) in ("src", "dst")]
    others = {field for other in below if other.fields != row.fields for field in other.fields}
    if ends and all(len(name) == 1 or name[-1].isdigit() for name in ends):
        stems = {name.rstrip("0123456789") for name in ends if name[-1].isdigit()}
        alike = [f for f in others if f[-1:].isdigit() and f.rstrip("0123456789") in stems]
        is_named = len(row.fields) > len(ends) and _stands_out_beside(row, below, ends)
        return not is_named and (bool(alike) or not others.isdisjoint(ends))
    return False


def _stands_out_beside(row: Row, below: list[Row], ends: list[str]) -> bool:
    """Tell whether the other fields of a row are names, whatever its ends are."""
    fields = ["" if name in ends else name for name in row.fields]
    return _stands_out(replace(row, fields=fields), below)


def _reads_as_names(row: Row, below: list[Row]) -> bool:
    """Tell whether a row above columns of text is a header, by its words or by their form."""
    names = [name for name in row.fields if name]
    fields = {field for other in below if other.fields != row.fields for field in other.fields}
    if not below or len(names) < 2 or any(is_value(name) or name in fields for name in names):
        return False
    stems = {re.sub(r"[\W_]*(\d+|[A-Za-z])$", "", field) for field in fields}
    for pair in pairs_of(row.fields):
        # host1,host2 is an edge if there is a host3, or any other label with a number.
        name = row.fields[pair.src]
        is_numbered = name[-1].isdigit() and any(field[-1:].isdigit() for field in fields)
        is_series = is_numbered or re.sub(r"[\W_]*(\d+|[A-Za-z])$", "", name) in stems
        if pair.is_worded or (pair.stem and not is_series):
            return True
    if sum(VOCABULARY.issuperset(words_of(name) or [""]) for name in names) >= 2:
        return True
    # Plain words above addresses or codes, each of which has a digit or an @.
    is_coded = [
        all(re.search(r"[\d@]|://", other.fields[at]) for other in below if at < len(other.fields))
        for at in range(len(row.fields))
    ]
    are_words = all(re.fullmatch(r"[^\W\d]+([ .-][^\W\d]+)*", name) for name in names)
    return are_words and sum(is_coded) >= 2 and len(below) >= 3


def _heads_a_series(row: Row, below: list[Row]) -> bool:
    """Tell whether a row is a header such as source,target,2019,2020, in spite of its numbers."""
    words = [name for name in row.fields if name and not is_value(name)]
    below = [other for other in below if other.fields != row.fields]
    if len(words) < 2 or any(not set(words).isdisjoint(other.fields) for other in below):
        return False
    are_ends = roles.names_labels(words) and not is_like_the_rest(replace(row, fields=words), below)

    def is_series(fields: Sequence[str]) -> bool:
        values = [field for field in fields if is_value(field)]
        if all(_YEAR.fullmatch(value) or looks_like_date(value) for value in values):
            return len(set(values)) == len(values) >= (1 if are_ends else 3)
        counts = (list(map(str, range(first, first + len(values)))) for first in (0, 1))
        return are_ends and len(values) > 2 and values in counts

    is_unlike = 2 * sum(is_series(other.fields) for other in below) < len(below)
    return is_series(row.fields) and (is_unlike if below else are_ends)


def _stands_out(row: Row, below: list[Row]) -> bool:
    """Tell whether a row looks like a header: words above a column of numbers or dates."""
    names = [name for name in row.fields if name]
    recurring = {field for other in below for field in other.fields}
    if any(is_value(name) or name.lower() in _NEVER_NAMES or name in recurring for name in names):
        return False
    if any(len(name) > 1 and roles.role_of(name) in ("op", "delta", "time") for name in names):
        return True
    columns = (
        [other.fields[i] for other in below if i < len(other.fields)] for i in range(row.width)
    )
    # Most and not all, so that a bad record does not change how the header is read.
    return any(10 * sum(map(is_value, column)) > 7 * len(column) for column in columns)
