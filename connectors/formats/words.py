"""Cutting text into words, for formats whose lines differ in length."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy import int64

from streamsketch.core import Array, arrow, frozen, inlined, interpreted_when_small, kernel

from ..text import kernels

# The kinds of byte. Those from _GAP on end a word.
_PLAIN, _QUOTE, _COMMENT, _PAD, _GAP, _SEPARATOR, _BRACKET, _END = range(8)
_LF, _CR, _BACKSLASH = b"\n\r\\"


@dataclass(frozen=True)
class Words:
    """The words of some text. A record is a line that has any."""

    data: Array
    #: int64 (words, 2), each word's start and size, as `kernels.unquote` takes them.
    spans: Array
    #: Each word's line, counted from 0, and its place in that line.
    lines: Array
    places: Array
    is_quoted: Array

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, which: slice | Array) -> "Words":
        columns = (self.spans, self.lines, self.places, self.is_quoted)
        return Words(self.data, *(column[which] for column in columns))

    @cached_property
    def firsts(self) -> Array:
        """The number of each record's first word."""
        return np.flatnonzero(self.places == 0)

    @cached_property
    def widths(self) -> Array:
        """How many words each record has."""
        return np.diff(self.firsts, append=len(self))

    @cached_property
    def is_empty(self) -> Array:
        """Whether each word is empty."""
        return np.asarray(self.spans[:, 1] == 0)

    def text(self, which: slice | Array = slice(None), is_empty: Array | None = None) -> Any:
        """Return some words as an Arrow array, unchecked as UTF-8, with some left empty."""
        spans = self.spans[which] if is_empty is None else self.spans[which] * ~is_empty[:, None]
        return arrow.text_array(*kernels.unquote(self.data, frozen(spans)))

    def column(self, place: int | Array) -> Any:
        """Return the word at a place in each record, or an empty one if the record is shorter."""
        is_there = place < self.widths
        return self.text(self.firsts + place * is_there, is_empty=~is_there)

    def records(self, is_kept: Array) -> "Words":
        """Keep some whole records."""
        return self[np.repeat(is_kept, self.widths)]

    def filled(self) -> "Words":
        """Leave out the records that have only empty words."""
        if not self.is_empty.any():
            return self
        return self.records(np.logical_or.reduceat(~self.is_empty, self.firsts))

    def initials(self, which: slice | Array = slice(None)) -> Array:
        """Return the first byte of some words, or 0 for one that is empty or quoted."""
        starts, sizes = self.spans[which].T
        return np.where(
            self.is_quoted[which] | (sizes == 0), 0, self.data.take(starts, mode="clip")
        )

    def spell(self, which: slice | Array) -> list[str]:
        """Return a few words as Python strings."""
        return [
            raw.decode(errors="replace")
            for raw in self.text(which).cast("large_binary").to_pylist()
        ]


@dataclass(frozen=True, kw_only=True)
class Syntax:
    """How a format parts its words."""

    #: The character between fields, which may then be empty, or "" for any run of blanks.
    separator: str = ""
    #: The characters that start a comment, where they start a line.
    comment: str = ""
    #: Whether double quotes enclose a word.
    has_quotes: bool = False
    #: Whether lines do not matter, as in GML. Square brackets are then words, a comment may follow
    #: a word, and a quoted word may span lines.
    is_free_form: bool = False

    def split(self, data: bytes) -> Words:
        """Return the words. In free form, stop before a quote that is not closed."""
        text = np.frombuffer(data, np.uint8)
        found = _split(text, self._kinds, self.is_free_form)
        return Words(text, found[:, :2], found[:, 2], found[:, 3], found[:, 4] > 0)

    @cached_property
    def _kinds(self) -> Array:
        kinds = np.full(256, _PLAIN, np.uint8)
        for characters, kind in (
            (" \t\x1a", _PAD if self.separator else _GAP),
            (self.comment, _COMMENT),
            ('"' * self.has_quotes, _QUOTE),
            ("[]" * self.is_free_form, _BRACKET),
            (self.separator, _SEPARATOR),
            ("\r\n", _END),
        ):
            kinds[list(characters.encode())] = kind
        return kinds


@inlined
def _closing_quote(data: Array, kinds: Array, at: int, is_free_form: bool) -> tuple[int, int, bool]:
    """Return where a quoted word ends (or -1), the lines that it spans, and if it doubles quotes.

    Writers escape a quote in a word by doubling it, with a backslash, or not at all. So a quote
    closes the word only before something that could not be part of it.
    """
    lines, has_pairs = 0, False
    while at < len(data):
        after = kinds[data[at + 1]] if at + 1 < len(data) else _END
        if kinds[data[at]] == _END:
            if not is_free_form:
                break
            lines += data[at] == _LF or at + 1 == len(data) or data[at + 1] != _LF
        elif kinds[data[at]] == _QUOTE:
            is_escaped = is_free_form and data[at - 1] == _BACKSLASH and after != _END
            if after == _QUOTE and not is_escaped:
                at, has_pairs = at + 1, True
            elif after >= _PAD and not is_escaped:
                return at, lines, has_pairs
        at += 1
    return -1, 0, False


@interpreted_when_small(200_000)
@kernel
def _split(data: Array, kinds: Array, is_free_form: bool) -> Array:
    """Find the words of some text.

    Args:
        data: uint8 (bytes,), the text.
        kinds: uint8 (256,), the kind of each byte.
        is_free_form: As in `Syntax`.

    Returns:
        int64 (words, 5): each word's start, size, line and place in its line, and 1 if it is
        quoted. The size n of a word that doubles its own quotes is stored as -n - 1.
    """
    found = np.empty((len(data) + 1, 5), int64)
    count = line = place = at = 0
    is_due = False  # whether a separator has promised a word
    while at <= len(data):
        kind = kinds[data[at]] if at < len(data) else _END
        start, size, lines, is_word = at, 0, 0, True
        last, has_pairs = -1, False
        if kind == _QUOTE:
            last, lines, has_pairs = _closing_quote(data, kinds, at + 1, is_free_form)
            if last < 0 and is_free_form:
                break
        if last >= 0:
            start, size, at = at + 1, (at - last if has_pairs else last - at - 1), last + 1
        elif kind == _END:
            is_word, lines = is_due, 1
            at += 2 if at + 1 < len(data) and data[at] == _CR and data[at + 1] == _LF else 1
        elif kind == _SEPARATOR:
            is_word, at = is_due or place == 0, at + 1
        elif kind in (_PAD, _GAP):
            is_word, at = False, at + 1
        elif kind == _BRACKET:
            size, at = 1, at + 1
        elif kind == _COMMENT and (place == 0 or is_free_form):
            is_word = False
            while at < len(data) and kinds[data[at]] != _END:
                at += 1
        else:
            while at < len(data) and kinds[data[at]] < _GAP:
                at += 1
            size = at - start
            while kinds[data[start + size - 1]] == _PAD:
                size -= 1
        if is_word:
            found[count, 0], found[count, 1] = start, size
            found[count, 2], found[count, 3], found[count, 4] = line, place, last >= 0
            count, place = count + 1, place + 1
        is_due = kind == _SEPARATOR or (is_due and not is_word)
        line, place = line + lines, 0 if kind == _END else place
    return found[:count]
