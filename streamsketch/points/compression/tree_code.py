"""The quadtree of one block of coordinates, written and read with an arithmetic coder.

The tree is walked a level at a time, and each level a coordinate at a time. For a cell of several
points the code says whether the coordinate splits it. If it does, each point's side follows, which
in the end names the point's leaf. If not, one bit of the edge's label stands for all the points.

Saved files depend on every constant here. Probabilities are integers, so that they are the same on
every machine.
"""

import numpy as np
from numpy import int64

from ...core.hashing import leading_zeros
from ...core.jit import Array, Word, borrowing, kernel

_ONE = 1 << 16  # a probability of 1
_WORD = (1 << 32) - 1
_PREFIXES = 64  # a label's bit is predicted from the six bits above it in the same coordinate
_SIZES, _SKEWS = 12, 8  # and a split from the cell's size, and from how lopsided that bit is
_PRIOR = 2  # the number of points that a prediction is worth, against those seen in the cell
_LOW, _HIGH, _VALUE, _AT, _IS_READING = range(5)  # the coder's state


@borrowing
def _shift(coder: Array, code: Array) -> None:
    """Move one byte between the coder and the code. Past the end, bytes are only counted."""
    at = coder[_AT]
    if coder[_IS_READING]:
        coder[_VALUE] = (coder[_VALUE] << 8 & _WORD) | (int64(code[at]) if at < len(code) else 0)
    elif at < len(code):
        code[at] = coder[_LOW] >> 24
    coder[_LOW], coder[_HIGH] = coder[_LOW] << 8 & _WORD, (coder[_HIGH] << 8 & _WORD) | 255
    coder[_AT] = at + 1


@borrowing
def _code(coder: Array, code: Array, bit: Word, chance: Word) -> Word:
    """Write `bit`, or read one in its place, given the chance that it is 1. Return the bit."""
    middle = coder[_LOW] + ((coder[_HIGH] - coder[_LOW]) * min(max(chance, 1), _ONE - 1) >> 16)
    if coder[_IS_READING]:
        bit = int64(coder[_VALUE] <= middle)
    coder[_LOW], coder[_HIGH] = coder[_LOW] if bit else middle + 1, middle if bit else coder[_HIGH]
    while not (coder[_LOW] ^ coder[_HIGH]) >> 24:
        _shift(coder, code)
    return bit


@borrowing
def _chance(seen: Array, context: Word) -> Word:
    """Predict a bit from `seen`, int64 (contexts, 2), which counts the zeros and ones so far."""
    return (4 * seen[context, 1] + 1) * _ONE // (4 * (seen[context, 0] + seen[context, 1]) + 2)


@borrowing
def _bit_length(value: Word) -> Word:
    return 64 - leading_zeros(int64(value))


@kernel
def walk(cells: Array, levels: int, keep: int, code: Array, is_reading: bool) -> int:
    """Write a block's tree or read it. One walk does both, so the two cannot disagree.

    No content of `code` makes reading go out of bounds.

    Args:
        cells: int64 (width, n), each point's finest cell, from 0 to 2^`levels` - 1. To read, pass
            zeros. Either way it ends as the cells that the code stands for.
        levels: The depth of the tree.
        keep: The number of levels that a point keeps below the first at which it is alone. Past
            them, it is put at the centre of its cell.
        code: uint8 (m,), which is written as far as it reaches, or read.
        is_reading: Whether to read.

    Returns:
        The length of the whole code in bytes, which may be more than m.
    """
    width, size = cells.shape
    coder = np.zeros(5, int64)
    coder[_HIGH], coder[_IS_READING] = _WORD, is_reading
    for _ in range(4 if is_reading else 0):
        _shift(coder, code)
    labels, splits = np.zeros((_PREFIXES, 2), int64), np.zeros((_SIZES * _SKEWS, 2), int64)
    # The cells of several points are runs of `order`. A point that is alone has a last level.
    order, spare, last = np.arange(size), np.empty(size, int64), np.full(size, -1, int64)
    runs, count = np.empty((size // 2 + 1, 2), int64), 1
    next_runs = np.empty_like(runs)
    runs[0, 0], runs[0, 1] = 0, size

    for level in range(levels):
        place = levels - 1 - level
        for axis in range(width):
            column = cells[axis]
            labels[:] = 0
            for point in range(size):
                if last[point] >= level:
                    prefix = (column[point] >> place + 1) & (_PREFIXES - 1)
                    bit = _code(coder, code, column[point] >> place & 1, _chance(labels, prefix))
                    labels[prefix, bit] += 1
                    column[point] |= bit << place

            next_count = 0
            for run in range(count):
                start, stop = runs[run, 0], runs[run, 1]
                prefix = (column[order[start]] >> place + 1) & (_PREFIXES - 1)
                chance, ones = _chance(labels, prefix), 0
                for at in range(start, start if is_reading else stop):
                    ones += column[order[at]] >> place & 1
                skew = min(16 - _bit_length(min(chance, _ONE - 1 - chance) | 1), _SKEWS) - 1
                context = min(_bit_length(stop - start - 1), _SIZES - 1) * _SKEWS + skew
                has_both = int64(0 < ones < stop - start)
                is_split = _code(coder, code, has_both, _chance(splits, context))
                splits[context, is_split] += 1
                bit = 0 if is_split else _code(coder, code, int64(ones > 0), chance)

                middle, ones = start, 0
                for at in range(start, stop):
                    point = order[at]
                    if is_split and at == stop - 1 and at > start and ones in (0, at - start):
                        bit = int64(ones == 0)  # or it would have been no split
                    elif is_split:
                        odds = (ones * _ONE + _PRIOR * chance) // (at - start + _PRIOR)
                        bit = _code(coder, code, column[point] >> place & 1, odds)
                    column[point] |= bit << place
                    order[middle], spare[ones] = point, point
                    middle, ones = middle + 1 - bit, ones + bit
                for at in range(ones):
                    order[middle + at] = spare[at]
                labels[prefix, 0] += middle - start
                labels[prefix, 1] += ones

                for side in range(2):
                    low, high = (middle, stop) if side else (start, middle)
                    if high - low == 1:
                        last[order[low]] = level + keep
                    elif high > low:
                        next_runs[next_count, 0], next_runs[next_count, 1] = low, high
                        next_count += 1
            runs, next_runs, count = next_runs, runs, next_count

    for point in range(size):
        dropped = levels - 1 - last[point]
        if last[point] >= 0 and dropped > 0:
            for axis in range(width):
                cells[axis, point] = (cells[axis, point] >> dropped << dropped) + (1 << dropped - 1)
    for _ in range(0 if is_reading else 4):
        _shift(coder, code)
    return int(coder[_AT])
