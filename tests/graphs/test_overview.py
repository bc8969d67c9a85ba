"""The figures that the page of `serve` shows of a graph, against networkx."""

import networkx as nx
import numpy as np
import pytest
from support.live import churn, live
from support.oracles import fed, live_graph

import streamsketch as ss
from streamsketch.graphs.connectivity import overview

pytestmark = pytest.mark.filterwarnings("ignore::streamsketch.NegativeCountWarning")


@pytest.mark.parametrize("spell", [int, "v{}".format])
def test_the_overview_of_a_graph(spell):
    src, dst, delta = (c.tolist() for c in churn(np.random.default_rng(2), 900, 4000, 1.3, 1200))
    events = list(zip(map(spell, src), map(spell, dst), delta, strict=True))[:5000]
    sketch, graph = fed(live(exact_degree=3), events[:4000]), live_graph(events)
    overview.largest_components(sketch, 1)
    fed(sketch, events[4000:])
    groups = sorted(map(sorted, nx.connected_components(graph)), key=lambda g: (-len(g), g[0]))
    sizes, counts = overview.size_distribution(sketch)
    assert np.repeat(sizes, counts).tolist() == sorted(map(len, groups))
    assert overview.largest_components(sketch, 10**6) == [(g[0], len(g)) for g in groups]
    assert [c.size for c in overview.largest_components(sketch, 7)] == list(map(len, groups[:7]))
    giant = groups[0]
    assert overview.member_page(sketch, giant[-1], 30, 20) == (giant[30:50], len(giant))
    assert overview.member_page(sketch, "nobody", 0, 5) == ([], 0)
    for limit in (25, 10**9):
        ends = (end.to_list() for end in overview.forest_around(sketch, giant[3], limit))
        piece = nx.Graph(zip(*ends, strict=True))
        assert nx.is_tree(piece)
        assert (len(piece), giant[3] in piece) == (min(limit, len(giant)), True)
        assert all(graph.has_edge(*edge) for edge in piece.edges)
    assert overview.largest_components(ss.Connectivity(), 3) == []
