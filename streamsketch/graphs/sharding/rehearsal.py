"""A tiny sharded run in this process, which compiles every kernel that a real one needs."""

import numpy as np

from ...core.events.batch import Batch
from .query import components_of
from .shard import ConnectivityShard


def rehearse_shards() -> None:
    """Update and query shards that have both lists and samplers, and need Boruvka's rounds."""
    shards = [ConnectivityShard(number, 2, exact_degree=2) for number in range(2)]
    src, dst = np.triu_indices(5, 1)
    router = shards[0].router()
    router.add(Batch(src=np.r_[src, src + 5, 0], dst=np.r_[dst, dst + 5, 10]))
    router.add(Batch(src=["a"], dst=["b"]))
    components_of([shard.plus([own]) for shard, own in zip(shards, router.parcels(), strict=True)])
