"""Boruvka's algorithm across shards. The driver holds a few words per vertex, and no sketch."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from ...core.jit import Array
from ...core.storage.format import require
from .. import union_find
from ..connectivity import boruvka
from ..edges import NO_EDGES, pair_codes
from ..incidence.vertex_index import index_vertices
from ..ragged import Ragged
from ..results.components import Components
from . import packed, replies
from . import query_kernels as kernels
from .shard import ConnectivityShard

#: Calls `replies.sums` on every shard, with a sampler and each one's (keys, groups).
AskShards: TypeAlias = Callable[[int, list[tuple[Array, Array]]], list[tuple[Array, Ragged]]]


class ShardQuery:
    """One components query, which gives `boruvka.Rounds` the samplers that the shards sum."""

    def __init__(
        self, surveys: Sequence[replies.Survey], ask: AskShards, model: ConnectivityShard
    ) -> None:
        """`model` is any shard with the sketch's parameters, and may be empty."""
        self._surveys, self._ask = surveys, ask
        self._labels = packed.unpack(packed.concatenate([survey.labels for survey in surveys]))
        self.multipliers, self.hashes = model.multipliers, model.hashes_of(self._labels.keys)
        table, first = replies.key_table(self._labels.keys), 0
        #: For each shard, the driver's number of each vertex in its survey.
        self._numbers = []
        for survey in surveys:
            others = table.look_up(packed.unpack(survey.others))
            require((others >= 0).all(), "a shard lists a vertex that no shard has")
            own = np.arange(first, first := first + len(survey.labels), dtype=np.int32)
            self._numbers.append(np.concatenate([own, others]))

    def components(self) -> Components:
        """Return the certified components."""
        size = len(self._labels)
        parents = np.arange(size, dtype=np.int32)
        is_sketched = np.concatenate([survey.is_sketched for survey in self._surveys])
        vertex_index, negative = index_vertices(self.hashes, np.arange(size)), [NO_EDGES[:, :2]]
        for survey, numbers in zip(self._surveys, self._numbers, strict=True):
            cells = survey.cells[:, 1:].copy()
            edges = kernels.verified(numbers[survey.cells[:, 0]], cells, vertex_index)
            joined = np.column_stack([numbers, numbers[survey.roots]])
            union_find.join(parents, joined.astype(np.int64))
            union_find.join(parents, edges[edges[:, 2] > 0])
            negative += [numbers[survey.negative], edges[edges[:, 2] < 0, :2]]
        union_find.flatten(parents)
        nothing = Ragged.empty(size, (2,), np.int32)
        rounds = boruvka.Rounds(self, parents, np.flatnonzero(is_sketched), nothing, 0)
        rounds.finish()
        seen = np.sort(np.concatenate([*negative, rounds.negative[:, :2]]), axis=1)
        return Components(self._labels, parents, len(np.unique(pair_codes(seen))))

    def sampler_for(self, sampler: int, members: Array, roots: Array) -> Ragged:
        """Return per-vertex cells whose sum over each component is that component's sampler."""
        size = len(self._labels)
        # Each component's sum is put at one of its members.
        holders, groups = np.empty(size, np.int32), np.full(size, -1, np.int32)
        holders[roots[members]] = members
        groups[members] = holders[roots[members]]
        chosen = (numbers[groups[numbers] >= 0] for numbers in self._numbers)
        wanted = [(packed.narrowed(self._labels.keys[own]), groups[own]) for own in chosen]
        names, parts = zip(*self._ask(sampler, wanted), strict=True)
        owners = np.concatenate(names).astype(np.int64)
        sums = kernels.sum_groups(
            np.argsort(owners),
            owners,
            Ragged.concatenate(parts).arrays,
            Ragged.empty(len(owners), (2,), np.int32).arrays,
            self.hashes,
            self.multipliers[sampler : sampler + 1],
        )
        depths = np.zeros(size, np.int64)
        depths[np.unique(owners)] = Ragged(*sums).lengths
        return Ragged.of(depths, sums[1])


def components_of(shards: Sequence[ConnectivityShard]) -> Components:
    """Query shards that are all in this process."""

    def ask(sampler: int, wanted: list[tuple[Array, Array]]) -> list[tuple[Array, Ragged]]:
        return [replies.sums(s, sampler, *own) for s, own in zip(shards, wanted, strict=True)]

    return ShardQuery(list(map(replies.survey, shards)), ask, shards[0]).components()
