"""A kernel that looks through labels for those that are seldom meant as labels."""

import re

import numpy as np
from numpy import uint64

from streamsketch.core import Array, inlined, kernel, stands_in_for

_ZERO, _NINE, _POINT, _COMMA, _MINUS, _PLUS, _E, _CAPITAL_E = b"09.,-+eE"
#: No suspect word is longer.
LONGEST = 14
_WHOLE_FLOAT = re.compile(rb"-?\d+(\.0+|,(?!000\Z)0+|([.,]\d*)?[eE]\+\d+)")


@inlined
def _after_digits(data: Array, at: int, stop: int, highest: int) -> int:
    while at < stop and _ZERO <= data[uint64(at)] <= highest:
        at += 1
    return at


@inlined
def _is_whole_float(data: Array, start: int, stop: int) -> bool:
    """Match a whole number that was written as a float, such as 7.0, 7,00 or 1e+05."""
    first = start + (data[uint64(start)] == _MINUS)
    at = _after_digits(data, first, stop, _NINE)
    if at == first or at + 1 >= stop:
        return False
    mark = data[uint64(at)]
    if mark in (_POINT, _COMMA):
        if _after_digits(data, at + 1, stop, _ZERO) == stop:
            return bool(mark == _POINT or stop - at != 4)  # 7,000 is seven thousand
        at = _after_digits(data, at + 1, stop, _NINE)
    if at + 2 >= stop or data[uint64(at)] not in (_E, _CAPITAL_E) or data[uint64(at + 1)] != _PLUS:
        return False
    return _after_digits(data, at + 2, stop, _NINE) == stop


@kernel
def suspects(keys: Array, spans: Array, data: Array, may_be_word: Array) -> tuple[Array, int]:
    """Find the labels that may be suspect words, and one that is a whole number as a float.

    Args:
        keys: int64 (labels,), as in `Labels`.
        spans: int64 (labels, 2), as in `Labels`.
        data: uint8 (bytes,), as in `Labels`.
        may_be_word: bool (2^16,), which is true at the low bits of each suspect word's key.

    Returns:
        The rows that pass that filter, as int64, and the first row with such a float, or -1.
    """
    rows = np.empty(len(keys), np.int64)
    count, float_row = 0, -1
    for i in range(len(keys)):
        start, size = spans[i, 0], spans[i, 1]
        if size <= 0:
            continue
        if size <= LONGEST and may_be_word[uint64(keys[i] & 0xFFFF)]:
            rows[count] = i
            count += 1
        if float_row < 0 and data[uint64(start)] <= _NINE:
            float_row = i if _is_whole_float(data, start, start + size) else -1
    return rows[:count], float_row


@stands_in_for(suspects, 400_000)
def _suspects_by_numpy(
    keys: Array, spans: Array, data: Array, may_be_word: Array
) -> tuple[Array, int]:
    texts = np.flatnonzero(spans[:, 1] > 0)
    starts, sizes = spans[texts].T
    rows = texts[(sizes <= LONGEST) & may_be_word[keys[texts] & 0xFFFF]]
    is_numeric, view = data[starts] <= _NINE, data.data
    found = zip(*(part[is_numeric].tolist() for part in (texts, starts, sizes)), strict=True)
    floats = (row for row, at, size in found if _WHOLE_FLOAT.fullmatch(view, at, at + size))
    return rows, next(floats, -1)
