"""A stand-in for the kernel that samples the edges that leave each component."""

import numpy as np
from numpy import int64

from ...core.cells import LANES, MODULI, PRIME
from ...core.jit import Array, stands_in_for
from ..connectivity import boruvka_kernels
from ..incidence.samplers import ID_SHIFT, LEVELS
from ..incidence.vertex_index import VertexIndex
from ..ragged import Ragged, RaggedArrays
from .samplers import levels_of, terms_of


def _cells_touched(members: Array, _roots: Array, *parts: RaggedArrays) -> int:
    listed = sum(int(np.diff(offsets)[members].sum()) for offsets, _ in parts[1:3])
    return len(members) * LEVELS + listed


@stands_in_for(boruvka_kernels.sample_cuts, 2_000_000, _cells_touched)
def _sample_cuts(
    members: Array,
    roots: Array,
    sampler: RaggedArrays,
    lists: RaggedArrays,
    corrections: RaggedArrays,
    hashes: Array,
    vertex_index: VertexIndex,
    multiplier: Array,
) -> tuple[Array, Array]:
    is_first = np.diff(roots[members], prepend=-1) != 0
    groups, names = np.cumsum(is_first) - 1, roots[members[is_first]]
    totals, rows = np.zeros((len(names), LEVELS, LANES), int64), Ragged(*sampler).take(members)
    levels = np.arange(len(rows.values)) - rows.offsets[rows.owners]
    np.add.at(totals, (groups[rows.owners], levels), rows.values[:, 0].astype(int64))
    for part in lists, corrections:
        own = Ragged(*part).take(members)
        others, counts = own.values.T
        terms, hashed = terms_of(hashes[members[own.owners]], hashes[others], counts)
        np.add.at(totals, (groups[own.owners], levels_of(hashed, multiplier[0])), terms)
    totals %= MODULI

    group, level = np.nonzero(totals[:, :, 0])
    cell, edges, hashed = _only_edges(totals[group, level], vertex_index)
    has_low, has_high = (roots[edges[:, :2]] == names[group[cell], None]).T
    edges[~has_low, 2] *= -1
    is_found = (levels_of(hashed, multiplier[0]) == level[cell]) & (has_low != has_high)
    return edges[is_found], np.asarray(totals.any(axis=(1, 2)))[groups]


def _only_edges(cells: Array, vertex_index: VertexIndex) -> tuple[Array, Array, Array]:
    """Do what `only_edge` does. Return the cells that hold one edge, the edges and their hashes."""
    hashes, vertices, _, _ = vertex_index
    residues, places = np.unique(cells[:, 0], return_inverse=True)
    inverses = np.array([pow(residue, -1, PRIME) for residue in residues.tolist()], int64)
    ids, known = cells[:, 1:3] * inverses[places, None] % PRIME, (hashes >> ID_SHIFT).astype(int64)
    starts = np.searchsorted(known, ids)
    sizes = np.searchsorted(known, ids, side="right") - starts
    # Several vertices may share an id, so every pair of candidates is tried.
    pairs = Ragged.of(sizes.prod(axis=1), cells)
    cell = pairs.owners
    turns = np.divmod(np.arange(len(cell)) - pairs.offsets[cell], sizes[cell, 1])
    low, high = starts[cell].T + turns
    counts = cells[cell, 0] - PRIME * (cells[cell, 0] > PRIME // 2)
    terms, hashed = terms_of(hashes[low], hashes[high], counts)
    matches = np.flatnonzero((low < high) & (terms[:, 3] == cells[cell, 3]))
    first = matches[np.unique(cell[matches], return_index=True)[1]]
    edges = np.column_stack([vertices[low], vertices[high], counts])
    return cell[first], edges[first], hashed[first]
