"""Kernels that add neighbour lists, so that each neighbour has one entry and zeros disappear.

Lists are int64 (vertices + 1,) offsets with int32 (entries, 2) pairs of (neighbour, count). The
helpers take those pairs flattened to int32 (2 * entries,) `words`, and a vertex's list as the
(words, start, stop) of its entries.
"""

from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numpy import int32, int64, uint32, uint64

from ...core.jit import Array, borrowing, instruction, kernel
from ..ragged import RaggedArrays

#: A count that overflows int32 is split across entries, of which the first has this magnitude.
MAX_ENTRY = 2**31 - 1

_List: TypeAlias = tuple[Array, int, int]

_SHORT = 16


@borrowing
def _tally(listed: _List, totals: Array) -> None:
    """Add a list's counts to `totals`, which is indexed by neighbour."""
    words, start, stop = listed
    for at in range(start, stop):
        totals[uint32(words[uint64(2 * at)])] += words[uint64(2 * at + 1)]


@borrowing
def _collect(listed: _List, weight: int, totals: Array, target: Array, to: int) -> int:
    """Move the nonzero totals of a list's neighbours to `target` from entry `to` on.

    `weight` is 0 if the list's own counts are already in `totals`, and 1 if they must be added.
    The result is the entry after the last.
    """
    words, start, stop = listed
    for at in range(start, stop):
        neighbour = uint32(words[uint64(2 * at)])
        count = int32(totals[neighbour] + weight * words[uint64(2 * at + 1)])
        totals[neighbour] = 0
        target[uint64(2 * to)], target[uint64(2 * to + 1)] = neighbour, count
        to += count != 0
    return to


@borrowing
def _collect_large(listed: _List, totals: Array, target: Array, to: int) -> int:
    """Collect a tallied list, splitting a total that overflows int32 across several entries."""
    words, start, stop = listed
    for at in range(2 * start, 2 * stop, 2):
        count = max(-MAX_ENTRY, min(totals[words[at]], MAX_ENTRY))
        totals[words[at]] -= count
        target[2 * to], target[2 * to + 1] = words[at], count
        to += count != 0
    return to


@instruction
def _add_short(_typing: Any, old: Any, new: Any, target: Any, _to: Any) -> Any:
    """Write two lists of `_SHORT` entries in all at entry `to`, with no branch.

    Each neighbour's total goes to its first entry, and its other entries get zero. The result is
    the number of nonzero entries. `_SHORT` entries are written, and as many are read from the start
    of `old`, and from that many entries before the start of `new`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(32)
        lanes, pairs = ir.VectorType(word, _SHORT), ir.VectorType(word, 2 * _SHORT)
        zeros, places = lanes(None), lanes(list(range(_SHORT)))

        def address(words: Any, entry: Any) -> Any:
            data = context.make_array(target)(context, builder, words).data
            first = builder.gep(data, [builder.add(entry, entry)])
            return builder.bitcast(first, pairs.as_pointer())

        def picked(first: Any, second: Any, order: Any) -> Any:
            indices = ir.VectorType(word, len(order))(list(order))
            return builder.shuffle_vector(first, second, indices)

        def is_before(count: Any) -> Any:
            one = builder.insert_element(zeros, builder.trunc(count, word), word(0))
            return builder.icmp_unsigned("<", places, picked(one, one, [0] * _SHORT))

        (old_words, old_start, old_stop), (new_words, new_start, new_stop) = (
            [builder.extract_value(listed, part) for part in range(3)] for listed in arguments[:2]
        )
        old_size = builder.sub(old_stop, old_start)
        is_used = is_before(builder.add(old_size, builder.sub(new_stop, new_start)))
        loaded = [
            builder.load(address(old_words, old_start), align=4),
            builder.load(address(new_words, builder.sub(new_start, old_size)), align=4),
        ]
        neighbours, counts = (
            builder.select(
                is_before(old_size), *(picked(v, v, range(half, 2 * _SHORT, 2)) for v in loaded)
            )
            for half in (0, 1)
        )
        totals = counts = builder.select(is_used, counts, zeros)
        firsts = places
        for turn in range(1, _SHORT):
            partners = [(lane - turn) % _SHORT for lane in range(_SHORT)]
            is_same = builder.icmp_unsigned("==", neighbours, picked(neighbours, zeros, partners))
            added = builder.add(totals, picked(counts, zeros, partners))
            totals = builder.select(is_same, added, totals)
            partner = lanes(partners)
            earlier = builder.select(builder.icmp_unsigned("<", partner, firsts), partner, firsts)
            firsts = builder.select(is_same, earlier, firsts)
        is_kept = builder.and_(is_used, builder.icmp_unsigned("==", firsts, places))
        totals = builder.select(is_kept, totals, zeros)
        order = [lane + half for lane in range(_SHORT) for half in (0, _SHORT)]
        builder.store(picked(neighbours, totals, order), address(*arguments[2:]), align=4)
        mask = builder.bitcast(builder.icmp_unsigned("!=", totals, zeros), ir.IntType(_SHORT))
        return builder.zext(builder.ctpop(mask), ir.IntType(64))

    return types.int64(old, new, target, types.int64), generate


@borrowing
def _may_overflow(old: Array, new: Array) -> bool:
    """Return whether adding the new words to the old ones could overflow an int32 count."""
    # The neighbours are read too, and masked, since LLVM would gather a stride of two.
    largest, added = int32(0), int64(0)
    for at in range(len(old)):
        largest = max(largest, int32(int32(abs(old[at])) & int32(-(at & 1))))
    for at in range(len(new)):
        added += uint32(uint32(abs(new[at])) & uint32(-(at & 1)))
    return bool(largest + added >= MAX_ENTRY)


@borrowing
def _add_lists(
    old: RaggedArrays, new: RaggedArrays, is_shut: Array, totals: tuple[Array, Array], out: Any
) -> int:
    """Fill `out`, which is (offsets, words), and return how many entries were written.

    All values are words. The offsets already leave out any zeros that are among those entries.
    """
    (old_at, old_words), (new_at, new_words), (offsets, words) = old, new, out
    is_large = len(words) > 2 * _SHORT and _may_overflow(old_words, new_words)
    # On short lists the loops would mispredict their ends, and miss the cache in `totals`.
    are_short = len(words) <= 2 * _SHORT * len(offsets) and not is_large
    # With no old entries at all, any others will do to be read and ignored.
    readable = old_words if len(old_words) else new_words
    wide, narrow = totals
    offsets[0] = end = kept = 0
    for v in range(len(is_shut)):
        listed = old_words, old_at[v], old_at[v + 1]
        arrived = new_words, new_at[v], new_at[v] if is_shut[v] else new_at[v + 1]
        start, old_size, new_size = end, listed[2] - listed[1], arrived[2] - arrived[1]
        if (
            are_short
            and old_size + new_size <= _SHORT
            and 2 * (listed[1] + _SHORT) <= len(readable)
            and 0 <= 2 * (arrived[1] - old_size) <= len(new_words) - 2 * _SHORT
        ):
            kept += _add_short((readable, listed[1], listed[2]), arrived, words, start)
            end += old_size + new_size
        elif is_large:
            _tally(arrived, wide)
            _tally(listed, wide)
            end = _collect_large(arrived, wide, words, _collect_large(listed, wide, words, end))
            kept += end - start
        else:
            _tally(arrived, narrow)
            end = _collect(arrived, 0, narrow, words, _collect(listed, 1, narrow, words, end))
            kept += end - start
        offsets[v + 1] = kept
    return end


@kernel
def merged(old: RaggedArrays, new: RaggedArrays, is_shut: Array, totals: Array) -> RaggedArrays:
    """Return the sum of two sets of neighbour lists, without the entries that cancel.

    Args:
        old: Lists without repeats, but for split counts.
        new: Any lists, for the same vertices.
        is_shut: bool (vertices,), the vertices whose new entries are to be ignored.
        totals: int64 (all vertices,) scratch space, which is zero before and after.
    """
    most, new_at = len(old[1]), new[0]
    for v in range(len(is_shut)):
        most += 0 if is_shut[v] else new_at[v + 1] - new_at[v]
    offsets, pairs = np.empty(len(is_shut) + 1, int64), np.empty(most + _SHORT, int64)
    words, flat = pairs.view(int32), ((old[0], old[1].reshape(-1)), (new_at, new[1].reshape(-1)))
    written = _add_lists(flat[0], flat[1], is_shut, (totals, totals.view(int32)), (offsets, words))
    size, to = offsets[-1], 0
    kept = np.empty(size + 1, int64)
    if written == size:
        for at in range(size):
            kept[at] = pairs[at]
    else:
        for at in range(written):
            kept[uint64(to)] = pairs[at]
            to += words[2 * at + 1] != 0
    return offsets, kept[:size].view(int32).reshape(size, 2)
