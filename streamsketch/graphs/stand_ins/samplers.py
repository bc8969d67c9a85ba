"""A stand-in for the kernel that folds edges into l0 samplers."""

from typing import TypeAlias

import numpy as np
from numpy import uint32, uint64

from ...core.cells import CHECK_PRIME, LANES, MODULI
from ...core.hashing import GOLDEN
from ...core.jit import Array, stands_in_for
from ...core.labels.stand_ins import mixed
from ..incidence import kernels
from ..incidence.samplers import ID_SHIFT, LEVELS
from ..ragged import Ragged, RaggedArrays

_State: TypeAlias = tuple[RaggedArrays, RaggedArrays]


def _cells_touched(
    old: _State, new: _State, _first: int, _hashes: Array, multipliers: Array, exact_degree: int
) -> int:
    listed, depths = np.diff(old[0][0]), np.diff(old[1][0]) + np.diff(new[1][0])
    sketched = np.count_nonzero((depths > 0) | (listed > exact_degree))
    return len(multipliers) * (int(sketched) * LEVELS + len(old[0][1]) + len(new[0][1]))


@stands_in_for(kernels.fold_block, 16_000_000, _cells_touched)
def _fold_block(
    old: _State, new: _State, first: int, hashes: Array, multipliers: Array, exact_degree: int
) -> _State:
    lists, rows, new_lists, new_rows = (Ragged(*part) for part in (*old, *new))
    has_rows = rows.lengths + new_rows.lengths > 0
    is_sketched = has_rows | (lists.lengths > exact_degree)
    places = np.cumsum(is_sketched) - 1
    cells = np.zeros((int(is_sketched.sum()), LEVELS, len(multipliers), LANES), np.int64)
    for part in rows, new_rows:
        levels = np.arange(len(part.values)) - part.offsets[part.owners]
        cells[places[part.owners], levels] += part.values
    for part, is_folded in (lists, is_sketched), (new_lists, has_rows):
        owners, entries = (a[is_folded[part.owners]] for a in (part.owners, part.values))
        terms, hashed = terms_of(hashes[first + owners], hashes[entries[:, 0]], entries[:, 1])
        for sampler, multiplier in enumerate(multipliers):
            targets = (places[owners] * LEVELS + levels_of(hashed, multiplier)) * len(multipliers)
            for lane in range(LANES):
                np.add.at(cells.reshape(-1), (targets + sampler) * LANES + lane, terms[:, lane])
    cells %= MODULI

    depths = np.zeros(len(places), np.int64)
    depths[is_sketched] = (cells.any(axis=(2, 3)) * np.arange(1, LEVELS + 1)).max(axis=1)
    kept = cells[np.arange(LEVELS) < depths[is_sketched, None]].astype(uint32)
    listed = Ragged.of(lists.lengths * ~is_sketched, lists.values[~is_sketched[lists.owners]])
    return listed.arrays, Ragged.of(depths, kept).arrays


def terms_of(own: Array, other: Array, counts: Array) -> tuple[Array, Array]:
    """Return what edges add to their own ends' cells, as int64 (edges, LANES), and their hashes."""
    low, high = np.minimum(own, other), np.maximum(own, other)
    hashed = mixed(low * GOLDEN + high)
    check = ((hashed >> uint64(32)) * uint64(CHECK_PRIME - 1) >> uint64(32)) + uint64(1)
    units = np.column_stack([np.ones_like(low), low >> ID_SHIFT, high >> ID_SHIFT, check])
    signed = counts.astype(np.int64) * np.where(own > other, -1, 1)
    return units.astype(np.int64) * signed[:, None] % MODULI, hashed


def levels_of(hashed: Array, multiplier: Array) -> Array:
    """Do what `samplers.level` does."""
    x = hashed.astype(uint32) * multiplier + (hashed >> uint64(32)).astype(uint32)
    x = (x ^ x >> uint32(15)) * uint32(0x2C1B3C6D)
    eighth, leading_zeros = (x >> uint32(29)).astype(np.int64), 32 - np.frexp(x | uint32(1))[1]
    return np.asarray(2 * np.where(eighth, 7 - eighth, leading_zeros + 4) + (x & uint32(1)))
