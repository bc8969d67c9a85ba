"""Stand-ins for the kernels that log updates, and merge them into neighbour lists."""

import sys

import numpy as np

from ...core.jit import Array, stands_in_for
from ..incidence import list_kernels, log_kernels
from ..incidence.log_kernels import BLOCK_BITS, MOST_BLOCKS
from ..ragged import Ragged, RaggedArrays

_FEW_UPDATES = 500_000


@stands_in_for(log_kernels.partition, _FEW_UPDATES)
def _partition(
    src: Array, dst: Array, delta: Array, shift: int, words: Array, deltas: Array, cuts: Array
) -> int:
    ends = np.column_stack([src, dst]).astype(np.int64)
    owners, others, changes = ends.ravel(), ends[:, ::-1].ravel(), (delta * (src != dst)).repeat(2)
    packed = changes.astype(np.int64) << 2 * shift + BLOCK_BITS | others << shift
    blocks = (owners >> shift).astype(np.uint8)
    order, written = np.argsort(blocks, kind="stable"), slice(cuts[0], cuts[0] + len(owners))
    words[written] = (packed | owners & (1 << shift) - 1)[order]
    if len(deltas):
        deltas[written] = changes[order]
    cuts[1:] = cuts[0] + np.bincount(blocks, minlength=MOST_BLOCKS).cumsum()
    return int(np.bitwise_or.reduce(np.abs(delta)))


def _half_edges(_words: Array, _deltas: Array, runs: Array, block: int, shift: int) -> int:
    return int((runs[:, block + 1] - runs[:, block]).sum()) + (1 << shift)


@stands_in_for(log_kernels.gather, 4 * _FEW_UPDATES, _half_edges)
def _gather(words: Array, deltas: Array, runs: Array, block: int, shift: int) -> RaggedArrays:
    places = np.concatenate([np.arange(*ends) for ends in runs[:, block : block + 2]])
    owners = words[places] & (1 << shift) - 1
    places = places[np.argsort(owners, kind="stable")]
    neighbours = words[places] >> shift & (MOST_BLOCKS << shift) - 1
    changes = deltas[places] if len(deltas) else words[places] >> 2 * shift + BLOCK_BITS
    entries = np.column_stack([neighbours, changes]).astype(np.int32)
    return Ragged.of(np.bincount(owners, minlength=1 << shift), entries).arrays


def _entries(old: RaggedArrays, new: RaggedArrays, *_: Array) -> int:
    """Count the entries to add. Counts that may have to be split are left to the kernel."""
    held, added = (np.abs(lists[1][:, 1].astype(np.int64)) for lists in (old, new))
    if held.max(initial=0) + added.sum() >= list_kernels.MAX_ENTRY:
        return sys.maxsize
    return len(held) + len(added)


@stands_in_for(list_kernels.merged, 4 * _FEW_UPDATES, _entries)
def _merged(old: RaggedArrays, new: RaggedArrays, is_shut: Array, _totals: Array) -> RaggedArrays:
    held, added = Ragged(*old), Ragged(*new)
    is_taken = ~is_shut[added.owners]
    owners = np.concatenate([held.owners, added.owners[is_taken]]).astype(np.int64)
    entries = np.concatenate([held.values, added.values[is_taken]])
    _, firsts, groups = np.unique(
        owners << 32 | entries[:, 0], return_index=True, return_inverse=True
    )
    entries[firsts, 1] = np.bincount(groups, entries[:, 1])
    # A neighbour keeps the place of its first entry.
    kept = np.sort(firsts[entries[firsts, 1] != 0])
    kept = kept[np.argsort(owners[kept], kind="stable")]
    return Ragged.of(np.bincount(owners[kept], minlength=len(is_shut)), entries[kept]).arrays
