"""Recovering a spanning forest from l0 samplers by Boruvka's algorithm.

Each round sums one sampler over every component, which cancels the edges inside it, and samples an
edge that leaves it. Edges are int64 rows (u, v, count). An edge is live if its count is positive,
and listed if one of its ends keeps an exact neighbour list.

A sampled edge with a negative count joins nothing. If such edges stall the rounds, a search of
single vertices' cells, in `boruvka_search.py`, finds several times as many edges.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, count, islice
from typing import Protocol

import numpy as np

from ...core.errors import RecoveryError
from ...core.hashing import GOLDEN
from ...core.jit import Array
from .. import union_find
from ..edges import NO_EDGES, netted, pair_codes
from ..incidence.sampled import SampledIncidence
from ..incidence.vertex_index import index_vertices
from ..ragged import Ragged
from . import boruvka_kernels as kernels
from .boruvka_search import MOST_GUESSES, search_cells

_FEW_GUESSES = 1 << 8
#: The most vertices whose cells one search reads with `MOST_GUESSES`, with fewer, and with none.
_DEEP, _LIGHT, _WIDE = 64, 1024, 1 << 16
# To guess at a vertex's cells, a search hashes all its possible edges. This limits their total.
_MOST_PAIRS = 1 << 26


@dataclass(frozen=True)
class Decoded:
    """A verified partition into connected components.

    Attributes:
        roots: int32 (vertices,), the smallest vertex number in each vertex's component.
        forest: Live edges that span each component.
        negative: The edges with negative counts that were found. They include every such edge
            between two components.
    """

    roots: Array
    forest: Array
    negative: Array

    @property
    def nbytes(self) -> int:
        """The size of the arrays, in bytes."""
        return self.roots.nbytes + self.forest.nbytes + self.negative.nbytes


class Samplers(Protocol):
    """What `Rounds` needs of a sketch, whether it is held locally or in shards."""

    hashes: Array
    multipliers: Array

    def sampler_for(self, sampler: int, members: Array, roots: Array) -> Ragged:
        """Return per-vertex cells whose sum over each component is that component's sampler."""


def decode(incidence: SampledIncidence, first_sampler: int = 0) -> Decoded:
    """Find the components: along the lists first, then by sampling the sketched vertices' cuts."""
    parents, forest, negative = join_listed(incidence)
    is_sketched = incidence.is_sketched()
    negative = netted(negative[(negative[:, 0] < negative[:, 1]) | is_sketched[negative[:, 1]]])
    if _is_one_component(parents, sketched := np.flatnonzero(is_sketched)):
        return Decoded(parents, forest, negative)
    # An edge with a listed end is known. Taking those out leaves a graph on the sketched vertices.
    known = cancelling_listed(incidence, is_sketched)
    (rounds := Rounds(incidence, parents, sketched, known, first_sampler)).finish()
    forest = np.concatenate([forest, rounds.forest])
    return Decoded(parents, forest, np.concatenate([negative, rounds.negative]))


def join_listed(incidence: SampledIncidence) -> tuple[Array, Array, Array]:
    """Unite the ends of live listed edges. Return the roots, a forest and the negative edges."""
    size = len(incidence.hashes)
    parents = np.arange(size, dtype=np.int32)
    forest, joined, negative = np.empty((size, 3), np.int64), 0, [NO_EDGES]
    for first, block in incidence.blocks():
        joined, negatives = kernels.join_lists(block.lists.arrays, first, parents, forest, joined)
        if negatives:
            negative.append(_listed(block.lists, first, block.lists.values[:, 1] < 0))
    union_find.flatten(parents)
    forest.resize((joined, 3), refcheck=False)  # in place, since a copy would double the peak
    return parents, forest, np.concatenate(negative)


def cancelling_listed(incidence: SampledIncidence, is_chosen: Array) -> Ragged:
    """Return lists that cancel, in the chosen vertices' samplers, the edges that others list."""
    known = [NO_EDGES]
    for first, block in incidence.blocks():
        known.append(_listed(block.lists, first, is_chosen[block.lists.values[:, 0]]))
    return _cancelling(len(is_chosen), np.concatenate(known)[:, [1, 0, 2]])


def canonical_forest(
    incidence: SampledIncidence, decoded: Decoded, first_sampler: int = 0
) -> Array:
    """Return a spanning forest that depends on the counts and the seed alone.

    The forest of `decode` depends on which vertices are listed, and so on the order of events.
    This one samples every vertex as if it were sketched.
    """
    size = len(incidence.hashes)
    parents = np.arange(size, dtype=np.int32)
    rounds = Rounds(incidence, parents, np.arange(size), incidence.lists(), first_sampler)
    # Only a flood of negative edges takes this many rounds; the certified forest then fills in.
    for _ in chain(islice(rounds, 64), islice(rounds.searches(), 64)):
        if len(rounds.forest) == len(decoded.forest):
            return rounds.forest
    return np.concatenate([rounds.forest, decoded.forest[union_find.join(parents, decoded.forest)]])


def one_edge_each(incidence: SampledIncidence, keys: Array, vertices: Array) -> tuple[Array, int]:
    """Sample one live edge (vertex, neighbour, count) at each of `vertices` that has any.

    No two of `vertices` may be adjacent. The second result is the number of negative edges found.
    """
    size, samplers = len(incidence.hashes), len(incidence.multipliers)
    rest, lists, nothing = incidence.copy(), incidence.lists(), _cancelling(size, NO_EDGES)
    vertex_index, alone = (
        index_vertices(rest.hashes, np.arange(size)),
        np.arange(size, dtype=np.int32),
    )
    found, negative, fruitless = [NO_EDGES], 0, 0
    for turn in count():
        if not len(vertices):
            break
        if fruitless == samplers * (2 if negative else 1):
            raise _stalled(samplers, negative)
        sampler = turn % samplers
        sketches = rest.sampler(sampler).arrays, lists.arrays, nothing.arrays
        hashing = rest.hashes, vertex_index, rest.multipliers[sampler : sampler + 1]
        edges, is_open = kernels.sample_cuts(vertices, alone, *sketches, *hashing)
        if fruitless >= samplers:
            members = vertices[np.argsort(rest.hashes[vertices])[:_DEEP]].astype(np.int64)
            edges = search_cells(members, *sketches, *hashing, 1, MOST_GUESSES)
        is_reversed = ~np.isin(edges[:, 0], vertices, kind="table")
        edges[is_reversed] = edges[is_reversed][:, [1, 0, 2]]
        live, dead = edges[edges[:, 2] > 0], edges[edges[:, 2] < 0]
        found.append(live[np.unique(live[:, 0], return_index=True)[1]])
        vertices = vertices[is_open & ~np.isin(vertices, live[:, 0], kind="table")]
        fruitless, negative = 0 if len(edges) else fruitless + 1, negative + len(dead)
        if len(dead):
            rest.retract(dead, keys, 1)
            lists = rest.lists()
    return np.concatenate(found), negative


class Rounds:
    """The rounds of Boruvka's algorithm over some vertices, using the samplers in rotation.

    Each sampled edge is verified, and a component is finished only when its summed sampler is zero.
    Reusing a sampler can therefore fail to make progress, but cannot give a wrong answer.
    """

    def __init__(
        self,
        incidence: Samplers,
        parents: Array,
        vertices: Array,
        lists: Ragged,
        first_sampler: int,
    ) -> None:
        self._first_sampler = first_sampler
        self.forest = self.negative = NO_EDGES
        #: The live edges that searches have found. Like the negative ones, they are cancelled.
        self._uncovered = NO_EDGES
        self._incidence, self._parents, self._lists = incidence, parents, lists
        self._open = vertices
        self._corrections = _cancelling(len(parents), NO_EDGES)
        self._vertex_index = index_vertices(incidence.hashes, vertices)

    @property
    def is_complete(self) -> bool:
        # The components' sums total zero, so the last unfinished component's sum is zero too.
        return _is_one_component(self._parents, self._open)

    def __iter__(self) -> Iterator[None]:
        """Yield after each round, until all is certified or every sampler has failed in a row."""
        samplers, fruitless = len(self._incidence.multipliers), 0
        for turn in count(self._first_sampler):
            if self.is_complete or fruitless > samplers:
                return
            edges = self._sample(turn % samplers, spare_giant=not fruitless)
            fruitless = 0 if self._absorb(edges) else fruitless + 1
            yield

    def searches(self) -> Iterator[None]:
        """Yield after each step of a search for edges that negative ones hide from the rounds.

        The effort grows while no component is joined or certified: a few guesses at the cells of
        the vertices outside the largest component, then many if those vertices are few, and once a
        few at every vertex's.
        """
        is_widened = False
        while len(self.negative) and not self.is_complete:
            progress = len(self.forest), len(self._open)
            yield from self._search(_LIGHT, _FEW_GUESSES)
            if progress != (len(self.forest), len(self._open)):
                continue
            if len(self._stragglers()) <= _DEEP:
                # A few vertices are worth reading for as long as each edge uncovers another.
                known = len(self.negative) + len(self._uncovered)
                yield from self._search(_DEEP, MOST_GUESSES)
                if len(self.negative) + len(self._uncovered) > known:
                    continue
            elif not len(self._uncovered):
                return  # thousands of edges were read, and all were negative
            if is_widened or len(self._open) > _WIDE:
                return
            is_widened = True
            is_affordable = len(self._open) * len(self._vertex_index[0]) <= _MOST_PAIRS
            yield from self._search(None, _FEW_GUESSES if is_affordable else 0)

    def finish(self) -> None:
        """Run until every component is certified, or raise."""
        for _ in chain(self, self.searches()):
            pass
        if not self.is_complete:
            raise _stalled(len(self._incidence.multipliers), len(self.negative))

    def _sample(self, sampler: int, *, spare_giant: bool) -> Array:
        roots = self._parents[self._open]
        # Skip a component that has most of the vertices. It is the most expensive to sum, and its
        # edges are found from their other ends.
        is_spared = (2 * np.bincount(roots) > len(roots))[roots] & spare_giant
        members = self._open[~is_spared][np.argsort(roots[~is_spared])]
        edges, is_open = kernels.sample_cuts(
            members,
            self._parents,
            self._incidence.sampler_for(sampler, members, self._parents).arrays,
            self._lists.arrays,
            self._corrections.arrays,
            self._incidence.hashes,
            self._vertex_index,
            self._incidence.multipliers[sampler : sampler + 1],
        )
        self._open = np.concatenate([members[is_open], self._open[is_spared]])
        return edges

    def _stragglers(self) -> Array:
        """Return the open vertices outside any giant component, smallest component first."""
        roots = self._parents[self._open]
        sizes = np.bincount(roots)[roots]
        order = np.lexsort([self._incidence.hashes[self._open], sizes])
        return np.asarray(self._open[order[2 * sizes[order] <= len(roots)]])

    def _search(self, most: int | None, guesses: int) -> Iterator[None]:
        """Search each sampler of `most` stragglers, or of all open vertices, and run the rounds."""
        hashes, multipliers = self._incidence.hashes, self._incidence.multipliers
        alone = np.arange(len(hashes), dtype=np.int32)
        affordable = max(_DEEP, _MOST_PAIRS // len(self._vertex_index[0]))
        for sampler in range(len(multipliers)):
            if self.is_complete:
                break
            if most is None:
                members = self._open[np.argsort(hashes[self._open])]
            else:
                members = self._stragglers()[: min(most, affordable)]
            edges = search_cells(
                members.astype(np.int64),
                self._incidence.sampler_for(sampler, members, alone).arrays,
                self._lists.arrays,
                self._corrections.arrays,
                hashes,
                self._vertex_index,
                multipliers[sampler : sampler + 1],
                int(np.gcd.reduce(-self.negative[:, 2])),
                guesses,
            )
            self._uncovered = np.concatenate([self._uncovered, edges[edges[:, 2] > 0]])
            self._absorb(edges, is_cancelled=True)
        yield
        for _ in self:
            pass
        yield

    def _absorb(self, edges: Array, *, is_cancelled: bool = False) -> bool:
        """Join along the live edges and cancel the negative ones. Tell whether any was new.

        `is_cancelled` says that the live edges have been added to `_uncovered`.
        """
        hashes = self._incidence.hashes
        live = edges[edges[:, 2] > 0]
        # Sorting by hash makes the forest independent of how the vertices are numbered.
        live = live[np.argsort(hashes[live[:, 0]] * GOLDEN + hashes[live[:, 1]])]
        self.forest = np.concatenate([self.forest, live[union_find.join(self._parents, live)]])
        union_find.flatten(self._parents)
        seen = len(self.negative)
        if len(edges) > (0 if is_cancelled else len(live)):
            self.negative = np.concatenate([self.negative, edges[edges[:, 2] < 0]])
            self.negative = self.negative[
                np.unique(pair_codes(self.negative), return_index=True)[1]
            ]
            known = np.concatenate([self.negative, self._uncovered])
            both_ways = np.concatenate([known, known[:, [1, 0, 2]]])
            self._corrections = _cancelling(len(self._parents), both_ways)
        return len(live) > 0 or len(self.negative) > seen


def _is_one_component(roots: Array, vertices: Array) -> bool:
    return bool((roots[vertices] == roots[vertices[:1]]).all())


def _listed(lists: Ragged, first: int, chosen: Array) -> Array:
    """Return some of a block's entries as edges from their owners."""
    rows = np.flatnonzero(chosen)
    owners = np.searchsorted(lists.offsets, rows, side="right") - 1
    return np.column_stack([owners + first, lists.values[rows]])


def _cancelling(size: int, edges: Array) -> Ragged:
    """Return lists that, when added, cancel `edges` at their first ends."""
    return Ragged.grouped(size, edges[:, 0], (edges[:, 1:] * (1, -1)).astype(np.int32))


def _stalled(samplers: int, negative: int) -> RecoveryError:
    cause = (
        f"{negative:,} edges with negative counts were found, and more may hide the live ones"
        if negative
        else "the samplers were unlucky, or an edge's count is past the limit of ±1,000,000,000"
    )
    return RecoveryError(
        f"could not certify the components: {cause}. Raise `samplers` (now {samplers}) or "
        "`exact_degree`, and replay the stream"
    )
