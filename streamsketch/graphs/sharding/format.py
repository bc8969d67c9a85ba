"""The saved form of a shard.

It has the arrays of a `Connectivity` sketch whose vertices are the shard's own, and the others that
their lists name. Only the keys of those others matter, so each is written as the integer label with
that key.
"""

import numpy as np

from ...core.errors import InputError
from ...core.jit import frozen
from ...core.labels.column import Labels
from ...core.storage.format import NewerFormatError, Saved, damaged, require
from ..incidence import format as incidence_format
from ..incidence import state
from ..incidence.sampled import SampledIncidence
from ..ragged import Ragged
from .replies import named_vertices, neighbours_in
from .shard import BLOCK, Block, ConnectivityShard
from .update_kernels import sort_by_shard

_KIND = "ConnectivityShard"
_PARAMETERS = {"shard", "shards", "seed", "samplers", "exact_degree"}


def to_saved(shard: ConnectivityShard, events: int) -> Saved:
    """Return what to write for a shard of a sketch that has had so many events."""
    table = named_vertices(shard, labels := shard.labels)
    others, model = Labels.of(table.keys[len(shard) :]), _model(shard)
    blocks = []
    for block in shard.blocks:
        entries = np.column_stack([neighbours_in(table, block), block.counts.astype(np.int32)])
        blocks.append(state.Block(Ragged.of(block.sizes, entries), block.rows))
    whole = state.Block.concatenate([*blocks, model.empty_block(len(others))])
    arrays = incidence_format.labels_to_arrays(Labels.concatenate([labels, others]))
    parameters = {"shard": shard.shard} | shard.sizing
    return Saved(_KIND, parameters, events, arrays | incidence_format.to_arrays(whole))


def from_saved(saved: Saved) -> ConnectivityShard:
    """Validate saved content, and return the shard that holds it."""
    require(saved.kind == _KIND, f"it is a {saved.kind}, and not a shard")
    if unknown := saved.parameters.keys() - _PARAMETERS:
        raise NewerFormatError(
            f"a shard has no parameter {min(unknown)!r} in this release; upgrade streamsketch"
        )
    require(saved.parameters.keys() == _PARAMETERS, "a parameter is missing")
    try:
        shard = ConnectivityShard(**saved.parameters)
        labels = incidence_format.table_from_arrays(saved).labels
    except InputError as error:
        raise damaged(str(error)) from None
    whole = incidence_format.from_arrays(saved, len(labels), _model(shard))
    order = np.empty(len(labels), np.int64)
    cuts = sort_by_shard(frozen(labels.keys), shard.salt, shard.shards, order)
    own, blocks = order[cuts[shard.shard] : cuts[shard.shard + 1]], []
    require(
        all(part.lengths[own].sum() == len(part.values) for part in whole.parts),
        "it has edges of another shard's vertices",
    )
    for first in range(0, len(own), BLOCK):
        part = whole.take(own[first : first + BLOCK])
        neighbours, counts = part.lists.values.T
        blocks.append(Block.of(part.lists.lengths, labels.keys[neighbours], counts, part.rows))
    shard.saved_events = saved.events
    return shard.holding(labels[own], blocks)


def _model(shard: ConnectivityShard) -> SampledIncidence:
    return SampledIncidence(shard.seed, shard.samplers, shard.exact_degree)
