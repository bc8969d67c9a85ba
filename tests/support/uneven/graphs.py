"""Trials of the sketches that decode by Boruvka's algorithm, on their sketched path."""

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

import streamsketch as ss
from streamsketch.core.events.batch import Batch
from streamsketch.graphs.sharding.query import components_of
from streamsketch.graphs.sharding.shard import ConnectivityShard

from .data import counts, fed, pick

LARGEST = 10**8


def blocks(rng, size, number=1, density=1.0, negative=0.0):
    """Return (u, v, sign) of dense blocks, with `negative` negative edges for each live one."""
    u, v = np.triu_indices(size, 1)
    is_edge = (u % number == v % number) & (rng.random(len(u)) < density)
    signs = np.where(rng.random(is_edge.sum()) * (1 + negative) < 1, 1, -1)
    return u[is_edge], v[is_edge], signs


def partition(size, u, v, delta):
    """Return the smallest vertex in each vertex's component."""
    live = sparse.coo_array((delta[delta > 0], (u[delta > 0], v[delta > 0])), (size, size))
    labels = connected_components(live, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]


def sharded(u, v, delta, shards=3, **parameters):
    """Return the components that shards in this process find."""
    parts = [ConnectivityShard(number, shards, **parameters) for number in range(shards)]
    (router := parts[0].router()).add(Batch(src=u, dst=v, delta=delta))
    return components_of([p.plus([own]) for p, own in zip(parts, router.parcels(), strict=True)])


def _edges(rng, size, is_bipartite=False):
    """Return blocks that a few edges of either sign join, with skewed counts."""
    shape = pick(rng, 1, 3), pick(rng, 0.3, 1), pick(rng, 0, 1, 5, 5)
    u, v, signs = blocks(rng, size, *shape)
    if is_bipartite:
        u, v, signs = (column[u % 2 != v % 2] for column in (u, v, signs))
    ends = np.sort(rng.choice(size, (pick(rng, 0, 2, 6), 2), replace=False), axis=1)
    ends = ends[~np.isin(ends @ [size, 1], u * size + v)]
    u, v, signs = np.r_[u, ends[:, 0]], np.r_[v, ends[:, 1]], np.r_[signs, np.ones(len(ends), int)]
    signs[-1] = pick(rng, 1, -1)
    return u, v, signs * rng.permutation(counts(rng, len(u), pick(rng, 10, LARGEST)))


def _names(rng, size):
    return np.arange(size) * pick(rng, 1, 2**32) + pick(rng, 0, 2**62, -(2**62))


def _is_partition(found, names, u, v, delta):
    smallest, seen = partition(len(names), u, v, delta), np.union1d(u, v)
    return found.labels == dict(zip(names[seen], names[smallest[seen]], strict=True))


def connectivity(rng, seed):
    (u, v, delta), names = _edges(rng, size := pick(rng, 90, 400)), _names(rng, size)
    sketch = ss.Connectivity(seed=seed, exact_degree=pick(rng, 0, 30))
    sketch = fed(rng, sketch, [names[u], names[v]], delta, LARGEST)
    found, forest = sketch.components(), sketch.spanning_forest()
    ends = np.sort(np.searchsorted(names, np.array([forest.src, forest.dst], np.int64)), axis=0)
    matrix = sparse.coo_array((delta, (u, v)), (size, size)).toarray()
    return (
        _is_partition(found, names, u, v, delta)
        and len(forest) == found.vertices - found.count
        and (matrix[*ends] == forest.weight).all()
        and (partition(size, *ends, forest.weight) == partition(size, u, v, delta)).all()
    )


def shards(rng, seed):
    (u, v, delta), names = _edges(rng, size := pick(rng, 90, 400)), _names(rng, size)
    found = sharded(names[u], names[v], delta, seed=seed, exact_degree=pick(rng, 0, 30))
    return _is_partition(found, names, u, v, delta)


def _live(u, v, delta):
    graph = nx.Graph(zip(u[delta > 0].tolist(), v[delta > 0].tolist(), strict=True))
    graph.add_nodes_from(np.union1d(u, v).tolist())
    return graph


def bipartiteness(rng, seed):
    u, v, delta = _edges(rng, pick(rng, 90, 300), is_bipartite=True)
    sketch = fed(rng, ss.Bipartiteness(seed=seed, exact_degree=0), [u, v], delta, LARGEST)
    graph = _live(u, v, delta)
    groups = nx.connected_components(graph)
    truth = {min(group): nx.is_bipartite(graph.subgraph(group).copy()) for group in groups}
    return dict(sketch.components().bipartite) == truth


def edge_connectivity(rng, seed):
    u, v, delta = _edges(rng, pick(rng, 45, 90))
    sketch = fed(rng, ss.EdgeConnectivity(3, seed=seed, exact_degree=0), [u, v], delta, LARGEST)
    cut = sketch.min_cut()
    return nx.edge_connectivity(_live(u, v, delta), cutoff=3) == (3 if cut is None else cut.size)


CASES = {
    "connectivity": (connectivity, 0),
    "connectivity, in shards": (shards, 0),
    "bipartiteness": (bipartiteness, 0),
    "edge connectivity": (edge_connectivity, 0),
}
